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

#include "state.h"

#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "unaligned.h"

static void
add(struct ovs_list *msgs, struct ofpbuf *msg)
{
    ovs_list_push_back(msgs, &msg->list_node);
}

struct ofpbuf *
attendre_request_entries(enum ofputil_protocol protocol)
{
    struct ofputil_flow_stats_request request = {
        .match = MATCH_CATCHALL_INITIALIZER,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .table_id = OFPTT_ALL,
    };

    return ofputil_encode_flow_stats_request(&request, protocol);
}

void
attendre_request_state(enum ofputil_protocol protocol, struct ovs_list *msgs)
{
    enum ofp_version version = ofputil_protocol_to_ofp_version(protocol);

    add(msgs, ofpraw_alloc(OFPRAW_OFPT_GET_CONFIG_REQUEST, version, 0));
    if (version >= OFP13_VERSION) {
        add(msgs, ofputil_encode_meter_request(version, OFPUTIL_METER_CONFIG,
                                               OFPM13_ALL));
    }
    if (!(protocol & OFPUTIL_P_OF10_STD_ANY)) {
        add(msgs, ofpraw_alloc(OFPRAW_NXT_TLV_TABLE_REQUEST, version, 0));
        add(msgs, ofputil_encode_group_desc_request(version, OFPG_ALL));
    }
    add(msgs, attendre_request_entries(protocol));
}

int
attendre_pull_entry(struct ofpbuf *reply, struct ofputil_flow_stats *entry,
                    struct ofpbuf *ofpacts)
{
    struct ofpbuf one;
    size_t length;
    int error;

    if (!reply->header || reply->header == reply->data) {
        ofpraw_pull_assert(reply);
    }
    if (!reply->size) {
        return EOF;
    }

    /* In every version, an entry begins with its length. */
    length = (reply->size < sizeof(ovs_be16)
              ? 0 : ntohs(get_unaligned_be16(reply->data)));
    if (!length || length > reply->size || length % 8) {
        ofpbuf_pull(reply, reply->size);
        return OFPERR_OFPBRC_BAD_LEN;
    }

    ofpbuf_use_const(&one, ofpbuf_pull(reply, length), length);
    one.header = reply->header;
    ofpbuf_clear(ofpacts);
    error = ofputil_decode_flow_stats_reply(entry, &one, false, ofpacts);
    return error == EOF ? OFPERR_OFPBRC_BAD_LEN : error;
}

int
attendre_pull_group(struct ofpbuf *reply, enum ofp_version version,
                    struct ofputil_group_mod *gm)
{
    struct ofputil_group_desc group;
    int error = ofputil_decode_group_desc_reply(&group, reply, version);

    if (!error) {
        *gm = (struct ofputil_group_mod) {
            .command = OFPGC11_ADD,
            .type = group.type,
            .group_id = group.group_id,
            .command_bucket_id = OFPG15_BUCKET_ALL,
            .props = group.props,
        };
        ovs_list_init(&gm->buckets);
        ovs_list_push_back_all(&gm->buckets, &group.buckets);
    }
    return error;
}
