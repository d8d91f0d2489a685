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

#include "history.h"

#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-print.h"
#include "openvswitch/ofpbuf.h"
#include "show.h"
#include "utilities/attendre/journal/moment.h"
#include "utilities/attendre/journal/replay.h"

/* Of a bundle's messages, so many are shown. */
#define MAX_MESSAGES 10

/* Returns the text that it has put. */
static const char *
put_moment(struct json *object, const char *name, long long int usec)
{
    json_object_put(object, name,
                    json_string_create_nocopy(moment_format(usec)));
    return walk_text(object, name);
}

static const char *
name_sender(const struct event *event)
{
    return event->sender ? event->sender : "the proxy";
}

/* Authors. */

static const struct birth *
find_birth(const struct births *births, const struct json *entry)
{
    return births_find(births, (int) json_integer(walk_member(entry, "table")),
                       (int) json_integer(walk_member(entry, "priority")),
                       walk_text(entry, "match"));
}

/* Returns the controller, or "" if that is unknown. */
static const char *
add_author(const struct births *births, struct json *entry)
{
    const struct birth *birth = find_birth(births, entry);
    const struct event *change = birth ? births_find_change(births, birth)
                                       : NULL;
    struct json *author = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;

    if (!birth) {
        ds_put_cstr(&s, "the journal does not tell where it is from");
    } else if (birth->event) {
        json_object_put_string(author, "controller",
                               name_sender(birth->event));
        ds_put_format(&s, "added by %s at %s", name_sender(birth->event),
                      put_moment(author, "time", birth->usec));
    } else {
        ds_put_format(&s, "added outside the journal at about %s",
                      put_moment(author, "time", birth->usec));
    }
    if (change) {
        json_object_put_string(author, "changed-by", name_sender(change));
        ds_put_format(&s, ", changed by %s at %s", name_sender(change),
                      put_moment(author, "changed-at", change->usec));
    }
    json_object_put(author, "text",
                    json_string_create_nocopy(ds_steal_cstr(&s)));
    json_object_put(entry, "author", author);
    return walk_text(author, "controller");
}

/* A controller means to hide its own entries. */
static void
add_authors(const struct births *births, struct json *entry)
{
    const struct json *hides = walk_member(entry, "hides");
    const char *controller = add_author(births, entry);
    struct json *foreign = json_array_create_empty();

    for (size_t i = 0; i < compat_json_size(hides); i++) {
        struct json *hidden = compat_json_at(hides, i);

        if (strcmp(add_author(births, hidden), controller) != 0) {
            json_array_add(foreign, json_clone(hidden));
        }
    }
    json_object_put(entry, "hides", foreign);
}

static void
note_moment(struct walk *walk, const struct hop *hop, const char *what,
            long long int usec)
{
    char *moment = moment_format(usec);

    walk_note(walk, "%s: %s %s", hop->sw->name, what, moment);
    free(moment);
}

void
history_annotate(const struct replay *replay, struct walk *walk)
{
    for (size_t i = 0; i < walk->n_hops; i++) {
        const struct hop *hop = walk->hops[i];
        const struct replay_switch *state = replay_get_switch(replay, hop->sw);

        if (!state->is_known) {
            walk_note(walk, "%s: the journal has yet to read its entries",
                      hop->sw->name);
            walk_cut(walk, i);
        } else if (state->closed_usec) {
            note_moment(walk, hop, "its entries are as when its channel "
                        "closed, at", state->closed_usec);
        }

        for (size_t j = 0; j < compat_json_size(hop->steps); j++) {
            struct json *step = compat_json_at(hop->steps, j);
            const struct birth *birth;

            if (strcmp(walk_text(step, "kind"), "entry") != 0) {
                continue;
            }
            birth = find_birth(&state->births, step);
            if (birth && birth->seen_usec) {
                note_moment(walk, hop, "an entry from outside the journal may "
                            "have been idle too long since", birth->seen_usec);
            }
            if (walk_member(step, "hides")) {
                add_authors(&state->births, step);
            }
        }
    }
}

/* Changes. */

/* Puts the message on one line. */
static struct json *
describe_message(const struct ofpbuf *msg)
{
    char *text = ofp_to_string(msg->data, msg->size, NULL, NULL, 1);
    struct ds s = DS_EMPTY_INITIALIZER;
    char *rest = NULL;

    for (char *word = strtok_r(text, " \n", &rest); word;
         word = strtok_r(NULL, " \n", &rest)) {
        ds_put_format(&s, "%s%s", s.length ? " " : "", word);
    }
    free(text);
    return json_string_create_nocopy(ds_steal_cstr(&s));
}

static struct json *
describe_change(const struct event *event, const struct network_switch *sw,
                const struct walk *walk)
{
    struct json *messages = json_array_create_empty();
    struct json *change = json_object_create();
    const struct ofpbuf *msg;

    if (event->type != EVENT_SNAPSHOT) {
        LIST_FOR_EACH (msg, list_node, &event->msgs) {
            json_array_add(messages, describe_message(msg));
        }
    }
    if (event->type == EVENT_CHANGE) {
        json_object_put_string(change, "controller", name_sender(event));
    }
    json_object_put_string(change, "cause",
                           (event->type == EVENT_SNAPSHOT ? "snapshot"
                            : event->type == EVENT_LINK ? "link"
                            : event->type == EVENT_NEWS ? "switch"
                            : "controller"));
    json_object_put_string(change, "switch", sw->name);
    put_moment(change, "time", event->usec);
    json_object_put(change, "messages", messages);
    json_object_put(change, "trace", show_json(walk));
    return change;
}

struct json *
history_list(struct replay *replay, struct tables *tables,
             const struct walk_settings *settings,
             const struct network_switch *start, ofp_port_t port,
             const struct dp_packet *packet, bool *had_fault)
{
    struct json *changes = json_array_create_empty();
    struct ds route = DS_EMPTY_INITIALIZER;
    const struct network_switch *sw;
    struct json *change = NULL;
    bool was_delivered = false;
    const struct event *event;
    struct walk *walk = NULL;
    long long int since = 0;

    *had_fault = false;
    while ((event = replay_next(replay, tables, replay_last_usec(replay),
                                &sw))) {
        if (!replay_get_switch(replay, start)->is_known
            || (walk && event->type != EVENT_LINK && !walk_visits(walk, sw))) {
            continue;
        }

        walk_destroy(walk);
        walk = walk_create(tables, settings, start, port, packet);
        history_annotate(replay, walk);
        ds_clear(&route);
        show_route(walk, &route);
        if (change && !strcmp(walk_text(walk_member(change, "trace"), "route"),
                              ds_cstr(&route))) {
            continue;
        } else if (change) {
            json_object_put(change, "lasted-us",
                            json_integer_create(event->usec - since));
        }

        change = describe_change(event, sw, walk);
        json_array_add(changes, change);
        since = event->usec;
        *had_fault |= (walk_has(walk, COURSE_LOOP)
                       || (was_delivered && !walk_has(walk, COURSE_EDGE)
                           && walk_has(walk, COURSE_DROPPED)));
        was_delivered |= walk_has(walk, COURSE_EDGE);
    }
    walk_destroy(walk);
    ds_destroy(&route);
    return changes;
}

static void
format_cause(const struct json *change, struct ds *s)
{
    const struct json *messages = walk_member(change, "messages");
    size_t n = compat_json_size(messages);
    const char *cause = walk_text(change, "cause");

    ds_put_format(s, "%s %s ", walk_text(change, "time"),
                  walk_text(change, "switch"));
    if (!strcmp(cause, "controller")) {
        ds_put_format(s, "gets from %s:\n", walk_text(change, "controller"));
    } else {
        ds_put_cstr(s, (!strcmp(cause, "snapshot") ? "has its entries read\n"
                        : !strcmp(cause, "link") ? "has a new link\n"
                        : "reports:\n"));
    }

    for (size_t i = 0; i < MIN(n, MAX_MESSAGES); i++) {
        ds_put_cstr(s, "    ");
        show_briefly(json_string(compat_json_at(messages, i)), s);
        ds_put_char(s, '\n');
    }
    if (n > MAX_MESSAGES) {
        ds_put_format(s, "    and %"PRIuSIZE" more in the same bundle\n",
                      n - MAX_MESSAGES);
    }
}

void
history_format(const struct json *changes, struct ds *s)
{
    const struct json *trace = NULL;

    for (size_t i = 0; i < compat_json_size(changes); i++) {
        const struct json *change = compat_json_at(changes, i);
        const struct json *lasted = walk_member(change, "lasted-us");
        const struct json *unknowns;

        trace = walk_member(change, "trace");
        unknowns = walk_member(trace, "unknowns");
        format_cause(change, s);
        for (size_t j = 0; j < compat_json_size(unknowns); j++) {
            ds_put_format(s, "    unknown: %s\n",
                          json_string(compat_json_at(unknowns, j)));
        }
        if (lasted) {
            ds_put_format(s, "    for %.3f ms: ",
                          json_real(lasted) / 1000);
        } else {
            ds_put_cstr(s, "    from then on: ");
        }
        ds_put_format(s, "%s\n", walk_text(trace, "route"));
    }
    if (trace) {
        ds_put_format(s, "outcome: %s\n", walk_text(trace, "outcome"));
    }
}
