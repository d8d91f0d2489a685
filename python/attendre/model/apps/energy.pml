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

/* Energy-efficient traffic engineering.  By the load, which can be anything,
 * each flow gets the always-on path of HOPS switches, or the on-demand path of
 * one more.  They part at port 3 of the first and of the last switch. */

#if HOPS < 2
#error this application needs at least 2 hops
#endif

#define SWITCHES (2 * HOPS - 1)
#define PORTS 3
#define CHOICES 2
#define CAN_UPDATE 1

#define ON_DEMAND 2
byte paths[4];                  /* By flow: 0, or 1 plus the choice. */

inline wire() {
    wire_line();
    link(0, 3, HOPS, 1);
    for (hop : HOPS .. SWITCHES - 2) {
        link(hop, 2, hop + 1, 1)
    }
    link(SWITCHES - 1, 2, HOPS - 1, 3)
}

inline route(sw, in_port, packet) {
    hop = sw;
    do
    :: hop < SWITCHES ->
        add_hop((paths[FLOW(packet)] == ON_DEMAND
                 && hop == IS_REPLY(packet) * (HOPS - 1)
                 -> 3 : 2 - IS_REPLY(packet)))
    :: else -> break
    od;
    install_path(packet, in_port)
}

inline on_packet_in(sw, in_port, packet) {
    if
    :: !paths[FLOW(packet)] -> paths[FLOW(packet)] = 1 + choice
    :: else
    fi;
    route(sw, in_port, packet)
}

/* The load changes, and the first flow moves to the other path. */
#define UPDATE_IS_DUE (paths[0])
inline on_update() {
    paths[0] = 3 - paths[0];
    route(0, 1, NO_PACKET(0))
}
