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

#include "life-cycle.h"

#include "bridge.h"
#include "coverage.h"
#include "deferred.h"
#include "entries.h"
#include "lib/attendre/dpif/kernel.h"
#include "ofproto/attendre/core/core.h"
#include "ofproto/attendre/core/intake.h"
#include "ofproto/attendre/core/questions.h"
#include "ofproto/attendre/datapath/entry.h"
#include "ofproto/attendre/datapath/lookup.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/vlog.h"
#include "seq.h"
#include "stale.h"

VLOG_DEFINE_THIS_MODULE(attendre);

COVERAGE_DEFINE(attendre_drop_with_bridge);

struct attendre *
attendre_create(struct ofproto_dpif *ofproto)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    struct attendre_bridge *bridge = xzalloc(sizeof *bridge);
    struct attendre *a = &bridge->up;

    a->ofproto = ofproto;
    a->covers = &a->core.covers;
    a->records = &a->core.records;
    for (size_t i = 0; i < ARRAY_SIZE(a->epochs); i++) {
        atomic_init(&a->epochs[i], 1);
    }
    ovs_mutex_init_adaptive(&a->mutex);
    attendre_core_init(&a->core, attendre_lookup_for_core);
    attendre_set_ports(a, NULL, 0);
    hmap_init(&a->live_actions);
    a->wake_seq = seq_create();

    ovs_list_init(&bridge->changes);
    attendre_conjunctions_init(&bridge->conjunctions);
    ofpbuf_init(&bridge->succeeded, 0);
    ofpbuf_init(&bridge->claimed, 0);
    ovs_list_init(&bridge->deferred);
    bridge->stalled_since = LLONG_MAX;

    shash_add(&attendre_bridges, ofproto->up.name, a);
    return a;
}

/* Drops all that 'a' holds.  Its bridge is going away, and no other thread
 * can still be translating for it. */
void
attendre_stop(struct attendre *a)
{
    size_t n_dropped;

    shash_find_and_delete(&attendre_bridges, a->ofproto->up.name);
    attendre_deferred_clear(a);
    if (attendre_is_enabled(a)) {
        dpif_netlink_order_upcalls(a->ofproto->backer->dpif, false);
    }

    attendre_lock(a);
    attendre_close_intakes(&a->core);
    n_dropped = a->core.n_packets;
    attendre_core_destroy(&a->core);
    attendre_core_init(&a->core, attendre_lookup_for_core);
    attendre_discard_changes(a);
    atomic_store_relaxed(&a->enabled, false);
    attendre_unlock(a);
    attendre_recent_states_clear(&a->recent_states);

    if (n_dropped) {
        COVERAGE_ADD(attendre_drop_with_bridge, n_dropped);
        VLOG_INFO("%s: dropped %"PRIuSIZE" held packets with the bridge",
                  a->ofproto->up.name, n_dropped);
    }
}

void
attendre_destroy(struct attendre *a)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    if (a) {
        struct attendre_bridge *bridge = attendre_bridge(a);

        attendre_discard_changes(a);
        attendre_conjunctions_destroy(&bridge->conjunctions);
        ofpbuf_uninit(&bridge->succeeded);
        ofpbuf_uninit(&bridge->claimed);

        attendre_core_destroy(&a->core);
        attendre_retire_all_ids(a);
        hmap_destroy(&a->live_actions);
        free(a->ports);
        seq_destroy(a->wake_seq);
        attendre_tracker_destroy(&a->tracker);
        ovs_mutex_destroy(&a->mutex);
        free(bridge);
    }
}

/* A port has come, gone or changed. */
void
attendre_port_changed(struct attendre *a)
{
    if (a) {
        attendre_bridge(a)->reconfigured = true;
    }
}

/* A controller has taken another role. */
void
attendre_roles_changed(struct attendre *a)
{
    attendre_lock(a);
    attendre_core_roles_changed(&a->core);
    attendre_unlock(a);
}

void
attendre_configure(struct ofproto *ofproto,
                   const struct attendre_settings *settings,
                   const struct attendre_port_settings *ports, size_t n_ports)
{
    struct attendre *a = ofproto->attendre;
    struct attendre_settings old;

    attendre_set_tracking(a, settings->enabled || settings->sync_barrier);

    attendre_lock(a);
    old = a->core.settings;
    attendre_core_configure(&a->core, settings);
    atomic_store_relaxed(&a->enabled, settings->enabled);
    atomic_store_relaxed(&a->miss_priority, settings->miss_priority);
    attendre_set_ports(a, ports, n_ports);

    /* What is cached as stock may have to be held now. */
    a->sweep_due |= (settings->enabled
                     && (!old.enabled
                         || old.miss_priority != settings->miss_priority));
    attendre_unlock(a);
    attendre_bridge(a)->reconfigured = true;
    attendre_bridge(a)->barriers.enabled = settings->sync_barrier;

    if (old.enabled != settings->enabled) {
        dpif_netlink_order_upcalls(a->ofproto->backer->dpif,
                                   settings->enabled);
        VLOG_INFO("%s: turned %s", ofproto->name,
                  settings->enabled ? "on" : "off");
    }
}

/* Warns of each limit that has been reached since the last call. */
void
attendre_log_limits(struct attendre *a,
                    const struct attendre_counters *counters)
{
    struct attendre_counters *logged = &attendre_bridge(a)->logged;

#define LOG_LIMIT(COUNTER, NAME)                                            \
    if (counters->COUNTER != logged->COUNTER) {                             \
        static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);      \
        VLOG_WARN_RL(&rl, "%s: reached %s; some packets are not held",      \
                     a->ofproto->up.name, NAME);                            \
    }
    LOG_LIMIT(max_masks_reached, "the limit on the masks of commands")
    LOG_LIMIT(max_flows_reached, "attendre-max-flows")
    LOG_LIMIT(max_packets_reached, "attendre-max-packets")
    LOG_LIMIT(max_bytes_reached, "attendre-max-bytes")
#undef LOG_LIMIT
    *logged = *counters;
}
