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

#include "guesses.h"

#include "flow.h"
#include "headers.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/state.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-msgs.h"
#include "packets.h"
#include "utilities/attendre/twin/tables.h"
#include "utilities/attendre/twin/twin.h"

struct values {
    union mf_value *values;     /* The first is the one that was seen. */
    size_t n, allocated;
};

struct guesses {
    struct flow seen;
    struct values fields[MFF_N_IDS];    /* Empty for one that is not set. */
    bool lowers_ttl;
    const char *gap;
};

static void
add_value(struct guesses *g, const struct mf_field *field,
          const union mf_value *value)
{
    struct values *v = &g->fields[field->id];

    for (size_t i = 0; i < v->n; i++) {
        if (!memcmp(&v->values[i], value, field->n_bytes)) {
            return;
        }
    }
    if (v->n >= v->allocated) {
        v->values = x2nrealloc(v->values, &v->allocated, sizeof *v->values);
    }
    v->values[v->n++] = *value;
}

/* What the actions write. */

static void
note_write(struct guesses *g, const struct mf_field *field)
{
    union mf_value value;

    field = headers_field(field);
    if (field && mf_are_prereqs_ok(field, &g->seen, NULL)) {
        mf_get_value(field, &g->seen, &value);
        add_value(g, field, &value);
    }
}

/* The last write of a field has to give the value that was seen. */
static void
note_set_field(struct guesses *g, const struct ofpact_set_field *set)
{
    const union mf_value *mask = ofpact_set_field_mask(set);
    union mf_value value;

    mf_get_value(set->field, &g->seen, &value);
    for (size_t i = 0; i < set->field->n_bytes; i++) {
        if ((value.b[i] ^ set->value->b[i]) & mask->b[i]) {
            return;
        }
    }
    note_write(g, set->field);
}

/* The twin lists its entries in OpenFlow 1.5, where nearly every write is a
 * "set_field". */
static void
note_actions(struct guesses *g, const struct ofpact *ofpacts, size_t size)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, size) {
        enum ofpact_type type = a->type;

        if (type == OFPACT_SET_FIELD) {
            note_set_field(g, ofpact_get_SET_FIELD(a));
        } else if (type == OFPACT_REG_MOVE) {
            note_write(g, ofpact_get_REG_MOVE(a)->dst.field);
        } else if (type == OFPACT_STACK_POP) {
            note_write(g, ofpact_get_STACK_POP(a)->subfield.field);
        } else if (type == OFPACT_PUSH_VLAN || type == OFPACT_STRIP_VLAN) {
            note_write(g, mf_from_id(MFF_VLAN_TCI));
        } else if (type == OFPACT_SET_IP_TTL) {
            note_write(g, mf_from_id(MFF_IP_TTL));
        } else if (type == OFPACT_SET_L4_SRC_PORT) {
            note_write(g, mf_from_id(MFF_TCP_SRC));
            note_write(g, mf_from_id(MFF_UDP_SRC));
        } else if (type == OFPACT_SET_L4_DST_PORT) {
            note_write(g, mf_from_id(MFF_TCP_DST));
            note_write(g, mf_from_id(MFF_UDP_DST));
        } else if (type == OFPACT_DEC_TTL) {
            g->lowers_ttl = true;
        } else if (type == OFPACT_PUSH_MPLS || type == OFPACT_POP_MPLS
                   || type == OFPACT_ENCAP || type == OFPACT_DECAP
                   || type == OFPACT_NAT) {
            g->gap = ofpact_name(type);
        }
    }
}

/* What the entries look for. */

static bool
fits(const struct guesses *g, const struct match *match)
{
    HEADERS_FOR_EACH (field) {
        union mf_value want, mask, value;

        if (g->fields[field->id].n || field->id == MFF_IP_TTL
            || mf_is_all_wild(field, &match->wc)
            || !mf_are_prereqs_ok(field, &match->flow, NULL)) {
            continue;
        }
        mf_get(field, match, &want, &mask);
        mf_get_value(field, &g->seen, &value);
        for (size_t i = 0; i < field->n_bytes; i++) {
            if ((want.b[i] ^ value.b[i]) & mask.b[i]) {
                return false;
            }
        }
    }
    return true;
}

static void
note_match(struct guesses *g, const struct match *match)
{
    if (!fits(g, match)) {
        return;
    }
    HEADERS_FOR_EACH (field) {
        union mf_value want, mask, value;

        if (g->fields[field->id].n && !mf_is_all_wild(field, &match->wc)) {
            mf_get(field, match, &want, &mask);
            value = g->fields[field->id].values[0];
            for (size_t i = 0; i < field->n_bytes; i++) {
                value.b[i] = (value.b[i] & ~mask.b[i]) | want.b[i];
            }
            if (field->id == MFF_VLAN_TCI && value.be16) {
                value.be16 |= htons(VLAN_CFI);
            }
            add_value(g, field, &value);
        }
    }
}

/* Adds a value that is far from the one that was seen, for the entries that
 * take whatever the others leave. */
static void
add_stranger(struct guesses *g, const struct mf_field *field)
{
    union mf_value value = g->fields[field->id].values[0];

    if (field->id == MFF_VLAN_TCI) {
        add_value(g, field, &(union mf_value) { .be16 = 0 });
        value.be16 = htons(VLAN_CFI | 4094);
    } else {
        /* The first bit keeps an Ethernet address a unicast one. */
        bitwise_toggle_bit(&value, field->n_bytes, field->n_bits - 1);
    }
    add_value(g, field, &value);
}

/* The twin's tables. */

static void
read_reply(struct guesses *g, const struct ofpbuf *reply, bool for_matches)
{
    struct ofpbuf rest = ofpbuf_const_initializer(reply->data, reply->size);
    const struct ofp_header *oh = reply->data;
    struct ofputil_group_desc group;
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    enum ofptype type;

    ofpbuf_init(&ofpacts, 0);
    ofptype_decode(&type, oh);
    while (type == OFPTYPE_FLOW_STATS_REPLY
           && !attendre_pull_entry(&rest, &entry, &ofpacts)) {
        if (for_matches) {
            note_match(g, &entry.match);
        } else {
            note_actions(g, entry.ofpacts, entry.ofpacts_len);
        }
    }
    while (type == OFPTYPE_GROUP_DESC_STATS_REPLY && !for_matches
           && !ofputil_decode_group_desc_reply(&group, &rest, oh->version)) {
        const struct ofputil_bucket *bucket;

        LIST_FOR_EACH (bucket, list_node, &group.buckets) {
            note_actions(g, bucket->ofpacts, bucket->ofpacts_len);
        }
        ofputil_uninit_group_desc(&group);
    }
    ofpbuf_uninit(&ofpacts);
}

static void
dump_twin(struct twin *twin, const struct network_switch *sw,
          struct ovs_list *replies)
{
    struct attendre_client *client = twin_client(twin, sw);
    struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);
    struct ofpbuf *msg;

    attendre_client_keep_messages(client, true);
    attendre_request_state(client->protocol, &requests);
    LIST_FOR_EACH_POP (msg, list_node, &requests) {
        attendre_client_send(client, msg);
    }
    tool_check(attendre_client_confirm(client));
    attendre_client_keep_messages(client, false);
    while ((msg = attendre_client_next_message(client))) {
        ovs_list_push_back(replies, &msg->list_node);
    }
}

struct guesses *
guesses_create(const struct network *network, struct tables *tables,
               const struct flow *seen)
{
    struct ovs_list replies = OVS_LIST_INITIALIZER(&replies);
    struct guesses *g = xzalloc(sizeof *g);
    const struct ofpbuf *reply;

    g->seen = *seen;
    for (size_t i = 0; i < network->n_switches; i++) {
        const struct network_switch *sw = network->switches[i];

        dump_twin(tables_prepare(tables, sw), sw, &replies);
    }
    LIST_FOR_EACH (reply, list_node, &replies) {
        read_reply(g, reply, false);
    }
    LIST_FOR_EACH (reply, list_node, &replies) {
        read_reply(g, reply, true);
    }
    ofpbuf_list_delete(&replies);

    HEADERS_FOR_EACH (field) {
        if (g->fields[field->id].n) {
            add_stranger(g, field);
        }
    }
    return g;
}

void
guesses_destroy(struct guesses *g)
{
    for (size_t i = 0; i < MFF_N_IDS; i++) {
        free(g->fields[i].values);
    }
    free(g);
}

size_t
guesses_count(const struct guesses *g)
{
    size_t n = 1;

    for (size_t i = 0; i < MFF_N_IDS; i++) {
        size_t factor = MAX(g->fields[i].n, 1);

        n = n > SIZE_MAX / factor ? SIZE_MAX : n * factor;
    }
    return n;
}

void
guesses_get(const struct guesses *g, size_t index, struct flow *flow)
{
    *flow = g->seen;
    HEADERS_FOR_EACH (field) {
        const struct values *v = &g->fields[field->id];

        if (v->n) {
            mf_set_flow_value(field, &v->values[index % v->n], flow);
            index /= v->n;
        }
    }
    if (flow->vlans[0].tci && !flow->vlans[0].tpid) {
        flow->vlans[0].tpid = htons(ETH_TYPE_VLAN);
    }
}

bool
guesses_lower_ttl(const struct guesses *g)
{
    return g->lowers_ttl;
}

const char *
guesses_get_gap(const struct guesses *g)
{
    return g->gap;
}
