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

#include "resume.h"

#include "deliveries.h"
#include "dp-packet.h"
#include "dpif.h"
#include "execute.h"
#include "lib/attendre/dpif/userspace.h"
#include "lib/attendre/upstream/compat.h"
#include "ofproto/attendre/core/drain.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "timeval.h"

/* One attempt to send a packet on. */
struct trip {
    struct attendre *a;
    ovs_version_t version;
    struct attendre_xlate_in how;
    struct frozen_state state;

    struct dp_packet *packet;
    struct flow parsed;         /* From 'packet'. */
    struct flow origin;         /* From its way, or else the same. */
    unsigned int mru;

    /* For a held packet: itself, and the list of the ones behind it. */
    const struct attendre_packet *leader;
    struct ovs_list *rest;

    size_t *fates;              /* Their batch's, or NULL if they have none. */
};

/* A packet that no hold had is counted only if it is dropped. */
static void
count(const struct trip *trip, enum attendre_fate fate)
{
    if (trip->fates) {
        trip->fates[fate]++;
    } else if (fate >= ATTENDRE_DROPPED_PARK) {
        attendre_count_drop(trip->a, fate);
    }
}

/* Returns the packet behind the leader, if that is of its flow and has stopped
 * in the same state. */
static struct attendre_packet *
next_follower(const struct trip *trip)
{
    const struct attendre_packet *leader = trip->leader;
    struct attendre_packet *next = (trip->rest
                                    ? attendre_packets_front(trip->rest)
                                    : NULL);

    return (next && next->record == leader->record
            && next->state == leader->state && next->way == leader->way
            && next->mru == leader->mru ? next : NULL);
}

static uint64_t
counted_size(const struct trip *trip, const struct dp_packet *packet)
{
    const struct attendre_way *way = trip->how.way;

    return (int64_t) dp_packet_size(packet) + (way ? way->header.size : 0);
}

/* Moves to 'batch' the followers that would share the datapath flow of their
 * leader, whose mask is 'wc'.  Counts them in 'stats'. */
static void
take_followers(const struct trip *trip, const struct flow_wildcards *wc,
               struct dp_packet_batch *batch, struct dpif_flow_stats *stats)
{
    struct attendre_packet *stored;

    while (dp_packet_batch_size(batch) < NETDEV_MAX_BURST
           && (stored = next_follower(trip))) {
        struct dp_packet *packet = attendre_packet_restore(stored);
        struct flow flow;

        attendre_packet_parse(packet, trip->origin.dl_type, &flow);
        if (!flow_equal_except(&flow, &trip->parsed, wc)) {
            dp_packet_delete(packet);
            break;
        }

        stats->n_packets++;
        stats->n_bytes += counted_size(trip, packet);
        stats->tcp_flags |= ntohs(flow.tcp_flags);
        dp_packet_batch_add(batch, packet);

        ovs_list_remove(&stored->list_node);
        attendre_packet_destroy(stored);
    }
}

/* Returns true if other packets may take the result of a translation. */
static bool
is_sharable(const struct xlate_out *xout)
{
    /* Packet-ins are paced one by one. */
    return !xout->slow && !xout->avoid_caching && !xout->attendre.packet_in;
}

/* Returns the fate of a packet that has had the actions of 'xout'. */
static enum attendre_fate
get_fate(const struct trip *trip, const struct attendre_xlate_out *xout)
{
    if (xout->forwards) {
        return ATTENDRE_SENT;
    } else if (xout->packet_in) {
        return (trip->how.start == ATTENDRE_AT_CONTROLLER ? ATTENDRE_RETURNED
                                                          : ATTENDRE_ASKED);
    }

    /* Upstream raises no packet-in for an implicit miss on an unknown port. */
    return xout->port_gone ? ATTENDRE_DROPPED_PORT : ATTENDRE_SENT;
}

/* Returns false if the controller has returned the packet of 'trip', and would
 * send it once too often if it saw it again. */
static bool
may_ask(const struct trip *trip)
{
    const struct attendre_xlate_in *how = &trip->how;

    if (how->from_buffer) {
        return attendre_may_ask_again(trip->a, how->from_buffer,
                                      how->with_flow_mod);
    }
    return (!how->gate->from_buffer
            || attendre_may_ask_again(trip->a, how->gate->from_buffer,
                                      how->gate->with_flow_mod));
}

/* Executes what 'xin' and 'xout' say, for the packet and as many of its
 * followers as that is good for. */
static void
execute_trip(const struct trip *trip, const struct xlate_in *xin,
             const struct xlate_out *xout)
{
    struct dpif_flow_stats more = { .used = xin->resubmit_stats->used };
    struct dpif_execute execute = {
        .actions = xin->odp_actions->data,
        .actions_len = xin->odp_actions->size,
        .needs_help = (xout->slow & SLOW_ACTION) != 0,
        .mtu = trip->mru,
        .flow = &trip->origin,
        .packet = trip->packet,
    };
    enum attendre_fate fate = get_fate(trip, &xout->attendre);
    struct dp_packet_batch batch;

    if ((fate == ATTENDRE_ASKED || fate == ATTENDRE_RETURNED)
        && !may_ask(trip)) {
        count(trip, fate);
        return;
    }

    count(trip, (attendre_execute(trip->a, &execute)
                 ? ATTENDRE_DROPPED_DATAPATH : fate));

    dp_packet_batch_init(&batch);
    if (xin->wc && xin->xcache && is_sharable(xout)) {
        take_followers(trip, xin->wc, &batch, &more);
    }
    if (more.n_packets) {
        size_t n_refused;

        xlate_push_stats(xin->xcache, &more, false);
        n_refused = attendre_execute_batch(trip->a, &execute, &batch);
        trip->fates[ATTENDRE_DROPPED_DATAPATH] += n_refused;
        trip->fates[fate] += more.n_packets - n_refused;
    }
    compat_batch_destroy(&batch);
}

/* Translates the packet of 'trip' as having 'flow', and executes the result.
 * Returns false, having done nothing, if a replay does not reach its gate. */
static bool
try_trip(const struct trip *trip, const struct flow *flow)
{
    const struct attendre_gate *gate = trip->how.gate;
    bool replays = trip->how.start == ATTENDRE_AT_GATE && !gate->initial;
    bool has_followers = next_follower(trip) != NULL;
    uint64_t actions_stub[512 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct dpif_flow_stats stats = {
        .n_packets = 1,
        .n_bytes = counted_size(trip, trip->packet),
        .used = time_msec(),
        .tcp_flags = ntohs(flow->tcp_flags),
    };
    struct flow_wildcards wc;
    struct xlate_cache xcache;
    enum xlate_error error;
    struct xlate_out xout;
    struct xlate_in xin;

    xlate_in_init(&xin, trip->a->ofproto, trip->version, flow,
                  trip->state.metadata.in_port, NULL, stats.tcp_flags,
                  trip->packet, has_followers ? &wc : NULL, &actions);
    xin.frozen_state = gate->on_receipt ? NULL : &trip->state;
    xin.resubmit_stats = &stats;
    xin.attendre = trip->how;

    /* Without a cache, a muted "learn" would not write its result. */
    if (has_followers || replays) {
        xlate_cache_init(&xcache);
        xin.xcache = &xcache;
    }

    error = xlate_actions(&xin, &xout);
    if (xout.attendre.port_lost) {
        count(trip, ATTENDRE_DROPPED_PORT);
    } else if (error && !xout.attendre.astray) {
        count(trip, ATTENDRE_DROPPED_PIPELINE);
    } else if (!xout.attendre.astray) {
        /* Translation into a tunnel forgets where its wildcards are. */
        xin.wc = has_followers ? &wc : NULL;
        execute_trip(trip, &xin, &xout);
    }

    xlate_cache_uninit(xin.xcache);
    xlate_out_uninit(&xout);
    ofpbuf_uninit(&actions);
    return !xout.attendre.astray;
}

static void
trip_init(struct trip *trip, struct attendre *a, struct dp_packet *packet,
          const struct frozen_state *state, unsigned int mru,
          ovs_version_t version, struct attendre_xlate_in how, size_t *fates)
{
    trip->a = a;
    trip->version = version;
    trip->how = how;
    trip->how.gate = attendre_state_gate(state);
    trip->state = *state;
    trip->packet = packet;
    trip->mru = mru;
    trip->leader = NULL;
    trip->rest = NULL;
    trip->fates = fates;

    if (how.way) {
        attendre_way_get_origin(how.way, &trip->origin);
        attendre_packet_parse(packet, trip->origin.dl_type, &trip->parsed);
        return;
    }

    /* A copy that comes straight from a gate knows where its headers are. */
    if (dp_packet_l4(packet)) {
        packet->md.recirc_id = 0;
        dpif_netdev_extract_again(packet, &trip->parsed);
    } else {
        attendre_packet_parse(packet, 0, &trip->parsed);
    }
    trip->origin = trip->parsed;
}

static bool
start_from_origin(struct trip *trip, enum attendre_start start)
{
    trip->how.start = start;
    return try_trip(trip, &trip->origin);
}

/* Returns true if the packet may refer to a 'referent' that is gone. */
static bool
has_outlived(const struct trip *trip, enum attendre_referent referent)
{
    uint32_t epoch = trip->how.gate->epochs[referent];

    return epoch && epoch != attendre_epoch(trip->a, referent);
}

/* Makes the state of 'trip' one that has nothing left to do, for a packet that
 * has the metadata in 'flow'. */
static void
forget_origin(struct trip *trip, struct flow *flow)
{
    if (has_outlived(trip, ATTENDRE_TUNNEL_OPTION)) {
        /* Their places in the flow may belong to other options now. */
        memset(&flow->tunnel.metadata, 0, sizeof flow->tunnel.metadata);
    }
    trip->state = (struct frozen_state) {
        .ofproto_uuid = trip->state.ofproto_uuid,
        .mirrors = trip->how.gate->mirrors,
        .conntracked = flow->ct_state && trip->how.gate->conntracked,
        .xport_uuid = trip->state.xport_uuid,
    };
    frozen_metadata_from_flow(&trip->state.metadata, flow);
}

static void
return_to_controller(struct trip *trip)
{
    struct flow flow;

    attendre_flow_at_gate(&trip->state, trip->how.way, &trip->parsed, &flow);
    forget_origin(trip, &flow);
    trip->how.start = ATTENDRE_AT_CONTROLLER;
    try_trip(trip, &flow);
}

/* Sends the packet to table 0 as it is now, as a packet-out would. */
static void
submit_to_table(struct trip *trip)
{
    struct attendre_gate gate = {
        .type = ATTENDRE_GATE_LOOKUP,
        .n_gates = trip->how.gate->n_gates,
        .origin.port = trip->how.gate->origin.port,
    };
    struct flow flow = trip->parsed;

    flow_clear_conntrack(&flow);
    flow.tunnel = trip->state.metadata.tunnel;
    flow.in_port.ofp_port = trip->state.metadata.in_port;
    forget_origin(trip, &flow);

    trip->how.start = ATTENDRE_AT_ORIGIN;
    trip->how.gate = &gate;
    trip->how.way = NULL;
    trip->origin = flow;
    try_trip(trip, &flow);
    trip->how.gate = NULL;
}

/* Sends on the packet of 'trip', from a gate that could hold it, or from its
 * first table if 'from_start' is true. */
static void
resume_held(struct trip *trip, bool from_start)
{
    const struct attendre_gate *gate = trip->how.gate;
    const struct attendre_way *way = trip->how.way;
    bool outdated = (has_outlived(trip, ATTENDRE_METER)
                     || has_outlived(trip, ATTENDRE_TUNNEL_OPTION));

    if (!from_start && !outdated && !(way && attendre_way_is_stale(way))
        && start_from_origin(trip, ATTENDRE_AT_GATE)) {
        return;
    }

    trip->how.bypass = trip->how.after_park = false;
    if (gate->may_restart && !(outdated && gate->origin_needs_epoch)
        && !trip->how.is_question) {
        start_from_origin(trip, ATTENDRE_AT_ORIGIN);
    } else if (trip->how.with_flow_mod) {
        submit_to_table(trip);
    } else {
        return_to_controller(trip);
    }
}

/* Sends on 'packet', and destroys it.  If 'rest' is nonnull, those next in
 * that list go with it, as far as a datapath flow would take them. */
static void
resume_stored(struct attendre *a, struct attendre_packet *packet,
              struct ovs_list *rest, ovs_version_t version,
              struct attendre_xlate_in how, bool from_start, size_t *fates)
{
    struct trip trip;

    how.way = packet->way;
    trip_init(&trip, a, attendre_packet_restore(packet), packet->state,
              packet->mru, version, how, fates);
    trip.leader = packet;
    trip.rest = rest;
    resume_held(&trip, from_start);

    dp_packet_delete(trip.packet);
    attendre_packet_destroy(packet);
}

/* Sends on the first of 'packets' in the tables of 'version', and as many of
 * the next as one translation is good for.  Removes and destroys them, and
 * adds what became of them to 'fates'. */
void
attendre_resume_alike(struct attendre *a, struct ovs_list *packets,
                      ovs_version_t version, struct attendre_xlate_in how,
                      size_t *fates)
{
    struct attendre_packet *packet = attendre_packets_front(packets);

    ovs_list_remove(&packet->list_node);
    resume_stored(a, packet, packets, version, how, false, fates);
}

/* Sends on 'packet', which is in no hold, and destroys it. */
void
attendre_resume_stored(struct attendre *a, struct attendre_packet *packet,
                       ovs_version_t version, struct attendre_xlate_in how)
{
    resume_stored(a, packet, NULL, version, how, false, NULL);
}

/* Likewise for the 'packet' of buffer 'buffer_id', which a flow-mod for
 * 'table_id' has named, once the entry is in place.
 *
 * OpenFlow has the packet start at the first table.  One whose way had an
 * effect is spared a second, if it will meet the entry all the same. */
void
attendre_resume_buffered(struct attendre *a, struct attendre_packet *packet,
                         uint32_t buffer_id, uint8_t table_id)
{
    const struct attendre_gate *gate = attendre_state_gate(packet->state);

    resume_stored(a, packet, NULL, ofproto_dpif_get_tables_version(a->ofproto),
                  (struct attendre_xlate_in) {
                      .from_buffer = buffer_id,
                      .with_flow_mod = true,
                  }, gate->may_restart || table_id < gate->lookup.table_id,
                  NULL);
}

/* Sends on 'packet' from the gate for commands in 'state', and destroys it. */
void
attendre_resume(struct attendre *a, struct dp_packet *packet,
                const struct frozen_state *state, unsigned int mru)
{
    struct attendre_xlate_in how = {
        .bypass = attendre_state_gate(state)->type == ATTENDRE_GATE_OUTPUT,
    };
    struct trip trip;

    trip_init(&trip, a, packet, state, mru,
              ofproto_dpif_get_tables_version(a->ofproto), how, NULL);
    start_from_origin(&trip, ATTENDRE_AT_ORIGIN);
    dp_packet_delete(packet);
}
