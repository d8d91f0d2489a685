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

#include "receive.h"

#include "commands.h"
#include "deliveries.h"
#include "dp-packet.h"
#include "dpif-netdev.h"
#include "entry.h"
#include "lookup.h"
#include "miss.h"
#include "netlink.h"
#include "odp-util.h"
#include "ofproto/attendre/core/algorithms.h"
#include "ofproto/attendre/core/drain.h"
#include "ofproto/attendre/core/intake.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/vlog.h"
#include "resume.h"
#include "send.h"
#include "shortcut.h"

VLOG_DEFINE_THIS_MODULE(attendre_gate);

/* Translation's limits go on across a gate, but each copy of a packet has its
 * own count from there.  So these end a loop: the gates that a packet may pass
 * in a row, and with all its copies. */
#define MAX_GATES_IN_A_ROW 128
#define MAX_GATES 4096

/* Returns how long a miss on 'ofp_port' waits before it asks.
 *
 * The kernel receives on many CPUs, even from a veth pair, so now and then a
 * packet passes its command.  Where commands come, a miss waits for one. */
static unsigned int
transit_wait(const struct attendre *a, ofp_port_t ofp_port)
    OVS_REQUIRES(a->mutex)
{
    struct attendre_port_settings port = attendre_get_port(a, ofp_port);
    const struct attendre_settings *settings = &a->core.settings;

    if (port.peer && a->core.counters.commands_received
        && !dpif_is_netdev(a->ofproto->backer->dpif)) {
        unsigned int wait = MIN(settings->grace, settings->timeout / 2);

        return MAX(port.transit_wait, wait);
    }
    return port.transit_wait;
}

/* Describes a packet at 'gate' to the core, by the tables as they are now and
 * not as translation saw them.  Modifies 'flow' and refers to it. */
void
attendre_describe_arrival(struct attendre *a, const struct attendre_gate *gate,
                          struct flow *flow, struct attendre_arrival *arrival)
{
    bool is_control = attendre_flow_is_control(flow);
    const struct rule_dpif *rule;

    *arrival = (struct attendre_arrival) {
        .flow = flow,
        .table_id = gate->lookup.table_id,
        .honor_table_miss = gate->lookup.honor_table_miss,
        .sending = attendre_activity()->sending,
        .outputs_follow = gate->outputs_follow,
        .from_buffer = gate->from_buffer,
        .with_flow_mod = gate->with_flow_mod,
        .transit_wait = transit_wait(a, flow->in_port.ofp_port),
    };

    rule = attendre_lookup(a, a->version, &gate->lookup, flow, NULL,
                           &arrival->hit);
    attendre_lookup_sees(a, &gate->lookup, flow);

    if (gate->type == ATTENDRE_GATE_PARK
        && attendre_action_is_live(a, gate->park_id)) {
        arrival->park_id = gate->park_id;
        arrival->park_timeout = gate->park_timeout;
    } else if (arrival->hit.miss && !is_control) {
        arrival->may_ask = attendre_miss_may_ask(a, gate, rule, flow->dl_type);
    }
}

/* Returns who may name 'packet', which has 'flow' at its gate, by ID.  A
 * controller that can name a buffer leaves its packet to the entry. */
static enum attendre_audience
choose_audience(const struct attendre *a, const struct attendre_packet *packet,
                const struct flow *flow)
{
    const struct attendre_gate *gate = attendre_state_gate(packet->state);
    struct flow origin;

    if (gate->with_flow_mod || attendre_hides_ports(a, flow)) {
        /* It has missed that entry, or could not match one with its ports. */
        return ATTENDRE_FOR_NOBODY;
    } else if (!gate->may_restart) {
        /* OpenFlow would have it pass the earlier tables, with their effects,
         * once more than it does on a stock switch. */
        return ATTENDRE_FOR_EXPERTS;
    } else if (!packet->way) {
        return ATTENDRE_FOR_ANYBODY;
    }

    attendre_way_get_origin(packet->way, &origin);
    return (attendre_hash_headers(&origin) == attendre_hash_headers(flow)
            ? ATTENDRE_FOR_ANYBODY : ATTENDRE_FOR_EXPERTS);
}

/* Holds or resumes 'packet', which is at a lookup or a "buffer" action with
 * 'flow', and modifies that.  'ticket' is as in "struct attendre_arrival". */
static void
offer(struct attendre *a, struct attendre_packet *packet, struct flow *flow,
      struct attendre_ticket *ticket)
{
    struct attendre_arrival arrival;
    struct attendre_batch batch;
    ovs_version_t version;
    bool taken;

    flow->tunnel.metadata.tab = ofproto_get_tun_tab(&a->ofproto->up);

    attendre_lock(a);
    attendre_describe_arrival(a, attendre_state_gate(packet->state), flow,
                              &arrival);
    arrival.ticket = ticket;
    if (arrival.may_ask) {
        arrival.audience = choose_audience(a, packet, flow);
    }
    taken = attendre_process_data_packet(&a->core, &arrival, packet, &batch);
    version = a->version;
    attendre_unlock(a);

    if (taken) {
        attendre_take_over_drain(a, &batch, version);
    } else if (arrival.park_id
               && attendre_state_gate(packet->state)->ends_at_park) {
        /* With nothing after it, "buffer" drops what it cannot hold. */
        attendre_count_drop(a, ATTENDRE_DROPPED_PARK);
        attendre_packet_destroy(packet);
    } else {
        attendre_resume_stored(a, packet, version, (struct attendre_xlate_in) {
            .bypass = !arrival.park_id,
            .after_park = arrival.park_id != 0,
        });
    }
}

static void
drop_at_gate(struct attendre *a, const char *why)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

    VLOG_WARN_RL(&rl, "%s: dropping a packet %s", a->ofproto->up.name, why);
    attendre_count_drop(a, ATTENDRE_DROPPED_PIPELINE);
}

/* Offers a copy of 'packet', which parses as 'parsed' and has its way in the
 * 'way_len' bytes of 'way_data'.  If that is held, and nothing else was done
 * to it, the next packets like it need not come here. */
static void
offer_received(struct attendre *a, const struct dp_packet *packet,
               const struct frozen_state *state, const struct flow *parsed,
               const void *way_data, size_t way_len, unsigned int mru)
{
    const struct dpif_backer *backer = a->ofproto->backer;
    struct attendre_ticket ticket = { .intake = NULL };
    struct attendre_way *way = NULL;
    struct attendre_packet *stored;
    struct flow flow;

    attendre_flow_at_gate(state, NULL, parsed, &flow);
    if (way_len) {
        way = attendre_way_decode(way_data, way_len, dp_packet_size(packet));
        if (!way) {
            drop_at_gate(a, "whose datapath action is malformed");
            return;
        } else if (attendre_way_is_plain(way, &flow)) {
            attendre_way_unref(way);
            way = NULL;
        } else {
            attendre_way_get_gate(way, &flow);
        }
    }

    stored = attendre_packet_create(packet, state, mru);
    stored->way = way;
    offer(a, stored, &flow,
          (attendre_state_gate(state)->untouched
           && dpif_is_netdev(backer->dpif) ? &ticket : NULL));
    if (ticket.intake) {
        attendre_shortcut_add(backer->udpif, packet, &ticket);
    }
}

/* Adds 'gate' to this thread's nesting, or drops its packet and returns
 * false. */
static bool
enter_gate(struct attendre *a, const struct attendre_gate *gate)
{
    struct attendre_activity *activity = attendre_activity();

    activity->n_gates = activity->nesting ? activity->n_gates + 1 : 0;
    if (gate->n_gates >= MAX_GATES_IN_A_ROW
        || activity->n_gates >= MAX_GATES) {
        drop_at_gate(a, "that loops in the pipeline");
        return false;
    }
    activity->nesting++;
    return true;
}

/* Handles 'packet', which parses as 'flow', and which the datapath has brought
 * to the gate that has 'userdata'. */
void
attendre_gate_upcall(struct attendre *a, const struct nlattr *userdata,
                     const struct dp_packet *packet, const struct flow *flow,
                     unsigned int mru)
{
    const char *data = nl_attr_get(userdata);
    const struct recirc_id_node *node;
    struct user_action_cookie cookie;
    const struct attendre_gate *gate;

    memcpy(&cookie, data, sizeof cookie);
    node = recirc_id_node_find(cookie.controller.recirc_id);
    if (!node || attendre_state_recirculates(&node->state)) {
        drop_at_gate(a, "whose pipeline state has expired");
        return;
    }

    gate = attendre_state_gate(&node->state);
    if (!enter_gate(a, gate)) {
        return;
    } else if (gate->type == ATTENDRE_GATE_INGRESS) {
        attendre_ingress(a, packet, &node->state, mru);
    } else if (gate->type == ATTENDRE_GATE_OUTPUT) {
        attendre_output(a, packet, &node->state, mru);
    } else {
        offer_received(a, packet, &node->state, flow, data + sizeof cookie,
                       nl_attr_get_size(userdata) - sizeof cookie, mru);
    }
    attendre_activity()->nesting--;
}

/* Likewise for 'frame' at the INGRESS gate of 'state', which may be a command,
 * and which no datapath action has brought there. */
void
attendre_receive_command(struct attendre *a, const struct dp_packet *frame,
                         const struct frozen_state *state)
{
    if (enter_gate(a, attendre_state_gate(state))) {
        attendre_ingress(a, frame, state, 0);
        attendre_activity()->nesting--;
    }
}
