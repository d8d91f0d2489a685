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

#ifndef ATTENDRE_RECORD_H
#define ATTENDRE_RECORD_H 1

/* The records of the proxy's journal.  Each message is a TCP segment of its
 * own, so that Wireshark takes it for OpenFlow.  docs/trace.md has the format.
 *
 * The caller owns the buffers.  This keeps no state. */

#include "pcapng.h"

/* It ends with the version of the format. */
#define ATTENDRE_JOURNAL_APPLICATION "ovs-attendre-proxy journal 1"

#define ATTENDRE_JOURNAL_MAX_FILES 1000

/* What a record's comment begins with. */
#define ATTENDRE_NOTE_OPEN "open "          /* The switch's address. */
#define ATTENDRE_NOTE_CONTINUE "continue "  /* Likewise, in a later file. */
#define ATTENDRE_NOTE_TABLE_IDS "table-ids" /* In OpenFlow 1.0 flow-mods. */
#define ATTENDRE_NOTE_CLOSE "close"
#define ATTENDRE_NOTE_LINK "link "          /* "PORT DPID:PORT". */
#define ATTENDRE_NOTE_SNAPSHOT "snapshot"   /* On the first of its requests. */
#define ATTENDRE_NOTE_FROM "from "          /* A controller, on a change. */

struct attendre_record {
    long long int usec;
    uint32_t channel;           /* Only the low 24 bits count. */
    bool is_from_switch;
    const void *msg;            /* One OpenFlow message, perhaps unaligned. */
    size_t size;                /* 0 for a note alone. */
    const char *note;           /* May be null. */
};

/* Returns the name that the journal 'name' has after 'age' rotations.  The
 * caller must free it. */
char *attendre_journal_name(const char *name, int age);

void attendre_record_put_start(struct ofpbuf *);

/* 'n_bytes' counts what the controller and the switch have sent. */
void attendre_record_put(struct ofpbuf *, const struct attendre_record *,
                         uint32_t n_bytes[2]);

/* Returns false if the capture is no record. */
bool attendre_record_decode(const struct attendre_capture *,
                            struct attendre_record *);

#endif /* wire/record.h */
