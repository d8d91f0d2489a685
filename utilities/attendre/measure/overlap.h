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

#ifndef ATTENDRE_OVERLAP_H
#define ATTENDRE_OVERLAP_H 1

/* The experiment of section 3.2.5 of the thesis.  Pairs of overlapping entries
 * come and go, the higher first in and last out, so that no packet should ever
 * follow the lower.  The caller must uninit the results.  See subject.h. */

struct results;
struct subject;

void overlap_measure(struct subject *, struct results *);

#endif /* measure/overlap.h */
