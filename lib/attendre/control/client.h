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

#ifndef ATTENDRE_CLIENT_H
#define ATTENDRE_CLIENT_H 1

/* An OpenFlow connection for a program that sends some messages, to several
 * switches at once, and then waits a limited time for the answers.
 *
 * A function that returns a string returns NULL, or an error that the caller
 * must free.
 *
 * Whoever opens a client owns it.  Only one thread at a time may use it. */

#include "openvswitch/compiler.h"
#include "openvswitch/list.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-protocol.h"

struct ofpbuf;
struct ofputil_flow_mod;
struct ofputil_flow_stats;
struct match;

struct attendre_client {
    char *name;
    int timeout;                /* Longest wait for an answer, in ms. */
    enum ofputil_protocol protocol;
    uint64_t datapath_id;
    uint8_t n_tables;

    size_t n_barriers;          /* Sent, and not yet answered. */
    int failure;                /* errno or EOF, once it is of no more use. */
    enum ofperr refusal;        /* The first error.  The user may clear it. */
    ovs_be32 refused_xid;

    /* Private. */
    struct vconn *vconn;
    struct ovs_list unsent;
    struct ovs_list flow_stats;
    long long int heard_at;
    struct ofputil_port_map ports;
    bool has_ports;
    struct ofpbuf *config;      /* The latest reply about that. */
    bool is_listening;
    struct ovs_list packet_ins;
    bool keeps_messages;
    struct ovs_list messages;
};

/* 'name' is a bridge, or an active or passive target such as "tcp:IP:PORT" or
 * "ptcp:PORT". */
char *attendre_client_open(const char *name, int timeout,
                           struct attendre_client **) OVS_WARN_UNUSED_RESULT;

/* Likewise, but speaks only 'version', with no extension, and keeps messages
 * from then on. */
char *attendre_client_open_raw(const char *name, int timeout, enum ofp_version,
                               struct attendre_client **)
    OVS_WARN_UNUSED_RESULT;
void attendre_client_close(struct attendre_client *);

/* Blocks, and has a raw client of OpenFlow 1.0 use the extensions. */
void attendre_client_extend(struct attendre_client *);

/* These never block, and take their messages. */
void attendre_client_send(struct attendre_client *, struct ofpbuf *);
void attendre_client_send_flow_mod(struct attendre_client *,
                                   const struct ofputil_flow_mod *);
void attendre_client_send_barrier(struct attendre_client *);
void attendre_client_run(struct attendre_client *);
void attendre_client_wait(struct attendre_client *);

/* Blocks until each client has the answers to its barriers, or has failed. */
void attendre_clients_settle(struct attendre_client *const[], size_t n);

/* Returns the failure or the refusal, as an error. */
char *attendre_client_explain(const struct attendre_client *)
    OVS_WARN_UNUSED_RESULT;

/* Sends a barrier, settles, and explains. */
char *attendre_client_confirm(struct attendre_client *) OVS_WARN_UNUSED_RESULT;

/* Asks for the entries that are within 'match'.  After a barrier has been
 * answered, attendre_client_next_flow() gives them one by one, with their
 * actions in 'ofpacts', and then returns false. */
void attendre_client_request_flows(struct attendre_client *, uint8_t table_id,
                                   const struct match *);
bool attendre_client_next_flow(struct attendre_client *,
                               struct ofputil_flow_stats *,
                               struct ofpbuf *ofpacts);

/* Returns the switch's ports, as they were at the first call, which blocks.
 * Returns NULL if the client has failed. */
const struct ofputil_port_map *attendre_client_ports(struct attendre_client *);

/* Finds the port that has the name or the number in 'text'. */
char *attendre_client_find_port(struct attendre_client *, const char *text,
                                ofp_port_t *) OVS_WARN_UNUSED_RESULT;

/* Blocks, and has the client get the packet-ins of "controller(id=ID)", and no
 * others.  Returns false if the switch cannot do that.  The ID 0 needs no
 * extension, and gives it what the switch sends to any controller. */
bool attendre_client_listen(struct attendre_client *, uint16_t id);

/* Returns the oldest of those, which the caller must delete, or NULL. */
struct ofpbuf *attendre_client_next_packet_in(struct attendre_client *);

/* While a client keeps messages, it deals only with echo requests and with the
 * replies to its own barriers.  attendre_client_next_message() returns the
 * oldest of the rest, which the caller must delete, or NULL. */
void attendre_client_keep_messages(struct attendre_client *, bool);
struct ofpbuf *attendre_client_next_message(struct attendre_client *);

/* Makes a flow-mod with no actions.  The caller must destroy its match. */
void attendre_flow_mod_for(struct ofputil_flow_mod *, uint16_t command,
                           uint8_t table_id, int priority,
                           const struct match *);

#endif /* control/client.h */
