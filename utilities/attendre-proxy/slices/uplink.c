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

#include "uplink.h"

#include "confine.h"
#include "lib/attendre/wire/actions.h"
#include "lib/attendre/wire/packet-out.h"
#include "openvswitch/ofp-util.h"
#include "util.h"
#include "utilities/attendre-proxy/relay/stage.h"

void
uplink_init(struct uplink *uplink, struct stage *stage)
{
    *uplink = (struct uplink) {
        .stage = stage,
        .version = stage->chain->version,
        .protocol = stage_protocol(stage),
        .next_xid = 1,
    };
    ovs_list_init(&uplink->requests);
    hmap_init(&uplink->by_xid);
}

void
uplink_uninit(struct uplink *uplink)
{
    struct request *request;

    while ((request = uplink_oldest(uplink))) {
        uplink_end(uplink, request);
    }
    hmap_destroy(&uplink->by_xid);
}

struct request *
uplink_begin(struct uplink *uplink)
{
    struct request *request = xzalloc(sizeof *request);

    request->xid = htonl(uplink->next_xid++);
    ovs_list_init(&request->changes);
    ovs_list_push_back(&uplink->requests, &request->list_node);
    hmap_insert(&uplink->by_xid, &request->hmap_node, ntohl(request->xid));
    uplink->n_unbarred++;
    return request;
}

/* Takes 'msg'. */
void
uplink_send(struct uplink *uplink, const struct request *request,
            struct ofpbuf *msg)
{
    struct ofp_header *oh = msg->data;

    /* With a length that wraps, the rest would pass as another message. */
    ovs_assert(msg->size <= UINT16_MAX);
    oh->xid = request->xid;
    stage_to_switch(uplink->stage, msg);
}

/* Sends 'msg' as a request of the proxy's own. */
struct request *
uplink_ask(struct uplink *uplink, struct ofpbuf *msg)
{
    struct request *request = uplink_begin(uplink);

    uplink_send(uplink, request, msg);
    return request;
}

/* 'request' must be the latest. */
void
uplink_send_barrier(struct uplink *uplink, struct request *request)
{
    request->is_barrier = true;
    uplink->n_unbarred = 0;
    uplink_send(uplink, request,
                ofputil_encode_barrier_request(uplink->version));
}

struct request *
uplink_bar(struct uplink *uplink)
{
    struct request *request = uplink_begin(uplink);

    uplink_send_barrier(uplink, request);
    return request;
}

/* Returns the request that 'msg' belongs to, if any. */
struct request *
uplink_find(const struct uplink *uplink, const struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    struct request *request;

    HMAP_FOR_EACH_WITH_HASH (request, hmap_node, ntohl(oh->xid),
                             &uplink->by_xid) {
        return request;
    }
    return NULL;
}

struct request *
uplink_oldest(const struct uplink *uplink)
{
    return (ovs_list_is_empty(&uplink->requests) ? NULL
            : CONTAINER_OF(ovs_list_front(&uplink->requests), struct request,
                           list_node));
}

void
uplink_end(struct uplink *uplink, struct request *request)
{
    ovs_list_remove(&request->list_node);
    hmap_remove(&uplink->by_xid, &request->hmap_node);
    ofpbuf_delete(request->original);
    ofpbuf_delete(request->answer);
    free(request);
}

/* Attendre's sets.  A switch has to know a set's size from its first message,
 * before the proxy knows how many pieces the others will have.  So each of the
 * controller's messages becomes the same number, if need be with blanks. */

enum ofperr
request_join_set(struct request *request, const struct slice *slice,
                 const struct ofpact *ofpacts, size_t len)
{
    const struct ofpact_attendre *set
        = attendre_find_action(ofpacts, len, ATTENDRE_MESSAGE_SET);
    enum ofperr error = (set ? confine_set(slice, set, &request->version,
                                           &request->size) : 0);

    request->n_due = set && !error ? slice->width : 0;
    return error;
}

/* Makes the next message count, unless that would end its share too soon. */
void
request_put_set(struct request *request, struct ofpbuf *ofpacts)
{
    if (request->n_due > (request->is_open_ended ? 1 : 0)) {
        attendre_put_message_set(ofpacts, request->version, request->size);
        request->n_due--;
    }
}

void
uplink_fill_set(struct uplink *uplink, struct request *request)
{
    request->is_open_ended = false;
    while (request->n_due) {
        struct ofpbuf ofpacts;

        ofpbuf_init(&ofpacts, 0);
        request_put_set(request, &ofpacts);
        uplink_try_actions(uplink, request, &ofpacts);
        ofpbuf_uninit(&ofpacts);
    }
}

/* Sends a blank frame with actions that output nothing. */
void
uplink_try_actions(struct uplink *uplink, const struct request *request,
                   const struct ofpbuf *ofpacts)
{
    uplink_send(uplink, request,
                attendre_encode_trial(uplink->protocol, ofpacts));
}
