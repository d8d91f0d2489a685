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

#ifndef ATTENDRE_DAMAGE_H
#define ATTENDRE_DAMAGE_H 1

/* Overwrites a field of an encoded OpenFlow message.  This is how a step gets
 * the values that ovs-ofctl has no syntax for, or refuses: it ends in, say,
 * "but buffer_id=7".  This keeps no state. */

#include "openvswitch/compiler.h"

struct ofpbuf;

/* Applies 'words', each NAME=NUMBER.  Returns NULL, or an error that the
 * caller must free. */
char *damage_apply(struct ofpbuf *msg, char *const words[], size_t n)
    OVS_WARN_UNUSED_RESULT;

#endif /* compare/damage.h */
