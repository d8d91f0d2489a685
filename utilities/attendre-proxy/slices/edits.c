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

#include "edits.h"

#include "confine.h"
#include "flow.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "note.h"
#include "openvswitch/ofpbuf.h"
#include "space.h"
#include "timeval.h"
#include "util.h"

#define MAX_GROUP_SIZE 60000

/* Entries. */

static enum ofperr
check_entry(const struct placer *placer, const struct book *book,
            const struct ofputil_flow_mod *fm)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, fm->ofpacts, fm->ofpacts_len) {
        if (a->type == OFPACT_GROUP
            && !book_find_group(book, ofpact_get_GROUP(a)->group_id)) {
            return OFPERR_OFPBAC_BAD_OUT_GROUP;
        }
    }
    return placer_check(placer, &book->region, fm);
}

static bool
has_overlap(const struct book *book, const struct ofputil_flow_mod *fm)
{
    const struct entry *entry;
    struct match match;

    minimatch_expand(&fm->match, &match);
    HMAP_FOR_EACH (entry, hmap_node, &book->entries) {
        if (entry->fm.table_id == fm->table_id
            && entry->fm.priority == fm->priority
            && space_overlaps_mini(&match, &entry->fm.match)) {
            return true;
        }
    }
    return false;
}

static enum ofperr
add_entry(struct placer *placer, struct book *book, struct request *request,
          const struct ofputil_flow_mod *fm)
{
    struct entry *entry = book_find(book, fm);
    enum ofperr error = check_entry(placer, book, fm);

    if (error) {
        return error;
    } else if (entry) {
        entry_remember(entry);
        entry_write(entry, fm);
        entry->created = entry->used_at = time_msec();
    } else if (fm->flags & OFPUTIL_FF_CHECK_OVERLAP && has_overlap(book, fm)) {
        return OFPERR_OFPFMFC_OVERLAP;
    } else if (book_is_full(book)) {
        return OFPERR_OFPFMFC_TABLE_FULL;
    } else {
        entry = book_add(book, fm);
    }
    placer_place(placer, request, entry, fm);
    return 0;
}

/* The result shares memory with both. */
static struct ofputil_flow_mod
as_modified(const struct entry *entry, const struct ofputil_flow_mod *fm)
{
    struct ofputil_flow_mod modified = entry->fm;

    modified.ofpacts = fm->ofpacts;
    modified.ofpacts_len = fm->ofpacts_len;
    if (fm->modify_cookie) {
        modified.new_cookie = fm->new_cookie;
    }
    return modified;
}

static enum ofperr
modify_entries(struct placer *placer, struct book *book,
               struct request *request, const struct ofputil_flow_mod *fm)
{
    struct ofputil_flow_mod modified;
    enum ofperr error = 0;
    size_t n;
    struct entry **entries = book_select(book, fm, &n);

    for (size_t i = 0; i < n && !error; i++) {
        modified = as_modified(entries[i], fm);
        error = check_entry(placer, book, &modified);
    }

    if (request) {
        request->is_open_ended = n > 1;
    }
    for (size_t i = 0; i < n && !error; i++) {
        modified = as_modified(entries[i], fm);
        entry_remember(entries[i]);
        entry_write(entries[i], &modified);
        placer_modify(placer, request, entries[i], fm);
    }
    free(entries);

    return (!n && placer->uplink->version == OFP10_VERSION
            ? add_entry(placer, book, request, fm) : error);
}

static void
delete_entries(struct placer *placer, struct book *book,
               struct request *request, const struct ofputil_flow_mod *fm,
               enum ofp_flow_removed_reason reason)
{
    size_t n;
    struct entry **entries = book_select(book, fm, &n);

    if (request) {
        request->is_open_ended = n > 1;
    }
    for (size_t i = 0; i < n; i++) {
        placer_remove(placer, request, entries[i], reason);
    }
    free(entries);
}

static enum ofperr
apply_flow_mod(struct placer *placer, struct book *book,
               struct request *request, const struct ofputil_flow_mod *fm,
               enum edit_mode mode)
{
    if (mode == EDIT_IGNORE
        || (mode == EDIT_GREETING && fm->command == OFPFC_DELETE
            && minimask_is_catchall(fm->match.mask))) {
        return 0;
    } else if (fm->command == OFPFC_ADD) {
        return add_entry(placer, book, request, fm);
    } else if (fm->command < OFPFC_DELETE) {
        return modify_entries(placer, book, request, fm);
    }
    delete_entries(placer, book, request, fm, OFPRR_DELETE);
    return 0;
}

enum ofperr
edit_entries(struct placer *placer, struct book *book, struct request *request,
             const struct ofpbuf *msg, enum edit_mode mode)
{
    struct ofputil_flow_mod fm;
    enum ofperr error;

    error = flow_mod_decode(msg, placer->uplink->n_tables, &fm);
    if (error) {
        return error;
    }

    if (request) {
        error = request_join_set(request, book->region.slice, fm.ofpacts,
                                 fm.ofpacts_len);
    }
    error = error ? error : apply_flow_mod(placer, book, request, &fm, mode);
    if (!error && request) {
        uplink_fill_set(placer->uplink, request);
    }

    /* No controller is given a buffer ID, so none can name another's. */
    if (!error && fm.command < OFPFC_DELETE && fm.buffer_id != UINT32_MAX) {
        error = OFPERR_OFPBRC_BUFFER_UNKNOWN;
    }
    attendre_flow_mod_uninit(&fm);
    return error;
}

/* Groups. */

static enum ofperr
confine_buckets(const struct region *region, struct ovs_list *buckets)
{
    struct ofputil_bucket *bucket;

    LIST_FOR_EACH (bucket, list_node, buckets) {
        struct ofpbuf ofpacts;
        enum ofperr error;

        ofpbuf_init(&ofpacts, 0);
        error = confine_bucket(region, bucket->ofpacts, bucket->ofpacts_len,
                               &ofpacts);
        free(bucket->ofpacts);
        bucket->ofpacts_len = ofpacts.size;
        bucket->ofpacts = ofpbuf_steal_data(&ofpacts);

        if (error) {
            return error;
        } else if (bucket->watch_port != OFPP_ANY
                   && !region_has_port(region, bucket->watch_port)) {
            return OFPERR_OFPGMFC_BAD_WATCH;
        } else if (bucket->watch_group <= CONFINE_MAX_GROUP) {
            bucket->watch_group = confine_group(region, bucket->watch_group);
        } else if (bucket->watch_group != OFPG_ANY) {
            return OFPERR_OFPGMFC_BAD_WATCH;
        }
    }
    return 0;
}

/* With no 'request', this only checks. */
enum ofperr
edit_send_group(struct placer *placer, const struct book *book,
                const struct request *request,
                const struct ofputil_group_mod *gm)
{
    struct ofputil_group_mod real = *gm;
    enum ofperr error;

    real.group_id = confine_group(&book->region, gm->group_id);
    ovs_list_init(&real.buckets);
    ofputil_bucket_clone_list(&real.buckets, &gm->buckets, NULL);
    error = confine_buckets(&book->region, &real.buckets);
    if (!error) {
        struct ofpbuf *msg = ofputil_encode_group_mod(OFP13_VERSION, &real,
                                                      NULL, -1);

        error = msg->size > MAX_GROUP_SIZE ? OFPERR_OFPGMFC_OUT_OF_BUCKETS : 0;
        if (request && !error) {
            uplink_send(placer->uplink, request, msg);
        } else {
            ofpbuf_delete(msg);
        }
    }
    ofputil_bucket_list_destroy(&real.buckets);
    return error;
}

static void
send_group_deletion(struct placer *placer, const struct request *request,
                    uint32_t real_id)
{
    struct ofputil_group_mod gm = {
        .command = OFPGC11_DELETE,
        .group_id = real_id,
        .command_bucket_id = OFPG15_BUCKET_ALL,
    };

    ovs_list_init(&gm.buckets);
    uplink_send(placer->uplink,
                request ? request : uplink_begin(placer->uplink),
                ofputil_encode_group_mod(OFP13_VERSION, &gm, NULL, -1));
}

static void
delete_group(struct placer *placer, struct book *book, struct request *request,
             struct group *group)
{
    struct match any = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_mod users;

    attendre_flow_mod_for(&users, OFPFC_DELETE, OFPTT_ALL, 0, &any);
    users.out_group = group->gm.group_id;
    delete_entries(placer, book, request, &users, OFPRR_GROUP_DELETE);
    minimatch_destroy(&users.match);

    if (book->is_live) {
        send_group_deletion(placer, request,
                            confine_group(&book->region, group->gm.group_id));
    }
    book_remove_group(book, group);
}

static enum ofperr
apply_group_mod(struct placer *placer, struct book *book,
                struct request *request, const struct ofputil_group_mod *gm,
                enum edit_mode mode)
{
    struct group *group = book_find_group(book, gm->group_id);
    enum ofperr error;

    if (gm->command == OFPGC11_DELETE) {
        if (group) {
            delete_group(placer, book, request, group);
        } else if (gm->group_id == OFPG_ALL && mode == EDIT_OBEY) {
            HMAP_FOR_EACH_SAFE (group, hmap_node, &book->groups) {
                delete_group(placer, book, request, group);
            }
        }
        return 0;
    } else if (gm->command != OFPGC11_ADD && gm->command != OFPGC11_MODIFY) {
        return OFPERR_OFPGMFC_BAD_COMMAND;
    } else if (gm->group_id > CONFINE_MAX_GROUP) {
        return OFPERR_OFPGMFC_INVALID_GROUP;
    } else if (group && gm->command == OFPGC11_ADD && mode == EDIT_OBEY) {
        return OFPERR_OFPGMFC_GROUP_EXISTS;
    } else if (!group && gm->command == OFPGC11_MODIFY) {
        return OFPERR_OFPGMFC_UNKNOWN_GROUP;
    } else if (!group && book_is_full(book)) {
        return OFPERR_OFPGMFC_OUT_OF_GROUPS;
    }

    error = edit_send_group(placer, book, book->is_live ? request : NULL, gm);
    if (!error && !book->is_live) {
        book_put_group(book, gm);
    }
    return error;
}

/* A live book gets a new or changed group only by edit_commit_group(), once
 * the switch has taken it. */
enum ofperr
edit_groups(struct placer *placer, struct book *book, struct request *request,
            const struct ofpbuf *msg, enum edit_mode mode)
{
    struct ofputil_group_mod gm;
    enum ofperr error;

    error = (placer->uplink->version == OFP10_VERSION
             ? OFPERR_OFPBRC_BAD_VENDOR
             : ofputil_decode_group_mod(msg->data, &gm));
    if (!error) {
        if (mode != EDIT_IGNORE) {
            error = apply_group_mod(placer, book, request, &gm, mode);
        }
        ofputil_uninit_group_mod(&gm);
    }
    return error;
}

/* A reload may have narrowed the slice since the group was checked. */
void
edit_commit_group(struct placer *placer, struct book *book,
                  const struct ofpbuf *msg)
{
    struct ofputil_group_mod gm;

    if (!ofputil_decode_group_mod(msg->data, &gm)) {
        if (gm.command != OFPGC11_DELETE) {
            book_put_group(book, &gm);
            if (edit_send_group(placer, book, NULL, &gm)) {
                delete_group(placer, book, NULL,
                             book_find_group(book, gm.group_id));
            }
        }
        ofputil_uninit_group_mod(&gm);
    }
}

/* Takes a group from an earlier connection into 'book'.  The first decides the
 * bank, and one of the other bank is left over from a handover. */
void
edit_adopt_group(struct placer *placer, struct book *book,
                 struct ofputil_group_desc *desc)
{
    struct ofputil_group_mod gm = {
        .type = desc->type,
        .group_id = desc->group_id & CONFINE_MAX_GROUP,
    };
    struct ofputil_bucket *bucket;

    if (hmap_is_empty(&book->groups)) {
        book->region.bank = desc->group_id >> CONFINE_GROUP_BITS & 1;
    }
    if (confine_group(&book->region, gm.group_id) != desc->group_id) {
        send_group_deletion(placer, NULL, desc->group_id);
        return;
    }

    ovs_list_init(&gm.buckets);
    ovs_list_push_back_all(&gm.buckets, &desc->buckets);
    LIST_FOR_EACH (bucket, list_node, &gm.buckets) {
        confine_restore_groups(bucket->ofpacts, bucket->ofpacts_len);
        if (bucket->watch_group != OFPG_ANY) {
            bucket->watch_group &= CONFINE_MAX_GROUP;
        }
    }
    book_put_group(book, &gm);
    ofputil_bucket_list_destroy(&gm.buckets);
}

/* Whole books. */

/* Brings 'book' in line with its slice, which may have changed.  Returns how
 * many entries and groups could not be confined any more, and are gone. */
size_t
edit_refit(struct placer *placer, struct book *book)
{
    size_t n_before = hmap_count(&book->entries) + hmap_count(&book->groups);
    struct entry **entries;
    struct group *group;
    size_t n;

    HMAP_FOR_EACH_SAFE (group, hmap_node, &book->groups) {
        if (edit_send_group(placer, book, NULL, &group->gm)) {
            delete_group(placer, book, NULL, group);
        }
    }

    entries = book_sort(book, &n);
    for (size_t i = 0; i < n; i++) {
        placer_refit(placer, entries[i]);
    }
    free(entries);
    return n_before - hmap_count(&book->entries) - hmap_count(&book->groups);
}

/* Takes all that 'book' has off the switch. */
void
edit_clear(struct placer *placer, struct book *book)
{
    struct entry *entry;
    struct group *group;

    HMAP_FOR_EACH_SAFE (entry, hmap_node, &book->entries) {
        placer_discard(placer, entry);
    }
    HMAP_FOR_EACH_SAFE (group, hmap_node, &book->groups) {
        delete_group(placer, book, NULL, group);
    }
}
