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

#ifndef ATTENDRE_SLICER_H
#define ATTENDRE_SLICER_H 1

/* The stage that shares a switch among the controllers of its slices.  It has
 * to be the first of a chain that has no controller.
 *
 * The chain owns the stage.  This is for one thread. */

#include "tenant.h"
#include "utilities/attendre-proxy/relay/stage.h"

struct slicer {
    struct stage stage;
    struct ovs_list list_node;  /* In 'slicers', once it knows 'dpid'. */
    uint64_t dpid;
    bool is_ready;              /* It has read the switch's tables. */
    struct uplink uplink;
    struct placer placer;
    struct ovs_list tenants;
    const struct request *fence;        /* Becomes null when it ends. */

    /* Private. */
    const struct request *greeting, *note_test;
    long long int heard_at, tick_at;
    struct ovs_list kept;       /* Packet-ins for a tenant that is paused. */
    size_t kept_bytes;
};

extern struct ovs_list slicers;

/* Takes the slices, and applies them to all the switches.  After null, no
 * slicer may be left or added. */
void slicers_configure(struct slices *);
struct slices *slicers_get_slices(void);

void slicer_add(struct chain *);

struct tenant *slicer_find(const struct slicer *, const struct slice *,
                           enum term);
struct tenant *slicer_admit(struct slicer *, const struct region *,
                            const char *controller, enum term);
void slicer_evict(struct tenant *);
void slicer_resume(struct slicer *);

#endif /* slices/slicer.h */
