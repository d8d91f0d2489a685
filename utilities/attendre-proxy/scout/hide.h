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

#ifndef ATTENDRE_HIDE_H
#define ATTENDRE_HIDE_H 1

/* The stage that keeps the traps out of a switch's statistics.  The chain owns
 * it.  This is for one thread. */

struct chain;
struct scout;

void hide_add(struct chain *, const struct scout *);

#endif /* scout/hide.h */
