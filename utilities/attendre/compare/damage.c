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

#include "damage.h"

#include "openflow/openflow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "unaligned.h"
#include "util.h"

/* The parts of a message that a field can be in. */
enum part {
    HEADER,
    FLOW_MOD,
    PACKET_OUT,
    GROUP_MOD,
    SET_CONFIG,
    STATS,
    QUEUE_STATS,
    MATCH,
    INSTRUCTION,                /* The first. */
    ACTION,                     /* The first, or the first with 'start'. */
    N_PARTS
};

struct place {
    uint8_t offset;             /* From the start of the part. */
    uint8_t size;               /* 0 if this version lacks the field. */
    uint32_t start;             /* If nonzero, the part is where these are. */
};

/* The offsets are those of the structures in the two specifications. */
static const struct field {
    const char *name;
    enum part part;
    struct place of10, of13;
} fields[] = {
    { "version",          HEADER,      {  0, 1, 0 }, {  0, 1, 0 } },
    { "command",          FLOW_MOD,    { 56, 2, 0 }, { 25, 1, 0 } },
    { "table",            FLOW_MOD,    {  0, 0, 0 }, { 24, 1, 0 } },
    { "priority",         FLOW_MOD,    { 62, 2, 0 }, { 30, 2, 0 } },
    { "buffer_id",        FLOW_MOD,    { 64, 4, 0 }, { 32, 4, 0 } },
    { "out_port",         FLOW_MOD,    { 68, 2, 0 }, { 36, 4, 0 } },
    { "out_group",        FLOW_MOD,    {  0, 0, 0 }, { 40, 4, 0 } },
    { "flags",            FLOW_MOD,    { 70, 2, 0 }, { 44, 2, 0 } },
    { "cookie",           FLOW_MOD,    { 48, 8, 0 }, {  8, 8, 0 } },
    { "cookie_mask",      FLOW_MOD,    {  0, 0, 0 }, { 16, 8, 0 } },
    { "buffer_id",        PACKET_OUT,  {  8, 4, 0 }, {  8, 4, 0 } },
    { "in_port",          PACKET_OUT,  { 12, 2, 0 }, { 12, 4, 0 } },
    { "actions_len",      PACKET_OUT,  { 14, 2, 0 }, { 16, 2, 0 } },
    { "command",          GROUP_MOD,   {  0, 0, 0 }, {  8, 2, 0 } },
    { "type",             GROUP_MOD,   {  0, 0, 0 }, { 10, 1, 0 } },
    { "group_id",         GROUP_MOD,   {  0, 0, 0 }, { 12, 4, 0 } },
    { "bucket_len",       GROUP_MOD,   {  0, 0, 0 }, { 16, 2, 0 } },
    { "weight",           GROUP_MOD,   {  0, 0, 0 }, { 18, 2, 0 } },
    { "flags",            SET_CONFIG,  {  8, 2, 0 }, {  8, 2, 0 } },
    { "miss_send_len",    SET_CONFIG,  { 10, 2, 0 }, { 10, 2, 0 } },
    { "stats_type",       STATS,       {  8, 2, 0 }, {  8, 2, 0 } },
    { "queue_id",         QUEUE_STATS, { 16, 4, 0 }, { 20, 4, 0 } },
    { "match_type",       MATCH,       {  0, 0, 0 }, {  0, 2, 0 } },
    { "match_len",        MATCH,       {  0, 0, 0 }, {  2, 2, 0 } },
    { "oxm_class",        MATCH,       {  0, 0, 0 }, {  4, 2, 0 } },
    { "oxm_field",        MATCH,       {  0, 0, 0 }, {  6, 1, 0 } },
    { "oxm_len",          MATCH,       {  0, 0, 0 }, {  7, 1, 0 } },
    { "wildcards",        MATCH,       {  0, 4, 0 }, {  0, 0, 0 } },
    { "instruction_type", INSTRUCTION, {  0, 0, 0 }, {  0, 2, 0 } },
    { "instruction_len",  INSTRUCTION, {  0, 0, 0 }, {  2, 2, 0 } },
    { "goto_table",       INSTRUCTION, {  0, 0, 0 }, {  4, 1, 0x00010008 } },
    { "action_type",      ACTION,      {  0, 2, 0 }, {  0, 2, 0 } },
    { "action_len",       ACTION,      {  2, 2, 0 }, {  2, 2, 0 } },
    { "port",      ACTION, { 4, 2, 0x00000008 }, { 4, 4, 0x00000010 } },
    { "vlan_vid",  ACTION, { 4, 2, 0x00010008 }, { 4, 2, 0x80000c02 } },
    { "vlan_pcp",  ACTION, { 4, 1, 0x00020008 }, { 4, 1, 0x80000e01 } },
    { "nw_tos",    ACTION, { 4, 1, 0x00080008 }, { 4, 1, 0x80001001 } },
    { "ethertype", ACTION, { 0, 0, 0 },          { 4, 2, 0x00110008 } },
};

#define ABSENT SIZE_MAX

/* Stores where each part of 'msg', which must be whole, starts. */
static void
find_parts(const struct ofpbuf *msg, size_t starts[N_PARTS])
{
    const struct ofp_header *oh = msg->data;
    bool is_of10 = oh->version == OFP10_VERSION;
    enum ofptype type;

    for (size_t i = 0; i < N_PARTS; i++) {
        starts[i] = i == HEADER ? 0 : ABSENT;
    }
    if (ofptype_decode(&type, oh)) {
        return;
    }

    if (type == OFPTYPE_FLOW_MOD && is_of10) {
        starts[FLOW_MOD] = 0;
        starts[MATCH] = 8;
        starts[ACTION] = 72;
    } else if (type == OFPTYPE_FLOW_MOD) {
        size_t length = ntohs(get_unaligned_be16(ofpbuf_at_assert(msg, 50,
                                                                  2)));

        starts[FLOW_MOD] = 0;
        starts[MATCH] = 48;
        starts[INSTRUCTION] = 48 + ROUND_UP(length, 8);
        starts[ACTION] = starts[INSTRUCTION] + 8;
    } else if (type == OFPTYPE_PACKET_OUT) {
        starts[PACKET_OUT] = 0;
        starts[ACTION] = is_of10 ? 16 : 24;
    } else if (type == OFPTYPE_GROUP_MOD) {
        starts[GROUP_MOD] = 0;
        starts[ACTION] = 32;
    } else if (type == OFPTYPE_SET_CONFIG) {
        starts[SET_CONFIG] = 0;
    } else if (ofpmsg_is_stat_request(oh)) {
        starts[STATS] = 0;
        starts[QUEUE_STATS] = type == OFPTYPE_QUEUE_STATS_REQUEST ? 0 : ABSENT;
    }
}

/* Returns where 'place' is in the part at 'offset', or NULL. */
static uint8_t *
locate(const struct ofpbuf *msg, size_t offset, const struct place *place)
{
    const ovs_be32 *word;

    if (offset == ABSENT || !place->size) {
        return NULL;
    }
    while (place->start && (word = ofpbuf_at(msg, offset, sizeof *word))
           && ntohl(get_unaligned_be32(word)) != place->start) {
        offset += sizeof *word;
    }
    return ofpbuf_at(msg, offset + place->offset, place->size);
}

static char *
resize(struct ofpbuf *msg, unsigned long long int length)
{
    if (length < sizeof(struct ofp_header) || length > UINT16_MAX) {
        return xstrdup("a length is from 8 to 65535");
    }
    ofpbuf_padto(msg, length);
    msg->size = length;
    return NULL;
}

static char *
overwrite(struct ofpbuf *msg, bool is_of10, const size_t starts[N_PARTS],
          const char *name, unsigned long long int value)
{
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        const struct field *field = &fields[i];
        const struct place *place = is_of10 ? &field->of10 : &field->of13;
        uint8_t *p = (strcmp(field->name, name)
                      ? NULL : locate(msg, starts[field->part], place));

        if (p) {
            for (int j = place->size; j-- > 0; value >>= CHAR_BIT) {
                p[j] = value;
            }
            return value ? xasprintf("the value of %s is too large", name)
                         : NULL;
        }
    }
    return xasprintf("this message has no field \"%s\"", name);
}

char *
damage_apply(struct ofpbuf *msg, char *const words[], size_t n)
{
    const struct ofp_header *oh = msg->data;
    bool is_of10 = oh->version == OFP10_VERSION;
    size_t starts[N_PARTS];
    char *error = NULL;

    if (n) {
        ofpmsg_update_length(msg);
        find_parts(msg, starts);
    }
    for (size_t i = 0; i < n && !error; i++) {
        const char *equals = strchr(words[i], '=');
        unsigned long long int value;
        char *name;

        if (!equals || equals[1] == '-'
            || !str_to_ullong(equals + 1, 0, &value)) {
            return xasprintf("\"%s\" is not NAME=NUMBER", words[i]);
        }
        name = xmemdup0(words[i], equals - words[i]);
        error = (!strcmp(name, "length") ? resize(msg, value)
                 : overwrite(msg, is_of10, starts, name, value));
        free(name);
    }
    return error;
}
