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

#ifndef ATTENDRE_EVENTS_H
#define ATTENDRE_EVENTS_H 1

/* Reads from a proxy's journal all that has changed how the switches forward.
 * What a switch has refused is left out.
 *
 * Whoever reads the events owns them.  This is for one thread, and exits on
 * errors. */

#include "openvswitch/list.h"
#include "openvswitch/ofp-protocol.h"
#include "sset.h"

enum event_type {
    EVENT_VOID,                 /* It came to nothing. */
    EVENT_SNAPSHOT,             /* The replies, at the time of the requests. */
    EVENT_CHANGE,               /* A message to the switch, or a bundle. */
    EVENT_NEWS,                 /* A flow-removed or a port status. */
    EVENT_LINK,
    EVENT_CLOSE,
};

struct event {
    enum event_type type;
    long long int usec;
    uint64_t datapath_id;
    uint32_t channel;
    enum ofputil_protocol protocol;
    struct ovs_list msgs;       /* Contains "struct ofpbuf"s. */
    const char *sender;         /* Of a change.  Null for the proxy itself. */

    /* For a link. */
    ofp_port_t port, peer_port;
    uint64_t peer_id;
};

struct events {
    struct event **events;      /* In the journal's order. */
    size_t n, allocated;
    long long int last_usec;    /* Of any record. */
    struct sset senders;
};

/* Also reads the files that rotation has made of 'file_name'. */
void events_read(struct events *, const char *file_name);
void events_destroy(struct events *);

#endif /* journal/events.h */
