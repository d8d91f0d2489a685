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

/* Attendre's part of a switch.  'me' is the switch, and 'this_flow' the flow
 * of the packet or message at hand. */

hidden byte k;
hidden byte was_first;

inline insert(position, its_port, its_packet) {
    printf("@hold %d %d\n", me, its_packet);
    need_room(H.n_held < QUEUE_ROOM);
    k = H.n_held;
    do
    :: k > position -> H.queue[k] = H.queue[k - 1]; k--
    :: else -> break
    od;
    H.queue[k] = PORT_SPAN * its_packet + its_port;
    H.n_held++
}

inline shift() {
    H.n_held--;
    for (k : 1 .. H.n_held) {
        H.queue[k - 1] = H.queue[k]
    }
    H.queue[H.n_held] = 0
}

inline apply_limit() {
    if
    :: LIMIT && H.miss == WAITING && H.n_held - H.n_covered > LIMIT ->
        printf("@limit %d\n", me);
        waive(ONE_PACKET_IN | ORDER);
        H.miss = ENDED
    :: else
    fi;
    if
    :: LIMIT && H.cover && H.n_covered > LIMIT ->
        printf("@limit %d\n", me);
        waive(ONE_PACKET_IN | ORDER);
        H.cover = 0
    :: else
    fi
}

/* Algorithm 1, lines 4 to 14. */
inline on_command() {
#if FAULT == WRONG_COMPARISON
#define IS_STALE COMMAND_IS_VOID
#else
#define IS_STALE (COMMAND_IS_VOID || SET(VERSION(cmd)) == 1)
#endif
    if
    :: cmd && !IS_STALE && VERSION(cmd) > H.cover -> H.cover = VERSION(cmd)
    :: else
    fi
}

/* Algorithm 1, lines 16 to 25. */
inline offer(offer_port, offer_packet, is_returned) {
    if
    :: !IS_APART && is_returned && was_first && !HAS_ENTRY ->
        insert(H.n_covered, offer_port, offer_packet);
        H.first_waits = true
    :: !IS_APART && H.miss == WAITING && !(is_returned && was_first) ->
        insert(H.n_held, offer_port, offer_packet)
    :: else ->
        if
        :: H.cover ->
            insert(H.n_covered, offer_port, offer_packet);
            H.n_covered++
        :: else ->
            if
            :: !IS_APART && !HAS_ENTRY && H.miss == NO_MISS ->
                H.miss = WAITING;
                H.first = SEQ(offer_packet)
            :: else
            fi;
            match(offer_port, offer_packet)
        fi
    fi;
    apply_limit()
}

inline before_message() {
    was_first = RETURNS_PACKET && IS_QUESTION(pkt) && !H.returned;
    if
    :: set_of && !SET(VERSION(set_of)) ->
        SET(VERSION(set_of)) = 1 + SIZE(set_of)
    :: set_of && SET(VERSION(set_of)) == 1 ->
        set_of = 0              /* It is one too many, and does not count. */
    :: else
    fi;
    for (this_flow : 0 .. FLOWS - 1) {
        if
        :: (set_of && H.miss == WAITING
            && (MAKES_ENTRY(this_flow)
                || was_first && this_flow == FLOW(pkt))) ->
            H.ties = H.ties | TIE(set_of)
        :: else
        fi;
        if
        :: MAKES_ENTRY(this_flow) && H.cover && VERSION(set_of) > H.cover ->
            H.cover = VERSION(set_of)
        :: else
        fi
    }
    this_flow = FLOW(pkt)
}

/* Algorithm 2, lines 13 to 16, and Algorithm 3, lines 6 to 9. */
inline after_message() {
    if
    :: was_first && H.miss == WAITING -> H.returned = true
    :: else
    fi;
    for (this_flow : 0 .. FLOWS - 1) {
        if
        :: H.miss == RELAYING && HAS_ENTRY -> H.miss = NO_MISS
        :: H.miss == WAITING && !H.ties && HAS_ENTRY && H.returned ->
            H.miss = ENDED
        :: else
        fi
    }
    if
    :: set_of -> SET(VERSION(set_of))--
    :: else
    fi;
    if
    :: set_of && (SET(VERSION(set_of)) == 1 || FAULT == EARLY_RELEASE) ->
        for (this_flow : 0 .. FLOWS - 1) {
            if
            :: H.ties == TIE(set_of) -> H.miss = ENDED
            :: else
            fi;
            H.ties = H.ties & ~(TIE(set_of));
            H.cover = (H.cover == VERSION(set_of) -> 0 : H.cover)
        }
        skip
    :: else
    fi
}

inline forget_miss() {
    H.miss = NO_MISS;
    H.first = 0;
    H.returned = false;
    H.first_waits = false;
    H.asked_again = false;
    H.ties = 0
}

/* Sends on the packets of the holds that have ended. */
inline drain() {
    for (this_flow : 0 .. FLOWS - 1) {
        if
        :: H.miss == ENDED ->
            forget_miss();
            H.miss = (HAS_ENTRY -> NO_MISS : RELAYING);
            H.n_covered = H.n_held;
            apply_limit()
        :: else
        fi;
        do
        :: !H.cover && H.n_covered ->
            pkt = H.queue[0] / PORT_SPAN;
            match(H.queue[0] % PORT_SPAN, pkt);
            H.n_covered--;
            shift()
        :: else -> break
        od;
        skip
    }
    skip
}

/* Asks about the packet at the head of a miss's hold, which has no cover. */
inline ask_again() {
    pkt = H.queue[0] / PORT_SPAN;
    H.first = SEQ(pkt);
    match(H.queue[0] % PORT_SPAN, pkt);
    shift();
    H.returned = false;
    H.asked_again = true
}

/* The timeout, or else the grace period, of this switch's holds is over. */
inline expire(is_timeout) {
    printf("@expire %d %d\n", me, is_timeout);
    waive(ONE_PACKET_IN | ORDER);
    for (this_flow : 0 .. FLOWS - 1) {
        if
        :: H.miss == WAITING && is_timeout || IS_IN_GRACE(me, this_flow) ->
            if
            :: is_timeout || HAS_ENTRY || H.asked_again || H.cover ->
                H.miss = ENDED
            :: else -> ask_again()
            fi
        :: else
        fi;
        H.cover = (is_timeout -> 0 : H.cover)
    }
    drain();
    leave_flows();
    end_step()
}

/* So much time has passed that no flow is known to lack a rule any more. */
inline forget_misses() {
    for (this_flow : 0 .. FLOWS - 1) {
        forget_miss()
    }
    leave_flows()
}
