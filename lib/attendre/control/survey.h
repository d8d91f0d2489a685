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

#ifndef ATTENDRE_SURVEY_H
#define ATTENDRE_SURVEY_H 1

/* Lets a tool find out where ports lead, behind the back of the switches'
 * controllers.  A controller itself has discovery.h.
 *
 * A survey puts one entry in each switch, which sends it the probes that
 * arrive there and no other packet.  The entries go when it ends.  If its
 * program is killed, they go within a minute, or at the next survey.
 *
 * The functions block.  The caller keeps the clients, and no other thread may
 * use them meanwhile. */

#include <stdbool.h>
#include <stddef.h>

#include "openvswitch/types.h"

struct attendre_client;

/* The Ethertype of an ordinary probe: LLDP's, which controllers leave be.
 * Where an entry would take those first, the survey uses another. */
#define ATTENDRE_SURVEY_ETH_TYPE 0x88cc

struct attendre_survey {
    struct attendre_client *const *clients;
    size_t n;
    bool *sees;                 /* For each: whether it can catch probes. */

    /* Private. */
    struct eth_addr source;
    uint16_t eth_type;
    uint32_t n_probes;
};

struct attendre_link_end {
    size_t sw;                  /* An index in 'clients'. */
    ofp_port_t port;
};

struct attendre_lead {
    /* The caller sets these.  The port of 'expected' is 0 for none. */
    struct attendre_link_end from;
    struct attendre_link_end expected;

    /* Where a probe arrived, with the port 0 if none did.  Of several places,
     * this is the expected one, or else the first. */
    struct attendre_link_end to;
};

void attendre_survey_begin(struct attendre_survey *,
                           struct attendre_client *const[], size_t n);
void attendre_survey_insist(struct attendre_survey *);
void attendre_survey_follow(struct attendre_survey *, uint16_t eth_type,
                            struct attendre_lead[], size_t n);
void attendre_survey_end(struct attendre_survey *);

static inline bool
attendre_link_ends_equal(struct attendre_link_end a,
                         struct attendre_link_end b)
{
    return a.sw == b.sw && a.port == b.port;
}

#endif /* control/survey.h */
