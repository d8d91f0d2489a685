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

#include "tables.h"

#include "lib/attendre/control/client.h"
#include "lib/attendre/control/state.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "simap.h"
#include "twin.h"
#include "util.h"
#include "vswitch-idl.h"

#define GROUP_KEY_SIZE (INT_STRLEN(uint32_t) + 1)

/* ovs-vswitchd visits all its bridges after every 50 messages, so one for a
 * whole large network would take time by the square of its size. */
#define SWITCHES_PER_PART 10

struct part {
    struct network network;     /* It owns nothing. */
    struct twin *twin;          /* Null until it is needed. */
};

struct pending {
    struct ovs_list list_node;
    struct ofpbuf *msg;
    enum ofputil_protocol protocol;
};

struct copy {
    const struct network_switch *sw;
    struct part *part;
    struct ovs_list pending;
    bool is_stale;              /* The bridge has to be emptied first. */
    bool has_new_ports;
    bool is_openflow10;

    struct simap chosen;        /* By group, a bucket's index plus 1. */
    struct simap n_choices;     /* By group. */
    char *fault;

    /* OpenFlow 1.0 takes actions that the match does not vouch for, and later
     * versions take instructions.  While the former is connected, a miss makes
     * a packet-in, which is how a trace tells it from a resubmit's. */
    struct attendre_client *old, *new;
    struct attendre_client *busy;   /* The one that was used last. */
};

struct tables {
    const struct network *network;
    struct part *parts;
    size_t n_parts;
    struct copy *copies;
};

static const char *
group_key(uint32_t group_id, char key[GROUP_KEY_SIZE])
{
    snprintf(key, GROUP_KEY_SIZE, "%"PRIu32, group_id);
    return key;
}

/* Sending. */

static void
note_fault(struct copy *c, const char *what, int error)
{
    if (!c->fault) {
        c->fault = xasprintf("%s (%s)", what, (ofperr_is_valid(error)
                                               ? ofperr_get_name(error)
                                               : "it is malformed"));
    }
}

static void
settle(struct copy *c)
{
    if (c->busy) {
        char *error = attendre_client_confirm(c->busy);

        tool_check(c->busy->failure ? error : NULL);
        if (c->busy->refusal) {
            note_fault(c, "the twin refuses an entry, a group or a meter",
                       c->busy->refusal);
        }
        free(error);
        c->busy->refusal = 0;
        c->busy = NULL;
    }
}

/* Keeps the order of the messages across the two connections. */
static void
send_by(struct copy *c, struct attendre_client *client, struct ofpbuf *msg)
{
    if (c->busy != client) {
        settle(c);
    }
    c->busy = client;
    attendre_client_send(client, msg);
}

static enum ofp_version
new_version(const struct copy *c)
{
    return ofputil_protocol_to_ofp_version(c->new->protocol);
}

/* Entries. */

static bool
is_consistent(const struct ofputil_flow_mod *fm, enum ofputil_protocol usable)
{
    struct match match;
    struct ofpact_check_params params = {
        .match = &match, .max_ports = OFPP_MAX, .table_id = fm->table_id,
        .n_tables = OFPTT_ALL,
    };

    minimatch_expand(&fm->match, &match);
    return !ofpacts_check_consistency(fm->ofpacts, fm->ofpacts_len, usable,
                                      &params);
}

/* Destroys the match of 'fm'. */
static void
send_flow_mod(struct copy *c, struct ofputil_flow_mod *fm,
              enum ofputil_protocol from)
{
    struct attendre_client *client = (from & OFPUTIL_P_OF10_ANY
                                      || !is_consistent(fm, c->new->protocol)
                                      ? c->old : c->new);

    fm->idle_timeout = fm->hard_timeout = 0;
    fm->flags = 0;
    fm->buffer_id = UINT32_MAX;
    send_by(c, client, ofputil_encode_flow_mod(fm, client->protocol));
    minimatch_destroy(&fm->match);
}

static void
take_entries(struct copy *c, struct ofpbuf *reply,
             enum ofputil_protocol protocol, struct ofpbuf *ofpacts)
{
    struct ofputil_flow_stats entry;
    enum ofpraw raw;
    int error;

    ofpraw_decode(&raw, reply->data);
    while ((error = attendre_pull_entry(reply, &entry, ofpacts)) != EOF) {
        struct ofputil_flow_mod fm;

        if (error) {
            note_fault(c, "an entry cannot be read", error);
            continue;
        }

        /* The tables of plain OpenFlow 1.0 work as one. */
        attendre_flow_mod_for(&fm, OFPFC_ADD,
                              (raw == OFPRAW_OFPST10_FLOW_REPLY
                               ? 0 : entry.table_id),
                              entry.priority, &entry.match);
        fm.new_cookie = entry.cookie;
        fm.ofpacts = ofpacts->data;
        fm.ofpacts_len = ofpacts->size;
        send_flow_mod(c, &fm, protocol);
    }
}

static int
take_flow_mod(struct copy *c, const struct ofp_header *oh,
              enum ofputil_protocol protocol, struct ofpbuf *ofpacts)
{
    struct ofputil_flow_mod fm;
    int error = ofputil_decode_flow_mod(&fm, oh, protocol, NULL, NULL, ofpacts,
                                        OFPP_MAX, OFPTT_ALL);

    if (!error) {
        send_flow_mod(c, &fm, protocol);
    }
    return error;
}

static int
take_flow_removed(struct copy *c, const struct ofp_header *oh,
                  enum ofputil_protocol protocol)
{
    struct ofputil_flow_removed removed;
    struct ofputil_flow_mod fm;
    int error = ofputil_decode_flow_removed(&removed, oh);

    if (!error) {
        attendre_flow_mod_for(&fm, OFPFC_DELETE_STRICT, removed.table_id,
                              removed.priority, &removed.match);
        send_flow_mod(c, &fm, protocol);
    }
    return error;
}

/* Groups. */

/* The real switch's hash is unknown, so only one bucket keeps a weight.  It
 * goes last, where it also wins a tie. */
static void
pin_bucket(struct copy *c, struct ofputil_group_mod *gm, const char *key)
{
    unsigned int wish = simap_get(&c->chosen, key);
    struct ofputil_bucket *chosen = NULL;
    struct ofputil_bucket *bucket;
    unsigned int n = 0;

    LIST_FOR_EACH (bucket, list_node, &gm->buckets) {
        if (++n == wish || (!chosen && bucket->weight)) {
            chosen = bucket;
        }
        bucket->bucket_id = n - 1;
        bucket->weight = 0;
    }
    if (wish > n) {
        tool_check(xasprintf("--bucket: group %s of %s has no bucket %u", key,
                             c->sw->name, wish - 1));
    } else if (chosen) {
        chosen->weight = 1;
        ovs_list_remove(&chosen->list_node);
        ovs_list_push_back(&gm->buckets, &chosen->list_node);
    }

    ofputil_group_properties_destroy(&gm->props);
    gm->props = (struct ofputil_group_props) { .selection_method = "hash" };
    simap_put(&c->n_choices, key, n);
}

/* Destroys 'gm'. */
static void
send_group_mod(struct copy *c, struct ofputil_group_mod *gm)
{
    char key[GROUP_KEY_SIZE];

    group_key(gm->group_id, key);
    if (gm->command == OFPGC11_ADD || gm->command == OFPGC11_MODIFY
        || gm->command == OFPGC11_ADD_OR_MOD) {
        simap_find_and_delete(&c->n_choices, key);
        if (gm->type == OFPGT11_SELECT) {
            pin_bucket(c, gm, key);
        }
        gm->command = OFPGC11_ADD_OR_MOD;
    }
    send_by(c, c->new, ofputil_encode_group_mod(new_version(c), gm, NULL, -1));
    ofputil_uninit_group_mod(gm);
}

static int
take_groups(struct copy *c, struct ofpbuf *reply, enum ofp_version version)
{
    struct ofputil_group_mod gm;
    int error;

    while (!(error = attendre_pull_group(reply, version, &gm))) {
        send_group_mod(c, &gm);
    }
    return error == EOF ? 0 : error;
}

static int
take_group_mod(struct copy *c, const struct ofp_header *oh)
{
    struct ofputil_group_mod gm;
    int error = ofputil_decode_group_mod(oh, &gm);

    if (!error) {
        send_group_mod(c, &gm);
    }
    return error;
}

/* The rest. */

/* A meter in the twin only has to exist. */
static void
send_meter_mod(struct copy *c, uint16_t command, uint32_t meter_id)
{
    struct ofputil_meter_band band = { .type = OFPMBT13_DROP, .rate = 1 };
    struct ofputil_meter_mod mm = {
        .command = command,
        .meter = { meter_id, OFPMF13_PKTPS, command == OFPMC13_ADD, &band },
    };

    send_by(c, c->new, ofputil_encode_meter_mod(new_version(c), &mm));
}

static int
take_meters(struct copy *c, struct ofpbuf *reply, struct ofpbuf *bands)
{
    struct ofputil_meter_config meter;
    int error;

    while (!(error = ofputil_decode_meter_config(reply, &meter, bands))) {
        send_meter_mod(c, OFPMC13_ADD, meter.meter_id);
    }
    return error == EOF ? 0 : error;
}

static int
take_meter_mod(struct copy *c, const struct ofp_header *oh,
               struct ofpbuf *bands)
{
    struct ofputil_meter_mod mm;
    int error = ofputil_decode_meter_mod(oh, &mm, bands);

    if (!error && mm.command != OFPMC13_MODIFY) {
        send_meter_mod(c, mm.command, mm.meter.meter_id);
    }
    return error;
}

static int
take_tunnel_options(struct copy *c, const struct ofp_header *oh,
                    enum ofptype type)
{
    struct ofputil_tlv_table_mod mod = { .command = NXTTMC_ADD };
    struct ofputil_tlv_table_reply reply;
    int error = (type == OFPTYPE_NXT_TLV_TABLE_MOD
                 ? ofputil_decode_tlv_table_mod(oh, &mod)
                 : ofputil_decode_tlv_table_reply(oh, &reply));

    if (!error) {
        if (type != OFPTYPE_NXT_TLV_TABLE_MOD) {
            ovs_list_move(&mod.mappings, &reply.mappings);
        }
        send_by(c, c->new, ofputil_encode_tlv_table_mod(new_version(c), &mod));
        ofputil_uninit_tlv_table(&mod.mappings);
    }
    return error;
}

static int
take_config(struct copy *c, const struct ofp_header *oh, enum ofptype type)
{
    struct ofputil_switch_config config;
    int error = 0;

    if (type == OFPTYPE_SET_CONFIG) {
        error = ofputil_decode_set_config(oh, &config);
    } else {
        ofputil_decode_get_config_reply(oh, &config);
    }
    if (!error) {
        config.miss_send_len = 0;
        send_by(c, c->new, ofputil_encode_set_config(&config, new_version(c)));
    }
    return error;
}

static void
load(struct copy *c, struct ofpbuf *msg, enum ofputil_protocol protocol)
{
    const struct ofp_header *oh = msg->data;
    struct ofpbuf scratch;
    enum ofptype type;
    int error = 0;

    ofpbuf_init(&scratch, 0);
    if (ofptype_decode(&type, oh)) {
        /* It is nothing that was asked for. */
    } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
        take_entries(c, msg, protocol, &scratch);
    } else if (type == OFPTYPE_FLOW_MOD) {
        error = take_flow_mod(c, oh, protocol, &scratch);
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        error = take_flow_removed(c, oh, protocol);
    } else if (type == OFPTYPE_GROUP_DESC_STATS_REPLY) {
        error = take_groups(c, msg, oh->version);
    } else if (type == OFPTYPE_GROUP_MOD) {
        error = take_group_mod(c, oh);
    } else if (type == OFPTYPE_METER_CONFIG_STATS_REPLY) {
        error = take_meters(c, msg, &scratch);
    } else if (type == OFPTYPE_METER_MOD) {
        error = take_meter_mod(c, oh, &scratch);
    } else if (type == OFPTYPE_NXT_TLV_TABLE_REPLY
               || type == OFPTYPE_NXT_TLV_TABLE_MOD) {
        error = take_tunnel_options(c, oh, type);
    } else if (type == OFPTYPE_GET_CONFIG_REPLY
               || type == OFPTYPE_SET_CONFIG) {
        error = take_config(c, oh, type);
    }
    if (error) {
        note_fault(c, "a message cannot be read", error);
    }
    ofpbuf_uninit(&scratch);
}

static void
empty_bridge(struct copy *c)
{
    struct ofputil_group_mod gm = {
        .command = OFPGC11_DELETE,
        .group_id = OFPG_ALL,
        .command_bucket_id = OFPG15_BUCKET_ALL,
        .buckets = OVS_LIST_INITIALIZER(&gm.buckets),
    };
    struct ofputil_tlv_table_mod options = {
        .command = NXTTMC_CLEAR,
        .mappings = OVS_LIST_INITIALIZER(&options.mappings),
    };
    struct match all = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_mod fm;

    attendre_flow_mod_for(&fm, OFPFC_DELETE, OFPTT_ALL, 0, &all);
    send_flow_mod(c, &fm, c->old->protocol);
    send_group_mod(c, &gm);
    send_meter_mod(c, OFPMC13_DELETE, OFPM13_ALL);
    send_by(c, c->new, ofputil_encode_tlv_table_mod(new_version(c), &options));
    simap_clear(&c->n_choices);
    free(c->fault);
    c->fault = NULL;
}

/* The tables. */

struct tables *
tables_create(const struct network *network)
{
    struct tables *tables = xzalloc(sizeof *tables);

    tables->network = network;
    tables->copies = xcalloc(network->n_switches, sizeof *tables->copies);
    tables->n_parts = DIV_ROUND_UP(network->n_switches, SWITCHES_PER_PART);
    tables->parts = xcalloc(tables->n_parts, sizeof *tables->parts);
    for (size_t i = 0; i < network->n_switches; i++) {
        struct copy *c = &tables->copies[i];

        c->sw = network->switches[i];
        c->part = &tables->parts[i / SWITCHES_PER_PART];
        if (!c->part->network.n_switches++) {
            c->part->network.switches = &network->switches[i];
        }
        ovs_list_init(&c->pending);
        simap_init(&c->chosen);
        simap_init(&c->n_choices);
    }
    return tables;
}

void
tables_destroy(struct tables *tables)
{
    for (size_t i = 0; i < tables->network->n_switches; i++) {
        struct copy *c = &tables->copies[i];

        tables_clear(tables, c->sw);
        attendre_client_close(c->old);
        simap_destroy(&c->chosen);
        simap_destroy(&c->n_choices);
        free(c->fault);
    }
    for (size_t i = 0; i < tables->n_parts; i++) {
        if (tables->parts[i].twin) {
            twin_destroy(tables->parts[i].twin);
        }
    }
    free(tables->parts);
    free(tables->copies);
    free(tables);
}

void
tables_choose_bucket(struct tables *tables, const struct network_switch *sw,
                     uint32_t group_id, uint32_t index)
{
    char key[GROUP_KEY_SIZE];

    for (size_t i = 0; i < tables->network->n_switches; i++) {
        if (!sw || sw->index == i) {
            simap_put(&tables->copies[i].chosen, group_key(group_id, key),
                      index + 1);
        }
    }
}

void
tables_take(struct tables *tables, const struct network_switch *sw,
            const struct ofpbuf *msg, enum ofputil_protocol protocol)
{
    struct copy *c = &tables->copies[sw->index];
    struct pending *p = xmalloc(sizeof *p);

    p->msg = ofpbuf_clone_data(msg->data, msg->size);
    p->protocol = protocol;
    ovs_list_push_back(&c->pending, &p->list_node);
    c->is_openflow10 = (protocol & OFPUTIL_P_OF10_ANY) != 0;
}

void
tables_clear(struct tables *tables, const struct network_switch *sw)
{
    struct copy *c = &tables->copies[sw->index];
    struct pending *p;

    LIST_FOR_EACH_POP (p, list_node, &c->pending) {
        ofpbuf_delete(p->msg);
        free(p);
    }
    c->is_stale = c->new != NULL;
}

void
tables_note_ports(struct tables *tables, const struct network_switch *sw)
{
    struct copy *c = &tables->copies[sw->index];

    c->has_new_ports = c->part->twin != NULL;
}

static void
take_replies(struct tables *tables, const struct network_switch *sw)
{
    bool has_entries = false;
    struct ofpbuf *reply;

    tool_check(attendre_client_explain(sw->client));
    attendre_client_keep_messages(sw->client, false);
    tables_clear(tables, sw);
    while ((reply = attendre_client_next_message(sw->client))) {
        enum ofptype type;

        if (!ofptype_decode(&type, reply->data)
            && type != OFPTYPE_FLOW_REMOVED) {
            has_entries |= type == OFPTYPE_FLOW_STATS_REPLY;
            tables_take(tables, sw, reply, sw->client->protocol);
        }
        ofpbuf_delete(reply);
    }
    if (!has_entries) {
        tool_check(xasprintf("%s: refuses to list its entries", sw->name));
    }
}

/* All the switches are asked at once, to see them at nearly one moment. */
void
tables_read(struct tables *tables)
{
    const struct network *network = tables->network;
    size_t n = network->n_switches;
    struct attendre_client **clients
        = xcalloc(n, sizeof(struct attendre_client *));

    for (size_t i = 0; i < n; i++) {
        struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);
        struct ofpbuf *request;

        clients[i] = network->switches[i]->client;
        attendre_client_keep_messages(clients[i], true);
        attendre_request_state(clients[i]->protocol, &requests);
        LIST_FOR_EACH_POP (request, list_node, &requests) {
            attendre_client_send(clients[i], request);
        }
        attendre_client_send_barrier(clients[i]);
    }
    attendre_clients_settle(clients, n);
    for (size_t i = 0; i < n; i++) {
        take_replies(tables, network->switches[i]);
    }
    free(clients);
}

/* Otherwise the bridge would refuse the entries that hold packets. */
static void
enable_attendre(const struct twin *twin OVS_UNUSED,
                const struct network_switch *sw OVS_UNUSED,
                const struct ovsrec_bridge *bridge)
{
    struct smap config;

    smap_clone(&config, &bridge->other_config);
    smap_replace(&config, "attendre", "true");
    ovsrec_bridge_set_other_config(bridge, &config);
    smap_destroy(&config);
}

struct twin *
tables_prepare(struct tables *tables, const struct network_switch *sw)
{
    struct copy *c = &tables->copies[sw->index];
    struct pending *p;

    if (!c->part->twin) {
        static const struct twin_settings settings = {
            .configure = enable_attendre,
        };

        c->part->twin = twin_create(&c->part->network, &settings);
    }
    if (c->has_new_ports) {
        twin_update_ports(c->part->twin, sw);
    }
    if (!c->new) {
        c->new = twin_client(c->part->twin, sw);
        c->old = twin_connect(c->part->twin, sw, OFP10_VERSION);
        attendre_client_keep_messages(c->old, false);
        attendre_client_extend(c->old);
    }
    if (c->is_stale) {
        empty_bridge(c);
    }
    c->has_new_ports = c->is_stale = false;

    LIST_FOR_EACH_POP (p, list_node, &c->pending) {
        tool_progress("loading %s", sw->name);
        load(c, p->msg, p->protocol);
        ofpbuf_delete(p->msg);
        free(p);
    }
    settle(c);
    return c->part->twin;
}

const char *
tables_get_fault(const struct tables *tables, const struct network_switch *sw)
{
    return tables->copies[sw->index].fault;
}

size_t
tables_count_choices(const struct tables *tables,
                     const struct network_switch *sw, uint32_t group_id)
{
    char key[GROUP_KEY_SIZE];

    return simap_get(&tables->copies[sw->index].n_choices,
                     group_key(group_id, key));
}

bool
tables_speak_openflow10(const struct tables *tables,
                        const struct network_switch *sw)
{
    return tables->copies[sw->index].is_openflow10;
}
