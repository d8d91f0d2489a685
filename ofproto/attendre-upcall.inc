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

/* Evicts stale datapath flows without waiting for the revalidators.  See
 * attendre-cache.h.  This is part of ofproto-dpif-upcall.c. */

#include <sched.h>

/* How often to yield to a revalidator that is at work on a flow.  It could be
 * waiting for the datapath lock that this thread has, so this must end. */
#define ATTENDRE_EVICT_TRIES 1000

static void
attendre_evict(struct udpif *udpif, struct udpif_key *ukey)
{
    for (int i = 0; i < ATTENDRE_EVICT_TRIES; i++) {
        if (!ovs_mutex_trylock(&ukey->mutex)) {
            enum ukey_state state = ukey->state;
            struct ukey_op op;

            if (state <= UKEY_OPERATIONAL) {
                delete_op_init(udpif, &op, ukey);
                transition_ukey(ukey, UKEY_EVICTING);
                ovs_mutex_unlock(&ukey->mutex);
                push_dp_ops(udpif, &op, 1);
                return;
            }
            ovs_mutex_unlock(&ukey->mutex);
            if (state != UKEY_EVICTING) {
                return;
            }
        }
        sched_yield();
    }
}

/* For the purge of a PMD thread's flows, which pauses the revalidators but not
 * attendre_evict().  Returns false if that has got to 'ukey' first. */
static bool
attendre_claim_for_purge(struct udpif_key *ukey)
{
    bool claimed;

    ovs_mutex_lock(&ukey->mutex);
    claimed = ukey->state < UKEY_EVICTING;
    if (claimed) {
        transition_ukey(ukey, UKEY_EVICTING);
    }
    ovs_mutex_unlock(&ukey->mutex);
    return claimed;
}

/* Safe in any thread, also within an upcall. */
void
udpif_evict_stale_flows(struct udpif *udpif)
{
    uint64_t actions_stub[1024 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct xlate_cache xcache;

    atomic_count_inc(&attendre_n_sweeps);

    /* Without a cache, translation would give other controller actions. */
    xlate_cache_init(&xcache);
    for (size_t i = 0; i < N_UMAPS; i++) {
        struct udpif_key *ukey;

        CMAP_FOR_EACH (ukey, cmap_node, &udpif->ukeys[i].cmap) {
            struct recirc_refs recircs = RECIRC_REFS_EMPTY_INITIALIZER;
            enum reval_result result;

            ofpbuf_clear(&actions);
            result = revalidate_ukey__(udpif, ukey, 0, &actions, &recircs,
                                       &xcache);
            recirc_refs_unref(&recircs);
            xlate_cache_clear(&xcache);
            if (result != UKEY_KEEP) {
                attendre_evict(udpif, ukey);
            }
        }
    }
    xlate_cache_uninit(&xcache);
    ofpbuf_uninit(&actions);

    /* For any flow that another thread was installing meanwhile. */
    udpif_revalidate(udpif);
}
