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

#ifndef ATTENDRE_PROMOTE_H
#define ATTENDRE_PROMOTE_H 1

/* The commands "promote" and "demote", which only pass the word to a running
 * shadow and proxy.  They are for one thread, and exit on errors. */

#include "utilities/attendre/tool/tool.h"

extern const struct tool_option promote_options[];

void tool_promote(struct ovs_cmdl_context *);
void tool_demote(struct ovs_cmdl_context *);

#endif /* shadow/promote.h */
