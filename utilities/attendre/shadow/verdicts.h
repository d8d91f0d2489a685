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

#ifndef ATTENDRE_VERDICTS_H
#define ATTENDRE_VERDICTS_H 1

/* Turns the differences of packets into a verdict on each flow.
 *
 * One packet proves little.  Two equal controllers can treat the first packets
 * of a flow differently, by chance of timing, and production can lose one in a
 * full queue.  So a flow differs in only two cases:
 *
 *   - Over a quarter of its packets keep differing, for as long as a flow may
 *     take to settle.
 *
 *   - It pauses or ends, and its last packet differed, as did at least half of
 *     those since the pause before.
 *
 * A flow is the packets that enter by one port with the same addresses, tags,
 * protocol and transport ports.  Only so many are remembered, and one that
 * comes back after that counts as new.
 *
 * Whoever creates verdicts owns them.  This is for one thread.  The times are
 * in ms, by any one clock. */

#include "policy.h"

/* Called when a flow first differs, and when it gets worse. */
typedef void verdict_func(enum level, unsigned int kinds,
                          const struct journey *, void *aux);

struct verdicts *verdicts_create(const struct policy *, int patience_ms,
                                 verdict_func *, void *aux);
void verdicts_destroy(struct verdicts *);

/* Takes 'journey', which stands for 'n' packets that entered at 'entered'. */
void verdicts_add(struct verdicts *, struct journey *,
                  const struct difference *, unsigned int n,
                  long long int entered, long long int now);

/* Judges the flows that have paused.  At LLONG_MAX, all have. */
void verdicts_run(struct verdicts *, long long int now);

/* Returns how many flows have got as far as the level, and no farther. */
uint64_t verdicts_count(const struct verdicts *, enum level);

#endif /* shadow/verdicts.h */
