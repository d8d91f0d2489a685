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

#ifndef ATTENDRE_CONTROL_STATE_H
#define ATTENDRE_CONTROL_STATE_H 1

/* Reads all that decides how a switch forwards, other than its ports.
 *
 * The caller owns the messages.  This keeps no state. */

#include "openvswitch/ofp-protocol.h"

struct ofpbuf;
struct ofputil_flow_stats;
struct ofputil_group_mod;
struct ovs_list;

/* Appends the requests to 'msgs', in an order in which the replies can be
 * installed.  A switch answers with an error for what it lacks. */
void attendre_request_state(enum ofputil_protocol, struct ovs_list *msgs);
struct ofpbuf *attendre_request_entries(enum ofputil_protocol);

/* Pulls the next entry from a reply.  Returns 0, EOF, or an OpenFlow error for
 * an entry that cannot be decoded, which is then skipped. */
int attendre_pull_entry(struct ofpbuf *reply, struct ofputil_flow_stats *,
                        struct ofpbuf *ofpacts);

/* Pulls the next group from a reply, as the group-mod that adds it, which the
 * caller must uninitialize.  Returns 0, EOF, or an OpenFlow error. */
int attendre_pull_group(struct ofpbuf *reply, enum ofp_version,
                        struct ofputil_group_mod *);

#endif /* control/state.h */
