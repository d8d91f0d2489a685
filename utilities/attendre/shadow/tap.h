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

#ifndef ATTENDRE_SHADOW_TAP_H
#define ATTENDRE_SHADOW_TAP_H 1

/* A source of the frames of DPDK's ports, and of others that Linux does not
 * see.  It reads a tap of Attendre's userspace datapath.
 *
 * This is for one thread. */

#include "openvswitch/compiler.h"

struct network;
struct source;

/* Opens a tap of the ovs-vswitchd that has its sockets in 'folder'.  Returns
 * NULL, or an error that the caller must free. */
char *tap_open(const char *folder, const struct network *, struct source **)
    OVS_WARN_UNUSED_RESULT;

#endif /* shadow/tap.h */
