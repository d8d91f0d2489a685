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

#ifndef ATTENDRE_BRIDGE_TRACE_H
#define ATTENDRE_BRIDGE_TRACE_H 1

/* Follows a packet through one bridge, to the end of all its recirculations.
 * Unlike ofproto/trace, it gives the bytes that leave, and has no side effect.
 *
 * The caller keeps the packet, and owns the result.  This is for the main
 * thread. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct dp_packet;
struct ofproto_dpif;

struct attendre_trace_request {
    struct ofproto_dpif *ofproto;
    ofp_port_t in_port;
    const struct dp_packet *packet;
    uint32_t ct_state;          /* What conntrack is taken to answer. */
    bool with_hidden;
};

struct json *attendre_trace(const struct attendre_trace_request *);

#endif /* bridge/trace.h */
