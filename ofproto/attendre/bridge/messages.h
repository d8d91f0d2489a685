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

#ifndef ATTENDRE_MESSAGES_H
#define ATTENDRE_MESSAGES_H 1

/* Attendre's part in flow-mods and packet-outs.  This finds the buffer that a
 * message names, and takes the message through Algorithm 2 or 3.
 *
 * A request is one OpenFlow message, or the commit of a bundle of them.  Its
 * messages count toward their sets only when all of it has succeeded and its
 * packets have gone.  Until then the bridge keeps copies of them.
 *
 * Only the main thread may call these, except for a flow-mod from "learn". */

#include "ofproto/attendre/datapath/shared.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-msgs.h"

struct ofconn;
struct ofp_header;
struct ofproto_packet_out;
struct ofputil_flow_mod;
struct ofputil_group_mod;
struct ofputil_packet_out;

/* Part of every flow-mod and packet-out in progress. */
struct attendre_message {
    uint64_t version;           /* Of its set, or 0. */
    uint32_t size;
    bool has_actions;           /* It has one of Attendre's actions. */
    bool is_flow_mod;
    uint8_t table_id;           /* The table of a flow-mod. */
    bool sends;                 /* It is a packet-out, and has actions. */
    size_t position;            /* In its request, once it has succeeded. */

    /* A message refers to a buffer by naming its ID, or by carrying the bytes
     * of its packet.  'buffer_id' is 0 if it does neither. */
    bool names_buffer;
    uint32_t buffer_id;
    enum ofperr buffer_error;   /* Why a flow-mod goes without its buffer. */

    /* The bridge that has the buffer, from the start of the message to the end
     * of its request.  If that is another, a flow-mod's entry takes the packet
     * from 'in_port', unless that is OFPP_NONE. */
    struct attendre *owner;
    ofp_port_t in_port;
};

void attendre_request_begin(struct attendre *, struct ofconn *, enum ofptype);
enum ofperr attendre_flow_mod_init(struct attendre *,
                                   struct attendre_message *,
                                   const struct ofputil_flow_mod *,
                                   bool may_name_buffer);
enum ofperr attendre_flow_mod_start(struct attendre *,
                                    struct attendre_message *)
    OVS_REQUIRES(ofproto_mutex);
void attendre_flow_mod_started(struct attendre *) OVS_REQUIRES(ofproto_mutex);
enum ofperr attendre_packet_out_init(struct attendre *,
                                     struct ofproto_packet_out *,
                                     const struct ofputil_packet_out *);
enum ofperr attendre_packet_out_start(struct attendre *,
                                      struct ofproto_packet_out *)
    OVS_REQUIRES(ofproto_mutex);
void attendre_message_succeeded(struct attendre *, struct attendre_message *)
    OVS_REQUIRES(ofproto_mutex);
void attendre_flow_mod_succeeded(struct attendre *, struct attendre_message *,
                                 struct ofconn *, const struct ofp_header *)
    OVS_REQUIRES(ofproto_mutex);
void attendre_packet_out_due(struct attendre *,
                             const struct attendre_message *)
    OVS_EXCLUDED(ofproto_mutex);
void attendre_request_done(struct attendre *) OVS_EXCLUDED(ofproto_mutex);
enum ofperr attendre_check_group_mod(struct attendre *,
                                     struct ofputil_group_mod *);

#endif /* bridge/messages.h */
