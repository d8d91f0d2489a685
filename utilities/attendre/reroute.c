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

#include "reroute.h"

#include <stdio.h>

#include "command-line.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/control/register.h"
#include "lib/attendre/control/reroute.h"
#include "lib/attendre/control/route.h"
#include "lib/attendre/control/wiring.h"
#include "timeval.h"
#include "util.h"

/* Packets may be lost for as long as a failed switch is waited for. */
#define DEFAULT_TIMEOUT 1000

static struct {
    enum attendre_strategy strategy;
    bool dry_run;
    bool trust_links;
    int drain;                  /* In ms. */
    uint16_t tag;
    const char *arbiter;
} options = {
    .strategy = ATTENDRE_STRATEGY_ATTENDRE, .drain = 50, .tag = 4094,
};

static void
parse_strategy(char *arg)
{
    if (!attendre_strategy_from_string(arg, &options.strategy)) {
        ovs_fatal(0, "--strategy must be attendre, reverse, two-phase or "
                  "forward, not \"%s\"", arg);
    }
}

static void
parse_dry_run(char *arg OVS_UNUSED)
{
    options.dry_run = true;
}

static void
parse_trust_links(char *arg OVS_UNUSED)
{
    options.trust_links = true;
}

static void
parse_drain(char *arg)
{
    options.drain = attendre_option_number("--drain", arg, 0, TOOL_MAX_MS);
}

static void
parse_tag(char *arg)
{
    options.tag = attendre_option_number("--tag", arg, 1, 4094);
}

static void
parse_arbiter(char *arg)
{
    options.arbiter = arg;
}

const struct tool_option reroute_options[] = {
    { "strategy", required_argument, parse_strategy, NULL },
    { "dry-run", no_argument, parse_dry_run, "reroute" },
    { "trust-links", no_argument, parse_trust_links, NULL },
    { "drain", required_argument, parse_drain, NULL },
    { "tag", required_argument, parse_tag, NULL },
    { "arbiter", required_argument, parse_arbiter, NULL },
    { NULL, 0, NULL, NULL },
};

/* Returns a version above 'highest' that no controller has used. */
static uint64_t
choose_version(uint64_t highest)
{
    uint64_t last = time_wall_usec();

    if (options.arbiter) {
        last = MAX(last, highest);
        tool_check(attendre_draw_versions(options.arbiter,
                                          tool_timeout(DEFAULT_TIMEOUT), 1,
                                          &last));
    } else if (highest >= last) {
        /* A controller that is ahead of the clock has the next ones. */
        last = highest + ATTENDRE_VERSIONS_PER_RESERVATION;
    }

    if (last + 1 <= highest) {
        ovs_fatal(0, "there is no version above that of the flow's entries");
    }
    return last + 1;
}

static void
make_plan(struct attendre_plan *plan, const struct attendre_move *move,
          uint64_t version)
{
    struct attendre_plan_options how = {
        .strategy = options.strategy,
        .version = version,
        .hold_timeout = options.drain + 2 * tool_timeout(DEFAULT_TIMEOUT),
        .tag = options.tag,
    };

    tool_check(attendre_plan_init(plan, move, &how));
}

static void
print_plan(const struct attendre_move *move)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    struct attendre_plan plan;

    make_plan(&plan, move, time_wall_usec());
    attendre_plan_format(&plan, &text);
    printf("%s%s", ds_cstr(&plan.notes), ds_cstr(&text));
    ds_destroy(&text);
    attendre_plan_destroy(&plan);
}

static char *
find_port(const char *switch_name, const char *name, ofp_port_t *port)
{
    struct attendre_client *client;
    char *failure = tool_try_connect(switch_name, &client);
    char *error;

    if (!failure) {
        return attendre_client_find_port(client, name, port);
    }
    error = xasprintf("cannot look up port \"%s\": %s", name, failure);
    free(failure);
    return error;
}

static void
check_wiring(const char *file_name, const struct attendre_move *move,
             struct attendre_client *const clients[])
{
    struct ds notes = DS_EMPTY_INITIALIZER;
    int number;
    char *cause = attendre_wiring_check_ports(move, clients, &number);

    if (!cause && !options.trust_links) {
        cause = attendre_wiring_check_links(move, clients, &number, &notes);
    }
    tool_check(attendre_file_error(file_name, number, cause));
    fputs(ds_cstr(&notes), stdout);
    ds_destroy(&notes);
}

static void
reroute(const char *file_name, struct attendre_move *move)
{
    bool attendre = options.strategy == ATTENDRE_STRATEGY_ATTENDRE;
    size_t n = move->switches.n;
    struct attendre_client **clients;
    struct attendre_plan plan;
    long long int usec = 0;
    uint64_t version;

    clients = xcalloc(n, sizeof(struct attendre_client *));
    for (size_t i = 0; i < n; i++) {
        clients[i] = tool_connect(move->switches.names[i]);
    }
    tool_check(attendre_reroute_check(move, clients, attendre, &version));

    tool_defer_signals(attendre_reroute_interrupt);
    check_wiring(file_name, move, clients);
    if (tool_is_interrupted()) {
        tool_check(xstrdup("interrupted; the flow is on its old path"));
    }

    make_plan(&plan, move, attendre ? choose_version(version) : 0);
    fputs(ds_cstr(&plan.notes), stdout);
    fflush(stdout);
    tool_check(attendre_reroute_run(&plan, clients, options.drain, &usec));
    printf("The flow moved in %.1f ms.\n", (double) usec / 1000);

    attendre_plan_destroy(&plan);
    free(clients);
}

void
tool_reroute(struct ovs_cmdl_context *ctx)
{
    struct attendre_move move;

    tool_timeout(DEFAULT_TIMEOUT);
    attendre_move_init(&move);
    move.find_port = find_port;
    tool_check(attendre_move_read(&move, ctx->argv[1]));
    if (options.dry_run) {
        print_plan(&move);
    } else {
        reroute(ctx->argv[1], &move);
    }
    attendre_move_destroy(&move);
}
