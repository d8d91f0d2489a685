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

#ifndef ATTENDRE_ACTIONS_H
#define ATTENDRE_ACTIONS_H 1

/* Attendre's OpenFlow actions.  docs/protocol.md has the wire formats.
 *
 * The three actions share one ofpact type, OFPACT_ATTENDRE, because upstream
 * keeps sets of ofpact types in 64-bit maps that are nearly full. */

#include "openvswitch/ofp-actions.h"

#define ATTENDRE_VENDOR_ID 0x0002a77e

/* The values are the subtypes on the wire. */
enum attendre_action_type {
    ATTENDRE_MESSAGE_SET = 1,
    ATTENDRE_ENCAP = 2,
    ATTENDRE_BUFFER = 3,
};

struct ofpact_attendre {
    OFPACT_PADDED_MEMBERS(
        struct ofpact ofpact;
        uint8_t type;           /* One of ATTENDRE_*. */
        uint8_t table_id;       /* ENCAP. */
        uint16_t priority;      /* ENCAP. */
        uint64_t version;       /* MESSAGE_SET and ENCAP: at least 1. */
        uint32_t size;          /* MESSAGE_SET and ENCAP: at least 1. */
        uint32_t timeout;       /* BUFFER: in ms, 0 for the bridge's. */

        /* ENCAP and BUFFER: tells apart the copies that a switch keeps in its
         * entries.  Zero anywhere else, and never on the wire. */
        uint64_t id;
    );
    uint8_t match[];            /* ENCAP: a padded OpenFlow 1.3 ofp_match. */
};

void attendre_put_message_set(struct ofpbuf *ofpacts, uint64_t version,
                              uint32_t size);
void attendre_put_encap(struct ofpbuf *ofpacts, uint64_t version,
                        uint32_t size, uint8_t table_id, uint16_t priority,
                        const struct match *);
void attendre_put_buffer(struct ofpbuf *ofpacts, uint32_t timeout);

/* Returns the first action of 'type' in 'ofpacts', nested lists included, or
 * NULL if there is none. */
const struct ofpact_attendre *attendre_find_action(
    const struct ofpact *ofpacts, size_t ofpacts_len,
    enum attendre_action_type type);

#endif /* attendre-actions.h */
