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

#ifndef ATTENDRE_LOOKUPS_H
#define ATTENDRE_LOOKUPS_H 1

/* An index of the table lookups that datapath flows have come from.  It finds
 * those that ended at an entry, and those that a new entry could take.
 *
 * The lookups in one table that examined the same bits are a "shape", much as
 * a classifier's rules with one mask are a subtable.  A search leaves out a
 * shape if all its lookups ended above the new entry, or agree on a bit that
 * the entry rules out.  It goes straight to the candidates if the entry
 * matches on all the addresses that they differ in, as an exact one does.
 * Otherwise it has to compare the entry with each of them.
 *
 * There is no locking here.  The index owns the shapes, and the caller each
 * list of lookups. */

#include "hindex.h"
#include "notes.h"
#include "openvswitch/hmap.h"

struct attendre_lookup_list;
struct token_bucket;

struct attendre_lookups {
    struct hmap shapes;         /* By table and mask. */
    struct hindex by_table;     /* The same shapes. */
    struct hindex by_entry;     /* Lookups. */
};

#define ATTENDRE_LOOKUPS_INITIALIZER(LOOKUPS) {         \
        HMAP_INITIALIZER(&(LOOKUPS)->shapes),           \
        HINDEX_INITIALIZER(&(LOOKUPS)->by_table),       \
        HINDEX_INITIALIZER(&(LOOKUPS)->by_entry),       \
    }

struct attendre_lookup_list *attendre_lookups_insert(
    struct attendre_lookups *, const struct attendre_notes *, void *owner);
void attendre_lookups_remove(struct attendre_lookups *,
                             struct attendre_lookup_list *);

/* This gets the owner of each lookup found, and must not change the index. */
typedef void attendre_found_cb(void *owner);

bool attendre_lookups_find_hidden(struct attendre_lookups *,
                                  const struct attendre_claim *,
                                  struct token_bucket *, attendre_found_cb *);
void attendre_lookups_take_users(struct attendre_lookups *, const void *entry,
                                 attendre_found_cb *);
bool attendre_lookups_has_users(const struct attendre_lookups *,
                                const void *entry);

#endif /* cache/lookups.h */
