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

#include "outcome.h"

#include <ctype.h>
#include <stdarg.h>

#include "openvswitch/meta-flow.h"
#include "openvswitch/ofp-parse.h"
#include "sset.h"
#include "util.h"

struct sighting {
    enum aspect aspect;
    size_t step;
    char *text;
};

const char *
aspect_name(enum aspect aspect)
{
    static const char *const names[] = {
        [ASPECT_CONNECTION] = "connection",
        [ASPECT_ERROR] = "error",
        [ASPECT_GROUP] = "group",
        [ASPECT_ENTRY] = "entry",
        [ASPECT_REPLY] = "reply",
        [ASPECT_OUTPUT] = "output",
        [ASPECT_PACKET_IN] = "packet-in",
        [ASPECT_FLOW_REMOVED] = "flow-removed",
        [ASPECT_CLEANUP] = "clean-up",
    };

    return names[aspect];
}

void
outcome_add(struct outcome *outcome, enum aspect aspect, size_t step,
            const char *format, ...)
{
    va_list args;

    if (outcome->n >= outcome->allocated) {
        outcome->sightings = x2nrealloc(outcome->sightings,
                                        &outcome->allocated,
                                        sizeof *outcome->sightings);
    }
    va_start(args, format);
    outcome->sightings[outcome->n++] = (struct sighting) {
        aspect, step, xvasprintf(format, args)
    };
    va_end(args);
}

void
outcome_clear(struct outcome *outcome)
{
    for (size_t i = 0; i < outcome->n; i++) {
        free(outcome->sightings[i].text);
    }
    free(outcome->sightings);
    *outcome = (struct outcome) { .n = 0 };
}

void
difference_clone(struct difference *new, const struct difference *old)
{
    *new = *old;
    new->symptom = nullable_xstrdup(old->symptom);
    svec_clone(&new->seen[0], &old->seen[0]);
    svec_clone(&new->seen[1], &old->seen[1]);
}

void
difference_uninit(struct difference *difference)
{
    free(difference->symptom);
    svec_destroy(&difference->seen[0]);
    svec_destroy(&difference->seen[1]);
}

void
differences_clear(struct differences *all)
{
    for (size_t i = 0; i < all->n; i++) {
        difference_uninit(&all->items[i]);
    }
    free(all->items);
    *all = (struct differences) { .n = 0 };
}

const struct difference *
differences_get(const struct differences *all, const char *symptom)
{
    for (size_t i = 0; i < all->n; i++) {
        if (!strcmp(all->items[i].symptom, symptom)) {
            return &all->items[i];
        }
    }
    return NULL;
}

/* Symptoms. */

/* Takes 'detail'. */
static void
add_symptom(struct differences *all, const struct difference *difference,
            char *detail)
{
    char *symptom = xasprintf("%s: %s", aspect_name(difference->aspect),
                              detail);

    free(detail);
    if (differences_get(all, symptom)) {
        free(symptom);
        return;
    }
    if (all->n >= all->allocated) {
        all->items = x2nrealloc(all->items, &all->allocated,
                                sizeof *all->items);
    }
    difference_clone(&all->items[all->n], difference);
    all->items[all->n++].symptom = symptom;
}

/* Adds to 'names' what 'word' is the value of. */
static void
add_name(struct sset *names, const char *word)
{
    char *name = xmemdup0(word, strcspn(word, "=:,("));
    const struct ofp_protocol *protocol;
    size_t n = strlen(name);

    if (!strcmp(name, "priority") || mf_from_name(name)
        || ofp_parse_protocol(name, &protocol)) {
        sset_add(names, "match");
    } else {
        while (n && isdigit((unsigned char) name[n - 1])) {
            name[--n] = '\0';
        }
        sset_add(names, n ? name : "text");
    }
    free(name);
}

/* Stores the names of the words that only one of 'a' and 'b' has. */
static void
compare_words(const char *a, const char *b, struct sset *names)
{
    struct sset words[2];

    sset_init(names);
    sset_from_delimited_string(&words[0], a, " ");
    sset_from_delimited_string(&words[1], b, " ");
    for (int side = 0; side < 2; side++) {
        const char *word;

        SSET_FOR_EACH (word, &words[side]) {
            if (!sset_contains(&words[!side], word)) {
                add_name(names, word);
            }
        }
    }
    if (sset_is_empty(names)) {
        sset_add(names, "order");
    }
    sset_destroy(&words[0]);
    sset_destroy(&words[1]);
}

/* Adds how 'line' differs from the most like it on the second switch. */
static void
add_symptoms_of_line(struct differences *all, const struct difference *d,
                     const char *line)
{
    const char **sorted;
    struct sset best;

    compare_words(line, d->seen[1].names[0], &best);
    for (size_t i = 1; i < d->seen[1].n; i++) {
        struct sset names;

        compare_words(line, d->seen[1].names[i], &names);
        if (sset_count(&names) < sset_count(&best)) {
            sset_swap(&names, &best);
        }
        sset_destroy(&names);
    }

    sorted = sset_sort(&best);
    for (size_t i = 0; i < sset_count(&best); i++) {
        add_symptom(all, d, xasprintf("%s differs", sorted[i]));
    }
    free(sorted);
    sset_destroy(&best);
}

static const char *
first_line(const struct difference *d, int side)
{
    return (d->seen[side].n ? d->seen[side].names[0]
            : d->aspect == ASPECT_CONNECTION ? "works" : "none");
}

/* Returns true if all that differs after 'd' may well follow from it. */
static bool
add_symptoms(struct differences *all, const struct difference *d)
{
    if (d->aspect <= ASPECT_ERROR) {
        add_symptom(all, d, xasprintf("%s / %s", first_line(d, 0),
                                      first_line(d, 1)));
        return true;
    } else if (d->seen[0].n != d->seen[1].n) {
        add_symptom(all, d, xasprintf("more on the %s",
                                      (d->seen[0].n > d->seen[1].n
                                       ? "first" : "second")));
        return d->aspect <= ASPECT_ENTRY;
    }

    for (size_t i = 0; i < d->seen[0].n; i++) {
        add_symptoms_of_line(all, d, d->seen[0].names[i]);
    }
    return false;
}

/* Comparing. */

static int
compare_places(const struct sighting *a, const struct sighting *b)
{
    return (a->aspect != b->aspect ? (a->aspect < b->aspect ? -1 : 1)
            : a->step < b->step ? -1 : a->step > b->step);
}

static int
compare_sightings(const void *a_, const void *b_)
{
    const struct sighting *a = a_;
    const struct sighting *b = b_;
    int order = compare_places(a, b);

    return order ? order : strcmp(a->text, b->text);
}

/* Skips what both sorted outcomes have, from the positions in 'next'.  Returns
 * the side whose next sighting the other lacks, or -1 at the end. */
static int
next_odd_side(const struct outcome outcomes[2], size_t next[2])
{
    for (; next[0] < outcomes[0].n && next[1] < outcomes[1].n;
         next[0]++, next[1]++) {
        int order = compare_sightings(&outcomes[0].sightings[next[0]],
                                      &outcomes[1].sightings[next[1]]);

        if (order) {
            return order > 0;
        }
    }
    return next[0] < outcomes[0].n ? 0 : next[1] < outcomes[1].n ? 1 : -1;
}

/* Replaces 'all' by the differences between the 'outcomes', causes first.  The
 * order in which a switch said things does not count. */
void
differences_find(struct differences *all, struct outcome outcomes[2])
{
    size_t next[2] = { 0, 0 };
    bool is_decided = false;
    int side;

    differences_clear(all);
    for (side = 0; side < 2; side++) {
        if (outcomes[side].n) {
            qsort(outcomes[side].sightings, outcomes[side].n,
                  sizeof(struct sighting), compare_sightings);
        }
    }

    /* It is no comfort that both switches fail. */
    if (outcomes[0].n && outcomes[0].sightings->aspect == ASPECT_CONNECTION
        && outcomes[1].n && outcomes[1].sightings->aspect == ASPECT_CONNECTION)
    {
        struct difference d = { .aspect = ASPECT_CONNECTION };

        svec_add(&d.seen[0], outcomes[0].sightings->text);
        svec_add(&d.seen[1], outcomes[1].sightings->text);
        is_decided = add_symptoms(all, &d);
        difference_uninit(&d);
    }

    while (!is_decided && (side = next_odd_side(outcomes, next)) >= 0) {
        const struct sighting *first = &outcomes[side].sightings[next[side]];
        struct difference d = { .aspect = first->aspect, .step = first->step };

        do {
            svec_add(&d.seen[side],
                     outcomes[side].sightings[next[side]++].text);
            side = next_odd_side(outcomes, next);
        } while (side >= 0
                 && !compare_places(first,
                                    &outcomes[side].sightings[next[side]]));

        is_decided = add_symptoms(all, &d);
        difference_uninit(&d);
    }
}
