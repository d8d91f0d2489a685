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

#ifndef ATTENDRE_UDPIF_H
#define ATTENDRE_UDPIF_H 1

/* What Attendre needs of a datapath's flows and upcalls, which are private to
 * ofproto-dpif-upcall.c.  It evicts or corrects stale datapath flows without
 * waiting for the revalidators.
 *
 * The udpif owns the ukeys, and RCU protects them.  Any thread may call these,
 * also within an upcall. */

#include "ofproto/attendre/cache/cache.h"
#include "ovs-atomic.h"
#include "ovs-thread.h"

struct dp_packet;
struct nlattr;
struct udpif;
struct xlate_cache;

extern struct ovs_mutex ofproto_mutex;

/* Part of each udpif. */
struct attendre_udpif {
    struct attendre_suspects suspects;
    atomic_uint64_t dump_seq;       /* Of the last dump that has begun. */
    atomic_llong dump_duration;     /* Of the last one that has ended. */
    long long int next_limit_step OVS_GUARDED_BY(ofproto_mutex);
};

/* Part of each ukey.  The ukey's mutex guards the flags. */
struct attendre_ukey {
    struct attendre_footprint footprint;
    bool is_tracked;            /* It has passed a bridge that is. */
    bool learns;

    /* Upstream makes a flow's 'xcache' when it dumps the first packets, but by
     * then a change may have hidden the entries that they passed.  This one is
     * from the upcall, and takes that place at the first dump or check. */
    struct xlate_cache *first_xcache;

    uint64_t generation;        /* Of its last translation while pending. */
    bool installing;            /* The datapath may not have the flow yet. */
    bool condemned;             /* It is to be evicted once it does. */
    atomic_int n_modifications; /* That the datapath may not have yet. */
};

void udpif_upcall_now(struct udpif *, struct dp_packet *,
                      const struct nlattr *cookie, unsigned int mru);

uint64_t udpif_reval_seq(const struct udpif *);
void udpif_spare_sweep(struct udpif *) OVS_REQUIRES(ofproto_mutex);
void udpif_suspect_older(struct udpif *, uint64_t reval_seq,
                         enum attendre_urgency);

size_t udpif_count_suspects(struct udpif *);
void udpif_wake_for_suspects(struct udpif *);
bool udpif_check_suspects(struct udpif *, const struct attendre_check *,
                          size_t max) OVS_EXCLUDED(ofproto_mutex);
void udpif_check_urgent_suspects(struct udpif *) OVS_EXCLUDED(ofproto_mutex);

#endif /* extensions/udpif.h */
