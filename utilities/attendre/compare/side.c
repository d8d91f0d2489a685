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

#include "side.h"

#include <errno.h>

#include "bitmap.h"
#include "describe.h"
#include "lib/attendre/control/client.h"
#include "netdev.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "timeval.h"
#include "util.h"

/* A transaction ID has the run, and then the index in 'sent'. */
#define XID_INDEX_BITS 12

/* Traffic that is not ours must not fill the memory. */
#define MAX_SIGHTINGS 10000

struct sent {
    struct ofpbuf *msg;
    enum purpose purpose;
    size_t step;
    bool is_answered;
};

void
side_init(struct side *side, const char *name, const unsigned long *ignored)
{
    *side = (struct side) {
        .name = name, .ignored_ports = ignored, .shows_fence = true,
    };
    simap_init(&side->tx_packets);
}

static void
forget_run(struct side *side)
{
    while (side->n_sent) {
        ofpbuf_delete(side->sent[--side->n_sent].msg);
    }
    outcome_clear(&side->outcome);
}

void
side_uninit(struct side *side)
{
    forget_run(side);
    free(side->sent);
    simap_destroy(&side->tx_packets);
    attendre_client_close(side->client);
}

void
side_begin_run(struct side *side)
{
    forget_run(side);
    side->run++;
    side->has_seen_fence = false;
}

static enum ofp_version
side_version(const struct side *side)
{
    return ofputil_protocol_to_ofp_version(side->client->protocol);
}

void
side_send(struct side *side, const struct ofpbuf *original,
          enum purpose purpose, size_t step)
{
    struct ofpbuf *msg = ofpbuf_clone_data(original->data, original->size);
    struct ofp_header *oh = msg->data;

    ovs_assert(side->n_sent < 1 << XID_INDEX_BITS);
    oh->xid = htonl(side->run << XID_INDEX_BITS | side->n_sent);
    if (side->n_sent >= side->allocated) {
        side->sent = x2nrealloc(side->sent, &side->allocated,
                                sizeof *side->sent);
    }
    side->sent[side->n_sent++] = (struct sent) { msg, purpose, step, false };
    attendre_client_send(side->client, ofpbuf_clone(msg));
    side->heard_at = time_msec();
}

void
side_send_barrier(struct side *side, size_t step)
{
    struct ofpbuf *msg = ofputil_encode_barrier_request(side_version(side));

    side_send(side, msg, FOR_BARRIER, step);
    ofpbuf_delete(msg);
}

/* Returns true if the last message, a barrier, has its answer, or if it never
 * will. */
bool
side_has_answered(const struct side *side)
{
    return (side->client->failure || !side->n_sent
            || side->sent[side->n_sent - 1].is_answered);
}

static struct sent *
find_sent(const struct side *side, ovs_be32 xid)
{
    uint32_t index = ntohl(xid) - (side->run << XID_INDEX_BITS);

    return index < side->n_sent ? &side->sent[index] : NULL;
}

static void
add_lines(struct side *side, const struct ofpbuf *msg, enum aspect aspect,
          size_t step)
{
    char *fence = xasprintf(FENCE_FORMAT, FENCE_ARGS(side->run));
    struct svec lines = SVEC_EMPTY_INITIALIZER;

    describe_message(msg, side->ignored_ports, &lines);
    for (size_t i = 0; i < lines.n; i++) {
        const char *line = lines.names[i];

        if (aspect == ASPECT_FLOW_REMOVED && strstr(line, "dl_type=0x88b5")) {
            side->has_seen_fence |= strstr(line, fence) != NULL;
        } else if (side->outcome.n < MAX_SIGHTINGS) {
            outcome_add(&side->outcome, aspect, step, "%s", line);
        }
    }
    svec_destroy(&lines);
    free(fence);
}

/* With 'step' 0, this only notes where the counters start. */
static void
count_outputs(struct side *side, struct ofpbuf *msg, size_t step)
{
    struct ofputil_port_stats port;

    while (!ofputil_decode_port_stats(&port, msg)) {
        unsigned int now = port.stats.tx_packets;
        char name[INT_STRLEN(int) + 1];
        unsigned int n;

        snprintf(name, sizeof name, "%"PRIu32, port.port_no);
        n = now - simap_get(&side->tx_packets, name);
        simap_put(&side->tx_packets, name, now);
        if (n && step
            && !bitmap_is_set(side->ignored_ports, ofp_to_u16(port.port_no))) {
            outcome_add(&side->outcome, ASPECT_OUTPUT, step,
                        "port=%s packets=%u",
                        port.port_no == OFPP_LOCAL ? "LOCAL" : name, n);
        }
        netdev_free_custom_stats_counters(&port.custom_stats);
    }
}

/* The next run must not find them. */
static void
delete_leftovers(struct side *side, struct ofpbuf *msg)
{
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (!ofputil_decode_flow_stats_reply(&flow, msg, false, &ofpacts)) {
        struct ofputil_flow_mod fm;

        attendre_flow_mod_for(&fm, OFPFC_DELETE_STRICT, flow.table_id,
                              flow.priority, &flow.match);
        attendre_client_send_flow_mod(side->client, &fm);
        minimatch_destroy(&fm.match);
        ofpbuf_clear(&ofpacts);
    }
    ofpbuf_uninit(&ofpacts);
}

static void
receive_error(struct side *side, const struct ofpbuf *msg,
              const struct sent *sent)
{
    char *text = describe_error(msg, sent ? sent->msg : NULL);

    if (!sent) {
        outcome_add(&side->outcome, ASPECT_REPLY, 0, "%s to no request", text);
    } else if (sent->purpose == FOR_STEP) {
        outcome_add(&side->outcome, ASPECT_ERROR, sent->step, "%s", text);
    } else {
        outcome_add(&side->outcome, ASPECT_CLEANUP, 0, "%s", text);
    }
    free(text);
}

static void
receive_reply(struct side *side, struct ofpbuf *msg, enum ofptype type,
              const struct sent *sent)
{
    const struct ofp_header *oh = msg->data;

    if (!sent || sent->purpose == FOR_STEP) {
        size_t step = sent ? sent->step : 0;
        enum ofpraw raw;

        /* An empty reply is not the same as none. */
        if (!ofpraw_decode(&raw, oh)
            && !(ofpmsg_is_stat_reply(oh) && ofpmp_more(oh))) {
            outcome_add(&side->outcome, ASPECT_REPLY, step, "type=%s%s",
                        ofpraw_get_name(raw), sent ? "" : " to no request");
        }
        add_lines(side, msg, ASPECT_REPLY, step);
    } else if (sent->purpose == FOR_ENTRIES) {
        add_lines(side, msg, ASPECT_ENTRY, 0);
    } else if (sent->purpose == FOR_GROUPS) {
        add_lines(side, msg, ASPECT_GROUP, 0);
    } else if (type == OFPTYPE_PORT_STATS_REPLY) {
        count_outputs(side, msg, sent->step);
    } else if (type != OFPTYPE_BARRIER_REPLY) {
        add_lines(side, msg, ASPECT_CLEANUP, 0);
        if (type == OFPTYPE_FLOW_STATS_REPLY) {
            delete_leftovers(side, msg);
        }
    }
}

static void
receive(struct side *side, struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    struct sent *sent = find_sent(side, oh->xid);
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        add_lines(side, msg, ASPECT_REPLY, sent ? sent->step : 0);
    } else if (type == OFPTYPE_PACKET_IN) {
        add_lines(side, msg, ASPECT_PACKET_IN, 0);
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        add_lines(side, msg, ASPECT_FLOW_REMOVED, 0);
    } else if (type != OFPTYPE_PORT_STATUS
               && side->outcome.n < MAX_SIGHTINGS) {
        if (sent) {
            /* A barrier follows each step. */
            if (sent->purpose == FOR_STEP && sent[1].is_answered) {
                outcome_add(&side->outcome, ASPECT_REPLY, sent->step,
                            "after the next barrier's");
            }
            sent->is_answered = true;
            side->heard_at = time_msec();
        }
        if (type == OFPTYPE_ERROR) {
            receive_error(side, msg, sent);
        } else {
            receive_reply(side, msg, type, sent);
        }
    }
}

void
side_receive(struct side *side)
{
    struct ofpbuf *msg;

    attendre_client_run(side->client);
    while ((msg = attendre_client_next_message(side->client))) {
        receive(side, msg);
        ofpbuf_delete(msg);
    }
}

/* Completes the outcome.  Closes the connection, if it has failed. */
void
side_end_run(struct side *side)
{
    int failure = side->client->failure;

    if (failure) {
        /* How much had come before is a matter of chance. */
        outcome_clear(&side->outcome);
        outcome_add(&side->outcome, ASPECT_CONNECTION, 0, "%s",
                    failure == ETIMEDOUT ? "hangs" : "closes");
        attendre_client_close(side->client);
        side->client = NULL;
        return;
    }

    for (const struct sent *sent = side->sent;
         sent < &side->sent[side->n_sent]; sent++) {
        if (sent->purpose == FOR_BARRIER && !sent->is_answered) {
            outcome_add(&side->outcome, ASPECT_REPLY, sent->step,
                        "none to the next barrier");
        }
    }
}
