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

#ifndef ATTENDRE_TURNS_H
#define ATTENDRE_TURNS_H 1

/* The order in which bridges have their turns in the main loop.
 *
 * A controller answers a question with entries for the later hops, and then
 * with the packet.  Where one daemon has several of those hops, the packet
 * would have to be held again at each one that is yet to read its entry.  So
 * bridges put their questions at the start of a round, and those that have
 * ever asked read the answers at its end, the latest to ask after the others.
 *
 * Only the main thread may call these. */

struct attendre;
struct ofproto;

void attendre_note_asked(struct attendre *);

void attendre_queue_turn(struct ofproto *);
void attendre_take_turns(void);

#endif /* bridge/turns.h */
