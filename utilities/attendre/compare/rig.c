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

#include "rig.h"

#include <errno.h>

#include "bitmap.h"
#include "encode.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "phrases.h"
#include "side.h"
#include "timeval.h"
#include "trial.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

VLOG_DEFINE_THIS_MODULE(attendre_compare);

#define CAREFUL_PAUSE_MS 10
#define POLL_MS 100             /* Between looks for an interrupt. */
#define N_PORT_NUMBERS (UINT16_MAX + 1)

struct rig {
    struct side sides[2];
    char *names[2];
    struct trial_ports ports;
    unsigned long *ignored_ports;

    int timeout;
    int settle_ms;
    int slowest_ms;             /* Of the latest answers. */

    enum ofp_version version;   /* Of the connections, or 0. */
    bool speaks[2];             /* That version. */
    const char *lost;

    /* For the present run. */
    int patience;
    int pause_ms;
};

#define FOR_EACH_SIDE(SIDE, RIG) \
    for (struct side *SIDE = (RIG)->sides; SIDE < &(RIG)->sides[2]; \
         SIDE++)

static void
choose_ports(struct rig *rig, struct attendre_client *const clients[2])
{
    const struct ofputil_port_map *maps[2];
    struct trial_ports *ports = &rig->ports;
    size_t n_ignored = 0;

    for (int i = 0; i < 2; i++) {
        maps[i] = attendre_client_ports(clients[i]);
        if (!maps[i]) {
            tool_check(attendre_client_explain(clients[i]));
        }
    }

    for (int number = 1; number < N_PORT_NUMBERS; number++) {
        ofp_port_t port = u16_to_ofp(number);
        int n = ((ofputil_port_map_get_name(maps[0], port) != NULL)
                 + (ofputil_port_map_get_name(maps[1], port) != NULL));

        if (n == 1) {
            bitmap_set1(rig->ignored_ports, number);
            n_ignored++;
        } else if (!n) {
            ports->absent = ports->absent ? ports->absent : port;
        } else if (number < ofp_to_u16(OFPP_MAX)
                   && ports->n < ARRAY_SIZE(ports->present)) {
            ports->present[ports->n++] = port;
        }
    }

    if (n_ignored) {
        ovs_error(0, "leaving out %"PRIuSIZE" port number%s that only one "
                  "switch has", n_ignored, n_ignored == 1 ? "" : "s");
    }
    if (ports->n < 2) {
        ovs_error(0, "the switches have fewer than two port numbers in "
                  "common, so this sees little of where packets go");
    }
}

struct rig *
rig_create(struct attendre_client *const clients[2], int timeout,
           int settle_ms)
{
    struct rig *rig = xzalloc(sizeof *rig);

    rig->ignored_ports = bitmap_allocate(N_PORT_NUMBERS);
    rig->timeout = timeout;
    rig->settle_ms = settle_ms;
    for (int i = 0; i < 2; i++) {
        rig->names[i] = xstrdup(clients[i]->name);
        side_init(&rig->sides[i], rig->names[i], rig->ignored_ports);
    }
    choose_ports(rig, clients);
    return rig;
}

void
rig_destroy(struct rig *rig)
{
    for (int i = 0; i < 2; i++) {
        side_uninit(&rig->sides[i]);
        free(rig->names[i]);
    }
    bitmap_free(rig->ignored_ports);
    free(rig);
}

const struct trial_ports *
rig_ports(const struct rig *rig)
{
    return &rig->ports;
}

/* Returns false if a switch lacks the version of the latest run, or is gone,
 * or if the user has interrupted.  A run then finds nothing new. */
bool
rig_can_run(const struct rig *rig)
{
    return (rig->speaks[0] && rig->speaks[1] && !rig->lost
            && !tool_is_interrupted());
}

/* Returns the name of a switch that failed and did not come back, or NULL. */
const char *
rig_lost_switch(const struct rig *rig)
{
    return rig->lost;
}

/* Waiting. */

static void
block_until(struct rig *rig, long long int when)
{
    FOR_EACH_SIDE (side, rig) {
        if (side->client) {
            attendre_client_wait(side->client);
        }
    }
    poll_timer_wait_until(MIN(when, time_msec() + POLL_MS));
    poll_block();
    FOR_EACH_SIDE (side, rig) {
        if (side->client) {
            side_receive(side);
        }
    }
}

static void
pause_for(struct rig *rig, int ms)
{
    long long int end = time_msec() + ms;

    while (time_msec() < end && !tool_is_interrupted()) {
        block_until(rig, end);
    }
}

static void
await_answers(struct rig *rig)
{
    long long int start = time_msec();
    bool has_failed = false;

    for (;;) {
        long long int deadline = LLONG_MAX;

        FOR_EACH_SIDE (side, rig) {
            if (side_has_answered(side)) {
                has_failed |= side->client->failure != 0;
            } else if (time_msec() < side->heard_at + rig->patience) {
                deadline = MIN(deadline, side->heard_at + rig->patience);
            } else {
                side->client->failure = ETIMEDOUT;
                has_failed = true;
            }
        }
        if (deadline == LLONG_MAX) {
            break;
        }
        block_until(rig, deadline);
    }

    if (!has_failed) {
        rig->slowest_ms = MAX((int) (time_msec() - start),
                              rig->slowest_ms * 15 / 16);
    }
}

/* A switch that does not report the fence gets a pause instead. */
static void
await_fence(struct rig *rig)
{
    long long int start = time_msec();

    FOR_EACH_SIDE (side, rig) {
        long long int end = start + (side->shows_fence ? rig->patience
                                                       : CAREFUL_PAUSE_MS);

        while (!side->has_seen_fence && !side->client->failure
               && time_msec() < end) {
            block_until(rig, end);
        }
        if (!side->client->failure) {
            side->shows_fence = side->has_seen_fence;
        }
    }
}

/* Lets the data plane and its counters catch up. */
static void
settle(struct rig *rig)
{
    if (rig->pause_ms) {
        await_answers(rig);
        pause_for(rig, rig->pause_ms);
    }
}

/* Running. */

static void
send_step(struct rig *rig, const struct step *step, enum purpose purpose,
          size_t number)
{
    struct ofpbuf *msg;

    tool_check(step_encode(step, rig->version, &msg));
    FOR_EACH_SIDE (side, rig) {
        side_send(side, msg, purpose, number);
        side_send_barrier(side, number);
    }
    ofpbuf_delete(msg);
}

static void
send_line(struct rig *rig, const char *line, enum purpose purpose,
          size_t number)
{
    struct trial *trial = trial_create(rig->version);

    send_step(rig, trial_add(trial, "%s", line), purpose, number);
    trial_destroy(trial);
}

static void
send_steps(struct rig *rig, const struct trial *trial)
{
    bool is_counting = false;
    bool is_settled = true;

    for (size_t i = 0; i < trial->n; i++) {
        const struct step *step = &trial->steps[i];

        if (step_is(step, "wait")) {
            await_answers(rig);
            pause_for(rig, step_wait_ms(step));
        } else if (!step_is(step, "packet-out")) {
            send_step(rig, step, FOR_STEP, i + 1);
            is_settled = false;
        } else {
            if (!is_settled) {
                settle(rig);
            }
            if (!is_counting) {
                send_line(rig, "dump-ports", FOR_COUNTING, 0);
            }
            send_step(rig, step, FOR_STEP, i + 1);
            settle(rig);
            send_line(rig, "dump-ports", FOR_COUNTING, i + 1);
            is_counting = is_settled = true;
        }
    }
}

static void
read_tables(struct rig *rig)
{
    send_line(rig, "dump-flows", FOR_ENTRIES, 0);
    if (rig->version != OFP10_VERSION) {
        send_line(rig, "dump-groups", FOR_GROUPS, 0);
        send_line(rig, "dump-group-stats", FOR_GROUPS, 0);
    }
    send_line(rig, "get-frags", FOR_CLEANUP, 0);
    await_answers(rig);
}

static void
clean_up(struct rig *rig)
{
    char *fence = xasprintf("add-flow send_flow_rem,"FENCE_FORMAT" actions=",
                            FENCE_ARGS(rig->sides[0].run));

    send_line(rig, "set-frags normal", FOR_CLEANUP, 0);
    send_line(rig, "del-flows", FOR_CLEANUP, 0);
    if (rig->version != OFP10_VERSION) {
        send_line(rig, "del-groups", FOR_CLEANUP, 0);
    }
    send_line(rig, fence, FOR_CLEANUP, 0);
    send_line(rig, "del-flows", FOR_CLEANUP, 0);
    send_line(rig, "dump-flows", FOR_CLEANUP, 0);
    free(fence);

    await_answers(rig);
    await_fence(rig);
}

static void
run_trial(struct rig *rig, const struct trial *trial, enum pace pace)
{
    bool is_careful = pace == PACE_CAREFUL;

    rig->pause_ms = rig->settle_ms + (is_careful ? CAREFUL_PAUSE_MS : 0);
    rig->patience = (is_careful ? rig->timeout
                     : MIN(rig->timeout,
                           rig->timeout / 10 + 4 * rig->slowest_ms));

    FOR_EACH_SIDE (side, rig) {
        side_begin_run(side);
    }
    if (trial) {
        send_steps(rig, trial);
        read_tables(rig);
    }
    clean_up(rig);
    if (is_careful) {
        pause_for(rig, rig->pause_ms);
    }
    FOR_EACH_SIDE (side, rig) {
        side_end_run(side);
    }
}

/* Connecting. */

static bool
connect_side(struct rig *rig, struct side *side)
{
    char *error = attendre_client_open_raw(side->name, tool_connect_timeout(),
                                           rig->version, &side->client);

    if (error) {
        VLOG_DBG("%s", error);
        free(error);
    }
    return side->client != NULL;
}

/* A switch that has crashed may take a while to come back. */
static void
reconnect_side(struct rig *rig, struct side *side)
{
    long long int deadline = time_msec() + tool_connect_timeout();

    while (!side->client && !rig->lost && !tool_is_interrupted()
           && !connect_side(rig, side)) {
        rig->lost = time_msec() >= deadline ? side->name : NULL;
        pause_for(rig, POLL_MS);
    }
}

/* Has both switches connected and empty, if that can be done.  Each has one
 * connection at a time, since any other could change what a miss does. */
static void
prepare(struct rig *rig, enum ofp_version version)
{
    bool is_dirty = false;

    if (rig->version != version) {
        rig->version = version;
        for (int i = 0; i < 2; i++) {
            attendre_client_close(rig->sides[i].client);
            rig->speaks[i] = connect_side(rig, &rig->sides[i]);
        }
        is_dirty = true;
    }

    /* The second time is for a switch that fails even in the cleanup. */
    for (int i = 0; i < 2 && rig_can_run(rig); i++) {
        FOR_EACH_SIDE (side, rig) {
            is_dirty |= !side->client;
            reconnect_side(rig, side);
        }
        if (is_dirty && !i && rig_can_run(rig)) {
            run_trial(rig, NULL, PACE_CAREFUL);
        }
    }
}

/* Replaces 'differences' by those that 'trial', which must be valid, shows. */
void
rig_run(struct rig *rig, const struct trial *trial, enum pace pace,
        struct differences *differences)
{
    struct outcome outcomes[2] = { { .n = 0 }, { .n = 0 } };

    differences_clear(differences);
    if (rig->lost) {
        return;
    }

    prepare(rig, trial->version);
    if (rig_can_run(rig)) {
        run_trial(rig, trial, pace);
        outcomes[0] = rig->sides[0].outcome;
        outcomes[1] = rig->sides[1].outcome;
        if (!tool_is_interrupted()) {
            differences_find(differences, outcomes);
        }
    } else if (rig->speaks[0] != rig->speaks[1]) {
        struct outcome *outcome = &outcomes[rig->speaks[0]];

        outcome_add(outcome, ASPECT_CONNECTION, 0, "refuses %s",
                    ofputil_version_to_string(rig->version));
        differences_find(differences, outcomes);
        outcome_clear(outcome);
    }
}
