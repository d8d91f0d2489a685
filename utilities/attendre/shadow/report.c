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

#include "report.h"

#include <stdio.h>

#include "copies.h"
#include "dp-packet.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-flow.h"
#include "sset.h"
#include "svec.h"
#include "util.h"
#include "utilities/attendre/twin/twin.h"

/* The rest are only counted. */
#define MAX_LISTED_PER_LEVEL 1000

#define LINKS_FILE "links.dot"

struct report {
    const struct network *network;
    const struct twin *twin;
    struct json *differences;
    size_t n_listed[N_LEVELS];
    uint64_t n_unlisted;
    struct svec gaps;
};

static const char *const side_names[N_SIDES] = {
    [SIDE_PRODUCTION] = "production", [SIDE_SHADOW] = "shadow",
};

struct report *
report_create(const struct network *network, const struct twin *twin)
{
    struct report *report = xzalloc(sizeof *report);

    report->network = network;
    report->twin = twin;
    report->differences = json_array_create_empty();
    svec_init(&report->gaps);
    return report;
}

void
report_destroy(struct report *report)
{
    json_destroy(report->differences);
    svec_destroy(&report->gaps);
    free(report);
}

void
report_update_links(struct report *report)
{
    const struct twin *twin = report->twin;
    char *name = xasprintf("%s/"LINKS_FILE, twin_folder(twin));
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_cstr(&s, "graph {\n");
    for (size_t i = 0; i < report->network->n_switches; i++) {
        const struct network_switch *sw = report->network->switches[i];

        for (const struct network_port *port = sw->ports;
             port < &sw->ports[sw->n_ports]; port++) {
            if (port->peer
                && (port->peer != sw ? port->peer->index > i
                    : (ofp_to_u16(port->peer_port)
                       > ofp_to_u16(port->desc.port_no)))) {
                ds_put_format(&s, "\"%s\":%"PRIu32" -- \"%s\":%"PRIu32"\n",
                              twin_bridge_name(twin, sw), port->desc.port_no,
                              twin_bridge_name(twin, port->peer),
                              port->peer_port);
            }
        }
    }
    ds_put_cstr(&s, "}\n");
    tool_check(tool_write_file(name, &s));
    ds_destroy(&s);
    free(name);
}

/* The parts of a difference. */

/* The caller must free the string, as for the next two. */
static char *
format_place(const char *sw, ofp_port_t port)
{
    char name[OFP_MAX_PORT_NAME_LEN];

    ofputil_port_to_string(port, NULL, name, sizeof name);
    return xasprintf("%s:%s", sw, name);
}

static char *
format_headers(const struct miniflow *headers)
{
    static const char untagged[] = ",vlan_tci1=0x0000";
    struct flow flow;
    char *text, *p;

    miniflow_expand(headers, &flow);
    text = flow_to_string(&flow, NULL);

    /* Upstream prints this, but cannot read it. */
    p = strstr(text, untagged);
    if (p) {
        memmove(p, p + strlen(untagged), strlen(p + strlen(untagged)) + 1);
    }
    return text;
}

/* Some headers, such as a second tag, can be given to "trace" only in hex. */
static char *
format_packet(const struct miniflow *headers)
{
    char *text = format_headers(headers);
    struct ofputil_flow_mod fm;
    char *error = attendre_parse_flow_mod(text, OFPFC_DELETE, &fm);

    if (!error) {
        attendre_flow_mod_uninit(&fm);
    } else {
        struct ds hex = DS_EMPTY_INITIALIZER;
        struct dp_packet packet;
        struct flow flow;

        miniflow_expand(headers, &flow);
        dp_packet_init(&packet, 0);
        compat_flow_compose(&packet, &flow, NULL, 0);
        for (size_t i = 0; i < dp_packet_size(&packet); i++) {
            ds_put_format(&hex, "%02x",
                          ((const uint8_t *) dp_packet_data(&packet))[i]);
        }
        dp_packet_uninit(&packet);
        free(error);
        free(text);
        text = ds_steal_cstr(&hex);
    }
    return text;
}

/* Adds the fields of 'after' that 'before' does not have. */
static void
put_changes(const struct miniflow *before, const struct miniflow *after,
            struct ds *s)
{
    char *old_text = format_headers(before);
    char *text = format_headers(after);
    char *rest = text;
    struct sset old;

    sset_from_delimited_string(&old, old_text, ",");
    while (rest) {
        const char *field = strsep(&rest, ",");

        if (!sset_contains(&old, field)) {
            ds_put_format(s, "%s,", field);
        }
    }
    ds_chomp(s, ',');
    sset_destroy(&old);
    free(old_text);
    free(text);
}

/* Adds a word to a command for the shell.  Takes 'word'. */
static void
put_word(struct ds *command, char *word)
{
    static const char plain[] = ("abcdefghijklmnopqrstuvwxyz0123456789-_.:/="
                                 "ABCDEFGHIJKLMNOPQRSTUVWXYZ");
    const char *quote = word[strspn(word, plain)] ? "'" : "";

    ds_put_format(command, " %s", quote);
    for (const char *p = word; *p; p++) {
        if (*p == '\'') {
            ds_put_cstr(command, "'\\''");
        } else {
            ds_put_char(command, *p);
        }
    }
    ds_put_cstr(command, quote);
    free(word);
}

static void
put_trace(const struct report *report, const struct journey *journey,
          enum side side, struct ds *s)
{
    const struct network_switch *first = journey->entry.sw;
    const struct twin *twin = side == SIDE_SHADOW ? report->twin : NULL;

    ds_put_cstr(s, "ovs-attendre trace");
    if (twin) {
        put_word(s, xasprintf("--topology=%s/"LINKS_FILE, twin_folder(twin)));
    } else if (network_topology_file()) {
        put_word(s, xasprintf("--topology=%s", network_topology_file()));
    }
    put_word(s, format_place(twin ? twin_bridge_name(twin, first)
                                  : first->name, journey->entry.port));
    put_word(s, format_packet(journey->headers));
    for (size_t i = 0; i < report->network->n_switches; i++) {
        const struct network_switch *sw = report->network->switches[i];

        put_word(s, (twin ? xasprintf("unix:%s/%s.mgmt", twin_folder(twin),
                                      twin_bridge_name(twin, sw))
                          : xstrdup(sw->client->name)));
    }
}

/* Returns the same as data that it adds to 's' in words. */
static struct json *
describe_side(const struct journey *journey, enum side side, struct ds *s)
{
    const struct trail *trail = &journey->trails[side];
    struct json *object = json_object_create();
    struct json *exits = json_array_create_empty();
    struct json *path = json_array_create_empty();
    struct ds links = DS_EMPTY_INITIALIZER;
    const char *lead = "leaves by";

    for (size_t n = 0; n < trail->n; n++) {
        const struct departure *d = &trail->departures[n];
        char *place = format_place(d->place.sw->name, d->place.port);

        if (d->headers) {
            struct json *item = json_object_create();
            struct ds changes = DS_EMPTY_INITIALIZER;

            put_changes(journey->headers, d->headers, &changes);
            json_object_put_string(item, "port", place);
            json_object_put_string(item, "changes", ds_cstr(&changes));
            json_array_add(exits, item);
            ds_put_format(s, "%s %s%s%s", lead, place,
                          changes.length ? " with " : "", ds_cstr(&changes));
            ds_destroy(&changes);
            lead = " and";
        } else {
            json_array_add(path, json_string_create(place));
            ds_put_format(&links, " %s", place);
        }
        free(place);
    }
    if (!journey_is_delivered(journey, side)) {
        ds_put_cstr(s, "is not delivered");
    }
    if (links.length) {
        ds_put_format(s, ", after%s", ds_cstr(&links));
    }
    ds_destroy(&links);

    json_object_put(object, "exits", exits);
    json_object_put(object, "path", path);
    return object;
}

void
report_difference(enum level level, unsigned int kinds,
                  const struct journey *journey, void *report_)
{
    struct report *report = report_;

    if (level == LEVEL_ACCEPT) {
        return;
    } else if (report->n_listed[level] >= MAX_LISTED_PER_LEVEL) {
        report->n_unlisted++;
        return;
    }

    char *entry = format_place(journey->entry.sw->name, journey->entry.port);
    char *packet = format_headers(journey->headers);
    struct json *names = json_array_create_empty();
    struct json *object = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "%s: ", level_name(level));
    for (int kind = 0; kind < N_KINDS; kind++) {
        if (kinds & 1u << kind) {
            json_array_add(names, json_string_create(kind_name(kind)));
            ds_put_format(&s, "%s,", kind_name(kind));
        }
    }
    ds_chomp(&s, ',');
    ds_put_format(&s, ": %s %s\n", entry, packet);
    json_object_put_string(object, "level", level_name(level));
    json_object_put(object, "kinds", names);
    json_object_put_string(object, "entry", entry);
    json_object_put_string(object, "packet", packet);

    for (int side = 0; side < N_SIDES; side++) {
        struct json *description;
        size_t start;

        ds_put_format(&s, "  %s: ", side_names[side]);
        description = describe_side(journey, side, &s);
        ds_put_cstr(&s, "\n    ");
        start = s.length;
        put_trace(report, journey, side, &s);
        json_object_put_string(description, "trace", ds_cstr(&s) + start);
        json_object_put(object, side_names[side], description);
        ds_put_char(&s, '\n');
    }
    json_array_add(report->differences, object);
    report->n_listed[level]++;

    if (!tool_wants_json()) {
        tool_end_progress();
        fputs(ds_cstr(&s), stdout);
        fflush(stdout);
    }
    ds_destroy(&s);
    free(packet);
    free(entry);
}

/* The whole run. */

void
report_gap(struct report *report, char *reason)
{
    svec_add_nocopy(&report->gaps, reason);
}

static uint64_t
count_flows(struct report_sources sources, enum level level)
{
    return sources.verdicts ? verdicts_count(sources.verdicts, level) : 0;
}

/* The caller must destroy 'gaps'. */
static void
list_gaps(const struct report *report, struct report_sources sources,
          struct svec *gaps)
{
    const struct copies_counts *n = copies_count(sources.copies);

    svec_clone(gaps, &report->gaps);
    if (n->n_dropped || n->n_missed || n->n_lost) {
        svec_add(gaps, "the shadow did not keep up with the traffic");
    }
    if (sources.verdicts && !n->n_compared) {
        svec_add(gaps, "no packet has been compared");
    }
}

int
report_exit_status(const struct report *report, struct report_sources sources)
{
    struct svec gaps;
    int status;

    list_gaps(report, sources, &gaps);
    status = (count_flows(sources, LEVEL_ERROR) ? TOOL_FINDING
              : gaps.n ? TOOL_INCOMPLETE : EXIT_SUCCESS);
    svec_destroy(&gaps);
    return status;
}

void
report_put_brief(struct report_sources sources, struct ds *s)
{
    const struct copies_counts *n = copies_count(sources.copies);

    ds_put_format(s, "%"PRIu64" copied, %"PRIu64" dropped", n->n_copied,
                  n->n_dropped + n->n_missed + n->n_lost);
    if (sources.verdicts) {
        ds_put_format(s, "; flows: %"PRIu64" same, %"PRIu64" warning, "
                      "%"PRIu64" error", count_flows(sources, LEVEL_SAME),
                      count_flows(sources, LEVEL_WARNING),
                      count_flows(sources, LEVEL_ERROR));
    }
}

void
report_put_summary(const struct report *report, struct report_sources sources,
                   struct ds *s)
{
    const struct copies_counts *n = copies_count(sources.copies);
    struct svec gaps;

    ds_put_format(s, "Packets: %"PRIu64" copied, %"PRIu64" fed, %"PRIu64" "
                  "dropped, %"PRIu64" compared.\n",
                  n->n_copied, n->n_fed, n->n_dropped, n->n_compared);
    if (n->n_missed || n->n_lost || n->n_cut) {
        ds_put_format(s, "Frames: %"PRIu64" missed by the capture, %"PRIu64" "
                      "lost in the twin, %"PRIu64" cut from loops.\n",
                      n->n_missed, n->n_lost, n->n_cut);
    }
    for (int level = 0; sources.verdicts && level < N_LEVELS; level++) {
        ds_put_format(s, "%s %"PRIu64" %s%s", level ? "," : "Flows:",
                      count_flows(sources, level), level_name(level),
                      level == N_LEVELS - 1 ? ".\n" : "");
    }
    if (report->n_unlisted) {
        ds_put_format(s, "%"PRIu64" more differences are not listed.\n",
                      report->n_unlisted);
    }

    list_gaps(report, sources, &gaps);
    for (size_t i = 0; i < gaps.n; i++) {
        ds_put_format(s, "Incomplete: %s.\n", gaps.names[i]);
    }
    svec_destroy(&gaps);
}

static void
put_count(struct json *object, const char *name, uint64_t n)
{
    json_object_put(object, name, json_integer_create(n));
}

struct json *
report_to_json(const struct report *report, struct report_sources sources)
{
    const struct copies_counts *n = copies_count(sources.copies);
    struct json *reasons = json_array_create_empty();
    struct json *packets = json_object_create();
    struct json *flows = json_object_create();
    struct json *object = json_object_create();
    struct svec gaps;

    put_count(packets, "copied", n->n_copied);
    put_count(packets, "fed", n->n_fed);
    put_count(packets, "dropped", n->n_dropped);
    put_count(packets, "compared", n->n_compared);
    put_count(packets, "missed", n->n_missed);
    put_count(packets, "lost", n->n_lost);
    put_count(packets, "cut", n->n_cut);
    for (int level = 0; level < N_LEVELS; level++) {
        put_count(flows, level_name(level), count_flows(sources, level));
    }
    list_gaps(report, sources, &gaps);
    for (size_t i = 0; i < gaps.n; i++) {
        json_array_add(reasons, json_string_create(gaps.names[i]));
    }
    svec_destroy(&gaps);

    json_object_put(object, "packets", packets);
    json_object_put(object, "flows", flows);
    json_object_put(object, "differences", json_clone(report->differences));
    put_count(object, "unlisted", report->n_unlisted);
    json_object_put(object, "incomplete", reasons);
    json_object_put_string(object, "twin", twin_folder(report->twin));
    return object;
}
