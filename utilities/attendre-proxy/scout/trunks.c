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

#include <config.h>

#include "trunks.h"

#include <ctype.h>

#include "lib/attendre/control/dot.h"
#include "lib/attendre/control/topology.h"
#include "sset.h"
#include "util.h"

#define DPID_DIGITS 16

static bool has_list;
static struct sset trunks = SSET_INITIALIZER(&trunks);
static struct trunk *ends;
static size_t n_ends, allocated_ends;

static char *
format_trunk(uint64_t dpid, ofp_port_t port)
{
    return xasprintf(DPID_FMT":%"PRIu32, dpid, port);
}

/* Returns NULL, or an error that the caller must free.  Mininet gives the
 * switch "sN" the datapath ID N. */
char *
trunks_parse_switch(const char *name, uint64_t *dpidp)
{
    bool is_mininet = name[0] == 's';
    const char *digits = name + is_mininet;
    unsigned long long int dpid;

    if (!isxdigit((unsigned char) *digits) || strlen(digits) > DPID_DIGITS
        || !str_to_ullong(digits, is_mininet ? 10 : 16, &dpid)) {
        return xasprintf("\"%s\" is neither a datapath ID in hexadecimal, nor "
                         "\"s\" and one in decimal", name);
    }
    *dpidp = dpid;
    return NULL;
}

static char *
add_trunk(const char *name, ofp_port_t port, void *aux OVS_UNUSED)
{
    uint64_t dpid = 0;
    char *error = trunks_parse_switch(name, &dpid);

    if (error) {
        return error;
    } else if (!sset_add_and_free(&trunks, format_trunk(dpid, port))) {
        return xasprintf("%s:%"PRIu32" is in two links", name, port);
    }

    if (n_ends >= allocated_ends) {
        ends = x2nrealloc(ends, &allocated_ends, sizeof *ends);
    }
    ends[n_ends++] = (struct trunk) { dpid, port };
    return NULL;
}

void
trunks_read(const char *file_name)
{
    char *error = attendre_read_dot(file_name, add_trunk, NULL);

    if (error) {
        ovs_fatal(0, "%s", error);
    }
    has_list = true;
}

/* Returns false if there is no list.  The far end of '(*endsp)[i]' is at
 * 'i ^ 1'. */
bool
trunks_get(const struct trunk **endsp, size_t *np)
{
    *endsp = ends;
    *np = n_ends;
    return has_list;
}

bool
trunks_may_include(uint64_t dpid, ofp_port_t port)
{
    char *name = has_list ? format_trunk(dpid, port) : NULL;
    bool may = !name || sset_contains(&trunks, name);

    free(name);
    return may;
}
