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

#include "database.h"

#include <unistd.h>

#include "dirs.h"
#include "flow.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vconn.h"
#include "ovsdb-idl.h"
#include "timeval.h"
#include "tool.h"
#include "util.h"
#include "vswitch-idl.h"

struct database {
    char *remote;
    char *vsctl;
    struct ovsdb_idl *idl;      /* Null until it is needed. */
    bool is_a_guess;            /* The user has not named it. */
};

static struct database *databases;
static size_t n_databases;

static void
add(char *remote, char *vsctl)
{
    databases = xrealloc(databases, (n_databases + 1) * sizeof *databases);
    databases[n_databases++] = (struct database) {
        .remote = remote, .vsctl = vsctl,
    };
}

void
database_add(const char *remote)
{
    add(xstrdup(remote), xasprintf("ovs-vsctl --db=%s", remote));
}

void
database_close(void)
{
    while (n_databases) {
        struct database *database = &databases[--n_databases];

        ovsdb_idl_destroy(database->idl);
        free(database->remote);
        free(database->vsctl);
    }
    free(databases);
    databases = NULL;
}

/* Returns NULL, or an error that the caller must free. */
static char *
read_database(struct database *database, int timeout)
{
    static const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_bridge_col_datapath_id, &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_datapath_type,
        &ovsrec_bridge_col_other_config, &ovsrec_bridge_col_ports,
        &ovsrec_bridge_col_controller, &ovsrec_controller_col_target,
        &ovsrec_bridge_col_protocols, &ovsrec_port_col_interfaces,
        &ovsrec_interface_col_admin_state, &ovsrec_interface_col_ifindex,
        &ovsrec_interface_col_link_state, &ovsrec_interface_col_name,
        &ovsrec_interface_col_ofport, &ovsrec_interface_col_options,
        &ovsrec_interface_col_other_config, &ovsrec_interface_col_status,
        &ovsrec_interface_col_type,
    };
    struct ovsdb_idl *idl = ovsdb_idl_create(database->remote,
                                             &ovsrec_idl_class, false, false);
    long long int deadline = time_msec() + timeout;

    database->idl = idl;
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        ovsdb_idl_add_column(idl, columns[i]);
    }

    for (ovsdb_idl_run(idl); !ovsdb_idl_has_ever_connected(idl);
         ovsdb_idl_run(idl)) {
        if (!ovsdb_idl_is_alive(idl) || time_msec() >= deadline) {
            int error = ovsdb_idl_get_last_error(idl);

            return xasprintf("%s: cannot read the database (%s)",
                             database->remote,
                             error ? ovs_retval_to_string(error)
                                   : "no answer");
        }
        ovsdb_idl_wait(idl);
        poll_timer_wait_until(deadline);
        poll_block();
    }
    return NULL;
}

bool
database_run(void)
{
    bool has_changed = false;

    for (size_t i = 0; i < n_databases; i++) {
        struct database *d = &databases[i];

        if (d->idl) {
            unsigned int seqno = ovsdb_idl_get_seqno(d->idl);

            ovsdb_idl_run(d->idl);
            has_changed |= seqno != ovsdb_idl_get_seqno(d->idl);
        }
    }
    return has_changed;
}

void
database_wait(void)
{
    for (size_t i = 0; i < n_databases; i++) {
        struct database *d = &databases[i];

        if (d->idl) {
            ovsdb_idl_wait(d->idl);
        }
    }
}

bool
database_is_lost(void)
{
    for (size_t i = 0; i < n_databases; i++) {
        struct database *d = &databases[i];

        if (d->idl && !ovsdb_idl_is_alive(d->idl)) {
            return true;
        }
    }
    return false;
}

static const struct ovsrec_bridge *
find_bridge(const struct database *database, uint64_t datapath_id)
{
    const struct ovsrec_bridge *bridge;

    OVSREC_BRIDGE_FOR_EACH (bridge, database->idl) {
        if (bridge->datapath_id
            && strtoull(bridge->datapath_id, NULL, 16) == datapath_id) {
            return bridge;
        }
    }
    return NULL;
}

const struct ovsrec_bridge *
database_find_bridge(uint64_t datapath_id, int timeout, const char **vsctl)
{
    if (!n_databases) {
        add(xasprintf("unix:%s/db.sock", ovs_rundir()), xstrdup("ovs-vsctl"));
    }

    for (size_t i = 0; i < n_databases; i++) {
        const struct ovsrec_bridge *bridge;

        if (!databases[i].idl) {
            tool_check(read_database(&databases[i], timeout));
        }
        bridge = find_bridge(&databases[i], datapath_id);
        if (bridge) {
            *vsctl = databases[i].vsctl;
            return bridge;
        }
    }
    return NULL;
}

/* Adds the database that is beside the socket of the switch 'name', or else
 * that of this machine, if there is one. */
static void
add_likely_database(const char *name)
{
    char *dir = (!strncmp(name, "unix:", strlen("unix:"))
                 ? dir_name(name + strlen("unix:")) : xstrdup(ovs_rundir()));
    char *path = abs_file_name(ovs_rundir(), dir);
    char *remote = xasprintf("unix:%s/db.sock", path);

    if (!access(remote + strlen("unix:"), R_OK | W_OK)) {
        database_add(remote);
        databases[n_databases - 1].is_a_guess = true;
    }
    free(remote);
    free(path);
    free(dir);
}

const char *
database_find_controller(const struct attendre_client *client)
{
    add_likely_database(client->name);
    for (size_t j = 0; j < n_databases; j++) {
        struct database *d = &databases[j];
        size_t n_ours = !pvconn_verify_name(client->name);
        char *error = d->idl ? NULL : read_database(d, client->timeout);
        const struct ovsrec_bridge *bridge;

        tool_check(d->is_a_guess ? NULL : error);
        free(error);

        bridge = find_bridge(d, client->datapath_id);
        for (size_t i = 0; bridge && i < bridge->n_controller; i++) {
            const char *target = bridge->controller[i]->target;

            /* A passive one only waits for tools such as this. */
            if (pvconn_verify_name(target) && !n_ours--) {
                return target;
            }
        }
    }
    return NULL;
}

const struct ovsrec_interface *
database_find_interface(const struct ovsrec_bridge *bridge, ofp_port_t port)
{
    for (size_t i = 0; i < bridge->n_ports; i++) {
        for (size_t j = 0; j < bridge->ports[i]->n_interfaces; j++) {
            const struct ovsrec_interface *iface
                = bridge->ports[i]->interfaces[j];

            if (iface->n_ofport && *iface->ofport == ofp_to_u16(port)) {
                return iface;
            }
        }
    }
    return NULL;
}
