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

#ifndef ATTENDRE_SEARCH_H
#define ATTENDRE_SEARCH_H 1

/* Runs trials, and makes a finding of each new difference that holds up.  The
 * caller owns the search.  This blocks, and is for one thread. */

#include "findings.h"
#include "openflow/openflow.h"

struct search {
    struct rig *rig;
    struct findings findings;   /* May start with the accepted ones. */
    size_t max_news;            /* Ends the search, if it is nonzero. */
    size_t n_planned;           /* Only for the progress. */

    size_t n_runs;
    size_t n_unrepeatable;      /* Runs whose difference did not come again. */
};

void search_at_random(struct search *, enum ofp_version, uint32_t seed,
                      size_t n_runs);
void search_again(struct search *, const struct findings *);

#endif /* compare/search.h */
