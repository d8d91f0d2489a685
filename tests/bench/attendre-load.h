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

#ifndef ATTENDRE_LOAD_H
#define ATTENDRE_LOAD_H 1

/* attendre-load: the benchmarks' traffic, and their probes.  Each command
 * prints its results as lines of names and numbers. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "command-line.h"

struct match;

/* attendre-load.c. */
long long int load_now(void);
void load_sleep_until(long long int ns);
unsigned int load_parse_count(const char *);

/* attendre-load-packets.c: UDP packets that carry their flow and number. */

#define LOAD_FRAME_SIZE 60

struct load_label {
    uint32_t flow;
    uint32_t seq;
};

void load_compose(struct load_label, uint8_t frame[LOAD_FRAME_SIZE]);
void load_compose_greeting(uint8_t frame[LOAD_FRAME_SIZE]);
bool load_parse(const void *frame, size_t size, struct load_label *);
void load_match(uint32_t flow, struct match *);

/* What has become of some consecutive flows. */
struct load_tally {
    uint32_t first_flow, n_flows, n_seqs;
    unsigned long int *seen;    /* Bitmap of the packets. */
    uint32_t *next_seq;         /* For each flow, 1 + the highest seen. */
    uint64_t n_arrived, n_reordered, n_doubled;
};

void load_tally_init(struct load_tally *, uint32_t first_flow,
                     uint32_t n_flows, uint32_t n_seqs);
void load_tally_destroy(struct load_tally *);
bool load_tally_add(struct load_tally *, struct load_label);
void load_tally_print(const struct load_tally *);

/* The commands. */
void load_flows(struct ovs_cmdl_context *);
void load_packet_out(struct ovs_cmdl_context *);
void load_release(struct ovs_cmdl_context *);
void load_delays(struct ovs_cmdl_context *);
void load_connect(struct ovs_cmdl_context *);
void load_proxy(struct ovs_cmdl_context *);

#endif /* attendre-load.h */
