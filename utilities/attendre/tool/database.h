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

#ifndef ATTENDRE_DATABASE_H
#define ATTENDRE_DATABASE_H 1

/* Reads the settings of switches from their databases.
 *
 * The rows stay valid until database_run() or database_close().  This is for
 * one thread, and exits on errors. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/types.h"

struct attendre_client;
struct ovsrec_bridge;
struct ovsrec_interface;

/* Without any, the database of this machine is read. */
void database_add(const char *remote);
void database_close(void);

/* Follows the databases that have been read.  Returns true at a change. */
bool database_run(void);
void database_wait(void);
bool database_is_lost(void);

/* Returns NULL if no database has the bridge.  Otherwise stores in '*vsctl'
 * the start of an ovs-vsctl command for that database. */
const struct ovsrec_bridge *database_find_bridge(uint64_t datapath_id,
                                                 int timeout,
                                                 const char **vsctl);

/* Returns a controller that the switch connects to, other than 'client', or
 * NULL if no database that can be read tells of one. */
const char *database_find_controller(const struct attendre_client *client);

const struct ovsrec_interface *database_find_interface(
    const struct ovsrec_bridge *, ofp_port_t);

#endif /* tool/database.h */
