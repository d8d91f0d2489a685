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

#include <stdint.h>

/* Flow N is UDP to this address plus N.  RFC 2544 sets them aside for
 * benchmarks. */
#define PROBE_NETWORK 0xc6120000        /* 198.18.0.0. */
#define PROBE_MAX_FLOWS (1 << 17)

struct prober *prober_create(const char *source, const char *const sinks[2]);
void prober_destroy(struct prober *);

/* Returns the sink that one probe of 'flow' reached in 'timeout' ms, or -1. */
int prober_probe(struct prober *, uint32_t flow, int timeout);

#endif /* attendre/probe.h */
