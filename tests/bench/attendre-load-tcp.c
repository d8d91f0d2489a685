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

/* The commands for the thesis's experiment, in Mininet. */

#include <config.h>

#include "attendre-load.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "openvswitch/list.h"
#include "openvswitch/ofpbuf.h"
#include "socket-util.h"
#include "util.h"

#define CONNECT_PATIENCE_NS 20000000000LL

static struct sockaddr_in
make_address(uint32_t ip, unsigned int port)
{
    return (struct sockaddr_in) {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(ip),
    };
}

/* Returns a TCP socket with 'flags', bound to 'address'. */
static int
bound_socket(struct sockaddr_in address, int flags)
{
    int fd = socket(AF_INET, SOCK_STREAM | flags, 0);
    int on = 1;

    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on)
        || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on)
        || bind(fd, (struct sockaddr *) &address, sizeof address)) {
        ovs_fatal(errno, "cannot open a socket");
    }
    return fd;
}

/* Opens connections at even gaps, and resets them all once they are up. */
void
load_connect(struct ovs_cmdl_context *ctx)
{
    unsigned int first_port = load_parse_count(ctx->argv[2]);
    unsigned int n = load_parse_count(ctx->argv[3]);
    long long int gap = load_parse_count(ctx->argv[4]) * 1000LL;
    struct linger reset = { .l_onoff = 1 };
    struct sockaddr_storage server;
    int *fds = xcalloc(n, sizeof *fds);
    long long int start;

    if (!inet_parse_active(ctx->argv[1], 0, &server, false, NULL)) {
        ovs_fatal(0, "%s: expected IP:PORT", ctx->argv[1]);
    }
    for (unsigned int i = 0; i < n; i++) {
        fds[i] = bound_socket(make_address(INADDR_ANY, first_port + i),
                              SOCK_NONBLOCK);
        setsockopt(fds[i], SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    }

    start = load_now();
    for (unsigned int i = 0; i < n; i++) {
        load_sleep_until(start + i * gap);
        if (connect(fds[i], (struct sockaddr *) &server, ss_length(&server))
            && errno != EINPROGRESS) {
            ovs_fatal(errno, "cannot connect");
        }
    }

    start = load_now();
    for (unsigned int i = 0; i < n; i++) {
        long long int left = start + CONNECT_PATIENCE_NS - load_now();
        struct pollfd pollfd = { .fd = fds[i], .events = POLLOUT };

        poll(&pollfd, 1, MAX(left, 0) / 1000000);
    }
    free(fds);
}

/* Bytes on their way through the proxy. */
struct chunk {
    struct ovs_list list_node;
    long long int due;
    int to;
    size_t size;
    char data[];
};

/* Queues what has come in on 'from'.  Returns false at its end. */
static bool
read_chunk(int from, int to, long long int delay, struct ovs_list *chunks)
{
    static char data[1 << 16];
    ssize_t size = read(from, data, sizeof data);
    struct chunk *chunk;

    if (size <= 0) {
        return false;
    }
    chunk = xmalloc(sizeof *chunk + size);
    chunk->due = load_now() + delay;
    chunk->to = to;
    chunk->size = size;
    memcpy(chunk->data, data, size);
    ovs_list_push_back(chunks, &chunk->list_node);
    return true;
}

/* Writes the 'chunks' that are due.  Returns the ns to the next, or -1. */
static long long int
write_chunks(struct ovs_list *chunks)
{
    struct chunk *chunk;

    LIST_FOR_EACH_SAFE (chunk, list_node, chunks) {
        long long int left = chunk->due - load_now();
        size_t n_written;

        if (left > 0) {
            return left;
        }
        write_fully(chunk->to, chunk->data, chunk->size, &n_written);
        ovs_list_remove(&chunk->list_node);
        free(chunk);
    }
    return -1;
}

/* Relays one connection on the loopback device, each way after a delay. */
void
load_proxy(struct ovs_cmdl_context *ctx)
{
    struct sockaddr_in target = make_address(INADDR_LOOPBACK,
                                             load_parse_count(ctx->argv[2]));
    long long int delay = load_parse_count(ctx->argv[3]) * 1000LL;
    struct ovs_list chunks = OVS_LIST_INITIALIZER(&chunks);
    struct pollfd ends[2] = { { .events = POLLIN }, { .events = POLLIN } };
    int listener = bound_socket(make_address(INADDR_LOOPBACK,
                                             load_parse_count(ctx->argv[1])),
                                0);

    ends[1].fd = bound_socket(make_address(INADDR_LOOPBACK, 0), 0);
    if (listen(listener, 1)
        || (ends[0].fd = accept(listener, NULL, NULL)) < 0
        || connect(ends[1].fd, (struct sockaddr *) &target, sizeof target)) {
        ovs_fatal(errno, "cannot relay");
    }

    for (;;) {
        long long int left = write_chunks(&chunks);
        struct timespec timeout = { left / 1000000000, left % 1000000000 };

        ppoll(ends, 2, left < 0 ? NULL : &timeout, NULL);
        for (size_t i = 0; i < 2; i++) {
            if (ends[i].revents
                && !read_chunk(ends[i].fd, ends[!i].fd, delay, &chunks)) {
                ovs_fatal(0, "a connection ended");
            }
        }
    }
}
