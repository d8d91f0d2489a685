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

#include "journey.h"

#include "util.h"

/* A loop that rewrites a packet can have it leave in ever new forms. */
#define MAX_FORMS_PER_PORT 4

const char *
kind_name(enum kind kind)
{
    static const char *const names[N_KINDS] = {
        [KIND_DROPPED] = "dropped", [KIND_DELIVERED] = "delivered",
        [KIND_EXIT] = "exit", [KIND_FLOOD] = "flood", [KIND_PATH] = "path",
        [KIND_HEADERS] = "headers", [KIND_LOOP] = "loop",
    };

    return names[kind];
}

struct journey *
journey_create(struct place entry, const struct flow *headers)
{
    struct journey *journey = xzalloc(sizeof *journey);

    journey->entry = entry;
    journey->headers = miniflow_create(headers);
    return journey;
}

void
journey_destroy(struct journey *journey)
{
    if (journey) {
        for (int side = 0; side < N_SIDES; side++) {
            struct trail *trail = &journey->trails[side];

            for (size_t i = 0; i < trail->n; i++) {
                free(trail->departures[i].headers);
            }
            free(trail->departures);
        }
        free(journey->headers);
        free(journey);
    }
}

static const struct departure *
find_place(const struct trail *trail, struct place place)
{
    for (size_t i = 0; i < trail->n; i++) {
        if (place_equals(trail->departures[i].place, place)) {
            return &trail->departures[i];
        }
    }
    return NULL;
}

/* Also stores how many departures the trail has at the same place. */
static bool
contains(const struct trail *trail, const struct departure *wanted,
         size_t *n_forms)
{
    *n_forms = 0;
    for (size_t i = 0; i < trail->n; i++) {
        const struct departure *d = &trail->departures[i];

        if (place_equals(d->place, wanted->place)) {
            *n_forms += 1;
            if (!d->headers || !wanted->headers
                || miniflow_equal(d->headers, wanted->headers)) {
                return true;
            }
        }
    }
    return false;
}

void
journey_add(struct journey *journey, enum side side, struct place place,
            const struct flow *headers)
{
    struct trail *trail = &journey->trails[side];
    struct departure departure = { place, NULL };
    size_t n_forms;

    if (headers) {
        struct flow flow = *headers;

        /* Segmentation moves the flags about, and no action sets them. */
        flow.tcp_flags = htons(miniflow_get_tcp_flags(journey->headers));
        departure.headers = miniflow_create(&flow);
    }
    if (contains(trail, &departure, &n_forms)
        || n_forms >= MAX_FORMS_PER_PORT) {
        free(departure.headers);
    } else {
        trail->departures = xrealloc(trail->departures,
                                     (trail->n + 1) * sizeof departure);
        trail->departures[trail->n++] = departure;
    }
}

bool
journey_leaves_by(const struct journey *journey, enum side side,
                  struct place place)
{
    return find_place(&journey->trails[side], place) != NULL;
}

bool
journey_is_delivered(const struct journey *journey, enum side side)
{
    const struct trail *trail = &journey->trails[side];

    for (size_t i = 0; i < trail->n; i++) {
        if (trail->departures[i].headers) {
            return true;
        }
    }
    return false;
}

/* Comparing. */

/* One side, seen against the other. */
struct excess {
    bool has_more_exits;
    bool has_more_links;
};

static void
add_differing_bits(const struct miniflow *a_, const struct miniflow *b_,
                   struct flow_wildcards *bits)
{
    struct flow a, b;

    miniflow_expand(a_, &a);
    miniflow_expand(b_, &b);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        *flow_u64_lvalue(&bits->masks, i) |= (flow_u64_value(&a, i)
                                              ^ flow_u64_value(&b, i));
    }
}

static struct excess
find_excess(const struct trail *trail, const struct trail *other,
            struct difference *difference)
{
    struct excess excess = { false, false };

    for (size_t i = 0; i < trail->n; i++) {
        const struct departure *d = &trail->departures[i];
        size_t n_forms;

        if (contains(other, d, &n_forms)) {
            continue;
        } else if (n_forms) {
            difference->kinds |= 1u << KIND_HEADERS;
            add_differing_bits(d->headers,
                               find_place(other, d->place)->headers,
                               &difference->fields);
        } else if (d->headers) {
            excess.has_more_exits = true;
        } else {
            excess.has_more_links = true;
        }
    }
    return excess;
}

static bool
floods(const struct journey *journey, enum side side,
       const struct place exits[], size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (!place_equals(exits[i], journey->entry)
            && !journey_leaves_by(journey, side, exits[i])) {
            return false;
        }
    }
    return true;
}

/* Two controllers that learn will flood at different times, and over different
 * trees, so that is told apart from their choice of a port or a path. */
static enum kind
compare_ways(const struct journey *journey, const struct excess excess[],
             const struct place exits[], size_t n)
{
    const struct excess *real = &excess[SIDE_PRODUCTION];
    const struct excess *twin = &excess[SIDE_SHADOW];
    struct flow flow;

    miniflow_expand(journey->headers, &flow);

    bool is_for_all = eth_addr_is_multicast(flow.dl_dst);
    if (real->has_more_exits || twin->has_more_exits) {
        enum side wider = twin->has_more_exits ? SIDE_SHADOW : SIDE_PRODUCTION;

        return (real->has_more_exits != twin->has_more_exits && !is_for_all
                && floods(journey, wider, exits, n) ? KIND_FLOOD : KIND_EXIT);
    }
    return ((real->has_more_links != twin->has_more_links || is_for_all)
            && floods(journey, SIDE_SHADOW, exits, n)
            ? KIND_FLOOD : KIND_PATH);
}

void
journey_compare(const struct journey *journey, const struct place exits[],
                size_t n, struct difference *difference)
{
    bool delivers = journey_is_delivered(journey, SIDE_SHADOW);
    struct excess excess[N_SIDES];
    bool is_apart = false;

    difference->kinds = journey->loops ? 1u << KIND_LOOP : 0;
    flow_wildcards_init_catchall(&difference->fields);
    for (int side = 0; side < N_SIDES; side++) {
        excess[side] = find_excess(&journey->trails[side],
                                   &journey->trails[!side], difference);
        is_apart |= excess[side].has_more_exits || excess[side].has_more_links;
    }

    if (delivers != journey_is_delivered(journey, SIDE_PRODUCTION)) {
        difference->kinds |= 1u << (delivers ? KIND_DELIVERED : KIND_DROPPED);
    } else if (delivers && is_apart) {
        difference->kinds |= 1u << compare_ways(journey, excess, exits, n);
    }
}
