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

/* The "flows" command: sends new flows into DPDK port 0, and checks what comes
 * out of port 1.  It takes one order from each line of its input:
 *
 *     greet                          Sends a broadcast from the sink.
 *     send RATE N_FLOWS N_PACKETS    Starts RATE flows each second.
 *
 * It sleeps between bursts, so it can share a core with the controller. */

#include <config.h>

#include "attendre-load.h"

#include <stdio.h>

#include "util.h"

#ifdef DPDK_NETDEV
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>

enum { SOURCE, SINK, N_PORTS };

/* The switch sends on one queue for its PMD thread and one for the others. */
#define N_RX_QUEUES 2

#define BURST 32
#define N_MBUFS 2047
#define TICK_NS 200000LL
#define PACKET_GAP_NS 10000LL       /* Within a flow. */
#define PATIENCE_NS 1000000000LL    /* After the last packet to arrive. */

static struct rte_mempool *pool;

static void
start_port(uint16_t port)
{
    static const struct rte_eth_conf conf;
    int error = rte_eth_dev_configure(port, N_RX_QUEUES, 1, &conf);

    for (uint16_t queue = 0; !error && queue < N_RX_QUEUES; queue++) {
        error = rte_eth_rx_queue_setup(port, queue, 0, SOCKET_ID_ANY, NULL,
                                       pool);
    }
    if (error || rte_eth_tx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL)
        || rte_eth_dev_start(port)) {
        ovs_fatal(0, "cannot start DPDK port %"PRIu16, port);
    }
}

/* Returns false if the port had no room. */
static bool
transmit(uint16_t port, const uint8_t frame[LOAD_FRAME_SIZE])
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(pool);

    if (!mbuf) {
        ovs_fatal(0, "out of mbufs");
    }
    memcpy(rte_pktmbuf_append(mbuf, LOAD_FRAME_SIZE), frame, LOAD_FRAME_SIZE);
    if (!rte_eth_tx_burst(port, 0, &mbuf, 1)) {
        rte_pktmbuf_free(mbuf);
        return false;
    }
    return true;
}

/* Empties 'port'.  Returns true if 'tally', which may be null, took any. */
static bool
receive(uint16_t port, struct load_tally *tally)
{
    struct rte_mbuf *mbufs[BURST];
    bool any = false;

    for (uint16_t queue = 0; queue < N_RX_QUEUES;) {
        uint16_t n = rte_eth_rx_burst(port, queue, mbufs, BURST);

        queue += !n;
        for (size_t i = 0; tally && i < n; i++) {
            struct load_label label;

            any |= (load_parse(rte_pktmbuf_mtod(mbufs[i], void *),
                               rte_pktmbuf_data_len(mbufs[i]), &label)
                    && load_tally_add(tally, label));
        }
        rte_pktmbuf_free_bulk(mbufs, n);
    }
    return any;
}

struct schedule {
    const struct load_tally *tally;
    unsigned int rate;
    uint32_t *n_sent;           /* For each flow. */
    uint32_t oldest;            /* The first flow with packets left. */
};

/* Sends what is due 'elapsed' ns from the start. */
static void
send_due(struct schedule *s, long long int elapsed)
{
    const struct load_tally *tally = s->tally;

    for (uint32_t i = s->oldest; i < tally->n_flows; i++) {
        long long int age = elapsed - i * 1000000000LL / s->rate;

        if (age < 0) {
            break;
        }
        while (s->n_sent[i] < MIN(tally->n_seqs, age / PACKET_GAP_NS + 1)) {
            struct load_label label = { tally->first_flow + i, s->n_sent[i] };
            uint8_t frame[LOAD_FRAME_SIZE];

            /* A full ring loses the packet, as a NIC's would. */
            load_compose(label, frame);
            transmit(SOURCE, frame);
            s->n_sent[i]++;
        }
        s->oldest += i == s->oldest && s->n_sent[i] == tally->n_seqs;
    }
}

/* Also prints how long after the last flow's start the last packet came. */
static void
send_flows(unsigned int rate, struct load_tally *tally)
{
    struct schedule s = {
        .tally = tally,
        .rate = rate,
        .n_sent = xcalloc(tally->n_flows, sizeof *s.n_sent),
    };
    uint64_t total = (uint64_t) tally->n_flows * tally->n_seqs;
    long long int start = load_now();
    long long int end = start + (tally->n_flows - 1) * 1000000000LL / rate;
    long long int last_arrival = end;

    for (long long int now = start;
         s.oldest < tally->n_flows
         || (tally->n_arrived < total && now < last_arrival + PATIENCE_NS);
         now = load_now()) {
        send_due(&s, now - start);
        receive(SOURCE, NULL);
        if (receive(SINK, tally)) {
            last_arrival = MAX(now, end);
        }
        load_sleep_until(now + TICK_NS);
    }
    free(s.n_sent);

    printf("lag-ms %.1f ", (last_arrival - end) / 1e6);
    load_tally_print(tally);
}

void
load_flows(struct ovs_cmdl_context *ctx)
{
    uint32_t next_flow = 0;
    char line[128];

    if (rte_eal_init(ctx->argc, ctx->argv) < 0
        || rte_eth_dev_count_avail() != N_PORTS) {
        ovs_fatal(0, "cannot start DPDK with %d ports", N_PORTS);
    }
    pool = rte_pktmbuf_pool_create("load", N_MBUFS, 0, 0,
                                   RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    if (!pool) {
        ovs_fatal(0, "cannot allocate mbufs");
    }
    start_port(SOURCE);
    start_port(SINK);

    while (fgets(line, sizeof line, stdin)) {
        unsigned int rate, n_flows, n_packets;

        if (!strcmp(line, "greet\n")) {
            uint8_t frame[LOAD_FRAME_SIZE];

            load_compose_greeting(frame);
            printf("greeted %d\n", transmit(SINK, frame));
            fflush(stdout);
        } else if (ovs_scan(line, "send %u %u %u", &rate, &n_flows, &n_packets)
                   && rate && n_flows && n_packets) {
            struct load_tally tally;

            load_tally_init(&tally, next_flow, n_flows, n_packets);
            send_flows(rate, &tally);
            load_tally_destroy(&tally);
            next_flow += n_flows;
        } else {
            ovs_fatal(0, "bad order: %s", line);
        }
    }
}
#else
void
load_flows(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    ovs_fatal(0, "this was built without DPDK");
}
#endif
