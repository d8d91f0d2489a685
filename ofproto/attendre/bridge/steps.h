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

#ifndef ATTENDRE_STEPS_H
#define ATTENDRE_STEPS_H 1

/* Tells as JSON what a traced translation did: the entries that it hit, the
 * buckets and action sets that it ran, and what it warned of.
 *
 * The caller owns the steps.  This is for the main thread. */

#include <stdbool.h>

#include "openvswitch/list.h"

struct json;
struct rule_dpif;
struct xlate_in;

struct attendre_steps {
    struct json *array;         /* The steps go here. */
    bool with_hidden;           /* List the entries that each one hides. */

    /* Private. */
    struct ovs_list trace;
    struct ovs_list hits;
};

/* These go before and after a translation. */
void attendre_steps_begin(struct attendre_steps *, struct xlate_in *);
void attendre_steps_end(struct attendre_steps *);

/* To be called for each rule that a traced translation finds. */
void attendre_steps_hit(const struct xlate_in *, const struct rule_dpif *);

#endif /* bridge/steps.h */
