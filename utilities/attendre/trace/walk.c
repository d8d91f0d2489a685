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

#include "walk.h"

#include <stdarg.h>

#include "dp-packet.h"
#include "flow.h"
#include "headers.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "utilities/attendre/twin/tables.h"
#include "utilities/attendre/twin/twin.h"

/* A packet that changes each time around a loop never repeats itself. */
#define MAX_DEPTH 512
#define MAX_HOPS 10000

struct walker {
    struct walk *walk;
    struct tables *tables;
    const struct walk_settings *settings;
};

struct json *
walk_member(const struct json *step, const char *name)
{
    return shash_find_data(json_object(step), name);
}

const char *
walk_text(const struct json *step, const char *name)
{
    const struct json *member = walk_member(step, name);

    return member ? json_string(member) : "";
}

void
walk_note(struct walk *walk, const char *format, ...)
{
    va_list args;
    char *note;

    va_start(args, format);
    note = xvasprintf(format, args);
    va_end(args);

    for (size_t i = 0; i < walk->unknowns.n; i++) {
        if (!strcmp(note, walk->unknowns.names[i])) {
            free(note);
            return;
        }
    }
    svec_add_nocopy(&walk->unknowns, note);
}

/* One switch. */

/* Returns the reply of "attendre/trace". */
static struct json *
ask_twin(const struct walker *w, struct twin *twin, const struct hop *hop)
{
    const struct walk_settings *s = w->settings;
    char *ct = xasprintf("--ct=%s", s->ct_state ? s->ct_state : "trk,new");
    char *port = xasprintf("%"PRIu32, hop->in_port);
    char *hex = headers_to_hex(hop->packet);
    char *text = twin_call(twin, "attendre/trace",
                           twin_bridge_name(twin, hop->sw), port, hex, ct,
                           s->with_hidden ? "--hidden" : NULL, NULL);
    struct json *reply = json_from_string(text);

    free(text);
    free(hex);
    free(port);
    free(ct);
    return reply;
}

/* Returns the first action that was done in 'step' and begins with 'prefix',
 * starting at '*i', or NULL. */
static const char *
next_done(const struct json *step, const char *prefix, size_t *i)
{
    const struct json *done = walk_member(step, "done");

    while (*i < compat_json_size(done)) {
        const char *action = json_string(compat_json_at(done, (*i)++));

        if (!strncmp(action, prefix, strlen(prefix))) {
            return action;
        }
    }
    return NULL;
}

static bool
has_done(const struct json *steps, const char *prefix)
{
    for (size_t i = 0; i < compat_json_size(steps); i++) {
        if (next_done(compat_json_at(steps, i), prefix, &(size_t) { 0 })) {
            return true;
        }
    }
    return false;
}

static struct dp_packet *
get_packet(const struct json *result)
{
    const char *hex = walk_text(result, "packet");
    struct dp_packet *packet = NULL;

    if (*hex) {
        packet = dp_packet_new(strlen(hex) / 2);
        dp_packet_put_hex(packet, hex, NULL);
    }
    return packet;
}

/* Teaches NORMAL the destinations that it has flooded to in 'reply'. */
static void
teach(struct twin *twin, const struct network_switch *sw, ofp_port_t port,
      const struct json *reply)
{
    const struct json *results = walk_member(reply, "results");

    for (size_t i = 0; i < compat_json_size(results); i++) {
        struct dp_packet *packet = get_packet(compat_json_at(results, i));
        struct flow flow = { .dl_dst = eth_addr_broadcast };

        if (packet) {
            headers_extract(packet, &flow);
            dp_packet_delete(packet);
        }
        if (!eth_addr_is_multicast(flow.dl_dst)) {
            char *vlan = xasprintf("%d", vlan_tci_to_vid(flow.vlans[0].tci));
            char *mac = xasprintf(ETH_ADDR_FMT, ETH_ADDR_ARGS(flow.dl_dst));

            free(twin_call(twin, "fdb/add", twin_bridge_name(twin, sw),
                           twin_port_name(twin, sw, port), vlan, mac, NULL));
            free(mac);
            free(vlan);
        }
    }
}

static void
note_step(const struct walker *w, const struct hop *hop,
          const struct json *step)
{
    const char *name = hop->sw->name;
    const char *action;
    struct flow flow;

    for (size_t i = 0; (action = next_done(step, "group:", &i));) {
        uint32_t id = strtoul(action + strlen("group:"), NULL, 10);
        size_t n = tables_count_choices(w->tables, hop->sw, id);

        if (n > 1) {
            walk_note(w->walk, "%s: select group %"PRIu32" takes one of its "
                      "%"PRIuSIZE" buckets by a hash; --bucket=%s:%"PRIu32":N "
                      "chooses, from 0", name, id, n, name, id);
        }
    }
    for (size_t i = 0; (action = next_done(step, "meter:", &i));) {
        walk_note(w->walk, "%s: %s is taken to let the packet pass", name,
                  action);
    }

    headers_extract(hop->packet, &flow);
    if (flow.vlans[0].tci && !strstr(walk_text(step, "match"), "vlan")
        && strstr(walk_text(step, "actions"), "push_vlan:0x8100,set_field")
        && !tables_speak_openflow10(w->tables, hop->sw)) {
        walk_note(w->walk, "%s: OpenFlow 1.0's mod_vlan_vid is listed as "
                  "push_vlan too, and would change the tag instead", name);
    }
}

static void
note_assumptions(const struct walker *w, const struct hop *hop)
{
    const struct walk_settings *s = w->settings;
    const char *fault = tables_get_fault(w->tables, hop->sw);
    const char *name = hop->sw->name;

    if (fault) {
        walk_note(w->walk, "%s: its copy is not whole: %s", name, fault);
        w->walk->is_incomplete = true;
    }
    if (has_done(hop->steps, "ct(")) {
        walk_note(w->walk, "%s: conntrack's state is taken to be %s, with no "
                  "mark or label, and NAT to the first of its range; --ct "
                  "chooses", name, s->ct_state ? s->ct_state : "trk,new");
    }
    if (has_done(hop->steps, "NORMAL")) {
        walk_note(w->walk, "%s: NORMAL's table and VLANs cannot be read, so "
                  "it is taken to %s; --normal=%s:PORT chooses", name,
                  (s->learned && s->learned[hop->sw->index]
                   ? "know the destination" : "flood"), name);
    }
    if (has_done(hop->steps, "check_pkt_larger(")) {
        walk_note(w->walk, "%s: after check_pkt_larger, the entries for both "
                  "of its answers are listed", name);
    }
    if (has_done(hop->steps, "learn(")) {
        walk_note(w->walk, "%s: the twin learns nothing from the packet",
                  name);
    }
    for (size_t i = 0; i < compat_json_size(hop->steps); i++) {
        note_step(w, hop, compat_json_at(hop->steps, i));
    }
}

/* Takes 'why'. */
static struct course *
add_course(struct hop *hop, enum course_type type, char *why)
{
    hop->courses = xrealloc(hop->courses,
                            (hop->n_courses + 1) * sizeof *hop->courses);
    hop->courses[hop->n_courses] = (struct course) {
        .type = type, .why = why,
    };
    return &hop->courses[hop->n_courses++];
}

/* Says what the last lookup of 'hop' came to. */
static char *
explain_drop(const struct hop *hop)
{
    const struct network_port *in = network_find_port(hop->sw, hop->in_port);

    if (in->desc.config & OFPUTIL_PC_NO_RECV) {
        return xstrdup("its port is set not to receive");
    }
    for (size_t i = compat_json_size(hop->steps); i-- > 0;) {
        const struct json *step = compat_json_at(hop->steps, i);
        const struct json *warnings = walk_member(step, "warnings");
        const struct json *table = walk_member(step, "table");
        const char *kind = walk_text(step, "kind");

        if (compat_json_size(warnings)) {
            return xstrdup(json_string(compat_json_at(warnings, 0)));
        } else if (!strcmp(kind, "fragment")) {
            return xstrdup("the switch drops fragments");
        } else if (table) {
            return xasprintf(!strcmp(kind, "miss")
                             ? "no entry matches in table %"PRId64
                             : "the entry in table %"PRId64" sends it nowhere",
                             json_integer(table));
        }
    }
    return xstrdup("the switch does not look it up");
}

static struct course *
add_miss(const struct walker *w, struct hop *hop)
{
    if (tables_speak_openflow10(w->tables, hop->sw)) {
        return add_course(hop, COURSE_CONTROLLER, xstrdup("no entry matches"));
    } else if (hop->sw->client) {
        walk_note(w->walk, "%s: a miss goes to the controller instead, if "
                  "that speaks a version before OpenFlow 1.3", hop->sw->name);
    }
    return NULL;
}

static void
take_result(const struct walker *w, struct hop *hop, const struct json *result)
{
    const char *kind = walk_text(result, "kind");
    struct course *course;

    if (!strcmp(kind, "output")) {
        ofp_port_t number = u16_to_ofp(
            json_integer(walk_member(result, "port")));
        const struct network_port *port = network_find_port(hop->sw, number);

        course = (!port || network_port_is_down(port)
                  ? add_course(hop, COURSE_DOWN, xstrdup("the port is down"))
                  : add_course(hop, port->peer ? COURSE_LINK : COURSE_EDGE,
                               NULL));
        course->port = number;
    } else if (!strcmp(kind, "miss")) {
        course = add_miss(w, hop);
    } else if (!strcmp(kind, "controller")) {
        course = add_course(hop, COURSE_CONTROLLER, NULL);
    } else if (!strcmp(kind, "held")) {
        course = add_course(hop, COURSE_HELD,
                            xstrdup("until its entry changes"));
    } else {
        course = add_course(hop, COURSE_DROPPED,
                            xstrdup(!strcmp(kind, "ttl")
                                    ? "its TTL has run out"
                                    : walk_text(result, "why")));
    }
    if (course) {
        course->packet = get_packet(result);
    }
}

/* A flood passes over ports that are down, so those matter only if the packet
 * has no other way. */
static void
note_dead_end(struct hop *hop)
{
    for (size_t i = 0; i < hop->n_courses; i++) {
        if (hop->courses[i].type != COURSE_DOWN) {
            return;
        }
    }
    for (size_t i = 0; i < hop->n_courses; i++) {
        hop->courses[i].type = COURSE_DROPPED;
    }
    if (!hop->n_courses) {
        add_course(hop, COURSE_DROPPED, explain_drop(hop));
    }
}

static void
cross_switch(const struct walker *w, struct hop *hop)
{
    struct twin *twin = tables_prepare(w->tables, hop->sw);
    const ofp_port_t *learned = w->settings->learned;
    struct json *reply = ask_twin(w, twin, hop);
    const struct json *results;

    if (learned && learned[hop->sw->index]
        && has_done(walk_member(reply, "steps"), "NORMAL")) {
        teach(twin, hop->sw, learned[hop->sw->index], reply);
        json_destroy(reply);
        reply = ask_twin(w, twin, hop);
    }

    hop->steps = json_clone(walk_member(reply, "steps"));
    note_assumptions(w, hop);
    results = walk_member(reply, "results");
    for (size_t i = 0; i < compat_json_size(results); i++) {
        take_result(w, hop, compat_json_at(results, i));
    }
    note_dead_end(hop);
    json_destroy(reply);
}

/* The network. */

static bool
looks_at_ttl(const struct hop *hop)
{
    for (size_t i = 0; i < compat_json_size(hop->steps); i++) {
        if (strstr(walk_text(compat_json_at(hop->steps, i), "match"), "ttl")) {
            return true;
        }
    }
    return false;
}

static bool
differs_only_in_ttl(const struct dp_packet *a, const struct dp_packet *b)
{
    struct flow a_flow, b_flow;

    headers_extract(a, &a_flow);
    headers_extract(b, &b_flow);
    a_flow.nw_ttl = b_flow.nw_ttl;
    flow_set_mpls_ttl(&a_flow, 0, mpls_lse_to_ttl(b_flow.mpls_lse[0]));
    return (dp_packet_size(a) == dp_packet_size(b)
            && headers_equal(&a_flow, &b_flow));
}

static bool
enters_by(const struct hop *hop, const struct network_port *link)
{
    return hop->sw == link->peer && hop->in_port == link->peer_port;
}

/* Returns true if 'course', out of 'from', comes to where it or another copy
 * has been. */
static bool
find_repeat(const struct walk *walk, const struct hop *from,
            const struct network_port *link, struct course *course)
{
    bool ttl_matters = false;

    for (const struct hop *hop = from; hop; hop = hop->previous) {
        bool is_same = dp_packet_equal(hop->packet, course->packet);

        ttl_matters |= looks_at_ttl(hop);
        if (enters_by(hop, link)
            && (is_same || (!ttl_matters
                            && differs_only_in_ttl(hop->packet,
                                                   course->packet)))) {
            course->type = COURSE_LOOP;
            course->next = hop;
            course->why = is_same ? NULL : xstrdup("until its TTL runs out");
            return true;
        }
    }

    for (size_t i = 0; i < walk->n_hops; i++) {
        if (enters_by(walk->hops[i], link)
            && dp_packet_equal(walk->hops[i]->packet, course->packet)) {
            course->type = COURSE_JOIN;
            course->next = walk->hops[i];
            return true;
        }
    }
    return false;
}

/* A packet that grows each time around has no exact repeat. */
static void
give_up(struct walk *walk, const struct hop *from,
        const struct network_port *link, struct course *course)
{
    for (const struct hop *hop = from; hop; hop = hop->previous) {
        if (enters_by(hop, link)) {
            course->type = COURSE_LOOP;
            course->next = hop;
            course->why = xstrdup("and changes each time");
            return;
        }
    }
    course->type = COURSE_UNKNOWN;
    course->why = xstrdup("the trace is too long");
    walk->is_incomplete = true;
}

static const struct hop *
visit(const struct walker *w, const struct hop *previous, int depth,
      const struct network_switch *sw, ofp_port_t in_port,
      const struct dp_packet *packet)
{
    struct hop *hop = xmalloc(sizeof *hop);
    struct walk *walk = w->walk;

    if (walk->n_hops >= walk->allocated_hops) {
        walk->hops = x2nrealloc(walk->hops, &walk->allocated_hops,
                                sizeof(struct hop *));
    }
    walk->hops[walk->n_hops++] = hop;
    *hop = (struct hop) {
        .number = walk->n_hops, .previous = previous, .sw = sw,
        .in_port = in_port, .packet = packet,
    };
    cross_switch(w, hop);

    for (size_t i = 0; i < hop->n_courses; i++) {
        struct course *course = &hop->courses[i];
        const struct network_port *link = network_find_port(sw, course->port);

        if (course->type != COURSE_LINK
            || find_repeat(walk, hop, link, course)) {
            continue;
        } else if (dp_packet_size(course->packet) < ETH_HEADER_LEN) {
            course->type = COURSE_DROPPED;
            course->why = xstrdup("it is too short for a link");
        } else if (depth >= MAX_DEPTH || walk->n_hops >= MAX_HOPS) {
            give_up(walk, hop, link, course);
        } else {
            course->next = visit(w, hop, depth + 1, link->peer,
                                 link->peer_port, course->packet);
        }
    }
    return hop;
}

struct walk *
walk_create(struct tables *tables, const struct walk_settings *settings,
            const struct network_switch *sw, ofp_port_t in_port,
            const struct dp_packet *packet)
{
    struct walker w = { xzalloc(sizeof *w.walk), tables, settings };

    svec_init(&w.walk->unknowns);
    w.walk->packet = dp_packet_clone(packet);
    visit(&w, NULL, 0, sw, in_port, w.walk->packet);
    return w.walk;
}

static void
clear_hop(struct hop *hop)
{
    for (size_t i = 0; i < hop->n_courses; i++) {
        dp_packet_delete(hop->courses[i].packet);
        free(hop->courses[i].why);
    }
    hop->n_courses = 0;
    json_destroy(hop->steps);
}

void
walk_cut(struct walk *walk, size_t index)
{
    struct hop *hop = walk->hops[index];

    clear_hop(hop);
    hop->steps = json_array_create_empty();
    add_course(hop, COURSE_UNKNOWN, NULL);
    walk->is_incomplete = true;
}

void
walk_destroy(struct walk *walk)
{
    if (!walk) {
        return;
    }

    for (size_t i = 0; i < walk->n_hops; i++) {
        clear_hop(walk->hops[i]);
        free(walk->hops[i]->courses);
        free(walk->hops[i]);
    }
    svec_destroy(&walk->unknowns);
    dp_packet_delete(walk->packet);
    free(walk->hops);
    free(walk);
}

bool
walk_has(const struct walk *walk, enum course_type type)
{
    for (size_t i = 0; i < walk->n_hops; i++) {
        for (size_t j = 0; j < walk->hops[i]->n_courses; j++) {
            if (walk->hops[i]->courses[j].type == type) {
                return true;
            }
        }
    }
    return false;
}

bool
walk_visits(const struct walk *walk, const struct network_switch *sw)
{
    for (size_t i = 0; i < walk->n_hops; i++) {
        if (walk->hops[i]->sw == sw) {
            return true;
        }
    }
    return false;
}
