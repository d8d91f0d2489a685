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

/* This is part of ofproto-dpif-upcall.c.  See udpif.h. */

#include <sched.h>

#include "lib/attendre/upstream/compat.h"
#include "udpif.h"

/* How often to yield to a revalidator that is at work on a flow, and then to
 * sleep for it, since on a busy machine it may be waiting for another CPU.  It
 * could also be waiting for a lock that this thread has, so this must end. */
#define ATTENDRE_EVICT_YIELDS 100
#define ATTENDRE_EVICT_SLEEPS 1000
#define ATTENDRE_EVICT_SLEEP_NS 100000

/* About the most datapath flows to translate in one turn of the main loop. */
#define ATTENDRE_SYNC_SLICE 512

static void delete_op_init(struct udpif *, struct ukey_op *,
                           struct udpif_key *);
static void push_dp_ops__(struct udpif *, struct ukey_op *, size_t n_ops);
static void reval_op_init(struct ukey_op *, enum reval_result, struct udpif *,
                          struct udpif_key *, struct recirc_refs *,
                          struct ofpbuf *odp_actions);
static enum reval_result COMPAT_DECLARE_REVALIDATE_UKEY(
    struct udpif *, const struct udpif_key *, uint16_t tcp_flags,
    struct ofpbuf *odp_actions, struct recirc_refs *, struct xlate_cache *);

/* Handles the upcall that a "userspace" action with 'cookie' would make. */
void
udpif_upcall_now(struct udpif *udpif, struct dp_packet *packet,
                 const struct nlattr *cookie, unsigned int mru)
{
    struct upcall upcall;
    struct flow flow;

    dpif_netdev_extract_for_upcall(packet, cookie, &flow);
    if (!upcall_receive(&upcall, udpif->backer, packet, DPIF_UC_ACTION, cookie,
                        &flow, mru, NULL, PMD_ID_NULL, NULL)) {
        process_upcall(udpif, &upcall, NULL, NULL);
        upcall_uninit(&upcall);
    }
}

/* Evictions. */

/* Returns true if 'ukey' has actions that the datapath is yet to be given. */
static bool
attendre_is_being_modified(struct udpif_key *ukey)
{
    int n;

    atomic_read(&ukey->attendre.n_modifications, &n);
    return n != 0;
}

/* Evicts the datapath flow of 'ukey', or has the thread that is installing it
 * do so.  A deletion now could come before the installation, or before a
 * modification that would then change the flow's successor. */
static void
attendre_evict(struct udpif *udpif, struct udpif_key *ukey)
{
    for (int i = 0; i < ATTENDRE_EVICT_YIELDS + ATTENDRE_EVICT_SLEEPS; i++) {
        if (!ovs_mutex_trylock(&ukey->mutex)) {
            enum ukey_state state = ukey->state;
            bool is_busy = state == UKEY_EVICTING;
            struct ukey_op op;

            if (state < UKEY_EVICTING && ukey->attendre.installing) {
                ukey->attendre.condemned = true;
            } else if (state < UKEY_EVICTING
                       && attendre_is_being_modified(ukey)) {
                is_busy = true;
            } else if (state < UKEY_EVICTING) {
                delete_op_init(udpif, &op, ukey);
                transition_ukey(ukey, UKEY_EVICTING);
                ovs_mutex_unlock(&ukey->mutex);
                push_dp_ops__(udpif, &op, 1);
                return;
            }
            ovs_mutex_unlock(&ukey->mutex);
            if (!is_busy) {
                return;
            }
        }

        if (i < ATTENDRE_EVICT_YIELDS) {
            sched_yield();
        } else {
            /* xnanosleep() would quiesce, and let 'ukey' be freed. */
            nanosleep(&(struct timespec) { 0, ATTENDRE_EVICT_SLEEP_NS }, NULL);
        }
    }
    udpif_revalidate(udpif);
}

static void
attendre_count_modification(struct udpif_key *ukey, int change)
{
    int old;

    atomic_add(&ukey->attendre.n_modifications, change, &old);
}

/* Between the making of the modification 'op' and its execution, Attendre may
 * have given the datapath flow newer actions, or evicted it so that an upcall
 * has.  'op' has then undone that, and no revalidator would ever notice. */
static void
attendre_check_modification(struct udpif *udpif, const struct ukey_op *op)
{
    struct udpif_key *ukey = (op->ukey && !op->dop.error
                              ? ukey_lookup(udpif, &op->ukey->ufid,
                                            op->ukey->pmd_id)
                              : NULL);

    if (op->ukey) {
        attendre_count_modification(op->ukey, -1);
    }
    if (ukey) {
        const struct nlattr *actions;
        size_t actions_len;

        ukey_get_actions(ukey, &actions, &actions_len);
        if (actions != op->dop.flow_put.actions) {
            attendre_evict(udpif, ukey);
        }
    }
}

/* Stands in for upstream's function of this name. */
static void
push_dp_ops(struct udpif *udpif, struct ukey_op *ops, size_t n_ops)
{
    push_dp_ops__(udpif, ops, n_ops);
    for (size_t i = 0; i < n_ops; i++) {
        if (ops[i].dop.type != DPIF_OP_FLOW_DEL) {
            attendre_check_modification(udpif, &ops[i]);
        }
    }
}

/* Like a revalidator's translation, but leaves 'ukey' as it is. */
static enum reval_result
attendre_retranslate(struct udpif *udpif, const struct udpif_key *ukey,
                     struct ofpbuf *actions, struct recirc_refs *recircs)
{
    struct xlate_cache xcache;
    enum reval_result result;

    /* Without a cache, translation would give other controller actions. */
    xlate_cache_init(&xcache);
    result = compat_revalidate_ukey(udpif, ukey, 0, actions, recircs, &xcache);
    xlate_cache_uninit(&xcache);
    return result;
}

static bool
attendre_is_stale(struct udpif *udpif, const struct udpif_key *ukey)
{
    struct recirc_refs recircs = RECIRC_REFS_EMPTY_INITIALIZER;
    uint64_t actions_stub[1024 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    enum reval_result result;

    result = attendre_retranslate(udpif, ukey, &actions, &recircs);
    recirc_refs_unref(&recircs);
    ofpbuf_uninit(&actions);
    return result != UKEY_KEEP;
}

static void
attendre_evict_if_stale(struct udpif *udpif, struct udpif_key *ukey)
{
    /* A revalidator updates the ukey some time before the datapath. */
    if (attendre_is_stale(udpif, ukey) || attendre_is_being_modified(ukey)) {
        attendre_evict(udpif, ukey);
    }
}

/* Checks the datapath flows whose ukeys have one of the 'n' 'hashes', or all
 * of them if that is null.  Safe in any thread, also within an upcall. */
void
udpif_evict_stale_flows(struct udpif *udpif, const uint32_t *hashes, size_t n)
{
    struct udpif_key *ukey;

    for (size_t i = 0; i < n; i++) {
        CMAP_FOR_EACH_WITH_HASH (ukey, cmap_node, hashes[i],
                                 &udpif->ukeys[hashes[i] % N_UMAPS].cmap) {
            attendre_evict_if_stale(udpif, ukey);
        }
    }
    for (size_t i = 0; !hashes && i < N_UMAPS; i++) {
        CMAP_FOR_EACH (ukey, cmap_node, &udpif->ukeys[i].cmap) {
            attendre_evict_if_stale(udpif, ukey);
        }
    }
}

/* Returns how many datapath flows a sweep would translate. */
size_t
udpif_count_ukeys(const struct udpif *udpif)
{
    size_t n = 0;

    for (size_t i = 0; i < N_UMAPS; i++) {
        n += cmap_count(&udpif->ukeys[i].cmap);
    }
    return n;
}

/* Corrections, for barriers. */

uint64_t
udpif_reval_seq(const struct udpif *udpif)
{
    return seq_read(udpif->reval_seq);
}

static void
attendre_correct(struct udpif *udpif, struct udpif_key *ukey)
    OVS_RELEASES(ukey->mutex)
{
    struct recirc_refs recircs = RECIRC_REFS_EMPTY_INITIALIZER;
    uint64_t actions_stub[1024 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    enum reval_result result;
    struct ukey_op op;

    /* The state after UKEY_OPERATIONAL, where there is one before eviction, is
     * that of a flow that the datapath has failed to modify. */
    result = (ukey->state > UKEY_OPERATIONAL
              ? UKEY_DELETE
              : attendre_retranslate(udpif, ukey, &actions, &recircs));
    if (result == UKEY_KEEP) {
        ovs_mutex_unlock(&ukey->mutex);
    } else {
        reval_op_init(&op, result, udpif, ukey, &recircs, &actions);
        ovs_mutex_unlock(&ukey->mutex);
        push_dp_ops(udpif, &op, 1);
    }
    ofpbuf_uninit(&actions);
}

/* Corrects a slice of the datapath flows from before 'reval_seq'.  '*position'
 * must be 0 at first.  Returns true when all are done. */
bool
udpif_sync_some(struct udpif *udpif, uint64_t reval_seq, size_t *position)
{
    size_t n = 0;

    while (*position < N_UMAPS && n < ATTENDRE_SYNC_SLICE) {
        const struct umap *umap = udpif->ukeys + *position;
        struct udpif_key *ukey;

        CMAP_FOR_EACH (ukey, cmap_node, &umap->cmap) {
            if (ovs_mutex_trylock(&ukey->mutex)) {
                return false;
            } else if (attendre_is_being_modified(ukey)) {
                ovs_mutex_unlock(&ukey->mutex);
                return false;
            } else if (ukey->state < UKEY_EVICTING
                       && (ukey->reval_seq < reval_seq
                           || ukey->state > UKEY_OPERATIONAL)) {
                attendre_correct(udpif, ukey);
                n++;
            } else {
                ovs_mutex_unlock(&ukey->mutex);
            }
        }
        *position += 1;
    }
    return *position == N_UMAPS;
}
