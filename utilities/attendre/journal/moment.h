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

#ifndef ATTENDRE_MOMENT_H
#define ATTENDRE_MOMENT_H 1

/* Times, in microseconds since 1970, as people write and read them.
 *
 * This keeps no state. */

#include <stdbool.h>

/* Takes "2026-01-31 23:59:59.5", perhaps with a "T" in it and a zone after it;
 * "23:59:59.5", the last such time up to 'latest'; or seconds since 1970.  A
 * time with no zone is local. */
bool moment_parse(const char *, long long int latest, long long int *usec);

/* Gives UTC, as Open vSwitch's logs do.  The caller must free the string. */
char *moment_format(long long int usec);

#endif /* journal/moment.h */
