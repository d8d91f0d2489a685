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

#ifndef ATTENDRE_LINES_H
#define ATTENDRE_LINES_H 1

/* Reads the files that people write for our tools.  A function that returns a
 * string returns NULL, or an error that the caller must free.
 *
 * The caller owns what is parsed.  These keep no state, so any thread may
 * call them. */

#include "openvswitch/compiler.h"
#include "openvswitch/ofp-protocol.h"

struct ofputil_flow_mod;
struct ofputil_port_map;

/* Anything larger is refused.  The longest flow-mod fits in a line. */
#define ATTENDRE_MAX_LINE_MIB 1
#define ATTENDRE_MAX_FILE_MIB 128
#define ATTENDRE_MAX_LINES 1000000

/* Calls 'parse' for each line of 'file_name' ("-" for standard input) that has
 * more than a comment, without that and the white space around it.  Stops at
 * the first error, and puts the file and line in front of it. */
char *attendre_read_lines(const char *file_name,
                          char *(*parse)(char *line, int number, void *aux),
                          void *aux) OVS_WARN_UNUSED_RESULT;
char *attendre_file_error(const char *file_name, int number, char *cause)
    OVS_WARN_UNUSED_RESULT;

/* Like parse_ofp_flow_mod_str(), but refuses a field that lacks its
 * prerequisites, which would otherwise be left out of the match. */
char *attendre_parse_flow_mod(const char *, int command,
                              struct ofputil_flow_mod *)
    OVS_WARN_UNUSED_RESULT;

/* Likewise, and takes the names of the ports in the map, if it is nonnull. */
char *attendre_parse_named_flow_mod(const char *, int command,
                                    const struct ofputil_port_map *,
                                    struct ofputil_flow_mod *)
    OVS_WARN_UNUSED_RESULT;

void attendre_flow_mod_uninit(struct ofputil_flow_mod *);

#endif /* control/lines.h */
