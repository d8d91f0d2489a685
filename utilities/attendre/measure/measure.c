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
#include "lib/attendre/control/client.h"
#include "modify.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "overlap.h"
#include "probe.h"
#include "report.h"
#include "results.h"
#include "speed.h"
#include "subject.h"
#include "util.h"

/* Options. */

#define MAX_BATCHES 30000

static struct {
    struct size_list rules;     /* Empty for the command's default. */
    struct size_list in_flight;
    uint32_t batches;
    const char *report;
} options = { .in_flight = { { 1, 2, 10 }, 3 }, .batches = 300 };

static void
parse_list(const char *what, char *text, uint32_t max, struct size_list *list)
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

static void
parse_report(char *arg)
{
    options.report = arg;
}

const struct tool_option measure_options[] = {
    { "rules", required_argument, parse_rules, NULL },
    { "in-flight", required_argument, parse_in_flight, NULL },
    { "batches", required_argument, parse_batches, NULL },
    { "report", required_argument, parse_report, "measure-all" },
    { NULL, 0, NULL, NULL },
};

/* Arguments. */

static ofp_port_t
parse_port(struct attendre_client *client, const char *text)
{
    ofp_port_t port;

    tool_check(attendre_client_find_port(client, text, &port));
    return port;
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

/* The arguments are SWITCH PORT, or SWITCH INTERFACE and two outputs. */
static void
open_subject(struct subject *subject, const struct ovs_cmdl_context *ctx)
{
    const char *sinks[2];

    *subject = (struct subject) {
        .in_flight = options.in_flight,
        .n_batches = options.batches,
    };
    subject_connect(subject, ctx->argv[1]);
    if (ctx->argc == 3) {
        subject->outputs[0] = parse_port(subject->client, ctx->argv[2]);
        return;
    }

    for (int i = 0; i < 2; i++) {
        sinks[i] = parse_output(subject->client, ctx->argv[3 + i],
                                &subject->outputs[i]);
    }
    if (subject->outputs[0] == subject->outputs[1]
        || !strcmp(sinks[0], sinks[1])) {
        ovs_fatal(0, "the two outputs must differ");
    }
    subject->prober = prober_create(ctx->argv[2], sinks);
}

/* Running. */

/* Those that check the wiring come first. */
static const struct experiment {
    const char *command;
    void (*run)(struct subject *, struct results *);
    struct size_list default_rules;
} experiments[] = {
    { "measure-gap", modify_measure_gap, { { 300 }, 1 } },
    { "measure-atomicity", modify_measure_atomicity, { { 300 }, 1 } },
    { "measure-priority", overlap_measure, { { 300 }, 1 } },
    { "measure-barrier", speed_measure_barrier, { { 300 }, 1 } },
    { "measure-rate", speed_measure_rate, { { 300, 3000, 30000 }, 3 } },
};

static void
write_report(const char *switch_name, const struct results results[], size_t n,
             struct json *json)
{
    struct ds page = DS_EMPTY_INITIALIZER;
    char *name = nullable_xstrdup(options.report);

    report_format(switch_name, results, n, &page);
    tool_check(name ? tool_write_file(name, &page)
               : tool_write_new_file("measurements", ".html", &page, &name));
    json_object_put_string(json, "report", name);
    if (!tool_wants_json()) {
        printf("The report is in %s.\n", name);
    }
    free(name);
    ds_destroy(&page);
}

void
tool_measure(struct ovs_cmdl_context *ctx)
{
    bool is_all = !strcmp(ctx->argv[0], "measure-all");
    bool has_titles = is_all && !tool_wants_json();
    struct results results[ARRAY_SIZE(experiments)];
    struct json *json = json_object_create();
    struct subject subject;
    bool has_fault = false;
    size_t n = 0;

    open_subject(&subject, ctx);
    for (size_t i = 0; i < ARRAY_SIZE(experiments); i++) {
        const struct experiment *e = &experiments[i];

        if (is_all || !strcmp(ctx->argv[0], e->command)) {
            struct results *r = &results[n++];

            printf("%s%s", has_titles ? e->command : "",
                   has_titles ? ":\n" : "");
            subject.rules = options.rules.n ? options.rules : e->default_rules;
            e->run(&subject, r);
            json_object_put(json, r->layout->key, results_to_json(r));
            has_fault |= r->has_fault;
        }
    }
    tool_end_progress();
    prober_destroy(subject.prober);

    if (is_all) {
        write_report(subject.client->name, results, n, json);
    }
    if (tool_wants_json()) {
        tool_print_json(json);
    } else {
        json_destroy(json);
    }
    while (n) {
        results_uninit(&results[--n]);
    }

    /* Scripts count on measure-gap to succeed, whatever it finds. */
    if (has_fault && strcmp(ctx->argv[0], "measure-gap")) {
        tool_status = TOOL_FINDING;
    }
}
