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

#ifndef ATTENDRE_TENANT_H
#define ATTENDRE_TENANT_H 1

/* One controller at one switch.  To the controller, its tenant is a switch of
 * its own.  The tenant and its book outlast the controller's connections.
 *
 * Whoever creates a tenant owns it.  This is for one thread. */

#include "edits.h"
#include "frames.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/token-bucket.h"

enum term {
    TERM_ACTING,                /* It has the slice. */
    TERM_COMING,                /* It is about to be handed the slice. */
    TERM_GOING,                 /* It may yet answer its last packet-ins. */
};

struct tenant {
    struct ovs_list list_node;
    struct placer *placer;
    struct book book;
    struct branch *branch;
    enum term term;
    struct loans loans;
    bool is_paused;             /* Its messages are to wait. */

    size_t n_requests;
    enum ofperr refusal;        /* Of a request that had no original. */
    long long int busy_at;      /* When it last did more than poll. */
    bool awaits_echo;

    /* Private. */
    struct token_bucket bucket;
    size_t n_barriers;
    const struct request *awaited;      /* Its next message waits for this. */
    enum { SESSION_NONE, SESSION_HELLO, SESSION_OPEN } session;
    long long int heard_at;
    enum ofp12_controller_role role;
    struct ofputil_async_cfg async;
    uint16_t miss_send_len;
};

struct tenant *tenant_create(struct placer *, const struct region *,
                             const char *controller, enum term);
void tenant_destroy(struct tenant *);
void tenant_redirect(struct tenant *, const char *controller);

bool tenant_is_connected(const struct tenant *);
bool tenant_step(struct tenant *);
void tenant_run(struct tenant *);
void tenant_ping(struct tenant *);
struct request *tenant_begin(struct tenant *);

/* What comes from the switch. */
bool tenant_notify(struct tenant *, enum ofputil_async_msg_type,
                   unsigned int reason, struct ofpbuf *);
void tenant_take_reply(struct request *, struct ofpbuf *, enum ofptype);
void tenant_take_error(struct request *);
void tenant_take_end(struct request *);

#endif /* slices/tenant.h */
