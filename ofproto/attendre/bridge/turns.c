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

#include "turns.h"

#include "bridge.h"
#include "ofproto/ofproto-provider.h"
#include "util.h"

/* The bridges of this round, in the order of their turns. */
static struct ofproto **queue;
static size_t n_queued, n_allocated;

void
attendre_note_asked(struct attendre *a)
{
    static uint64_t n_questions;

    attendre_bridge(a)->last_question = ++n_questions;
}

static uint64_t
last_question(const struct ofproto *ofproto)
{
    return attendre_bridge(ofproto->attendre)->last_question;
}

/* Has attendre_take_turns() run 'ofproto'. */
void
attendre_queue_turn(struct ofproto *ofproto)
{
    size_t i = n_queued;

    if (n_queued == n_allocated) {
        queue = x2nrealloc(queue, &n_allocated, sizeof(struct ofproto *));
    }
    for (; i && last_question(queue[i - 1]) > last_question(ofproto); i--) {
        queue[i] = queue[i - 1];
    }
    queue[i] = ofproto;
    n_queued++;
}

void
attendre_take_turns(void)
{
    /* The first bridge has none to go ahead of. */
    for (size_t i = 1; i < n_queued; i++) {
        if (last_question(queue[i])) {
            queue[i]->ofproto_class->run(queue[i]);
            attendre_bridge(queue[i]->attendre)->has_run = true;
        }
    }
    for (size_t i = 0; i < n_queued; i++) {
        ofproto_run(queue[i]);
    }
    n_queued = 0;
}
