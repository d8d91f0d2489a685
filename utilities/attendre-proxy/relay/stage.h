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

#ifndef ATTENDRE_STAGE_H
#define ATTENDRE_STAGE_H 1

/* The messages between a switch and its controller go through a chain of
 * stages, which do no I/O.  A stage may pass a message on, change it, keep it
 * back, or add its own.  The stages exist only once the two ends have agreed
 * on OpenFlow 1.0 or 1.3.  Until then, and otherwise, all passes as it is.
 *
 * A chain with no controller says hello itself, and its first stage opens a
 * branch to each of the controllers that share the switch.
 *
 * A chain owns its stages, and a function that is given a message takes it.
 * This is for one thread. */

#include "openvswitch/list.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-protocol.h"
#include "openvswitch/ofpbuf.h"

struct ds;
struct stage;

enum end { END_CONTROLLER, END_SWITCH };

struct chain {
    char *name;
    const char *controller;     /* Null if it has branches instead. */
    struct ovs_list branches;
    enum ofp_version version;   /* 0 if there are no stages. */
    struct ofpbuf output[2];    /* The bytes that are due to each end. */
    bool is_finishing;          /* The switch has yet to take the last. */
    bool is_broken;             /* A stage wants to hang up on the switch. */
    bool wants_room;            /* A stage waits while chain_is_busy(). */

    /* Private. */
    ovs_be32 last_xid;
    void (*build)(struct chain *);
    struct ovs_list stages;     /* The controller's end comes first. */
    bool has_spoken[2];
    uint32_t offers[2];         /* The versions in each end's hello. */
};

/* 'build' is to call stage_add(), starting at the switch's end. */
void chain_init(struct chain *, const char *name, const char *controller,
                void (*build)(struct chain *));
void chain_uninit(struct chain *);

bool chain_takes_from(const struct chain *, enum end);
void chain_receive(struct chain *, enum end from, struct ofpbuf *);
void chain_run(struct chain *);
bool chain_has_hellos(const struct chain *);
bool chain_is_holding(const struct chain *);
bool chain_is_congested(const struct chain *, enum end toward);
bool chain_is_busy(const struct chain *);
void chain_finish(struct chain *);
void chain_format(const struct chain *, struct ds *);

/* Names the controller that 'msg', which is on its way to the switch, came
 * from.  Returns NULL for a stage's own message.  The name lasts until the
 * chain next runs. */
const char *chain_sender(const struct chain *, const struct ofpbuf *msg);

/* The type of a message that upstream's library does not know, or that has
 * the wrong version or length. */
#define OFPTYPE_UNKNOWN ((enum ofptype) UINT16_MAX)

struct stage_class {
    /* Returns false, and does not take the message, to hold it and all that
     * follows but echoes.  It then comes again after each 'run'. */
    bool (*from_controller)(struct stage *, struct ofpbuf *, enum ofptype);
    void (*from_switch)(struct stage *, struct ofpbuf *, enum ofptype);
    void (*destroy)(struct stage *);

    /* The rest may be null.  'start' comes once the chain is whole.  'run'
     * also sets the timers that it needs.  'finish' takes back what the stage
     * has put on the switch.  'sender' is chain_sender() for the stage that
     * has the branches. */
    void (*start)(struct stage *);
    void (*run)(struct stage *);
    void (*finish)(struct stage *);
    void (*format)(const struct stage *, struct ds *);
    const char *(*sender)(const struct stage *, const struct ofpbuf *);
};

struct stage {
    const struct stage_class *class;
    struct chain *chain;

    /* Private. */
    struct ovs_list list_node;
    ovs_be32 xid;               /* Of the stage's own messages. */
    struct ovs_list held;
    size_t held_bytes;
};

void stage_add(struct stage *, const struct stage_class *, struct chain *);

/* These take the message, and set the length in its header. */
void stage_to_switch(struct stage *, struct ofpbuf *);
void stage_to_controller(struct stage *, struct ofpbuf *);

/* Sends the switch a message of the stage's own.  It must swallow what comes
 * back with that transaction ID. */
ovs_be32 stage_send_own(struct stage *, struct ofpbuf *);
bool stage_owns(const struct stage *, const struct ofpbuf *);

/* Returns true if 'error' quotes a message that has one of these types in its
 * header, by the version. */
bool stage_error_is_about(const struct ofpbuf *error, uint8_t of10_type,
                          uint8_t of13_type);

static inline enum ofputil_protocol
stage_protocol(const struct stage *stage)
{
    return ofputil_protocol_from_ofp_version(stage->chain->version);
}

#endif /* relay/stage.h */
