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

#ifndef ATTENDRE_HANDOVER_H
#define ATTENDRE_HANDOVER_H 1

/* Hands a slice to another controller, on all its switches, with the entries
 * that this controller expects.  One handover runs at a time.
 *
 * A function that returns a string returns NULL, or an error that the caller
 * must free.  This is for one thread. */

#include <stdbool.h>

#include "openvswitch/compiler.h"

struct slice;

/* Unless one of these fails at once, a later handover_run() calls 'done', with
 * NULL or an error.  After an error, nothing has changed. */
typedef void handover_func(const char *error, void *aux);
char *handover_promote(struct slice *, const char *controller,
                       const char *folder, handover_func *done, void *aux)
    OVS_WARN_UNUSED_RESULT;
char *handover_demote(struct slice *, handover_func *done, void *aux)
    OVS_WARN_UNUSED_RESULT;

bool handover_is_running(void);
void handover_run(void);

/* Forgets how to demote the slice with this ID. */
void handover_forget(unsigned int id);

#endif /* slices/handover.h */
