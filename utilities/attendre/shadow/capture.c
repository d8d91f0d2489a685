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

#include "csum.h"
#include "dirs.h"
#include "dp-packet.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "openvswitch/vconn.h"
#include "ring.h"
#include "smap.h"
#include "tap.h"

/* One run hands over at most what a full ring has. */
#define MAX_FRAMES (1 << 18)

/* A frame waits this long at most for a source that may have an older one. */
#define MAX_WAIT_MS 1000
#define RETRY_MS 2

/* No folder has this name. */
#define RING ""

struct capture {
    const struct network *network;
    struct shash sources;       /* The ring, and the taps by their folders. */
    struct smap errors;         /* For the folders that have no tap. */
    int64_t gap_until;          /* 0 once all frames before a gap are over. */
};

struct capture *
capture_create(const struct network *network)
{
    struct capture *c = xzalloc(sizeof *c);

    c->network = network;
    shash_init(&c->sources);
    smap_init(&c->errors);
    return c;
}

void
capture_destroy(struct capture *c)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &c->sources) {
        struct source *source = node->data;

        source->class->destroy(source);
    }
    shash_destroy(&c->sources);
    smap_destroy(&c->errors);
    free(c);
}

/* The sources. */

/* Returns NULL if the switch may be on another machine. */
static char *
find_folder(const struct network_switch *sw)
{
    const char *name = vconn_get_name(sw->client->vconn);
    char *path, *folder;

    if (strncmp(name, "unix:", strlen("unix:")) != 0) {
        return NULL;
    }
    path = abs_file_name(ovs_rundir(), name + strlen("unix:"));
    folder = dir_name(path);
    free(path);
    return folder;
}

const char *
capture_open_tap(struct capture *c, const struct network_switch *sw)
{
    char *folder = find_folder(sw);
    const char *reason;

    if (!folder) {
        return "the switch is not given by its name or its Unix socket";
    } else if (!shash_find(&c->sources, folder)
               && !smap_get(&c->errors, folder)) {
        struct source *source;
        char *error = tap_open(folder, c->network, &source);

        if (error) {
            smap_add(&c->errors, folder, error);
            free(error);
        } else {
            shash_add(&c->sources, folder, source);
        }
    }
    reason = smap_get(&c->errors, folder);
    free(folder);
    return reason;
}

/* The ring needs a privilege, so it is made only for a port that uses it. */
static struct source *
find_source(struct capture *c, const struct capture_port *port)
{
    char *key = port->ifindex ? xstrdup(RING) : find_folder(port->place.sw);
    struct source *source = shash_find_data(&c->sources, key);

    if (port->ifindex && !source) {
        source = ring_create();
        shash_add(&c->sources, key, source);
    }
    free(key);
    return source;
}

void
capture_set_ports(struct capture *c, const struct capture_port ports[],
                  size_t n)
{
    struct source **sources = xcalloc(n, sizeof(struct source *));
    struct capture_port *own = xcalloc(n, sizeof *own);
    const struct shash_node *node;

    for (size_t i = 0; i < n; i++) {
        sources[i] = find_source(c, &ports[i]);
    }
    SHASH_FOR_EACH (node, &c->sources) {
        struct source *source = node->data;
        size_t n_own = 0;

        for (size_t i = 0; i < n; i++) {
            if (sources[i] == source) {
                own[n_own++] = ports[i];
            }
        }
        source->class->set_ports(source, own, n_own);
    }
    free(own);
    free(sources);
}

/* The frames. */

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

static void
hand_over(const struct source_frame *frame, capture_func *func, void *aux)
{
    struct dp_packet packet;

    dp_packet_use_const(&packet, frame->data, frame->size);
    if (frame->event == CAPTURE_ENTERS && frame->is_unsummed) {
        complete_checksum(&packet);
    }
    func(frame->event, frame->place, &packet, aux);
}

/* Returns the source with the oldest frame, or NULL.  Stores whether another
 * may yet bring an older one. */
static struct source *
find_oldest(const struct capture *c, bool *is_early)
{
    int64_t quiet_until = INT64_MAX;
    struct source *oldest = NULL;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &c->sources) {
        struct source *source = node->data;

        if (!source->frame.data) {
            quiet_until = MIN(quiet_until, source->time);
        } else if (!oldest || source->time < oldest->time) {
            oldest = source;
        }
    }

    /* The other may be stuck, or the clock may have been set back. */
    *is_early = (oldest && oldest->time > quiet_until
                 && llabs(attendre_tap_time() - oldest->time)
                    < MAX_WAIT_MS * NS_PER_MS);
    return oldest;
}

bool
capture_run(struct capture *c, capture_func *func, void *aux,
            uint64_t *n_missed)
{
    const struct shash_node *node;
    struct source *source;
    bool is_early, is_whole;

    SHASH_FOR_EACH (node, &c->sources) {
        source = node->data;
        source->class->run(source);
    }
    for (size_t n = 0; (source = find_oldest(c, &is_early)) && !is_early
                       && n < MAX_FRAMES; n++) {
        hand_over(&source->frame, func, aux);
        source->class->next(source);
    }

    *n_missed = 0;
    SHASH_FOR_EACH (node, &c->sources) {
        struct source *counted = node->data;

        *n_missed += counted->n_missed;
        counted->n_missed = 0;
    }
    if (*n_missed) {
        c->gap_until = attendre_tap_time();
    }
    is_whole = !c->gap_until;
    if (!source || source->time > c->gap_until) {
        c->gap_until = 0;
    }
    return is_whole;
}

void
capture_wait(const struct capture *c)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &c->sources) {
        const struct source *source = node->data;

        if (source->frame.data) {
            poll_timer_wait(RETRY_MS);
        } else {
            source->class->wait(source);
        }
    }
}
