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

#ifndef ATTENDRE_JOURNAL_FILE_H
#define ATTENDRE_JOURNAL_FILE_H 1

/* The journal's files: FILE, and before it FILE.1, FILE.2 and so on.  Records
 * wait in memory until journal_file_run(), which does all the I/O.  If that
 * fails, the journal stops for good.
 *
 * The program has one journal, and one thread. */

#include <stdbool.h>
#include <stdint.h>

struct attendre_record;
struct ds;

/* Exits on errors. */
void journal_file_open(const char *name, uint64_t max_bytes, int n_files);
void journal_file_run(void);
void journal_file_close(void);
void journal_file_format(struct ds *);

/* Returns a number that changes with each new file, or 0 if there is none. */
unsigned int journal_file_number(void);

/* Stamps 'record' with the time.  'is_snapshot' keeps a file from ending as
 * soon as it has its snapshots. */
void journal_file_put(struct attendre_record *, uint32_t n_bytes[2],
                      bool is_snapshot);

#endif /* journal/file.h */
