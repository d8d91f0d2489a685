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

/* The sender, and the replier. */

#if !PYTHON
#define SEND_QUOTA PACKETS
#define IS_ACCEPTED true
#define REPLY_HEADERS 0
inline inspect_frame(inspecting_host) { skip }
#endif

/* 'headers' is 0 for the flow's usual ones. */
inline send_next(host, host_port, of_flow, headers) {
    transmit(host, host_port, headers + PACKET(of_flow, n_sent[of_flow]), 0);
    n_sent[of_flow]++
}

inline deliver() {
    check(COMMANDS_STAY, !cmd);
    if
    :: FLOW(pkt) < DATA_FLOWS ->
        check(NO_DUPLICATE, !(delivered[FLOW(pkt)] & BIT(pkt)));
        check(ORDER, delivered[FLOW(pkt)] < 2 * BIT(pkt))
    :: else
    fi;
    delivered[FLOW(pkt)] = delivered[FLOW(pkt)] | BIT(pkt);
    forget_visits()
}

hidden byte n_known;

/* A packet that is not even in a hold is lost, whatever else is wrong. */
inline check_at_rest() {
    for (i : 0 .. DATA_FLOWS - 1) {
        n_known = 0;
        for (j : 0 .. SWITCHES - 1) {
            n_known = n_known + N_HELD(j, i)
        }
        for (j : 0 .. PACKETS) {
            n_known = n_known + ((delivered[i] | excused[i]) >> j & 1)
        }
        check(NO_LOSS, n_known >= n_sent[i])
    }
    for (i : 0 .. SWITCHES - 1) {
        check(HOLDS_END, !HAS_DELAYS(i))
    }
    for (i : 0 .. DATA_FLOWS - 1) {
        check(NO_LOSS, (delivered[i] | excused[i]) == (1 << n_sent[i]) - 1)
    }
    skip
}

#define SEND_STEP(flow)                                                     \
    d_step {                                                                \
        n_sent[flow] < SEND_QUOTA ->                                        \
        printf("@send\n"); send_next(SENDER, 1, flow, 0); end_step()        \
    }

proctype sender() IS_LIVE {
end:
    do
    :: SEND_STEP(0)
#if CONVERSATIONS > 1
    :: SEND_STEP(2)
#endif
    :: d_step {
        HAS_FRAME(SENDER, 1) ->
        take_frame(SENDER, 1);
        inspect_frame(SENDER);
        if
        :: IS_ACCEPTED -> deliver()
        :: else
        fi;
        end_step()
    }
    od
}

inline replier_receives(host_port) {
    take_frame(REPLIER, host_port);
    inspect_frame(REPLIER);
    if
    :: host_port == 1 + has_moved && IS_ACCEPTED ->
        if
        :: !(delivered[FLOW(pkt)] & BIT(pkt)) ->
            send_next(REPLIER, host_port,
                      FLOW(pkt) + 1 + 2 * has_moved * REPLIER_MOVES,
                      REPLY_HEADERS)
        :: else
        fi;
        deliver()
    :: host_port == 1 && has_moved && REPLIER_MOVES -> excuse()
    :: else
    fi;
    end_step()
}

proctype replier() IS_LIVE {
end:
    do
    :: d_step { HAS_FRAME(REPLIER, 1) -> replier_receives(1) }
#if REPLIER_MOVES || PYTHON
    :: d_step { HAS_FRAME(REPLIER, 2) -> replier_receives(2) }
#endif
#if REPLIER_MOVES
    :: d_step {
        !has_moved ->
        printf("@move\n");
        has_moved = true;
        waive(NO_DUPLICATE | ORDER);
        end_step()
    }
#endif
    od
}
