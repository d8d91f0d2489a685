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

#ifndef ATTENDRE_SPACE_H
#define ATTENDRE_SPACE_H 1

/* Matches as sets of packets.  This keeps no state. */

#include "openvswitch/match.h"
#include "openvswitch/meta-flow.h"

#define SPACE_LLDP CONSTANT_HTONS(0x88cc)

bool space_tidy(struct match *);
bool space_fits_version(const struct match *, enum ofp_version);
void space_of_packet(const void *, size_t, ofp_port_t in_port, struct match *);
void space_set_port(struct match *, ofp_port_t);

bool space_overlaps(const struct match *, const struct match *);
bool space_intersect(const struct match *, const struct match *,
                     struct match *both);
bool space_contains(const struct match *outer, const struct match *inner);
bool space_overlaps_mini(const struct match *, const struct minimatch *);
bool space_contains_mini(const struct minimatch *outer,
                         const struct minimatch *inner);

bool space_is_header(enum mf_field_id);
void space_forget_headers(struct match *);

#endif /* slices/space.h */
