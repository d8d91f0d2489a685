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

#include "wires.h"

#include <errno.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dp-packet.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/hmap.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/twin/twin.h"

/* A small buffer keeps the backlog here, where it can be seen. */
#define SOCKET_BYTES 8192
#define MAX_UNSENT_BYTES (1024 * 1024)
#define READ_BYTES (64 * 1024)

/* A dummy port queues so many frames, and loses the rest in silence. */
#define DUMMY_QUEUE 100

/* In a turn of its main loop, the twin takes at most so many messages from a
 * connection, and then each port sends a frame from its queue. */
#define MESSAGES_PER_TURN 50

/* On the socket, each frame has its length before it. */
#define PREFIX_BYTES sizeof(ovs_be16)

struct wire {
    struct hmap_node hmap_node;
    struct place place;
    int fd;
    struct ofpbuf unsent, unread;
    uint64_t n_written;
    uint64_t n_written_at_tick;

    /* By the port's counter, each frame is read, lost or still queued. */
    bool has_count;
    int64_t n_accounted;        /* Read or lost. */
    int64_t n_queued;           /* At the last count. */
    bool was_read;              /* Since then. */
};

struct wires {
    struct twin *twin;
    const struct network *network;
    struct attendre_client **clients;   /* One for each switch. */
    struct hmap wires;
    bool links_lag;
    bool has_ended;
    uint64_t n_lost;            /* Not yet reported. */

    /* The clock ticks when the counters of all the ports show that they have
     * taken what they were given before the last tick. */
    int tick_ms;
    long long int time;
    long long int asked_at;
    size_t n_awaited;
    bool is_behind;
};

static char *
socket_name(const struct twin *twin, struct place place)
{
    return xasprintf("%s/%"PRIuSIZE"-%"PRIu32".wire", twin_folder(twin),
                     place.sw->index, place.port);
}

char *
wires_listener(const struct twin *twin, struct place place)
{
    char *name = socket_name(twin, place);
    char *listener = xasprintf("punix:%s", name);

    free(name);
    return listener;
}

static struct wire *
find_wire(const struct wires *w, struct place place)
{
    struct wire *wire;

    HMAP_FOR_EACH_WITH_HASH (wire, hmap_node, place_hash(place), &w->wires) {
        if (place_equals(wire->place, place)) {
            return wire;
        }
    }
    return NULL;
}

static void
add_wire(struct wires *w, struct place place)
{
    char *name = socket_name(w->twin, place);
    struct wire *wire = xzalloc(sizeof *wire);
    int size = SOCKET_BYTES;

    wire->place = place;
    wire->fd = make_unix_socket(SOCK_STREAM, true, NULL, name);
    if (wire->fd < 0) {
        tool_check(xasprintf("%s: cannot reach this port of the twin (%s)",
                             name, ovs_strerror(-wire->fd)));
    }
    setsockopt(wire->fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    ofpbuf_init(&wire->unsent, 0);
    ofpbuf_init(&wire->unread, 0);
    hmap_insert(&w->wires, &wire->hmap_node, place_hash(place));
    free(name);
}

static void
remove_wire(struct wires *w, struct wire *wire)
{
    hmap_remove(&w->wires, &wire->hmap_node);
    close(wire->fd);
    ofpbuf_uninit(&wire->unsent);
    ofpbuf_uninit(&wire->unread);
    free(wire);
}

void
wires_update(struct wires *w)
{
    struct wire *wire;

    HMAP_FOR_EACH_SAFE (wire, hmap_node, &w->wires) {
        if (!place_port(wire->place)) {
            remove_wire(w, wire);
        }
    }
    for (size_t i = 0; i < w->network->n_switches; i++) {
        const struct network_switch *sw = w->network->switches[i];

        for (size_t j = 0; j < sw->n_ports; j++) {
            struct place place = { sw, sw->ports[j].desc.port_no };

            if (!find_wire(w, place)) {
                add_wire(w, place);
            }
        }
    }
}

struct wires *
wires_create(struct twin *twin, const struct network *network, int tick_ms)
{
    struct wires *w = xzalloc(sizeof *w);

    w->twin = twin;
    w->network = network;
    w->tick_ms = tick_ms;
    hmap_init(&w->wires);
    wires_update(w);

    w->clients = xcalloc(network->n_switches,
                         sizeof(struct attendre_client *));
    for (size_t i = 0; i < network->n_switches; i++) {
        w->clients[i] = twin_connect(twin, network->switches[i], 0);
        attendre_client_keep_messages(w->clients[i], true);
    }
    return w;
}

void
wires_destroy(struct wires *w)
{
    struct wire *wire;

    HMAP_FOR_EACH_SAFE (wire, hmap_node, &w->wires) {
        remove_wire(w, wire);
    }
    for (size_t i = 0; i < w->network->n_switches; i++) {
        attendre_client_close(w->clients[i]);
    }
    hmap_destroy(&w->wires);
    free(w->clients);
    free(w);
}

long long int
wires_time(const struct wires *w)
{
    return w->time;
}

bool
wires_twin_has_ended(const struct wires *w)
{
    return w->has_ended;
}

/* Frames. */

static void
flush(struct wires *w, struct wire *wire)
{
    ssize_t n = (wire->unsent.size
                 ? write(wire->fd, wire->unsent.data, wire->unsent.size) : 0);

    if (n > 0) {
        ofpbuf_pull(&wire->unsent, n);
        ofpbuf_shift(&wire->unsent, -(int) ofpbuf_headroom(&wire->unsent));
    }
    w->links_lag |= wire->unsent.size && place_is_link(wire->place);
}

bool
wires_have_room(const struct wires *w, struct place place)
{
    const struct wire *wire = find_wire(w, place);

    return !w->links_lag && (!wire || !wire->unsent.size);
}

void
wires_send(struct wires *w, struct place place, const void *frame, size_t size)
{
    struct wire *wire = find_wire(w, place);
    ovs_be16 prefix = htons(size);

    if (wire && wire->unsent.size < MAX_UNSENT_BYTES) {
        bool is_blocked = wire->unsent.size != 0;

        ofpbuf_put(&wire->unsent, &prefix, sizeof prefix);
        ofpbuf_put(&wire->unsent, frame, size);
        wire->n_written++;
        if (!is_blocked) {
            flush(w, wire);
        }
    } else {
        w->n_lost++;
    }
}

static void
take_frames(struct wire *wire, wires_func *func, void *aux)
{
    struct ofpbuf *unread = &wire->unread;

    while (unread->size >= PREFIX_BYTES) {
        const uint8_t *prefix = unread->data;
        size_t size = prefix[0] << 8 | prefix[1];
        struct dp_packet *packet;

        if (unread->size < PREFIX_BYTES + size) {
            break;
        }

        /* The copy has its headers aligned. */
        packet = dp_packet_clone_data_with_headroom(prefix + PREFIX_BYTES,
                                                    size, 2);
        ofpbuf_pull(unread, PREFIX_BYTES + size);
        wire->n_accounted++;
        func(wire->place, packet, aux);
        dp_packet_delete(packet);
    }
}

static void
receive(struct wires *w, struct wire *wire, wires_func *func, void *aux)
{
    uint8_t buffer[READ_BYTES];
    ssize_t n = read(wire->fd, buffer, sizeof buffer);

    if (n > 0) {
        ofpbuf_put(&wire->unread, buffer, n);
        take_frames(wire, func, aux);
        ofpbuf_shift(&wire->unread, -(int) ofpbuf_headroom(&wire->unread));
        wire->was_read = true;
    } else if (!n || (errno != EAGAIN && errno != EINTR)) {
        w->has_ended = true;
    }
}

/* Counters. */

static void
take_count(struct wires *w, struct wire *wire, uint64_t n_sent)
{
    int64_t n_queued = n_sent - wire->n_accounted;
    int64_t n_lost = (wire->was_read ? n_queued - DUMMY_QUEUE
                                     : MIN(n_queued, wire->n_queued));

    if (!wire->has_count) {
        /* The port may have sent frames before there was a wire. */
        wire->has_count = true;
        wire->n_accounted = MAX(wire->n_accounted, (int64_t) n_sent);
    } else if (n_lost > 0) {
        wire->n_accounted += n_lost;
        w->n_lost += n_lost;
    }
    wire->n_queued = n_sent - wire->n_accounted;
    wire->was_read = false;
}

/* An empty socket settles it, in case the counter has missed a frame. */
static bool
is_behind(const struct wire *wire, uint64_t n_received)
{
    int n_bytes = 0;

    return (n_received < wire->n_written_at_tick
            && !ioctl(wire->fd, SIOCOUTQ, &n_bytes) && n_bytes);
}

static void
tick(struct wires *w)
{
    struct wire *wire;

    w->time += w->tick_ms;
    HMAP_FOR_EACH (wire, hmap_node, &w->wires) {
        wire->n_written_at_tick = wire->n_written;
    }
}

static void
take_counts(struct wires *w, const struct network_switch *sw,
            struct ofpbuf *msg, wires_func *func, void *aux)
{
    const struct ofp_header *oh = msg->data;
    struct ofputil_port_stats stats;
    enum ofptype type;

    if (ofptype_decode(&type, oh) || type != OFPTYPE_PORT_STATS_REPLY) {
        return;
    }
    w->n_awaited -= !ofpmp_more(oh);
    while (!ofputil_decode_port_stats(&stats, msg)) {
        struct wire *wire = find_wire(w, (struct place) { sw, stats.port_no });

        if (wire) {
            /* What was sent before the count must not seem to be queued. */
            for (int64_t n = -1; n != wire->n_accounted
                 && wire->n_accounted < (int64_t) stats.stats.tx_packets;) {
                n = wire->n_accounted;
                receive(w, wire, func, aux);
            }
            take_count(w, wire, stats.stats.tx_packets);
            w->is_behind |= is_behind(wire, stats.stats.rx_packets);
        }
        netdev_free_custom_stats_counters(&stats.custom_stats);
    }
    if (!w->n_awaited && !w->is_behind) {
        tick(w);
    }
}

static bool
has_queued_frames(const struct wires *w, const struct network_switch *sw)
{
    for (size_t i = 0; i < sw->n_ports; i++) {
        struct place place = { sw, sw->ports[i].desc.port_no };
        const struct wire *wire = find_wire(w, place);

        if (wire && wire->n_queued > 0) {
            return true;
        }
    }
    return false;
}

static void
ask_for_counts(struct wires *w)
{
    w->asked_at = time_msec();
    w->is_behind = false;
    w->n_awaited = w->network->n_switches;
    for (size_t i = 0; i < w->network->n_switches; i++) {
        struct attendre_client *client = w->clients[i];
        enum ofp_version version
            = ofputil_protocol_to_ofp_version(client->protocol);

        /* A queue that has not moved by the next count seems lost.  It gets a
         * turn first, which messages that the twin ignores fill. */
        if (has_queued_frames(w, w->network->switches[i])) {
            for (int j = 0; j < MESSAGES_PER_TURN; j++) {
                attendre_client_send(
                    client, ofpraw_alloc(OFPRAW_OFPT_ECHO_REPLY, version, 0));
            }
        }
        attendre_client_send(
            client, ofputil_encode_dump_ports_request(version, OFPP_ANY));
    }
}

uint64_t
wires_run(struct wires *w, wires_func *func, void *aux)
{
    struct wire *wire;
    uint64_t n_lost;

    w->links_lag = false;
    HMAP_FOR_EACH (wire, hmap_node, &w->wires) {
        flush(w, wire);
        receive(w, wire, func, aux);
    }

    for (size_t i = 0; i < w->network->n_switches; i++) {
        struct ofpbuf *msg;

        attendre_client_run(w->clients[i]);
        w->has_ended |= w->clients[i]->failure != 0;
        while ((msg = attendre_client_next_message(w->clients[i]))) {
            take_counts(w, w->network->switches[i], msg, func, aux);
            ofpbuf_delete(msg);
        }
    }
    if (!w->n_awaited && time_msec() >= w->asked_at + w->tick_ms) {
        ask_for_counts(w);
    }

    n_lost = w->n_lost;
    w->n_lost = 0;
    return n_lost;
}

void
wires_wait(const struct wires *w)
{
    const struct wire *wire;

    HMAP_FOR_EACH (wire, hmap_node, &w->wires) {
        poll_fd_wait(wire->fd, POLLIN | (wire->unsent.size ? POLLOUT : 0));
    }
    for (size_t i = 0; i < w->network->n_switches; i++) {
        attendre_client_wait(w->clients[i]);
    }
    if (!w->n_awaited) {
        poll_timer_wait_until(w->asked_at + w->tick_ms);
    }
}
