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

#include "hide.h"

#include "openvswitch/ofp-flow.h"
#include "openvswitch/poll-loop.h"
#include "scout.h"
#include "timeval.h"
#include "unaligned.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"

enum { OF10_STATS = 16, OF13_MULTIPART = 18 };

/* Beyond this, the controller waits. */
#define MAX_QUERIES 256

/* A request for entries, or for their sum.  The switch cannot leave the traps
 * out of a sum, so it is asked for the entries either way. */
struct query {
    struct ovs_list list_node;
    struct ofpbuf *request;     /* As it came. */
    long long int deadline;
    bool wants_sum;
    struct ofputil_aggregate_stats sum;
};

struct hide {
    struct stage stage;
    const struct scout *scout;
    struct ovs_list queries;
};

static struct hide *
hide_cast(struct stage *stage)
{
    return CONTAINER_OF(stage, struct hide, stage);
}

static void
end_query(struct query *query)
{
    ovs_list_remove(&query->list_node);
    ofpbuf_delete(query->request);
    free(query);
}

static struct query *
find_query(const struct hide *hide, const struct ofp_header *reply)
{
    struct query *query;

    LIST_FOR_EACH (query, list_node, &hide->queries) {
        const struct ofp_header *request = query->request->data;

        if (request->xid == reply->xid) {
            return query;
        }
    }
    return NULL;
}

/* Returns false if the switch has too many to answer. */
static bool
make_room(struct hide *hide)
{
    struct query *oldest;

    if (ovs_list_size(&hide->queries) < MAX_QUERIES) {
        return true;
    }
    oldest = CONTAINER_OF(ovs_list_front(&hide->queries), struct query,
                          list_node);
    if (time_msec() < oldest->deadline) {
        poll_timer_wait_until(oldest->deadline);
        return false;
    }
    end_query(oldest);
    return true;
}

static void
add_query(struct hide *hide, struct ofpbuf *msg, enum ofptype type)
{
    struct query *query = xzalloc(sizeof *query);
    uint8_t *bytes = msg->data;
    bool is_extension = bytes[8] == UINT8_MAX;

    query->request = ofpbuf_clone(msg);
    query->deadline = time_msec() + proxy_settings.timeout;
    query->wants_sum = type == OFPTYPE_AGGREGATE_STATS_REQUEST;
    ovs_list_push_back(&hide->queries, &query->list_node);

    /* The two requests have the same body, and numbers that differ by one. */
    if (query->wants_sum) {
        bytes[is_extension ? 19 : 9]--;
    }
}

static bool
hide_from_controller(struct stage *stage, struct ofpbuf *msg,
                     enum ofptype type)
{
    if (type == OFPTYPE_AGGREGATE_STATS_REQUEST
        || type == OFPTYPE_FLOW_STATS_REQUEST) {
        if (!make_room(hide_cast(stage))) {
            return false;
        }
        add_query(hide_cast(stage), msg, type);
    }
    stage_to_switch(stage, msg);
    return true;
}

/* All ones stands for a count that the switch does not have. */
static void
add_count(uint64_t *sum, const uint8_t *field)
{
    ovs_be64 count;

    memcpy(&count, field, sizeof count);
    *sum = (*sum == UINT64_MAX || count == OVS_BE64_MAX
            ? UINT64_MAX : *sum + ntohll(count));
}

/* Removes the traps from a dump, and adds the rest to 'sum'.  This goes by the
 * bytes, so that it also works for entries that upstream cannot decode. */
static void
remove_traps(struct ofpbuf *msg, struct ofputil_aggregate_stats *sum)
{
    struct ofpbuf body = ofpbuf_const_initializer(msg->data, msg->size);
    size_t cookie = (ofpraw_pull_assert(&body) == OFPRAW_OFPST10_FLOW_REPLY
                     ? 64 : 24);
    const ovs_be64 ours = MARK_COOKIE;
    size_t offset = msg->size - body.size;

    /* The counts of packets and bytes follow the cookie. */
    while (msg->size - offset >= cookie + 24) {
        uint8_t *entry = ofpbuf_at(msg, offset, 0);
        size_t length = entry[0] << 8 | entry[1];

        if (length < cookie + 24 || length > msg->size - offset) {
            break;
        } else if (!memcmp(entry + cookie, &ours, sizeof ours)) {
            msg->size -= length;
            memmove(entry, entry + length, msg->size - offset);
        } else {
            sum->flow_count++;
            add_count(&sum->packet_count, entry + cookie + 8);
            add_count(&sum->byte_count, entry + cookie + 16);
            offset += length;
        }
    }
}

static void
take_dump(struct hide *hide, struct ofpbuf *msg)
{
    struct query *query = find_query(hide, msg->data);
    struct ofputil_aggregate_stats unused = { .flow_count = 0 };
    bool is_last = !ofpmp_more(msg->data);

    remove_traps(msg, query ? &query->sum : &unused);
    if (query && query->wants_sum) {
        ofpbuf_delete(msg);
        msg = (is_last ? ofputil_encode_aggregate_stats_reply(
                             &query->sum, query->request->data)
                       : NULL);
    }
    if (msg) {
        stage_to_controller(&hide->stage, msg);
    }
    if (query && is_last) {
        end_query(query);
    }
}

/* Lowers the count of entries in table 0. */
static void
discount_traps(const struct hide *hide, struct ofpbuf *msg)
{
    bool is_of10 = hide->stage.chain->version == OFP10_VERSION;
    const uint8_t *table_id = ofpbuf_at(msg, is_of10 ? 12 : 16, 1);
    ovs_be32 *active = ofpbuf_at(msg, is_of10 ? 56 : 20, sizeof *active);

    if (active && !*table_id) {
        uint32_t n = ntohl(get_unaligned_be32(active));

        n -= MIN(n, scout_count_entries(hide->scout));
        put_unaligned_be32(active, htonl(n));
    }
}

/* An error is to quote the request that the controller sent. */
static void
requote(struct ofpbuf *error, const struct ofpbuf *request)
{
    size_t start = sizeof(struct ofp_header) + 4;
    size_t n = MIN(error->size - start, request->size);
    const uint8_t *type = ofpbuf_at(error, sizeof(struct ofp_header), 2);

    /* An experimenter's error has a longer header. */
    if (type[0] < 0x80) {
        memcpy(ofpbuf_at(error, start, n), request->data, n);
    }
}

static void
hide_from_switch(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    struct hide *hide = hide_cast(stage);
    struct query *query;

    if (type == OFPTYPE_FLOW_STATS_REPLY) {
        take_dump(hide, msg);
        return;
    }

    if (type == OFPTYPE_TABLE_STATS_REPLY) {
        discount_traps(hide, msg);
    } else if (type == OFPTYPE_ERROR
               && stage_error_is_about(msg, OF10_STATS, OF13_MULTIPART)
               && (query = find_query(hide, msg->data))) {
        requote(msg, query->request);
        end_query(query);
    }
    stage_to_controller(stage, msg);
}

static void
hide_destroy(struct stage *stage)
{
    struct hide *hide = hide_cast(stage);
    struct query *query;

    LIST_FOR_EACH_SAFE (query, list_node, &hide->queries) {
        end_query(query);
    }
    free(hide);
}

void
hide_add(struct chain *chain, const struct scout *scout)
{
    static const struct stage_class class = {
        .from_controller = hide_from_controller,
        .from_switch = hide_from_switch,
        .destroy = hide_destroy,
    };
    struct hide *hide = xzalloc(sizeof *hide);

    stage_add(&hide->stage, &class, chain);
    hide->scout = scout;
    ovs_list_init(&hide->queries);
}
