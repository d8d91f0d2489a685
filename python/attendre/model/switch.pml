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

/* A switch: its ports and its control channel, and with Attendre the holds,
 * sets and commands of ofproto/attendre/core/algorithms.c.
 *
 * What its entries are depends on the language of the application.  table.pml
 * and python-table.pml define the same inlines and macros for them. */

#define FLOW_MOD 1
#define PACKET_OUT 2
#define BARRIER_REQUEST 3
#define PACKET_IN 4
#define BARRIER_REPLY 5

chan to_switch[SWITCHES] = [ROOM] of {
    byte,                       /* 4 * type + input port. */
    byte,                       /* The packet, or one of the flow. */
    WORD,                       /* The output port, or Python's message. */
    byte,                       /* Its set, written as a command. */
    byte                        /* The command to put on the packet. */
};
chan to_controller[SWITCHES] = [ROOM] of {
    byte,                       /* 4 * type + input port. */
    WORD                        /* The packet, or Python's message. */
};

/* The packet-ins of each flow, as a bit for each switch. */
short asked[FLOWS];

/* Once a Python application has sent a command, a flow may ask only once in
 * the whole network. */
bool has_commanded;

bool overtaken[SWITCHES];       /* The next message has been, once. */

hidden byte kind, in_at, this_flow;
hidden WORD out_at, set_of, fired, spare[5];

inline tell_controller(report_kind, report_about) {
    need_room(len(to_controller[me]) < ROOM);
    to_controller[me] ! report_kind, report_about
}

/* Takes note of a packet-in. */
inline ask(ask_port, ask_packet) {
#define THIS_HOP (1 << me * ASKS_AT_EACH_HOP)
    printf("@ask %d %d %d\n", me, ask_port, ask_packet);
    if
    :: !(waived & ONE_PACKET_IN) && FLOW(ask_packet) < DATA_FLOWS ->
        check(ONE_PACKET_IN, !(asked[FLOW(ask_packet)]
                               & (has_commanded -> 32767 : THIS_HOP)));
        asked[FLOW(ask_packet)] = asked[FLOW(ask_packet)] | THIS_HOP
    :: else
    fi
}

/* Only a peer port takes a command. */
inline send_out(output_port, output_packet, output_command) {
    fired = (FAULT == LEAKED_COMMAND || FAULT != DEAD_ENCAP &&
             NEXT_NODE(me, output_port) < SWITCHES -> output_command : 0);
    transmit(me, output_port, output_packet, fired)
}

#if PYTHON
#include "python-table.pml"
#else
#include "table.pml"
#endif

#if PROTOCOL == ATTENDRE
#include "attendre.pml"
#else
inline on_command() { skip }
inline offer(offer_port, offer_packet, is_returned) {
    match(offer_port, offer_packet)
}
inline before_message() { skip }
inline after_message() { skip }
inline drain() { skip }
inline forget_misses() { skip }
#endif

inline receive(port_number) {
    take_frame(me, port_number);
    note_visit(port_number);
    this_flow = FLOW(pkt);
    meet_flow(port_number);
    on_command();
    offer(port_number, pkt, false);
    drain();
    leave_flows();
    end_step()
}

/* Takes message 'position' out of the control channel. */
inline take_message(position) {
    j = len(to_switch[me]);
    for (i : 1 .. j) {
        if
        :: i == position -> to_switch[me] ? kind, pkt, out_at, set_of, cmd
        :: else ->
            to_switch[me] ? spare[0], spare[1], spare[2], spare[3], spare[4];
            to_switch[me] ! spare[0], spare[1], spare[2], spare[3], spare[4]
        fi
    }
    overtaken[me] = position > 1;
    in_at = kind % 4;
    kind = kind / 4;
    this_flow = FLOW(pkt)
}

inline obey(position) {
    take_message(position);
    printf("@obey %d %d %d %d %d %d %d\n", me, kind, in_at, pkt, out_at,
           set_of, cmd);
    read_message();
    before_message();
    carry_out();
    if
    :: GOES_TO_TABLE -> meet_flow(in_at); offer(in_at, pkt, true)
    :: else
    fi;
    after_message();
    drain();
    leave_flows();
    end_step()
}

/* A link loses the first packet of a flow, with any command. */
#define LOSE_STEP(port)                                                     \
    d_step {                                                                \
        !has_lost && NEXT_NODE(me, port) < SWITCHES                         \
        && (inbox[END(me, port)] ? [eval(PACKET(0, 0)), _]                  \
            || inbox[END(me, port)] ? [eval(PACKET(1, 0)), _]) ->           \
        inbox[END(me, port)] ? pkt, cmd;                                    \
        printf("@lose %d %d %d %d\n", me, port, pkt, cmd);                  \
        has_lost = true;                                                    \
        excuse();                                                           \
        waive(ONE_PACKET_IN | ORDER);                                       \
        end_step()                                                          \
    }

#define RECEIVE_STEP(port) d_step { HAS_FRAME(me, port) -> receive(port) }

proctype switch(byte me) IS_LIVE {
end:
    do
    :: RECEIVE_STEP(1)
    :: RECEIVE_STEP(2)
#if PORTS >= 3
    :: RECEIVE_STEP(3)
#endif
#if PORTS >= 4
    :: RECEIVE_STEP(4)
#endif
#if PORTS >= 5
    :: RECEIVE_STEP(5)
#endif
#if PORTS >= 6
    :: RECEIVE_STEP(6)
#endif
#if PORTS >= 7
    :: RECEIVE_STEP(7)
#endif
    :: d_step { len(to_switch[me]) > 0 -> obey(1) }
#if THREADS
    /* Of two messages from different threads, either can come first.  A
     * barrier is sent only after those that it is for. */
    :: d_step {
        (len(to_switch[me]) > 1 && !overtaken[me]
         && !(to_switch[me] ?? [eval(4 * BARRIER_REQUEST), _, _, _, _])) ->
        obey(2)
    }
#endif
#if LOSE
    :: LOSE_STEP(1)
    :: LOSE_STEP(2)
#endif
#if PROTOCOL == ATTENDRE
    :: d_step { GRACE_CAN_END -> expire(false) }
#if TIMEOUTS
    :: d_step { IS_HOLDING(me) -> expire(true) }
#endif
#endif
#if PYTHON && TIMEOUTS
    :: d_step { ENTRIES_CAN_AGE -> age_entries(); forget_misses(); end_step() }
    :: d_step { ENTRIES_CAN_AGE -> has_aged = true }
#endif
    od
}
