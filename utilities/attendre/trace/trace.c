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

#include "trace.h"

#include <stdio.h>

#include "command-line.h"
#include "flow.h"
#include "history.h"
#include "input.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-group.h"
#include "origin.h"
#include "show.h"
#include "utilities/attendre/journal/moment.h"
#include "utilities/attendre/journal/replay.h"
#include "utilities/attendre/twin/tables.h"

static struct {
    const char *journal, *at;
    bool author, history, origin, dot;
    const char *ct_state;
    struct svec buckets, normals;
} options;

struct tracer {
    struct network network;
    struct replay *replay;      /* Null for the network as it is now. */
    bool is_after_journal;
    struct tables *tables;
    struct walk_settings settings;
    ofp_port_t *learned;

    const struct network_switch *sw;
    ofp_port_t port;

    struct json *json;          /* The answers, if they are wanted so. */
    size_t n_printed;
    bool has_finding, is_incomplete;
};

/* Options. */

static void
parse_journal(char *arg)
{
    options.journal = arg;
}

static void
parse_at(char *arg)
{
    options.at = arg;
}

static void
parse_author(char *arg OVS_UNUSED)
{
    options.author = true;
}

static void
parse_history(char *arg OVS_UNUSED)
{
    options.history = true;
}

static void
parse_origin(char *arg OVS_UNUSED)
{
    options.origin = true;
}

static void
parse_dot(char *arg OVS_UNUSED)
{
    options.dot = true;
}

static void
parse_ct(char *arg)
{
    struct ds error = DS_EMPTY_INITIALIZER;
    uint32_t state;

    if (!parse_ct_state(arg, CS_TRACKED, &state, &error)
        || !validate_ct_state(state, &error)) {
        ovs_fatal(0, "--ct: %s", ds_cstr(&error));
    }
    options.ct_state = arg;
}

static void
parse_bucket(char *arg)
{
    svec_add(&options.buckets, arg);
}

static void
parse_normal(char *arg)
{
    svec_add(&options.normals, arg);
}

const struct tool_option trace_options[] = {
    { "journal", required_argument, parse_journal, "trace" },
    { "at", required_argument, parse_at, "trace" },
    { "author", no_argument, parse_author, "trace" },
    { "history", no_argument, parse_history, "trace" },
    { "origin", no_argument, parse_origin, "trace" },
    { "dot", no_argument, parse_dot, "trace" },
    { "ct", required_argument, parse_ct, "trace" },
    { "bucket", required_argument, parse_bucket, "trace" },
    { "normal", required_argument, parse_normal, "trace" },
    { NULL, 0, NULL, NULL },
};

static void
check_options(const struct packets *packets)
{
    if (!options.journal
        && (options.at || options.author || options.history)) {
        ovs_fatal(0, "--at, --author and --history need --journal");
    } else if (options.history
               && (options.at || options.origin || options.dot)) {
        ovs_fatal(0, "--history does not go with --at, --origin or --dot");
    } else if (options.history && packets->n > 1) {
        ovs_fatal(0, "--history takes one packet");
    } else if (options.dot && tool_wants_json()) {
        ovs_fatal(0, "--dot does not go with --json");
    }
}

/* Cuts the last part off 'text', and returns it, or NULL if it has but one. */
static char *
cut_last(char *text)
{
    char *colon = strrchr(text, ':');

    if (colon) {
        *colon++ = '\0';
    }
    return colon;
}

/* Cuts the port off 'place', and returns it. */
static const char *
cut_port(char *place)
{
    const char *port = cut_last(place);

    if (!port) {
        ovs_fatal(0, "%s: name a switch and its port, such as s1:1", place);
    }
    return port;
}

static const struct network_switch *
find_switch(const struct network *network, const char *name)
{
    const struct network_switch *sw = network_find_switch(network, name);

    if (!sw) {
        ovs_fatal(0, "%s is not one of the switches", name);
    }
    return sw;
}

static const struct network_switch *
find_port(const struct network *network, const char *text, ofp_port_t *number)
{
    char *name = xstrdup(text);
    const char *port = cut_port(name);
    const struct network_switch *sw = find_switch(network, name);

    if (!ofputil_port_from_string(port, NULL, number)) {
        *number = OFPP_NONE;
        for (size_t i = 0; i < sw->n_ports; i++) {
            if (!strcmp(sw->ports[i].desc.name, port)) {
                *number = sw->ports[i].desc.port_no;
            }
        }
    }
    if (!network_find_port(sw, *number)) {
        ovs_fatal(0, "%s has no port %s", name, port);
    }
    free(name);
    return sw;
}

static void
choose_bucket(struct tracer *t, const char *text)
{
    char *name = xstrdup(text);
    const char *index = cut_last(name);
    const char *group = cut_last(name);

    if (!index) {
        ovs_fatal(0, "--bucket takes [SWITCH:]GROUP:N, such as s1:5:0");
    }
    tables_choose_bucket(
        t->tables, group ? find_switch(&t->network, name) : NULL,
        attendre_option_number("the group of --bucket", group ? group : name,
                               0, OFPG_MAX),
        attendre_option_number("the bucket of --bucket", index, 0,
                               UINT16_MAX));
    free(name);
}

static void
take_choices(struct tracer *t)
{
    t->learned = xcalloc(t->network.n_switches, sizeof *t->learned);
    t->settings = (struct walk_settings) {
        options.ct_state, t->learned, options.author,
    };
    for (size_t i = 0; i < options.buckets.n; i++) {
        choose_bucket(t, options.buckets.names[i]);
    }
    for (size_t i = 0; i < options.normals.n; i++) {
        ofp_port_t port;
        const struct network_switch *sw
            = find_port(&t->network, options.normals.names[i], &port);

        t->learned[sw->index] = port;
    }
}

/* The network. */

static void
open_network(struct tracer *t, const char *place, char *names[], size_t n)
{
    char *only = xstrdup(place);

    cut_port(only);
    if (options.journal) {
        t->replay = replay_create(options.journal, &t->network, names, n);
    } else {
        network_open(&t->network, n ? names : &only, MAX(n, 1));
    }
    free(only);

    t->tables = tables_create(&t->network);
    t->sw = find_port(&t->network, place, &t->port);
    take_choices(t);
}

static void
read_network(struct tracer *t)
{
    tables_read(t->tables);
    t->is_incomplete = !network_find_links(&t->network);
}

static void
go_to_moment(struct tracer *t)
{
    long long int first = replay_first_usec(t->replay);
    long long int last = replay_last_usec(t->replay);
    const struct network_switch *sw;
    long long int usec = last;

    if (options.at && !moment_parse(options.at, last, &usec)) {
        ovs_fatal(0, "--at: \"%s\" is no time like 2026-01-31T23:59:59.5Z or "
                  "23:59:59.5, nor seconds since 1970", options.at);
    } else if (usec < first) {
        ovs_fatal(0, "--at: the journal begins only at %s",
                  moment_format(first));
    }
    t->is_after_journal = usec > last;
    while (replay_next(t->replay, t->tables, usec, &sw)) {
        continue;
    }
}

/* Answers. */

static void
print(struct ds *s)
{
    tool_end_progress();
    fputs(ds_cstr(s), stdout);
    ds_destroy(s);
}

/* Adds 'walk' to 'array', or prints it if that is null. */
static void
tell_walk(struct tracer *t, struct walk *walk, struct json *array)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (t->replay) {
        history_annotate(t->replay, walk);
    }
    if (t->is_after_journal) {
        char *end = moment_format(replay_last_usec(t->replay));

        walk_note(walk, "the journal has nothing after %s", end);
        free(end);
    }
    t->is_incomplete |= walk->is_incomplete;
    if (array) {
        json_array_add(array, show_json(walk));
    } else {
        ds_put_cstr(&s, t->n_printed++ ? "\n" : "");
        (options.dot ? show_dot : show_text)(walk, &s);
        print(&s);
    }
}

static void
trace_forward(struct tracer *t, const struct dp_packet *packet)
{
    struct walk *walk = walk_create(t->tables, &t->settings, t->sw, t->port,
                                    packet);

    tell_walk(t, walk, t->json);
    t->has_finding |= (walk_has(walk, COURSE_LOOP)
                       || (!walk_has(walk, COURSE_EDGE)
                           && !walk->is_incomplete));
    walk_destroy(walk);
}

static void
print_origins(struct tracer *t, const struct origins *o)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_cstr(&s, t->n_printed++ ? "\n" : "");
    for (size_t i = 0; i < o->unknowns.n; i++) {
        ds_put_format(&s, "unknown: %s\n", o->unknowns.names[i]);
    }
    ds_put_cstr(&s, (o->n ? "origin: it can have come in by "
                          : "origin: no edge port leads there"));
    for (size_t i = 0; i < o->n; i++) {
        const struct hop *first = o->walks[i]->hops[0];

        ds_put_cstr(&s, i ? ", " : "");
        show_port(first->sw, first->in_port, &s);
    }
    ds_put_char(&s, '\n');
    print(&s);
}

static void
trace_backward(struct tracer *t, const struct dp_packet *packet)
{
    struct json *walks = t->json ? json_array_create_empty() : NULL;
    struct origins o;

    origins_find(&o, &t->network, t->tables, &t->settings, t->sw, t->port,
                 packet);
    for (size_t i = 0; i < o.n; i++) {
        tell_walk(t, o.walks[i], walks);
    }

    if (walks) {
        struct json *answer = json_object_create();

        json_object_put(answer, "origins", walks);
        show_json_doubts(&o.unknowns, o.is_incomplete, answer);
        json_array_add(t->json, answer);
    } else if (!options.dot) {
        print_origins(t, &o);
    }
    t->is_incomplete |= o.is_incomplete;
    t->has_finding |= !o.n && !o.is_incomplete;
    origins_destroy(&o);
}

static void
trace_history(struct tracer *t, const struct dp_packet *packet)
{
    struct json *changes = history_list(t->replay, t->tables, &t->settings,
                                        t->sw, t->port, packet,
                                        &t->has_finding);
    size_t n = compat_json_size(changes);

    t->is_incomplete = !n || !json_boolean(walk_member(
        walk_member(compat_json_at(changes, n - 1), "trace"), "complete"));
    if (t->json) {
        json_destroy(t->json);
        t->json = changes;
    } else {
        struct ds s = DS_EMPTY_INITIALIZER;

        history_format(changes, &s);
        print(&s);
        json_destroy(changes);
    }
}

void
tool_trace(struct ovs_cmdl_context *ctx)
{
    struct tracer t = { .json = NULL };
    struct packets packets;

    packets_read(&packets, ctx->argv[2]);
    check_options(&packets);
    open_network(&t, ctx->argv[1], &ctx->argv[3], ctx->argc - 3);
    if (!t.replay) {
        read_network(&t);
    } else if (!options.history) {
        go_to_moment(&t);
    }

    t.json = tool_wants_json() ? json_array_create_empty() : NULL;
    for (size_t i = 0; i < packets.n; i++) {
        tool_progress("packet %"PRIuSIZE" of %"PRIuSIZE, i + 1, packets.n);
        (options.history ? trace_history
         : options.origin ? trace_backward
         : trace_forward)(&t, packets.packets[i]);
    }
    tool_end_progress();
    if (t.json) {
        struct json *root = json_object_create();

        json_object_put(root, options.history ? "changes" : "traces", t.json);
        tool_print_json(root);
    }
    tool_status = (t.has_finding ? TOOL_FINDING
                   : t.is_incomplete ? TOOL_INCOMPLETE : EXIT_SUCCESS);

    tables_destroy(t.tables);
    replay_destroy(t.replay);
    network_destroy(&t.network);
    packets_destroy(&packets);
    svec_destroy(&options.buckets);
    svec_destroy(&options.normals);
    free(t.learned);
}
