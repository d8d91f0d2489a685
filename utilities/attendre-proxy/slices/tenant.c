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

#include "tenant.h"

#include <limits.h>

#include "confine.h"
#include "lib/attendre/control/topology.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-print.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "space.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/branch.h"
#include "utilities/attendre-proxy/relay/stage.h"
#include "views.h"

VLOG_DEFINE_THIS_MODULE(attendre_tenant);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 60);

/* So that one controller cannot fill the switch's queue for all. */
#define MAX_REQUESTS 256

/* As a controller fails to read, it first loses packet-ins, then is not
 * listened to, and then is hung up on. */
#define MAX_BYTES_FOR_PACKETS (4 << 20)
#define MAX_BYTES_FOR_REQUESTS (8 << 20)
#define MAX_BYTES_FOR_EVENTS (64 << 20)

#define PING_MS 15000
#define DEAD_MS 60000

#define TOKENS_PER_MESSAGE 1000

enum { TYPE_VENDOR = 4 };

static struct branch *
open_branch(const struct tenant *tenant, const char *controller)
{
    return branch_open(&tenant->placer->uplink->stage->chain->branches,
                       controller);
}

struct tenant *
tenant_create(struct placer *placer, const struct region *region,
              const char *controller, enum term term)
{
    struct tenant *tenant = xzalloc(sizeof *tenant);

    tenant->placer = placer;
    tenant->term = term;
    tenant->branch = open_branch(tenant, controller);
    token_bucket_init(&tenant->bucket, 1, 1);
    book_init(&tenant->book, region);
    tenant->book.is_live = term == TERM_ACTING;
    return tenant;
}

/* Leaves its entries on the switch. */
void
tenant_destroy(struct tenant *tenant)
{
    struct request *request;

    LIST_FOR_EACH (request, list_node, &tenant->placer->uplink->requests) {
        if (request->tenant == tenant) {
            request->tenant = NULL;
        }
    }
    placer_release(tenant->placer, &tenant->book);
    book_uninit(&tenant->book);
    tenant->branch->state = BRANCH_CLOSED;
    free(tenant);
}

/* Has another controller take over the book as it is. */
void
tenant_redirect(struct tenant *tenant, const char *controller)
{
    tenant->branch->state = BRANCH_CLOSED;
    tenant->branch = open_branch(tenant, controller);
    tenant->session = SESSION_NONE;
}

bool
tenant_is_connected(const struct tenant *tenant)
{
    return tenant->session == SESSION_OPEN;
}

static enum ofp_version
get_version(const struct tenant *tenant)
{
    return tenant->placer->uplink->version;
}

static void
hang_up(struct tenant *tenant, const char *why)
{
    if (why) {
        VLOG_WARN_RL(&rl, "slice %s at "DPID_FMT": hanging up, since %s %s",
                     tenant->book.region.slice->name, tenant->book.region.dpid,
                     tenant->branch->target, why);
    }
    tenant->branch->state = BRANCH_RESET;
    tenant->session = SESSION_NONE;
}

/* Messages to the controller. */

static void
tell(struct tenant *tenant, struct ofpbuf *msg)
{
    if (tenant->session == SESSION_OPEN) {
        branch_send(tenant->branch, msg);
    } else {
        ofpbuf_delete(msg);
    }
}

static void
tell_all(struct tenant *tenant, struct ovs_list *msgs)
{
    struct ofpbuf *msg;

    LIST_FOR_EACH_POP (msg, list_node, msgs) {
        tell(tenant, msg);
    }
}

/* Takes 'msg'.  Returns false if it is lost. */
bool
tenant_notify(struct tenant *tenant, enum ofputil_async_msg_type type,
              unsigned int reason, struct ofpbuf *msg)
{
    uint32_t wanted = (tenant->role == OFPCR12_ROLE_SECONDARY
                       ? tenant->async.secondary[type]
                       : tenant->async.primary[type]);
    size_t backlog = tenant->branch->output.size;
    bool has_room;

    if (tenant->session == SESSION_OPEN && backlog > MAX_BYTES_FOR_EVENTS) {
        hang_up(tenant, "does not read");
    }
    has_room = (tenant->session == SESSION_OPEN
                && (type != OAM_PACKET_IN || backlog < MAX_BYTES_FOR_PACKETS));
    if (has_room && reason < 32 && wanted & 1u << reason) {
        tell(tenant, msg);
    } else {
        ofpbuf_delete(msg);
    }
    return has_room;
}

void
tenant_ping(struct tenant *tenant)
{
    tenant->awaits_echo = true;
    tell(tenant, ofputil_encode_echo_request(get_version(tenant)));
}

static struct ofpbuf *
encode_error(const struct request *request, enum ofperr error,
             enum ofp_version version)
{
    enum { QUOTE_SIZE = 64 };
    const struct ofpbuf *original = request->original;
    size_t size = MIN(original->size, QUOTE_SIZE);
    struct ofp_header header = *(struct ofp_header *) original->data;
    struct ofpbuf *msg;

    header.version = version;
    header.length = htons(sizeof header);
    msg = ofperr_encode_reply(ofperr_get_code(error, version) < 0
                              ? OFPERR_OFPBRC_EPERM : error, &header);
    msg->size -= sizeof header;
    ofpbuf_put(msg, original->data, size);
    return msg;
}

/* Requests. */

struct request *
tenant_begin(struct tenant *tenant)
{
    struct request *request = uplink_begin(tenant->placer->uplink);

    request->tenant = tenant;
    tenant->n_requests++;
    return request;
}

/* The proxy's own answer must not overtake the reply to a barrier. */
static void
answer(struct request *request, struct ofpbuf *msg)
{
    struct tenant *tenant = request->tenant;

    if (tenant->n_barriers) {
        request->answer = msg;
        uplink_bar(tenant->placer->uplink);
    } else {
        tell(tenant, msg);
    }
}

/* Reads no more from the controller until the switch is done with 'request'.
 * A dump may be large, and later messages may depend on a group. */
static void
await(struct request *request)
{
    request->tenant->awaited = request;
    uplink_bar(request->tenant->placer->uplink);
}

static void
forward(struct request *request, struct ofpbuf *msg)
{
    request->is_forwarded = true;
    uplink_send(request->tenant->placer->uplink, request,
                msg ? msg : ofpbuf_clone(request->original));
}

static enum ofptype
get_type(const struct tenant *tenant, const struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    enum ofptype type;

    return (oh->version != get_version(tenant) || ofptype_decode(&type, oh)
            ? OFPTYPE_UNKNOWN : type);
}

/* Takes 'msg'. */
void
tenant_take_reply(struct request *request, struct ofpbuf *msg,
                  enum ofptype type)
{
    struct ofp_header *oh = msg->data;

    oh->xid = ((struct ofp_header *) request->original->data)->xid;
    view_filter(&request->tenant->book, msg, type);
    tell(request->tenant, msg);
}

void
tenant_take_error(struct request *request)
{
    struct tenant *tenant = request->tenant;

    if (request->original) {
        tell(tenant, encode_error(request, request->error,
                                  get_version(tenant)));
    } else {
        tenant->refusal = request->error;
    }
}

static void
finish_awaited(struct tenant *tenant, const struct ofpbuf *original)
{
    enum ofptype type = get_type(tenant, original);
    struct ovs_list replies = OVS_LIST_INITIALIZER(&replies);

    if (type == OFPTYPE_GROUP_MOD && tenant->term == TERM_ACTING) {
        edit_commit_group(tenant->placer, &tenant->book, original);
    } else if (type == OFPTYPE_GROUP_DESC_STATS_REQUEST) {
        view_groups(&tenant->book, original, &replies);
    } else if (type == OFPTYPE_FLOW_STATS_REQUEST
               || type == OFPTYPE_AGGREGATE_STATS_REQUEST) {
        view_entries(&tenant->book, original, &replies);
    }
    tell_all(tenant, &replies);
}

void
tenant_take_end(struct request *request)
{
    struct tenant *tenant = request->tenant;

    tenant->n_requests--;
    if (request == tenant->awaited) {
        tenant->awaited = NULL;
        if (!request->error) {
            finish_awaited(tenant, request->original);
        }
    }
    if (request->is_barrier && request->original) {
        tenant->n_barriers--;
        if (!request->error) {
            tell(tenant, ofpraw_alloc_reply(
                     get_version(tenant) == OFP10_VERSION
                     ? OFPRAW_OFPT10_BARRIER_REPLY
                     : OFPRAW_OFPT11_BARRIER_REPLY,
                     request->original->data, 0));
        }
    } else if (request->answer) {
        tell(tenant, request->answer);
        request->answer = NULL;
    }
}

/* Messages from the controller.  The settings of a connection are kept here,
 * since the switch has one connection for all. */

static enum ofperr
take_set_config(struct tenant *tenant, const struct ofp_header *oh)
{
    struct ofputil_switch_config config;
    enum ofperr error = ofputil_decode_set_config(oh, &config);

    if (!error && config.frag != OFPUTIL_FRAG_NORMAL) {
        error = OFPERR_OFPSCFC_EPERM;
    } else if (!error) {
        tenant->miss_send_len = config.miss_send_len;
    }
    return error;
}

/* A slice has one controller, so there is none to take a role from. */
static enum ofperr
take_role_request(struct request *request, const struct ofp_header *oh)
{
    struct ofputil_role_request role;
    enum ofperr error = ofputil_decode_role_message(oh, &role);

    if (!error) {
        if (role.role != OFPCR12_ROLE_NOCHANGE) {
            request->tenant->role = role.role;
        }
        role.role = request->tenant->role;
        answer(request, ofputil_encode_role_reply(oh, &role));
    }
    return error;
}

static enum ofperr
take_dump_request(struct request *request)
{
    struct tenant *tenant = request->tenant;
    struct ofputil_flow_stats_request dump;
    enum ofperr error = view_decode_dump(request->original, &dump);

    if (!error) {
        placer_ask_counts(tenant->placer, request, &tenant->book,
                          dump.table_id, &dump.match);
        await(request);
    }
    return error;
}

static enum ofperr
take_group_request(struct request *request, enum ofptype type)
{
    const struct ofp_header *oh = request->original->data;
    uint32_t id;

    if (oh->version == OFP10_VERSION) {
        return OFPERR_OFPBRC_BAD_VENDOR;
    } else if (type == OFPTYPE_GROUP_STATS_REQUEST) {
        ofputil_decode_group_stats_request(oh, &id);
        if (id <= CONFINE_MAX_GROUP) {
            id = confine_group(&request->tenant->book.region, id);
        } else if (id != OFPG_ALL) {
            id = OFPG_MAX;
        }
        forward(request, ofputil_encode_group_stats_request(oh->version, id));
    }
    await(request);
    return 0;
}

/* A slice has no meters, so only a deletion can succeed. */
static enum ofperr
take_meter_mod(const struct ofp_header *oh)
{
    struct ofputil_meter_mod mm;
    struct ofpbuf bands;
    enum ofperr error;

    ofpbuf_init(&bands, 0);
    error = ofputil_decode_meter_mod(oh, &mm, &bands);
    ofpbuf_uninit(&bands);
    return (error ? error
            : mm.command == OFPMC13_DELETE ? 0
            : OFPERR_OFPMMFC_OUT_OF_METERS);
}

static enum ofperr
take_change(struct request *request, enum ofptype type)
{
    static const enum edit_mode modes[] = {
        [TERM_ACTING] = EDIT_OBEY,
        [TERM_COMING] = EDIT_GREETING,
        [TERM_GOING] = EDIT_IGNORE,
    };
    struct tenant *tenant = request->tenant;
    enum ofperr error;

    if (tenant->role == OFPCR12_ROLE_SECONDARY) {
        return OFPERR_OFPBRC_IS_SECONDARY;
    } else if (type == OFPTYPE_PACKET_OUT) {
        return frames_send(tenant->placer->uplink, &tenant->book.region,
                           request, frames_sign(tenant->branch->target),
                           &tenant->loans);
    } else if (type == OFPTYPE_FLOW_MOD) {
        return edit_entries(tenant->placer, &tenant->book, request,
                            request->original, modes[tenant->term]);
    }

    error = edit_groups(tenant->placer, &tenant->book, request,
                        request->original, modes[tenant->term]);
    if (!error) {
        await(request);
    }
    return error;
}

static enum ofperr
take_request(struct request *request, enum ofptype type)
{
    const struct ofp_header *oh = request->original->data;
    struct tenant *tenant = request->tenant;

    switch ((int) type) {
    case OFPTYPE_FLOW_MOD:
    case OFPTYPE_GROUP_MOD:
    case OFPTYPE_PACKET_OUT:
        return take_change(request, type);

    case OFPTYPE_BARRIER_REQUEST:
        tenant->n_barriers++;
        uplink_send_barrier(tenant->placer->uplink, request);
        return 0;

    case OFPTYPE_ECHO_REQUEST:
        forward(request, NULL);
        return 0;

    case OFPTYPE_TABLE_FEATURES_STATS_REQUEST:
        /* With a body, it would change the tables. */
        if (ofpmsg_body(oh) != ofpbuf_tail(request->original)) {
            return OFPERR_OFPTFFC_EPERM;
        }
        /* Fall through. */
    case OFPTYPE_FEATURES_REQUEST:
    case OFPTYPE_DESC_STATS_REQUEST:
    case OFPTYPE_PORT_DESC_STATS_REQUEST:
    case OFPTYPE_PORT_STATS_REQUEST:
    case OFPTYPE_TABLE_STATS_REQUEST:
    case OFPTYPE_GROUP_FEATURES_STATS_REQUEST:
    case OFPTYPE_QUEUE_GET_CONFIG_REQUEST:
        forward(request, NULL);
        await(request);
        return 0;

    case OFPTYPE_FLOW_STATS_REQUEST:
    case OFPTYPE_AGGREGATE_STATS_REQUEST:
        return take_dump_request(request);

    case OFPTYPE_GROUP_STATS_REQUEST:
    case OFPTYPE_GROUP_DESC_STATS_REQUEST:
        return take_group_request(request, type);

    case OFPTYPE_QUEUE_STATS_REQUEST:
    case OFPTYPE_METER_STATS_REQUEST:
    case OFPTYPE_METER_CONFIG_STATS_REQUEST:
        answer(request, ofpraw_alloc_stats_reply(oh, 0));
        return 0;

    case OFPTYPE_METER_FEATURES_STATS_REQUEST:
        answer(request, ofputil_encode_meter_features_reply(
                   &(struct ofputil_meter_features) { .max_meters = 0 }, oh));
        return 0;

    case OFPTYPE_METER_MOD:
        return take_meter_mod(oh);

    case OFPTYPE_SET_CONFIG:
        return take_set_config(tenant, oh);

    case OFPTYPE_GET_CONFIG_REQUEST:
        answer(request, ofputil_encode_get_config_reply(
                   oh, &(struct ofputil_switch_config) {
                       .miss_send_len = tenant->miss_send_len }));
        return 0;

    case OFPTYPE_ROLE_REQUEST:
        return take_role_request(request, oh);

    case OFPTYPE_SET_ASYNC_CONFIG:
        return ofputil_decode_set_async_config(oh, false, &tenant->async,
                                               &tenant->async);

    case OFPTYPE_GET_ASYNC_REQUEST:
        answer(request, ofputil_encode_get_async_reply(oh, &tenant->async));
        return 0;

    case OFPTYPE_PORT_MOD:
        return OFPERR_OFPPMFC_EPERM;

    case OFPTYPE_TABLE_MOD:
        return OFPERR_OFPTMFC_EPERM;

    default:
        return (oh->version != get_version(tenant) ? OFPERR_OFPBRC_BAD_VERSION
                : oh->type == TYPE_VENDOR ? OFPERR_OFPBRC_BAD_VENDOR
                : OFPERR_OFPBRC_BAD_TYPE);
    }
}

static void
refuse(struct request *request, enum ofperr error)
{
    struct tenant *tenant = request->tenant;
    const struct region *region = &tenant->book.region;

    region->slice->counters.refused++;
    if (!VLOG_DROP_INFO(&rl)) {
        char *text = ofp_to_string(request->original->data,
                                   request->original->size, NULL, NULL, 1);

        VLOG_INFO("slice %s at "DPID_FMT": %s for %.*s", region->slice->name,
                  region->dpid, ofperr_get_name(error),
                  (int) MIN(strcspn(text, "\n"), 500), text);
        free(text);
    }
    answer(request, encode_error(request, error, get_version(tenant)));
}

static void
take_hello(struct tenant *tenant, const struct ofpbuf *msg)
{
    enum ofp_version version = get_version(tenant);
    const struct ofp_header *oh = msg->data;
    uint32_t offer = 0;
    enum ofptype type;

    if (!ofptype_decode(&type, oh) && type == OFPTYPE_HELLO) {
        ofputil_decode_hello(oh, &offer);
    }
    if (offer & 1u << version) {
        tenant->session = SESSION_OPEN;
        tenant->busy_at = time_msec();
    } else {
        branch_send(tenant->branch, ofperr_encode_hello(
                        OFPERR_OFPHFC_INCOMPATIBLE, version,
                        "The switch is shared, in another version."));
        hang_up(tenant, (version == OFP10_VERSION
                         ? "does not speak OpenFlow 1.0, as the switch does"
                         : "does not speak OpenFlow 1.3, as the switch does"));
    }
}

static void
take_message(struct tenant *tenant, struct ofpbuf *msg)
{
    enum ofptype type = get_type(tenant, msg);
    struct request *request;
    enum ofperr error;

    if (type == OFPTYPE_ECHO_REPLY || type == OFPTYPE_HELLO
        || type == OFPTYPE_ERROR) {
        tenant->awaits_echo &= type != OFPTYPE_ECHO_REPLY;
        ofpbuf_delete(msg);
        return;
    }

    if (type == OFPTYPE_FLOW_MOD || type == OFPTYPE_GROUP_MOD
        || type == OFPTYPE_FEATURES_REQUEST
        || (type == OFPTYPE_PACKET_OUT && tenant->term == TERM_GOING)) {
        tenant->busy_at = time_msec();
    }
    request = tenant_begin(tenant);
    request->original = msg;
    error = take_request(request, type);
    if (error) {
        refuse(request, error);
    }
    if (tenant->n_requests == MAX_REQUESTS / 2
        || tenant->n_requests == MAX_REQUESTS) {
        uplink_bar(tenant->placer->uplink);
    }
}

/* A controller that is over its rate is not read, so it loses nothing. */
static bool
is_within_rate(struct tenant *tenant)
{
    unsigned int rate = tenant->book.region.slice->rate;

    token_bucket_set(&tenant->bucket, rate, rate * TOKENS_PER_MESSAGE);

    /* A bucket is refilled only when it falls short, so a quiet controller
     * could spend what it had left and then a whole refill.  Asking for too
     * much refills it now, and takes nothing. */
    token_bucket_withdraw(&tenant->bucket, UINT_MAX);

    if (token_bucket_withdraw(&tenant->bucket, TOKENS_PER_MESSAGE)) {
        return true;
    }
    token_bucket_wait(&tenant->bucket, TOKENS_PER_MESSAGE);
    return false;
}

/* Deals with one message from the controller.  Returns false if none is there,
 * or it has to wait. */
bool
tenant_step(struct tenant *tenant)
{
    struct ofpbuf *msg;

    if (tenant->session == SESSION_NONE || !branch_has_message(tenant->branch)
        || tenant->is_paused || tenant->awaited
        || tenant->n_requests >= MAX_REQUESTS
        || tenant->branch->output.size > MAX_BYTES_FOR_REQUESTS
        || !is_within_rate(tenant)) {
        return false;
    }

    tenant->heard_at = time_msec();
    msg = branch_take(tenant->branch);
    if (!msg) {
        hang_up(tenant, "does not speak OpenFlow");
    } else if (tenant->session == SESSION_HELLO) {
        take_hello(tenant, msg);
        ofpbuf_delete(msg);
    } else {
        take_message(tenant, msg);
    }
    return true;
}

/* The connection. */

static void
open_session(struct tenant *tenant)
{
    enum ofp_version version = get_version(tenant);

    tenant->session = SESSION_HELLO;
    tenant->heard_at = time_msec();
    tenant->awaits_echo = false;
    tenant->role = OFPCR12_ROLE_EQUAL;
    tenant->async = ofputil_async_cfg_default(version);
    tenant->miss_send_len = OFP_DEFAULT_MISS_SEND_LEN;
    branch_send(tenant->branch, ofputil_encode_hello(1u << version));
}

static void
send_notices(struct tenant *tenant)
{
    struct ofputil_flow_removed removed;
    struct ofpbuf *msg;

    LIST_FOR_EACH_POP (msg, list_node, &tenant->book.notices) {
        ofpmsg_update_length(msg);
        tenant_notify(tenant, OAM_FLOW_REMOVED,
                      (ofputil_decode_flow_removed(&removed, msg->data)
                       ? OFPRR_DELETE : removed.reason), msg);
    }
}

/* The caller must come back about every second. */
void
tenant_run(struct tenant *tenant)
{
    struct branch *branch = tenant->branch;
    long long int silence = time_msec() - tenant->heard_at;

    send_notices(tenant);
    if (branch->state == BRANCH_MUTE
        && (tenant->session == SESSION_NONE || !branch_has_message(branch))) {
        hang_up(tenant, NULL);
    } else if (branch->state != BRANCH_UP) {
        return;
    } else if (tenant->session == SESSION_NONE) {
        /* The replies for the last connection must not go to this one. */
        if (!tenant->n_requests) {
            open_session(tenant);
            poll_immediate_wake();
        } else if (tenant->placer->uplink->n_unbarred) {
            uplink_bar(tenant->placer->uplink);
        }
    } else if (silence >= DEAD_MS) {
        hang_up(tenant, "has fallen silent");
    } else if (silence >= PING_MS && !tenant->awaits_echo) {
        tenant_ping(tenant);
    }
}
