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

/* The controller, as a Python application, and the course of a run with it. */

hidden short heard;

/* The answer is the application's new state, whether it has sent a command,
 * and then a switch, a type and a message for each thing that it sends. */
inline handle(handled_switch, handled_message) {
    printf("@hear %d 0 %d\n", handled_switch, handled_message);
    consult(Q_HEAR, app, handled_switch, handled_message, 0, 0);
    app = ANSWER(0);
    has_commanded = has_commanded || ANSWER(1);
    cursor = 2;
    do
    :: cursor < N_ANSWERS ->
        printf("@tell %d %d\n", ANSWER(cursor), ANSWER(cursor + 2));
        need_room(len(to_switch[ANSWER(cursor)]) < ROOM);
        to_switch[ANSWER(cursor)] ! 4 * ANSWER(cursor + 1), 0,
                                    ANSWER(cursor + 2), 0, 0;
        cursor = cursor + 3
    :: else -> break
    od;
    end_step()
}

proctype connection(byte me) IS_LIVE {
end:
    do
    :: d_step {
        len(to_controller[me]) > 0 ->
        to_controller[me] ? kind, heard;
        handle(me, heard)
    }
    od
}

/* Each part of a run begins when nothing more can happen in the one before. */
inline direct(connecting) {
    for (connecting : 0 .. SWITCHES - 1) {
        d_step { handle(connecting, 0) };
        timeout
    }
    skip;                       /* A loop cannot end in a d_step. */
    d_step {
        consult(Q_START, 0, 0, 0, 0, 0);
        if
        :: ANSWER(0) -> printf("@send\n"); send_next(SENDER, 1, DATA_FLOWS, 0)
        :: else
        fi
    };
    timeout;
    d_step { check_at_rest(); printf("@start\n"); quota = PACKETS };
#if MOVE
    timeout;
    d_step {
        check_at_rest();
        printf("@move\n");
        has_moved = true;
        waive(ONE_PACKET_IN);
        consult(Q_MOVE, tables[0], 0, 0, 0, 0);
        printf("@report %d %d\n", ANSWER(0), ANSWER(1));
        to_controller[ANSWER(0)] ! 0, ANSWER(1);
        transmit(REPLIER, 2, PACKET(DATA_FLOWS + 1, 1), 0)
    };
    timeout;
    d_step { printf("@send\n"); send_next(SENDER, 1, 0, 0) };
#endif
    skip
}
