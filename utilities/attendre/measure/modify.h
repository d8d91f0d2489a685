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

#ifndef ATTENDRE_MODIFY_H
#define ATTENDRE_MODIFY_H 1

/* The experiments that turn one entry at a time from one output to the other:
 * whether the barrier's reply comes too early (section 3.2.1 of the thesis),
 * and whether packets are lost in between (3.2.4).  The caller must uninit the
 * results.  See subject.h. */

struct results;
struct subject;

void modify_measure_gap(struct subject *, struct results *);
void modify_measure_atomicity(struct subject *, struct results *);

#endif /* measure/modify.h */
