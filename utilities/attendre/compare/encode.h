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

#ifndef ATTENDRE_COMPARE_ENCODE_H
#define ATTENDRE_COMPARE_ENCODE_H 1

/* Turns the steps of a trial into OpenFlow messages.  This keeps no state. */

#include "openflow/openflow.h"
#include "openvswitch/compiler.h"

struct ofpbuf;
struct step;
struct trial;

/* Stores the message of the step, which the caller must delete, or NULL if the
 * step only waits.  Returns NULL, or an error that the caller must free. */
char *step_encode(const struct step *, enum ofp_version, struct ofpbuf **)
    OVS_WARN_UNUSED_RESULT;
int step_wait_ms(const struct step *);

bool trial_is_valid(const struct trial *);
bool trial_is_ambiguous(const struct trial *);

#endif /* compare/encode.h */
