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

#ifndef ATTENDRE_MISS_ENTRY_H
#define ATTENDRE_MISS_ENTRY_H 1

/* Says which actions make an entry stand for a table miss: those whose only
 * effect is a packet-in, which they may meter.
 *
 * This has no state.  Any thread may call it. */

#include <stdbool.h>
#include <stddef.h>

struct ofpact;

/* How such an entry raises its packet-in.  The pointers are into its
 * actions. */
struct attendre_miss_entry {
    const struct ofpact *to_controller;
    bool clears_action_set;
    bool in_action_set;

    const struct ofpact *obstacle;      /* The first action that is more. */
};

/* Returns true if 'ofpacts' are those of such an entry. */
bool attendre_miss_entry_parse(const struct ofpact *ofpacts, size_t len,
                               struct attendre_miss_entry *);

#endif /* wire/miss-entry.h */
