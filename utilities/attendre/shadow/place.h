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

#ifndef ATTENDRE_PLACE_H
#define ATTENDRE_PLACE_H 1

/* Names a port, in production and in the twin alike.  Unlike a pointer to a
 * "struct network_port", it stays good when ports come and go. */

#include "flow.h"
#include "hash.h"
#include "utilities/attendre/twin/network.h"

struct place {
    const struct network_switch *sw;
    ofp_port_t port;
};

static inline bool
place_equals(struct place a, struct place b)
{
    return a.sw == b.sw && a.port == b.port;
}

static inline uint32_t
place_hash(struct place place)
{
    return hash_2words(place.sw->index, ofp_to_u16(place.port));
}

/* Returns NULL if the port has gone. */
static inline const struct network_port *
place_port(struct place place)
{
    return network_find_port(place.sw, place.port);
}

static inline bool
place_is_link(struct place place)
{
    const struct network_port *port = place_port(place);

    return port && port->peer;
}

#endif /* shadow/place.h */
