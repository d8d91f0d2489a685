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

#ifndef ATTENDRE_NOTE_H
#define ATTENDRE_NOTE_H 1

/* A "note" action does nothing to packets.  Ours holds a flow-mod, so that the
 * switch keeps what a controller wrote.  This keeps no state. */

#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"

#define NOTE_MAX_SIZE 16384

enum ofperr note_put(const struct ofputil_flow_mod *, enum ofputil_protocol,
                     struct ofpbuf *ofpacts);
void note_read(const struct ofputil_flow_stats *, struct ofputil_flow_mod *);

enum ofperr flow_mod_decode(const struct ofpbuf *, uint8_t n_tables,
                            struct ofputil_flow_mod *);

#endif /* slices/note.h */
