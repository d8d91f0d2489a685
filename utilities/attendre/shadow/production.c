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

#include "production.h"

#include <net/if.h>
#include <sys/ioctl.h>

#include "bitmap.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "smap.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/database.h"
#include "vswitch-idl.h"

#define N_PORT_NUMBERS (UINT16_MAX + 1)
#define RECHECK_MS 200
#define SETTING_PREFIX "attendre"
#define DEFAULT_CONTROLLER_PORT ":6653"

struct production_switch {
    char *signature;            /* Changes when the twin has to. */
    unsigned long *watched;     /* A bit for each port. */
    unsigned long *missed;      /* Those that the user has been told of. */
    bool is_deleted;
};

/* A link of "--topology", which holds whenever both of its ports exist. */
struct listed_link {
    struct network_switch *a, *b;
    ofp_port_t a_port, b_port;
};

/* Returns NULL if the bridge has gone. */
static const struct ovsrec_bridge *
find_bridge(const struct network_switch *sw)
{
    const char *vsctl;

    return database_find_bridge(sw->datapath_id, tool_connect_timeout(),
                                &vsctl);
}

static const struct ovsrec_interface *
find_interface(const struct network_switch *sw, ofp_port_t port)
{
    const struct ovsrec_bridge *bridge = find_bridge(sw);

    return bridge ? database_find_interface(bridge, port) : NULL;
}

/* Settings. */

static void
add_settings(const struct smap *from, struct smap *to)
{
    const struct smap_node *node;

    SMAP_FOR_EACH (node, from) {
        if (!strncmp(node->key, SETTING_PREFIX, strlen(SETTING_PREFIX))) {
            smap_replace(to, node->key, node->value);
        }
    }
}

/* 'iface' is in the twin, where only an internal one takes an address. */
static void
copy_port_settings(const struct network_switch *sw,
                   const struct ovsrec_interface *iface, ofp_port_t number)
{
    const struct ovsrec_interface *real = find_interface(sw, number);
    struct eth_addr mac = network_find_port(sw, number)->desc.hw_addr;
    char *text = xasprintf(ETH_ADDR_FMT, ETH_ADDR_ARGS(mac));
    struct smap config = SMAP_INITIALIZER(&config);

    if (real) {
        add_settings(&real->other_config, &config);
    }
    ovsrec_interface_set_other_config(iface, &config);
    ovsrec_interface_set_type(iface, "internal");
    ovsrec_interface_set_mac(iface, text);
    smap_destroy(&config);
    free(text);
}

void
production_copy_settings(const struct network_switch *sw,
                         const struct ovsrec_bridge *copy)
{
    const struct network_port *local = network_find_port(sw, OFPP_LOCAL);
    const struct ovsrec_bridge *bridge = find_bridge(sw);
    struct smap_node *node;
    struct smap config;

    smap_clone(&config, &copy->other_config);
    SMAP_FOR_EACH_SAFE (node, &config) {
        if (!strncmp(node->key, SETTING_PREFIX, strlen(SETTING_PREFIX))) {
            smap_remove_node(&config, node);
        }
    }
    if (bridge) {
        add_settings(&bridge->other_config, &config);
        ovsrec_bridge_set_protocols(copy, (const char **) bridge->protocols,
                                    bridge->n_protocols);
    }
    if (local && !smap_get(&config, "hwaddr")) {
        smap_add_format(&config, "hwaddr", ETH_ADDR_FMT,
                        ETH_ADDR_ARGS(local->desc.hw_addr));
    }
    ovsrec_bridge_set_other_config(copy, &config);
    smap_destroy(&config);

    for (size_t i = 0; i < copy->n_ports; i++) {
        const struct ovsrec_interface *iface = copy->ports[i]->interfaces[0];

        if (iface->n_ofport_request) {
            copy_port_settings(sw, iface, u16_to_ofp(*iface->ofport_request));
        }
    }
}

static void
sign_settings(const struct smap *config, struct ds *signature)
{
    struct smap settings = SMAP_INITIALIZER(&settings);
    const struct smap_node **nodes;

    add_settings(config, &settings);
    nodes = smap_sort(&settings);
    for (size_t i = 0; i < smap_count(&settings); i++) {
        ds_put_format(signature, " %s=%s", nodes[i]->key, nodes[i]->value);
    }
    free(nodes);
    smap_destroy(&settings);
}

/* Returns true if 'sw' is not as it was at the last call. */
static bool
sign(struct production *p, const struct network_switch *sw)
{
    char **old = &p->switches[sw->index].signature;
    const struct ovsrec_bridge *bridge = find_bridge(sw);
    struct ds signature = DS_EMPTY_INITIALIZER;
    bool has_changed;

    if (bridge) {
        sign_settings(&bridge->other_config, &signature);
        for (size_t i = 0; i < bridge->n_protocols; i++) {
            ds_put_cstr(&signature, bridge->protocols[i]);
        }
    }
    for (size_t i = 0; bridge && i < sw->n_ports; i++) {
        const struct network_port *port = &sw->ports[i];
        const struct ovsrec_interface *iface
            = database_find_interface(bridge, port->desc.port_no);

        ds_put_format(&signature, "\n%"PRIu32" %d %u", port->desc.port_no,
                      network_port_is_down(port),
                      if_nametoindex(port->desc.name));
        if (iface) {
            ds_put_format(&signature, " %s", iface->type);
            sign_settings(&iface->other_config, &signature);
        } else {
            /* The bridge deletes a port only after the database has. */
            p->recheck_at = time_msec() + RECHECK_MS;
        }
    }

    has_changed = !nullable_string_is_equal(*old, ds_cstr(&signature));
    free(*old);
    *old = ds_steal_cstr(&signature);
    return has_changed;
}

static bool
are_same_target(const char *a, const char *b)
{
    size_t length = MIN(strlen(a), strlen(b));
    const char *rest = a[length] ? a + length : b + length;

    return (!strncmp(a, b, length)
            && (!*rest || !strcmp(rest, DEFAULT_CONTROLLER_PORT)));
}

const struct network_switch *
production_find_controlled(const struct production *p, const char *target)
{
    for (size_t i = 0; i < p->network.n_switches; i++) {
        const struct network_switch *sw = p->network.switches[i];
        const struct ovsrec_bridge *bridge = find_bridge(sw);

        for (size_t j = 0; bridge && j < bridge->n_controller; j++) {
            if (are_same_target(bridge->controller[j]->target, target)) {
                return sw;
            }
        }
    }
    return NULL;
}

/* Ports. */

/* Returns 0 unless the port is an interface of this network namespace.  The
 * name alone could belong to another machine's. */
static int
find_ifindex(const struct ovsrec_interface *iface,
             const struct network_port *port)
{
    const char *type = iface->type;
    struct eth_addr mac;
    struct ifreq request;

    memset(&request, 0, sizeof request);
    if ((*type && strcmp(type, "system") != 0 && strcmp(type, "internal") != 0
         && strcmp(type, "tap") != 0)
        || af_inet_ifreq_ioctl(iface->name, &request, SIOCGIFHWADDR,
                               "SIOCGIFHWADDR")) {
        return 0;
    }
    memcpy(&mac, request.ifr_hwaddr.sa_data, sizeof mac);
    return (eth_addr_equals(mac, port->desc.hw_addr)
            ? if_nametoindex(iface->name) : 0);
}

/* Returns NULL if a tap sees the port, or else why none does. */
static const char *
find_tap(struct production *p, const struct network_switch *sw,
         const struct ovsrec_interface *iface)
{
    /* Patch ports and tunnels neither receive nor send by themselves. */
    static const char *const types[] = {
        "afxdp", "dpdk", "dummy", "internal", "system", "tap",
    };
    const char *type = *iface->type ? iface->type : "system";
    const char *datapath = find_bridge(sw)->datapath_type;

    if (!*datapath || !strcmp(datapath, "system")) {
        return "the bridge is not on the userspace datapath";
    }
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        if (!strncmp(type, types[i], strlen(types[i]))) {
            return capture_open_tap(p->capture, sw);
        }
    }
    return "it is a tunnel or a patch port";
}

static void
watch_port(struct production *p, const struct network_switch *sw,
           const struct network_port *port)
{
    struct production_switch *ps = &p->switches[sw->index];
    struct place place = { sw, port->desc.port_no };
    const struct ovsrec_interface *iface = find_interface(sw, place.port);
    int ifindex = iface ? find_ifindex(iface, port) : 0;
    const char *obstacle = iface && !ifindex ? find_tap(p, sw, iface) : NULL;
    bool is_exit = (!port->peer && place.port != OFPP_LOCAL
                    && !network_port_is_down(port));

    p->n_link_ports += port->peer != NULL;
    if (iface && !obstacle) {
        p->watched[p->n_watched++] = (struct capture_port) {
            .place = place, .name = iface->name, .ifindex = ifindex,
            .is_edge = !port->peer,
            .is_internal = *iface->type && strcmp(iface->type, "system") != 0,
        };
        bitmap_set1(ps->watched, ofp_to_u16(place.port));
        if (is_exit) {
            p->exits[p->n_exits++] = place;
        }
    } else if (is_exit && obstacle
               && !bitmap_is_set(ps->missed, ofp_to_u16(place.port))) {
        bitmap_set1(ps->missed, ofp_to_u16(place.port));
        p->has_gaps = true;
        tool_end_progress();
        ovs_error(0, "%s: the packets of port %s cannot be copied: it is not "
                  "a Linux interface here, and %s", sw->name, port->desc.name,
                  obstacle);
    }
}

static void
watch_ports(struct production *p)
{
    size_t n = 0;

    for (size_t i = 0; i < p->network.n_switches; i++) {
        n += p->network.switches[i]->n_ports;
    }
    p->watched = xrealloc(p->watched, n * sizeof *p->watched);
    p->exits = xrealloc(p->exits, n * sizeof *p->exits);
    p->n_watched = p->n_exits = p->n_link_ports = 0;

    for (size_t i = 0; i < p->network.n_switches; i++) {
        const struct network_switch *sw = p->network.switches[i];

        memset(p->switches[i].watched, 0, bitmap_n_bytes(N_PORT_NUMBERS));
        for (size_t j = 0; j < sw->n_ports; j++) {
            watch_port(p, sw, &sw->ports[j]);
        }
    }
}

bool
production_watches(const struct production *p, struct place place)
{
    return bitmap_is_set(p->switches[place.sw->index].watched,
                         ofp_to_u16(place.port));
}

/* Returns true if a port has come up that may lead to another switch. */
static bool
read_ports(struct network_switch *sw)
{
    struct network_switch now = { .client = sw->client };
    bool may_have_link = false;

    network_read_ports(&now);
    for (size_t i = sw->n_ports; i--;) {
        if (!network_find_port(&now, sw->ports[i].desc.port_no)) {
            network_remove_port(sw, sw->ports[i].desc.port_no);
        }
    }
    for (size_t i = 0; i < now.n_ports; i++) {
        const struct ofputil_phy_port *desc = &now.ports[i].desc;
        const struct network_port *old = network_find_port(sw, desc->port_no);

        may_have_link |= (desc->port_no != OFPP_LOCAL
                          && !network_port_is_down(&now.ports[i])
                          && (!old
                              || (network_port_is_down(old) && !old->peer)));
        network_set_port(sw, desc);
    }
    free(now.ports);
    return may_have_link;
}

/* Links. */

/* A survey makes a connection listen, and it needs only its probes. */
static void
mute(struct attendre_client *client)
{
    struct ofputil_async_cfg config = OFPUTIL_ASYNC_CFG_INIT;

    config.primary[OAM_PACKET_IN] = 1u << OFPR_ACTION | 1u << OFPR_PACKET_OUT;
    attendre_client_send(client, ofputil_encode_set_async_config(
                             &config, (1u << OAM_N_TYPES) - 1 - OAM_EXTENSIONS,
                             ofputil_protocol_to_ofp_version(
                                 client->protocol)));
    tool_check(attendre_client_confirm(client));
}

static void
list_links(struct production *p)
{
    size_t allocated = 0;

    for (size_t i = 0; i < p->network.n_switches; i++) {
        struct network_switch *sw = p->network.switches[i];

        for (size_t j = 0; j < sw->n_ports; j++) {
            const struct network_port *port = &sw->ports[j];

            if (!port->peer) {
                continue;
            } else if (p->n_listed_links >= allocated) {
                p->listed_links = x2nrealloc(p->listed_links, &allocated,
                                             sizeof *p->listed_links);
            }
            p->listed_links[p->n_listed_links++] = (struct listed_link) {
                sw, port->peer, port->desc.port_no, port->peer_port,
            };
        }
    }
}

static void
renew_links(struct production *p, bool may_have_more)
{
    for (size_t i = 0; i < p->n_listed_links; i++) {
        const struct listed_link *link = &p->listed_links[i];

        network_link(link->a, link->a_port, link->b, link->b_port);
    }
    if (may_have_more && !network_has_topology()) {
        p->has_gaps |= !network_find_links(&p->network);
    }
}

/* The whole. */

void
production_open(struct production *p, char *names[], size_t n)
{
    *p = (struct production) {
        .switches = xcalloc(n, sizeof *p->switches), .recheck_at = LLONG_MAX,
    };
    network_open(&p->network, names, n);
    for (size_t i = 0; i < n; i++) {
        const struct network_switch *sw = p->network.switches[i];

        if (!find_bridge(sw)) {
            tool_check(xasprintf("%s is not in the database; name the right "
                                 "one with --db", sw->name));
        }
        p->switches[i].watched = bitmap_allocate(N_PORT_NUMBERS);
        p->switches[i].missed = bitmap_allocate(N_PORT_NUMBERS);
        mute(sw->client);
        sign(p, sw);
    }
}

void
production_find_links(struct production *p, struct capture *capture)
{
    p->capture = capture;
    p->has_gaps = !network_find_links(&p->network);
    if (network_has_topology()) {
        list_links(p);
    }
    watch_ports(p);
}

void
production_close(struct production *p)
{
    for (size_t i = 0; i < p->network.n_switches; i++) {
        free(p->switches[i].signature);
        bitmap_free(p->switches[i].watched);
        bitmap_free(p->switches[i].missed);
    }
    network_destroy(&p->network);
    database_close();
    free(p->switches);
    free(p->listed_links);
    free(p->watched);
    free(p->exits);
}

const char *
production_find_lost(const struct production *p)
{
    for (size_t i = 0; i < p->network.n_switches; i++) {
        const struct network_switch *sw = p->network.switches[i];

        if (sw->client->failure || p->switches[i].is_deleted) {
            return sw->name;
        }
    }
    return database_is_lost() ? "the database" : NULL;
}

bool
production_run(struct production *p)
{
    struct network_switch **switches = p->network.switches;
    bool may_have_link = false;
    bool has_changed = false;

    for (size_t i = 0; i < p->network.n_switches; i++) {
        attendre_client_run(switches[i]->client);
    }
    if (!database_run() && time_msec() < p->recheck_at) {
        return false;
    }
    p->recheck_at = LLONG_MAX;
    for (size_t i = 0; i < p->network.n_switches; i++) {
        p->switches[i].is_deleted = !find_bridge(switches[i]);
    }
    if (production_find_lost(p)) {
        return false;
    }

    for (size_t i = 0; i < p->network.n_switches; i++) {
        may_have_link |= read_ports(switches[i]);
        has_changed |= sign(p, switches[i]);
    }
    if (has_changed) {
        renew_links(p, may_have_link);
        watch_ports(p);
    }
    return has_changed;
}

void
production_wait(const struct production *p)
{
    for (size_t i = 0; i < p->network.n_switches; i++) {
        attendre_client_wait(p->network.switches[i]->client);
    }
    database_wait();
    poll_timer_wait_until(p->recheck_at);
}
