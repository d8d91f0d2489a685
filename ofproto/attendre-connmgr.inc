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

/* Who gets packet-ins, their buffer IDs, and replies that wait for the
 * datapath.  This is part of connmgr.c. */

#include "openvswitch/ofp-prop.h"

/* A secondary controller cannot answer, and behind a rate limit there is no
 * telling whether a packet-in arrives. */
static bool
ofconn_can_answer(const struct ofconn *ofconn)
{
    return (!ofconn->controller_id && !ofconn->schedulers[0]
            && ofconn->role != OFPCR12_ROLE_SECONDARY);
}

struct attendre_listeners
connmgr_get_listeners(const struct connmgr *mgr)
{
    struct attendre_listeners listeners = { .reasons = 0 };
    const struct ofconn *ofconn;

    LIST_FOR_EACH (ofconn, connmgr_node, &mgr->conns) {
        uint32_t reasons = 0;

        if (!ofconn_can_answer(ofconn)) {
            continue;
        }
        for (unsigned int reason = 0; reason < OFPR_N_REASONS; reason++) {
            if (ofconn_receives_async_msg(ofconn, OAM_PACKET_IN, reason)) {
                reasons |= 1u << reason;
            }
        }

        if (reasons) {
            size_t size = ofconn->packet_in_queue_size;
            size_t n = rconn_packet_counter_n_packets(
                ofconn->packet_in_counter);

            listeners.reasons |= reasons;
            listeners.room = MAX(listeners.room, size - MIN(size, n));
        }
    }
    return listeners;
}

/* Puts any buffer ID of 'am' into 'msg', its encoding for 'ofconn'. */
static void
attendre_number_packet_in(const struct ofconn *ofconn,
                          const struct ofproto_async_msg *am,
                          struct ofpbuf *msg)
{
    if (!am->pin.buffer_id || am->pin.buffer_id == UINT32_MAX
        || (am->pin.up.base.reason == OFPR_IMPLICIT_MISS
            && ofconn->miss_send_len == OFPCML12_NO_BUFFER)) {
        return;
    }

    if (ofconn->packet_in_format == OFPUTIL_PACKET_IN_NXT2) {
        ofpprop_put_u32(msg, NXPINT_BUFFER_ID, am->pin.buffer_id);
        ofpmsg_update_length(msg);
    } else {
        /* Every other format begins with it. */
        ovs_be32 *buffer_id = CONST_CAST(void *, ofpmsg_body(msg->data));

        *buffer_id = htonl(am->pin.buffer_id);
    }
}

/* Completes 'msg', the encoding of 'am' for 'ofconn'.  Sends it and returns
 * true if it was paced: a flood of others may have taken its room since. */
static bool
attendre_send_packet_in(struct ofconn *ofconn,
                        const struct ofproto_async_msg *am, struct ofpbuf *msg)
{
    attendre_number_packet_in(ofconn, am, msg);
    if (!am->pin.buffer_id || !ofconn_can_answer(ofconn)
        || (rconn_packet_counter_n_packets(ofconn->packet_in_counter) / 2
            >= ofconn->packet_in_queue_size)) {
        return false;
    }
    rconn_send(ofconn->rconn, msg, ofconn->packet_in_counter);
    return true;
}

/* Sends 'reply' once the datapath obeys all earlier messages.  Until then
 * 'ofconn' is not read, which keeps its replies in order. */
void
ofconn_send_synced_reply(struct ofconn *ofconn, struct ofpbuf *reply)
{
    ofconn->attendre_sync
        = attendre_barrier_received(ofconn->connmgr->ofproto->attendre);
    if (ofconn->attendre_sync) {
        ofconn->attendre_reply = reply;
    } else {
        ofconn_send_reply(ofconn, reply);
    }
}

/* Sends the replies that wait for no later sync than number 'sync'. */
void
connmgr_answer_barriers(struct connmgr *mgr, uint64_t sync)
{
    struct ofconn *ofconn;

    LIST_FOR_EACH (ofconn, connmgr_node, &mgr->conns) {
        if (ofconn->attendre_reply && ofconn->attendre_sync <= sync) {
            ofconn_send_reply(ofconn, ofconn->attendre_reply);
            ofconn->attendre_reply = NULL;
        }
    }
}
