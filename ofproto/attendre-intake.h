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

#ifndef ATTENDRE_INTAKE_H
#define ATTENDRE_INTAKE_H 1

/* An intake lets one thread add a flow's packets to a waiting hold without the
 * bridge's lock.
 *
 * The core opens it, and sets room aside for it within every limit.  It closes
 * it, and moves its packets into the hold, whenever their order or their
 * number matters.  From then on, or once it is full, the intake refuses
 * packets, and the thread shows them to the core as usual.
 *
 * So the core can always take the room back, and the limits stay exact. */

#include <stdbool.h>
#include <stddef.h>

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct attendre_core;
struct attendre_flow;
struct attendre_hold;
struct attendre_intake;
struct attendre_packet;
struct dp_packet;

/* The open intakes of a bridge. */
struct attendre_intakes {
    struct hmap by_record;
    struct ovs_list by_age;
};

/* For the core, under its client's lock. */

void attendre_intakes_init(struct attendre_intakes *);
void attendre_intakes_destroy(struct attendre_intakes *);

struct attendre_intake *attendre_intake_open(struct attendre_core *,
                                             const struct attendre_packet *);
void attendre_close_flow_intake(struct attendre_core *,
                                const struct attendre_flow *);
void attendre_close_hold_intakes(struct attendre_core *,
                                 const struct attendre_hold *);
bool attendre_close_intakes(struct attendre_core *);

/* For the thread that the intake was opened for, with no lock. */

bool attendre_intake_add(struct attendre_intake *, const struct dp_packet *);
void attendre_intake_unref(struct attendre_intake *);

#endif /* attendre-intake.h */
