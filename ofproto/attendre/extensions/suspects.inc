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

/* Translates the suspects among the datapath flows again, and corrects them.
 * cache.h has the method.  This is part of ofproto-dpif-upcall.c. */

COVERAGE_DEFINE(attendre_cache_check);

/* How many suspects to take from their list at a time. */
#define ATTENDRE_CHECK_BATCH 64

/* Upstream's figures: the revalidators begin a round at most this often, and
 * raise the flow limit by this much after one that was quick enough. */
#define ATTENDRE_MIN_ROUND_MS 5
#define ATTENDRE_QUICK_ROUND_MS 1000
#define ATTENDRE_LIMIT_STEP 1000

/* Translating again. */

/* A new translation of a flow that is in the datapath.
 *
 * Upstream credits the packets that a flow has had since the last dump to the
 * entries of its new translation.  They are few there, since every flow-mod
 * starts a dump.  Here they can be half a second's, so they go to the entries
 * that they did pass. */
struct attendre_retranslation {
    bool has_begun;
    struct attendre_notes notes;
    struct xlate_cache *xcache;     /* The one that the ukey lacks for now. */
};

static struct xlate_cache *
attendre_take_first_xcache(struct udpif_key *ukey)
{
    struct xlate_cache *xcache = ukey->attendre.first_xcache;

    ukey->attendre.first_xcache = NULL;
    return xcache;
}

static struct rule_dpif *
attendre_get_heir(struct rule_dpif *rule, bool *gets_counts)
{
    struct rule_dpif *heir;

    ovs_mutex_lock(&rule->stats_mutex);
    heir = rule->new_rule;
    *gets_counts = rule->forward_counts;
    ovs_mutex_unlock(&rule->stats_mutex);
    return heir;
}

/* A rule passes what it is credited on to the one that has replaced it, but no
 * further.  This skips the rules in 'xcache' that have been replaced twice. */
static void
attendre_follow_heirs(struct xlate_cache *xcache)
{
    struct ofpbuf entries = xcache->entries;
    struct xc_entry *entry;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        struct rule_dpif *heir;
        bool gets_counts;

        while (entry->type == XC_RULE
               && (heir = attendre_get_heir(entry->rule, &gets_counts))
               && gets_counts && attendre_get_heir(heir, &gets_counts)) {
            ofproto_rule_ref(&heir->up);
            ofproto_rule_unref(&entry->rule->up);
            entry->rule = heir;
        }
    }
}

/* To be called before 'ukey' is translated into its 'xcache', which this may
 * take away, or else with 'is_due' false. */
static void
attendre_begin_retranslation(struct udpif_key *ukey, bool is_due,
                             struct attendre_retranslation *r)
    OVS_REQUIRES(ukey->mutex)
{
    if (!ukey->xcache) {
        ukey->xcache = attendre_take_first_xcache(ukey);
    }
    r->has_begun = is_due;
    r->xcache = NULL;
    if (!is_due) {
        return;
    }

    /* What an old translation has learned must not be learned again. */
    if (ukey->xcache && ukey->attendre.is_tracked && !ukey->attendre.learns) {
        attendre_follow_heirs(ukey->xcache);
        r->xcache = ukey->xcache;
        ukey->xcache = NULL;
    }
    attendre_notes_begin(&r->notes, attendre_cache_generation());
}

/* To be called with the 'result', also if no translation has begun, and before
 * the flow's packets so far are credited to the ukey's 'xcache'. */
static void
attendre_end_retranslation(struct udpif *udpif, struct udpif_key *ukey,
                           enum reval_result result,
                           struct attendre_retranslation *r)
    OVS_REQUIRES(ukey->mutex)
{
    if (!r->has_begun) {
        return;
    }

    attendre_notes_end(&r->notes);
    if (result != UKEY_DELETE
        && (r->notes.list.size || ukey->attendre.is_tracked
            || udpif_count_suspects(udpif))) {
        attendre_footprint_record(&ukey->attendre.footprint,
                                  &udpif->attendre.suspects, &r->notes);
        ukey->attendre.is_tracked |= r->notes.list.size != 0;
        ukey->attendre.learns = r->notes.learns;
    }
    attendre_notes_destroy(&r->notes);

    if (r->xcache) {
        struct xlate_cache *new = ukey->xcache;

        ukey->xcache = r->xcache;
        r->xcache = new;
    }
}

/* To be called after that.  A flow that is to be deleted is credited then. */
static void
attendre_finish_retranslation(struct udpif_key *ukey, enum reval_result result,
                              struct attendre_retranslation *r)
    OVS_REQUIRES(ukey->mutex)
{
    if (r->xcache && result == UKEY_DELETE) {
        xlate_cache_delete(r->xcache);
    } else if (r->xcache) {
        xlate_cache_delete(ukey->xcache);
        ukey->xcache = r->xcache;
    }
}

/* Credits the packets that the flow of 'ukey' has had since it was dumped. */
static void
attendre_credit_flow(struct udpif *udpif, struct udpif_key *ukey)
    OVS_REQUIRES(ukey->mutex)
{
    uint64_t stub[DPIF_FLOW_BUFSIZE / 8];
    struct ofpbuf buf = OFPBUF_STUB_INITIALIZER(stub);
    struct dpif_flow flow;

    if (!dpif_flow_get(udpif->dpif, ukey->key, ukey->key_len,
                       ukey->ufid_present ? &ukey->ufid : NULL, ukey->pmd_id,
                       &buf, &flow)
        && flow.stats.n_packets > ukey->stats.n_packets) {
        struct dpif_flow_stats push = flow.stats;

        push.n_packets -= ukey->stats.n_packets;
        push.n_bytes -= MIN(push.n_bytes, ukey->stats.n_bytes);
        xlate_push_stats(ukey->xcache, &push, flow.attrs.offloaded);
        ukey->stats = flow.stats;
        attendre_outdate_dump(udpif, ukey);
    }
    ofpbuf_uninit(&buf);
}

/* Does for the flow of 'ukey' what a revalidator would in a sweep. */
static void
attendre_correct(struct udpif *udpif, struct udpif_key *ukey)
    OVS_RELEASES(ukey->mutex)
{
    struct recirc_refs recircs = RECIRC_REFS_EMPTY_INITIALIZER;
    uint64_t actions_stub[1024 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(actions_stub);
    enum reval_result result = UKEY_DELETE;
    struct attendre_retranslation r;
    struct ukey_op op;

    COVERAGE_INC(attendre_cache_check);
    if (ukey->state <= UKEY_OPERATIONAL) {
        uint64_t reval_seq = udpif_reval_seq(udpif);

        attendre_begin_retranslation(ukey, true, &r);
        xlate_cache_delete(ukey->xcache);
        ukey->xcache = xlate_cache_new();
        result = compat_revalidate_ukey(udpif, ukey, 0, &actions, &recircs,
                                        ukey->xcache);
        attendre_end_retranslation(udpif, ukey, result, &r);
        if (result != UKEY_DELETE) {
            attendre_credit_flow(udpif, ukey);
            ukey->reval_seq = reval_seq;
        }
        attendre_finish_retranslation(ukey, result, &r);
    }

    /* A revalidator must not evict the flow in the middle of this. */
    if (result == UKEY_MODIFY) {
        reval_op_init(&op, result, udpif, ukey, &recircs, &actions);
        dpif_operate(udpif->dpif, (struct dpif_op *[]) { &op.dop }, 1,
                     DPIF_OFFLOAD_AUTO);
        attendre_count_modification(ukey, -1);
        result = op.dop.error ? UKEY_DELETE : UKEY_KEEP;
    }

    if (result == UKEY_DELETE) {
        reval_op_init(&op, result, udpif, ukey, NULL, NULL);
    }
    ovs_mutex_unlock(&ukey->mutex);
    if (result == UKEY_DELETE) {
        attendre_push_deletion(udpif, &op);
    }
    ofpbuf_uninit(&actions);
}

/* Checks. */

/* Returns false if another thread is at work on the flow of 'ukey'. */
static bool
attendre_check_flow(struct udpif *udpif, struct udpif_key *ukey,
                    const struct attendre_check *check)
{
    while (!ovs_mutex_trylock(&ukey->mutex)) {
        bool is_gone = ukey->state > UKEY_EVICTING;
        bool is_busy = (ukey->state == UKEY_EVICTING
                        || attendre_is_being_modified(ukey));

        /* The state after UKEY_OPERATIONAL, where there is one before
         * eviction, is that of a flow that the datapath failed to modify. */
        if (is_gone || is_busy
            || (ukey->state <= UKEY_OPERATIONAL
                && attendre_footprint_settle(&ukey->attendre.footprint,
                                             check))) {
            ovs_mutex_unlock(&ukey->mutex);
            return is_gone || !is_busy;
        }
        attendre_correct(udpif, ukey);
    }
    return false;
}

/* Takes 'check' up to 'max' suspects further.  Returns true if it is over. */
bool
udpif_check_suspects(struct udpif *udpif, const struct attendre_check *check,
                     size_t max)
{
    bool has_moved = true;

    while (udpif_count_suspects(udpif)) {
        struct attendre_footprint *footprints[ATTENDRE_CHECK_BATCH];
        size_t n = ARRAY_SIZE(footprints);

        if (!attendre_suspects_get(&udpif->attendre.suspects, check,
                                   footprints, &n)) {
            break;
        } else if (!max || !has_moved) {
            return false;
        }

        has_moved = false;
        for (size_t i = 0; i < n && max; i++, max--) {
            has_moved |= attendre_check_flow(
                udpif, CONTAINER_OF(footprints[i], struct udpif_key,
                                    attendre.footprint), check);
        }
    }
    return true;
}

/* Corrects the flows that could misdirect a packet, before it returns. */
void
udpif_check_urgent_suspects(struct udpif *udpif)
{
    struct attendre_check check = {
        .generation = attendre_cache_begin_generation(),
        .urgency = ATTENDRE_URGENT,
    };

    for (int i = 0; !udpif_check_suspects(udpif, &check, SIZE_MAX); i++) {
        if (!attendre_wait_for_thread(i)) {
            udpif_wake_for_suspects(udpif);
            break;
        }
    }
}

size_t
udpif_count_suspects(struct udpif *udpif)
{
    return atomic_count_get(&udpif->attendre.suspects.n);
}

void
udpif_wake_for_suspects(struct udpif *udpif)
{
    attendre_suspects_wake(&udpif->attendre.suspects);
}

/* Sweeps. */

uint64_t
udpif_reval_seq(const struct udpif *udpif)
{
    return seq_read(udpif->reval_seq);
}

/* Suspects each flow that may not have what a sweep for 'reval_seq' gives. */
void
udpif_suspect_older(struct udpif *udpif, uint64_t reval_seq,
                    enum attendre_urgency urgency)
{
    attendre_cache_begin_generation();
    for (size_t i = 0; i < N_UMAPS; i++) {
        struct udpif_key *ukey;

        CMAP_FOR_EACH (ukey, cmap_node, &udpif->ukeys[i].cmap) {
            bool is_current = false;

            if (!ovs_mutex_trylock(&ukey->mutex)) {
                is_current = (ukey->reval_seq >= reval_seq
                              && ukey->state <= UKEY_OPERATIONAL
                              && !attendre_is_being_modified(ukey));
                ovs_mutex_unlock(&ukey->mutex);
            }
            if (!is_current) {
                attendre_suspect_flow(&ukey->attendre.footprint,
                                      &udpif->attendre.suspects, urgency);
            }
        }
    }
}

/* A change to the tables needs no sweep.  The round for that would also have
 * raised the flow limit, which must keep up with new flows as on stock. */
void
udpif_spare_sweep(struct udpif *udpif)
{
    long long int now = time_msec();
    long long int duration;
    unsigned int limit;

    if (now < udpif->attendre.next_limit_step) {
        return;
    }

    atomic_read_relaxed(&udpif->attendre.dump_duration, &duration);
    atomic_read_relaxed(&udpif->flow_limit, &limit);
    duration = MAX(duration, 1);
    udpif->attendre.next_limit_step = now + MAX(duration,
                                                ATTENDRE_MIN_ROUND_MS);
    if (duration < ATTENDRE_QUICK_ROUND_MS
        && limit < udpif_get_n_flows(udpif) * 1000 / duration) {
        atomic_store_relaxed(&udpif->flow_limit,
                             MIN(limit + ATTENDRE_LIMIT_STEP,
                                 ofproto_flow_limit));
    }
}
