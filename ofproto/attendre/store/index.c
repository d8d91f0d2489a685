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

#include "index.h"

#include "coverage.h"
#include "hmapx.h"
#include "openvswitch/match.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

COVERAGE_DEFINE(attendre_flow_visit);

/* A slice fills one cache line. */
#define SLICE_WORDS 8
#define BLOCK_ITEMS (SLICE_WORDS * 64)

/* One bit for each slot in a block. */
struct slice {
    uint64_t words[SLICE_WORDS];
};

/* The slices for the bits of one word of a pattern. */
struct plane {
    struct slice bits[64];
};

struct attendre_block {
    struct attendre_summary summary;
    struct slice used;

    /* A plane is null until one of its bits is set. */
    struct plane *values[ATTENDRE_INDEX_WORDS];
    struct plane *varying[ATTENDRE_INDEX_WORDS];

    void *items[BLOCK_ITEMS];
    int priorities[BLOCK_ITEMS];
};

/* A pattern's tables count as further words of its value. */
struct words {
    uint64_t value[ATTENDRE_INDEX_WORDS];
    uint64_t varying[ATTENDRE_INDEX_WORDS];
};

/* One word of a match. */
struct term {
    size_t word;
    uint64_t value;
    uint64_t mask;
};

static void
expand_miniflow(const struct miniflow *miniflow, uint64_t *words)
{
    const uint64_t *values = miniflow_get_values(miniflow);
    size_t i;

    FLOWMAP_FOR_EACH_INDEX (i, miniflow->map) {
        words[i] = *values++;
    }
}

static void
expand_pattern(const struct attendre_pattern *pattern, struct words *words)
{
    memset(words, 0, sizeof *words);
    expand_miniflow(pattern->value, words->value);
    if (pattern->varying) {
        expand_miniflow(pattern->varying, words->varying);
    }
    memcpy(&words->value[FLOW_U64S], &pattern->tables, sizeof pattern->tables);
}

/* A summary only grows looser, until its last item has gone. */
static void
summarize(struct attendre_summary *summary, const struct words *words,
          int priority)
{
    if (!summary->n_items++) {
        memset(summary->words, 0, sizeof summary->words);
        summary->priority = priority;
    }
    summary->priority = MIN(summary->priority, priority);
    for (size_t i = 0; i < ATTENDRE_INDEX_WORDS; i++) {
        summary->words[i].may_be_0 |= ~words->value[i] | words->varying[i];
        summary->words[i].may_be_1 |= words->value[i] | words->varying[i];
    }
}

static void
slice_flip(struct slice *slice, size_t slot)
{
    slice->words[slot / 64] ^= UINT64_C(1) << slot % 64;
}

static void
planes_flip(struct plane **planes, const uint64_t *words, size_t slot)
{
    for (size_t i = 0; i < ATTENDRE_INDEX_WORDS; i++) {
        if (words[i] && !planes[i]) {
            planes[i] = xzalloc_cacheline(sizeof *planes[i]);
        }
        for (uint64_t w = words[i]; w; w = zero_rightmost_1bit(w)) {
            slice_flip(&planes[i]->bits[raw_ctz(w)], slot);
        }
    }
}

/* Fills the free 'slot' with 'words', or frees it if it has those. */
static void
block_flip(struct attendre_block *block, const struct words *words,
           size_t slot)
{
    slice_flip(&block->used, slot);
    planes_flip(block->values, words->value, slot);
    planes_flip(block->varying, words->varying, slot);
}

static size_t
block_free_slot(const struct attendre_block *block)
{
    size_t i = 0;

    while (block->used.words[i] == UINT64_MAX) {
        i++;
    }
    return i * 64 + raw_ctz(~block->used.words[i]);
}

static void
block_destroy(struct attendre_block *block)
{
    if (block) {
        for (size_t i = 0; i < ATTENDRE_INDEX_WORDS; i++) {
            free_cacheline(block->values[i]);
            free_cacheline(block->varying[i]);
        }
        free(block);
    }
}

void
attendre_index_destroy(struct attendre_index *index)
{
    for (size_t i = 0; i < index->n_blocks; i++) {
        block_destroy(index->blocks[i]);
    }
    free(index->blocks);
}

/* Adds 'item', and returns its slot. */
uint32_t
attendre_index_insert(struct attendre_index *index,
                      const struct attendre_pattern *pattern, void *item)
{
    struct attendre_block *block;
    size_t i = index->first_free;
    struct words words;
    size_t slot;

    while (i < index->n_blocks && index->blocks[i]
           && index->blocks[i]->summary.n_items == BLOCK_ITEMS) {
        i++;
    }
    if (i == index->n_blocks) {
        index->blocks = xrealloc(index->blocks,
                                 ++index->n_blocks * sizeof block);
        index->blocks[i] = NULL;
    }
    if (!index->blocks[i]) {
        index->blocks[i] = xzalloc(sizeof *block);
    }
    index->first_free = i;
    block = index->blocks[i];
    slot = block_free_slot(block);

    expand_pattern(pattern, &words);
    summarize(&index->summary, &words, pattern->priority);
    summarize(&block->summary, &words, pattern->priority);
    block_flip(block, &words, slot);
    block->items[slot] = item;
    block->priorities[slot] = pattern->priority;
    return i * BLOCK_ITEMS + slot;
}

/* Removes the item that was added to 'slot' with 'pattern'. */
void
attendre_index_remove(struct attendre_index *index,
                      const struct attendre_pattern *pattern, uint32_t slot)
{
    size_t i = slot / BLOCK_ITEMS;
    struct attendre_block *block = index->blocks[i];
    struct words words;

    expand_pattern(pattern, &words);
    block_flip(block, &words, slot % BLOCK_ITEMS);
    index->summary.n_items--;
    index->first_free = MIN(index->first_free, i);

    /* The first block stays, or a lone flow would make one each time. */
    if (!--block->summary.n_items && i) {
        block_destroy(block);
        index->blocks[i] = NULL;
    }
}

/* Returns the share of a full block that an item with 'pattern' takes. */
size_t
attendre_index_cost(const struct attendre_pattern *pattern)
{
    size_t n_planes = 1 + miniflow_n_values(pattern->value);

    if (pattern->varying) {
        n_planes += miniflow_n_values(pattern->varying);
    }
    return DIV_ROUND_UP(sizeof(struct attendre_block)
                        + n_planes * sizeof(struct plane), BLOCK_ITEMS);
}

/* Searching. */

/* Stores 'match' in 'terms', which needs room for FLOW_U64S, and returns how
 * many it took. */
static size_t
make_terms(const struct minimatch *match, struct term *terms)
{
    const uint64_t *values = miniflow_get_values(match->flow);
    const uint64_t *masks = miniflow_get_values(&match->mask->masks);
    size_t n = 0;
    size_t i;

    FLOWMAP_FOR_EACH_INDEX (i, match->flow->map) {
        struct term *term = &terms[n++];

        *term = (struct term) { i, *values++, *masks++ };
        if (i == FLOW_U64_OFFSET(conj_id)) {
            memset((char *) &term->mask + FLOW_U64_OFFREM(conj_id), 0,
                   MEMBER_SIZEOF(struct flow, conj_id));
        }
    }
    return n;
}

/* This and block_filter() go from the last field to the first, since flows
 * differ the most in their ports and addresses. */
static bool
summary_fits(const struct attendre_summary *summary, const struct term *terms,
             size_t n)
{
    while (n--) {
        const struct term *t = &terms[n];

        if (t->mask & ((t->value & ~summary->words[t->word].may_be_1)
                       | (~t->value & ~summary->words[t->word].may_be_0))) {
            return false;
        }
    }
    return true;
}

static bool
summary_fits_clause(const struct attendre_summary *summary,
                    const struct hmapx *clause)
{
    const struct hmapx_node *node;

    HMAPX_FOR_EACH (node, clause) {
        struct term terms[FLOW_U64S];

        if (summary_fits(summary, terms, make_terms(node->data, terms))) {
            return true;
        }
    }
    return false;
}

/* Takes from 'slots' those that do not fit the 'n' 'terms'.  Returns false,
 * and leaves 'slots' undefined, if none is left. */
static bool
block_filter(const struct attendre_block *block, const struct term *terms,
             size_t n, struct slice *slots)
{
    static const struct plane zeros;

    if (!summary_fits(&block->summary, terms, n)) {
        return false;
    }

    while (n--) {
        const struct term *t = &terms[n];
        const struct plane *values = block->values[t->word];
        const struct plane *varying = block->varying[t->word];
        uint64_t bits = (t->mask & block->summary.words[t->word].may_be_0
                         & block->summary.words[t->word].may_be_1);

        values = values ? values : &zeros;
        varying = varying ? varying : &zeros;
        for (; bits; bits = zero_rightmost_1bit(bits)) {
            int bit = raw_ctz(bits);
            uint64_t invert = (t->value >> bit & 1) - 1;
            uint64_t left = 0;

            for (size_t i = 0; i < SLICE_WORDS; i++) {
                slots->words[i] &= ((values->bits[bit].words[i] ^ invert)
                                    | varying->bits[bit].words[i]);
                left |= slots->words[i];
            }
            if (!left) {
                return false;
            }
        }
    }
    return true;
}

/* Likewise for those that fit none of the matches in 'clause'. */
static bool
block_filter_clause(const struct attendre_block *block,
                    const struct hmapx *clause, struct slice *slots)
{
    struct slice fitting = { .words = { 0 } };
    const struct hmapx_node *node;
    bool any = false;

    HMAPX_FOR_EACH (node, clause) {
        struct term terms[FLOW_U64S];
        struct slice some = *slots;

        if (block_filter(block, terms, make_terms(node->data, terms), &some)) {
            for (size_t i = 0; i < SLICE_WORDS; i++) {
                fitting.words[i] |= some.words[i];
            }
            any = true;
        }
    }
    *slots = fitting;
    return any;
}

static bool
block_visit(const struct attendre_block *block, const struct slice *slots,
            int priority, attendre_index_visitor *visit, void *aux)
{
    for (size_t i = 0; i < SLICE_WORDS; i++) {
        for (uint64_t w = slots->words[i]; w; w = zero_rightmost_1bit(w)) {
            size_t slot = i * 64 + raw_ctz(w);

            COVERAGE_INC(attendre_flow_visit);
            if (block->priorities[slot] <= priority
                && !visit(block->items[slot], aux)) {
                return false;
            }
        }
    }
    return true;
}

/* Calls 'visit' for each item with a lookup that the entry in 'query' matches,
 * and is not hidden from. */
void
attendre_index_search(const struct attendre_index *index,
                      const struct attendre_query *query,
                      attendre_index_visitor *visit, void *aux)
{
    uint64_t table_bit = UINT64_C(1) << query->table_id % 64;
    struct term terms[FLOW_U64S + 1];
    size_t n;

    if (!index->summary.n_items || query->priority < index->summary.priority) {
        return;
    }

    terms[0] = (struct term) {
        FLOW_U64S + query->table_id / 64, table_bit, table_bit
    };
    n = 1 + make_terms(query->match, &terms[1]);
    if (!summary_fits(&index->summary, terms, n)) {
        return;
    }

    /* An entry that matches only on "conj_id" fits every block. */
    for (size_t i = 0; i < query->n_clauses; i++) {
        if (!summary_fits_clause(&index->summary, query->clauses[i])) {
            return;
        }
    }

    for (size_t i = 0; i < index->n_blocks; i++) {
        const struct attendre_block *block = index->blocks[i];

        if (block && query->priority >= block->summary.priority) {
            struct slice slots = block->used;
            bool any = block_filter(block, terms, n, &slots);

            for (size_t j = 0; any && j < query->n_clauses; j++) {
                any = block_filter_clause(block, query->clauses[j], &slots);
            }
            if (any
                && !block_visit(block, &slots, query->priority, visit, aux)) {
                return;
            }
        }
    }
}

static bool
collect_item(void *item, void *items)
{
    ofpbuf_put(items, &item, sizeof item);
    return true;
}

/* Returns the '*n' items that attendre_index_search() would visit, in an array
 * that the caller must free. */
void **
attendre_index_collect(const struct attendre_index *index,
                       const struct attendre_query *query, size_t *n)
{
    struct ofpbuf items;

    ofpbuf_init(&items, 0);
    attendre_index_search(index, query, collect_item, &items);
    *n = items.size / sizeof(void *);
    return ofpbuf_steal_data(&items);
}
