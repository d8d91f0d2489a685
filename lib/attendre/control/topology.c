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

#include "topology.h"

#include "channel.h"
#include "dp-packet.h"
#include "entropy.h"
#include "flow.h"
#include "hash.h"
#include "lib/attendre/wire/packet-out.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "svec.h"

VLOG_DEFINE_THIS_MODULE(attendre_network);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 120);

void
attendre_topology_init(struct attendre_topology *topology)
{
    memset(topology, 0, sizeof *topology);
    hmap_init(&topology->switches);
}

/* Every switch must have been removed. */
void
attendre_topology_destroy(struct attendre_topology *topology)
{
    hmap_destroy(&topology->switches);
}

/* Links. */

/* Makes the link out of 'from' lead to 'to', or ends it if that is null. */
void
attendre_set_link(struct attendre_switch_port *from,
                  struct attendre_switch_port *to)
{
    struct attendre_topology *topology = from->sw->topology;

    if (from->peer == to) {
        return;
    }
    if (from->peer) {
        VLOG_INFO_RL(&rl, "link "PORT_FMT" -> "PORT_FMT" is down",
                     PORT_ARGS(from), PORT_ARGS(from->peer));
        if (topology->link_ends) {
            topology->link_ends(from);
        }
    }
    from->peer = to;
    if (to) {
        VLOG_INFO_RL(&rl, "link "PORT_FMT" -> "PORT_FMT" is up",
                     PORT_ARGS(from), PORT_ARGS(to));
        from->link_number = topology->n_links_seen++;
    }
}

static void
unlink_port(struct attendre_switch_port *port)
{
    struct attendre_switch *sw;
    struct attendre_switch_port *from;

    attendre_set_link(port, NULL);
    HMAP_FOR_EACH (sw, hmap_node, &port->sw->topology->switches) {
        HMAP_FOR_EACH (from, hmap_node, &sw->ports) {
            if (from->peer == port) {
                attendre_set_link(from, NULL);
            }
        }
    }
}

/* Ports. */

struct attendre_switch_port *
attendre_add_port(struct attendre_switch *sw, ofp_port_t number)
{
    struct attendre_switch_port *port = xzalloc(sizeof *port);

    port->sw = sw;
    port->number = number;
    port->role = ATTENDRE_PORT_DOWN;
    get_entropy_or_die(&port->token, sizeof port->token);
    hmap_insert(&sw->ports, &port->hmap_node, hash_ofp_port(number));
    return port;
}

void
attendre_remove_port(struct attendre_switch_port *port)
{
    attendre_set_role(port, ATTENDRE_PORT_DOWN);
    hmap_remove(&port->sw->ports, &port->hmap_node);
    free(port);
}

struct attendre_switch_port *
attendre_find_port(const struct attendre_topology *topology,
                   uint64_t dpid, ofp_port_t number)
{
    const struct attendre_switch *sw = attendre_find_switch(topology, dpid);
    struct attendre_switch_port *port;

    if (sw) {
        HMAP_FOR_EACH_WITH_HASH (port, hmap_node, hash_ofp_port(number),
                                 &sw->ports) {
            if (port->number == number) {
                return port;
            }
        }
    }
    return NULL;
}

void
attendre_set_role(struct attendre_switch_port *port,
                  enum attendre_port_role role)
{
    const struct attendre_topology *topology = port->sw->topology;

    if (port->role != role) {
        if (port->role == ATTENDRE_PORT_EDGE && topology->edge_ends) {
            topology->edge_ends(port);
        } else if (port->role == ATTENDRE_PORT_INNER) {
            unlink_port(port);
        }
        port->role = role;
    }
}

/* Switches. */

struct attendre_switch *
attendre_add_switch(struct attendre_topology *topology, uint64_t dpid,
                    struct attendre_channel *channel)
{
    struct attendre_switch *sw = xzalloc(sizeof *sw);

    sw->topology = topology;
    sw->dpid = dpid;
    sw->channel = channel;
    hmap_init(&sw->ports);
    hmap_insert(&topology->switches, &sw->hmap_node, hash_uint64(dpid));
    return sw;
}

void
attendre_remove_switch(struct attendre_switch *sw)
{
    struct attendre_switch_port *port;

    HMAP_FOR_EACH_SAFE (port, hmap_node, &sw->ports) {
        attendre_remove_port(port);
    }
    hmap_destroy(&sw->ports);
    hmap_remove(&sw->topology->switches, &sw->hmap_node);
    free(sw);
}

struct attendre_switch *
attendre_find_switch(const struct attendre_topology *topology,
                     uint64_t dpid)
{
    struct attendre_switch *sw;

    HMAP_FOR_EACH_WITH_HASH (sw, hmap_node, hash_uint64(dpid),
                             &topology->switches) {
        if (sw->dpid == dpid) {
            return sw;
        }
    }
    return NULL;
}

/* Has 'sw' send 'packet' to the 'n' ports in 'out'. */
void
attendre_send_packet(struct attendre_switch *sw,
                     const struct dp_packet *packet, ofp_port_t in_port,
                     const ofp_port_t out[], size_t n)
{
    attendre_channel_send(sw->channel, attendre_encode_output(
                              ATTENDRE_CHANNEL_PROTOCOL,
                              dp_packet_data(packet), dp_packet_size(packet),
                              in_port, out, n));
}

/* Paths. */

/* Searches breadth first, and leaves the way back in 'reached_from'. */
static bool
search(struct attendre_switch *src, const struct attendre_switch *dst)
{
    struct attendre_switch *sw, *last = src;

    HMAP_FOR_EACH (sw, hmap_node, &src->topology->switches) {
        sw->reached_from = NULL;
        sw->next_in_queue = NULL;
    }

    for (sw = src; sw; sw = sw->next_in_queue) {
        struct attendre_switch_port *port;

        if (sw == dst) {
            return true;
        }
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            struct attendre_switch *next = port->peer ? port->peer->sw : NULL;

            if (next && next != src && !next->reached_from) {
                next->reached_from = port;
                last->next_in_queue = next;
                last = next;
            }
        }
    }
    return false;
}

/* Returns the number of hops on a shortest path, and stores them in '*hops'
 * for the caller to free.  Returns 0 if there is no path. */
size_t
attendre_find_path(struct attendre_switch_port *in,
                   struct attendre_switch_port *out,
                   struct attendre_crossing **hops)
{
    if (!search(in->sw, out->sw)) {
        return 0;
    }

    size_t n = 0;
    for (const struct attendre_switch_port *p = out; p;
         p = p->sw->reached_from) {
        n++;
    }

    *hops = xmalloc(n * sizeof **hops);
    for (size_t i = n; out; out = out->sw->reached_from) {
        struct attendre_switch_port *previous = out->sw->reached_from;

        (*hops)[--i] = (struct attendre_crossing) {
            .in = previous ? previous->peer : in,
            .out = out,
        };
    }
    return n;
}

/* Listings. */

/* Appends 'lines' to 'ds' in order, and destroys them. */
void
attendre_put_sorted(struct ds *ds, struct svec *lines)
{
    svec_sort(lines);
    for (size_t i = 0; i < lines->n; i++) {
        ds_put_format(ds, "%s\n", lines->names[i]);
    }
    svec_destroy(lines);
}

void
attendre_format_switches(const struct attendre_topology *topology,
                         struct ds *ds)
{
    static const char *const support_names[] = {
        [ATTENDRE_SUPPORT_UNKNOWN] = "unknown",
        [ATTENDRE_SUPPORT_NO] = "no",
        [ATTENDRE_SUPPORT_YES] = "yes",
    };
    struct svec lines = SVEC_EMPTY_INITIALIZER;
    const struct attendre_switch *sw;

    HMAP_FOR_EACH (sw, hmap_node, &topology->switches) {
        const struct attendre_switch_port *port;
        int n_settling = 0;

        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            n_settling += port->role == ATTENDRE_PORT_SETTLING;
        }
        svec_add_nocopy(&lines, xasprintf(
            DPID_FMT" attendre=%s ports=%"PRIuSIZE" settling=%d delay=%d",
            sw->dpid, support_names[sw->support], hmap_count(&sw->ports),
            n_settling, attendre_channel_get_delay(sw->channel)));
    }
    attendre_put_sorted(ds, &lines);
}

void
attendre_format_ports(const struct attendre_topology *topology,
                      struct ds *ds)
{
    static const char *const role_names[] = {
        [ATTENDRE_PORT_DOWN] = "down",
        [ATTENDRE_PORT_SETTLING] = "settling",
        [ATTENDRE_PORT_EDGE] = "edge",
        [ATTENDRE_PORT_INNER] = "inner",
        [ATTENDRE_PORT_LOOPED] = "looped",
    };
    struct svec lines = SVEC_EMPTY_INITIALIZER;
    const struct attendre_switch *sw;
    const struct attendre_switch_port *port;

    HMAP_FOR_EACH (sw, hmap_node, &topology->switches) {
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            svec_add_nocopy(&lines, xasprintf(PORT_FMT" %s", PORT_ARGS(port),
                                              role_names[port->role]));
        }
    }
    attendre_put_sorted(ds, &lines);
}

void
attendre_format_links(const struct attendre_topology *topology,
                      struct ds *ds)
{
    struct svec lines = SVEC_EMPTY_INITIALIZER;
    const struct attendre_switch *sw;
    const struct attendre_switch_port *port;

    HMAP_FOR_EACH (sw, hmap_node, &topology->switches) {
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            if (port->peer) {
                svec_add_nocopy(&lines, xasprintf(PORT_FMT" -> "PORT_FMT,
                                                  PORT_ARGS(port),
                                                  PORT_ARGS(port->peer)));
            }
        }
    }
    attendre_put_sorted(ds, &lines);
}
