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

#include "watch.h"

#include "hash.h"
#include "lib/attendre/control/state.h"
#include "openflow/nicira-ext.h"
#include "openvswitch/match.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-table.h"
#include "openvswitch/ofpbuf.h"

/* So many may be kept that have gone, beside as many as remain. */
#define SWEEP_SLACK 10000

struct watched {
    struct hmap_node hmap_node;
    struct minimatch match;
    int priority;
    uint8_t table_id;
    bool is_seen;
};

/* In OpenFlow 1.0, a flow-removed does not name its table. */
static struct watched
make_key(enum ofp_version version, uint8_t table_id, int priority,
         const struct match *match)
{
    struct watched key = {
        .priority = priority,
        .table_id = version == OFP10_VERSION ? 0 : table_id,
        .is_seen = true,
    };

    minimatch_init(&key.match, match);
    key.hmap_node.hash = minimatch_hash(&key.match,
                                        hash_2words(priority, key.table_id));
    return key;
}

static struct watched *
find(const struct watch *watch, enum ofp_version version, uint8_t table_id,
     int priority, const struct match *match)
{
    struct watched key = make_key(version, table_id, priority, match);
    struct watched *w;

    HMAP_FOR_EACH_WITH_HASH (w, hmap_node, key.hmap_node.hash,
                             &watch->entries) {
        if (w->priority == key.priority && w->table_id == key.table_id
            && minimatch_equal(&w->match, &key.match)) {
            break;
        }
    }
    minimatch_destroy(&key.match);
    return w;
}

static void
forget(struct watch *watch, struct watched *w)
{
    hmap_remove(&watch->entries, &w->hmap_node);
    minimatch_destroy(&w->match);
    free(w);
}

void
watch_init(struct watch *watch)
{
    hmap_init(&watch->entries);
    watch->n_after_sweep = 0;
}

void
watch_uninit(struct watch *watch)
{
    watch_begin_sweep(watch);
    watch_end_sweep(watch);
    hmap_destroy(&watch->entries);
}

/* The rest of the message stays byte for byte as it was. */
static ovs_be16 *
find_flags(struct ofp_header *oh)
{
    struct ofpbuf b = ofpbuf_const_initializer(oh, ntohs(oh->length));
    enum ofpraw raw = ofpraw_pull_assert(&b);

    return (raw == OFPRAW_OFPT10_FLOW_MOD
            ? &((struct ofp10_flow_mod *) b.data)->flags
            : raw == OFPRAW_NXT_FLOW_MOD
            ? &((struct nx_flow_mod *) b.data)->flags
            : &((struct ofp11_flow_mod *) b.data)->flags);
}

void
watch_flow_mod(struct watch *watch, struct ofp_header *oh,
               enum ofputil_protocol protocol)
{
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    struct match match;
    struct watched *w;
    enum ofperr error;

    ofpbuf_init(&ofpacts, 0);
    error = ofputil_decode_flow_mod(&fm, oh, protocol, NULL, NULL, &ofpacts,
                                    OFPP_MAX, OFPTT_ALL);
    ofpbuf_uninit(&ofpacts);
    if (error) {
        return;
    }
    minimatch_expand(&fm.match, &match);
    minimatch_destroy(&fm.match);
    if (fm.command != OFPFC_ADD) {
        return;
    }

    w = find(watch, oh->version, fm.table_id, fm.priority, &match);
    if (fm.flags & OFPUTIL_FF_SEND_FLOW_REM) {
        if (w) {
            forget(watch, w);
        }
    } else if (fm.idle_timeout || fm.hard_timeout) {
        *find_flags(oh) |= htons(OFPFF_SEND_FLOW_REM);
        if (!w) {
            struct watched key = make_key(oh->version, fm.table_id,
                                          fm.priority, &match);

            w = xmemdup(&key, sizeof key);
            hmap_insert(&watch->entries, &w->hmap_node, key.hmap_node.hash);
        }
        w->is_seen = true;
    }
}

void
watch_hide_flags(const struct watch *watch, struct ofpbuf *reply)
{
    struct ofpbuf rest = ofpbuf_const_initializer(reply->data, reply->size);
    const struct ofp_header *oh = reply->data;
    struct ofpbuf ofpacts;
    int error = 0;

    if (oh->version == OFP10_VERSION || hmap_is_empty(&watch->entries)) {
        return;
    }

    ofpraw_pull_assert(&rest);
    ofpbuf_init(&ofpacts, 0);
    while (error != EOF) {
        struct ofp11_flow_stats *raw = rest.data;
        struct ofputil_flow_stats entry;

        error = attendre_pull_entry(&rest, &entry, &ofpacts);
        if (!error && find(watch, oh->version, entry.table_id, entry.priority,
                           &entry.match)) {
            raw->flags &= ~htons(OFPFF_SEND_FLOW_REM);
        }
    }
    ofpbuf_uninit(&ofpacts);
}

bool
watch_owns_removal(const struct watch *watch, const struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    struct ofputil_flow_removed removed;

    return (!ofputil_decode_flow_removed(&removed, oh)
            && find(watch, oh->version, removed.table_id, removed.priority,
                    &removed.match));
}

bool
watch_needs_sweep(const struct watch *watch)
{
    return (hmap_count(&watch->entries)
            > 2 * watch->n_after_sweep + SWEEP_SLACK);
}

void
watch_begin_sweep(struct watch *watch)
{
    struct watched *w;

    HMAP_FOR_EACH (w, hmap_node, &watch->entries) {
        w->is_seen = false;
    }
}

bool
watch_see(struct watch *watch, const struct ofputil_flow_stats *entry,
          enum ofp_version version)
{
    struct watched *w = find(watch, version, entry->table_id, entry->priority,
                             &entry->match);

    if (w) {
        w->is_seen = true;
    }
    return w || entry->flags & OFPUTIL_FF_SEND_FLOW_REM;
}

void
watch_end_sweep(struct watch *watch)
{
    struct watched *w;

    HMAP_FOR_EACH_SAFE (w, hmap_node, &watch->entries) {
        if (!w->is_seen) {
            forget(watch, w);
        }
    }
    watch->n_after_sweep = hmap_count(&watch->entries);
}
