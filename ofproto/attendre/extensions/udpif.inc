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

/* The datapath flow of 'ukey' has just been deleted or counted, but the dump
 * that is under way may list it as it was.  Revalidators would count its
 * packets again.  Or they would take it for the flow of the ukey's successor,
 * which inherits 'dump_seq', and delete that before it is installed. */
static void
attendre_outdate_dump(struct udpif *udpif, struct udpif_key *ukey)
    OVS_REQUIRES(ukey->mutex)
{
    atomic_read(&udpif->attendre.dump_seq, &ukey->dump_seq);
}

/* Returns true if 'ukey' has actions that the datapath is yet to be given. */
static bool
attendre_is_being_modified(struct udpif_key *ukey)
{
    int n;

    atomic_read(&ukey->attendre.n_modifications, &n);
    return n != 0;
}

/* Waits for another thread for the 'i'th time.  Returns false to give up. */
static bool
attendre_wait_for_thread(int i)
{
    if (i < ATTENDRE_EVICT_YIELDS) {
        sched_yield();
    } else {
        /* xnanosleep() would quiesce, and let ukeys be freed. */
        nanosleep(&(struct timespec) { 0, ATTENDRE_EVICT_SLEEP_NS }, NULL);
    }
    return i < ATTENDRE_EVICT_YIELDS + ATTENDRE_EVICT_SLEEPS;
}

/* Executes the deletion 'op'.  Its ukey stays until the revalidators' next
 * round, and must not keep a flow-removed message waiting that long. */
static void
attendre_push_deletion(struct udpif *udpif, struct ukey_op *op)
{
    push_dp_ops__(udpif, op, 1);

    ovs_mutex_lock(&op->ukey->mutex);
    xlate_cache_clear(op->ukey->xcache);
    ovs_mutex_unlock(&op->ukey->mutex);
}

/* Evicts the datapath flow of 'ukey', or has the thread that is installing it
 * do so.  A deletion now could come before the installation, or before a
 * modification that would then change the flow's successor. */
static void
attendre_evict(struct udpif *udpif, struct udpif_key *ukey)
{
    int n_waits = 0;

    do {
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
                attendre_push_deletion(udpif, &op);
                return;
            }
            ovs_mutex_unlock(&ukey->mutex);
            if (!is_busy) {
                return;
            }
        }
    } while (attendre_wait_for_thread(n_waits++));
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

/* Returns true if a new translation would not keep the flow of 'ukey', which
 * it leaves as it is. */
static bool
attendre_is_stale(struct udpif *udpif, const struct udpif_key *ukey)
{
    struct recirc_refs recircs = RECIRC_REFS_EMPTY_INITIALIZER;
    uint64_t actions_stub[1024 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    struct xlate_cache xcache;
    enum reval_result result;

    /* Without a cache, translation would give other controller actions. */
    xlate_cache_init(&xcache);
    result = compat_revalidate_ukey(udpif, ukey, 0, &actions, &recircs,
                                    &xcache);
    xlate_cache_uninit(&xcache);
    recirc_refs_unref(&recircs);
    ofpbuf_uninit(&actions);
    return result != UKEY_KEEP;
}
