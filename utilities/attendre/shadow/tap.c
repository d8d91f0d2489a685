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
#include <sys/socket.h>
#include <unistd.h>

#include "control.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "socket-util.h"
#include "source.h"
#include "svec.h"

#define READ_BYTES (256 * 1024)

/* A port's ID is its switch's index, and then its number. */
#define PORT_BITS 16

struct tap {
    struct source up;
    const struct network *network;
    char *control;              /* The switch's control socket. */
    char *path;
    int fd;                     /* -1 once the switch has gone. */

    struct ofpbuf input;
    size_t n_left;              /* Bytes of the batch that is being read. */
    int64_t batch_time;
};

static struct tap *
tap_cast(const struct source *source)
{
    return CONTAINER_OF(source, struct tap, up);
}

static void
add_port(struct svec *words, const char *direction,
         const struct capture_port *port)
{
    svec_add_nocopy(words, xasprintf("%s:%"PRIuSIZE":%s", direction,
                                     (port->place.sw->index << PORT_BITS
                                      | ofp_to_u16(port->place.port)),
                                     port->name));
}

static void
tap_set_ports(struct source *source, const struct capture_port ports[],
              size_t n)
{
    struct svec words = SVEC_EMPTY_INITIALIZER;
    const struct tap *tap = tap_cast(source);
    char *error, *reply;

    svec_add(&words, "attendre/tap-select");
    svec_add(&words, tap->path);
    for (size_t i = 0; i < n; i++) {
        add_port(&words, "tx", &ports[i]);
        if (ports[i].is_edge) {
            add_port(&words, "rx", &ports[i]);
        }
    }
    svec_terminate(&words);
    error = control_call(tap->control, (const char *const *) words.names,
                         tool_connect_timeout(), &reply);

    /* A signal cuts the call short, and the report is still to be printed. */
    tool_check(tool_is_interrupted() ? NULL : error);
    svec_destroy(&words);
    free(error);
    free(reply);
}

/* Returns false unless all of the next batch is there. */
static bool
start_batch(struct tap *tap)
{
    const struct attendre_tap_batch *batch = ofpbuf_at(&tap->input, 0,
                                                       sizeof *batch);

    if (!batch || tap->input.size - sizeof *batch < batch->size) {
        return false;
    }
    tap->n_left = batch->size;
    tap->batch_time = batch->time;
    tap->up.n_missed += batch->n_missed;
    ofpbuf_pull(&tap->input, sizeof *batch);
    return true;
}

/* Returns true if the next copy is wanted.  Its port may have changed. */
static bool
take_copy(struct tap *tap)
{
    struct attendre_tap_copy *copy = tap->input.data;
    size_t index = copy->id >> PORT_BITS;
    struct place place;

    ofpbuf_pull(&tap->input, attendre_tap_copy_size(copy->size));
    tap->n_left -= attendre_tap_copy_size(copy->size);
    if (index >= tap->network->n_switches || copy->size < ETH_HEADER_LEN) {
        return false;
    }

    place.sw = tap->network->switches[index];
    place.port = u16_to_ofp(copy->id);
    if (!place_port(place) || (!copy->is_sent && place_is_link(place))) {
        return false;
    }
    tap->up.time = copy->time;
    tap->up.frame = (struct source_frame) {
        .data = (uint8_t *) (copy + 1), .size = copy->size, .place = place,
        .event = copy->is_sent ? CAPTURE_LEAVES : CAPTURE_ENTERS,
        .is_unsummed = copy->is_unsummed,
    };
    return true;
}

static void
tap_next(struct source *source)
{
    struct tap *tap = tap_cast(source);

    source->frame.data = NULL;
    while (tap->n_left || start_batch(tap)) {
        if (tap->n_left && take_copy(tap)) {
            return;
        }
    }
    source->time = tap->fd >= 0 ? tap->batch_time : INT64_MAX;
}

static void
receive(struct tap *tap)
{
    struct ofpbuf *input = &tap->input;

    ofpbuf_shift(input, -(int) ofpbuf_headroom(input));
    while (tap->fd >= 0 && input->size < ATTENDRE_TAP_BYTES) {
        ssize_t n = read(tap->fd, ofpbuf_tail(input), READ_BYTES);

        if (n > 0) {
            ofpbuf_put_uninit(input, n);
        } else if (n && (errno == EAGAIN || errno == EINTR)) {
            break;
        } else {
            close(tap->fd);
            tap->fd = -1;
        }
    }
}

static void
tap_run(struct source *source)
{
    if (!source->frame.data) {
        receive(tap_cast(source));
        tap_next(source);
    }
}

static void
tap_wait(const struct source *source)
{
    const struct tap *tap = tap_cast(source);

    if (tap->fd >= 0) {
        poll_fd_wait(tap->fd, POLLIN);
    }
}

static void
tap_destroy(struct source *source)
{
    struct tap *tap = tap_cast(source);

    if (tap->fd >= 0) {
        close(tap->fd);
    }
    ofpbuf_uninit(&tap->input);
    free(tap->control);
    free(tap->path);
    free(tap);
}

static char *
connect_tap(struct tap *tap, const char *folder)
{
    static const char *const words[] = { "attendre/tap-open", NULL };
    struct svec controls = SVEC_EMPTY_INITIALIZER;
    char *error;

    control_find(folder, CONTROL_SWITCH, &controls);
    tap->control = controls.n == 1 ? xstrdup(controls.names[0]) : NULL;
    svec_destroy(&controls);
    if (!tap->control) {
        return xasprintf("%s does not have one "CONTROL_SWITCH".PID.ctl",
                         folder);
    }

    error = control_call(tap->control, words, tool_connect_timeout(),
                         &tap->path);
    if (!error) {
        tap->fd = make_unix_socket(SOCK_STREAM, true, NULL, tap->path);
        return (tap->fd >= 0 ? NULL
                : xasprintf("%s: %s", tap->path, ovs_strerror(-tap->fd)));
    } else if (strstr(error, "is not a valid command")) {
        free(error);
        return xstrdup("this is a stock ovs-vswitchd");
    }
    return error;
}

char *
tap_open(const char *folder, const struct network *network,
         struct source **sourcep)
{
    static const struct source_class class = {
        tap_set_ports, tap_run, tap_next, tap_wait, tap_destroy,
    };
    struct tap *tap = xmalloc(sizeof *tap);
    char *error;

    *tap = (struct tap) { .up.class = &class, .network = network, .fd = -1 };
    ofpbuf_init(&tap->input, ATTENDRE_TAP_BYTES + READ_BYTES);
    error = connect_tap(tap, folder);
    *sourcep = error ? NULL : &tap->up;
    if (error) {
        tap_destroy(&tap->up);
    }
    return error;
}
