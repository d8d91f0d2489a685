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
#include "scout.h"
#include "unaligned.h"
#include "utilities/attendre-proxy/relay/stage.h"

/* A switch that answers none must not fill the memory. */
#define MAX_AGGREGATES 64

/* The switch cannot leave the traps out of a sum, so it is asked for the
 * entries instead. */
struct aggregate {
    struct ovs_list list_node;
    struct ofpbuf *request;     /* As it came. */
    struct ofputil_aggregate_stats sum;
};

struct hide {
    struct stage stage;
    const struct scout *scout;
    struct ovs_list aggregates;
};

static struct hide *
hide_cast(struct stage *stage)
{
    return CONTAINER_OF(stage, struct hide, stage);
}

static void
end_aggregate(struct aggregate *aggregate)
{
    ovs_list_remove(&aggregate->list_node);
    ofpbuf_delete(aggregate->request);
    free(aggregate);
}

static struct aggregate *
find_aggregate(const struct hide *hide, const struct ofp_header *reply)
{
    struct aggregate *aggregate;

    LIST_FOR_EACH (aggregate, list_node, &hide->aggregates) {
        const struct ofp_header *request = aggregate->request->data;

        if (request->xid == reply->xid) {
            return aggregate;
        }
    }
    return NULL;
}

/* The two requests have the same body, and numbers that differ by one. */
static void
ask_for_entries(struct hide *hide, struct ofpbuf *msg)
{
    struct aggregate *aggregate = xzalloc(sizeof *aggregate);
    uint8_t *bytes = msg->data;
    bool is_extension = bytes[8] == UINT8_MAX;

    if (ovs_list_size(&hide->aggregates) >= MAX_AGGREGATES) {
        end_aggregate(CONTAINER_OF(ovs_list_front(&hide->aggregates),
                                   struct aggregate, list_node));
    }
    aggregate->request = ofpbuf_clone(msg);
    ovs_list_push_back(&hide->aggregates, &aggregate->list_node);
    bytes[is_extension ? 19 : 9]--;
}

static bool
hide_from_controller(struct stage *stage, struct ofpbuf *msg,
                     enum ofptype type)
{
    enum ofpraw raw;

    if (type == OFPTYPE_AGGREGATE_STATS_REQUEST
        && !ofpraw_decode(&raw, msg->data)
        && (raw != OFPRAW_NXST_AGGREGATE_REQUEST
            || stage->chain->version == OFP10_VERSION)) {
        ask_for_entries(hide_cast(stage), msg);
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
    struct aggregate *aggregate = find_aggregate(hide, msg->data);
    struct ofputil_aggregate_stats unused = { .flow_count = 0 };

    remove_traps(msg, aggregate ? &aggregate->sum : &unused);
    if (!aggregate) {
        stage_to_controller(&hide->stage, msg);
        return;
    }

    if (!ofpmp_more(msg->data)) {
        stage_to_controller(&hide->stage, ofputil_encode_aggregate_stats_reply(
                                &aggregate->sum, aggregate->request->data));
        end_aggregate(aggregate);
    }
    ofpbuf_delete(msg);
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
    struct aggregate *aggregate;

    if (type == OFPTYPE_FLOW_STATS_REPLY) {
        take_dump(hide, msg);
        return;
    }

    if (type == OFPTYPE_TABLE_STATS_REPLY) {
        discount_traps(hide, msg);
    } else if (type == OFPTYPE_ERROR
               && (aggregate = find_aggregate(hide, msg->data))) {
        requote(msg, aggregate->request);
        end_aggregate(aggregate);
    }
    stage_to_controller(stage, msg);
}

static void
hide_destroy(struct stage *stage)
{
    struct hide *hide = hide_cast(stage);
    struct aggregate *aggregate;

    LIST_FOR_EACH_SAFE (aggregate, list_node, &hide->aggregates) {
        end_aggregate(aggregate);
    }
    free(hide);
}

void
hide_append(struct chain *chain, const struct scout *scout)
{
    static const struct stage_class class = {
        .from_controller = hide_from_controller,
        .from_switch = hide_from_switch,
        .destroy = hide_destroy,
    };
    struct hide *hide = xzalloc(sizeof *hide);

    stage_append(&hide->stage, &class, chain);
    hide->scout = scout;
    ovs_list_init(&hide->aggregates);
}
