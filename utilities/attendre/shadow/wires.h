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

#ifndef ATTENDRE_WIRES_H
#define ATTENDRE_WIRES_H 1

/* The far ends of the twin's ports.  Its links pass through here too, so that
 * the path of a packet can be seen, and a loop can be stopped.
 *
 * Whoever creates wires owns them, and keeps the twin for as long.  Only
 * wires_update() blocks.  This is for one thread, and exits on errors. */

#include "place.h"

struct dp_packet;
struct twin;

/* A packet-in has to have room for the whole frame. */
#define WIRES_MAX_FRAME 65400

/* The packet lasts until this returns. */
typedef void wires_func(struct place, struct dp_packet *, void *aux);

/* Returns the "pstream" that a port of the twin must have.  The caller must
 * free it. */
char *wires_listener(const struct twin *, struct place);

struct wires *wires_create(struct twin *, const struct network *, int tick_ms);
void wires_destroy(struct wires *);

/* To be called after the twin's ports have changed. */
void wires_update(struct wires *);

/* Returns true if the twin has kept up with its links, and with this port. */
bool wires_have_room(const struct wires *, struct place);
void wires_send(struct wires *, struct place, const void *frame, size_t size);

/* Hands over what the twin has sent, and returns how many frames it has been
 * found to have lost in its queues. */
uint64_t wires_run(struct wires *, wires_func *, void *aux);
void wires_wait(const struct wires *);

/* Returns the twin's time, in ms.  It stands still while the twin or this
 * program does, so that a late packet is not taken for a dropped one. */
long long int wires_time(const struct wires *);

bool wires_twin_has_ended(const struct wires *);

#endif /* shadow/wires.h */
