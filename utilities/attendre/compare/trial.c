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

#include "trial.h"

#include <stdarg.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"

#define SEPARATORS ", \t"

struct trial *
trial_create(enum ofp_version version)
{
    struct trial *trial = xzalloc(sizeof *trial);

    trial->version = version;
    return trial;
}

static struct step *
append_step(struct trial *trial)
{
    if (trial->n >= trial->allocated) {
        trial->steps = x2nrealloc(trial->steps, &trial->allocated,
                                  sizeof *trial->steps);
    }
    return &trial->steps[trial->n++];
}

struct trial *
trial_clone(const struct trial *old)
{
    struct trial *trial = trial_create(old->version);

    for (size_t i = 0; i < old->n; i++) {
        struct step *step = append_step(trial);

        step->command = xstrdup(old->steps[i].command);
        svec_clone(&step->words, &old->steps[i].words);
    }
    return trial;
}

void
trial_destroy(struct trial *trial)
{
    if (trial) {
        while (trial->n) {
            trial_remove(trial, trial->n - 1);
        }
        free(trial->steps);
        free(trial);
    }
}

/* A word goes on through anything in parentheses. */
static size_t
word_length(const char *text)
{
    int depth = 0;
    size_t n;

    if (!strncmp(text, STEP_ACTIONS, strlen(STEP_ACTIONS))) {
        return strlen(STEP_ACTIONS);
    }
    for (n = 0; text[n] && (depth > 0 || !strchr(SEPARATORS, text[n])); n++) {
        depth += (text[n] == '(') - (text[n] == ')');
    }
    return n;
}

/* Adds the step that is written in 'format'.  The result is valid until
 * 'trial' next changes. */
struct step *
trial_add(struct trial *trial, const char *format, ...)
{
    struct step *step = append_step(trial);
    va_list args;
    char *line;
    size_t n;

    va_start(args, format);
    line = xvasprintf(format, args);
    va_end(args);

    n = word_length(line);
    step->command = xmemdup0(line, n);
    svec_init(&step->words);
    for (const char *p = line + n; *(p += strspn(p, SEPARATORS)); p += n) {
        n = word_length(p);
        svec_add_nocopy(&step->words, xmemdup0(p, n));
    }
    free(line);
    return step;
}

void
trial_remove(struct trial *trial, size_t index)
{
    struct step *step = &trial->steps[index];

    free(step->command);
    svec_destroy(&step->words);
    memmove(step, step + 1, (--trial->n - index) * sizeof *step);
}

bool
step_is(const struct step *step, const char *command)
{
    return !strcmp(step->command, command);
}

/* Returns the index of 'word', or else the number of words. */
size_t
step_find(const struct step *step, const char *word)
{
    size_t i = 0;

    while (i < step->words.n && strcmp(step->words.names[i], word)) {
        i++;
    }
    return i;
}

void
step_remove_word(struct step *step, size_t index)
{
    char **word = &step->words.names[index];

    free(*word);
    memmove(word, word + 1, (--step->words.n - index) * sizeof *word);
}

/* Appends the words from 'start' up to 'end', with commas between them. */
void
step_format_words(const struct step *step, size_t start, size_t end,
                  struct ds *s)
{
    for (size_t i = start; i < end; i++) {
        ds_put_format(s, "%s%s", i > start ? "," : "", step->words.names[i]);
    }
}

void
step_format(const struct step *step, struct ds *s)
{
    size_t but = step_find(step, STEP_BUT);
    size_t actions = MIN(step_find(step, STEP_ACTIONS), but);
    size_t start = 0;

    ds_put_cstr(s, step->command);
    while (start < actions && step->words.names[start][0] == '-') {
        ds_put_format(s, " %s", step->words.names[start++]);
    }
    if (start < actions) {
        ds_put_char(s, ' ');
        step_format_words(step, start, actions, s);
    }
    if (actions < but) {
        ds_put_format(s, " "STEP_ACTIONS"%s", actions + 1 < but ? "" : "drop");
        step_format_words(step, actions + 1, but, s);
    }
    if (but + 1 < step->words.n) {
        ds_put_cstr(s, " "STEP_BUT" ");
        step_format_words(step, but + 1, step->words.n, s);
    }
}
