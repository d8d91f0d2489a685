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

#ifndef ATTENDRE_DPIF_TAP_H
#define ATTENDRE_DPIF_TAP_H 1

/* Gives a program copies of what ports of the userspace datapath receive and
 * send, as Linux does for its own interfaces.
 *
 * The datapath puts the copies in a buffer, and counts those that do not fit.
 * Each tap has a thread that writes the buffer to the reader, so the datapath
 * never waits for that.  The thread frees the tap when the reader goes. */

#include "ovs-atomic.h"

struct dp_packet_batch;
struct netdev;

extern atomic_count attendre_n_taps;

/* Registers the commands.  This is for the main thread. */
void attendre_tap_init(void);

void attendre_tap_packets__(const struct netdev *,
                            const struct dp_packet_batch *, bool is_sent);

/* Any thread may call this. */
static inline void
attendre_tap_packets(const struct netdev *netdev,
                     const struct dp_packet_batch *batch, bool is_sent)
{
    if (OVS_UNLIKELY(atomic_count_get(&attendre_n_taps))) {
        attendre_tap_packets__(netdev, batch, is_sent);
    }
}

#endif /* dpif/tap.h */
