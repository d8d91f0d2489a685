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

#include "search.h"

#include "generate.h"
#include "hash.h"
#include "rig.h"
#include "shrink.h"
#include "trial.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

/* To draw a trial that is not known to make a switch fail. */
#define MAX_DRAWS 100

/* Makes a finding of 'trial', which it takes, if a careful run of it shows
 * 'symptom'. */
static struct finding *
confirm(struct search *search, struct trial *trial, const char *symptom)
{
    struct differences shown = { .n = 0 };
    const struct difference *difference;
    struct finding *finding = NULL;

    rig_run(search->rig, trial, PACE_CAREFUL, &shown);
    difference = differences_get(&shown, symptom);
    if (difference) {
        finding = findings_add(&search->findings, trial, difference);
        finding->is_confirmed = true;
        findings_group_last(&search->findings, &shown);
    } else {
        trial_destroy(trial);
    }
    differences_clear(&shown);
    return finding;
}

/* Quick runs can shrink a trial to one that shows 'difference' only by luck,
 * and then it takes careful ones. */
static struct finding *
investigate(struct search *search, const struct trial *trial,
            const struct difference *difference)
{
    const char *symptom = difference->symptom;
    struct finding *finding = NULL;

    for (enum pace pace = PACE_QUICK; pace <= PACE_CAREFUL && !finding;
         pace++) {
        finding = confirm(search, shrink_trial(search->rig, trial, symptom,
                                               pace), symptom);
    }
    if (!finding && !rig_can_run(search->rig)) {
        finding = findings_add(&search->findings, trial_clone(trial),
                               difference);
        finding->is_confirmed = true;
    }
    return finding;
}

static bool
is_over(const struct search *search)
{
    return (tool_is_interrupted() || rig_lost_switch(search->rig)
            || (search->max_news && findings_count_news(&search->findings)
                                    >= search->max_news));
}

static bool
has_news(const struct search *search, const struct trial *trial,
         const struct differences *differences)
{
    for (size_t i = 0; i < differences->n; i++) {
        if (!findings_explain(&search->findings, trial,
                              differences->items[i].symptom)) {
            return true;
        }
    }
    return false;
}

/* With 'is_minimal', a difference is reported as 'trial' shows it. */
static void
examine(struct search *search, const struct trial *trial, bool is_minimal)
{
    struct differences first = { .n = 0 };
    struct differences second = { .n = 0 };
    bool is_repeatable = true;

    rig_run(search->rig, trial, is_minimal ? PACE_CAREFUL : PACE_QUICK,
            &first);
    search->n_runs += rig_can_run(search->rig);
    if (has_news(search, trial, &first)) {
        rig_run(search->rig, trial, PACE_CAREFUL, &second);
    }

    for (size_t i = 0; i < first.n && !tool_is_interrupted(); i++) {
        const struct difference *difference = &first.items[i];
        const char *symptom = difference->symptom;
        struct finding *finding = findings_explain(&search->findings, trial,
                                                   symptom);

        if (finding) {
            /* It is known. */
        } else if (differences_get(&second, symptom)) {
            finding = (is_minimal
                       ? confirm(search, trial_clone(trial), symptom)
                       : investigate(search, trial,
                                     differences_get(&second, symptom)));
        } else if (rig_lost_switch(search->rig)
                   && difference->aspect == ASPECT_CONNECTION) {
            finding = findings_add(&search->findings, trial_clone(trial),
                                   difference);
        }

        if (finding) {
            finding->n_seen++;
        } else {
            is_repeatable = false;
        }
    }
    search->n_unrepeatable += !is_repeatable;
    differences_clear(&first);
    differences_clear(&second);

    tool_progress("%"PRIuSIZE" of %"PRIuSIZE" runs, %"PRIuSIZE" differences",
                  search->n_runs, search->n_planned,
                  findings_count_news(&search->findings));
}

static struct trial *
draw(const struct search *search, enum ofp_version version, uint32_t seed)
{
    for (int i = 0; i < MAX_DRAWS; i++) {
        struct trial *trial = generate_trial(version, rig_ports(search->rig),
                                             hash_2words(seed, i));

        if (!findings_foresee_failure(&search->findings, trial)) {
            return trial;
        }
        trial_destroy(trial);
    }
    return NULL;
}

/* The first runs make each plain request, and the last waits for timeouts. */
void
search_at_random(struct search *search, enum ofp_version version,
                 uint32_t seed, size_t n_runs)
{
    for (size_t i = 0; i < n_runs && !is_over(search); i++) {
        struct trial *trial = generate_fixed_trial(version, i);

        if (!trial) {
            trial = (i == n_runs - 1 ? generate_expiry_trial(version)
                     : draw(search, version, hash_3words(seed, version, i)));
        }
        if (!trial) {
            return;
        }
        examine(search, trial, false);
        trial_destroy(trial);
        if (!rig_can_run(search->rig)) {
            return;
        }
    }
}

void
search_again(struct search *search, const struct findings *cases)
{
    for (size_t i = 0; i < cases->n && !is_over(search); i++) {
        examine(search, cases->items[i]->trial, true);
    }
}
