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

#include "shrink.h"

#include "encode.h"
#include "outcome.h"
#include "trial.h"
#include "util.h"

struct shrinker {
    struct rig *rig;
    const char *symptom;
    enum pace pace;
    struct trial *best;
    bool has_shrunk;
};

/* Takes 'candidate', and returns true if it is the best from now on. */
static bool
attempt(struct shrinker *s, struct trial *candidate)
{
    struct differences differences = { .n = 0 };
    bool shows;

    if (rig_can_run(s->rig) && trial_is_valid(candidate)
        && !trial_is_ambiguous(candidate)) {
        rig_run(s->rig, candidate, s->pace, &differences);
    }
    shows = differences_get(&differences, s->symptom) != NULL;
    differences_clear(&differences);

    trial_destroy(shows ? s->best : candidate);
    s->best = shows ? candidate : s->best;
    s->has_shrunk |= shows;
    return shows;
}

static void
remove_steps(struct shrinker *s)
{
    for (size_t i = s->best->n; i-- > 0;) {
        struct trial *candidate = trial_clone(s->best);

        trial_remove(candidate, i);
        attempt(s, candidate);
    }
}

static void
remove_words(struct shrinker *s, size_t step)
{
    for (size_t i = s->best->steps[step].words.n; i-- > 0;) {
        const char *word = s->best->steps[step].words.names[i];

        if (strcmp(word, STEP_ACTIONS) && strcmp(word, STEP_BUT)) {
            struct trial *candidate = trial_clone(s->best);

            step_remove_word(&candidate->steps[step], i);
            attempt(s, candidate);
        }
    }
}

/* In OpenFlow 1.0, a modification that finds no entry adds one. */
static void
prefer_addition(struct shrinker *s, size_t step)
{
    if (step_is(&s->best->steps[step], "mod-flows")) {
        struct trial *candidate = trial_clone(s->best);

        free(candidate->steps[step].command);
        candidate->steps[step].command = xstrdup("add-flow");
        attempt(s, candidate);
    }
}

/* A strict command finds its entry only if both lose the same word. */
static void
remove_shared_words(struct shrinker *s, size_t step)
{
    for (size_t i = step_find(&s->best->steps[step], STEP_ACTIONS); i-- > 0;) {
        const char *word = s->best->steps[step].words.names[i];
        struct trial *candidate = trial_clone(s->best);
        size_t n_removed = 0;

        for (size_t j = step; j < candidate->n; j++) {
            struct step *other = &candidate->steps[j];
            size_t index = step_find(other, word);

            if (index < other->words.n && strcmp(word, STEP_BUT)) {
                step_remove_word(other, index);
                n_removed++;
            }
        }
        if (n_removed > 1) {
            attempt(s, candidate);
        } else {
            trial_destroy(candidate);
        }
    }
}

struct trial *
shrink_trial(struct rig *rig, const struct trial *trial, const char *symptom,
             enum pace pace)
{
    struct shrinker s = { rig, symptom, pace, trial_clone(trial), true };

    while (s.has_shrunk) {
        s.has_shrunk = false;
        remove_steps(&s);
        for (size_t i = 0; i < s.best->n; i++) {
            remove_shared_words(&s, i);
            remove_words(&s, i);
            prefer_addition(&s, i);
        }
    }
    return s.best;
}
