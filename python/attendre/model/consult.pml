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

/* How the search asks about a Python application.  What only Python can read,
 * such as a message, a flow table or the application's state, is a number
 * here.  real/adviser.py has a method for each topic, which says what the
 * numbers of its question and of its answer are. */

#define Q_START 1
#define Q_HEAR 2
#define Q_READ 3
#define Q_OBEY 4
#define Q_KEY 5
#define Q_LOOK 6
#define Q_FORWARD 7
#define Q_COVER 8
#define Q_AGE 9
#define Q_INSPECT 10
#define Q_MOVE 11
#define Q_PROPERTY 12
#define Q_CLASH 13

/* The first number of an answer. */
#define UNMODELLED 1
#define RAISED 2

c_decl {
    extern void attendre_consult(int *, int *);
}

/* Each begins with the count of the numbers that follow. */
hidden int question[64], answer[1024];
hidden short cursor;
#define ANSWER(n) answer[2 + (n)]
#define N_ANSWERS (answer[0] - 1)

int app;                        /* The state of the application. */
int tables[SWITCHES];           /* Odd if an entry has a timeout. */
byte quota;                     /* How many packets the sender may send. */

/* A run ends at what cannot be modelled, and the search tries the others. */
bool is_stuck;
#define IS_LIVE provided (!is_stuck)

inline put_question() {
    c_code { attendre_consult(question, answer); };
    if
    :: answer[1] == UNMODELLED -> is_stuck = true; waive(2 * NO_EXCEPTION - 1)
    :: answer[1] >= RAISED ->
        printf("@raise %d\n", answer[1] - RAISED);
        check(NO_EXCEPTION, false)
    :: else
    fi
}

inline consult(topic, number_1, number_2, number_3, number_4, number_5) {
    question[0] = 6;
    question[1] = topic;
    question[2] = number_1;
    question[3] = number_2;
    question[4] = number_3;
    question[5] = number_4;
    question[6] = number_5;
    put_question()
}

/* A host takes only what is addressed to it. */
#define SEND_QUOTA quota
#define IS_ACCEPTED ANSWER(0)
#define REPLY_HEADERS ANSWER(1)
inline inspect_frame(inspecting_host) {
    consult(Q_INSPECT, inspecting_host - SENDER, pkt, 0, 0, 0)
}

#if PYTHON_PROPERTY
hidden byte shown, shown_flow, n_shown;

inline add_number(shown_number) {
    n_shown++;
    question[n_shown] = shown_number
}

inline check_in_python(is_end) {
    n_shown = 0;
    add_number(Q_PROPERTY);
    add_number(is_end);
    add_number(app);
    for (shown : 0 .. SWITCHES - 1) {
        add_number(tables[shown]);
        add_number(0);
        for (shown_flow : 0 .. DATA_FLOWS - 1) {
            question[n_shown] = question[n_shown] + N_HELD(shown, shown_flow)
        }
        skip
    }
    for (shown : 0 .. DATA_FLOWS - 1) {
        add_number(n_sent[shown]);
        add_number(delivered[shown])
    }
    question[0] = n_shown;
    put_question();
    check(CUSTOM, ANSWER(0))
}
#endif
