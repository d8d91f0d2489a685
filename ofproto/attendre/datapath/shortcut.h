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

#ifndef ATTENDRE_SHORTCUT_H
#define ATTENDRE_SHORTCUT_H 1

/* Shortcuts take packets from a miss in the userspace datapath straight to
 * their hold: a hash lookup and a copy, with no translation and no lock.
 *
 * A shortcut leads from the exact headers of a packet to an intake (see
 * intake.h), and ends with it.  Each thread owns its shortcuts, and no other
 * may use them. */

#include <stdbool.h>

struct attendre_ticket;
struct dp_packet;
struct miniflow;
struct udpif;

void attendre_shortcuts_init(void);
bool attendre_take_shortcut(const struct udpif *, const struct miniflow *key,
                            const struct dp_packet *);
void attendre_shortcut_add(const struct udpif *, const struct dp_packet *,
                           const struct attendre_ticket *);

#endif /* datapath/shortcut.h */
