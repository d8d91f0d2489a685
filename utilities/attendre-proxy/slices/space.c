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

#include "space.h"

#include "classifier.h"
#include "dp-packet.h"
#include "flow.h"
#include "nx-match.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofpbuf.h"

/* What a slice may be made of, beside the input port.  These travel with a
 * packet, and are the same in every table unless an action sets them. */
static const enum mf_field_id headers[] = {
    MFF_ETH_SRC, MFF_ETH_DST, MFF_ETH_TYPE,
    MFF_VLAN_TCI, MFF_DL_VLAN, MFF_VLAN_VID, MFF_DL_VLAN_PCP, MFF_VLAN_PCP,
    MFF_IPV4_SRC, MFF_IPV4_DST, MFF_IPV6_SRC, MFF_IPV6_DST, MFF_IP_PROTO,
    MFF_IP_DSCP, MFF_IP_DSCP_SHIFTED,
    MFF_ARP_OP, MFF_ARP_SPA, MFF_ARP_TPA, MFF_ARP_SHA, MFF_ARP_THA,
    MFF_TCP_SRC, MFF_TCP_DST, MFF_UDP_SRC, MFF_UDP_DST, MFF_SCTP_SRC,
    MFF_SCTP_DST, MFF_ICMPV4_TYPE, MFF_ICMPV4_CODE, MFF_ICMPV6_TYPE,
    MFF_ICMPV6_CODE,
};

bool
space_is_header(enum mf_field_id id)
{
    for (size_t i = 0; i < ARRAY_SIZE(headers); i++) {
        if (headers[i] == id) {
            return true;
        }
    }
    return false;
}

void
space_forget_headers(struct match *match)
{
    for (size_t i = 0; i < ARRAY_SIZE(headers); i++) {
        mf_set_wild(mf_from_id(headers[i]), match, NULL);
    }
}

/* Gives 'match' one form, whichever version or text it came from.  Returns
 * false if it is about other packets than Ethernet, or about tunnel options,
 * whose meaning only the switch knows. */
bool
space_tidy(struct match *match)
{
    if (match->wc.masks.vlans[0].tci & ~match->flow.vlans[0].tci
        & htons(VLAN_CFI)) {
        match_set_dl_tci(match, 0);
    }
    match->wc.masks.packet_type = 0;
    return (match->flow.packet_type == htonl(PT_ETH)
            && !match->wc.masks.tunnel.metadata.present.map);
}

/* Returns true if a switch that is sent 'match' gets exactly that.  The
 * encoders leave out what they cannot say, which would widen an entry. */
bool
space_fits_version(const struct match *match, enum ofp_version version)
{
    enum ofperr error = 0;
    struct match echo;

    if (version == OFP10_VERSION) {
        struct ofp10_match wire;

        ofputil_match_to_ofp10_match(match, &wire);
        ofputil_match_from_ofp10_match(&wire, &echo);
    } else {
        uint64_t stub[256 / 8];
        struct ofpbuf wire = OFPBUF_STUB_INITIALIZER(stub);

        oxm_put_match(&wire, match, version);
        error = oxm_pull_match(&wire, false, NULL, NULL, &echo);
        ofpbuf_uninit(&wire);
    }
    return !error && space_tidy(&echo) && match_equal(match, &echo);
}

/* Makes 'match' fit only what a switch sees of the packet. */
void
space_of_packet(const void *data, size_t size, ofp_port_t in_port,
                struct match *match)
{
    /* The copy aligns the headers. */
    struct dp_packet *packet = dp_packet_clone_data_with_headroom(data, size,
                                                                  2);

    match_init_catchall(match);
    flow_extract(packet, &match->flow);
    dp_packet_delete(packet);

    memset(&match->wc, 0xff, sizeof match->wc);
    match->flow.in_port.ofp_port = in_port;
    if (match->flow.nw_frag & FLOW_NW_FRAG_ANY) {
        match->flow.tp_src = match->flow.tp_dst = 0;
    }
}

/* OFPP_ANY stands for all of them. */
void
space_set_port(struct match *match, ofp_port_t port)
{
    if (port == OFPP_ANY) {
        mf_set_wild(mf_from_id(MFF_IN_PORT), match, NULL);
    } else {
        match_set_in_port(match, port);
    }
}

bool
space_overlaps(const struct match *a, const struct match *b)
{
    for (size_t i = 0; i < FLOW_U64S; i++) {
        if ((flow_u64_value(&a->flow, i) ^ flow_u64_value(&b->flow, i))
            & flow_u64_value(&a->wc.masks, i)
            & flow_u64_value(&b->wc.masks, i)) {
            return false;
        }
    }
    return true;
}

/* Returns false if no packet fits both. */
bool
space_intersect(const struct match *a, const struct match *b,
                struct match *both)
{
    if (!space_overlaps(a, b)) {
        return false;
    }

    match_init_catchall(both);
    flow_wildcards_or(&both->wc, &a->wc, &b->wc);
    for (size_t i = 0; i < FLOW_U64S; i++) {
        *flow_u64_lvalue(&both->flow, i) = (flow_u64_value(&a->flow, i)
                                            | flow_u64_value(&b->flow, i));
    }
    return true;
}

bool
space_contains(const struct match *outer, const struct match *inner)
{
    return (flow_equal_except(&outer->flow, &inner->flow, &outer->wc)
            && !flow_wildcards_has_extra(&inner->wc, &outer->wc));
}

bool
space_overlaps_mini(const struct match *a, const struct minimatch *b)
{
    const uint64_t *value = miniflow_get_values(b->flow);
    const uint64_t *mask = miniflow_get_values(&b->mask->masks);
    size_t i;

    FLOWMAP_FOR_EACH_INDEX (i, b->flow->map) {
        if ((flow_u64_value(&a->flow, i) ^ *value++)
            & flow_u64_value(&a->wc.masks, i) & *mask++) {
            return false;
        }
    }
    return true;
}

bool
space_contains_mini(const struct minimatch *outer,
                    const struct minimatch *inner)
{
    return (!minimask_has_extra(inner->mask, outer->mask)
            && miniflow_equal_in_minimask(inner->flow, outer->flow,
                                          outer->mask));
}
