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

#ifndef ATTENDRE_HOOKS_H
#define ATTENDRE_HOOKS_H 1

/* All that upstream's files see of Attendre.  The patches call the functions
 * in these headers, and those in the .inc files here, which they include.
 * docs/architecture.md has the design.
 *
 * Each header says who owns what, and which threads may call it. */

#include "lib/attendre/dpif/userspace.h"
#include "ofproto/attendre/bridge/appctl.h"
#include "ofproto/attendre/bridge/bridge.h"
#include "ofproto/attendre/bridge/entries.h"
#include "ofproto/attendre/bridge/ids.h"
#include "ofproto/attendre/bridge/life-cycle.h"
#include "ofproto/attendre/bridge/messages.h"
#include "ofproto/attendre/bridge/run.h"
#include "ofproto/attendre/bridge/stale.h"
#include "ofproto/attendre/bridge/steps.h"
#include "ofproto/attendre/datapath/entry.h"
#include "ofproto/attendre/datapath/execute.h"
#include "ofproto/attendre/datapath/lookup.h"
#include "ofproto/attendre/datapath/receive.h"
#include "ofproto/attendre/extensions/udpif.h"

struct dpif_backer;

/* Part of "struct xlate_ctx".  Starts out zeroed. */
struct attendre_xlate_ctx {
    struct attendre_visit *visit;   /* Innermost. */
    struct attendre_action_list *list;  /* Innermost in 'visit'. */
    bool began_with_lookup;         /* That has the first of its notes. */
    uint8_t n_gates;
    unsigned int n_nats;
    uint64_t token;

    struct attendre_gate *carried;      /* The latest frozen state has it. */
    struct attendre_gate *first_gate;   /* It replaces the first lookup. */

    /* These "encap" actions wait for the next output action of their bridge.
     * They are spent once that has begun. */
    struct ofpbuf encaps;
    const void *encaps_bridge;
    bool encaps_spent;
};

/* These are in the .inc files, and called from other files of upstream's. */

void connmgr_drop_packet_in(struct ofpbuf *);
void ofconn_send_synced_reply(struct ofconn *, struct ofpbuf *);
void ofconn_send_echo_reply(struct ofconn *, struct ofpbuf *);
void ofconn_send_bundle_reply(struct ofconn *, struct ofpbuf *,
                              uint16_t type);
bool attendre_receive_untranslated(const struct dpif_backer *,
                                   const struct dp_packet *,
                                   const struct flow *);
void udpif_watch_netdev(void);

#endif /* hooks/hooks.h */
