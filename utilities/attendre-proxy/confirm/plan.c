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

#include "plan.h"

#include "check.h"
#include "dp-packet.h"
#include "openvswitch/ofp-actions.h"
#include "random.h"
#include "timeval.h"
#include "utilities/attendre-proxy/scout/scout.h"

#define MAX_INLETS 16
#define N_TRIES 12

struct planner {
    const struct mirror *mirror;
    const struct mirror_edit *edit;
    const struct scout *scout;
    plan_doubt *doubts;
    const void *aux;

    struct match match;
    struct fate fates[N_PHASES];
};

/* Stores a flow within the match that has 'mark', as a switch would see it. */
static bool
draw_probe(const struct planner *p, ofp_port_t in_port, enum mark mark,
           struct flow *flow)
{
    const uint64_t *value = (const uint64_t *) &p->match.flow;
    const uint64_t *mask = (const uint64_t *) &p->match.wc.masks;
    uint16_t id = scout_id(p->scout);
    struct dp_packet packet;
    bool fits;

    mark_plain_flow(mark, id, flow);
    eth_addr_random(&flow->dl_dst);
    flow->in_port.ofp_port = in_port;
    flow->nw_src = htonl(random_uint32());
    flow->nw_dst = htonl(random_uint32());
    flow->nw_ttl = 64;
    flow->tp_src = htons(random_uint16());
    flow->tp_dst = htons(random_uint16());
    random_bytes(&flow->ipv6_src, sizeof flow->ipv6_src);
    random_bytes(&flow->ipv6_dst, sizeof flow->ipv6_dst);
    if (p->match.flow.dl_type == htons(ETH_TYPE_ARP)) {
        flow->nw_proto = ARP_OP_REQUEST;
    }
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t *word = (uint64_t *) flow + i;

        *word = (*word & ~mask[i]) | value[i];
    }

    if (flow->vlans[0].tci) {
        flow->vlans[0].tpid = htons(ETH_TYPE_VLAN);
    }
    in_port = flow->in_port.ofp_port;
    if (!mark_put(mark, id, flow) || !scout_has_inlet(p->scout, in_port)
        || flow->packet_type != htonl(PT_ETH) || flow->vlans[1].tci
        || ntohs(flow->dl_type) < ETH_TYPE_MIN
        || eth_type_vlan(flow->dl_type) || eth_type_mpls(flow->dl_type)) {
        return false;
    }

    mark_compose(flow, &(struct tag) { .owner = id }, &packet);
    flow_extract(&packet, flow);
    flow->in_port.ofp_port = in_port;
    fits = dp_packet_size(&packet) + VLAN_HEADER_LEN <= MARK_MAX_FRAME;
    dp_packet_uninit(&packet);
    return fits && mark_is_on(mark, id, flow);
}

/* A modification need not be atomic, so the probe must be safe between the two
 * entries too. */
static bool
foretell(struct planner *p, const struct flow *probe, enum mark mark)
{
    for (enum phase phase = 0; phase < N_PHASES; phase++) {
        struct fate *fate = &p->fates[phase];

        fate->edit = p->edit;
        fate->mark = mark;
        fate->id = scout_id(p->scout);
        if (!fate_foretell(fate, p->mirror, phase, probe)
            || fate->sure_until <= time_msec()) {
            return false;
        }

        for (size_t i = 0; i < fate->n_exits; i++) {
            if (fate->exits[i].port != OFPP_CONTROLLER
                && !scout_will_catch(p->scout, fate->exits[i].port, mark)) {
                return false;
            }
        }
    }
    return (p->fates[PHASE_BEFORE].meets_edit
            || p->fates[PHASE_AFTER].meets_edit);
}

static bool
has_exit(const struct fate *fate, const struct fate_exit *exit, enum sign sign)
{
    for (size_t i = 0; i < fate->n_exits; i++) {
        if (fate->exits[i].port == exit->port
            && (sign != SIGN_REWRITE
                || fate->exits[i].digest == exit->digest)) {
            return true;
        }
    }
    return false;
}

/* Returns true if an entry is added again that has most likely timed out. */
static bool
is_renewal(const struct mirror_edit *edit)
{
    return (edit->old && edit->new && edit->old->sure_until <= time_msec()
            && ofpacts_equal(edit->old->ofpacts, edit->old->ofpacts_len,
                             edit->new->ofpacts, edit->new->ofpacts_len));
}

/* Returns an exit that has 'sign' only after the change, or NULL. */
static const struct fate_exit *
find_sign(const struct planner *p, enum sign sign)
{
    const struct fate *between = &p->fates[PHASE_BETWEEN];
    const struct fate *after = &p->fates[PHASE_AFTER];
    const struct fate *before = (is_renewal(p->edit)
                                 ? between : &p->fates[PHASE_BEFORE]);
    bool may_be_between = (p->edit->old && p->edit->new
                           && p->edit->old->sure_until != LLONG_MAX);
    const struct fate *with = sign == SIGN_ABSENCE ? before : after;

    for (size_t i = 0; i < with->n_exits; i++) {
        const struct fate_exit *exit = &with->exits[i];

        if (sign != SIGN_ABSENCE) {
            if (!has_exit(before, exit, sign)
                && !(may_be_between && has_exit(between, exit, sign))) {
                return exit;
            }
        } else if (!after->n_exits && exit->port != OFPP_CONTROLLER
                   && !(may_be_between && !has_exit(between, exit, sign))) {
            /* A switch may limit its packet-ins, so theirs means nothing. */
            return exit;
        }
    }
    return NULL;
}

static bool
is_in_doubt(const struct planner *p)
{
    for (enum phase phase = 0; phase < N_PHASES; phase++) {
        const struct fate *fate = &p->fates[phase];

        for (size_t i = phase ? 1 : 0; i < fate->n_visits; i++) {
            if (p->doubts(p->aux, fate->visits[i].table_id,
                          &fate->visits[i].flow)) {
                return true;
            }
        }
    }
    return false;
}

static struct check *
make_check(const struct planner *p, enum sign sign, enum mark mark)
{
    const struct fate_exit *exit = find_sign(p, sign);
    struct check *check;

    if (!exit || is_in_doubt(p)) {
        return NULL;
    }

    check = check_create(sign, mark);
    check->port = exit->port;
    check->digest = exit->digest;
    for (enum phase phase = 0; phase < N_PHASES; phase++) {
        const struct fate *fate = &p->fates[phase];

        check->sure_until = MIN(check->sure_until, fate->sure_until);
        for (size_t i = phase ? 1 : 0; i < fate->n_visits; i++) {
            check_add_visit(check, fate->visits[i].table_id,
                            &fate->visits[i].flow);
        }
        for (size_t i = 0; i < fate->n_exits; i++) {
            if (fate->exits[i].port != OFPP_CONTROLLER) {
                check->exits[check->n_exits++] = fate->exits[i].port;
            }
        }
    }
    return check;
}

/* A probe that comes in by the port that the entry outputs to is dropped,
 * which shows nothing of the entry's actions. */
static bool
is_turned_back(const struct planner *p, ofp_port_t in_port)
{
    const struct mirror_entry *new = p->edit->new;

    return (new && new->ofpacts_len
            && ofpacts_output_to_port(new->ofpacts, new->ofpacts_len,
                                      in_port));
}

struct check *
plan_edit(const struct mirror *mirror, const struct mirror_edit *edit,
          const struct scout *scout, plan_doubt *doubts, const void *aux)
{
    struct planner p = {
        .mirror = mirror, .edit = edit, .scout = scout, .doubts = doubts,
        .aux = aux,
    };
    ofp_port_t inlets[MAX_INLETS];
    size_t n_inlets = scout_get_inlets(scout, inlets, MAX_INLETS);
    struct check *absence = NULL;

    minimatch_expand(&(edit->new ? edit->new : edit->old)->cr.match, &p.match);
    for (size_t i = 0; n_inlets && i < N_TRIES; i++) {
        enum mark mark = i % N_MARKS;
        struct check *check;
        struct flow probe;

        if (!draw_probe(&p, inlets[i / N_MARKS % n_inlets], mark, &probe)
            || !foretell(&p, &probe, mark)) {
            continue;
        }

        check = make_check(&p, SIGN_ARRIVAL, mark);
        check = check ? check : make_check(&p, SIGN_REWRITE, mark);
        if (check) {
            check_destroy(absence);
            return check;
        } else if (!absence && !is_turned_back(&p, probe.in_port.ofp_port)) {
            absence = make_check(&p, SIGN_ABSENCE, mark);
        }
    }
    return absence;
}

struct check *
plan_marker(const struct scout *scout, uint32_t version)
{
    ofp_port_t inlets[MAX_INLETS];
    size_t n_inlets = scout_get_inlets(scout, inlets, MAX_INLETS);

    for (size_t i = 0; i < n_inlets; i++) {
        if (scout_will_catch(scout, inlets[i], MARK_ETHERNET)) {
            struct check *check = check_create(SIGN_VERSION, MARK_ETHERNET);
            struct flow probe;

            mark_plain_flow(MARK_ETHERNET, scout_id(scout), &probe);
            probe.in_port.ofp_port = inlets[i];
            check_add_visit(check, 0, &probe);
            check->port = check->exits[check->n_exits++] = inlets[i];
            check->digest = version;
            return check;
        }
    }
    return NULL;
}
