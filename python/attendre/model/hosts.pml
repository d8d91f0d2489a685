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

inline send_next(host, host_port, of_flow) {
    transmit(host, host_port, PACKET(of_flow, n_sent[of_flow]), 0);
    n_sent[of_flow]++
}

inline deliver() {
    check(COMMANDS_STAY, !cmd);
    check(NO_DUPLICATE, !(delivered[FLOW(pkt)] & BIT(pkt)));
    check(ORDER, delivered[FLOW(pkt)] < 2 * BIT(pkt));
    delivered[FLOW(pkt)] = delivered[FLOW(pkt)] | BIT(pkt);
    VISITED(pkt) = 0
}

#define SEND_STEP(flow)                                                     \
    d_step {                                                                \
        n_sent[flow] < PACKETS ->                                           \
        printf("@send\n"); send_next(SENDER, 1, flow); end_step()           \
    }

proctype sender() {
end:
    do
    :: SEND_STEP(0)
#if CONVERSATIONS > 1
    :: SEND_STEP(2)
#endif
    :: d_step {
        HAS_FRAME(SENDER, 1) -> take_frame(SENDER, 1); deliver(); end_step()
    }
    od
}

inline replier_receives(host_port) {
    take_frame(REPLIER, host_port);
    if
    :: host_port == 1 + has_moved ->
        if
        :: !(delivered[FLOW(pkt)] & BIT(pkt)) ->
            send_next(REPLIER, host_port, FLOW(pkt) + 1 + 2 * has_moved)
        :: else
        fi;
        deliver()
    :: host_port == 1 && has_moved -> excuse()
    :: else
    fi;
    end_step()
}

proctype replier() {
end:
    do
    :: d_step { HAS_FRAME(REPLIER, 1) -> replier_receives(1) }
#if REPLIER_MOVES
    :: d_step { HAS_FRAME(REPLIER, 2) -> replier_receives(2) }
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
