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

#ifndef ATTENDRE_PACKET_OUT_H
#define ATTENDRE_PACKET_OUT_H 1

/* Packet-outs of frames that the sender has in hand.
 *
 * The caller owns the messages.  This keeps no state. */

#include "openflow/openflow.h"
#include "openvswitch/ofp-protocol.h"

struct ofpbuf;

/* Sends 'frame' out of the 'n' ports in 'out'. */
struct ofpbuf *attendre_encode_output(enum ofputil_protocol,
                                      const void *frame, size_t size,
                                      ofp_port_t in_port,
                                      const ofp_port_t out[], size_t n);

/* Runs 'ofpacts', which must output nothing, on a blank frame. */
struct ofpbuf *attendre_encode_trial(enum ofputil_protocol,
                                     const struct ofpbuf *ofpacts);

#endif /* wire/packet-out.h */
