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

#ifndef ATTENDRE_REROUTE_H
#define ATTENDRE_REROUTE_H 1

/* Carries out a plan from plan.h on real switches.
 *
 * The functions block.  Each returns NULL, or an error that the caller must
 * free.  'clients' has one for each of the move's switches.
 *
 * The caller keeps the clients, and no other thread may use them meanwhile. */

#include "plan.h"

struct attendre_client;

/* Changes no switch.  Checks that the old path is as 'move' says, or notes
 * where it has turned, and with 'need_attendre' that the new path's switches
 * have that.  Stores the highest version of the entries in '*version'. */
char *attendre_reroute_check(struct attendre_move *,
                             struct attendre_client *const clients[],
                             bool need_attendre, uint64_t *version)
    OVS_WARN_UNUSED_RESULT;

/* 'drain' is the longest that a packet takes along a path, in ms.  Stores the
 * time until the flow had moved in '*usec'.
 *
 * If a switch fails, this takes the way back that the others allow.  The error
 * then has several lines, and says where the flow goes now. */
char *attendre_reroute_run(const struct attendre_plan *,
                           struct attendre_client *const clients[], int drain,
                           long long int *usec) OVS_WARN_UNUSED_RESULT;

/* Has attendre_reroute_run() give up a long wait for a drain, and return an
 * error that says which route the flow has then.  A signal handler may call
 * this. */
void attendre_reroute_interrupt(void);

#endif /* control/reroute.h */
