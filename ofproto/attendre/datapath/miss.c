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

#include "miss.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/icmp6.h>

#include "dhcp.h"
#include "entry.h"
#include "lib/attendre/wire/miss-entry.h"
#include "ofproto/ofproto-dpif.h"
#include "packets.h"

#define ETH_TYPE_EAPOL 0x888e
#define ETH_TYPE_LLDP 0x88cc
#define ETH_TYPE_CFM 0x8902
#define ETH_TYPE_BDDP 0x8942    /* Link discovery in Floodlight and ONOS. */

#define DHCPV6_CLIENT_PORT 546
#define DHCPV6_SERVER_PORT 547

static bool
parse_miss_entry(const struct rule_dpif *rule,
                 struct attendre_miss_entry *entry)
{
    const struct rule_actions *actions = rule_get_actions(&rule->up);

    return attendre_miss_entry_parse(actions->ofpacts, actions->ofpacts_len,
                                     entry);
}

/* Returns true if 'rule', from a flow table, counts as a table miss. */
bool
attendre_rule_is_miss(const struct attendre *a, const struct rule_dpif *rule)
{
    struct attendre_miss_entry entry;
    int miss_priority;

    atomic_read_relaxed(&CONST_CAST(struct attendre *, a)->miss_priority,
                        &miss_priority);
    return (rule->up.cr.priority <= miss_priority
            && parse_miss_entry(rule, &entry));
}

/* Returns the reason that translation would give the packet-in. */
static enum ofp_packet_in_reason
packet_in_reason(const struct attendre_gate *gate,
                 const struct rule_dpif *rule,
                 const struct attendre_miss_entry *entry)
{
    enum ofp_packet_in_reason reason
        = (entry->to_controller->type == OFPACT_CONTROLLER
           ? ofpact_get_CONTROLLER(entry->to_controller)->reason
           : gate->origin.in_packet_out ? OFPR_PACKET_OUT
           : gate->in_action_set || entry->in_action_set ? OFPR_ACTION_SET
           : OFPR_ACTION);

    return (reason == OFPR_ACTION && rule_is_table_miss(&rule->up)
            ? OFPR_EXPLICIT_MISS
            : reason);
}

/* Notes in 'gate' the packet-in, if any, of a miss that has ended at 'rule' in
 * 'table_id'.  The entry may be gone by the time that it is needed. */
void
attendre_note_miss(struct attendre_gate *gate, const struct rule_dpif *rule,
                   uint8_t table_id)
{
    struct attendre_miss_entry entry;

    if (parse_miss_entry(rule, &entry)) {
        gate->missed = true;
        gate->miss_reason = packet_in_reason(gate, rule, &entry);
        gate->miss_digest = attendre_hit_digest(rule, table_id);
        if (!entry.in_action_set || gate->initial) {
            gate->miss_table_id = table_id;
            gate->miss_cookie = rule->up.flow_cookie;
        }
    }
}

static bool
type_is_control(ovs_be16 dl_type)
{
    switch (ntohs(dl_type)) {
    case ETH_TYPE_ARP:
    case ETH_TYPE_RARP:
    case ETH_TYPE_LLDP:
    case ETH_TYPE_BDDP:
    case ETH_TYPE_LACP:
    case ETH_TYPE_CFM:
    case ETH_TYPE_EAPOL:
        return true;
    default:
        return false;
    }
}

/* Returns true if a miss at 'gate', which gave 'rule', may open a hold for
 * some packets of 'dl_type'.
 *
 * Datapath flows always match on Ethertype, so a false result can be cached.
 * attendre_flow_is_control() has the last word on each packet. */
bool
attendre_miss_may_ask(const struct attendre *a,
                      const struct attendre_gate *gate,
                      const struct rule_dpif *rule, ovs_be16 dl_type)
{
    struct attendre_miss_entry entry;

    if (!attendre_is_enabled(a) || type_is_control(dl_type)
        || !parse_miss_entry(rule, &entry)) {
        return false;
    }

    /* The packet must go nowhere else, and reach the controller unchanged. */
    if (gate->outputs_follow || (entry.in_action_set && gate->actions_follow)
        || (!entry.clears_action_set
            && (entry.in_action_set ? !gate->action_set_is_empty
                                    : gate->action_set_outputs))) {
        return false;
    }

    return attendre_listening(a) >> packet_in_reason(gate, rule, &entry) & 1;
}

/* Returns the reason for a packet-in that stands in for a table miss, so that
 * a controller that listens for either kind of miss gets it. */
enum ofp_packet_in_reason
attendre_miss_reason(const struct attendre *a)
{
    return (attendre_listening(a) & (1u << OFPR_IMPLICIT_MISS)
            ? OFPR_IMPLICIT_MISS : OFPR_EXPLICIT_MISS);
}

static bool
is_dhcp_port(ovs_be16 dl_type, ovs_be16 port)
{
    return (dl_type == htons(ETH_TYPE_IP)
            ? (port == htons(DHCP_CLIENT_PORT)
               || port == htons(DHCP_SERVER_PORT))
            : (port == htons(DHCPV6_CLIENT_PORT)
               || port == htons(DHCPV6_SERVER_PORT)));
}

/* Returns true for what a controller consumes packet by packet, and so must
 * never be held on a miss. */
bool
attendre_flow_is_control(const struct flow *flow)
{
    if (type_is_control(flow->dl_type) || eth_addr_is_reserved(flow->dl_dst)) {
        return true;
    } else if (!is_ip_any(flow)) {
        return false;
    } else if (is_icmpv6(flow, NULL)) {
        uint16_t type = ntohs(flow->tp_src);

        /* Multicast listener discovery, then neighbor discovery. */
        return (type >= MLD_QUERY && type <= ND_REDIRECT)
               || type == MLD2_REPORT;
    }
    return (is_igmp(flow, NULL)
            || (flow->nw_proto == IPPROTO_UDP
                && is_dhcp_port(flow->dl_type, flow->tp_dst)));
}
