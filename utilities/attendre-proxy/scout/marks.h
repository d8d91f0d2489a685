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

#ifndef ATTENDRE_MARKS_H
#define ATTENDRE_MARKS_H 1

/* How the proxy knows its own frames and entries.
 *
 * A probe of a switch bears that switch's ID in its Ethernet source address,
 * or else in its IPv4 source address.  Each neighbor has entries that catch
 * those, and the switch itself has none.  Every switch catches the ID 0.
 * Behind its headers, a probe has a tag that says what it is for.
 *
 * This is for one thread. */

#include "flow.h"

struct dp_packet;
struct match;

#define MARK_COOKIE CONSTANT_HTONLL(UINT64_C(0xa77e70726f626573))
#define MARK_PRIORITY UINT16_MAX
#define MARK_ID_OF_ALL 0

/* No probe is longer, so a packet-in of this length has all of it. */
#define MARK_MAX_FRAME 128

enum mark { MARK_ETHERNET, MARK_IP, N_MARKS };

enum tag_kind {
    TAG_TEST,                   /* Of the entries that catch probes. */
    TAG_PROBE,
    TAG_PACER,                  /* Shows that probes are not queuing up. */
    TAG_CHASER,                 /* Follows probes into the switch, or out. */
};

struct tag {
    uint16_t owner;             /* The ID of the switch that is probed. */
    uint16_t kind;              /* An "enum tag_kind". */
    uint32_t serial;
    uint32_t round;
};

struct eth_addr mark_address(uint16_t id);
void mark_get_match(enum mark, uint16_t id, struct match *);
bool mark_put(enum mark, uint16_t id, struct flow *);
bool mark_is_on(enum mark, uint16_t id, const struct flow *);
void mark_plain_flow(enum mark, uint16_t id, struct flow *);

/* The caller must uninit the packet. */
void mark_compose(const struct flow *, const struct tag *, struct dp_packet *);
bool mark_might_be_in(const void *data, size_t size);
bool mark_is_on_frame(const void *data, size_t size);
bool mark_find_tag(const void *data, size_t size, struct tag *);

/* The marker entry of sequential probing writes its version in the Ethernet
 * destination. */
struct eth_addr mark_version_address(uint32_t version);
bool mark_shows_version(const struct flow *, uint32_t version);

#endif /* scout/marks.h */
