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

#include <config.h>

#include "barrier.h"

#include "coverage.h"
#include "ofproto/attendre/extensions/connections.h"
#include "ofproto/attendre/extensions/udpif.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/poll-loop.h"
#include "ovs-rcu.h"
#include "seq.h"

COVERAGE_DEFINE(attendre_barrier_sync);

/* The most suspects to check as a barrier comes, and in each later turn of the
 * main loop. */
#define FIRST_SLICE 16
#define SLICE 512

/* Grace periods end in the order in which they began.  These outlive the
 * bridges, as a callback can. */
static uint64_t n_grace_periods;
static atomic_uint64_t n_grace_periods_ended;
static struct seq *grace_seq;

static void
end_grace_period(struct seq **seq)
{
    uint64_t old;

    atomic_add(&n_grace_periods_ended, 1, &old);
    seq_change(*seq);
}

static uint64_t
begin_grace_period(void)
{
    if (!grace_seq) {
        grace_seq = seq_create();
    }
    ovsrcu_postpone(end_grace_period, &grace_seq);
    return ++n_grace_periods;
}

static bool
has_ended(uint64_t grace_period)
{
    uint64_t n_ended;

    atomic_read(&n_grace_periods_ended, &n_ended);
    return n_ended >= grace_period;
}

static void
begin_check(struct attendre_barriers *b)
{
    b->check = (struct attendre_check) {
        .generation = attendre_cache_begin_generation(),
        .urgency = ATTENDRE_LAZY,
        .awaits_pending = true,
    };
}

/* Returns the number of the sync that a barrier, received now, has to wait
 * for, or 0 if there is none. */
uint64_t
attendre_barrier_received(struct attendre_barriers *b,
                          const struct ofproto_dpif *ofproto)
{
    const struct dpif_backer *backer = ofproto->backer;

    if (!b->enabled) {
        return 0;
    } else if (b->phase == ATTENDRE_SYNC_NONE && !backer->need_revalidate
               && udpif_reval_seq(backer->udpif) == b->reval_seq) {
        begin_check(b);
        if (udpif_check_suspects(backer->udpif, &b->check, FIRST_SLICE)) {
            return 0;
        }
    }

    b->sync_wanted = true;
    return b->n_syncs + 1;
}

static void
begin_sync(struct attendre_barriers *b, struct udpif *udpif)
{
    uint64_t reval_seq = udpif_reval_seq(udpif);

    COVERAGE_INC(attendre_barrier_sync);
    b->sync_wanted = false;
    b->n_syncs++;

    /* A handler can put an installation off for longer than RCU waits, but
     * then it sees the check's new generation. */
    begin_check(b);
    if (reval_seq == b->reval_seq) {
        b->phase = ATTENDRE_SYNC_CHECK;
    } else {
        b->phase = ATTENDRE_SYNC_GRACE;
        b->reval_seq = reval_seq;
        b->grace_period = begin_grace_period();
    }
}

/* Between a barrier and this call, the datapath's type_run() shows the changes
 * to translation, and advances the udpif's 'reval_seq' for any sweep. */
void
attendre_barriers_run(struct attendre_barriers *b,
                      struct ofproto_dpif *ofproto)
{
    struct udpif *udpif = ofproto->backer->udpif;

    if (b->phase == ATTENDRE_SYNC_NONE && b->sync_wanted) {
        begin_sync(b, udpif);
    }
    if (b->phase == ATTENDRE_SYNC_GRACE && has_ended(b->grace_period)) {
        b->phase = ATTENDRE_SYNC_CHECK;
        udpif_suspect_older(udpif, b->reval_seq, ATTENDRE_LAZY);
        begin_check(b);
    }
    if (b->phase == ATTENDRE_SYNC_CHECK
        && udpif_check_suspects(udpif, &b->check, SLICE)) {
        b->phase = ATTENDRE_SYNC_NONE;
        connmgr_answer_barriers(ofproto->up.connmgr, b->n_syncs);
    }
}

void
attendre_barriers_wait(const struct attendre_barriers *b)
{
    if (b->phase == ATTENDRE_SYNC_GRACE) {
        seq_wait(grace_seq, seq_read(grace_seq));
        if (has_ended(b->grace_period)) {
            poll_immediate_wake();
        }
    } else if (b->phase == ATTENDRE_SYNC_CHECK || b->sync_wanted) {
        poll_immediate_wake();
    }
}
