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

#ifndef ATTENDRE_NOTES_H
#define ATTENDRE_NOTES_H 1

/* Notes which table lookups a translation makes, for the datapath flow that
 * will come of it.  cache.h says what for.
 *
 * Notes belong to the thread that translates, and point into bridges, so they
 * are good only until that thread quiesces.  A bridge owns its tracker. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/flow.h"
#include "openvswitch/ofpbuf.h"
#include "ovs-atomic.h"
#include "ovs-rcu.h"
#include "versions.h"

struct minimask;
struct minimatch;

/* Part of each bridge.  Starts out zeroed. */
struct attendre_tracker {
    atomic_bool enabled;        /* Only then are its lookups noted. */

    /* For each table, the bits that its entries have ever matched on. */
    OVSRCU_TYPE(struct minimask *) fields[UINT8_MAX + 1];

    ovs_version_t version;      /* The newest.  The cache's mutex guards it. */

    /* Only the addresses of these matter.  They stand for an entry where a
     * lookup found none while controllers did not, or did, want to hear of
     * that, and where a translation has a "learn" action. */
    char no_match[2];
    char learns;
};

/* What the packets of a datapath flow have in common in one 64-bit word of
 * "struct flow". */
struct attendre_word {
    size_t index;
    uint64_t mask;
    uint64_t value;
    uint64_t matched;           /* What of 'mask' the table matches on. */
};

/* In a list, its words follow it. */
struct attendre_note {
    const struct attendre_tracker *tracker;
    ovs_version_t version;
    uint8_t table_id;

    const void *entry;          /* That it found, if any.  Only compared. */
    int priority;               /* No lower entry can change the result. */

    size_t n_words;
};

/* The lookups that an entry or a cover takes. */
struct attendre_claim {
    const struct attendre_tracker *tracker;
    uint8_t table_id;
    int priority;
    const struct minimatch *match;
};

struct attendre_notes {
    struct attendre_notes *outer;   /* Translations can nest. */
    uint64_t generation;            /* Of the cache, as it began. */
    bool learns;
    struct flow first;              /* What the first lookup was for. */
    struct ofpbuf list;             /* Of "struct attendre_note". */
    uint64_t stub[1024 / 8];
};

static inline const struct attendre_word *
attendre_note_words(const struct attendre_note *note)
{
    return (const void *) (note + 1);
}

static inline const struct attendre_note *
attendre_note_next(const struct attendre_note *note)
{
    return (const void *) (attendre_note_words(note) + note->n_words);
}

#define ATTENDRE_NOTES_FOR_EACH(NOTE, NOTES)                \
    for ((NOTE) = (NOTES)->list.data;                       \
         (NOTE) != ofpbuf_tail(&(NOTES)->list);             \
         (NOTE) = attendre_note_next(NOTE))

static inline bool
attendre_is_tracked(const struct attendre_tracker *tracker)
{
    bool enabled;

    atomic_read_relaxed(CONST_CAST(atomic_bool *, &tracker->enabled),
                        &enabled);
    return enabled;
}

void attendre_tracker_add_fields(struct attendre_tracker *, uint8_t table_id,
                                 const struct minimask *);
void attendre_tracker_destroy(struct attendre_tracker *);

void attendre_notes_begin(struct attendre_notes *, uint64_t generation);
void attendre_notes_end(struct attendre_notes *);
void attendre_notes_destroy(struct attendre_notes *);
struct attendre_notes *attendre_notes_swap(struct attendre_notes *);

void attendre_notes_add(struct attendre_note, const struct flow *,
                        const struct flow_wildcards *);
void attendre_notes_narrow_first(const struct flow_wildcards *);
void attendre_notes_add_learn(const struct attendre_tracker *, ovs_version_t);

#endif /* cache/notes.h */
