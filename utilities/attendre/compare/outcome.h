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

#ifndef ATTENDRE_OUTCOME_H
#define ATTENDRE_OUTCOME_H 1

/* All that one switch was seen to do in a trial, as lines of text, and how two
 * such outcomes differ.  The caller owns each, which starts as all zeros.
 * This keeps no state. */

#include <stdbool.h>

#include "openvswitch/compiler.h"
#include "svec.h"

/* Causes come before their effects. */
enum aspect {
    ASPECT_CONNECTION,
    ASPECT_ERROR,
    ASPECT_GROUP,               /* In the tables after the last step. */
    ASPECT_ENTRY,               /* Likewise. */
    ASPECT_REPLY,
    ASPECT_OUTPUT,
    ASPECT_PACKET_IN,
    ASPECT_FLOW_REMOVED,
    ASPECT_CLEANUP,             /* In reading and emptying the tables. */
};

const char *aspect_name(enum aspect);

struct outcome {
    struct sighting *sightings;
    size_t n, allocated;
};

/* 'step' counts from 1, and is 0 for what belongs to none. */
void outcome_add(struct outcome *, enum aspect, size_t step,
                 const char *format, ...) OVS_PRINTF_FORMAT(4, 5);
void outcome_clear(struct outcome *);

struct difference {
    char *symptom;              /* The same for others of its kind. */
    enum aspect aspect;
    size_t step;
    struct svec seen[2];        /* On each switch, and not on the other. */
};

void difference_clone(struct difference *, const struct difference *);
void difference_uninit(struct difference *);

struct differences {
    struct difference *items;
    size_t n, allocated;
};

void differences_find(struct differences *, struct outcome[2]);
void differences_clear(struct differences *);
const struct difference *differences_get(const struct differences *,
                                         const char *symptom);

#endif /* compare/outcome.h */
