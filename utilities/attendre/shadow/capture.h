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

#ifndef ATTENDRE_CAPTURE_H
#define ATTENDRE_CAPTURE_H 1

/* Takes copies of what enters and leaves the real ports.
 *
 * It takes them at the ports, because every means that a bridge offers would
 * disturb it.  An entry changes its tables.  A mirror needs a port, which its
 * controller sees and its floods reach.  Sampling shares a queue with its
 * table misses.
 *
 * The copies come from Linux, or else from a tap of each ovs-vswitchd.  They
 * are merged by their times, so a packet is seen to enter before it is seen to
 * leave.
 *
 * Whoever creates a capture owns it, and keeps its network for as long.  This
 * is for one thread, and exits on errors. */

#include "source.h"

struct dp_packet;

/* The packet lasts until this returns. */
typedef void capture_func(enum capture_event, struct place, struct dp_packet *,
                          void *aux);

struct capture *capture_create(const struct network *);
void capture_destroy(struct capture *);

/* Returns NULL if the switch has a tap, or else why it has none. */
const char *capture_open_tap(struct capture *, const struct network_switch *);

void capture_set_ports(struct capture *, const struct capture_port[],
                       size_t n);

/* Hands over what has been captured, and stores how many frames have been
 * found to be missed.  Returns false if the packets so far may have lost
 * frames. */
bool capture_run(struct capture *, capture_func *, void *aux,
                 uint64_t *n_missed);
void capture_wait(const struct capture *);

#endif /* shadow/capture.h */
