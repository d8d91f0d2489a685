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

#include "commands.h"

#include "dp-packet.h"
#include "dpif.h"
#include "entry.h"
#include "execute.h"
#include "lib/attendre/upstream/compat.h"
#include "lib/attendre/wire/frame.h"
#include "lookup.h"
#include "netlink.h"
#include "ofproto/attendre/core/algorithms.h"
#include "ofproto/attendre/extensions/udpif.h"
#include "ofproto/ofproto-dpif-rid.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/vlog.h"
#include "resume.h"

VLOG_DEFINE_THIS_MODULE(attendre_commands);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

/* The hash keeps a command on its flow's transmit queue and tunnel path. */
static struct dp_packet *
inherit_metadata(struct dp_packet *new, const struct dp_packet *old)
{
    new->md = old->md;
    if (dp_packet_rss_valid(old)) {
        dp_packet_set_rss_hash(new, dp_packet_get_rss_hash(old));
    }
    return new;
}

static void
refuse_forgery(struct attendre *a, const struct frozen_state *state)
{
    VLOG_INFO_RL(&rl, "%s: dropping a frame from port %"PRIu32" that poses as "
                 "a command (is attendre-peer set on both ends?)",
                 a->ofproto->up.name, state->metadata.in_port);

    ovs_mutex_lock(&a->mutex);
    a->core.counters.commands_forged++;
    ovs_mutex_unlock(&a->mutex);
}

/* Has the core process 'command', which has come in on 'in_port'. */
static void
obey(struct attendre *a, ofp_port_t in_port,
     const struct attendre_command *command)
{
    const struct oftable *table = &a->ofproto->up.tables[command->table_id];
    struct cls_rule cr;
    struct rule *rule;
    bool held;

    cls_rule_init(&cr, &command->match, command->priority);

    attendre_lock(a);
    rule = rule_from_cls_rule(classifier_find_rule_exactly(&table->cls, &cr,
                                                           a->version));
    held = attendre_process_command(&a->core, in_port, command->table_id, &cr,
                                    command->version, command->size,
                                    rule ? attendre_rule_version(rule) : 0);
    attendre_unlock(a);

    /* The packets behind the command must not take a datapath flow from before
     * the cover, or from before the entry if that has come. */
    attendre_cache_begin_generation();
    attendre_suspect_hidden(&(struct attendre_claim) {
        .tracker = &a->tracker,
        .table_id = command->table_id,
        .priority = held ? cr.priority : cr.priority - 1,
        .match = &cr.match,
    });
    udpif_check_urgent_suspects(a->ofproto->backer->udpif);
    cls_rule_destroy(&cr);
}

/* Handles 'frame', which has a command's Ethertype and has just come in. */
void
attendre_ingress(struct attendre *a, const struct dp_packet *frame,
                 const struct frozen_state *state, unsigned int mru)
{
    const struct ofproto *ofproto = &a->ofproto->up;
    ofp_port_t in_port = state->metadata.in_port;
    struct attendre_command command;
    struct dp_packet *packet = NULL;
    const char *error;
    const void *inner;
    size_t inner_len;
    bool peer;

    if (!attendre_frame_resembles_command(frame)) {
        attendre_resume(a, dp_packet_clone(frame), state, mru);
        return;
    }

    ovs_mutex_lock(&a->mutex);
    peer = attendre_get_port(a, in_port).peer;
    ovs_mutex_unlock(&a->mutex);
    if (!peer) {
        refuse_forgery(a, state);
        return;
    }

    error = attendre_frame_parse(frame, ofproto_get_tun_tab(ofproto),
                                 &ofproto->vl_mff_map, &command, &inner,
                                 &inner_len);
    if (!error && command.table_id >= TBL_INTERNAL) {
        error = "bad table";
    }
    if (error) {
        VLOG_WARN_RL(&rl, "%s: dropping a malformed command from port "
                     "%"PRIu32" (%s)", ofproto->name, in_port, error);
        ovs_mutex_lock(&a->mutex);
        a->core.counters.commands_malformed++;
        ovs_mutex_unlock(&a->mutex);
        return;
    }

    if (inner_len) {
        packet = dp_packet_clone_data_with_headroom(inner, inner_len, 2);
        packet->md = frame->md;
        if (attendre_frame_resembles_command(packet)) {
            refuse_forgery(a, state);
            dp_packet_delete(packet);
            return;
        }
    }

    obey(a, in_port, &command);
    if (packet) {
        attendre_resume(a, packet, state, 0);
    }
}

/* Returns true if 'packet' can go inside the command of 'encap'.  No device
 * would find its headers there, so this completes its checksums. */
static bool
prepare_to_carry(const struct attendre_gate *gate,
                 const struct ofpact_attendre *encap, struct dp_packet *packet)
{
    return (attendre_frame_overhead(encap) + dp_packet_size(packet)
            <= gate->max_frame
            && !compat_is_tso(packet) && compat_complete_checksums(packet));
}

/* Sends 'frame' on from the OUTPUT gate of 'state', and destroys it. */
static void
send_command(struct attendre *a, struct dp_packet *frame,
             const struct frozen_state *state)
{
    odp_port_t port = attendre_state_gate(state)->command_port;
    uint64_t stub[NL_A_U32_SIZE / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(stub);
    struct flow flow;

    if (port == ODPP_NONE) {
        attendre_resume(a, frame, state, 0);
        return;
    }

    attendre_packet_parse(frame, 0, &flow);
    nl_msg_put_odp_port(&actions, OVS_ACTION_ATTR_OUTPUT, port);
    if (attendre_execute(a, &(struct dpif_execute) {
                                .actions = actions.data,
                                .actions_len = actions.size,
                                .flow = &flow,
                                .packet = frame,
                            })) {
        attendre_count_drop(a, ATTENDRE_DROPPED_DATAPATH);
    }
    dp_packet_delete(frame);
}

/* Outputs 'original' with the commands that wait for it, if it is the first to
 * get this far.  The last command carries it, if it can. */
void
attendre_output(struct attendre *a, const struct dp_packet *original,
                const struct frozen_state *state, unsigned int mru)
{
    const struct attendre_gate *gate = attendre_state_gate(state);
    const struct ofpact *encaps = attendre_gate_encaps(gate);
    const struct ofpact *ofpact;
    struct dp_packet *packet;
    bool carried = false;

    if (attendre_frame_resembles_command(original)) {
        refuse_forgery(a, state);
        return;
    }

    packet = dp_packet_clone(original);
    OFPACT_FOR_EACH (ofpact, encaps, gate->encaps_len) {
        const struct ofpact_attendre *encap = ofpact_get_ATTENDRE(ofpact);
        bool send;

        ovs_mutex_lock(&a->mutex);
        send = (attendre_fire_encap(a, encap->id, gate->token)
                && gate->takes_commands
                && attendre_get_port(a, gate->out_port).peer);
        if (send) {
            carried = (ofpact_last(ofpact, encaps, gate->encaps_len)
                       && prepare_to_carry(gate, encap, packet));
            a->core.counters.commands_sent++;
            a->core.counters.commands_sent_alone += !carried;
        }
        ovs_mutex_unlock(&a->mutex);

        if (send) {
            struct dp_packet *frame
                = attendre_frame_compose(encap, packet, carried);

            send_command(a, inherit_metadata(frame, packet), state);
        }
    }

    if (carried) {
        dp_packet_delete(packet);
    } else {
        attendre_resume(a, packet, state, mru);
    }
}
