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

#ifndef ATTENDRE_DESCRIBE_H
#define ATTENDRE_DESCRIBE_H 1

/* Says what a switch's message means, and leaves out all that may rightly
 * differ between two switches: transaction and buffer IDs, durations, names,
 * addresses, and the counters of the past.  This keeps no state. */

struct ofpbuf;
struct svec;

/* Appends a line for each thing in 'msg'.  It leaves out the ports whose bits
 * are set in 'ignored_ports'. */
void describe_message(const struct ofpbuf *msg,
                      const unsigned long *ignored_ports, struct svec *lines);

/* 'request' may be null.  The caller must free the result. */
char *describe_error(const struct ofpbuf *msg, const struct ofpbuf *request);

#endif /* compare/describe.h */
