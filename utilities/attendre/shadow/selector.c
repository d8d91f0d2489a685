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

#include "selector.h"

#include "bitmap.h"
#include "flow.h"
#include "lib/attendre/control/lines.h"
#include "openvswitch/ofp-flow.h"
#include "sset.h"
#include "util.h"

#define SWITCH_KEY "switch="

struct selector {
    size_t n_switches;

    /* One for each switch, since a port's name means something on only one.
     * Where nothing matches, the 'flow' is null. */
    struct minimatch *matches;
};

char *
selector_parse_switches(const char *list, const struct network *network,
                        unsigned long *switches)
{
    char *error = NULL;
    struct sset names;
    const char *name;

    sset_from_delimited_string(&names, list, ",");
    if (sset_is_empty(&names)) {
        error = xstrdup("the list of switches is empty");
    }
    SSET_FOR_EACH (name, &names) {
        const struct network_switch *sw = network_find_switch(network, name);

        if (sw) {
            bitmap_set1(switches, sw->index);
        } else if (!error) {
            error = xasprintf("%s is none of the switches", name);
        }
    }
    sset_destroy(&names);
    return error;
}

/* A packet that has just entered has headers and a port, and nothing else. */
static bool
is_about_packets(const struct ofputil_flow_mod *fm)
{
    struct match match;

    minimatch_expand(&fm->match, &match);
    match.wc.masks.in_port.odp_port = 0;
    match.wc.masks.packet_type = 0;
    return (is_all_zeros(&match.wc.masks, offsetof(struct flow, dl_dst))
            && fm->table_id == OFPTT_ALL && !fm->cookie_mask
            && fm->priority == OFP_DEFAULT_PRIORITY
            && fm->out_port == OFPP_ANY);
}

static char *
parse_match(const char *text, const struct network_switch *sw,
            struct minimatch *match)
{
    struct ofputil_port_map ports = OFPUTIL_PORT_MAP_INITIALIZER(&ports);
    struct ofputil_flow_mod fm;
    char *error;

    for (size_t i = 0; i < sw->n_ports; i++) {
        ofputil_port_map_put(&ports, sw->ports[i].desc.port_no,
                             sw->ports[i].desc.name);
    }
    error = attendre_parse_named_flow_mod(text, OFPFC_DELETE, &ports, &fm);
    ofputil_port_map_destroy(&ports);
    if (!error) {
        if (is_about_packets(&fm)) {
            minimatch_clone(match, &fm.match);
        } else {
            error = xstrdup("only in_port and headers can be matched");
        }
        attendre_flow_mod_uninit(&fm);
    }
    return error;
}

char *
selector_parse(const char *text, const struct network *network,
               struct selector **selectorp)
{
    struct selector *selector = xmalloc(sizeof *selector);
    size_t n = network->n_switches;
    unsigned long *switches = bitmap_allocate(n);
    bool is_understood = false;
    char *error = NULL;

    selector->n_switches = n;
    selector->matches = xcalloc(n, sizeof *selector->matches);
    if (!strncmp(text, SWITCH_KEY, strlen(SWITCH_KEY))) {
        size_t length = strcspn(text += strlen(SWITCH_KEY), " \t");
        char *list = xmemdup0(text, length);

        error = selector_parse_switches(list, network, switches);
        text += length;
        free(list);
    } else {
        bitmap_set_multiple(switches, 0, n, true);
    }

    if (!error) {
        size_t i;

        BITMAP_FOR_EACH_1 (i, n, switches) {
            free(error);
            error = parse_match(text, network->switches[i],
                                &selector->matches[i]);
            is_understood |= !error;
        }
    }
    bitmap_free(switches);

    if (!is_understood) {
        selector_destroy(selector);
        *selectorp = NULL;
        return error;
    }
    free(error);
    *selectorp = selector;
    return NULL;
}

void
selector_destroy(struct selector *selector)
{
    if (selector) {
        for (size_t i = 0; i < selector->n_switches; i++) {
            minimatch_destroy(&selector->matches[i]);
        }
        free(selector->matches);
        free(selector);
    }
}

bool
selector_matches(const struct selector *selector, struct place entry,
                 struct flow *headers)
{
    const struct minimatch *match = &selector->matches[entry.sw->index];
    union flow_in_port in_port = headers->in_port;
    bool matches;

    headers->in_port.ofp_port = entry.port;
    matches = match->flow && minimatch_matches_flow(match, headers);
    headers->in_port = in_port;
    return matches;
}
