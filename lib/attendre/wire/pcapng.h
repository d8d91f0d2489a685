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

#ifndef ATTENDRE_PCAPNG_H
#define ATTENDRE_PCAPNG_H 1

/* Captures in the pcapng format.
 *
 * The caller owns the buffers.  This keeps no state. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "openvswitch/compiler.h"

struct ofpbuf;

enum { ATTENDRE_LINK_ETHERNET = 1, ATTENDRE_LINK_RAW_IP = 101 };

struct attendre_capture {
    long long int usec;         /* Right only at the default resolution. */
    const void *data;
    size_t size;
    const char *comment;        /* May be null. */

    /* Only the reader sets these. */
    int link_type;
    bool is_cut;                /* The packet was longer. */
    const char *application;    /* That wrote the file, or NULL. */
};

/* Begins a file that has one interface. */
void attendre_pcapng_put_start(struct ofpbuf *, const char *application,
                               int link_type);
void attendre_pcapng_put(struct ofpbuf *, const struct attendre_capture *);

bool attendre_is_pcapng(const char *file_name);

/* Calls 'take' for each packet, until that returns false.  A file that ends
 * within a block is read up to there.  Returns NULL, or an error that the
 * caller must free. */
char *attendre_pcapng_read(const char *file_name,
                           bool (*take)(const struct attendre_capture *,
                                        void *aux),
                           void *aux) OVS_WARN_UNUSED_RESULT;

#endif /* wire/pcapng.h */
