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
#ifndef ATTENDRE_FUZZ_H
#define ATTENDRE_FUZZ_H 1

/* What the libFuzzer targets share.  A target given "--seeds=DIR" first writes
 * its seeds to DIR. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct ofpbuf;

int LLVMFuzzerInitialize(int *argc, char **argv[]);

/* Each target defines these.  fuzz_make_seed() appends to 'seed' an input that
 * is like the valid 'ofpacts', if it has one. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
void fuzz_make_seed(const struct ofpbuf *ofpacts, struct ofpbuf *seed);

bool fuzz_parse(const char *text, struct ofpbuf *ofpacts);
char *fuzz_format(const struct ofpbuf *ofpacts);
void fuzz_check_wire_round_trip(const struct ofpbuf *ofpacts);
void fuzz_check_text_round_trip(const struct ofpbuf *ofpacts);

#endif /* attendre-fuzz.h */
