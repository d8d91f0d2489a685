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

#ifndef ATTENDRE_BARRIER_H
#define ATTENDRE_BARRIER_H 1

/* Holds back barrier replies until the datapath obeys the messages before
 * them.  The bridge owns the state, and each connection its reply.
 * All of this is for the main thread, which never waits for it.
 *
 * A "sync" checks the suspects, as cache.h describes, a slice at a time.
 * Mostly there are so few that the reply need not wait at all.
 *
 * If upstream has begun a sweep since the last sync, any flow may be stale.
 * Then an RCU grace period comes first, which ends every translation that may
 * have seen the old state, with the installation of its datapath flow.  Each
 * flow that the sweep has yet to correct then becomes a suspect. */

#include <stdbool.h>
#include <stdint.h>

#include "ofproto/attendre/cache/cache.h"

struct ofproto_dpif;

/* Starts out zeroed. */
struct attendre_barriers {
    bool enabled;
    bool sync_wanted;
    enum {
        ATTENDRE_SYNC_NONE,
        ATTENDRE_SYNC_GRACE,
        ATTENDRE_SYNC_CHECK,
    } phase;
    uint64_t n_syncs;           /* How many have begun. */
    uint64_t reval_seq;         /* The udpif's, as the last one began. */
    uint64_t grace_period;      /* The one that it waits for. */
    struct attendre_check check;
};

uint64_t attendre_barrier_received(struct attendre_barriers *,
                                   const struct ofproto_dpif *);
void attendre_barriers_run(struct attendre_barriers *, struct ofproto_dpif *);
void attendre_barriers_wait(const struct attendre_barriers *);

#endif /* bridge/barrier.h */
