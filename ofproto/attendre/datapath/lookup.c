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

#include "lookup.h"

#include "dp-packet.h"
#include "entry.h"
#include "lib/attendre/upstream/compat.h"
#include "miss.h"
#include "ofproto/connmgr.h"
#include "ofproto/ofproto-dpif.h"

/* Does 'lookup' for 'flow', which it leaves as it was, without counting it.
 * Returns the rule, and describes it in '*hit'. */
struct rule_dpif *
attendre_lookup(struct attendre *a, ovs_version_t version,
                const struct attendre_lookup *lookup, struct flow *flow,
                struct flow_wildcards *wc, struct attendre_hit *hit)
{
    struct ofproto_dpif *ofproto = a->ofproto;
    struct attendre_notes *notes = attendre_notes_swap(NULL);
    struct rule_dpif *rule;

    hit->table_id = lookup->table_id;
    rule = compat_lookup_from_table(ofproto, version, flow, wc, NULL,
                                    &hit->table_id, lookup->in_port,
                                    lookup->may_packet_in,
                                    lookup->honor_table_miss, NULL);
    attendre_notes_swap(notes);

    if (rule == ofproto->miss_rule || rule == ofproto->no_packet_in_rule) {
        hit->entry = NULL;
        hit->priority = -1;
        hit->miss = true;
    } else {
        hit->entry = rule;
        hit->priority = (rule == ofproto->drop_frags_rule
                         ? INT_MAX : rule->up.cr.priority);
        hit->miss = attendre_rule_is_miss(a, rule);
    }
    hit->version = 0;
    return rule;
}

/* Returns true if 'lookup', which gave 'hit' in 'version', would end elsewhere
 * in the newest tables. */
bool
attendre_hit_is_outdated(struct attendre *a, ovs_version_t version,
                         const struct attendre_lookup *lookup,
                         struct flow *flow, const struct attendre_hit *hit)
{
    struct attendre_hit newest;
    ovs_version_t newest_version;

    atomic_read(&a->newest_version, &newest_version);
    if (version >= newest_version) {
        return false;
    }
    attendre_lookup(a, newest_version, lookup, flow, NULL, &newest);
    return newest.entry != hit->entry || newest.table_id != hit->table_id;
}

/* This is the lookup function of the core. */
void
attendre_lookup_for_core(const struct attendre_core *core, struct flow *flow,
                         struct attendre_place place, struct attendre_hit *hit)
    OVS_NO_THREAD_SAFETY_ANALYSIS /* The core runs under the mutex. */
{
    struct attendre *a = CONTAINER_OF(core, struct attendre, core);
    struct attendre_lookup lookup = {
        .in_port = flow->in_port.ofp_port,
        .table_id = place.table_id,
        .honor_table_miss = place.honor_table_miss,
    };
    struct rule_dpif *rule;

    flow->tunnel.metadata.tab = ofproto_get_tun_tab(&a->ofproto->up);
    rule = attendre_lookup(a, a->version, &lookup, flow, NULL, hit);
    hit->version = attendre_rule_version(&rule->up);
}

/* Returns true if 'packet' would miss again at the lookup that it stopped
 * at. */
bool
attendre_still_misses(struct attendre *a, const struct attendre_packet *packet)
{
    struct dp_packet *bytes = attendre_packet_restore(packet);
    struct attendre_hit hit;
    struct flow parsed, flow;

    attendre_packet_parse(bytes, 0, &parsed);
    dp_packet_delete(bytes);
    attendre_flow_at_gate(packet->state, packet->way, &parsed, &flow);
    flow.tunnel.metadata.tab = ofproto_get_tun_tab(&a->ofproto->up);
    attendre_lookup(a, a->version, &attendre_state_gate(packet->state)->lookup,
                    &flow, NULL, &hit);
    return hit.miss;
}

/* Returns true if the flow tables take the ports of 'flow' to be zero. */
bool
attendre_hides_ports(const struct attendre *a, const struct flow *flow)
{
    return (flow->nw_frag & FLOW_NW_FRAG_ANY
            && a->ofproto->up.frag_handling != OFPUTIL_FRAG_NX_MATCH);
}

/* Changes 'flow' to what the flow tables see of it in 'lookup'. */
void
attendre_lookup_sees(const struct attendre *a,
                     const struct attendre_lookup *lookup, struct flow *flow)
{
    flow->in_port.ofp_port = lookup->in_port;
    if (attendre_hides_ports(a, flow)) {
        flow->tp_src = flow->tp_dst = 0;
    }
}

/* Holds and covers. */

/* Returns true if a cover takes 'flow' from the 'hit' that 'lookup' gave. */
bool
attendre_is_covered(const struct attendre *a,
                    const struct attendre_lookup *lookup,
                    const struct attendre_hit *hit, struct flow *flow,
                    struct flow_wildcards *wc)
{
    ofp_port_t in_port = flow->in_port.ofp_port;
    ovs_be16 tp_src = flow->tp_src;
    ovs_be16 tp_dst = flow->tp_dst;
    bool covered;

    attendre_lookup_sees(a, lookup, flow);
    covered = attendre_covers_lookup(a->covers, lookup->table_id,
                                     hit->table_id, hit->priority, flow, wc);
    flow->in_port.ofp_port = in_port;
    flow->tp_src = tp_src;
    flow->tp_dst = tp_dst;
    return covered;
}

/* Returns true if a cover could have ended, for an entry that is not yet in
 * 'version'.  Must follow attendre_is_covered(). */
bool
attendre_missed_covers(const struct attendre *a, ovs_version_t version)
{
    ovs_version_t covered_version;

    atomic_read(&CONST_CAST(struct attendre *, a)->covered_version,
                &covered_version);
    return version < covered_version;
}

/* Says whether a hold takes the packet that 'arrival' describes.  If none does
 * and 'wc' is nonnull, narrows that to keep the held flows out of the packet's
 * datapath flow. */
enum attendre_verdict
attendre_check_holds(struct attendre *a, struct attendre_arrival arrival,
                     struct flow_wildcards *wc)
{
    enum attendre_verdict verdict;

    arrival.sending = attendre_activity()->sending;

    ovs_mutex_lock(&a->mutex);
    verdict = (attendre_core_find_hold(&a->core, &arrival) ? ATTENDRE_HELD
               : wc && !attendre_core_exclude_held(&a->core, arrival.flow,
                                                   arrival.table_id, wc)
               ? ATTENDRE_FREE_ONCE : ATTENDRE_FREE);
    ovs_mutex_unlock(&a->mutex);
    return verdict;
}

/* As attendre_core_relay(), and free while no flow is relayed. */
enum attendre_relay
attendre_check_relay(struct attendre *a, const struct flow *flow,
                     uint8_t table_id, bool has_packet)
{
    enum attendre_relay relay = ATTENDRE_RELAY_NONE;
    bool relaying;

    atomic_read_relaxed(&a->relaying, &relaying);
    if (relaying) {
        attendre_lock(a);
        relay = attendre_core_relay(&a->core, flow, table_id, has_packet);
        attendre_unlock(a);
    }
    return relay;
}

/* The cache. */

/* To be called for each lookup of 'flow' in a classifier, which has found
 * 'rule' or nothing, and has added what it examined to 'wc'. */
void
attendre_note_lookup(const struct ofproto_dpif *ofproto, ovs_version_t version,
                     uint8_t table_id, const struct flow *flow,
                     const struct flow_wildcards *wc,
                     const struct rule_dpif *rule, bool may_packet_in)
{
    const struct attendre_tracker *tracker = &ofproto->up.attendre->tracker;
    struct attendre_note note = {
        .tracker = tracker,
        .version = version,
        .table_id = table_id,
        .priority = -1,
    };

    if (!attendre_is_tracked(tracker)) {
        return;
    } else if (rule) {
        /* A conjunction loses to an entry above its clauses, wherever the
         * entry for its ID is. */
        note.entry = rule;
        if (!MINIFLOW_GET_U32(&rule->up.cr.match.mask->masks, conj_id)) {
            note.priority = rule->up.cr.priority;
        }
    } else if (may_packet_in) {
        note.entry = &tracker->no_match[connmgr_wants_packet_in_on_miss(
            ofproto->up.connmgr)];
    }
    attendre_notes_add(note, flow, wc);
}
