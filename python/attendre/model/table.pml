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

/* The flow table under a Promela application: at most one entry for each flow,
 * with one output. */

typedef Entry {
    byte port;                  /* 0 if there is none. */
    byte version;
    byte encap                  /* Until it has fired. */
};
Entry entries[SWITCHES * FLOWS];

short visited[FLOWS * PACKETS]; /* A bit for each switch. */
#define VISITED(packet) visited[FLOW(packet) * PACKETS + SEQ(packet)]

hidden byte entry_port;

#define IS_RULED(sw, f) (ENTRY(sw, f).port != 0)

/* Of the packet at hand: is it none of its flow's hold's business, and does
 * its command leave the flow alone? */
#define IS_APART false
#define COMMAND_IS_VOID (ENTRY(me, this_flow).version > VERSION(cmd))

/* Of the message at hand: does it have a packet as it was asked about, does it
 * send that to the table, and does it make an entry for flow 'f'? */
#define RETURNS_PACKET (kind == PACKET_OUT)
#define GOES_TO_TABLE (kind == PACKET_OUT && out_at == TABLE)
#define MAKES_ENTRY(f) (kind == FLOW_MOD && f == FLOW(pkt))

inline note_visit(visit_port) {
    check(NO_LOOP, !(VISITED(pkt) & 1 << me));
    VISITED(pkt) = VISITED(pkt) | 1 << me
}

inline forget_visits() {
    VISITED(pkt) = 0
}

inline meet_flow(meet_port) { skip }
inline leave_flows() { skip }
inline read_message() { skip }

/* What a stock switch does with a packet. */
inline match(match_port, match_packet) {
#define THE_ENTRY ENTRY(me, FLOW(match_packet))
    if
    :: THE_ENTRY.port ->
        entry_port = THE_ENTRY.port;
        send_out(entry_port, match_packet, THE_ENTRY.encap);
        THE_ENTRY.encap = 0
    :: else ->
        ask(match_port, match_packet);
        tell_controller(4 * PACKET_IN + match_port, match_packet)
    fi
}

/* What it does with a message, but for sending its packet to the table. */
inline carry_out() {
    if
    :: kind == FLOW_MOD ->
        ENTRY(me, this_flow).port = out_at;
        ENTRY(me, this_flow).version = VERSION(set_of);
        ENTRY(me, this_flow).encap = cmd
    :: kind == PACKET_OUT && out_at != TABLE ->
        for (i : 1 .. PORTS) {
            if
            :: ((i == out_at || out_at == FLOOD) && i != in_at
                && far_end[END(me, i)]) -> transmit(me, i, pkt, 0)
            :: else
            fi
        }
        skip
    :: kind == BARRIER_REQUEST -> tell_controller(4 * BARRIER_REPLY, pkt)
    :: else
    fi
}
