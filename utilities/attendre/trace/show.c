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

#include "show.h"

#include "flow.h"
#include "headers.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "sset.h"

#define INDENT 4
#define MAX_NOTE strlen("note:00.00.00.00.00.00")

static const char *const course_names[] = {
    [COURSE_LINK] = "link",
    [COURSE_JOIN] = "join",
    [COURSE_LOOP] = "loop",
    [COURSE_EDGE] = "edge",
    [COURSE_CONTROLLER] = "controller",
    [COURSE_HELD] = "held",
    [COURSE_DROPPED] = "dropped",
    [COURSE_DOWN] = "down",
    [COURSE_UNKNOWN] = "unknown",
};

void
show_port(const struct network_switch *sw, ofp_port_t port, struct ds *s)
{
    ds_put_format(s, "%s:", sw->name);
    ofputil_format_port(port, NULL, s);
}

/* Phrases. */

static void
format_ending(const struct hop *hop, const struct course *course,
              struct ds *s)
{
    static const char *const verbs[] = {
        [COURSE_JOIN] = "doubled at",
        [COURSE_LOOP] = "looped at",
        [COURSE_EDGE] = "leaves by",
        [COURSE_CONTROLLER] = "sent to the controller at",
        [COURSE_HELD] = "held at",
        [COURSE_DROPPED] = "dropped at",
        [COURSE_DOWN] = "not sent by",
        [COURSE_UNKNOWN] = "not followed beyond",
    };

    ds_put_format(s, "%s ", verbs[course->type]);
    if (course->next) {
        show_port(course->next->sw, course->next->in_port, s);
    } else if (course->port) {
        show_port(hop->sw, course->port, s);
    } else {
        ds_put_cstr(s, hop->sw->name);
    }
    if (course->why) {
        ds_put_format(s, " (%s)", course->why);
    }
}

static void
format_changes(const struct hop *hop, const struct course *course,
               const char *prefix, struct ds *s)
{
    size_t start = s->length;

    if (course->packet) {
        ds_put_cstr(s, prefix);
        headers_format_changes(hop->packet, course->packet, s);
        if (s->length == start + strlen(prefix)) {
            ds_truncate(s, start);
        }
    }
}

/* The slices keep a whole flow-mod in a note, which is nothing to read. */
void
show_briefly(const char *text, struct ds *s)
{
    const char *note;

    while ((note = strstr(text, "note:"))) {
        size_t length = strlen("note:");

        length += strspn(note + length, "0123456789abcdef.");
        ds_put_buffer(s, text, (note - text) + MIN(length, MAX_NOTE));
        ds_put_cstr(s, length > MAX_NOTE ? "..." : "");
        text = note + length;
    }
    ds_put_cstr(s, text);
}

static void
format_entry(const struct json *entry, struct ds *s)
{
    const char *cookie = walk_text(entry, "cookie");
    const char *match = walk_text(entry, "match");

    if (strcmp(cookie, "0") != 0) {
        ds_put_format(s, "cookie=%s,", cookie);
    }
    ds_put_format(s, "priority=%"PRId64"%s%s actions=",
                  json_integer(walk_member(entry, "priority")),
                  *match ? "," : "", match);
    show_briefly(walk_text(entry, "actions"), s);
}

static void
format_strings(const struct json *array, struct ds *s)
{
    for (size_t i = 0; i < compat_json_size(array); i++) {
        ds_put_format(s, "%s%s", i ? "," : "",
                      json_string(compat_json_at(array, i)));
    }
}

/* Returns false if the step has no line of its own. */
static bool
format_step(const struct json *step, struct ds *s)
{
    const struct json *bucket = walk_member(step, "bucket");
    const struct json *table = walk_member(step, "table");
    const struct json *done = walk_member(step, "done");
    const char *kind = walk_text(step, "kind");

    if (table) {
        ds_put_format(s, "table %"PRId64": ", json_integer(table));
        if (!strcmp(kind, "entry")) {
            format_entry(step, s);
        } else {
            ds_put_cstr(s, (!strcmp(kind, "miss") ? "no entry matches"
                                                  : "fragments are dropped"));
        }
        return true;
    } else if (!strcmp(kind, "switch")) {
        return false;
    }

    ds_put_cstr(s, kind);
    if (bucket) {
        ds_put_format(s, " %"PRId64, json_integer(bucket));
    }
    ds_put_cstr(s, ": ");
    format_strings(done, s);
    return true;
}

/* Each kind of ending is named once, in the order of their type. */
void
show_outcome(const struct walk *walk, struct ds *s)
{
    static const enum course_type order[] = {
        COURSE_EDGE, COURSE_LOOP, COURSE_JOIN, COURSE_CONTROLLER, COURSE_HELD,
        COURSE_DROPPED, COURSE_UNKNOWN,
    };
    struct sset said = SSET_INITIALIZER(&said);
    struct ds phrase = DS_EMPTY_INITIALIZER;

    for (size_t k = 0; k < ARRAY_SIZE(order); k++) {
        for (size_t i = 0; i < walk->n_hops; i++) {
            const struct hop *hop = walk->hops[i];

            for (size_t j = 0; j < hop->n_courses; j++) {
                if (hop->courses[j].type == order[k]) {
                    ds_clear(&phrase);
                    format_ending(hop, &hop->courses[j], &phrase);
                    if (sset_add(&said, ds_cstr(&phrase))) {
                        ds_put_format(s, "%s%s",
                                      sset_count(&said) > 1 ? "; " : "",
                                      ds_cstr(&phrase));
                    }
                }
            }
        }
    }
    ds_destroy(&phrase);
    sset_destroy(&said);
}

static size_t
count_ways(const struct hop *hop)
{
    size_t n = 0;

    for (size_t i = 0; i < hop->n_courses; i++) {
        n += hop->courses[i].type != COURSE_DOWN;
    }
    return n;
}

static void
format_route(const struct hop *hop, struct ds *s)
{
    bool branches = count_ways(hop) > 1;
    const char *separator = branches ? " > { " : " > ";

    show_port(hop->sw, hop->in_port, s);
    for (size_t i = 0; i < hop->n_courses; i++) {
        const struct course *course = &hop->courses[i];
        size_t length;

        if (course->type == COURSE_DOWN) {
            continue;
        }
        ds_put_cstr(s, separator);
        separator = " | ";

        length = s->length;
        format_changes(hop, course, "[", s);
        ds_put_cstr(s, s->length > length ? "] " : "");
        if (course->type == COURSE_LINK) {
            format_route(course->next, s);
        } else {
            format_ending(hop, course, s);
        }
    }
    ds_put_cstr(s, branches ? " }" : "");
}

void
show_route(const struct walk *walk, struct ds *s)
{
    format_route(walk->hops[0], s);
}

/* Text. */

static void
put_line(struct ds *s, int level, const char *prefix, const char *text)
{
    ds_put_format(s, "%*s%s%s\n", level * INDENT, "", prefix, text);
}

/* One has these only if history.h has added them. */
static void
put_author(struct ds *s, int level, const struct json *entry)
{
    const struct json *hides = walk_member(entry, "hides");
    const struct json *author = walk_member(entry, "author");

    if (author) {
        put_line(s, level, "", walk_text(author, "text"));
    }
    for (size_t i = 0; hides && i < compat_json_size(hides); i++) {
        struct ds line = DS_EMPTY_INITIALIZER;

        format_entry(compat_json_at(hides, i), &line);
        put_line(s, level, "hides ", ds_cstr(&line));
        put_author(s, level + 1, compat_json_at(hides, i));
        ds_destroy(&line);
    }
}

static void
put_steps(struct ds *s, int level, const struct json *steps)
{
    for (size_t i = 0; i < compat_json_size(steps); i++) {
        const struct json *step = compat_json_at(steps, i);
        const struct json *warnings = walk_member(step, "warnings");
        struct ds line = DS_EMPTY_INITIALIZER;

        if (format_step(step, &line)) {
            put_line(s, level, "", ds_cstr(&line));
        }
        ds_destroy(&line);
        put_author(s, level + 1, step);
        for (size_t j = 0; j < compat_json_size(warnings); j++) {
            put_line(s, level + 1, "",
                     json_string(compat_json_at(warnings, j)));
        }
    }
}

/* A path stays at one level, and only copies are indented. */
static void
put_hop(struct ds *s, int level, const struct hop *hop)
{
    bool branches = count_ways(hop) > 1;
    const struct hop *next = NULL;

    ds_put_format(s, "%*s%"PRIuSIZE". in by ", level * INDENT, "",
                  hop->number);
    show_port(hop->sw, hop->in_port, s);
    ds_put_char(s, '\n');
    put_steps(s, level + 1, hop->steps);

    for (size_t i = 0; i < hop->n_courses; i++) {
        const struct course *course = &hop->courses[i];

        ds_put_format(s, "%*s-> ", (level + 1) * INDENT, "");
        if (course->next) {
            ds_put_cstr(s, "out by ");
            show_port(hop->sw, course->port, s);
        } else {
            format_ending(hop, course, s);
        }
        format_changes(hop, course, ", with ", s);
        if (course->next && course->type != COURSE_LINK) {
            ds_put_format(s, ", %s hop %"PRIuSIZE,
                          (course->type == COURSE_LOOP ? "and back to"
                                                       : "and on as at"),
                          course->next->number);
        }
        ds_put_char(s, '\n');

        if (course->type == COURSE_LINK && branches) {
            put_hop(s, level + 2, course->next);
        } else if (course->type == COURSE_LINK) {
            next = course->next;
        }
    }
    if (next) {
        put_hop(s, level, next);
    }
}

void
show_text(const struct walk *walk, struct ds *s)
{
    struct flow flow;

    headers_extract(walk->packet, &flow);
    ds_put_cstr(s, "packet: ");
    headers_format(&flow, s);
    ds_put_char(s, '\n');
    put_hop(s, 0, walk->hops[0]);
    for (size_t i = 0; i < walk->unknowns.n; i++) {
        put_line(s, 0, "unknown: ", walk->unknowns.names[i]);
    }
    ds_put_cstr(s, "outcome: ");
    show_outcome(walk, s);
    ds_put_char(s, '\n');
}

/* JSON. */

static void
put_packet(struct json *object, const struct dp_packet *packet)
{
    if (packet) {
        json_object_put(object, "packet",
                        json_string_create_nocopy(headers_to_hex(packet)));
    }
}

/* Empties 's'. */
static void
put_string(struct json *object, const char *name, struct ds *s)
{
    if (s->length) {
        json_object_put_string(object, name, ds_cstr(s));
    }
    ds_destroy(s);
    ds_init(s);
}

static struct json *
course_to_json(const struct hop *hop, const struct course *course)
{
    struct json *object = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    json_object_put_string(object, "kind", course_names[course->type]);
    if (course->port) {
        json_object_put(object, "port",
                        json_integer_create(ofp_to_u16(course->port)));
    }
    if (course->next) {
        json_object_put(object, "next", json_integer_create(
                            (long long int) course->next->number));
    }
    if (course->why) {
        json_object_put_string(object, "why", course->why);
    }
    put_packet(object, course->packet);
    format_changes(hop, course, "", &s);
    put_string(object, "changes", &s);
    return object;
}

static struct json *
hop_to_json(const struct hop *hop)
{
    struct json *courses = json_array_create_empty();
    struct json *object = json_object_create();

    for (size_t i = 0; i < hop->n_courses; i++) {
        json_array_add(courses, course_to_json(hop, &hop->courses[i]));
    }
    json_object_put(object, "hop",
                    json_integer_create((long long int) hop->number));
    json_object_put_string(object, "switch", hop->sw->name);
    json_object_put(object, "in-port",
                    json_integer_create(ofp_to_u16(hop->in_port)));
    put_packet(object, hop->packet);
    json_object_put(object, "steps", json_clone(hop->steps));
    json_object_put(object, "courses", courses);
    return object;
}

void
show_json_doubts(const struct svec *unknowns, bool is_incomplete,
                 struct json *object)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < unknowns->n; i++) {
        json_array_add(array, json_string_create(unknowns->names[i]));
    }
    json_object_put(object, "unknowns", array);
    json_object_put(object, "complete", json_boolean_create(!is_incomplete));
}

struct json *
show_json(const struct walk *walk)
{
    struct json *hops = json_array_create_empty();
    struct json *object = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < walk->n_hops; i++) {
        json_array_add(hops, hop_to_json(walk->hops[i]));
    }
    json_object_put(object, "hops", hops);
    show_json_doubts(&walk->unknowns, walk->is_incomplete, object);
    show_route(walk, &s);
    put_string(object, "route", &s);
    show_outcome(walk, &s);
    put_string(object, "outcome", &s);
    return object;
}

/* Graphviz. */

/* Empties 'text', whose lines are set flush left. */
static void
put_label(struct ds *s, struct ds *text)
{
    ds_put_cstr(s, "label=\"");
    for (const char *c = ds_cstr(text); *c; c++) {
        if (*c == '\n') {
            ds_put_cstr(s, "\\l");
        } else {
            ds_put_format(s, "%s%c", strchr("\"\\", *c) ? "\\" : "", *c);
        }
    }
    ds_put_char(s, '"');
    ds_clear(text);
}

static void
draw_course(struct ds *s, const struct hop *hop, size_t i)
{
    const struct course *course = &hop->courses[i];
    struct ds text = DS_EMPTY_INITIALIZER;
    char *to = (course->next
                ? xasprintf("hop%"PRIuSIZE, course->next->number)
                : xasprintf("end%"PRIuSIZE"_%"PRIuSIZE, hop->number, i));

    if (!course->next) {
        format_ending(hop, course, &text);
        ds_put_format(s, "    %s [shape=ellipse, ", to);
        put_label(s, &text);
        ds_put_cstr(s, "]\n");
    }
    if (course->port) {
        show_port(hop->sw, course->port, &text);
    }
    format_changes(hop, course, "\n", &text);
    ds_put_format(s, "    hop%"PRIuSIZE" -> %s [%s", hop->number, to,
                  course->type == COURSE_LOOP ? "color=red, " : "");
    put_label(s, &text);
    ds_put_cstr(s, "]\n");
    ds_destroy(&text);
    free(to);
}

void
show_dot(const struct walk *walk, struct ds *s)
{
    struct ds text = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < walk->unknowns.n; i++) {
        put_line(&text, 0, "unknown: ", walk->unknowns.names[i]);
    }
    show_outcome(walk, &text);
    ds_put_cstr(s, "digraph trace {\n    node [shape=box]\n    ");
    put_label(s, &text);
    ds_put_char(s, '\n');

    for (size_t i = 0; i < walk->n_hops; i++) {
        const struct hop *hop = walk->hops[i];

        show_port(hop->sw, hop->in_port, &text);
        ds_put_char(&text, '\n');
        put_steps(&text, 0, hop->steps);
        ds_put_format(s, "    hop%"PRIuSIZE" [", hop->number);
        put_label(s, &text);
        ds_put_cstr(s, "]\n");
        for (size_t j = 0; j < hop->n_courses; j++) {
            if (hop->courses[j].type != COURSE_DOWN) {
                draw_course(s, hop, j);
            }
        }
    }
    ds_put_cstr(s, "}\n");
    ds_destroy(&text);
}
