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

#ifndef ATTENDRE_SPEED_H
#define ATTENDRE_SPEED_H 1

/* The experiments that need only the control channel: how fast a switch takes
 * updates (section 3.3 of the thesis), and what a barrier costs (3.3.4).  The
 * caller must uninit the results.  See subject.h. */

struct results;
struct subject;

void speed_measure_rate(struct subject *, struct results *);
void speed_measure_barrier(struct subject *, struct results *);

#endif /* measure/speed.h */
