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

#ifndef ATTENDRE_MOVE_H
#define ATTENDRE_MOVE_H 1

/* A flow, the path that it takes, and the path that it is to take: what a
 * route file says.  docs/updates.md has the format.
 *
 * The caller owns a move, which owns its paths and its entry.  Only one
 * thread at a time may use it. */

#include "openvswitch/compiler.h"
#include "openvswitch/ofp-flow.h"
#include "svec.h"

struct attendre_waypoint {
    size_t sw;                  /* An index in 'switches'. */
    ofp_port_t in, out;
    int line;                   /* For errors. */
    bool turned;                /* On the old path: an earlier try has left its
                                 * entry with the new port. */
};

/* It visits no switch twice. */
struct attendre_path {
    struct attendre_waypoint *hops;
    size_t n, allocated;
};

struct attendre_move {
    /* The entry of every hop, apart from its output.  If it matches on
     * in_port, each hop's matches on its own. */
    struct ofputil_flow_mod entry;
    bool has_entry;

    struct svec switches;       /* Their names, for attendre_client_open(). */
    struct attendre_path old, new;

    /* The program may set this, to let ports have names.  It finds the one
     * called 'name' on 'switch_name', and returns NULL or an error. */
    char *(*find_port)(const char *switch_name, const char *name,
                       ofp_port_t *);
};

/* These return NULL, or an error that the caller must free.  'move' has to be
 * destroyed in either case.  A program that has no file calls
 * attendre_move_parse() for each line, and then attendre_move_check(). */
void attendre_move_init(struct attendre_move *);
char *attendre_move_read(struct attendre_move *, const char *file_name)
    OVS_WARN_UNUSED_RESULT;
char *attendre_move_parse(struct attendre_move *, char *line, int number)
    OVS_WARN_UNUSED_RESULT;
char *attendre_move_check(const struct attendre_move *, int *number)
    OVS_WARN_UNUSED_RESULT;
void attendre_move_destroy(struct attendre_move *);

bool attendre_move_matches_in_port(const struct attendre_move *);
void attendre_move_get_match(const struct attendre_move *,
                             const struct attendre_waypoint *, struct match *);

/* Returns the hop of 'path' at switch 'sw', or NULL. */
const struct attendre_waypoint *attendre_path_find(
    const struct attendre_path *path, size_t sw);

/* Returns the hop of 'path' that has the same entry as 'hop', or NULL. */
const struct attendre_waypoint *attendre_move_find_twin(
    const struct attendre_move *, const struct attendre_path *path,
    const struct attendre_waypoint *hop);

#endif /* control/move.h */
