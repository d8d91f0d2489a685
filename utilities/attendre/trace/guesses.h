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

#ifndef ATTENDRE_GUESSES_H
#define ATTENDRE_GUESSES_H 1

/* The headers that a packet may have had before the network rewrote it.  A
 * field that some action could have set gets each value that some entry looks
 * for, and one that none does.
 *
 * Whoever creates the guesses owns them.  The functions block.  This is for
 * one thread, and exits on errors. */

#include "utilities/attendre/twin/network.h"

struct flow;
struct tables;

struct guesses *guesses_create(const struct network *, struct tables *,
                               const struct flow *seen);
void guesses_destroy(struct guesses *);

/* The first guess is that nothing was rewritten.  The count stops at
 * SIZE_MAX. */
size_t guesses_count(const struct guesses *);
void guesses_get(const struct guesses *, size_t index, struct flow *);

bool guesses_lower_ttl(const struct guesses *);

/* Returns an action whose effect the guesses do not cover, or NULL. */
const char *guesses_get_gap(const struct guesses *);

#endif /* trace/guesses.h */
