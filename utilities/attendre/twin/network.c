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

#include "network.h"

#include <ctype.h>

#include "flow.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/dot.h"
#include "lib/attendre/control/survey.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vconn.h"
#include "util.h"

static const char *topology_file;

static void
parse_topology(char *arg)
{
    topology_file = arg;
}

const struct tool_option network_options[] = {
    { "topology", required_argument, parse_topology, "trace, shadow" },
    { NULL, 0, NULL, NULL },
};

/* Switches. */

struct network_switch *
network_add_switch(struct network *network, const char *name,
                   uint64_t datapath_id)
{
    struct network_switch *sw = xzalloc(sizeof *sw);

    sw->index = network->n_switches++;
    sw->name = xstrdup(name);
    sw->datapath_id = datapath_id;
    network->switches = xrealloc(
        network->switches,
        network->n_switches * sizeof(struct network_switch *));
    network->switches[sw->index] = sw;
    return sw;
}

void
network_destroy(struct network *network)
{
    for (size_t i = 0; i < network->n_switches; i++) {
        free(network->switches[i]->ports);
        free(network->switches[i]->name);
        free(network->switches[i]);
    }
    free(network->switches);
}

/* The higher, the more surely 'name' means 'sw'. */
static int
rate_name(const struct network_switch *sw, const char *name)
{
    const struct network_port *local = network_find_port(sw, OFPP_LOCAL);
    bool is_mininet = name[0] == 's';
    const char *digits = name + is_mininet;
    unsigned long long int number;

    if (!strcmp(name, sw->name)
        || (sw->client && !strcmp(name, sw->client->name))) {
        return 3;
    } else if (local && !strcmp(name, local->desc.name)) {
        return 2;
    }
    return (isxdigit((unsigned char) *digits)
            && str_to_ullong(digits, is_mininet ? 10 : 16, &number)
            && number == sw->datapath_id);
}

struct network_switch *
network_find_switch(const struct network *network, const char *name)
{
    struct network_switch *best = NULL;
    int best_rate = 0;

    for (size_t i = 0; i < network->n_switches; i++) {
        int rate = rate_name(network->switches[i], name);

        if (rate >= best_rate && rate) {
            best = rate > best_rate ? network->switches[i] : NULL;
            best_rate = rate;
        }
    }
    return best;
}

/* A connection method is too long to read in a path, so a switch goes by the
 * name of its local port where that means no other. */
void
network_shorten_names(struct network *network)
{
    for (size_t i = 0; i < network->n_switches; i++) {
        struct network_switch *sw = network->switches[i];
        const struct network_port *local = network_find_port(sw, OFPP_LOCAL);

        if ((!sw->client || strchr(sw->name, ':')) && local
            && local->desc.name[0]
            && network_find_switch(network, local->desc.name) == sw) {
            free(sw->name);
            sw->name = xstrdup(local->desc.name);
        }
    }
}

/* Ports. */

/* Returns the index that the port 'number' has, or would have. */
static size_t
place_port(const struct network_switch *sw, ofp_port_t number)
{
    size_t low = 0;
    size_t high = sw->n_ports;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (ofp_to_u16(sw->ports[middle].desc.port_no) < ofp_to_u16(number)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

struct network_port *
network_find_port(const struct network_switch *sw, ofp_port_t number)
{
    size_t i = place_port(sw, number);

    return (i < sw->n_ports && sw->ports[i].desc.port_no == number
            ? &sw->ports[i] : NULL);
}

void
network_set_port(struct network_switch *sw,
                 const struct ofputil_phy_port *desc)
{
    size_t i = place_port(sw, desc->port_no);

    if (!network_find_port(sw, desc->port_no)) {
        sw->ports = xrealloc(sw->ports, ++sw->n_ports * sizeof *sw->ports);
        memmove(&sw->ports[i + 1], &sw->ports[i],
                (sw->n_ports - i - 1) * sizeof *sw->ports);
        sw->ports[i].peer = NULL;
    }
    sw->ports[i].desc = *desc;
}

void
network_unlink(struct network_port *port)
{
    if (port->peer) {
        network_find_port(port->peer, port->peer_port)->peer = NULL;
        port->peer = NULL;
    }
}

void
network_remove_port(struct network_switch *sw, ofp_port_t number)
{
    struct network_port *port = network_find_port(sw, number);

    if (port) {
        network_unlink(port);
        sw->n_ports--;
        memmove(port, port + 1, (&sw->ports[sw->n_ports] - port)
                                * sizeof *port);
    }
}

/* Does nothing unless both ports exist. */
void
network_link(struct network_switch *a, ofp_port_t a_number,
             struct network_switch *b, ofp_port_t b_number)
{
    struct network_port *a_port = network_find_port(a, a_number);
    struct network_port *b_port = network_find_port(b, b_number);

    if (a_port && b_port) {
        network_unlink(a_port);
        network_unlink(b_port);
        a_port->peer = b;
        a_port->peer_port = b_number;
        b_port->peer = a;
        b_port->peer_port = a_number;
    }
}

void
network_take_ports(struct network_switch *sw, const struct ofpbuf *reply)
{
    struct ofpbuf rest = ofpbuf_const_initializer(reply->data, reply->size);
    const struct ofp_header *oh = reply->data;
    struct ofputil_switch_features features;
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        return;
    } else if (type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        ofpraw_pull_assert(&rest);
    } else if (type != OFPTYPE_FEATURES_REPLY
               || ofputil_pull_switch_features(&rest, &features)) {
        return;
    }

    /* Open vSwitch has no numbers for some ports of other switches. */
    for (size_t size = 0; rest.size && rest.size != size;) {
        struct ofputil_phy_port desc;

        size = rest.size;
        if (!ofputil_pull_phy_port(oh->version, &rest, &desc)) {
            network_set_port(sw, &desc);
        }
    }
}

void
network_read_ports(struct network_switch *sw)
{
    struct attendre_client *client = sw->client;
    enum ofp_version version
        = ofputil_protocol_to_ofp_version(client->protocol);
    struct ofpbuf *reply;

    attendre_client_keep_messages(client, true);
    attendre_client_send(
        client, (version >= OFP13_VERSION
                 ? ofputil_encode_port_desc_stats_request(version, OFPP_ANY)
                 : ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST, version, 0)));
    tool_check(attendre_client_confirm(client));
    attendre_client_keep_messages(client, false);
    while ((reply = attendre_client_next_message(client))) {
        network_take_ports(sw, reply);
        ofpbuf_delete(reply);
    }
}

/* Open vSwitch tells only in OpenFlow 1.0 that a port takes no floods. */
static void
read_flood_settings(struct network_switch *sw)
{
    struct network_switch old = { .client = NULL };

    if (sw->client->protocol & OFPUTIL_P_OF10_ANY
        || !pvconn_verify_name(sw->client->name)) {
        return;
    }

    free(attendre_client_open_raw(sw->client->name, sw->client->timeout,
                                  OFP10_VERSION, &old.client));
    if (old.client) {
        network_read_ports(&old);
        attendre_client_close(old.client);
    }
    for (size_t i = 0; i < old.n_ports; i++) {
        const struct ofputil_phy_port *desc = &old.ports[i].desc;
        struct network_port *port = network_find_port(sw, desc->port_no);

        if (port) {
            port->desc.config |= desc->config & OFPUTIL_PC_NO_FLOOD;
        }
    }
    free(old.ports);
}

void
network_open(struct network *network, char *names[], size_t n)
{
    *network = (struct network) { .n_switches = 0 };
    for (size_t i = 0; i < n; i++) {
        struct attendre_client *client = tool_connect(names[i]);
        struct network_switch *sw;

        for (size_t j = 0; j < i; j++) {
            if (network->switches[j]->datapath_id == client->datapath_id) {
                tool_check(xasprintf("%s and %s have the same datapath ID",
                                     names[j], names[i]));
            }
        }
        sw = network_add_switch(network, names[i], client->datapath_id);
        sw->client = client;
        network_read_ports(sw);
        read_flood_settings(sw);
    }
    network_shorten_names(network);
}

/* Links. */

struct dot_reader {
    struct network *network;
    bool has_first_end;
    struct network_switch *first;
    ofp_port_t first_port;
};

/* A file may cover more than the switches that were named.  A link to one of
 * the others is the edge of this network. */
static char *
take_link_end(const char *name, ofp_port_t number, void *reader_)
{
    struct dot_reader *reader = reader_;
    struct network_switch *sw = network_find_switch(reader->network, name);
    const struct network_port *port = sw ? network_find_port(sw, number)
                                         : NULL;

    if (!sw) {
        ovs_error(0, "%s: %s is none of the switches, so its link at port "
                  "%"PRIu32" counts as an edge", topology_file, name, number);
    } else if (!port) {
        return xasprintf("%s has no port %"PRIu32, name, number);
    } else if (port->peer || (reader->has_first_end && reader->first == sw
                              && reader->first_port == number)) {
        return xasprintf("%s:%"PRIu32" is in two links", name, number);
    } else if (reader->has_first_end && reader->first) {
        network_link(reader->first, reader->first_port, sw, number);
    }
    reader->has_first_end = !reader->has_first_end;
    reader->first = sw;
    reader->first_port = number;
    return NULL;
}

static size_t
list_leads(const struct network *network, struct attendre_lead **leads)
{
    size_t allocated = 0;
    size_t n = 0;

    *leads = NULL;
    for (size_t i = 0; i < network->n_switches; i++) {
        const struct network_switch *sw = network->switches[i];

        for (size_t j = 0; j < sw->n_ports; j++) {
            if (sw->ports[j].desc.port_no != OFPP_LOCAL
                && !network_port_is_down(&sw->ports[j])) {
                if (n >= allocated) {
                    *leads = x2nrealloc(*leads, &allocated, sizeof **leads);
                }
                (*leads)[n++] = (struct attendre_lead) {
                    .from = { i, sw->ports[j].desc.port_no },
                };
            }
        }
    }
    return n;
}

static bool
probe_links(struct network *network)
{
    struct network_switch **switches = network->switches;
    size_t n = network->n_switches;
    struct attendre_client **clients
        = xcalloc(n, sizeof(struct attendre_client *));
    struct attendre_survey survey;
    struct attendre_lead *leads;
    size_t n_leads = list_leads(network, &leads);
    bool is_whole = true;

    for (size_t i = 0; i < n; i++) {
        clients[i] = switches[i]->client;
    }
    attendre_survey_begin(&survey, clients, n);
    attendre_survey_insist(&survey);
    attendre_survey_follow(&survey, ATTENDRE_SURVEY_ETH_TYPE, leads, n_leads);
    for (size_t i = 0; i < n; i++) {
        if (!survey.sees[i]) {
            ovs_error(0, "%s cannot catch probes, so some of its links may be "
                      "missing; list them with --topology", switches[i]->name);
            is_whole = false;
        }
    }
    attendre_survey_end(&survey);

    for (size_t i = 0; i < n_leads; i++) {
        const struct attendre_lead *l = &leads[i];

        if (l->to.port) {
            network_link(switches[l->from.sw], l->from.port,
                         switches[l->to.sw], l->to.port);
        }
    }
    for (size_t i = 0; i < n; i++) {
        clients[i]->refusal = 0;
    }
    free(leads);
    free(clients);
    return is_whole;
}

bool
network_has_topology(void)
{
    return topology_file != NULL;
}

const char *
network_topology_file(void)
{
    return topology_file;
}

bool
network_find_links(struct network *network)
{
    struct dot_reader reader = { .network = network };

    if (!topology_file) {
        return probe_links(network);
    }
    tool_check(attendre_read_dot(topology_file, take_link_end, &reader));
    return true;
}
