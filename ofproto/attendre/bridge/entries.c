/*
 * Copyright (c) 2026 The Attendre Authors.
 *
 * Licensed under the Apache License, Version 2.0 (the "License");
 * you may not use this file except in compliance with the License.
 * You may obtain a copy of the License at:
 *
 *     http://www.apache.org/licenses/LICENSE-2.0
 *
 * Unless required by applicable law or agreed to in writing, software
 * distributed under the License is distributed on an "AS IS" BASIS,
 * WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
 * See the License for the specific language governing permissions and
 * limitations under the License.
 */

#include <config.h>

#include "entries.h"

#include "bridge.h"
#include "hash.h"
#include "ofproto/attendre/core/algorithms.h"
#include "ofproto/attendre/core/changes.h"
#include "ofproto/attendre/datapath/entry.h"
#include "ofproto/attendre/datapath/lookup.h"
#include "ofproto/ofproto-dpif.h"
#include "stale.h"
#include "timeval.h"

/* A rule that was inserted or removed, in a version yet to be published.  A
 * bundle that fails undoes it with the opposite change. */
struct attendre_change {
    struct ovs_list list_node;  /* In 'changes'. */
    struct rule *rule;          /* Holds a reference. */
    bool inserted;
    bool replaces;              /* Inserted, in place of a published rule. */
    bool idle;                  /* Removed, after its idle timeout. */
    uint64_t set_version;       /* Of the flow-mod, or 0. */
    uint32_t set_size;
};

/* The datapath flows of a rule that idled out carry no packets to misdirect,
 * and under a reactive controller nearly every rule ends that way.
 *
 * A rule's mutex comes before the bridge's, as in a flow stats request. */
static bool
rule_is_idle(struct rule *rule, long long int now)
{
    struct rule_dpif *rule_dpif = CONTAINER_OF(rule, struct rule_dpif, up);
    long long int used;
    int idle_timeout;

    ovs_mutex_lock(&rule->mutex);
    idle_timeout = rule->idle_timeout;
    ovs_mutex_unlock(&rule->mutex);

    ovs_mutex_lock(&rule_dpif->stats_mutex);
    used = rule_dpif->stats.used;
    ovs_mutex_unlock(&rule_dpif->stats_mutex);

    return idle_timeout && now > used + idle_timeout * 1000LL;
}

/* Upstream removes a rule just before it inserts the one that replaces it. */
static bool
replaces_published(const struct attendre_bridge *bridge,
                   const struct rule *rule)
    OVS_NO_THREAD_SAFETY_ANALYSIS /* The caller has the bridge's mutex. */
{
    const struct attendre_change *last;

    if (ovs_list_is_empty(&bridge->changes)) {
        return false;
    }
    last = CONTAINER_OF(ovs_list_back(&bridge->changes),
                        struct attendre_change, list_node);
    return (!last->inserted && last->rule->table_id == rule->table_id
            && cls_rule_equal(&last->rule->cr, &rule->cr)
            && cls_rule_visible_in_version(&last->rule->cr,
                                           rule->ofproto->tables_version));
}

static void
add_change(struct rule *rule, bool inserted)
    OVS_REQUIRES(ofproto_mutex)
{
    struct attendre *a = rule->ofproto->attendre;
    struct attendre_bridge *bridge = attendre_bridge(a);
    struct attendre_change *change;

    if (!attendre_is_active(a) && !attendre_is_tracked(&a->tracker)
        && !rule->attendre.has_ids && !attendre_rule_is_conjunctive(rule)) {
        return;
    }

    change = xmalloc(sizeof *change);
    *change = (struct attendre_change) {
        .rule = rule,
        .inserted = inserted,
        .idle = !inserted && rule_is_idle(rule, time_msec()),
        .set_version = bridge->set_version,
        .set_size = bridge->set_size,
    };
    ofproto_rule_ref(rule);

    ovs_mutex_lock(&a->mutex);
    if (inserted) {
        attendre_assign_ids(a, rule);
        change->replaces = replaces_published(bridge, rule);
    }
    ovs_list_push_back(&bridge->changes, &change->list_node);
    atomic_store_relaxed(&bridge->unpublished, true);
    ovs_mutex_unlock(&a->mutex);
}

void
attendre_rule_inserted(struct rule *rule)
{
    attendre_tracker_add_fields(&rule->ofproto->attendre->tracker,
                                rule->table_id, rule->cr.match.mask);
    add_change(rule, true);
}

void
attendre_rule_removed(struct rule *rule)
{
    add_change(rule, false);
}

static void
change_destroy(struct attendre_change *change)
{
    ovs_list_remove(&change->list_node);
    ofproto_rule_unref(change->rule);
    free(change);
}

static bool
change_holds_in(const struct attendre_change *change, ovs_version_t version)
{
    return (cls_rule_visible_in_version(&change->rule->cr, version)
            == change->inserted);
}

static bool
is_final_removal(const struct attendre_change *change, ovs_version_t version)
{
    return (!change->inserted && change_holds_in(change, version)
            && change_holds_in(change, OVS_VERSION_MAX));
}

/* Returns true if 'version' has another rule that is the same as 'rule'. */
static bool
has_twin(const struct attendre *a, const struct rule *rule,
         ovs_version_t version)
{
    const struct rule *other = rule_from_cls_rule(classifier_find_rule_exactly(
        &a->ofproto->up.tables[rule->table_id].cls, &rule->cr, version));

    return (other && other != rule
            && attendre_rule_digest(other) == attendre_rule_digest(rule));
}

struct report {
    struct attendre_core *core;
    bool changes_ways;
    uint64_t set_version;
};

static void
report_query(const struct attendre_query *query, void *report_)
{
    const struct report *report = report_;

    attendre_core_lookups_changed(report->core, query);
    if (report->changes_ways) {
        attendre_core_ways_changed(report->core, query, report->set_version);
    }
}

/* Tells the core of the lookups that 'change' bears on.  'other_version' is
 * the one on the other side of the change from its rule. */
static void
report_change(struct attendre *a, const struct attendre_change *change,
              ovs_version_t other_version)
    OVS_REQUIRES(a->mutex)
{
    struct report report = {
        .core = &a->core,
        .changes_ways = (!attendre_ways_is_empty(&a->core.ways)
                         && !has_twin(a, change->rule, other_version)),
        .set_version = change->set_version,
    };

    attendre_rule_for_each_query(&attendre_bridge(a)->conjunctions,
                                 change->rule, report_query, &report);
}

/* 'old_version' is the last one without the rule. */
static void
apply_insertion(struct attendre *a, const struct attendre_change *change,
                ovs_version_t old_version)
    OVS_REQUIRES(ofproto_mutex, a->mutex)
{
    struct rule *rule = change->rule;

    attendre_add_entry(&a->core, rule->table_id, &rule->cr,
                       attendre_rule_version(rule));
    report_change(a, change, old_version);
    attendre_stale_inserted(a, rule, change->replaces);

    /* No packet may slip past a new "buffer" or "encap". */
    a->check_due |= rule->attendre.has_ids;
}

static void
apply_removal(struct attendre *a, const struct attendre_change *change)
    OVS_REQUIRES(ofproto_mutex, a->mutex)
{
    struct rule *rule = change->rule;
    const struct ofpact_attendre *park
        = attendre_rule_action(rule, ATTENDRE_BUFFER);

    if (park) {
        attendre_core_park_removed(&a->core, park->id, rule->table_id,
                                   &rule->cr, change->set_version);
    }
    attendre_retire_ids(a, rule);
    report_change(a, change, a->version);
    attendre_stale_removed(a, rule, change->idle);
}

/* Must be called just before the tables of 'version' become visible, so that
 * no packet can take a new way before the holds know of it. */
void
attendre_publish(struct attendre *a, ovs_version_t version)
    OVS_NO_THREAD_SAFETY_ANALYSIS /* Callers have 'ofproto_mutex'. */
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    struct attendre_change *change;
    ovs_version_t old_version;

    attendre_lock(a);
    old_version = a->version;
    a->version = version;
    atomic_store(&a->newest_version, version);
    attendre_stale_begin(a, version);

    LIST_FOR_EACH (change, list_node, &bridge->changes) {
        if (change_holds_in(change, version)) {
            attendre_announce_set(&a->core, change->set_version,
                                  change->set_size);
            if (change->inserted) {
                attendre_conjunctions_add(&bridge->conjunctions, change->rule);
            }
        }
    }

    if (a->core.covers.n) {
        atomic_store(&a->covered_version, version);
    }

    LIST_FOR_EACH (change, list_node, &bridge->changes) {
        if (change->inserted && change_holds_in(change, version)) {
            apply_insertion(a, change, old_version);
        } else if (is_final_removal(change, version)) {
            apply_removal(a, change);
        }
    }

    /* A clause that goes counts until the rest of its conjunction has gone. */
    LIST_FOR_EACH_SAFE (change, list_node, &bridge->changes) {
        if (is_final_removal(change, version)) {
            attendre_conjunctions_remove(&bridge->conjunctions, change->rule);
        } else if (!change_holds_in(change, version)
                   && change_holds_in(change, OVS_VERSION_MAX)) {
            continue;           /* It comes later in a bundle. */
        }
        change_destroy(change);
    }
    atomic_store_relaxed(&bridge->unpublished,
                         !ovs_list_is_empty(&bridge->changes));
    attendre_unlock(a);
}

/* Lookups in 'table_id' of the packets that fit 'match' may end otherwise than
 * before, though no entry has changed. */
static void
report_setting(struct attendre *a, uint8_t table_id, int priority,
               const struct match *match)
{
    struct minimatch minimatch;

    minimatch_init(&minimatch, match);
    attendre_lock(a);
    report_query(&(struct attendre_query) {
                     .table_id = table_id,
                     .priority = priority,
                     .match = &minimatch,
                 },
                 &(struct report) { .core = &a->core, .changes_ways = true });
    attendre_unlock(a);
    minimatch_destroy(&minimatch);
}

/* What a packet does that matches no entry in 'table_id' has changed. */
void
attendre_table_miss_changed(struct attendre *a, uint8_t table_id)
{
    struct match all = MATCH_CATCHALL_INITIALIZER;

    report_setting(a, table_id, -1, &all);
    attendre_sweep_flows(a);
}

/* A group has come, or one that 'existed' has changed or gone. */
void
attendre_group_changed(struct attendre *a, bool existed)
{
    struct match all = MATCH_CATCHALL_INITIALIZER;

    if (existed) {
        report_setting(a, ATTENDRE_GROUP_TABLE, INT_MAX, &all);
    }
    attendre_sweep_flows(a);
}

void
attendre_frag_handling_changed(struct attendre *a)
{
    struct match fragments = MATCH_CATCHALL_INITIALIZER;

    match_set_nw_frag_masked(&fragments, FLOW_NW_FRAG_ANY, FLOW_NW_FRAG_ANY);
    for (int table_id = 0; table_id < TBL_INTERNAL; table_id++) {
        report_setting(a, table_id, INT_MAX, &fragments);
    }
}

/* Forgets the changes that are yet to be published. */
void
attendre_discard_changes(struct attendre *a)
{
    struct attendre_change *change;

    LIST_FOR_EACH_SAFE (change, list_node, &attendre_bridge(a)->changes) {
        change_destroy(change);
    }
}
