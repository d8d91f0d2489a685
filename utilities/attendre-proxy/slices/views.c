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

#include "views.h"

#include "confine.h"
#include "flow.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofpbuf.h"
#include "placer.h"
#include "space.h"
#include "timeval.h"
#include "util.h"

/* Decodes a standard request for entries, or for their sum. */
enum ofperr
view_decode_dump(const struct ofpbuf *request,
                 struct ofputil_flow_stats_request *dump)
{
    const uint8_t *kind = ofpbuf_at_assert(request, sizeof(struct ofp_header),
                                           1);
    enum ofperr error;

    error = (*kind == UINT8_MAX ? OFPERR_OFPBRC_BAD_VENDOR
             : ofputil_decode_flow_stats_request(dump, request->data, NULL,
                                                 NULL));
    return error ? error : space_tidy(&dump->match) ? 0 : OFPERR_OFPBRC_EPERM;
}

static void
append_entry(const struct entry *entry, struct ovs_list *replies)
{
    const struct ofputil_flow_mod *fm = &entry->fm;
    long long int age = time_msec() - entry->created;
    struct ofputil_flow_stats flow = {
        .cookie = fm->new_cookie,
        .table_id = fm->table_id,
        .priority = fm->priority,
        .idle_timeout = fm->idle_timeout,
        .hard_timeout = fm->hard_timeout,
        .duration_sec = age / 1000,
        .duration_nsec = age % 1000 * 1000000,
        .ofpacts = fm->ofpacts,
        .ofpacts_len = fm->ofpacts_len,
        .flags = fm->flags,
    };

    minimatch_expand(&fm->match, &flow.match);
    placer_get_counts(entry, &flow.packet_count, &flow.byte_count);
    ofputil_append_flow_stats_reply(&flow, replies, NULL);
}

/* 'request' must have passed view_decode_dump(). */
void
view_entries(const struct book *book, const struct ofpbuf *request,
             struct ovs_list *replies)
{
    struct ofputil_flow_stats_request dump;
    struct ofputil_flow_mod filter;
    struct entry **entries;
    size_t n;

    if (view_decode_dump(request, &dump)) {
        OVS_NOT_REACHED();
    }
    attendre_flow_mod_for(&filter, OFPFC_DELETE, dump.table_id, 0,
                          &dump.match);
    filter.cookie = dump.cookie;
    filter.cookie_mask = dump.cookie_mask;
    filter.out_port = dump.out_port;
    filter.out_group = dump.out_group;
    entries = book_select(book, &filter, &n);
    minimatch_destroy(&filter.match);

    if (dump.aggregate) {
        struct ofputil_aggregate_stats sum = { .flow_count = n };
        struct ofpbuf *reply;

        for (size_t i = 0; i < n; i++) {
            placer_get_counts(entries[i], &sum.packet_count, &sum.byte_count);
        }
        reply = ofputil_encode_aggregate_stats_reply(&sum, request->data);
        ovs_list_init(replies);
        ovs_list_push_back(replies, &reply->list_node);
    } else {
        ofpmp_init(replies, request->data);
        for (size_t i = 0; i < n; i++) {
            append_entry(entries[i], replies);
        }
    }
    free(entries);
}

void
view_groups(const struct book *book, const struct ofpbuf *request,
            struct ovs_list *replies)
{
    const struct group *group;

    ofpmp_init(replies, request->data);
    HMAP_FOR_EACH (group, hmap_node, &book->groups) {
        struct ofputil_group_desc desc = {
            .type = group->gm.type,
            .group_id = group->gm.group_id,
        };

        ofputil_append_group_desc_reply(&desc, &group->gm.buckets, replies);
    }
}

/* The switch's replies are edited as bytes, so that all else stays as it is.
 * Each of these functions edits one record, or returns false to remove it.
 * All ones stands for a count that is not available. */

typedef bool record_func(const struct book *, bool is_of10, uint8_t *record);

static uint32_t
get_u32(const uint8_t *bytes)
{
    ovs_be32 value;

    memcpy(&value, bytes, sizeof value);
    return ntohl(value);
}

static void
put_u32(uint8_t *bytes, uint32_t value)
{
    memcpy(bytes, &(ovs_be32) { htonl(value) }, sizeof value);
}

/* The reserved ports of the two versions have the same low bits. */
static ofp_port_t
get_port(bool is_of10, const uint8_t *record)
{
    return u16_to_ofp(get_u32(record) >> (is_of10 ? 16 : 0));
}

static bool
edit_port(const struct book *book, bool is_of10, uint8_t *record)
{
    return region_has_port(&book->region, get_port(is_of10, record));
}

static bool
edit_port_counts(const struct book *book, bool is_of10, uint8_t *record)
{
    enum { COUNTS = 8, N_COUNTS = 12 };

    if (!region_owns_port(&book->region, get_port(is_of10, record))) {
        memset(record + COUNTS, 0xff, N_COUNTS * sizeof(ovs_be64));
    }
    return edit_port(book, is_of10, record);
}

static bool
edit_table_counts(const struct book *book, bool is_of10, uint8_t *record)
{
    uint8_t *active = record + (is_of10 ? 44 : 4);
    const struct entry *entry;
    uint32_t n = 0;

    if (get_u32(active)) {
        HMAP_FOR_EACH (entry, hmap_node, &book->entries) {
            n += entry->fm.table_id == record[0];
        }
    }
    put_u32(active, n);
    memset(active + sizeof n, 0xff, 2 * sizeof(ovs_be64));
    return true;
}

static bool
edit_group_counts(const struct book *book, bool is_of10 OVS_UNUSED,
                  uint8_t *record)
{
    uint32_t real_id = get_u32(record + 4);

    put_u32(record + 4, real_id & CONFINE_MAX_GROUP);
    return real_id == confine_group(&book->region,
                                    real_id & CONFINE_MAX_GROUP);
}

/* A 'size' of 0 is for records that begin with their lengths. */
static void
edit_records(const struct book *book, struct ofpbuf *msg, size_t offset,
             size_t size, record_func *edit)
{
    bool is_of10 = ((struct ofp_header *) msg->data)->version == OFP10_VERSION;
    uint8_t *bytes = msg->data;
    size_t kept = offset;

    while (offset + 8 <= msg->size) {
        size_t length = size ? size : get_u32(bytes + offset) >> 16;

        if (length < 8 || length > msg->size - offset) {
            break;
        } else if (edit(book, is_of10, bytes + offset)) {
            memmove(bytes + kept, bytes + offset, length);
            kept += length;
        }
        offset += length;
    }
    msg->size = MIN(kept, msg->size);
}

/* Takes out of a reply what belongs to other slices. */
void
view_filter(const struct book *book, struct ofpbuf *msg, enum ofptype type)
{
    bool is_of10 = ((struct ofp_header *) msg->data)->version == OFP10_VERSION;
    size_t body = is_of10 ? 12 : 16;
    size_t port_size = is_of10 ? 48 : 64;

    if (type == OFPTYPE_FEATURES_REPLY) {
        enum { N_BUFFERS = 16, PORTS = 32 };

        put_u32(ofpbuf_at_assert(msg, N_BUFFERS, 4), 0);
        edit_records(book, msg, PORTS, port_size, edit_port);
    } else if (type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        edit_records(book, msg, body, port_size, edit_port);
    } else if (type == OFPTYPE_PORT_STATS_REPLY) {
        edit_records(book, msg, body, is_of10 ? 104 : 112, edit_port_counts);
    } else if (type == OFPTYPE_TABLE_STATS_REPLY) {
        edit_records(book, msg, body, is_of10 ? 64 : 24, edit_table_counts);
    } else if (type == OFPTYPE_GROUP_STATS_REPLY) {
        edit_records(book, msg, body, 0, edit_group_counts);
    }
}
