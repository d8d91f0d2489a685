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

/* Is linked into SPIN's search, to put its questions to real/adviser.py over
 * standard input.  Each is put only once, so that Python is not the cost.
 *
 * A question and an answer are ints, of which the first counts the others. */

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define N_BUCKETS (1u << 20)

/* The search reads so many ints of any answer, and has room for so many. */
#define MIN_ANSWER 10
#define MAX_ANSWER 1024

struct memory {
    struct memory *next;
    int numbers[];              /* The question, and then the answer. */
};

/* SPIN's allocator, which keeps to the limit on memory. */
char *emalloc(unsigned long size);

void attendre_consult(const int *question, int *answer);

static size_t
size_of(const int *numbers)
{
    return (1 + numbers[0]) * sizeof *numbers;
}

static void
ask_python(const int *question, int *answer)
{
    if (send(STDIN_FILENO, question, size_of(question), 0) <= 0
        || recv(STDIN_FILENO, answer, MAX_ANSWER * sizeof *answer, 0) <= 0) {
        exit(EXIT_FAILURE);
    }
}

void
attendre_consult(const int *question, int *answer)
{
    static struct memory *buckets[N_BUCKETS];
    unsigned int hash = 0;
    struct memory *m;

    /* What an answer leaves out is 0. */
    memset(answer, 0, MIN_ANSWER * sizeof *answer);

    for (int i = 0; i <= question[0]; i++) {
        hash = (hash ^ (hash >> 15) ^ question[i]) * 2654435761u;
    }
    hash = (hash >> 12) % N_BUCKETS;

    for (m = buckets[hash]; m; m = m->next) {
        if (m->numbers[0] == question[0]
            && !memcmp(m->numbers, question, size_of(question))) {
            const int *known = &m->numbers[1 + question[0]];

            memcpy(answer, known, size_of(known));
            return;
        }
    }

    ask_python(question, answer);
    m = (void *) emalloc(sizeof *m + size_of(question) + size_of(answer));
    memcpy(m->numbers, question, size_of(question));
    memcpy(&m->numbers[1 + question[0]], answer, size_of(answer));
    m->next = buckets[hash];
    buckets[hash] = m;
}
