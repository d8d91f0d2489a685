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

#ifndef ATTENDRE_PROGRAM_H
#define ATTENDRE_PROGRAM_H 1

/* What our programs ask of the system as they start.
 *
 * This keeps no state, and is for the main thread. */

/* For a program that has to undo something before it exits.  The signals that
 * would end it only call 'handler' from now on, unless they are ignored. */
void attendre_catch_signals(void (*handler)(int signal_number));

/* Each switch takes a few descriptors, and the usual soft limit is 1024. */
void attendre_raise_fd_limit(void);

#endif /* program/program.h */
