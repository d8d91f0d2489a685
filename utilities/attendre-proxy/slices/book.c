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

#include "book.h"

#include "hash.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/wire/actions.h"
#include "openvswitch/ofpbuf.h"
#include "space.h"
#include "timeval.h"
#include "util.h"

void
book_init(struct book *book, const struct region *region)
{
    *book = (struct book) { .region = *region };
    hmap_init(&book->entries);
    hmap_init(&book->groups);
    ovs_list_init(&book->leaving);
    ovs_list_init(&book->notices);
}

/* The placer must have let go of it. */
void
book_uninit(struct book *book)
{
    struct entry *entry;
    struct group *group;

    HMAP_FOR_EACH_POP (entry, hmap_node, &book->entries) {
        entry_destroy(entry);
    }
    HMAP_FOR_EACH_SAFE (group, hmap_node, &book->groups) {
        book_remove_group(book, group);
    }
    hmap_destroy(&book->entries);
    hmap_destroy(&book->groups);
    ofpbuf_list_delete(&book->notices);
}

bool
book_is_full(const struct book *book)
{
    return (hmap_count(&book->entries) + hmap_count(&book->groups)
            >= book->region.slice->max_entries);
}

/* Entries. */

/* The hash leaves out the table, which a strict deletion need not name. */
static uint32_t
hash_entry(const struct ofputil_flow_mod *fm)
{
    return minimatch_hash(&fm->match, fm->priority);
}

static bool
has_match(const struct entry *entry, const struct ofputil_flow_mod *fm)
{
    return (entry->fm.priority == fm->priority
            && minimatch_equal(&entry->fm.match, &fm->match));
}

struct entry *
book_find(const struct book *book, const struct ofputil_flow_mod *fm)
{
    struct entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, hmap_node, hash_entry(fm),
                             &book->entries) {
        if (entry->fm.table_id == fm->table_id && has_match(entry, fm)) {
            return entry;
        }
    }
    return NULL;
}

static bool
lasts(const struct ofpact_attendre *a, void *aux OVS_UNUSED)
{
    return a->type != ATTENDRE_ENCAP;
}

/* Makes 'entry' a copy of 'fm', which may share its memory.  A command fires
 * only once, so it is not kept. */
void
entry_write(struct entry *entry, const struct ofputil_flow_mod *fm)
{
    struct ofputil_flow_mod copy = *fm;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, fm->ofpacts_len);
    attendre_filter_actions(fm->ofpacts, fm->ofpacts_len, lasts, NULL,
                            &ofpacts);
    copy.ofpacts_len = ofpacts.size;
    copy.ofpacts = ofpbuf_steal_data(&ofpacts);
    minimatch_clone(&copy.match, &fm->match);
    copy.command = OFPFC_ADD;
    copy.cookie = copy.cookie_mask = 0;
    copy.buffer_id = UINT32_MAX;
    copy.out_port = OFPP_ANY;
    copy.out_group = OFPG_ANY;

    attendre_flow_mod_uninit(&entry->fm);
    entry->fm = copy;
}

struct entry *
book_add(struct book *book, const struct ofputil_flow_mod *fm)
{
    struct entry *entry = xzalloc(sizeof *entry);

    entry->book = book;
    entry->created = entry->used_at = time_msec();
    ovs_list_init(&entry->pieces);
    ovs_list_init(&entry->change_node);
    entry_write(entry, fm);
    hmap_insert(&book->entries, &entry->hmap_node, hash_entry(fm));
    return entry;
}

/* Keeps what the entry is now, in case that the switch refuses a change. */
void
entry_remember(struct entry *entry)
{
    entry_forget(entry);
    entry->former = xmemdup(&entry->fm, sizeof entry->fm);
    entry->former->ofpacts = xmemdup(entry->fm.ofpacts, entry->fm.ofpacts_len);
    minimatch_clone(&entry->former->match, &entry->fm.match);
}

void
entry_forget(struct entry *entry)
{
    ovs_list_remove(&entry->change_node);
    ovs_list_init(&entry->change_node);
    if (entry->former) {
        attendre_flow_mod_uninit(entry->former);
        free(entry->former);
        entry->former = NULL;
    }
}

/* It must be out of the book, and have no pieces. */
void
entry_destroy(struct entry *entry)
{
    entry_forget(entry);
    attendre_flow_mod_uninit(&entry->fm);
    free(entry);
}

static bool
passes_filters(const struct entry *entry, const struct ofputil_flow_mod *fm)
{
    const struct ofputil_flow_mod *own = &entry->fm;

    return ((fm->table_id == OFPTT_ALL || fm->table_id == own->table_id)
            && !((fm->cookie ^ own->new_cookie) & fm->cookie_mask)
            && (fm->out_port == OFPP_ANY
                || ofpacts_output_to_port(own->ofpacts, own->ofpacts_len,
                                          fm->out_port))
            && (fm->out_group == OFPG_ANY
                || ofpacts_output_to_group(own->ofpacts, own->ofpacts_len,
                                           fm->out_group)));
}

/* Finds the entries that a modification or a deletion is about.  The caller
 * must free the array. */
struct entry **
book_select(const struct book *book, const struct ofputil_flow_mod *fm,
            size_t *np)
{
    struct entry **entries;
    struct entry *entry;
    size_t n = 0;

    if (fm->command == OFPFC_MODIFY_STRICT
        || fm->command == OFPFC_DELETE_STRICT) {
        entries = xmalloc((UINT8_MAX + 1) * sizeof(struct entry *));
        HMAP_FOR_EACH_WITH_HASH (entry, hmap_node, hash_entry(fm),
                                 &book->entries) {
            if (has_match(entry, fm) && passes_filters(entry, fm)) {
                entries[n++] = entry;
            }
        }
    } else {
        entries = xmalloc(hmap_count(&book->entries) * sizeof(struct entry *));
        HMAP_FOR_EACH (entry, hmap_node, &book->entries) {
            if (passes_filters(entry, fm)
                && space_contains_mini(&fm->match, &entry->fm.match)) {
                entries[n++] = entry;
            }
        }
    }
    *np = n;
    return entries;
}

static int
compare_entries(const void *a_, const void *b_)
{
    const struct entry *a = *(const struct entry *const *) a_;
    const struct entry *b = *(const struct entry *const *) b_;

    return (a->fm.table_id != b->fm.table_id
            ? b->fm.table_id - a->fm.table_id
            : b->fm.priority - a->fm.priority);
}

/* Lists all the entries, by falling table and priority.  If they are added in
 * that order, a packet that meets one finds all that it needs.  The caller
 * must free the array. */
struct entry **
book_sort(const struct book *book, size_t *np)
{
    struct entry **entries;
    struct entry *entry;
    size_t n = 0;

    entries = xmalloc(hmap_count(&book->entries) * sizeof(struct entry *));
    HMAP_FOR_EACH (entry, hmap_node, &book->entries) {
        entries[n++] = entry;
    }
    qsort(entries, n, sizeof(struct entry *), compare_entries);
    *np = n;
    return entries;
}

/* Groups. */

struct group *
book_find_group(const struct book *book, uint32_t id)
{
    struct group *group;

    HMAP_FOR_EACH_WITH_HASH (group, hmap_node, hash_int(id, 0),
                             &book->groups) {
        if (group->gm.group_id == id) {
            return group;
        }
    }
    return NULL;
}

/* Adds or replaces a group. */
void
book_put_group(struct book *book, const struct ofputil_group_mod *gm)
{
    struct group *old = book_find_group(book, gm->group_id);
    struct group *group = xzalloc(sizeof *group);

    group->gm.command = OFPGC11_ADD;
    group->gm.type = gm->type;
    group->gm.group_id = gm->group_id;
    group->gm.command_bucket_id = OFPG15_BUCKET_ALL;
    ovs_list_init(&group->gm.buckets);
    ofputil_bucket_clone_list(&group->gm.buckets, &gm->buckets, NULL);
    hmap_insert(&book->groups, &group->hmap_node, hash_int(gm->group_id, 0));
    if (old) {
        book_remove_group(book, old);
    }
}

void
book_remove_group(struct book *book, struct group *group)
{
    hmap_remove(&book->groups, &group->hmap_node);
    ofputil_uninit_group_mod(&group->gm);
    free(group);
}
