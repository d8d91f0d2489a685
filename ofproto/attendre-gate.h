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

#ifndef ATTENDRE_GATE_H
#define ATTENDRE_GATE_H 1

/* Gates: where translation hands a packet to Attendre.
 *
 * Translation also runs without a packet, and does not have the bytes that the
 * actions so far will leave.  So it decides nothing.  Where a packet might be
 * held, or carry a command, it freezes the pipeline and emits a "userspace"
 * action.  The datapath runs the actions before that, once, and brings the
 * packet to attendre_gate_upcall(), which holds it or resumes it.
 *
 * A translation with a gate is never cached as a datapath flow. */

#include "attendre-core.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofpbuf.h"
#include "versions.h"

struct attendre;
struct dp_packet;
struct ds;
struct rule_dpif;

enum OVS_PACKED_ENUM attendre_gate_type {
    ATTENDRE_GATE_NONE,         /* Only carries state over a recirculation. */
    ATTENDRE_GATE_LOOKUP,       /* Before a table lookup. */
    ATTENDRE_GATE_BUFFER,       /* At a "buffer" action. */
    ATTENDRE_GATE_INGRESS,      /* What came in may be a command. */
    ATTENDRE_GATE_OUTPUT,       /* What goes out gets, or may be, a command. */
};

/* The arguments of a table lookup. */
struct attendre_lookup {
    ofp_port_t in_port;
    uint8_t table_id;
    bool may_packet_in;
    bool honor_table_miss;
    bool with_ct_orig;
};

/* The 'userdata' of a frozen state.  Its bytes are hashed, padding too. */
struct attendre_gate {
    enum attendre_gate_type type;
    uint8_t depth;              /* Gates that the packet has passed. */
    bool initial;               /* Before the translation's first lookup... */
    bool bare;                  /* ...and all that the translation did. */
    bool on_receipt;            /* Nothing at all was done to the packet. */
    bool in_packet_out;
    bool in_action_set;
    uint32_t first_of;          /* Buffer whose packet this is, or 0. */

    /* LOOKUP, and the lookup that found a BUFFER. */
    struct attendre_lookup lookup;
    ofp_port_t actset_output;
    bool outputs_follow;        /* Pending actions may send the packet on. */
    bool action_set_is_empty;
    bool action_set_outputs;

    /* BUFFER. */
    uint64_t buffer_action;
    uint32_t buffer_timeout;
    ovs_be64 rule_cookie;

    /* OUTPUT. */
    ofp_port_t out_port;
    bool takes_commands;        /* Ethernet, on a port that keeps it so. */
    uint32_t max_frame;         /* Largest that may have a packet inside. */
    uint64_t token;             /* The same for all outputs of one packet. */

    uint32_t encaps_len;        /* "encap" actions that wait for an output. */
    uint32_t rest_len;          /* BUFFER: the actions after it. */
    uint64_t ofpacts[];         /* The former, then the latter. */
};

static inline const struct ofpact *
attendre_gate_encaps(const struct attendre_gate *gate)
{
    return (const struct ofpact *) gate->ofpacts;
}

static inline const struct ofpact *
attendre_gate_rest(const struct attendre_gate *gate)
{
    return ofpact_end(attendre_gate_encaps(gate), gate->encaps_len);
}

/* Part of "struct xlate_in". */
struct attendre_xlate_in {
    bool for_ukey;              /* The result may be a datapath flow... */
    uint32_t ukey_hash;         /* ...whose ukey has this hash. */
    bool revalidating;
    bool resumed;               /* From a gate. */
    bool bypass;                /* That gate has let the packet through. */
    bool after_buffer;          /* Go on after "buffer", or look up again? */
    uint32_t first_of;

    /* Nonzero if room was set aside for the packet-in.  Then it is the buffer
     * ID as in OpenFlow: UINT32_MAX for none. */
    uint32_t buffer_id;
};

/* Part of "struct xlate_out". */
struct attendre_xlate_out {
    bool uncachable;
    bool packet_in;
};

/* An action list that is being translated. */
struct attendre_frame {
    struct attendre_frame *caller;
    const void *bridge;
    struct attendre_lookup lookup;  /* The last one before it began. */
    uint8_t table_id;
    ovs_be64 rule_cookie;
    bool at_group;              /* The current action is "group". */
    const struct ofpact *next;  /* The actions after the current one. */
    const struct ofpact *end;
};

/* Part of "struct xlate_ctx".  Starts out zeroed. */
struct attendre_xlate_ctx {
    struct attendre_frame *frame;   /* Innermost. */
    struct attendre_lookup lookup;  /* Latest. */
    uint8_t depth;
    uint64_t token;

    struct attendre_gate *gate;     /* What the current freeze is for. */
    struct attendre_gate *first_gate;   /* In place of the first lookup. */

    struct ofpbuf encaps;           /* Wait for the next output action... */
    const void *encaps_bridge;
    bool encaps_spent;              /* ...which has begun. */
};

/* For translation, in any thread. */

bool attendre_is_enabled(const struct attendre *);
bool attendre_is_active(const struct attendre *);

struct rule_dpif *attendre_lookup(struct attendre *, ovs_version_t,
                                  const struct attendre_lookup *,
                                  struct flow *, struct flow_wildcards *,
                                  struct attendre_hit *);
bool attendre_is_covered(const struct attendre *,
                         const struct attendre_lookup *,
                         const struct attendre_hit *, struct flow *,
                         struct flow_wildcards *);
bool attendre_is_marked(const struct attendre_hit *);
bool attendre_missed_covers(const struct attendre *, ovs_version_t);
bool attendre_miss_may_ask(const struct attendre *,
                           const struct attendre_gate *,
                           const struct rule_dpif *, ovs_be16 dl_type,
                           bool *numbered);
enum attendre_relay attendre_relay(struct attendre *, const struct flow *,
                                   uint8_t table_id, bool has_packet);
void attendre_note_cached(struct attendre *, ovs_version_t, uint8_t table_id,
                          const struct attendre_hit *, ovs_be16 dl_type,
                          const struct attendre_xlate_in *);
void attendre_keep_state(struct attendre *, uint32_t recirc_id);
bool attendre_encap_is_armed(struct attendre *, uint64_t id);
bool attendre_explain(struct attendre *, const struct attendre_gate *,
                      const struct flow *, struct ds *);

/* For upcalls, in any thread. */

void attendre_gate_upcall(struct attendre *, uint32_t recirc_id,
                          const struct dp_packet *, const struct flow *,
                          unsigned int mru);

#endif /* attendre-gate.h */
