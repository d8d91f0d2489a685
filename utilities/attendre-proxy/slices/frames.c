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

#include "frames.h"

#include "confine.h"
#include "flow.h"
#include "hash.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/wire/frame.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "space.h"
#include "utilities/attendre-proxy/scout/marks.h"

/* It comes after any padding, so that it is still last when it arrives. */
struct trailer {
    ovs_be32 magic;
    ovs_be32 signature;
    ovs_be16 slice_id;
    ovs_be16 frame_size;
};
BUILD_ASSERT_DECL(sizeof(struct trailer) == 12);

#define TRAILER_MAGIC CONSTANT_HTONL(0x4154534c)

/* Adds or deletes the entry that catches LLDP. */
void
frames_catch_lldp(struct uplink *uplink, uint16_t command)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct ofpact_output output;
    struct ofputil_flow_mod fm;

    match_set_dl_type(&match, SPACE_LLDP);
    attendre_flow_mod_for(&fm, command, 0, UINT16_MAX, &match);
    if (command == OFPFC_ADD) {
        ofpact_init_OUTPUT(&output);
        output.port = OFPP_CONTROLLER;
        output.max_len = UINT16_MAX;
        fm.ofpacts = &output.ofpact;
        fm.ofpacts_len = sizeof output;
        fm.new_cookie = placer_own_cookie();
    }
    uplink_ask(uplink, ofputil_encode_flow_mod(&fm, uplink->protocol));
    minimatch_destroy(&fm.match);
}

/* A slice has two controllers during a handover. */
uint32_t
frames_sign(const char *controller)
{
    return hash_string(controller, 0);
}

/* Packet-outs. */

/* Returns the Ethertype under all the tags, which actions could strip. */
static ovs_be16
get_inner_type(const uint8_t *frame, size_t size)
{
    ovs_be16 type = 0;

    for (size_t i = 2 * ETH_ADDR_LEN; i + sizeof type <= size;
         i += VLAN_HEADER_LEN) {
        memcpy(&type, frame + i, sizeof type);
        if (!eth_type_vlan(type)) {
            break;
        }
    }
    return type;
}

static bool
is_inside(const struct region *region, const struct match *packet)
{
    ofp_port_t port = packet->flow.in_port.ofp_port;
    struct match anywhere = *packet;

    if (port == OFPP_CONTROLLER || port == OFPP_NONE) {
        space_set_port(&anywhere, OFPP_ANY);
    }
    return region_overlaps(region, &anywhere);
}

static bool
only_outputs(const struct ofputil_packet_out *po)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, po->ofpacts, po->ofpacts_len) {
        if (a->type != OFPACT_OUTPUT
            || ofpact_get_OUTPUT(a)->port == OFPP_TABLE) {
            return false;
        }
    }
    return true;
}

static bool
sends_nothing(const struct ofputil_packet_out *po)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, po->ofpacts, po->ofpacts_len) {
        if (a->type != OFPACT_ATTENDRE) {
            return false;
        }
    }
    return true;
}

/* LLDP may go where it could if the slice had all the packets of its ports. */
static enum ofperr
confine_lldp(const struct region *region, const struct match *packet,
             const struct ofputil_packet_out *po, struct ofpbuf *ofpacts)
{
    struct slice slice = *region->slice;
    struct region ports = { &slice, region->dpid, region->bank };
    enum ofperr error;

    slice.lines = xmemdup(slice.lines, slice.n_lines * sizeof *slice.lines);
    for (size_t i = 0; i < slice.n_lines; i++) {
        const struct match *old = &region->slice->lines[i].match;

        match_init_catchall(&slice.lines[i].match);
        if (old->wc.masks.in_port.ofp_port) {
            space_set_port(&slice.lines[i].match, old->flow.in_port.ofp_port);
        }
    }
    error = confine_packet(&ports, packet, po->ofpacts, po->ofpacts_len,
                           ofpacts);
    free(slice.lines);
    return error;
}

void
frames_lend(struct loans *loans, uint32_t hash)
{
    loans->hashes[hash % ARRAY_SIZE(loans->hashes)] = hash;
}

bool
frames_is_lent(const struct loans *loans, uint32_t hash)
{
    return loans->hashes[hash % ARRAY_SIZE(loans->hashes)] == hash;
}

static bool
take_back(struct loans *loans, const struct ofpbuf *frame)
{
    uint32_t hash = hash_bytes(frame->data, frame->size, 0);

    if (!frames_is_lent(loans, hash)) {
        return false;
    }
    loans->hashes[hash % ARRAY_SIZE(loans->hashes)] = 0;
    return true;
}

/* An Attendre switch takes a packet-out to answer the hold whose packet has
 * the same bytes, from whichever port.  Where that could be another slice's,
 * the frame gets a source that no host has, and an action restores its own. */
static void
disguise(struct ofpbuf *frame, struct ofpbuf *ofpacts)
{
    static const struct eth_addr nobody = ETH_ADDR_C(03, a7, 7f, 00, 00, 00);
    struct eth_header *eth = frame->data;

    ofpact_put_SET_ETH_SRC(ofpacts)->mac = eth->eth_src;
    eth->eth_src = nobody;
}

/* Puts the frame to send in 'frame', and appends to 'ofpacts'. */
static enum ofperr
confine_packet_out(const struct region *region, uint32_t signature,
                   struct loans *loans, struct ofputil_packet_out *po,
                   struct ofpbuf *frame, struct ofpbuf *ofpacts)
{
    ovs_be16 type = get_inner_type(po->packet, po->packet_len);
    struct match packet, headers;

    if (po->buffer_id != UINT32_MAX) {
        return OFPERR_OFPBRC_BUFFER_UNKNOWN;
    } else if (po->packet_len < ETH_HEADER_LEN) {
        return OFPERR_OFPBRC_BAD_PACKET;
    } else if (type == htons(ETH_TYPE_ATTENDRE)
               || mark_is_on_frame(po->packet, po->packet_len)) {
        return OFPERR_OFPBRC_EPERM;
    }

    space_of_packet(po->packet, po->packet_len,
                    po->flow_metadata.flow.in_port.ofp_port, &packet);
    ofpbuf_put(frame, po->packet, po->packet_len);
    if (type == SPACE_LLDP) {
        struct trailer trailer = {
            TRAILER_MAGIC, htonl(signature), htons(region->slice->id),
            htons(po->packet_len),
        };

        ofpbuf_padto(frame, ETH_TOTAL_MIN);
        ofpbuf_put(frame, &trailer, sizeof trailer);
        if (!packet.flow.vlans[0].tci && only_outputs(po)) {
            return confine_lldp(region, &packet, po, ofpacts);
        }
    }

    /* A controller asks with any frame whether a switch has Attendre. */
    if (!is_inside(region, &packet) && !sends_nothing(po)) {
        return OFPERR_OFPBRC_EPERM;
    }

    headers = packet;
    space_set_port(&headers, OFPP_ANY);
    if (!take_back(loans, frame)
        && !slice_is_alone_with(region->slice, &headers)) {
        disguise(frame, ofpacts);
    }
    return confine_packet(region, &packet, po->ofpacts, po->ofpacts_len,
                          ofpacts);
}

/* Sends the packet-out that is the original of 'request'. */
enum ofperr
frames_send(struct uplink *uplink, const struct region *region,
            struct request *request, uint32_t signature, struct loans *loans)
{
    struct ofpbuf written, ofpacts, frame;
    struct ofputil_packet_out po;
    enum ofperr error;

    ofpbuf_init(&written, 0);
    ofpbuf_init(&ofpacts, 0);
    ofpbuf_init(&frame, 0);
    error = ofputil_decode_packet_out(&po, request->original->data, NULL,
                                      &written);
    if (!error) {
        error = request_join_set(request, region->slice, po.ofpacts,
                                 po.ofpacts_len);
    }
    if (!error) {
        request_put_set(request, &ofpacts);
        error = confine_packet_out(region, signature, loans, &po, &frame,
                                   &ofpacts);
    }
    if (!error) {
        struct ofpbuf *msg;

        po.packet = frame.data;
        po.packet_len = frame.size;
        po.ofpacts = ofpacts.data;
        po.ofpacts_len = ofpacts.size;
        msg = ofputil_encode_packet_out(&po, uplink->protocol);
        if (msg->size > UINT16_MAX) {
            ofpbuf_delete(msg);
            error = OFPERR_OFPBRC_BAD_LEN;
        } else {
            uplink_send(uplink, request, msg);
            uplink_fill_set(uplink, request);
        }
    }
    ofpbuf_uninit(&written);
    ofpbuf_uninit(&ofpacts);
    ofpbuf_uninit(&frame);
    return error;
}

/* Packet-ins. */

/* The fields of a packet-in.  OpenFlow 1.0 has only the first two there. */
enum { PIN_BUFFER_ID = 8, PIN_TOTAL_LEN = 12, PIN_REASON = 14,
       PIN_COOKIE = 16 };

static void
patch(struct ofpbuf *msg, size_t offset, const void *value, size_t size)
{
    memcpy(ofpbuf_at_assert(msg, offset, size), value, size);
}

/* Removes the trailer, if the frame has one. */
static bool
take_trailer(const struct ofputil_packet_in *pin, struct ofpbuf *msg,
             struct trailer *trailer)
{
    const uint8_t *frame = pin->packet;
    size_t size = pin->packet_len;

    if (size < ETH_TOTAL_MIN + sizeof *trailer
        || get_inner_type(frame, size) != SPACE_LLDP) {
        return false;
    }

    memcpy(trailer, frame + size - sizeof *trailer, sizeof *trailer);
    if (trailer->magic != TRAILER_MAGIC
        || ntohs(trailer->frame_size) > size - sizeof *trailer) {
        return false;
    }
    msg->size -= size - ntohs(trailer->frame_size);
    patch(msg, PIN_TOTAL_LEN, &trailer->frame_size, sizeof(ovs_be16));
    return true;
}

static struct slice *
find_by_headers(const struct slices *slices, uint64_t dpid,
                const struct ofputil_packet_in *pin)
{
    struct match packet;

    space_of_packet(pin->packet, pin->packet_len,
                    pin->flow_metadata.flow.in_port.ofp_port, &packet);
    for (size_t i = 0; i < slices->n; i++) {
        struct region region = { .slice = &slices->items[i], .dpid = dpid };

        if (region_contains(&region, &packet)) {
            return region.slice;
        }
    }
    return NULL;
}

/* Makes 'msg' what its controller would get from a switch of its own.  Returns
 * false if it is no controller's. */
bool
frames_receive(const struct placer *placer, const struct slices *slices,
               uint64_t dpid, struct ofpbuf *msg, struct arrival *arrival)
{
    const struct entry *entry;
    struct ofputil_packet_in pin;
    struct trailer trailer;
    enum ofpraw raw;

    if (ofpraw_decode(&raw, msg->data)
        || (raw != OFPRAW_OFPT10_PACKET_IN && raw != OFPRAW_OFPT13_PACKET_IN)
        || ofputil_decode_packet_in(msg->data, true, NULL, NULL, &pin, NULL,
                                    NULL, NULL)) {
        return false;
    }

    *arrival = (struct arrival) {
        .reason = pin.reason,
        .hash = hash_bytes(pin.packet, pin.packet_len, 0),
    };
    entry = placer_find(placer, pin.cookie);
    if (take_trailer(&pin, msg, &trailer)) {
        struct region region = {
            .slice = slices_find_id(slices, ntohs(trailer.slice_id)),
            .dpid = dpid,
        };

        if (!region.slice || !region_has_port(
                &region, pin.flow_metadata.flow.in_port.ofp_port)) {
            return false;
        }
        arrival->slice = region.slice;
        arrival->is_signed = true;
        arrival->signature = ntohl(trailer.signature);
    } else {
        arrival->slice = (entry ? entry->book->region.slice
                                : find_by_headers(slices, dpid, &pin));
    }

    patch(msg, PIN_BUFFER_ID, &(ovs_be32) { OVS_BE32_MAX }, sizeof(ovs_be32));
    if (raw == OFPRAW_OFPT13_PACKET_IN) {
        bool is_own = entry && entry->book->region.slice == arrival->slice;
        ovs_be64 cookie = is_own ? entry->fm.new_cookie : OVS_BE64_MAX;

        /* A piece of a table-miss entry is not one to the switch. */
        if (is_own && pin.reason == OFPR_ACTION && !entry->fm.priority
            && minimask_is_catchall(entry->fm.match.mask)) {
            arrival->reason = OFPR_NO_MATCH;
            patch(msg, PIN_REASON, &(uint8_t) { OFPR_NO_MATCH }, 1);
        }
        patch(msg, PIN_COOKIE, &cookie, sizeof cookie);
    }
    return arrival->slice != NULL;
}
