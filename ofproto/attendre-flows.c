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

#include "attendre-flows.h"

#include "attendre-budget.h"
#include "coverage.h"
#include "flow.h"
#include "hash.h"
#include "hindex.h"
#include "openvswitch/match.h"
#include "openvswitch/meta-flow.h"
#include "ovs-thread.h"
#include "packets.h"
#include "random.h"
#include "util.h"

COVERAGE_DEFINE(attendre_flow_visit);

/* Controllers use few distinct masks.  One that cycles through more than this
 * many makes its flow-mods rebuild indexes. */
#define MAX_INDEXES 16

/* Stands for the table of a flow whose lookup went through several. */
#define SEVERAL_TABLES (UINT8_MAX + 1)

/* The flows, hashed with their table under the whole bytes of some match's
 * mask.  An index learns of new flows only when it is next used, so a packet
 * pays nothing for it, and a flow-mod pays for each flow at most once. */
struct attendre_index {
    struct ovs_list list_node;          /* In 'indexes'. */
    struct flow_wildcards masks[2];     /* By is_fragment(). */
    struct hindex nodes;
    struct minimask *last_mask;         /* That it was last used for. */
    uint64_t serial;                    /* Has the records up to this one. */
};

/* The fields that tell flows apart, by is_fragment(). */
static struct flow_wildcards key_masks[2];

/* Senders choose the keys, so they must not know how those hash. */
static uint32_t hash_basis;

static void
key_masks_init(void)
{
    struct flow_wildcards *wc = &key_masks[true];

    WC_MASK_FIELD(wc, in_port.ofp_port);
    WC_MASK_FIELD(wc, tunnel.ip_src);
    WC_MASK_FIELD(wc, tunnel.ip_dst);
    WC_MASK_FIELD(wc, tunnel.ipv6_src);
    WC_MASK_FIELD(wc, tunnel.ipv6_dst);
    WC_MASK_FIELD(wc, tunnel.tun_id);
    WC_MASK_FIELD(wc, tunnel.gbp_id);
    WC_MASK_FIELD(wc, tunnel.metadata.opts);
    WC_MASK_FIELD(wc, metadata);
    WC_MASK_FIELD(wc, regs);
    WC_MASK_FIELD(wc, pkt_mark);
    WC_MASK_FIELD(wc, ct_zone);
    WC_MASK_FIELD(wc, ct_mark);
    WC_MASK_FIELD(wc, ct_label);
    WC_MASK_FIELD(wc, packet_type);

    WC_MASK_FIELD(wc, dl_src);
    WC_MASK_FIELD(wc, dl_dst);
    WC_MASK_FIELD(wc, dl_type);
    for (size_t i = 0; i < FLOW_MAX_VLAN_HEADERS; i++) {
        wc->masks.vlans[i].tci = htons(VLAN_VID_MASK | VLAN_CFI);
    }
    for (size_t i = 0; i < FLOW_MAX_MPLS_LABELS; i++) {
        wc->masks.mpls_lse[i] = htonl(MPLS_LABEL_MASK);
    }
    WC_MASK_FIELD(wc, nsh.path_hdr);

    WC_MASK_FIELD(wc, nw_src);
    WC_MASK_FIELD(wc, nw_dst);
    WC_MASK_FIELD(wc, ipv6_src);
    WC_MASK_FIELD(wc, ipv6_dst);

    key_masks[false] = *wc;
    wc = &key_masks[false];
    WC_MASK_FIELD(wc, nw_proto);
    WC_MASK_FIELD(wc, tp_src);
    WC_MASK_FIELD(wc, tp_dst);
}

static bool
is_fragment(const struct flow *flow)
{
    return (flow->nw_frag & FLOW_NW_FRAG_ANY) != 0;
}

static bool
record_is_fragment(const struct attendre_flow *record)
{
    return MINIFLOW_GET_U8(&record->sample, nw_frag) & FLOW_NW_FRAG_ANY;
}

/* Words that are zero under their mask do not count, so it does not matter
 * whether a miniflow has them, and most of a flow costs next to nothing. */
static uint32_t
hash_word(uint32_t hash, size_t i, uint64_t value,
          const struct flow_wildcards *wc)
{
    value &= ((const uint64_t *) &wc->masks)[i];
    return value ? hash_add64(hash + i, value) : hash;
}

static uint32_t
key_hash(const struct flow *flow, uint8_t table_id)
{
    const struct flow_wildcards *wc = &key_masks[is_fragment(flow)];
    uint32_t hash = hash_basis + table_id;

    for (size_t i = 0; i < FLOW_U64S; i++) {
        hash = hash_word(hash, i, ((const uint64_t *) flow)[i], wc);
    }
    return hash_finish(hash, 0);
}

/* Returns true if 'record' is a fragment's just if 'fragment' is true, and
 * agrees with 'flow' under 'mask'. */
static bool
record_matches(const struct attendre_flow *record, const struct flow *flow,
               const struct flow_wildcards *mask, bool fragment)
{
    struct flow sample;

    COVERAGE_INC(attendre_flow_visit);
    miniflow_expand(&record->sample, &sample);
    return (is_fragment(&sample) == fragment
            && flow_equal_except(&sample, flow, mask));
}

#define INDEX_NODE_COST attendre_block_cost(sizeof(struct attendre_index_node))

static struct attendre_index_node *
index_node_create(struct attendre_flows *flows, struct attendre_flow *record)
{
    struct attendre_index_node *node = &record->index_node;

    if (node->index) {
        node = xmalloc(sizeof *node);
        node->next = record->index_node.next;
        record->index_node.next = node;
        attendre_budget_charge(flows->bytes, attendre_flow_in_port(record),
                               INDEX_NODE_COST);
    }
    node->record = record;
    return node;
}

static void
index_node_destroy(struct attendre_flows *flows,
                   struct attendre_index_node *node)
{
    struct attendre_index_node *prev = &node->record->index_node;

    hindex_remove(&node->index->nodes, &node->node);
    if (node == prev) {
        node->index = NULL;
        return;
    }

    while (prev->next != node) {
        prev = prev->next;
    }
    prev->next = node->next;
    attendre_budget_refund(flows->bytes, attendre_flow_in_port(node->record),
                           INDEX_NODE_COST);
    free(node);
}

static void
index_destroy(struct attendre_flows *flows, struct attendre_index *index)
{
    struct attendre_index_node *node;

    HINDEX_FOR_EACH_SAFE (node, node, &index->nodes) {
        index_node_destroy(flows, node);
    }
    hindex_destroy(&index->nodes);
    ovs_list_remove(&index->list_node);
    free(index->last_mask);
    free(index);
}

/* Returns the bytes of 'key' that 'wanted' has all the bits of.  With parts of
 * bytes, each prefix length would need its own index. */
static uint64_t
whole_bytes(uint64_t key, uint64_t wanted)
{
    uint64_t missing = key & ~wanted;

    while (missing) {
        uint64_t byte = UINT64_C(0xff) << ROUND_DOWN(raw_ctz(missing), 8);

        key &= ~byte;
        missing &= ~byte;
    }
    return key;
}

static struct attendre_index *
index_find_or_create(struct attendre_flows *flows,
                     const struct minimask *minimask)
{
    const uint64_t *wanted = miniflow_get_values(&minimask->masks);
    const uint64_t *key = (const uint64_t *) &key_masks[false];
    struct flow_wildcards mask;
    struct attendre_index *index;
    size_t i;

    flow_wildcards_init_catchall(&mask);
    FLOWMAP_FOR_EACH_INDEX (i, minimask->masks.map) {
        ((uint64_t *) &mask)[i] = whole_bytes(key[i], *wanted++);
    }
    LIST_FOR_EACH_REVERSE (index, list_node, &flows->indexes) {
        if (flow_wildcards_equal(&index->masks[false], &mask)) {
            ovs_list_remove(&index->list_node);
            ovs_list_push_back(&flows->indexes, &index->list_node);
            return index;
        }
    }

    if (ovs_list_size(&flows->indexes) >= MAX_INDEXES) {
        index_destroy(flows, CONTAINER_OF(ovs_list_front(&flows->indexes),
                                          struct attendre_index, list_node));
    }
    index = xzalloc(sizeof *index);
    index->masks[false] = mask;
    flow_wildcards_and(&index->masks[true], &mask, &key_masks[true]);
    hindex_init(&index->nodes);
    ovs_list_push_back(&flows->indexes, &index->list_node);
    return index;
}

/* Returns the index that was last used, if that was for 'minimask'.  One
 * flow-mod is usually like the one before. */
static struct attendre_index *
last_index(const struct attendre_flows *flows, const struct minimask *minimask)
{
    struct attendre_index *index;

    if (ovs_list_is_empty(&flows->indexes)) {
        return NULL;
    }
    index = CONTAINER_OF(ovs_list_back(&flows->indexes), struct attendre_index,
                         list_node);
    return minimask_equal(index->last_mask, minimask) ? index : NULL;
}

static struct attendre_index *
index_get(struct attendre_flows *flows, const struct minimask *minimask)
{
    struct attendre_index *index = last_index(flows, minimask);
    size_t n_values = miniflow_n_values(&minimask->masks);

    if (index) {
        return index;
    }

    index = index_find_or_create(flows, minimask);
    index->last_mask = xrealloc(index->last_mask,
                                (sizeof *minimask
                                 + MINIFLOW_VALUES_SIZE(n_values)));
    miniflow_clone(&index->last_mask->masks, &minimask->masks, n_values);
    return index;
}

static uint32_t
index_hash(const struct attendre_index *index, const struct miniflow *flow,
           bool fragment)
{
    const uint64_t *values = miniflow_get_values(flow);
    uint32_t hash = hash_basis + fragment;
    size_t i;

    FLOWMAP_FOR_EACH_INDEX (i, flow->map) {
        hash = hash_word(hash, i, *values++, &index->masks[fragment]);
    }
    return hash_finish(hash, 0);
}

static unsigned int
index_table(const struct attendre_flow *record)
{
    return (record->place.table_id == record->place.last_table_id
            ? record->place.table_id
            : SEVERAL_TABLES);
}

static void
index_catch_up(struct attendre_index *index, struct attendre_flows *flows)
{
    struct attendre_flow *record;

    /* Each node in a bucket's chain costs a cache miss, so keep them short. */
    hindex_reserve(&index->nodes, 4 * hmap_count(&flows->by_key));

    LIST_FOR_EACH_REVERSE (record, age_node, &flows->by_age) {
        if (record->serial <= index->serial) {
            break;
        }

        struct attendre_index_node *node = index_node_create(flows, record);

        COVERAGE_INC(attendre_flow_visit);
        node->index = index;
        hindex_insert(&index->nodes, &node->node,
                      index_hash(index, &record->sample,
                                 record_is_fragment(record))
                      + index_table(record));
    }
    index->serial = flows->serial;
}

void
attendre_flows_init(struct attendre_flows *flows,
                    struct attendre_budget *bytes)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        key_masks_init();
        hash_basis = random_uint32();
        ovsthread_once_done(&once);
    }

    hmap_init(&flows->by_key);
    ovs_list_init(&flows->by_age);
    ovs_list_init(&flows->indexes);
    flows->serial = 0;
    flows->n_fragments = 0;
    flows->n_spanning = 0;
    flows->bytes = bytes;
}

/* Every record must have been removed. */
void
attendre_flows_destroy(struct attendre_flows *flows)
{
    struct attendre_index *index;

    LIST_FOR_EACH_SAFE (index, list_node, &flows->indexes) {
        index_destroy(flows, index);
    }
    hmap_destroy(&flows->by_key);
}

BUILD_ASSERT_DECL(sizeof(struct attendre_flow) + sizeof(struct flow) + 128
                  <= ATTENDRE_MAX_FLOW_COST);

static size_t
record_size(const struct miniflow *sample)
{
    return (sizeof(struct attendre_flow)
            + MINIFLOW_VALUES_SIZE(miniflow_n_values(sample)));
}

static size_t
record_cost(const struct attendre_flow *record)
{
    return attendre_block_cost(record_size(&record->sample));
}

struct attendre_flow *
attendre_flows_add(struct attendre_flows *flows, const struct flow *flow_,
                   struct attendre_place place)
{
    struct attendre_flow *record;
    struct flow flow = *flow_;
    struct miniflow sample;

    /* The TLV table can change while a flow waits. */
    flow.tunnel.metadata.tab = NULL;

    miniflow_map_init(&sample, &flow);
    record = xzalloc(record_size(&sample));
    record->sample = sample;
    miniflow_init(&record->sample, &flow);

    hmap_insert(&flows->by_key, &record->key_node,
                key_hash(&flow, place.table_id));
    ovs_list_push_back(&flows->by_age, &record->age_node);
    record->serial = ++flows->serial;
    record->place = place;
    flows->n_fragments += is_fragment(&flow);
    flows->n_spanning += index_table(record) == SEVERAL_TABLES;
    attendre_budget_charge(flows->bytes, flow.in_port.ofp_port,
                           record_cost(record));
    return record;
}

void
attendre_flows_remove(struct attendre_flows *flows,
                      struct attendre_flow *record)
{
    while (record->index_node.next) {
        index_node_destroy(flows, record->index_node.next);
    }
    if (record->index_node.index) {
        index_node_destroy(flows, &record->index_node);
    }
    attendre_budget_refund(flows->bytes, attendre_flow_in_port(record),
                           record_cost(record));
    flows->n_fragments -= record_is_fragment(record);
    flows->n_spanning -= index_table(record) == SEVERAL_TABLES;
    hmap_remove(&flows->by_key, &record->key_node);
    ovs_list_remove(&record->age_node);
    free(record);
}

/* For ATTENDRE_FLOWS_FOR_EACH. */
struct attendre_flow *
attendre_flows_next(const struct attendre_flows *flows,
                    const struct flow *flow, uint8_t table_id,
                    const struct attendre_flow *prev)
{
    struct hmap_node *node
        = (prev
           ? hmap_next_with_hash(&prev->key_node)
           : hmap_first_with_hash(&flows->by_key, key_hash(flow, table_id)));

    for (; node; node = hmap_next_with_hash(node)) {
        struct attendre_flow *record
            = CONTAINER_OF(node, struct attendre_flow, key_node);

        if (record->place.table_id == table_id
            && record_matches(record, flow, &key_masks[is_fragment(flow)],
                              is_fragment(flow))) {
            return record;
        }
    }
    return NULL;
}

/* A large index is not in the CPU's caches.  This starts to fetch what
 * attendre_flows_match() will need of it. */
void
attendre_flows_prefetch(const struct attendre_flows *flows, uint8_t table_id,
                        const struct minimatch *minimatch)
{
    const struct attendre_index *index = last_index(flows, minimatch->mask);

    if (index) {
        size_t hash = index_hash(index, minimatch->flow, false) + table_id;

        OVS_PREFETCH(&index->nodes.buckets[hash & index->nodes.mask]);
    }
}

struct record_array {
    struct attendre_flow **records;
    size_t n, allocated;
};

/* Adds to 'found' the records that could hit 'minimatch' in 'table_id',
 * among those that 'index' has under 'fragment' and 'table'. */
static void
collect_matches(const struct attendre_index *index, bool fragment,
                unsigned int table, uint8_t table_id,
                const struct minimatch *minimatch, struct record_array *found)
{
    struct attendre_index_node *node;

    HINDEX_FOR_EACH_WITH_HASH (node, node,
                               index_hash(index, minimatch->flow, fragment)
                               + table, &index->nodes) {
        struct attendre_flow *record = node->record;
        struct match match;

        minimatch_expand(minimatch, &match);
        flow_wildcards_and(&match.wc, &match.wc, &key_masks[fragment]);
        if (record_matches(record, &match.flow, &match.wc, fragment)
            && index_table(record) == table
            && table_id >= record->place.table_id
            && table_id <= record->place.last_table_id) {
            if (found->n >= found->allocated) {
                found->records = x2nrealloc(found->records, &found->allocated,
                                            sizeof *found->records);
            }
            found->records[found->n++] = record;
        }
    }
}

/* Finds the flows of which some packet could hit an entry with 'minimatch' in
 * table 'table_id'.  Returns an array of '*n' records, which the caller must
 * free. */
struct attendre_flow **
attendre_flows_match(struct attendre_flows *flows, uint8_t table_id,
                     const struct minimatch *minimatch, size_t *n)
{
    struct record_array found = { .records = NULL };

    if (!hmap_is_empty(&flows->by_key)) {
        struct attendre_index *index = index_get(flows, minimatch->mask);

        index_catch_up(index, flows);
        for (int fragment = 0; fragment <= !!flows->n_fragments; fragment++) {
            collect_matches(index, fragment, table_id, table_id, minimatch,
                            &found);
            if (flows->n_spanning) {
                collect_matches(index, fragment, SEVERAL_TABLES, table_id,
                                minimatch, &found);
            }
        }
    }
    *n = found.n;
    return found.records;
}

/* Adds to 'wc' the fields that tell 'flow' from others, as far as a datapath
 * flow for its packet can match on them. */
void
attendre_flow_unwildcard(const struct flow *flow, struct flow_wildcards *wc)
{
    struct flow_wildcards key;

    flow_wildcards_init_for_packet(&key, flow);
    flow_wildcards_and(&key, &key, &key_masks[is_fragment(flow)]);
    memset(&key.masks.tunnel.metadata, 0, sizeof key.masks.tunnel.metadata);
    flow_wildcards_or(wc, wc, &key);
}

ofp_port_t
attendre_flow_in_port(const struct attendre_flow *record)
{
    return MINIFLOW_GET_TYPE(&record->sample, ofp_port_t, in_port.ofp_port);
}

/* Stores in 'match' those of the fields of 'record' that are worth showing. */
void
attendre_flow_get_match(const struct attendre_flow *record,
                        struct match *match)
{
    struct flow flow;

    miniflow_expand(&record->sample, &flow);
    flow_zero_wildcards(&flow, &key_masks[is_fragment(&flow)]);
    match_init_catchall(match);

    for (int id = 0; id < MFF_N_IDS; id++) {
        const struct mf_field *field = mf_from_id(id);
        union mf_value value;

        if (!mf_is_tun_metadata(field)
            && mf_are_prereqs_ok(field, &flow, NULL)) {
            mf_get_value(field, &flow, &value);
            if (!is_all_zeros(&value, field->n_bytes)) {
                mf_set_value(field, &value, match, NULL);
            }
        }
    }
    flow_wildcards_and(&match->wc, &match->wc, &key_masks[false]);
}
