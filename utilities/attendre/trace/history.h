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

#ifndef ATTENDRE_HISTORY_H
#define ATTENDRE_HISTORY_H 1

/* What a journal adds to a walk: the authors of its entries, and each time
 * that it changed.
 *
 * The caller owns what is returned.  The functions block.  This is for one
 * thread, and exits on errors. */

#include "walk.h"

struct ds;
struct replay;

/* Notes what the journal does not know of the walk's switches.  If the walk
 * was made 'with_hidden', gives each entry an "author". */
void history_annotate(const struct replay *, struct walk *);

/* Replays the whole journal, and returns an array with the walk's changes.
 * Stores whether it ever looped, or stopped being delivered. */
struct json *history_list(struct replay *, struct tables *,
                          const struct walk_settings *,
                          const struct network_switch *, ofp_port_t,
                          const struct dp_packet *, bool *had_fault);
void history_format(const struct json *changes, struct ds *);

#endif /* trace/history.h */
