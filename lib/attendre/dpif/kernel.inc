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

/* Keeps the upcalls of each port in order.  This is part of dpif-netlink.c.
 *
 * The kernel gives an upcall to the handler of the CPU that it is on.  A flow
 * changes CPU whenever the thread that sends it does, so its packets would
 * overtake each other, and their command.  Here all CPUs use one socket.  Any
 * handler reads it, and leaves what is not its own in the owner's lane.
 *
 * The kernel's dispatch by port would do, but every program that opens the
 * datapath, such as ovs-dpctl, switches that off. */

#include "coverage.h"
#include "latch.h"

COVERAGE_DEFINE(attendre_lane_overflow);

/* An upcall wakes all the handlers that wait for the socket.  So the others
 * wait only for their lanes, and read it when they are awake anyway. */
#define ATTENDRE_MAX_WAITERS 4

/* About what the socket can hold. */
#define ATTENDRE_LANE_BYTES (8 << 20)

struct attendre_lane {
    struct ovs_list upcalls;    /* Netlink messages, in "struct ofpbuf"s. */
    size_t n_bytes;
    struct latch not_empty;
};

struct attendre_lanes {
    /* Held from reading an upcall until it is in its lane. */
    struct ovs_mutex mutex;
    struct attendre_lane **lanes OVS_GUARDED;   /* By handler. */
    size_t n OVS_GUARDED;
};

struct attendre_lanes *
attendre_lanes_create(void)
{
    struct attendre_lanes *lanes = xzalloc(sizeof *lanes);

    ovs_mutex_init_adaptive(&lanes->mutex);
    return lanes;
}

void
attendre_lanes_destroy(struct attendre_lanes *lanes)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    if (lanes) {
        for (size_t i = 0; i < lanes->n; i++) {
            ofpbuf_list_delete(&lanes->lanes[i]->upcalls);
            latch_destroy(&lanes->lanes[i]->not_empty);
            free(lanes->lanes[i]);
        }
        free(lanes->lanes);
        ovs_mutex_destroy(&lanes->mutex);
        free(lanes);
    }
}

static struct attendre_lane *
attendre_get_lane(struct attendre_lanes *lanes, uint32_t handler_id)
    OVS_REQUIRES(lanes->mutex)
{
    while (lanes->n <= handler_id) {
        struct attendre_lane *lane = xzalloc(sizeof *lane);

        ovs_list_init(&lane->upcalls);
        latch_init(&lane->not_empty);
        lanes->lanes = xrealloc(lanes->lanes, (lanes->n + 1) * sizeof lane);
        lanes->lanes[lanes->n++] = lane;
    }
    return lanes->lanes[handler_id];
}

/* Copies 'msg' into the lane of 'handler_id'. */
static void
attendre_lane_push(struct attendre_lanes *lanes, uint32_t handler_id,
                   const struct ofpbuf *msg)
    OVS_REQUIRES(lanes->mutex)
{
    struct attendre_lane *lane = attendre_get_lane(lanes, handler_id);

    if (lane->n_bytes >= ATTENDRE_LANE_BYTES) {
        static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);

        COVERAGE_INC(attendre_lane_overflow);
        VLOG_WARN_RL(&rl, "lost packet on handler %"PRIu32, handler_id);
        return;
    }

    if (!lane->n_bytes) {
        latch_set(&lane->not_empty);
    }
    lane->n_bytes += sizeof *msg + msg->size;
    ovs_list_push_back(&lane->upcalls, &ofpbuf_clone(msg)->list_node);
}

/* Moves the oldest message in the lane of 'handler_id', if any, to 'buf'. */
static bool
attendre_lane_pop(struct attendre_lanes *lanes, uint32_t handler_id,
                  struct ofpbuf *buf)
    OVS_REQUIRES(lanes->mutex)
{
    struct attendre_lane *lane = attendre_get_lane(lanes, handler_id);
    struct ofpbuf *msg;

    if (!lane->n_bytes) {
        return false;
    }

    msg = ofpbuf_from_list(ovs_list_pop_front(&lane->upcalls));
    lane->n_bytes -= sizeof *msg + msg->size;
    if (!lane->n_bytes) {
        latch_poll(&lane->not_empty);
    }
    ofpbuf_clear(buf);
    ofpbuf_put(buf, msg->data, msg->size);
    ofpbuf_delete(msg);
    return true;
}

static uint32_t
attendre_n_lanes(const struct dpif_netlink *dpif)
    OVS_REQ_RDLOCK(dpif->upcall_lock)
{
    return dpif_netlink_upcall_per_cpu(dpif) ? dpif->n_handlers : 0;
}

static uint32_t
attendre_upcall_owner(const struct dpif_upcall *upcall, uint32_t n_lanes)
{
    const struct nlattr *port = nl_attr_find__(upcall->key, upcall->key_len,
                                               OVS_KEY_ATTR_IN_PORT);

    return port ? nl_attr_get_u32(port) % n_lanes : 0;
}

/* Receives from the lane of 'handler_id', or else from the shared socket.
 * Returns EINPROGRESS if that gave an upcall of another handler. */
static int
attendre_recv_in_lane(struct dpif_netlink *dpif, uint32_t handler_id,
                      struct dpif_upcall *upcall, struct ofpbuf *buf)
    OVS_REQ_RDLOCK(dpif->upcall_lock)
{
    struct attendre_lanes *lanes = dpif->lanes;
    int error = EAGAIN;

    ovs_mutex_lock(&lanes->mutex);
    if (attendre_lane_pop(lanes, handler_id, buf)) {
        int dp_ifindex;

        memset(upcall, 0, sizeof *upcall);
        error = parse_odp_packet(buf, upcall, &dp_ifindex);
    } else if (dpif->n_orderers) {
        error = dpif_netlink_recv_cpu_dispatch(dpif, 0, upcall, buf);
        if (!error) {
            uint32_t owner = attendre_upcall_owner(upcall,
                                                   attendre_n_lanes(dpif));

            if (owner != handler_id) {
                attendre_lane_push(lanes, owner, buf);
                error = EINPROGRESS;
            }
        }
    }
    ovs_mutex_unlock(&lanes->mutex);
    return error;
}

/* Stands in for dpif_netlink_recv_cpu_dispatch(). */
static int
attendre_recv(struct dpif_netlink *dpif, uint32_t handler_id,
              struct dpif_upcall *upcall, struct ofpbuf *buf)
    OVS_REQ_RDLOCK(dpif->upcall_lock)
{
    if (dpif->ever_ordered && handler_id < attendre_n_lanes(dpif)) {
        int error = EINPROGRESS;

        /* Another port's flood must not delay what the caller has read. */
        for (int i = 0; i < 64 && error == EINPROGRESS; i++) {
            error = attendre_recv_in_lane(dpif, handler_id, upcall, buf);
        }
        if (error != EAGAIN || (!handler_id && dpif->n_orderers)) {
            return error == EINPROGRESS ? EAGAIN : error;
        }
    }

    /* Its own socket can have upcalls from before the ordering began. */
    return dpif_netlink_recv_cpu_dispatch(dpif, handler_id, upcall, buf);
}

static void
attendre_recv_wait(struct dpif_netlink *dpif, uint32_t handler_id)
    OVS_REQ_RDLOCK(dpif->upcall_lock)
{
    if (handler_id < attendre_n_lanes(dpif)) {
        ovs_mutex_lock(&dpif->lanes->mutex);
        latch_wait(&attendre_get_lane(dpif->lanes, handler_id)->not_empty);
        ovs_mutex_unlock(&dpif->lanes->mutex);
        if (dpif->n_orderers && handler_id < ATTENDRE_MAX_WAITERS) {
            nl_sock_wait(dpif->handlers[0].sock, POLLIN);
        }
    }
}

static void
attendre_refresh_handler_pids(struct dpif_netlink *dpif)
    OVS_REQ_WRLOCK(dpif->upcall_lock)
{
    uint32_t *pids = xcalloc(dpif->n_handlers, sizeof *pids);
    int error;

    for (size_t i = 0; i < dpif->n_handlers; i++) {
        if (dpif->handlers[i].sock) {
            pids[i] = nl_sock_pid(dpif->handlers[i].sock);
        }
    }
    error = dpif_netlink_set_handler_pids(&dpif->dpif, pids, dpif->n_handlers);
    if (error) {
        VLOG_WARN("%s: failed to redirect upcalls (%s)",
                  dpif_name(&dpif->dpif), ovs_strerror(abs(error)));
    }
    free(pids);
}

void
dpif_netlink_order_upcalls(struct dpif *dpif_, bool order)
{
    struct dpif_netlink *dpif;

    if (dpif_->dpif_class != &dpif_netlink_class) {
        return;
    }

    dpif = dpif_netlink_cast(dpif_);
    fat_rwlock_wrlock(&dpif->upcall_lock);
    dpif->ever_ordered = true;
    dpif->n_orderers += order ? 1 : -1;
    if (attendre_n_lanes(dpif)) {
        attendre_refresh_handler_pids(dpif);
    }
    fat_rwlock_unlock(&dpif->upcall_lock);
}
