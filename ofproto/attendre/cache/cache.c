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

#include "cache.h"

#include "lookups.h"
#include "openvswitch/token-bucket.h"
#include "ovs-thread.h"
#include "seq.h"

/* How many lookups flow-mods may be compared with, in a millisecond and at
 * once.  This keeps them within a few percent of their speed on stock. */
#define COMPARISONS_PER_MS 2048
#define MAX_COMPARISONS 32768

/* All bridges share these, because a datapath flow can cross several. */
static struct ovs_mutex mutex = OVS_ADAPTIVE_MUTEX_INITIALIZER;
static struct attendre_lookups lookups OVS_GUARDED_BY(mutex)
    = ATTENDRE_LOOKUPS_INITIALIZER(&lookups);
static struct token_bucket budget OVS_GUARDED_BY(mutex)
    = TOKEN_BUCKET_INIT(COMPARISONS_PER_MS, MAX_COMPARISONS);
static atomic_uint64_t generation;

uint64_t
attendre_cache_generation(void)
{
    uint64_t value;

    atomic_thread_fence(memory_order_seq_cst);
    atomic_read(&generation, &value);
    return value;
}

/* Has each pending flow checked by the thread that installs it.  Any other
 * flow has its footprint, and a ukey, by the time that this returns. */
uint64_t
attendre_cache_begin_generation(void)
{
    uint64_t old;

    atomic_add(&generation, 1, &old);
    atomic_thread_fence(memory_order_seq_cst);
    return old + 1;
}

/* Suspicion. */

static struct attendre_footprint *
footprint_from_node(const struct ovs_list *node)
{
    return CONTAINER_OF(node, struct attendre_footprint, list_node);
}

static void
enqueue(struct attendre_footprint *fp, uint64_t due)
    OVS_REQUIRES(mutex)
{
    struct ovs_list *list = &fp->suspects->lists[fp->urgency];
    struct ovs_list *before = due ? list : list->next;

    while (before->prev != list
           && footprint_from_node(before->prev)->due > due) {
        before = before->prev;
    }
    fp->due = due;
    ovs_list_insert(before, &fp->list_node);
}

static void
set_outdated(struct attendre_footprint *fp, bool is_outdated)
    OVS_REQUIRES(mutex)
{
    if (is_outdated && !fp->is_outdated) {
        atomic_count_inc(&fp->suspects->n_outdated);
    } else if (!is_outdated && fp->is_outdated) {
        atomic_count_dec(&fp->suspects->n_outdated);
    }
    fp->is_outdated = is_outdated;
}

static void
suspect(struct attendre_footprint *fp, enum attendre_urgency urgency)
    OVS_REQUIRES(mutex)
{
    atomic_read(&generation, &fp->suspected);
    set_outdated(fp, true);

    if (!fp->is_suspect) {
        fp->is_suspect = true;
        fp->urgency = urgency;
        atomic_count_inc(&fp->suspects->n);
        enqueue(fp, fp->suspected);
    } else if (urgency < fp->urgency) {
        /* A check that is under way may be waiting for it already. */
        fp->urgency = urgency;
        ovs_list_remove(&fp->list_node);
        enqueue(fp, 0);
    }
}

/* The index calls these two back under the mutex. */
static void
suspect_urgently(void *fp)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    suspect(fp, ATTENDRE_URGENT);
}

static void
suspect_lazily(void *fp)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    suspect(fp, ATTENDRE_LAZY);
}

static void
acquit(struct attendre_footprint *fp)
    OVS_REQUIRES(mutex)
{
    if (fp->is_suspect) {
        set_outdated(fp, false);
        fp->is_suspect = false;
        ovs_list_remove(&fp->list_node);
        atomic_count_dec(&fp->suspects->n);
    }
}

/* Footprints. */

/* Makes 'notes' the content of 'fp'.  Returns false if a table that they are
 * about has changed since. */
static bool
record(struct attendre_footprint *fp, struct attendre_suspects *suspects,
       const struct attendre_notes *notes)
{
    const struct attendre_note *note;
    struct attendre_lookup_list *old;
    bool is_current = true;

    ovs_mutex_lock(&mutex);
    old = fp->lookups;
    fp->lookups = attendre_lookups_insert(&lookups, notes, fp);
    attendre_lookups_remove(&lookups, old);
    fp->suspects = suspects;
    fp->translated = notes->generation;

    ATTENDRE_NOTES_FOR_EACH (note, notes) {
        is_current &= note->version >= note->tracker->version;
    }
    if (!is_current) {
        suspect(fp, ATTENDRE_URGENT);
    } else if (notes->generation >= fp->suspected) {
        set_outdated(fp, false);
    }
    ovs_mutex_unlock(&mutex);
    return is_current;
}

/* Records the first translation of a flow, which is pending until
 * attendre_footprint_installed().  Returns false if the flow must not be
 * installed, because it may be stale and a check may have missed it. */
bool
attendre_footprint_record_pending(struct attendre_footprint *fp,
                                  struct attendre_suspects *suspects,
                                  const struct attendre_notes *notes)
{
    bool is_missed = false;

    atomic_store_relaxed(&fp->is_pending, true);
    if (notes->list.size && !record(fp, suspects, notes)) {
        is_missed = notes->generation != attendre_cache_generation();
        attendre_suspects_wake(suspects);
    }
    return !is_missed;
}

void
attendre_footprint_installed(struct attendre_footprint *fp)
{
    atomic_store(&fp->is_pending, false);
}

/* Records a later translation, whose actions the flow has or is to get. */
void
attendre_footprint_record(struct attendre_footprint *fp,
                          struct attendre_suspects *suspects,
                          const struct attendre_notes *notes)
{
    if (!record(fp, suspects, notes)) {
        attendre_suspects_wake(suspects);
    }
}

/* The flow is not in the datapath, and never will be again.  Once a ukey has
 * been visible, this must come before RCU is told to free it. */
void
attendre_footprint_forget(struct attendre_footprint *fp)
{
    if (!fp->is_gone) {
        ovs_mutex_lock(&mutex);
        acquit(fp);
        attendre_lookups_remove(&lookups, fp->lookups);
        fp->lookups = NULL;
        fp->is_gone = true;
        ovs_mutex_unlock(&mutex);
    }
}

/* Changes. */

/* Must be called before the suspects of 'version' are sought. */
void
attendre_cache_publish(struct attendre_tracker *tracker, ovs_version_t version)
{
    ovs_mutex_lock(&mutex);
    tracker->version = version;
    ovs_mutex_unlock(&mutex);
}

bool
attendre_cache_has_users(const void *entry)
{
    bool has_users;

    ovs_mutex_lock(&mutex);
    has_users = attendre_lookups_has_users(&lookups, entry);
    ovs_mutex_unlock(&mutex);
    return has_users;
}

/* Suspects the flows with a lookup that ended at 'entry'. */
void
attendre_suspect_users(const void *entry, enum attendre_urgency urgency)
{
    ovs_mutex_lock(&mutex);
    attendre_lookups_take_users(&lookups, entry,
                                (urgency == ATTENDRE_URGENT ? suspect_urgently
                                                            : suspect_lazily));
    ovs_mutex_unlock(&mutex);
}

/* Suspects the flows with a packet that 'claim' could take. */
void
attendre_suspect_hidden(const struct attendre_claim *claim)
{
    ovs_mutex_lock(&mutex);
    attendre_lookups_find_hidden(&lookups, claim, NULL, suspect_urgently);
    ovs_mutex_unlock(&mutex);
}

/* Likewise, but gives up and returns false where that would take long. */
bool
attendre_try_suspect_hidden(const struct attendre_claim *claim)
{
    bool found_all;

    ovs_mutex_lock(&mutex);
    found_all = attendre_lookups_find_hidden(&lookups, claim, &budget,
                                             suspect_urgently);
    ovs_mutex_unlock(&mutex);
    return found_all;
}

void
attendre_suspect_flow(struct attendre_footprint *fp,
                      struct attendre_suspects *suspects,
                      enum attendre_urgency urgency)
{
    ovs_mutex_lock(&mutex);
    if (!fp->is_gone) {
        fp->suspects = suspects;
        suspect(fp, urgency);
    }
    ovs_mutex_unlock(&mutex);
}

/* Checks. */

void
attendre_suspects_init(struct attendre_suspects *suspects)
{
    for (size_t i = 0; i < ARRAY_SIZE(suspects->lists); i++) {
        ovs_list_init(&suspects->lists[i]);
    }
    atomic_count_init(&suspects->n, 0);
    atomic_count_init(&suspects->n_outdated, 0);
    suspects->seq = seq_create();
    atomic_init(&suspects->is_awaited, false);
}

void
attendre_suspects_destroy(struct attendre_suspects *suspects)
{
    seq_destroy(suspects->seq);
}

/* Stores in 'fps' up to '*n' of the suspects that 'check' can deal with now,
 * and their number in '*n'.  RCU protects them.  Returns false if 'check' has
 * nothing left to do or to wait for. */
bool
attendre_suspects_get(struct attendre_suspects *suspects,
                      const struct attendre_check *check,
                      struct attendre_footprint **fps, size_t *n)
{
    struct attendre_footprint *fp;
    bool must_wait = false;
    size_t max = *n;

    *n = 0;
    ovs_mutex_lock(&mutex);
    for (size_t i = 0; i <= check->urgency; i++) {
        LIST_FOR_EACH (fp, list_node, &suspects->lists[i]) {
            bool is_pending;

            if (*n == max || fp->due >= check->generation) {
                break;
            }

            atomic_read(&fp->is_pending, &is_pending);
            if (is_pending) {
                must_wait = check->awaits_pending;
            } else {
                fps[(*n)++] = fp;
            }
        }
    }
    ovs_mutex_unlock(&mutex);
    return *n || must_wait;
}

/* The datapath has the actions of the last translation of 'fp', and no other
 * is under way.  Returns true if that is enough for 'check'. */
bool
attendre_footprint_settle(struct attendre_footprint *fp,
                          const struct attendre_check *check)
{
    bool is_enough;

    ovs_mutex_lock(&mutex);
    if (!fp->is_outdated) {
        acquit(fp);
    } else if (fp->translated > fp->due) {
        ovs_list_remove(&fp->list_node);
        enqueue(fp, fp->translated);
    }
    is_enough = !fp->is_suspect || fp->due >= check->generation;
    ovs_mutex_unlock(&mutex);
    return is_enough;
}

/* Has the next poll_block() end on attendre_suspects_wake().  Returns what
 * 'seq' reads until then. */
uint64_t
attendre_suspects_wait(struct attendre_suspects *suspects)
{
    uint64_t seqno = seq_read(suspects->seq);

    seq_wait(suspects->seq, seqno);
    atomic_store(&suspects->is_awaited, true);
    attendre_suspects_wake(suspects);
    return seqno;
}

/* Wakes the revalidator that waits for suspects, if there are any. */
void
attendre_suspects_wake(struct attendre_suspects *suspects)
{
    bool is_awaited = true;

    atomic_thread_fence(memory_order_seq_cst);
    if (atomic_count_get(&suspects->n)
        && atomic_compare_exchange_strong(&suspects->is_awaited, &is_awaited,
                                          false)) {
        seq_change(suspects->seq);
    }
}
