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
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

#define DISCARD_PORT 9
#define STREAM_PAUSE_NS 200000
#define MAX_READS 16            /* Other traffic may never let up. */

struct prober {
    struct netdev *source;
    struct sink {
        struct netdev *netdev;
        struct netdev_rxq *rxq;
        struct netdev_saved_flags *flags;
    } sinks[2];

    struct probe latest;        /* That was sent. */
    struct ofpbuf arrivals;     /* Contains "struct probe"s. */
};

ovs_be32
probe_source(uint32_t flow)
{
    return probe_destination(~flow);
}

ovs_be32
probe_destination(uint32_t flow)
{
    return htonl(PROBE_NETWORK + flow % PROBE_MAX_FLOWS);
}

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
    prober->latest.label = random_uint64();
    ofpbuf_init(&prober->arrivals, 0);
    return prober;
}

void
prober_destroy(struct prober *prober)
{
    if (!prober) {
        return;
    }
    for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
        netdev_restore_flags(prober->sinks[i].flags);
        netdev_rxq_close(prober->sinks[i].rxq);
        netdev_close(prober->sinks[i].netdev);
    }
    netdev_close(prober->source);
    ofpbuf_uninit(&prober->arrivals);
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
        .nw_src = probe_source(number),
        .nw_dst = probe_destination(number),
        .nw_proto = IPPROTO_UDP,
        .nw_ttl = 1,
        .tp_src = htons(DISCARD_PORT),
        .tp_dst = htons(DISCARD_PORT),
    };

    prober->latest.serial++;
    prober->latest.usec = time_usec();
    prober->latest.flow = number;
    compat_flow_compose(packet, &flow, &prober->latest, sizeof prober->latest);
    dp_packet_batch_init_packet(&batch, packet);
    check(netdev_send(prober->source, 0, &batch, false),
          netdev_get_name(prober->source));
}

void
prober_stream(struct prober *prober, uint32_t flow)
{
    send_probe(prober, flow);
    xnanosleep(STREAM_PAUSE_NS);

    /* Upstream's library warns of a program that does not poll for long. */
    poll_immediate_wake();
    poll_block();
}

struct probe
prober_latest(const struct prober *prober)
{
    return prober->latest;
}

/* Returns false if 'sink' has nothing. */
static bool
read_sink(struct prober *prober, int sink)
{
    struct dp_packet_batch batch;
    struct dp_packet *packet;

    dp_packet_batch_init(&batch);
    if (netdev_rxq_recv(prober->sinks[sink].rxq, &batch, NULL)) {
        return false;
    }
    DP_PACKET_BATCH_FOR_EACH (i, packet, &batch) {
        struct probe probe;

        if (dp_packet_size(packet) >= sizeof probe) {
            memcpy(&probe, (char *) dp_packet_tail(packet) - sizeof probe,
                   sizeof probe);
            if (probe.label == prober->latest.label) {
                probe.sink = sink;
                ofpbuf_put(&prober->arrivals, &probe, sizeof probe);
            }
        }
    }
    dp_packet_delete_batch(&batch, true);
    return true;
}

bool
prober_receive(struct prober *prober, struct probe *probe)
{
    if (!prober->arrivals.size) {
        ofpbuf_clear(&prober->arrivals);
        for (int sink = 0; sink < ARRAY_SIZE(prober->sinks); sink++) {
            for (int i = 0; i < MAX_READS && read_sink(prober, sink); i++) {
                continue;
            }
        }
    }
    if (!prober->arrivals.size) {
        return false;
    }
    memcpy(probe, ofpbuf_pull(&prober->arrivals, sizeof *probe),
           sizeof *probe);
    return true;
}

int
prober_probe(struct prober *prober, uint32_t flow, int timeout)
{
    long long int deadline = time_msec() + timeout;

    send_probe(prober, flow);
    do {
        struct probe probe;

        for (size_t i = 0; i < ARRAY_SIZE(prober->sinks); i++) {
            netdev_rxq_wait(prober->sinks[i].rxq);
        }
        poll_timer_wait_until(deadline);
        poll_block();

        while (prober_receive(prober, &probe)) {
            if (probe.serial == prober->latest.serial) {
                return probe.sink;
            }
        }
    } while (time_msec() < deadline);
    return -1;
}
