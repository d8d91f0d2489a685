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

#include "move.h"

#include <ctype.h>

#include "flow.h"
#include "lines.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-port.h"
#include "util.h"

#define SPACES " \t"
#define MAX_HOPS 1000

void
attendre_move_init(struct attendre_move *move)
{
    *move = (struct attendre_move) { .switches = SVEC_EMPTY_INITIALIZER };
}

void
attendre_move_destroy(struct attendre_move *move)
{
    if (move->has_entry) {
        attendre_flow_mod_uninit(&move->entry);
    }
    svec_destroy(&move->switches);
    free(move->old.hops);
    free(move->new.hops);
}

bool
attendre_move_matches_in_port(const struct attendre_move *move)
{
    return MINIFLOW_GET_U32(&move->entry.match.mask->masks,
                            in_port.odp_port) != 0;
}

void
attendre_move_get_match(const struct attendre_move *move,
                        const struct attendre_waypoint *hop,
                        struct match *match)
{
    minimatch_expand(&move->entry.match, match);
    if (attendre_move_matches_in_port(move)) {
        match_set_in_port(match, hop->in);
    }
}

const struct attendre_waypoint *
attendre_path_find(const struct attendre_path *path, size_t sw)
{
    for (size_t i = 0; i < path->n; i++) {
        if (path->hops[i].sw == sw) {
            return &path->hops[i];
        }
    }
    return NULL;
}

const struct attendre_waypoint *
attendre_move_find_twin(const struct attendre_move *move,
                        const struct attendre_path *path,
                        const struct attendre_waypoint *hop)
{
    const struct attendre_waypoint *twin = attendre_path_find(path, hop->sw);

    return (twin && (twin->in == hop->in
                     || !attendre_move_matches_in_port(move)) ? twin : NULL);
}

/* Parses 'text' into 'entry'.  Each hop has its own input port, so whichever
 * the text names will do. */
static char *
parse_entry(const char *text, struct ofputil_flow_mod *entry)
{
    struct ofputil_port_map ports = OFPUTIL_PORT_MAP_INITIALIZER(&ports);
    const char *in_port = strstr(text, "in_port=");
    char *error;

    if (in_port) {
        const char *start = in_port + strspn(in_port, "in_port");
        char *name;

        start += strspn(start, "=\"");
        name = xmemdup0(start, strcspn(start, ",\"" SPACES));
        ofputil_port_map_put(&ports, OFP_PORT_C(1), name);
        free(name);
    }
    error = attendre_parse_named_flow_mod(text, OFPFC_ADD, &ports, entry);
    ofputil_port_map_destroy(&ports);
    return error;
}

static char *
parse_flow(struct attendre_move *move, const char *text)
{
    struct ofputil_flow_mod *entry = &move->entry;
    const struct ofpact *ofpact;
    char *whole, *error;

    if (move->has_entry) {
        return xstrdup("there is a \"flow\" line already");
    }

    whole = xasprintf("%s%s", text, strstr(text, "action") ? "" : " actions=");
    error = parse_entry(whole, entry);
    free(whole);
    if (error) {
        return error;
    }

    move->has_entry = true;
    if (entry->table_id == OFPTT_ALL) {
        entry->table_id = 0;
    }
    OFPACT_FOR_EACH_FLATTENED (ofpact, entry->ofpacts, entry->ofpacts_len) {
        if (ofpact->type == OFPACT_ATTENDRE || ofpact->type == OFPACT_OUTPUT
            || (ovs_instruction_type_from_ofpact_type(ofpact->type,
                                                      OFP15_VERSION)
                != OVSINST_OFPIT11_APPLY_ACTIONS)) {
            return xstrdup("the flow's actions are those before the output: "
                           "no outputs, instructions or Attendre actions");
        }
    }
    return NULL;
}

static char *
parse_port(const struct attendre_move *move, const char *switch_name,
           const char *text, ofp_port_t *port)
{
    unsigned int number;

    if (!strcasecmp(text, "LOCAL")) {
        *port = OFPP_LOCAL;
    } else if (isdigit((unsigned char) *text) && str_to_uint(text, 10, &number)
               && number && number < ofp_to_u16(OFPP_MAX)) {
        *port = u16_to_ofp(number);
    } else if (move->find_port && text[strspn(text, "+-0123456789")]) {
        return move->find_port(switch_name, text, port);
    } else {
        return xasprintf("\"%s\" is not the number of a port", text);
    }
    return NULL;
}

static char *
parse_hop(struct attendre_move *move, struct attendre_path *path, char *text,
          int number)
{
    struct attendre_waypoint hop = { .line = number };
    char *rest = NULL;
    const char *name = strtok_r(text, SPACES, &rest);
    const char *in = strtok_r(NULL, SPACES, &rest);
    const char *out = strtok_r(NULL, SPACES, &rest);
    char *error;

    if (!out || strtok_r(NULL, SPACES, &rest)) {
        return xstrdup("a hop is a switch, an input port and an output port");
    } else if (path->n == MAX_HOPS) {
        return xasprintf("the path has more hops than the limit of %d",
                         MAX_HOPS);
    }
    error = parse_port(move, name, in, &hop.in);
    error = error ? error : parse_port(move, name, out, &hop.out);
    if (error) {
        return error;
    } else if (hop.in == hop.out) {
        return xstrdup("the output port is the input port");
    }

    while (hop.sw < move->switches.n
           && strcmp(move->switches.names[hop.sw], name)) {
        hop.sw++;
    }
    if (hop.sw == move->switches.n) {
        svec_add(&move->switches, name);
    } else if (attendre_path_find(path, hop.sw)) {
        return xasprintf("the path has been through %s already", name);
    }

    if (path->n >= path->allocated) {
        path->hops = x2nrealloc(path->hops, &path->allocated, sizeof hop);
    }
    path->hops[path->n++] = hop;
    return NULL;
}

char *
attendre_move_parse(struct attendre_move *move, char *line, int number)
{
    char *rest = line + strcspn(line, SPACES);

    if (*rest) {
        *rest++ = '\0';
    }
    return (!strcasecmp(line, "flow") ? parse_flow(move, rest)
            : !strcasecmp(line, "old") ? parse_hop(move, &move->old, rest,
                                                   number)
            : !strcasecmp(line, "new") ? parse_hop(move, &move->new, rest,
                                                   number)
            : xasprintf("a line begins with \"flow\", \"old\" or \"new\", not "
                        "\"%s\"", line));
}

/* Returns true if both paths have the link that follows hops 'i' and 'j'. */
static bool
go_on_alike(const struct attendre_move *move, size_t i, size_t j)
{
    const struct attendre_path *old = &move->old, *new = &move->new;

    return (i + 1 == old->n || j + 1 == new->n
            ? i + 1 == old->n && j + 1 == new->n
            : (old->hops[i + 1].sw == new->hops[j + 1].sw
               && old->hops[i + 1].in == new->hops[j + 1].in));
}

/* Sets '*number' to the line of an error, or 0 if it is on none. */
char *
attendre_move_check(const struct attendre_move *move, int *number)
{
    const struct attendre_path *old = &move->old, *new = &move->new;
    bool differ = false;

    *number = 0;
    if (!move->has_entry || !old->n || !new->n) {
        return xasprintf("there is no \"%s\" line",
                         !move->has_entry ? "flow" : !old->n ? "old" : "new");
    } else if (old->hops->sw != new->hops->sw
               || old->hops->in != new->hops->in) {
        *number = new->hops->line;
        return xstrdup("the paths must begin at the same switch and port");
    }

    for (size_t j = 0; j < new->n; j++) {
        const struct attendre_waypoint *hop = &new->hops[j];
        const struct attendre_waypoint *was = attendre_path_find(old, hop->sw);

        if (!was || was->out != hop->out) {
            differ = true;
        } else if (!go_on_alike(move, was - old->hops, j)) {
            *number = hop->line;
            return xasprintf("port %"PRIu32" leads elsewhere than on line %d",
                             hop->out, was->line);
        }
    }
    return differ ? NULL : xstrdup("the two paths are the same");
}

static char *
parse_line(char *line, int number, void *move)
{
    return attendre_move_parse(move, line, number);
}

char *
attendre_move_read(struct attendre_move *move, const char *file_name)
{
    char *error = attendre_read_lines(file_name, parse_line, move);
    int number;

    if (!error) {
        char *cause = attendre_move_check(move, &number);

        error = attendre_file_error(file_name, number, cause);
    }
    return error;
}
