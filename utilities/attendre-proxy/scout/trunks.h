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

#ifndef ATTENDRE_TRUNKS_H
#define ATTENDRE_TRUNKS_H 1

/* The ports that the user says lead to other switches.  If there is such a
 * list, no frame of the proxy's leaves by any other port.  Frames still have
 * to show that a link is there.  This is for one thread. */

#include <stdbool.h>

#include "openvswitch/types.h"

struct trunk {
    uint64_t dpid;
    ofp_port_t port;
};

/* Exits on an error. */
void trunks_read(const char *file_name);
bool trunks_may_include(uint64_t dpid, ofp_port_t);
bool trunks_get(const struct trunk **, size_t *n);

char *trunks_parse_switch(const char *name, uint64_t *dpid);

#endif /* scout/trunks.h */
