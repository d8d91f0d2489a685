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

#ifndef ATTENDRE_FINGERPRINT_H
#define ATTENDRE_FINGERPRINT_H 1

/* Recognizes a packet after switches have rewritten it.  This keeps no
 * state. */

#include <stdbool.h>
#include <stdint.h>

struct dp_packet;
struct flow;

struct fingerprint {
    /* A hash of what no action changes, such as the payload. */
    uint64_t content;

    /* A hash of that and of the addresses, which few actions change.  It tells
     * apart the flows that carry the same content. */
    uint64_t addressed;
};

/* Also stores the packet's headers.  On a link, a packet may travel inside one
 * of Attendre's commands, and with 'is_on_link' that is looked into. */
struct fingerprint fingerprint_take(struct dp_packet *, bool is_on_link,
                                    struct flow *headers);

#endif /* shadow/fingerprint.h */
