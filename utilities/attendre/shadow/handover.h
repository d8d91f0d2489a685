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

#ifndef ATTENDRE_SHADOW_HANDOVER_H
#define ATTENDRE_SHADOW_HANDOVER_H 1

/* Gives a slice of a proxy to a twin's controller, with the twin's entries.
 * This blocks, is for one thread, and exits if the twin fails. */

#include "openvswitch/compiler.h"

struct network;
struct twin;

/* 'proxy' is the path of a control socket.  Returns NULL, and then the twin
 * has let go of 'controller'.  Otherwise returns an error that the caller must
 * free, and the twin connects again with the entries that it had. */
char *hand_twin_over(struct twin *, const struct network *,
                     const char *controller, const char *slice,
                     const char *proxy) OVS_WARN_UNUSED_RESULT;

#endif /* shadow/handover.h */
