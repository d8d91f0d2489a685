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

#ifndef ATTENDRE_JOURNEY_H
#define ATTENDRE_JOURNEY_H 1

/* What became of one packet, in production and in the twin, and how the two
 * differ.
 *
 * Whoever creates a journey owns it.  This is for one thread. */

#include "flow.h"
#include "place.h"

enum side { SIDE_PRODUCTION, SIDE_SHADOW, N_SIDES };

/* The packet left a port. */
struct departure {
    struct place place;
    struct miniflow *headers;   /* Null on a link, where they do not matter. */
};

struct trail {
    struct departure *departures;   /* All different. */
    size_t n;
};

struct journey {
    struct place entry;
    struct miniflow *headers;       /* As it entered. */
    struct trail trails[N_SIDES];
    bool loops;                     /* The twin's copies had to be stopped. */
};

struct journey *journey_create(struct place entry, const struct flow *headers);
void journey_destroy(struct journey *);

/* 'headers' must be null unless 'place' is at the edge. */
void journey_add(struct journey *, enum side, struct place,
                 const struct flow *headers);
bool journey_leaves_by(const struct journey *, enum side, struct place);
bool journey_is_delivered(const struct journey *, enum side);

enum kind {
    KIND_DROPPED,               /* Only production delivers it. */
    KIND_DELIVERED,             /* Only the shadow does. */
    KIND_EXIT,
    KIND_FLOOD,                 /* The ports differ because of a flood. */
    KIND_PATH,
    KIND_HEADERS,
    KIND_LOOP,
    N_KINDS
};

const char *kind_name(enum kind);

struct difference {
    unsigned int kinds;             /* A bit for each. */
    struct flow_wildcards fields;   /* The bits that differ in the headers. */
};

/* 'exits' are the 'n' edge ports that a flood has to reach. */
void journey_compare(const struct journey *, const struct place exits[],
                     size_t n, struct difference *);

#endif /* shadow/journey.h */
