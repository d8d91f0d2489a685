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

/* Keeps the threads that install, revalidate and purge datapath flows from
 * crossing Attendre's evictions.  cache.h has the method.  This is part of
 * ofproto-dpif-upcall.c. */

#include "hooks.h"
#include "lib/attendre/wire/frame.h"
#include "ofproto/attendre/datapath/shortcut.h"
#include "ofproto/attendre/extensions/udpif.inc"
#include "ofproto/attendre/extensions/suspects.inc"
#include "revalidator.inc"

COVERAGE_DEFINE(attendre_cache_recheck);

/* How often to translate a pending flow again while commands keep coming. */
#define ATTENDRE_RECHECK_TRIES 3

/* 'xin' is for the packet of 'upcall', which may get a datapath flow.  That
 * gets no 'first_xcache' under NetFlow, where dropping one ends a record. */
static void
attendre_xlate_for_ukey(struct xlate_in *xin, const struct upcall *upcall)
{
    const struct ofproto_dpif *ofproto = upcall->ofproto;

    xin->attendre.for_ukey = true;
    if (attendre_is_tracked(&ofproto->up.attendre->tracker)
        && !ofproto->netflow) {
        xin->xcache = xlate_cache_new();
    }
}

/* 'xin' is for the datapath flow of 'ukey', or one that is gone. */
static void
attendre_xlate_again(struct xlate_in *xin, const struct udpif_key *ukey)
{
    xin->attendre.revalidating = true;
    xin->attendre.for_ukey = ukey != NULL;
}

/* To be called as 'ukey' goes into 'state', and as it is freed. */
static void
attendre_ukey_moved(struct udpif_key *ukey, enum ukey_state state)
{
    if (state >= UKEY_EVICTED) {
        attendre_footprint_forget(&ukey->attendre.footprint);
        xlate_cache_delete(attendre_take_first_xcache(ukey));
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

/* Pending flows.  These are for the thread that installs the flow. */

/* The translation of 'upcall' is over, and has made any ukey.  Takes its
 * 'notes' and its 'xcache', which may be null. */
static void
attendre_begin_install(struct udpif *udpif, struct upcall *upcall,
                       struct attendre_notes *notes,
                       struct xlate_cache *xcache)
{
    struct udpif_key *ukey = upcall->ukey;

    attendre_notes_end(notes);
    if (ukey) {
        ukey->attendre.generation = notes->generation;
        ukey->attendre.installing = true;
        ukey->attendre.is_tracked = xcache || notes->list.size;
        ukey->attendre.learns = notes->learns;
        if (!notes->learns) {
            ukey->attendre.first_xcache = xcache;
            xcache = NULL;
        }
        upcall->xout.attendre.uncachable = !attendre_footprint_record_pending(
            &ukey->attendre.footprint, &udpif->attendre.suspects, notes);
    }
    xlate_cache_delete(xcache);
    attendre_notes_destroy(notes);
}

/* Makes up for the checks that have missed the pending flow of 'ukey'.
 * Returns false if it is stale, or if they come too fast to tell. */
static bool
attendre_recheck(struct udpif *udpif, struct udpif_key *ukey)
{
    for (int i = 0; ; i++) {
        uint64_t generation = attendre_cache_generation();

        if (ukey->attendre.generation == generation) {
            return true;
        }
        COVERAGE_INC(attendre_cache_recheck);
        ukey->attendre.generation = generation;
        if (i == ATTENDRE_RECHECK_TRIES || attendre_is_stale(udpif, ukey)) {
            return false;
        }
    }
}

/* The datapath has taken the flow of 'ukey', or has refused it. */
static void
attendre_end_install(struct udpif *udpif, struct udpif_key *ukey)
{
    bool installed, condemned;

    ovs_mutex_lock(&ukey->mutex);
    installed = ukey->attendre.installing && ukey->state < UKEY_EVICTING;
    condemned = ukey->attendre.condemned;
    ukey->attendre.installing = false;
    ovs_mutex_unlock(&ukey->mutex);
    attendre_footprint_installed(&ukey->attendre.footprint);

    if (installed && (condemned || !attendre_recheck(udpif, ukey))) {
        attendre_evict(udpif, ukey);
    }
}

static void
attendre_end_netdev_install(void *udpif, const ovs_u128 *ufid,
                            unsigned int pmd_id, bool installed)
{
    struct udpif_key *ukey = ukey_lookup(udpif, ufid, pmd_id);

    if (!ukey) {
        return;
    }

    if (!installed) {
        /* No dump would ever list it, so it would stay, and keep its flow from
         * being installed later. */
        ovs_mutex_lock(&ukey->mutex);
        if (ukey->state == UKEY_VISIBLE) {
            transition_ukey(ukey, UKEY_EVICTED);
        }
        ovs_mutex_unlock(&ukey->mutex);
    }
    attendre_end_install(udpif, ukey);
}

/* The tuned path. */

/* Takes commands, and packets that are held, without an upcall. */
static bool
attendre_filter_netdev_miss(const void *udpif_, const struct miniflow *key,
                            const struct dp_packet *packet)
{
    const struct udpif *udpif = udpif_;
    struct flow flow;

    if (MINIFLOW_GET_BE16(key, dl_type) != htons(ETH_TYPE_ATTENDRE)) {
        return attendre_take_shortcut(udpif, key, packet);
    }
    miniflow_expand(key, &flow);
    return attendre_receive_untranslated(udpif->backer, packet, &flow);
}

void
udpif_watch_netdev(void)
{
    attendre_shortcuts_init();
    dpif_netdev_set_miss_filter(attendre_filter_netdev_miss);
    dpif_netdev_set_install_cb(attendre_end_netdev_install);
}
