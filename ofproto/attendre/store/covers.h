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

#ifndef ATTENDRE_COVERS_H
#define ATTENDRE_COVERS_H 1

/* A cover stands in for an entry that is on its way: it takes, for its hold,
 * the packets that the entry would.  Covers have classifiers of their own, so
 * that no controller ever sees one.
 *
 * A hold owns its cover, and RCU frees it.  Any thread may call
 * attendre_covers_lookup() at any time, and the rest under the bridge's
 * lock. */

#include "classifier.h"
#include "ovs-rcu.h"

struct attendre_hold;

struct attendre_cover {
    struct cls_rule cr;
    uint8_t table_id;
    uint64_t version;           /* Of the entry that it waits for. */
    struct attendre_hold *hold; /* Owns the cover.  Only under the lock. */
};

/* Starts out zeroed. */
struct attendre_covers {
    OVSRCU_TYPE(struct classifier *) tables[UINT8_MAX + 1];
    size_t n;
    size_t n_masks;             /* The subtables of all the classifiers. */
};

void attendre_covers_init(struct attendre_covers *);
void attendre_covers_destroy(struct attendre_covers *);

bool attendre_covers_allow_mask(const struct attendre_covers *,
                                uint8_t table_id, const struct cls_rule *);
struct attendre_cover *attendre_covers_add(struct attendre_covers *,
                                           uint8_t table_id,
                                           const struct cls_rule *,
                                           struct attendre_hold *);
void attendre_covers_remove(struct attendre_covers *, struct attendre_cover *);

struct attendre_cover *attendre_covers_find(const struct attendre_covers *,
                                            uint8_t table_id,
                                            const struct cls_rule *);
struct attendre_cover *attendre_covers_lookup(const struct attendre_covers *,
                                              uint8_t table_id,
                                              uint8_t hit_table_id,
                                              int hit_priority, struct flow *,
                                              struct flow_wildcards *);

size_t attendre_cover_cost(const struct cls_rule *);

#endif /* store/covers.h */
