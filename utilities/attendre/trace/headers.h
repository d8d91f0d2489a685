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

#ifndef ATTENDRE_HEADERS_H
#define ATTENDRE_HEADERS_H 1

/* The header fields of a packet, as opposed to its metadata.
 *
 * The caller owns what is passed and returned.  This keeps no state. */

#include "openvswitch/meta-flow.h"

struct dp_packet;
struct ds;

/* Some fields are other names for the same bits.  This returns the one that
 * stands for 'field', or NULL if that is no header. */
const struct mf_field *headers_field(const struct mf_field *field);

#define HEADERS_FOR_EACH(FIELD)                                         \
    for (const struct mf_field *FIELD = headers_next(NULL); FIELD;      \
         FIELD = headers_next(FIELD))
const struct mf_field *headers_next(const struct mf_field *);

void headers_extract(const struct dp_packet *, struct flow *);
bool headers_equal(const struct flow *, const struct flow *);
struct dp_packet *headers_compose(const struct flow *);

/* The first is in ovs-ofctl's syntax, and leaves out what is zero. */
void headers_format(const struct flow *, struct ds *);
void headers_format_changes(const struct dp_packet *before,
                            const struct dp_packet *after, struct ds *);
char *headers_to_hex(const struct dp_packet *);

#endif /* trace/headers.h */
