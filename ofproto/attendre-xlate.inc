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

/* Attendre's part in translation: places gates, and resumes from them.  See
 * attendre-gate.h.  This is part of ofproto-dpif-xlate.c. */

#include "attendre-actions.h"
#include "attendre-frame.h"
#include "attendre.h"

static void do_xlate_actions__(const struct ofpact *, size_t ofpacts_len,
                               struct xlate_ctx *, bool is_last_action,
                               bool group_bucket_action);
static void freeze_put_unroll_xlate(struct xlate_ctx *);
static void compose_output_action__(struct xlate_ctx *, ofp_port_t,
                                    const struct xlate_bond_recirc *,
                                    bool check_stp, bool is_last_action,
                                    bool truncate);

/* An action list for a translation that must not begin with a lookup. */
static const union {
    struct ofpact ofpact;
    uint64_t align;
} attendre_no_actions;

static struct attendre *
attendre_of(const struct xlate_ctx *ctx)
{
    return ctx->xbridge->ofproto->up.attendre;
}

/* Returns true if a gate can be placed.  Revalidation instead goes on as stock
 * would, to credit the packets so far to the right entries, and then has the
 * datapath flow deleted. */
static bool
attendre_want_gate(struct xlate_ctx *ctx)
{
    ctx->xout->avoid_caching = true;
    ctx->xout->attendre.uncachable = true;
    return !ctx->xin->attendre.revalidating;
}

/* Returns true, once, if the packet has already passed the gate here. */
static bool
attendre_take_bypass(struct xlate_ctx *ctx)
{
    bool bypass = ctx->xin->attendre.bypass;

    ctx->xin->attendre.bypass = false;
    return bypass;
}

/* Frames. */

#define ATTENDRE_FOR_EACH_FRAME(FRAME, CTX)                 \
    for ((FRAME) = (CTX)->attendre.frame;                   \
         (FRAME) && (FRAME)->bridge == (CTX)->xbridge;      \
         (FRAME) = (FRAME)->caller)

static void
attendre_push_frame(struct xlate_ctx *ctx, struct attendre_frame *frame,
                    const struct ofpact *ofpacts, size_t ofpacts_len)
{
    *frame = (struct attendre_frame) {
        .caller = ctx->attendre.frame,
        .bridge = ctx->xbridge,
        .lookup = ctx->attendre.lookup,
        .table_id = ctx->table_id,
        .rule_cookie = ctx->rule_cookie,
        .next = ofpacts,
        .end = ofpact_end(ofpacts, ofpacts_len),
    };
    ctx->attendre.frame = frame;
}

static void
do_xlate_actions(const struct ofpact *ofpacts, size_t ofpacts_len,
                 struct xlate_ctx *ctx, bool is_last_action,
                 bool group_bucket_action)
{
    struct attendre_frame frame;

    attendre_push_frame(ctx, &frame, ofpacts, ofpacts_len);
    do_xlate_actions__(ofpacts, ofpacts_len, ctx, is_last_action,
                       group_bucket_action);
    ctx->attendre.frame = frame.caller;
}

static bool
attendre_in_group(const struct xlate_ctx *ctx)
{
    const struct attendre_frame *frame;

    ATTENDRE_FOR_EACH_FRAME (frame, ctx) {
        if (frame->at_group) {
            return true;
        }
    }
    return false;
}

static bool
attendre_is_port_output(const struct ofpact *a)
{
    if (a->type == OFPACT_OUTPUT) {
        ofp_port_t port = ofpact_get_OUTPUT(a)->port;

        return (port != OFPP_CONTROLLER && port != OFPP_TABLE
                && port != OFPP_NONE);
    }
    return (a->type == OFPACT_OUTPUT_REG || a->type == OFPACT_OUTPUT_TRUNC
            || a->type == OFPACT_ENQUEUE || a->type == OFPACT_BUNDLE);
}

static bool
attendre_may_send(const struct ofpact *a)
{
    return (attendre_is_port_output(a) || a->type == OFPACT_OUTPUT
            || a->type == OFPACT_CONTROLLER || a->type == OFPACT_GROUP
            || a->type == OFPACT_RESUBMIT || a->type == OFPACT_GOTO_TABLE
            || a->type == OFPACT_CT || a->type == OFPACT_CLONE
            || a->type == OFPACT_SAMPLE || a->type == OFPACT_WRITE_ACTIONS);
}

/* Returns true if the actions that are pending in this bridge, the action set
 * aside, could send the packet somewhere. */
static bool
attendre_outputs_follow(const struct xlate_ctx *ctx)
{
    const struct attendre_frame *frame;

    ATTENDRE_FOR_EACH_FRAME (frame, ctx) {
        for (const struct ofpact *a = frame->next; a < frame->end;
             a = ofpact_next(a)) {
            if (attendre_may_send(a)) {
                return true;
            }
        }
    }
    return attendre_in_group(ctx);
}

/* Returns true if there are "encap"s that wait for an output.  All the outputs
 * of one action get them, those of a flood or a group too. */
static bool
attendre_encaps_wait(struct xlate_ctx *ctx)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (x->encaps.size
        && (x->encaps_bridge != ctx->xbridge
            || (x->encaps_spent && !attendre_in_group(ctx)))) {
        ofpbuf_clear(&x->encaps);
    }
    return x->encaps.size != 0;
}

/* To be called as the translation of action 'a' begins. */
static void
attendre_xlate_step(struct xlate_ctx *ctx, const struct ofpact *a)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    x->frame->at_group = false;
    if (OVS_UNLIKELY(attendre_encaps_wait(ctx))) {
        x->encaps_spent |= attendre_is_port_output(a);
    }
    x->frame->at_group = a->type == OFPACT_GROUP;
    x->frame->next = ofpact_next(a);
}

/* Gates. */

/* Returns a new gate for where translation is now, with 'rest_len' bytes of
 * actions from 'rest'.  The caller must free it. */
static struct attendre_gate *
attendre_gate_create(const struct xlate_ctx *ctx, enum attendre_gate_type type,
                     const struct ofpact *rest, size_t rest_len)
{
    const struct attendre_xlate_ctx *x = &ctx->attendre;
    struct attendre_gate *gate;
    uint8_t *ofpacts;

    gate = xzalloc(sizeof *gate + x->encaps.size + rest_len);
    gate->type = type;
    gate->depth = x->depth + (type != ATTENDRE_GATE_NONE);
    gate->in_packet_out = ctx->in_packet_out;
    gate->in_action_set = ctx->in_action_set;
    gate->first_of = ctx->xin->attendre.first_of;
    gate->encaps_len = x->encaps.size;
    gate->rest_len = rest_len;

    ofpacts = (uint8_t *) gate->ofpacts;
    nullable_memcpy(ofpacts, x->encaps.data, x->encaps.size);
    nullable_memcpy(ofpacts + x->encaps.size, rest, rest_len);
    return gate;
}

static struct attendre_gate *
attendre_lookup_gate_create(struct xlate_ctx *ctx,
                            enum attendre_gate_type type,
                            const struct attendre_lookup *lookup,
                            const struct ofpact *rest, size_t rest_len)
{
    struct attendre_gate *gate;

    attendre_encaps_wait(ctx);
    gate = attendre_gate_create(ctx, type, rest, rest_len);
    gate->lookup = *lookup;
    gate->actset_output = ctx->xin->flow.actset_output;
    gate->outputs_follow = attendre_outputs_follow(ctx);
    gate->action_set_is_empty = !ctx->action_set.size;

    if (ctx->action_set.size) {
        struct ofpbuf list;

        ofpbuf_init(&list, 0);
        ofpacts_execute_action_set(&list, &ctx->action_set);
        gate->action_set_outputs = list.size != 0;
        ofpbuf_uninit(&list);
    }
    return gate;
}

static void
attendre_set_userdata(struct frozen_state *state, struct attendre_gate *gate)
{
    state->userdata = (uint8_t *) gate;
    state->userdata_len = sizeof *gate + gate->encaps_len + gate->rest_len;
}

static void
attendre_put_gate_action(struct xlate_ctx *ctx, uint32_t recirc_id)
{
    odp_port_t odp_port = ofp_port_to_odp_port(
        ctx->xbridge, ctx->xin->flow.in_port.ofp_port);
    struct user_action_cookie cookie;

    /* No other packet will have the same token or buffer. */
    if (!ctx->attendre.token && !ctx->xin->attendre.first_of) {
        attendre_keep_state(attendre_of(ctx), recirc_id);
    }

    memset(&cookie, 0, sizeof cookie);
    cookie.type = USER_ACTION_COOKIE_ATTENDRE;
    cookie.ofp_in_port = OFPP_NONE;
    cookie.ofproto_uuid = ctx->xbridge->ofproto->uuid;
    cookie.controller.recirc_id = recirc_id;

    /* A trace with a packet executes its actions, except for outputs. */
    cookie.controller.dont_send = ctx->xin->trace != NULL;
    odp_put_userspace_action(dpif_port_get_pid(ctx->xbridge->dpif, odp_port),
                             &cookie, sizeof cookie, ODPP_NONE, false,
                             ctx->odp_actions, NULL);
}

/* Takes ownership of 'gate'.  Starts to freeze translation for it and returns
 * true, unless this is a revalidation. */
static bool
attendre_freeze(struct xlate_ctx *ctx, struct attendre_gate *gate)
{
    const struct attendre_frame *frame, *root = NULL;
    struct ofpact_unroll_xlate *unroll;

    if (!attendre_want_gate(ctx)) {
        free(gate);
        return false;
    }

    free(ctx->attendre.gate);
    ctx->attendre.gate = gate;
    ctx_trigger_freeze(ctx);

    /* With no action frozen, the caller would freeze its current one, to run
     * again.  This one restores what the action set is executed with. */
    freeze_put_unroll_xlate(ctx);
    unroll = ctx->frozen_actions.header;
    ATTENDRE_FOR_EACH_FRAME (frame, ctx) {
        root = frame;
    }
    if (root) {
        unroll->rule_table_id = root->table_id;
        unroll->rule_cookie = root->rule_cookie;
    }
    return true;
}

/* Returns true if the freeze that is under way is for a gate. */
static bool
attendre_is_freezing(const struct xlate_ctx *ctx)
{
    return (ctx->attendre.gate
            && ctx->attendre.gate->type != ATTENDRE_GATE_NONE);
}

/* To be called when a freeze is finished or canceled. */
static void
attendre_xlate_end_freeze(struct xlate_ctx *ctx)
{
    if (attendre_is_freezing(ctx)) {
        /* What follows a "clone" goes on, though the copy in it is held. */
        ctx->exit = false;
    }
    free(ctx->attendre.gate);
    ctx->attendre.gate = NULL;
}

/* Adds what Attendre needs to any 'state' that is about to be frozen. */
static void
attendre_xlate_save(struct xlate_ctx *ctx, struct frozen_state *state)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (x->gate) {
        /* Translation goes on after a bucket, and runs the action set then. */
        if (attendre_in_group(ctx)) {
            state->action_set_len = 0;
        }
    } else if (!ctx->pause
               && (attendre_encaps_wait(ctx) || ctx->xin->attendre.first_of)) {
        attendre_want_gate(ctx);
        x->gate = attendre_gate_create(ctx, ATTENDRE_GATE_NONE, NULL, 0);
    } else {
        return;
    }
    attendre_set_userdata(state, x->gate);
}

/* Returns the gate that translation was thawed from, if any. */
static const struct attendre_gate *
attendre_thawed_gate(const struct xlate_ctx *ctx)
{
    const struct frozen_state *state = ctx->xin->frozen_state;

    return (state && state->userdata_len >= sizeof(struct attendre_gate)
            ? ALIGNED_CAST(const struct attendre_gate *, state->userdata)
            : NULL);
}

/* For ofproto/trace: reports on 'gate'.  Returns true if it stops the packet,
 * and otherwise frees it, so that the trace shows what comes next. */
static bool
attendre_trace_gate(struct xlate_ctx *ctx, struct attendre_gate *gate)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    bool stops = attendre_explain(attendre_of(ctx), gate, &ctx->xin->flow, &s);

    if (s.length) {
        xlate_report(ctx, OFT_DETAIL, "%s", ds_cstr(&s));
    }
    ds_destroy(&s);

    if (!stops) {
        free(gate);
    }
    return stops;
}

/* Lookups. */

/* Returns true if a hold may have, or may be about to get, this flow. */
static bool
attendre_may_be_held(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup,
                     const struct attendre_hit *hit)
{
    const struct xlate_in *xin = ctx->xin;
    struct attendre *a = attendre_of(ctx);

    /* A first packet is meant to go ahead of the hold that marked the entry.
     * Revalidation runs again whenever the tables have changed. */
    return (attendre_is_covered(a, lookup, hit, &ctx->xin->flow, ctx->wc)
            || (attendre_is_marked(hit)
                && (!xin->attendre.first_of || hit->miss))
            || (!xin->attendre.revalidating
                && attendre_missed_covers(a, xin->tables_version)));
}

/* A flow that the controller relays itself gets stock's datapath flow, but one
 * narrow enough that other flows are still held.  One that met with silence
 * gets none: a controller that is merely late may yet send commands, which
 * would each have to sweep the datapath. */
static bool
attendre_goes_to_hub(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup)
{
    const struct flow *flow = &ctx->xin->flow;

    if (attendre_relay(attendre_of(ctx), flow, lookup->table_id, false)
        != ATTENDRE_RELAY_HUB) {
        return false;
    }
    attendre_flow_unwildcard(flow, ctx->wc);
    return true;
}

/* Returns the gate that has to come before 'lookup', if any. */
static struct attendre_gate *
attendre_lookup_gate(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup)
{
    struct attendre *a = attendre_of(ctx);
    struct flow *flow = &ctx->xin->flow;
    struct attendre_gate *gate = NULL;
    const struct rule_dpif *rule;
    struct attendre_hit hit;
    bool held, numbered;

    ctx->attendre.lookup = *lookup;
    if (attendre_take_bypass(ctx) || !attendre_is_active(a)
        || lookup->table_id == TBL_INTERNAL || lookup->with_ct_orig
        /* Both halves of the translation would copy it to the local port. */
        || (ctx->xbridge->has_in_band
            && in_band_must_output_to_local_port(flow))) {
        return NULL;
    }

    rule = attendre_lookup(a, ctx->xin->tables_version, lookup, flow, ctx->wc,
                           &hit);
    held = attendre_may_be_held(ctx, lookup, &hit);
    if (held || hit.miss) {
        gate = attendre_lookup_gate_create(ctx, ATTENDRE_GATE_LOOKUP, lookup,
                                           NULL, 0);
    }

    if (held || (hit.miss
                 && attendre_miss_may_ask(a, gate, rule, flow->dl_type,
                                          &numbered)
                 && !attendre_goes_to_hub(ctx, lookup))) {
        return (!ctx->xin->trace || attendre_trace_gate(ctx, gate)
                ? gate : NULL);
    }

    if (ctx->xin->attendre.for_ukey) {
        attendre_note_cached(a, ctx->xin->tables_version, lookup->table_id,
                             &hit, flow->dl_type, &ctx->xin->attendre);
    }
    free(gate);
    return NULL;
}

/* Returns the gate for a packet that has just come in, if it needs one. */
static struct attendre_gate *
attendre_ingress_gate(struct xlate_ctx *ctx)
{
    struct attendre_gate *gate;

    if (ctx->xin->flow.dl_type != htons(ETH_TYPE_ATTENDRE)
        || !attendre_is_enabled(attendre_of(ctx))) {
        return NULL;
    }

    xlate_report(ctx, OFT_DETAIL, "Attendre examines the frame, which may be "
                 "a command.");
    ofpbuf_clear(&ctx->attendre.encaps);
    gate = attendre_gate_create(ctx, ATTENDRE_GATE_INGRESS, NULL, 0);
    gate->initial = true;
    return gate;
}

/* To be called before each lookup but a translation's first.  Returns true if
 * a gate takes its place. */
static bool
attendre_xlate_table(struct xlate_ctx *ctx, struct attendre_lookup lookup,
                     bool from_patch_port)
{
    struct attendre_gate *gate = (from_patch_port ? attendre_ingress_gate(ctx)
                                                  : NULL);

    if (!gate) {
        gate = attendre_lookup_gate(ctx, &lookup);
    }
    return gate && attendre_freeze(ctx, gate);
}

/* To be called once any frozen state is thawed.  Returns true if a gate takes
 * the place of the whole translation. */
static bool
attendre_xlate_start(struct xlate_ctx *ctx, const struct xport *in_port)
{
    const struct attendre_gate *thawed = attendre_thawed_gate(ctx);
    struct attendre_xlate_ctx *x = &ctx->attendre;
    struct xlate_in *xin = ctx->xin;

    if (thawed) {
        x->depth = thawed->depth;
        x->encaps_bridge = ctx->xbridge;
        if (thawed->type == ATTENDRE_GATE_OUTPUT) {
            xin->ofpacts = &attendre_no_actions.ofpact;
        } else if (thawed->encaps_len) {
            ofpbuf_put(&x->encaps, thawed->ofpacts, thawed->encaps_len);
        }
        if (thawed->first_of) {
            xin->attendre.first_of = thawed->first_of;
            attendre_want_gate(ctx);
        }
    } else if (!xin->frozen_state && !xin->ofpacts && !ctx->rule
               && !xin->attendre.resumed && in_port
               && may_receive(in_port, ctx)) {
        struct attendre_gate *gate = attendre_ingress_gate(ctx);

        if (gate && attendre_freeze(ctx, gate)) {
            gate->on_receipt = true;
            finish_freezing(ctx);
            return true;
        }
    }
    return false;
}

/* To be called before a translation's first lookup.  Returns true if a gate
 * takes its place.  That comes after sampling and mirroring, which a packet
 * gets when it arrives, not when it is released. */
static bool
attendre_xlate_first_table(struct xlate_ctx *ctx)
{
    struct attendre_lookup lookup = {
        .in_port = ctx->xin->flow.in_port.ofp_port,
        .table_id = ctx->table_id,
        .may_packet_in = true,
        .honor_table_miss = true,
    };
    struct attendre_gate *gate = attendre_lookup_gate(ctx, &lookup);

    ctx->attendre.first_gate = gate;
    if (!gate || ctx->xin->attendre.revalidating) {
        return false;
    }
    gate->initial = true;
    ctx->xin->ofpacts = &attendre_no_actions.ofpact;
    return true;
}

/* Does what the packet was about to do when it came to 'gate'. */
static void
attendre_pass_gate(struct xlate_ctx *ctx, const struct attendre_gate *gate)
{
    const struct attendre_lookup *lookup = &gate->lookup;

    ctx->in_action_set = gate->in_action_set;
    if (gate->type == ATTENDRE_GATE_OUTPUT) {
        compose_output_action__(ctx, gate->out_port, NULL, false, true, false);
    } else if (ctx->xin->attendre.after_buffer) {
        ctx->table_id = lookup->table_id;
        ctx->rule_cookie = gate->rule_cookie;
        do_xlate_actions(attendre_gate_rest(gate), gate->rest_len, ctx, false,
                         false);
    } else {
        xlate_table_action(ctx, lookup->in_port, lookup->table_id,
                           lookup->may_packet_in, lookup->honor_table_miss,
                           lookup->with_ct_orig, false, do_xlate_actions);
    }
}

/* Returns true if translation, of a packet that has just come in, has neither
 * acted on it nor counted it, and would not under another fragment mode. */
static bool
attendre_did_nothing(const struct xlate_ctx *ctx)
{
    const struct xlate_in *xin = ctx->xin;

    return (!xin->frozen_state && !xin->attendre.resumed
            && !ctx->odp_actions->size && !ctx->mirrors && !ctx->pending_encap
            && !ctx->xbridge->netflow && !xin->flow.nw_frag
            && !flow_tnl_dst_is_set(&xin->flow.tunnel));
}

/* Translates 'ofpacts', the outermost actions, after whatever a gate has put
 * in front of them. */
static void
attendre_xlate_root(struct xlate_ctx *ctx, const struct ofpact *ofpacts,
                    size_t ofpacts_len)
{
    const struct attendre_gate *thawed = attendre_thawed_gate(ctx);
    struct attendre_xlate_ctx *x = &ctx->attendre;
    struct attendre_gate *first_gate = x->first_gate;
    bool resumed = thawed && ctx->xin->attendre.resumed;

    if (!resumed) {
        mirror_ingress_packet(ctx);
    }

    x->first_gate = NULL;
    if (first_gate) {
        first_gate->bare = attendre_did_nothing(ctx);
    }
    if (first_gate && attendre_freeze(ctx, first_gate)) {
        return;
    } else if (resumed && !thawed->initial) {
        struct attendre_frame frame;

        attendre_push_frame(ctx, &frame, ofpacts, ofpacts_len);
        attendre_pass_gate(ctx, thawed);
        x->frame = NULL;
    }
    do_xlate_actions(ofpacts, ofpacts_len, ctx, true, false);
}

static void
attendre_xlate_uninit(struct xlate_ctx *ctx)
{
    free(ctx->attendre.gate);
    free(ctx->attendre.first_gate);
    ofpbuf_uninit(&ctx->attendre.encaps);
}

/* Actions. */

static bool
attendre_xlate_buffer(struct xlate_ctx *ctx,
                      const struct ofpact_attendre *buffer)
{
    const struct attendre_frame *frame = ctx->attendre.frame;
    const struct ofpact *rest = frame->next;
    struct attendre_gate *gate;

    /* Without an ID it came back in a continuation, and has no entry. */
    if (!buffer->id) {
        return false;
    }

    /* "message_set" does nothing to packets, so it does not save them. */
    while (rest < frame->end && attendre_is_message_set(rest)) {
        rest = ofpact_next(rest);
    }

    gate = attendre_lookup_gate_create(ctx, ATTENDRE_GATE_BUFFER,
                                       &frame->lookup, rest,
                                       ((const char *) frame->end
                                        - (const char *) rest));
    gate->lookup.table_id = ctx->table_id;
    gate->buffer_action = buffer->id;
    gate->buffer_timeout = buffer->timeout;
    gate->rule_cookie = ctx->rule_cookie;

    return ((!ctx->xin->trace || attendre_trace_gate(ctx, gate))
            && attendre_freeze(ctx, gate));
}

/* Translates 'action'.  Returns true if the rest of its list goes with it. */
static bool
attendre_xlate_action(struct xlate_ctx *ctx,
                      const struct ofpact_attendre *action)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;
    struct attendre *a = attendre_of(ctx);

    if (action->type == ATTENDRE_BUFFER) {
        return attendre_is_active(a) && attendre_xlate_buffer(ctx, action);
    } else if (action->type == ATTENDRE_ENCAP && attendre_is_enabled(a)) {
        if (attendre_encap_is_armed(a, action->id)) {
            ofpbuf_put(&x->encaps, action, OFPACT_ALIGN(action->ofpact.len));
            x->encaps_bridge = ctx->xbridge;
            x->encaps_spent = false;
        } else {
            xlate_report(ctx, OFT_DETAIL, "This encap has fired already.");
        }
    }
    return false;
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
    uint32_t recirc_id;

    gate = attendre_gate_create(ctx, ATTENDRE_GATE_OUTPUT, NULL, 0);
    gate->out_port = xport->ofp_port;
    gate->first_of = 0;
    if (with_encaps) {
        if (!x->token) {
            x->token = atomic_count_inc64(&last_token) + 1;
        }
        gate->token = x->token;
        gate->takes_commands = (ctx->xin->flow.packet_type == htonl(PT_ETH)
                                && xport->pt_mode != NETDEV_PT_LEGACY_L3);
        gate->max_frame = attendre_max_frame(xport);
    } else {
        gate->encaps_len = 0;
    }

    struct frozen_state state = {
        .table_id = ctx->table_id,
        .ofproto_uuid = ctx->xbridge->ofproto->uuid,
        .mirrors = ~(mirror_mask_t) 0,  /* They get the bare packet. */
        .conntracked = ctx->conntracked,
        .xport_uuid = ctx->xin->xport_uuid,
    };
    frozen_metadata_from_flow(&state.metadata, &ctx->xin->flow);
    attendre_set_userdata(&state, gate);
    recirc_id = recirc_alloc_id_ctx(&state);
    recirc_refs_add(&ctx->xout->recircs, recirc_id);
    free(gate);

    xlate_commit_actions(ctx);
    attendre_put_gate_action(ctx, recirc_id);
}

/* To be called for each output that is really going to 'xport'.  Returns true
 * if a gate takes its place. */
static bool
attendre_xlate_output(struct xlate_ctx *ctx, const struct xport *xport)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;
    bool with_encaps = (x->encaps.size && x->encaps_spent
                        && x->encaps_bridge == ctx->xbridge);

    if (attendre_take_bypass(ctx)
        || (!with_encaps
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

/* To be called for each packet-in.  Returns its cookie's 'buffer_id'. */
static uint32_t
attendre_xlate_packet_in(struct xlate_ctx *ctx, uint32_t recirc_id)
{
    if (ctx->xin->attendre.resumed) {
        attendre_keep_state(attendre_of(ctx), recirc_id);
    }
    ctx->xout->attendre.packet_in = true;
    return ctx->xin->attendre.buffer_id;
}
