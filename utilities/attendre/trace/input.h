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

#ifndef ATTENDRE_INPUT_H
#define ATTENDRE_INPUT_H 1

/* The packets that a user asks about.
 *
 * Whoever reads them owns them.  This exits on errors. */

#include <stddef.h>

struct packets {
    struct dp_packet **packets;
    size_t n, allocated;
};

/* 'text' is in ovs-ofctl's syntax, is hexadecimal, or names a capture. */
void packets_read(struct packets *, const char *text);
void packets_destroy(struct packets *);

#endif /* trace/input.h */
