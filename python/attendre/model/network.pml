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

/* Links and the properties.  Every event is one indivisible step, and prints
 * lines that trace.py reads. */

#ifndef PORTS
#define PORTS 2
#endif
#ifndef REPLIER_MOVES
#define REPLIER_MOVES 0
#endif
#ifndef ASKS_AT_EACH_HOP
#define ASKS_AT_EACH_HOP 0
#endif
#ifndef CHOICES
#define CHOICES 1
#endif
#if UPDATE && !defined(CAN_UPDATE)
#error this application has no update
#endif
#if REPLIER_MOVES && CONVERSATIONS > 1
#error this application has only one flow
#endif

/* A flow includes its input port, so after a move the replies are flow 3. */
#define FLOWS (2 * (CONVERSATIONS + REPLIER_MOVES))
#define LINK_ROOM (PACKETS * (CONVERSATIONS + REPLIER_MOVES) + ROOM / 8 * 2)
#define N_ENDS ((SWITCHES + 2) * PORTS)

/* A command is 4 * version + size, or 0 for none. */
#define VERSION(command) ((command) / 4)
#define SIZE(command) ((command) % 4)

/* These are constant, or dead between steps. */
hidden byte far_end[N_ENDS];    /* 1 plus an END(), or 0. */
hidden byte pkt, cmd, hop, link_to, i, j;

chan inbox[N_ENDS] = [LINK_ROOM] of {
    byte,                       /* The packet. */
    byte                        /* The command around it. */
};

byte waived = WAIVED;           /* The properties that need not hold. */
byte n_sent[FLOWS];
byte delivered[FLOWS];          /* A bit for each packet. */
byte excused[FLOWS];            /* Those that may be lost. */
short visited[FLOWS * PACKETS]; /* A bit for each switch. */
bool has_moved, has_lost;

#define VISITED(packet) visited[FLOW(packet) * PACKETS + SEQ(packet)]
#define BIT(packet) (1 << SEQ(packet))

inline check(property, condition) {
    if
    :: !(waived & (property)) && !(condition) ->
        printf("@violation %d\n", property);
        assert(false)
    :: else
    fi
}

/* The search has to start again, with more room. */
inline need_room(condition) {
    if
    :: !(condition) -> printf("@overflow\n"); assert(false)
    :: else
    fi
}

inline waive(properties) {
    waived = waived | (properties)
}

inline end_step() {
#ifdef ALWAYS
    check(CUSTOM, ALWAYS);
#endif
    skip
}

inline link(node_a, port_a, node_b, port_b) {
    printf("@link %d %d %d %d\n", node_a, port_a, node_b, port_b);
    far_end[END(node_a, port_a)] = 1 + END(node_b, port_b);
    far_end[END(node_b, port_b)] = 1 + END(node_a, port_a)
}

/* Port 1 of each switch leads to the sender, and port 2 to the replier. */
inline wire_line() {
    link(SENDER, 1, 0, 1);
    for (hop : 0 .. HOPS - 2) {
        link(hop, 2, hop + 1, 1)
    }
    link(HOPS - 1, 2, REPLIER, 1)
}

inline transmit(from, by_port, the_packet, the_command) {
    printf("@put %d %d %d %d\n", from, by_port, the_packet, the_command);
    link_to = far_end[END(from, by_port)] - 1;
    need_room(len(inbox[link_to]) < LINK_ROOM);
    inbox[link_to] ! the_packet, the_command
}

inline take_frame(at, at_port) {
    inbox[END(at, at_port)] ? pkt, cmd;
    printf("@take %d %d %d %d\n", at, at_port, pkt, cmd)
}

inline excuse() {
    excused[FLOW(pkt)] = excused[FLOW(pkt)] | BIT(pkt)
}

#define HAS_FRAME(node, port) (len(inbox[END(node, port)]) > 0)
