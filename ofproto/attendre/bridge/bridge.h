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

#ifndef ATTENDRE_BRIDGE_H
#define ATTENDRE_BRIDGE_H 1

/* Attendre on one bridge, and the list of all the bridges.
 *
 * A "struct ofproto" owns its "struct attendre_bridge", and points to the part
 * that every thread shares.  The rest, and the list, are the main thread's,
 * except where a member is marked as guarded. */

#include "barrier.h"
#include "conjunctions.h"
#include "ofproto/attendre/datapath/shared.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/shash.h"

struct attendre_bridge {
    struct attendre up;

    /* A "learn" action can change the tables from any thread. */
    struct ovs_list changes OVS_GUARDED;    /* Yet to be published. */
    atomic_bool unpublished;                /* There are 'changes'. */
    struct attendre_conjunctions conjunctions OVS_GUARDED;

    /* The next version of the tables needs a sweep.  See stale.h. */
    bool is_unsure OVS_GUARDED_BY(ofproto_mutex);

    /* The set of the flow-mod that is changing the tables, or 0. */
    uint64_t set_version OVS_GUARDED_BY(ofproto_mutex);
    uint32_t set_size OVS_GUARDED_BY(ofproto_mutex);

    struct ofconn *requester;       /* Of the current request, if any. */
    struct ofpbuf succeeded;        /* Its messages that have succeeded. */
    size_t n_sent;                  /* How many of those have had their turn to
                                     * send a packet. */
    struct ofpbuf claimed;          /* Its messages that have a buffer. */
    struct ovs_list deferred;       /* See deferred.h. */

    long long int stalled_since;    /* When the controllers stopped reading, or
                                     * LLONG_MAX if one does. */
    uint64_t last_question;         /* Higher if later, and 0 for never. */
    bool has_run;                   /* Ahead of its turn.  See turns.h. */
    bool reconfigured;              /* A setting or a port has changed. */
    bool ask_first;                 /* Questions and drains take turns to get
                                     * the larger half of the room. */
    struct attendre_counters logged;
    struct attendre_barriers barriers;
};

/* Has the "struct attendre" of each bridge, by its name. */
extern struct shash attendre_bridges;

static inline struct attendre_bridge *
attendre_bridge(const struct attendre *a)
{
    return CONTAINER_OF(a, struct attendre_bridge, up);
}

struct attendre *attendre_bridge_with_buffer(uint32_t id);

#endif /* bridge/bridge.h */
