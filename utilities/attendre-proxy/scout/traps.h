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

#ifndef ATTENDRE_TRAPS_H
#define ATTENDRE_TRAPS_H 1

/* The proxy's own entries in one switch.  Each catches the frames that have
 * one mark.  That of the switch's own ID is the marker entry of sequential
 * probing, and sends them back instead.
 *
 * A message of the controller's that would touch these is never rewritten.
 * They are taken out before it, and put back after it.
 *
 * The caller owns the traps.  This is for one thread. */

#include "marks.h"

struct ofputil_flow_mod;
struct stage;

struct traps {
    struct stage *stage;        /* Sends the flow-mods. */
    uint16_t own_id;
    uint32_t version;           /* Of the marker entry. */

    /* Until then, any of them may be missing from the data plane. */
    long long int trusted_from;

    /* Private. */
    struct trap *items;
    size_t n, allocated;
    bool is_withdrawn;
    bool needs_repeat;
};

void traps_init(struct traps *, struct stage *, uint16_t own_id);
void traps_forget(struct traps *);

void traps_want(struct traps *, enum mark, uint16_t id);
void traps_run(struct traps *);
long long int traps_set_at(const struct traps *, enum mark, uint16_t id);
void traps_repair(struct traps *, enum mark, uint16_t id);
void traps_set_version(struct traps *, uint32_t version);
size_t traps_count(const struct traps *);
bool traps_include(const struct traps *, const struct match *);

bool traps_are_touched(const struct traps *, const struct ofputil_flow_mod *);
void traps_withdraw(struct traps *);
void traps_restore(struct traps *);

#endif /* scout/traps.h */
