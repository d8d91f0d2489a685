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

#ifndef ATTENDRE_SOURCE_H
#define ATTENDRE_SOURCE_H 1

/* Where a capture gets the frames of some ports, in the order of their times.
 *
 * The capture owns its sources.  This is for one thread. */

#include "lib/attendre/wire/copies.h"
#include "place.h"

#define NS_PER_MS INT64_C(1000000)

struct capture_port {
    struct place place;
    const char *name;           /* Good only while the ports are set. */
    int ifindex;                /* 0 if it needs a tap. */
    bool is_edge;               /* Only then is what enters of interest. */
    bool is_internal;           /* What Linux sends on it enters the bridge. */
};

enum capture_event {
    CAPTURE_ENTERS,
    CAPTURE_LEAVES,
};

struct source_frame {
    uint8_t *data;              /* Null if none has come. */
    size_t size;
    struct place place;
    enum capture_event event;
    bool is_unsummed;           /* Its checksum is left to a device. */
};

struct source {
    const struct source_class *class;
    struct source_frame frame;  /* The oldest that has not been taken. */
    int64_t time;               /* Of 'frame', or else the earliest to come. */
    uint64_t n_missed;          /* The capture resets it. */
};

struct source_class {
    void (*set_ports)(struct source *, const struct capture_port[], size_t n);

    /* Looks for more frames, and leaves alone any in 'frame'. */
    void (*run)(struct source *);

    /* Replaces 'frame', which has been taken. */
    void (*next)(struct source *);

    void (*wait)(const struct source *);
    void (*destroy)(struct source *);
};

#endif /* shadow/source.h */
