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

#include "slice.h"

#include "space.h"
#include "util.h"

void
slices_destroy(struct slices *slices)
{
    if (!slices) {
        return;
    }

    for (size_t i = 0; i < slices->n; i++) {
        struct slice *slice = &slices->items[i];

        for (size_t j = 0; j < slice->n_lines; j++) {
            free(slice->lines[j].dpids);
        }
        free(slice->lines);
        free(slice->name);
        free(slice->controller);
        free(slice->promoted);
    }
    free(slices->items);
    free(slices);
}

struct slice *
slices_find_id(const struct slices *slices, unsigned int id)
{
    for (size_t i = 0; i < slices->n; i++) {
        if (slices->items[i].id == id) {
            return &slices->items[i];
        }
    }
    return NULL;
}

struct slice *
slices_find_name(const struct slices *slices, const char *name)
{
    for (size_t i = 0; i < slices->n; i++) {
        if (!strcmp(slices->items[i].name, name)) {
            return &slices->items[i];
        }
    }
    return NULL;
}

/* Returns the controller that has the slice now. */
const char *
slice_controller(const struct slice *slice)
{
    return slice->promoted ? slice->promoted : slice->controller;
}

bool
slice_line_is_for(const struct slice_line *line, uint64_t dpid)
{
    for (size_t i = 0; i < line->n_dpids; i++) {
        if (line->dpids[i] == dpid) {
            return true;
        }
    }
    return !line->n_dpids;
}

/* Returns true if no other slice has any of 'match', on any switch. */
bool
slice_is_alone_with(const struct slice *slice, const struct match *match)
{
    for (size_t i = 0; i < slice->all->n; i++) {
        const struct slice *other = &slice->all->items[i];

        for (size_t j = 0; other != slice && j < other->n_lines; j++) {
            if (space_overlaps(&other->lines[j].match, match)) {
                return false;
            }
        }
    }
    return true;
}

/* Cuts 'match' down to the slice's lines for the switch 'dpid', or to all of
 * them if that is null.  Returns the number of pieces, none of which is within
 * another.  The caller must free '*piecesp'. */
size_t
slice_cut(const struct slice *slice, const uint64_t *dpid,
          const struct match *match, struct match **piecesp)
{
    struct match *pieces = NULL;
    size_t n = 0, allocated = 0;

    for (size_t i = 0; i < slice->n_lines; i++) {
        const struct slice_line *line = &slice->lines[i];
        struct match piece;
        bool is_new = ((!dpid || slice_line_is_for(line, *dpid))
                       && space_intersect(&line->match, match, &piece));

        for (size_t j = n; is_new && j-- > 0;) {
            if (space_contains(&pieces[j], &piece)) {
                is_new = false;
            } else if (space_contains(&piece, &pieces[j])) {
                memmove(&pieces[j], &pieces[--n], sizeof piece);
            }
        }
        if (is_new) {
            if (n >= allocated) {
                pieces = x2nrealloc(pieces, &allocated, sizeof *pieces);
            }
            pieces[n++] = piece;
        }
    }
    *piecesp = pieces;
    return n;
}

/* Returns the region's line after 'line', or its first if that is null. */
const struct slice_line *
region_next(const struct region *region, const struct slice_line *line)
{
    const struct slice *slice = region->slice;

    for (line = line ? line + 1 : slice->lines;
         line < &slice->lines[slice->n_lines]; line++) {
        if (slice_line_is_for(line, region->dpid)) {
            return line;
        }
    }
    return NULL;
}

/* One line has to contain it.  That errs on the safe side. */
bool
region_contains(const struct region *region, const struct match *match)
{
    const struct slice_line *line;

    REGION_FOR_EACH (line, region) {
        if (space_contains(&line->match, match)) {
            return true;
        }
    }
    return false;
}

bool
region_overlaps(const struct region *region, const struct match *match)
{
    const struct slice_line *line;

    REGION_FOR_EACH (line, region) {
        if (space_overlaps(&line->match, match)) {
            return true;
        }
    }
    return false;
}

/* Returns true if the slice has some of the packets of 'port'. */
bool
region_has_port(const struct region *region, ofp_port_t port)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    space_set_port(&match, port);
    return region_overlaps(region, &match);
}

/* Returns true if it has all of them. */
bool
region_owns_port(const struct region *region, ofp_port_t port)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    space_set_port(&match, port);
    return region_contains(region, &match);
}
