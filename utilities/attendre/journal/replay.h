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

#ifndef ATTENDRE_REPLAY_H
#define ATTENDRE_REPLAY_H 1

/* Brings a network and its tables forward through a journal, one event at a
 * time.  A port that does not exist at the time counts as down.
 *
 * Whoever creates a replay owns it, and keeps the network and the tables for
 * as long.  This is for one thread, and exits on errors. */

#include "births.h"
#include "utilities/attendre/twin/network.h"

struct tables;

/* Initializes 'network' with the journal's switches.  If any are in 'names',
 * it leaves out the links to the others. */
struct replay *replay_create(const char *file_name, struct network *network,
                             char *names[], size_t n);
void replay_destroy(struct replay *);

/* The time of the first snapshot, and that of the last record. */
long long int replay_first_usec(const struct replay *);
long long int replay_last_usec(const struct replay *);

/* Carries out the next event, and returns it and its switch.  Returns NULL if
 * there is none up to 'usec'.  The event lasts until the next call. */
const struct event *replay_next(struct replay *, struct tables *,
                                long long int usec,
                                const struct network_switch **);

/* What the journal knows of a switch, at the point that it has come to. */
struct replay_switch {
    bool is_known;
    long long int closed_usec;  /* Nonzero while it is not connected. */
    struct births births;

    /* Private. */
    bool is_left_out;
    const struct event *snapshot;
};

const struct replay_switch *replay_get_switch(const struct replay *,
                                              const struct network_switch *);

#endif /* journal/replay.h */
