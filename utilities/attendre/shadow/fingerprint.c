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

#include "fingerprint.h"

#include "dp-packet.h"
#include "flow.h"
#include "hash.h"
#include "lib/attendre/wire/frame.h"

/* A large TCP segment may be cut up on its way.  The first piece has at least
 * this much of its payload, and stands for all of it. */
#define TCP_PAYLOAD_BYTES 64

/* With only 32 bits, busy traffic would have false matches every second. */
static uint64_t
mix(uint64_t hash, const void *bytes, size_t size)
{
    ovs_u128 result;

    hash_bytes128(bytes, size, hash, &result);
    return result.u64.lo ^ (hash << 1 | hash >> 63);
}

static uint64_t
hash_transport(const struct flow *flow, const uint8_t *l4, size_t size,
               uint64_t hash)
{
    size_t skip = 0;

    if (flow->nw_frag & FLOW_NW_FRAG_LATER) {
        /* It is all payload. */
    } else if (flow->nw_proto == IPPROTO_TCP && size >= TCP_HEADER_LEN) {
        const struct tcp_header *tcp = ALIGNED_CAST(const struct tcp_header *,
                                                    l4);

        hash = mix(hash, &tcp->tcp_seq, sizeof tcp->tcp_seq);
        hash = mix(hash, &tcp->tcp_ack, sizeof tcp->tcp_ack);
        skip = TCP_HEADER_LEN;
        size = MIN(size, TCP_OFFSET(tcp->tcp_ctl) * 4 + TCP_PAYLOAD_BYTES);
    } else if (flow->nw_proto == IPPROTO_UDP) {
        skip = UDP_HEADER_LEN;
    } else if (flow->nw_proto == IPPROTO_SCTP) {
        skip = SCTP_HEADER_LEN;
    } else if (is_icmpv4(flow, NULL) || is_icmpv6(flow, NULL)) {
        /* An echo's reply differs from its request only in its type. */
        hash = mix(hash, &flow->tp_src, sizeof flow->tp_src);
        skip = sizeof(struct icmp6_header);
    }
    skip = MIN(skip, size);
    return mix(hash, l4 + skip, size - skip);
}

static struct fingerprint
take_from_ip(const struct dp_packet *packet, const struct flow *flow)
{
    uint64_t hash = flow->nw_proto;
    struct fingerprint print;

    if (flow->dl_type == htons(ETH_TYPE_IP)) {
        const struct ip_header *ip = dp_packet_l3(packet);

        hash = mix(hash, &ip->ip_id, sizeof ip->ip_id);
    }
    print.content = hash_transport(flow, dp_packet_l4(packet),
                                   dp_packet_l4_size(packet), hash);

    ovs_be32 addresses[11] = {
        flow->nw_src, flow->nw_dst,
        htonl((uint32_t) ntohs(flow->tp_src) << 16 | ntohs(flow->tp_dst)),
    };
    memcpy(&addresses[3], &flow->ipv6_src, sizeof flow->ipv6_src);
    memcpy(&addresses[7], &flow->ipv6_dst, sizeof flow->ipv6_dst);
    print.addressed = mix(print.content, addresses, sizeof addresses);
    return print;
}

static struct fingerprint
take_from_other(const struct dp_packet *packet, const struct flow *flow)
{
    const uint8_t *start = dp_packet_l3(packet);
    const uint8_t *end = dp_packet_tail(packet);
    struct eth_addr addresses[] = { flow->dl_src, flow->dl_dst };
    struct fingerprint print;

    if (flow->dl_type == htons(ETH_TYPE_ARP)) {
        ovs_be32 question[] = {
            flow->nw_src, flow->nw_dst, htonl(flow->nw_proto),
        };

        print.content = mix(0, question, sizeof question);
    } else {
        /* A link may pad a short frame with zeros. */
        start = start ? start : end;
        while (end > start && !*(end - 1)) {
            end--;
        }
        print.content = mix(0, start, end - start);
    }
    print.addressed = mix(print.content, addresses, sizeof addresses);
    return print;
}

static struct fingerprint
take_from_frame(struct dp_packet *packet, struct flow *headers)
{
    flow_extract(packet, headers);
    if (is_ip_any(headers) && dp_packet_l4(packet)) {
        return take_from_ip(packet, headers);
    }

    /* Upstream does not look behind labels, which switches push and pop. */
    if (eth_type_mpls(headers->dl_type) && dp_packet_l3(packet)) {
        const uint8_t *l3 = dp_packet_l3(packet);
        size_t size = (const uint8_t *) dp_packet_tail(packet) - l3;
        struct dp_packet inner;
        struct flow flow;

        dp_packet_use_const(&inner, l3, size);
        inner.packet_type = htonl(size && IP_VER(*l3) == IP_VERSION ? PT_IPV4
                                                                    : PT_IPV6);
        flow_extract(&inner, &flow);
        if (dp_packet_l4(&inner)) {
            return take_from_ip(&inner, &flow);
        }
    }
    return take_from_other(packet, headers);
}

struct fingerprint
fingerprint_take(struct dp_packet *packet, bool is_on_link,
                 struct flow *headers)
{
    struct fingerprint print = take_from_frame(packet, headers);
    struct attendre_command command;
    const void *inner;
    size_t size;

    if (is_on_link && headers->dl_type == htons(ETH_TYPE_ATTENDRE)
        && !attendre_frame_parse(packet, NULL, NULL, &command, &inner, &size)
        && size) {
        struct dp_packet *copy = dp_packet_clone_data_with_headroom(inner,
                                                                    size, 2);

        print = take_from_frame(copy, headers);
        dp_packet_delete(copy);
    }
    return print;
}
