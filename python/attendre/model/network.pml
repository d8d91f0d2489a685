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

/* These are constant, or dead between steps. */
hidden byte far_end[N_ENDS];    /* 1 plus an END(), or 0. */
hidden byte hop, link_to, i, j;
hidden WORD pkt, cmd;

chan inbox[N_ENDS] = [LINK_ROOM] of {
    WORD,                       /* The packet. */
    WORD                        /* The command around it. */
};

WORD waived = WAIVED;           /* The properties that need not hold. */
byte n_sent[FLOWS];
byte delivered[FLOWS];          /* A bit for each packet. */
byte excused[FLOWS];            /* Those that may be lost. */
bool has_moved, has_lost;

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
#if PYTHON_PROPERTY
    check_in_python(false);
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
