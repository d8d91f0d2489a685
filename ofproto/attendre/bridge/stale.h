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

#ifndef ATTENDRE_STALE_H
#define ATTENDRE_STALE_H 1

/* Decides which datapath flows a bridge's changes make suspects, and when that
 * is so uncertain that upstream has to sweep them all.  cache.h has the
 * method.
 *
 * This applies where Attendre or truthful barriers are on.  The bridge owns
 * the state, which 'ofproto_mutex' guards, since "learn" changes the tables
 * from any thread. */

#include "ofproto/attendre/datapath/shared.h"

struct rule;

void attendre_set_tracking(struct attendre *, bool enable);
void attendre_doubt_flows(struct attendre *) OVS_REQUIRES(ofproto_mutex);
void attendre_sweep_flows(struct attendre *);

void attendre_stale_begin(struct attendre *, ovs_version_t)
    OVS_REQUIRES(ofproto_mutex);
void attendre_stale_inserted(struct attendre *, const struct rule *,
                             bool replaces)
    OVS_REQUIRES(ofproto_mutex);
void attendre_stale_removed(struct attendre *, const struct rule *, bool idle)
    OVS_REQUIRES(ofproto_mutex);
bool attendre_needs_sweep(struct attendre *);

void attendre_uncache_misses(struct attendre *);

#endif /* bridge/stale.h */
