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

#ifndef ATTENDRE_DPIF_NETDEV_H
#define ATTENDRE_DPIF_NETDEV_H 1

/* What userspace.inc adds to the userspace datapath: two callbacks, and the
 * execution of actions on a whole batch.
 *
 * The datapath keeps the packets that it shows to a callback, in the thread
 * that has received them.  Any thread may call these. */

#include <stdbool.h>
#include <stddef.h>

#include "openvswitch/types.h"

struct dp_packet;
struct dp_packet_batch;
struct dpif;
struct dpif_execute;
struct flow;
struct miniflow;
struct nlattr;

/* Sees each packet that has no datapath flow, before its upcall, with the
 * 'aux' of that.  Returns true if it has dealt with the packet. */
typedef bool dpif_netdev_miss_filter(const void *upcall_aux,
                                     const struct miniflow *key,
                                     const struct dp_packet *);

void dpif_netdev_set_miss_filter(dpif_netdev_miss_filter *);

/* Follows each upcall that asked for a datapath flow, before its thread looks
 * up another packet.  If 'installed' is false, the flow was left out because
 * another one had come to match the packet. */
typedef void dpif_netdev_install_cb(void *upcall_aux, const ovs_u128 *ufid,
                                    unsigned int pmd_id, bool installed);

void dpif_netdev_set_install_cb(dpif_netdev_install_cb *);

size_t dpif_netdev_execute_batch(struct dpif *, const struct dpif_execute *,
                                 struct dp_packet_batch *);

bool attendre_is_gate_cookie(const struct nlattr *userdata);
void dpif_netdev_extract_again(struct dp_packet *, struct flow *);
void dpif_netdev_extract_for_upcall(struct dp_packet *,
                                    const struct nlattr *userdata,
                                    struct flow *);

#endif /* dpif/userspace.h */
