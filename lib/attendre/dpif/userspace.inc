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

/* Attendre's part in the userspace datapath.  This is part of dpif-netdev.c.
 * Packets that have a datapath flow pay nothing here. */

#include "lib/attendre/wire/frame.h"
#include "userspace.h"

/* The end of a datapath flow's installation. */

static ATOMIC(dpif_netdev_install_cb *) attendre_install_cb;

void
dpif_netdev_set_install_cb(dpif_netdev_install_cb *cb)
{
    atomic_store(&attendre_install_cb, cb);
}

/* The packet of the upcall with 'ufid' now matches 'flow'. */
static void
attendre_report_install(const struct dp_netdev_pmd_thread *pmd,
                        const ovs_u128 *ufid,
                        const struct dp_netdev_flow *flow)
{
    dpif_netdev_install_cb *cb;

    atomic_read(&attendre_install_cb, &cb);
    if (cb) {
        cb(pmd->dp->upcall_aux, ufid, pmd->core_id,
           ovs_u128_equals(flow->ufid, *ufid));
    }
}

/* Held packets: in without an upcall, and out in batches. */

static ATOMIC(dpif_netdev_miss_filter *) attendre_miss_filter;

void
dpif_netdev_set_miss_filter(dpif_netdev_miss_filter *filter)
{
    atomic_store(&attendre_miss_filter, filter);
}

/* Returns true, and frees 'packet', if it needs no upcall. */
static inline bool
attendre_filter_miss(const struct dp_netdev_pmd_thread *pmd,
                     const struct netdev_flow_key *key,
                     struct dp_packet *packet)
{
    dpif_netdev_miss_filter *filter;

    atomic_read(&attendre_miss_filter, &filter);
    if (!filter || !filter(pmd->dp->upcall_aux, &key->mf, packet)) {
        return false;
    }
    dp_packet_delete(packet);
    return true;
}

static void
attendre_execute_on(struct dp_netdev_pmd_thread *pmd,
                    const struct dpif_execute *execute,
                    struct dp_packet_batch *batch)
{
    pmd_thread_ctx_time_update(pmd);
    dp_netdev_execute_actions(pmd, batch, true, execute->flow,
                              execute->actions, execute->actions_len);
    dp_netdev_pmd_flush_output_packets(pmd, true);
}

/* Runs the actions in 'execute', which must need no help, on the packets in
 * 'batch', and takes them.  They must be parsed, and have their hashes.
 * Returns how many it had to drop instead. */
size_t
dpif_netdev_execute_batch(struct dpif *dpif,
                          const struct dpif_execute *execute,
                          struct dp_packet_batch *batch)
{
    struct dp_netdev *dp = get_dp_netdev(dpif);
    struct dp_netdev_pmd_thread *pmd = ovsthread_getspecific(dp->per_pmd_key);

    if (pmd) {
        attendre_execute_on(pmd, execute, batch);
        return 0;
    }

    pmd = dp_netdev_get_pmd(dp, NON_PMD_CORE_ID);
    if (!pmd) {
        size_t n = dp_packet_batch_size(batch);

        COVERAGE_ADD(datapath_drop_lock_error, n);
        dp_packet_delete_batch(batch, true);
        return n;
    }
    ovs_mutex_lock(&dp->non_pmd_mutex);
    attendre_execute_on(pmd, execute, batch);
    ovs_mutex_unlock(&dp->non_pmd_mutex);
    dp_netdev_pmd_unref(pmd);
    return 0;
}

/* A command gets a receive batch of its own.
 *
 * The datapath classifies a whole batch before it executes any of it, except
 * that it executes an upcall's packet at once.  So the packet in a command
 * would overtake those before it, and those after it would already have chosen
 * the datapath flows that the command is about to evict.
 *
 * A command never has a datapath flow, so only a batch with an upcall in it is
 * searched for one. */

static void dp_netdev_input_part(struct dp_netdev_pmd_thread *,
                                 struct dp_packet_batch *, bool md_is_valid,
                                 odp_port_t, struct dp_packet_batch *rest);

static inline bool
attendre_is_command(const struct dp_packet *packet)
{
    const struct eth_header *eth = dp_packet_eth(packet);

    return (OVS_UNLIKELY(eth && eth->eth_type == htons(ETH_TYPE_ATTENDRE))
            && attendre_frame_resembles_command(packet));
}

/* 'missed' has the packets that missed the caches, and 'index_map' their
 * places among the '*n_flows' in 'flow_map', which go on from 'n_batches'
 * batches of hits.  Moves to 'rest', in order, all from the first command on,
 * or all after it if nothing is before it.  Returns how many stay 'missed'. */
static size_t
attendre_split_batch(struct dp_packet_batch *missed, const uint8_t *index_map,
                     const struct dp_packet_flow_map *flow_map,
                     size_t *n_flows, size_t n_batches,
                     struct dp_packet_batch *rest)
{
    size_t n_missed = dp_packet_batch_size(missed);
    size_t i = 0, cut;

    while (i < n_missed && !attendre_is_command(missed->packets[i])) {
        i++;
    }
    if (OVS_LIKELY(i == n_missed)) {
        return n_missed;
    }

    cut = index_map[i];
    if (!cut && !n_batches) {
        cut = i = 1;
    }

    missed->count = i;
    for (size_t j = cut; j < *n_flows; j++) {
        dp_packet_batch_add(rest, (flow_map[j].flow ? flow_map[j].packet
                                                    : missed->packets[i++]));
    }
    rest->trunc = missed->trunc;
    *n_flows = cut;
    return missed->count;
}

static void
attendre_input_rest(struct dp_netdev_pmd_thread *pmd,
                    struct dp_packet_batch *rest)
{
    while (!dp_packet_batch_is_empty(rest)) {
        struct dp_packet_batch part;
        struct dp_packet *packet;

        dp_packet_batch_init(&part);
        DP_PACKET_BATCH_FOR_EACH (i, packet, rest) {
            dp_packet_batch_add(&part, packet);
        }
        part.trunc = rest->trunc;

        /* Another thread may release what the command holds. */
        dp_netdev_pmd_flush_output_packets(pmd, true);

        dp_packet_batch_init(rest);
        dp_netdev_input_part(pmd, &part, true, 0, rest);
    }
}

static inline void
dp_netdev_input__(struct dp_netdev_pmd_thread *pmd,
                  struct dp_packet_batch *packets, bool md_is_valid,
                  odp_port_t port_no)
{
    struct dp_packet_batch rest;

    dp_packet_batch_init(&rest);
    dp_netdev_input_part(pmd, packets, md_is_valid, port_no, &rest);
    if (OVS_UNLIKELY(!dp_packet_batch_is_empty(&rest))) {
        attendre_input_rest(pmd, &rest);
    }
}

/* Gates. */

/* Parses 'packet' into 'flow', but leaves its headers where they were known to
 * be.  The parser does not see past labels or too many tags, so it can lose
 * track of some that the next actions need. */
void
dpif_netdev_extract_again(struct dp_packet *packet, struct flow *flow)
{
    uint16_t l2_pad_size = packet->l2_pad_size;
    uint16_t l2_5_ofs = packet->l2_5_ofs;
    uint16_t l3_ofs = packet->l3_ofs;
    uint16_t l4_ofs = packet->l4_ofs;

    flow_extract(packet, flow);
    packet->l2_pad_size = l2_pad_size;
    packet->l2_5_ofs = l2_5_ofs;
    packet->l3_ofs = l3_ofs;
    packet->l4_ofs = l4_ofs;
}

/* Parses 'packet' into 'flow', for the upcall of an action with 'userdata'.
 * Stock has no gates, so they must leave no trace. */
void
dpif_netdev_extract_for_upcall(struct dp_packet *packet,
                               const struct nlattr *userdata,
                               struct flow *flow)
{
    if (attendre_is_gate_cookie(userdata)) {
        dpif_netdev_extract_again(packet, flow);
    } else {
        flow_extract(packet, flow);
    }
}

/* Returns true if 'userdata', of a "userspace" action, is a gate's: a cookie,
 * and then perhaps a way. */
bool
attendre_is_gate_cookie(const struct nlattr *userdata)
{
    struct user_action_cookie cookie;

    if (!userdata || nl_attr_get_size(userdata) < sizeof cookie) {
        return false;
    }
    memcpy(&cookie, nl_attr_get(userdata), sizeof cookie);
    return cookie.type == USER_ACTION_COOKIE_ATTENDRE;
}
