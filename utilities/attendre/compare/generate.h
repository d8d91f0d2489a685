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

#ifndef ATTENDRE_GENERATE_H
#define ATTENDRE_GENERATE_H 1

/* Makes up trials.  The same seed and ports give the same trial.  This reseeds
 * upstream's random numbers, in the caller's thread. */

#include "openflow/openflow.h"

struct trial_ports;

/* The caller must destroy what these return. */
struct trial *generate_trial(enum ofp_version, const struct trial_ports *,
                             uint32_t seed);
struct trial *generate_fixed_trial(enum ofp_version, size_t index);
struct trial *generate_expiry_trial(enum ofp_version);

#endif /* compare/generate.h */
