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

#ifndef ATTENDRE_CACHE_H
#define ATTENDRE_CACHE_H 1

/* Knows which datapath flows a change to the tables can have made stale.
 *
 * After any flow-mod, upstream translates every datapath flow again, which is
 * a "sweep".  Here each datapath flow has a "footprint" instead: the table
 * lookups that its translation made.  An entry that goes makes "suspects" of
 * the flows that ended at it.  A new entry or cover does the same to those
 * with a packet that it could take.  Only the suspects are translated again,
 * by whichever thread needs that first: a revalidator, the main thread for a
 * barrier, or the thread that has received a command.
 *
 * For example, a table has an entry of priority 1 that matches everything, and
 * its lookups examine the destination.  The datapath flow for 10.0.0.1 then
 * has the footprint "table 0, nw_dst=10.0.0.1, ended at priority 1".  A new
 * entry for 10.0.0.2 leaves it alone.  One for 10.0.0.0/24 makes it a suspect.
 *
 *
 * Races
 * =====
 *
 * A translation may have used tables that have changed by the time that its
 * footprint is recorded.  That flow is a suspect from the start.
 *
 * A flow between its translation and its installation is "pending".  No other
 * thread can correct it.  So each check begins a new "generation", and the
 * thread that installs a flow from an older generation checks that itself.
 *
 * A suspect stays one until the datapath has its correction.  A check that
 * began generation G is over when no suspect is due from before G.
 *
 * A ukey owns its footprint, and a udpif its suspects.  Any thread may call
 * these.  They share one mutex, under which no other is taken. */

#include "notes.h"
#include "openvswitch/list.h"

enum attendre_urgency {
    ATTENDRE_URGENT,
    ATTENDRE_LAZY,              /* A command need not wait for it, as when its
                                 * entry has idled out. */
    ATTENDRE_N_URGENCIES
};

struct attendre_suspects {
    struct ovs_list lists[ATTENDRE_N_URGENCIES];    /* In order of 'due'. */
    atomic_count n;
    atomic_count n_outdated;

    struct seq *seq;
    atomic_bool is_awaited;     /* A revalidator waits for 'seq'. */
};

/* Starts out zeroed.  Its members are private to cache.c. */
struct attendre_footprint {
    struct attendre_lookup_list *lookups;
    struct attendre_suspects *suspects;     /* Of its datapath. */
    atomic_bool is_pending;
    bool is_gone;
    uint64_t translated;        /* The generation that that last began in. */

    bool is_suspect;            /* Only then are the members below set. */
    bool is_outdated;           /* It has yet to be translated again. */
    enum attendre_urgency urgency;
    struct ovs_list list_node;  /* In one of 'suspects->lists'. */
    uint64_t due;               /* The generation of the first suspicion. */
    uint64_t suspected;         /* That of the latest. */
};

uint64_t attendre_cache_generation(void);
uint64_t attendre_cache_begin_generation(void);

/* Footprints. */
bool attendre_footprint_record_pending(struct attendre_footprint *,
                                       struct attendre_suspects *,
                                       const struct attendre_notes *);
void attendre_footprint_installed(struct attendre_footprint *);
void attendre_footprint_record(struct attendre_footprint *,
                               struct attendre_suspects *,
                               const struct attendre_notes *);
void attendre_footprint_forget(struct attendre_footprint *);

/* Changes. */
void attendre_cache_publish(struct attendre_tracker *, ovs_version_t);
bool attendre_cache_has_users(const void *entry);
void attendre_suspect_users(const void *entry, enum attendre_urgency);
void attendre_suspect_hidden(const struct attendre_claim *);
bool attendre_try_suspect_hidden(const struct attendre_claim *);
void attendre_suspect_flow(struct attendre_footprint *,
                           struct attendre_suspects *, enum attendre_urgency);

/* Checks. */
struct attendre_check {
    uint64_t generation;            /* That it began. */
    enum attendre_urgency urgency;  /* The least that it cares about. */
    bool awaits_pending;
};

void attendre_suspects_init(struct attendre_suspects *);
void attendre_suspects_destroy(struct attendre_suspects *);
bool attendre_suspects_get(struct attendre_suspects *,
                           const struct attendre_check *,
                           struct attendre_footprint **, size_t *n);
bool attendre_footprint_settle(struct attendre_footprint *,
                               const struct attendre_check *);
uint64_t attendre_suspects_wait(struct attendre_suspects *);
void attendre_suspects_wake(struct attendre_suspects *);

#endif /* cache/cache.h */
