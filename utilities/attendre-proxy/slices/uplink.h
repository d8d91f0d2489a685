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

#ifndef ATTENDRE_UPLINK_H
#define ATTENDRE_UPLINK_H 1

/* The one connection to a switch that all its slices share.
 *
 * One message of a controller's may become several.  They make a request, and
 * share its transaction ID.  Success has no reply, so a request lasts until a
 * later barrier is answered.
 *
 * The uplink owns its requests.  This is for one thread. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/ofp-actions.h"

struct slice;
struct stage;

struct request {
    struct hmap_node hmap_node;
    struct ovs_list list_node;
    ovs_be32 xid;
    bool is_barrier;
    enum ofperr error;          /* The first from the switch. */
    struct ovs_list changes;    /* The entries that an error takes back. */

    /* The proxy's own requests have no 'original'. */
    struct tenant *tenant;      /* May be null. */
    struct ofpbuf *original;
    struct ofpbuf *answer;      /* For the controller, when it ends. */
    bool is_forwarded;          /* The switch's replies are to be passed on. */

    /* The Attendre set that the original is in. */
    uint64_t version;
    uint32_t size;
    unsigned int n_due;         /* Messages that the set has yet to get. */
    bool is_open_ended;         /* There may be more messages than that. */
};

struct uplink {
    struct stage *stage;
    enum ofp_version version;
    enum ofputil_protocol protocol;
    uint8_t n_tables;
    bool takes_notes;

    struct ovs_list requests;   /* The oldest comes first. */
    struct hmap by_xid;
    uint32_t next_xid;
    size_t n_unbarred;
};

void uplink_init(struct uplink *, struct stage *);
void uplink_uninit(struct uplink *);

struct request *uplink_begin(struct uplink *);
void uplink_send(struct uplink *, const struct request *, struct ofpbuf *);
struct request *uplink_ask(struct uplink *, struct ofpbuf *);
struct request *uplink_bar(struct uplink *);
void uplink_send_barrier(struct uplink *, struct request *);

struct request *uplink_find(const struct uplink *, const struct ofpbuf *);
struct request *uplink_oldest(const struct uplink *);
void uplink_end(struct uplink *, struct request *);

enum ofperr request_join_set(struct request *, const struct slice *,
                             const struct ofpact *, size_t);
void request_put_set(struct request *, struct ofpbuf *ofpacts);
void uplink_fill_set(struct uplink *, struct request *);
void uplink_try_actions(struct uplink *, const struct request *,
                        const struct ofpbuf *ofpacts);

#endif /* slices/uplink.h */
