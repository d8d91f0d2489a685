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

#include "discovery.h"

#include "dp-packet.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(attendre_discovery);

#define LOOPED_INTERVALS 30

/* Our LLDP frame, which has the same TLVs every time. */
OVS_PACKED(
struct lldp_frame {
    struct eth_addr dst;
    struct eth_addr src;
    ovs_be16 eth_type;

    ovs_be16 chassis_tlv;
    uint8_t chassis_subtype;
    ovs_be64 dpid;

    ovs_be16 port_tlv;
    uint8_t port_subtype;
    ovs_be16 port;
    ovs_be64 token;

    ovs_be16 ttl_tlv;
    ovs_be16 ttl;

    uint8_t end[18];            /* The end TLV, and padding. */
});
BUILD_ASSERT_DECL(sizeof(struct lldp_frame) == ETH_TOTAL_MIN);

#define LLDP_ETH_TYPE 0x88cc
#define LLDP_TLV(TYPE, LENGTH) htons((TYPE) << 9 | (LENGTH))
#define LLDP_LOCALLY_ASSIGNED 7

static int
link_lifetime(const struct attendre_discovery *d)
{
    return d->interval * 7 / 2;
}

/* Returns the time 'msec' from now, and makes sure to run then. */
static long long int
deadline_in(struct attendre_discovery *d, int msec)
{
    long long int when = time_msec() + msec;

    d->next_deadline = MIN(d->next_deadline, when);
    return when;
}

/* Sends an LLDP frame out of 'port' now, whatever the time of the round. */
void
attendre_discovery_send(const struct attendre_discovery *d,
                        const struct attendre_switch_port *port)
{
    struct lldp_frame frame = {
        .dst = ETH_ADDR_C(01, 80, c2, 00, 00, 0e),
        .src = d->source ? *d->source : port->mac,
        .eth_type = htons(LLDP_ETH_TYPE),
        .chassis_tlv = LLDP_TLV(1, 9),
        .chassis_subtype = LLDP_LOCALLY_ASSIGNED,
        .dpid = htonll(port->sw->dpid),
        .port_tlv = LLDP_TLV(2, 11),
        .port_subtype = LLDP_LOCALLY_ASSIGNED,
        .port = htons(ofp_to_u16(port->number)),
        .token = htonll(port->token),
        .ttl_tlv = LLDP_TLV(3, 2),
        .ttl = htons(DIV_ROUND_UP(link_lifetime(d), 1000)),
    };
    struct dp_packet packet;

    dp_packet_use_const(&packet, &frame, sizeof frame);
    if (d->send) {
        d->send(port, &packet);
    } else {
        attendre_send_packet(port->sw, &packet, OFPP_CONTROLLER, &port->number,
                             1);
    }
}

/* Returns the port that sent 'packet', if it is our LLDP, otherwise NULL. */
static struct attendre_switch_port *
lldp_sender(const struct attendre_discovery *d, const struct dp_packet *packet)
{
    const struct lldp_frame *frame = dp_packet_at(packet, 0, sizeof *frame);

    if (!frame || frame->eth_type != htons(LLDP_ETH_TYPE)) {
        return NULL;
    }

    struct attendre_switch_port *port = attendre_find_port(
        d->topology, ntohll(frame->dpid), u16_to_ofp(ntohs(frame->port)));
    return port && port->token == ntohll(frame->token) ? port : NULL;
}

/* Takes in a link-local frame.  Any but our own LLDP is ignored. */
void
attendre_discovery_receive(struct attendre_discovery *d,
                           struct attendre_switch_port *port,
                           const struct dp_packet *packet)
{
    struct attendre_switch_port *sender = lldp_sender(d, packet);

    if (!sender || sender->role == ATTENDRE_PORT_DOWN) {
        return;
    }

    /* Find the way back now, instead of in the next round. */
    if (!sender->peer && !port->peer) {
        attendre_discovery_send(d, port);
    }

    attendre_set_role(sender, ATTENDRE_PORT_INNER);
    attendre_set_role(port, ATTENDRE_PORT_INNER);
    attendre_set_link(sender, port);
    sender->link_expires = deadline_in(d, link_lifetime(d));
}

/* Takes in the description of a new or changed port of 'sw'. */
void
attendre_discovery_update_port(struct attendre_discovery *d,
                               struct attendre_switch *sw,
                               const struct ofputil_phy_port *pp)
{
    if (ofp_to_u16(pp->port_no) >= ofp_to_u16(OFPP_MAX)) {
        return;
    }

    struct attendre_switch_port *port
        = attendre_find_port(d->topology, sw->dpid, pp->port_no);
    if (!port) {
        port = attendre_add_port(sw, pp->port_no);
    }
    port->mac = pp->hw_addr;

    if (pp->config & OFPUTIL_PC_PORT_DOWN
        || pp->state & OFPUTIL_PS_LINK_DOWN) {
        attendre_set_role(port, ATTENDRE_PORT_DOWN);
    } else if (port->role == ATTENDRE_PORT_DOWN) {
        attendre_set_role(port, ATTENDRE_PORT_SETTLING);
        port->edge_at = deadline_in(d, d->interval / 2 + d->max_delay);
        attendre_discovery_send(d, port);
    }
}

/* Leaves the edge 'port' out of the network for a while. */
void
attendre_discovery_mark_looped(struct attendre_discovery *d,
                               struct attendre_switch_port *port)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

    VLOG_WARN_RL(&rl, "port "PORT_FMT" is in a loop that LLDP does not show",
                 PORT_ARGS(port));
    attendre_set_role(port, ATTENDRE_PORT_LOOPED);
    port->edge_at = deadline_in(d, d->interval * LOOPED_INTERVALS);
}

static void
run_port_timers(struct attendre_discovery *d,
                struct attendre_switch_port *port, long long int now)
{
    if (port->role == ATTENDRE_PORT_SETTLING
        || port->role == ATTENDRE_PORT_LOOPED) {
        if (now >= port->edge_at) {
            attendre_set_role(port, ATTENDRE_PORT_EDGE);
        } else {
            d->next_deadline = MIN(d->next_deadline, port->edge_at);
        }
    } else if (port->peer) {
        /* The port stays inner: a silent link may still carry a flood. */
        if (now >= port->link_expires) {
            attendre_set_link(port, NULL);
        } else {
            d->next_deadline = MIN(d->next_deadline, port->link_expires);
        }
    }
}

void
attendre_discovery_run(struct attendre_discovery *d)
{
    long long int now = time_msec();

    if (now < d->next_deadline) {
        return;
    }

    bool new_round = now >= d->next_round;
    if (new_round) {
        d->next_round = now + d->interval;
    }
    d->next_deadline = d->next_round;

    struct attendre_switch *sw;
    struct attendre_switch_port *port;
    HMAP_FOR_EACH (sw, hmap_node, &d->topology->switches) {
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            run_port_timers(d, port, now);
            if (new_round && port->role != ATTENDRE_PORT_DOWN) {
                attendre_discovery_send(d, port);
            }
        }
    }
}

void
attendre_discovery_wait(const struct attendre_discovery *d)
{
    poll_timer_wait_until(d->next_deadline);
}
