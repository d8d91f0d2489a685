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

#include "probe.h"

#include "dp-packet.h"
#include "flow.h"
#include "lib/attendre/upstream/compat.h"
#include "netdev.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

#define DISCARD_PORT 9

struct prober {
    struct netdev *source;
    struct sink {
        struct netdev *netdev;
        struct netdev_rxq *rxq;
        struct netdev_saved_flags *flags;
    } sinks[2];

    /* The end of the latest probe, and of no other packet. */
    uint64_t label[3];
};

static void
check(int error, const char *name)
{
    if (error) {
        ovs_fatal(error, "%s: cannot use this interface", name);
    }
}

struct prober *
prober_create(const char *source, const char *const sinks[2])
{
    struct prober *prober = xzalloc(sizeof *prober);

    check(netdev_open(source, "system", &prober->source), source);
    for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
        struct sink *sink = &prober->sinks[i];

        check(netdev_open(sinks[i], "system", &sink->netdev), sinks[i]);
        check(netdev_rxq_open(sink->netdev, &sink->rxq, 0), sinks[i]);
        check(netdev_turn_flags_on(sink->netdev, NETDEV_PROMISC, &sink->flags),
              sinks[i]);
    }
    random_bytes(prober->label, sizeof prober->label);
    return prober;
}

void
prober_destroy(struct prober *prober)
{
    for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
        netdev_restore_flags(prober->sinks[i].flags);
        netdev_rxq_close(prober->sinks[i].rxq);
        netdev_close(prober->sinks[i].netdev);
    }
    netdev_close(prober->source);
    free(prober);
}

static void
send_probe(struct prober *prober, uint32_t number)
{
    struct dp_packet *packet = dp_packet_new(0);
    struct dp_packet_batch batch;
    struct flow flow = {
        .dl_dst = ETH_ADDR_C(02, 00, 00, 00, 00, 02),
        .dl_src = ETH_ADDR_C(02, 00, 00, 00, 00, 01),
        .dl_type = htons(ETH_TYPE_IP),
        .nw_src = htonl(PROBE_NETWORK + PROBE_MAX_FLOWS - 1),
        .nw_dst = htonl(PROBE_NETWORK + number),
        .nw_proto = IPPROTO_UDP,
        .nw_ttl = 1,
        .tp_src = htons(DISCARD_PORT),
        .tp_dst = htons(DISCARD_PORT),
    };

    prober->label[0]++;
    compat_flow_compose(packet, &flow, prober->label, sizeof prober->label);
    dp_packet_batch_init_packet(&batch, packet);
    check(netdev_send(prober->source, 0, &batch, false),
          netdev_get_name(prober->source));
}

static bool
has_arrived(const struct prober *prober, const struct sink *sink)
{
    const size_t n = sizeof prober->label;
    struct dp_packet_batch batch;
    struct dp_packet *packet;
    bool arrived = false;

    dp_packet_batch_init(&batch);
    if (!netdev_rxq_recv(sink->rxq, &batch, NULL)) {
        DP_PACKET_BATCH_FOR_EACH (i, packet, &batch) {
            arrived |= (dp_packet_size(packet) >= n
                        && !memcmp((char *) dp_packet_tail(packet) - n,
                                   prober->label, n));
        }
        dp_packet_delete_batch(&batch, true);
    }
    return arrived;
}

int
prober_probe(struct prober *prober, uint32_t flow, int timeout)
{
    long long int deadline = time_msec() + timeout;

    send_probe(prober, flow);
    do {
        for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
            netdev_rxq_wait(prober->sinks[i].rxq);
        }
        poll_timer_wait_until(deadline);
        poll_block();

        for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
            if (has_arrived(prober, &prober->sinks[i])) {
                return i;
            }
        }
    } while (time_msec() < deadline);
    return -1;
}
