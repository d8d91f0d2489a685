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

#ifndef ATTENDRE_PACKET_H
#define ATTENDRE_PACKET_H 1

/* A stored packet, with the state of the pipeline that it stopped in.
 *
 * It takes one allocation, outside any DPDK mempool, and only as much metadata
 * as the packet has.
 *
 * A packet has one owner at a time: an intake, a hold, a buffer, or the
 * thread that is sending it.  Only that may use it. */

#include <stddef.h>
#include <stdint.h>

#include "lib/attendre/upstream/compat.h"
#include "openvswitch/list.h"
#include "openvswitch/types.h"

struct attendre_record;
struct attendre_way;
struct flow;
struct frozen_state;

struct attendre_packet {
    /* The owner sets these.  'record' belongs to the hold that has the packet,
     * or whose batch it is in. */
    struct ovs_list list_node;
    struct attendre_record *record;

    const struct frozen_state *state;   /* Holds a reference. */
    struct attendre_way *way;           /* Likewise.  May be null. */
    struct compat_offloads offloads;
    uint32_t rss_hash;
    ovs_be32 packet_type;
    uint32_t has_hash : 1;
    uint32_t size : 21;
    uint32_t md_size : 10;
    ofp_port_t in_port;
    uint16_t mru;               /* For the kernel, if it reassembled this. */
    uint16_t arrived;           /* The low bits of when it was first held. */
    uint8_t data[];             /* 'size' bytes, then 'md_size' of metadata. */
};

struct attendre_packet *attendre_packet_create(const struct dp_packet *,
                                               const struct frozen_state *,
                                               unsigned int mru);
struct attendre_packet *attendre_packet_clone(const struct attendre_packet *);
void attendre_packet_destroy(struct attendre_packet *);

size_t attendre_packet_cost(const struct attendre_packet *);
struct dp_packet *attendre_packet_restore(const struct attendre_packet *);
void attendre_packet_parse(struct dp_packet *, ovs_be16 dl_type,
                           struct flow *);

/* Returns the first of 'packets', or NULL if that is empty. */
static inline struct attendre_packet *
attendre_packets_front(const struct ovs_list *packets)
{
    return (ovs_list_is_empty(packets)
            ? NULL
            : CONTAINER_OF(packets->next, struct attendre_packet, list_node));
}

#endif /* store/packet.h */
