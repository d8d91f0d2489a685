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

#include <config.h>

#include "stage.h"

#include "branch.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "settings.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_stage);

/* With this much waiting, the end that it comes from is not read. */
#define MAX_BACKLOG 32768

/* A held message takes about this much memory beside its bytes. */
#define MESSAGE_OVERHEAD 128

void
chain_init(struct chain *chain, const char *name, const char *controller,
           void (*build)(struct chain *))
{
    *chain = (struct chain) {
        .name = xstrdup(name), .controller = controller, .build = build,
    };
    ovs_list_init(&chain->branches);
    ovs_list_init(&chain->stages);
    ofpbuf_init(&chain->output[END_CONTROLLER], 0);
    ofpbuf_init(&chain->output[END_SWITCH], 0);
    if (!controller) {
        struct ofpbuf *hello = ofputil_encode_hello(1 << OFP10_VERSION
                                                    | 1 << OFP13_VERSION);

        ofpmsg_update_length(hello);
        chain_receive(chain, END_CONTROLLER, hello);
    }
}

void
chain_uninit(struct chain *chain)
{
    struct branch *branch;
    struct stage *stage;

    LIST_FOR_EACH_POP (stage, list_node, &chain->stages) {
        ofpbuf_list_delete(&stage->held);
        stage->class->destroy(stage);
    }
    LIST_FOR_EACH_SAFE (branch, list_node, &chain->branches) {
        branch_destroy(branch);
    }
    ofpbuf_uninit(&chain->output[END_CONTROLLER]);
    ofpbuf_uninit(&chain->output[END_SWITCH]);
    free(chain->name);
}

void
stage_add(struct stage *stage, const struct stage_class *class,
          struct chain *chain)
{
    *stage = (struct stage) {
        .class = class, .chain = chain, .xid = htonl(random_uint32()),
    };
    ovs_list_init(&stage->held);
    ovs_list_push_front(&chain->stages, &stage->list_node);
}

/* Passing messages. */

static void
output(struct chain *chain, enum end end, struct ofpbuf *msg)
{
    if (end == END_SWITCH || chain->controller) {
        ofpbuf_put(&chain->output[end], msg->data, msg->size);
    }
    ofpbuf_delete(msg);
}

static enum ofptype
get_type(const struct chain *chain, const struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    enum ofptype type;

    return (oh->version != chain->version || ofptype_decode(&type, oh)
            ? OFPTYPE_UNKNOWN : type);
}

/* A stage has no request outstanding while it lets the controller's pass, so
 * it can give up a transaction ID that the controller happens to use. */
static bool
offer(struct stage *stage, struct ofpbuf *msg, enum ofptype type)
{
    bool collides = stage_owns(stage, msg);
    bool is_taken = stage->class->from_controller(stage, msg, type);

    if (is_taken && collides) {
        stage->xid = htonl(random_uint32());
    }
    return is_taken;
}

static void
pass_down(struct chain *chain, struct ovs_list *node, struct ofpbuf *msg)
{
    struct stage *stage;
    enum ofptype type;

    if (node == &chain->stages) {
        output(chain, END_SWITCH, msg);
        return;
    }

    stage = CONTAINER_OF(node, struct stage, list_node);
    type = get_type(chain, msg);
    if (type == OFPTYPE_ECHO_REQUEST || type == OFPTYPE_ECHO_REPLY) {
        /* Either end would hang up if its echoes had to wait. */
        if (!ovs_list_is_empty(&stage->held) || !offer(stage, msg, type)) {
            pass_down(chain, node->next, msg);
        }
    } else if (!ovs_list_is_empty(&stage->held) || !offer(stage, msg, type)) {
        stage->held_bytes += msg->size + MESSAGE_OVERHEAD;
        ovs_list_push_back(&stage->held, &msg->list_node);
    }
}

static void
pass_up(struct chain *chain, struct ovs_list *node, struct ofpbuf *msg)
{
    if (node == &chain->stages) {
        output(chain, END_CONTROLLER, msg);
    } else {
        struct stage *stage = CONTAINER_OF(node, struct stage, list_node);

        stage->class->from_switch(stage, msg, get_type(chain, msg));
    }
}

void
stage_to_switch(struct stage *stage, struct ofpbuf *msg)
{
    ofpmsg_update_length(msg);
    pass_down(stage->chain, stage->list_node.next, msg);
}

void
stage_to_controller(struct stage *stage, struct ofpbuf *msg)
{
    ofpmsg_update_length(msg);
    pass_up(stage->chain, stage->list_node.prev, msg);
}

/* Returns the transaction ID. */
ovs_be32
stage_send_own(struct stage *stage, struct ofpbuf *msg)
{
    struct ofp_header *oh = msg->data;

    oh->xid = stage->xid;
    stage_to_switch(stage, msg);
    return stage->xid;
}

bool
stage_owns(const struct stage *stage, const struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;

    return oh->xid == stage->xid;
}

const char *
chain_sender(const struct chain *chain, const struct ofpbuf *msg)
{
    const struct stage *stage;

    LIST_FOR_EACH (stage, list_node, &chain->stages) {
        if (stage->class->sender) {
            return stage->class->sender(stage, msg);
        } else if (stage_owns(stage, msg)) {
            return NULL;
        }
    }
    return chain->controller;
}

bool
stage_error_is_about(const struct ofpbuf *error, uint8_t of10_type,
                     uint8_t of13_type)
{
    const struct ofp_header *oh = error->data;
    struct ofpbuf quote;
    const uint8_t *type;
    bool is_about;

    ofperr_decode_msg(oh, &quote);
    type = ofpbuf_at(&quote, offsetof(struct ofp_header, type), 1);
    is_about = type && *type == (oh->version == OFP10_VERSION ? of10_type
                                                              : of13_type);
    ofpbuf_uninit(&quote);
    return is_about;
}

/* The two ends negotiate with each other.  This only listens. */
static void
overhear_hello(struct chain *chain, enum end from, const struct ofp_header *oh)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 120);
    enum ofptype type;
    uint32_t common;
    int version;

    chain->has_spoken[from] = true;
    if (!ofptype_decode(&type, oh) && type == OFPTYPE_HELLO) {
        ofputil_decode_hello(oh, &chain->offers[from]);
    }
    if (!chain->has_spoken[!from]) {
        return;
    }

    common = chain->offers[END_CONTROLLER] & chain->offers[END_SWITCH];
    version = common ? log_2_floor(common) : 0;
    if (version == OFP10_VERSION || version == OFP13_VERSION) {
        chain->version = version;
    } else if (!chain->controller) {
        chain->is_broken = true;
        VLOG_WARN_RL(&rl, "%s: the switch speaks neither OpenFlow 1.0 nor "
                     "1.3, so it cannot be sliced", chain->name);
    } else {
        proxy_counters.opaque++;
        VLOG_WARN_RL(&rl, "%s: the two ends agree on neither OpenFlow 1.0 nor "
                     "1.3, so messages pass untouched, and barriers are not "
                     "confirmed%s", chain->name,
                     proxy_settings.journal ? ", and nothing is recorded"
                                            : "");
    }
}

static void
start_stages(struct chain *chain)
{
    struct stage *stage;

    chain->build(chain);
    LIST_FOR_EACH_REVERSE (stage, list_node, &chain->stages) {
        if (stage->class->start) {
            stage->class->start(stage);
        }
    }
}

void
chain_receive(struct chain *chain, enum end from, struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;

    if (!chain->has_spoken[from]) {
        overhear_hello(chain, from, oh);
        output(chain, !from, msg);
        if (chain->version) {
            start_stages(chain);
        }
    } else if (from == END_CONTROLLER) {
        pass_down(chain, chain->stages.next, msg);
    } else if (chain->is_finishing && oh->xid == chain->last_xid) {
        chain->is_finishing = false;
        ofpbuf_delete(msg);
    } else {
        pass_up(chain, chain->stages.prev, msg);
    }
}

bool
chain_is_congested(const struct chain *chain, enum end toward)
{
    return chain->output[toward].size >= MAX_BACKLOG;
}

static size_t
count_held_bytes(const struct chain *chain)
{
    const struct stage *stage;
    size_t n = 0;

    LIST_FOR_EACH (stage, list_node, &chain->stages) {
        n += stage->held_bytes;
    }
    return n;
}

bool
chain_has_hellos(const struct chain *chain)
{
    return chain->has_spoken[END_CONTROLLER] && chain->has_spoken[END_SWITCH];
}

bool
chain_is_holding(const struct chain *chain)
{
    return count_held_bytes(chain) != 0;
}

/* Returns true if more messages for the switch would only pile up. */
bool
chain_is_busy(const struct chain *chain)
{
    return chain_is_congested(chain, END_SWITCH) || chain_is_holding(chain);
}

bool
chain_takes_from(const struct chain *chain, enum end end)
{
    return ((!chain->has_spoken[end] || chain->has_spoken[!end])
            && !chain_is_congested(chain, !end)
            && (end == END_SWITCH || count_held_bytes(chain) < MAX_BACKLOG));
}

/* Returns true if the stage took any. */
static bool
offer_held(struct stage *stage)
{
    size_t old_bytes = stage->held_bytes;

    while (!ovs_list_is_empty(&stage->held)) {
        struct ovs_list *node = ovs_list_pop_front(&stage->held);
        struct ofpbuf *msg = ofpbuf_from_list(node);
        size_t size = msg->size;

        if (!offer(stage, msg, get_type(stage->chain, msg))) {
            ovs_list_push_front(&stage->held, &msg->list_node);
            break;
        }
        stage->held_bytes -= size + MESSAGE_OVERHEAD;
    }
    return stage->held_bytes != old_bytes;
}

void
chain_run(struct chain *chain)
{
    struct stage *stage;

    LIST_FOR_EACH (stage, list_node, &chain->stages) {
        do {
            if (stage->class->run) {
                stage->class->run(stage);
            }
        } while (offer_held(stage));
    }
}

/* Ends what the switch gets with a barrier. */
void
chain_finish(struct chain *chain)
{
    struct stage *stage;

    LIST_FOR_EACH (stage, list_node, &chain->stages) {
        if (stage->class->finish) {
            stage->class->finish(stage);
        }
    }

    if (chain->version) {
        struct ofpbuf *barrier = ofputil_encode_barrier_request(
                                     chain->version);
        struct ofp_header *oh = barrier->data;

        oh->xid = chain->last_xid = htonl(random_uint32());
        chain->is_finishing = true;
        output(chain, END_SWITCH, barrier);
    }
}

void
chain_format(const struct chain *chain, struct ds *s)
{
    const struct stage *stage;

    ds_put_format(s, "%s %s", chain->name,
                  (chain->version ? ofputil_version_to_string(chain->version)
                                  : "not-understood"));
    LIST_FOR_EACH_REVERSE (stage, list_node, &chain->stages) {
        if (stage->class->format) {
            stage->class->format(stage, s);
        }
    }
}
