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
 * held, or carry a command, it stops, and emits a "userspace" action.  The
 * datapath runs the actions before that, once, and brings the packet to
 * attendre_gate_upcall(), which holds it or sends it on.
 *
 * A translation with a gate is never cached as a datapath flow.
 *
 * A gate is part of a frozen state, which owns it.  It never changes, so any
 * thread that has a reference to the state may read it.
 *
 *
 * Replay
 * ======
 *
 * Much of translation's state is on the C stack: the actions that follow each
 * "resubmit", the copies that "clone" and groups make, the depth.  None of it
 * is saved.  A gate saves the packet's origin, which is where its translation
 * in this bridge began: a port, a recirculation, or a packet-out.
 *
 * To send the packet on, translation starts again from there, but muted: it
 * counts nothing, learns nothing, and its datapath actions are thrown away.
 * When it comes to the gate by the same entries as before, it is in just the
 * state that it stopped in, and goes on aloud.  If it never does, the packet's
 * way has changed, and resume.c decides what becomes of it. */

#include "openvswitch/ofp-actions.h"
#include "openvswitch/uuid.h"
#include "shared.h"

struct frozen_state;

enum OVS_PACKED_ENUM attendre_gate_type {
    ATTENDRE_GATE_NONE,         /* It only rides on a recirculation. */
    ATTENDRE_GATE_LOOKUP,       /* Before a table lookup. */
    ATTENDRE_GATE_PARK,         /* At a "buffer" action. */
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

/* What translation knew at an origin, beyond what a frozen state has. */
struct attendre_origin {
    struct uuid port;           /* The input port itself, or zero for none. */
    struct in6_addr tunnel_dst;
    uint32_t skb_priority;
    uint16_t depth;
    uint16_t resubmits;
    bool patched;               /* It came from another bridge. */
    bool in_packet_out;
    bool in_action_set;
    uint8_t pad[5];
};

/* The 'userdata' of a frozen state that has 'attendre_gate' set.  The rest of
 * that state describes the origin.  Its bytes are hashed, padding too.
 *
 * Actions can point to the field for a tunnel option, and have the datapath's
 * number for a meter.  Nothing keeps those alive, so 'epochs' are checked
 * before the actions here or in the state are used.  Groups and ports are
 * named by number, and looked up anew. */
struct attendre_gate {
    enum attendre_gate_type type;
    uint8_t n_gates;            /* How many the packet has come to. */

    /* This INGRESS gate has the packet straight from the datapath, so that
     * not even the mirrors have seen it. */
    bool on_receipt;

    /* If a controller has sent the packet back, 'from_buffer' is the ID of its
     * buffer, and 'with_flow_mod' says whether a flow-mod named that. */
    bool with_flow_mod;
    uint32_t from_buffer;

    struct attendre_origin origin;

    /* These describe the lookup at a LOOKUP gate, or the one that found the
     * entry of a PARK gate. */
    struct attendre_lookup lookup;
    uint32_t lookup_digest;     /* A hash of the entries that led to it. */
    uint32_t mirrors;           /* The mirrors that have had the packet. */
    uint16_t resubmits;
    bool initial;               /* No action comes before the gate. */
    bool in_action_set;
    bool actions_follow;        /* Actions are pending after the lookup. */
    bool outputs_follow;        /* Some of those may send the packet on. */
    bool action_set_is_empty;
    bool action_set_outputs;
    bool conntracked;           /* A packet-in would show conntrack's state. */

    /* If the lookup missed, these describe the packet-in that a stock switch
     * would have raised. */
    bool missed;
    uint8_t miss_table_id;
    uint8_t miss_reason;
    uint32_t miss_digest;       /* A hash of the table-miss entry. */
    ovs_be64 miss_cookie;

    /* The packet has just come in, and translation has done nothing else with
     * it.  So the next one with the same headers would come here too. */
    bool untouched;

    /* Nothing before the gate had an effect outside the packet. */
    bool may_restart;

    /* 'epochs' has the bridge's epoch for each kind of referent that the gate
     * depends on, and 0 for the others.  If the origin itself depends on one,
     * the packet cannot even start again once that has gone. */
    bool origin_needs_epoch;
    uint32_t epochs[ATTENDRE_N_REFERENTS];

    /* These are for a PARK gate. */
    uint64_t park_id;           /* The ID of the "buffer" action. */
    uint32_t park_timeout;
    uint32_t park_digest;       /* A hash of the entries that led to it. */
    bool lookup_is_past;        /* Its entry was found before the origin. */
    bool ends_at_park;          /* No action follows it. */

    /* These are for an OUTPUT gate. */
    bool takes_commands;        /* The packet leaves as an Ethernet frame. */
    ofp_port_t out_port;
    odp_port_t command_port;    /* If not ODPP_NONE, a command needs nothing
                                 * but an output to this. */
    uint32_t max_frame;         /* The largest command that may carry it. */
    uint64_t token;             /* All outputs of one packet share this. */

    /* 'data' has the "encap" actions that wait for an output and then, at a
     * PARK gate, the action set and the stack as they were there. */
    uint32_t encaps_len;
    uint32_t action_set_len;
    uint32_t stack_size;
    uint64_t data[];
};

const struct attendre_gate *attendre_state_gate(const struct frozen_state *);
bool attendre_state_recirculates(const struct frozen_state *);
void attendre_flow_at_gate(const struct frozen_state *,
                           const struct attendre_way *,
                           const struct flow *parsed, struct flow *);

static inline const struct ofpact *
attendre_gate_encaps(const struct attendre_gate *gate)
{
    return (const struct ofpact *) gate->data;
}

static inline size_t
attendre_gate_size(const struct attendre_gate *gate)
{
    return (sizeof *gate + gate->encaps_len + gate->action_set_len
            + gate->stack_size);
}

/* Where a translation takes a packet up. */
enum attendre_start {
    ATTENDRE_AFRESH,            /* It has not been at a gate. */
    ATTENDRE_AT_GATE,           /* At its gate, after a replay. */
    ATTENDRE_AT_ORIGIN,         /* As if it had only now come there. */
    ATTENDRE_AT_CONTROLLER,     /* Only to raise a packet-in. */
};

/* Part of "struct xlate_in". */
struct attendre_xlate_in {
    bool for_ukey;              /* The result may become a datapath flow. */
    bool revalidating;
    struct attendre_steps *steps;   /* Nonnull for "attendre/trace". */

    /* These are for a packet that comes from a gate.  It has references to
     * the gate and the way. */
    enum attendre_start start;
    const struct attendre_gate *gate;
    const struct attendre_way *way;     /* May be null. */

    bool bypass;                /* That gate has let the packet through. */
    bool after_park;            /* Go on after "buffer", or look up again? */
    bool is_question;           /* A hold waits for its packet-in. */
    bool with_flow_mod;         /* As in "struct attendre_gate". */
    uint32_t from_buffer;

    /* Nonzero if room was set aside for the packet-in.  Then it is the ID of
     * the question's buffer, or UINT32_MAX if it has none. */
    uint32_t buffer_id;
};

/* Part of "struct xlate_out". */
struct attendre_xlate_out {
    bool uncachable;
    bool packet_in;
    bool forwards;              /* The packet goes to a port, a gate or a
                                 * recirculation. */
    bool port_gone;             /* It is from a gate, and its port is gone. */

    /* If either of these is set, for a packet that comes from a gate, the
     * datapath actions must not be executed. */
    bool astray;                /* The replay did not come to the gate. */
    bool port_lost;             /* It needs its input port, and has none. */
};

#endif /* datapath/gate.h */
