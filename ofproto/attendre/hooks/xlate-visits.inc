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

/* Follows a translation, so that it can stop at a gate and be replayed up to
 * it.  See gate.h.  This is part of ofproto-dpif-xlate.c. */

/* How far a visit has come. */
struct attendre_progress {
    uint32_t digest;            /* Of the entries that it has hit. */
    struct attendre_passed passed;
};

/* A translation's stay in one bridge, from an origin on. */
struct attendre_visit {
    struct attendre_visit *outer;       /* The one that output to this. */
    struct attendre_action_list *outer_list;
    const struct xport *in_port;
    bool patched;

    bool stopped;               /* It is at a gate, so no more actions run. */
    bool replaying;
    bool followed;              /* Only then are the members below set. */

    bool may_stop;
    bool acted;                 /* It has had an effect outside the packet. */
    struct attendre_table_set learned;

    /* The origin.  Its metadata is left out, since 'trail.value' has it.  Its
     * pointers are those of the translation's input. */
    struct attendre_origin origin;
    struct frozen_state state;

    struct attendre_lookup lookup;      /* The latest one. */
    bool lookup_is_new;                 /* Its entry has yet to begin. */
    uint32_t digest;
    struct attendre_trail trail;

    /* What muting has set aside, while 'stopped' or 'replaying'. */
    const struct dpif_flow_stats *resubmit_stats;
    struct xlate_cache *xcache;
    bool allow_side_effects;
};

/* An action list that is being translated. */
struct attendre_action_list {
    struct attendre_action_list *caller;
    const struct ofpact *next;  /* The actions after the current one. */
    const struct ofpact *end;
    uint8_t table_id;           /* As they were at the current action. */
    ovs_be64 rule_cookie;

    /* These describe the current action. */
    bool at_group;              /* It is "group". */
    bool at_clone;              /* It is "clone". */
    bool fans_out;              /* It has more outputs than its list shows. */
    bool sealed;                /* It has the datapath copy the packet. */

    /* If the list is an entry's, the lookup that found it. */
    bool is_entry;
    struct attendre_lookup lookup;
    struct attendre_progress before;
};

#define ATTENDRE_FOR_EACH_LIST(LIST, CTX)                   \
    for ((LIST) = (CTX)->attendre.list;                     \
         (LIST);                                            \
         (LIST) = (LIST)->caller)

static struct attendre *
attendre_of(const struct xlate_ctx *ctx)
{
    return ctx->xbridge->ofproto->up.attendre;
}

/* Muting. */

/* An action takes references only if there is a cache to hand them to, so one
 * that is muted halfway through must find a cache at both ends, or neither. */
static void
attendre_mute(struct xlate_ctx *ctx)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct xlate_in *xin = ctx->xin;

    visit->resubmit_stats = xin->resubmit_stats;
    visit->xcache = xin->xcache;
    visit->allow_side_effects = xin->allow_side_effects;

    xin->resubmit_stats = NULL;
    xin->xcache = xin->xcache ? xlate_cache_new() : NULL;
    xin->allow_side_effects = false;
}

static void
attendre_unmute(struct xlate_ctx *ctx)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    struct xlate_in *xin = ctx->xin;

    xlate_cache_delete(xin->xcache);
    xin->resubmit_stats = visit->resubmit_stats;
    xin->xcache = visit->xcache;
    xin->allow_side_effects = visit->allow_side_effects;
}

/* Visits. */

/* Returns true if what comes in on 'xport', if that is nonnull, takes the
 * ordinary way through the tables. */
static bool
attendre_port_is_open(struct xlate_ctx *ctx, const struct xport *xport)
{
    return (!xport
            || (may_receive(xport, ctx) && xport_stp_forward_state(xport)
                && xport_rstp_forward_state(xport)
                && !(xport->xbundle
                     && xbundle_mirror_out(xport->xbridge, xport->xbundle))));
}

static void
attendre_push_visit(struct xlate_ctx *ctx, struct attendre_visit *visit,
                    const struct xport *in_port, bool patched)
{
    visit->outer = ctx->attendre.visit;
    visit->outer_list = ctx->attendre.list;
    visit->in_port = in_port;
    visit->patched = patched;
    visit->stopped = visit->replaying = visit->followed = false;

    ctx->attendre.visit = visit;
    ctx->attendre.list = NULL;
}

static void
attendre_get_origin(const struct xlate_ctx *ctx,
                    struct attendre_origin *origin)
{
    const struct xport *port = get_ofp_port(ctx->xbridge,
                                            ctx->xin->flow.in_port.ofp_port);
    const struct attendre_visit *visit = ctx->attendre.visit;

    /* A translation's first lookup is free, but not the one behind a patch
     * port. */
    bool first_lookup_counts = visit->outer && !ctx->attendre.list;

    *origin = (struct attendre_origin) {
        .port = port ? port->uuid : UUID_ZERO,
        .tunnel_dst = ctx->orig_tunnel_ipv6_dst,
        .skb_priority = ctx->orig_skb_priority,
        .depth = ctx->depth + first_lookup_counts,
        .resubmits = ctx->resubmits + first_lookup_counts,
        .patched = visit->patched,
        .in_packet_out = ctx->in_packet_out,
        .in_action_set = ctx->in_action_set,
    };
}

/* Makes where translation is now the origin of the current visit, if its
 * bridge could hold the packet or a replay is due. */
static void
attendre_follow_visit(struct xlate_ctx *ctx)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    const struct xlate_in *xin = ctx->xin;
    const struct frozen_state *thawed = (visit->outer ? NULL
                                                      : xin->frozen_state);
    const struct flow *flow = &xin->flow;

    if (visit->followed
        || !(attendre_is_active(attendre_of(ctx))
             || (!visit->outer && xin->attendre.start == ATTENDRE_AT_GATE))) {
        return;
    }

    visit->followed = true;
    visit->may_stop = ((visit->outer || !xin->rule)
                       && attendre_port_is_open(ctx, visit->in_port)
                       && attendre_port_is_open(
                           ctx, get_ofp_port(ctx->xbridge,
                                             flow->in_port.ofp_port)));
    visit->acted = visit->lookup_is_new = false;
    memset(&visit->learned, 0, sizeof visit->learned);
    visit->digest = 0;
    attendre_trail_init(&visit->trail, flow);
    attendre_get_origin(ctx, &visit->origin);
    if (!visit->outer && xin->attendre.gate) {
        /* The port may have gone, but the packet is still from it. */
        visit->origin.port = xin->attendre.gate->origin.port;
    }

    visit->state.table_id = visit->outer ? 0 : ctx->table_id;
    visit->state.mirrors = ctx->mirrors;
    visit->state.conntracked = ctx->conntracked;
    visit->state.ofpacts = CONST_CAST(struct ofpact *,
                                      visit->outer ? NULL : xin->ofpacts);
    visit->state.ofpacts_len = visit->outer ? 0 : xin->ofpacts_len;
    visit->state.stack = thawed ? thawed->stack : NULL;
    visit->state.stack_size = thawed ? thawed->stack_size : 0;
    visit->state.action_set = thawed ? thawed->action_set : NULL;
    visit->state.action_set_len = thawed ? thawed->action_set_len : 0;
}

/* To be called as translation enters a bridge by the patch port 'in_port'. */
static void
attendre_xlate_enter(struct xlate_ctx *ctx, struct attendre_visit *visit,
                     const struct xport *in_port)
{
    attendre_push_visit(ctx, visit, in_port, true);
    attendre_follow_visit(ctx);
}

/* To be called as it leaves any bridge. */
static void
attendre_xlate_leave(struct xlate_ctx *ctx)
{
    const struct attendre_visit *visit = ctx->attendre.visit;

    if (visit->stopped || visit->replaying) {
        attendre_unmute(ctx);
        ctx->xout->attendre.astray |= visit->replaying;
    }
    ctx->attendre.visit = visit->outer;
    ctx->attendre.list = visit->outer_list;
}

/* Notes that translation does something that it cannot take back. */
static void
attendre_note_effect(struct xlate_ctx *ctx)
{
    ctx->attendre.visit->acted = true;
}

/* Stores in '*trail' the lookups that came before the recirculation that the
 * current visit began at.  Returns false if there were none. */
static bool
attendre_get_past_trail(const struct xlate_ctx *ctx,
                        struct attendre_trail *trail)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    const struct xlate_in *xin = ctx->xin;
    const struct recirc_id_node *node;

    if (visit->outer || !xin->frozen_state) {
        return false;
    } else if (xin->attendre.way) {
        attendre_way_get_trail(xin->attendre.way, ATTENDRE_BEFORE_ORIGIN,
                               trail);
    } else if ((node = recirc_id_node_find(xin->upcall_flow->recirc_id))
               && &node->state == xin->frozen_state) {
        attendre_trail_pick_up(node, &visit->trail.value, trail);
    } else {
        return false;
    }
    return !attendre_table_set_is_empty(&trail->passed.tables);
}

/* Returns true if the datapath could change the headers of the packet that is
 * about to recirculate, other than by the NAT that its new state will show. */
static bool
attendre_headers_may_change(const struct xlate_ctx *ctx)
{
    const struct flow *origin = &ctx->attendre.visit->trail.value;
    const struct flow *flow = &ctx->xin->flow;

    /* A new parse can see headers that were hidden, or lose sight of some. */
    return (ctx->attendre.n_nats > (ctx->ct_nat_action != NULL)
            || ctx->was_mpls || flow->nw_frag
            || flow->dl_type != origin->dl_type
            || flow->packet_type != origin->packet_type
            || eth_type_vlan(flow->dl_type) || flow->vlans[1].tci);
}

/* To be called once translation has frozen its state as 'recirc_id'. */
static void
attendre_xlate_frozen(struct xlate_ctx *ctx, uint32_t recirc_id)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    const struct flow *flow = &ctx->xin->flow;
    struct uuid xport_uuid = ctx->xin->xport_uuid;

    attendre_note_effect(ctx);
    if (visit->replaying || ctx->pause) {
        return;
    }
    ctx->xout->attendre.forwards = true;

    /* Upstream finds a recirculated packet's bridge by its port. */
    if (ctx->xin->attendre.gate && !uuid_is_zero(&xport_uuid)
        && !xport_lookup_by_uuid(ctx->xcfg, &xport_uuid)) {
        ctx->xout->attendre.port_lost = true;
    }

    if (visit->followed) {
        const struct recirc_id_node *node = recirc_id_node_find(recirc_id);
        bool headers_change = attendre_headers_may_change(ctx);
        struct attendre_trail past;

        attendre_trail_leave(node, &visit->trail, flow, headers_change);
        if (attendre_get_past_trail(ctx, &past)) {
            attendre_trail_leave(node, &past, flow, headers_change);
        }
    }
}

/* Action lists. */

static bool
attendre_in_group(const struct xlate_ctx *ctx)
{
    const struct attendre_action_list *list;

    ATTENDRE_FOR_EACH_LIST (list, ctx) {
        if (list->at_group) {
            return true;
        }
    }
    return false;
}

/* The latest lookup has found 'ctx->rule', whose actions are in 'list'. */
static void
attendre_note_hit(struct xlate_ctx *ctx, struct attendre_action_list *list)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    const struct rule *rule = &ctx->rule->up;
    struct flow seen = ctx->xin->flow;

    list->is_entry = true;
    list->lookup = visit->lookup;
    list->before.digest = visit->digest;
    list->before.passed = visit->trail.passed;

    visit->lookup_is_new = false;
    visit->digest = hash_int(attendre_hit_digest(ctx->rule, ctx->table_id),
                             visit->digest);

    attendre_lookup_sees(attendre_of(ctx), &visit->lookup, &seen);
    attendre_trail_add(&visit->trail, &seen, visit->lookup.table_id,
                       ctx->table_id,
                       (rule_dpif_is_internal(ctx->rule) ? -1
                                                         : rule->cr.priority));
    if (visit->lookup.with_ct_orig) {
        attendre_trail_forget_addresses(&visit->trail);
    }
}

static void
do_xlate_actions(const struct ofpact *ofpacts, size_t ofpacts_len,
                 struct xlate_ctx *ctx, bool is_last_action,
                 bool group_bucket_action)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct attendre_action_list list;

    list.caller = ctx->attendre.list;
    list.next = ofpacts;
    list.end = ofpact_end(ofpacts, ofpacts_len);
    list.at_group = list.at_clone = list.fans_out = list.sealed = false;
    list.is_entry = false;

    if (visit->followed && group_bucket_action) {
        visit->digest = hash_bytes(ofpacts, ofpacts_len, visit->digest);
        attendre_table_set_add(&visit->trail.passed.tables,
                               ATTENDRE_GROUP_TABLE);
    } else if (visit->followed && visit->lookup_is_new && ctx->rule) {
        attendre_note_hit(ctx, &list);
    }

    ctx->attendre.list = &list;
    do_xlate_actions__(ofpacts, ofpacts_len, ctx, is_last_action,
                       group_bucket_action);
    ctx->attendre.list = list.caller;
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

/* What a packet learns can decide where a copy that has recirculated goes. */
static bool
attendre_may_send(const struct ofpact *a)
{
    return (attendre_is_port_output(a) || a->type == OFPACT_OUTPUT
            || a->type == OFPACT_CONTROLLER || a->type == OFPACT_GROUP
            || a->type == OFPACT_RESUBMIT || a->type == OFPACT_GOTO_TABLE
            || a->type == OFPACT_CT || a->type == OFPACT_CLONE
            || a->type == OFPACT_SAMPLE || a->type == OFPACT_WRITE_ACTIONS
            || a->type == OFPACT_LEARN);
}

/* Returns true if the actions that are pending in this visit, the current
 * action set aside, could send the packet somewhere. */
static bool
attendre_outputs_follow(const struct xlate_ctx *ctx)
{
    const struct attendre_action_list *list;

    ATTENDRE_FOR_EACH_LIST (list, ctx) {
        if (list->fans_out) {
            return true;
        }
        for (const struct ofpact *a = list->next; a < list->end;
             a = ofpact_next(a)) {
            if (attendre_may_send(a)) {
                return true;
            }
        }
    }
    return false;
}

static bool
attendre_action_set_outputs(const struct xlate_ctx *ctx)
{
    struct ofpbuf list;
    bool outputs;

    if (!ctx->action_set.size) {
        return false;
    }

    ofpbuf_init(&list, 0);
    ofpacts_execute_action_set(&list, &ctx->action_set);
    outputs = list.size != 0;
    ofpbuf_uninit(&list);
    return outputs;
}

/* Returns true if a gate can be placed here.  Where the datapath works on a
 * copy of the packet, the gate would get the copy, but the actions after it
 * need the original. */
static bool
attendre_may_stop(const struct xlate_ctx *ctx)
{
    const struct attendre_visit *visit = ctx->attendre.visit;
    const struct attendre_action_list *list;

    ATTENDRE_FOR_EACH_LIST (list, ctx) {
        if (list->sealed) {
            return false;
        }
    }

    /* In-band control's copy would be made on arrival and on release. */
    return (visit->followed && visit->may_stop
            && !(ctx->xbridge->has_in_band
                 && in_band_must_output_to_local_port(&ctx->xin->flow)));
}

/* Returns true if starting again could not undo 'a'.  Packet-ins and
 * recirculations are noted as they happen. */
static bool
attendre_has_effect(const struct ofpact *a)
{
    return (attendre_is_port_output(a) || a->type == OFPACT_LEARN
            || a->type == OFPACT_FIN_TIMEOUT || a->type == OFPACT_CT
            || a->type == OFPACT_CT_CLEAR || a->type == OFPACT_METER
            || a->type == OFPACT_SAMPLE || a->type == OFPACT_ENCAP
            || a->type == OFPACT_DECAP);
}

/* Notes that the translation of 'a' begins. */
static void
attendre_note_action(struct xlate_ctx *ctx, const struct ofpact *a,
                     bool is_last_action)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct attendre_action_list *list = ctx->attendre.list;

    list->next = ofpact_next(a);
    list->at_group = list->fans_out = a->type == OFPACT_GROUP;
    ctx->attendre.n_nats += a->type == OFPACT_NAT;
    if (!visit->followed) {
        return;
    }

    list->table_id = ctx->table_id;
    list->rule_cookie = ctx->rule_cookie;
    list->at_clone = a->type == OFPACT_CLONE;
    if (list->at_clone) {
        const struct ofpact_nest *nest = ofpact_get_CLONE(a);

        list->fans_out = ctx->action_set.size != 0;
        list->sealed = (!is_last_action
                        && !compat_clones_in_place(
                            nest->actions, ofpact_nest_get_action_len(nest)));
    } else {
        list->sealed = a->type == OFPACT_CHECK_PKT_LARGER;
    }
    if (a->type == OFPACT_LEARN && !visit->replaying) {
        attendre_table_set_add(&visit->learned, ofpact_get_LEARN(a)->table_id);
    }
    visit->lookup_is_new = false;
    visit->acted |= attendre_has_effect(a);
}
