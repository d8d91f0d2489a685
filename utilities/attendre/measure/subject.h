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

#ifndef ATTENDRE_SUBJECT_H
#define ATTENDRE_SUBJECT_H 1

/* The switch that is measured, and the entries that the experiments put in it.
 * Those all lie within the probes' network, in table 0.
 *
 * This blocks, and is for one thread.  On an error or an interrupt, it deletes
 * the entries and exits. */

#include "openvswitch/compiler.h"
#include "openvswitch/types.h"

#define SUBJECT_PRIORITY 1000

struct size_list {
    uint32_t items[16];
    size_t n;
};

struct subject {
    struct attendre_client *client;
    ofp_port_t outputs[2];      /* The second only comes with a prober. */
    struct prober *prober;

    /* What the user has asked for. */
    struct size_list rules;
    struct size_list in_flight;
    uint32_t n_batches;

    /* Of the probes of subject_probe_until(). */
    size_t n_lost;              /* They took neither output. */
    size_t n_astray;            /* They took the other one. */
};

void subject_connect(struct subject *, const char *name);

/* The fields of its flow that a match has. */
enum { BY_SOURCE = 1 << 0, BY_DESTINATION = 1 << 1 };

/* With OFPP_NONE, the entry has no actions. */
void subject_send(const struct subject *, uint16_t command, uint32_t flow,
                  unsigned int by, int priority, ofp_port_t);
void subject_confirm(const struct subject *);
void subject_delete_entries(const struct subject *);
void subject_check(const struct subject *);

long long int subject_probe_until(struct subject *, uint32_t flow, int side);
OVS_NO_RETURN void subject_lacks_probes(const struct subject *, int side);

#endif /* measure/subject.h */
