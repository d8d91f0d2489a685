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

#include "attendre-load.h"

#include <stdio.h>

#include "bitmap.h"
#include "csum.h"
#include "openvswitch/match.h"
#include "packets.h"
#include "util.h"

#define SOURCE_MAC (struct eth_addr) ETH_ADDR_C(50, 54, 00, 00, 00, 01)
#define SINK_MAC (struct eth_addr) ETH_ADDR_C(50, 54, 00, 00, 00, 02)
#define ETH_TYPE_GREETING 0x88b6    /* For local experiments. */

OVS_PACKED(
struct frame {
    struct eth_header eth;
    struct ip_header ip;
    struct udp_header udp;
    struct load_label label;
});
BUILD_ASSERT_DECL(sizeof(struct frame) <= LOAD_FRAME_SIZE);

/* Flows keep clear of well-known ports, which get special treatment. */
static ovs_be16
source_port(uint32_t flow)
{
    return htons(10000 + flow % 50000);
}

static ovs_be16
destination_port(uint32_t flow)
{
    return htons(10000 + flow / 50000);
}

void
load_compose(struct load_label label, uint8_t frame[LOAD_FRAME_SIZE])
{
    struct ip_header ip = {
        .ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
        .ip_tot_len = htons(LOAD_FRAME_SIZE - ETH_HEADER_LEN),
        .ip_ttl = 64,
        .ip_proto = IPPROTO_UDP,
        .ip_src = { .hi = htons(0x0a00), .lo = htons(1) },
        .ip_dst = { .hi = htons(0x0a00), .lo = htons(2) },
    };

    ip.ip_csum = csum(&ip, sizeof ip);

    struct frame headers = {
        .eth = { SINK_MAC, SOURCE_MAC, htons(ETH_TYPE_IP) },
        .ip = ip,
        .udp = {
            .udp_src = source_port(label.flow),
            .udp_dst = destination_port(label.flow),
            .udp_len = htons(LOAD_FRAME_SIZE - ETH_HEADER_LEN - sizeof ip),
        },
        .label = label,
    };
    memset(frame, 0, LOAD_FRAME_SIZE);
    memcpy(frame, &headers, sizeof headers);
}

/* Composes a frame by which a controller learns where the sink is. */
void
load_compose_greeting(uint8_t frame[LOAD_FRAME_SIZE])
{
    struct eth_header eth = {
        eth_addr_broadcast, SINK_MAC, htons(ETH_TYPE_GREETING)
    };

    memset(frame, 0, LOAD_FRAME_SIZE);
    memcpy(frame, &eth, sizeof eth);
}

/* Returns false if 'frame' is not exactly one that load_compose() makes. */
bool
load_parse(const void *frame, size_t size, struct load_label *label)
{
    uint8_t expected[LOAD_FRAME_SIZE];

    if (size != LOAD_FRAME_SIZE) {
        return false;
    }
    memcpy(label, (const char *) frame + offsetof(struct frame, label),
           sizeof *label);
    load_compose(*label, expected);
    return !memcmp(frame, expected, size);
}

void
load_match(uint32_t flow, struct match *match)
{
    match_init_catchall(match);
    match_set_dl_type(match, htons(ETH_TYPE_IP));
    match_set_nw_proto(match, IPPROTO_UDP);
    match_set_tp_src(match, source_port(flow));
    match_set_tp_dst(match, destination_port(flow));
}

void
load_tally_init(struct load_tally *tally, uint32_t first_flow,
                uint32_t n_flows, uint32_t n_seqs)
{
    *tally = (struct load_tally) {
        .first_flow = first_flow,
        .n_flows = n_flows,
        .n_seqs = n_seqs,
        .seen = bitmap_allocate((size_t) n_flows * n_seqs),
        .next_seq = xcalloc(n_flows, sizeof *tally->next_seq),
    };
}

void
load_tally_destroy(struct load_tally *tally)
{
    bitmap_free(tally->seen);
    free(tally->next_seq);
}

/* A packet is reordered if a later one of its flow came before it.  Returns
 * false for a packet of other flows. */
bool
load_tally_add(struct load_tally *tally, struct load_label label)
{
    uint32_t flow = label.flow - tally->first_flow;
    size_t bit = (size_t) flow * tally->n_seqs + label.seq;

    if (flow >= tally->n_flows || label.seq >= tally->n_seqs) {
        return false;
    } else if (bitmap_is_set(tally->seen, bit)) {
        tally->n_doubled++;
    } else {
        bitmap_set1(tally->seen, bit);
        tally->n_arrived++;
        tally->n_reordered += label.seq < tally->next_seq[flow];
        tally->next_seq[flow] = MAX(tally->next_seq[flow], label.seq + 1);
    }
    return true;
}

void
load_tally_print(const struct load_tally *tally)
{
    printf("lost %"PRIu64" reordered %"PRIu64" doubled %"PRIu64"\n",
           (uint64_t) tally->n_flows * tally->n_seqs - tally->n_arrived,
           tally->n_reordered, tally->n_doubled);
    fflush(stdout);
}
