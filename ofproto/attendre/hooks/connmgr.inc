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

/* Puts buffer IDs into packet-ins, follows questions through rate limits, and
 * holds replies back for the datapath.  This is part of connmgr.c. */

#include "hooks.h"
#include "lib/attendre/wire/truth.h"
#include "ofproto/attendre/extensions/connections.inc"
#include "openvswitch/ofp-prop.h"

/* Puts 'id' into 'msg', a packet-in for 'ofconn'. */
static void
attendre_number_packet_in(const struct ofconn *ofconn, uint32_t id,
                          struct ofpbuf *msg)
{
    if (ofconn->packet_in_format == OFPUTIL_PACKET_IN_NXT2) {
        ofpprop_put_u32(msg, NXPINT_BUFFER_ID, id);
        ofpmsg_update_length(msg);
    } else {
        /* Every other format begins with it. */
        ovs_be32 *buffer_id = CONST_CAST(void *, ofpmsg_body(msg->data));

        *buffer_id = htonl(id);
    }
}

/* A packet-in has no use for its transaction ID.  So while a question waits
 * behind a rate limit, that has the ID of its buffer. */
static ovs_be32 *
attendre_question_mark(struct ofpbuf *msg)
{
    return &((struct ofp_header *) msg->data)->xid;
}

/* Completes 'msg', the encoding of 'am' for 'ofconn'.  Sends it and returns
 * true if it was paced: a flood of others may have taken its room since. */
static bool
attendre_send_packet_in(struct ofconn *ofconn,
                        const struct ofproto_async_msg *am, struct ofpbuf *msg)
{
    struct attendre *a = ofconn->connmgr->ofproto->attendre;
    bool is_implicit = am->pin.up.base.reason == OFPR_IMPLICIT_MISS;
    bool is_limited = ofconn->schedulers[0] != NULL;
    struct attendre_packet_in pin = {
        .buffer_id = am->pin.buffer_id == UINT32_MAX ? 0 : am->pin.buffer_id,
        .data = am->pin.up.base.packet,
        .size = am->pin.up.base.packet_len,
        .max_len = is_implicit ? ofconn->miss_send_len : am->pin.max_len,
        .is_default = is_implicit && !ofconn->attendre.chose_miss_send_len,
    };

    if (attendre_give_id(a, &ofconn->attendre, &pin)) {
        attendre_number_packet_in(ofconn, pin.buffer_id, msg);
    }
    if (!am->pin.buffer_id || !ofconn_can_answer(ofconn)) {
        return false;
    }

    if (pin.buffer_id) {
        attendre_question_moved(a, pin.buffer_id,
                                is_limited ? ATTENDRE_QUEUED : ATTENDRE_HEARD);
    }
    if (is_limited) {
        *attendre_question_mark(msg) = htonl(pin.buffer_id);
        return false;
    } else if (rconn_packet_counter_n_packets(ofconn->packet_in_counter) / 2
               >= ofconn->packet_in_queue_size) {
        return false;
    }
    rconn_send(ofconn->rconn, msg, ofconn->packet_in_counter);
    return true;
}

/* The packet-in 'msg' has passed any rate limit of 'ofconn'. */
static void
attendre_packet_in_passed(const struct ofconn *ofconn, struct ofpbuf *msg)
{
    ovs_be32 *mark = attendre_question_mark(msg);

    if (*mark) {
        attendre_question_moved(ofconn->connmgr->ofproto->attendre,
                                ntohl(*mark), ATTENDRE_HEARD);
        *mark = htonl(0);
    }
}

/* Deletes the packet-in 'msg', which a rate limit has no room for. */
void
connmgr_drop_packet_in(struct ofpbuf *msg)
{
    uint32_t id = ntohl(*attendre_question_mark(msg));
    struct attendre *a = id ? attendre_bridge_with_buffer(id) : NULL;

    if (a) {
        attendre_question_moved(a, id, ATTENDRE_UNDER_WAY);
    }
    ofpbuf_delete(msg);
}

/* Sends 'reply' once the datapath obeys all earlier messages.  Until then
 * 'ofconn' is not read, which keeps its replies in order. */
void
ofconn_send_synced_reply(struct ofconn *ofconn, struct ofpbuf *reply)
{
    const struct attendre *a = ofconn->connmgr->ofproto->attendre;

    ofconn->attendre_sync = attendre_barrier_received(
        &attendre_bridge(a)->barriers, a->ofproto);
    if (ofconn->attendre_sync) {
        ofconn->attendre_reply = reply;
    } else {
        ofconn_send_reply(ofconn, reply);
    }
}

/* Says so, if the controller asks whether barriers tell the truth. */
void
ofconn_send_echo_reply(struct ofconn *ofconn, struct ofpbuf *reply)
{
    const struct attendre *a = ofconn->connmgr->ofproto->attendre;

    if (attendre_echo_says(reply, ATTENDRE_TRUTH_QUESTION)
        && attendre_bridge(a)->barriers.enabled) {
        reply->size = sizeof(struct ofp_header);
        ofpbuf_put(reply, ATTENDRE_TRUTH_ANSWER,
                   strlen(ATTENDRE_TRUTH_ANSWER));
    }
    ofconn_send_reply(ofconn, reply);
}

/* Of the replies about a bundle, only that to its commit has to wait. */
void
ofconn_send_bundle_reply(struct ofconn *ofconn, struct ofpbuf *reply,
                         uint16_t type)
{
    if (type == OFPBCT_COMMIT_REPLY) {
        ofconn_send_synced_reply(ofconn, reply);
    } else {
        ofconn_send_reply(ofconn, reply);
    }
}
