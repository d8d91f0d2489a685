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

#include "tap.h"

#include <errno.h>
#include <unistd.h>

#include "dirs.h"
#include "dp-packet.h"
#include "lib/attendre/upstream/compat.h"
#include "lib/attendre/wire/copies.h"
#include "netdev.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "rculist.h"
#include "simap.h"
#include "socket-util.h"
#include "stream.h"
#include "unixctl.h"

VLOG_DEFINE_THIS_MODULE(attendre_tap);

#define MAX_TAPS 16
#define ACCEPT_MS 10000

/* The IDs of the interfaces to copy, by their names. */
struct selection {
    struct simap received;
    struct simap sent;
};

struct tap {
    struct rculist list_node;
    char *path;
    struct pstream *listener;
    OVSRCU_TYPE(struct selection *) selection;

    struct ovs_mutex mutex;
    struct ofpbuf *filling OVS_GUARDED;

    /* These need no lock, so that a full tap does not make threads contend. */
    atomic_bool is_full;
    atomic_uint64_t n_missed;
};

/* Readers of 'taps' need only RCU. */
static struct ovs_mutex taps_mutex = OVS_MUTEX_INITIALIZER;
static struct rculist taps = RCUOVS_LIST_INITIALIZER(&taps);
atomic_count attendre_n_taps = ATOMIC_COUNT_INIT(0);

/* The datapath's side. */

/* Returns how many packets are missed. */
static size_t
put_copies(struct tap *tap, const struct dp_packet_batch *batch, uint32_t id,
           bool is_sent)
    OVS_REQUIRES(tap->mutex)
{
    int64_t now = attendre_tap_time();
    size_t n_missed = 0;

    for (size_t i = 0; i < dp_packet_batch_size(batch); i++) {
        const struct dp_packet *packet = batch->packets[i];
        size_t size = dp_packet_size(packet);
        size_t room = attendre_tap_copy_size(size);
        struct attendre_tap_copy *copy;

        if (room > ofpbuf_tailroom(tap->filling)) {
            atomic_store_relaxed(&tap->is_full, true);
            return n_missed + dp_packet_batch_size(batch) - i;
        } else if (size > UINT16_MAX) {
            n_missed++;
        } else if (dp_packet_is_eth(packet)) {
            copy = ofpbuf_put_uninit(tap->filling, room);
            *copy = (struct attendre_tap_copy) {
                now, id, size, is_sent, compat_has_pending_checksum(packet),
            };
            memcpy(copy + 1, dp_packet_data(packet), size);
        }
    }
    return n_missed;
}

static void
copy_batch(struct tap *tap, const struct dp_packet_batch *batch, uint32_t id,
           bool is_sent)
{
    uint64_t n_missed = dp_packet_batch_size(batch);
    uint64_t old;
    bool is_full;

    atomic_read_relaxed(&tap->is_full, &is_full);
    if (!is_full) {
        ovs_mutex_lock(&tap->mutex);
        n_missed = put_copies(tap, batch, id, is_sent);
        ovs_mutex_unlock(&tap->mutex);
    }
    if (n_missed) {
        atomic_add_relaxed(&tap->n_missed, n_missed, &old);
    }
}

void
attendre_tap_packets__(const struct netdev *netdev,
                       const struct dp_packet_batch *batch, bool is_sent)
{
    struct tap *tap;

    RCULIST_FOR_EACH (tap, list_node, &taps) {
        const struct selection *s = ovsrcu_get(struct selection *,
                                               &tap->selection);
        const struct simap_node *node
            = simap_find(is_sent ? &s->sent : &s->received,
                         netdev_get_name(netdev));

        if (node) {
            copy_batch(tap, batch, node->data, is_sent);
        }
    }
}

/* Selections. */

static struct selection *
selection_create(void)
{
    struct selection *s = xmalloc(sizeof *s);

    simap_init(&s->received);
    simap_init(&s->sent);
    return s;
}

static void
selection_destroy(struct selection *s)
{
    simap_destroy(&s->received);
    simap_destroy(&s->sent);
    free(s);
}

/* Returns false unless 'text' is "rx:ID:INTERFACE" or "tx:ID:INTERFACE". */
static bool
selection_add(struct selection *s, const char *text)
{
    char direction[3];
    unsigned int id;
    int n = 0;

    if (!ovs_scan(text, "%2[rtx]:%u:%n", direction, &id, &n) || !text[n]) {
        return false;
    } else if (!strcmp(direction, "rx")) {
        simap_put(&s->received, &text[n], id);
    } else if (!strcmp(direction, "tx")) {
        simap_put(&s->sent, &text[n], id);
    } else {
        return false;
    }
    return true;
}

/* The tap's thread. */

/* The pages are touched now, so that the datapath does not wait for them. */
static struct ofpbuf *
create_buffer(void)
{
    struct ofpbuf *buffer = ofpbuf_new(ATTENDRE_TAP_BYTES);

    ofpbuf_put_zeros(buffer, ATTENDRE_TAP_BYTES);
    return buffer;
}

static void
start_batch(struct ofpbuf *buffer)
{
    ofpbuf_clear(buffer);
    ofpbuf_put_uninit(buffer, sizeof(struct attendre_tap_batch));
}

/* Exchanges 'spare' for the buffer that the datapath has been filling. */
static struct ofpbuf *
take_batch(struct tap *tap, struct ofpbuf *spare)
{
    struct attendre_tap_batch *batch;
    struct ofpbuf *full;

    start_batch(spare);

    ovs_mutex_lock(&tap->mutex);
    full = tap->filling;
    tap->filling = spare;
    atomic_store_relaxed(&tap->is_full, false);
    batch = full->data;
    batch->time = attendre_tap_time();
    ovs_mutex_unlock(&tap->mutex);

    atomic_and(&tap->n_missed, 0, &batch->n_missed);
    batch->size = full->size - sizeof *batch;
    return full;
}

/* Returns NULL if no reader comes. */
static struct stream *
accept_reader(struct pstream *listener)
{
    long long int deadline = time_msec() + ACCEPT_MS;
    struct stream *reader;

    while (pstream_accept(listener, &reader) == EAGAIN
           && time_msec() < deadline) {
        pstream_wait(listener);
        poll_timer_wait_until(deadline);
        poll_block();
    }
    return reader;
}

/* Returns false if the reader has gone. */
static bool
send_all(struct stream *reader, struct ofpbuf *buffer)
{
    while (buffer->size) {
        int n = stream_send(reader, buffer->data, buffer->size);

        if (n > 0) {
            ofpbuf_pull(buffer, n);
        } else if (n != -EAGAIN) {
            return false;
        } else {
            stream_send_wait(reader);
            poll_block();
        }
    }
    return true;
}

static void
serve_reader(struct tap *tap, struct stream *reader)
{
    struct ofpbuf *buffer = create_buffer();

    do {
        poll_timer_wait(ATTENDRE_TAP_MS);
        poll_block();
        buffer = take_batch(tap, buffer);
    } while (send_all(reader, buffer));
    ofpbuf_delete(buffer);
}

static void
tap_free(struct tap *tap)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    selection_destroy(ovsrcu_get_protected(struct selection *,
                                           &tap->selection));
    ofpbuf_delete(tap->filling);
    ovs_mutex_destroy(&tap->mutex);
    free(tap->path);
    free(tap);
}

static void *
tap_main(void *tap_)
{
    struct tap *tap = tap_;
    struct stream *reader = accept_reader(tap->listener);

    pstream_close(tap->listener);
    if (reader) {
        serve_reader(tap, reader);
        stream_close(reader);
    }

    ovs_mutex_lock(&taps_mutex);
    rculist_remove(&tap->list_node);
    atomic_count_dec(&attendre_n_taps);
    ovs_mutex_unlock(&taps_mutex);

    VLOG_INFO("%s: closed", tap->path);
    ovsrcu_postpone(tap_free, tap);
    return NULL;
}

/* The commands. */

/* Takes 'path' and 'listener'. */
static void
tap_start(char *path, struct pstream *listener)
{
    struct tap *tap = xzalloc(sizeof *tap);

    tap->path = path;
    tap->listener = listener;
    ovsrcu_init(&tap->selection, selection_create());
    atomic_init(&tap->is_full, false);
    atomic_init(&tap->n_missed, 0);
    ovs_mutex_init_adaptive(&tap->mutex);
    ovs_mutex_lock(&tap->mutex);
    tap->filling = create_buffer();
    start_batch(tap->filling);
    ovs_mutex_unlock(&tap->mutex);

    ovs_mutex_lock(&taps_mutex);
    rculist_push_back(&taps, &tap->list_node);
    atomic_count_inc(&attendre_n_taps);
    ovs_mutex_unlock(&taps_mutex);

    VLOG_INFO("%s: opened", path);
    pthread_detach(ovs_thread_create("attendre_tap", tap_main, tap));
}

static void
unixctl_tap_open(struct unixctl_conn *conn, int argc OVS_UNUSED,
                 const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    static unsigned int serial;
    struct pstream *listener;
    char *path, *name;
    int error;

    if (atomic_count_get(&attendre_n_taps) >= MAX_TAPS) {
        unixctl_command_reply_error(conn, "too many taps are open");
        return;
    }

    path = xasprintf("%s/attendre.%ld.%u.tap", ovs_rundir(),
                     (long int) getpid(), serial++);
    name = xasprintf("punix:%s", path);
    error = pstream_open(name, &listener, DSCP_DEFAULT);
    free(name);
    if (error) {
        unixctl_command_reply_error(conn, ovs_strerror(error));
        free(path);
    } else {
        unixctl_command_reply(conn, path);
        tap_start(path, listener);
    }
}

/* Takes 'selection' if it returns true. */
static bool
replace_selection(const char *path, struct selection *selection)
{
    bool is_found = false;
    struct tap *tap;

    ovs_mutex_lock(&taps_mutex);
    RCULIST_FOR_EACH (tap, list_node, &taps) {
        if (!strcmp(tap->path, path)) {
            struct selection *old = ovsrcu_get_protected(struct selection *,
                                                         &tap->selection);

            ovsrcu_set(&tap->selection, selection);
            ovsrcu_postpone(selection_destroy, old);
            is_found = true;
            break;
        }
    }
    ovs_mutex_unlock(&taps_mutex);
    return is_found;
}

static void
unixctl_tap_select(struct unixctl_conn *conn, int argc, const char *argv[],
                   void *aux OVS_UNUSED)
{
    struct selection *selection = selection_create();
    char *error = NULL;

    for (int i = 2; i < argc && !error; i++) {
        if (!selection_add(selection, argv[i])) {
            error = xasprintf("\"%s\" is not rx:ID:INTERFACE or "
                              "tx:ID:INTERFACE", argv[i]);
        }
    }
    if (!error && !replace_selection(argv[1], selection)) {
        error = xasprintf("no tap is open at %s", argv[1]);
    }

    if (error) {
        unixctl_command_reply_error(conn, error);
        selection_destroy(selection);
        free(error);
    } else {
        unixctl_command_reply(conn, NULL);
    }
}

void
attendre_tap_init(void)
{
    unixctl_command_register("attendre/tap-open", "", 0, 0, unixctl_tap_open,
                             NULL);
    unixctl_command_register("attendre/tap-select",
                             "socket [rx|tx:id:interface]...", 1, INT_MAX,
                             unixctl_tap_select, NULL);
}
