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

#include "run.h"

#include "bridge.h"
#include "coverage.h"
#include "deferred.h"
#include "life-cycle.h"
#include "ofproto/attendre/core/core.h"
#include "ofproto/attendre/core/intake.h"
#include "ofproto/attendre/core/questions.h"
#include "ofproto/attendre/datapath/resume.h"
#include "ofproto/attendre/datapath/send.h"
#include "ofproto/attendre/extensions/connections.h"
#include "ofproto/attendre/extensions/udpif.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/poll-loop.h"
#include "seq.h"
#include "stale.h"
#include "timeval.h"
#include "turns.h"

/* The most to do in one turn of the main loop. */
#define MAX_RELEASES 8192
#define MAX_PACKET_INS 100

/* How often to look again at a controller that does not read. */
#define STALL_POLL_MS 10

COVERAGE_DEFINE(attendre_cache_sweep);

/* Does all the work that is due, except packet-ins. */
void
attendre_release(struct attendre *a)
{
    struct udpif *udpif = a->ofproto->backer->udpif;
    bool release_due, check_due, sweep_due;

    atomic_read_relaxed(&a->release_due, &release_due);
    if (!release_due) {
        return;
    }

    attendre_lock(a);
    check_due = a->check_due;
    sweep_due = a->sweep_due;
    a->check_due = a->sweep_due = false;
    attendre_unlock(a);

    if (sweep_due) {
        COVERAGE_INC(attendre_cache_sweep);
        udpif_suspect_older(udpif, UINT64_MAX, ATTENDRE_URGENT);
    }
    if (check_due || sweep_due) {
        udpif_check_urgent_suspects(udpif);
    }
    attendre_drain(a, false, MAX_RELEASES);
}

/* Sends up to 'max' questions into the miss that they stopped at. */
static void
ask(struct attendre *a, size_t max)
{
    for (size_t i = 0; i < max; i++) {
        struct attendre_xlate_in how = { .bypass = true, .is_question = true };
        struct attendre_packet *packet;
        ovs_version_t version;

        attendre_lock(a);
        packet = attendre_core_next_question(&a->core, &how.buffer_id);
        version = a->version;
        attendre_unlock(a);

        if (!packet) {
            break;
        } else if (!how.buffer_id) {
            how.buffer_id = UINT32_MAX;
        }
        attendre_note_asked(a);
        attendre_resume_stored(a, packet, version, how);
    }
}

static void
set_listening(struct attendre *a, uint32_t reasons)
{
    uint32_t old = attendre_listening(a);

    if (reasons != old) {
        atomic_store_relaxed(&a->listening, reasons);

        if (!reasons) {
            attendre_lock(a);
            attendre_core_controller_gone(&a->core);
            attendre_unlock(a);
        } else if (reasons & ~old) {
            attendre_uncache_misses(a);
        }
    }
}

/* Returns how many packet-ins can be raised now with none dropped from a
 * queue.  For a controller that has stopped reading, there is no such number:
 * then they are dropped, as on a stock switch. */
static size_t
packet_in_room(struct attendre *a, const struct attendre_listeners *listeners)
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    struct guarded_list *queue = &a->ofproto->ams;
    size_t room = listeners->reasons ? listeners->room : MAX_PACKET_INS;
    long long int now = time_msec();
    long long int timeout;

    if (room) {
        bridge->stalled_since = LLONG_MAX;
    } else {
        bridge->stalled_since = MIN(bridge->stalled_since, now);

        ovs_mutex_lock(&a->mutex);
        timeout = a->core.settings.timeout;
        ovs_mutex_unlock(&a->mutex);
        if (now - bridge->stalled_since > timeout) {
            room = MAX_PACKET_INS;
        }
    }

    /* Packet-ins that are not paced, however many, get only half. */
    room = MIN(room, MAX_PACKET_INS);
    ovs_mutex_lock(&queue->mutex);
    room -= MIN(room / 2, queue->n);
    ovs_mutex_unlock(&queue->mutex);
    return room;
}

/* Must come just before the bridge sends its queued packet-ins. */
void
attendre_run(struct attendre *a)
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    struct attendre_listeners listeners = { .reasons = 0 };
    struct attendre_counters counters;
    size_t room;

    if (bridge->has_run) {
        bridge->has_run = false;
        return;
    }

    attendre_barriers_run(&bridge->barriers, a->ofproto);
    attendre_deferred_run(a);
    if (attendre_is_active(a)) {
        listeners = connmgr_get_listeners(a->ofproto->up.connmgr);
    }

    attendre_lock(a);
    a->core.controllers_are_aware = listeners.all_aware;
    a->wake_at = LLONG_MIN;
    if (bridge->reconfigured) {
        /* Only now does translation know of a new mirror, for example. */
        bridge->reconfigured = false;
        attendre_close_intakes(&a->core);
    }
    attendre_core_run(&a->core);
    counters = a->core.counters;
    attendre_unlock(a);

    if (!attendre_is_active(a)) {
        return;
    }
    attendre_log_limits(a, &counters);

    set_listening(a, listeners.reasons);
    attendre_release(a);

    /* Neither new flows nor old ones can starve the other. */
    room = packet_in_room(a, &listeners);
    bridge->ask_first = !bridge->ask_first;
    ask(a, room - attendre_drain(a, true, (room + !bridge->ask_first) / 2));
}

void
attendre_wait(struct attendre *a)
{
    uint64_t seqno = seq_read(a->wake_seq);
    bool packet_ins, other_work;
    long long int when;

    ovs_mutex_lock(&a->mutex);
    when = attendre_core_next_timeout(&a->core);
    packet_ins = attendre_has_packet_ins(&a->core);
    other_work = !attendre_queue_is_empty(&a->core.drains[false]);
    a->wake_at = packet_ins || other_work ? LLONG_MIN : when;
    ovs_mutex_unlock(&a->mutex);

    seq_wait(a->wake_seq, seqno);
    poll_timer_wait_until(when);
    attendre_barriers_wait(&attendre_bridge(a)->barriers);
    attendre_deferred_wait(a);
    udpif_wake_for_suspects(a->ofproto->backer->udpif);

    if (attendre_is_active(a)) {
        struct attendre_listeners listeners
            = connmgr_get_listeners(a->ofproto->up.connmgr);

        if (other_work || listeners.reasons != attendre_listening(a)
            || (packet_ins && packet_in_room(a, &listeners))) {
            poll_immediate_wake();
        } else if (packet_ins) {
            poll_timer_wait(STALL_POLL_MS);
        }
    }
}
