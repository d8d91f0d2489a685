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

#include "route.h"

#include "lib/attendre/wire/actions.h"
#include "lib/attendre/wire/packet-out.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "util.h"

void
attendre_versions_init(struct attendre_versions *versions,
                       uint64_t saved_limit, long long int wall_usec)
{
    uint64_t now = MAX(wall_usec, 0);

    versions->last = MAX(saved_limit, now);
    versions->limit = versions->last;
}

bool
attendre_versions_reserve(struct attendre_versions *versions)
{
    if (versions->last < versions->limit) {
        return false;
    }
    versions->limit = versions->last + ATTENDRE_VERSIONS_PER_RESERVATION;
    return true;
}

bool
attendre_mode_from_string(const char *name, enum attendre_mode *mode)
{
    if (!strcmp(name, "attendre")) {
        *mode = ATTENDRE_MODE_ATTENDRE;
    } else if (!strcmp(name, "openflow")) {
        *mode = ATTENDRE_MODE_OPENFLOW;
    } else if (!strcmp(name, "barrier")) {
        *mode = ATTENDRE_MODE_BARRIER;
    } else {
        return false;
    }
    return true;
}

/* Returns the flow-mod for the first of the new entries that a packet meets at
 * 'hop', or NULL if no flow-mod names a single entry. */
static const struct ofputil_flow_mod *
leading_entry(const struct attendre_hop *hop)
{
    const struct ofputil_flow_mod *leader = NULL;

    for (size_t i = 0; i < hop->n_flow_mods; i++) {
        const struct ofputil_flow_mod *fm = &hop->flow_mods[i];

        if ((fm->command == OFPFC_ADD || fm->command == OFPFC_MODIFY_STRICT)
            && (!leader || fm->table_id < leader->table_id)) {
            leader = fm;
        }
    }
    return leader;
}

static bool
has_route_actions(const struct ofpact *ofpacts, size_t len)
{
    return (attendre_find_action(ofpacts, len, ATTENDRE_MESSAGE_SET)
            || attendre_find_action(ofpacts, len, ATTENDRE_ENCAP));
}

/* Returns what is wrong with 'hop', or NULL. */
static const char *
check_hop(const struct attendre_hop *hop, bool is_first,
          const struct ofputil_packet_out *po)
{
    size_t n_packets = po != NULL;
    bool marked = po && has_route_actions(po->ofpacts, po->ofpacts_len);

    for (size_t i = 0; i < hop->n_flow_mods; i++) {
        const struct ofputil_flow_mod *fm = &hop->flow_mods[i];

        if (fm->table_id == OFPTT_ALL && fm->command != OFPFC_DELETE
            && fm->command != OFPFC_DELETE_STRICT) {
            return "a flow-mod names no table";
        }
        n_packets += fm->buffer_id != UINT32_MAX;
        marked |= has_route_actions(fm->ofpacts, fm->ofpacts_len);
    }

    if (marked) {
        return "a message already has a set or a command";
    } else if (n_packets && !is_first) {
        return "only the first hop may name a buffer";
    } else if (n_packets > 1) {
        return "more than one message returns the packet";
    } else if (!po && !leading_entry(hop)) {
        return "no flow-mod adds or strictly modifies an entry";
    }
    return NULL;
}

/* What to add to the messages of one hop. */
struct marks {
    uint64_t version;
    uint32_t size;                      /* Of the set, or 0 for no set. */
    const struct attendre_hop *next;    /* The hop to command, if any. */
};

/* Appends 'ofpacts' to 'out', after the set in 'marks' and, if 'carrier', the
 * command. */
static void
put_marked_actions(struct ofpbuf *out, const struct marks *marks, bool carrier,
                   const struct ofpact *ofpacts, size_t len)
{
    /* OpenFlow 1.3 wants a meter ahead of all actions. */
    if (len && ofpacts->type == OFPACT_METER) {
        size_t meter_len = OFPACT_ALIGN(ofpacts->len);

        ofpbuf_put(out, ofpacts, meter_len);
        ofpacts = ofpact_next(ofpacts);
        len -= meter_len;
    }

    if (marks->size) {
        attendre_put_message_set(out, marks->version, marks->size);
    }
    if (carrier && marks->next) {
        const struct ofputil_flow_mod *entry = leading_entry(marks->next);
        struct match match;

        minimatch_expand(&entry->match, &match);
        attendre_put_encap(out, marks->version, marks->next->n_flow_mods,
                           entry->table_id, entry->priority, &match);
    }
    if (len) {
        ofpbuf_put(out, ofpacts, len);
    }
}

static void
push_msg(struct attendre_hop *hop, struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;

    hop->last_xid = oh->xid;
    ovs_list_push_back(&hop->msgs, &msg->list_node);
}

static void
push_flow_mod(struct attendre_hop *hop, const struct marks *marks,
              bool carrier, const struct ofputil_flow_mod *original)
{
    struct ofputil_flow_mod fm = *original;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 256);
    put_marked_actions(&ofpacts, marks, carrier, fm.ofpacts, fm.ofpacts_len);
    fm.ofpacts = ofpacts.data;
    fm.ofpacts_len = ofpacts.size;
    push_msg(hop, ofputil_encode_flow_mod(&fm, hop->protocol));
    ofpbuf_uninit(&ofpacts);
}

static void
push_packet_out(struct attendre_hop *hop, const struct marks *marks,
                const struct ofputil_packet_out *original)
{
    struct ofputil_packet_out po = *original;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 256);
    put_marked_actions(&ofpacts, marks, true, po.ofpacts, po.ofpacts_len);
    po.ofpacts = ofpacts.data;
    po.ofpacts_len = ofpacts.size;
    push_msg(hop, ofputil_encode_packet_out(&po, hop->protocol));
    ofpbuf_uninit(&ofpacts);
}

static void
encode_hop(struct attendre_hop *hop, const struct marks *marks,
           const struct ofputil_packet_out *po)
{
    const struct ofputil_flow_mod *carrier = po ? NULL : leading_entry(hop);
    const struct ofputil_flow_mod *with_packet = NULL;

    for (size_t i = 0; i < hop->n_flow_mods; i++) {
        const struct ofputil_flow_mod *fm = &hop->flow_mods[i];

        if (fm->buffer_id != UINT32_MAX) {
            with_packet = fm;
        } else {
            push_flow_mod(hop, marks, fm == carrier, fm);
        }
    }

    /* The packet goes last, so that it finds all of the entries. */
    if (with_packet) {
        push_flow_mod(hop, marks, with_packet == carrier, with_packet);
    } else if (po) {
        push_packet_out(hop, marks, po);
    }

    if (hop->barrier) {
        push_msg(hop, ofputil_encode_barrier_request(
                          ofputil_protocol_to_ofp_version(hop->protocol)));
    }
}

char *
attendre_route_encode(enum attendre_mode mode,
                      struct attendre_versions *versions,
                      struct attendre_hop hops[], size_t n_hops,
                      const struct ofputil_packet_out *packet_out)
{
    if (!n_hops) {
        return xstrdup("the path is empty");
    }
    for (size_t i = 0; i < n_hops; i++) {
        ovs_list_init(&hops[i].msgs);
    }
    for (size_t i = 0; i < n_hops; i++) {
        const char *error = check_hop(&hops[i], !i, i ? NULL : packet_out);

        if (error) {
            return xasprintf("hop %"PRIuSIZE": %s", i + 1, error);
        }
    }

    bool use_sets = mode == ATTENDRE_MODE_ATTENDRE;
    if (use_sets) {
        if (versions->last >= versions->limit) {
            return xstrdup("no version is reserved");
        }
        versions->last++;
    }

    bool commanded = false;
    for (size_t i = 0; i < n_hops; i++) {
        const struct ofputil_packet_out *po = i ? NULL : packet_out;
        struct marks marks = { .version = versions->last };
        struct attendre_hop *hop = &hops[i];

        if (use_sets && hop->attendre) {
            marks.size = hop->n_flow_mods + (po != NULL);
            if (i + 1 < n_hops && hops[i + 1].attendre) {
                marks.next = &hops[i + 1];
            }
        }
        hop->barrier = i && !commanded && mode != ATTENDRE_MODE_OPENFLOW;
        encode_hop(hop, &marks, po);
        commanded = marks.next != NULL;
    }
    return NULL;
}

/* A command with no output after it goes nowhere and, unlike a set, leaves no
 * state in the switch. */
struct ofpbuf *
attendre_route_encode_probe(enum ofputil_protocol protocol)
{
    struct match any = MATCH_CATCHALL_INITIALIZER;
    struct ofpbuf ofpacts, *msg;

    ofpbuf_init(&ofpacts, 64);
    attendre_put_encap(&ofpacts, 1, 1, 0, 0, &any);
    msg = attendre_encode_trial(protocol, &ofpacts);
    ofpbuf_uninit(&ofpacts);
    return msg;
}

bool
attendre_route_is_refusal(enum ofperr error)
{
    return error == OFPERR_OFPBAC_BAD_VENDOR;
}
