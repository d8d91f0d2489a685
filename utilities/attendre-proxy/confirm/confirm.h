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

#ifndef ATTENDRE_CONFIRM_H
#define ATTENDRE_CONFIRM_H 1

/* The stage that holds a barrier's reply until the changes before it have
 * taken effect.  This is RUM, of chapter 4 in Maciej Kuzniar's thesis.
 *
 * It also holds what the controller sends after such a barrier, since that is
 * to come after the changes too.  Only flow-mods whose order no packet can see
 * go ahead, which keeps the switch busy.
 *
 * The chain owns the stage.  This is for one thread. */

struct chain;
struct scout;

void confirm_add(struct chain *, struct scout *);

#endif /* confirm/confirm.h */
