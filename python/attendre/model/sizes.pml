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

/* What follows from the options and the application. */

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
#define DATA_FLOWS (2 * (CONVERSATIONS + REPLIER_MOVES))

/* A Python application needs wider numbers, and has two flows for ARP. */
#if PYTHON
#define FLOWS (DATA_FLOWS + 2)
#define WORD short
#define LONG int
#define PORT_SPAN 8
#define SIZE_SPAN 16
#else
#define FLOWS DATA_FLOWS
#define WORD byte
#define LONG byte
#define PORT_SPAN 4
#define SIZE_SPAN 4
#endif

#define LINK_ROOM (PACKETS * (CONVERSATIONS + REPLIER_MOVES) + ROOM / 8 * 2)
#define N_ENDS ((SWITCHES + 2) * PORTS)

/* A command is SIZE_SPAN * version + size, or 0 for none. */
#define VERSION(command) ((command) / SIZE_SPAN % 32)
#define SIZE(command) ((command) % SIZE_SPAN)
