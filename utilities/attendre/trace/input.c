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

#include "input.h"

#include <errno.h>
#include <sys/stat.h>

#include "byte-order.h"
#include "dp-packet.h"
#include "headers.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/wire/pcapng.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "pcap-file.h"
#include "utilities/attendre/tool/tool.h"

#define DEFAULT_TTL 64
#define PCAP_LINK_TYPE_OFFSET 20

/* Takes 'packet'. */
static void
add(struct packets *p, struct dp_packet *packet)
{
    if (dp_packet_size(packet) < ETH_HEADER_LEN
        || dp_packet_size(packet) > UINT16_MAX) {
        tool_check(xasprintf("packet %"PRIuSIZE" has %"PRIu32" bytes, and an "
                             "Ethernet frame has %d to %d", p->n + 1,
                             dp_packet_size(packet), ETH_HEADER_LEN,
                             UINT16_MAX));
    }
    if (p->n >= p->allocated) {
        p->packets = x2nrealloc(p->packets, &p->allocated,
                                sizeof(struct dp_packet *));
    }
    p->packets[p->n++] = packet;
}

/* Files. */

static void
check_link_type(uint32_t link_type)
{
    if (link_type != ATTENDRE_LINK_ETHERNET) {
        tool_check(xasprintf("the capture has link type %"PRIu32", and not "
                             "Ethernet", link_type));
    }
}

/* A switch does not parse a packet that is shorter than it says. */
static bool
take_capture(const struct attendre_capture *capture, void *packets)
{
    check_link_type(capture->link_type);
    if (capture->is_cut) {
        tool_check(xstrdup("the capture has only the start of a packet"));
    }
    add(packets, dp_packet_clone_data(capture->data, capture->size));
    return true;
}

/* Upstream's reader takes any link for Ethernet. */
static void
check_pcap_link_type(const char *name)
{
    FILE *file = fopen(name, "rb");
    uint32_t type;

    if (file && !fseek(file, PCAP_LINK_TYPE_OFFSET, SEEK_SET)
        && fread(&type, sizeof type, 1, file) == 1) {
        check_link_type(MIN(type, uint32_byteswap(type)));
    }
    if (file) {
        fclose(file);
    }
}

static void
read_pcap(struct packets *p, const char *name)
{
    struct pcap_file *file = ovs_pcap_open(name, "rb");
    struct dp_packet *packet;
    int error;

    if (!file) {
        tool_check(xasprintf("%s: cannot read it as pcap or pcapng", name));
    }
    check_pcap_link_type(name);
    while (!(error = ovs_pcap_read(file, &packet, NULL))) {
        add(p, packet);
    }
    ovs_pcap_close(file);
    if (error != EOF) {
        tool_check(xasprintf("%s: it is damaged after %"PRIuSIZE" packets",
                             name, p->n));
    }
}

/* Text. */

static void
read_hex(struct packets *p, const char *text)
{
    struct dp_packet *packet = dp_packet_new(0);

    if (*dp_packet_put_hex(packet, text, NULL)) {
        tool_check(xstrdup("the packet has an odd number of hexadecimal "
                           "digits"));
    }
    add(p, packet);
}

/* Gives the fields that a packet cannot do without their usual values. */
static void
fill_in(const struct match *match, struct flow *flow)
{
    *flow = match->flow;
    flow_fix_vlan_tpid(flow);
    if (is_ip_any(flow) && !match->wc.masks.nw_ttl) {
        flow->nw_ttl = DEFAULT_TTL;
    }
    if (flow->dl_type == htons(ETH_TYPE_ARP) && !match->wc.masks.nw_proto) {
        flow->nw_proto = ARP_OP_REQUEST;
    }
    if (eth_type_mpls(flow->dl_type)) {
        ovs_be32 mask = match->wc.masks.mpls_lse[0];

        flow->mpls_lse[0] |= htonl(MPLS_BOS_MASK) & ~mask;
        flow->mpls_lse[0] |= htonl(DEFAULT_TTL) & ~mask;
    }
    if (flow->vlans[0].tci) {
        flow->vlans[0].tpid = htons(ETH_TYPE_VLAN);
        flow->vlans[0].tci |= htons(VLAN_CFI);
    }
    if (!match->wc.masks.dl_type) {
        flow->dl_type = htons(FLOW_DL_TYPE_NONE);
    }
}

/* Returns NULL, or an error that the caller must free. */
static char *
check_fields(const struct match *match, const struct flow *made)
{
    for (int id = 0; id < MFF_N_IDS; id++) {
        const struct mf_field *field = mf_from_id(id);
        union mf_value want, mask, value;

        if (mf_is_all_wild(field, &match->wc)
            || !mf_are_prereqs_ok(field, &match->flow, NULL)
            || id == MFF_PACKET_TYPE) {
            continue;
        } else if (!headers_field(field)) {
            return xasprintf("%s is no part of a packet", field->name);
        }

        mf_get(field, match, &want, &mask);
        mf_get_value(field, made, &value);
        if ((field->string == MFS_IPV4 || field->string == MFS_IPV6
             || field->string == MFS_ETHERNET)
            && !is_all_ones(&mask, field->n_bytes)) {
            return xasprintf("%s has a mask, and a packet has one value",
                             field->name);
        }
        for (size_t i = 0; i < field->n_bytes; i++) {
            if ((want.b[i] ^ value.b[i]) & mask.b[i]) {
                return xasprintf("no packet can be made with that %s; give it "
                                 "in hexadecimal", field->name);
            }
        }
    }
    return NULL;
}

static void
read_fields(struct packets *p, const char *text)
{
    struct ofputil_flow_mod fm;
    char *error = attendre_parse_flow_mod(text, OFPFC_DELETE, &fm);

    if (!error) {
        struct match match;
        struct flow flow;

        minimatch_expand(&fm.match, &match);
        attendre_flow_mod_uninit(&fm);
        fill_in(&match, &flow);
        add(p, headers_compose(&flow));
        headers_extract(p->packets[0], &flow);
        error = check_fields(&match, &flow);
    }
    if (error) {
        tool_check(xasprintf("%s: %s", text,
                             (strchr(text, '=') || !strpbrk(text, "./")
                              ? error : "there is no such file")));
    }
}

void
packets_read(struct packets *p, const char *text)
{
    const char *hex = !strncmp(text, "0x", 2) ? text + 2 : text;
    struct stat s;

    *p = (struct packets) { .n = 0 };
    if (*hex && !hex[strspn(hex, "0123456789abcdefABCDEF \t\n")]) {
        read_hex(p, hex);
    } else if (stat(text, &s) || S_ISDIR(s.st_mode)) {
        read_fields(p, text);
    } else if (attendre_is_pcapng(text)) {
        tool_check(attendre_pcapng_read(text, take_capture, p));
    } else {
        read_pcap(p, text);
    }
    if (!p->n) {
        tool_check(xasprintf("%s: it has no packets", text));
    }
}

void
packets_destroy(struct packets *p)
{
    for (size_t i = 0; i < p->n; i++) {
        dp_packet_delete(p->packets[i]);
    }
    free(p->packets);
}
