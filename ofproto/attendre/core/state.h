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

#ifndef ATTENDRE_STATE_H
#define ATTENDRE_STATE_H 1

/* The state that the files of the core share.  core.h has the rules for it.
 *
 * The client owns a "struct attendre_core", which owns all that is in its
 * tables.  Any thread may use it, under the client's lock. */

#include "heap.h"
#include "histogram.h"
#include "ofproto/attendre/store/budget.h"
#include "ofproto/attendre/store/buffers.h"
#include "ofproto/attendre/store/covers.h"
#include "ofproto/attendre/store/queue.h"
#include "ofproto/attendre/store/records.h"
#include "ofproto/attendre/store/sets.h"
#include "ofproto/attendre/store/states.h"
#include "ofproto/attendre/store/way.h"
#include "pace.h"
#include "settings.h"

struct attendre_core;

/* Member, name in "attendre/show". */
#define ATTENDRE_COUNTERS                                               \
    COUNTER(holds_opened,           "holds-opened")                     \
    COUNTER(holds_timed_out,        "holds-timed-out")                  \
    COUNTER(packet_ins,             "packet-ins")                       \
    COUNTER(packets_taken,          "packets-taken")                    \
    COUNTER(packets_released,       "packets-released")                 \
    COUNTER(packets_handed_back,    "packets-handed-back")              \
    COUNTER(packets_dropped_park, "packets-dropped-buffer")             \
    COUNTER(packets_dropped_overflow, "packets-dropped-overflow")       \
    COUNTER(packets_dropped_pipeline, "packets-dropped-pipeline")       \
    COUNTER(packets_dropped_port,   "packets-dropped-port")             \
    COUNTER(packets_dropped_datapath, "packets-dropped-datapath")       \
    COUNTER(max_flows_reached,      "max-flows-reached")                \
    COUNTER(max_packets_reached,    "max-packets-reached")              \
    COUNTER(max_bytes_reached,      "max-bytes-reached")                \
    COUNTER(max_masks_reached,      "max-masks-reached")                \
    COUNTER(sets_completed,         "sets-completed")                   \
    COUNTER(sets_abandoned,         "sets-abandoned")                   \
    COUNTER(messages_surplus,       "messages-surplus")                 \
    COUNTER(messages_wrong_size,    "messages-wrong-size")              \
    COUNTER(commands_sent,          "commands-sent")                    \
    COUNTER(commands_sent_alone,    "commands-sent-alone")              \
    COUNTER(commands_received,      "commands-received")                \
    COUNTER(commands_ignored,       "commands-ignored")                 \
    COUNTER(commands_malformed,     "commands-malformed")               \
    COUNTER(commands_forged,        "commands-forged")

struct attendre_counters {
#define COUNTER(MEMBER, NAME) uint64_t MEMBER;
    ATTENDRE_COUNTERS
#undef COUNTER
};

/* The result of a lookup in the flow tables. */
struct attendre_hit {
    const void *entry;              /* Null for no match. */
    uint8_t table_id;
    int priority;                   /* -1 for no match. */
    uint64_t version;
    bool miss;                      /* No match, or a table-miss entry. */
};

/* Looks a flow up, from some place on, in the tables of the core's bridge. */
typedef void attendre_lookup_func(const struct attendre_core *, struct flow *,
                                  struct attendre_place,
                                  struct attendre_hit *);

/* Clients may read any member, set 'now' and 'controllers_are_aware', and
 * count in 'counters'.  The counts of packets and bytes are exact only after
 * attendre_close_intakes(). */
struct attendre_core {
    attendre_lookup_func *lookup;
    struct attendre_settings settings;
    struct attendre_counters counters;
    struct attendre_histogram hold_times;   /* Of the holds that have ended. */
    long long int now;
    bool controllers_are_aware;     /* Each has sent an Attendre action. */

    struct ovs_list holds;          /* All of them, oldest first. */
    struct ovs_list gone;           /* Those that are yet to be freed. */
    struct heap timers;             /* Those that wait or relay. */
    struct hmap park_holds;         /* By the ID of their "buffer" action. */
    struct attendre_queue questions;    /* Those whose packet-in is due. */
    struct attendre_queue drains[2];    /* With a batch due, by 'paced'. */
    size_t n_packets;               /* Taken, and not yet sent on. */
    size_t n_relays;
    struct hmap intakes;            /* The open ones, by their hold. */
    struct ovs_list intakes_by_age;

    struct attendre_budget n_holds; /* Does not count those that relay. */
    struct attendre_budget n_bytes;
    struct attendre_buffers buffers;
    struct attendre_covers covers;
    struct attendre_records records;
    struct attendre_pace pace;
    struct attendre_sets sets;
    struct attendre_states states;
    struct attendre_ways ways;
};

#endif /* core/state.h */
