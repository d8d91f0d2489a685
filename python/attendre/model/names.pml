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

/* What an application or a property can refer to.  "ovs-attendre verify"
 * defines the options, such as HOPS and PACKETS.  See docs/model.md. */

#define OPENFLOW 0
#define BARRIER 1
#define ATTENDRE 2

/* The switches are nodes 0 to SWITCHES - 1, and the hosts follow. */
#define SENDER (SWITCHES)
#define REPLIER (SWITCHES + 1)
#define END(node, port) ((node) * PORTS + (port) - 1)
#define NEXT_NODE(node, port) ((far_end[END(node, port)] - 1) / PORTS)

/* As the port of a packet-out. */
#define TABLE 0
#define FLOOD 255

/* The sender's flows are even, and each is answered by the next one. */
#define PACKET(flow, seq) ((flow) * 8 + (seq))
#define FLOW(packet) ((packet) / 8 % 8)
#define SEQ(packet) ((packet) % 8)
#define NO_PACKET(flow) PACKET(flow, 7)
#define IS_REPLY(packet) (FLOW(packet) % 2)

#define ENTRY(sw, flow) entries[(sw) * FLOWS + (flow)]
#define HOLD(sw, flow) holds[(sw) * FLOWS + (flow)]

/* The properties, as bits. */
#define ONE_PACKET_IN 1
#define NO_LOSS 2
#define NO_DUPLICATE 4
#define ORDER 8
#define NO_LOOP 16
#define HOLDS_END 32
#define COMMANDS_STAY 64
#define CUSTOM 128
#define NO_EXCEPTION 256

/* The faults that can be seeded. */
#define EARLY_RELEASE 1
#define WRONG_COMPARISON 2
#define DEAD_ENCAP 3
#define LEAKED_COMMAND 4
