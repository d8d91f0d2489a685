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

#ifndef ATTENDRE_SLICE_H
#define ATTENDRE_SLICE_H 1

/* The slices, and which packets each has on a switch.  This is for one
 * thread. */

#include "openvswitch/match.h"

/* A slice's ID is part of its cookies, group IDs and Attendre versions.  The
 * ID 0 is the proxy's own, and 4095 would give the reserved group IDs. */
#define SLICE_ID_BITS 12
#define SLICE_MAX_ID 4094

struct slice_line {
    struct match match;
    uint64_t *dpids;            /* With none, it is for every switch. */
    size_t n_dpids;
    int number;                 /* In the file. */
};

struct slice {
    const struct slices *all;
    char *name;
    char *controller;           /* The one in the file. */
    int number;                 /* Of its line in the file. */
    unsigned int id;
    unsigned int max_entries;   /* On each switch. */
    unsigned int rate;          /* Messages per second, to each switch. */

    struct slice_line *lines;
    size_t n_lines, allocated_lines;
    unsigned int width;         /* The most lines that one switch has. */

    /* These outlast a reload. */
    char *promoted;             /* Stands in for 'controller', if nonnull. */
    struct slice_counters {
        uint64_t refused;       /* Messages. */
        uint64_t dropped;       /* Packet-ins. */
    } counters;
};

struct slices {
    struct slice *items;
    size_t n, allocated;
};

void slices_destroy(struct slices *);
struct slice *slices_find_id(const struct slices *, unsigned int id);
struct slice *slices_find_name(const struct slices *, const char *name);
const char *slice_controller(const struct slice *);
bool slice_line_is_for(const struct slice_line *, uint64_t dpid);
bool slice_is_alone_with(const struct slice *, const struct match *);
size_t slice_cut(const struct slice *, const uint64_t *dpid,
                 const struct match *, struct match **pieces);

/* A slice on one switch. */
struct region {
    struct slice *slice;
    uint64_t dpid;

    /* Which of its two ranges of group IDs is in use.  During a handover, each
     * controller has one. */
    bool bank;
};

const struct slice_line *region_next(const struct region *,
                                     const struct slice_line *);
#define REGION_FOR_EACH(LINE, REGION)                   \
    for ((LINE) = region_next(REGION, NULL); (LINE);    \
         (LINE) = region_next(REGION, LINE))

bool region_contains(const struct region *, const struct match *);
bool region_overlaps(const struct region *, const struct match *);
bool region_has_port(const struct region *, ofp_port_t);
bool region_owns_port(const struct region *, ofp_port_t);

#endif /* slices/slice.h */
