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

#include "client.h"

#include <errno.h>

#include "dirs.h"
#include "openflow/nicira-ext.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vconn.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

static int
accept_switch(const char *target, uint32_t versions, long long int deadline,
              struct vconn **vconn)
{
    struct pvconn *listener;
    int error = pvconn_open(target, versions, DSCP_DEFAULT, &listener);

    while (listener && (error = pvconn_accept(listener, vconn)) == EAGAIN
           && time_msec() < deadline) {
        pvconn_wait(listener);
        poll_timer_wait_until(deadline);
        poll_block();
    }
    pvconn_close(listener);
    return error == EAGAIN ? ETIMEDOUT : error;
}

static int
connect_switch(struct attendre_client *c, uint32_t versions)
{
    char *target = (strchr(c->name, ':') ? xstrdup(c->name)
                    : xasprintf("unix:%s/%s.mgmt", ovs_rundir(), c->name));
    int error = (!pvconn_verify_name(target)
                 ? accept_switch(target, versions, time_msec() + c->timeout,
                                 &c->vconn)
                 : vconn_open(target, versions, DSCP_DEFAULT, &c->vconn));

    free(target);
    return error ? error : vconn_connect_block(c->vconn, c->timeout);
}

/* Open vSwitch's extensions give OpenFlow 1.0 its tables and fields, but
 * another switch may refuse them. */
void
attendre_client_extend(struct attendre_client *c)
{
    while (c->protocol != OFPUTIL_P_OF10_NXM_TID && !c->failure) {
        enum ofputil_protocol next;

        attendre_client_send(c, ofputil_encode_set_protocol(
                                    c->protocol, OFPUTIL_P_OF10_NXM_TID,
                                    &next));
        attendre_client_send_barrier(c);
        attendre_clients_settle(&c, 1);
        if (c->refusal) {
            c->refusal = 0;
            return;
        }
        c->protocol = next;
    }
}

/* With an 'only_version', the client is raw. */
static char *
open_client(const char *name, int timeout, enum ofp_version only_version,
            struct attendre_client **clientp)
{
    struct attendre_client *c = xzalloc(sizeof *c);
    char *error;

    c->name = xstrdup(name);
    c->timeout = timeout;
    ovs_list_init(&c->unsent);
    ovs_list_init(&c->flow_stats);
    ovs_list_init(&c->packet_ins);
    ovs_list_init(&c->messages);
    ofputil_port_map_init(&c->ports);

    c->failure = connect_switch(c, only_version ? 1u << only_version
                                                : OFPUTIL_SUPPORTED_VERSIONS);
    if (c->failure) {
        error = xasprintf("%s: cannot connect (%s)", name,
                          ovs_retval_to_string(c->failure));
    } else {
        enum ofp_version version = vconn_get_version(c->vconn);

        c->protocol = ofputil_protocol_from_ofp_version(version);
        if (version == OFP10_VERSION && !only_version) {
            attendre_client_extend(c);
        }
        attendre_client_send(c, ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST,
                                             version, 0));
        error = attendre_client_confirm(c);
        c->keeps_messages = only_version != 0;
    }

    if (error) {
        attendre_client_close(c);
    }
    *clientp = error ? NULL : c;
    return error;
}

char *
attendre_client_open(const char *name, int timeout,
                     struct attendre_client **clientp)
{
    return open_client(name, timeout, 0, clientp);
}

char *
attendre_client_open_raw(const char *name, int timeout,
                         enum ofp_version version,
                         struct attendre_client **clientp)
{
    return open_client(name, timeout, version, clientp);
}

void
attendre_client_close(struct attendre_client *c)
{
    if (c) {
        vconn_close(c->vconn);
        ofpbuf_list_delete(&c->unsent);
        ofpbuf_list_delete(&c->flow_stats);
        ofpbuf_list_delete(&c->packet_ins);
        ofpbuf_list_delete(&c->messages);
        ofpbuf_delete(c->config);
        ofputil_port_map_destroy(&c->ports);
        free(c->name);
        free(c);
    }
}

static void
flush(struct attendre_client *c)
{
    while (!c->failure && !ovs_list_is_empty(&c->unsent)) {
        struct ofpbuf *msg = ofpbuf_from_list(ovs_list_pop_front(&c->unsent));
        int error = vconn_send(c->vconn, msg);

        if (error) {
            ovs_list_push_front(&c->unsent, &msg->list_node);
            c->failure = error == EAGAIN ? 0 : error;
            return;
        }
        c->heard_at = time_msec();
    }
}

void
attendre_client_send(struct attendre_client *c, struct ofpbuf *msg)
{
    bool is_blocked = !ovs_list_is_empty(&c->unsent);

    ovs_list_push_back(&c->unsent, &msg->list_node);
    if (!is_blocked) {
        c->heard_at = time_msec();
        flush(c);
    }
}

void
attendre_client_send_flow_mod(struct attendre_client *c,
                              const struct ofputil_flow_mod *fm)
{
    attendre_client_send(c, ofputil_encode_flow_mod(fm, c->protocol));
}

void
attendre_client_send_barrier(struct attendre_client *c)
{
    c->n_barriers++;
    attendre_client_send(c, ofputil_encode_barrier_request(
                                ofputil_protocol_to_ofp_version(c->protocol)));
}

/* Takes in the port descriptions that are the rest of 'msg'. */
static void
pull_ports(struct attendre_client *c, enum ofp_version version,
           struct ofpbuf *msg)
{
    struct ofputil_phy_port port;

    while (!ofputil_pull_phy_port(version, msg, &port)) {
        ofputil_port_map_put(&c->ports, port.port_no, port.name);
    }
}

static void
receive(struct attendre_client *c, struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    enum ofptype type;
    bool is_known = !ofptype_decode(&type, oh);

    if (is_known && type == OFPTYPE_BARRIER_REPLY && c->n_barriers) {
        c->n_barriers--;
        c->heard_at = time_msec();
    } else if (is_known && type == OFPTYPE_ECHO_REQUEST) {
        long long int heard_at = c->heard_at;

        attendre_client_send(c, ofputil_encode_echo_reply(oh));
        c->heard_at = heard_at;
    } else if (c->keeps_messages) {
        if (ofpmsg_is_stat_reply(oh)) {
            c->heard_at = time_msec();
        }
        ovs_list_push_back(&c->messages, &msg->list_node);
        return;
    } else if (!is_known) {
        /* It is nothing that was asked for. */
    } else if (type == OFPTYPE_ERROR && !c->refusal) {
        enum ofperr error = ofperr_decode_msg(oh, NULL);

        c->refusal = error ? error : OFPERR_OFPBRC_EPERM;
        c->refused_xid = oh->xid;
    } else if (type == OFPTYPE_FEATURES_REPLY) {
        struct ofputil_switch_features features;

        if (!ofputil_pull_switch_features(msg, &features)) {
            c->datapath_id = features.datapath_id;
            c->n_tables = features.n_tables;
            c->has_ports = msg->size != 0;
            pull_ports(c, oh->version, msg);
        }
    } else if (type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        ofpraw_pull_assert(msg);
        pull_ports(c, oh->version, msg);
    } else if (type == OFPTYPE_GET_CONFIG_REPLY) {
        ofpbuf_delete(c->config);
        c->config = msg;
        return;
    } else if (type == OFPTYPE_PACKET_IN && c->is_listening) {
        ovs_list_push_back(&c->packet_ins, &msg->list_node);
        return;
    } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
        ovs_list_push_back(&c->flow_stats, &msg->list_node);
        c->heard_at = time_msec();
        return;
    }
    ofpbuf_delete(msg);
}

void
attendre_client_run(struct attendre_client *c)
{
    if (c->failure) {
        return;
    }

    vconn_run(c->vconn);
    flush(c);
    for (int i = 0; i < 50 && !c->failure; i++) {
        struct ofpbuf *msg;
        int error = vconn_recv(c->vconn, &msg);

        if (error == EAGAIN) {
            break;
        } else if (error) {
            c->failure = error;
        } else {
            receive(c, msg);
        }
    }

    if (!c->failure && c->n_barriers
        && time_msec() >= c->heard_at + c->timeout) {
        c->failure = ETIMEDOUT;
    }
}

void
attendre_client_wait(struct attendre_client *c)
{
    if (!c->failure) {
        vconn_run_wait(c->vconn);
        vconn_recv_wait(c->vconn);
        if (!ovs_list_is_empty(&c->unsent)) {
            vconn_send_wait(c->vconn);
        }
        if (c->n_barriers) {
            poll_timer_wait_until(c->heard_at + c->timeout);
        }
    }
}

void
attendre_clients_settle(struct attendre_client *const clients[], size_t n)
{
    for (;;) {
        bool is_settled = true;

        for (size_t i = 0; i < n; i++) {
            attendre_client_run(clients[i]);
            is_settled &= clients[i]->failure || !clients[i]->n_barriers;
        }
        if (is_settled) {
            return;
        }

        for (size_t i = 0; i < n; i++) {
            attendre_client_wait(clients[i]);
        }
        poll_block();
    }
}

char *
attendre_client_explain(const struct attendre_client *c)
{
    if (c->failure == ETIMEDOUT) {
        return xasprintf("%s: no answer in %d ms", c->name, c->timeout);
    } else if (c->failure) {
        return xasprintf("%s: the connection failed (%s)", c->name,
                         ovs_retval_to_string(c->failure));
    } else if (c->refusal) {
        return xasprintf("%s: refused a message with %s", c->name,
                         ofperr_get_name(c->refusal));
    }
    return NULL;
}

char *
attendre_client_confirm(struct attendre_client *c)
{
    attendre_client_send_barrier(c);
    attendre_clients_settle(&c, 1);
    return attendre_client_explain(c);
}

void
attendre_client_request_flows(struct attendre_client *c, uint8_t table_id,
                              const struct match *match)
{
    struct ofputil_flow_stats_request request = {
        .match = *match,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .table_id = table_id,
    };

    attendre_client_send(c, ofputil_encode_flow_stats_request(&request,
                                                              c->protocol));
}

/* A reply that does not decode is a failure of the client. */
bool
attendre_client_next_flow(struct attendre_client *c,
                          struct ofputil_flow_stats *flow,
                          struct ofpbuf *ofpacts)
{
    while (!ovs_list_is_empty(&c->flow_stats)) {
        struct ofpbuf *msg = ofpbuf_from_list(ovs_list_front(&c->flow_stats));
        int error;

        ofpbuf_clear(ofpacts);
        error = ofputil_decode_flow_stats_reply(flow, msg, false, ofpacts);
        if (!error) {
            return true;
        } else if (error != EOF) {
            c->failure = EPROTO;
        }
        ovs_list_remove(&msg->list_node);
        ofpbuf_delete(msg);
    }
    return false;
}

const struct ofputil_port_map *
attendre_client_ports(struct attendre_client *c)
{
    enum ofp_version version = ofputil_protocol_to_ofp_version(c->protocol);

    /* Up to OpenFlow 1.2, the features have them. */
    if (!c->has_ports && version >= OFP13_VERSION) {
        attendre_client_send(c, ofputil_encode_port_desc_stats_request(
                                    version, OFPP_ANY));
        attendre_client_send_barrier(c);
        attendre_clients_settle(&c, 1);
    }
    c->has_ports = true;
    return c->failure ? NULL : &c->ports;
}

char *
attendre_client_find_port(struct attendre_client *c, const char *text,
                          ofp_port_t *port)
{
    const struct ofputil_port_map *ports = attendre_client_ports(c);

    if (!ports) {
        return attendre_client_explain(c);
    }
    return (ofputil_port_from_string(text, ports, port)
            && ofputil_port_map_get_name(ports, *port)
            ? NULL : xasprintf("%s has no port %s", c->name, text));
}

bool
attendre_client_listen(struct attendre_client *c, uint16_t id)
{
    enum ofp_version version = ofputil_protocol_to_ofp_version(c->protocol);
    struct ofputil_switch_config config;
    struct nx_controller_id *body;
    struct ofpbuf *msg;

    if (!id) {
        c->is_listening = true;
        return !c->failure;
    }

    /* The ID comes first, so that no miss ever takes us for a controller. */
    msg = ofpraw_alloc(OFPRAW_NXT_SET_CONTROLLER_ID, version, 0);
    body = ofpbuf_put_zeros(msg, sizeof *body);
    body->controller_id = htons(id);
    attendre_client_send(c, msg);
    attendre_client_send(c, ofpraw_alloc(OFPRAW_OFPT_GET_CONFIG_REQUEST,
                                         version, 0));
    attendre_client_send_barrier(c);
    attendre_clients_settle(&c, 1);
    if (c->failure || c->refusal || !c->config) {
        c->refusal = 0;
        return false;
    }

    /* The rest of the configuration belongs to the whole switch. */
    ofputil_decode_get_config_reply(c->config->data, &config);
    config.miss_send_len = UINT16_MAX;
    attendre_client_send(c, ofputil_encode_set_config(&config, version));
    c->is_listening = true;
    return true;
}

static struct ofpbuf *
pop_message(struct ovs_list *list)
{
    return (ovs_list_is_empty(list)
            ? NULL : ofpbuf_from_list(ovs_list_pop_front(list)));
}

struct ofpbuf *
attendre_client_next_packet_in(struct attendre_client *c)
{
    return pop_message(&c->packet_ins);
}

void
attendre_client_keep_messages(struct attendre_client *c, bool keep)
{
    c->keeps_messages = keep;
}

struct ofpbuf *
attendre_client_next_message(struct attendre_client *c)
{
    return pop_message(&c->messages);
}

void
attendre_flow_mod_for(struct ofputil_flow_mod *fm, uint16_t command,
                      uint8_t table_id, int priority,
                      const struct match *match)
{
    *fm = (struct ofputil_flow_mod) {
        .priority = priority,
        .table_id = table_id,
        .command = command,
        .new_cookie = command == OFPFC_ADD ? 0 : OVS_BE64_MAX,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
    };
    minimatch_init(&fm->match, match);
}
