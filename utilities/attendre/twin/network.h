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

#ifndef ATTENDRE_NETWORK_H
#define ATTENDRE_NETWORK_H 1

/* The switches, ports and links of a network, as a twin needs to know them.
 *
 * Whoever initializes a network owns it and its switches, but not their
 * clients.  This is for one thread, and exits on errors. */

#include "openvswitch/ofp-port.h"
#include "utilities/attendre/tool/tool.h"

struct ofpbuf;

struct network_port {
    struct ofputil_phy_port desc;
    struct network_switch *peer;    /* Null at the edge. */
    ofp_port_t peer_port;
};

struct network_switch {
    size_t index;                   /* In the network's 'switches'. */
    char *name;                     /* For people to read and to type. */
    uint64_t datapath_id;
    struct attendre_client *client; /* Null if it is known from a journal. */

    struct network_port *ports;     /* In ascending order. */
    size_t n_ports;
};

struct network {
    struct network_switch **switches;
    size_t n_switches;
};

/* Has "--topology". */
extern const struct tool_option network_options[];

/* Connects to the 'n' switches in 'names', and reads their ports. */
void network_open(struct network *, char *names[], size_t n);
void network_destroy(struct network *);

/* Returns true if the user has given "--topology". */
bool network_has_topology(void);
const char *network_topology_file(void);

/* Takes the links from the file of "--topology", if there is one, and
 * otherwise from probes.  Returns false, and says why on standard error, if
 * some links may be missing. */
bool network_find_links(struct network *);

/* Takes in the ports of a reply to a request for features or for ports. */
void network_take_ports(struct network_switch *, const struct ofpbuf *reply);
void network_read_ports(struct network_switch *);

struct network_switch *network_add_switch(struct network *, const char *name,
                                          uint64_t datapath_id);
void network_shorten_names(struct network *);
void network_set_port(struct network_switch *,
                      const struct ofputil_phy_port *);
void network_remove_port(struct network_switch *, ofp_port_t);
void network_link(struct network_switch *, ofp_port_t,
                  struct network_switch *, ofp_port_t);
void network_unlink(struct network_port *);

/* These return NULL if there is none.  A switch goes by its name, by that of
 * its connection or of its local port, and by its datapath ID in hex. */
struct network_switch *network_find_switch(const struct network *,
                                           const char *name);
struct network_port *network_find_port(const struct network_switch *,
                                       ofp_port_t);

static inline bool
network_port_is_down(const struct network_port *port)
{
    return (port->desc.config & OFPUTIL_PC_PORT_DOWN
            || port->desc.state & OFPUTIL_PS_LINK_DOWN);
}

#endif /* twin/network.h */
