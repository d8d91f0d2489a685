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

#ifndef ATTENDRE_PROXY_CHECK_H
#define ATTENDRE_PROXY_CHECK_H 1

/* A probe that is sent again and again, until it shows that one entry has
 * changed in the data plane.  Whoever creates a check owns it.  This is for
 * one thread. */

#include "fate.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct scout;

enum sign {
    SIGN_ARRIVAL,               /* It leaves by 'port'. */
    SIGN_REWRITE,               /* It does so with the headers 'digest'. */
    SIGN_ABSENCE,               /* It no longer leaves by 'port'. */
    SIGN_VERSION,               /* The marker entry has 'digest' as version. */
};

struct check {
    struct ovs_list list_node;  /* These two are for the owner. */
    struct hmap_node hmap_node;
    uint32_t serial;

    enum sign sign;
    ofp_port_t port;
    uint32_t digest;
    enum mark mark;
    long long int sure_until;   /* From then on, it proves nothing. */

    /* Every port that the probe might leave by. */
    ofp_port_t exits[N_PHASES * FATE_MAX_EXITS];
    size_t n_exits;

    /* How each table might see the probe.  The first is the probe itself. */
    struct check_visit {
        uint8_t table_id;
        struct miniflow *flow;
    } *visits;
    size_t n_visits;
    ofp_port_t in_port;

    long long int first_at;     /* Of the first probe, or 0. */
    long long int sent_at;      /* Of the latest. */
    long long int next_at;
    long long int blocked_at;   /* Since when no probe was safe, or 0. */
    uint32_t round;
    uint32_t first_clean_round; /* For SIGN_ABSENCE. */
    int n_clean_rounds;
    bool has_passed;
};

struct check *check_create(enum sign, enum mark);
void check_destroy(struct check *);
void check_add_visit(struct check *, uint8_t table_id, const struct flow *);
bool check_is_spoiled_by(const struct check *, uint8_t table_id,
                         const struct minimatch *);

bool check_run(struct check *, struct scout *);
bool check_is_active(const struct check *);
void check_note_sighting(struct check *, struct scout *, const struct tag *,
                         ofp_port_t, const struct flow *);

#endif /* confirm/check.h */
