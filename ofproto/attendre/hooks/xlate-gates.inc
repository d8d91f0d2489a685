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

/* Stops a translation at a gate, and takes a packet up again from one.  See
 * gate.h.  This is part of ofproto-dpif-xlate.c. */

/* Returns true if a gate is to be placed.  Revalidation instead goes on as
 * stock would, to credit the packets so far to the right entries, and then has
 * the datapath flow deleted. */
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

static void
attendre_restore_encaps(struct xlate_ctx *ctx,
                        const struct attendre_gate *gate)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (gate->encaps_len) {
        ofpbuf_put(&x->encaps, attendre_gate_encaps(gate), gate->encaps_len);
        x->encaps_bridge = ctx->xbridge;
    }
}

/* Making gates. */

/* Returns a new gate for where translation is now.  The caller must free
 * it. */
static struct attendre_gate *
attendre_gate_create(const struct xlate_ctx *ctx, enum attendre_gate_type type)
{
    const struct attendre_xlate_ctx *x = &ctx->attendre;
    size_t action_set_len = 0, stack_size = 0;
    struct attendre_gate *gate;
    uint8_t *data;

    if (type == ATTENDRE_GATE_PARK) {
        action_set_len = ctx->action_set.size;
        stack_size = ctx->stack.size;
    }

    gate = xzalloc(sizeof *gate + x->encaps.size + action_set_len
                   + stack_size);
    gate->type = type;
    gate->n_gates = x->n_gates + (type != ATTENDRE_GATE_NONE);
    gate->from_buffer = ctx->xin->attendre.from_buffer;
    gate->with_flow_mod = ctx->xin->attendre.with_flow_mod;
    gate->encaps_len = x->encaps.size;
    gate->action_set_len = action_set_len;
    gate->stack_size = stack_size;

    data = (uint8_t *) gate->data;
    nullable_memcpy(data, x->encaps.data, x->encaps.size);
    data += x->encaps.size;
    nullable_memcpy(data, ctx->action_set.data, action_set_len);
    nullable_memcpy(data + action_set_len, ctx->stack.data, stack_size);
    return gate;
}

/* Likewise for a gate that can hold the packet, at 'lookup' or in the entry
 * that it found. */
static struct attendre_gate *
attendre_holding_gate_create(struct xlate_ctx *ctx,
                             enum attendre_gate_type type,
                             const struct attendre_lookup *lookup)
{
    const struct attendre_action_list *list;
    struct attendre_gate *gate;

    attendre_encaps_wait(ctx);
    gate = attendre_gate_create(ctx, type);
    gate->origin = ctx->attendre.visit->origin;
    gate->lookup = *lookup;
    gate->lookup_digest = ctx->attendre.visit->digest;
    gate->in_action_set = ctx->in_action_set;
    gate->outputs_follow = attendre_outputs_follow(ctx);
    gate->action_set_is_empty = !ctx->action_set.size;
    gate->action_set_outputs = attendre_action_set_outputs(ctx);

    /* The action set runs at the end of a "clone", or else of the whole. */
    ATTENDRE_FOR_EACH_LIST (list, ctx) {
        gate->miss_table_id = list->table_id;
        gate->miss_cookie = list->rule_cookie;
        if (list->at_clone) {
            break;
        }
        gate->actions_follow |= list->next < list->end;
    }
    gate->initial = !ctx->attendre.list;
    return gate;
}

static void
attendre_set_gate(struct frozen_state *state, struct attendre_gate *gate)
{
    state->attendre_gate = true;
    state->userdata = (uint8_t *) gate;
    state->userdata_len = attendre_gate_size(gate);
}

/* Emits the action that takes the packet to 'gate', with the rest of 'state'.
 * 'way', if nonnull, has room for a cookie, and then the packet's way. */
static void
attendre_put_gate(struct xlate_ctx *ctx, struct attendre_gate *gate,
                  struct frozen_state *state, struct ofpbuf *way)
{
    odp_port_t odp_port = ofp_port_to_odp_port(
        ctx->xbridge, ctx->xin->flow.in_port.ofp_port);
    struct user_action_cookie cookie;
    uint32_t recirc_id;

    state->ofproto_uuid = ctx->xbridge->ofproto->uuid;
    state->xport_uuid = ctx->xin->xport_uuid;
    attendre_set_gate(state, gate);
    recirc_id = recirc_alloc_id_ctx(state);
    recirc_refs_add(&ctx->xout->recircs, recirc_id);

    /* No other packet will have the same token or buffer. */
    if (!gate->token && !gate->from_buffer) {
        attendre_recent_states_add(&attendre_of(ctx)->recent_states,
                                   recirc_id);
    }

    memset(&cookie, 0, sizeof cookie);
    cookie.type = USER_ACTION_COOKIE_ATTENDRE;
    cookie.ofp_in_port = OFPP_NONE;
    cookie.ofproto_uuid = ctx->xbridge->ofproto->uuid;
    cookie.controller.recirc_id = recirc_id;

    /* A trace with a packet executes its actions, except for outputs. */
    cookie.controller.dont_send = ctx->xin->trace != NULL;

    if (way) {
        memcpy(way->data, &cookie, sizeof cookie);
    }
    odp_put_userspace_action(dpif_port_get_pid(ctx->xbridge->dpif, odp_port),
                             way ? way->data : &cookie,
                             way ? way->size : sizeof cookie, ODPP_NONE, false,
                             ctx->odp_actions, NULL);
    ctx->xout->attendre.forwards = true;
}

/* Returns the size that the entries so far have counted the packet at, or 0 if
 * translation does not know it. */
static uint32_t
attendre_counted_size(const struct xlate_in *xin)
{
    return (xin->resubmit_stats ? xin->resubmit_stats->n_bytes
            : xin->packet ? dp_packet_size(xin->packet)
            : 0);
}

/* Appends the packet's way to 'gate' to 'buf'.  It has 'passed' some lookups
 * since its origin, and those in 'past', if nonnull, before. */
static void
attendre_put_way(const struct xlate_ctx *ctx, const struct attendre_gate *gate,
                 const struct attendre_passed *passed,
                 const struct attendre_trail *past, struct ofpbuf *buf)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    struct flow at_gate = gate->initial ? visit->trail.value : ctx->xin->flow;
    struct attendre_way_header header;

    memset(&header, 0, sizeof header);
    header.version = ctx->xin->tables_version;
    header.legs[ATTENDRE_SINCE_ORIGIN] = *passed;
    if (past) {
        header.legs[ATTENDRE_BEFORE_ORIGIN] = past->passed;
    }
    header.size = attendre_counted_size(ctx->xin);
    header.restart_table = (gate->may_restart && !visit->state.ofpacts_len
                            ? visit->state.table_id : -1);

    at_gate.tunnel.metadata.tab = NULL;
    at_gate.recirc_id = 0;

    /* Pushing a label clears the fields under it, but only in the former. */
    attendre_way_encode(&header, &at_gate,
                        (at_gate.dl_type != visit->trail.value.dl_type
                         ? &ctx->base_flow : NULL),
                        &visit->trail, past, buf);
}

static bool
attendre_may_use_meter(const struct ofpact *ofpacts, size_t ofpacts_len)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, ofpacts_len) {
        if (a->type == OFPACT_METER
            || (a->type == OFPACT_CONTROLLER
                && ofpact_get_CONTROLLER(a)->meter_id != NX_CTLR_NO_METER)) {
            return true;
        }
    }
    return false;
}

static void
attendre_note_epochs(const struct xlate_ctx *ctx, struct attendre_gate *gate)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    const struct frozen_state *origin = &visit->state;
    const struct attendre *a = attendre_of(ctx);

    gate->origin_needs_epoch
        = (origin->ofpacts_len || origin->action_set_len
           || visit->trail.value.tunnel.metadata.present.map);
    if (gate->origin_needs_epoch || gate->action_set_len
        || ctx->xin->flow.tunnel.metadata.present.map) {
        gate->epochs[ATTENDRE_TUNNEL_OPTION]
            = attendre_epoch(a, ATTENDRE_TUNNEL_OPTION);
    }

    /* An action set cannot have a meter. */
    if (origin->ofpacts_len
        && attendre_may_use_meter(origin->ofpacts, origin->ofpacts_len)) {
        gate->epochs[ATTENDRE_METER] = attendre_epoch(a, ATTENDRE_METER);
    }
}

/* Ends the current visit at 'gate', which can hold the packet, and frees that.
 * The packet has 'passed' some lookups on its way there.  Returns false if
 * translation goes on instead, to revalidate. */
static bool
attendre_stop_at(struct xlate_ctx *ctx, struct attendre_gate *gate,
                 const struct attendre_passed *passed)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct frozen_state state = visit->state;
    uint64_t way_stub[1024 / 8];
    struct ofpbuf way = OFPBUF_STUB_INITIALIZER(way_stub);
    struct attendre_trail past;
    bool has_past;

    if (!attendre_want_gate(ctx)) {
        free(gate);
        return false;
    }

    has_past = attendre_get_past_trail(ctx, &past);
    gate->mirrors = ctx->mirrors;
    gate->conntracked = ctx->conntracked;
    gate->resubmits = MAX(ctx->resubmits, visit->origin.resubmits);
    gate->may_restart = !visit->acted && !has_past;
    attendre_note_epochs(ctx, gate);

    state.was_mpls = false;
    frozen_metadata_from_flow(&state.metadata, &visit->trail.value);

    /* A controller must get the bytes that the actions so far leave. */
    xlate_commit_actions(ctx);
    if (!gate->untouched && !ctx->xin->trace) {
        ofpbuf_put_uninit(&way, sizeof(struct user_action_cookie));
        attendre_put_way(ctx, gate, passed, has_past ? &past : NULL, &way);
    }
    attendre_put_gate(ctx, gate, &state, way.size ? &way : NULL);
    ofpbuf_uninit(&way);
    free(gate);

    /* The rest of the visit waits with the packet, and so needs no
     * recirculation yet. */
    ctx->was_mpls = false;
    visit->stopped = true;
    attendre_mute(ctx);
    return true;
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

/* To be called for any 'state' that is about to be frozen.  Adds what has to
 * last through a recirculation. */
static void
attendre_xlate_save(struct xlate_ctx *ctx, struct frozen_state *state)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (!ctx->pause && !x->visit->replaying
        && (attendre_encaps_wait(ctx) || ctx->xin->attendre.from_buffer)) {
        attendre_want_gate(ctx);
        free(x->carried);
        x->carried = attendre_gate_create(ctx, ATTENDRE_GATE_NONE);
        attendre_set_gate(state, x->carried);
    }
}

/* Coming back from gates. */

/* Takes up what any 'gate' carries. */
static void
attendre_thaw(struct xlate_ctx *ctx, const struct attendre_gate *gate)
{
    struct xlate_in *xin = ctx->xin;

    ctx->attendre.n_gates = gate->n_gates;
    if (gate->from_buffer && !xin->attendre.from_buffer) {
        xin->attendre.from_buffer = gate->from_buffer;
        xin->attendre.with_flow_mod = gate->with_flow_mod;
    }
    if (gate->from_buffer) {
        attendre_want_gate(ctx);
    }

    if (gate->type == ATTENDRE_GATE_NONE) {
        attendre_restore_encaps(ctx, gate);
        return;
    }

    if (xin->frozen_state) {
        xin->xport_uuid = xin->frozen_state->xport_uuid;
    }
    ctx->attendre.visit->patched = gate->origin.patched;
    ctx->orig_tunnel_ipv6_dst = gate->origin.tunnel_dst;
    ctx->orig_skb_priority = gate->origin.skb_priority;
    ctx->depth = gate->origin.depth;
    ctx->resubmits = gate->origin.resubmits;
    ctx->in_packet_out = gate->origin.in_packet_out;
    ctx->in_action_set = gate->origin.in_action_set;
}

/* The replay has come to its gate.  Makes translation go on aloud. */
static void
attendre_reach_gate(struct xlate_ctx *ctx)
{
    const struct attendre_xlate_in *how = &ctx->xin->attendre;
    struct attendre_visit *visit = ctx->attendre.visit;
    const struct attendre_gate *gate = how->gate;
    struct flow *flow = &ctx->xin->flow;
    const struct tun_table *tab = flow->tunnel.metadata.tab;

    /* Some actions depend on more than the packet, such as "bundle_load". */
    if (how->way) {
        attendre_way_get_gate(how->way, flow);
        flow->tunnel.metadata.tab = tab;
    }
    if (gate->type == ATTENDRE_GATE_PARK) {
        const uint8_t *data = (const uint8_t *) gate->data + gate->encaps_len;

        ofpbuf_clear(&ctx->action_set);
        ofpbuf_put(&ctx->action_set, data, gate->action_set_len);
        ofpbuf_clear(&ctx->stack);
        ofpbuf_put(&ctx->stack, data + gate->action_set_len, gate->stack_size);
    }

    /* The datapath has done all this already. */
    xlate_commit_actions(ctx);
    ctx->odp_actions->size = 0;
    compat_forget_actions(ctx->xout);
    ctx->xout->slow = 0;
    ctx->mirrors = gate->mirrors;
    ctx->resubmits = gate->resubmits;
    visit->acted |= !gate->may_restart;
    attendre_restore_encaps(ctx, gate);

    visit->replaying = false;
    attendre_unmute(ctx);
}

/* Begins the replay, at the origin. */
static void
attendre_begin_replay(struct xlate_ctx *ctx)
{
    const struct attendre_gate *gate = ctx->xin->attendre.gate;

    attendre_follow_visit(ctx);
    if (gate->initial) {
        attendre_restore_encaps(ctx, gate);
    } else {
        ctx->attendre.visit->replaying = true;
        attendre_mute(ctx);
    }
}

/* Has the next output undo what the actions before the gate did to the
 * packet. */
static void
attendre_begin_restart(struct xlate_ctx *ctx)
{
    struct flow_wildcards wc;

    if (ctx->xin->attendre.way) {
        attendre_way_get_bytes(ctx->xin->attendre.way, &ctx->base_flow);
        memset(&ctx->base_flow.tunnel, 0, sizeof ctx->base_flow.tunnel);

        /* A field is set only as far as it has been examined. */
        flow_wildcards_init_for_packet(&wc, &ctx->xin->flow);
        memset(&wc.masks.tunnel, 0, sizeof wc.masks.tunnel);
        flow_wildcards_or(ctx->wc, ctx->wc, &wc);
    }
}

/* Returns true if the lookup at 'gate' still ends at the table-miss entry that
 * it ended at, or at one just like it. */
static bool
attendre_misses_as_before(struct xlate_ctx *ctx,
                          const struct attendre_gate *gate)
{
    struct attendre_hit hit;
    const struct rule_dpif *rule
        = attendre_lookup(attendre_of(ctx), ctx->xin->tables_version,
                          &gate->lookup, &ctx->xin->flow, NULL, &hit);

    return (gate->missed && hit.miss
            && attendre_hit_digest(rule, hit.table_id) == gate->miss_digest);
}

/* Raises the packet-in that stock would have when the packet came.  If it did
 * not miss then, it gets a miss's all the same. */
static void
attendre_return_to_controller(struct xlate_ctx *ctx)
{
    const struct attendre_xlate_in *how = &ctx->xin->attendre;
    const struct attendre_gate *gate = how->gate;
    const struct attendre_lookup *lookup = &gate->lookup;
    struct attendre *a = attendre_of(ctx);

    /* The entry that it met may be hidden now, and still be there to count. */
    if (how->way && !attendre_misses_as_before(ctx, gate)) {
        ctx->xin->tables_version = how->way->header.version;
    }
    ctx->depth = ctx->resubmits = 0;
    ctx->in_action_set = gate->in_action_set;
    ctx->table_id = gate->missed ? gate->miss_table_id : lookup->table_id;
    ctx->rule_cookie = gate->missed ? gate->miss_cookie : OVS_BE64_MAX;

    if (attendre_misses_as_before(ctx, gate)) {
        xlate_table_action(ctx, lookup->in_port, lookup->table_id,
                           lookup->may_packet_in, lookup->honor_table_miss,
                           false, true, do_xlate_actions);
        xlate_action_set(ctx);
    } else {
        xlate_controller_action(ctx, UINT16_MAX,
                                gate->missed ? gate->miss_reason
                                             : attendre_miss_reason(a),
                                0, UINT32_MAX, NULL, 0);
    }
}

/* Takes up a packet from a gate that could hold it, and whose input port now
 * has its number.  Returns true if that is all there is to translate. */
static bool
attendre_take_up(struct xlate_ctx *ctx, const struct xport *in_port)
{
    const struct uuid *port = &ctx->xin->attendre.gate->origin.port;
    enum attendre_start start = ctx->xin->attendre.start;
    struct attendre_xlate_out *out = &ctx->xout->attendre;

    out->port_gone = !in_port && !uuid_is_zero(port);
    if (in_port && !uuid_is_zero(port) && !uuid_equals(port, &in_port->uuid)) {
        out->port_lost = true;
    } else if (start == ATTENDRE_AT_CONTROLLER) {
        attendre_return_to_controller(ctx);
    } else if (!attendre_port_is_open(ctx, in_port)) {
        out->astray = start == ATTENDRE_AT_GATE;
        out->port_lost = start == ATTENDRE_AT_ORIGIN;
    } else if (start == ATTENDRE_AT_GATE) {
        attendre_begin_replay(ctx);
        return false;
    } else {
        attendre_begin_restart(ctx);
        return false;
    }
    return true;
}
