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

#ifndef ATTENDRE_RELAY_H
#define ATTENDRE_RELAY_H 1

/* The two connections of one switch, and the chain between them.  This does
 * all the I/O, and never blocks.  It uses streams and not vconns, so that even
 * the hellos are those of the two ends.
 *
 * Whoever creates a relay owns it.  This is for one thread. */

#include <stdbool.h>

struct chain;
struct ds;
struct stream;

/* Takes 'from_switch'.  With no 'controller', the relay connects the chain's
 * branches instead. */
struct relay *relay_create(struct stream *from_switch, const char *controller,
                           void (*build)(struct chain *));
void relay_destroy(struct relay *);

/* Returns false once the relay has ended. */
bool relay_run(struct relay *);
void relay_wait(struct relay *);
void relay_stop(struct relay *);
void relay_format(const struct relay *, struct ds *);

#endif /* relay/relay.h */
