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

#include "mirror.h"

#include "lib/attendre/upstream/compat.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "ovs-rcu.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"

#define DEFAULT_MISS_SEND_LEN 128

void
mirror_init(struct mirror *mirror, enum ofp_version version)
{
    *mirror = (struct mirror) {
        .version = version, .miss_send_len = DEFAULT_MISS_SEND_LEN,
    };
}

static struct mirror_entry *
entry_cast(const struct cls_rule *cr)
{
    return cr ? CONTAINER_OF(cr, struct mirror_entry, cr) : NULL;
}

static void
free_entry(struct mirror_entry *entry)
{
    cls_rule_destroy(&entry->cr);
    free(entry->ofpacts);
    free(entry);
}

static void
remove_entry(struct mirror *mirror, struct mirror_entry *entry)
{
    classifier_remove_assert(mirror->tables[entry->table_id], &entry->cr);
    ovsrcu_postpone(free_entry, entry);
    mirror->n_entries--;
}

/* Frees all that 'mirror' has, and leaves it empty. */
void
mirror_clear(struct mirror *mirror)
{
    for (size_t i = 0; i < ARRAY_SIZE(mirror->tables); i++) {
        struct mirror_entry *entry;

        if (mirror->tables[i]) {
            CLS_FOR_EACH (entry, cr, mirror->tables[i]) {
                remove_entry(mirror, entry);
            }
            classifier_destroy(mirror->tables[i]);
            ovsrcu_postpone(free, mirror->tables[i]);
            mirror->tables[i] = NULL;
        }
    }
    free(mirror->edits);
    mirror->edits = NULL;
    mirror->allocated_edits = mirror->n_mortal = 0;
    mirror->is_opaque = false;
}

static struct classifier *
get_table(struct mirror *mirror, uint8_t table_id)
{
    if (!mirror->tables[table_id]) {
        mirror->tables[table_id] = xmalloc(sizeof(struct classifier));
        classifier_init(mirror->tables[table_id], NULL);
    }
    return mirror->tables[table_id];
}

static bool
has_action(const struct ofpact *ofpacts, size_t len, enum ofpact_type type)
{
    return len && ofpact_find_type_flattened(ofpacts, type,
                                             ofpact_end(ofpacts, len));
}

static struct mirror_entry *
insert_entry(struct mirror *mirror, uint8_t table_id,
             const struct cls_rule *cr, const struct ofpact *ofpacts,
             size_t len, enum phase phase)
{
    struct mirror_entry *entry = xzalloc(sizeof *entry);

    cls_rule_clone(&entry->cr, cr);
    entry->table_id = table_id;
    entry->ofpacts = len ? xmemdup(ofpacts, len) : NULL;
    entry->ofpacts_len = len;
    classifier_insert(get_table(mirror, table_id), &entry->cr,
                      mirror->now + phase, NULL, 0);
    mirror->n_entries++;

    /* In OpenFlow 1.0, a switch may search its tables in any way. */
    mirror->is_opaque |= (has_action(ofpacts, len, OFPACT_LEARN)
                          || has_action(ofpacts, len, OFPACT_CONJUNCTION)
                          || (table_id && mirror->version == OFP10_VERSION));
    return entry;
}

static struct mirror_entry *
find_exactly(struct mirror *mirror, uint8_t table_id,
             const struct cls_rule *cr)
{
    return entry_cast(classifier_find_rule_exactly(get_table(mirror, table_id),
                                                   cr, mirror->now));
}

/* Adds an entry of a dump. */
void
mirror_load(struct mirror *mirror, const struct ofputil_flow_stats *flow)
{
    struct mirror_entry *entry;
    struct cls_rule cr;

    cls_rule_init(&cr, &flow->match, flow->priority);
    if (flow->table_id == OFPTT_ALL
        || find_exactly(mirror, flow->table_id, &cr)) {
        /* The dump has left out what tells the two apart. */
        mirror->is_opaque = true;
    } else {
        entry = insert_entry(mirror, flow->table_id, &cr, flow->ofpacts,
                             flow->ofpacts_len, PHASE_BEFORE);
        entry->cookie = flow->cookie;
        entry->sure_until
            = (flow->idle_timeout ? 0
               : !flow->hard_timeout ? LLONG_MAX
               : time_msec() + 1000LL * (flow->hard_timeout - 1LL
                                         - flow->duration_sec));
    }
    cls_rule_destroy(&cr);
}

/* Flow-mods. */

static struct mirror_edit *
add_edit(struct mirror *mirror, struct mirror_entry *old)
{
    if (mirror->n_edits >= mirror->allocated_edits) {
        mirror->edits = x2nrealloc(mirror->edits, &mirror->allocated_edits,
                                   sizeof *mirror->edits);
    }
    if (old) {
        old->is_leaving = true;
        cls_rule_make_invisible_in_version(&old->cr,
                                           mirror->now + PHASE_BETWEEN);
    }
    mirror->edits[mirror->n_edits] = (struct mirror_edit) { old, NULL };
    return &mirror->edits[mirror->n_edits++];
}

static void
add_entry(struct mirror *mirror, const struct ofputil_flow_mod *fm,
          const struct cls_rule *cr)
{
    uint8_t table_id = fm->table_id == OFPTT_ALL ? 0 : fm->table_id;
    struct mirror_edit *edit = add_edit(mirror,
                                        find_exactly(mirror, table_id, cr));
    int seconds = MIN(fm->idle_timeout ? fm->idle_timeout : INT_MAX,
                      fm->hard_timeout ? fm->hard_timeout : INT_MAX);

    edit->new = insert_entry(mirror, table_id, cr, fm->ofpacts,
                             fm->ofpacts_len, PHASE_AFTER);
    edit->new->cookie = fm->new_cookie;
    edit->new->sure_until = (seconds == INT_MAX ? LLONG_MAX
                             : time_msec() + 1000LL * seconds);
    mirror->n_mortal += seconds != INT_MAX && !edit->old;
}

static bool
passes_filters(const struct mirror_entry *entry,
               const struct ofputil_flow_mod *fm, bool is_deletion)
{
    return (!((entry->cookie ^ fm->cookie) & fm->cookie_mask)
            && (!is_deletion || fm->out_port == OFPP_ANY
                || (entry->ofpacts_len
                    && ofpacts_output_to_port(entry->ofpacts,
                                              entry->ofpacts_len,
                                              fm->out_port)))
            && (!is_deletion || fm->out_group == OFPG_ANY
                || (entry->ofpacts_len
                    && ofpacts_output_to_group(entry->ofpacts,
                                               entry->ofpacts_len,
                                               fm->out_group))));
}

static void
select_entries(struct mirror *mirror, uint8_t table_id,
               const struct ofputil_flow_mod *fm, const struct cls_rule *cr,
               bool is_deletion)
{
    struct mirror_entry *entry;

    if (fm->command == OFPFC_MODIFY_STRICT
        || fm->command == OFPFC_DELETE_STRICT) {
        entry = find_exactly(mirror, table_id, cr);
        if (entry && passes_filters(entry, fm, is_deletion)) {
            add_edit(mirror, entry);
        }
        return;
    }

    CLS_FOR_EACH_TARGET (entry, cr, mirror->tables[table_id], cr,
                         mirror->now) {
        if (passes_filters(entry, fm, is_deletion)) {
            add_edit(mirror, entry);
        }
    }
}

/* An entry that may have timed out is worth probing for a while. */
static void
modify_entries(struct mirror *mirror, const struct ofputil_flow_mod *fm)
{
    for (size_t i = 0; i < mirror->n_edits; i++) {
        const struct mirror_entry *old = mirror->edits[i].old;
        struct mirror_entry *new = insert_entry(
            mirror, old->table_id, &old->cr, fm->ofpacts, fm->ofpacts_len,
            PHASE_AFTER);

        new->cookie = fm->modify_cookie ? fm->new_cookie : old->cookie;
        new->sure_until = MAX(old->sure_until,
                              time_msec() + proxy_settings.delay);
        mirror->edits[i].new = new;
    }
}

void
mirror_apply(struct mirror *mirror, const struct ofputil_flow_mod *fm)
{
    bool is_deletion = (fm->command == OFPFC_DELETE
                        || fm->command == OFPFC_DELETE_STRICT);
    struct cls_rule cr;

    cls_rule_init_from_minimatch(&cr, &fm->match, fm->priority);
    for (size_t i = 0; i < ARRAY_SIZE(mirror->tables); i++) {
        if (fm->command != OFPFC_ADD && mirror->tables[i]
            && (fm->table_id == i || fm->table_id == OFPTT_ALL)) {
            select_entries(mirror, i, fm, &cr, is_deletion);
        }
    }

    if (is_deletion) {
        /* That is all. */
    } else if (mirror->n_edits) {
        modify_entries(mirror, fm);
    } else if (fm->command == OFPFC_ADD || mirror->version == OFP10_VERSION) {
        add_entry(mirror, fm, &cr);
    }
    cls_rule_destroy(&cr);
}

void
mirror_commit(struct mirror *mirror)
{
    while (mirror->n_edits) {
        struct mirror_entry *old = mirror->edits[--mirror->n_edits].old;

        if (old) {
            remove_entry(mirror, old);
        }
    }
    mirror->now += PHASE_AFTER;
}

/* Returns the entry that 'flow' matches, or NULL.  Stores in '*is_tie' whether
 * the switch is free to choose another. */
const struct mirror_entry *
mirror_look_up(const struct mirror *mirror, enum phase phase, uint8_t table_id,
               struct flow *flow, bool *is_tie)
{
    const struct classifier *table = (table_id < ARRAY_SIZE(mirror->tables)
                                      ? mirror->tables[table_id] : NULL);
    ovs_version_t version = mirror->now + phase;
    const struct mirror_entry *entry;
    const struct cls_rule *next;

    *is_tie = false;
    entry = entry_cast(table ? compat_classifier_lookup(table, version, flow,
                                                        NULL)
                             : NULL);
    if (entry) {
        cls_rule_make_invisible_in_version(&entry->cr, version);
        next = compat_classifier_lookup(table, version, flow, NULL);
        *is_tie = next && next->priority == entry->cr.priority;

        cls_rule_restore_visibility(&entry->cr);
        if (entry->is_leaving) {
            cls_rule_make_invisible_in_version(&entry->cr,
                                               mirror->now + PHASE_BETWEEN);
        }
    }
    return entry;
}
