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

#include "twin.h"

#include <stdarg.h>

#include "flow.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "ovsdb-idl.h"
#include "sandbox.h"
#include "smap.h"
#include "sset.h"
#include "svec.h"
#include "util.h"
#include "vswitch-idl.h"

/* The twin is busy with nothing else, so a long wait means much work. */
#define TIMEOUT_MS 120000

struct twin_bridge {
    struct smap port_names;     /* By their numbers, in decimal. */
    struct attendre_client *client;
    bool has_port_settings;     /* Some port is not as it began. */
};

struct twin {
    const struct network *network;
    struct twin_settings settings;
    struct sandbox *sandbox;
    struct ovsdb_idl *idl;

    struct twin_bridge *bridges;
    struct sset names;          /* Of all the ports. */
};

/* A twin may be of a run of a larger network's switches. */
static struct twin_bridge *
find_bridge(const struct twin *twin, const struct network_switch *sw)
{
    return &twin->bridges[sw->index - twin->network->switches[0]->index];
}

/* Names. */

const char *
twin_folder(const struct twin *twin)
{
    return sandbox_folder(twin->sandbox);
}

const char *
twin_port_name(const struct twin *twin, const struct network_switch *sw,
               ofp_port_t number)
{
    char key[INT_STRLEN(uint32_t) + 1];

    snprintf(key, sizeof key, "%"PRIu32, number);
    return smap_get(&find_bridge(twin, sw)->port_names, key);
}

const char *
twin_bridge_name(const struct twin *twin, const struct network_switch *sw)
{
    return twin_port_name(twin, sw, OFPP_LOCAL);
}

/* Open vSwitch keeps some names to itself, and makes files of others. */
static bool
is_usable_name(const struct twin *twin, const char *name)
{
    static const char letters[] = ("abcdefghijklmnopqrstuvwxyz0123456789-_."
                                   "ABCDEFGHIJKLMNOPQRSTUVWXYZ");

    return (name[0] && !name[strspn(name, letters)]
            && strncmp(name, "ovs-", strlen("ovs-")) != 0
            && !strstr(name, "_sys") && strcmp(name, "none") != 0
            && !sset_contains(&twin->names, name));
}

/* A stand-in has a sign that no usable name has. */
static void
name_port(struct twin *twin, const struct network_switch *sw,
          ofp_port_t number)
{
    const struct network_port *port = network_find_port(sw, number);
    char *name;

    if (!twin_port_name(twin, sw, number)) {
        name = (port && is_usable_name(twin, port->desc.name)
                ? xstrdup(port->desc.name)
                : xasprintf("t%"PRIuSIZE"+%"PRIu32, sw->index, number));
        sset_add(&twin->names, name);
        smap_add_nocopy(&find_bridge(twin, sw)->port_names,
                        xasprintf("%"PRIu32, number), name);
    }
}

static void
name_ports(struct twin *twin, const struct network_switch *sw)
{
    name_port(twin, sw, OFPP_LOCAL);
    for (size_t i = 0; i < sw->n_ports; i++) {
        name_port(twin, sw, sw->ports[i].desc.port_no);
    }
}

/* The database. */

static void
await_database(struct twin *twin)
{
    sandbox_check(twin->sandbox);
    ovsdb_idl_wait(twin->idl);
    poll_timer_wait(100);
    poll_block();
    ovsdb_idl_run(twin->idl);
}

static void
open_database(struct twin *twin)
{
    char *remote = xasprintf("unix:%s/"SANDBOX_DATABASE, twin_folder(twin));

    twin->idl = ovsdb_idl_create(remote, &ovsrec_idl_class, true, true);
    ovsdb_idl_run(twin->idl);
    while (!ovsdb_idl_has_ever_connected(twin->idl)) {
        await_database(twin);
    }
    free(remote);
}

/* Commits 'txn', and waits until ovs-vswitchd has carried it out. */
static void
commit(struct twin *twin, struct ovsdb_idl_txn *txn,
       const struct ovsrec_open_vswitch *root)
{
    int64_t next_cfg = root->next_cfg + 1;
    enum ovsdb_idl_txn_status status;

    ovsrec_open_vswitch_set_next_cfg(root, next_cfg);
    status = ovsdb_idl_txn_commit_block(txn);
    if (status != TXN_SUCCESS) {
        tool_check(xasprintf("cannot set up the twin (%s)",
                             ovsdb_idl_txn_get_error(txn)));
    }
    ovsdb_idl_txn_destroy(txn);

    while (!(root = ovsrec_open_vswitch_first(twin->idl))
           || root->cur_cfg < next_cfg) {
        await_database(twin);
    }
}

/* Returns the row for the port 'number': the one that 'bridge' has, or else a
 * new one. */
static struct ovsrec_port *
write_port(const struct twin *twin, struct ovsdb_idl_txn *txn,
           const struct ovsrec_bridge *bridge, const struct network_switch *sw,
           ofp_port_t number)
{
    const char *name = twin_port_name(twin, sw, number);
    struct ovsrec_port *row = NULL;

    for (size_t i = 0; i < bridge->n_ports && !row; i++) {
        row = !strcmp(bridge->ports[i]->name, name) ? bridge->ports[i] : NULL;
    }
    if (!row) {
        struct ovsrec_interface *iface = ovsrec_interface_insert(txn);
        int64_t request = ofp_to_u16(number);
        bool is_local = number == OFPP_LOCAL;

        ovsrec_interface_set_name(iface, name);
        ovsrec_interface_set_type(iface, is_local ? "internal" : "dummy");
        ovsrec_interface_set_ofport_request(iface, &request, !is_local);
        row = ovsrec_port_insert(txn);
        ovsrec_port_set_name(row, name);
        ovsrec_port_set_interfaces(row, &iface, 1);
    }
    return row;
}

static void
write_ports(const struct twin *twin, struct ovsdb_idl_txn *txn,
            const struct ovsrec_bridge *bridge,
            const struct network_switch *sw)
{
    struct ovsrec_port **rows = xcalloc(sw->n_ports + 1,
                                        sizeof(struct ovsrec_port *));
    size_t n = 0;

    rows[n++] = write_port(twin, txn, bridge, sw, OFPP_LOCAL);
    for (size_t i = 0; i < sw->n_ports; i++) {
        ofp_port_t number = sw->ports[i].desc.port_no;

        if (number && ofp_to_u16(number) < ofp_to_u16(OFPP_MAX)) {
            rows[n++] = write_port(twin, txn, bridge, sw, number);
        }
    }
    ovsrec_bridge_set_ports(bridge, rows, n);
    if (twin->settings.configure) {
        twin->settings.configure(twin, sw, bridge);
    }
    free(rows);
}

static struct ovsrec_bridge *
write_bridge(const struct twin *twin, struct ovsdb_idl_txn *txn,
             const struct network_switch *sw)
{
    struct ovsrec_bridge *bridge = ovsrec_bridge_insert(txn);
    struct smap config = SMAP_INITIALIZER(&config);

    smap_add_format(&config, "datapath-id", "%016"PRIx64, sw->datapath_id);
    smap_add(&config, "disable-in-band", "true");
    ovsrec_bridge_set_other_config(bridge, &config);
    smap_destroy(&config);

    ovsrec_bridge_set_name(bridge, twin_bridge_name(twin, sw));
    ovsrec_bridge_set_datapath_type(bridge, "dummy");
    ovsrec_bridge_set_fail_mode(bridge, "secure");
    write_ports(twin, txn, bridge, sw);
    return bridge;
}

static void
write_network(struct twin *twin)
{
    const struct network *network = twin->network;
    struct ovsrec_bridge **rows = xcalloc(network->n_switches,
                                          sizeof(struct ovsrec_bridge *));
    struct ovsdb_idl_txn *txn = ovsdb_idl_txn_create(twin->idl);
    struct ovsrec_open_vswitch *root = ovsrec_open_vswitch_insert(txn);
    const struct smap config = SMAP_CONST2(&config,
                                           "n-handler-threads", "1",
                                           "n-revalidator-threads", "1");

    for (size_t i = 0; i < network->n_switches; i++) {
        rows[i] = write_bridge(twin, txn, network->switches[i]);
    }
    ovsrec_open_vswitch_set_bridges(root, rows, network->n_switches);
    ovsrec_open_vswitch_set_other_config(root, &config);
    commit(twin, txn, root);
    free(rows);
}

/* OpenFlow. */

/* The caller must close the client.  Without a 'version', it has the
 * latest. */
struct attendre_client *
twin_connect(struct twin *twin, const struct network_switch *sw,
             enum ofp_version version)
{
    char *name = xasprintf("unix:%s/%s.mgmt", twin_folder(twin),
                           twin_bridge_name(twin, sw));
    struct attendre_client *client;
    char *error = (version
                   ? attendre_client_open_raw(name, TIMEOUT_MS, version,
                                              &client)
                   : attendre_client_open(name, TIMEOUT_MS, &client));

    sandbox_check(twin->sandbox);
    tool_check(error);
    free(name);
    return client;
}

struct attendre_client *
twin_client(struct twin *twin, const struct network_switch *sw)
{
    struct twin_bridge *bridge = find_bridge(twin, sw);

    if (!bridge->client) {
        bridge->client = twin_connect(twin, sw, 0);
    }
    return bridge->client;
}

/* A dummy has no link to lose, so it is turned off instead. */
static enum ofputil_port_config
wanted_config(const struct network_port *port)
{
    return (port->desc.config
            | (network_port_is_down(port) ? OFPUTIL_PC_PORT_DOWN : 0));
}

/* Only OpenFlow 1.0 has all the settings, but a bridge that has a controller
 * may not speak it. */
static void
set_ports(struct twin *twin, const struct network_switch *sw)
{
    struct twin_bridge *bridge = find_bridge(twin, sw);
    bool has_controller = twin->settings.has_controller;
    struct network_switch copy = { .client = NULL };

    for (size_t i = 0; i < sw->n_ports; i++) {
        bridge->has_port_settings |= wanted_config(&sw->ports[i]) != 0;
    }
    if (!bridge->has_port_settings) {
        return;
    }

    copy.client = twin_connect(twin, sw, has_controller ? 0 : OFP10_VERSION);
    network_read_ports(&copy);
    for (size_t i = 0; i < copy.n_ports; i++) {
        const struct ofputil_phy_port *desc = &copy.ports[i].desc;
        const struct network_port *port = network_find_port(sw, desc->port_no);
        struct ofputil_port_mod mod = {
            .port_no = desc->port_no,
            .hw_addr = desc->hw_addr,
            .config = port ? wanted_config(port) : desc->config,
        };

        mod.mask = ((mod.config ^ desc->config)
                    & (has_controller ? OFPUTIL_PC_PORT_DOWN : UINT32_MAX));
        attendre_client_send(copy.client, ofputil_encode_port_mod(
                                 &mod, copy.client->protocol));
    }

    /* It takes the switch one round of its main loop to see that a port is no
     * longer live, and another to tell its translation. */
    for (int i = 0; i < 3; i++) {
        tool_check(attendre_client_confirm(copy.client));
    }
    attendre_client_close(copy.client);
    free(copy.ports);
}

/* The twin. */

struct twin *
twin_create(const struct network *network,
            const struct twin_settings *settings)
{
    struct twin *twin = xzalloc(sizeof *twin);

    twin->network = network;
    twin->settings = *settings;
    twin->bridges = xcalloc(network->n_switches, sizeof *twin->bridges);
    sset_init(&twin->names);
    for (size_t i = 0; i < network->n_switches; i++) {
        smap_init(&twin->bridges[i].port_names);
        name_ports(twin, network->switches[i]);
    }

    twin->sandbox = sandbox_create();
    open_database(twin);
    write_network(twin);
    for (size_t i = 0; i < network->n_switches; i++) {
        set_ports(twin, network->switches[i]);
    }
    return twin;
}

void
twin_destroy(struct twin *twin)
{
    for (size_t i = 0; i < twin->network->n_switches; i++) {
        attendre_client_close(twin->bridges[i].client);
        smap_destroy(&twin->bridges[i].port_names);
    }
    ovsdb_idl_destroy(twin->idl);
    sandbox_destroy(twin->sandbox);
    sset_destroy(&twin->names);
    free(twin->bridges);
    free(twin);
}

void
twin_update_ports(struct twin *twin, const struct network_switch *sw)
{
    const struct ovsrec_bridge *bridge;
    struct ovsdb_idl_txn *txn;

    name_ports(twin, sw);
    ovsdb_idl_run(twin->idl);
    txn = ovsdb_idl_txn_create(twin->idl);
    OVSREC_BRIDGE_FOR_EACH (bridge, twin->idl) {
        if (!strcmp(bridge->name, twin_bridge_name(twin, sw))) {
            write_ports(twin, txn, bridge, sw);
        }
    }
    commit(twin, txn, ovsrec_open_vswitch_first(twin->idl));
    set_ports(twin, sw);
}

/* A bridge that loses its last controller empties its tables, so it is given
 * one that is never there. */
void
twin_set_controller(struct twin *twin, const char *target)
{
    const struct ovsrec_bridge *bridge;
    int64_t max_backoff_ms = 1000;
    struct ovsdb_idl_txn *txn;

    ovsdb_idl_run(twin->idl);
    txn = ovsdb_idl_txn_create(twin->idl);
    OVSREC_BRIDGE_FOR_EACH (bridge, twin->idl) {
        struct ovsrec_controller *row = ovsrec_controller_insert(txn);

        ovsrec_controller_set_target(row, target ? target : "unix:nobody");
        ovsrec_controller_set_max_backoff(row, &max_backoff_ms, 1);
        ovsrec_bridge_set_controller(bridge, &row, 1);
    }
    commit(twin, txn, ovsrec_open_vswitch_first(twin->idl));
}

char *
twin_call(struct twin *twin, const char *command, ...)
{
    struct svec words = SVEC_EMPTY_INITIALIZER;
    va_list args;
    char *reply;

    va_start(args, command);
    for (const char *word = command; word; word = va_arg(args, const char *)) {
        svec_add(&words, word);
    }
    va_end(args);

    reply = sandbox_call(twin->sandbox, &words);
    svec_destroy(&words);
    return reply;
}
