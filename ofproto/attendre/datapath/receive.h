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

#ifndef ATTENDRE_RECEIVE_H
#define ATTENDRE_RECEIVE_H 1

/* Receives each packet that the datapath brings to a gate, and holds it or
 * sends it on.  This is where to begin, to follow a packet.
 *
 * The caller keeps its packet, since a hold takes a copy.  Any thread may call
 * these, also while it is sending on an earlier packet. */

#include "gate.h"

struct attendre_arrival;
struct dp_packet;
struct nlattr;

void attendre_gate_upcall(struct attendre *, const struct nlattr *userdata,
                          const struct dp_packet *, const struct flow *,
                          unsigned int mru);
void attendre_receive_command(struct attendre *, const struct dp_packet *,
                              const struct frozen_state *);
void attendre_describe_arrival(struct attendre *a,
                               const struct attendre_gate *, struct flow *,
                               struct attendre_arrival *)
    OVS_REQUIRES(a->mutex);

#endif /* datapath/receive.h */
