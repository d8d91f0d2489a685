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

#ifndef ATTENDRE_COMPARE_H
#define ATTENDRE_COMPARE_H 1

/* "ovs-attendre compare" finds where two OpenFlow switches differ.  It has the
 * aim of SOFT, in chapter 2 of Maciej Kuzniar's thesis, but draws its inputs
 * at random, and so needs no source code.  See tool.h. */

#include "utilities/attendre/tool/tool.h"

extern const struct tool_option compare_options[];

void tool_compare(struct ovs_cmdl_context *);

#endif /* compare/compare.h */
