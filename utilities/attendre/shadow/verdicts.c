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

#include "verdicts.h"

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "util.h"

#define MAX_FLOWS 65536

/* A journey that differs outweighs so many that do not.  The score is capped
 * so that a burst at the start is soon forgotten. */
#define DIFFERING_WEIGHT 3
#define MAX_SCORE 30

/* The packets of a flow that were at some level, or worse. */
struct tally {
    uint64_t n;
    int score;                  /* Of the current streak, or 0 for none. */
    long long int since;        /* The start of that. */
};

struct flow_record {
    struct hmap_node hmap_node;
    struct ovs_list list_node;  /* In 'active' or 'paused'. */
    struct place entry;
    struct miniflow *key;
    enum level verdict;

    /* Since its last pause. */
    uint64_t n_packets;
    long long int judged_at;
    struct tally tallies[N_LEVELS];
    struct journey *last;       /* Null if the last packet did not differ. */
    unsigned int last_kinds;
    enum level last_level;
};

struct verdicts {
    const struct policy *policy;
    int patience_ms;
    verdict_func *func;
    void *aux;

    struct hmap flows;
    struct ovs_list active, paused; /* The least recent first. */
    uint64_t counts[N_LEVELS];
};

struct verdicts *
verdicts_create(const struct policy *policy, int patience_ms,
                verdict_func *func, void *aux)
{
    struct verdicts *v = xmalloc(sizeof *v);

    *v = (struct verdicts) {
        .policy = policy, .patience_ms = patience_ms, .func = func, .aux = aux,
    };
    hmap_init(&v->flows);
    ovs_list_init(&v->active);
    ovs_list_init(&v->paused);
    return v;
}

static void
forget_flow(struct verdicts *v, struct flow_record *flow)
{
    hmap_remove(&v->flows, &flow->hmap_node);
    ovs_list_remove(&flow->list_node);
    journey_destroy(flow->last);
    free(flow->key);
    free(flow);
}

void
verdicts_destroy(struct verdicts *v)
{
    struct flow_record *flow;

    HMAP_FOR_EACH_SAFE (flow, hmap_node, &v->flows) {
        forget_flow(v, flow);
    }
    hmap_destroy(&v->flows);
    free(v);
}

uint64_t
verdicts_count(const struct verdicts *v, enum level level)
{
    return v->counts[level];
}

static void
raise_verdict(struct verdicts *v, struct flow_record *flow, enum level level)
{
    if (level > flow->verdict) {
        v->counts[flow->verdict]--;
        v->counts[level]++;
        flow->verdict = level;
        v->func(level, flow->last_kinds, flow->last, v->aux);
    }
}

static void
pause_flow(struct verdicts *v, struct flow_record *flow)
{
    for (int level = flow->last_level; level > LEVEL_SAME; level--) {
        if (2 * flow->tallies[level].n >= flow->n_packets) {
            raise_verdict(v, flow, level);
        }
    }

    journey_destroy(flow->last);
    flow->last = NULL;
    flow->n_packets = 0;
    memset(flow->tallies, 0, sizeof flow->tallies);
    ovs_list_remove(&flow->list_node);
    ovs_list_push_back(&v->paused, &flow->list_node);
}

static struct flow_record *
first_flow(const struct ovs_list *list)
{
    return CONTAINER_OF(ovs_list_front(list), struct flow_record, list_node);
}

void
verdicts_run(struct verdicts *v, long long int now)
{
    while (!ovs_list_is_empty(&v->active)
           && first_flow(&v->active)->judged_at <= now - 2 * v->patience_ms) {
        pause_flow(v, first_flow(&v->active));
    }
}

static struct flow_record *
find_or_add_flow(struct verdicts *v, const struct journey *journey)
{
    struct flow_record *flow;
    struct miniflow *key;
    struct flow headers;
    uint32_t hash;

    miniflow_expand(journey->headers, &headers);
    headers.nw_ttl = headers.nw_tos = 0;
    headers.ipv6_label = 0;
    headers.tcp_flags = 0;
    key = miniflow_create(&headers);
    hash = flow_hash(&headers, place_hash(journey->entry));

    HMAP_FOR_EACH_WITH_HASH (flow, hmap_node, hash, &v->flows) {
        if (place_equals(flow->entry, journey->entry)
            && miniflow_equal(flow->key, key)) {
            free(key);
            return flow;
        }
    }

    if (hmap_count(&v->flows) >= MAX_FLOWS) {
        if (ovs_list_is_empty(&v->paused)) {
            pause_flow(v, first_flow(&v->active));
        }
        forget_flow(v, first_flow(&v->paused));
    }
    flow = xzalloc(sizeof *flow);
    flow->entry = journey->entry;
    flow->key = key;
    hmap_insert(&v->flows, &flow->hmap_node, hash);
    ovs_list_init(&flow->list_node);
    v->counts[LEVEL_SAME]++;
    return flow;
}

/* Returns true if the streak has lasted. */
static bool
count_packets(const struct verdicts *v, struct tally *tally, bool differs,
              unsigned int n, long long int entered)
{
    if (!differs) {
        tally->score = MAX(tally->score - 1, 0);
        return false;
    }

    tally->since = tally->score ? tally->since : entered;
    tally->score = MIN(tally->score + DIFFERING_WEIGHT, MAX_SCORE);
    tally->n += n;
    return (tally->score > 2 * DIFFERING_WEIGHT
            && entered - tally->since >= v->patience_ms);
}

void
verdicts_add(struct verdicts *v, struct journey *journey,
             const struct difference *difference, unsigned int n,
             long long int entered, long long int now)
{
    struct flow_record *flow = find_or_add_flow(v, journey);
    enum level level = LEVEL_SAME;

    ovs_list_remove(&flow->list_node);
    ovs_list_push_back(&v->active, &flow->list_node);
    flow->judged_at = now;
    flow->n_packets += n;

    journey_destroy(flow->last);
    if (difference->kinds) {
        level = policy_judge(v->policy, journey, difference, true);
        flow->last = journey;
        flow->last_kinds = difference->kinds;
        flow->last_level = policy_judge(v->policy, journey, difference, false);
    } else {
        journey_destroy(journey);
        flow->last = NULL;
        flow->last_level = LEVEL_SAME;
    }

    for (int i = LEVEL_ERROR; i > LEVEL_SAME; i--) {
        if (count_packets(v, &flow->tallies[i], level >= i, n, entered)
            && level == i) {
            raise_verdict(v, flow, level);
        }
    }
}
