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

#ifndef ATTENDRE_TOPOLOGY_H
#define ATTENDRE_TOPOLOGY_H 1

/* The graph of a network: its switches, their ports, and the links between
 * those.  session.h adds the switches and ports, and discovery.h the links.
 *
 * A topology owns all that is in it, so a program that keeps a pointer to a
 * port has to watch for its end.  Only one thread at a time may use it. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/types.h"

struct dp_packet;
struct ds;
struct svec;

#define DPID_FMT "%016"PRIx64
#define PORT_FMT DPID_FMT":%"PRIu32
#define PORT_ARGS(PORT) (PORT)->sw->dpid, ofp_to_u16((PORT)->number)

enum attendre_support {
    ATTENDRE_SUPPORT_UNKNOWN,
    ATTENDRE_SUPPORT_NO,
    ATTENDRE_SUPPORT_YES,
};

struct attendre_switch {
    struct hmap_node hmap_node; /* In its topology's 'switches'. */
    struct attendre_topology *topology;
    uint64_t dpid;
    struct attendre_channel *channel; /* Its session owns this. */
    enum attendre_support support; /* For Attendre. */
    struct hmap ports;          /* Contains "struct attendre_switch_port"s. */

    /* Scratch space for attendre_find_path(). */
    struct attendre_switch *next_in_queue;
    struct attendre_switch_port *reached_from;
};

enum attendre_port_role {
    ATTENDRE_PORT_DOWN,
    ATTENDRE_PORT_SETTLING,     /* Up, but LLDP may yet show a link. */
    ATTENDRE_PORT_EDGE,         /* Leads to hosts. */
    ATTENDRE_PORT_INNER,        /* Leads, or led, to a switch. */
    ATTENDRE_PORT_LOOPED,       /* An edge port that returned a flood. */
};

struct attendre_switch_port {
    struct hmap_node hmap_node; /* In its switch's 'ports'. */
    struct attendre_switch *sw;
    ofp_port_t number;
    struct eth_addr mac;
    uint64_t token;             /* Proves that an LLDP frame left here. */

    enum attendre_port_role role;
    long long int edge_at;      /* When settling or being looped ends. */

    /* The link out of this port.  The way back is a link of its own. */
    struct attendre_switch_port *peer; /* NULL if there is none. */
    long long int link_expires;
    unsigned int link_number;   /* How many links came up before it. */
};

/* One switch of a path. */
struct attendre_crossing {
    struct attendre_switch_port *in;
    struct attendre_switch_port *out;
};

struct attendre_topology {
    struct hmap switches;
    unsigned int n_links_seen;

    /* The program may set these.  They are called just before the link out of
     * a port ends, and before a port stops leading to hosts. */
    void (*link_ends)(const struct attendre_switch_port *);
    void (*edge_ends)(const struct attendre_switch_port *);
};

void attendre_topology_init(struct attendre_topology *);
void attendre_topology_destroy(struct attendre_topology *);

struct attendre_switch *attendre_add_switch(
    struct attendre_topology *, uint64_t dpid, struct attendre_channel *);
void attendre_remove_switch(struct attendre_switch *);
struct attendre_switch *attendre_find_switch(
    const struct attendre_topology *, uint64_t dpid);
void attendre_send_packet(
    struct attendre_switch *, const struct dp_packet *,
    ofp_port_t in_port, const ofp_port_t out[], size_t n);

struct attendre_switch_port *attendre_add_port(
    struct attendre_switch *, ofp_port_t);
void attendre_remove_port(struct attendre_switch_port *);
struct attendre_switch_port *attendre_find_port(
    const struct attendre_topology *, uint64_t dpid, ofp_port_t);
void attendre_set_role(struct attendre_switch_port *,
                       enum attendre_port_role);
void attendre_set_link(struct attendre_switch_port *from,
                       struct attendre_switch_port *to);

size_t attendre_find_path(struct attendre_switch_port *in,
                          struct attendre_switch_port *out,
                          struct attendre_crossing **hops);

void attendre_format_switches(const struct attendre_topology *, struct ds *);
void attendre_format_ports(const struct attendre_topology *, struct ds *);
void attendre_format_links(const struct attendre_topology *, struct ds *);
void attendre_put_sorted(struct ds *, struct svec *lines);

#endif /* control/topology.h */
