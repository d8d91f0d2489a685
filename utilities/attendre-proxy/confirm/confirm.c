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

#include "confirm.h"

#include "changes.h"
#include "lib/attendre/control/state.h"
#include "lib/attendre/wire/truth.h"
#include "mirror.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "plan.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"
#include "utilities/attendre-proxy/scout/scout.h"

VLOG_DEFINE_THIS_MODULE(attendre_confirm);

enum { OF10_BARRIER = 18, OF13_BARRIER = 20 };

/* Beyond these, the controller waits. */
#define MAX_BARRIERS 1024
#define MAX_CHECKS 1024

/* A change that no barrier follows in this time gets one of ours. */
#define UNBARRED_MS 1000

#define ASK_MS 1000             /* Between questions to a switch that lies. */
#define REREAD_MS 1000          /* At least, between two dumps. */

/* The marker entry is rewritten after so many changes at the latest. */
#define MARKER_BATCH 20

/* The mirror never hears of timeouts, so it is read again after this many. */
#define MAX_MORTAL 10000

struct barrier {
    struct ovs_list list_node;
    ovs_be32 xid;
    uint64_t serial;            /* Of the last change before it. */
    bool is_ours;
    bool has_question;          /* Just before it, as in truth.h. */
    struct ofpbuf *reply;       /* Null until the switch sends it. */
};

struct confirm {
    struct stage stage;
    struct scout *scout;
    enum ofputil_protocol protocol;     /* Of the controller's flow-mods. */
    bool has_warned;

    struct changes changes;
    struct ovs_list barriers;
    size_t n_barriers;
    uint64_t fence;             /* The serial at the controller's latest. */
    bool uses_barriers;
    uint64_t unmarked;          /* The latest change that needs the marker. */
    uint64_t marked;            /* The version of the marker entry. */

    bool is_truthful;
    long long int asked_at;

    struct mirror mirror;
    enum { MIRROR_STALE, MIRROR_LOADING, MIRROR_FRESH } state;
    long long int heard_at;     /* Of the latest dump. */
    long long int reread_at;    /* Not before then. */
    size_t n_loaded;
    unsigned int n_intrusions;
};

static struct confirm *
confirm_cast(const struct stage *stage)
{
    return CONTAINER_OF(stage, struct confirm, stage);
}

static bool
uses_mirror(const struct confirm *c)
{
    return proxy_settings.method == CONFIRM_PROBE && !c->is_truthful;
}

/* Barriers. */

static void
ask_for_truth(struct confirm *c)
{
    struct ofpbuf *echo = ofputil_encode_echo_request(c->stage.chain->version);

    ofpbuf_put(echo, ATTENDRE_TRUTH_QUESTION, strlen(ATTENDRE_TRUTH_QUESTION));
    stage_send_own(&c->stage, echo);
    c->asked_at = time_msec();
}

/* Without a 'request' of the controller's, sends one of ours. */
static void
send_barrier(struct confirm *c, struct ofpbuf *request)
{
    struct barrier *barrier = xzalloc(sizeof *barrier);

    /* The setting can change at any time. */
    barrier->has_question = (c->changes.barred != c->changes.serial
                             && (c->is_truthful
                                 || time_msec() >= c->asked_at + ASK_MS));
    if (barrier->has_question) {
        ask_for_truth(c);
    }

    barrier->serial = c->changes.barred = c->changes.serial;
    barrier->is_ours = !request;
    ovs_list_push_back(&c->barriers, &barrier->list_node);
    c->n_barriers++;
    if (request) {
        barrier->xid = ((const struct ofp_header *) request->data)->xid;
        stage_to_switch(&c->stage, request);
    } else {
        request = ofputil_encode_barrier_request(c->stage.chain->version);
        barrier->xid = stage_send_own(&c->stage, request);
    }
}

/* Makes sure that the changes will end, though nothing more is sent. */
static void
bar_changes(struct confirm *c)
{
    if (c->changes.barred != c->changes.serial) {
        send_barrier(c, NULL);
    }
}

static void
remove_barrier(struct confirm *c, struct barrier *barrier)
{
    ovs_list_remove(&barrier->list_node);
    c->n_barriers--;
    ofpbuf_delete(barrier->reply);
    free(barrier);
}

static struct barrier *
find_barrier(const struct confirm *c, const struct ofp_header *reply)
{
    struct barrier *barrier;

    LIST_FOR_EACH (barrier, list_node, &c->barriers) {
        if (barrier->xid == reply->xid && !barrier->reply) {
            return barrier;
        }
    }
    return NULL;
}

static void
release_replies(struct confirm *c)
{
    uint64_t oldest = changes_oldest(&c->changes);
    struct barrier *barrier;

    LIST_FOR_EACH_SAFE (barrier, list_node, &c->barriers) {
        if (barrier->serial >= oldest) {
            break;
        } else if (barrier->reply) {
            if (!barrier->is_ours) {
                stage_to_controller(&c->stage, barrier->reply);
                barrier->reply = NULL;
            }
            remove_barrier(c, barrier);
        }
    }
}

/* One version of the marker serves for all the changes that came while the
 * last was under way, so that it takes little of the switch's time. */
static void
update_marker(struct confirm *c)
{
    uint64_t serial = c->changes.serial;

    if (c->unmarked > c->marked && c->changes.barred > c->marked
        && (changes_oldest(&c->changes) > c->marked
            || c->changes.barred >= c->marked + MARKER_BATCH)) {
        bar_changes(c);
        scout_set_version(c->scout, serial);
        changes_add_markers(&c->changes);
        changes_start_probing(&c->changes);
        c->marked = serial;
    }
}

/* The mirror. */

static void
drop_mirror(struct confirm *c)
{
    if (c->state == MIRROR_FRESH) {
        c->state = MIRROR_STALE;
        mirror_clear(&c->mirror);
    }
}

static void
start_dump(struct confirm *c)
{
    mirror_clear(&c->mirror);
    c->state = MIRROR_LOADING;
    c->reread_at = c->heard_at = time_msec();
    proxy_counters.dumps++;
    stage_send_own(&c->stage, attendre_request_entries(c->protocol));
}

/* The controller waits during a dump, and is to do so for little of the
 * time. */
static void
end_dump(struct confirm *c, bool is_whole)
{
    long long int now = time_msec();

    c->reread_at = now + MAX(REREAD_MS, 20 * (now - c->reread_at));
    c->n_loaded = c->mirror.n_entries;
    c->state = MIRROR_FRESH;
    if (!is_whole) {
        drop_mirror(c);
    }
}

static void
take_dump(struct confirm *c, struct ofpbuf *msg)
{
    bool has_more = ofpmp_more(msg->data);
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;
    int error;

    ofpbuf_init(&ofpacts, 0);
    while (!(error = ofputil_decode_flow_stats_reply(&flow, msg, false,
                                                     &ofpacts))) {
        if (flow.cookie != MARK_COOKIE) {
            mirror_load(&c->mirror, &flow);
        }
        ofpbuf_clear(&ofpacts);
    }
    ofpbuf_uninit(&ofpacts);

    c->mirror.is_opaque |= error != EOF;
    c->heard_at = time_msec();
    if (!has_more) {
        end_dump(c, true);
    }
}

static bool
may_reread(const struct confirm *c)
{
    return c->uses_barriers && time_msec() >= c->reread_at;
}

/* Returns false while the mirror is being read again.  A dump is true only
 * once all the changes are over. */
static bool
refresh_mirror(struct confirm *c)
{
    if (c->n_intrusions != scout_count_intrusions(c->scout)
        || c->mirror.n_mortal > MAX_MORTAL + c->n_loaded) {
        c->n_intrusions = scout_count_intrusions(c->scout);
        drop_mirror(c);
    }

    if (c->state != MIRROR_STALE || !may_reread(c)) {
        return true;
    } else if (changes_oldest(&c->changes) > c->changes.serial) {
        start_dump(c);
    } else {
        bar_changes(c);
    }
    return false;
}

/* The controller's messages. */

static bool
is_behind_barrier(const struct confirm *c)
{
    return !c->is_truthful && changes_oldest(&c->changes) <= c->fence;
}

/* Returns true if no check is in the way any more. */
static bool
clear_checks(struct confirm *c)
{
    if (c->uses_barriers) {
        bar_changes(c);
        return false;
    }
    changes_stop_checks(&c->changes);
    return true;
}

/* For a change that gets no check of its own. */
static void
complete_plain_change(struct confirm *c)
{
    if (c->is_truthful || proxy_settings.method == CONFIRM_DELAY) {
        changes_add_delay(&c->changes, false);
    } else if (proxy_settings.method == CONFIRM_PROBE) {
        changes_add_delay(&c->changes, true);
    } else if (proxy_settings.method == CONFIRM_SEQUENTIAL) {
        changes_add_wait(&c->changes);
        c->unmarked = c->changes.serial;
    }
}

/* A flow-mod that seems to do nothing may show that the mirror is wrong, so it
 * gets the delay all the same. */
static void
plan_flow_mod(struct confirm *c, const struct ofputil_flow_mod *fm)
{
    struct mirror *mirror = &c->mirror;
    bool is_covered, is_surprise;

    mirror_apply(mirror, fm);
    is_covered = (mirror->n_edits && mirror->n_edits <= MAX_CHECKS
                  && !mirror->is_opaque);
    if (is_covered) {
        for (size_t i = 0; i < mirror->n_edits; i++) {
            struct check *check = plan_edit(mirror, &mirror->edits[i],
                                            c->scout, changes_bear_on,
                                            &c->changes);

            if (check) {
                changes_add_check(&c->changes, check);
            } else {
                is_covered = false;
            }
        }
    }
    if (!is_covered) {
        changes_add_delay(&c->changes, true);
    }

    is_surprise = !mirror->n_edits && fm->command != OFPFC_DELETE;
    mirror_commit(mirror);
    if (is_surprise && may_reread(c)) {
        drop_mirror(c);
    }
}

static bool
take_flow_mod(struct confirm *c, struct ofpbuf *msg,
              const struct ofputil_flow_mod *fm)
{
    if (!uses_mirror(c)) {
        drop_mirror(c);
    } else if (changes_overlap(&c->changes, c->fence, fm->table_id, &fm->match)
               || !refresh_mirror(c)
               || ((changes_count_checks(&c->changes) >= MAX_CHECKS
                    || changes_are_spoiled_by(&c->changes, fm->table_id,
                                              &fm->match))
                   && !clear_checks(c))) {
        return false;
    }
    if (!scout_make_way(c->scout, fm)) {
        return false;
    }

    changes_add(&c->changes, msg, fm->table_id, &fm->match);
    if (c->state == MIRROR_FRESH) {
        plan_flow_mod(c, fm);
    } else {
        complete_plain_change(c);
    }
    changes_end_addition(&c->changes);

    stage_to_switch(&c->stage, msg);
    scout_resume(c->scout);
    return true;
}

/* Takes a message that changes the data plane in a way that has no probe. */
static bool
take_other_change(struct confirm *c, struct ofpbuf *msg, bool hits_entries)
{
    if (is_behind_barrier(c)
        || (hits_entries && uses_mirror(c) && changes_count_checks(&c->changes)
            && !clear_checks(c))) {
        return false;
    }
    if (hits_entries) {
        drop_mirror(c);
    }

    changes_add(&c->changes, msg, OFPTT_ALL, NULL);
    complete_plain_change(c);
    changes_end_addition(&c->changes);
    stage_to_switch(&c->stage, msg);
    return true;
}

static bool
take_unknown(struct confirm *c, struct ofpbuf *msg)
{
    if (!c->has_warned) {
        const struct ofp_header *oh = msg->data;

        c->has_warned = true;
        VLOG_WARN("%s: a message of type %d is not understood and passes "
                  "untouched; if such messages change the tables, barriers "
                  "after them are only as true as the delay, or the marker",
                  c->stage.chain->name, oh->type);
    }
    return take_other_change(c, msg, true);
}

static bool
decode_and_take_flow_mod(struct confirm *c, struct ofpbuf *msg)
{
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    enum ofpraw raw;
    bool is_taken;

    /* Only a dump in the extended format shows what such entries match. */
    if (!ofpraw_decode(&raw, msg->data) && raw == OFPRAW_NXT_FLOW_MOD) {
        c->protocol = ofputil_protocol_set_base(c->protocol,
                                                OFPUTIL_P_OF10_NXM);
    }

    ofpbuf_init(&ofpacts, 0);
    if (ofputil_decode_flow_mod(&fm, msg->data, c->protocol, NULL, NULL,
                                &ofpacts, OFPP_MAX, UINT8_MAX)) {
        is_taken = take_unknown(c, msg);
    } else {
        if (fm.table_id == OFPTT_ALL && fm.command == OFPFC_ADD) {
            fm.table_id = 0;
        }
        is_taken = (fm.command <= OFPFC_DELETE_STRICT
                    ? take_flow_mod(c, msg, &fm) : take_unknown(c, msg));
        minimatch_destroy(&fm.match);
    }
    ofpbuf_uninit(&ofpacts);
    return is_taken;
}

static bool
take_barrier(struct confirm *c, struct ofpbuf *msg)
{
    if (c->n_barriers >= MAX_BARRIERS) {
        return false;
    }
    proxy_counters.barriers++;
    c->uses_barriers = true;
    c->fence = c->changes.serial;
    changes_start_probing(&c->changes);
    send_barrier(c, msg);
    update_marker(c);
    return true;
}

static void
note_setting(struct confirm *c, const struct ofpbuf *msg, enum ofptype type)
{
    struct ofputil_switch_config config;

    if (type == OFPTYPE_SET_CONFIG
        && !ofputil_decode_set_config(msg->data, &config)) {
        c->mirror.miss_send_len = config.miss_send_len;
    } else if (type == OFPTYPE_FLOW_MOD_TABLE_ID) {
        c->protocol = ofputil_protocol_set_tid(
            c->protocol, ofputil_decode_nx_flow_mod_table_id(msg->data));
    }
}

static bool
confirm_from_controller(struct stage *stage, struct ofpbuf *msg,
                        enum ofptype type)
{
    struct confirm *c = confirm_cast(stage);

    if (c->state == MIRROR_LOADING) {
        return false;
    } else if (type == OFPTYPE_FLOW_MOD) {
        return decode_and_take_flow_mod(c, msg);
    } else if (type == OFPTYPE_BARRIER_REQUEST) {
        return take_barrier(c, msg);
    } else if (type == OFPTYPE_UNKNOWN || type == OFPTYPE_BUNDLE_CONTROL
               || type == OFPTYPE_BUNDLE_ADD_MESSAGE) {
        return take_unknown(c, msg);
    } else if (type == OFPTYPE_GROUP_MOD || type == OFPTYPE_METER_MOD) {
        /* A deletion takes the entries that use it along. */
        const uint8_t *command = ofpbuf_at(msg, 8, 2);

        return take_other_change(c, msg, command[0] || command[1] >= 2);
    } else if (type == OFPTYPE_PORT_MOD || type == OFPTYPE_TABLE_MOD) {
        return take_other_change(c, msg, false);
    } else if (is_behind_barrier(c)) {
        return false;
    }
    note_setting(c, msg, type);
    stage_to_switch(stage, msg);
    return true;
}

/* The switch's messages. */

/* A switch that does not know barriers answers them with errors. */
static bool
take_barrier_reply(struct confirm *c, struct ofpbuf *msg)
{
    struct barrier *barrier = find_barrier(c, msg->data);

    if (barrier) {
        barrier->reply = msg;
        changes_note_answer(&c->changes, barrier->serial,
                            barrier->has_question && c->is_truthful);
        release_replies(c);
    }
    return barrier != NULL;
}

static void
take_own_reply(struct confirm *c, struct ofpbuf *msg, enum ofptype type)
{
    if (type == OFPTYPE_ECHO_REPLY) {
        c->is_truthful = attendre_echo_says(msg, ATTENDRE_TRUTH_ANSWER);
    } else if (c->state != MIRROR_LOADING) {
        /* It is too late. */
    } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
        take_dump(c, msg);
    } else {
        end_dump(c, false);
    }
    ofpbuf_delete(msg);
}

static void
confirm_from_switch(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    struct confirm *c = confirm_cast(stage);
    const struct ofp_header *oh = msg->data;

    if ((type == OFPTYPE_BARRIER_REPLY
         || (type == OFPTYPE_ERROR
             && stage_error_is_about(msg, OF10_BARRIER, OF13_BARRIER)))
        && take_barrier_reply(c, msg)) {
        return;
    } else if (stage_owns(stage, msg)
               && (type == OFPTYPE_ECHO_REPLY || type == OFPTYPE_ERROR
                   || type == OFPTYPE_FLOW_STATS_REPLY)) {
        take_own_reply(c, msg, type);
        return;
    }

    if (type == OFPTYPE_ERROR && changes_note_error(&c->changes, oh)) {
        drop_mirror(c);
    }
    stage_to_controller(stage, msg);
}

/* The stage. */

static void
confirm_run(struct stage *stage)
{
    struct confirm *c = confirm_cast(stage);
    long long int since = changes_unbarred_since(&c->changes);
    uint64_t n_failures = proxy_counters.failures;

    if (since != LLONG_MAX && c->n_barriers < MAX_BARRIERS) {
        if (time_msec() < since + UNBARRED_MS) {
            poll_timer_wait_until(since + UNBARRED_MS);
        } else {
            if (!c->uses_barriers && proxy_settings.method == CONFIRM_PROBE) {
                changes_stop_checks(&c->changes);
            }
            bar_changes(c);
        }
    }

    if (c->state == MIRROR_LOADING) {
        if (time_msec() < c->heard_at + proxy_settings.timeout) {
            poll_timer_wait_until(c->heard_at + proxy_settings.timeout);
        } else {
            end_dump(c, false);
        }
    }

    changes_run(&c->changes);
    if (proxy_counters.failures != n_failures) {
        drop_mirror(c);
    }
    if (proxy_settings.method == CONFIRM_SEQUENTIAL) {
        update_marker(c);
        changes_run(&c->changes);
    }
    release_replies(c);
}

static void
confirm_destroy(struct stage *stage)
{
    struct confirm *c = confirm_cast(stage);
    struct barrier *barrier;

    LIST_FOR_EACH_SAFE (barrier, list_node, &c->barriers) {
        remove_barrier(c, barrier);
    }
    changes_uninit(&c->changes);
    mirror_clear(&c->mirror);
    free(c);
}

static void
confirm_format(const struct stage *stage, struct ds *s)
{
    const struct confirm *c = confirm_cast(stage);

    ds_put_format(s, " truthful=%s waiting=%"PRIuSIZE,
                  c->is_truthful ? "yes" : "no", c->n_barriers);
}

static void
confirm_start(struct stage *stage)
{
    struct confirm *c = confirm_cast(stage);

    ask_for_truth(c);
    if (uses_mirror(c)) {
        start_dump(c);
    }
}

void
confirm_add(struct chain *chain, struct scout *scout)
{
    static const struct stage_class class = {
        .from_controller = confirm_from_controller,
        .from_switch = confirm_from_switch,
        .destroy = confirm_destroy,
        .start = confirm_start,
        .run = confirm_run,
        .format = confirm_format,
    };
    struct confirm *c = xzalloc(sizeof *c);

    stage_add(&c->stage, &class, chain);
    c->scout = scout;
    c->protocol = stage_protocol(&c->stage);
    changes_init(&c->changes, &c->stage, scout);
    ovs_list_init(&c->barriers);
    mirror_init(&c->mirror, chain->version);
}
