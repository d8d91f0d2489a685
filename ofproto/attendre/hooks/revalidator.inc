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

/* Has the revalidators check the suspects, between their rounds and within
 * them.  This is part of ofproto-dpif-upcall.c. */

COVERAGE_DEFINE(attendre_cache_overflow);

/* The most suspects to check between two looks at anything else. */
#define ATTENDRE_CHECK_SLICE 256

/* Suspects that come after a check wait this long for more. */
#define ATTENDRE_CHECK_GAP_MS 1

/* Returns true if a sweep by all revalidators is the quicker way. */
static bool
attendre_has_many_suspects(struct udpif *udpif)
{
    size_t n = atomic_count_get(&udpif->attendre.suspects.n_outdated);

    return (n > ATTENDRE_CHECK_SLICE
            && n > udpif_get_n_flows(udpif) / 2 / udpif->n_revalidators);
}

/* Returns false if some suspects are left. */
static bool
attendre_check_some(struct udpif *udpif)
{
    if (!udpif_count_suspects(udpif)) {
        return true;
    } else if (attendre_has_many_suspects(udpif)) {
        return false;
    }
    return udpif_check_suspects(udpif, &(struct attendre_check) {
        .generation = attendre_cache_begin_generation(),
        .urgency = ATTENDRE_LAZY,
    }, ATTENDRE_CHECK_SLICE);
}

/* Stands in for the poll_block() between the leader's rounds.  The last began
 * at 'start_time' with 'reval_seq'.  It ends as upstream's does, unless all
 * that has woken it is suspects. */
static void
attendre_await_round(struct udpif *udpif, long long int start_time,
                     uint64_t reval_seq)
{
    struct attendre_suspects *suspects = &udpif->attendre.suspects;
    long long int deadline = start_time + MIN(ofproto_max_idle,
                                              ofproto_max_revalidator);

    atomic_store_relaxed(&udpif->attendre.dump_duration, udpif->dump_duration);
    for (;;) {
        if (!udpif_count_suspects(udpif)) {
            uint64_t seqno = attendre_suspects_wait(suspects);

            poll_block();
            if (seq_read(suspects->seq) == seqno) {
                return;
            }
        } else {
            if (attendre_has_many_suspects(udpif)
                && udpif_reval_seq(udpif) == reval_seq) {
                COVERAGE_INC(attendre_cache_overflow);
                udpif_revalidate(udpif);
            } else if (!attendre_check_some(udpif)
                       && udpif_count_suspects(udpif) > ATTENDRE_CHECK_BATCH) {
                poll_immediate_wake();
            }
            poll_timer_wait(ATTENDRE_CHECK_GAP_MS);
            poll_block();
        }

        if (time_msec() >= deadline || udpif_reval_seq(udpif) != reval_seq
            || latch_is_set(&udpif->exit_latch)
            || latch_is_set(&udpif->pause_latch)) {
            return;
        }
        poll_timer_wait_until(deadline);
        seq_wait(udpif->reval_seq, reval_seq);
        latch_wait(&udpif->exit_latch);
        latch_wait(&udpif->pause_latch);
    }
}
