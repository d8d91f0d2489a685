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

#ifndef ATTENDRE_TOOL_COMMIT_H
#define ATTENDRE_TOOL_COMMIT_H 1

/* The commands of ovs-attendre for registers and policies.  See tool.h. */

#include "tool/tool.h"

extern const struct tool_option commit_options[];

void tool_commit(struct ovs_cmdl_context *);
void tool_propose(struct ovs_cmdl_context *);
void tool_read(struct ovs_cmdl_context *);
void tool_swap(struct ovs_cmdl_context *);

#endif /* attendre/commit.h */
