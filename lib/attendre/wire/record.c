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

#include "record.h"

#include "csum.h"
#include "openflow/openflow.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "unaligned.h"
#include "util.h"

/* The addresses are made up, since a channel need not be TCP. */
#define CONTROLLER_IP 0xc0000201
#define SWITCH_NET 0x0a000000
#define CHANNEL_MASK 0x00ffffff
#define SWITCH_PORT 49152

struct segment {
    struct ip_header ip;
    struct tcp_header tcp;
};

char *
attendre_journal_name(const char *name, int age)
{
    return age ? xasprintf("%s.%d", name, age) : xstrdup(name);
}

void
attendre_record_put_start(struct ofpbuf *b)
{
    attendre_pcapng_put_start(b, ATTENDRE_JOURNAL_APPLICATION,
                              ATTENDRE_LINK_RAW_IP);
}

static void
fill_segment(struct segment *s, const struct attendre_record *record,
             const uint32_t n_bytes[2])
{
    uint32_t ips[] = {
        CONTROLLER_IP, SWITCH_NET | (record->channel & CHANNEL_MASK),
    };
    static const uint16_t ports[] = { OFP_PORT, SWITCH_PORT };
    size_t length = sizeof *s + record->size;
    bool from = record->is_from_switch;

    /* Wireshark takes a length of 0 to mean all that was captured. */
    s->ip.ip_ihl_ver = IP_IHL_VER(5, IP_VERSION);
    s->ip.ip_tot_len = htons(length <= UINT16_MAX ? length : 0);
    s->ip.ip_ttl = 64;
    s->ip.ip_proto = record->size ? IPPROTO_TCP : IPPROTO_NONE;
    put_16aligned_be32(&s->ip.ip_src, htonl(ips[from]));
    put_16aligned_be32(&s->ip.ip_dst, htonl(ips[!from]));
    s->ip.ip_csum = csum(&s->ip, sizeof s->ip);

    s->tcp.tcp_src = htons(ports[from]);
    s->tcp.tcp_dst = htons(ports[!from]);
    put_16aligned_be32(&s->tcp.tcp_seq, htonl(n_bytes[from] + 1));
    put_16aligned_be32(&s->tcp.tcp_ack, htonl(n_bytes[!from] + 1));
    s->tcp.tcp_ctl = TCP_CTL(TCP_ACK | TCP_PSH, 5);
    s->tcp.tcp_winsz = OVS_BE16_MAX;
}

void
attendre_record_put(struct ofpbuf *b, const struct attendre_record *record,
                    uint32_t n_bytes[2])
{
    uint64_t stub[512 / 8];
    struct ofpbuf packet = OFPBUF_STUB_INITIALIZER(stub);

    fill_segment(ofpbuf_put_zeros(&packet, sizeof(struct segment)), record,
                 n_bytes);
    if (record->size) {
        ofpbuf_put(&packet, record->msg, record->size);
    }
    n_bytes[record->is_from_switch] += record->size;
    attendre_pcapng_put(b, &(struct attendre_capture) {
        .usec = record->usec, .data = packet.data, .size = packet.size,
        .comment = record->note,
    });
    ofpbuf_uninit(&packet);
}

bool
attendre_record_decode(const struct attendre_capture *capture,
                       struct attendre_record *record)
{
    const struct segment *s = capture->data;
    uint32_t source, destination;
    struct ofp_header oh;

    if (!nullable_string_is_equal(capture->application,
                                  ATTENDRE_JOURNAL_APPLICATION)
        || capture->size < sizeof *s) {
        return false;
    }

    source = ntohl(get_16aligned_be32(&s->ip.ip_src));
    destination = ntohl(get_16aligned_be32(&s->ip.ip_dst));
    *record = (struct attendre_record) {
        .usec = capture->usec,
        .channel = ((source == CONTROLLER_IP ? destination : source)
                    & CHANNEL_MASK),
        .is_from_switch = source != CONTROLLER_IP,
        .msg = s + 1,
        .size = capture->size - sizeof *s,
        .note = capture->comment,
    };
    if (record->size < sizeof oh) {
        return !record->size;
    }
    memcpy(&oh, record->msg, sizeof oh);
    return ntohs(oh.length) == record->size;
}
