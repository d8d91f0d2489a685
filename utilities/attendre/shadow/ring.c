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

#include "ring.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "ovs-atomic.h"
#include "packets.h"
#include "source.h"
#include "util.h"

/* A block has room for a frame that is yet to be segmented.  The kernel hands
 * it over when it is full or old, so it seldom has to wake the reader. */
#define BLOCK_SIZE (128 * 1024)
#define N_BLOCKS 256
#define BLOCK_MS 8

/* The kernel's timer can fire twice before it closes a block. */
#define MAX_BLOCK_AGE_MS (3 * BLOCK_MS)

struct ring {
    struct source up;
    int fd;
    int64_t looked_at;

    uint8_t *blocks;
    size_t block;
    size_t offset;              /* In the block, or 0 if the kernel has it. */
    uint32_t n_unread;

    struct capture_port *ports; /* In the order of their 'ifindex'. */
    size_t n_ports;
};

static struct ring *
ring_cast(const struct source *source)
{
    return CONTAINER_OF(source, struct ring, up);
}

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
set_option(const struct ring *r, int name, const void *value, size_t size)
{
    check(!setsockopt(r->fd, SOL_PACKET, name, value, size),
          "set up the capture");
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
put_interfaces(const struct ring *r, bool is_outgoing,
               struct ofpbuf *program)
{
    put_instruction(program, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_IFINDEX, 0,
                    0);
    for (size_t i = 0; i < r->n_ports; i++) {
        if (wants(&r->ports[i], is_outgoing)) {
            put_instruction(program, BPF_JMP | BPF_JEQ, r->ports[i].ifindex, 0,
                            1);
            put_instruction(program, BPF_RET, UINT32_MAX, 0, 0);
        }
    }
    put_instruction(program, BPF_RET, 0, 0, 0);
}

/* Keeps the traffic of the machine's other interfaces out of the ring. */
static void
set_filter(const struct ring *r)
{
    struct sock_fprog filter;
    struct ofpbuf program;

    ofpbuf_init(&program, 0);
    put_instruction(&program, BPF_LD | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE, 0,
                    0);
    put_instruction(&program, BPF_JMP | BPF_JEQ, PACKET_OUTGOING, 1, 0);
    put_instruction(&program, BPF_JMP | BPF_JA, 0, 0, 0);
    put_interfaces(r, true, &program);
    filter.filter = program.data;
    filter.filter[2].k = program.size / sizeof *filter.filter - 3;
    put_interfaces(r, false, &program);

    filter.filter = program.data;
    filter.len = MIN(program.size / sizeof *filter.filter, UINT16_MAX);
    check(!setsockopt(r->fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter,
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

static void
ring_set_ports(struct source *source, const struct capture_port ports[],
               size_t n)
{
    struct ring *r = ring_cast(source);
    struct sockaddr_ll all = {
        .sll_family = AF_PACKET,
        .sll_protocol = (OVS_FORCE unsigned short int) htons(ETH_P_ALL),
    };

    free(r->ports);
    r->ports = xcalloc(n, sizeof *ports);
    r->n_ports = n;
    nullable_memcpy(r->ports, ports, n * sizeof *ports);
    qsort(r->ports, n, sizeof *ports, compare_ports);
    set_filter(r);
    check(!bind(r->fd, (struct sockaddr *) &all, sizeof all),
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

/* Returns true if the frame is wanted, and is all there. */
static bool
take_frame(struct ring *r, struct tpacket3_hdr *header)
{
    uint8_t *start = (uint8_t *) header;
    const struct sockaddr_ll *from = ALIGNED_CAST(
        const struct sockaddr_ll *, start + TPACKET_ALIGN(sizeof *header));
    struct capture_port key = { .ifindex = from->sll_ifindex };
    const struct capture_port *port = bsearch(&key, r->ports, r->n_ports,
                                              sizeof key, compare_ports);
    bool is_outgoing = from->sll_pkttype == PACKET_OUTGOING;
    uint8_t *frame = start + header->tp_mac;
    uint8_t *end = frame + header->tp_snaplen;

    if (!port || !wants(port, is_outgoing)
        || header->tp_len < ETH_HEADER_LEN) {
        return false;
    } else if (header->tp_snaplen < header->tp_len
               || header->tp_len > UINT16_MAX - VLAN_HEADER_LEN) {
        r->up.n_missed++;
        return false;
    }

    if (header->tp_status & TP_STATUS_VLAN_VALID) {
        frame = restore_vlan(header, frame);
    }
    r->up.time = header->tp_sec * (1000 * NS_PER_MS) + header->tp_nsec;
    r->up.frame = (struct source_frame) {
        .data = frame, .size = end - frame, .place = port->place,
        .event = (is_outgoing != port->is_internal ? CAPTURE_LEAVES
                                                   : CAPTURE_ENTERS),
        .is_unsummed = (header->tp_status & TP_STATUS_CSUMNOTREADY) != 0,
    };
    return true;
}

static struct tpacket_hdr_v1 *
get_block(const struct ring *r)
{
    uint8_t *start = r->blocks + r->block * BLOCK_SIZE;

    return &ALIGNED_CAST(struct tpacket_block_desc *, start)->hdr.bh1;
}

/* Gives back the block that has been read.  Returns false if the kernel has
 * not handed the next one over. */
static bool
turn_block(struct ring *r)
{
    volatile uint32_t *status = &get_block(r)->block_status;

    if (r->offset) {
        atomic_thread_fence(memory_order_release);
        *status = TP_STATUS_KERNEL;
        r->offset = 0;
        r->block = (r->block + 1) % N_BLOCKS;
        status = &get_block(r)->block_status;
    }
    if (!(*status & TP_STATUS_USER)) {
        return false;
    }
    atomic_thread_fence(memory_order_acquire);
    r->offset = get_block(r)->offset_to_first_pkt;
    r->n_unread = get_block(r)->num_pkts;
    return true;
}

static void
ring_next(struct source *source)
{
    struct ring *r = ring_cast(source);

    source->frame.data = NULL;
    while (r->n_unread || turn_block(r)) {
        struct tpacket3_hdr *header = ALIGNED_CAST(
            struct tpacket3_hdr *,
            r->blocks + r->block * BLOCK_SIZE + r->offset);

        if (r->n_unread) {
            r->n_unread--;
            r->offset += header->tp_next_offset;
            if (take_frame(r, header)) {
                return;
            }
        }
    }
    source->time = r->looked_at - MAX_BLOCK_AGE_MS * NS_PER_MS;
}

static void
ring_run(struct source *source)
{
    struct ring *r = ring_cast(source);
    struct tpacket_stats_v3 stats;
    socklen_t size = sizeof stats;

    check(!getsockopt(r->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &size),
          "read the capture's counters");
    source->n_missed += stats.tp_drops;
    r->looked_at = attendre_tap_time();
    if (!source->frame.data) {
        ring_next(source);
    }
}

static void
ring_wait(const struct source *source)
{
    poll_fd_wait(ring_cast(source)->fd, POLLIN);
}

static void
ring_destroy(struct source *source)
{
    struct ring *r = ring_cast(source);

    munmap(r->blocks, (size_t) BLOCK_SIZE * N_BLOCKS);
    close(r->fd);
    free(r->ports);
    free(r);
}

struct source *
ring_create(void)
{
    static const struct source_class class = {
        ring_set_ports, ring_run, ring_next, ring_wait, ring_destroy,
    };
    struct ring *r = xzalloc(sizeof *r);
    struct tpacket_req3 ring = {
        .tp_block_size = BLOCK_SIZE, .tp_block_nr = N_BLOCKS,
        .tp_frame_size = BLOCK_SIZE, .tp_frame_nr = N_BLOCKS,
        .tp_retire_blk_tov = BLOCK_MS,
    };
    int headroom = VLAN_HEADER_LEN;
    int version = TPACKET_V3;

    /* Without a protocol, it gets nothing until it has a filter. */
    r->fd = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    check(r->fd >= 0, "capture packets");
    set_option(r, PACKET_VERSION, &version, sizeof version);
    set_option(r, PACKET_RESERVE, &headroom, sizeof headroom);
    set_option(r, PACKET_RX_RING, &ring, sizeof ring);
    r->blocks = mmap(NULL, (size_t) BLOCK_SIZE * N_BLOCKS,
                     PROT_READ | PROT_WRITE, MAP_SHARED, r->fd, 0);
    check(r->blocks != MAP_FAILED, "map the capture's ring");

    /* A child would keep the socket open. */
    madvise(r->blocks, (size_t) BLOCK_SIZE * N_BLOCKS, MADV_DONTFORK);
    r->up.class = &class;
    return &r->up;
}
