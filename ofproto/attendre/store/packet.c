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

#include <config.h>

#include "packet.h"

#include "budget.h"
#include "dp-packet.h"
#include "flow.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "packets.h"
#include "util.h"
#include "way.h"

/* 'state' must belong to a recirculation ID. */
static const struct frozen_state *
state_ref(const struct frozen_state *state)
{
    /* The translation that made the ID may have let go of it already. */
    return (recirc_id_node_try_ref_rcu(recirc_id_node_from_state(state))
            ? state
            : &recirc_id_node_find(recirc_alloc_id_ctx(state))->state);
}

BUILD_ASSERT_DECL(sizeof(struct pkt_metadata) < 1 << 10);

/* Most packets have no metadata but their ports. */
#define PORTS_OFFSET offsetof(struct pkt_metadata, in_port)
#define PORTS_SIZE (OFFSETOFEND(struct pkt_metadata, orig_in_port) \
                    - PORTS_OFFSET)

static size_t
metadata_size(const struct pkt_metadata *md)
{
    return (md->dp_hash || md->skb_priority || md->pkt_mark || md->ct_state
            || flow_tnl_dst_is_set(&md->tunnel)
            ? (offsetof(struct pkt_metadata, tunnel)
               + flow_tnl_size(&md->tunnel))
            : PORTS_SIZE);
}

static size_t
metadata_offset(const struct attendre_packet *p)
{
    return p->md_size == PORTS_SIZE ? PORTS_OFFSET : 0;
}

static size_t
block_size(size_t size, size_t md_size)
{
    return offsetof(struct attendre_packet, data) + size + md_size;
}

/* Gives 'p' the bytes that a controller would be sent for 'packet', since it
 * is by those that a packet-out is recognized. */
static void
store_bytes(struct attendre_packet *p, const struct dp_packet *packet)
{
    struct dp_packet *complete = NULL;

    if (compat_has_pending_checksum(packet)) {
        complete = dp_packet_clone(packet);
        compat_complete_checksums(complete);
    }
    memcpy(p->data, dp_packet_data(complete ? complete : packet), p->size);

    /* Each segment will still need checksums of its own. */
    compat_get_offloads(complete && !compat_is_tso(packet) ? complete : packet,
                        &p->offloads);
    dp_packet_delete(complete);
}

/* Returns a copy of 'packet', which stopped in 'state'. */
struct attendre_packet *
attendre_packet_create(const struct dp_packet *packet,
                       const struct frozen_state *state, unsigned int mru)
{
    size_t size = dp_packet_size(packet);
    size_t md_size = metadata_size(&packet->md);
    struct attendre_packet *p = xmalloc(block_size(size, md_size));

    p->record = NULL;
    p->way = NULL;
    p->state = state_ref(state);
    p->in_port = state->metadata.in_port;
    p->mru = mru;
    p->arrived = 0;

    p->has_hash = dp_packet_rss_valid(packet);
    p->rss_hash = p->has_hash ? dp_packet_get_rss_hash(packet) : 0;
    p->packet_type = packet->packet_type;
    p->size = size;
    p->md_size = md_size;
    store_bytes(p, packet);
    memcpy(p->data + size, (const char *) &packet->md + metadata_offset(p),
           md_size);
    return p;
}

struct attendre_packet *
attendre_packet_clone(const struct attendre_packet *old)
{
    struct attendre_packet *p
        = xmemdup(old, block_size(old->size, old->md_size));

    p->state = state_ref(old->state);
    attendre_way_ref(p->way);
    return p;
}

void
attendre_packet_destroy(struct attendre_packet *p)
{
    if (p) {
        recirc_id_node_unref(recirc_id_node_from_state(p->state));
        attendre_way_unref(p->way);
        free(p);
    }
}

/* Returns the memory that 'p' takes, apart from its state and way. */
size_t
attendre_packet_cost(const struct attendre_packet *p)
{
    return attendre_block_cost(block_size(p->size, p->md_size));
}

/* Returns 'p' as a new packet for the datapath, not yet parsed. */
struct dp_packet *
attendre_packet_restore(const struct attendre_packet *p)
{
    /* The headroom aligns the L3 header. */
    struct dp_packet *packet
        = dp_packet_clone_data_with_headroom(p->data, p->size, 2);

    memset(&packet->md, 0, sizeof packet->md);
    memcpy((char *) &packet->md + metadata_offset(p), p->data + p->size,
           p->md_size);

    /* The connection may be gone by now.  Its state is in the metadata. */
    pkt_metadata_init_conn(&packet->md);

    if (p->has_hash) {
        dp_packet_set_rss_hash(packet, p->rss_hash);
    }
    compat_set_offloads(packet, &p->offloads);
    packet->packet_type = p->packet_type;
    return packet;
}

/* Returns the offset in 'packet' of what follows all its VLAN tags, and stores
 * the type of that in '*type'. */
static size_t
skip_tags(const struct dp_packet *packet, ovs_be16 *type)
{
    size_t offset = 2 * ETH_ADDR_LEN;
    const void *p;

    *type = 0;
    while ((p = dp_packet_at(packet, offset, sizeof *type))) {
        memcpy(type, p, sizeof *type);
        if (!eth_type_vlan(*type)) {
            break;
        }
        offset += VLAN_HEADER_LEN;
    }
    return offset + sizeof *type;
}

/* Likewise for what follows the MPLS labels at 'offset'. */
static size_t
skip_labels(const struct dp_packet *packet, size_t offset)
{
    const struct mpls_hdr *label;

    while ((label = dp_packet_at(packet, offset, sizeof *label))) {
        offset += sizeof *label;
        if (get_16aligned_be32(&label->mpls_lse) & htonl(MPLS_BOS_MASK)) {
            break;
        }
    }
    return offset;
}

/* Parses 'packet' into '*flow'.  It had 'dl_type' before any tags or labels
 * were pushed on it, if that is nonzero.
 *
 * The parser does not look under labels, or under too many tags.  But the
 * datapath keeps track of a packet's headers as it pushes those, and later
 * actions count on that, so this finds them again. */
void
attendre_packet_parse(struct dp_packet *packet, ovs_be16 dl_type,
                      struct flow *flow)
{
    size_t labels, payload;
    struct dp_packet inner;
    struct flow unused;
    ovs_be16 type;

    packet->md.recirc_id = 0;
    flow_extract(packet, flow);
    if (!dl_type || dl_type == flow->dl_type || !dp_packet_is_eth(packet)) {
        return;
    }

    labels = skip_tags(packet, &type);
    payload = eth_type_mpls(type) ? skip_labels(packet, labels) : labels;
    if (payload > dp_packet_size(packet)
        || (payload == labels && type != dl_type)) {
        return;
    }
    packet->l2_5_ofs = payload == labels ? UINT16_MAX : labels;
    packet->l3_ofs = payload;

    dp_packet_use_const(&inner, (char *) dp_packet_data(packet) + payload,
                        dp_packet_size(packet) - payload);
    inner.packet_type = PACKET_TYPE_BE(OFPHTN_ETHERTYPE, ntohs(dl_type));
    flow_extract(&inner, &unused);
    if (inner.l4_ofs != UINT16_MAX) {
        packet->l4_ofs = payload + inner.l4_ofs;
        dp_packet_set_l2_pad_size(packet, dp_packet_l2_pad_size(&inner));
    }
}
