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

/* The holds and sets of all switches, which attendre.pml changes.
 *
 * A flow can be in two holds: one for its miss, and one for a command's cover.
 * They share a queue here.  Packets pass from the former to the latter, so the
 * cover's are at the front. */

#if PROTOCOL == ATTENDRE
/* A packet may be there twice, if the controller doubles it. */
#define QUEUE_ROOM (PACKETS + ROOM / 8 * 2)

#define NO_MISS 0
#define WAITING 1
#define ENDED 2
#define RELAYING 3

typedef Hold {
    unsigned miss : 2;
    unsigned first : 3;         /* The SEQ() that the controller was sent. */
    bit returned;               /* It has come back, */
    bit first_waits;            /* and has missed again. */
    bit asked_again;
    unsigned n_held : 4;
    unsigned n_covered : 4;
    unsigned cover : 5;         /* The version that it waits for, or 0. */
    unsigned ties : ROOM;       /* A bit for each set that the miss awaits. */
    LONG queue[QUEUE_ROOM]      /* PORT_SPAN * packet + input port. */
};
Hold holds[SWITCHES * FLOWS];

/* 0 before a set's first message, and then 1 plus how many are to come. */
byte sets[SWITCHES * ROOM];

#define H HOLD(me, this_flow)
#define HAS_ENTRY IS_RULED(me, this_flow)
#define SET(version) sets[me * ROOM + (version) - 1]
#define TIE(its_set) (1 << VERSION(its_set) - 1)
#define IS_QUESTION(packet) (H.miss == WAITING && H.first == SEQ(packet))
#define IS_IN_USE(sw, f) \
    (HOLD(sw, f).miss || HOLD(sw, f).cover || HOLD(sw, f).n_held)
#define N_HELD(sw, f) HOLD(sw, f).n_held

#define EITHER_WAY(TEST, sw, f) (TEST(sw, f) || TEST(sw, f + 1))
#if FLOWS == 2
#define ANY_FLOW(TEST, sw) EITHER_WAY(TEST, sw, 0)
#elif FLOWS == 4
#define ANY_FLOW(TEST, sw) (EITHER_WAY(TEST, sw, 0) || EITHER_WAY(TEST, sw, 2))
#else
#define ANY_FLOW(TEST, sw)                                                  \
    (EITHER_WAY(TEST, sw, 0) || EITHER_WAY(TEST, sw, 2)                     \
     || EITHER_WAY(TEST, sw, 4))
#endif

#define IS_WAITING(sw, f) (HOLD(sw, f).miss == WAITING || HOLD(sw, f).cover)
#define IS_HOLDING(sw) ANY_FLOW(IS_WAITING, sw)

/* Has the controller sent the packet back, and no entry? */
#define IS_UNRULED(sw, f)                                                   \
    (HOLD(sw, f).miss == WAITING && !HOLD(sw, f).ties && !IS_RULED(sw, f)   \
     && HOLD(sw, f).returned && !HOLD(sw, f).first_waits)

/* Does it only lack a packet to ask again with?  That delays nothing. */
#define IS_IDLE(sw, f)                                                      \
    (IS_UNRULED(sw, f) && !HOLD(sw, f).asked_again                          \
     && HOLD(sw, f).n_held == HOLD(sw, f).n_covered)

#define IS_DELAYING(sw, f) \
    (HOLD(sw, f).cover || HOLD(sw, f).miss == WAITING && !IS_IDLE(sw, f))
#define HAS_DELAYS(sw) ANY_FLOW(IS_DELAYING, sw)

/* Has it got one half of a plain controller's answer? */
#define IS_IN_GRACE(sw, f)                                                  \
    (HOLD(sw, f).miss == WAITING && !HOLD(sw, f).ties && IS_RULED(sw, f)    \
     || IS_UNRULED(sw, f) && !IS_IDLE(sw, f))

/* Without TIMEOUTS, grace outlasts a message that has been sent. */
#define GRACE_CAN_END \
    (ANY_FLOW(IS_IN_GRACE, me) && (TIMEOUTS || len(to_switch[me]) == 0))
#else
#define HAS_DELAYS(sw) false
#define IS_HOLDING(sw) false
#define IS_IN_USE(sw, f) false
#define IS_QUESTION(packet) false
#define N_HELD(sw, f) 0
#endif
