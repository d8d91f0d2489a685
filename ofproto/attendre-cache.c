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

#include "attendre-cache.h"

#include <limits.h>

#include "attendre.h"
#include "classifier.h"
#include "coverage.h"
#include "flow.h"
#include "packets.h"

COVERAGE_DEFINE(attendre_cache_sweep);

static enum attendre_cache_class
classify(ovs_be16 dl_type)
{
    return (dl_type == htons(ETH_TYPE_IP) ? ATTENDRE_CACHE_IPV4
            : dl_type == htons(ETH_TYPE_IPV6) ? ATTENDRE_CACHE_IPV6
            : ATTENDRE_CACHE_OTHER);
}

static void
clear_summary(struct attendre_cache *cache)
{
    for (size_t i = 0; i < ARRAY_SIZE(cache->tables); i++) {
        for (size_t j = 0; j < ATTENDRE_CACHE_N_CLASSES; j++) {
            atomic_store(&cache->tables[i].lowest[j], INT_MAX);
        }
        atomic_store(&cache->tables[i].stale, false);
    }
}

void
attendre_cache_init(struct attendre_cache *cache)
{
    clear_summary(cache);
    atomic_count_init(&cache->n_sweeping, 0);
}

/* A lookup in 'table_id' that ended at 'priority' is going to be cached. */
void
attendre_cache_note(struct attendre_cache *cache, uint8_t table_id,
                    ovs_be16 dl_type, int priority)
{
    atomic_int *lowest = &cache->tables[table_id].lowest[classify(dl_type)];
    int old;

    atomic_read_relaxed(lowest, &old);
    while (priority < old
           && !atomic_compare_exchange_weak(lowest, &old, priority)) {
        continue;
    }
}

void
attendre_cache_outdate(struct attendre_cache *cache, uint8_t table_id)
{
    atomic_store(&cache->tables[table_id].stale, true);
}

/* During a sweep the summary is incomplete. */
static bool
is_sweeping(struct attendre_cache *cache)
{
    atomic_thread_fence(memory_order_seq_cst);
    return atomic_count_get(&cache->n_sweeping) != 0;
}

bool
attendre_cache_is_stale(struct attendre_cache *cache, uint8_t table_id)
{
    bool stale;

    atomic_read(&cache->tables[table_id].stale, &stale);
    return stale || is_sweeping(cache);
}

/* Returns true if 'cr', in 'table_id', could take packets from a cached lookup
 * that ended at a lower priority. */
bool
attendre_cache_has_below(struct attendre_cache *cache, uint8_t table_id,
                         const struct cls_rule *cr)
{
    bool any_type = !MINIFLOW_GET_BE16(&cr->match.mask->masks, dl_type);
    ovs_be16 dl_type = MINIFLOW_GET_BE16(cr->match.flow, dl_type);

    for (size_t i = 0; i < ATTENDRE_CACHE_N_CLASSES; i++) {
        int lowest;

        atomic_read(&cache->tables[table_id].lowest[i], &lowest);
        if (lowest < cr->priority && (any_type || i == classify(dl_type))) {
            return true;
        }
    }
    return is_sweeping(cache);
}

/* Evicts every stale datapath flow before it returns.  Translating the others
 * builds the summary anew. */
void
attendre_cache_sweep(struct attendre_cache *cache, struct udpif *udpif)
{
    COVERAGE_INC(attendre_cache_sweep);
    atomic_count_inc(&cache->n_sweeping);
    atomic_thread_fence(memory_order_seq_cst);

    clear_summary(cache);
    udpif_evict_stale_flows(udpif);

    atomic_thread_fence(memory_order_seq_cst);
    atomic_count_dec(&cache->n_sweeping);
}
