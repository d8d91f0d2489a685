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

/* Sends packets on through the pipeline from the gate that they stopped at. */

#include <config.h>

#include "attendre-private.h"

#include "attendre-packet.h"
#include "dp-packet.h"
#include "dpif.h"
#include "ofproto-dpif-rid.h"
#include "ofproto-dpif-xlate-cache.h"
#include "ofproto-dpif-xlate.h"
#include "timeval.h"

const struct attendre_gate *
attendre_state_gate(const struct frozen_state *state)
{
    return ALIGNED_CAST(const struct attendre_gate *, state->userdata);
}

/* A held packet that is being sent on, and the ones behind it. */
struct convoy {
    const struct attendre_packet *leader;
    struct ovs_list *rest;
};

/* Returns the next packet of 'convoy', if that is of its leader's flow and has
 * stopped in the same state. */
static struct attendre_packet *
next_follower(const struct convoy *convoy)
{
    struct attendre_packet *next = attendre_packets_front(convoy->rest);
    const struct attendre_packet *leader = convoy->leader;

    return (next && next->flow == leader->flow && next->state == leader->state
            && next->mru == leader->mru
            ? next : NULL);
}

/* Moves to 'batch' the followers in 'convoy' that would share the datapath
 * flow of its leader: 'key' under 'wc'.  Counts them in 'stats'. */
static void
take_followers(const struct convoy *convoy, const struct flow *key,
               const struct flow_wildcards *wc, struct dp_packet_batch *batch,
               struct dpif_flow_stats *stats)
{
    struct attendre_packet *stored;

    while (!dp_packet_batch_is_full(batch)
           && (stored = next_follower(convoy))) {
        struct dp_packet *packet = attendre_packet_restore(stored);
        struct flow flow;

        packet->md.recirc_id = 0;
        flow_extract(packet, &flow);
        if (!flow_equal_except(&flow, key, wc)) {
            dp_packet_delete(packet);
            break;
        }

        stats->n_packets++;
        stats->n_bytes += dp_packet_size(packet);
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

/* As attendre_resume().  If 'convoy' is nonnull, also sends on as many of its
 * followers as the one translation is good for. */
static bool
resume(struct attendre *a, struct dp_packet *packet,
       const struct frozen_state *state, unsigned int mru,
       ovs_version_t version, struct attendre_xlate_in how,
       const struct convoy *convoy)
{
    const struct attendre_gate *gate = attendre_state_gate(state);
    uint64_t actions_stub[512 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct frozen_state thawed = *state;
    struct dpif_flow_stats stats;
    struct flow_wildcards wc;
    struct xlate_cache xcache;
    enum xlate_error error;
    struct xlate_out xout;
    struct xlate_in xin;
    struct flow flow;

    packet->md.recirc_id = 0;
    flow_extract(packet, &flow);
    dpif_flow_stats_extract(&flow, packet, time_msec(), &stats);

    if (gate->initial) {
        /* With no actions, thawing starts with a lookup. */
        thawed.table_id = gate->lookup.table_id;
        thawed.ofpacts = NULL;
        thawed.ofpacts_len = 0;
    }

    xlate_in_init(&xin, a->ofproto, version, &flow, state->metadata.in_port,
                  NULL, stats.tcp_flags, packet, NULL, &actions);
    xin.frozen_state = gate->on_receipt ? NULL : &thawed;
    xin.xport_uuid = state->xport_uuid;
    xin.resubmit_stats = &stats;
    xin.in_packet_out = gate->in_packet_out;
    xin.attendre = how;
    xin.attendre.resumed = true;
    if (convoy) {
        xlate_cache_init(&xcache);
        xin.xcache = &xcache;
        xin.wc = &wc;
    }
    error = xlate_actions(&xin, &xout);

    struct dpif_execute execute = {
        .actions = actions.data,
        .actions_len = actions.size,
        .needs_help = (xout.slow & SLOW_ACTION) != 0,
        .mtu = mru,
        .flow = &flow,
        .packet = packet,
    };
    attendre_execute(a, &execute);

    if (convoy) {
        struct dpif_flow_stats more = { .used = stats.used };
        struct dp_packet_batch batch;

        dp_packet_batch_init(&batch);
        if (!error && is_sharable(&xout)) {
            take_followers(convoy, &flow, &wc, &batch, &more);
        }
        if (more.n_packets) {
            xlate_push_stats(&xcache, &more, false);
            attendre_execute_batch(a, &execute, &batch);
        }
        xlate_cache_uninit(&xcache);
    }

    xlate_out_uninit(&xout);
    ofpbuf_uninit(&actions);
    dp_packet_delete(packet);
    return xout.attendre.packet_in;
}

/* Translates 'packet' from 'state' in the tables of 'version', executes the
 * result, and destroys 'packet'.  Returns true if it raised a packet-in. */
bool
attendre_resume(struct attendre *a, struct dp_packet *packet,
                const struct frozen_state *state, unsigned int mru,
                ovs_version_t version, struct attendre_xlate_in how)
{
    return resume(a, packet, state, mru, version, how, NULL);
}

/* Likewise for a stored 'packet'. */
bool
attendre_resume_stored(struct attendre *a, struct attendre_packet *packet,
                       ovs_version_t version, struct attendre_xlate_in how)
{
    bool packet_in = attendre_resume(a, attendre_packet_restore(packet),
                                     packet->state, packet->mru, version, how);

    attendre_packet_destroy(packet);
    return packet_in;
}

/* Likewise for the first of 'packets', which it removes.  Those next in the
 * list go with it in one batch, as far as a datapath flow would take them. */
bool
attendre_resume_alike(struct attendre *a, struct ovs_list *packets,
                      ovs_version_t version, struct attendre_xlate_in how)
{
    struct attendre_packet *packet = attendre_packets_front(packets);
    struct convoy convoy = { .leader = packet, .rest = packets };
    bool packet_in;

    ovs_list_remove(&packet->list_node);
    packet_in = resume(a, attendre_packet_restore(packet), packet->state,
                       packet->mru, version, how,
                       next_follower(&convoy) ? &convoy : NULL);
    attendre_packet_destroy(packet);
    return packet_in;
}

/* Sends 'packet', that of buffer 'first_of', to table 0 as a packet-out would,
 * and destroys it. */
void
attendre_restart_stored(struct attendre *a, struct attendre_packet *packet,
                        uint32_t first_of)
{
    struct attendre_gate gate = {
        .type = ATTENDRE_GATE_LOOKUP,
        .initial = true,
    };
    struct frozen_state state = {
        .ofproto_uuid = packet->state->ofproto_uuid,
        .metadata.tunnel = packet->state->metadata.tunnel,
        .metadata.in_port = packet->state->metadata.in_port,
        .mirrors = packet->state->mirrors,
        .xport_uuid = packet->state->xport_uuid,
        .userdata = (uint8_t *) &gate,
        .userdata_len = sizeof gate,
    };

    attendre_resume(a, attendre_packet_restore(packet), &state, packet->mru,
                    ofproto_dpif_get_tables_version(a->ofproto),
                    (struct attendre_xlate_in) { .first_of = first_of });
    attendre_packet_destroy(packet);
}
