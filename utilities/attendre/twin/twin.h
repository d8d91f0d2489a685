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

#ifndef ATTENDRE_TWIN_H
#define ATTENDRE_TWIN_H 1

/* A copy of a network in a private ovs-vswitchd, with the same datapath IDs
 * and ports.  Its ports are dummies, so nothing in it can reach a real one.
 * Its processes and files go when this program ends, in whatever way.
 *
 * Whoever creates a twin owns it and its clients, and keeps the network for as
 * long.  The functions block.  This is for one thread, and exits on errors. */

#include "network.h"

struct ovsrec_bridge;
struct twin;

/* Lets the user of a twin connect the ports to something, or change other
 * settings.  It is called in each transaction that writes the ports.  The
 * interface of the local port is the one without an 'ofport_request'. */
typedef void twin_configure_func(const struct twin *,
                                 const struct network_switch *,
                                 const struct ovsrec_bridge *);

struct twin_settings {
    twin_configure_func *configure; /* If null, the ports lead nowhere. */

    /* If true, the ports only go up and down with the real ones, since their
     * other settings are for the twin's controller to make. */
    bool has_controller;
};

/* The bridges have empty tables, and ports that are set as the real ones. */
struct twin *twin_create(const struct network *,
                         const struct twin_settings *);
void twin_destroy(struct twin *);

/* Brings the ports of a bridge in line with its switch's, after a change. */
void twin_update_ports(struct twin *, const struct network_switch *);

/* Connects every bridge to 'target', or with NULL to nothing.  The entries
 * stay, except at the first call. */
void twin_set_controller(struct twin *, const char *target);

/* A folder for the twin's sockets. */
const char *twin_folder(const struct twin *);

/* The names in the twin, which are the real ones where those are unique. */
const char *twin_bridge_name(const struct twin *,
                             const struct network_switch *);
const char *twin_port_name(const struct twin *, const struct network_switch *,
                           ofp_port_t);

struct attendre_client *twin_client(struct twin *,
                                    const struct network_switch *);
struct attendre_client *twin_connect(struct twin *,
                                     const struct network_switch *,
                                     enum ofp_version);

/* Runs a command as ovs-appctl would.  The arguments end with a null pointer.
 * The caller must free the reply. */
char *twin_call(struct twin *, const char *command, ...);

#endif /* twin/twin.h */
