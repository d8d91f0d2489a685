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

#include "capture.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "csum.h"
#include "dp-packet.h"
#include "flow.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "ovs-atomic.h"
#include "unaligned.h"
#include "util.h"

/* A block has room for a frame that is yet to be segmented.  The kernel hands
 * it over when it is full or old, so it seldom has to wake the reader. */
#define BLOCK_SIZE (128 * 1024)
#define N_BLOCKS 256
#define BLOCK_MS 8

struct capture {
    int fd;
    uint8_t *ring;
    size_t next_block;

    struct capture_port *ports; /* In the order of their 'ifindex'. */
    size_t n_ports;
};

static void
check(bool is_done, const char *action)
{
    if (!is_done) {
        tool_check(xasprintf("cannot %s (%s)%s", action, ovs_strerror(errno),
                             errno == EPERM ? "; that needs root, or the "
                                              "capability CAP_NET_RAW" : ""));
    }
}

static void
set_option(const struct capture *c, int name, const void *value, size_t size)
{
    check(!setsockopt(c->fd, SOL_PACKET, name, value, size),
          "set up the capture");
}

struct capture *
capture_create(void)
{
    struct capture *c = xzalloc(sizeof *c);
    struct tpacket_req3 ring = {
        .tp_block_size = BLOCK_SIZE, .tp_block_nr = N_BLOCKS,
        .tp_frame_size = BLOCK_SIZE, .tp_frame_nr = N_BLOCKS,
        .tp_retire_blk_tov = BLOCK_MS,
    };
    int headroom = VLAN_HEADER_LEN;
    int version = TPACKET_V3;

    /* Without a protocol, it gets nothing until it has a filter. */
    c->fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    check(c->fd >= 0, "capture packets");
    set_option(c, PACKET_VERSION, &version, sizeof version);
    set_option(c, PACKET_RESERVE, &headroom, sizeof headroom);
    set_option(c, PACKET_RX_RING, &ring, sizeof ring);
    c->ring = mmap(NULL, (size_t) BLOCK_SIZE * N_BLOCKS,
                   PROT_READ | PROT_WRITE, MAP_SHARED, c->fd, 0);
    check(c->ring != MAP_FAILED, "map the capture's ring");

    /* A child would keep the socket open. */
    madvise(c->ring, (size_t) BLOCK_SIZE * N_BLOCKS, MADV_DONTFORK);
    return c;
}

void
capture_destroy(struct capture *c)
{
    munmap(c->ring, (size_t) BLOCK_SIZE * N_BLOCKS);
    close(c->fd);
    free(c->ports);
    free(c);
}

/* The filter. */

static bool
wants(const struct capture_port *port, bool is_outgoing)
{
    return port->is_edge || is_outgoing != port->is_internal;
}

static void
put_instruction(struct ofpbuf *program, uint16_t code, uint32_t k,
                uint8_t if_true, uint8_t if_false)
{
    struct sock_filter instruction = BPF_JUMP(code, k, if_true, if_false);

    ofpbuf_put(program, &instruction, sizeof instruction);
}

static void
put_interfaces(const struct capture *c, bool is_outgoing,
               struct ofpbuf *program)
{
    put_instruction(program, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_IFINDEX, 0,
                    0);
    for (size_t i = 0; i < c->n_ports; i++) {
        if (wants(&c->ports[i], is_outgoing)) {
            put_instruction(program, BPF_JMP | BPF_JEQ, c->ports[i].ifindex, 0,
                            1);
            put_instruction(program, BPF_RET, UINT32_MAX, 0, 0);
        }
    }
    put_instruction(program, BPF_RET, 0, 0, 0);
}

/* Keeps the traffic of the machine's other interfaces out of the ring. */
static void
set_filter(const struct capture *c)
{
    struct sock_fprog filter;
    struct ofpbuf program;

    ofpbuf_init(&program, 0);
    put_instruction(&program, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE, 0,
                    0);
    put_instruction(&program, BPF_JMP | BPF_JEQ, PACKET_OUTGOING, 1, 0);
    put_instruction(&program, BPF_JMP | BPF_JA, 0, 0, 0);
    put_interfaces(c, true, &program);
    filter.filter = program.data;
    filter.filter[2].k = program.size / sizeof *filter.filter - 3;
    put_interfaces(c, false, &program);

    filter.filter = program.data;
    filter.len = MIN(program.size / sizeof *filter.filter, UINT16_MAX);
    check(!setsockopt(c->fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter,
                      sizeof filter), "capture on so many ports");
    ofpbuf_uninit(&program);
}

static int
compare_ports(const void *a_, const void *b_)
{
    const struct capture_port *a = a_;
    const struct capture_port *b = b_;

    return (a->ifindex > b->ifindex) - (a->ifindex < b->ifindex);
}

void
capture_set_ports(struct capture *c, const struct capture_port ports[],
                  size_t n)
{
    struct sockaddr_ll all = {
        .sll_family = AF_PACKET,
        .sll_protocol = (OVS_FORCE unsigned short int) htons(ETH_P_ALL),
    };

    free(c->ports);
    c->ports = xcalloc(n, sizeof *ports);
    c->n_ports = n;
    nullable_memcpy(c->ports, ports, n * sizeof *ports);
    qsort(c->ports, n, sizeof *ports, compare_ports);
    set_filter(c);
    check(!bind(c->fd, (struct sockaddr *) &all, sizeof all),
          "start the capture");
}

/* The frames. */

/* Linux keeps the outer VLAN tag beside the frame.  Returns its new start. */
static uint8_t *
restore_vlan(const struct tpacket3_hdr *header, uint8_t *frame)
{
    uint16_t type = (header->tp_status & TP_STATUS_VLAN_TPID_VALID
                     ? header->hv1.tp_vlan_tpid : ETH_TYPE_VLAN_8021Q);
    ovs_be16 tag[2] = { htons(type), htons(header->hv1.tp_vlan_tci) };
    size_t addresses = 2 * sizeof(struct eth_addr);

    memmove(frame - sizeof tag, frame, addresses);
    memcpy(frame - sizeof tag + addresses, tag, sizeof tag);
    return frame - sizeof tag;
}

/* The sender has summed only the pseudo-header, and left the rest to a device.
 * Connection tracking in the twin would call such a packet invalid. */
static void
complete_checksum(struct dp_packet *packet)
{
    struct flow flow;
    size_t offset;
    uint8_t *l4;

    flow_extract(packet, &flow);
    l4 = dp_packet_l4(packet);
    offset = (flow.nw_proto == IPPROTO_TCP
              ? offsetof(struct tcp_header, tcp_csum)
              : offsetof(struct udp_header, udp_csum));
    if (l4 && (flow.nw_proto == IPPROTO_TCP || flow.nw_proto == IPPROTO_UDP)
        && dp_packet_l4_size(packet) >= offset + sizeof(ovs_be16)) {
        ovs_be16 sum = csum(l4, dp_packet_l4_size(packet));

        sum = sum ? sum : OVS_BE16_MAX;
        memcpy(l4 + offset, &sum, sizeof sum);
    }
}

/* Returns false if the frame is wanted, but is not all there. */
static bool
take_frame(const struct capture *c, struct tpacket3_hdr *header,
           capture_func *func, void *aux)
{
    uint8_t *start = (uint8_t *) header;
    const struct sockaddr_ll *from = ALIGNED_CAST(
        const struct sockaddr_ll *, start + TPACKET_ALIGN(sizeof *header));
    struct capture_port key = { .ifindex = from->sll_ifindex };
    const struct capture_port *port = bsearch(&key, c->ports, c->n_ports,
                                              sizeof key, compare_ports);
    bool is_outgoing = from->sll_pkttype == PACKET_OUTGOING;
    uint8_t *frame = start + header->tp_mac;
    uint8_t *end = frame + header->tp_snaplen;
    struct dp_packet packet;

    if (!port || !wants(port, is_outgoing)
        || header->tp_len < ETH_HEADER_LEN) {
        return true;
    } else if (header->tp_snaplen < header->tp_len
               || header->tp_len > UINT16_MAX - VLAN_HEADER_LEN) {
        return false;
    }

    if (header->tp_status & TP_STATUS_VLAN_VALID) {
        frame = restore_vlan(header, frame);
    }
    dp_packet_use_const(&packet, frame, end - frame);
    if (is_outgoing != port->is_internal) {
        func(CAPTURE_LEAVES, port->place, &packet, aux);
    } else {
        if (header->tp_status & TP_STATUS_CSUMNOTREADY) {
            complete_checksum(&packet);
        }
        func(CAPTURE_ENTERS, port->place, &packet, aux);
    }
    return true;
}

uint64_t
capture_run(struct capture *c, capture_func *func, void *aux)
{
    struct tpacket_stats_v3 stats;
    socklen_t size = sizeof stats;
    uint64_t n_missed;

    /* The count comes first, so that the caller has seen every frame from
     * before a gap when it learns of that. */
    check(!getsockopt(c->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size),
          "read the capture's counters");
    n_missed = stats.tp_drops;

    for (size_t i = 0; i < N_BLOCKS; i++) {
        uint8_t *start = c->ring + c->next_block * BLOCK_SIZE;
        struct tpacket_hdr_v1 *block
            = &ALIGNED_CAST(struct tpacket_block_desc *, start)->hdr.bh1;
        volatile uint32_t *status = &block->block_status;

        if (!(*status & TP_STATUS_USER)) {
            break;
        }
        atomic_thread_fence(memory_order_acquire);

        start += block->offset_to_first_pkt;
        for (uint32_t j = 0; j < block->num_pkts; j++) {
            struct tpacket3_hdr *header = ALIGNED_CAST(struct tpacket3_hdr *,
                                                       start);

            n_missed += !take_frame(c, header, func, aux);
            start += header->tp_next_offset;
        }

        atomic_thread_fence(memory_order_release);
        *status = TP_STATUS_KERNEL;
        c->next_block = (c->next_block + 1) % N_BLOCKS;
    }
    return n_missed;
}

void
capture_wait(const struct capture *c)
{
    poll_fd_wait(c->fd, POLLIN);
}
