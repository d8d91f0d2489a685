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

#include "packet-out.h"

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"

static struct ofpbuf *
encode(enum ofputil_protocol protocol, const void *frame, size_t size,
       ofp_port_t in_port, const struct ofpbuf *ofpacts)
{
    struct ofputil_packet_out po = {
        .packet = frame,
        .packet_len = size,
        .buffer_id = UINT32_MAX,
        .ofpacts = ofpacts->data,
        .ofpacts_len = ofpacts->size,
    };

    match_set_in_port(&po.flow_metadata, in_port);
    return ofputil_encode_packet_out(&po, protocol);
}

struct ofpbuf *
attendre_encode_output(enum ofputil_protocol protocol, const void *frame,
                       size_t size, ofp_port_t in_port,
                       const ofp_port_t out[], size_t n)
{
    struct ofpbuf ofpacts, *msg;

    ofpbuf_init(&ofpacts, 64);
    for (size_t i = 0; i < n; i++) {
        ofpact_put_OUTPUT(&ofpacts)->port = out[i];
    }
    msg = encode(protocol, frame, size, in_port, &ofpacts);
    ofpbuf_uninit(&ofpacts);
    return msg;
}

struct ofpbuf *
attendre_encode_trial(enum ofputil_protocol protocol,
                      const struct ofpbuf *ofpacts)
{
    static const uint8_t blank[ETH_TOTAL_MIN];

    return encode(protocol, blank, sizeof blank, OFPP_CONTROLLER, ofpacts);
}
