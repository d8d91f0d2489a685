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

#include "fate.h"

#include "hash.h"
#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofpbuf.h"

/* The probe on its way through the tables. */
struct walk {
    struct fate *fate;
    struct flow flow;
    struct ofpbuf action_set;
    int next_table;             /* -1 if there is none. */
};

/* Has just the fields that rewrite() can change. */
uint32_t
fate_digest(const struct flow *flow)
{
    uint32_t hash = hash_mac(flow->dl_src, ntohs(flow->vlans[0].tci),
                             hash_mac(flow->dl_dst, 0, 0));

    if (flow->dl_type == htons(ETH_TYPE_IP)) {
        hash = hash_3words(ntohl(flow->nw_src), ntohl(flow->nw_dst), hash);
    }
    if (is_ip_any(flow)) {
        hash = hash_3words(flow->nw_tos << 8 | flow->nw_ttl,
                           (uint32_t) ntohs(flow->tp_src) << 16
                           | ntohs(flow->tp_dst), hash);
    }
    return hash;
}

static bool
output(struct walk *w, ofp_port_t port, uint16_t max_len)
{
    struct fate *fate = w->fate;

    if (port == w->flow.in_port.ofp_port) {
        return true;
    } else if (port == OFPP_IN_PORT) {
        port = w->flow.in_port.ofp_port;
    }

    if (fate->n_exits == FATE_MAX_EXITS
        || (port == OFPP_CONTROLLER
            ? max_len < MARK_MAX_FRAME
            : (ofp_to_u16(port) >= ofp_to_u16(OFPP_MAX)
               || !mark_is_on(fate->mark, fate->id, &w->flow)))) {
        return false;
    }
    fate->exits[fate->n_exits++] = (struct fate_exit) {
        port, fate_digest(&w->flow)
    };
    return true;
}

static bool
set_field(struct flow *flow, enum mf_field_id id, const void *value,
          const void *mask)
{
    static const enum mf_field_id known[] = {
        MFF_METADATA, MFF_ETH_SRC, MFF_ETH_DST, MFF_VLAN_VID, MFF_VLAN_PCP,
        MFF_IPV4_SRC, MFF_IPV4_DST, MFF_IP_DSCP, MFF_IP_DSCP_SHIFTED,
        MFF_IP_ECN, MFF_TCP_SRC, MFF_TCP_DST, MFF_UDP_SRC, MFF_UDP_DST,
    };
    const struct mf_field *mf = mf_from_id(id);

    for (size_t i = 0; i < ARRAY_SIZE(known); i++) {
        if (known[i] == id && mf_are_prereqs_ok(mf, flow, NULL)
            && !(flow->nw_frag & FLOW_NW_FRAG_ANY)
            && (id != MFF_VLAN_VID || flow->vlans[0].tci)) {
            union mf_value whole_value, whole_mask = exact_match_mask;

            memcpy(&whole_value, value, mf->n_bytes);
            if (mask) {
                memcpy(&whole_mask, mask, mf->n_bytes);
            }
            mf_set_flow_value_masked(mf, &whole_value, &whole_mask, flow);
            if (id == MFF_VLAN_VID) {
                flow->vlans[0].tci |= htons(VLAN_CFI);
            }
            return true;
        }
    }
    return false;
}

/* A second tag would hide the IP mark from the next switch. */
static bool
rewrite_vlan(struct flow *flow, const struct ofpact *a)
{
    union flow_vlan_hdr *vlan = &flow->vlans[0];

    if (a->type == OFPACT_STRIP_VLAN) {
        vlan->qtag = 0;
        return true;
    } else if (a->type == OFPACT_PUSH_VLAN
               && (vlan->tci || (ofpact_get_PUSH_VLAN(a)->ethertype
                                 != htons(ETH_TYPE_VLAN)))) {
        return false;
    }

    vlan->tpid = htons(ETH_TYPE_VLAN);
    vlan->tci |= htons(VLAN_CFI);
    if (a->type == OFPACT_SET_VLAN_VID) {
        vlan->tci &= ~htons(VLAN_VID_MASK);
        vlan->tci |= htons(ofpact_get_SET_VLAN_VID(a)->vlan_vid);
    } else if (a->type == OFPACT_SET_VLAN_PCP) {
        flow_set_vlan_pcp(flow, ofpact_get_SET_VLAN_PCP(a)->vlan_pcp, 0);
    }
    return true;
}

static bool
rewrite_port(struct flow *flow, const struct ofpact *a, bool is_source)
{
    const struct ofpact_l4_port *action = (is_source
                                           ? ofpact_get_SET_L4_SRC_PORT(a)
                                           : ofpact_get_SET_L4_DST_PORT(a));
    ovs_be16 port = htons(action->port);

    return set_field(flow, (flow->nw_proto == IPPROTO_TCP
                            ? (is_source ? MFF_TCP_SRC : MFF_TCP_DST)
                            : (is_source ? MFF_UDP_SRC : MFF_UDP_DST)),
                     &port, NULL);
}

static bool
rewrite(struct flow *flow, const struct ofpact *a)
{
    enum ofpact_type type = a->type;

    if (type == OFPACT_SET_FIELD) {
        const struct ofpact_set_field *sf = ofpact_get_SET_FIELD(a);

        return set_field(flow, sf->field->id, sf->value,
                         ofpact_set_field_mask(sf));
    } else if (type == OFPACT_WRITE_METADATA) {
        const struct ofpact_metadata *m = ofpact_get_WRITE_METADATA(a);

        return set_field(flow, MFF_METADATA, &m->metadata, &m->mask);
    } else if (type == OFPACT_SET_ETH_SRC) {
        flow->dl_src = ofpact_get_SET_ETH_SRC(a)->mac;
        return true;
    } else if (type == OFPACT_SET_ETH_DST) {
        flow->dl_dst = ofpact_get_SET_ETH_DST(a)->mac;
        return true;
    } else if (type == OFPACT_SET_IPV4_SRC) {
        return set_field(flow, MFF_IPV4_SRC, &ofpact_get_SET_IPV4_SRC(a)->ipv4,
                         NULL);
    } else if (type == OFPACT_SET_IPV4_DST) {
        return set_field(flow, MFF_IPV4_DST, &ofpact_get_SET_IPV4_DST(a)->ipv4,
                         NULL);
    } else if (type == OFPACT_SET_IP_DSCP) {
        return set_field(flow, MFF_IP_DSCP, &ofpact_get_SET_IP_DSCP(a)->dscp,
                         NULL);
    } else if (type == OFPACT_SET_L4_SRC_PORT
               || type == OFPACT_SET_L4_DST_PORT) {
        return rewrite_port(flow, a, type == OFPACT_SET_L4_SRC_PORT);
    } else if (type == OFPACT_DEC_TTL) {
        return is_ip_any(flow) && flow->nw_ttl-- > 1;
    }
    return ((type == OFPACT_STRIP_VLAN || type == OFPACT_PUSH_VLAN
             || type == OFPACT_SET_VLAN_VID || type == OFPACT_SET_VLAN_PCP)
            && rewrite_vlan(flow, a));
}

static bool
execute_one(struct walk *w, const struct ofpact *a)
{
    if (a->type == OFPACT_OUTPUT) {
        return output(w, ofpact_get_OUTPUT(a)->port,
                      ofpact_get_OUTPUT(a)->max_len);
    } else if (a->type == OFPACT_GOTO_TABLE) {
        w->next_table = ofpact_get_GOTO_TABLE(a)->table_id;
    } else if (a->type == OFPACT_CLEAR_ACTIONS) {
        ofpbuf_clear(&w->action_set);
    } else if (a->type == OFPACT_WRITE_ACTIONS) {
        const struct ofpact_nest *nest = ofpact_get_WRITE_ACTIONS(a);

        if (ofpact_nest_get_action_len(nest)) {
            ofpbuf_put(&w->action_set, nest->actions,
                       ofpact_nest_get_action_len(nest));
        }
    } else if (a->type != OFPACT_NOTE) {
        return rewrite(&w->flow, a);
    }
    return true;
}

static bool
execute(struct walk *w, const struct ofpact *ofpacts, size_t len)
{
    const struct ofpact *a;

    if (len) {
        OFPACT_FOR_EACH (a, ofpacts, len) {
            if (!execute_one(w, a)) {
                return false;
            }
        }
    }
    return true;
}

static bool
visit_table(struct walk *w, const struct mirror *mirror, enum phase phase)
{
    struct fate *fate = w->fate;
    const struct mirror_entry *entry;
    uint8_t table_id = w->next_table;
    bool is_tie;

    if (fate->n_visits == FATE_MAX_VISITS) {
        return false;
    }
    fate->visits[fate->n_visits++] = (struct fate_visit) { table_id, w->flow };

    w->next_table = -1;
    entry = mirror_look_up(mirror, phase, table_id, &w->flow, &is_tie);
    if (!entry) {
        ofpbuf_clear(&w->action_set);
        return (mirror->version != OFP10_VERSION
                || output(w, OFPP_CONTROLLER, mirror->miss_send_len));
    }

    /* If the old entry has timed out, the probe fares as between the two. */
    if (entry != fate->edit->old) {
        fate->sure_until = MIN(fate->sure_until, entry->sure_until);
    }
    fate->meets_edit |= entry == fate->edit->old || entry == fate->edit->new;
    return !is_tie && execute(w, entry->ofpacts, entry->ofpacts_len);
}

bool
fate_foretell(struct fate *fate, const struct mirror *mirror, enum phase phase,
              const struct flow *flow)
{
    struct walk w = { .fate = fate, .flow = *flow };
    bool is_known = true;

    fate->meets_edit = false;
    fate->sure_until = LLONG_MAX;
    fate->n_exits = fate->n_visits = 0;

    ofpbuf_init(&w.action_set, 0);
    while (is_known && w.next_table >= 0) {
        is_known = visit_table(&w, mirror, phase);
    }
    if (is_known && w.action_set.size) {
        struct ofpbuf list;

        ofpbuf_init(&list, 0);
        ofpacts_execute_action_set(&list, &w.action_set);
        is_known = execute(&w, list.data, list.size);
        ofpbuf_uninit(&list);
    }
    ofpbuf_uninit(&w.action_set);
    return is_known;
}
