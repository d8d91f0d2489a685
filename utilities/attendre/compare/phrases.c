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

#include "phrases.h"

#include "dp-packet.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-port.h"
#include "packets.h"
#include "random.h"
#include "util.h"

/* No destination is ever a source, so that NORMAL learns nothing that a later
 * trial could see.  RFC 2544 sets the IP addresses aside for tests. */
#define SOURCES "02:00:00:00:00:01|02:00:00:00:01:02"
#define DESTINATIONS "02:00:00:00:00:11|02:00:00:00:01:12|ff:ff:ff:ff:ff:ff"
#define ADDRESSES "198.18.0.0|198.18.0.1|198.18.1.1|198.19.255.255"
#define L4_PORTS "0|1|80|32768|65535"

#define CHOICE_SIZE 128

static char *
next_buffer(void)
{
    static char buffers[8][CHOICE_SIZE];
    static size_t next;

    return buffers[next++ % ARRAY_SIZE(buffers)];
}

bool
phrase_chance(unsigned int percent)
{
    return random_range(100) < percent;
}

const char *
phrase_choose(const char *choices)
{
    char *choice = next_buffer();
    int n = 1;

    for (const char *p = choices; *p; p++) {
        n += *p == '|';
    }
    for (int skip = random_range(n); skip; skip--) {
        choices += strcspn(choices, "|") + 1;
    }
    ovs_strlcpy(choice, choices, MIN(strcspn(choices, "|") + 1, CHOICE_SIZE));
    return choice;
}

static unsigned int
choose_number(const char *choices)
{
    return strtoul(phrase_choose(choices), NULL, 0);
}

static bool
is_of13(const struct theme *theme)
{
    return theme->version == OFP13_VERSION;
}

static ofp_port_t
choose_port(const struct theme *theme)
{
    const struct trial_ports *ports = theme->ports;

    return (ports->n && phrase_chance(92)
            ? ports->present[random_range((int) ports->n)] : ports->absent);
}

const char *
phrase_port(const struct theme *theme)
{
    char *text = next_buffer();

    snprintf(text, CHOICE_SIZE, "%"PRIu32, choose_port(theme));
    return text;
}

/* Packets. */

static void
choose_ip_header(struct flow *flow)
{
    flow->nw_proto = choose_number("6|6|6|17|17|1|253");
    flow->nw_tos = choose_number("0|0|4|0xfc|0xff");
    flow->nw_ttl = choose_number("64|64|64|1|2|255");
    if (flow->nw_proto == IPPROTO_ICMP) {
        flow->tp_src = htons(choose_number("0|8|255"));
        flow->tp_dst = htons(choose_number("0|255"));
    } else if (flow->nw_proto != 253) {
        flow->tp_src = htons(choose_number(L4_PORTS));
        flow->tp_dst = htons(choose_number(L4_PORTS));
    }
    if (phrase_chance(8)) {
        flow->nw_frag = phrase_chance(50) ? FLOW_NW_FRAG_ANY
                                          : FLOW_NW_FRAG_MASK;
    }
}

static void
choose_packet(const struct theme *theme, struct flow *flow)
{
    memset(flow, 0, sizeof *flow);
    flow->in_port.ofp_port = (phrase_chance(85) ? choose_port(theme)
                              : phrase_chance(50) ? OFPP_LOCAL
                              : OFPP_CONTROLLER);
    eth_addr_from_string(phrase_choose(SOURCES), &flow->dl_src);
    eth_addr_from_string(phrase_choose(DESTINATIONS), &flow->dl_dst);
    if (phrase_chance(25)) {
        flow->vlans[0].tpid = htons(ETH_TYPE_VLAN);
        flow->vlans[0].tci = htons(choose_number("0|1|0x2064|0xefff")
                                   | VLAN_CFI);
    }

    ip_parse(phrase_choose(ADDRESSES), &flow->nw_src);
    ip_parse(phrase_choose(ADDRESSES), &flow->nw_dst);
    flow->dl_type = htons(choose_number("0x800|0x800|0x800|0x800|0x800|0x800|"
                                        "0x806|0x86dd|0x88b6"));
    if (flow->dl_type == htons(ETH_TYPE_ARP)) {
        flow->nw_proto = choose_number("1|2");
    } else if (flow->dl_type == htons(ETH_TYPE_IP)) {
        choose_ip_header(flow);
    } else if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        flow->nw_proto = IPPROTO_UDP;
        flow->nw_ttl = 64;
        flow->tp_dst = htons(choose_number(L4_PORTS));
        ipv6_parse("2001:db8::1", &flow->ipv6_src);
        ipv6_parse("2001:db8::2", &flow->ipv6_dst);
    }
}

void
theme_init(struct theme *theme, enum ofp_version version,
           const struct trial_ports *ports)
{
    *theme = (struct theme) { .version = version, .ports = ports };
    choose_packet(theme, &theme->packet);
}

/* Stores the theme's packet, or in 'percent' of the calls one that is like it
 * in all but a field. */
static void
vary_packet(const struct theme *theme, unsigned int percent, struct flow *flow)
{
    static const enum mf_field_id fields[] = {
        MFF_IN_PORT, MFF_ETH_SRC, MFF_ETH_DST, MFF_VLAN_TCI, MFF_IPV4_SRC,
        MFF_IPV4_DST, MFF_IP_DSCP, MFF_TCP_SRC, MFF_TCP_DST,
    };

    *flow = theme->packet;
    if (phrase_chance(percent)) {
        const struct mf_field *mf
            = mf_from_id(fields[random_range(ARRAY_SIZE(fields))]);
        union mf_value value;
        struct flow other;

        choose_packet(theme, &other);
        if (phrase_chance(20)) {
            *flow = other;
        } else {
            mf_get_value(mf, &other, &value);
            mf_set_flow_value(mf, &value, flow);
        }
    }
}

static void
put_in_port(const struct flow *flow, struct ds *s)
{
    ds_put_cstr(s, "in_port=");
    ofputil_format_port(flow->in_port.ofp_port, NULL, s);
    ds_put_char(s, ',');
}

void
phrase_put_packet(const struct theme *theme, struct ds *s)
{
    struct dp_packet packet;
    struct flow flow;

    vary_packet(theme, 30, &flow);
    dp_packet_init(&packet, 0);
    compat_flow_compose(&packet, &flow, NULL,
                        phrase_chance(12) ? choose_number("120|120|1400") : 0);
    while (dp_packet_size(&packet) < ETH_TOTAL_MIN) {
        dp_packet_put_zeros(&packet, 1);
    }

    put_in_port(&flow, s);
    ds_put_cstr(s, "packet=");
    for (size_t i = 0; i < dp_packet_size(&packet); i++) {
        ds_put_format(s, "%02x", ((uint8_t *) dp_packet_data(&packet))[i]);
    }
    ds_put_char(s, ',');
    dp_packet_uninit(&packet);
}

/* Matches.  Each field is in one by 'percent'. */

static void
put_ethernet_match(const struct theme *theme, const struct flow *flow,
                   unsigned int percent, struct ds *s)
{
    const char *masks = (is_of13(theme)
                         ? "||/01:00:00:00:00:00|/ff:ff:ff:ff:ff:00" : "");
    ovs_be16 tci = flow->vlans[0].tci;

    if (phrase_chance(percent)) {
        ds_put_format(s, "dl_src="ETH_ADDR_FMT"%s,",
                      ETH_ADDR_ARGS(flow->dl_src), phrase_choose(masks));
    }
    if (phrase_chance(percent)) {
        ds_put_format(s, "dl_dst="ETH_ADDR_FMT"%s,",
                      ETH_ADDR_ARGS(flow->dl_dst), phrase_choose(masks));
    }
    if (phrase_chance(tci ? percent * 2 : percent)) {
        ds_put_format(s, "dl_vlan=%d,",
                      tci ? vlan_tci_to_vid(tci) : OFP10_VLAN_NONE);
        if (tci && phrase_chance(percent * 2)) {
            ds_put_format(s, "dl_vlan_pcp=%d,", vlan_tci_to_pcp(tci));
        }
    }
}

static void
put_address_match(const struct theme *theme, const struct flow *flow,
                  unsigned int percent, struct ds *s)
{
    const char *masks = (is_of13(theme) ? "|||/1|/15|/24|/31|/255.0.255.1"
                                        : "|||/1|/15|/24|/31");

    if (phrase_chance(percent * 2)) {
        ds_put_format(s, "nw_src="IP_FMT"%s,", IP_ARGS(flow->nw_src),
                      phrase_choose(masks));
    }
    if (phrase_chance(percent * 2)) {
        ds_put_format(s, "nw_dst="IP_FMT"%s,", IP_ARGS(flow->nw_dst),
                      phrase_choose(masks));
    }
}

static bool
put_protocol_match(const struct theme *theme, const struct flow *flow,
                   unsigned int percent, struct ds *s)
{
    bool is_ipv4 = flow->dl_type == htons(ETH_TYPE_IP);

    ds_put_format(s, "dl_type=0x%04x,", ntohs(flow->dl_type));
    if (is_ipv4 || flow->dl_type == htons(ETH_TYPE_ARP)) {
        put_address_match(theme, flow, percent, s);
    } else if (flow->dl_type != htons(ETH_TYPE_IPV6) || !is_of13(theme)) {
        return true;
    } else if (phrase_chance(percent * 2)) {
        ds_put_format(s, "ipv6_dst=2001:db8::%s,",
                      phrase_choose("2|2|3|2/127|0/32"));
    }

    if (is_ipv4 && phrase_chance(percent)) {
        ds_put_format(s, "nw_tos=%d,", flow->nw_tos & IP_DSCP_MASK);
    }
    if (is_ipv4 && is_of13(theme) && phrase_chance(percent / 2)) {
        ds_put_format(s, "nw_ecn=%d,", flow->nw_tos & IP_ECN_MASK);
    }
    if (!phrase_chance(50 + percent)) {
        return false;
    }

    ds_put_format(s, "nw_proto=%d,", flow->nw_proto);
    if (is_ip_any(flow) && flow->nw_proto != 253) {
        bool is_icmp = flow->nw_proto == IPPROTO_ICMP;

        if (phrase_chance(percent)) {
            ds_put_format(s, "%s=%d,", is_icmp ? "icmp_type" : "tp_src",
                          ntohs(flow->tp_src) & (is_icmp ? 0xff : 0xffff));
        }
        if (phrase_chance(percent)) {
            ds_put_format(s, "%s=%d,", is_icmp ? "icmp_code" : "tp_dst",
                          ntohs(flow->tp_dst) & (is_icmp ? 0xff : 0xffff));
        }
    }
    return true;
}

/* Returns true if the match says which protocols a packet has. */
bool
phrase_put_match(const struct theme *theme, struct ds *s)
{
    unsigned int percent = choose_number("0|10|20|20|20|40|40|100");
    struct flow flow;

    vary_packet(theme, 15, &flow);
    if (phrase_chance(percent)) {
        put_in_port(&flow, s);
    }
    put_ethernet_match(theme, &flow, percent, s);
    return (phrase_chance(MIN(percent * 4, 80 + percent / 5))
            && put_protocol_match(theme, &flow, percent, s));
}

/* Actions. */

static void
put_word(const char *prefix, const char *choices, const char *suffix,
         struct ds *s)
{
    ds_put_format(s, "%s%s%s,", prefix, phrase_choose(choices), suffix);
}

/* OpenFlow 1.0 has an 'action' where 1.3 sets a 'field'. */
static void
put_rewrite(const struct theme *theme, const char *choices,
            const char *action, const char *field, struct ds *s)
{
    if (is_of13(theme)) {
        ds_put_format(s, "set_field:%s->%s,", phrase_choose(choices), field);
    } else {
        ds_put_format(s, "%s:%s,", action, phrase_choose(choices));
    }
}

static void
put_ethernet_action(const struct theme *theme, struct ds *s)
{
    int which = random_range(5);

    if (which < 2 && is_of13(theme) && phrase_chance(85)) {
        put_word("push_vlan:", "0x8100|0x8100|0x88a8", "", s);
    }
    if (which == 0) {
        put_rewrite(theme, is_of13(theme) ? "4096|4097|4196|8191"
                                          : "0|1|100|4095",
                    "mod_vlan_vid", "vlan_vid", s);
    } else if (which == 1) {
        put_rewrite(theme, "0|1|7", "mod_vlan_pcp", "vlan_pcp", s);
    } else if (which == 2) {
        put_word("", is_of13(theme) ? "pop_vlan|set_queue:1|push_mpls:0x8847"
                                    : "strip_vlan", "", s);
    } else if (which == 3) {
        put_rewrite(theme, SOURCES, "mod_dl_src", "eth_src", s);
    } else {
        put_rewrite(theme, DESTINATIONS, "mod_dl_dst", "eth_dst", s);
    }
}

static void
put_ip_action(const struct theme *theme, struct ds *s)
{
    bool is_udp = theme->packet.nw_proto == IPPROTO_UDP;

    switch (random_range(is_of13(theme) ? 7 : 5)) {
    case 0:
        put_rewrite(theme, ADDRESSES, "mod_nw_src", "ip_src", s);
        break;
    case 1:
        put_rewrite(theme, ADDRESSES, "mod_nw_dst", "ip_dst", s);
        break;
    case 2:
        put_rewrite(theme, is_of13(theme) ? "0|1|63" : "0|4|252",
                    "mod_nw_tos", "ip_dscp", s);
        break;
    case 3:
        put_rewrite(theme, L4_PORTS, "mod_tp_src",
                    is_udp ? "udp_src" : "tcp_src", s);
        break;
    case 4:
        put_rewrite(theme, L4_PORTS, "mod_tp_dst",
                    is_udp ? "udp_dst" : "tcp_dst", s);
        break;
    case 5:
        put_word("", "dec_ttl|dec_ttl|mod_nw_ttl:0|mod_nw_ttl:255", "", s);
        break;
    default:
        put_word("set_field:", "0|1|3", "->nw_ecn", s);
        break;
    }
}

/* Only a packet-in shows how a packet was rewritten. */
static void
put_output(const struct theme *theme, bool is_rewritten, struct ds *s)
{
    if (theme->has_groups && phrase_chance(50)) {
        put_word("group:", "1|1|2", "", s);
    } else if (phrase_chance(is_rewritten ? 75 : 25)) {
        put_word("CONTROLLER:", "65535|65535|65535|128|14|0", "", s);
    } else if (phrase_chance(40)) {
        put_word("", "IN_PORT|FLOOD|ALL|NORMAL|LOCAL", "", s);
    } else if (phrase_chance(10)) {
        if (is_of13(theme)) {
            put_word("", "group:1|output:65279", "", s);
        } else {
            ds_put_format(s, "enqueue:%s:", phrase_port(theme));
            put_word("", "0|1|4294967295", "", s);
        }
    } else {
        put_word("output:", phrase_port(theme), "", s);
    }
}

/* Unless 'knows_protocol', a switch may refuse actions on IP, so those are
 * rare. */
void
phrase_put_actions(const struct theme *theme, bool knows_protocol,
                   struct ds *s)
{
    unsigned int n_rewrites = choose_number("0|0|0|0|0|1|1|1|1|1|2|2|6");
    bool is_ip = knows_protocol && is_ip_any(&theme->packet);

    for (int n = phrase_chance(15) ? (int) choose_number("1|1|1|5") : 0; n > 0;
         n--) {
        put_output(theme, false, s);
    }
    for (unsigned int i = 0; i < n_rewrites; i++) {
        if (phrase_chance(is_ip ? 60 : 15)) {
            put_ip_action(theme, s);
        } else {
            put_ethernet_action(theme, s);
        }
    }
    if (phrase_chance(95)) {
        put_output(theme, n_rewrites, s);
    }
}

/* 'table_id' is where the entry goes. */
void
phrase_put_instructions(const struct theme *theme, bool knows_protocol,
                        int table_id, struct ds *s)
{
    bool is_pipeline = is_of13(theme) && phrase_chance(table_id ? 60 : 40);

    if (!is_pipeline || phrase_chance(40)) {
        phrase_put_actions(theme, knows_protocol, s);
    }
    if (!is_pipeline) {
        return;
    }

    if (phrase_chance(20)) {
        ds_put_cstr(s, "clear_actions,");
    }
    if (phrase_chance(60)) {
        ds_put_cstr(s, "write_actions(");
        phrase_put_actions(theme, knows_protocol, s);
        ds_chomp(s, ',');
        ds_put_cstr(s, "),");
    }
    if (phrase_chance(35)) {
        put_word("write_metadata:", "1|1|0xff/0x1|0xffffffffffffffff", "", s);
    }
    if (phrase_chance(table_id ? 10 : 70)) {
        put_word("goto_table:", table_id ? "1|2|254" : "1|1|1|1|1|0|253", "",
                 s);
    }
}
