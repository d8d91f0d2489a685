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

#ifndef ATTENDRE_RING_H
#define ATTENDRE_RING_H 1

/* A source of the frames of Linux interfaces, as tcpdump has.
 *
 * The kernel puts the copies in a ring, and counts those that do not fit.  It
 * never waits for the reader, and cleans up when that dies.
 *
 * This is for one thread, and exits on errors. */

struct source *ring_create(void);

#endif /* shadow/ring.h */
