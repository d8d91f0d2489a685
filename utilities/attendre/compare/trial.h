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

#ifndef ATTENDRE_TRIAL_H
#define ATTENDRE_TRIAL_H 1

/* A trial is what "compare" sends to both switches in one run: a few steps,
 * each a command of ovs-ofctl without the switch's name.  They stay text until
 * they are sent, so that what is shrunk, printed and replayed is one thing.
 *
 * The caller owns each trial.  This keeps no state. */

#include "openflow/openflow.h"
#include "openvswitch/compiler.h"
#include "svec.h"

struct ds;

#define TRIAL_MAX_STEPS 500

/* Two words that only divide the others. */
#define STEP_ACTIONS "actions="
#define STEP_BUT "but"

struct step {
    char *command;
    struct svec words;          /* Fields, flags and actions, one by one. */
};

struct trial {
    enum ofp_version version;
    struct step *steps;
    size_t n, allocated;
};

struct trial *trial_create(enum ofp_version);
struct trial *trial_clone(const struct trial *);
void trial_destroy(struct trial *);

struct step *trial_add(struct trial *, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);
void trial_remove(struct trial *, size_t index);

bool step_is(const struct step *, const char *command);
size_t step_find(const struct step *, const char *word);
void step_remove_word(struct step *, size_t index);
void step_format_words(const struct step *, size_t start, size_t end,
                       struct ds *);
void step_format(const struct step *, struct ds *);

#endif /* compare/trial.h */
