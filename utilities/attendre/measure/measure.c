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

#include "measure.h"

#include <stdio.h>

#include "command-line.h"
#include "flow.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "probe.h"
#include "timeval.h"
#include "util.h"

#define PRIORITY 1000
#define PROBE_TIMEOUT_MS 200

enum pattern { EQUAL, INCREASING, DECREASING, N_PATTERNS };
static const char *const pattern_names[] = {
    "equal", "increasing", "decreasing",
};

/* Options. */

#define MAX_BATCHES 30000

struct tool_list {
    uint32_t items[16];
    size_t n;
};

static struct {
    struct tool_list rules;     /* Empty for the command's default. */
    struct tool_list in_flight;
    uint32_t batches;
} options = { .in_flight = { { 1, 2, 10 }, 3 }, .batches = 300 };

static void
parse_list(const char *what, char *text, uint32_t max, struct tool_list *list)
{
    for (list->n = 0; text; list->n++) {
        if (list->n == ARRAY_SIZE(list->items)) {
            ovs_fatal(0, "%s takes at most %"PRIuSIZE" numbers", what,
                      list->n);
        }
        list->items[list->n] = attendre_option_number(what, strsep(&text, ","),
                                                      1, max);
    }
}

static void
parse_rules(char *arg)
{
    parse_list("--rules", arg, PROBE_MAX_FLOWS - MAX_BATCHES - 1,
               &options.rules);
}

static void
parse_in_flight(char *arg)
{
    parse_list("--in-flight", arg, MAX_BATCHES, &options.in_flight);
}

static void
parse_batches(char *arg)
{
    options.batches = attendre_option_number("--batches", arg, 1, MAX_BATCHES);
}

const struct tool_option measure_options[] = {
    { "rules", required_argument, parse_rules, NULL },
    { "in-flight", required_argument, parse_in_flight, NULL },
    { "batches", required_argument, parse_batches, NULL },
    { NULL, 0, NULL, NULL },
};

/* Entries. */

static void
get_match(struct match *match, uint32_t flow, ovs_be32 mask)
{
    match_init_catchall(match);
    match_set_dl_type(match, htons(ETH_TYPE_IP));
    match_set_nw_dst_masked(match, htonl(PROBE_NETWORK + flow), mask);
}

static void
get_match_for_all(struct match *match)
{
    get_match(match, 0, htonl(~(uint32_t) (PROBE_MAX_FLOWS - 1)));
}

static void
send_entry(struct attendre_client *client, uint16_t command, uint32_t flow,
           enum pattern pattern, ofp_port_t port)
{
    int rank = flow % UINT16_MAX;
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    uint64_t stub[64 / 8];
    struct match match;

    get_match(&match, flow, OVS_BE32_MAX);
    attendre_flow_mod_for(&fm, command, 0,
                          (pattern == EQUAL ? PRIORITY
                           : pattern == INCREASING ? 1 + rank
                           : UINT16_MAX - rank), &match);
    ofpbuf_use_stack(&ofpacts, stub, sizeof stub);
    if (command != OFPFC_DELETE_STRICT) {
        ofpact_put_OUTPUT(&ofpacts)->port = port;
        fm.ofpacts = ofpacts.data;
        fm.ofpacts_len = ofpacts.size;
    }
    attendre_client_send_flow_mod(client, &fm);
    minimatch_destroy(&fm.match);
}

/* Returns the error of 'client', if any, once our entries are gone. */
static char *
delete_entries(struct attendre_client *client)
{
    struct ofputil_flow_mod fm;
    struct match match;

    get_match_for_all(&match);
    attendre_flow_mod_for(&fm, OFPFC_DELETE, 0, 0, &match);
    attendre_client_send_flow_mod(client, &fm);
    minimatch_destroy(&fm.match);
    return attendre_client_confirm(client);
}

static void
exit_if_interrupted(struct attendre_client *client)
{
    if (tool_is_interrupted()) {
        tool_check(delete_entries(client));
        tool_check(xasprintf("interrupted; the entries are gone from %s",
                             client->name));
    }
}

static void
confirm(struct attendre_client *client)
{
    exit_if_interrupted(client);
    attendre_client_send_barrier(client);
    attendre_clients_settle(&client, 1);
    if (client->failure || client->refusal) {
        tool_check(delete_entries(client));
    }
}

static void
add_entries(struct attendre_client *client, uint32_t n, enum pattern pattern,
            ofp_port_t port)
{
    for (uint32_t flow = 0; flow < n; flow++) {
        send_entry(client, OFPFC_ADD, flow, pattern, port);
    }
    confirm(client);
}

/* Connects, and makes sure that the entries that we delete will be ours. */
static struct attendre_client *
connect_switch(const char *name)
{
    struct attendre_client *client = tool_connect(name);
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    struct match match;

    get_match_for_all(&match);
    attendre_client_request_flows(client, 0, &match);
    tool_check(attendre_client_confirm(client));
    ofpbuf_init(&ofpacts, 0);
    if (attendre_client_next_flow(client, &entry, &ofpacts)) {
        ovs_fatal(0, "%s: table 0 has entries within \"%s\", which this needs "
                  "for itself", name,
                  match_to_string(&match, NULL, OFP_DEFAULT_PRIORITY));
    }
    ofpbuf_uninit(&ofpacts);
    tool_defer_signals(NULL);
    return client;
}

static ofp_port_t
parse_port(struct attendre_client *client, const char *text)
{
    ofp_port_t port;

    tool_check(attendre_client_find_port(client, text, &port));
    return port;
}

/* The update rate. */

/* Each batch deletes the oldest entry and adds one.  Returns updates/s. */
static double
measure_rate(struct attendre_client *client, ofp_port_t port, uint32_t n_rules,
             enum pattern pattern, size_t in_flight, uint32_t n_batches)
{
    long long int start, usec;

    add_entries(client, n_rules, pattern, port);
    start = time_usec();
    for (uint32_t i = 0; i < n_batches && !client->failure; i++) {
        exit_if_interrupted(client);
        send_entry(client, OFPFC_DELETE_STRICT, i, pattern, port);
        send_entry(client, OFPFC_ADD, n_rules + i, pattern, port);
        attendre_client_send_barrier(client);
        while (client->n_barriers >= in_flight && !client->failure) {
            attendre_client_wait(client);
            poll_block();
            attendre_client_run(client);
        }
    }
    attendre_clients_settle(&client, 1);
    usec = time_usec() - start;

    tool_check(delete_entries(client));
    return 2e6 * n_batches / (double) MAX(usec, 1);
}

void
tool_measure_rate(struct ovs_cmdl_context *ctx)
{
    static const struct tool_list default_rules = { { 300, 3000, 30000 }, 3 };
    const struct tool_list *in_flight = &options.in_flight;
    const struct tool_list *rules = (options.rules.n ? &options.rules
                                                     : &default_rules);
    struct attendre_client *client = connect_switch(ctx->argv[1]);
    ofp_port_t port = parse_port(client, ctx->argv[2]);

    printf("  rules  priorities  in-flight  updates/s\n");
    for (size_t i = 0; i < rules->n; i++) {
        for (enum pattern pattern = 0; pattern < N_PATTERNS; pattern++) {
            for (size_t j = 0; j < in_flight->n; j++) {
                printf("%7"PRIu32"  %-10s  %9"PRIu32"  %9.0f\n",
                       rules->items[i], pattern_names[pattern],
                       in_flight->items[j],
                       measure_rate(client, port, rules->items[i], pattern,
                                    in_flight->items[j],
                                    options.batches));
                fflush(stdout);
            }
        }
    }
}

/* The gap between a barrier's reply and the data plane. */

struct gap_test {
    struct attendre_client *client;
    struct prober *prober;
    ofp_port_t outputs[2];
    size_t n_lost;              /* Probes that took neither. */
    size_t n_astray;            /* Probes that took the other one. */
};

/* Sends probes of 'flow' until one leaves by output 'side'.  Returns how long
 * after the first that one was sent, in us. */
static long long int
probe_until(struct gap_test *test, uint32_t flow, int side)
{
    long long int start = time_usec();
    long long int usec = 0;
    int seen;

    exit_if_interrupted(test->client);
    while ((seen = prober_probe(test->prober, flow, PROBE_TIMEOUT_MS))
           != side) {
        test->n_lost += seen < 0;
        test->n_astray += seen >= 0;
        attendre_client_run(test->client);
        exit_if_interrupted(test->client);
        usec = MAX(time_usec() - start, 1);
        if (usec > 1000LL * test->client->timeout) {
            tool_check(delete_entries(test->client));
            ovs_fatal(0, "no probe came out of port %"PRIu32" in %d ms: check "
                      "the ports, and any entries above priority %d",
                      test->outputs[side], test->client->timeout, PRIORITY);
        }
    }
    return usec;
}

static int
compare_times(const void *a_, const void *b_)
{
    const long long int *a = a_;
    const long long int *b = b_;

    return *a < *b ? -1 : *a > *b;
}

static void
print_times(long long int *usecs, size_t n)
{
    size_t median = (n - 1) / 2;

    qsort(usecs, n, sizeof *usecs, compare_times);
    printf("  %10.3f  %7.3f", (double) usecs[median] / 1000,
           (double) usecs[n - 1] / 1000);
}

/* Each update turns one entry from one output to the other. */
static void
measure_gap(struct gap_test *test, uint32_t n_rules, uint32_t n_updates)
{
    long long int *replies = xcalloc(n_updates, sizeof *replies);
    long long int *gaps = xcalloc(n_updates, sizeof *gaps);
    size_t n_stale = 0;

    ovs_assert(n_rules && n_updates);

    /* A switch that caches flows now has them all. */
    add_entries(test->client, n_rules, EQUAL, test->outputs[0]);
    for (uint32_t flow = 0; flow < n_rules; flow++) {
        probe_until(test, flow, 0);
    }

    test->n_lost = 0;
    for (uint32_t i = 0; i < n_updates; i++) {
        int side = !(i / n_rules % 2);
        uint32_t flow = i % n_rules;
        long long int start;

        probe_until(test, flow, !side);
        start = time_usec();
        send_entry(test->client, OFPFC_MODIFY_STRICT, flow, EQUAL,
                   test->outputs[side]);
        confirm(test->client);
        replies[i] = time_usec() - start;

        test->n_astray = 0;
        gaps[i] = probe_until(test, flow, side);
        n_stale += test->n_astray != 0;
    }
    tool_check(delete_entries(test->client));

    printf("%7"PRIu32"  %7"PRIu32"  %5"PRIuSIZE"  %4"PRIuSIZE, n_rules,
           n_updates, n_stale, test->n_lost);
    print_times(gaps, n_updates);
    print_times(replies, n_updates);
    putchar('\n');
    fflush(stdout);
    free(replies);
    free(gaps);
}

/* Parses PORT:INTERFACE, and returns the latter. */
static const char *
parse_output(struct attendre_client *client, char *text, ofp_port_t *port)
{
    char *colon = strchr(text, ':');

    if (!colon) {
        ovs_fatal(0, "an output is PORT:INTERFACE, not \"%s\"", text);
    }
    *colon = '\0';
    *port = parse_port(client, text);
    return colon + 1;
}

void
tool_measure_gap(struct ovs_cmdl_context *ctx)
{
    static const struct tool_list default_rules = { { 300 }, 1 };
    const struct tool_list *rules = (options.rules.n ? &options.rules
                                                     : &default_rules);
    struct gap_test test = { .client = connect_switch(ctx->argv[1]) };
    const char *sinks[] = {
        parse_output(test.client, ctx->argv[3], &test.outputs[0]),
        parse_output(test.client, ctx->argv[4], &test.outputs[1]),
    };

    if (test.outputs[0] == test.outputs[1] || !strcmp(sinks[0], sinks[1])) {
        ovs_fatal(0, "the two outputs must differ");
    }
    test.prober = prober_create(ctx->argv[2], sinks);

    printf("  rules  updates  stale  lost      gap-ms      max    reply-ms"
           "      max\n");
    for (size_t i = 0; i < rules->n; i++) {
        measure_gap(&test, rules->items[i], options.batches);
    }
    prober_destroy(test.prober);
}
