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

#include "speed.h"

#include "lib/attendre/control/client.h"
#include "openflow/openflow.h"
#include "openvswitch/poll-loop.h"
#include "results.h"
#include "subject.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

enum pattern { EQUAL, INCREASING, DECREASING, N_PATTERNS };

/* Each batch deletes the oldest entries, and adds as many. */
struct workload {
    uint32_t n_rules;
    enum pattern pattern;
    uint32_t batch_size;        /* Deletions, and as many additions. */
    size_t in_flight;           /* With 0, only the last has a barrier. */
};

static void
send_entry(const struct subject *subject, uint16_t command, uint32_t flow,
           enum pattern pattern)
{
    int rank = (int) (flow % UINT16_MAX);

    subject_send(subject, command, flow, BY_DESTINATION,
                 (pattern == EQUAL ? SUBJECT_PRIORITY
                  : pattern == INCREASING ? 1 + rank : UINT16_MAX - rank),
                 command == OFPFC_ADD ? subject->outputs[0] : OFPP_NONE);
}

/* Returns how long a batch takes, in ms. */
static double
time_batches(const struct subject *subject, const struct workload *w)
{
    struct attendre_client *client = subject->client;
    long long int start, usec;
    uint32_t oldest = 0;

    for (uint32_t flow = 0; flow < w->n_rules; flow++) {
        send_entry(subject, OFPFC_ADD, flow, w->pattern);
    }
    subject_confirm(subject);

    start = time_usec();
    for (uint32_t i = 1; i <= subject->n_batches; i++) {
        for (uint32_t j = 0; j < w->batch_size; j++, oldest++) {
            send_entry(subject, OFPFC_DELETE_STRICT, oldest, w->pattern);
            send_entry(subject, OFPFC_ADD, w->n_rules + oldest, w->pattern);
        }
        if (w->in_flight || i == subject->n_batches) {
            attendre_client_send_barrier(client);
        }
        while (w->in_flight && client->n_barriers >= w->in_flight) {
            attendre_client_wait(client);
            poll_block();
            subject_check(subject);
        }
        tool_progress("batch %"PRIu32" of %"PRIu32, i, subject->n_batches);
    }
    attendre_clients_settle(&client, 1);
    usec = time_usec() - start;

    subject_check(subject);
    subject_delete_entries(subject);
    return (double) MAX(usec, 1) / 1000 / subject->n_batches;
}

void
speed_measure_rate(struct subject *subject, struct results *results)
{
    static const struct results_layout layout = {
        "rate", "The rate of updates",
        "Each batch deletes one entry and adds one, and ends in a barrier. "
        "The priorities of new entries stay equal, increase or decrease.",
        {
            { "rules", "rules", 7, 0 },
            { "priorities", "priorities", 10, COLUMN_OF_TEXT },
            { "in_flight", "in-flight", 9, 0 },
            { "updates_per_second", "updates/s", 9, 0 },
        }, 3, 3,
    };
    static const char *const pattern_names[] = {
        "equal", "increasing", "decreasing",
    };

    results_init(results, &layout);
    for (size_t i = 0; i < subject->rules.n; i++) {
        for (enum pattern pattern = 0; pattern < N_PATTERNS; pattern++) {
            for (size_t j = 0; j < subject->in_flight.n; j++) {
                struct workload w = {
                    subject->rules.items[i], pattern, 1,
                    subject->in_flight.items[j],
                };

                results_add(results, &(struct results_row) { .cells = {
                    { .number = w.n_rules },
                    { .text = pattern_names[pattern] },
                    { .number = (double) w.in_flight },
                    { .number = 2000 / time_batches(subject, &w) },
                } });
            }
        }
    }
}

void
speed_measure_barrier(struct subject *subject, struct results *results)
{
    static const struct results_layout layout = {
        "barrier", "The cost of a barrier",
        "A batch has so many deletions, and as many additions. Two batches "
        "are in flight. The cost is how much longer a batch takes with a "
        "barrier after it than without.",
        {
            { "rules", "rules", 7, 0 },
            { "batch", "batch", 5, 0 },
            { "updates_per_second", "updates/s", 9, 0 },
            { "updates_per_second_without", "without", 9, 0 },
            { "barrier_ms", "barrier-ms", 10, 3 },
        }, 2, 2,
    };
    static const uint32_t batch_sizes[] = { 1, 2, 5, 10, 20 };

    results_init(results, &layout);
    for (size_t i = 0; i < subject->rules.n; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(batch_sizes); j++) {
            struct workload w = {
                subject->rules.items[i], EQUAL, batch_sizes[j], 2,
            };
            double with = time_batches(subject, &w);
            double without;

            w.in_flight = 0;
            without = time_batches(subject, &w);
            results_add(results, &(struct results_row) { .cells = {
                { .number = w.n_rules },
                { .number = w.batch_size },
                { .number = 2000.0 * w.batch_size / with },
                { .number = 2000.0 * w.batch_size / without },
                { .number = MAX(with - without, 0) },
            } });
        }
    }
}
