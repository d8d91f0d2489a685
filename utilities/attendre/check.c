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

#include "check.h"

#include <stdio.h>

#include "command-line.h"
#include "tool/database.h"
#include "flow.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/route.h"
#include "lib/attendre/control/survey.h"
#include "lib/attendre/wire/frame.h"
#include "lib/attendre/wire/miss-entry.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "timeval.h"
#include "util.h"
#include "vswitch-idl.h"

/* A switch that is this much slower than its neighbor, in ms, is likely to get
 * a flow's first packet before the entry for it. */
#define MIN_LAG 10

/* The least of several delays is that of the switch, and not of chance. */
#define N_DELAY_SAMPLES 5

struct site {
    struct attendre_client *client;
    const struct ovsrec_bridge *bridge;
    const char *vsctl;
    bool is_on;                 /* It accepts Attendre's actions. */
    long long int delay;        /* Of a confirmed flow-mod, in ms. */
};

struct end {
    const struct site *site;
    const struct ovsrec_interface *iface;
    bool is_peer;
};

static size_t n_findings;

static void
parse_db(char *arg)
{
    database_add(arg);
}

const struct tool_option check_options[] = {
    { "db", required_argument, parse_db, NULL },
    { NULL, 0, NULL, NULL },
};

/* Findings. */

static void OVS_PRINTF_FORMAT(1, 2)
finding(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vprintf(format, args);
    va_end(args);
    putchar('\n');
    n_findings++;
}

static void
cure_by_setting(const struct end *end, const char *setting)
{
    printf("    %s set Interface %s %s\n", end->site->vsctl, end->iface->name,
           setting);
}

static void
cure_by_unmarking(const struct end *end)
{
    printf("    %s remove Interface %s other_config attendre-peer\n",
           end->site->vsctl, end->iface->name);
}

/* Switches. */

static bool
has_attendre(struct attendre_client *client)
{
    attendre_client_send(client,
                         attendre_route_encode_probe(client->protocol));
    attendre_client_send_barrier(client);
    attendre_clients_settle(&client, 1);
    if (attendre_route_is_refusal(client->refusal)) {
        client->refusal = 0;
        return false;
    }
    tool_check(attendre_client_explain(client));
    return true;
}

/* Times the deletion of an entry that cannot exist: no packet comes from the
 * broadcast address. */
static long long int
measure_delay(struct attendre_client *client)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    long long int least = LLONG_MAX;
    struct ofputil_flow_mod fm;

    match_set_dl_src(&match, eth_addr_broadcast);
    match_set_dl_type(&match, htons(ETH_TYPE_ATTENDRE));
    attendre_flow_mod_for(&fm, OFPFC_DELETE_STRICT, 0, UINT16_MAX, &match);
    for (int i = 0; i < N_DELAY_SAMPLES; i++) {
        long long int start = time_msec(), delay;

        attendre_client_send_flow_mod(client, &fm);
        tool_check(attendre_client_confirm(client));
        delay = time_msec() - start;
        least = MIN(least, delay);
    }
    minimatch_destroy(&fm.match);
    return least;
}

static void
site_init(struct site *site, const char *name)
{
    site->client = tool_connect(name);
    site->bridge = database_find_bridge(site->client->datapath_id,
                                        site->client->timeout, &site->vsctl);
    if (!site->bridge) {
        ovs_fatal(0, "%s is not in the database: name its own with --db",
                  name);
    }
    site->is_on = has_attendre(site->client);
    site->delay = measure_delay(site->client);
}

static int
miss_priority(const struct site *site)
{
    return smap_get_int(&site->bridge->other_config, "attendre-miss-priority",
                        0);
}

/* Returns true if 'entry' seems meant to bring new flows to the controller: it
 * takes all packets, or all of IP, or has a miss's priority. */
static bool
is_meant_as_miss(const struct site *site,
                 const struct ofputil_flow_stats *entry)
{
    struct flow_wildcards rest = entry->match.wc;

    if (rest.masks.dl_type && !is_ip_any(&entry->match.flow)) {
        return false;
    }
    rest.masks.dl_type = htons(0);
    rest.masks.packet_type = htonl(0);
    return ((flow_wildcards_is_catchall(&rest)
             || entry->priority <= miss_priority(site))
            && ofpacts_output_to_port(entry->ofpacts, entry->ofpacts_len,
                                      OFPP_CONTROLLER));
}

static void
check_miss_entry(const struct site *site,
                 const struct ofputil_flow_stats *entry)
{
    const char *name = site->bridge->name;
    struct attendre_miss_entry miss;

    if (!attendre_miss_entry_parse(entry->ofpacts, entry->ofpacts_len,
                                   &miss)) {
        char *match = match_to_string(&entry->match, NULL, entry->priority);

        finding("%s: the miss entry of table %d opens no hold, because it "
                "has the action \"%s\" besides one plain packet-in.", name,
                entry->table_id, ofpact_name(miss.obstacle->type));
        printf("    ovs-ofctl -O %s --strict mod-flows %s "
               "'table=%d,%s actions=controller'\n",
               ofputil_version_to_string(
                   ofputil_protocol_to_ofp_version(site->client->protocol)),
               site->client->name, entry->table_id, match);
        free(match);
    }
    if (entry->priority > miss_priority(site)) {
        finding("%s: the miss entry of table %d opens no hold, because its "
                "priority is above attendre-miss-priority.", name,
                entry->table_id);
        printf("    %s set Bridge %s other_config:attendre-miss-priority=%d\n",
               site->vsctl, name, entry->priority);
    }
}

static void
check_miss_entries(const struct site *site)
{
    struct match all = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;

    attendre_client_request_flows(site->client, OFPTT_ALL, &all);
    tool_check(attendre_client_confirm(site->client));

    ofpbuf_init(&ofpacts, 0);
    while (attendre_client_next_flow(site->client, &entry, &ofpacts)) {
        if (is_meant_as_miss(site, &entry)) {
            check_miss_entry(site, &entry);
        }
    }
    ofpbuf_uninit(&ofpacts);
}

/* 'neighbor', if nonnull, is a port of another switch that leads here. */
static void
report_off(const struct site *site, const struct end *neighbor)
{
    const char *name = site->bridge->name;
    char *where = (neighbor
                   ? xasprintf(", the neighbor at port %s of %s,",
                               neighbor->iface->name,
                               neighbor->site->bridge->name)
                   : xstrdup(""));

    if (smap_get_bool(&site->bridge->other_config, "attendre", false)) {
        finding("%s%s runs a stock ovs-vswitchd.  Install Attendre there, and "
                "restart it.", name, where);
        printf("    service openvswitch-switch restart --save-flows=yes\n");
    } else {
        finding("%s%s has Attendre off.", name, where);
        printf("    %s set Bridge %s other_config:attendre=true\n",
               site->vsctl, name);
    }
    free(where);
}

/* Ports and links. */

static struct end
get_end(const struct site sites[], struct attendre_link_end place)
{
    struct end end = { .site = &sites[place.sw] };

    end.iface = database_find_interface(end.site->bridge, place.port);
    end.is_peer = end.iface && smap_get_bool(&end.iface->other_config,
                                             "attendre-peer", false);
    return end;
}

/* Returns a lead for each port of the 'n' 'sites' that is up, and stores how
 * many there are in '*n_leads'. */
static struct attendre_lead *
list_ports(const struct site sites[], size_t n, size_t *n_leads)
{
    struct attendre_lead *leads = NULL;
    size_t allocated = 0;

    *n_leads = 0;
    for (size_t sw = 0; sw < n; sw++) {
        const struct ovsrec_bridge *bridge = sites[sw].bridge;

        for (size_t i = 0; i < bridge->n_ports; i++) {
            for (size_t j = 0; j < bridge->ports[i]->n_interfaces; j++) {
                const struct ovsrec_interface *iface
                    = bridge->ports[i]->interfaces[j];

                if (!iface->n_ofport || *iface->ofport <= 0
                    || nullable_string_is_equal(iface->link_state, "down")) {
                    continue;
                } else if (*n_leads >= allocated) {
                    leads = x2nrealloc(leads, &allocated, sizeof *leads);
                }
                leads[(*n_leads)++] = (struct attendre_lead) {
                    .from = { sw, u16_to_ofp(*iface->ofport) },
                };
            }
        }
    }
    return leads;
}

/* The database has its rows in no particular order. */
static int
compare_leads(const void *a_, const void *b_)
{
    const struct attendre_link_end *a = &((struct attendre_lead *) a_)->from;
    const struct attendre_link_end *b = &((struct attendre_lead *) b_)->from;

    return (a->sw != b->sw ? (a->sw > b->sw ? 1 : -1)
            : ofp_to_u16(a->port) - ofp_to_u16(b->port));
}

static void
check_queues(const struct end *end)
{
    int n = smap_get_int(&end->iface->status, "n_rxq",
                         smap_get_int(&end->iface->options, "n_rxq", 1));

    if (n > 1) {
        finding("%s: port %s is a peer port with %d receive queues, so "
                "packets can pass their command.", end->site->bridge->name,
                end->iface->name, n);
        cure_by_setting(end, "options:n_rxq=1");
    }
}

/* Checks for flows that come from 'near' to 'far'. */
static void
check_delay(const struct end *near, const struct end *far)
{
    long long int lag = far->site->delay - near->site->delay;

    if (lag >= MIN_LAG && smap_get_int(&far->iface->other_config,
                                       "attendre-transit-wait", 0) < lag) {
        char *setting = xasprintf("other_config:attendre-transit-wait=%lld",
                                  2 * lag);

        finding("%s: a flow-mod takes %lld ms longer here than at %s.  If the "
                "controller installs whole paths without commands, packets "
                "come in at port %s before their entry.",
                far->site->bridge->name, lag, near->site->bridge->name,
                far->iface->name);
        cure_by_setting(far, setting);
        free(setting);
    }
}

/* Checks the link from 'near' to 'far', which both have Attendre on. */
static void
check_link(const struct end *near, const struct end *far,
           bool carries_commands)
{
    if (near->is_peer && !carries_commands) {
        finding("%s: the link from port %s to port %s of %s drops command "
                "frames.  Let it carry Ethertype %#x, or use no commands on "
                "it.", near->site->bridge->name, near->iface->name,
                far->iface->name, far->site->bridge->name, ETH_TYPE_ATTENDRE);
        cure_by_unmarking(near);
    } else if (near->is_peer && !far->is_peer) {
        finding("%s: port %s is no peer port, but the other end of its link, "
                "port %s of %s, is.  New flows lose their first packet.",
                far->site->bridge->name, far->iface->name, near->iface->name,
                near->site->bridge->name);
        cure_by_setting(far, "other_config:attendre-peer=true");
    }
    check_delay(near, far);
}

/* 'link' is where a port leads, and 'command' where a command from it does. */
static void
check_port(const struct site sites[], const struct attendre_lead *link,
           const struct attendre_lead *command)
{
    struct end near = get_end(sites, link->from);
    struct end far = get_end(sites, link->to);

    if (!near.iface || !near.site->is_on) {
        return;
    } else if (near.is_peer) {
        check_queues(&near);
    }

    if (far.iface && far.site->is_on) {
        check_link(&near, &far, command->to.port != 0);
    } else if (!far.iface && near.is_peer) {
        finding("%s: port %s is a peer port, but leads to none of these "
                "switches.  If it leads to another Attendre switch, name that "
                "too.  If not, new flows lose their first packet there.",
                near.site->bridge->name, near.iface->name);
        cure_by_unmarking(&near);
    }
}

static void
check_site(const struct site sites[], size_t sw,
           const struct attendre_lead links[], size_t n_links)
{
    if (sites[sw].is_on) {
        check_miss_entries(&sites[sw]);
        return;
    }

    for (size_t i = 0; i < n_links; i++) {
        if (links[i].to.port && links[i].to.sw == sw
            && sites[links[i].from.sw].is_on) {
            struct end neighbor = get_end(sites, links[i].from);

            report_off(&sites[sw], &neighbor);
            return;
        }
    }
    report_off(&sites[sw], NULL);
}

/* Finds where the 'n_links' 'links' lead.  Returns, for each, where a frame
 * with a command's Ethertype does. */
static struct attendre_lead *
survey_links(struct attendre_client *const clients[], size_t n,
             struct attendre_lead links[], size_t n_links)
{
    struct attendre_lead *commands = xcalloc(n_links, sizeof *commands);
    struct attendre_survey survey;
    const char *blind = NULL;
    size_t n_inner = 0;

    tool_defer_signals(NULL);
    attendre_survey_begin(&survey, clients, n);
    attendre_survey_follow(&survey, ATTENDRE_SURVEY_ETH_TYPE, links, n_links);

    /* No host must get such a frame. */
    for (size_t i = 0; i < n_links; i++) {
        if (links[i].to.port) {
            commands[n_inner].from = links[i].from;
            commands[n_inner++].expected = links[i].to;
        }
    }
    attendre_survey_follow(&survey, ETH_TYPE_ATTENDRE, commands, n_inner);
    for (size_t i = n_links; i > 0; i--) {
        if (links[i - 1].to.port) {
            commands[i - 1] = commands[--n_inner];
        }
    }

    for (size_t i = 0; i < n; i++) {
        blind = survey.sees[i] ? blind : clients[i]->name;
    }
    attendre_survey_end(&survey);

    for (size_t i = 0; i < n; i++) {
        tool_check(attendre_client_explain(clients[i]));
    }
    if (blind) {
        tool_check(xasprintf("%s: refused the entry for the probes", blind));
    } else if (tool_is_interrupted()) {
        tool_check(xstrdup("interrupted; the probes' entries are gone"));
    }
    return commands;
}

void
tool_check_network(struct ovs_cmdl_context *ctx)
{
    size_t n = ctx->argc - 1, n_ports, n_inner = 0;
    struct attendre_client **clients
        = xcalloc(n, sizeof(struct attendre_client *));
    struct site *sites = xcalloc(n, sizeof *sites);
    struct attendre_lead *links, *commands;

    for (size_t i = 0; i < n; i++) {
        site_init(&sites[i], ctx->argv[i + 1]);
        clients[i] = sites[i].client;
        for (size_t j = 0; j < i; j++) {
            if (sites[j].bridge == sites[i].bridge) {
                tool_check(xasprintf("%s and %s are the same switch",
                                     clients[j]->name, clients[i]->name));
            }
        }
    }

    links = list_ports(sites, n, &n_ports);
    if (n_ports) {
        qsort(links, n_ports, sizeof *links, compare_leads);
    }
    commands = survey_links(clients, n, links, n_ports);

    for (size_t i = 0; i < n; i++) {
        check_site(sites, i, links, n_ports);
    }
    for (size_t i = 0; i < n_ports; i++) {
        check_port(sites, &links[i], &commands[i]);
        n_inner += links[i].to.port != 0;
    }
    printf("Switches: %"PRIuSIZE".  Links between them: %"PRIuSIZE".  "
           "Findings: %"PRIuSIZE".\n", n, DIV_ROUND_UP(n_inner, 2),
           n_findings);
    tool_status = n_findings ? TOOL_FINDING : EXIT_SUCCESS;

    database_close();
    free(commands);
    free(links);
    free(sites);
    free(clients);
}
