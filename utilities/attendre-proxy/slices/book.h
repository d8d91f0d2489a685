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

#ifndef ATTENDRE_BOOK_H
#define ATTENDRE_BOOK_H 1

/* The entries and groups of one controller on one switch, as it wrote them.
 * placer.h keeps the switch in step.  This is for one thread. */

#include "openvswitch/hmap.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "slice.h"

struct entry {
    struct hmap_node hmap_node; /* In the book's 'entries', until it leaves. */
    struct book *book;
    struct ofputil_flow_mod fm; /* An addition that would make it. */
    long long int created;

    /* For the placer. */
    struct ovs_list pieces;
    uint64_t n_packets, n_bytes;        /* Of the pieces that are gone. */
    long long int used_at, counted_at;
    struct ovs_list change_node;        /* In a request's 'changes'. */
    struct ofputil_flow_mod *former;    /* What it was before that request. */
    long long int left_at;              /* 0 until it leaves. */
    struct ovs_list leaving_node;
    uint8_t reason;
};

struct group {
    struct hmap_node hmap_node;
    struct ofputil_group_mod gm;
};

struct book {
    struct region region;
    bool is_live;               /* Its entries belong on the switch. */
    struct hmap entries;
    struct hmap groups;

    /* For the placer. */
    struct ovs_list leaving;    /* Entries that await their last counts. */
    struct ovs_list notices;    /* Flow-removed messages for the controller. */
    long long int counted_at;
};

void book_init(struct book *, const struct region *);
void book_uninit(struct book *);
bool book_is_full(const struct book *);

struct entry *book_find(const struct book *, const struct ofputil_flow_mod *);
struct entry *book_add(struct book *, const struct ofputil_flow_mod *);
struct entry **book_select(const struct book *,
                           const struct ofputil_flow_mod *, size_t *n);
struct entry **book_sort(const struct book *, size_t *n);

void entry_write(struct entry *, const struct ofputil_flow_mod *);
void entry_remember(struct entry *);
void entry_forget(struct entry *);
void entry_destroy(struct entry *);

struct group *book_find_group(const struct book *, uint32_t id);
void book_put_group(struct book *, const struct ofputil_group_mod *);
void book_remove_group(struct book *, struct group *);

#endif /* slices/book.h */
