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

#ifndef ATTENDRE_FATE_H
#define ATTENDRE_FATE_H 1

/* Foretells where a switch sends a probe.  It knows only the plain actions,
 * and gives up at any other, which costs no more than a delay.  This keeps no
 * state. */

#include "mirror.h"
#include "utilities/attendre-proxy/scout/marks.h"

#define FATE_MAX_EXITS 8
#define FATE_MAX_VISITS 6

struct fate {
    /* The caller sets these. */
    const struct mirror_edit *edit;
    enum mark mark;
    uint16_t id;

    bool meets_edit;            /* It matches the old entry or the new. */
    long long int sure_until;   /* An entry on its way may then time out. */

    struct fate_exit {
        ofp_port_t port;        /* A physical one, or OFPP_CONTROLLER. */
        uint32_t digest;        /* Of the headers. */
    } exits[FATE_MAX_EXITS];
    size_t n_exits;

    struct fate_visit {
        uint8_t table_id;
        struct flow flow;
    } visits[FATE_MAX_VISITS];
    size_t n_visits;
};

/* Returns false if it cannot tell, or if the probe would lose its mark. */
bool fate_foretell(struct fate *, const struct mirror *, enum phase,
                   const struct flow *);
uint32_t fate_digest(const struct flow *);

#endif /* confirm/fate.h */
