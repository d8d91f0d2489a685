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

#ifndef ATTENDRE_RIG_H
#define ATTENDRE_RIG_H 1

/* Runs trials on two switches at once.  Each run starts from empty tables, and
 * leaves them empty.
 *
 * The caller owns the rig.  This blocks, and is for one thread. */

#include "openflow/openflow.h"

struct attendre_client;
struct differences;
struct trial;

/* A quick run may find a difference that is only one of timing.  A careful one
 * pauses around each probe, and waits for the whole timeout. */
enum pace { PACE_QUICK, PACE_CAREFUL };

/* The 'clients' only tell of the ports.  The rig makes its own connections. */
struct rig *rig_create(struct attendre_client *const clients[2], int timeout,
                       int settle_ms);
void rig_destroy(struct rig *);

const struct trial_ports *rig_ports(const struct rig *);
void rig_run(struct rig *, const struct trial *, enum pace,
             struct differences *);
bool rig_can_run(const struct rig *);
const char *rig_lost_switch(const struct rig *);

#endif /* compare/rig.h */
