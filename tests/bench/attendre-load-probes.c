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

/* Commands that time single events on one bridge, in microseconds.  They are
 * its controller, and the hosts on the far ends of its ports 1 and 2.  The
 * kernel stamps each packet as the switch sends it. */

#include <config.h>

#include "attendre-load.h"

#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vconn.h"
#include "socket-util.h"
#include "util.h"

#define PROTOCOL OFPUTIL_P_OF13_OXM
#define SINK_PORT 2
#define N_HELD 100

/* Before each probe, so that it finds the switch idle. */
#define REST_NS 10000000LL

struct probe {
    struct vconn *vconn;
    int source, sink;           /* Packet sockets. */
    unsigned int n;
    struct ofpbuf to_sink;      /* An action list. */
};

static void
check(int error, const char *what)
{
    if (error) {
        ovs_fatal(error, "%s", what);
    }
}

static int
open_host(const char *device, uint16_t eth_type)
{
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = (OVS_FORCE uint16_t) htons(eth_type),
        .sll_ifindex = if_nametoindex(device),
    };
    struct timeval patience = { .tv_sec = 10 };
    int fd = socket(AF_PACKET, SOCK_RAW, 0);
    int on = 1;

    if (fd < 0 || !address.sll_ifindex
        || bind(fd, (struct sockaddr *) &address, sizeof address)
        || setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on)
        || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience,
                      sizeof patience)) {
        ovs_fatal(errno, "%s: cannot open a packet socket", device);
    }
    return fd;
}

static void
send_message(struct probe *p, struct ofpbuf *msg)
{
    check(vconn_send_block(p->vconn, msg), "cannot send to the switch");
}

/* Returns the next message of 'wanted', which the caller must delete. */
static struct ofpbuf *
await_message(struct probe *p, enum ofptype wanted)
{
    for (;;) {
        struct ofpbuf *msg;
        enum ofptype type;

        check(vconn_recv_block(p->vconn, &msg), "cannot read from the switch");
        if (ofptype_decode(&type, msg->data) || type == OFPTYPE_ERROR) {
            ovs_fatal(0, "the switch refused a message");
        } else if (type == wanted) {
            return msg;
        }
        ofpbuf_delete(msg);
    }
}

static void
barrier(struct probe *p)
{
    send_message(p, ofputil_encode_barrier_request(OFP13_VERSION));
    ofpbuf_delete(await_message(p, OFPTYPE_BARRIER_REPLY));
}

static void
probe_open(struct probe *p, const struct ovs_cmdl_context *ctx)
{
    struct ofputil_switch_config config = { .miss_send_len = 128 };

    check(vconn_open_block(ctx->argv[1], 1u << OFP13_VERSION, DSCP_DEFAULT,
                           10000, &p->vconn), ctx->argv[1]);
    p->source = open_host(ctx->argv[2], 0);
    p->sink = open_host(ctx->argv[3], ETH_P_IP);
    p->n = load_parse_count(ctx->argv[4]);
    ofpbuf_init(&p->to_sink, 0);
    ofpact_put_OUTPUT(&p->to_sink)->port = OFP_PORT_C(SINK_PORT);

    /* Without this, a management connection gets no packet-ins.  The switch
     * starts to hold for it in the next turn of its main loop. */
    send_message(p, ofputil_encode_set_config(&config, OFP13_VERSION));
    barrier(p);
    load_sleep_until(load_now() + REST_NS);
    barrier(p);
}

static void
probe_close(struct probe *p)
{
    ofpbuf_uninit(&p->to_sink);
    vconn_close(p->vconn);
    close(p->source);
    close(p->sink);
}

/* Rests, and returns the time. */
static long long int
start_timer(void)
{
    load_sleep_until(load_now() + REST_NS);
    return load_now();
}

static void
print_time(const char *name, long long int ns)
{
    printf("%s %.1f\n", name, ns / 1000.0);
}

static void
send_packet(struct probe *p, struct load_label label)
{
    uint8_t frame[LOAD_FRAME_SIZE];

    load_compose(label, frame);
    check(send(p->source, frame, sizeof frame, 0) < 0 ? errno : 0,
          "cannot send a packet");
}

/* Counts the next packet at the sink in 'tally', and returns when it came. */
static long long int
await_packet(struct probe *p, struct load_tally *tally)
{
    uint8_t frame[LOAD_FRAME_SIZE + 1];
    struct iovec iov = { frame, sizeof frame };
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof(struct timespec))];
    } control;
    struct msghdr msg = {
        .msg_iov = &iov,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof control,
    };
    ssize_t size = recvmsg(p->sink, &msg, 0);
    struct load_label label;
    struct timespec stamp;

    check(size < 0 ? errno : 0, "a packet did not arrive");
    if (!load_parse(frame, size, &label) || !load_tally_add(tally, label)) {
        ovs_fatal(0, "a strange packet arrived");
    }
    memcpy(&stamp, CMSG_DATA(&control.header), sizeof stamp);
    return stamp.tv_sec * 1000000000LL + stamp.tv_nsec;
}

static struct ofpbuf *
encode_flow_mod(const struct probe *p, uint32_t flow, uint32_t buffer_id)
{
    struct ofputil_flow_mod fm = {
        .command = OFPFC_ADD,
        .priority = 100,
        .buffer_id = buffer_id,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .ofpacts = p->to_sink.data,
        .ofpacts_len = p->to_sink.size,
    };
    struct ofpbuf *msg;
    struct match match;

    load_match(flow, &match);
    minimatch_init(&fm.match, &match);
    msg = ofputil_encode_flow_mod(&fm, PROTOCOL);
    minimatch_destroy(&fm.match);
    return msg;
}

/* Times packet-outs, up to their packets' leaving. */
void
load_packet_out(struct ovs_cmdl_context *ctx)
{
    struct load_tally tally;
    struct probe p;

    probe_open(&p, ctx);
    load_tally_init(&tally, 0, p.n, 1);
    for (uint32_t flow = 0; flow < p.n; flow++) {
        uint8_t frame[LOAD_FRAME_SIZE];
        struct ofputil_packet_out po = {
            .packet = frame,
            .packet_len = sizeof frame,
            .buffer_id = UINT32_MAX,
            .ofpacts = p.to_sink.data,
            .ofpacts_len = p.to_sink.size,
        };

        load_compose((struct load_label) { flow, 0 }, frame);
        match_set_in_port(&po.flow_metadata, OFP_PORT_C(1));

        struct ofpbuf *msg = ofputil_encode_packet_out(&po, PROTOCOL);
        long long int start = start_timer();

        send_message(&p, msg);
        start_timer();
        print_time("first", await_packet(&p, &tally) - start);
    }
    load_tally_print(&tally);
    load_tally_destroy(&tally);
    probe_close(&p);
}

/* Gets N_HELD packets of 'flow' held behind its first, and returns the ID of
 * that. */
static uint32_t
hold_flow(struct probe *p, uint32_t flow)
{
    struct ofputil_packet_in pin;
    uint32_t buffer_id;
    struct ofpbuf *msg;

    for (uint32_t seq = 0; seq <= N_HELD; seq++) {
        send_packet(p, (struct load_label) { flow, seq });
    }

    msg = await_message(p, OFPTYPE_PACKET_IN);
    if (ofputil_decode_packet_in(msg->data, false, NULL, NULL, &pin, NULL,
                                 &buffer_id, NULL)
        || buffer_id == UINT32_MAX) {
        ovs_fatal(0, "the switch did not hold a flow");
    }
    ofpbuf_delete(msg);
    return buffer_id;
}

/* Times flow-mods that name a buffer, up to the leaving of its packet, and of
 * the first and the last that were held behind that. */
void
load_release(struct ovs_cmdl_context *ctx)
{
    struct load_tally tally;
    struct probe p;

    probe_open(&p, ctx);
    load_tally_init(&tally, 0, p.n, 1 + N_HELD);
    for (uint32_t flow = 0; flow < p.n; flow++) {
        struct ofpbuf *msg = encode_flow_mod(&p, flow, hold_flow(&p, flow));
        long long int start = start_timer();

        /* A host that waited on its socket would cost the switch a wake-up. */
        send_message(&p, msg);
        start_timer();
        print_time("first", await_packet(&p, &tally) - start);
        print_time("first-held", await_packet(&p, &tally) - start);
        for (int i = 2; i < N_HELD; i++) {
            await_packet(&p, &tally);
        }
        print_time("last-held", await_packet(&p, &tally) - start);
    }
    load_tally_print(&tally);
    load_tally_destroy(&tally);
    probe_close(&p);
}

/* Times what the thesis's formulae take: a barrier's round trip, and a flow's
 * first packet through a bridge that has its entry. */
void
load_delays(struct ovs_cmdl_context *ctx)
{
    struct load_tally tally;
    struct probe p;

    probe_open(&p, ctx);
    load_tally_init(&tally, 0, p.n, 1);
    for (uint32_t flow = 0; flow < p.n; flow++) {
        long long int start = start_timer();

        barrier(&p);
        print_time("round-trip", load_now() - start);

        send_message(&p, encode_flow_mod(&p, flow, UINT32_MAX));
        barrier(&p);

        start = start_timer();
        send_packet(&p, (struct load_label) { flow, 0 });
        print_time("hop", await_packet(&p, &tally) - start);
    }
    load_tally_print(&tally);
    load_tally_destroy(&tally);
    probe_close(&p);
}
