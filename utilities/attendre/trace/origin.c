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

#include "origin.h"

#include "dp-packet.h"
#include "flow.h"
#include "guesses.h"
#include "headers.h"

#define MAX_WALKS 200000

struct search {
    struct origins *origins;
    struct tables *tables;
    const struct walk_settings *settings;
    const struct guesses *guesses;

    /* The packet, and the port that sent it. */
    const struct dp_packet *packet;
    struct flow seen;
    const struct network_switch *sender;
    ofp_port_t out_port;
};

/* Returns the TTL with which 'walk' shows the packet, or -1 if it does not.
 * With 'any_ttl', that need not be the one that was seen. */
static int
find_sighting(const struct search *s, const struct walk *walk, bool any_ttl)
{
    for (size_t i = 0; i < walk->n_hops; i++) {
        const struct hop *hop = walk->hops[i];

        for (size_t j = 0; j < hop->n_courses && hop->sw == s->sender; j++) {
            const struct course *course = &hop->courses[j];
            struct flow flow;
            int ttl;

            if (course->port != s->out_port || course->type > COURSE_EDGE) {
                continue;
            }
            headers_extract(course->packet, &flow);
            ttl = flow.nw_ttl;
            flow.nw_ttl = any_ttl ? s->seen.nw_ttl : ttl;
            if (headers_equal(&flow, &s->seen)) {
                return ttl;
            }
        }
    }
    return -1;
}

/* What a walk that fails has had to assume may be why it fails. */
static struct walk *
try_flow(const struct search *s, const struct network_switch *sw,
         ofp_port_t port, const struct flow *flow)
{
    struct dp_packet *packet = (headers_equal(flow, &s->seen)
                                ? dp_packet_clone(s->packet)
                                : headers_compose(flow));
    struct walk *walk = walk_create(s->tables, s->settings, sw, port, packet);

    for (size_t i = 0; i < walk->unknowns.n; i++) {
        const char *note = walk->unknowns.names[i];

        if (!s->origins->unknowns.n
            || !svec_contains(&s->origins->unknowns, note)) {
            svec_add(&s->origins->unknowns, note);
            svec_sort(&s->origins->unknowns);
        }
    }
    s->origins->is_incomplete |= walk->is_incomplete;
    dp_packet_delete(packet);
    return walk;
}

/* Returns the walk that confirms a guess, or NULL.  One walk with the highest
 * TTL shows how much of it the way takes. */
static struct walk *
confirm(const struct search *s, const struct network_switch *sw,
        ofp_port_t port, size_t guess)
{
    struct walk *walk;
    struct flow flow;

    guesses_get(s->guesses, guess, &flow);
    if (guesses_lower_ttl(s->guesses) && is_ip_any(&flow)) {
        uint8_t guessed = flow.nw_ttl;
        int ttl;

        flow.nw_ttl = UINT8_MAX;
        walk = try_flow(s, sw, port, &flow);
        ttl = find_sighting(s, walk, true);
        walk_destroy(walk);
        flow.nw_ttl = (ttl >= s->seen.nw_ttl
                       ? UINT8_MAX - (ttl - s->seen.nw_ttl) : guessed);
    }

    walk = try_flow(s, sw, port, &flow);
    if (find_sighting(s, walk, false) < 0) {
        walk_destroy(walk);
        return NULL;
    }
    return walk;
}

static bool
is_entrance(const struct network_port *port)
{
    return !port->peer && !network_port_is_down(port);
}

static size_t
count_entrances(const struct network *network)
{
    size_t n = 0;

    for (size_t i = 0; i < network->n_switches; i++) {
        for (size_t j = 0; j < network->switches[i]->n_ports; j++) {
            n += is_entrance(&network->switches[i]->ports[j]);
        }
    }
    return n;
}

static void
try_port(const struct search *s, const struct network_switch *sw,
         ofp_port_t port, size_t n_guesses)
{
    struct origins *o = s->origins;
    struct walk *walk = NULL;

    for (size_t i = 0; i < n_guesses && !walk; i++) {
        tool_progress("trying %s:%"PRIu32, sw->name, port);
        walk = confirm(s, sw, port, i);
    }
    if (walk) {
        if (o->n >= o->allocated) {
            o->walks = x2nrealloc(o->walks, &o->allocated,
                                  sizeof(struct walk *));
        }
        o->walks[o->n++] = walk;
    }
}

void
origins_find(struct origins *o, const struct network *network,
             struct tables *tables, const struct walk_settings *settings,
             const struct network_switch *sw, ofp_port_t number,
             const struct dp_packet *seen)
{
    const struct network_port *port = network_find_port(sw, number);
    size_t n_entrances = count_entrances(network);
    size_t limit = MAX(MAX_WALKS / (n_entrances ? n_entrances : 1), 1);
    struct search s = {
        .origins = o, .tables = tables, .settings = settings, .packet = seen,
        .sender = port->peer ? port->peer : sw,
        .out_port = port->peer ? port->peer_port : number,
    };
    struct guesses *guesses;

    *o = (struct origins) { .unknowns = SVEC_EMPTY_INITIALIZER };
    headers_extract(seen, &s.seen);
    s.guesses = guesses = guesses_create(network, tables, &s.seen);

    for (size_t i = 0; i < network->n_switches; i++) {
        const struct network_switch *edge = network->switches[i];

        for (size_t j = 0; j < edge->n_ports; j++) {
            if (is_entrance(&edge->ports[j])) {
                try_port(&s, edge, edge->ports[j].desc.port_no,
                         MIN(guesses_count(guesses), limit));
            }
        }
    }

    if (guesses_count(guesses) > limit) {
        svec_add_nocopy(&o->unknowns, xasprintf(
            "the rewrites leave too many possible packets, so only %"PRIuSIZE
            " were tried at each port", limit));
        o->is_incomplete = true;
    }
    if (guesses_get_gap(guesses)) {
        svec_add_nocopy(&o->unknowns, xasprintf(
            "an entry has %s, which is not followed backward",
            guesses_get_gap(guesses)));
        o->is_incomplete = true;
    }
    guesses_destroy(guesses);
}

void
origins_destroy(struct origins *o)
{
    for (size_t i = 0; i < o->n; i++) {
        walk_destroy(o->walks[i]);
    }
    free(o->walks);
    svec_destroy(&o->unknowns);
}
