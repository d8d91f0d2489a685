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

#include "confine.h"

#include "flow.h"
#include "lib/attendre/wire/actions.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "space.h"
#include "util.h"

#define VERSION_BITS (64 - SLICE_ID_BITS)

/* This keeps every length within its 16 bits. */
#define MAX_ACTIONS_SIZE 16384

#define REFUSED OFPERR_OFPBAC_EPERM

static void
put_copy(const struct ofpact *a, struct ofpbuf *out)
{
    ofpbuf_put(out, a, OFPACT_ALIGN(a->len));
}

/* Rewrites.  In all that follows, 'known' is what is known of the packet. */

static bool
is_in_tag(const struct mf_field *field)
{
    return (field->id == MFF_VLAN_TCI || field->id == MFF_DL_VLAN
            || field->id == MFF_VLAN_VID || field->id == MFF_DL_VLAN_PCP
            || field->id == MFF_VLAN_PCP);
}

/* No slice depends on these, and they have no effect outside the packet. */
static bool
is_harmless(enum mf_field_id id)
{
    return ((id >= MFF_REG0 && id < MFF_REG0 + FLOW_N_REGS)
            || (id >= MFF_XREG0 && id < MFF_XREG0 + FLOW_N_XREGS)
            || (id >= MFF_XXREG0 && id < MFF_XXREG0 + FLOW_N_XXREGS)
            || id == MFF_METADATA || id == MFF_IP_ECN || id == MFF_IP_TTL
            || id == MFF_IPV6_LABEL || id == MFF_MPLS_LABEL
            || id == MFF_MPLS_TC || id == MFF_MPLS_TTL);
}

static bool
is_tagged(const struct match *known)
{
    return (known->flow.vlans[0].tci & known->wc.masks.vlans[0].tci
            & htons(VLAN_CFI)) != 0;
}

static void
set_tci(struct match *known, uint16_t tci, uint16_t mask, bool adds_tag)
{
    if (adds_tag || is_tagged(known)) {
        known->flow.vlans[0].tci &= ~htons(mask);
        known->flow.vlans[0].tci |= htons((tci & mask) | VLAN_CFI);
        known->wc.masks.vlans[0].tci |= htons(mask | VLAN_CFI);
    } else {
        /* Switches differ in what this does to a packet with no tag. */
        match_set_dl_tci_masked(known, 0, 0);
    }
}

/* A null 'value' is one that is not known. */
static enum ofperr
rewrite(struct match *known, enum mf_field_id id, const void *value,
        const union mf_value *mask)
{
    const struct mf_field *field = mf_from_id(id);
    bool is_whole = value && (!mask || is_all_ones(mask, field->n_bytes));
    union mf_value copy;

    if (!space_is_header(id)) {
        return is_harmless(id) ? 0 : REFUSED;
    }

    memset(&copy, 0, sizeof copy);
    nullable_memcpy(&copy, value, value ? field->n_bytes : 0);
    if (is_whole && id == MFF_VLAN_VID && copy.be16 & htons(VLAN_CFI)) {
        set_tci(known, ntohs(copy.be16), VLAN_VID_MASK, false);
    } else if (is_whole && id == MFF_VLAN_PCP) {
        set_tci(known, copy.u8 << VLAN_PCP_SHIFT, VLAN_PCP_MASK, false);
    } else if (is_in_tag(field)) {
        match_set_dl_tci_masked(known, 0, 0);
    } else if (!mf_are_match_prereqs_ok(field, known)) {
        /* Either the packet lacks the field, or nothing is known of that. */
    } else if (is_whole) {
        mf_set_value(field, &copy, known, NULL);
    } else if (value) {
        mf_set_flow_value_masked(field, &copy, mask, &known->flow);
    } else {
        mf_set_wild(field, known, NULL);
    }
    return 0;
}

/* Open vSwitch applies this action to ICMP's type and code too. */
static void
rewrite_port(struct match *known, bool is_source, uint16_t port)
{
    uint8_t protocol = known->flow.nw_proto;
    ovs_be16 mask = (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP
                     || protocol == IPPROTO_SCTP ? OVS_BE16_MAX : 0);

    if (is_source) {
        match_set_tp_src_masked(known, htons(port), mask);
    } else {
        match_set_tp_dst_masked(known, htons(port), mask);
    }
}

/* Any other type could make a frame into LLDP, or a command of Attendre's. */
static enum ofperr
change_type(struct match *known, ovs_be16 type)
{
    struct match old = *known;

    space_forget_headers(known);
    match_set_dl_src_masked(known, old.flow.dl_src, old.wc.masks.dl_src);
    match_set_dl_dst_masked(known, old.flow.dl_dst, old.wc.masks.dl_dst);
    match_set_dl_tci_masked(known, old.flow.vlans[0].tci,
                            old.wc.masks.vlans[0].tci);
    match_set_dl_type(known, type);
    return (dl_type_is_ip_any(type) || eth_type_mpls(type)
            || type == htons(ETH_TYPE_ARP) ? 0 : REFUSED);
}

/* Follows an action that sends the packet nowhere. */
static enum ofperr
follow(struct match *known, const struct ofpact *a)
{
    switch ((int) a->type) {
    case OFPACT_SET_FIELD: {
        const struct ofpact_set_field *set = ofpact_get_SET_FIELD(a);

        return rewrite(known, set->field->id, set->value,
                       ofpact_set_field_mask(set));
    }

    case OFPACT_REG_MOVE:
        return rewrite(known, ofpact_get_REG_MOVE(a)->dst.field->id, NULL,
                       NULL);

    case OFPACT_SET_ETH_SRC:
        return rewrite(known, MFF_ETH_SRC, &ofpact_get_SET_ETH_SRC(a)->mac,
                       NULL);

    case OFPACT_SET_ETH_DST:
        return rewrite(known, MFF_ETH_DST, &ofpact_get_SET_ETH_DST(a)->mac,
                       NULL);

    case OFPACT_SET_IPV4_SRC:
        return rewrite(known, MFF_IPV4_SRC, &ofpact_get_SET_IPV4_SRC(a)->ipv4,
                       NULL);

    case OFPACT_SET_IPV4_DST:
        return rewrite(known, MFF_IPV4_DST, &ofpact_get_SET_IPV4_DST(a)->ipv4,
                       NULL);

    case OFPACT_SET_IP_DSCP:
        return rewrite(known, MFF_IP_DSCP, &ofpact_get_SET_IP_DSCP(a)->dscp,
                       NULL);

    case OFPACT_SET_L4_SRC_PORT:
        rewrite_port(known, true, ofpact_get_SET_L4_SRC_PORT(a)->port);
        return 0;

    case OFPACT_SET_L4_DST_PORT:
        rewrite_port(known, false, ofpact_get_SET_L4_DST_PORT(a)->port);
        return 0;

    case OFPACT_SET_VLAN_VID:
        set_tci(known, ofpact_get_SET_VLAN_VID(a)->vlan_vid, VLAN_VID_MASK,
                ofpact_get_SET_VLAN_VID(a)->push_vlan_if_needed);
        return 0;

    case OFPACT_SET_VLAN_PCP:
        set_tci(known, ofpact_get_SET_VLAN_PCP(a)->vlan_pcp << VLAN_PCP_SHIFT,
                VLAN_PCP_MASK,
                ofpact_get_SET_VLAN_PCP(a)->push_vlan_if_needed);
        return 0;

    case OFPACT_PUSH_VLAN:
        match_set_dl_tci_masked(known, htons(VLAN_CFI), htons(VLAN_CFI));
        return 0;

    case OFPACT_STRIP_VLAN:
        /* There may be another tag under it. */
        match_set_dl_tci_masked(known, 0, 0);
        return 0;

    case OFPACT_PUSH_MPLS:
        return change_type(known, ofpact_get_PUSH_MPLS(a)->ethertype);

    case OFPACT_POP_MPLS:
        return change_type(known, ofpact_get_POP_MPLS(a)->ethertype);

    case OFPACT_SET_IP_ECN:
    case OFPACT_SET_IP_TTL:
    case OFPACT_DEC_TTL:
    case OFPACT_SET_MPLS_LABEL:
    case OFPACT_SET_MPLS_TC:
    case OFPACT_SET_MPLS_TTL:
    case OFPACT_DEC_MPLS_TTL:
    case OFPACT_SET_QUEUE:
    case OFPACT_POP_QUEUE:
    case OFPACT_NOTE:
    case OFPACT_CLEAR_ACTIONS:
    case OFPACT_WRITE_METADATA:
        return 0;

    default:
        return REFUSED;
    }
}

/* Outputs. */

static bool
is_flood(const struct ofpact *a)
{
    return (a->type == OFPACT_OUTPUT
            && (ofpact_get_OUTPUT(a)->port == OFPP_FLOOD
                || ofpact_get_OUTPUT(a)->port == OFPP_ALL));
}

/* Returns true if the actions depend on which ports the slice has. */
bool
confine_floods(const struct ofpact *ofpacts, size_t len)
{
    return (ofpacts_output_to_port(ofpacts, len, OFPP_FLOOD)
            || ofpacts_output_to_port(ofpacts, len, OFPP_ALL));
}

static bool
is_inside_at(const struct region *region, const struct match *known,
             ofp_port_t port)
{
    struct match there = *known;

    space_set_port(&there, port);
    return region_contains(region, &there);
}

/* NORMAL is refused, since all slices would share what it learns. */
static bool
may_send(const struct region *region, const struct match *known,
         ofp_port_t port)
{
    if (port == OFPP_CONTROLLER || port == OFPP_IN_PORT) {
        return region_contains(region, known);
    }
    return ((ofp_to_u16(port) < ofp_to_u16(OFPP_MAX) || port == OFPP_LOCAL)
            && is_inside_at(region, known, port));
}

static enum ofperr
put_flood(const struct region *region, const struct match *known,
          const struct ofpact *a, struct ofpbuf *out)
{
    const struct slice_line *line;
    size_t start = out->size;

    if (is_inside_at(region, known, OFPP_ANY)) {
        put_copy(a, out);
        return 0;
    }

    REGION_FOR_EACH (line, region) {
        ofp_port_t port = line->match.flow.in_port.ofp_port;

        if (line->match.wc.masks.in_port.ofp_port && port != OFPP_CONTROLLER
            && may_send(region, known, port)
            && (out->size == start
                || !ofpacts_output_to_port(ofpbuf_at(out, start, 0),
                                           out->size - start, port))) {
            ofpact_put_OUTPUT(out)->port = port;
        }
    }
    return out->size > start ? 0 : REFUSED;
}

/* Attendre's actions. */

enum ofperr
confine_set(const struct slice *slice, const struct ofpact_attendre *a,
            uint64_t *version, uint32_t *size)
{
    if (a->version >> VERSION_BITS || a->size > UINT32_MAX / slice->width) {
        return OFPERR_OFPBAC_BAD_ARGUMENT;
    }
    *version = (uint64_t) slice->id << VERSION_BITS | a->version;
    *size = a->size * slice->width;
    return 0;
}

/* The proxy's own entry for LLDP has to win over all others. */
int
confine_priority(const struct match *piece, int priority)
{
    return (priority == UINT16_MAX
            && (!piece->wc.masks.dl_type || piece->flow.dl_type == SPACE_LLDP)
            ? priority - 1 : priority);
}

/* Which switch obeys a command is not known, so a piece is left out if another
 * slice has any of it anywhere.  That only costs the next switch a miss. */
static enum ofperr
put_commands(const struct slice *slice, const struct ofpact_attendre *a,
             struct ofpbuf *out)
{
    struct match match, *pieces;
    enum ofperr error;
    uint64_t version;
    uint32_t size;
    size_t n;

    error = confine_set(slice, a, &version, &size);
    if (error) {
        return error;
    } else if (attendre_decode_match(a->match, attendre_match_len(a), NULL,
                                     NULL, &match, &n)
               || !space_tidy(&match)) {
        return REFUSED;
    }

    n = slice_cut(slice, NULL, &match, &pieces);
    for (size_t i = 0; i < n; i++) {
        if (slice_is_alone_with(slice, &pieces[i])
            && space_fits_version(&pieces[i], OFP13_VERSION)) {
            attendre_put_encap(out, version, size, a->table_id,
                               confine_priority(&pieces[i], a->priority),
                               &pieces[i]);
        }
    }
    free(pieces);
    return n ? 0 : REFUSED;
}

/* Lists and sets of actions. */

static enum ofperr
put_action(const struct region *region, struct match *known,
           const struct ofpact *a, struct ofpbuf *out)
{
    bool is_safe;

    if (is_flood(a)) {
        return put_flood(region, known, a, out);
    } else if (a->type == OFPACT_OUTPUT) {
        ofp_port_t port = ofpact_get_OUTPUT(a)->port;
        struct ofpact_output *output = ofpact_put_OUTPUT(out);

        /* Only a whole packet shows whose it is. */
        output->port = port;
        output->max_len = port == OFPP_CONTROLLER ? UINT16_MAX : 0;
        return may_send(region, known, port) ? 0 : REFUSED;
    } else if (a->type == OFPACT_GROUP) {
        uint32_t id = ofpact_get_GROUP(a)->group_id;

        ofpact_put_GROUP(out)->group_id = confine_group(region, id);
        return (id > CONFINE_MAX_GROUP ? OFPERR_OFPBAC_BAD_OUT_GROUP
                : region_contains(region, known) ? 0 : REFUSED);
    } else if (a->type == OFPACT_ATTENDRE) {
        const struct ofpact_attendre *ours = ofpact_get_ATTENDRE(a);

        if (ours->type == ATTENDRE_MESSAGE_SET) {
            return 0;
        } else if (ours->type == ATTENDRE_ENCAP) {
            return put_commands(region->slice, ours, out);
        }
        is_safe = region_contains(region, known);
    } else if (a->type == OFPACT_ENQUEUE) {
        is_safe = may_send(region, known, ofpact_get_ENQUEUE(a)->port);
    } else if (a->type == OFPACT_GOTO_TABLE) {
        is_safe = region_contains(region, known);
    } else {
        is_safe = !follow(known, a);
    }

    put_copy(a, out);
    return is_safe ? 0 : REFUSED;
}

/* Any packet of the slice may meet an action in a set, along with any other
 * actions.  So each by itself has to keep every such packet inside. */
static enum ofperr
put_set_action(const struct region *region, const struct ofpact *a,
               struct ofpbuf *out)
{
    const struct slice_line *line;
    size_t start = out->size;

    REGION_FOR_EACH (line, region) {
        struct match known = line->match;
        enum ofperr error;

        /* A set has room for only one output. */
        if (is_flood(a) && !is_inside_at(region, &known, OFPP_ANY)) {
            return REFUSED;
        }

        out->size = start;
        error = put_action(region, &known, a, out);
        if (error || !region_contains(region, &known)) {
            return error ? error : REFUSED;
        }
    }
    return 0;
}

enum ofperr
confine_bucket(const struct region *region, const struct ofpact *ofpacts,
               size_t len, struct ofpbuf *out)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, ofpacts, len) {
        enum ofperr error = put_set_action(region, a, out);

        if (error || out->size > MAX_ACTIONS_SIZE) {
            return error ? error : OFPERR_OFPBAC_TOO_MANY;
        }
    }
    return 0;
}

static enum ofperr
put_write_actions(const struct region *region, const struct match *known,
                  const struct ofpact_nest *nest, struct ofpbuf *out)
{
    size_t start = out->size;
    struct ofpact *copy;
    enum ofperr error;

    ofpact_put_WRITE_ACTIONS(out);
    error = confine_bucket(region, nest->actions,
                           ofpact_nest_get_action_len(nest), out);
    copy = ofpbuf_at_assert(out, start, sizeof *copy);
    copy->len = out->size - start;
    return error ? error : region_contains(region, known) ? 0 : REFUSED;
}

static enum ofperr
put_actions(const struct region *region, struct match *known,
            const struct ofpact *ofpacts, size_t len, struct ofpbuf *out)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, ofpacts, len) {
        enum ofperr error
            = (a->type == OFPACT_WRITE_ACTIONS
               ? put_write_actions(region, known, ofpact_get_WRITE_ACTIONS(a),
                                   out)
               : put_action(region, known, a, out));

        if (error || out->size > MAX_ACTIONS_SIZE) {
            return error ? error : OFPERR_OFPBAC_TOO_MANY;
        }
    }
    return 0;
}

enum ofperr
confine_entry(const struct region *region, uint8_t table_id,
              const struct match *piece, const struct ofpact *ofpacts,
              size_t len, struct ofpbuf *out)
{
    struct match known = *piece;
    enum ofperr error = put_actions(region, &known, ofpacts, len, out);

    /* An earlier table may have left an output in the action set. */
    return (error ? error
            : table_id && !region_contains(region, &known) ? REFUSED : 0);
}

/* TABLE has to come last, since what the entries there do to the packet would
 * last into later actions. */
enum ofperr
confine_packet(const struct region *region, const struct match *packet,
               const struct ofpact *ofpacts, size_t len, struct ofpbuf *out)
{
    const struct ofpact *a, *to_table = NULL;
    struct match known = *packet;
    enum ofperr error;

    OFPACT_FOR_EACH (a, ofpacts, len) {
        to_table = (a->type == OFPACT_OUTPUT
                    && ofpact_get_OUTPUT(a)->port == OFPP_TABLE ? a : NULL);
    }

    error = put_actions(region, &known, ofpacts,
                        len - (to_table ? OFPACT_ALIGN(to_table->len) : 0),
                        out);
    if (to_table && !error) {
        put_copy(to_table, out);
        error = region_contains(region, &known) ? 0 : REFUSED;
    }
    return error;
}

/* Gives the groups in actions from the switch the controller's IDs. */
void
confine_restore_groups(struct ofpact *ofpacts, size_t len)
{
    struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, ofpacts, len) {
        if (a->type == OFPACT_GROUP) {
            ofpact_get_GROUP(a)->group_id &= CONFINE_MAX_GROUP;
        }
    }
}
