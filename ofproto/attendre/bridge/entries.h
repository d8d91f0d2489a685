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

#ifndef ATTENDRE_ENTRIES_H
#define ATTENDRE_ENTRIES_H 1

/* Follows the changes to a bridge's flow tables, and reports them to the core
 * and to the cache just before they become visible.
 *
 * A change holds a reference to its rule until then.  A thread that has
 * 'ofproto_mutex' may insert, remove and publish, as "learn" does.  The other
 * functions are for the main thread. */

#include "ofproto/attendre/datapath/shared.h"

struct rule;

void attendre_rule_inserted(struct rule *) OVS_REQUIRES(ofproto_mutex);
void attendre_rule_removed(struct rule *) OVS_REQUIRES(ofproto_mutex);
void attendre_publish(struct attendre *, ovs_version_t);
void attendre_discard_changes(struct attendre *a) OVS_REQUIRES(a->mutex);

void attendre_table_miss_changed(struct attendre *, uint8_t table_id);
void attendre_group_changed(struct attendre *, bool existed);
void attendre_frag_handling_changed(struct attendre *);

#endif /* bridge/entries.h */
