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

#include "greeter.h"

#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "scout.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"

VLOG_DEFINE_THIS_MODULE(attendre_greeter);

struct greeter {
    struct stage stage;
    struct scout *scout;
    bool has_features;
    bool is_done;
    long long int heard_at;
};

static struct greeter *
greeter_cast(const struct stage *stage)
{
    return CONTAINER_OF(stage, struct greeter, stage);
}

static void
end_greeting(struct greeter *g)
{
    g->is_done = true;
    scout_start(g->scout);
}

static void
add_ports(struct greeter *g, struct ofpbuf *rest)
{
    struct ofputil_phy_port port;

    while (!ofputil_pull_phy_port(g->stage.chain->version, rest, &port)) {
        scout_update_port(g->scout, &port);
    }
}

static void
update_port(struct greeter *g, const struct ofpbuf *msg)
{
    struct ofputil_port_status status;

    if (ofputil_decode_port_status(msg->data, &status)) {
        return;
    } else if (status.reason == OFPPR_DELETE) {
        scout_remove_port(g->scout, status.desc.port_no);
    } else {
        scout_update_port(g->scout, &status.desc);
    }
}

static void
take_features(struct greeter *g, struct ofpbuf *msg)
{
    enum ofp_version version = g->stage.chain->version;
    struct ofputil_flow_stats_request request = {
        .match = MATCH_CATCHALL_INITIALIZER,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
    };
    struct ofputil_switch_features features;

    if (g->has_features || ofputil_pull_switch_features(msg, &features)
        || features.auxiliary_id) {
        end_greeting(g);
        return;
    }

    g->has_features = true;
    scout_join(g->scout, features.datapath_id);
    add_ports(g, msg);
    if (version != OFP10_VERSION) {
        stage_send_own(&g->stage, ofputil_encode_port_desc_stats_request(
                                      version, OFPP_ANY));
        request.cookie = MARK_COOKIE;
        request.cookie_mask = OVS_BE64_MAX;
    }
    stage_send_own(&g->stage, ofputil_encode_flow_stats_request(
                                  &request, stage_protocol(&g->stage)));
    stage_send_own(&g->stage, ofputil_encode_barrier_request(version));
}

static void
delete_leftovers(struct greeter *g, struct ofpbuf *msg)
{
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (!chain_is_congested(g->stage.chain, END_SWITCH)
           && !ofputil_decode_flow_stats_reply(&flow, msg, false, &ofpacts)) {
        if (flow.cookie == MARK_COOKIE
            && !scout_has_trap(g->scout, &flow.match)) {
            struct ofputil_flow_mod fm;

            attendre_flow_mod_for(&fm, OFPFC_DELETE_STRICT, 0, flow.priority,
                                  &flow.match);
            stage_send_own(&g->stage, ofputil_encode_flow_mod(
                               &fm, stage_protocol(&g->stage)));
            minimatch_destroy(&fm.match);
        }
        ofpbuf_clear(&ofpacts);
    }
    ofpbuf_uninit(&ofpacts);
}

static void
take_own_reply(struct greeter *g, struct ofpbuf *msg, enum ofptype type)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 10);

    g->heard_at = time_msec();
    if (type == OFPTYPE_ERROR) {
        enum ofperr error = ofperr_decode_msg(msg->data, NULL);

        VLOG_WARN_RL(&rl, "%s: the switch refused a message of the proxy's "
                     "with %s, so probes may not pass it",
                     g->stage.chain->name, ofperr_get_name(error));
    } else if (g->is_done) {
        /* It is too late. */
    } else if (type == OFPTYPE_FEATURES_REPLY) {
        take_features(g, msg);
    } else if (type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        ofpraw_pull_assert(msg);
        add_ports(g, msg);
    } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
        delete_leftovers(g, msg);
    } else if (type == OFPTYPE_BARRIER_REPLY) {
        end_greeting(g);
    }
}

static bool
greeter_from_controller(struct stage *stage, struct ofpbuf *msg,
                        enum ofptype type OVS_UNUSED)
{
    if (greeter_cast(stage)->is_done) {
        stage_to_switch(stage, msg);
    }
    return greeter_cast(stage)->is_done;
}

static void
greeter_from_switch(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    struct greeter *g = greeter_cast(stage);
    bool is_ours = false;

    if (type == OFPTYPE_PACKET_IN) {
        is_ours = scout_take_packet_in(g->scout, msg);
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        is_ours = scout_take_flow_removed(g->scout, msg);
    } else if (type == OFPTYPE_PORT_STATUS) {
        update_port(g, msg);
    } else if (type != OFPTYPE_ECHO_REQUEST && stage_owns(stage, msg)) {
        take_own_reply(g, msg, type);
        is_ours = true;
    }

    if (is_ours) {
        ofpbuf_delete(msg);
    } else {
        stage_to_controller(stage, msg);
    }
}

static void
greeter_destroy(struct stage *stage)
{
    scout_destroy(greeter_cast(stage)->scout);
    free(greeter_cast(stage));
}

static void
greeter_start(struct stage *stage)
{
    greeter_cast(stage)->heard_at = time_msec();
    stage_send_own(stage, ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST,
                                       stage->chain->version, 0));
}

static void
greeter_run(struct stage *stage)
{
    struct greeter *g = greeter_cast(stage);
    long long int deadline = g->heard_at + proxy_settings.timeout;

    if (g->is_done) {
        return;
    } else if (time_msec() < deadline) {
        poll_timer_wait_until(deadline);
    } else {
        VLOG_WARN("%s: the switch does not answer the proxy's own requests",
                  stage->chain->name);
        end_greeting(g);
        poll_immediate_wake();
    }
}

static void
greeter_finish(struct stage *stage)
{
    scout_leave(greeter_cast(stage)->scout);
    end_greeting(greeter_cast(stage));
}

static void
greeter_format(const struct stage *stage, struct ds *s)
{
    scout_format(greeter_cast(stage)->scout, s);
}

struct scout *
greeter_add(struct chain *chain)
{
    static const struct stage_class class = {
        .from_controller = greeter_from_controller,
        .from_switch = greeter_from_switch,
        .destroy = greeter_destroy,
        .start = greeter_start,
        .run = greeter_run,
        .finish = greeter_finish,
        .format = greeter_format,
    };
    struct greeter *g = xzalloc(sizeof *g);

    stage_add(&g->stage, &class, chain);
    g->scout = scout_create(&g->stage);
    return g->scout;
}
