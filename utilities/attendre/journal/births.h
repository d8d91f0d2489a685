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

#ifndef ATTENDRE_BIRTHS_H
#define ATTENDRE_BIRTHS_H 1

/* Who gave one switch each of its entries, and when.  This is no flow table:
 * it does not know which entries still exist, which only the twin does.
 *
 * Whoever initializes the births owns them, and keeps the events for as long.
 * This is for one thread. */

#include "events.h"
#include "openvswitch/match.h"
#include "openvswitch/shash.h"

struct ofputil_flow_removed;
struct ofputil_flow_stats;

struct birth {
    long long int usec;
    const struct event *event;  /* Null if it is known from a snapshot. */
    long long int seen_usec;    /* Nonzero if it may time out unannounced. */
    bool is_again;              /* The same entry has been there before. */

    struct minimatch match;
    ovs_be64 cookie;
    uint8_t table_id;
    int priority;
};

struct births {
    struct shash births;
    struct shash before;        /* While a snapshot is taken in. */
    struct modification {
        const struct event *event;
        const struct ofpbuf *msg;
    } *modifications;
    size_t n_modifications, allocated;
};

void births_init(struct births *);
void births_uninit(struct births *);

void births_take_flow_mod(struct births *, const struct event *,
                          const struct ofpbuf *);

void births_begin_snapshot(struct births *);
const struct birth *births_see(struct births *, const struct event *snapshot,
                               const struct ofputil_flow_stats *);
void births_end_snapshot(struct births *);

/* 'match' is as match_format() gives it, without the priority. */
const struct birth *births_find(const struct births *, int table_id,
                                int priority, const char *match);
const struct birth *births_find_removed(const struct births *,
                                        const struct ofputil_flow_removed *);

/* Returns the event that last changed the entry's actions, or NULL. */
const struct event *births_find_change(const struct births *,
                                       const struct birth *);

#endif /* journal/births.h */
