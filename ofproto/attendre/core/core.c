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

#include "core.h"

#include "intake.h"
#include "transitions.h"
#include "util.h"

/* How long an open set outlives the timeout. */
#define SET_LINGER_MS 5000

void
attendre_core_init(struct attendre_core *core, attendre_lookup_func *lookup)
{
    memset(core, 0, sizeof *core);
    core->lookup = lookup;
#define SETTING(MEMBER, KEY, DEFAULT, MINIMUM, MAXIMUM) \
    core->settings.MEMBER = DEFAULT;
    ATTENDRE_NUMERIC_SETTINGS
#undef SETTING

    ovs_list_init(&core->holds);
    ovs_list_init(&core->gone);
    heap_init(&core->timers);
    hmap_init(&core->park_holds);
    hmap_init(&core->intakes);
    ovs_list_init(&core->intakes_by_age);
    attendre_queue_init(&core->questions);
    attendre_queue_init(&core->drains[false]);
    attendre_queue_init(&core->drains[true]);

    attendre_covers_init(&core->covers);
    attendre_budget_init(&core->n_holds);
    attendre_budget_init(&core->n_bytes);
    attendre_states_init(&core->states, &core->n_bytes);
    attendre_buffers_init(&core->buffers, &core->states);
    attendre_records_init(&core->records, &core->n_bytes);
    attendre_pace_init(&core->pace);
    attendre_sets_init(&core->sets);
    attendre_ways_init(&core->ways, &core->n_bytes);
}

/* No batch may be out. */
void
attendre_core_destroy(struct attendre_core *core)
{
    struct attendre_hold *hold;

    LIST_FOR_EACH (hold, list_node, &core->holds) {
        if (hold->state != ATTENDRE_GONE) {
            attendre_hold_retire(core, hold);
        }
    }
    attendre_core_reap(core);
    heap_destroy(&core->timers);
    hmap_destroy(&core->park_holds);
    hmap_destroy(&core->intakes);
    attendre_queue_destroy(&core->questions);
    attendre_queue_destroy(&core->drains[false]);
    attendre_queue_destroy(&core->drains[true]);

    attendre_ways_destroy(&core->ways);
    attendre_sets_destroy(&core->sets);
    attendre_records_destroy(&core->records);
    attendre_covers_destroy(&core->covers);
    attendre_buffers_destroy(&core->buffers);
    attendre_states_destroy(&core->states);
    attendre_budget_destroy(&core->n_bytes);
    attendre_budget_destroy(&core->n_holds);
}

void
attendre_core_configure(struct attendre_core *core,
                        const struct attendre_settings *settings)
{
    struct attendre_settings old = core->settings;
    struct attendre_hold *hold;

    attendre_close_intakes(core);
    core->settings = *settings;
    attendre_buffers_configure(&core->buffers,
                               settings->buffer_ids != ATTENDRE_IDS_TRUE);
    attendre_sets_configure(&core->sets, settings->max_bytes);
    if (old.enabled && !settings->enabled) {
        attendre_core_flush(core);
    } else if (old.timeout != settings->timeout
               || old.timeout_is_set != settings->timeout_is_set
               || old.grace != settings->grace) {
        LIST_FOR_EACH (hold, list_node, &core->holds) {
            if (hold->state == ATTENDRE_WAITING) {
                attendre_hold_reconsider(core, hold);
            } else if (hold->state == ATTENDRE_RELAYING) {
                attendre_hold_expire(core, hold);
            }
        }
    }
}

static long long int
next_hold_timeout(const struct attendre_core *core)
{
    return (heap_is_empty(&core->timers)
            ? LLONG_MAX
            : attendre_hold_timer(heap_max(&core->timers)));
}

static long long int
set_lifetime(const struct attendre_core *core)
{
    return core->settings.timeout + SET_LINGER_MS;
}

/* Returns the time by which attendre_core_run() has to be called. */
long long int
attendre_core_next_timeout(const struct attendre_core *core)
{
    long long int holds = next_hold_timeout(core);
    long long int buffers = attendre_buffers_next_expiry(&core->buffers);
    long long int sets = attendre_sets_next_expiry(&core->sets,
                                                   set_lifetime(core));

    return MIN(holds, MIN(buffers, sets));
}

void
attendre_core_run(struct attendre_core *core)
{
    while (next_hold_timeout(core) <= core->now) {
        attendre_hold_expire(core, CONTAINER_OF(heap_max(&core->timers),
                                                struct attendre_hold, timer));
    }
    attendre_buffers_expire(&core->buffers, core->now);
    core->counters.sets_abandoned
        += attendre_sets_expire(&core->sets, set_lifetime(core), core->now);
}

/* Ends every hold and open set, as their timeouts would. */
void
attendre_core_flush(struct attendre_core *core)
{
    struct attendre_hold *hold;
    struct attendre_set *set;

    LIST_FOR_EACH (hold, list_node, &core->holds) {
        if (hold->state == ATTENDRE_WAITING) {
            attendre_hold_end(core, hold, ATTENDRE_HAND_BACK);
        } else if (hold->state == ATTENDRE_RELAYING) {
            attendre_hold_retire(core, hold);
        }
    }
    LIST_FOR_EACH_SAFE (set, age_node, &core->sets.open) {
        attendre_sets_remove(&core->sets, set);
        core->counters.sets_abandoned++;
    }
}

/* Ends the holds that wait for a controller.  The next one gets asked anew. */
void
attendre_core_controller_gone(struct attendre_core *core)
{
    struct attendre_hold *hold;

    attendre_pace_init(&core->pace);
    LIST_FOR_EACH (hold, list_node, &core->holds) {
        hold->may_relay = false;
        if (hold->state == ATTENDRE_RELAYING) {
            attendre_hold_retire(core, hold);
        } else if (hold->state == ATTENDRE_WAITING
                   && hold->kind != ATTENDRE_HOLD_PARK) {
            attendre_hold_end(core, hold, ATTENDRE_HAND_BACK);
        }
    }
}
