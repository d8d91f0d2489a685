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

#include "setup.h"

#include "counters.h"
#include "dp-packet.h"
#include "entries.h"
#include "flow.h"
#include "hash.h"
#include "hosts.h"
#include "lib/attendre/control/channel.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "state.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(attendre_setup);

#define FLOW_PRIORITY 100
#define FRAGMENT_PRIORITY 101

#define MAX_SETUPS 16384
#define SETUP_LIFETIME_MSEC 5000

/* A message that may be answered: a barrier request at a later hop, or the
 * message that returns the packet to the first hop, which may be refused. */
struct request {
    struct hmap_node hmap_node; /* In 'requests', if 'setup' is nonnull. */
    struct setup *setup;
    uint64_t dpid;
    ovs_be32 xid;
};

/* A route that waits for barriers, or that was sent a moment ago. */
struct setup {
    struct ovs_list list_node;  /* In 'setups'. */
    long long int expires;
    uint64_t seqno;             /* entries_seqno() when the path was found. */

    /* The packet-in, in case it must be routed again. */
    struct dp_packet *packet;
    ofp_port_t in_port;
    uint32_t buffer_id;

    size_t n_barriers;          /* Replies still to come. */
    struct ovs_list first_msgs; /* For the first hop, once they have. */

    size_t n_hops;
    struct request requests[];  /* One for each hop. */
};

static struct ovs_list setups = OVS_LIST_INITIALIZER(&setups);
static size_t n_setups;
static struct hmap requests = HMAP_INITIALIZER(&requests);

static const struct attendre_topology *topology;
static struct setup_options options;

void
setup_init(const struct attendre_topology *topology_,
           struct setup_options options_)
{
    topology = topology_;
    options = options_;
}

static uint32_t
hash_xid(ovs_be32 xid)
{
    return hash_int(ntohl(xid), 0);
}

static struct request *
find_request(const struct attendre_switch *sw, ovs_be32 xid)
{
    struct request *request;

    HMAP_FOR_EACH_WITH_HASH (request, hmap_node, hash_xid(xid), &requests) {
        if (request->xid == xid && request->dpid == sw->dpid) {
            return request;
        }
    }
    return NULL;
}

static void
forget_request(struct request *request)
{
    if (request->setup) {
        hmap_remove(&requests, &request->hmap_node);
        request->setup = NULL;
    }
}

static void
forget_setup(struct setup *setup)
{
    for (size_t i = 0; i < setup->n_hops; i++) {
        forget_request(&setup->requests[i]);
    }
    ovs_list_remove(&setup->list_node);
    n_setups--;
    ofpbuf_list_delete(&setup->first_msgs);
    dp_packet_delete(setup->packet);
    free(setup);
}

/* Forgets the expired set-ups, and the oldest ones beyond 'max'. */
static void
trim_setups(size_t max)
{
    struct setup *setup;

    LIST_FOR_EACH_SAFE (setup, list_node, &setups) {
        if (n_setups <= max && setup->expires > time_msec()) {
            break;
        }
        counters.dropped_overload += setup->n_barriers > 0;
        forget_setup(setup);
    }
}

/* Sets 'match' to 'flow', on any port, and returns its entries' priority. */
static int
match_flow(const struct flow *flow, struct match *match)
{
    match_init_catchall(match);
    match_set_dl_src(match, flow->dl_src);
    match_set_dl_dst(match, flow->dl_dst);
    match_set_dl_type(match, flow->dl_type);
    match_set_dl_tci_masked(match, flow->vlans[0].tci,
                            htons(VLAN_VID_MASK | VLAN_CFI));

    if (flow->dl_type == htons(ETH_TYPE_IP)) {
        match_set_nw_src(match, flow->nw_src);
        match_set_nw_dst(match, flow->nw_dst);
    } else if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        match_set_ipv6_src(match, &flow->ipv6_src);
        match_set_ipv6_dst(match, &flow->ipv6_dst);
    } else {
        return FLOW_PRIORITY;
    }

    /* A switch sees no ports in any fragment, and in IPv6 it sees the protocol
     * only in the first. */
    if (flow->nw_frag & FLOW_NW_FRAG_ANY) {
        match_set_nw_frag_masked(match, FLOW_NW_FRAG_ANY, FLOW_NW_FRAG_ANY);
        return FRAGMENT_PRIORITY;
    }

    match_set_nw_proto(match, flow->nw_proto);
    if (flow->nw_proto == IPPROTO_TCP || flow->nw_proto == IPPROTO_UDP
        || flow->nw_proto == IPPROTO_SCTP
        || is_icmpv4(flow, NULL) || is_icmpv6(flow, NULL)) {
        match_set_tp_src(match, flow->tp_src);
        match_set_tp_dst(match, flow->tp_dst);
    }
    return FLOW_PRIORITY;
}

/* The entry at one hop. */
struct entry {
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    uint64_t stub[DIV_ROUND_UP(sizeof(struct ofpact_output), 8)];
};

/* Makes the 'entries' that take 'flow' along 'path'. */
static void
make_entries(const struct attendre_crossing *path, size_t n_hops,
             const struct flow *flow, struct entry *entries)
{
    ovs_be64 cookie = entries_path_cookie(path, n_hops);
    struct match match;
    int priority = match_flow(flow, &match);

    for (size_t i = 0; i < n_hops; i++) {
        struct entry *e = &entries[i];

        /* A packet that is under way when a link fails may have to go back. */
        ofpbuf_use_stack(&e->ofpacts, e->stub, sizeof e->stub);
        ofpact_put_OUTPUT(&e->ofpacts)->port
            = path[i].out == path[i].in ? OFPP_IN_PORT : path[i].out->number;

        match_set_in_port(&match, path[i].in->number);
        e->fm = entries_flow_mod(OFPFC_ADD, priority, &match);
        e->fm.new_cookie = cookie;
        e->fm.idle_timeout = options.idle_timeout;
        e->fm.ofpacts = e->ofpacts.data;
        e->fm.ofpacts_len = e->ofpacts.size;
    }
}

/* Returns true if 'flow' opens a connection, and its reply can go back along
 * 'path'.  Only a set makes sure that the reply finds its entries there. */
static bool
has_way_back(const struct attendre_crossing *path, size_t n_hops,
             const struct flow *flow)
{
    for (size_t i = 1; i < n_hops; i++) {
        if (path[i].in->peer != path[i - 1].out) {
            return false;
        }
    }
    return (options.mode == ATTENDRE_MODE_ATTENDRE
            && path[0].in->role == ATTENDRE_PORT_EDGE
            && is_ip_any(flow) && flow->nw_proto == IPPROTO_TCP
            && !flow->nw_frag
            && (ntohs(flow->tcp_flags) & (TCP_SYN | TCP_ACK)) == TCP_SYN);
}

/* Makes the 'entries' for the replies to 'flow', from the end of 'path' on. */
static void
make_way_back(const struct attendre_crossing *path, size_t n_hops,
              const struct flow *flow, struct entry *entries)
{
    struct attendre_crossing *back = xmalloc(n_hops * sizeof *back);
    struct flow reply = *flow;

    for (size_t i = 0; i < n_hops; i++) {
        back[n_hops - 1 - i].in = path[i].out;
        back[n_hops - 1 - i].out = path[i].in;
    }
    reply.dl_src = flow->dl_dst;
    reply.dl_dst = flow->dl_src;
    reply.nw_src = flow->nw_dst;
    reply.nw_dst = flow->nw_src;
    reply.ipv6_src = flow->ipv6_dst;
    reply.ipv6_dst = flow->ipv6_src;
    reply.tp_src = flow->tp_dst;
    reply.tp_dst = flow->tp_src;
    make_entries(back, n_hops, &reply, entries);
    free(back);
}

/* Returns the messages for 'path', for the caller to free. */
static struct attendre_hop *
encode_path(const struct attendre_crossing *path, size_t n_hops,
            const struct flow *flow, const struct dp_packet *packet,
            uint32_t buffer_id)
{
    size_t n_ways = has_way_back(path, n_hops, flow) ? 2 : 1;
    size_t n_entries = n_ways * n_hops;
    struct attendre_hop *hops = xcalloc(n_hops, sizeof *hops);
    struct entry *entries = xcalloc(n_entries, sizeof *entries);
    struct ofputil_flow_mod *fms = xmalloc(n_entries * sizeof *fms);

    make_entries(path, n_hops, flow, entries);
    entries[0].fm.buffer_id = buffer_id;
    if (n_ways == 2) {
        make_way_back(path, n_hops, flow, &entries[n_hops]);
    }

    for (size_t i = 0; i < n_hops; i++) {
        struct ofputil_flow_mod *own = &fms[i * n_ways];

        own[0] = entries[i].fm;
        if (n_ways == 2) {
            own[1] = entries[n_entries - 1 - i].fm;
        }
        hops[i].protocol = ATTENDRE_CHANNEL_PROTOCOL;
        hops[i].attendre = path[i].in->sw->support == ATTENDRE_SUPPORT_YES;
        hops[i].flow_mods = own;
        hops[i].n_flow_mods = n_ways;
    }

    struct ofputil_packet_out po = {
        .packet = dp_packet_data(packet),
        .packet_len = dp_packet_size(packet),
        .buffer_id = UINT32_MAX,
        .ofpacts = entries[0].fm.ofpacts,
        .ofpacts_len = entries[0].fm.ofpacts_len,
    };
    match_set_in_port(&po.flow_metadata, path[0].in->number);

    struct attendre_versions *versions = state_versions();
    enum attendre_mode mode = options.mode;
    if (mode == ATTENDRE_MODE_ATTENDRE && versions->last >= versions->limit) {
        mode = ATTENDRE_MODE_BARRIER;
    }

    char *error = attendre_route_encode(mode, versions, hops, n_hops,
                                        buffer_id == UINT32_MAX ? &po : NULL);
    if (error) {
        VLOG_FATAL("cannot encode a route: %s", error);
    }

    for (size_t i = 0; i < n_entries; i++) {
        minimatch_destroy(&entries[i].fm.match);
    }
    free(fms);
    free(entries);
    return hops;
}

bool
setup_flow(struct attendre_switch_port *in, const struct dp_packet *packet,
           uint32_t buffer_id)
{
    struct dp_packet *copy = dp_packet_clone_with_headroom(packet, 2);
    struct attendre_crossing *path;
    struct flow flow;

    flow_extract(copy, &flow);

    struct attendre_switch_port *out = hosts_find(&flow);
    size_t n_hops = out && out != in ? attendre_find_path(in, out, &path) : 0;
    if (!n_hops) {
        dp_packet_delete(copy);
        return false;
    }

    struct attendre_hop *hops = encode_path(path, n_hops, &flow, packet,
                                            buffer_id);
    struct setup *setup = xzalloc(sizeof *setup
                                  + n_hops * sizeof *setup->requests);
    setup->expires = time_msec() + SETUP_LIFETIME_MSEC
                     + 2LL * options.max_delay;
    setup->seqno = entries_seqno();
    setup->packet = copy;
    setup->in_port = in->number;
    setup->buffer_id = buffer_id;
    setup->n_hops = n_hops;
    ovs_list_move(&setup->first_msgs, &hops[0].msgs);
    ovs_list_push_back(&setups, &setup->list_node);
    n_setups++;

    for (size_t i = n_hops; i-- > 0;) {
        struct request *request = &setup->requests[i];

        if (!i || hops[i].barrier) {
            request->setup = setup;
            request->dpid = path[i].in->sw->dpid;
            request->xid = hops[i].last_xid;
            hmap_insert(&requests, &request->hmap_node,
                        hash_xid(request->xid));
        }
        if (i) {
            attendre_channel_send_list(path[i].in->sw->channel, &hops[i].msgs);
            setup->n_barriers += hops[i].barrier;
        }
    }
    if (!setup->n_barriers) {
        attendre_channel_send_list(in->sw->channel, &setup->first_msgs);
    }

    counters.flows_routed++;
    counters.barriers += setup->n_barriers;
    free(hops);
    free(path);
    return true;
}

/* Replaces 'setup' by one for the network as it is now. */
static void
route_again(struct setup *setup, uint32_t buffer_id)
{
    struct attendre_switch_port *in = attendre_find_port(
        topology, setup->requests[0].dpid, setup->in_port);

    if (!in || !setup_flow(in, setup->packet, buffer_id)) {
        counters.dropped_no_route++;
    }
    forget_setup(setup);
}

/* A set-up that waits for barriers must not finish on a path that has been
 * deleted meanwhile: its first entry could lead into a dead link for good. */
static void
renew_stale_setups(void)
{
    static uint64_t seqno;
    struct setup *setup;

    if (seqno != entries_seqno()) {
        seqno = entries_seqno();
        LIST_FOR_EACH_SAFE (setup, list_node, &setups) {
            if (setup->n_barriers && setup->seqno != seqno) {
                route_again(setup, setup->buffer_id);
            }
        }
    }
}

void
setup_barrier_reply(const struct attendre_switch *sw, ovs_be32 xid)
{
    renew_stale_setups();

    struct request *request = find_request(sw, xid);
    if (!request || request == request->setup->requests) {
        return;
    }

    struct setup *setup = request->setup;
    forget_request(request);
    if (!--setup->n_barriers) {
        /* Had the switch gone, the set-up would have been stale. */
        struct attendre_switch *first = attendre_find_switch(
            topology, setup->requests[0].dpid);

        attendre_channel_send_list(first->channel, &setup->first_msgs);
    }
}

void
setup_error(const struct attendre_switch *sw, ovs_be32 xid, enum ofperr error)
{
    struct request *request = find_request(sw, xid);

    /* A later hop that refuses its entry will raise a packet-in.  At the first
     * hop, nobody else has the packet. */
    if (request && request == request->setup->requests
        && (attendre_route_is_refusal(error)
            || (error == OFPERR_OFPBRC_BUFFER_UNKNOWN
                && request->setup->buffer_id != UINT32_MAX))) {
        route_again(request->setup, UINT32_MAX);
    }
}

void
setup_run(void)
{
    renew_stale_setups();
    trim_setups(MAX_SETUPS);
}

void
setup_wait(void)
{
    if (!ovs_list_is_empty(&setups)) {
        const struct setup *oldest = CONTAINER_OF(ovs_list_front(&setups),
                                                  struct setup, list_node);

        /* Rounded, so as not to wake up once for every flow. */
        poll_timer_wait_until(ROUND_UP(oldest->expires, 1000));
    }
}

void
setup_destroy(void)
{
    trim_setups(0);
    hmap_destroy(&requests);
}
