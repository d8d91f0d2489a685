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

#ifndef ATTENDRE_VIEWS_H
#define ATTENDRE_VIEWS_H 1

/* What a controller is shown of a switch: its own entries, groups, ports and
 * counters.  This keeps no state. */

#include "book.h"
#include "openvswitch/ofp-msgs.h"

enum ofperr view_decode_dump(const struct ofpbuf *request,
                             struct ofputil_flow_stats_request *);

/* These answer 'request' from the book, with a list of messages. */
void view_entries(const struct book *, const struct ofpbuf *request,
                  struct ovs_list *replies);
void view_groups(const struct book *, const struct ofpbuf *request,
                 struct ovs_list *replies);

void view_filter(const struct book *, struct ofpbuf *reply, enum ofptype);

#endif /* slices/views.h */
