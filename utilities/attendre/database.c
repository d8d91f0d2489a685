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

#include "dirs.h"
#include "flow.h"
#include "openvswitch/poll-loop.h"
#include "ovsdb-idl.h"
#include "timeval.h"
#include "tool.h"
#include "util.h"
#include "vswitch-idl.h"

struct database {
    char *remote;
    char *vsctl;
    struct ovsdb_idl *idl;      /* Null until it is needed. */
};

static struct database *databases;
static size_t n_databases;

static void
add(char *remote, char *vsctl)
{
    databases = xrealloc(databases, (n_databases + 1) * sizeof *databases);
    databases[n_databases++] = (struct database) { remote, vsctl, NULL };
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

static void
read_database(struct database *database, int timeout)
{
    static const struct ovsdb_idl_column *const columns[] = {
        &ovsrec_bridge_col_datapath_id, &ovsrec_bridge_col_name,
        &ovsrec_bridge_col_other_config, &ovsrec_bridge_col_ports,
        &ovsrec_port_col_interfaces,
        &ovsrec_interface_col_link_state, &ovsrec_interface_col_name,
        &ovsrec_interface_col_ofport, &ovsrec_interface_col_options,
        &ovsrec_interface_col_other_config, &ovsrec_interface_col_status,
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

            tool_check(xasprintf("%s: cannot read the database (%s)",
                                 database->remote,
                                 error ? ovs_retval_to_string(error)
                                       : "no answer"));
        }
        ovsdb_idl_wait(idl);
        poll_timer_wait_until(deadline);
        poll_block();
    }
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
            read_database(&databases[i], timeout);
        }
        OVSREC_BRIDGE_FOR_EACH (bridge, databases[i].idl) {
            if (bridge->datapath_id
                && strtoull(bridge->datapath_id, NULL, 16) == datapath_id) {
                *vsctl = databases[i].vsctl;
                return bridge;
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
