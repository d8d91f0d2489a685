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

#ifndef ATTENDRE_PLACER_H
#define ATTENDRE_PLACER_H 1

/* Keeps a switch's flow tables in step with the books of its slices.
 *
 * An entry is cut into pieces, at most one for each line of its slice, and
 * each piece is an entry on the switch.  A piece's cookie has its slice's ID
 * and a serial number.  Its first action is a note that holds the entry as it
 * was written.  So the switch has all that a new proxy needs to know.
 *
 * The pieces of two entries may have the same table, priority and match.  The
 * newer then buries the older, which comes back when the newer goes.
 *
 * This is for one thread. */

#include "book.h"
#include "uplink.h"

struct placer {
    struct uplink *uplink;
    struct hmap by_cookie;
    struct hmap by_slot;        /* By table, priority and match. */
    uint64_t next_serial;
};

void placer_init(struct placer *, struct uplink *);
void placer_uninit(struct placer *);

ovs_be64 placer_own_cookie(void);
unsigned int placer_cookie_owner(ovs_be64);
const struct entry *placer_find(const struct placer *, ovs_be64 cookie);

/* Changes.  'fm' is the controller's message, if there is one, and must have
 * passed placer_check().  A null 'request' makes one of the proxy's own. */
enum ofperr placer_check(const struct placer *, const struct region *,
                         const struct ofputil_flow_mod *fm);
void placer_place(struct placer *, struct request *, struct entry *,
                  const struct ofputil_flow_mod *fm);
void placer_modify(struct placer *, struct request *, struct entry *,
                   const struct ofputil_flow_mod *fm);
void placer_remove(struct placer *, struct request *, struct entry *,
                   enum ofp_flow_removed_reason);
void placer_discard(struct placer *, struct entry *);
void placer_refit(struct placer *, struct entry *);
void placer_release(struct placer *, struct book *);

/* What the switch says. */
void placer_undo(struct placer *, struct request *);
void placer_commit(struct request *);
void placer_take_removal(struct placer *, const struct ofpbuf *);
void placer_adopt(struct placer *, struct book *,
                  const struct ofputil_flow_stats *);

/* Counts and timeouts.  placer_get_counts() adds to what it is given. */
void placer_ask_counts(struct placer *, const struct request *,
                       const struct book *, uint8_t table_id,
                       const struct match *);
void placer_take_counts(struct placer *, const struct ofputil_flow_stats *);
void placer_get_counts(const struct entry *, uint64_t *packets,
                       uint64_t *bytes);
void placer_expire(struct placer *, struct book *);

#endif /* slices/placer.h */
