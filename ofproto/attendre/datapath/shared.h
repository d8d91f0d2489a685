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

#ifndef ATTENDRE_SHARED_H
#define ATTENDRE_SHARED_H 1

/* The part of a bridge's state that every thread shares, and its lock.
 *
 * The bridge owns it, and frees it only when no thread can be translating for
 * the bridge any more.  Any thread may call these functions.
 *
 * 'ofproto_mutex' is taken before a bridge's 'mutex'.  Nothing is sent, and
 * nothing is translated, under the latter.  A thread that reports an event to
 * the core takes it with attendre_lock(), which also sets the core's clock.
 * One that only reads, or counts, may take the mutex itself. */

#include "ofproto/attendre/cache/cache.h"
#include "ofproto/attendre/core/hold.h"
#include "ovs-thread.h"
#include "versions.h"

struct ofproto_dpif;

extern struct ovs_mutex ofproto_mutex;

/* What a held packet can refer to, but cannot keep alive. */
enum attendre_referent {
    ATTENDRE_METER,
    ATTENDRE_TUNNEL_OPTION,
    ATTENDRE_N_REFERENTS
};

/* Part of every rule.  Starts out zeroed. */
struct attendre_entry {
    atomic_uint32_t digest;     /* 0 until it is needed. */
    bool has_ids;               /* It has "encap" or "buffer" actions. */
};

struct attendre {
    struct ofproto_dpif *ofproto;

    /* Translation reads these without the lock. */
    atomic_bool enabled;
    atomic_bool active;             /* Enabled, or holds are left to drain. */
    atomic_bool relaying;           /* Some flow passes unheld. */
    atomic_int miss_priority;
    atomic_uint32_t epochs[ATTENDRE_N_REFERENTS];   /* Never 0. */
    atomic_uint32_t listening;      /* As in "struct attendre_listeners". */
    ATOMIC(ovs_version_t) newest_version;   /* A copy of 'version'. */
    ATOMIC(ovs_version_t) covered_version;  /* Last one published while there
                                             * were covers. */
    const struct attendre_covers *covers;   /* These are in 'core'. */
    const struct attendre_records *records;
    struct attendre_tracker tracker;
    struct attendre_recent_states recent_states;

    /* This spares the lock a request that has nothing to do with holds. */
    atomic_bool release_due;        /* The main thread has packets to send. */

    struct ovs_mutex mutex OVS_ACQ_AFTER(ofproto_mutex);
    struct attendre_core core OVS_GUARDED;
    ovs_version_t version OVS_GUARDED;      /* Of the tables 'core' knows. */
    struct attendre_port_settings *ports OVS_GUARDED;   /* By number. */
    size_t n_ports OVS_GUARDED;
    struct hmap live_actions OVS_GUARDED;   /* By ID. */
    bool check_due OVS_GUARDED;             /* Of the suspects. */
    bool sweep_due OVS_GUARDED;             /* Of all datapath flows. */
    long long int wake_at OVS_GUARDED;      /* Of the main thread. */
    struct seq *wake_seq;
};

/* What a thread is in the middle of.  A packet's datapath actions can bring it
 * to the next gate before they return. */
struct attendre_activity {
    unsigned int nesting;           /* Of gates. */
    unsigned int n_gates;           /* Since the outermost. */
    const struct attendre_batch *sending;
};

void attendre_lock(struct attendre *a) OVS_ACQUIRES(a->mutex);
void attendre_unlock(struct attendre *a) OVS_RELEASES(a->mutex);
void attendre_set_ports(struct attendre *a,
                        const struct attendre_port_settings *, size_t n)
    OVS_REQUIRES(a->mutex);
struct attendre_port_settings attendre_get_port(const struct attendre *a,
                                                ofp_port_t)
    OVS_REQUIRES(a->mutex);
bool attendre_has_packet_ins(const struct attendre_core *);

bool attendre_is_enabled(const struct attendre *);
bool attendre_is_active(const struct attendre *);
uint32_t attendre_listening(const struct attendre *);
uint32_t attendre_epoch(const struct attendre *, enum attendre_referent);
void attendre_referent_removed(struct attendre *, enum attendre_referent);
struct attendre_activity *attendre_activity(void);
void attendre_count_drop(struct attendre *a, enum attendre_fate)
    OVS_EXCLUDED(a->mutex);

#endif /* datapath/shared.h */
