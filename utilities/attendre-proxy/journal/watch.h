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

#ifndef ATTENDRE_WATCH_H
#define ATTENDRE_WATCH_H 1

/* The journal has to hear when an entry expires, so it asks for the
 * flow-removed messages that the controller does not.  A watch knows those
 * entries of one switch, to keep that from the controller.
 *
 * Whoever initializes a watch owns it.  This is for one thread. */

#include "openvswitch/hmap.h"
#include "openvswitch/ofp-protocol.h"

struct ofp_header;
struct ofpbuf;
struct ofputil_flow_stats;

struct watch {
    struct hmap entries;
    size_t n_after_sweep;
};

void watch_init(struct watch *);
void watch_uninit(struct watch *);

/* These two change their messages. */
void watch_flow_mod(struct watch *, struct ofp_header *,
                    enum ofputil_protocol);
void watch_hide_flags(const struct watch *, struct ofpbuf *flow_stats_reply);
bool watch_owns_removal(const struct watch *, const struct ofpbuf *);

/* An entry that is deleted may be added again before the switch tells of the
 * deletion, so entries are forgotten only when a whole dump lacks them.
 * watch_see() returns true if the switch will tell of the entry's end. */
bool watch_needs_sweep(const struct watch *);
void watch_begin_sweep(struct watch *);
bool watch_see(struct watch *, const struct ofputil_flow_stats *,
               enum ofp_version);
void watch_end_sweep(struct watch *);

#endif /* journal/watch.h */
