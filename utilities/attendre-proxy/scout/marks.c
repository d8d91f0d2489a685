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

#include "marks.h"

#include "dp-packet.h"
#include "entropy.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/match.h"
#include "packets.h"

/* The start of a locally administered address, and of a tag. */
#define MAGIC 0x02, 0xa7, 0x7e, 0x70
static const uint8_t magic[] = { MAGIC };

/* No host has an address in 0.0.0.0/8. */
#define IP_PREFIX 0x00a70000

#define DISCARD_PORT 9

struct wire_tag {
    uint8_t magic[4];
    uint8_t secret[8];          /* No host ever sees it, so none can forge. */
    struct tag tag;
};

#define TAG_KEY_SIZE offsetof(struct wire_tag, tag)

static const struct wire_tag *
blank_tag(void)
{
    static struct wire_tag tag;

    if (!tag.magic[0]) {
        memcpy(tag.magic, magic, sizeof magic);
        get_entropy_or_die(tag.secret, sizeof tag.secret);
    }
    return &tag;
}

struct eth_addr
mark_address(uint16_t id)
{
    return (struct eth_addr) { { .ea = { MAGIC, id >> 8, id & 0xff } } };
}

void
mark_get_match(enum mark mark, uint16_t id, struct match *match)
{
    match_init_catchall(match);
    if (mark == MARK_ETHERNET) {
        match_set_dl_src(match, mark_address(id));
    } else {
        match_set_dl_type(match, htons(ETH_TYPE_IP));
        match_set_nw_src(match, htonl(IP_PREFIX | id));
    }
}

/* Returns false if 'flow' has no place for 'mark'. */
bool
mark_put(enum mark mark, uint16_t id, struct flow *flow)
{
    if (mark == MARK_ETHERNET) {
        flow->dl_src = mark_address(id);
    } else {
        flow->nw_src = htonl(IP_PREFIX | id);
    }
    return mark_is_on(mark, id, flow);
}

bool
mark_is_on(enum mark mark, uint16_t id, const struct flow *flow)
{
    return (mark == MARK_ETHERNET
            ? eth_addr_equals(flow->dl_src, mark_address(id))
            : (flow->dl_type == htons(ETH_TYPE_IP)
               && flow->nw_src == htonl(IP_PREFIX | id)));
}

/* Stores a flow that is only for our own entries.  Should none catch it, no
 * bridge passes on its link-local destination. */
void
mark_plain_flow(enum mark mark, uint16_t id, struct flow *flow)
{
    *flow = (struct flow) {
        .dl_dst = ETH_ADDR_C(01, 80, c2, 00, 00, 0e),
        .dl_src = mark_address(UINT16_MAX),
        .dl_type = htons(ETH_TYPE_IP),
        .nw_proto = IPPROTO_UDP,
        .nw_ttl = 1,
        .tp_src = htons(DISCARD_PORT),
        .tp_dst = htons(DISCARD_PORT),
    };
    mark_put(mark, id, flow);
}

void
mark_compose(const struct flow *flow, const struct tag *tag,
             struct dp_packet *packet)
{
    struct wire_tag wire = *blank_tag();

    wire.tag = *tag;
    dp_packet_init(packet, MARK_MAX_FRAME);
    compat_flow_compose(packet, flow, &wire, sizeof wire);

    /* Only some protocols get a payload from upstream. */
    if (!mark_find_tag(dp_packet_data(packet), dp_packet_size(packet),
                       &wire.tag)) {
        dp_packet_put(packet, &wire, sizeof wire);
    }
    if (dp_packet_size(packet) < ETH_TOTAL_MIN) {
        dp_packet_put_zeros(packet, ETH_TOTAL_MIN - dp_packet_size(packet));
    }
}

/* Returns false for most messages that have no frame of ours, and quickly. */
bool
mark_might_be_in(const void *data, size_t size)
{
    return memmem(data, size, magic, sizeof magic) != NULL;
}

/* Returns true if the frame has an Ethernet mark, of any ID. */
bool
mark_is_on_frame(const void *data, size_t size)
{
    return (size >= ETH_HEADER_LEN
            && !memcmp((const char *) data + ETH_ADDR_LEN, magic,
                       sizeof magic));
}

bool
mark_find_tag(const void *data, size_t size, struct tag *tag)
{
    const char *start = memmem(data, size, blank_tag(), TAG_KEY_SIZE);

    if (!start
        || start + sizeof(struct wire_tag) > (const char *) data + size) {
        return false;
    }
    memcpy(tag, start + TAG_KEY_SIZE, sizeof *tag);
    return true;
}

struct eth_addr
mark_version_address(uint32_t version)
{
    struct eth_addr address;

    eth_addr_from_uint64(UINT64_C(0x06a700000000) | version, &address);
    return address;
}

/* Returns true if 'flow' has 'version' or a later one. */
bool
mark_shows_version(const struct flow *flow, uint32_t version)
{
    uint32_t shown = eth_addr_to_uint64(flow->dl_dst);

    return (eth_addr_equals(flow->dl_dst, mark_version_address(shown))
            && shown - version <= INT32_MAX);
}
