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

#ifndef ATTENDRE_DISCOVERY_H
#define ATTENDRE_DISCOVERY_H 1

/* Finds the links of a topology with LLDP, and gives each port its role.
 *
 * The program owns the "struct attendre_discovery", and brings it the frames
 * that the switches send up.  Only one thread at a time may use it. */

#include "topology.h"

struct ofputil_phy_port;

struct attendre_discovery {
    /* The program sets these, and zeroes the rest. */
    struct attendre_topology *topology;
    int interval;                   /* Between LLDP frames, in ms. */
    int max_delay;                  /* Of any channel, in ms. */

    /* The program may set these too.  The first takes the place of the
     * switches' channels, and the second that of the ports' addresses. */
    void (*send)(const struct attendre_switch_port *,
                 const struct dp_packet *);
    const struct eth_addr *source;

    long long int next_round;
    long long int next_deadline;    /* No timer ends before this. */
};

void attendre_discovery_run(struct attendre_discovery *);
void attendre_discovery_wait(const struct attendre_discovery *);

void attendre_discovery_update_port(struct attendre_discovery *,
                                    struct attendre_switch *,
                                    const struct ofputil_phy_port *);
void attendre_discovery_receive(struct attendre_discovery *,
                                struct attendre_switch_port *,
                                const struct dp_packet *);
void attendre_discovery_send(const struct attendre_discovery *,
                             const struct attendre_switch_port *);
void attendre_discovery_mark_looped(struct attendre_discovery *,
                                    struct attendre_switch_port *);

#endif /* control/discovery.h */
