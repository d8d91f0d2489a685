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

#ifndef ATTENDRE_RECORDS_H
#define ATTENDRE_RECORDS_H 1

/* A record says that a flow has packets in a hold.  It can be found by a
 * packet of the flow, or by a match that the flow fits.
 *
 * A flow is an input port, a table, pipeline metadata, and L2, L3 and L4
 * addresses.  All the fragments between two hosts are one flow, since later
 * fragments have no ports and, in IPv6, no protocol.
 *
 * A flow can be in several holds at once, with one record for each.
 *
 * A hold owns its records.  Any thread may call attendre_records_in_table()
 * at any time, and the rest under the bridge's lock. */

#include <stdbool.h>
#include <stdint.h>

#include "flow.h"
#include "index.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/types.h"
#include "ovs-atomic.h"

struct attendre_budget;
struct attendre_hold;
struct attendre_way;
struct match;

/* Where in the pipeline a flow waits. */
struct attendre_place {
    uint8_t table_id;           /* The lookup starts in this table. */
    uint8_t last_table_id;      /* Misses have led it on as far as this. */
    bool honor_table_miss;      /* A miss may lead on to the next table. */
};

struct attendre_record {
    struct hmap_node key_node;  /* In 'by_key'. */
    uint64_t serial;            /* Higher in newer records. */
    uint32_t slot;              /* In 'by_match'. */
    struct attendre_place place;

    /* The core sets these.  A hold outlives its records. */
    uint8_t n_passed;           /* Its hold has packets that start again here,
                                 * and had passed the tables below this. */
    struct attendre_hold *hold;
    struct ovs_list hold_node;
    struct attendre_way *ways;  /* Holds a reference to each. */

    struct miniflow sample;     /* All the fields of the first packet. */
    /* Followed by the values of 'sample'. */
};

struct attendre_records {
    struct hmap by_key;
    struct attendre_index by_match;     /* Of the samples. */
    atomic_count n_in_table[UINT8_MAX + 1];
    size_t n_fragmented;
    uint64_t serial;
    struct attendre_budget *bytes;
};

/* No record takes more memory than this. */
#define ATTENDRE_MAX_RECORD_COST (2 * sizeof(struct flow) + 192)

void attendre_records_init(struct attendre_records *,
                           struct attendre_budget *bytes);
void attendre_records_destroy(struct attendre_records *);

struct attendre_record *attendre_records_add(struct attendre_records *,
                                             const struct flow *,
                                             struct attendre_place);
void attendre_records_remove(struct attendre_records *,
                             struct attendre_record *);
void attendre_records_extend(struct attendre_records *,
                             struct attendre_record *, uint8_t last_table_id);
bool attendre_records_in_table(const struct attendre_records *,
                               uint8_t table_id);

struct attendre_record *attendre_records_next(
    const struct attendre_records *, const struct flow *, uint8_t table_id,
    const struct attendre_record *prev);

/* Iterates RECORD over the records of FLOW at TABLE_ID, in no order. */
#define ATTENDRE_RECORDS_FOR_EACH(RECORD, FLOW, TABLE_ID, RECORDS)      \
    for ((RECORD) = attendre_records_next(RECORDS, FLOW, TABLE_ID, NULL); \
         (RECORD);                                                      \
         (RECORD) = attendre_records_next(RECORDS, FLOW, TABLE_ID, RECORD))

bool attendre_records_exclude(const struct attendre_records *,
                              const struct flow *, uint8_t table_id,
                              bool (*matters)(const struct attendre_record *),
                              struct flow_wildcards *);
void attendre_flow_unwildcard(const struct flow *, struct flow_wildcards *);

ofp_port_t attendre_record_in_port(const struct attendre_record *);
void attendre_record_get_match(const struct attendre_record *, struct match *);

#endif /* store/records.h */
