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

#include "trace.h"

#include "dp-packet.h"
#include "lib/attendre/upstream/compat.h"
#include "netlink.h"
#include "odp-execute.h"
#include "odp-util.h"
#include "ofproto/ofproto-dpif-xlate-cache.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "steps.h"

/* The first is the userspace datapath's limit.  The second bounds the time
 * that the main thread spends here. */
#define MAX_RECIRC_DEPTH 8
#define MAX_TRANSLATIONS 1000

struct tracer {
    const struct attendre_trace_request *request;
    struct attendre_steps steps;
    struct json *results;
    int depth;
    int n_translations;
};

static void translate(struct tracer *, const struct dp_packet *);

static struct json *
add_result(struct tracer *t, const char *kind, const struct dp_packet *packet)
{
    struct json *result = json_object_create();

    json_object_put_string(result, "kind", kind);
    if (packet) {
        const uint8_t *bytes = dp_packet_data(packet);
        struct ds hex = DS_EMPTY_INITIALIZER;

        for (size_t i = 0; i < dp_packet_get_send_len(packet); i++) {
            ds_put_format(&hex, "%02x", bytes[i]);
        }
        json_object_put_string(result, "packet", ds_cstr(&hex));
        ds_destroy(&hex);
    }
    json_array_add(t->results, result);
    return result;
}

static void
add_failure(struct tracer *t, const char *why)
{
    json_object_put_string(add_result(t, "failure", NULL), "why", why);
}

static void
output(struct tracer *t, const struct dp_packet *packet, odp_port_t odp_port)
{
    const struct ofproto_dpif *ofproto = t->request->ofproto;
    const struct ofport *port = NULL;
    char name[256];

    if (!dpif_port_get_name(ofproto->backer->dpif, odp_port, name,
                            sizeof name)) {
        port = shash_find_data(&ofproto->up.port_by_name, name);
    }
    if (port) {
        json_object_put(add_result(t, "output", packet), "port",
                        json_integer_create(ofp_to_u16(port->ofp_port)));
    } else {
        add_failure(t, "it goes to a tunnel or another bridge");
    }
}

static void
upcall(struct tracer *t, const struct dp_packet *packet,
       const struct nlattr *action)
{
    const struct nlattr *data = nl_attr_find_nested(
        action, OVS_USERSPACE_ATTR_USERDATA);
    struct user_action_cookie cookie;

    if (!data || nl_attr_get_size(data) < sizeof cookie) {
        return;
    }
    memcpy(&cookie, nl_attr_get(data), sizeof cookie);
    if (cookie.type == USER_ACTION_COOKIE_ATTENDRE) {
        add_result(t, "held", packet);
    } else if (cookie.type == USER_ACTION_COOKIE_CONTROLLER) {
        int reason = cookie.controller.reason;

        add_result(t, (reason == OFPR_IMPLICIT_MISS ? "miss"
                       : reason == OFPR_INVALID_TTL ? "ttl" : "controller"),
                   packet);
    }
}

/* Conntrack. */

static void
note_original_tuple(struct pkt_metadata *md, const struct flow *flow)
{
    md->ct_orig_tuple_ipv6 = flow->dl_type == htons(ETH_TYPE_IPV6);
    if (md->ct_orig_tuple_ipv6) {
        md->ct_orig_tuple.ipv6 = (struct ovs_key_ct_tuple_ipv6) {
            flow->ipv6_src, flow->ipv6_dst, flow->tp_src, flow->tp_dst,
            flow->nw_proto,
        };
    } else {
        md->ct_orig_tuple.ipv4 = (struct ovs_key_ct_tuple_ipv4) {
            flow->nw_src, flow->nw_dst, flow->tp_src, flow->tp_dst,
            flow->nw_proto,
        };
    }
}

/* Takes the first address and port of the range. */
static void
translate_address(struct dp_packet *packet, struct flow *flow,
                  const struct nlattr *nat)
{
    const struct nlattr *ip = nl_attr_find_nested(nat, OVS_NAT_ATTR_IP_MIN);
    const struct nlattr *port = nl_attr_find_nested(nat,
                                                    OVS_NAT_ATTR_PROTO_MIN);
    bool is_source = nl_attr_find_nested(nat, OVS_NAT_ATTR_SRC);
    bool is_ipv4 = flow->dl_type == htons(ETH_TYPE_IP);

    if (!ip || is_ipv4 != (nl_attr_get_size(ip) == sizeof(ovs_be32))) {
        return;
    } else if (is_ipv4) {
        *(is_source ? &flow->nw_src : &flow->nw_dst) = nl_attr_get_be32(ip);
        packet_set_ipv4(packet, flow->nw_src, flow->nw_dst, flow->nw_tos,
                        flow->nw_ttl);
    } else {
        *(is_source ? &flow->ipv6_src : &flow->ipv6_dst)
            = nl_attr_get_in6_addr(ip);
        packet_set_ipv6(packet, &flow->ipv6_src, &flow->ipv6_dst, flow->nw_tos,
                        flow->ipv6_label, flow->nw_ttl);
    }
    packet->md.ct_state |= is_source ? CS_SRC_NAT : CS_DST_NAT;

    if (port && !(flow->nw_frag & FLOW_NW_FRAG_LATER)) {
        *(is_source ? &flow->tp_src : &flow->tp_dst)
            = htons(nl_attr_get_u16(port));
        if (flow->nw_proto == IPPROTO_TCP
            && dp_packet_l4_size(packet) >= TCP_HEADER_LEN) {
            packet_set_tcp_port(packet, flow->tp_src, flow->tp_dst);
        } else if (flow->nw_proto == IPPROTO_UDP
                   && dp_packet_l4_size(packet) >= UDP_HEADER_LEN) {
            packet_set_udp_port(packet, flow->tp_src, flow->tp_dst);
        }
    }
}

static void
track(struct tracer *t, struct dp_packet *packet, const struct nlattr *action)
{
    const struct nlattr *zone = nl_attr_find_nested(action, OVS_CT_ATTR_ZONE);
    const struct nlattr *mark = nl_attr_find_nested(action, OVS_CT_ATTR_MARK);
    const struct nlattr *nat = nl_attr_find_nested(action, OVS_CT_ATTR_NAT);
    bool commits = (nl_attr_find_nested(action, OVS_CT_ATTR_COMMIT)
                    || nl_attr_find_nested(action, OVS_CT_ATTR_FORCE_COMMIT));
    struct pkt_metadata *md = &packet->md;
    struct flow flow;

    flow_extract(packet, &flow);
    md->ct_state = t->request->ct_state;
    md->ct_zone = zone ? nl_attr_get_u16(zone) : 0;
    md->ct_mark = mark ? *(const uint32_t *) nl_attr_get(mark) : 0;
    md->ct_label = OVS_U128_ZERO;
    note_original_tuple(md, &flow);
    if (nat && is_ip_any(&flow) && dp_packet_l4(packet)
        && (commits || !(md->ct_state & CS_NEW))) {
        translate_address(packet, &flow, nat);
    }
}

/* Does what odp_execute_actions() leaves to a datapath.  A meter lets the
 * packet pass. */
static void
assist(void *tracer, struct dp_packet_batch *batch,
       const struct nlattr *action, bool should_steal)
{
    struct dp_packet *packet = batch->packets[0];
    int type = nl_attr_type(action);

    if (dp_packet_batch_is_empty(batch)) {
        return;
    } else if (type == OVS_ACTION_ATTR_OUTPUT) {
        output(tracer, packet, nl_attr_get_odp_port(action));
        dp_packet_reset_cutlen(packet);
    } else if (type == OVS_ACTION_ATTR_USERSPACE) {
        upcall(tracer, packet, action);
    } else if (type == OVS_ACTION_ATTR_RECIRC) {
        packet->md.recirc_id = nl_attr_get_u32(action);
        translate(tracer, packet);
    } else if (type == OVS_ACTION_ATTR_CT) {
        track(tracer, packet, action);
    } else if (type != OVS_ACTION_ATTR_METER) {
        add_failure(tracer, "it goes to a tunnel or a bond");
    }

    if (should_steal) {
        dp_packet_delete_batch(batch, true);
    }
}

/* Translation is not shown the packet, so that it learns and sends nothing. */
static void
translate(struct tracer *t, const struct dp_packet *original)
{
    struct ofproto_dpif *ofproto = t->request->ofproto;
    struct dp_packet_batch batch;
    struct xlate_cache xcache;
    struct flow_wildcards wc;
    struct dp_packet *packet;
    enum xlate_error error;
    struct ofpbuf actions;
    struct xlate_out xout;
    struct xlate_in xin;
    struct flow flow;

    if (t->depth > MAX_RECIRC_DEPTH
        || ++t->n_translations > MAX_TRANSLATIONS) {
        add_failure(t, "it recirculates too often");
        return;
    }

    packet = dp_packet_clone(original);
    flow_extract(packet, &flow);
    flow.in_port.ofp_port = t->request->in_port;
    ofpbuf_init(&actions, 0);
    xlate_in_init(&xin, ofproto, ofproto_dpif_get_tables_version(ofproto),
                  &flow, flow.in_port.ofp_port, NULL, ntohs(flow.tcp_flags),
                  NULL, &wc, &actions);

    /* Without a cache, translation would leave out the packet-in of a
     * "pause". */
    xlate_cache_init(&xcache);
    xin.xcache = &xcache;
    attendre_steps_begin(&t->steps, &xin);
    error = xlate_actions(&xin, &xout);
    attendre_steps_end(&t->steps);
    xlate_cache_uninit(&xcache);
    if (error) {
        add_failure(t, xlate_strerror(error));
    }

    t->depth++;
    dp_packet_batch_init_packet(&batch, packet);
    odp_execute_actions(t, &batch, true, actions.data, actions.size, assist);
    compat_batch_destroy(&batch);
    t->depth--;

    xlate_out_uninit(&xout);
    ofpbuf_uninit(&actions);
}

struct json *
attendre_trace(const struct attendre_trace_request *request)
{
    struct json *reply = json_object_create();
    struct tracer t = {
        .request = request,
        .steps.array = json_array_create_empty(),
        .steps.with_hidden = request->with_hidden,
        .results = json_array_create_empty(),
    };

    translate(&t, request->packet);
    json_object_put(reply, "steps", t.steps.array);
    json_object_put(reply, "results", t.results);
    return reply;
}
