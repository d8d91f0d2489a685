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

#ifndef ATTENDRE_SHRINK_H
#define ATTENDRE_SHRINK_H 1

/* Finds the fewest steps and words that still show a symptom.  This blocks,
 * and is for one thread. */

#include "rig.h"

/* The caller must destroy the result. */
struct trial *shrink_trial(struct rig *, const struct trial *,
                           const char *symptom, enum pace);

#endif /* compare/shrink.h */
