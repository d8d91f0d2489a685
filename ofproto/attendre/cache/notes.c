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

#include "notes.h"

#include <limits.h>

#include "flow.h"
#include "ovs-thread.h"

DEFINE_STATIC_PER_THREAD_DATA(struct attendre_notes *, current_notes, NULL);

/* Table 'table_id' is getting an entry with 'mask'.  Only one thread at a time
 * may call this. */
void
attendre_tracker_add_fields(struct attendre_tracker *tracker, uint8_t table_id,
                            const struct minimask *mask)
{
    struct minimask *old = ovsrcu_get_protected(struct minimask *,
                                                &tracker->fields[table_id]);
    struct flow_wildcards wc;

    if (old && !minimask_has_extra(old, mask)) {
        return;
    }

    minimask_expand(mask, &wc);
    if (old) {
        flow_union_with_miniflow(&wc.masks, &old->masks);
    }
    ovsrcu_set(&tracker->fields[table_id], minimask_create(&wc));
    if (old) {
        ovsrcu_postpone(free, old);
    }
}

void
attendre_tracker_destroy(struct attendre_tracker *tracker)
{
    for (size_t i = 0; i < ARRAY_SIZE(tracker->fields); i++) {
        free(ovsrcu_get_protected(struct minimask *, &tracker->fields[i]));
    }
}

/* Has this thread's lookups go to 'notes', or nowhere if that is null.
 * Returns where they went before. */
struct attendre_notes *
attendre_notes_swap(struct attendre_notes *notes)
{
    struct attendre_notes **current = current_notes_get();
    struct attendre_notes *old = *current;

    *current = notes;
    return old;
}

void
attendre_notes_begin(struct attendre_notes *notes, uint64_t generation)
{
    notes->generation = generation;
    notes->learns = false;
    ofpbuf_use_stub(&notes->list, notes->stub, sizeof notes->stub);
    notes->outer = attendre_notes_swap(notes);
}

void
attendre_notes_end(struct attendre_notes *notes)
{
    attendre_notes_swap(notes->outer);
}

void
attendre_notes_destroy(struct attendre_notes *notes)
{
    ofpbuf_uninit(&notes->list);
}

/* Completes 'note' for a lookup of 'flow', and adds it to this thread's notes.
 * 'wc' has what translation has examined so far, that lookup included, and all
 * the packets of the datapath flow agree on that. */
void
attendre_notes_add(struct attendre_note note, const struct flow *flow,
                   const struct flow_wildcards *wc)
{
    struct attendre_notes *notes = *current_notes_get();
    struct attendre_word words[FLOW_U64S];
    const struct minimask *fields;

    if (!notes) {
        return;
    } else if (!notes->list.size && flow && flow != &notes->first) {
        notes->first = *flow;
    }

    note.n_words = 0;
    fields = ovsrcu_get(struct minimask *,
                        &note.tracker->fields[note.table_id]);
    for (size_t i = 0; wc && i < FLOW_U64S; i++) {
        uint64_t mask = flow_u64_value(&wc->masks, i);

        if (mask) {
            words[note.n_words++] = (struct attendre_word) {
                .index = i,
                .mask = mask,
                .value = flow_u64_value(flow, i) & mask,
                .matched = fields ? miniflow_get(&fields->masks, i) & mask : 0,
            };
        }
    }
    ofpbuf_put(&notes->list, &note, sizeof note);
    ofpbuf_put(&notes->list, words, note.n_words * sizeof *words);
}

/* The first lookup was of the packet as it came, so all that translation has
 * examined since, which is in 'wc', tells which packets that was for. */
void
attendre_notes_narrow_first(const struct flow_wildcards *wc)
{
    struct attendre_notes *notes = *current_notes_get();

    if (notes && notes->list.size) {
        struct attendre_note note = *(struct attendre_note *) notes->list.data;

        ofpbuf_pull(&notes->list,
                    sizeof note + note.n_words * sizeof(struct attendre_word));
        attendre_notes_add(note, &notes->first, wc);
    }
}

/* Notes a "learn" action, which depends on a table that it does not look
 * up. */
void
attendre_notes_add_learn(const struct attendre_tracker *tracker,
                         ovs_version_t version)
{
    struct attendre_notes *notes = *current_notes_get();

    if (notes) {
        notes->learns = true;
    }
    if (attendre_is_tracked(tracker)) {
        attendre_notes_add((struct attendre_note) {
                               .tracker = tracker,
                               .version = version,
                               .table_id = UINT8_MAX,
                               .entry = &tracker->learns,
                               .priority = INT_MAX,
                           }, NULL, NULL);
    }
}
