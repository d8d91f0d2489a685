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

#ifndef ATTENDRE_COPIES_H
#define ATTENDRE_COPIES_H 1

/* The packets that are on their way through the twin.
 *
 * A packet that enters production gets a record, and its copy waits in a queue
 * for the twin.  Whatever then leaves a port, on either side, is added to the
 * record with its fingerprint.  When the copy has had time to settle, the
 * record goes to the verdicts.  The queue and the records are bounded.
 *
 * Whoever creates the copies owns them, and keeps what they are made with.
 * This is for one thread. */

#include "fingerprint.h"
#include "journey.h"

struct production;
struct verdicts;
struct wires;

struct copies_counts {
    /* Each packet in the slice is fed to the twin, dropped, or queued. */
    uint64_t n_copied;
    uint64_t n_fed;
    uint64_t n_dropped;

    uint64_t n_compared;
    uint64_t n_missed;          /* By the capture, in the slice or not. */
    uint64_t n_lost;            /* In the twin's queues. */
    uint64_t n_cut;             /* From loops in the twin. */
};

/* Without 'verdicts', the twin is only fed, and its links carry nothing. */
struct copies *copies_create(const struct production *, struct wires *,
                             struct verdicts *, int patience_ms);
void copies_destroy(struct copies *);

/* A packet has entered production.  It is in the slice, or it is not. */
void copies_add(struct copies *, struct place, const struct dp_packet *,
                const struct flow *headers, struct fingerprint,
                bool is_to_be_compared);
void copies_pass_over(struct copies *, struct fingerprint);

/* A packet has left a port of production. */
void copies_see_departure(struct copies *, struct place, struct dp_packet *);

/* The packets so far are not to be compared, since the capture has missed 'n'
 * frames, or the ports have changed. */
void copies_doubt(struct copies *, uint64_t n);

/* Runs the wires too. */
void copies_run(struct copies *);

bool copies_are_pending(const struct copies *);
void copies_drop_queue(struct copies *);
const struct copies_counts *copies_count(const struct copies *);

#endif /* shadow/copies.h */
