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

#include "lookups.h"

#include <limits.h>

#include "flow.h"
#include "hash.h"
#include "openvswitch/match.h"
#include "openvswitch/token-bucket.h"

struct shape_word {
    size_t index;
    uint64_t mask;
    uint64_t matched;
    uint64_t key;               /* The bits that lookups are hashed by. */
    uint64_t first;             /* The value in the shape's first lookup. */
    uint64_t varies;            /* The bits that another has differed in. */
};

struct shape {
    struct hmap_node node;          /* In 'shapes'. */
    struct hindex_node table_node;  /* In 'by_table'. */
    const struct attendre_tracker *tracker;
    uint8_t table_id;

    struct hindex lookups;
    size_t n_lookups;
    int lowest;                     /* Of the priorities that they have had. */

    size_t n_words;
    struct shape_word words[];
};

struct lookup {
    struct hindex_node shape_node;  /* In its shape's 'lookups'. */
    struct hindex_node entry_node;  /* In 'by_entry', if it has an 'entry'. */
    struct shape *shape;
    const void *entry;
    void *owner;
    int priority;
    uint64_t values[];              /* One for each word of its shape. */
};

struct attendre_lookup_list {
    size_t n;
    uint64_t lookups[];             /* Each is as long as its shape says. */
};

static size_t
lookup_size(size_t n_words)
{
    return sizeof(struct lookup) + n_words * sizeof(uint64_t);
}

static struct lookup *
next_lookup(struct lookup *lookup)
{
    return (void *) &lookup->values[lookup->shape->n_words];
}

/* An index that was once large would stay slow to go through. */
static void
remove_node(struct hindex *index, struct hindex_node *node)
{
    hindex_remove(index, node);
    if (index->mask > 64 && index->n_unique < index->mask / 16) {
        hindex_shrink(index);
    }
}

/* Shapes. */

static uint32_t
hash_table(const struct attendre_tracker *tracker, uint8_t table_id)
{
    return hash_pointer(tracker, table_id);
}

static bool
shape_fits(const struct shape *shape, const struct attendre_note *note)
{
    const struct attendre_word *words = attendre_note_words(note);
    bool fits = (shape->tracker == note->tracker
                 && shape->table_id == note->table_id
                 && shape->n_words == note->n_words);

    for (size_t i = 0; fits && i < note->n_words; i++) {
        fits = (shape->words[i].index == words[i].index
                && shape->words[i].mask == words[i].mask
                && shape->words[i].matched == words[i].matched);
    }
    return fits;
}

/* Makes the key of 'shape' those of its bits that are in 'fields', or outside
 * them if 'inverse', and if 'matched' also in the table's entries.  Returns
 * false if there are none. */
static bool
try_key(struct shape *shape, const struct flow *fields, bool inverse,
        bool matched)
{
    uint64_t any = 0;

    for (size_t i = 0; i < shape->n_words; i++) {
        struct shape_word *word = &shape->words[i];
        uint64_t bits = flow_u64_value(fields, word->index);

        word->key = ((matched ? word->matched : word->mask)
                     & (inverse ? ~bits : bits));
        any |= word->key;
    }
    return any != 0;
}

/* A good key tells flows apart, and has only bits that the next entry is going
 * to match on.  The best guess at that is what the entries so far do. */
static void
choose_key(struct shape *shape)
{
    static const struct flow addresses = {
        .nw_src = OVS_BE32_MAX,
        .nw_dst = OVS_BE32_MAX,
        .ipv6_src = IN6ADDR_EXACT_INIT,
        .ipv6_dst = IN6ADDR_EXACT_INIT,
        .tp_src = OVS_BE16_MAX,
        .tp_dst = OVS_BE16_MAX,
    };
    static const struct flow few_values = {
        .in_port.odp_port = ODP_PORT_C(UINT32_MAX),
        .recirc_id = UINT32_MAX,
        .packet_type = OVS_BE32_MAX,
        .dl_type = OVS_BE16_MAX,
        .nw_frag = UINT8_MAX,
        .nw_proto = UINT8_MAX,
    };

    if (!try_key(shape, &addresses, false, true)
        && !try_key(shape, &few_values, true, true)
        && !try_key(shape, &addresses, false, false)) {
        try_key(shape, &few_values, true, false);
    }
}

static struct shape *
get_shape(struct attendre_lookups *index, const struct attendre_note *note)
{
    const struct attendre_word *words = attendre_note_words(note);
    uint32_t table_hash = hash_table(note->tracker, note->table_id);
    uint32_t hash = table_hash;
    struct shape *shape;

    for (size_t i = 0; i < note->n_words; i++) {
        hash = hash_add64(hash, words[i].mask + words[i].index);
    }
    hash = hash_finish(hash, note->n_words);
    HMAP_FOR_EACH_WITH_HASH (shape, node, hash, &index->shapes) {
        if (shape_fits(shape, note)) {
            return shape;
        }
    }

    shape = xzalloc(sizeof *shape + note->n_words * sizeof *shape->words);
    shape->tracker = note->tracker;
    shape->table_id = note->table_id;
    hindex_init(&shape->lookups);
    shape->lowest = INT_MAX;
    shape->n_words = note->n_words;
    for (size_t i = 0; i < note->n_words; i++) {
        shape->words[i].index = words[i].index;
        shape->words[i].mask = words[i].mask;
        shape->words[i].matched = words[i].matched;
        shape->words[i].first = words[i].value;
    }
    choose_key(shape);
    hmap_insert(&index->shapes, &shape->node, hash);
    hindex_insert(&index->by_table, &shape->table_node, table_hash);
    return shape;
}

static uint32_t
hash_values(const struct shape *shape, const uint64_t *values)
{
    uint32_t hash = 0;

    for (size_t i = 0; i < shape->n_words; i++) {
        hash = hash_add64(hash, values[i] & shape->words[i].key);
    }
    return hash_finish(hash, 0);
}

/* Lookups. */

/* Adds the lookups in 'notes'.  Returns their list, or NULL for none. */
struct attendre_lookup_list *
attendre_lookups_insert(struct attendre_lookups *index,
                        const struct attendre_notes *notes, void *owner)
{
    const struct attendre_note *note;
    struct attendre_lookup_list *list;
    struct lookup *lookup;
    size_t size = 0;

    ATTENDRE_NOTES_FOR_EACH (note, notes) {
        size += lookup_size(note->n_words);
    }
    if (!size) {
        return NULL;
    }

    list = xmalloc(sizeof *list + size);
    list->n = 0;
    lookup = (void *) list->lookups;
    ATTENDRE_NOTES_FOR_EACH (note, notes) {
        const struct attendre_word *words = attendre_note_words(note);
        struct shape *shape = get_shape(index, note);

        lookup->shape = shape;
        lookup->entry = note->entry;
        lookup->owner = owner;
        lookup->priority = note->priority;
        for (size_t i = 0; i < note->n_words; i++) {
            lookup->values[i] = words[i].value;
            shape->words[i].varies |= (lookup->values[i]
                                       ^ shape->words[i].first);
        }

        shape->n_lookups++;
        shape->lowest = MIN(shape->lowest, note->priority);
        hindex_insert(&shape->lookups, &lookup->shape_node,
                      hash_values(shape, lookup->values));
        if (note->entry) {
            hindex_insert(&index->by_entry, &lookup->entry_node,
                          hash_pointer(note->entry, 0));
        }
        list->n++;
        lookup = next_lookup(lookup);
    }
    return list;
}

/* Removes the lookups in 'list', which may be null, and frees it. */
void
attendre_lookups_remove(struct attendre_lookups *index,
                        struct attendre_lookup_list *list)
{
    struct lookup *next = list ? (void *) list->lookups : NULL;

    for (size_t i = 0; list && i < list->n; i++) {
        struct lookup *lookup = next;
        struct shape *shape = lookup->shape;

        next = next_lookup(lookup);
        if (lookup->entry) {
            hindex_remove(&index->by_entry, &lookup->entry_node);
        }
        remove_node(&shape->lookups, &lookup->shape_node);
        if (!--shape->n_lookups) {
            hmap_remove(&index->shapes, &shape->node);
            hindex_remove(&index->by_table, &shape->table_node);
            hindex_destroy(&shape->lookups);
            free(shape);
        }
    }
    free(list);
}

/* Searches. */

/* An entry's match, in the words of one shape. */
struct search {
    uint64_t masks[FLOW_U64S];
    uint64_t values[FLOW_U64S];
    size_t n_words;
    int priority;
    bool has_key;               /* All that it can match hash as 'values'. */
};

/* Returns false if 'claim' takes none of the lookups in 'shape'. */
static bool
search_init(struct search *search, const struct shape *shape,
            const struct attendre_claim *claim)
{
    const struct minimatch *match = claim->match;

    if (shape->tracker != claim->tracker || shape->table_id != claim->table_id
        || claim->priority < shape->lowest) {
        return false;
    }

    search->n_words = shape->n_words;
    search->priority = claim->priority;
    search->has_key = true;
    for (size_t i = 0; i < search->n_words; i++) {
        const struct shape_word *word = &shape->words[i];
        uint64_t mask = (miniflow_get(&match->mask->masks, word->index)
                         & word->mask);
        uint64_t value = miniflow_get(match->flow, word->index) & mask;

        if ((value ^ word->first) & mask & ~word->varies) {
            return false;
        }
        search->masks[i] = mask;
        search->values[i] = value | (word->first & ~mask);
        search->has_key &= !(word->key & word->varies & ~mask);
    }
    return true;
}

static bool
search_matches(const struct search *search, const struct lookup *lookup)
{
    uint64_t difference = 0;

    for (size_t i = 0; i < search->n_words; i++) {
        difference |= ((lookup->values[i] ^ search->values[i])
                       & search->masks[i]);
    }
    return !difference && lookup->priority <= search->priority;
}

static bool
spend(struct token_bucket *budget, size_t n)
{
    return !budget || token_bucket_withdraw(budget, MIN(n, UINT_MAX));
}

static bool
search_shape(const struct search *search, const struct shape *shape,
             struct token_bucket *budget, attendre_found_cb *found)
{
    struct lookup *lookup;

    if (search->has_key) {
        HINDEX_FOR_EACH_WITH_HASH (lookup, shape_node,
                                   hash_values(shape, search->values),
                                   &shape->lookups) {
            if (!spend(budget, 1)) {
                return false;
            } else if (search_matches(search, lookup)) {
                found(lookup->owner);
            }
        }
        return true;
    }

    if (!spend(budget, shape->n_lookups)) {
        return false;
    }
    HINDEX_FOR_EACH (lookup, shape_node, &shape->lookups) {
        if (search_matches(search, lookup)) {
            found(lookup->owner);
        }
    }
    return true;
}

/* Finds the lookups that 'claim' could take for some packet.  If 'budget' is
 * nonnull, each comparison costs a token from it.  Returns false if those ran
 * out first. */
bool
attendre_lookups_find_hidden(struct attendre_lookups *index,
                             const struct attendre_claim *claim,
                             struct token_bucket *budget,
                             attendre_found_cb *found)
{
    struct search search;
    struct shape *shape;

    HINDEX_FOR_EACH_WITH_HASH (shape, table_node,
                               hash_table(claim->tracker, claim->table_id),
                               &index->by_table) {
        if (!spend(budget, 1)
            || (search_init(&search, shape, claim)
                && !search_shape(&search, shape, budget, found))) {
            return false;
        }
    }
    return true;
}

/* Finds the lookups that ended at 'entry', and will not find them again. */
void
attendre_lookups_take_users(struct attendre_lookups *index, const void *entry,
                            attendre_found_cb *found)
{
    struct hindex_node *node, *next;

    for (node = hindex_node_with_hash(&index->by_entry,
                                      hash_pointer(entry, 0));
         node; node = next) {
        struct lookup *lookup = CONTAINER_OF(node, struct lookup, entry_node);

        next = node->s;
        if (lookup->entry == entry) {
            hindex_remove(&index->by_entry, node);
            lookup->entry = NULL;
            found(lookup->owner);
        }
    }
}

bool
attendre_lookups_has_users(const struct attendre_lookups *index,
                           const void *entry)
{
    const struct lookup *lookup;

    HINDEX_FOR_EACH_WITH_HASH (lookup, entry_node, hash_pointer(entry, 0),
                               &index->by_entry) {
        if (lookup->entry == entry) {
            return true;
        }
    }
    return false;
}
