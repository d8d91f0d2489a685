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

#include "slicer.h"

#include "confine.h"
#include "flow.h"
#include "hash.h"
#include "lib/attendre/control/state.h"
#include "lib/attendre/control/topology.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/branch.h"

VLOG_DEFINE_THIS_MODULE(attendre_slicer);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 60);

#define TICK_MS 500
#define PING_MS 15000
#define DEAD_MS 60000

/* Each controller gets this many turns before the other switches get any. */
#define MAX_TURNS 64

#define MAX_KEPT_BYTES (4 << 20)

struct ovs_list slicers = OVS_LIST_INITIALIZER(&slicers);
static struct slices *slices;

static struct slicer *
slicer_cast(const struct stage *stage)
{
    return CONTAINER_OF(stage, struct slicer, stage);
}

/* Tenants. */

struct tenant *
slicer_find(const struct slicer *slicer, const struct slice *slice,
            enum term term)
{
    struct tenant *tenant;

    LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
        if (tenant->book.region.slice == slice && tenant->term == term) {
            return tenant;
        }
    }
    return NULL;
}

struct tenant *
slicer_admit(struct slicer *slicer, const struct region *region,
             const char *controller, enum term term)
{
    struct tenant *tenant = tenant_create(&slicer->placer, region, controller,
                                          term);

    ovs_list_push_back(&slicer->tenants, &tenant->list_node);
    return tenant;
}

/* Destroys 'tenant', and takes all that it has off the switch. */
void
slicer_evict(struct tenant *tenant)
{
    edit_clear(tenant->placer, &tenant->book);
    ovs_list_remove(&tenant->list_node);
    tenant_destroy(tenant);
}

static void
admit_missing(struct slicer *slicer)
{
    for (size_t i = 0; i < slices->n; i++) {
        struct region region = { &slices->items[i], slicer->dpid, false };

        if (region_next(&region, NULL)
            && !slicer_find(slicer, region.slice, TERM_ACTING)) {
            slicer_admit(slicer, &region, slice_controller(region.slice),
                         TERM_ACTING);
        }
    }
}

static void
refit(struct tenant *tenant)
{
    size_t n = edit_refit(tenant->placer, &tenant->book);

    if (n) {
        VLOG_WARN("slice %s at "DPID_FMT": removed %"PRIuSIZE" entries or "
                  "groups that no longer fit", tenant->book.region.slice->name,
                  tenant->book.region.dpid, n);
    }
}

static bool
has_same_lines(const struct region *a, const struct region *b)
{
    const struct slice_line *x = region_next(a, NULL);
    const struct slice_line *y = region_next(b, NULL);

    while (x && y && match_equal(&x->match, &y->match)) {
        x = region_next(a, x);
        y = region_next(b, y);
    }
    return !x && !y;
}

static void
reconfigure(struct slicer *slicer)
{
    struct tenant *tenant;

    LIST_FOR_EACH_SAFE (tenant, list_node, &slicer->tenants) {
        struct region old = tenant->book.region, new = old;

        new.slice = slices_find_id(slices, old.slice->id);
        if (!new.slice || !region_next(&new, NULL)) {
            slicer_evict(tenant);
            continue;
        }

        tenant->book.region = new;
        if (slicer->is_ready && !has_same_lines(&old, &new)) {
            refit(tenant);
        }
        if (strcmp(tenant->branch->target, slice_controller(new.slice))) {
            tenant_redirect(tenant, slice_controller(new.slice));
        }
    }
    admit_missing(slicer);
}

/* No handover may be under way. */
void
slicers_configure(struct slices *new)
{
    struct slices *old = slices;
    struct slicer *slicer;

    /* A switch looks under only one tag, unless it is told otherwise. */
    flow_limit_vlans(1);

    slices = new;
    LIST_FOR_EACH (slicer, list_node, &slicers) {
        reconfigure(slicer);
    }
    slices_destroy(old);
}

struct slices *
slicers_get_slices(void)
{
    return slices;
}

/* The greeting. */

static void
leave_list(struct slicer *slicer)
{
    ovs_list_remove(&slicer->list_node);
    ovs_list_init(&slicer->list_node);
}

static void
drop_tenants(struct slicer *slicer)
{
    struct tenant *tenant;

    LIST_FOR_EACH_POP (tenant, list_node, &slicer->tenants) {
        tenant_destroy(tenant);
    }
    slicer->is_ready = false;
    slicer->greeting = NULL;
    leave_list(slicer);
}

static void
give_up(struct slicer *slicer, const char *why)
{
    VLOG_WARN_RL(&rl, "%s: hanging up, since %s", slicer->stage.chain->name,
                 why);
    slicer->stage.chain->is_broken = true;
    drop_tenants(slicer);
}

static void
read_switch(struct slicer *slicer)
{
    struct ofputil_switch_config config = { .miss_send_len = UINT16_MAX };
    struct uplink *uplink = &slicer->uplink;
    struct ofpbuf note;

    uplink_ask(uplink, ofputil_encode_set_config(&config, uplink->version));
    frames_catch_lldp(uplink, OFPFC_ADD);

    ofpbuf_init(&note, 0);
    ofpact_put_NOTE(&note);
    uplink->takes_notes = true;
    slicer->note_test = uplink_begin(uplink);
    uplink_try_actions(uplink, slicer->note_test, &note);
    ofpbuf_uninit(&note);

    if (uplink->version != OFP10_VERSION) {
        uplink_ask(uplink, ofputil_encode_group_desc_request(uplink->version,
                                                             OFPG_ALL));
    }
    uplink_ask(uplink, attendre_request_entries(uplink->protocol));
    slicer->greeting = uplink_bar(uplink);
}

static void
take_features(struct slicer *slicer, struct ofpbuf *msg)
{
    struct ofputil_switch_features features;
    struct slicer *other;

    if (ofputil_pull_switch_features(msg, &features)
        || features.auxiliary_id) {
        give_up(slicer, "this is not the main connection of a switch");
        return;
    }

    LIST_FOR_EACH_SAFE (other, list_node, &slicers) {
        if (other->dpid == features.datapath_id) {
            give_up(other, "the switch has connected again");
        }
    }
    slicer->dpid = features.datapath_id;
    slicer->uplink.n_tables = features.n_tables;
    ovs_list_push_back(&slicers, &slicer->list_node);
    admit_missing(slicer);
    read_switch(slicer);
}

static struct book *
find_book(const struct slicer *slicer, unsigned int id)
{
    struct tenant *tenant = slicer_find(slicer, slices_find_id(slices, id),
                                        TERM_ACTING);

    return tenant ? &tenant->book : NULL;
}

static void
take_groups(struct slicer *slicer, struct ofpbuf *msg)
{
    struct ofputil_group_desc desc;

    while (!ofputil_decode_group_desc_reply(&desc, msg, OFP13_VERSION)) {
        struct book *book = find_book(slicer,
                                      desc.group_id >> (32 - SLICE_ID_BITS));

        if (book) {
            edit_adopt_group(&slicer->placer, book, &desc);
        }
        ofputil_uninit_group_desc(&desc);
    }
}

static void
take_flows(struct slicer *slicer, struct ofpbuf *msg)
{
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (!ofputil_decode_flow_stats_reply(&flow, msg, false, &ofpacts)) {
        unsigned int id = placer_cookie_owner(flow.cookie);

        if (id && slicer->greeting) {
            placer_adopt(&slicer->placer, find_book(slicer, id), &flow);
        }
        placer_take_counts(&slicer->placer, &flow);
        ofpbuf_clear(&ofpacts);
    }
    ofpbuf_uninit(&ofpacts);
}

static void
end_greeting(struct slicer *slicer)
{
    struct tenant *tenant;

    slicer->greeting = slicer->note_test = NULL;
    slicer->is_ready = true;
    LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
        refit(tenant);
    }
}

/* The switch's messages. */

/* A controller that is losing its slice finishes the packets that it has had
 * at an earlier switch.  The new one may drop a packet that is half way. */
static struct tenant *
find_recipient(const struct slicer *slicer, const struct arrival *arrival)
{
    static struct loans begun;
    struct tenant *going = slicer_find(slicer, arrival->slice, TERM_GOING);
    uint32_t anywhere = hash_int(arrival->hash, arrival->slice->id);
    uint32_t here = hash_uint64_basis(slicer->dpid, anywhere);

    if (!going) {
        frames_lend(&begun, anywhere);
        frames_lend(&begun, here);
    } else if (tenant_is_connected(going) && frames_is_lent(&begun, anywhere)
               && !frames_is_lent(&begun, here)) {
        frames_lend(&begun, here);
        return going;
    }
    return slicer_find(slicer, arrival->slice, TERM_ACTING);
}

/* Takes 'msg'. */
static void
deliver(struct slicer *slicer, const struct arrival *arrival,
        struct ofpbuf *msg)
{
    struct tenant *to = slicer_find(slicer, arrival->slice, TERM_ACTING);
    struct tenant *tenant;

    if (arrival->is_signed) {
        to = NULL;
        LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
            if (tenant->book.region.slice == arrival->slice
                && frames_sign(tenant->branch->target) == arrival->signature) {
                to = tenant;
            }
        }
    } else if (to && to->is_paused && slicer->kept_bytes < MAX_KEPT_BYTES) {
        slicer->kept_bytes += msg->size + sizeof *arrival;
        ofpbuf_put(msg, arrival, sizeof *arrival);
        ovs_list_push_back(&slicer->kept, &msg->list_node);
        return;
    } else {
        to = find_recipient(slicer, arrival);
    }

    if (!to) {
        ofpbuf_delete(msg);
    } else if (tenant_notify(to, OAM_PACKET_IN, arrival->reason, msg)) {
        frames_lend(&to->loans, arrival->hash);
    } else {
        arrival->slice->counters.dropped++;
    }
}

/* Ends the pause of any tenant, and passes on the packet-ins from then. */
void
slicer_resume(struct slicer *slicer)
{
    struct tenant *tenant;
    struct ofpbuf *msg;

    LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
        tenant->is_paused = false;
    }
    LIST_FOR_EACH_POP (msg, list_node, &slicer->kept) {
        struct arrival arrival;

        msg->size -= sizeof arrival;
        memcpy(&arrival, ofpbuf_tail(msg), sizeof arrival);
        deliver(slicer, &arrival, msg);
    }
    slicer->kept_bytes = 0;
}

static void
take_port_status(struct slicer *slicer, const struct ofpbuf *msg)
{
    struct ofputil_port_status status;
    struct tenant *tenant;

    if (ofputil_decode_port_status(msg->data, &status)) {
        return;
    }
    LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
        if (region_has_port(&tenant->book.region, status.desc.port_no)) {
            tenant_notify(tenant, OAM_PORT_STATUS, status.reason,
                          ofpbuf_clone(msg));
        }
    }
}

/* Ends 'barrier', and all the requests before it. */
static void
end_requests(struct slicer *slicer, const struct request *barrier)
{
    bool is_last;

    do {
        struct request *request = uplink_oldest(&slicer->uplink);

        is_last = request == barrier;
        placer_commit(request);
        if (request->tenant) {
            tenant_take_end(request);
        }
        if (request == slicer->greeting) {
            end_greeting(slicer);
        } else if (request == slicer->fence) {
            slicer->fence = NULL;
        }
        uplink_end(&slicer->uplink, request);
    } while (!is_last);
}

/* Several pieces may be refused, and the controller gets one error. */
static void
take_error(struct slicer *slicer, struct request *request,
           const struct ofpbuf *msg)
{
    enum ofperr error = ofperr_decode_msg(msg->data, NULL);

    if (request->error) {
        return;
    }

    request->error = error ? error : OFPERR_OFPBRC_EPERM;
    placer_undo(&slicer->placer, request);
    if (request->tenant) {
        tenant_take_error(request);
    } else if (request == slicer->note_test) {
        slicer->uplink.takes_notes = false;
    } else {
        VLOG_WARN_RL(&rl, "%s: the switch refused a message of the proxy's "
                     "with %s", slicer->stage.chain->name,
                     ofperr_get_name(request->error));
    }
}

static void
take_reply(struct slicer *slicer, struct request *request, struct ofpbuf *msg,
           enum ofptype type)
{
    if (type == OFPTYPE_ERROR || type == OFPTYPE_BARRIER_REPLY) {
        if (type == OFPTYPE_ERROR) {
            take_error(slicer, request, msg);
        }
        if (request->is_barrier) {
            end_requests(slicer, request);
        }
    } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
        take_flows(slicer, msg);
    } else if (request->is_forwarded) {
        if (request->tenant && type != OFPTYPE_UNKNOWN) {
            tenant_take_reply(request, ofpbuf_clone(msg), type);
        }
    } else if (type == OFPTYPE_GROUP_DESC_STATS_REPLY && slicer->greeting) {
        take_groups(slicer, msg);
    } else if (type == OFPTYPE_FEATURES_REPLY && !slicer->greeting
               && !slicer->is_ready) {
        take_features(slicer, msg);
    }
}

static void
slicer_from_switch(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    struct slicer *slicer = slicer_cast(stage);
    struct request *request;
    struct arrival arrival;

    slicer->heard_at = time_msec();
    if (stage->chain->is_broken || stage->chain->is_finishing) {
        /* It is too late. */
    } else if (type == OFPTYPE_PACKET_IN) {
        if (frames_receive(&slicer->placer, slices, slicer->dpid, msg,
                           &arrival)) {
            deliver(slicer, &arrival, msg);
            return;
        }
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        placer_take_removal(&slicer->placer, msg);
    } else if (type == OFPTYPE_PORT_STATUS) {
        take_port_status(slicer, msg);
    } else if (type == OFPTYPE_ECHO_REQUEST) {
        if (!chain_is_congested(stage->chain, END_SWITCH)) {
            stage_to_switch(stage, ofputil_encode_echo_reply(msg->data));
        }
    } else if ((request = uplink_find(&slicer->uplink, msg))) {
        take_reply(slicer, request, msg, type);
    }
    ofpbuf_delete(msg);
}

/* The stage. */

/* Its controllers speak through their branches. */
static bool
slicer_from_controller(struct stage *stage OVS_UNUSED,
                       struct ofpbuf *msg OVS_UNUSED,
                       enum ofptype type OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

static void
slicer_start(struct stage *stage)
{
    struct slicer *slicer = slicer_cast(stage);

    slicer->heard_at = time_msec();
    uplink_ask(&slicer->uplink, ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST,
                                             stage->chain->version, 0));
}

/* The controllers take turns, one message at a time.  Whoever has had a turn
 * goes to the back, so that the next run is fair too. */
static void
serve_tenants(struct slicer *slicer)
{
    struct chain *chain = slicer->stage.chain;
    size_t n = ovs_list_size(&slicer->tenants);
    size_t n_idle = 0;

    chain->wants_room = false;
    for (size_t turn = 0; n_idle < n; turn++) {
        struct ovs_list *node;

        if (turn >= MAX_TURNS * n || chain_is_busy(chain)) {
            chain->wants_room = true;
            break;
        }
        node = ovs_list_pop_front(&slicer->tenants);
        ovs_list_push_back(&slicer->tenants, node);
        n_idle = (tenant_step(CONTAINER_OF(node, struct tenant, list_node))
                  ? 0 : n_idle + 1);
    }
}

static void
tick(struct slicer *slicer)
{
    long long int silence = time_msec() - slicer->heard_at;
    struct uplink *uplink = &slicer->uplink;
    struct tenant *tenant;

    if (silence >= DEAD_MS) {
        give_up(slicer, "the switch has fallen silent");
    }
    if (!slicer->is_ready || chain_is_busy(slicer->stage.chain)) {
        return;
    }

    LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
        if (tenant->book.is_live) {
            placer_expire(&slicer->placer, &tenant->book);
        }
    }
    if (uplink->n_unbarred || (silence >= PING_MS && !uplink_oldest(uplink))) {
        uplink_bar(uplink);
    }
}

static void
slicer_run(struct stage *stage)
{
    struct slicer *slicer = slicer_cast(stage);
    struct tenant *tenant;

    /* All the switches tick together, so that the program wakes seldom. */
    if (time_msec() >= slicer->tick_at) {
        slicer->tick_at = ROUND_UP(time_msec() + 1, TICK_MS);
        tick(slicer);
    }
    poll_timer_wait_until(slicer->tick_at);

    if (slicer->is_ready) {
        serve_tenants(slicer);
        LIST_FOR_EACH (tenant, list_node, &slicer->tenants) {
            tenant_run(tenant);
        }
    }
}

/* The slices' entries stay, so that their traffic goes on. */
static void
slicer_finish(struct stage *stage)
{
    struct slicer *slicer = slicer_cast(stage);

    if (!ovs_list_is_empty(&slicer->list_node)) {
        frames_catch_lldp(&slicer->uplink, OFPFC_DELETE_STRICT);
    }
    drop_tenants(slicer);
}

static void
slicer_destroy(struct stage *stage)
{
    struct slicer *slicer = slicer_cast(stage);

    drop_tenants(slicer);
    placer_uninit(&slicer->placer);
    uplink_uninit(&slicer->uplink);
    ofpbuf_list_delete(&slicer->kept);
    free(slicer);
}

static const char *
slicer_sender(const struct stage *stage, const struct ofpbuf *msg)
{
    const struct request *request = uplink_find(&slicer_cast(stage)->uplink,
                                                msg);

    return request && request->tenant ? request->tenant->branch->target : NULL;
}

void
slicer_add(struct chain *chain)
{
    static const struct stage_class class = {
        .from_controller = slicer_from_controller,
        .from_switch = slicer_from_switch,
        .destroy = slicer_destroy,
        .start = slicer_start,
        .run = slicer_run,
        .finish = slicer_finish,
        .sender = slicer_sender,
    };
    struct slicer *slicer = xzalloc(sizeof *slicer);

    stage_add(&slicer->stage, &class, chain);
    ovs_list_init(&slicer->list_node);
    ovs_list_init(&slicer->tenants);
    ovs_list_init(&slicer->kept);
    uplink_init(&slicer->uplink, &slicer->stage);
    placer_init(&slicer->placer, &slicer->uplink);
}
