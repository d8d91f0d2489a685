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

#ifndef ATTENDRE_ORIGIN_H
#define ATTENDRE_ORIGIN_H 1

/* Finds the edge ports by which a packet can have come in.  Each answer is a
 * walk from there that shows the packet where it was seen: coming in by a
 * link, or leaving by an edge port.
 *
 * The caller owns the origins.  The functions block.  This is for one thread,
 * and exits on errors. */

#include "walk.h"

struct origins {
    struct walk **walks;
    size_t n, allocated;
    struct svec unknowns;
    bool is_incomplete;
};

void origins_find(struct origins *, const struct network *, struct tables *,
                  const struct walk_settings *, const struct network_switch *,
                  ofp_port_t, const struct dp_packet *seen);
void origins_destroy(struct origins *);

#endif /* trace/origin.h */
