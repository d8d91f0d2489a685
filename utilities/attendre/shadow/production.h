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

#ifndef ATTENDRE_PRODUCTION_H
#define ATTENDRE_PRODUCTION_H 1

/* Follows the real bridges: their ports, their links and their settings.
 *
 * It learns of changes from the database, which merges them for a reader that
 * is stuck.  A bridge would queue its OpenFlow messages without limit.
 *
 * Whoever opens it owns it.  The functions may block.  This is for one thread,
 * and exits on errors. */

#include "capture.h"

struct ovsrec_bridge;

struct production {
    struct network network;

    /* The ports whose packets can be captured. */
    struct capture_port *watched;
    size_t n_watched;

    /* Those of them that are up at the edge, except for the local ones. */
    struct place *exits;
    size_t n_exits;

    size_t n_link_ports;
    bool has_gaps;              /* A link or an edge port has been missed. */

    /* Private. */
    struct capture *capture;
    struct production_switch *switches;
    struct listed_link *listed_links;
    size_t n_listed_links;
    long long int recheck_at;
};

void production_open(struct production *, char *names[], size_t n);
void production_find_links(struct production *, struct capture *);
void production_close(struct production *);

/* Returns true if something has changed that the twin has to follow. */
bool production_run(struct production *);
void production_wait(const struct production *);

/* Returns the name of what can no longer be reached, or NULL. */
const char *production_find_lost(const struct production *);

/* Returns a switch that has 'target' as a controller, or NULL. */
const struct network_switch *production_find_controlled(
    const struct production *, const char *target);

bool production_watches(const struct production *, struct place);

/* Gives a bridge of the twin the settings of 'sw'. */
void production_copy_settings(const struct network_switch *sw,
                              const struct ovsrec_bridge *);

#endif /* shadow/production.h */
