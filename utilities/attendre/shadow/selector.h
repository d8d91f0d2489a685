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

#ifndef ATTENDRE_SELECTOR_H
#define ATTENDRE_SELECTOR_H 1

/* Picks packets by where they enter, and by their headers there.  Its text is
 * "[switch=SWITCH,... ]MATCH", with the match in ovs-ofctl's syntax.
 *
 * Whoever parses a selector owns it.  This is for one thread. */

#include "place.h"

struct flow;
struct selector;

/* Returns NULL, or an error that the caller must free. */
char *selector_parse(const char *text, const struct network *,
                     struct selector **) OVS_WARN_UNUSED_RESULT;
void selector_destroy(struct selector *);

/* Sets the 'in_port' of 'headers' for the time of the call. */
bool selector_matches(const struct selector *, struct place entry,
                      struct flow *headers);

/* Sets the bits in 'switches' for the names in 'list'.  Returns NULL, or an
 * error that the caller must free. */
char *selector_parse_switches(const char *list, const struct network *,
                              unsigned long *switches) OVS_WARN_UNUSED_RESULT;

#endif /* shadow/selector.h */
