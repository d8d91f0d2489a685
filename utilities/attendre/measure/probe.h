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

#ifndef ATTENDRE_PROBE_H
#define ATTENDRE_PROBE_H 1

/* Sends probe packets from one interface of this machine, and sees on which of
 * two others they come back.
 *
 * The caller owns the prober.  This is for one thread, and exits on errors. */

#include <stdbool.h>

#include "openvswitch/types.h"

/* Each flow is UDP between its own two addresses in this network.  RFC 2544
 * sets it aside for benchmarks. */
#define PROBE_NETWORK 0xc6120000        /* 198.18.0.0. */
#define PROBE_MAX_FLOWS (1 << 17)

ovs_be32 probe_source(uint32_t flow);
ovs_be32 probe_destination(uint32_t flow);

/* A probe carries this at its end. */
struct probe {
    uint64_t label;             /* Tells it from any other traffic. */
    uint64_t serial;
    long long int usec;         /* When it was sent. */
    uint32_t flow;
    int sink;                   /* Where it came back. */
};

struct prober *prober_create(const char *source, const char *const sinks[2]);
void prober_destroy(struct prober *);

/* Returns the sink that one probe of 'flow' reached in 'timeout' ms, or -1. */
int prober_probe(struct prober *, uint32_t flow, int timeout);

/* Sends a probe, and pauses for so long that calls in a row send at most 5,000
 * a second.  prober_receive() returns false once it has given all that have
 * come back. */
void prober_stream(struct prober *, uint32_t flow);
bool prober_receive(struct prober *, struct probe *);
struct probe prober_latest(const struct prober *);

#endif /* measure/probe.h */
