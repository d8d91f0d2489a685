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

#include "scout.h"

#include "dp-packet.h"
#include "hash.h"
#include "lib/attendre/control/discovery.h"
#include "lib/attendre/wire/packet-out.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/poll-loop.h"
#include "random.h"
#include "timeval.h"
#include "traps.h"
#include "trunks.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"

/* The scouts do their chores together, so that the program wakes seldom. */
#define TICK_MS 100
#define LLDP_MS 1000

/* A port that leads to hosts gets one of this many rounds of LLDP. */
#define EDGE_ROUNDS 10

/* A new switch sends LLDP in each of these ticks, by their bits, since its own
 * trap may be late. */
#define EAGER_TICKS (1 << 1 | 1 << 3 | 1 << 5 | 1 << 8)

#define TEST_MS 1000            /* Between the tests of a neighbor's trap. */
#define PROOF_MS 3000           /* How long a test counts. */
#define FLIGHT_MS 50            /* How long a probe may be under way. */

/* Probes that queue up on their way only delay the ones that count.  So each
 * group of them is followed by a pacer, which the switch sends straight back
 * up, and few probes go in before that has come.  A pacer may be lost. */
#define PROBES_PER_PACER 8
#define MAX_UNPACED 16
#define PACER_MS 200

/* A link to another switch, which has traps for our probes. */
struct lane {
    struct hmap_node hmap_node; /* In its scout's 'lanes'. */
    ofp_port_t port;
    uint16_t neighbor;          /* Its ID. */
    long long int found_at;
    long long int tested_at[N_MARKS];
    long long int proved_at[N_MARKS]; /* When a test that worked was sent. */

    uint32_t n_injected;        /* Probes that the neighbor was to send. */
    uint32_t n_paced;           /* How many were before the last pacer seen. */
    long long int pacer_at;     /* When the latest was sent. */
};

struct scout {
    struct stage *stage;        /* Sends its messages. */
    uint16_t id;                /* 0 if there was none left. */
    struct hmap_node id_node;   /* In 'scouts_by_id'. */

    bool has_started;

    /* Null for a switch that takes no part in probing. */
    struct attendre_switch *sw;
    struct hmap_node dpid_node; /* With 'sw', in 'scouts_by_dpid'. */
    uint64_t dpid;

    struct traps traps;
    struct hmap lanes;
    unsigned int n_ticks;
    long long int used_at;      /* When a frame last set out for its traps. */
    unsigned int n_intrusions;  /* Times that somebody else took a trap. */

    scout_listener *listener;
    void *aux;
};

static struct attendre_topology topology;
static struct attendre_discovery discovery;
static long long int next_tick;
static struct hmap scouts_by_id = HMAP_INITIALIZER(&scouts_by_id);
static struct hmap scouts_by_dpid = HMAP_INITIALIZER(&scouts_by_dpid);

static struct scout *
find_by_id(uint16_t id)
{
    struct scout *scout;

    HMAP_FOR_EACH_WITH_HASH (scout, id_node, id, &scouts_by_id) {
        return scout;
    }
    return NULL;
}

static struct scout *
find_by_dpid(uint64_t dpid)
{
    struct scout *scout;

    HMAP_FOR_EACH_WITH_HASH (scout, dpid_node, hash_uint64(dpid),
                             &scouts_by_dpid) {
        if (scout->dpid == dpid) {
            return scout;
        }
    }
    return NULL;
}

/* Sending frames. */

static void
send_frame(struct scout *scout, ofp_port_t port, const struct dp_packet *frame)
{
    if (!chain_is_congested(scout->stage->chain, END_SWITCH)) {
        stage_send_own(scout->stage, attendre_encode_output(
                           stage_protocol(scout->stage), dp_packet_data(frame),
                           dp_packet_size(frame), OFPP_CONTROLLER, &port, 1));
    }
}

static void
send_lldp(const struct attendre_switch_port *port,
          const struct dp_packet *frame)
{
    struct scout *scout = find_by_dpid(port->sw->dpid);

    if ((port->role != ATTENDRE_PORT_EDGE
         || scout->n_ticks < LLDP_MS / TICK_MS
         || !(time_msec() / LLDP_MS % EDGE_ROUNDS))
        && trunks_may_include(scout->dpid, port->number)) {
        send_frame(scout, port->number, frame);
    }
}

static void
send_tagged(struct scout *scout, ofp_port_t port, const struct flow *flow,
            const struct tag *tag)
{
    struct dp_packet frame;

    mark_compose(flow, tag, &frame);
    send_frame(scout, port, &frame);
    dp_packet_uninit(&frame);
}

/* Links. */

static struct attendre_switch_port *
find_port(const struct scout *scout, ofp_port_t number)
{
    return (scout->sw ? attendre_find_port(&topology, scout->dpid, number)
                      : NULL);
}

/* Returns the far end of the link at 'number', if frames cross it both ways
 * and it leads to another switch. */
static const struct attendre_switch_port *
far_end(const struct scout *scout, ofp_port_t number)
{
    const struct attendre_switch_port *port = find_port(scout, number);

    return (port && port->peer && port->peer->peer == port
            && port->peer->sw != scout->sw ? port->peer : NULL);
}

static struct scout *
find_neighbor(const struct scout *scout, ofp_port_t number)
{
    const struct attendre_switch_port *end = far_end(scout, number);

    return end ? find_by_dpid(end->sw->dpid) : NULL;
}

static struct lane *
find_lane(const struct scout *scout, ofp_port_t port)
{
    struct lane *lane;

    HMAP_FOR_EACH_WITH_HASH (lane, hmap_node, hash_ofp_port(port),
                             &scout->lanes) {
        if (lane->port == port) {
            return lane;
        }
    }
    return NULL;
}

bool
scout_has_inlet(const struct scout *scout, ofp_port_t port)
{
    return far_end(scout, port) != NULL;
}

/* Stores the ports by which a neighbor can send probes in. */
size_t
scout_get_inlets(const struct scout *scout, ofp_port_t ports[], size_t max)
{
    const struct lane *lane;
    size_t n = 0;

    HMAP_FOR_EACH (lane, hmap_node, &scout->lanes) {
        if (n < max && scout_has_inlet(scout, lane->port)) {
            ports[n++] = lane->port;
        }
    }
    return n;
}

/* Returns true if a probe with 'mark' that leaves by 'port' goes no further
 * than the next switch. */
bool
scout_can_catch(const struct scout *scout, ofp_port_t port, enum mark mark)
{
    const struct scout *neighbor = find_neighbor(scout, port);
    const struct lane *lane = find_lane(scout, port);

    return (neighbor && lane && lane->neighbor == neighbor->id
            && lane->proved_at[mark] >= neighbor->traps.trusted_from
            && lane->proved_at[mark] > time_msec() - PROOF_MS);
}

/* Returns true if scout_can_catch() does, or is likely to soon, since the link
 * is new or its traps are coming back. */
bool
scout_will_catch(const struct scout *scout, ofp_port_t port, enum mark mark)
{
    const struct scout *neighbor = find_neighbor(scout, port);
    const struct lane *lane = find_lane(scout, port);

    return (scout_can_catch(scout, port, mark)
            || (neighbor && lane
                && time_msec() - SCOUT_WARM_UP_MS
                   < MAX(lane->found_at + proxy_settings.delay,
                         neighbor->traps.trusted_from)));
}

static bool
has_settled(const struct traps *traps, enum mark mark, uint16_t id)
{
    long long int now = time_msec();

    return (now >= traps->trusted_from
            && traps_set_at(traps, mark, id) <= now - proxy_settings.delay);
}

/* Returns true if the switch's traps for its own frames should be in place. */
bool
scout_is_settled(const struct scout *scout)
{
    return has_settled(&scout->traps, MARK_ETHERNET, MARK_ID_OF_ALL);
}

/* No frame is for traps that are about to be withdrawn. */
static void
note_use(struct scout *scout)
{
    if (scout && scout->traps.trusted_from != LLONG_MAX) {
        scout->used_at = time_msec();
    }
}

/* Returns true if enough probes are on their way in by 'port'. */
bool
scout_inlet_is_busy(const struct scout *scout, ofp_port_t port)
{
    const struct lane *lane = find_lane(scout, port);

    return (lane && lane->n_injected - lane->n_paced >= MAX_UNPACED
            && time_msec() < lane->pacer_at + PACER_MS);
}

static void
pace(struct scout *scout, const struct attendre_switch_port *end)
{
    struct lane *lane = find_lane(scout, end->peer->number);
    struct flow flow;

    if (lane && !(++lane->n_injected % PROBES_PER_PACER)
        && scout_is_settled(scout)) {
        lane->pacer_at = time_msec();
        mark_plain_flow(MARK_ETHERNET, MARK_ID_OF_ALL, &flow);
        send_tagged(find_by_dpid(end->sw->dpid), end->number, &flow,
                    &(struct tag) { scout->id, TAG_PACER, 0,
                                    lane->n_injected });
    }
}

void
scout_inject(struct scout *scout, ofp_port_t port, const struct flow *flow,
             const struct tag *tag)
{
    const struct attendre_switch_port *end = far_end(scout, port);
    const struct lane *lane;

    if (end) {
        send_tagged(find_by_dpid(end->sw->dpid), end->number, flow, tag);
        pace(scout, end);
    }

    note_use(scout);
    HMAP_FOR_EACH (lane, hmap_node, &scout->lanes) {
        note_use(find_by_id(lane->neighbor));
    }
}

void
scout_emit(struct scout *scout, ofp_port_t port, const struct flow *flow,
           const struct tag *tag)
{
    struct scout *neighbor = find_neighbor(scout, port);

    if (neighbor) {
        note_use(neighbor);
        send_tagged(scout, port, flow, tag);
    }
}

/* The neighbor may lie too, so only a frame shows that its trap is set. */
static void
test_lane(struct scout *scout, struct lane *lane, struct scout *neighbor,
          enum mark mark)
{
    bool is_proved = scout_can_catch(scout, lane->port, mark);
    long long int now = time_msec();
    struct flow flow;

    if (!has_settled(&neighbor->traps, mark, scout->id)
        || now < lane->tested_at[mark] + (is_proved ? TEST_MS : TICK_MS)) {
        return;
    }
    if (!is_proved && lane->tested_at[mark] > neighbor->traps.trusted_from
        && (traps_set_at(&neighbor->traps, mark, scout->id)
            < now - proxy_settings.delay - PROOF_MS)) {
        traps_repair(&neighbor->traps, mark, scout->id);
        return;
    }

    lane->tested_at[mark] = now;
    mark_plain_flow(mark, scout->id, &flow);
    scout_emit(scout, lane->port, &flow,
               &(struct tag) { scout->id, TAG_TEST, mark, now });
}

static void
tend_port(struct scout *scout, const struct attendre_switch_port *port)
{
    struct scout *neighbor = find_neighbor(scout, port->number);
    struct lane *lane = find_lane(scout, port->number);

    if (!port->peer && port->role != ATTENDRE_PORT_DOWN
        && scout->n_ticks < 16 && EAGER_TICKS & 1 << scout->n_ticks) {
        attendre_discovery_send(&discovery, port);
    }
    if (!neighbor) {
        return;
    }

    if (!lane) {
        lane = xzalloc(sizeof *lane);
        lane->port = port->number;
        lane->neighbor = neighbor->id;
        lane->found_at = time_msec();
        hmap_insert(&scout->lanes, &lane->hmap_node,
                    hash_ofp_port(lane->port));
    }
    for (enum mark mark = 0; mark < N_MARKS; mark++) {
        traps_want(&neighbor->traps, mark, scout->id);
        test_lane(scout, lane, neighbor, mark);
    }
}

static void
want_own_traps(struct scout *scout)
{
    traps_want(&scout->traps, MARK_ETHERNET, MARK_ID_OF_ALL);
    if (proxy_settings.method == CONFIRM_SEQUENTIAL) {
        traps_want(&scout->traps, MARK_ETHERNET, scout->id);
    }
}

static void
tend_scout(struct scout *scout)
{
    const struct attendre_switch_port *port;
    struct lane *lane;

    HMAP_FOR_EACH_SAFE (lane, hmap_node, &scout->lanes) {
        const struct scout *neighbor = find_neighbor(scout, lane->port);

        if (!neighbor || neighbor->id != lane->neighbor) {
            hmap_remove(&scout->lanes, &lane->hmap_node);
            free(lane);
        }
    }

    scout->n_ticks++;
    want_own_traps(scout);
    HMAP_FOR_EACH (port, hmap_node, &scout->sw->ports) {
        tend_port(scout, port);
    }
}

/* Does the chores of a tick now. */
void
scouts_tend(void)
{
    struct scout *scout;

    HMAP_FOR_EACH (scout, dpid_node, &scouts_by_dpid) {
        tend_scout(scout);
    }
    HMAP_FOR_EACH (scout, dpid_node, &scouts_by_dpid) {
        if (!chain_is_congested(scout->stage->chain, END_SWITCH)) {
            traps_run(&scout->traps);
        }
    }
}

void
scouts_run(void)
{
    attendre_discovery_run(&discovery);
    if (time_msec() >= next_tick) {
        next_tick = time_msec() + TICK_MS;
        scouts_tend();
    }
}

void
scouts_wait(void)
{
    if (!hmap_is_empty(&scouts_by_dpid)) {
        attendre_discovery_wait(&discovery);
        poll_timer_wait_until(next_tick);
    }
}

/* Receiving frames. */

static void
receive_test(const struct scout *owner, ofp_port_t port, const struct tag *tag)
{
    struct lane *lane = find_lane(owner, port);
    long long int now = time_msec();

    if (lane && tag->serial < N_MARKS) {
        lane->proved_at[tag->serial] = now - ((uint32_t) now - tag->round);
    }
}

static void
receive_tagged(const struct scout *scout, const struct ofputil_packet_in *pin,
               const struct tag *tag)
{
    const struct attendre_switch_port *end
        = far_end(scout, pin->flow_metadata.flow.in_port.ofp_port);
    const struct scout *owner = find_by_id(tag->owner);
    bool is_trapped = (pin->cookie == MARK_COOKIE
                       || (pin->cookie == OVS_BE64_MAX
                           && pin->reason == OFPR_ACTION));

    if (!owner || (owner != scout && (!end || end->sw != owner->sw))) {
        return;
    } else if (tag->kind == TAG_PACER) {
        struct lane *lane = end ? find_lane(scout, end->peer->number) : NULL;

        if (lane && owner == scout) {
            lane->n_paced = tag->round;
        }
    } else if (tag->kind == TAG_TEST) {
        if (is_trapped && owner != scout) {
            receive_test(owner, end->number, tag);
        }
    } else if (owner->listener) {
        /* The copy aligns the headers. */
        struct dp_packet *packet = dp_packet_clone_data_with_headroom(
            pin->packet, pin->packet_len, 2);
        struct flow flow;

        flow_extract(packet, &flow);
        dp_packet_delete(packet);
        owner->listener(owner->aux, tag,
                        owner == scout ? OFPP_CONTROLLER : end->number, &flow);
    }
}

static void
receive_lldp(const struct scout *scout, const struct ofputil_packet_in *pin)
{
    struct attendre_switch_port *port
        = find_port(scout, pin->flow_metadata.flow.in_port.ofp_port);
    struct dp_packet packet;

    if (port && port->role != ATTENDRE_PORT_DOWN) {
        dp_packet_use_const(&packet, pin->packet, pin->packet_len);
        attendre_discovery_receive(&discovery, port, &packet);
        if (port->role == ATTENDRE_PORT_INNER && !port->peer) {
            attendre_discovery_send(&discovery, port);
        }
    }
}

/* Returns true if the packet-in is for the proxy alone. */
bool
scout_take_packet_in(const struct scout *scout, const struct ofpbuf *msg)
{
    struct ofputil_packet_in pin;
    struct tag tag;

    if (!mark_might_be_in(msg->data, msg->size)
        || ofputil_decode_packet_in(msg->data, true, NULL, NULL, &pin, NULL,
                                    NULL, NULL)) {
        return false;
    } else if (mark_find_tag(pin.packet, pin.packet_len, &tag)) {
        receive_tagged(scout, &pin, &tag);
        return true;
    } else if (mark_is_on_frame(pin.packet, pin.packet_len)) {
        receive_lldp(scout, &pin);
        return true;
    }
    return pin.cookie == MARK_COOKIE;
}

/* Returns true if the entry was a trap. */
bool
scout_take_flow_removed(struct scout *scout, const struct ofpbuf *msg)
{
    struct ofputil_flow_removed removed;

    if (ofputil_decode_flow_removed(&removed, msg->data)
        || removed.cookie != MARK_COOKIE) {
        return false;
    }
    if (scout_is_settled(scout)
        && traps_include(&scout->traps, &removed.match)) {
        scout->n_intrusions++;
        traps_restore(&scout->traps);
    }
    return true;
}

/* Switches and ports. */

/* Leaves the traps in the switch. */
static void
leave_topology(struct scout *scout)
{
    struct lane *lane;

    if (scout->sw) {
        attendre_remove_switch(scout->sw);
        hmap_remove(&scouts_by_dpid, &scout->dpid_node);
        scout->sw = NULL;
    }
    HMAP_FOR_EACH_POP (lane, hmap_node, &scout->lanes) {
        free(lane);
    }
    traps_forget(&scout->traps);
}

/* Of two connections from one switch, the older is likely to be dead. */
void
scout_join(struct scout *scout, uint64_t dpid)
{
    struct scout *old = find_by_dpid(dpid);

    scout->dpid = dpid;
    if (proxy_uses_probes() && scout->id && !scout->sw) {
        if (old) {
            leave_topology(old);
        }
        scout->sw = attendre_add_switch(&topology, dpid, NULL);
        hmap_insert(&scouts_by_dpid, &scout->dpid_node, hash_uint64(dpid));
        want_own_traps(scout);
    }
}

/* The switch has said all that it will of itself. */
void
scout_start(struct scout *scout)
{
    scout->has_started = true;
}

void
scout_leave(struct scout *scout)
{
    traps_withdraw(&scout->traps);
    leave_topology(scout);
}

void
scout_update_port(struct scout *scout, const struct ofputil_phy_port *port)
{
    if (scout->sw) {
        attendre_discovery_update_port(&discovery, scout->sw, port);
    }
}

void
scout_remove_port(struct scout *scout, ofp_port_t number)
{
    struct attendre_switch_port *port = find_port(scout, number);

    if (port) {
        attendre_remove_port(port);
    }
}

bool
scout_has_trap(const struct scout *scout, const struct match *match)
{
    return traps_include(&scout->traps, match);
}

void
scout_format(const struct scout *scout, struct ds *s)
{
    const struct lane *lane;
    size_t n = 0;

    HMAP_FOR_EACH (lane, hmap_node, &scout->lanes) {
        n += (scout_can_catch(scout, lane->port, MARK_ETHERNET)
              && scout_can_catch(scout, lane->port, MARK_IP));
    }
    ds_put_format(s, " dpid="DPID_FMT" links=%"PRIuSIZE" usable=%"PRIuSIZE,
                  scout->dpid, hmap_count(&scout->lanes), n);
}

void
scout_destroy(struct scout *scout)
{
    leave_topology(scout);
    hmap_destroy(&scout->lanes);
    if (scout->id) {
        hmap_remove(&scouts_by_id, &scout->id_node);
    }
    free(scout);
}

/* IDs go round, so that a trap that lingers catches nobody else's probes. */
struct scout *
scout_create(struct stage *stage)
{
    struct scout *scout = xzalloc(sizeof *scout);
    static uint16_t next_id;

    next_id = next_id ? next_id : random_uint16();
    if (hmap_count(&scouts_by_id) < UINT16_MAX - 1) {
        do {
            scout->id = next_id++;
        } while (!scout->id || scout->id == UINT16_MAX
                 || find_by_id(scout->id));
        hmap_insert(&scouts_by_id, &scout->id_node, scout->id);
    }
    scout->stage = stage;
    hmap_init(&scout->lanes);
    traps_init(&scout->traps, scout->stage, scout->id);
    return scout;
}

/* For the other stages. */

/* Returns NULL while the switch is not in the topology. */
const struct attendre_switch *
scout_switch(const struct scout *scout)
{
    return scout->sw;
}

uint16_t
scout_id(const struct scout *scout)
{
    return scout->id;
}

size_t
scout_count_entries(const struct scout *scout)
{
    return traps_count(&scout->traps);
}

unsigned int
scout_count_intrusions(const struct scout *scout)
{
    return scout->n_intrusions;
}

bool
scout_make_way(struct scout *scout, const struct ofputil_flow_mod *fm)
{
    if (!scout->has_started) {
        return false;
    } else if (!traps_are_touched(&scout->traps, fm)) {
        return true;
    }

    /* No more probes set out, and those that have must arrive first. */
    scout->traps.trusted_from = LLONG_MAX;
    if (time_msec() < scout->used_at + FLIGHT_MS) {
        poll_timer_wait_until(scout->used_at + FLIGHT_MS);
        return false;
    }
    traps_withdraw(&scout->traps);
    return true;
}

void
scout_resume(struct scout *scout)
{
    if (scout->traps.trusted_from == LLONG_MAX) {
        traps_restore(&scout->traps);
    }
}

void
scout_set_version(struct scout *scout, uint32_t version)
{
    traps_set_version(&scout->traps, version);
}

void
scout_listen(struct scout *scout, scout_listener *listener, void *aux)
{
    scout->listener = listener;
    scout->aux = aux;
}

/* All the scouts. */

void
scouts_init(void)
{
    static struct eth_addr source;

    source = mark_address(MARK_ID_OF_ALL);
    attendre_topology_init(&topology);
    discovery = (struct attendre_discovery) {
        .topology = &topology,
        .interval = LLDP_MS,
        .send = send_lldp,
        .source = &source,
    };
}

/* Every scout must be gone. */
void
scouts_destroy(void)
{
    attendre_topology_destroy(&topology);
}

const struct attendre_topology *
scouts_topology(void)
{
    return &topology;
}
