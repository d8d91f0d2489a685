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

#ifndef ATTENDRE_PHRASES_H
#define ATTENDRE_PHRASES_H 1

/* Random packets, matches and actions, as text for a step.  Each is drawn from
 * a few values, most of them at a boundary, so that they often meet.  This
 * uses upstream's random numbers, in the caller's thread. */

#include "flow.h"
#include "openflow/openflow.h"

struct ds;

/* The ports that trials may name. */
struct trial_ports {
    ofp_port_t present[3];      /* On both switches. */
    size_t n;
    ofp_port_t absent;          /* On neither. */
};

/* What the phrases of one trial have in common. */
struct theme {
    enum ofp_version version;
    const struct trial_ports *ports;
    struct flow packet;         /* Most matches are of this packet. */
    bool has_groups;
};

bool phrase_chance(unsigned int percent);

/* Returns one of 'choices', which have "|" between them.  The result lasts for
 * the next few calls. */
const char *phrase_choose(const char *choices);

void theme_init(struct theme *, enum ofp_version, const struct trial_ports *);
const char *phrase_port(const struct theme *);

/* These end each word with a comma. */
void phrase_put_packet(const struct theme *, struct ds *);
bool phrase_put_match(const struct theme *, struct ds *);
void phrase_put_actions(const struct theme *, bool knows_protocol,
                        struct ds *);
void phrase_put_instructions(const struct theme *, bool knows_protocol,
                             int table_id, struct ds *);

#endif /* compare/phrases.h */
