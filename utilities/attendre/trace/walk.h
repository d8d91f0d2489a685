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

#ifndef ATTENDRE_WALK_H
#define ATTENDRE_WALK_H 1

/* Follows a packet from switch to switch in a twin, which stays as it was.
 *
 * Whoever makes a walk owns it and its hops.  The functions block.  This is
 * for one thread, and exits on errors. */

#include "svec.h"
#include "utilities/attendre/twin/network.h"

struct dp_packet;
struct json;
struct tables;

/* What becomes of one copy of the packet at a switch. */
enum course_type {
    COURSE_LINK,                /* It goes on to 'next'. */
    COURSE_JOIN,                /* Another copy has been at 'next' before. */
    COURSE_LOOP,                /* This copy has been at 'next' before. */
    COURSE_EDGE,                /* It leaves the network. */
    COURSE_CONTROLLER,
    COURSE_HELD,
    COURSE_DROPPED,
    COURSE_DOWN,                /* Its port is down, but others are not. */
    COURSE_UNKNOWN,             /* The walk has stopped short. */
};

struct course {
    enum course_type type;
    ofp_port_t port;            /* That it leaves by, or 0. */
    struct dp_packet *packet;   /* May be null. */
    const struct hop *next;     /* May be null. */
    char *why;                  /* May be null. */
};

struct hop {
    size_t number;              /* Its index in the walk, plus 1. */
    const struct hop *previous;
    const struct network_switch *sw;
    ofp_port_t in_port;
    const struct dp_packet *packet;

    struct json *steps;         /* An array, as "attendre/trace" gives it. */
    struct course *courses;
    size_t n_courses;
};

struct walk {
    struct hop **hops;          /* Depth first. */
    size_t n_hops, allocated_hops;
    struct svec unknowns;       /* What the twin had to assume. */
    bool is_incomplete;
    struct dp_packet *packet;
};

struct walk_settings {
    const char *ct_state;       /* If null, connections are new. */
    const ofp_port_t *learned;  /* If nonnull, each switch's NORMAL has learned
                                 * the destination on this port, or 0. */
    bool with_hidden;
};

struct walk *walk_create(struct tables *, const struct walk_settings *,
                         const struct network_switch *, ofp_port_t,
                         const struct dp_packet *);
void walk_destroy(struct walk *);

void walk_note(struct walk *, const char *format, ...) OVS_PRINTF_FORMAT(2, 3);

/* Ends the walk at a switch whose entries are not known, and which has
 * therefore sent it to no other. */
void walk_cut(struct walk *, size_t index);

bool walk_has(const struct walk *, enum course_type);
bool walk_visits(const struct walk *, const struct network_switch *);

/* A member of a step.  The first returns "" if there is none. */
const char *walk_text(const struct json *step, const char *name);
struct json *walk_member(const struct json *step, const char *name);

#endif /* trace/walk.h */
