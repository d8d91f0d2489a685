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

#include "journal.h"

#include <limits.h>

#include "file.h"
#include "flow.h"
#include "lib/attendre/control/state.h"
#include "lib/attendre/control/topology.h"
#include "lib/attendre/wire/record.h"
#include "openvswitch/ofp-bundle.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "sset.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/stage.h"
#include "utilities/attendre-proxy/scout/scout.h"
#include "watch.h"

struct journal {
    struct stage stage;
    const struct scout *scout;
    enum ofputil_protocol protocol;     /* Of the flow-mods. */
    struct watch watch;

    uint32_t channel;
    uint32_t n_bytes[2];
    unsigned int file_number;           /* That it has last written to. */
    struct sset links;                  /* The notes in that file. */
    unsigned int n_links_seen;

    enum { SNAPSHOT_NONE, SNAPSHOT_EXTENDED, SNAPSHOT_PLAIN } snapshot;
    bool is_first;                      /* It is the first in the file. */
    bool has_entries;                   /* The switch has listed them. */
    bool lacks_extensions;
    size_t n_entries;
    int shortest_idle;                  /* Of those that end unannounced. */
    long long int snapshot_at;
    unsigned int n_wishes;
};

static unsigned int n_wishes;

static struct journal *
journal_cast(const struct stage *stage)
{
    return CONTAINER_OF(stage, struct journal, stage);
}

void
journal_want_snapshots(void)
{
    n_wishes++;
}

/* Recording. */

/* 'msg' and 'note' may be null. */
static void
put_record(struct journal *j, const struct ofpbuf *msg, bool is_from_switch,
           const char *note)
{
    journal_file_put(&(struct attendre_record) {
        .channel = j->channel,
        .is_from_switch = is_from_switch,
        .msg = msg ? msg->data : NULL,
        .size = msg ? msg->size : 0,
        .note = note,
    }, j->n_bytes, msg && j->is_first && stage_owns(&j->stage, msg));
}

/* Says in a new file what a reader would otherwise need the old one for. */
static void
enter_file(struct journal *j)
{
    char *note;

    if (j->file_number == journal_file_number()) {
        return;
    }

    note = xasprintf("%s%s", (j->file_number ? ATTENDRE_NOTE_CONTINUE
                                             : ATTENDRE_NOTE_OPEN),
                     j->stage.chain->name);
    put_record(j, NULL, true, note);
    free(note);
    if (j->stage.chain->version == OFP10_VERSION
        && j->protocol & OFPUTIL_P_TID) {
        put_record(j, NULL, false, ATTENDRE_NOTE_TABLE_IDS);
    }

    j->file_number = journal_file_number();
    j->snapshot_at = 0;
    j->n_links_seen = 0;
    sset_clear(&j->links);
}

static void
record(struct journal *j, const struct ofpbuf *msg, bool is_from_switch,
       const char *note)
{
    enter_file(j);
    put_record(j, msg, is_from_switch, note);
}

static void
note_links(struct journal *j)
{
    const struct attendre_switch *sw = scout_switch(j->scout);
    const struct attendre_switch_port *port;

    if (!sw || j->n_links_seen == sw->topology->n_links_seen) {
        return;
    }
    j->n_links_seen = sw->topology->n_links_seen;

    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port->peer) {
            char *note = xasprintf(ATTENDRE_NOTE_LINK"%"PRIu32" "PORT_FMT,
                                   port->number, PORT_ARGS(port->peer));

            if (sset_add(&j->links, note)) {
                record(j, NULL, true, note);
            }
            free(note);
        }
    }
}

/* Snapshots. */

static void
ask(struct journal *j, struct ofpbuf *msg, const char *note)
{
    ((struct ofp_header *) msg->data)->xid = j->stage.xid;
    ofpmsg_update_length(msg);
    record(j, msg, false, note);
    stage_send_own(&j->stage, msg);
}

static void
begin_snapshot(struct journal *j)
{
    enum ofp_version version = j->stage.chain->version;
    bool is_extended = version == OFP10_VERSION && !j->lacks_extensions;
    struct ovs_list requests = OVS_LIST_INITIALIZER(&requests);
    struct ofpbuf *request;

    j->snapshot = is_extended ? SNAPSHOT_EXTENDED : SNAPSHOT_PLAIN;
    j->is_first = !j->snapshot_at;
    j->snapshot_at = LLONG_MAX;
    j->n_wishes = n_wishes;
    j->has_entries = false;
    j->n_entries = 0;
    j->shortest_idle = INT_MAX;
    watch_begin_sweep(&j->watch);

    ask(j, ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST, version, 0),
        ATTENDRE_NOTE_SNAPSHOT);
    if (version != OFP10_VERSION) {
        ask(j, ofputil_encode_port_desc_stats_request(version, OFPP_ANY),
            NULL);
    }
    attendre_request_state((is_extended ? OFPUTIL_P_OF10_NXM
                                        : stage_protocol(&j->stage)),
                           &requests);
    LIST_FOR_EACH_POP (request, list_node, &requests) {
        ask(j, request, NULL);
    }
    ask(j, ofputil_encode_barrier_request(version), NULL);
}

static void
see_entries(struct journal *j, struct ofpbuf *reply)
{
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    int error;

    j->has_entries = true;
    ofpbuf_init(&ofpacts, 0);
    while ((error = attendre_pull_entry(reply, &entry, &ofpacts)) != EOF) {
        j->n_entries++;
        if (!error && !watch_see(&j->watch, &entry, j->stage.chain->version)
            && entry.idle_timeout) {
            j->shortest_idle = MIN(j->shortest_idle, entry.idle_timeout);
        }
    }
    ofpbuf_uninit(&ofpacts);
}

/* An entry that was there before may time out with no message, so the switch
 * is read again while it has one, but at no more than 1,000 entries a
 * second. */
static void
end_snapshot(struct journal *j)
{
    if (j->has_entries) {
        watch_end_sweep(&j->watch);
    } else if (j->snapshot == SNAPSHOT_EXTENDED) {
        j->lacks_extensions = true;
        j->snapshot_at = 0;
    } else {
        watch_uninit(&j->watch);
        watch_init(&j->watch);
    }

    if (j->snapshot_at && j->shortest_idle != INT_MAX) {
        j->snapshot_at = time_msec() + MAX(j->shortest_idle * 1000LL,
                                           (long long int) j->n_entries);
    }
    j->snapshot = SNAPSHOT_NONE;
    j->is_first = false;
}

/* The stage. */

static bool
is_change(enum ofptype type)
{
    return (type == OFPTYPE_FLOW_MOD || type == OFPTYPE_GROUP_MOD
            || type == OFPTYPE_METER_MOD || type == OFPTYPE_PORT_MOD
            || type == OFPTYPE_SET_CONFIG || type == OFPTYPE_BUNDLE_ADD_MESSAGE
            || type == OFPTYPE_BUNDLE_CONTROL);
}

static void
watch_message(struct journal *j, struct ofpbuf *msg, enum ofptype type)
{
    struct ofputil_bundle_add_msg add = { .msg = msg->data };

    if (type == OFPTYPE_FLOW_MOD_TABLE_ID) {
        j->protocol = ofputil_protocol_set_tid(
            j->protocol, ofputil_decode_nx_flow_mod_table_id(msg->data));
    } else if (type == OFPTYPE_BUNDLE_ADD_MESSAGE
               && ofputil_decode_bundle_add(msg->data, &add, &type)) {
        return;
    }
    if (type == OFPTYPE_FLOW_MOD) {
        watch_flow_mod(&j->watch, CONST_CAST(struct ofp_header *, add.msg),
                       j->protocol);
    }
}

static bool
journal_from_controller(struct stage *stage, struct ofpbuf *msg,
                        enum ofptype type)
{
    struct journal *j = journal_cast(stage);

    if (j->snapshot && stage_owns(stage, msg)) {
        return false;
    } else if (journal_file_number()) {
        const char *sender = (is_change(type)
                              ? chain_sender(stage->chain, msg) : NULL);
        char *note = (sender ? xasprintf(ATTENDRE_NOTE_FROM"%s", sender)
                             : NULL);

        watch_message(j, msg, type);
        record(j, msg, false, note);
        free(note);
    } else if (!hmap_is_empty(&j->watch.entries)) {
        watch_message(j, msg, type);
    }
    stage_to_switch(stage, msg);
    return true;
}

static void
journal_from_switch(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    struct journal *j = journal_cast(stage);

    record(j, msg, true, NULL);
    if (j->snapshot && stage_owns(stage, msg)
        && type != OFPTYPE_ECHO_REQUEST) {
        if (type == OFPTYPE_FLOW_STATS_REPLY) {
            see_entries(j, msg);
        } else if (type == OFPTYPE_BARRIER_REPLY) {
            end_snapshot(j);
        }
        ofpbuf_delete(msg);
    } else if (type == OFPTYPE_FLOW_REMOVED
               && watch_owns_removal(&j->watch, msg)) {
        ofpbuf_delete(msg);
    } else {
        if (type == OFPTYPE_FLOW_STATS_REPLY) {
            watch_hide_flags(&j->watch, msg);
        }
        stage_to_controller(stage, msg);
    }
}

static void
journal_destroy(struct stage *stage)
{
    struct journal *j = journal_cast(stage);

    record(j, NULL, true, ATTENDRE_NOTE_CLOSE);
    watch_uninit(&j->watch);
    sset_destroy(&j->links);
    free(j);
}

/* A journal that has stopped still reads the switch to forget the entries that
 * it has watched. */
static void
journal_run(struct stage *stage)
{
    struct journal *j = journal_cast(stage);
    bool is_recording = journal_file_number();

    if (is_recording) {
        enter_file(j);
        note_links(j);
    }

    if (j->snapshot) {
        return;
    } else if (watch_needs_sweep(&j->watch)
               || (is_recording && (time_msec() >= j->snapshot_at
                                    || j->n_wishes != n_wishes))) {
        begin_snapshot(j);
    } else if (is_recording) {
        poll_timer_wait_until(j->snapshot_at);
    }
}

void
journal_add(struct chain *chain, const struct scout *scout)
{
    static const struct stage_class class = {
        .from_controller = journal_from_controller,
        .from_switch = journal_from_switch,
        .destroy = journal_destroy,
        .start = journal_run,
        .run = journal_run,
    };
    static uint32_t n_channels;
    struct journal *j = xzalloc(sizeof *j);

    stage_add(&j->stage, &class, chain);
    j->scout = scout;
    j->protocol = stage_protocol(&j->stage);
    j->channel = ++n_channels;
    watch_init(&j->watch);
    sset_init(&j->links);
}
