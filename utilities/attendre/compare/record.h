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

#ifndef ATTENDRE_RECORD_H
#define ATTENDRE_RECORD_H 1

/* Findings as text, as JSON, and in the file that "--replay" and "--accept"
 * read.  That has, for each:
 *
 *     case OpenFlow13
 *     shows SYMPTOM
 *     STEP...
 *
 * A function that returns a string returns NULL, or an error that the caller
 * must free.  This keeps no state. */

#include <stdbool.h>

#include "openvswitch/compiler.h"

struct ds;
struct findings;

/* Adds the findings in the file.  One that "shows" nothing has an empty
 * symptom. */
char *record_read(const char *file_name, struct findings *)
    OVS_WARN_UNUSED_RESULT;

/* These leave out what is accepted.  'names' are those of the switches.  The
 * text is also what the file holds.  With 'is_brief', it has one case for each
 * symptom of a group.  The caller must destroy the JSON. */
void record_format(const struct findings *, char *const names[2],
                   bool is_brief, struct ds *);
struct json *record_to_json(const struct findings *);

#endif /* compare/record.h */
