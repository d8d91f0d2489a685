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

/* Attendre's part in the threads that handle the kernel's upcalls.  This is
 * part of ofproto-dpif-upcall.c.
 *
 * The packets that take a new datapath flow overtake those that still wait in
 * the upcall queue.  So on a bridge with Attendre, a handler first catches up
 * with a flow.  A packet can still join the queue during the installation, so
 * it also waits for a pause in the flow that is much longer than that. */

COVERAGE_DEFINE(attendre_install_behind);
COVERAGE_DEFINE(attendre_install_unpaused);

/* A flow that is too fast to catch up with is installed after this many
 * upcalls, since waiting on would overflow the queue.  One with no pause is
 * installed after this many of its own. */
#define ATTENDRE_MAX_DEFERRAL 256

/* A pause is this many times as long as an installation, up to a limit. */
#define ATTENDRE_PAUSE_FACTOR 8
#define ATTENDRE_MAX_PAUSE_US 10000

/* Waiting for pauses is more work, so a handler that has fallen behind does
 * without them for this long. */
#define ATTENDRE_OVERLOAD_US 1000000

struct attendre_deferral {
    struct udpif_key *ukey;
    uint32_t flow_hash;
    uint64_t reval_seq;
    size_t n_upcalls;           /* Handled since the queue was last empty. */
    size_t n_packets;           /* Of this flow. */
    long long int last_us;      /* When the last of those was handled. */
    long long int gap_us;       /* How long after the one before, or 0. */
};

struct attendre_deferrals {
    struct attendre_deferral list[UPCALL_MAX_BATCH];
    size_t n;
    long long int install_us;   /* A moving average of how long that takes. */
    long long int overloaded_until;
};

DEFINE_STATIC_PER_THREAD_DATA(struct attendre_deferrals, attendre_deferrals,
                              { .n = 0 });

static void attendre_await_round(struct udpif *, long long int start_time,
                                 uint64_t reval_seq);
static bool attendre_recheck(struct udpif *, struct udpif_key *);
static bool should_install_flow(struct udpif *, struct upcall *);

/* A gate can change what the next packet's translation must see. */
static bool
attendre_ends_batch(const struct upcall *upcall)
{
    return upcall->xout_initialized && upcall->xout.attendre.uncachable;
}

static uint32_t
attendre_flow_hash(const struct upcall *upcall)
{
    return flow_hash_5tuple(upcall->flow, ofp_to_u16(upcall->ofp_in_port));
}

/* Takes the datapath flow from 'upcall', to be installed later. */
static void
attendre_defer_install(struct upcall *upcall)
{
    struct attendre_deferrals *deferrals = attendre_deferrals_get();
    struct attendre_deferral *d = deferrals->list;
    const struct attendre_deferral *end = d + deferrals->n;
    long long int now = time_usec();

    while (d < end && !ovs_u128_equals(d->ukey->ufid, upcall->ukey->ufid)) {
        d++;
    }
    if (d < end) {
        ukey_delete__(d->ukey);
    } else if (deferrals->n < ARRAY_SIZE(deferrals->list)) {
        deferrals->n++;
        d->n_upcalls = d->n_packets = 0;
        d->last_us = now;
    } else {
        return;
    }

    d->n_packets++;
    d->gap_us = now - d->last_us;
    d->last_us = now;
    d->ukey = upcall->ukey;
    d->flow_hash = attendre_flow_hash(upcall);
    d->reval_seq = upcall->reval_seq;
    upcall->ukey_persists = true;
    upcall->xout.attendre.uncachable = true;
}

/* Returns true if the flow of 'd' is to be installed 'now'.  The handler may
 * be 'behind' with it. */
static bool
attendre_install_is_due(const struct attendre_deferral *d, bool behind,
                        long long int now)
{
    struct attendre_deferrals *deferrals = attendre_deferrals_get();
    long long int pause = MIN(ATTENDRE_PAUSE_FACTOR * deferrals->install_us,
                              ATTENDRE_MAX_PAUSE_US);

    if (behind) {
        if (d->n_upcalls < ATTENDRE_MAX_DEFERRAL
            && d->n_packets < 2 * ATTENDRE_MAX_DEFERRAL) {
            return false;
        }
        COVERAGE_INC(attendre_install_behind);
        deferrals->overloaded_until = now + ATTENDRE_OVERLOAD_US;
    } else if (MAX(d->gap_us, now - d->last_us) < pause) {
        if (d->n_packets < ATTENDRE_MAX_DEFERRAL
            && now >= deferrals->overloaded_until) {
            return false;
        }
        COVERAGE_INC(attendre_install_unpaused);
    }
    return true;
}

/* Installs the deferred flows that are due, before the 'n' 'upcalls' are
 * handled.  The queue may be 'empty' behind those. */
static void
attendre_install_deferred(struct udpif *udpif, const struct upcall *upcalls,
                          size_t n, bool empty)
{
    struct attendre_deferrals *deferrals = attendre_deferrals_get();
    struct upcall puts[UPCALL_MAX_BATCH];
    uint32_t hashes[UPCALL_MAX_BATCH];
    size_t n_puts = 0, n_kept = 0;
    bool outdated = false;
    long long int now;

    if (!deferrals->n) {
        return;
    }

    now = time_usec();
    for (size_t i = 0; i < n; i++) {
        hashes[i] = attendre_flow_hash(&upcalls[i]);
    }

    for (size_t i = 0; i < deferrals->n; i++) {
        struct attendre_deferral *d = &deferrals->list[i];
        bool behind = !empty;

        for (size_t j = 0; j < n; j++) {
            behind |= hashes[j] == d->flow_hash;
        }
        d->n_upcalls = empty ? 0 : d->n_upcalls + n;

        if (!attendre_install_is_due(d, behind, now)) {
            deferrals->list[n_kept++] = *d;
        } else if (!attendre_recheck(udpif, d->ukey)) {
            /* Other CPUs would use a stale flow as soon as it is installed. */
            ukey_delete__(d->ukey);
        } else {
            /* With no actions to execute, this only installs the flow. */
            puts[n_puts++] = (struct upcall) {
                .type = MISS_UPCALL,
                .ukey = d->ukey,
            };
            outdated |= d->reval_seq != seq_read(udpif->reval_seq);
        }
    }
    deferrals->n = n_kept;

    if (n_puts) {
        handle_upcalls(udpif, puts, n_puts);
        deferrals->install_us += (time_usec() - now
                                  - deferrals->install_us) / 4;
    }
    if (n_kept) {
        poll_timer_wait(1);
    }
    for (size_t i = 0; i < n_puts; i++) {
        if (!puts[i].ukey_persists) {
            ukey_delete__(puts[i].ukey);
        }
    }
    if (outdated) {
        /* The revalidators may have been through already. */
        udpif_revalidate(udpif);
    }
}

/* Frees the deferred flows of a handler that ends. */
static void
attendre_end_handler(void)
{
    struct attendre_deferrals *deferrals = attendre_deferrals_get();

    while (deferrals->n) {
        ukey_delete__(deferrals->list[--deferrals->n].ukey);
    }
}

/* Stands in for handle_upcalls(), and must also be called with no upcalls. */
static void
attendre_handle_upcalls(struct udpif *udpif, struct upcall *upcalls, size_t n)
{
    struct upcall *gated = (n && attendre_ends_batch(&upcalls[n - 1])
                            ? &upcalls[n - 1] : NULL);
    size_t n_plain = n - (gated != NULL);

    attendre_install_deferred(udpif, upcalls, n,
                              !gated && n < UPCALL_MAX_BATCH);

    for (size_t i = 0; i < n_plain; i++) {
        struct upcall *upcall = &upcalls[i];

        if (attendre_is_enabled(upcall->ofproto->up.attendre)
            && should_install_flow(udpif, upcall)) {
            attendre_defer_install(upcall);
        }
    }
    if (n_plain) {
        handle_upcalls(udpif, upcalls, n_plain);
    }

    if (gated) {
        struct dpif_execute execute = {
            .actions = gated->odp_actions.data,
            .actions_len = gated->odp_actions.size,
            .needs_help = (gated->xout.slow & SLOW_ACTION) != 0,
            .mtu = gated->mru,
            .hash = gated->hash,
            .flow = gated->flow,
            .packet = CONST_CAST(struct dp_packet *, gated->packet),
        };

        odp_key_to_dp_packet(gated->key, gated->key_len, execute.packet);
        attendre_execute(gated->ofproto->up.attendre, &execute);
    }
}
