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

/* The flow tables under a Python application.  They are real/tables.py's, and
 * this is what table.pml is to a Promela application.
 *
 * Bits 6 and up of a packet say which headers it has by now, and those of a
 * command above its version say which entry it names. */

/* While a flow's hold is in use, the input port and headers that it is for,
 * and whether they have an entry. */
int keys[SWITCHES * FLOWS];
bool ruled[SWITCHES * FLOWS];
#define KEY(sw, f) keys[(sw) * FLOWS + (f)]
#define IS_RULED(sw, f) ruled[(sw) * FLOWS + (f)]

/* For each packet, the port by which it first came to each switch, and how
 * often it has been somewhere again. */
#define N_TRACKS (FLOWS * (PACKETS + 1))
#define TRACK (FLOW(pkt) * (PACKETS + 1) + SEQ(pkt))
byte came_by[N_TRACKS * SWITCHES];
byte n_repeats[N_TRACKS];

/* All frames that the application makes itself count as this one. */
#define IS_MADE_UP (pkt % 64 == PACKET(DATA_FLOWS, 1))

bool has_aged;

hidden byte is_apart, command_is_void, returns_packet, goes_to_table;
hidden byte makes_entry, some_flow;
hidden int the_key, new_table;

#define IS_APART is_apart
#define COMMAND_IS_VOID command_is_void
#define RETURNS_PACKET returns_packet
#define GOES_TO_TABLE goes_to_table
#define MAKES_ENTRY(f) (makes_entry & 1 << f)

/* Copies of a packet can explain a few repeats, but only a loop many. */
inline note_repeat() {
    if
    :: n_repeats[TRACK] < 4 * SWITCHES + 60 * IS_MADE_UP -> n_repeats[TRACK]++
    :: else -> check(NO_LOOP, false)
    fi
}

inline note_visit(visit_port) {
#define CAME_BY came_by[TRACK * SWITCHES + me]
    if
    :: IS_MADE_UP || CAME_BY == visit_port -> note_repeat()
    :: else ->
        check(NO_LOOP, !CAME_BY);
        CAME_BY = visit_port
    fi
}

inline forget_visits() {
    for (i : 0 .. SWITCHES - 1) {
        came_by[TRACK * SWITCHES + i] = 0
    }
    n_repeats[TRACK] = 0
}

/* A flow has one hold in the model, and one for each input port and set of
 * headers in a real switch.  That comes to the same unless two are needed. */
inline meet_flow(meet_port) {
#if PROTOCOL == ATTENDRE
    consult(Q_KEY, meet_port, pkt, 0, 0, 0);
    the_key = ANSWER(0);
    consult(Q_LOOK, me, tables[me], the_key, 0, 0);
    is_apart = KEY(me, this_flow) && KEY(me, this_flow) != the_key;
    if
    :: is_apart && !IS_DELAYING(me, this_flow) && (!ANSWER(0) || cmd) ->
        forget_miss();
        is_apart = false
    :: else
    fi;
    if
    :: is_apart && (!ANSWER(0) || cmd || H.cover) ->
        consult(Q_CLASH, me, this_flow, 0, 0, 0)
    :: !is_apart ->
        KEY(me, this_flow) = the_key;
        IS_RULED(me, this_flow) = ANSWER(0)
    :: else
    fi;
    if
    :: cmd ->
        consult(Q_COVER, me, tables[me], the_key, cmd, 0);
        command_is_void = !ANSWER(0)
    :: else
    fi;
#endif
    skip
}

/* Keeps states that differ in nothing that matters from counting as two. */
inline leave_flows() {
    is_apart = false;
    for (some_flow : 0 .. FLOWS - 1) {
        if
        :: !IS_IN_USE(me, some_flow) ->
            KEY(me, some_flow) = 0;
            IS_RULED(me, some_flow) = false
        :: else
        fi
    }
    skip
}

/* The answer is a new table, and then three numbers for each thing to send: a
 * port, a packet and a command; or 0, a packet or -1, and a message. */
inline send_results() {
    tables[me] = ANSWER(0);
    cursor = 1;
    do
    :: cursor < N_ANSWERS ->
        if
        :: ANSWER(cursor) ->
            send_out(ANSWER(cursor), ANSWER(cursor + 1), ANSWER(cursor + 2))
        :: else ->
            if
            :: ANSWER(cursor + 1) >= 0 -> ask(0, ANSWER(cursor + 1))
            :: else
            fi;
            printf("@report %d %d\n", me, ANSWER(cursor + 2));
            tell_controller(0, ANSWER(cursor + 2))
        fi;
        cursor = cursor + 3
    :: else -> break
    od;
    skip
}

inline match(match_port, match_packet) {
    consult(Q_FORWARD, me, tables[me], match_port, match_packet,
            !is_apart && IS_QUESTION(match_packet));
    is_apart = false;
    send_results()
}

inline read_message() {
    consult(Q_READ, me, tables[me], out_at, 0, 0);
    set_of = ANSWER(0);
    need_room(VERSION(set_of) <= ROOM);
    pkt = ANSWER(1);
    this_flow = FLOW(pkt);
    in_at = ANSWER(2);
    goes_to_table = ANSWER(3);
    returns_packet = ANSWER(4) && ANSWER(4) == KEY(me, this_flow) / PORT_SPAN;
    new_table = ANSWER(5);

    /* A packet that goes round by way of the controller loops too. */
    if
    :: ANSWER(6) -> note_repeat()
    :: else
    fi;

    makes_entry = 0;
    for (some_flow : 0 .. FLOWS - 1) {
        if
        :: KEY(me, some_flow) ->
            consult(Q_LOOK, me, new_table, KEY(me, some_flow), out_at, 1);
            IS_RULED(me, some_flow) = ANSWER(0);
            makes_entry = makes_entry | ANSWER(1) << some_flow
        :: else
        fi
    }
    skip
}

inline carry_out() {
    consult(Q_OBEY, me, tables[me], out_at, 0, 0);
    send_results()
}

/* Once in a run, all of one switch's entries that have a timeout expire. */
#define ENTRIES_CAN_AGE \
    (quota && !has_aged && tables[me] % 2 && !IS_HOLDING(me))

inline age_entries() {
    printf("@age %d\n", me);
    has_aged = true;
    waive(ONE_PACKET_IN | ORDER);
    consult(Q_AGE, me, tables[me], 0, 0, 0);
    send_results()
}
