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

#ifndef ATTENDRE_PROXY_JOURNAL_H
#define ATTENDRE_PROXY_JOURNAL_H 1

/* The stage that records a switch's channel, as the switch sees it but without
 * the scouts' probes.  It begins each file with a snapshot of the switch, and
 * notes the links that the scouts find.
 *
 * The chain owns the stage.  This is for one thread. */

struct chain;
struct scout;

void journal_add(struct chain *, const struct scout *);

/* Has every switch read again, for what was changed behind the proxy. */
void journal_want_snapshots(void);

#endif /* journal/journal.h */
