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

#ifndef ATTENDRE_REPORT_H
#define ATTENDRE_REPORT_H 1

/* Makes one web page, with plots, of the results for a switch.  It needs no
 * other file.  This keeps no state. */

#include <stddef.h>

struct ds;
struct results;

void report_format(const char *switch_name, const struct results *, size_t n,
                   struct ds *);

#endif /* measure/report.h */
