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

#ifndef ATTENDRE_SHADOW_H
#define ATTENDRE_SHADOW_H 1

/* The command "shadow", which lets a controller run a twin of the network on
 * copies of its traffic, and reports where that differs from production.
 *
 *     production --> capture --> copies <--> wires <--> twin <--> controller
 *                                  |
 *                     policy --> verdicts --> report
 *
 * It is for one thread, and exits on errors. */

#include "utilities/attendre/tool/tool.h"

extern const struct tool_option shadow_options[];

void tool_shadow(struct ovs_cmdl_context *);

/* Returns a form of 'target' that means the same to the twin, whose run
 * directory is another.  The caller must free it. */
char *shadow_resolve_target(const char *target);

#endif /* shadow/shadow.h */
