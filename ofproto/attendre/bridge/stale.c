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

#include "stale.h"

#include "bridge.h"
#include "coverage.h"
#include "ofproto/attendre/extensions/udpif.h"
#include "ofproto/connmgr.h"
#include "ofproto/ofproto-dpif.h"

COVERAGE_DEFINE(attendre_cache_unsure);

/* The most datapath flows that a new controller has checked at once. */
#define MAX_CHECKS_FOR_CONTROLLER 64

/* The flows from before have no footprints until they are swept. */
void
attendre_set_tracking(struct attendre *a, bool enable)
{
    if (enable != attendre_is_tracked(&a->tracker)) {
        atomic_store(&a->tracker.enabled, enable);
        a->ofproto->backer->need_revalidate = REV_RECONFIGURE;
    }
}

/* Something that translation depends on has changed, and is in no footprint.
 * As on stock, the sweep for the next version of the tables will find it. */
void
attendre_doubt_flows(struct attendre *a)
{
    attendre_bridge(a)->is_unsure = true;
}

/* Likewise, but without waiting for a version. */
void
attendre_sweep_flows(struct attendre *a)
{
    if (attendre_is_tracked(&a->tracker)) {
        a->ofproto->backer->need_revalidate = REV_FLOW_TABLE;
    }
}

/* To be called before the changes of 'version'. */
void
attendre_stale_begin(struct attendre *a, ovs_version_t version)
{
    if (attendre_is_tracked(&a->tracker)) {
        attendre_cache_publish(&a->tracker, version);
    }
}

/* A clause bears on packets that do not match it, and upstream keeps entries
 * of its own in step with state that no lookup shows. */
static void
doubt_special_rule(struct attendre *a, const struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    if (attendre_rule_is_conjunctive(rule) || rule_is_hidden(rule)
        || rule->table_id == TBL_INTERNAL) {
        attendre_doubt_flows(a);
    }
}

/* If 'rule' 'replaces' one with its match and priority, it takes the flows of
 * that, and no others. */
void
attendre_stale_inserted(struct attendre *a, const struct rule *rule,
                        bool replaces)
{
    struct attendre_claim claim = {
        .tracker = &a->tracker,
        .table_id = rule->table_id,
        .priority = rule->cr.priority,
        .match = &rule->cr.match,
    };

    if (!attendre_is_tracked(&a->tracker)) {
        return;
    }
    doubt_special_rule(a, rule);

    if (replaces) {
        return;
    } else if (rule->attendre.has_ids) {
        /* No packet may slip past a new "buffer" or "encap". */
        attendre_suspect_hidden(&claim);
    } else if (!attendre_bridge(a)->is_unsure
               && !attendre_try_suspect_hidden(&claim)) {
        attendre_doubt_flows(a);
    }
}

void
attendre_stale_removed(struct attendre *a, const struct rule *rule, bool idle)
{
    if (attendre_is_tracked(&a->tracker)) {
        doubt_special_rule(a, rule);
        attendre_suspect_users(CONTAINER_OF(rule, struct rule_dpif, up),
                               idle ? ATTENDRE_LAZY : ATTENDRE_URGENT);
    }
}

/* To be called for each new version of the tables.  Returns false if checking
 * the suspects is enough. */
bool
attendre_needs_sweep(struct attendre *a)
    OVS_NO_THREAD_SAFETY_ANALYSIS /* Upstream's callers have the mutex. */
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    const struct attendre_tracker *tracker = &a->tracker;
    bool is_unsure = bridge->is_unsure;

    bridge->is_unsure = false;
    if (!attendre_is_tracked(tracker)) {
        return true;
    } else if (is_unsure || attendre_cache_has_users(&tracker->learns)) {
        COVERAGE_INC(attendre_cache_unsure);
        return true;
    }

    /* Upstream does not revalidate when this changes. */
    attendre_suspect_users(&tracker->no_match[!connmgr_wants_packet_in_on_miss(
                               a->ofproto->up.connmgr)], ATTENDRE_URGENT);
    udpif_spare_sweep(a->ofproto->backer->udpif);
    return false;
}

/* Misses that were cached while no controller listened must now be held.
 *
 * A controller comes back to all its bridges at about the same time, so unless
 * it costs next to nothing, this is left to the revalidators.  Until then
 * those flows raise their packet-ins as on a stock switch. */
void
attendre_uncache_misses(struct attendre *a)
{
    struct udpif *udpif = a->ofproto->backer->udpif;
    struct minimatch all;
    struct attendre_claim claim = { .tracker = &a->tracker, .match = &all };

    atomic_read_relaxed(&a->miss_priority, &claim.priority);
    minimatch_init_catchall(&all);
    attendre_cache_begin_generation();
    for (int i = 0; i < TBL_INTERNAL; i++) {
        claim.table_id = i;
        attendre_suspect_hidden(&claim);
    }
    minimatch_destroy(&all);

    if (udpif_count_suspects(udpif) <= MAX_CHECKS_FOR_CONTROLLER) {
        udpif_check_urgent_suspects(udpif);
    }
}
