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

#include "overlap.h"

#include "bitmap.h"
#include "lib/attendre/control/client.h"
#include "openflow/openflow.h"
#include "probe.h"
#include "results.h"
#include "subject.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

/* The thesis saw a switch lag by up to 410 ms. */
#define TAIL_MS 500

#define PROBES_PER_BATCH 8

/* These are also the outputs of the two entries. */
enum level { HIGH, LOW };

/* Table 3.3 of the thesis. */
#define BY_BOTH (BY_SOURCE | BY_DESTINATION)
static const unsigned int variants[][2] = {
    { BY_BOTH, BY_BOTH },
    { BY_SOURCE, BY_DESTINATION },
    { BY_DESTINATION, BY_SOURCE },
    { BY_BOTH, BY_SOURCE },
    { BY_DESTINATION, BY_BOTH },
};

struct overlap {
    struct subject *subject;
    const unsigned int *by;     /* For each level. */
    uint32_t n_pairs;
    uint32_t oldest;            /* The pair that is being deleted. */

    uint64_t start_serial;
    uint32_t n_sent;
    size_t n_arrived[2];        /* For each level. */
    unsigned long *wrong_flows;
};

static void
send_entry(const struct overlap *o, uint16_t command, uint32_t flow,
           enum level level)
{
    subject_send(o->subject, command, flow, o->by[level],
                 SUBJECT_PRIORITY - (int) level,
                 (command == OFPFC_ADD ? o->subject->outputs[level]
                                       : OFPP_NONE));
}

/* Half the probes are for the two pairs that are changing.  The others go
 * round all that have changed, since a switch may be far behind. */
static void
probe_once(struct overlap *o)
{
    uint32_t turn = o->n_sent++;
    uint32_t pair = turn & 2 ? o->oldest : turn / 4 % (o->oldest + 1);
    struct probe probe;

    prober_stream(o->subject->prober, pair + (turn & 1 ? o->n_pairs : 0));
    while (prober_receive(o->subject->prober, &probe)) {
        if (probe.serial > o->start_serial) {
            o->n_arrived[probe.sink]++;
            if (probe.sink == LOW) {
                bitmap_set1(o->wrong_flows, probe.flow % PROBE_MAX_FLOWS);
            }
        }
    }
    subject_check(o->subject);
}

static void
run_batch(struct overlap *o, enum level deleted)
{
    send_entry(o, OFPFC_DELETE_STRICT, o->oldest, deleted);
    send_entry(o, OFPFC_ADD, o->oldest + o->n_pairs, !deleted);
    attendre_client_send_barrier(o->subject->client);
    for (int i = 0; i < PROBES_PER_BATCH || o->subject->client->n_barriers;
         i++) {
        probe_once(o);
    }
}

/* It would prove nothing that no probe takes a port that is not there. */
static void
check_outputs(struct subject *subject)
{
    for (int side = 0; side < 2; side++) {
        subject_send(subject, OFPFC_ADD, side, BY_DESTINATION,
                     SUBJECT_PRIORITY, subject->outputs[side]);
        subject_confirm(subject);
        subject_probe_until(subject, side, side);
    }
    subject_delete_entries(subject);
}

static void
fill_table(struct overlap *o)
{
    subject_send(o->subject, OFPFC_ADD, 0, 0, SUBJECT_PRIORITY - 2, OFPP_NONE);
    for (enum level level = HIGH; level <= LOW; level++) {
        for (uint32_t pair = 0; pair < o->n_pairs; pair++) {
            send_entry(o, OFPFC_ADD, pair, level);
        }
        subject_confirm(o->subject);

        /* What an earlier experiment left in the data plane must be gone. */
        if (level == HIGH) {
            subject_probe_until(o->subject, 1, HIGH);
            subject_probe_until(o->subject, o->n_pairs - 1, HIGH);
        }
    }
    o->start_serial = prober_latest(o->subject->prober).serial;
}

static const char *
describe_match(unsigned int by)
{
    return by == BY_BOTH ? "src,dst" : by == BY_SOURCE ? "src" : "dst";
}

static void
measure_variant(struct subject *subject, uint32_t n_rules,
                const unsigned int by[2], struct results *results)
{
    struct overlap o = {
        .subject = subject,
        .by = by,
        .n_pairs = MAX(n_rules / 2, 2),
        .wrong_flows = bitmap_allocate(PROBE_MAX_FLOWS),
    };
    uint32_t n_changes = DIV_ROUND_UP(subject->n_batches, 2);
    size_t n_wrong_flows;

    fill_table(&o);
    for (uint32_t i = 0; i < n_changes; i++) {
        o.oldest = i;
        run_batch(&o, LOW);
        run_batch(&o, HIGH);
        tool_progress("pair %"PRIu32" of %"PRIu32, i + 1, n_changes);
    }
    for (long long int end = time_msec() + TAIL_MS; time_msec() < end;) {
        probe_once(&o);
    }
    subject_delete_entries(subject);

    n_wrong_flows = bitmap_count1(o.wrong_flows, PROBE_MAX_FLOWS);
    results->has_fault |= o.n_arrived[LOW] != 0;
    results_add(results, &(struct results_row) { .cells = {
        { .number = n_rules },
        { .text = describe_match(by[HIGH]) },
        { .text = describe_match(by[LOW]) },
        { .number = (double) o.n_arrived[HIGH] },
        { .number = (double) o.n_arrived[LOW] },
        { .number = (double) n_wrong_flows },
    } });
    bitmap_free(o.wrong_flows);
}

void
overlap_measure(struct subject *subject, struct results *results)
{
    static const struct results_layout layout = {
        "priority", "Are priorities respected during an update?",
        "Pairs of overlapping entries come and go, the higher first in and "
        "last out. They match the source address, the destination, or both. "
        "A probe that follows the lower entry is wrong.",
        {
            { "rules", "rules", 7, 0 },
            { "high", "high", 7, COLUMN_OF_TEXT },
            { "low", "low", 7, COLUMN_OF_TEXT },
            { "right", "right", 7, 0 },
            { "wrong", "wrong", 7, 0 },
            { "wrong_flows", "wrong-flows", 11, 0 },
        }, 3, 4,
    };

    check_outputs(subject);
    results_init(results, &layout);
    for (size_t i = 0; i < subject->rules.n; i++) {
        for (size_t j = 0; j < ARRAY_SIZE(variants); j++) {
            measure_variant(subject, subject->rules.items[i], variants[j],
                            results);
        }
    }
}
