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

#ifndef ATTENDRE_BRANCH_H
#define ATTENDRE_BRANCH_H 1

/* A connection to one of several controllers that share a switch.  A stage
 * opens it, and takes and gives its messages.  The relay does the I/O, and
 * connects again for as long as the branch is open.
 *
 * The chain owns its branches.  This is for one thread. */

#include "openvswitch/list.h"
#include "openvswitch/ofpbuf.h"

struct branch {
    struct ovs_list list_node;  /* In the chain's 'branches'. */
    char *target;
    struct ofpbuf input, output;
    int error;                  /* Why the latest attempt to connect failed. */

    enum {
        /* The relay sets these. */
        BRANCH_DOWN,
        BRANCH_UP,
        BRANCH_MUTE,            /* Nothing will come beyond 'input'. */

        /* The stage sets these. */
        BRANCH_RESET,           /* The relay is to hang up and call again. */
        BRANCH_CLOSED,          /* The relay is to destroy the branch. */
    } state;

    /* For the relay. */
    struct stream *stream;
    long long int dialed_at;
    int backoff;
};

struct branch *branch_open(struct ovs_list *branches, const char *target);
void branch_destroy(struct branch *);

bool branch_has_message(const struct branch *);
struct ofpbuf *branch_take(struct branch *);
void branch_send(struct branch *, struct ofpbuf *);

size_t openflow_next_length(const struct ofpbuf *bytes);

#endif /* relay/branch.h */
