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

/* Attendre's part in translation: decides where a packet might be held.  See
 * gate.h.  This is part of ofproto-dpif-xlate.c. */

#include "hooks.h"
#include "lib/attendre/upstream/compat.h"
#include "lib/attendre/wire/frame.h"
#include "ofproto/attendre/bridge/report.h"
#include "ofproto/attendre/datapath/deliveries.h"
#include "ofproto/attendre/datapath/miss.h"

static void do_xlate_actions__(const struct ofpact *, size_t ofpacts_len,
                               struct xlate_ctx *, bool is_last_action,
                               bool group_bucket_action);
static void compose_output_action__(struct xlate_ctx *, ofp_port_t,
                                    const struct xlate_bond_recirc *,
                                    bool check_stp, bool is_last_action,
                                    bool truncate);
static void xlate_controller_action(struct xlate_ctx *, int len,
                                    enum ofp_packet_in_reason,
                                    uint16_t controller_id,
                                    uint32_t provider_meter_id,
                                    const uint8_t *userdata,
                                    size_t userdata_len);
COMPAT_DECLARE_REVERSIBLE_ACTIONS

#include "xlate-visits.inc"
#include "xlate-gates.inc"
#include "xlate-commands.inc"

/* An action list for a translation that must not begin with a lookup. */
static const union {
    struct ofpact ofpact;
    uint64_t align;
} attendre_no_actions;

/* Lookups. */

/* A flow that the controller relays itself gets stock's datapath flow, but one
 * narrow enough that other flows are still held.  One that met with silence
 * gets none: a controller that is merely late may yet send commands, which
 * would each have to sweep the datapath. */
static bool
attendre_goes_to_hub(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup)
{
    const struct flow *flow = &ctx->xin->flow;

    if (attendre_check_relay(attendre_of(ctx), flow, lookup->table_id, false)
        != ATTENDRE_RELAY_HUB) {
        return false;
    }
    attendre_flow_unwildcard(flow, ctx->wc);
    return true;
}

/* Returns true if nothing will come of a packet that now hits 'rule'.  One
 * that the controller returns may be ahead of its entry. */
static bool
attendre_is_dropped(const struct xlate_ctx *ctx, const struct rule_dpif *rule,
                    const struct attendre_hit *hit)
{
    return (!(hit->miss && ctx->xin->attendre.from_buffer)
            && !rule_get_actions(&rule->up)->ofpacts_len
            && !attendre_outputs_follow(ctx)
            && !attendre_action_set_outputs(ctx));
}

/* Returns true if the packet that comes to 'lookup' has to queue behind others
 * of its flow.  Otherwise keeps the flows that are held there out of its
 * datapath flow. */
static bool
attendre_flow_is_held(struct xlate_ctx *ctx,
                      const struct attendre_lookup *lookup,
                      const struct rule_dpif *rule,
                      const struct attendre_hit *hit)
{
    struct attendre *a = attendre_of(ctx);
    const struct xlate_in *xin = ctx->xin;
    enum attendre_verdict verdict;
    struct flow flow;

    /* A cover ends before its hold, so this has to follow the look at it. */
    if (!attendre_records_in_table(a->records, lookup->table_id)) {
        return false;
    }

    flow = xin->flow;
    attendre_lookup_sees(a, lookup, &flow);
    verdict = attendre_check_holds(a, (struct attendre_arrival) {
        .flow = &flow,
        .table_id = lookup->table_id,
        .hit = *hit,
        .outputs_follow = attendre_outputs_follow(ctx),
        .from_buffer = xin->attendre.from_buffer,
    }, xin->attendre.for_ukey ? ctx->wc : NULL);
    if (verdict != ATTENDRE_FREE) {
        attendre_want_gate(ctx);
    }

    /* A packet that is dropped has no order to keep, and must not outlast the
     * entry that drops it. */
    return verdict == ATTENDRE_HELD && !attendre_is_dropped(ctx, rule, hit);
}

/* Returns true if the packet is starting again, and has been through
 * 'table_id' before.  Whatever is held there came after it. */
static bool
attendre_passed_before(const struct xlate_ctx *ctx, uint8_t table_id)
{
    const struct attendre_xlate_in *how = &ctx->xin->attendre;

    return (how->start == ATTENDRE_AT_ORIGIN && how->way
            && !ctx->attendre.visit->outer
            && attendre_table_set_contains(
                &how->way->header.legs[ATTENDRE_SINCE_ORIGIN].tables,
                table_id));
}

/* Returns true if a hold may have, or may be about to get, the packet that
 * comes to 'lookup'. */
static bool
attendre_may_be_held(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup,
                     const struct rule_dpif *rule,
                     const struct attendre_hit *hit)
{
    struct attendre *a = attendre_of(ctx);
    struct xlate_in *xin = ctx->xin;

    if (attendre_passed_before(ctx, lookup->table_id)) {
        return false;
    } else if (attendre_is_covered(a, lookup, hit, &xin->flow, ctx->wc)) {
        return true;
    }

    /* No datapath flow takes a packet of a held flow, and revalidation runs
     * again whenever the tables have changed. */
    return (!xin->attendre.revalidating
            && (attendre_flow_is_held(ctx, lookup, rule, hit)
                || (attendre_missed_covers(a, xin->tables_version)
                    && attendre_hit_is_outdated(a, xin->tables_version, lookup,
                                                &xin->flow, hit))));
}

/* Returns true if this translation may have learned an entry that 'lookup'
 * would find in place of 'hit'.  A packet never hits what it has just learned,
 * but one that came back from a gate would. */
static bool
attendre_learned_own_entry(struct xlate_ctx *ctx,
                           const struct attendre_lookup *lookup,
                           const struct attendre_hit *hit)
{
    const struct attendre_table_set *learned = &ctx->attendre.visit->learned;
    struct xlate_in *xin = ctx->xin;

    if (xin->attendre.revalidating || xin->trace) {
        return false;
    }
    for (unsigned int i = lookup->table_id; i <= hit->table_id; i++) {
        if (attendre_table_set_contains(learned, i)) {
            /* A packet-out learns only afterward. */
            return (!xin->allow_side_effects
                    || attendre_hit_is_outdated(attendre_of(ctx),
                                                xin->tables_version, lookup,
                                                &xin->flow, hit));
        }
    }
    return false;
}

/* Returns the gate that has to come before 'lookup', which gives 'rule' and
 * 'hit', if any. */
static struct attendre_gate *
attendre_choose_gate(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup,
                     const struct rule_dpif *rule,
                     const struct attendre_hit *hit)
{
    struct attendre *a = attendre_of(ctx);
    struct xlate_in *xin = ctx->xin;
    struct attendre_gate *gate;

    if (attendre_learned_own_entry(ctx, lookup, hit)) {
        ctx->attendre.visit->may_stop = false;
    }

    /* Even if it misses now, a packet that starts again must not queue behind
     * the later ones that a cover has taken. */
    if (!attendre_may_stop(ctx)
        || (attendre_passed_before(ctx, lookup->table_id)
            && attendre_is_covered(a, lookup, hit, &xin->flow, ctx->wc))) {
        return NULL;
    } else if (!hit->miss) {
        return (attendre_may_be_held(ctx, lookup, rule, hit)
                ? attendre_holding_gate_create(ctx, ATTENDRE_GATE_LOOKUP,
                                               lookup)
                : NULL);
    }

    gate = attendre_holding_gate_create(ctx, ATTENDRE_GATE_LOOKUP, lookup);
    attendre_note_miss(gate, rule, hit->table_id);
    if ((attendre_miss_may_ask(a, gate, rule, xin->flow.dl_type)
         && !attendre_goes_to_hub(ctx, lookup))
        || attendre_may_be_held(ctx, lookup, rule, hit)) {
        return gate;
    }
    free(gate);
    return NULL;
}

/* Notes that translation has come to 'lookup'.  Returns the gate that has to
 * come before it, if any. */
static struct attendre_gate *
attendre_lookup_gate(struct xlate_ctx *ctx,
                     const struct attendre_lookup *lookup)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct attendre *a = attendre_of(ctx);
    struct xlate_in *xin = ctx->xin;
    const struct rule_dpif *rule;
    struct attendre_gate *gate;
    struct attendre_hit hit;

    if (!visit->followed) {
        return NULL;
    }
    visit->lookup = *lookup;
    visit->lookup_is_new = true;

    if (visit->replaying) {
        if (xin->attendre.after_park || xin->attendre.gate->lookup_is_past
            || visit->digest != xin->attendre.gate->lookup_digest) {
            return NULL;
        }
        attendre_reach_gate(ctx);
    }
    if (attendre_take_bypass(ctx) || lookup->table_id == TBL_INTERNAL
        || lookup->with_ct_orig) {
        return NULL;
    }

    rule = attendre_lookup(a, xin->tables_version, lookup, &xin->flow, ctx->wc,
                           &hit);
    gate = attendre_choose_gate(ctx, lookup, rule, &hit);
    return gate && xin->trace && !attendre_trace_gate(ctx, gate) ? NULL : gate;
}

/* To be called before each lookup but a translation's first.  Returns true if
 * a gate takes its place. */
static bool
attendre_xlate_table(struct xlate_ctx *ctx, struct attendre_lookup lookup)
{
    struct attendre_visit *visit = ctx->attendre.visit;
    struct attendre_gate *gate;

    if (visit->outer && !ctx->attendre.list
        && attendre_xlate_ingress(ctx, false)) {
        return true;
    }
    gate = attendre_lookup_gate(ctx, &lookup);
    return gate && attendre_stop_at(ctx, gate, &visit->trail.passed);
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

    attendre_follow_visit(ctx);
    ctx->attendre.first_gate = attendre_lookup_gate(ctx, &lookup);
    if (!ctx->attendre.first_gate || ctx->xin->attendre.revalidating) {
        ctx->attendre.began_with_lookup
            = (ctx->xin->attendre.for_ukey && !ctx->xin->flow.nw_frag
               && attendre_is_tracked(&attendre_of(ctx)->tracker));
        return false;
    }
    ctx->xin->ofpacts = &attendre_no_actions.ofpact;
    ctx->attendre.visit->lookup_is_new = false;
    return true;
}

/* Counts the 'lookup' that a gate was to replace, for a packet that never got
 * that far, such as a link protocol's.  Stock counts it all the same. */
static void
attendre_count_first_lookup(struct xlate_ctx *ctx,
                            const struct attendre_lookup *lookup)
{
    const struct dpif_flow_stats *stats = ctx->xin->resubmit_stats;
    struct xlate_cache *xcache = ctx->xin->xcache;
    uint8_t table_id = lookup->table_id;
    struct rule_dpif *rule;

    rule = compat_lookup_from_table(ctx->xbridge->ofproto,
                                    ctx->xin->tables_version, &ctx->xin->flow,
                                    NULL, stats, &table_id, lookup->in_port,
                                    true, true, xcache);
    if (stats) {
        rule_dpif_credit_stats(rule, stats, false);
    }
    if (xcache) {
        xlate_cache_add_entry(xcache, XC_RULE)->rule = rule;
        ofproto_rule_ref(&rule->up);
    }
}

/* The whole translation. */

/* To be called once any frozen state is thawed, with room for the first
 * 'visit'.  Returns true if there is nothing more to translate. */
static bool
attendre_xlate_start(struct xlate_ctx *ctx, struct attendre_visit *visit,
                     const struct xport *in_port)
{
    struct xlate_in *xin = ctx->xin;
    const struct attendre_gate *gate = (xin->attendre.gate
                                        ? xin->attendre.gate
                                        : attendre_state_gate(
                                            xin->frozen_state));

    attendre_push_visit(ctx, visit, in_port, false);
    if (!gate) {
        return (!xin->frozen_state && !xin->ofpacts && !ctx->rule && in_port
                && !xin->attendre.steps && may_receive(in_port, ctx)
                && attendre_xlate_ingress(ctx, true));
    }

    attendre_thaw(ctx, gate);
    if (gate->type == ATTENDRE_GATE_OUTPUT) {
        xin->ofpacts = &attendre_no_actions.ofpact;
    }
    return ((gate->type == ATTENDRE_GATE_LOOKUP
             || gate->type == ATTENDRE_GATE_PARK)
            && attendre_take_up(ctx, in_port));
}

/* Returns true if translation, of a packet that has just come in, has neither
 * acted on it nor counted it, and would not under another fragment mode. */
static bool
attendre_did_nothing(const struct xlate_ctx *ctx)
{
    const struct xlate_in *xin = ctx->xin;

    return (!xin->frozen_state && !xin->attendre.gate
            && !ctx->odp_actions->size && !ctx->mirrors && !ctx->pending_encap
            && !ctx->xbridge->netflow && !xin->flow.nw_frag
            && !flow_tnl_dst_is_set(&xin->flow.tunnel));
}

/* Translates 'ofpacts', the outermost actions, or what a gate has put in their
 * place. */
static void
attendre_xlate_root(struct xlate_ctx *ctx, const struct ofpact *ofpacts,
                    size_t ofpacts_len)
{
    const struct attendre_gate *from = ctx->xin->attendre.gate;
    struct attendre_gate *first_gate = ctx->attendre.first_gate;
    struct attendre_visit *visit = ctx->attendre.visit;

    if (!from || from->on_receipt) {
        mirror_ingress_packet(ctx);
    }
    if (from && from->type == ATTENDRE_GATE_OUTPUT) {
        compose_output_action__(ctx, from->out_port, NULL, false, true, false);
        return;
    }

    attendre_follow_visit(ctx);
    if (!visit->replaying) {
        visit->state.mirrors = ctx->mirrors;
    }

    ctx->attendre.first_gate = NULL;
    if (first_gate) {
        first_gate->untouched = attendre_did_nothing(ctx);
        attendre_stop_at(ctx, first_gate, &visit->trail.passed);
    }
    do_xlate_actions(ofpacts, ofpacts_len, ctx, true, false);

    /* Behind a patch port, an error ends the visit but takes nothing back.
     * What the action set itself writes to the action set is never run. */
    if (visit->patched) {
        if (!ctx->freezing) {
            xlate_action_set(ctx);
        }
        if (!ctx->freezing) {
            ofpbuf_clear(&ctx->action_set);
        }
        ctx->error = XLATE_OK;
    }
}

/* To be called when no more actions will be translated.  May be called
 * twice. */
static void
attendre_xlate_finish(struct xlate_ctx *ctx)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (x->visit) {
        if (x->began_with_lookup) {
            attendre_notes_narrow_first(ctx->wc);
        }
        attendre_xlate_leave(ctx);
        if (x->first_gate && !ctx->xin->attendre.revalidating) {
            attendre_count_first_lookup(ctx, &x->first_gate->lookup);
        }
        free(x->first_gate);
        free(x->carried);
        ofpbuf_uninit(&x->encaps);
    }
}

/* Actions. */

/* To be called as the translation of action 'a' begins.  Returns false if it
 * and all the rest wait at a gate. */
static bool
attendre_xlate_step(struct xlate_ctx *ctx, const struct ofpact *a,
                    bool is_last_action)
{
    struct attendre_xlate_ctx *x = &ctx->attendre;

    if (OVS_UNLIKELY(x->visit->stopped)) {
        return false;
    }

    x->list->at_group = false;
    if (OVS_UNLIKELY(attendre_encaps_wait(ctx))) {
        x->encaps_spent |= attendre_is_port_output(a);
    }
    if (a->type == OFPACT_LEARN) {
        attendre_notes_add_learn(&attendre_of(ctx)->tracker,
                                 ctx->xin->tables_version);
    }
    attendre_note_action(ctx, a, is_last_action);
    return true;
}

/* A replay has come to 'park'.  Returns true if that ends its list. */
static bool
attendre_replay_park(struct xlate_ctx *ctx,
                     const struct ofpact_attendre *park)
{
    const struct attendre_gate *gate = ctx->xin->attendre.gate;
    bool after_park = ctx->xin->attendre.after_park;

    if (park->id != gate->park_id
        || ctx->attendre.visit->digest != gate->park_digest
        || !(after_park || gate->lookup_is_past)) {
        return false;
    }

    attendre_reach_gate(ctx);
    if (!after_park) {
        xlate_table_action(ctx, gate->lookup.in_port, gate->lookup.table_id,
                           true, true, false, false, do_xlate_actions);
    }
    return !after_park;
}

/* Returns true if no action that does anything to packets is left in
 * 'list'. */
static bool
attendre_list_is_done(const struct attendre_action_list *list)
{
    const struct ofpact *a = list->next;

    while (a < list->end && attendre_is_message_set(a)) {
        a = ofpact_next(a);
    }
    return a >= list->end;
}

static bool
attendre_xlate_park(struct xlate_ctx *ctx,
                    const struct ofpact_attendre *park)
{
    const struct attendre_xlate_in *how = &ctx->xin->attendre;
    const struct attendre_visit *visit = ctx->attendre.visit;
    const struct attendre_action_list *entry = ctx->attendre.list;
    struct attendre_lookup lookup = {
        .in_port = ctx->xin->flow.in_port.ofp_port,
    };
    struct attendre_gate *gate;

    /* Without an ID it came back in a continuation, and has no entry.  A
     * packet that loops does not wait twice. */
    if (!park->id || !attendre_may_stop(ctx)
        || (how->after_park && how->gate->park_id == park->id)) {
        return false;
    }

    while (entry && !entry->is_entry) {
        entry = entry->caller;
    }
    gate = attendre_holding_gate_create(ctx, ATTENDRE_GATE_PARK,
                                        entry ? &entry->lookup : &lookup);
    gate->lookup.table_id = ctx->table_id;
    gate->lookup_digest = entry ? entry->before.digest : 0;
    gate->lookup_is_past = !entry;
    gate->park_id = park->id;
    gate->park_timeout = park->timeout;
    gate->park_digest = visit->digest;
    gate->ends_at_park = (attendre_list_is_done(ctx->attendre.list)
                          && !gate->outputs_follow);

    return ((!ctx->xin->trace || attendre_trace_gate(ctx, gate))
            && attendre_stop_at(ctx, gate, (entry ? &entry->before.passed
                                                  : &visit->trail.passed)));
}

/* Translates 'action'.  Returns true if the rest of its list goes with it. */
static bool
attendre_xlate_action(struct xlate_ctx *ctx,
                      const struct ofpact_attendre *action)
{
    bool replaying = ctx->attendre.visit->replaying;

    if (action->type == ATTENDRE_BUFFER) {
        return (replaying ? attendre_replay_park(ctx, action)
                          : attendre_xlate_park(ctx, action));
    } else if (action->type == ATTENDRE_ENCAP && !replaying
               && attendre_is_enabled(attendre_of(ctx))) {
        attendre_xlate_encap(ctx, action);
    }
    return false;
}

/* To be called for each packet-in.  Returns its cookie's 'buffer_id'. */
static uint32_t
attendre_xlate_packet_in(struct xlate_ctx *ctx, uint32_t recirc_id)
{
    attendre_note_effect(ctx);
    if (ctx->xin->attendre.gate) {
        attendre_recent_states_add(&attendre_of(ctx)->recent_states,
                                   recirc_id);
    }
    ctx->xout->attendre.packet_in |= !ctx->attendre.visit->replaying;
    return ctx->xin->attendre.buffer_id;
}
