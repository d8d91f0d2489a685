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

#ifndef ATTENDRE_CONFINE_H
#define ATTENDRE_CONFINE_H 1

/* Turns a controller's actions into ones that keep a packet inside its slice,
 * or refuses them.  An action that is not known to be safe is refused.
 *
 * A packet must be in the slice whenever it goes on to a table or a group.  It
 * may leave by a port only if it would be in the slice on coming in there.
 *
 * This keeps no state. */

#include "openvswitch/ofp-actions.h"
#include "slice.h"

/* Each of these appends to 'out'.  They leave out 'message_set', which
 * uplink.h deals with. */
enum ofperr confine_entry(const struct region *, uint8_t table_id,
                          const struct match *piece,
                          const struct ofpact *, size_t, struct ofpbuf *out);
enum ofperr confine_packet(const struct region *, const struct match *packet,
                           const struct ofpact *, size_t, struct ofpbuf *out);
enum ofperr confine_bucket(const struct region *,
                           const struct ofpact *, size_t, struct ofpbuf *out);

bool confine_floods(const struct ofpact *, size_t);
int confine_priority(const struct match *piece, int priority);

/* Each slice has its own versions and groups.  In a set, each of its messages
 * counts for as many as it may become. */
enum ofperr confine_set(const struct slice *, const struct ofpact_attendre *,
                        uint64_t *version, uint32_t *size);

#define CONFINE_GROUP_BITS (32 - SLICE_ID_BITS - 1)
#define CONFINE_MAX_GROUP ((1u << CONFINE_GROUP_BITS) - 1)

static inline uint32_t
confine_group(const struct region *region, uint32_t id)
{
    return (region->slice->id << 1 | region->bank) << CONFINE_GROUP_BITS | id;
}

void confine_restore_groups(struct ofpact *, size_t);

#endif /* slices/confine.h */
