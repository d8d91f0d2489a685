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

#include "file.h"

#include "byte-order.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/control/topology.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "sha1.h"
#include "slice.h"
#include "space.h"
#include "stream.h"
#include "util.h"
#include "utilities/attendre-proxy/scout/trunks.h"

VLOG_DEFINE_THIS_MODULE(attendre_slices_file);

#define BLANKS " \t"
#define DEFAULT_ENTRIES 10000
#define DEFAULT_RATE 10000
#define MAX_QUOTA 1000000

/* Each line is compared with every other. */
#define MAX_MATCHES 4096

struct reader {
    struct slices *slices;
    size_t n_matches;
};

/* Returns the first word of '*text', or NULL, and moves past it. */
static char *
take_word(char **text)
{
    char *word = strsep(text, BLANKS);

    if (*text) {
        *text += strspn(*text, BLANKS);
    }
    return word;
}

/* The ID has to be the same after a restart, on any machine. */
static unsigned int
id_of_name(const char *name)
{
    uint8_t digest[SHA1_DIGEST_SIZE];

    sha1_bytes(name, strlen(name), digest);
    return (digest[0] << 8 | digest[1]) % SLICE_MAX_ID + 1;
}

static char *
parse_setting(struct slice *slice, char *word)
{
    const char *key = strsep(&word, "=");
    unsigned int max = MAX_QUOTA;
    unsigned int *value;

    if (!strcmp(key, "entries")) {
        value = &slice->max_entries;
    } else if (!strcmp(key, "rate")) {
        value = &slice->rate;
    } else if (!strcmp(key, "id")) {
        value = &slice->id;
        max = SLICE_MAX_ID;
    } else {
        return xasprintf("expected entries=N, rate=N or id=N, not \"%s\"",
                         key);
    }

    if (*value) {
        return xasprintf("%s is given twice", key);
    } else if (!word || !str_to_uint(word, 10, value) || !*value
               || *value > max) {
        return xasprintf("%s must be a number from 1 to %u, as in %s=100",
                         key, max, key);
    }
    return NULL;
}

static char *
check_twins(const struct slice *slice, const struct slice *old)
{
    if (!strcmp(slice->name, old->name)) {
        return xasprintf("line %d already has a slice %s", old->number,
                         old->name);
    } else if (!strcmp(slice->controller, old->controller)) {
        return xasprintf("slice %s on line %d has the same controller, which "
                         "could not tell the two apart", old->name,
                         old->number);
    } else if (slice->id == old->id) {
        return xasprintf("slice %s on line %d also has the ID %u: give the "
                         "newer of the two another, with id=N", old->name,
                         old->number, old->id);
    }
    return NULL;
}

static char *
parse_slice(struct slices *slices, char *text, int number)
{
    const char *name = take_word(&text);
    const char *controller = take_word(&text);
    struct slice *slice;
    char *error = NULL;

    if (!controller) {
        return xstrdup("expected \"slice NAME CONTROLLER\"");
    } else if (stream_verify_name(controller)) {
        return xasprintf("%s: a controller begins with tcp:, unix: or ssl:",
                         controller);
    }

    if (slices->n >= slices->allocated) {
        slices->items = x2nrealloc(slices->items, &slices->allocated,
                                   sizeof *slices->items);
    }
    slice = &slices->items[slices->n++];
    *slice = (struct slice) {
        .all = slices,
        .name = xstrdup(name),
        .controller = xstrdup(controller),
        .number = number,
    };

    while (text && !error) {
        error = parse_setting(slice, take_word(&text));
    }
    slice->id = slice->id ? slice->id : id_of_name(name);
    slice->rate = slice->rate ? slice->rate : DEFAULT_RATE;
    if (!slice->max_entries) {
        slice->max_entries = DEFAULT_ENTRIES;
    }

    for (size_t i = 0; !error && i < slices->n - 1; i++) {
        error = check_twins(slice, &slices->items[i]);
    }
    return error;
}

static char *
parse_switches(struct slice_line *line, char *list)
{
    size_t allocated = 0;
    char *error = NULL;

    while (list && !error) {
        if (line->n_dpids >= allocated) {
            line->dpids = x2nrealloc(line->dpids, &allocated,
                                     sizeof *line->dpids);
        }
        error = trunks_parse_switch(strsep(&list, ","),
                                    &line->dpids[line->n_dpids++]);
    }
    return error;
}

static char *
parse_fields(struct match *match, const char *text)
{
    struct ofputil_flow_mod fm;
    struct match rest;
    bool is_plain;
    char *error;

    error = attendre_parse_flow_mod(text, -1, &fm);
    if (error) {
        return error;
    }
    minimatch_expand(&fm.match, match);
    is_plain = (fm.table_id == OFPTT_ALL && !fm.cookie_mask
                && fm.out_port == OFPP_ANY && fm.out_group == OFPG_ANY
                && space_tidy(match));
    attendre_flow_mod_uninit(&fm);

    rest = *match;
    space_set_port(&rest, OFPP_ANY);
    space_forget_headers(&rest);
    if (!is_plain || !flow_wildcards_is_catchall(&rest.wc)) {
        return xstrdup("a slice can match only in_port, Ethernet, VLAN, ARP, "
                       "IP addresses, protocol and DSCP, ports, and ICMP");
    } else if (eth_type_vlan(match->flow.dl_type)) {
        return xstrdup("match a VLAN with dl_vlan, not dl_type");
    } else if (!space_fits_version(match, OFP13_VERSION)) {
        return xstrdup("OpenFlow 1.3 cannot express this match");
    }
    return NULL;
}

static char *
parse_match(struct slice *slice, char *text, int number)
{
    struct slice_line *line;
    char *error = NULL;

    if (slice->n_lines >= slice->allocated_lines) {
        slice->lines = x2nrealloc(slice->lines, &slice->allocated_lines,
                                  sizeof *slice->lines);
    }
    line = &slice->lines[slice->n_lines++];
    *line = (struct slice_line) { .number = number };

    if (text && !strncmp(text, "switch=", strlen("switch="))) {
        error = parse_switches(line, take_word(&text) + strlen("switch="));
    }
    return error ? error : parse_fields(&line->match, text ? text : "");
}

static char *
parse_line(char *text, int number, void *reader_)
{
    struct reader *reader = reader_;
    struct slices *slices = reader->slices;
    const char *keyword = take_word(&text);

    if (!strcmp(keyword, "slice")) {
        return parse_slice(slices, text, number);
    } else if (strcmp(keyword, "match")) {
        return xasprintf("expected \"slice\" or \"match\", not \"%s\"",
                         keyword);
    } else if (!slices->n) {
        return xstrdup("a match needs a slice above it");
    } else if (++reader->n_matches > MAX_MATCHES) {
        return xasprintf("the file has more matches than the limit of %d",
                         MAX_MATCHES);
    }
    return parse_match(&slices->items[slices->n - 1], text, number);
}

/* Overlaps. */

static bool
share_a_switch(const struct slice_line *a, const struct slice_line *b)
{
    for (size_t i = 0; i < a->n_dpids; i++) {
        if (slice_line_is_for(b, a->dpids[i])) {
            return true;
        }
    }
    return !a->n_dpids;
}

static bool
is_at(const struct slice_line *line, const struct trunk *end)
{
    return (slice_line_is_for(line, end->dpid)
            && (!line->match.wc.masks.in_port.ofp_port
                || line->match.flow.in_port.ofp_port == end->port));
}

/* A slice may send out of a port what it would get from that port.  So what
 * two slices have at the two ends of a link must differ too. */
static char *
compare_lines(const struct slice_line *a, const struct slice *other,
              const struct slice_line *b, bool *needs_links)
{
    const struct trunk *ends;
    struct match headers;
    size_t n_ends;

    if (share_a_switch(a, b) && space_overlaps(&a->match, &b->match)) {
        return xasprintf("this match overlaps the one on line %d, of slice %s",
                         b->number, other->name);
    }

    headers = a->match;
    space_set_port(&headers, OFPP_ANY);
    if (!space_overlaps(&headers, &b->match)) {
        return NULL;
    }

    *needs_links = !trunks_get(&ends, &n_ends);
    for (size_t i = 0; i < n_ends; i++) {
        if (is_at(a, &ends[i]) && is_at(b, &ends[i ^ 1])) {
            return xasprintf("this match overlaps the one on line %d, of "
                             "slice %s, across the link at port %"PRIu32" of "
                             DPID_FMT, b->number, other->name, ends[i].port,
                             ends[i].dpid);
        }
    }
    return NULL;
}

/* Compares 'line' with those of the slices above its own. */
static char *
check_line(const struct slice *slice, const struct slice_line *line,
           bool *needs_links)
{
    char *error = NULL;

    for (const struct slice *s = slice->all->items; s < slice; s++) {
        for (size_t i = 0; !error && i < s->n_lines; i++) {
            error = compare_lines(line, s, &s->lines[i], needs_links);
        }
    }
    return error;
}

static unsigned int
count_lines(struct slice *slice, uint64_t dpid)
{
    struct region region = { .slice = slice, .dpid = dpid };
    const struct slice_line *line;
    unsigned int n = 0;

    REGION_FOR_EACH (line, &region) {
        n++;
    }
    return n;
}

static unsigned int
measure_width(struct slice *slice)
{
    unsigned int width = count_lines(slice, 0);

    for (size_t i = 0; i < slice->n_lines; i++) {
        for (size_t j = 0; j < slice->lines[i].n_dpids; j++) {
            unsigned int n = count_lines(slice, slice->lines[i].dpids[j]);

            width = MAX(width, n);
        }
    }
    return width;
}

static char *
check_slices(const char *file_name, struct slices *slices)
{
    bool needs_links = false;

    if (!slices->n) {
        return attendre_file_error(file_name, 0, xstrdup("it has no slice"));
    }

    for (size_t i = 0; i < slices->n; i++) {
        struct slice *slice = &slices->items[i];

        if (!slice->n_lines) {
            return attendre_file_error(file_name, slice->number,
                                       xstrdup("the slice has no match"));
        }
        for (size_t j = 0; j < slice->n_lines; j++) {
            char *error = check_line(slice, &slice->lines[j], &needs_links);

            if (error) {
                return attendre_file_error(file_name, slice->lines[j].number,
                                           error);
            }
        }
        slice->width = measure_width(slice);
    }

    if (needs_links) {
        VLOG_WARN("%s: some slices differ only in ports or switches, so a "
                  "link could lead from one into another (use --topology to "
                  "have that checked)", file_name);
    }
    return NULL;
}

char *
slices_read(const char *file_name, struct slices **slicesp)
{
    struct reader reader = { .slices = xzalloc(sizeof *reader.slices) };
    char *error = attendre_read_lines(file_name, parse_line, &reader);

    error = error ? error : check_slices(file_name, reader.slices);
    if (error) {
        slices_destroy(reader.slices);
    }
    *slicesp = error ? NULL : reader.slices;
    return error;
}
