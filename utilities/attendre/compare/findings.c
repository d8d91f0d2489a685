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

#include "findings.h"

#include "openvswitch/meta-flow.h"
#include "trial.h"
#include "util.h"

/* Returns the name of 'word', without its value.  The caller must free it. */
static char *
word_name(const char *word)
{
    const char *arrow = strstr(word, "->");

    if (!strncmp(word, "bucket=", strlen("bucket="))) {
        word += strlen("bucket=");
    }
    return (arrow && !strchr(word, '(') ? xstrdup(arrow)
            : xmemdup0(word, strcspn(word, "=:(")));
}

static bool
is_among(const char *name, const char *const names[])
{
    while (*names && strcmp(name, *names)) {
        names++;
    }
    return *names != NULL;
}

/* Adds the names of the words of 'step', those that send a packet somewhere to
 * 'outputs', and the rest to 'names'.  It leaves out what most trials need. */
static void
add_names(const struct step *step, struct sset *names, struct sset *outputs)
{
    static const char *const plain[] = {
        "add-flow", "packet-out", "actions", "but", "drop", "packet", "TABLE",
        "group_id", "type", NULL,
    };
    static const char *const sending[] = {
        "output", "CONTROLLER", "IN_PORT", "FLOOD", "ALL", "NORMAL", "LOCAL",
        NULL,
    };
    size_t but = step_find(step, STEP_BUT);

    if (!is_among(step->command, plain)) {
        sset_add(names, step->command);
    }
    for (size_t i = 0; i < step->words.n; i++) {
        const char *word = step->words.names[i];
        char *name = (step_is(step, "send") ? xmemdup0(word, strnlen(word, 4))
                      : word_name(word));

        if (i > but) {
            sset_add_and_free(names, xasprintf(STEP_BUT" %s", name));
        } else if (!is_among(name, plain)) {
            sset_add(is_among(name, sending) ? outputs : names, name);
        }
        free(name);
    }
}

/* Unless it is all that there is, an output only makes a fault show. */
static void
find_triggers(const struct trial *trial, struct sset *triggers)
{
    struct sset outputs = SSET_INITIALIZER(&outputs);

    sset_init(triggers);
    for (size_t i = 0; i < trial->n; i++) {
        add_names(&trial->steps[i], triggers, &outputs);
    }
    if (sset_is_empty(triggers)) {
        sset_swap(triggers, &outputs);
    }
    sset_destroy(&outputs);
}

static size_t
count_shared(const struct sset *a, const struct sset *b)
{
    const char *name;
    size_t n = 0;

    SSET_FOR_EACH (name, a) {
        n += sset_contains(b, name);
    }
    return n;
}

static bool
is_subset(const struct sset *a, const struct sset *b)
{
    return count_shared(a, b) == sset_count(a);
}

/* Takes 'trial', and copies 'difference'. */
struct finding *
findings_add(struct findings *all, struct trial *trial,
             const struct difference *difference)
{
    struct finding *f = xzalloc(sizeof *f);

    f->trial = trial;
    difference_clone(&f->difference, difference);
    find_triggers(trial, &f->triggers);
    f->cause = f;

    if (all->n >= all->allocated) {
        all->items = x2nrealloc(all->items, &all->allocated,
                                sizeof *all->items);
    }
    all->items[all->n++] = f;
    return f;
}

void
findings_clear(struct findings *all)
{
    for (size_t i = 0; i < all->n; i++) {
        trial_destroy(all->items[i]->trial);
        difference_uninit(&all->items[i]->difference);
        sset_destroy(&all->items[i]->triggers);
        free(all->items[i]);
    }
    free(all->items);
    *all = (struct findings) { .n = 0 };
}

static void
get_all_names(const struct trial *trial, struct sset *names)
{
    sset_init(names);
    for (size_t i = 0; i < trial->n; i++) {
        add_names(&trial->steps[i], names, names);
    }
}

/* One switch's error has one cause, whatever the other makes of the rest of
 * the message. */
static bool
share_an_error(const struct finding *old, const struct finding *new)
{
    bool shares = false;
    struct sset names;

    if (old->difference.aspect != ASPECT_ERROR
        || new->difference.aspect != ASPECT_ERROR) {
        return false;
    }
    for (int side = 0; side < 2; side++) {
        const struct svec *a = &old->difference.seen[side];

        shares |= a->n && svec_equal(a, &new->difference.seen[side]);
    }

    get_all_names(new->trial, &names);
    shares &= count_shared(&old->triggers, &names) != 0;
    sset_destroy(&names);
    return shares;
}

/* Two trials of one fault may tell their entries apart by different fields,
 * but they need the same flag, filter or action. */
static bool
share_a_feature(const struct finding *a, const struct finding *b)
{
    const char *name;

    SSET_FOR_EACH (name, &a->triggers) {
        bool is_command = name[0] != '-' && strchr(name, '-');

        if (sset_contains(&b->triggers, name) && !is_command
            && strcmp(name, "priority") && strcmp(name, "table")
            && !mf_from_name(name)) {
            return true;
        }
    }
    return false;
}

/* 'shown' is all that the trial of 'new' shows. */
static bool
have_one_cause(const struct finding *old, const struct finding *new,
               const struct differences *shown)
{
    const struct sset *a = &old->triggers;
    const struct sset *b = &new->triggers;

    /* To accept a narrow case is not to accept a wider one. */
    bool may_widen = !old->cause->is_accepted;

    if (may_widen && share_an_error(old, new)) {
        return true;
    } else if (!strcmp(old->difference.symptom, new->difference.symptom)) {
        return (is_subset(a, b)
                || (may_widen && (is_subset(b, a)
                                  || share_a_feature(old, new))));
    }

    /* What needs no word at all shows in every trial, and explains none. */
    return (differences_get(shown, old->difference.symptom)
            && (sset_is_empty(a) ? sset_is_empty(b) : is_subset(a, b)));
}

/* Puts the latest finding, whose trial has 'shown' all these differences, in
 * the group of an earlier one, if they seem to have one cause. */
void
findings_group_last(struct findings *all, const struct differences *shown)
{
    struct finding *new = all->items[all->n - 1];

    for (size_t i = 0; i < all->n - 1 && new->cause == new; i++) {
        if (have_one_cause(all->items[i], new, shown)) {
            new->cause = all->items[i]->cause;
        }
    }
}

/* Returns a finding that accounts for 'trial' showing 'symptom', or NULL. */
struct finding *
findings_explain(const struct findings *all, const struct trial *trial,
                 const char *symptom)
{
    struct finding *found = NULL;
    struct sset names;

    get_all_names(trial, &names);
    for (size_t i = 0; i < all->n && !found; i++) {
        struct finding *f = all->items[i];

        if ((!strcmp(f->difference.symptom, symptom)
             || !strcmp(f->difference.symptom, ANY_SYMPTOM))
            && is_subset(&f->triggers, &names)) {
            found = f;
        }
    }
    sset_destroy(&names);
    return found;
}

/* Any packet will do for any other. */
static bool
step_includes(const struct step *step, const struct step *part)
{
    for (size_t i = 0; i < part->words.n; i++) {
        const char *word = part->words.names[i];

        if (strncmp(word, "packet=", strlen("packet="))
            && strcmp(word, STEP_BUT) && strcmp(word, "drop")
            && step_find(step, word) == step->words.n) {
            return false;
        }
    }
    return step_is(step, part->command);
}

/* Returns true if 'trial' has all the steps of one that is known to hang or
 * crash a switch. */
bool
findings_foresee_failure(const struct findings *all, const struct trial *trial)
{
    for (size_t i = 0; i < all->n; i++) {
        const struct finding *f = all->items[i];
        size_t n = 0;

        if (f->n_seen && f->difference.aspect == ASPECT_CONNECTION
            && f->trial->version == trial->version) {
            for (size_t j = 0; j < trial->n && n < f->trial->n; j++) {
                n += step_includes(&trial->steps[j], &f->trial->steps[n]);
            }
            if (n == f->trial->n) {
                return true;
            }
        }
    }
    return false;
}

/* Returns true if 'f' heads a group that the user has not accepted. */
bool
finding_is_news(const struct finding *f)
{
    return f->cause == f && !f->is_accepted;
}

size_t
findings_count_news(const struct findings *all)
{
    size_t n = 0;

    for (size_t i = 0; i < all->n; i++) {
        n += finding_is_news(all->items[i]);
    }
    return n;
}
