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

#ifndef ATTENDRE_TABLES_H
#define ATTENDRE_TABLES_H 1

/* Fills a twin with the entries, groups and meters of a network's switches.
 * Nothing in it expires.  A switch's messages wait until a packet comes to it,
 * so most of a large network is never loaded.
 *
 * Whoever creates the tables owns them and their twin, and keeps the network
 * for as long.  The functions block.  This is for one thread, and exits on
 * errors. */

#include "network.h"
#include "openvswitch/ofp-protocol.h"

struct tables *tables_create(const struct network *);
void tables_destroy(struct tables *);

/* Has a select group take the bucket with this index, where it is live.  With
 * a null switch, that holds for all.  Comes before any tables_prepare(). */
void tables_choose_bucket(struct tables *, const struct network_switch *,
                          uint32_t group_id, uint32_t index);

/* Replaces the tables by those that the real switches have now. */
void tables_read(struct tables *);

/* Takes in a copy of 'msg': a reply that state.h has asked for, a message that
 * changes the same, or a flow-removed.  Others are ignored. */
void tables_take(struct tables *, const struct network_switch *,
                 const struct ofpbuf *msg, enum ofputil_protocol);
void tables_clear(struct tables *, const struct network_switch *);
void tables_note_ports(struct tables *, const struct network_switch *);

/* Brings a switch's bridge up to date, and returns the twin that has it.  A
 * large network has several. */
struct twin *tables_prepare(struct tables *, const struct network_switch *);

/* These are for a switch that has been prepared.  The first returns what the
 * twin could not copy, or NULL.  The second returns 0 for a group that does
 * not choose. */
const char *tables_get_fault(const struct tables *,
                             const struct network_switch *);
size_t tables_count_choices(const struct tables *,
                            const struct network_switch *, uint32_t group_id);
bool tables_speak_openflow10(const struct tables *,
                             const struct network_switch *);

#endif /* twin/tables.h */
