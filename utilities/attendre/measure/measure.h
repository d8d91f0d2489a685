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

#ifndef ATTENDRE_TOOL_MEASURE_H
#define ATTENDRE_TOOL_MEASURE_H 1

/* The commands "ovs-attendre measure-*" are the experiments of chapter 3 in
 * Maciej Kuzniar's thesis, for any OpenFlow switch.  See tool.h. */

#include "utilities/attendre/tool/tool.h"

extern const struct tool_option measure_options[];

void tool_measure(struct ovs_cmdl_context *);

#endif /* measure/measure.h */
