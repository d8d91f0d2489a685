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

#ifndef ATTENDRE_FINDINGS_H
#define ATTENDRE_FINDINGS_H 1

/* The differences that are known, grouped by cause.  Nobody can see a cause
 * from outside, so this goes by the symptom and by the words that the smallest
 * trial needs.
 *
 * The caller owns the findings, which start as all zeros.  This is for one
 * thread. */

#include "outcome.h"
#include "sset.h"

struct trial;

/* An accepted finding with this symptom accounts for any. */
#define ANY_SYMPTOM "anything"

struct finding {
    struct trial *trial;
    struct difference difference;       /* From a file, only the symptom. */
    struct sset triggers;               /* The names of the words it needs. */

    struct finding *cause;              /* The first of its group. */
    bool is_accepted;
    bool is_confirmed;
    size_t n_seen;
};

struct findings {
    struct finding **items;
    size_t n, allocated;
};

struct finding *findings_add(struct findings *, struct trial *,
                             const struct difference *);
void findings_group_last(struct findings *, const struct differences *);
void findings_clear(struct findings *);

struct finding *findings_explain(const struct findings *, const struct trial *,
                                 const char *symptom);
bool findings_foresee_failure(const struct findings *, const struct trial *);
bool finding_is_news(const struct finding *);
size_t findings_count_news(const struct findings *);

#endif /* compare/findings.h */
