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

#ifndef ATTENDRE_MIRROR_H
#define ATTENDRE_MIRROR_H 1

/* What the proxy believes a switch's flow tables to hold, once all that it has
 * passed on has taken effect.
 *
 * Between mirror_apply() and mirror_commit(), the tables can be seen in three
 * phases of that flow-mod.
 *
 * The caller owns the mirror.  This is for one thread. */

#include "classifier.h"

struct ofputil_flow_mod;
struct ofputil_flow_stats;

enum phase {
    PHASE_BEFORE,
    PHASE_BETWEEN,              /* The old entries are out, the new not in. */
    PHASE_AFTER,
    N_PHASES
};

struct mirror_entry {
    struct cls_rule cr;
    uint8_t table_id;
    ovs_be64 cookie;
    struct ofpact *ofpacts;
    size_t ofpacts_len;
    long long int sure_until;   /* It may time out from then on. */
    bool is_leaving;
};

/* What the flow-mod does to one entry.  One of the two may be null. */
struct mirror_edit {
    struct mirror_entry *old, *new;
};

struct mirror {
    enum ofp_version version;
    uint16_t miss_send_len;
    size_t n_entries;
    size_t n_mortal;            /* Entries with a timeout that came later. */
    bool is_opaque;             /* Some entry changes the tables by itself. */

    struct mirror_edit *edits;
    size_t n_edits;

    /* Private. */
    size_t allocated_edits;
    struct classifier *tables[UINT8_MAX];
    ovs_version_t now;
};

void mirror_init(struct mirror *, enum ofp_version);
void mirror_clear(struct mirror *);
void mirror_load(struct mirror *, const struct ofputil_flow_stats *);

void mirror_apply(struct mirror *, const struct ofputil_flow_mod *);
void mirror_commit(struct mirror *);

const struct mirror_entry *mirror_look_up(const struct mirror *, enum phase,
                                          uint8_t table_id, struct flow *,
                                          bool *is_tie);

#endif /* confirm/mirror.h */
