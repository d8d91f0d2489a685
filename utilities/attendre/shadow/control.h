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

#ifndef ATTENDRE_SHADOW_CONTROL_H
#define ATTENDRE_SHADOW_CONTROL_H 1

/* Reaches running shadows, proxies and switches by their control sockets.
 * This keeps no state, and is for one thread. */

#include "openvswitch/compiler.h"

struct svec;

/* A socket is in a run directory, and is named "NAME.PID.ctl". */
#define CONTROL_SHADOW "ovs-attendre-shadow"
#define CONTROL_PROXY "ovs-attendre-proxy"
#define CONTROL_SWITCH "ovs-vswitchd"

/* Adds the sockets of 'name' that something listens on to 'paths', and removes
 * those that a killed program has left. */
void control_find(const char *folder, const char *name, struct svec *paths);

/* Runs a command as ovs-appctl would.  'words' end with a null pointer.
 * With a 'timeout' of 0, only a signal ends the wait.  Returns NULL and stores
 * the reply, or else returns an error.  The caller must free either. */
char *control_call(const char *path, const char *const words[], int timeout,
                   char **reply) OVS_WARN_UNUSED_RESULT;

#endif /* shadow/control.h */
