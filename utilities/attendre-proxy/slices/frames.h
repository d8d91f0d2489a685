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

#ifndef ATTENDRE_FRAMES_H
#define ATTENDRE_FRAMES_H 1

/* Packet-outs and packet-ins.
 *
 * Every controller needs LLDP to find the links, whatever its slice.  So the
 * proxy catches all LLDP, and adds a trailer to a controller's own, by which
 * it gives the frame back to that controller alone.
 *
 * This keeps no state. */

#include "placer.h"

void frames_catch_lldp(struct uplink *, uint16_t command);
uint32_t frames_sign(const char *controller);

/* The hashes of the latest frames that a controller has yet to return. */
struct loans {
    uint32_t hashes[4096];
};

void frames_lend(struct loans *, uint32_t hash);
bool frames_is_lent(const struct loans *, uint32_t hash);
enum ofperr frames_send(struct uplink *, const struct region *,
                        struct request *, uint32_t signature, struct loans *);

/* Whose a packet-in is. */
struct arrival {
    struct slice *slice;
    bool is_signed;             /* It is the LLDP of one controller. */
    uint32_t signature;
    enum ofp_packet_in_reason reason;
    uint32_t hash;              /* Of the frame. */
};

bool frames_receive(const struct placer *, const struct slices *,
                    uint64_t dpid, struct ofpbuf *packet_in, struct arrival *);

#endif /* slices/frames.h */
