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

#ifndef ATTENDRE_WIRE_COPIES_H
#define ATTENDRE_WIRE_COPIES_H 1

/* What a tap of the userspace datapath writes to its reader.
 *
 * The stream is a series of batches, and a batch is a series of copies.  The
 * reader is on the same machine, so numbers are in the host's byte order. */

#include "timeval.h"
#include "util.h"

/* A batch goes out this often, even an empty one. */
#define ATTENDRE_TAP_MS 8

#define ATTENDRE_TAP_BYTES (8 * 1024 * 1024)

struct attendre_tap_batch {
    int64_t time;               /* No later copy is older. */
    uint64_t n_missed;          /* After the copies of this batch. */
    uint64_t size;              /* Of the copies. */
};

/* The frame follows, padded to a multiple of 8 bytes. */
struct attendre_tap_copy {
    int64_t time;
    uint32_t id;                /* As given to "attendre/tap-select". */
    uint16_t size;
    uint8_t is_sent;            /* Otherwise the switch has received it. */
    uint8_t is_unsummed;        /* Its checksum is left to a device. */
};
BUILD_ASSERT_DECL(sizeof(struct attendre_tap_copy) % 8 == 0);

static inline size_t
attendre_tap_copy_size(size_t frame_size)
{
    return sizeof(struct attendre_tap_copy) + ROUND_UP(frame_size, 8);
}

/* Returns nanoseconds, by the clock that Linux stamps its own copies with. */
static inline int64_t
attendre_tap_time(void)
{
    struct timespec now;

    xclock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

#endif /* wire/copies.h */
