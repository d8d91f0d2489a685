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

/* Places the gates where commands come in and go out.  This is part of
 * ofproto-dpif-xlate.c. */

/* Emits a gate that takes the packet from here, with no replay.  Frees it. */
static void
attendre_put_command_gate(struct xlate_ctx *ctx, struct attendre_gate *gate,
                          mirror_mask_t mirrors)
{
    struct frozen_state state = {
        .table_id = gate->type == ATTENDRE_GATE_OUTPUT ? ctx->table_id : 0,
        .mirrors = mirrors,
        .conntracked = ctx->conntracked,
    };

    attendre_get_origin(ctx, &gate->origin);
    frozen_metadata_from_flow(&state.metadata, &ctx->xin->flow);
    xlate_commit_actions(ctx);
    attendre_put_gate(ctx, gate, &state, NULL);
    free(gate);
}

/* To be called for a packet that has just come in, straight from the datapath
 * if 'on_receipt' is true.  Returns true if a gate takes it. */
static bool
attendre_xlate_ingress(struct xlate_ctx *ctx, bool on_receipt)
{
    struct attendre_gate *gate;

    if (ctx->xin->flow.dl_type != htons(ETH_TYPE_ATTENDRE)
        || !attendre_is_enabled(attendre_of(ctx))) {
        return false;
    }

    xlate_report(ctx, OFT_DETAIL, "Attendre examines the frame, which may be "
                 "a command.");
    if (!attendre_want_gate(ctx)) {
        return false;
    }

    ofpbuf_clear(&ctx->attendre.encaps);
    gate = attendre_gate_create(ctx, ATTENDRE_GATE_INGRESS);
    gate->on_receipt = on_receipt;
    attendre_put_command_gate(ctx, gate, ctx->mirrors);
    return true;
}

/* Does what the translation of 'frame' and its gate would, if it has just come
 * in on an ordinary port, and returns true.  Its 'flow' has the Ethertype of
 * commands. */
bool
attendre_receive_untranslated(const struct dpif_backer *backer,
                              const struct dp_packet *frame,
                              const struct flow *flow)
{
    struct attendre_gate gate = {
        .type = ATTENDRE_GATE_INGRESS,
        .n_gates = 1,
        .on_receipt = true,
        .origin.skb_priority = flow->skb_priority,
    };
    struct frozen_state state = { .table_id = 0 };
    struct ofproto_dpif *ofproto;
    const struct xport *xport;

    if (flow->recirc_id || flow->packet_type != htonl(PT_ETH)
        || tnl_port_should_receive(flow)) {
        return false;
    }

    frozen_metadata_from_flow(&state.metadata, flow);
    ofproto = xlate_lookup_ofproto_(backer, flow, &state.metadata.in_port,
                                    &xport, NULL);
    if (!ofproto || !attendre_is_enabled(ofproto->up.attendre)
        || xport->config & (OFPUTIL_PC_NO_RECV | OFPUTIL_PC_NO_RECV_STP)
        || !xport_stp_forward_state(xport)
        || !xport_rstp_forward_state(xport)) {
        return false;
    }

    state.ofproto_uuid = ofproto->uuid;
    state.xport_uuid = gate.origin.port = xport->uuid;
    attendre_set_gate(&state, &gate);
    attendre_receive_command(ofproto->up.attendre, frame, &state);
    return true;
}

static void
attendre_xlate_encap(struct xlate_ctx *ctx,
                     const struct ofpact_attendre *encap)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (attendre_encap_is_armed(attendre_of(ctx), encap->id)) {
        ofpbuf_put(&x->encaps, encap, OFPACT_ALIGN(encap->ofpact.len));
        x->encaps_bridge = ctx->xbridge;
        x->encaps_spent = false;
    } else {
        xlate_report(ctx, OFT_DETAIL, "This encap has fired already.");
    }
}

/* Returns the size of the largest command frame on 'xport' that may have a
 * packet inside. */
static uint32_t
attendre_max_frame(const struct xport *xport)
{
    int mtu;

    if (xport->peer) {
        return UINT16_MAX;
    }

    /* A tunnel's MTU is unknown, and both it and a queue with a DSCP work on
     * the IP header that a command would hide. */
    return (xport->is_tunnel || count_skb_priorities(xport)
            || netdev_get_mtu(xport->netdev, &mtu)
            ? 0
            : mtu + ETH_HEADER_LEN);
}

static void
attendre_put_output_gate(struct xlate_ctx *ctx, const struct xport *xport,
                         bool with_encaps)
{
    static atomic_uint64_t last_token;
    struct attendre_xlate_ctx *x = &ctx->attendre;
    struct attendre_gate *gate;

    gate = attendre_gate_create(ctx, ATTENDRE_GATE_OUTPUT);
    gate->out_port = xport->ofp_port;
    gate->from_buffer = 0;
    gate->with_flow_mod = false;
    if (with_encaps) {
        if (!x->token) {
            x->token = atomic_count_inc64(&last_token) + 1;
        }
        gate->token = x->token;
        gate->takes_commands = (ctx->xin->flow.packet_type == htonl(PT_ETH)
                                && xport->pt_mode != NETDEV_PT_LEGACY_L3);
        gate->max_frame = attendre_max_frame(xport);
        gate->command_port = (xport->peer || xport->is_tunnel
                              || count_skb_priorities(xport)
                              || ctx->xbridge->ipfix
                              ? ODPP_NONE : xport->odp_port);
    } else {
        gate->encaps_len = 0;
    }

    /* The mirrors get the bare packet. */
    attendre_put_command_gate(ctx, gate, ~(mirror_mask_t) 0);
}

/* To be called for each output that is really going to 'xport'.  Returns true
 * if it is to be left out, because a gate takes its place or it is past. */
static bool
attendre_xlate_output(struct xlate_ctx *ctx, const struct xport *xport)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;
    bool with_encaps = (x->encaps.size && x->encaps_spent
                        && x->encaps_bridge == ctx->xbridge);

    if (x->visit->replaying) {
        return true;
    }

    ctx->xout->attendre.forwards = true;
    if (attendre_take_bypass(ctx)) {
        return false;
    } else if (OVS_UNLIKELY(ctx->xin->attendre.from_buffer) && ctx->xin->packet
               && !attendre_may_deliver(attendre_of(ctx), &ctx->xin->attendre,
                                        ctx->xin->packet, &ctx->xin->flow,
                                        xport->ofp_port)
               && !with_encaps) {
        return true;
    } else if ((!with_encaps
                && (ctx->xin->flow.dl_type != htons(ETH_TYPE_ATTENDRE)
                    || !attendre_is_enabled(attendre_of(ctx))))
               || !attendre_want_gate(ctx)) {
        return false;
    } else if (ctx->xin->trace) {
        xlate_report(ctx, OFT_DETAIL, "%s",
                     (with_encaps
                      ? "Attendre adds the command, if this is a peer port."
                      : "Attendre drops the frame, if it is a command."));
        return false;
    }

    attendre_put_output_gate(ctx, xport, with_encaps);
    ctx->nf_output_iface = xport->ofp_port;

    if (!xport->peer && xport->xbundle
        && mbridge_has_mirrors(ctx->xbridge->mbridge)) {
        x->encaps_spent = false;
        mirror_packet(ctx, xport->xbundle,
                      xbundle_mirror_dst(ctx->xbridge, xport->xbundle));
        x->encaps_spent = with_encaps;
    }
    return true;
}
