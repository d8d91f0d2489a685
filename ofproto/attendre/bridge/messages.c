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

#include "messages.h"

#include "bridge.h"
#include "deferred.h"
#include "dp-packet.h"
#include "entries.h"
#include "ids.h"
#include "lib/attendre/wire/actions.h"
#include "ofproto/attendre/core/algorithms.h"
#include "ofproto/attendre/datapath/deliveries.h"
#include "ofproto/attendre/datapath/lookup.h"
#include "ofproto/attendre/datapath/resume.h"
#include "ofproto/connmgr.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/vlog.h"
#include "run.h"
#include "stale.h"

VLOG_DEFINE_THIS_MODULE(attendre_messages);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

static bool
has_attendre_action(const struct ofpact *ofpacts, size_t ofpacts_len)
{
    return ofpact_find_type_flattened(ofpacts, OFPACT_ATTENDRE,
                                      ofpact_end(ofpacts, ofpacts_len));
}

/* Controllers detect support by this error, which stock gives.  None is
 * connected while saved flows are restored, and one entry from before Attendre
 * was turned off must not cost the bridge all of them. */
static enum ofperr
check_enabled(const struct attendre *a, bool has_actions)
{
    if (has_actions && !attendre_is_enabled(a)
        && !ofproto_get_flow_restore_wait()) {
        VLOG_INFO_RL(&rl, "%s: refusing an Attendre action, because "
                     "other_config:attendre is not true", a->ofproto->up.name);
        return OFPERR_OFPBAC_BAD_VENDOR;
    }
    return 0;
}

void
attendre_request_begin(struct attendre *a, struct ofconn *requester,
                       enum ofptype type)
{
    attendre_bridge(a)->requester = requester;

    if (type == OFPTYPE_METER_MOD || type == OFPTYPE_NXT_TLV_TABLE_MOD) {
        ovs_mutex_lock(&ofproto_mutex);
        attendre_doubt_flows(a);
        ovs_mutex_unlock(&ofproto_mutex);
    }
}

static enum ofperr
message_init(const struct attendre *a, struct attendre_message *message,
             const struct ofpact *ofpacts, size_t ofpacts_len,
             uint32_t buffer_id)
{
    memset(message, 0, sizeof *message);
    message->in_port = OFPP_NONE;
    if (buffer_id != UINT32_MAX) {
        message->names_buffer = true;
        message->buffer_id = buffer_id;
    }

    message->has_actions = has_attendre_action(ofpacts, ofpacts_len);
    if (message->has_actions) {
        struct ofconn *requester = attendre_bridge(a)->requester;
        const struct ofpact_attendre *set
            = attendre_find_action(ofpacts, ofpacts_len, ATTENDRE_MESSAGE_SET);

        if (set) {
            message->version = set->version;
            message->size = set->size;
        }
        if (requester) {
            ofconn_get_attendre(requester)->is_aware = true;
        }
    }
    return check_enabled(a, message->has_actions);
}

/* Buffers. */

static enum ofperr
find_named_buffer(const struct attendre *owner, uint32_t id,
                  struct attendre_buffer **bufferp)
    OVS_REQUIRES(owner->mutex)
{
    struct attendre_buffer *buffer
        = attendre_buffers_find(&owner->core.buffers, id);

    *bufferp = buffer;
    if (!buffer || !buffer->given) {
        return OFPERR_OFPBRC_BUFFER_UNKNOWN;
    }
    return (!buffer->packet
            || (buffer->claimed && !attendre_ids_are_lenient(owner))
            ? OFPERR_OFPBRC_BUFFER_EMPTY : 0);
}

static void
log_bad_buffer(const struct attendre *a, uint32_t id, enum ofperr error)
{
    if (attendre_is_enabled(a)) {
        VLOG_INFO_RL(&rl, "%s: a controller named buffer %#"PRIx32", which is "
                     "%s; with other_config:attendre-buffer-ids=false it gets "
                     "no IDs", a->ofproto->up.name, id,
                     (error == OFPERR_OFPBRC_BUFFER_EMPTY
                      ? "used up" : "unknown or has expired"));
    }
}

static void
forget_buffer(struct attendre_message *message)
{
    message->names_buffer = false;
    message->buffer_id = 0;
}

/* Keeps the buffer of 'message', if it has one, until the request is done. */
static enum ofperr
claim_buffer(struct attendre *a, struct attendre_message *message)
{
    uint32_t id = message->buffer_id;
    struct attendre_buffer *buffer;
    struct attendre *owner;
    enum ofperr error;

    if (!message->names_buffer && !id) {
        return 0;
    }

    owner = message->names_buffer ? attendre_buffer_owner(a, id) : a;
    message->owner = owner;

    ovs_mutex_lock(&owner->mutex);
    error = find_named_buffer(owner, id, &buffer);
    if (!error && (message->names_buffer || attendre_ids_are_lenient(owner))) {
        buffer->claimed = true;
        ofpbuf_put(&attendre_bridge(a)->claimed, message, sizeof *message);
    }
    ovs_mutex_unlock(&owner->mutex);

    if (!error || !message->names_buffer) {
        return 0;
    }
    log_bad_buffer(a, id, error);
    return error;
}

/* Flow-mods. */

/* Safe in any thread for "learn", which has no buffer and none of the
 * actions. */
enum ofperr
attendre_flow_mod_init(struct attendre *a, struct attendre_message *message,
                       const struct ofputil_flow_mod *fm, bool may_name_buffer)
{
    enum ofperr error = message_init(a, message, fm->ofpacts, fm->ofpacts_len,
                                     (may_name_buffer ? fm->buffer_id
                                                      : UINT32_MAX));
    struct attendre_buffer *buffer;
    struct attendre *owner;

    message->is_flow_mod = true;
    message->table_id = fm->table_id;
    if (error || !message->names_buffer) {
        return error;
    }

    owner = attendre_buffer_owner(a, message->buffer_id);
    ovs_mutex_lock(&owner->mutex);
    error = find_named_buffer(owner, message->buffer_id, &buffer);
    if (!error && owner != a) {
        message->in_port = attendre_port_for_match(buffer->packet, &fm->match);
    }
    ovs_mutex_unlock(&owner->mutex);

    /* While Attendre is off, a bad buffer fails the message, as on stock. */
    return attendre_is_enabled(a) ? 0 : error;
}

/* On success, the caller must call attendre_flow_mod_started() once it has
 * changed the tables. */
enum ofperr
attendre_flow_mod_start(struct attendre *a, struct attendre_message *message)
{
    /* This may have changed since the message was added to a bundle. */
    enum ofperr error = check_enabled(a, message->has_actions);

    if (error) {
        return error;
    }

    /* Stock gives no buffer IDs, so the same controller gets its entry from
     * stock however it treats them. */
    message->buffer_error = claim_buffer(a, message);
    if (message->buffer_error) {
        forget_buffer(message);
    }
    attendre_bridge(a)->set_version = message->version;
    attendre_bridge(a)->set_size = message->size;
    return 0;
}

void
attendre_flow_mod_started(struct attendre *a)
{
    attendre_bridge(a)->set_version = 0;
}

/* Packet-outs. */

/* Returns a packet whose L3 header is aligned. */
static struct dp_packet *
copy_bytes(const void *data, size_t size)
{
    return dp_packet_clone_data_with_headroom(data, size, 2);
}

static void
take_bytes(struct attendre *a, struct ofproto_packet_out *opo,
           const struct ofputil_packet_out *po)
{
    opo->packet = copy_bytes(po->packet, po->packet_len);
    if (attendre_is_active(a)) {
        const struct attendre_buffer *buffer;

        ovs_mutex_lock(&a->mutex);
        buffer = attendre_buffers_find_bytes(
            &a->core.buffers, po->packet, po->packet_len,
            po->flow_metadata.flow.in_port.ofp_port);
        opo->attendre.buffer_id = buffer ? buffer->id : 0;
        ovs_mutex_unlock(&a->mutex);
    }
}

static enum ofperr
take_named_buffer(struct attendre *a, struct ofproto_packet_out *opo,
                  const struct ofputil_packet_out *po)
{
    struct attendre *owner = attendre_buffer_owner(a, po->buffer_id);
    struct attendre_buffer *buffer;
    enum ofperr error;
    bool lenient;

    ovs_mutex_lock(&owner->mutex);
    lenient = attendre_ids_are_lenient(owner);
    error = find_named_buffer(owner, po->buffer_id, &buffer);
    if (!error) {
        opo->packet = (lenient && po->packet_len
                       ? copy_bytes(po->packet, po->packet_len)
                       : copy_bytes(buffer->packet->data,
                                    buffer->packet->size));
    }
    ovs_mutex_unlock(&owner->mutex);

    if (!error) {
        return 0;
    } else if (lenient && attendre_is_enabled(a)
               && (!po->ofpacts_len
                   || (po->packet_len
                       && attendre_buffers_had_id(po->buffer_id)))) {
        /* It only frees the buffer, or can do without it. */
        forget_buffer(&opo->attendre);
        opo->packet = copy_bytes(po->packet, po->packet_len);
        return 0;
    }
    log_bad_buffer(a, po->buffer_id, error);
    return error;
}

/* On success, sets 'opo->packet' to the packet that 'po' carries or names. */
enum ofperr
attendre_packet_out_init(struct attendre *a, struct ofproto_packet_out *opo,
                         const struct ofputil_packet_out *po)
{
    enum ofperr error = message_init(a, &opo->attendre, po->ofpacts,
                                     po->ofpacts_len, po->buffer_id);

    opo->attendre.sends = po->ofpacts_len != 0;
    if (error) {
        return error;
    } else if (attendre_find_action(po->ofpacts, po->ofpacts_len,
                                    ATTENDRE_BUFFER)) {
        VLOG_WARN_RL(&rl, "%s: \"buffer\" is valid only in a flow entry, not "
                     "in a packet-out", a->ofproto->up.name);
        return OFPERR_OFPBAC_BAD_ARGUMENT;
    } else if (opo->attendre.names_buffer) {
        return take_named_buffer(a, opo, po);
    }
    take_bytes(a, opo, po);
    return 0;
}

enum ofperr
attendre_packet_out_start(struct attendre *a, struct ofproto_packet_out *opo)
{
    enum ofperr error = check_enabled(a, opo->attendre.has_actions);

    return error ? error : claim_buffer(a, &opo->attendre);
}

/* The end of a request. */

/* 'message' can no longer fail.  Its packet, if any, has yet to go. */
void
attendre_message_succeeded(struct attendre *a,
                           struct attendre_message *message)
{
    struct ofpbuf *succeeded = &attendre_bridge(a)->succeeded;

    if (message->buffer_id && message->owner == a) {
        attendre_lock(a);
        if (message->is_flow_mod) {
            attendre_start_flow_mod(&a->core, message->buffer_id,
                                    message->version, message->size);
        } else {
            attendre_start_packet_out(&a->core, message->buffer_id,
                                      message->version, message->size);
        }
        attendre_unlock(a);
    }

    message->position = succeeded->size / sizeof *message;
    if (message->buffer_id || message->version) {
        ofpbuf_put(succeeded, message, sizeof *message);
    }
}

/* Likewise for the flow-mod in 'request', which may have lost its buffer. */
void
attendre_flow_mod_succeeded(struct attendre *a,
                            struct attendre_message *message,
                            struct ofconn *ofconn,
                            const struct ofp_header *request)
{
    attendre_message_succeeded(a, message);
    if (message->buffer_error) {
        ofconn_send_error(ofconn, request, message->buffer_error);
    }
}

/* Returns a copy of the packet in 'buffer' of 'owner' if the flow-mod
 * 'message' to 'a' is to send it now. */
static struct attendre_packet *
lend_to_flow_mod(struct attendre *a, struct attendre *owner,
                 struct attendre_buffer *buffer,
                 const struct attendre_message *message)
    OVS_REQUIRES(owner->mutex)
{
    const struct attendre_packet *packet = buffer->packet;

    if (!packet || buffer->spent
        || (owner != a && message->in_port == OFPP_NONE)) {
        return NULL;
    }

    /* While its hold waits, a packet that misses again waits there. */
    if (owner == a
        && (!buffer->detached || !attendre_still_misses(owner, packet)
            || (message->table_id
                < attendre_state_gate(packet->state)->lookup.table_id))) {
        buffer->spent = true;
        return attendre_packet_clone(packet);
    } else if (!buffer->deferred) {
        buffer->deferred = true;
        attendre_defer_flow_mod(a, message->buffer_id, message->table_id,
                                message->in_port);
    }
    return NULL;
}

static void
use_buffer(struct attendre *a, const struct attendre_message *message)
{
    struct attendre *owner = message->owner;
    struct attendre_packet *packet = NULL;
    struct attendre_buffer *buffer;

    ovs_mutex_lock(&owner->mutex);
    buffer = attendre_buffers_find(&owner->core.buffers, message->buffer_id);
    if (!buffer) {
        /* Only its bytes were named, and its hold has ended since. */
    } else if (!attendre_ids_are_lenient(owner)) {
        if (message->names_buffer) {
            packet = attendre_buffers_take(&owner->core.buffers, buffer);
        }
    } else if (message->is_flow_mod) {
        packet = lend_to_flow_mod(a, owner, buffer, message);
    } else if (message->sends) {
        buffer->sent_by_packet_out = true;
    }
    ovs_mutex_unlock(&owner->mutex);

    if (packet && message->is_flow_mod) {
        attendre_resume_buffered(a, packet, message->buffer_id,
                                 message->table_id);
    } else {
        attendre_packet_destroy(packet);
    }
}

/* Sends the packets of the request's first 'n' messages. */
static void
use_buffers(struct attendre *a, size_t n)
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    const struct attendre_message *messages = bridge->succeeded.data;

    for (; bridge->n_sent < n; bridge->n_sent++) {
        if (messages[bridge->n_sent].buffer_id) {
            use_buffer(a, &messages[bridge->n_sent]);
        }
    }
}

/* The packet of the packet-out 'message' is about to go.  Those of the earlier
 * flow-mods in its bundle go first. */
void
attendre_packet_out_due(struct attendre *a,
                        const struct attendre_message *message)
{
    use_buffers(a, message->position);
}

static void
release_claim(const struct attendre_message *message, bool succeeded)
{
    struct attendre *owner = message->owner;
    struct attendre_buffer *buffer;

    ovs_mutex_lock(&owner->mutex);
    buffer = attendre_buffers_find(&owner->core.buffers, message->buffer_id);
    if (buffer) {
        attendre_buffers_release_claim(&owner->core.buffers, buffer,
                                       succeeded);
    }
    ovs_mutex_unlock(&owner->mutex);
}

/* Sends the packets that the request's messages named, and counts those. */
static void
finish_messages(struct attendre *a)
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    const struct attendre_message *messages = bridge->succeeded.data;
    size_t n_messages = bridge->succeeded.size / sizeof *messages;
    const struct attendre_message *claimed = bridge->claimed.data;
    size_t n_claimed = bridge->claimed.size / sizeof *claimed;
    const struct attendre_message *m;

    use_buffers(a, n_messages);

    /* A bundle's messages count all at once. */
    attendre_lock(a);
    for (size_t i = 0; i < n_messages; i++) {
        m = &messages[i];
        if (m->is_flow_mod) {
            attendre_finish_flow_mod(&a->core, m->buffer_id, m->version,
                                     m->size);
        } else {
            attendre_finish_packet_out(&a->core, m->buffer_id, m->version,
                                       m->size);
        }
    }
    attendre_unlock(a);

    /* Another bridge has to hear of a packet-out that used its buffer. */
    for (size_t i = 0; i < n_messages; i++) {
        m = &messages[i];
        if (m->sends && m->buffer_id && m->owner != a) {
            struct attendre *owner = m->owner;

            attendre_lock(owner);
            attendre_finish_packet_out(&owner->core, m->buffer_id, 0, 0);
            attendre_unlock(owner);
        }
    }
    for (size_t i = 0; i < n_claimed; i++) {
        release_claim(&claimed[i], n_messages != 0);
    }

    ofpbuf_clear(&bridge->succeeded);
    ofpbuf_clear(&bridge->claimed);
    bridge->n_sent = 0;
}

/* To be called after every OpenFlow request, whether it succeeded or not. */
void
attendre_request_done(struct attendre *a)
{
    struct attendre_bridge *bridge = attendre_bridge(a);
    bool has_messages = bridge->succeeded.size || bridge->claimed.size;
    bool unpublished;

    /* A packet-out that learns changes the tables without a new version, and
     * any message can end a cover that came after the last one. */
    atomic_read_relaxed(&bridge->unpublished, &unpublished);
    if (unpublished || has_messages) {
        ovs_mutex_lock(&ofproto_mutex);
        if (unpublished) {
            attendre_doubt_flows(a);
        }
        attendre_publish(a, a->ofproto->up.tables_version);
        ovs_mutex_unlock(&ofproto_mutex);
    }

    if (has_messages) {
        finish_messages(a);
    }
    attendre_release(a);
    bridge->requester = NULL;
}

/* Groups. */

/* A group belongs to no set and has no entry to fire in.  Uninitializes 'gm'
 * on error. */
enum ofperr
attendre_check_group_mod(struct attendre *a, struct ofputil_group_mod *gm)
{
    const struct ofputil_bucket *bucket;

    LIST_FOR_EACH (bucket, list_node, &gm->buckets) {
        if (has_attendre_action(bucket->ofpacts, bucket->ofpacts_len)) {
            enum ofperr error = check_enabled(a, true);

            if (!error) {
                VLOG_WARN_RL(&rl, "%s: Attendre actions are not valid in a "
                             "group", a->ofproto->up.name);
                error = OFPERR_OFPBAC_BAD_ARGUMENT;
            }
            ofputil_uninit_group_mod(gm);
            return error;
        }
    }
    return 0;
}
