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
/* Fuzzes the parser of command frames.  What parses must be noticed by the
 * guards, be what some "encap" composes, and be fit for a classifier. */

#include <config.h>

#include <stdlib.h>

#include "attendre-fuzz.h"
#include "classifier.h"
#include "dp-packet.h"
#include "lib/attendre/upstream/compat.h"
#include "lib/attendre/wire/actions.h"
#include "lib/attendre/wire/frame.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofpbuf.h"
#include "ovs-rcu.h"
#include "tun-metadata.h"
#include "util.h"
#include "vl-mff-map.h"

/* See docs/protocol.md. */
#define MATCH_OFFSET 38

void
fuzz_make_seed(const struct ofpbuf *ofpacts, struct ofpbuf *seed)
{
    static const uint8_t bytes[ETH_HEADER_LEN + 2] = { 2, [6] = 4 };
    const struct ofpact_attendre *encap
        = attendre_find_action(ofpacts->data, ofpacts->size, ATTENDRE_ENCAP);

    if (encap) {
        struct dp_packet *packet = dp_packet_clone_data(bytes, sizeof bytes);
        struct dp_packet *frame = attendre_frame_compose(encap, packet,
                                                         encap->version > 1);

        ofpbuf_put(seed, dp_packet_data(frame), dp_packet_size(frame));
        dp_packet_delete(frame);
        dp_packet_delete(packet);
    }
}

/* Returns a packet at an odd address, with nothing after it. */
static struct dp_packet *
make_packet(const void *data, size_t size)
{
    return dp_packet_clone_data_with_headroom(data, size, 1);
}

/* Composing 'command' again must give back 'frame', but for its addresses and
 * the link's padding. */
static void
check_compose(const uint8_t *frame, const struct attendre_command *command,
              const uint8_t *inner, size_t inner_len)
{
    size_t match_len = inner - frame - MATCH_OFFSET;
    struct ofpact_attendre *encap = xzalloc(sizeof *encap + match_len);
    struct dp_packet *packet = make_packet(inner, inner_len);
    size_t skip = 2 * sizeof(struct eth_addr);
    size_t len = inner - frame + inner_len;

    encap->ofpact.len = sizeof *encap + match_len;
    encap->version = command->version;
    encap->size = command->size;
    encap->table_id = command->table_id;
    encap->priority = command->priority;
    memcpy(encap->match, frame + MATCH_OFFSET, match_len);

    struct dp_packet *again = attendre_frame_compose(encap, packet, inner_len);
    ovs_assert(attendre_frame_overhead(encap) + inner_len == len);
    ovs_assert(dp_packet_size(again) == len);
    ovs_assert(!memcmp(dp_packet_at(again, skip, 0), frame + skip,
                       len - skip));

    dp_packet_delete(again);
    dp_packet_delete(packet);
    free(encap);
}

/* Does with 'command' what a switch does: covers it, and shows it. */
static void
check_cover(struct attendre_command *command)
{
    static const enum mf_field_id tries[] = { MFF_IPV4_DST, MFF_IPV4_SRC };
    struct flow_wildcards wc;
    struct classifier cls;
    struct cls_rule cr;

    classifier_init(&cls, flow_segment_u64s);
    classifier_set_prefix_fields(&cls, tries, ARRAY_SIZE(tries));
    cls_rule_init(&cr, &command->match, command->priority);
    classifier_insert(&cls, &cr, OVS_VERSION_MIN, NULL, 0);

    flow_wildcards_init_catchall(&wc);
    ovs_assert(compat_classifier_lookup(&cls, OVS_VERSION_MAX,
                                        &command->match.flow, &wc) == &cr);
    free(minimatch_to_string(&cr.match, NULL, cr.priority));

    classifier_remove_assert(&cls, &cr);
    classifier_destroy(&cls);
    ovsrcu_quiesce();
    cls_rule_destroy(&cr);
}

static void
check_frame(struct dp_packet *frame, const struct tun_table *tun_table,
            const struct vl_mff_map *vl_mff_map)
{
    const uint8_t *data = dp_packet_data(frame);
    struct attendre_command command;
    const void *inner;
    size_t inner_len;

    bool noticed = attendre_frame_resembles_command(frame);
    if (attendre_frame_parse(frame, tun_table, vl_mff_map, &command, &inner,
                             &inner_len)) {
        ovs_assert(!inner && !inner_len);
        return;
    }

    ovs_assert(noticed);
    ovs_assert(command.version && command.size);
    ovs_assert(command.table_id <= ATTENDRE_MAX_TABLE);
    ovs_assert(!inner_len || inner_len >= ETH_HEADER_LEN);
    ovs_assert((const uint8_t *) inner + inner_len
               <= data + dp_packet_size(frame));
    check_compose(data, &command, inner, inner_len);
    check_cover(&command);

    /* It needs every byte up to the end of the inner frame. */
    struct dp_packet *cut
        = make_packet(data, (const uint8_t *) inner + inner_len - data - 1);
    ovs_assert(attendre_frame_parse(cut, tun_table, vl_mff_map, &command,
                                    &inner, &inner_len));
    dp_packet_delete(cut);

    /* Under a tag it is no command, but could become one. */
    eth_push_vlan(frame, htons(ETH_TYPE_VLAN), htons(1));
    ovs_assert(attendre_frame_resembles_command(frame));
    ovs_assert(attendre_frame_parse(frame, tun_table, vl_mff_map, &command,
                                    &inner, &inner_len));
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct vl_mff_map vl_mff_map;
    static struct tun_table *tun_table;

    if (!tun_table) {
        /* The bridge has tun_metadata0, and no other. */
        struct ofputil_tlv_table_mod ttm = { .command = NXTTMC_ADD };
        struct ofputil_tlv_map map = { .option_len = 8 };

        ovs_list_init(&ttm.mappings);
        ovs_list_push_back(&ttm.mappings, &map.list_node);
        cmap_init(&vl_mff_map.cmap);
        ovs_mutex_init(&vl_mff_map.mutex);
        ovs_assert(!tun_metadata_table_mod(&ttm, NULL, &tun_table));
        ovs_mutex_lock(&vl_mff_map.mutex);
        ovs_assert(!mf_vl_mff_map_mod_from_tun_metadata(&vl_mff_map, &ttm));
        ovs_mutex_unlock(&vl_mff_map.mutex);
    }

    struct dp_packet *frame = make_packet(data, size);
    check_frame(frame, tun_table, &vl_mff_map);
    dp_packet_delete(frame);
    return 0;
}
