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

#ifndef ATTENDRE_LOOKUP_H
#define ATTENDRE_LOOKUP_H 1

/* Table lookups as Attendre sees them.  Beside the rule, a lookup tells
 * whether it missed, whether a cover or a hold takes the packet first, and
 * which datapath flows depend on it.  None of this counts as a hit.
 *
 * The rules that these return are protected by RCU, and belong to the tables.
 * Any thread may call them. */

#include "gate.h"
#include "ofproto/attendre/core/order.h"

struct rule_dpif;

enum attendre_verdict {
    ATTENDRE_FREE,
    ATTENDRE_FREE_ONCE,         /* But no datapath flow can leave out those
                                 * that are held. */
    ATTENDRE_HELD,
};

struct rule_dpif *attendre_lookup(struct attendre *, ovs_version_t,
                                  const struct attendre_lookup *,
                                  struct flow *, struct flow_wildcards *,
                                  struct attendre_hit *);
bool attendre_hit_is_outdated(struct attendre *, ovs_version_t,
                              const struct attendre_lookup *, struct flow *,
                              const struct attendre_hit *);
void attendre_lookup_for_core(const struct attendre_core *, struct flow *,
                              struct attendre_place, struct attendre_hit *);
bool attendre_still_misses(struct attendre *a, const struct attendre_packet *)
    OVS_REQUIRES(a->mutex);
bool attendre_hides_ports(const struct attendre *, const struct flow *);
void attendre_lookup_sees(const struct attendre *,
                          const struct attendre_lookup *, struct flow *);

bool attendre_is_covered(const struct attendre *,
                         const struct attendre_lookup *,
                         const struct attendre_hit *, struct flow *,
                         struct flow_wildcards *);
bool attendre_missed_covers(const struct attendre *, ovs_version_t);
enum attendre_verdict attendre_check_holds(struct attendre *,
                                           struct attendre_arrival,
                                           struct flow_wildcards *);
enum attendre_relay attendre_check_relay(struct attendre *,
                                         const struct flow *, uint8_t table_id,
                                         bool has_packet);

void attendre_note_lookup(const struct ofproto_dpif *, ovs_version_t,
                          uint8_t table_id, const struct flow *,
                          const struct flow_wildcards *,
                          const struct rule_dpif *, bool may_packet_in);

#endif /* datapath/lookup.h */
