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

#include <config.h>

#include "modify.h"

#include "lib/attendre/control/client.h"
#include "openflow/openflow.h"
#include "probe.h"
#include "results.h"
#include "subject.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

/* What one update did. */
struct update {
    bool is_faulty;
    size_t n_lost;
    double gap_ms;
    double reply_ms;
};

/* Turns 'flow' to output 'side'. */
typedef struct update turner(struct subject *, uint32_t flow, int side);

static void
send_turn(const struct subject *subject, uint32_t flow, int side)
{
    subject_send(subject, OFPFC_MODIFY_STRICT, flow, BY_DESTINATION,
                 SUBJECT_PRIORITY, subject->outputs[side]);
}

static void
measure_size(struct subject *subject, uint32_t n_rules, turner *turn,
             struct results *results)
{
    uint32_t n = subject->n_batches;
    double *replies = xcalloc(n, sizeof *replies);
    struct results_row row = {
        .cells = { { .number = n_rules }, { .number = n } },
        .samples = xcalloc(n, sizeof *row.samples),
        .n_samples = n,
    };

    ovs_assert(n_rules && n);
    for (uint32_t flow = 0; flow < n_rules; flow++) {
        subject_send(subject, OFPFC_ADD, flow, BY_DESTINATION,
                     SUBJECT_PRIORITY, subject->outputs[0]);
    }
    subject_confirm(subject);

    /* A switch that caches flows now has them all. */
    for (uint32_t flow = 0; flow < n_rules; flow++) {
        subject_probe_until(subject, flow, 0);
    }

    for (uint32_t i = 0; i < n; i++) {
        int side = !(i / n_rules % 2);
        struct update update;

        subject->n_lost = 0;
        subject_probe_until(subject, i % n_rules, !side);
        update = turn(subject, i % n_rules, side);

        row.cells[2].number += update.is_faulty;
        row.cells[3].number += (double) update.n_lost;
        row.samples[i] = update.gap_ms;
        replies[i] = update.reply_ms;
        results->has_fault |= update.is_faulty;
        tool_progress("update %"PRIu32" of %"PRIu32, i + 1, n);
    }
    subject_delete_entries(subject);

    results_summarize(row.samples, n, &row.cells[4]);
    results_summarize(replies, n, &row.cells[6]);
    results_add(results, &row);
    free(replies);
}

/* The gap between a barrier's reply and the data plane. */

static struct update
turn_then_probe(struct subject *subject, uint32_t flow, int side)
{
    long long int start = time_usec();
    struct update update;
    long long int gap;

    send_turn(subject, flow, side);
    subject_confirm(subject);
    update.reply_ms = (double) (time_usec() - start) / 1000;

    subject->n_astray = 0;
    gap = subject_probe_until(subject, flow, side);
    update.gap_ms = (double) gap / 1000;
    update.is_faulty = subject->n_astray != 0;
    update.n_lost = subject->n_lost;
    return update;
}

void
modify_measure_gap(struct subject *subject, struct results *results)
{
    static const struct results_layout layout = {
        "gap", "Do barriers tell the truth?",
        "An update is stale if a probe takes the old port after the barrier's "
        "reply. The gap is from that reply to the first probe that takes the "
        "new port.",
        {
            { "rules", "rules", 7, 0 },
            { "updates", "updates", 7, 0 },
            { "stale", "stale", 5, 0 },
            { "lost", "lost", 4, 0 },
            { "gap_ms", "gap-ms", 10, 3 },
            { "max_gap_ms", "max", 7, 3 },
            { "reply_ms", "reply-ms", 10, 3 },
            { "max_reply_ms", "max", 7, 3 },
        }, 1, 4,
    };

    results_init(results, &layout);
    for (size_t i = 0; i < subject->rules.n; i++) {
        measure_size(subject, subject->rules.items[i], turn_then_probe,
                     results);
    }
}

/* The gap between the old entry and the new. */

/* A probe may overtake one that leaves by the other port. */
#define N_LAST_PROBES 10

static struct update
turn_while_probing(struct subject *subject, uint32_t flow, int side)
{
    struct probe last_old = prober_latest(subject->prober);
    struct probe first_new = { .serial = UINT64_MAX };
    long long int start = time_usec();
    uint64_t start_serial = last_old.serial;
    size_t n_lost;
    int n_new = 0;

    send_turn(subject, flow, side);
    attendre_client_send_barrier(subject->client);
    while (n_new < N_LAST_PROBES || subject->client->n_barriers) {
        struct probe probe;

        prober_stream(subject->prober, flow);
        while (prober_receive(subject->prober, &probe)) {
            if (probe.serial <= start_serial) {
                /* It is of an earlier update. */
            } else if (probe.sink == side) {
                first_new = probe.serial < first_new.serial ? probe
                                                            : first_new;
                n_new++;
            } else if (probe.serial > last_old.serial) {
                last_old = probe;
            }
        }

        subject_check(subject);
        if (time_usec() - start > 1000LL * subject->client->timeout) {
            subject_lacks_probes(subject, side);
        }
    }

    n_lost = MAX(first_new.serial, last_old.serial + 1) - last_old.serial - 1;
    return (struct update) {
        .is_faulty = n_lost != 0,
        .n_lost = n_lost,
        .gap_ms = (n_lost ? (double) (first_new.usec - last_old.usec) / 1000
                          : 0),
    };
}

void
modify_measure_atomicity(struct subject *subject, struct results *results)
{
    static const struct results_layout layout = {
        "atomicity", "Is a modification atomic?",
        "Probes flow while their entry turns to another port. An update is "
        "broken if some take neither port. The gap is from the last probe on "
        "the old port to the first on the new.",
        {
            { "rules", "rules", 7, 0 },
            { "updates", "updates", 7, 0 },
            { "broken", "broken", 6, 0 },
            { "lost", "lost", 6, 0 },
            { "gap_ms", "gap-ms", 10, 3 },
            { "max_gap_ms", "max", 7, 3 },
        }, 1, 4,
    };

    results_init(results, &layout);
    for (size_t i = 0; i < subject->rules.n; i++) {
        /* No other entry is to forward what falls between the two. */
        subject_send(subject, OFPFC_ADD, 0, 0, SUBJECT_PRIORITY - 1,
                     OFPP_NONE);
        measure_size(subject, subject->rules.items[i], turn_while_probing,
                     results);
    }
}
