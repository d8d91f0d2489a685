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

#ifndef ATTENDRE_SHOW_H
#define ATTENDRE_SHOW_H 1

/* Tells a walk as text, as JSON, or as a picture in Graphviz's syntax.
 *
 * The caller owns what is returned.  This keeps no state. */

#include "walk.h"

struct ds;

void show_text(const struct walk *, struct ds *);
struct json *show_json(const struct walk *);
void show_json_doubts(const struct svec *unknowns, bool is_incomplete,
                      struct json *object);
void show_dot(const struct walk *, struct ds *);

/* These are one line each, with no newline.  Two walks that differ in a port,
 * a header or an outcome have different routes. */
void show_outcome(const struct walk *, struct ds *);
void show_route(const struct walk *, struct ds *);
void show_briefly(const char *actions, struct ds *);
void show_port(const struct network_switch *, ofp_port_t, struct ds *);

#endif /* trace/show.h */
