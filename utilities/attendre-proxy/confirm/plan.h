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

#ifndef ATTENDRE_PROXY_PLAN_H
#define ATTENDRE_PROXY_PLAN_H 1

/* Looks for a probe that tells the new state of an entry from the old, and
 * that reaches no host in either.  That is hard in general, so this tries a
 * few at random.  It uses upstream's random numbers, in the caller's
 * thread. */

#include <stdbool.h>
#include <stdint.h>

struct flow;
struct mirror;
struct mirror_edit;
struct scout;

/* Returns true if it is not sure how that table treats the flow by now. */
typedef bool plan_doubt(const void *aux, uint8_t table_id,
                        const struct flow *);

/* These return a check, which the caller must destroy, or NULL. */
struct check *plan_edit(const struct mirror *, const struct mirror_edit *,
                        const struct scout *, plan_doubt *, const void *aux);
struct check *plan_marker(const struct scout *, uint32_t version);

#endif /* confirm/plan.h */
