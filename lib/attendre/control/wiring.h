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

#ifndef ATTENDRE_WIRING_H
#define ATTENDRE_WIRING_H 1

/* Checks that the paths of a move fit the network's ports and links.
 *
 * The functions block.  Each returns NULL, or an error that the caller must
 * free, and then stores its line in '*number'.  'clients' has one for each of
 * the move's switches.  No other thread may use them meanwhile. */

#include "move.h"

struct attendre_client;
struct ds;

/* Checks that the new path's ports exist.  Changes no switch. */
char *attendre_wiring_check_ports(const struct attendre_move *,
                                  struct attendre_client *const clients[],
                                  int *number) OVS_WARN_UNUSED_RESULT;

/* Checks that the new path ends at the switch where the old one does, and by
 * a survey that each of its hops leads to the next.  Adds a line to 'notes' if
 * that cannot be found out. */
char *attendre_wiring_check_links(const struct attendre_move *,
                                  struct attendre_client *const clients[],
                                  int *number, struct ds *notes)
    OVS_WARN_UNUSED_RESULT;

#endif /* control/wiring.h */
