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

#ifndef ATTENDRE_SHADOW_REPORT_H
#define ATTENDRE_SHADOW_REPORT_H 1

/* Puts a shadow's differences and counts into words, and into JSON.
 *
 * Whoever creates a report owns it, and keeps what it is made with.  This is
 * for one thread, and exits on errors. */

#include "verdicts.h"

struct copies;
struct ds;
struct twin;

struct report *report_create(const struct network *, const struct twin *);
void report_destroy(struct report *);

/* Writes down the links, for the "trace" commands that go through the twin. */
void report_update_links(struct report *);

/* Without "--json", it prints the difference at once.  Its 'aux' is the
 * report. */
verdict_func report_difference;

/* Notes a reason why the run proves less than it should.  Takes 'reason'. */
void report_gap(struct report *, char *reason);

/* 'verdicts' may be null. */
struct report_sources {
    const struct copies *copies;
    const struct verdicts *verdicts;
};

void report_put_brief(struct report_sources, struct ds *);
void report_put_summary(const struct report *, struct report_sources,
                        struct ds *);
struct json *report_to_json(const struct report *, struct report_sources);
int report_exit_status(const struct report *, struct report_sources);

#endif /* shadow/report.h */
