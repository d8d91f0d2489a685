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

#include "replay.h"

#include <limits.h>

#include "heap.h"
#include "lib/attendre/control/state.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "utilities/attendre/twin/tables.h"

/* No timeout is shorter than a second, but a switch may round. */
#define MIN_LIFE_USEC 900000

/* The hard timeout of an entry whose end the switch will not announce. */
struct expiry {
    struct heap_node heap_node;
    struct event event;
    const struct event *snapshot;
};

struct replay {
    struct events events;
    size_t next;
    long long int first_usec;

    struct network *network;
    struct replay_switch *switches;
    struct heap expiries;
    struct expiry *fired;
};

static struct network_switch *
find_switch(const struct replay *r, uint64_t datapath_id)
{
    for (size_t i = 0; i < r->network->n_switches; i++) {
        if (r->network->switches[i]->datapath_id == datapath_id) {
            return r->network->switches[i];
        }
    }
    return NULL;
}

static enum ofptype
type_of(const struct ofpbuf *msg)
{
    enum ofptype type;

    return ofptype_decode(&type, msg->data) ? OFPTYPE_HELLO : type;
}

/* Ports and links. */

static void
take_ports_down(struct network_switch *sw)
{
    for (size_t i = 0; i < sw->n_ports; i++) {
        sw->ports[i].desc.state |= OFPUTIL_PS_LINK_DOWN;
    }
}

/* Returns true if 'msg' is about ports. */
static bool
take_port_message(struct network_switch *sw, const struct ofpbuf *msg)
{
    enum ofptype type = type_of(msg);
    struct ofputil_port_status status;
    struct ofputil_port_mod mod;
    struct network_port *port;

    if (type == OFPTYPE_PORT_STATUS
        && !ofputil_decode_port_status(msg->data, &status)) {
        if (status.reason == OFPPR_DELETE) {
            status.desc.state |= OFPUTIL_PS_LINK_DOWN;
        }
        network_set_port(sw, &status.desc);
    } else if (type == OFPTYPE_PORT_MOD
               && !ofputil_decode_port_mod(msg->data, &mod, false)
               && (port = network_find_port(sw, mod.port_no))) {
        /* A switch need not tell whoever has asked for the change. */
        if (port->desc.config & mod.mask & OFPUTIL_PC_PORT_DOWN) {
            port->desc.state &= ~OFPUTIL_PS_LINK_DOWN;
        }
        port->desc.config = ((port->desc.config & ~mod.mask)
                             | (mod.config & mod.mask));
    } else if (type == OFPTYPE_FEATURES_REPLY
               || type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        network_take_ports(sw, msg);
    } else {
        return false;
    }
    return true;
}

static bool
is_left_out(const struct replay *r, const struct network_switch *sw)
{
    return !sw || r->switches[sw->index].is_left_out;
}

static void
take_link(const struct replay *r, const struct event *event)
{
    struct network_switch *sw = find_switch(r, event->datapath_id);
    struct network_switch *peer = find_switch(r, event->peer_id);

    if (!network_has_topology() && !is_left_out(r, sw)
        && !is_left_out(r, peer)) {
        network_link(sw, event->port, peer, event->peer_port);
    }
}

/* Adds every switch and port that there ever is. */
static void
survey_events(struct replay *r)
{
    for (size_t i = 0; i < r->events.n; i++) {
        const struct event *event = r->events.events[i];
        struct network_switch *sw = find_switch(r, event->datapath_id);
        const struct ofpbuf *msg;

        if (!sw && event->type == EVENT_SNAPSHOT) {
            char *name = xasprintf("%016"PRIx64, event->datapath_id);

            sw = network_add_switch(r->network, name, event->datapath_id);
            r->first_usec = r->first_usec ? r->first_usec : event->usec;
            free(name);
        }
        if (sw && event->type != EVENT_VOID) {
            LIST_FOR_EACH (msg, list_node, &event->msgs) {
                take_port_message(sw, msg);
            }
        }
    }
}

static void
leave_out_others(struct replay *r, char *names[], size_t n)
{
    const struct network *network = r->network;

    for (size_t i = 0; i < network->n_switches; i++) {
        r->switches[i].is_left_out = n > 0;
    }
    for (size_t i = 0; i < n; i++) {
        struct network_switch *sw = network_find_switch(network, names[i]);

        if (!sw) {
            tool_check(xasprintf("the journal has no switch %s", names[i]));
        } else {
            r->switches[sw->index].is_left_out = false;
        }
    }
}

/* A cable was there before the proxy found it, so each port begins with its
 * first link. */
static void
lay_links(struct replay *r)
{
    const struct network *network = r->network;

    if (network_has_topology()) {
        network_find_links(r->network);
    }
    for (size_t i = r->events.n; i-- > 0;) {
        if (r->events.events[i]->type == EVENT_LINK) {
            take_link(r, r->events.events[i]);
        }
    }
    for (size_t i = 0; i < network->n_switches; i++) {
        struct network_switch *sw = network->switches[i];

        take_ports_down(sw);
        for (size_t j = 0; j < sw->n_ports && is_left_out(r, sw); j++) {
            network_unlink(&sw->ports[j]);
        }
    }
}

/* Timeouts. */

static void
add_expiry(struct replay *r, const struct event *snapshot,
           const struct ofputil_flow_stats *entry, const struct birth *birth)
{
    struct expiry *e = xzalloc(sizeof *e);
    struct ofputil_flow_removed removed = {
        .match = entry->match, .cookie = entry->cookie,
        .priority = entry->priority, .table_id = entry->table_id,
        .reason = OFPRR_HARD_TIMEOUT, .hard_timeout = entry->hard_timeout,
    };
    struct ofpbuf *msg;

    /* A modification starts the timeout again, and only some switches say. */
    long long int start = (entry->hard_age >= 0
                           && entry->hard_age != entry->duration_sec
                           ? snapshot->usec - entry->hard_age * 1000000LL
                           : birth->usec);

    e->snapshot = snapshot;
    e->event = *snapshot;
    e->event.type = EVENT_NEWS;
    e->event.usec = MAX(start + entry->hard_timeout * 1000000LL,
                        snapshot->usec);
    removed.duration_sec = MAX(e->event.usec - birth->usec, 0) / 1000000;
    ovs_list_init(&e->event.msgs);
    msg = ofputil_encode_flow_removed(&removed, snapshot->protocol);
    ofpmsg_update_length(msg);
    ovs_list_push_back(&e->event.msgs, &msg->list_node);
    heap_insert(&r->expiries, &e->heap_node, LLONG_MAX - e->event.usec);
}

static void
destroy_expiry(struct expiry *e)
{
    if (e) {
        ofpbuf_list_delete(&e->event.msgs);
        free(e);
    }
}

/* Returns true if 'msg' tells of a timeout of the entry as it is now.  The
 * twin has done deletions by itself, and a flow-mod may have crossed the
 * message and put the entry back. */
static bool
is_timeout(const struct replay_switch *state, const struct event *event,
           const struct ofpbuf *msg)
{
    struct ofputil_flow_removed removed;
    const struct birth *birth;

    if (ofputil_decode_flow_removed(&removed, msg->data)
        || (removed.reason != OFPRR_IDLE_TIMEOUT
            && removed.reason != OFPRR_HARD_TIMEOUT
            && removed.reason != OFPRR_EVICTION)) {
        return false;
    }
    birth = births_find_removed(&state->births, &removed);
    return (!birth || !birth->is_again
            || event->usec - birth->usec >= MIN_LIFE_USEC);
}

/* Events. */

static void
see_entries(struct replay *r, struct replay_switch *state,
            const struct event *snapshot, const struct ofpbuf *reply)
{
    struct ofpbuf rest = ofpbuf_const_initializer(reply->data, reply->size);
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    enum ofpraw raw;
    int error;

    ofpraw_decode(&raw, reply->data);
    ofpbuf_init(&ofpacts, 0);
    while ((error = attendre_pull_entry(&rest, &entry, &ofpacts)) != EOF) {
        if (!error) {
            const struct birth *birth;

            if (raw == OFPRAW_OFPST10_FLOW_REPLY) {
                entry.table_id = 0;
            }
            birth = births_see(&state->births, snapshot, &entry);
            if (entry.hard_timeout && !birth->event
                && !(entry.flags & OFPUTIL_FF_SEND_FLOW_REM)) {
                add_expiry(r, snapshot, &entry, birth);
            }
        }
    }
    ofpbuf_uninit(&ofpacts);
}

static void
take_messages(struct replay *r, struct tables *tables,
              struct network_switch *sw, const struct event *event)
{
    struct replay_switch *state = &r->switches[sw->index];
    const struct ofpbuf *msg;

    LIST_FOR_EACH (msg, list_node, &event->msgs) {
        enum ofptype type = type_of(msg);

        if (take_port_message(sw, msg)) {
            tables_note_ports(tables, sw);
        } else if (type != OFPTYPE_FLOW_REMOVED
                   || is_timeout(state, event, msg)) {
            tables_take(tables, sw, msg, event->protocol);
        }

        if (type == OFPTYPE_FLOW_MOD) {
            births_take_flow_mod(&state->births, event, msg);
        } else if (type == OFPTYPE_FLOW_STATS_REPLY) {
            see_entries(r, state, event, msg);
        }
    }
}

static void
take_event(struct replay *r, struct tables *tables, struct network_switch *sw,
           const struct event *event)
{
    struct replay_switch *state = &r->switches[sw->index];

    if (event->type == EVENT_SNAPSHOT) {
        state->is_known = true;
        state->closed_usec = 0;
        state->snapshot = event;
        take_ports_down(sw);
        tables_clear(tables, sw);
        births_begin_snapshot(&state->births);
        take_messages(r, tables, sw, event);
        births_end_snapshot(&state->births);
    } else if (event->type == EVENT_LINK) {
        take_link(r, event);
    } else if (event->type == EVENT_CLOSE) {
        /* A switch may connect again before its old channel is closed. */
        if (state->is_known && state->snapshot->channel == event->channel) {
            state->closed_usec = event->usec;
        }
    } else if (state->is_known) {
        take_messages(r, tables, sw, event);
    }
}

/* Returns the next event up to 'usec', even one that is void. */
static const struct event *
pop_event(struct replay *r, long long int usec)
{
    const struct event *event = (r->next < r->events.n
                                 ? r->events.events[r->next] : NULL);
    struct expiry *e = (heap_is_empty(&r->expiries)
                        ? NULL : CONTAINER_OF(heap_max(&r->expiries),
                                              struct expiry, heap_node));

    if (e && e->event.usec <= usec
        && (!event || e->event.usec < event->usec)) {
        const struct network_switch *sw = find_switch(r, e->event.datapath_id);

        heap_remove(&r->expiries, &e->heap_node);
        destroy_expiry(r->fired);
        r->fired = e;
        if (r->switches[sw->index].snapshot != e->snapshot) {
            e->event.type = EVENT_VOID;
        }
        return &e->event;
    } else if (event && event->usec <= usec) {
        r->next++;
        return event;
    }
    return NULL;
}

const struct event *
replay_next(struct replay *r, struct tables *tables, long long int usec,
            const struct network_switch **swp)
{
    const struct event *event;

    while ((event = pop_event(r, usec))) {
        struct network_switch *sw = find_switch(r, event->datapath_id);

        tool_progress("replaying event %"PRIuSIZE" of %"PRIuSIZE, r->next,
                      r->events.n);
        if (sw && event->type != EVENT_VOID) {
            take_event(r, tables, sw, event);
            *swp = sw;
            break;
        }
    }
    return event;
}

/* The replay. */

struct replay *
replay_create(const char *file_name, struct network *network, char *names[],
              size_t n)
{
    struct replay *r = xzalloc(sizeof *r);

    *network = (struct network) { .n_switches = 0 };
    r->network = network;
    heap_init(&r->expiries);
    events_read(&r->events, file_name);
    survey_events(r);
    if (!network->n_switches) {
        tool_check(xasprintf("%s: it has no switch's entries", file_name));
    }
    network_shorten_names(network);

    r->switches = xcalloc(network->n_switches, sizeof *r->switches);
    for (size_t i = 0; i < network->n_switches; i++) {
        births_init(&r->switches[i].births);
    }
    leave_out_others(r, names, n);
    lay_links(r);
    return r;
}

void
replay_destroy(struct replay *r)
{
    struct expiry *e;

    if (!r) {
        return;
    }
    for (size_t i = 0; i < r->network->n_switches; i++) {
        births_uninit(&r->switches[i].births);
    }
    while (!heap_is_empty(&r->expiries)) {
        e = CONTAINER_OF(heap_pop(&r->expiries), struct expiry, heap_node);
        destroy_expiry(e);
    }
    heap_destroy(&r->expiries);
    destroy_expiry(r->fired);
    events_destroy(&r->events);
    free(r->switches);
    free(r);
}

long long int
replay_first_usec(const struct replay *r)
{
    return r->first_usec;
}

long long int
replay_last_usec(const struct replay *r)
{
    return r->events.last_usec;
}

const struct replay_switch *
replay_get_switch(const struct replay *r, const struct network_switch *sw)
{
    return &r->switches[sw->index];
}
