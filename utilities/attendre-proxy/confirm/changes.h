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

#ifndef ATTENDRE_CHANGES_H
#define ATTENDRE_CHANGES_H 1

/* The messages that have gone to a switch, and that may not have taken effect
 * yet.  A change is over when its checks have passed, or else when enough time
 * has gone by since the switch answered a barrier after it.
 *
 * The caller owns the changes.  This is for one thread. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/match.h"

struct check;
struct ofp_header;
struct ofpbuf;
struct scout;
struct stage;

struct changes {
    uint64_t serial;            /* Of the latest.  They count from 1. */
    uint64_t barred;            /* Of the latest with a barrier after it. */

    /* Private. */
    struct stage *stage;        /* Sends the errors. */
    struct scout *scout;
    struct ovs_list list;       /* The oldest comes first. */
    size_t n;
    struct hmap checks;
    bool is_probing;
    long long int progress_at;  /* When a check last passed. */
    long long int busy_until;   /* In us, for CONFIRM_RATE. */
};

void changes_init(struct changes *, struct stage *, struct scout *);
void changes_uninit(struct changes *);

/* The first adds a change, and the other four complete it.  'match' is null
 * if it may bear on any packet. */
void changes_add(struct changes *, const struct ofpbuf *msg, uint8_t table_id,
                 const struct minimatch *match);
void changes_add_check(struct changes *, struct check *);
void changes_add_delay(struct changes *, bool is_fallback);
void changes_add_wait(struct changes *);
void changes_end_addition(struct changes *);

void changes_start_probing(struct changes *);
void changes_stop_checks(struct changes *);
void changes_add_markers(struct changes *);
void changes_note_answer(struct changes *, uint64_t serial, bool is_truthful);
bool changes_note_error(struct changes *, const struct ofp_header *);
void changes_run(struct changes *);

uint64_t changes_oldest(const struct changes *);
long long int changes_unbarred_since(const struct changes *);
size_t changes_count_checks(const struct changes *);
bool changes_overlap(const struct changes *, uint64_t serial, uint8_t table_id,
                     const struct minimatch *);
bool changes_are_spoiled_by(const struct changes *, uint8_t table_id,
                            const struct minimatch *);
bool changes_bear_on(const void *changes, uint8_t table_id,
                     const struct flow *);

#endif /* confirm/changes.h */
