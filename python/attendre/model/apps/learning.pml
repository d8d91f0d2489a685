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

/* A learning switch that knows nothing of Attendre, in a line.  The replier
 * can move to port 3 of its switch. */

#define SWITCHES HOPS
#define PORTS 3
#define REPLIER_MOVES 1
#define ASKS_AT_EACH_HOP 1

#define LEARNED(sw, host) learned[2 * (sw) + (host)]
byte learned[2 * SWITCHES];

inline wire() {
    wire_line();
    link(HOPS - 1, 3, REPLIER, 2)
}

inline on_packet_in(sw, in_port, packet) {
    LEARNED(sw, IS_REPLY(packet)) = in_port;
    if
    :: LEARNED(sw, !IS_REPLY(packet)) ->
        flow_mod(sw, FLOW(packet), LEARNED(sw, !IS_REPLY(packet)));
        packet_out(sw, packet, in_port, LEARNED(sw, !IS_REPLY(packet)))
    :: else ->
        packet_out(sw, packet, in_port, FLOOD)
    fi
}
