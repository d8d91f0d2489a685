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

#include "events.h"

#include <unistd.h>

#include "flow.h"
#include "hash.h"
#include "lib/attendre/wire/record.h"
#include "openvswitch/ofp-bundle.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

/* An error quotes at least this much of the message that it is about. */
#define MIN_QUOTE 64

/* A message that the switch may yet refuse. */
struct unsettled {
    struct hmap_node hmap_node; /* By the hash of its first bytes. */
    size_t number;              /* Among those of its channel. */
    struct ofpbuf *request;
    struct event *event;        /* Falls with it, if nonnull. */
    struct ofpbuf *part;        /* Of a bundle.  Likewise. */
};

struct bundle {
    struct hmap_node hmap_node; /* Its hash is the bundle's ID. */
    struct event *parts;        /* A void event, which only owns them. */
};

struct channel {
    struct hmap_node hmap_node; /* Its hash is the channel's number. */
    bool has_table_ids;

    /* Only the features tell which switch it is. */
    bool is_named;
    bool is_auxiliary;
    uint64_t datapath_id;
    struct ofpbuf unnamed;      /* The events before that, as pointers. */

    struct event *snapshot;     /* If its replies are still coming. */
    ovs_be32 snapshot_xid;
    bool has_entries;

    struct hmap unsettled;
    size_t n_requests;
    struct ofpbuf barriers;     /* 'n_requests' at each that is unanswered. */
    struct hmap bundles;
};

struct reader {
    struct events *events;
    struct hmap channels;
    bool is_foreign;
};

/* Channels. */

static void
void_unnamed(struct channel *c)
{
    struct event **event;

    while ((event = ofpbuf_try_pull(&c->unnamed, sizeof(struct event *)))) {
        (*event)->type = EVENT_VOID;
    }
}

static void
drop_unsettled(struct channel *c, struct unsettled *u)
{
    hmap_remove(&c->unsettled, &u->hmap_node);
    ofpbuf_delete(u->request);
    free(u);
}

static void
close_channel(struct reader *r, struct channel *c)
{
    struct unsettled *u;
    struct bundle *bundle;

    void_unnamed(c);
    HMAP_FOR_EACH_SAFE (u, hmap_node, &c->unsettled) {
        drop_unsettled(c, u);
    }
    HMAP_FOR_EACH_POP (bundle, hmap_node, &c->bundles) {
        free(bundle);
    }
    hmap_destroy(&c->unsettled);
    hmap_destroy(&c->bundles);
    ofpbuf_uninit(&c->barriers);
    ofpbuf_uninit(&c->unnamed);
    hmap_remove(&r->channels, &c->hmap_node);
    free(c);
}

static void
close_channels(struct reader *r)
{
    struct channel *c;

    HMAP_FOR_EACH_SAFE (c, hmap_node, &r->channels) {
        close_channel(r, c);
    }
}

static struct channel *
get_channel(struct reader *r, uint32_t number)
{
    struct hmap_node *node = hmap_first_with_hash(&r->channels, number);
    struct channel *c;

    if (node) {
        return CONTAINER_OF(node, struct channel, hmap_node);
    }
    c = xzalloc(sizeof *c);
    ofpbuf_init(&c->unnamed, 0);
    ofpbuf_init(&c->barriers, 0);
    hmap_init(&c->unsettled);
    hmap_init(&c->bundles);
    hmap_insert(&r->channels, &c->hmap_node, number);
    return c;
}

static void
name_channel(struct channel *c, const struct ofpbuf *reply)
{
    struct ofpbuf b = ofpbuf_const_initializer(reply->data, reply->size);
    struct ofputil_switch_features features;
    struct event **event;

    if (ofputil_pull_switch_features(&b, &features)) {
        return;
    }
    c->is_auxiliary = features.auxiliary_id != 0;
    c->datapath_id = features.datapath_id;
    c->is_named = true;
    while ((event = ofpbuf_try_pull(&c->unnamed, sizeof(struct event *)))) {
        (*event)->datapath_id = c->datapath_id;
    }
}

/* Events. */

/* Takes 'msg', which may be null. */
static struct event *
add_event(struct reader *r, struct channel *c, enum event_type type,
          struct ofpbuf *msg)
{
    struct event *event = xzalloc(sizeof *event);
    struct events *events = r->events;

    event->type = type;
    event->usec = events->last_usec;
    event->datapath_id = c->datapath_id;
    event->channel = c->hmap_node.hash;
    ovs_list_init(&event->msgs);
    if (msg) {
        const struct ofp_header *oh = msg->data;

        event->protocol = (oh->version != OFP10_VERSION ? OFPUTIL_P_OF13_OXM
                           : c->has_table_ids ? OFPUTIL_P_OF10_NXM_TID
                           : OFPUTIL_P_OF10_NXM);
        ovs_list_push_back(&event->msgs, &msg->list_node);
    }
    if (!c->is_named) {
        ofpbuf_put(&c->unnamed, &event, sizeof(struct event *));
    }

    if (events->n >= events->allocated) {
        events->events = x2nrealloc(events->events, &events->allocated,
                                    sizeof(struct event *));
    }
    events->events[events->n++] = event;
    return event;
}

static uint32_t
hash_quote(const struct ofpbuf *msg)
{
    return hash_bytes(msg->data, MIN(msg->size, MIN_QUOTE), 0);
}

static void
await_verdict(struct channel *c, const struct ofpbuf *request,
              struct event *event, struct ofpbuf *part)
{
    struct unsettled *u = xmalloc(sizeof *u);

    *u = (struct unsettled) {
        .number = c->n_requests++,
        .request = ofpbuf_clone_data(request->data, request->size),
        .event = event,
        .part = part,
    };
    hmap_insert(&c->unsettled, &u->hmap_node, hash_quote(request));
}

/* Some controllers give every message the same transaction ID, so it takes the
 * quote to tell which one has failed. */
static void
take_error(struct channel *c, const struct ofpbuf *msg)
{
    struct unsettled *oldest = NULL;
    struct unsettled *u;
    struct ofpbuf quote;

    ofperr_decode_msg(msg->data, &quote);
    if (quote.size) {
        HMAP_FOR_EACH_WITH_HASH (u, hmap_node, hash_quote(&quote),
                                 &c->unsettled) {
            if (!memcmp(u->request->data, quote.data,
                        MIN(u->request->size, quote.size))
                && (!oldest || u->number < oldest->number)) {
                oldest = u;
            }
        }
    }
    ofpbuf_uninit(&quote);

    if (oldest && oldest->event) {
        oldest->event->type = EVENT_VOID;
    } else if (oldest) {
        ovs_list_remove(&oldest->part->list_node);
        ofpbuf_delete(oldest->part);
    }
    if (oldest) {
        drop_unsettled(c, oldest);
    }
}

static void
take_barrier_reply(struct channel *c)
{
    const size_t *n_settled = ofpbuf_try_pull(&c->barriers, sizeof *n_settled);
    struct unsettled *u;

    if (n_settled) {
        HMAP_FOR_EACH_SAFE (u, hmap_node, &c->unsettled) {
            if (u->number < *n_settled) {
                drop_unsettled(c, u);
            }
        }
        hmap_shrink(&c->unsettled);
    }
}

static struct bundle *
get_bundle(struct reader *r, struct channel *c, uint32_t id)
{
    struct hmap_node *node = hmap_first_with_hash(&c->bundles, id);
    struct bundle *bundle;

    if (node) {
        return CONTAINER_OF(node, struct bundle, hmap_node);
    }
    bundle = xmalloc(sizeof *bundle);
    bundle->parts = add_event(r, c, EVENT_VOID, NULL);
    hmap_insert(&c->bundles, &bundle->hmap_node, id);
    return bundle;
}

static void
add_to_bundle(struct reader *r, struct channel *c, const struct ofpbuf *msg)
{
    struct ofputil_bundle_add_msg add;

    if (!ofputil_decode_bundle_add(msg->data, &add, NULL)) {
        struct ofpbuf *part = ofpbuf_clone_data(add.msg,
                                                ntohs(add.msg->length));

        ovs_list_push_back(&get_bundle(r, c, add.bundle_id)->parts->msgs,
                           &part->list_node);
        await_verdict(c, msg, NULL, part);
    }
}

/* Returns the event, if 'msg' commits a bundle. */
static struct event *
end_bundle(struct reader *r, struct channel *c, const struct ofpbuf *msg)
{
    struct ofputil_bundle_ctrl_msg control;
    struct event *event = NULL;
    struct bundle *bundle;

    if (ofputil_decode_bundle_ctrl(msg->data, &control)
        || (control.type != OFPBCT_COMMIT_REQUEST
            && control.type != OFPBCT_DISCARD_REQUEST)) {
        return NULL;
    }

    bundle = get_bundle(r, c, control.bundle_id);
    if (control.type == OFPBCT_COMMIT_REQUEST) {
        event = add_event(r, c, EVENT_CHANGE, NULL);
        event->protocol = OFPUTIL_P_OF13_OXM;
        ovs_list_push_back_all(&event->msgs, &bundle->parts->msgs);
    }
    hmap_remove(&c->bundles, &bundle->hmap_node);
    free(bundle);
    return event;
}

/* Returns the rest of 'note', if that begins with 'prefix'. */
static const char *
after(const char *note, const char *prefix)
{
    return (note && !strncmp(note, prefix, strlen(prefix))
            ? note + strlen(prefix) : NULL);
}

static void
take_request(struct reader *r, struct channel *c, const struct ofpbuf *msg,
             enum ofptype type, const char *note)
{
    const char *sender = after(note, ATTENDRE_NOTE_FROM);
    struct event *event = NULL;

    if (after(note, ATTENDRE_NOTE_SNAPSHOT)) {
        c->snapshot = add_event(r, c, EVENT_VOID, ofpbuf_clone(msg));
        c->snapshot_xid = ((const struct ofp_header *) msg->data)->xid;
        c->has_entries = false;
    } else if (type == OFPTYPE_BARRIER_REQUEST) {
        ofpbuf_put(&c->barriers, &c->n_requests, sizeof c->n_requests);
    } else if (type == OFPTYPE_FLOW_MOD_TABLE_ID) {
        c->has_table_ids = ofputil_decode_nx_flow_mod_table_id(msg->data);
    } else if (type == OFPTYPE_BUNDLE_ADD_MESSAGE) {
        add_to_bundle(r, c, msg);
    } else if (type == OFPTYPE_BUNDLE_CONTROL) {
        event = end_bundle(r, c, msg);
    } else if (type == OFPTYPE_FLOW_MOD || type == OFPTYPE_GROUP_MOD
               || type == OFPTYPE_METER_MOD || type == OFPTYPE_PORT_MOD
               || type == OFPTYPE_SET_CONFIG
               || type == OFPTYPE_NXT_TLV_TABLE_MOD) {
        event = add_event(r, c, EVENT_CHANGE, ofpbuf_clone(msg));
    }

    if (event) {
        await_verdict(c, msg, event, NULL);
        if (sender) {
            sset_add(&r->events->senders, sender);
            event->sender = sset_find(&r->events->senders, sender)->name;
        }
    }
}

/* A snapshot counts only once it is whole. */
static void
take_snapshot_reply(struct channel *c, const struct ofpbuf *msg,
                    enum ofptype type)
{
    if (type == OFPTYPE_FEATURES_REPLY) {
        name_channel(c, msg);
    }
    c->has_entries |= type == OFPTYPE_FLOW_STATS_REPLY;
    ovs_list_push_back(&c->snapshot->msgs, &ofpbuf_clone(msg)->list_node);
    if (type == OFPTYPE_BARRIER_REPLY) {
        if (c->has_entries && c->is_named && !c->is_auxiliary) {
            c->snapshot->type = EVENT_SNAPSHOT;
        }
        c->snapshot = NULL;
    }
}

static void
take_reply(struct reader *r, struct channel *c, const struct ofpbuf *msg,
           enum ofptype type)
{
    const struct ofp_header *oh = msg->data;

    if (type == OFPTYPE_BARRIER_REPLY) {
        take_barrier_reply(c);
    }

    if (type == OFPTYPE_FLOW_REMOVED || type == OFPTYPE_PORT_STATUS) {
        add_event(r, c, EVENT_NEWS, ofpbuf_clone(msg));
    } else if (c->snapshot && oh->xid == c->snapshot_xid) {
        take_snapshot_reply(c, msg, type);
    } else if (type == OFPTYPE_ERROR) {
        take_error(c, msg);
    }
}

static void
take_note(struct reader *r, struct channel *c, const char *note)
{
    const char *link = after(note, ATTENDRE_NOTE_LINK);
    uint16_t port, peer_port;
    uint64_t peer_id;

    if (link && ovs_scan(link, "%"SCNu16" %"SCNx64":%"SCNu16, &port, &peer_id,
                         &peer_port)) {
        struct event *event = add_event(r, c, EVENT_LINK, NULL);

        event->port = u16_to_ofp(port);
        event->peer_id = peer_id;
        event->peer_port = u16_to_ofp(peer_port);
    } else if (after(note, ATTENDRE_NOTE_TABLE_IDS)) {
        c->has_table_ids = true;
    } else if (after(note, ATTENDRE_NOTE_CLOSE)) {
        add_event(r, c, EVENT_CLOSE, NULL);
        close_channel(r, c);
    }
}

/* Each proxy numbers its channels from 1.  If the one before it was killed, or
 * its journal stopped, its channels have not been closed. */
static void
notice_restart(struct reader *r, const struct attendre_record *record)
{
    struct channel *c;

    if (record->channel == 1 && after(record->note, ATTENDRE_NOTE_OPEN)) {
        HMAP_FOR_EACH (c, hmap_node, &r->channels) {
            add_event(r, c, EVENT_CLOSE, NULL);
        }
        close_channels(r);
    }
}

static bool
take_capture(const struct attendre_capture *capture, void *reader)
{
    struct attendre_record record;
    struct reader *r = reader;
    struct channel *c;

    if (!attendre_record_decode(capture, &record)) {
        r->is_foreign = true;
        return false;
    }

    tool_progress("reading the journal: %"PRIuSIZE" events", r->events->n);
    notice_restart(r, &record);
    r->events->last_usec = MAX(r->events->last_usec, record.usec);
    c = get_channel(r, record.channel);
    if (record.size) {
        struct ofpbuf *msg = ofpbuf_clone_data(record.msg, record.size);
        const struct ofp_header *oh = msg->data;
        enum ofptype type;

        if ((oh->version != OFP10_VERSION && oh->version != OFP13_VERSION)
            || ofptype_decode(&type, oh)) {
            /* The switch is unlikely to have known it either. */
        } else if (record.is_from_switch) {
            take_reply(r, c, msg, type);
        } else {
            take_request(r, c, msg, type, record.note);
        }
        ofpbuf_delete(msg);
    } else {
        take_note(r, c, record.note);
    }
    return true;
}

static int
count_older_files(const char *file_name)
{
    for (int n = 0; ; n++) {
        char *name = attendre_journal_name(file_name, n + 1);
        bool exists = !access(name, F_OK);

        free(name);
        if (!exists) {
            return n;
        }
    }
}

void
events_read(struct events *events, const char *file_name)
{
    struct reader r = { events, HMAP_INITIALIZER(&r.channels), false };

    *events = (struct events) { .n = 0 };
    sset_init(&events->senders);
    for (int age = count_older_files(file_name); age >= 0; age--) {
        char *name = attendre_journal_name(file_name, age);

        tool_check(attendre_pcapng_read(name, take_capture, &r));
        if (r.is_foreign) {
            tool_check(xasprintf("%s: it is no journal that this version can "
                                 "read", name));
        }
        free(name);
    }
    close_channels(&r);
    hmap_destroy(&r.channels);
}

void
events_destroy(struct events *events)
{
    for (size_t i = 0; i < events->n; i++) {
        ofpbuf_list_delete(&events->events[i]->msgs);
        free(events->events[i]);
    }
    free(events->events);
    sset_destroy(&events->senders);
}
