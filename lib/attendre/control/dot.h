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

#ifndef ATTENDRE_DOT_H
#define ATTENDRE_DOT_H 1

/* Reads the links of a network from a file in Graphviz's syntax:
 *
 *     graph { s1:2 -- s2:1; s2:2 -- s3:1 [label="spare"] }
 *
 * Attributes are ignored, and subgraphs refused.  What the name of a switch
 * means is up to the caller.  This keeps no state. */

#include "openvswitch/compiler.h"
#include "openvswitch/types.h"

/* Called for each end of each link.  Returns NULL, or an error to be freed. */
typedef char *attendre_dot_end_func(const char *name, ofp_port_t, void *aux);

/* Returns NULL, or an error that the caller must free. */
char *attendre_read_dot(const char *file_name, attendre_dot_end_func *,
                        void *aux) OVS_WARN_UNUSED_RESULT;

#endif /* control/dot.h */
