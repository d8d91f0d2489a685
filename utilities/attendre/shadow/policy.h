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

#ifndef ATTENDRE_POLICY_H
#define ATTENDRE_POLICY_H 1

/* Says how much a difference matters.  docs/shadow.md has the file's syntax.
 *
 * Whoever creates a policy owns it.  This is for one thread, and exits on
 * errors. */

#include "journey.h"

enum level {
    LEVEL_SAME,
    LEVEL_ACCEPT,
    LEVEL_INFO,
    LEVEL_WARNING,
    LEVEL_ERROR,
    N_LEVELS
};

const char *level_name(enum level);

/* With a null 'file_name', it has only the defaults. */
struct policy *policy_create(const char *file_name, const struct network *);
void policy_destroy(struct policy *);

/* 'is_lasting' is false if the flow may only have been setting out. */
enum level policy_judge(const struct policy *, const struct journey *,
                        const struct difference *, bool is_lasting);

#endif /* shadow/policy.h */
