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

#ifndef ATTENDRE_SIDE_H
#define ATTENDRE_SIDE_H 1

/* One of the two switches that are compared.  This sends it the messages of a
 * run, and makes an outcome of what comes back.  Nothing here blocks.  It is
 * for one thread. */

#include "openvswitch/types.h"
#include "outcome.h"
#include "simap.h"

struct ofpbuf;

/* An entry for this Ethertype, with the run's number as its source address, is
 * the last that a run removes.  Packet-ins and flow-removed messages may come
 * after a barrier's reply, but those of the run come before that entry's. */
#define FENCE_FORMAT "dl_src=02:00:00:%02x:%02x:%02x,dl_type=0x88b5"
#define FENCE_ARGS(RUN) (RUN) >> 16 & 0xff, (RUN) >> 8 & 0xff, (RUN) & 0xff

/* Why a message is sent. */
enum purpose {
    FOR_STEP,
    FOR_BARRIER,
    FOR_COUNTING,               /* Port counters, to see where a probe went. */
    FOR_ENTRIES,
    FOR_GROUPS,
    FOR_CLEANUP,
};

struct side {
    const char *name;
    struct attendre_client *client;     /* Null if it is not connected. */
    const unsigned long *ignored_ports; /* Those that the other one lacks. */

    struct outcome outcome;
    bool has_seen_fence;        /* In this run. */
    bool shows_fence;           /* Whether that is worth waiting for. */
    long long int heard_at;     /* Of the latest answer. */

    /* Private. */
    uint32_t run;
    struct sent *sent;          /* In this run. */
    size_t n_sent, allocated;
    struct simap tx_packets;
};

void side_init(struct side *, const char *name, const unsigned long *ignored);
void side_uninit(struct side *);

void side_begin_run(struct side *);
void side_send(struct side *, const struct ofpbuf *, enum purpose,
               size_t step);
void side_send_barrier(struct side *, size_t step);
void side_receive(struct side *);
bool side_has_answered(const struct side *);
void side_end_run(struct side *);

#endif /* compare/side.h */
