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

#include "headers.h"

#include "dp-packet.h"
#include "flow.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/match.h"

const struct mf_field *
headers_field(const struct mf_field *field)
{
    enum mf_field_id id = field->id;

    if (id >= MFF_VLAN_TCI && id <= MFF_VLAN_PCP) {
        return mf_from_id(MFF_VLAN_TCI);
    } else if (id == MFF_IP_DSCP_SHIFTED) {
        return mf_from_id(MFF_IP_DSCP);
    }
    return id >= MFF_ETH_SRC ? field : NULL;
}

const struct mf_field *
headers_next(const struct mf_field *field)
{
    for (int id = field ? field->id + 1 : MFF_ETH_SRC; id < MFF_N_IDS; id++) {
        if (headers_field(mf_from_id(id)) == mf_from_id(id)) {
            return mf_from_id(id);
        }
    }
    return NULL;
}

void
headers_extract(const struct dp_packet *packet, struct flow *flow)
{
    struct dp_packet view;

    dp_packet_use_const(&view, dp_packet_data(packet), dp_packet_size(packet));
    pkt_metadata_init(&view.md, 0);
    flow_extract(&view, flow);
}

/* Returns false if 'flow' has no such field. */
static bool
get_value(const struct mf_field *field, const struct flow *flow,
          union mf_value *value)
{
    memset(value, 0, sizeof *value);
    if (!mf_are_prereqs_ok(field, flow, NULL)) {
        return false;
    }
    mf_get_value(field, flow, value);
    return field->id != MFF_VLAN_TCI || value->be16;
}

bool
headers_equal(const struct flow *a, const struct flow *b)
{
    HEADERS_FOR_EACH (field) {
        union mf_value a_value, b_value;

        get_value(field, a, &a_value);
        get_value(field, b, &b_value);
        if (memcmp(&a_value, &b_value, field->n_bytes) != 0) {
            return false;
        }
    }
    return a->vlans[1].tci == b->vlans[1].tci;
}

struct dp_packet *
headers_compose(const struct flow *flow)
{
    struct dp_packet *packet = dp_packet_new(0);

    compat_flow_compose(packet, flow, NULL, 64);
    return packet;
}

void
headers_format(const struct flow *flow, struct ds *s)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    HEADERS_FOR_EACH (field) {
        union mf_value value;

        if (get_value(field, flow, &value)
            && (!is_all_zeros(&value, field->n_bytes)
                || field->id == MFF_IP_TTL)) {
            mf_set_value(field, &value, &match, NULL);
        }
    }
    match_format(&match, NULL, s, OFP_DEFAULT_PRIORITY);
}

static void
format_value(const struct mf_field *field, const struct flow *flow,
             struct ds *s)
{
    union mf_value value;

    if (!get_value(field, flow, &value)) {
        ds_put_cstr(s, "none");
    } else if (field->id != MFF_VLAN_TCI) {
        mf_format(field, &value, NULL, NULL, s);
    } else {
        ds_put_format(s, "%d", vlan_tci_to_vid(value.be16));
        if (vlan_tci_to_pcp(value.be16)) {
            ds_put_format(s, " at priority %d", vlan_tci_to_pcp(value.be16));
        }
    }
}

/* A field that comes or goes with the Ethertype is not worth a mention. */
void
headers_format_changes(const struct dp_packet *before,
                       const struct dp_packet *after, struct ds *s)
{
    bool is_cut = (dp_packet_size(after) < dp_packet_size(before)
                   && !memcmp(dp_packet_data(after), dp_packet_data(before),
                              dp_packet_size(after)));
    const char *separator = "";
    struct flow old, new;

    headers_extract(before, &old);
    headers_extract(after, &new);
    HEADERS_FOR_EACH (field) {
        union mf_value old_value, new_value;
        bool had = get_value(field, &old, &old_value);
        bool has = get_value(field, &new, &new_value);

        if (!is_cut && memcmp(&old_value, &new_value, field->n_bytes) != 0
            && (had == has || field->id == MFF_VLAN_TCI
                || field->id == MFF_MPLS_LABEL)) {
            ds_put_format(s, "%s%s=", separator,
                          field->id == MFF_VLAN_TCI ? "vlan" : field->name);
            format_value(field, &new, s);
            ds_put_cstr(s, " (was ");
            format_value(field, &old, s);
            ds_put_char(s, ')');
            separator = ", ";
        }
    }
    if (!*separator && dp_packet_size(before) != dp_packet_size(after)) {
        ds_put_format(s, "%"PRIu32" bytes (was %"PRIu32")",
                      dp_packet_size(after), dp_packet_size(before));
    }
}

char *
headers_to_hex(const struct dp_packet *packet)
{
    const uint8_t *bytes = dp_packet_data(packet);
    size_t n = dp_packet_size(packet);
    char *hex = xzalloc(2 * n + 1);

    for (size_t i = 0; i < n; i++) {
        snprintf(&hex[2 * i], 3, "%02x", bytes[i]);
    }
    return hex;
}
