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

#include "relay.h"

#include <errno.h>

#include "branch.h"
#include "openflow/openflow.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "stage.h"
#include "stream.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_relay);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 120);

#define CONNECT_MS 10000        /* For each of the two connections. */
#define DRAIN_MS 30000          /* For the messages that are held. */
#define LINGER_MS 10000         /* For an end to take what is left. */
#define STOP_MS 2000            /* The same, when the program exits. */
#define MIN_BACKOFF_MS 100      /* Between the attempts to connect a branch. */
#define MAX_BACKOFF_MS 2000
#define READ_SIZE 16384

static const char *const end_names[] = { "controller", "switch" };

struct relay {
    struct chain chain;

    enum {
        RELAY_ACCEPTING,        /* The switch has yet to finish with TLS. */
        RELAY_CONNECTING,       /* To the controller. */
        RELAY_OPEN,
        RELAY_CLOSING,          /* What is left is being sent. */
    } state;
    long long int deadline;     /* Unless all is well. */

    struct connection {
        struct stream *stream;
        struct ofpbuf input;
        bool is_mute;           /* Nothing more will come from it. */
        bool is_deaf;           /* Nothing more can go to it. */
    } ends[2];
};

struct relay *
relay_create(struct stream *from_switch, const char *controller,
             void (*build)(struct chain *))
{
    struct relay *relay = xzalloc(sizeof *relay);

    chain_init(&relay->chain, stream_get_name(from_switch), controller, build);
    relay->deadline = time_msec() + CONNECT_MS;
    relay->ends[END_SWITCH].stream = from_switch;
    ofpbuf_init(&relay->ends[END_CONTROLLER].input, 0);
    ofpbuf_init(&relay->ends[END_SWITCH].input, 0);
    return relay;
}

void
relay_destroy(struct relay *relay)
{
    for (enum end end = END_CONTROLLER; end <= END_SWITCH; end++) {
        stream_close(relay->ends[end].stream);
        ofpbuf_uninit(&relay->ends[end].input);
    }
    chain_uninit(&relay->chain);
    free(relay);
}

/* Returns 0, EAGAIN if stream_connect() has yet to finish, or an error. */
static int
dial(const char *target, struct stream **streamp)
{
    int error = stream_open_with_default_port(target, OFP_PORT, streamp,
                                              DSCP_DEFAULT);

    return (!error ? stream_connect(*streamp)
            : error == EAGAIN ? ECONNREFUSED : error);
}

/* Returns false if it has failed.  The controller hears of a switch only once
 * that has shown its certificate. */
static bool
run_connect(struct relay *relay)
{
    enum end end = (relay->state == RELAY_ACCEPTING ? END_SWITCH
                                                    : END_CONTROLLER);
    int error = stream_connect(relay->ends[end].stream);

    if (!error && !relay->chain.controller) {
        relay->state = RELAY_OPEN;
        return true;
    } else if (!error && end == END_SWITCH) {
        end = END_CONTROLLER;
        relay->state = RELAY_CONNECTING;
        relay->deadline = time_msec() + CONNECT_MS;
        error = dial(relay->chain.controller, &relay->ends[end].stream);
    }

    if (!error) {
        VLOG_INFO_RL(&rl, "%s: connected to %s", relay->chain.name,
                     relay->chain.controller);
        relay->state = RELAY_OPEN;
    } else if (error != EAGAIN || time_msec() >= relay->deadline) {
        VLOG_WARN_RL(&rl, "%s: cannot connect to the %s (%s)",
                     relay->chain.name, end_names[end],
                     ovs_retval_to_string(error == EAGAIN ? ETIMEDOUT
                                                          : error));
        return false;
    }
    return true;
}

/* An idle connection is to take no memory, and a busy one no more than it
 * needs. */
static void
tidy_buffer(struct ofpbuf *buffer)
{
    if (!buffer->size) {
        ofpbuf_reinit(buffer, 0);
    } else if (ofpbuf_headroom(buffer) > buffer->size) {
        ofpbuf_shift(buffer, -(int) ofpbuf_headroom(buffer));
    }
}

/* Returns 0, or why nothing more will come. */
static int
read_some(struct stream *stream, struct ofpbuf *input)
{
    uint8_t bytes[READ_SIZE];
    int n = stream_recv(stream, bytes, sizeof bytes);

    if (n > 0) {
        ofpbuf_put(input, bytes, n);
    }
    return n > 0 || n == -EAGAIN ? 0 : n ? -n : EOF;
}

/* Returns false if nothing more can be sent. */
static bool
write_some(struct stream *stream, struct ofpbuf *output)
{
    int n = output->size ? stream_send(stream, output->data, output->size) : 0;

    if (n > 0) {
        ofpbuf_pull(output, n);
    }
    return n >= 0 || n == -EAGAIN;
}

/* Branches. */

static void
hang_up(struct branch *branch)
{
    stream_close(branch->stream);
    branch->stream = NULL;
    branch->state = BRANCH_DOWN;
    ofpbuf_reinit(&branch->input, 0);
    ofpbuf_reinit(&branch->output, 0);
}

static long long int
next_attempt(const struct branch *branch)
{
    return branch->dialed_at + (branch->stream ? CONNECT_MS : branch->backoff);
}

static void
connect_branch(const struct chain *chain, struct branch *branch)
{
    long long int now = time_msec();
    int error = EAGAIN;

    if (branch->stream) {
        error = stream_connect(branch->stream);
        if (error == EAGAIN && now >= next_attempt(branch)) {
            error = ETIMEDOUT;
        }
    } else if (now >= next_attempt(branch)) {
        branch->backoff = (now > branch->dialed_at + 2LL * MAX_BACKOFF_MS
                           ? MIN_BACKOFF_MS
                           : MIN(2 * branch->backoff, MAX_BACKOFF_MS));
        branch->dialed_at = now;
        error = dial(branch->target, &branch->stream);
    }

    if (!error) {
        VLOG_INFO_RL(&rl, "%s: connected to %s", chain->name, branch->target);
        branch->state = BRANCH_UP;
        branch->error = 0;
    } else if (error != EAGAIN) {
        if (error != branch->error) {
            VLOG_WARN_RL(&rl, "%s: cannot connect to %s (%s)", chain->name,
                         branch->target, ovs_strerror(error));
        }
        branch->error = error;
        hang_up(branch);
    }
}

static void
receive_from_branch(const struct chain *chain, struct branch *branch)
{
    if (branch->state == BRANCH_DOWN) {
        connect_branch(chain, branch);
    }
    if (branch->state == BRANCH_UP && !branch_has_message(branch)) {
        int error = read_some(branch->stream, &branch->input);

        if (error) {
            VLOG_INFO_RL(&rl, "%s: the connection to %s has ended (%s)",
                         chain->name, branch->target,
                         ovs_retval_to_string(error));
            branch->state = BRANCH_MUTE;
        }
    }
}

static void
send_to_branch(struct branch *branch)
{
    size_t old_size = branch->output.size;

    if (branch->state != BRANCH_DOWN && branch->stream) {
        stream_run(branch->stream);
        if (!write_some(branch->stream, &branch->output)) {
            ofpbuf_clear(&branch->output);
        }
    }

    /* The stage may have been waiting for the room. */
    if (branch->output.size < old_size && branch_has_message(branch)) {
        poll_immediate_wake();
    }
    tidy_buffer(&branch->input);
    tidy_buffer(&branch->output);

    if (branch->state == BRANCH_RESET) {
        hang_up(branch);
    } else if (branch->state == BRANCH_CLOSED) {
        branch_destroy(branch);
    }
}

static void
wait_for_branch(const struct branch *branch)
{
    if (branch->state == BRANCH_DOWN) {
        poll_timer_wait_until(next_attempt(branch));
        if (branch->stream) {
            stream_connect_wait(branch->stream);
        }
    } else if (branch->state >= BRANCH_RESET) {
        poll_immediate_wake();
    } else {
        stream_run_wait(branch->stream);
        if (branch->output.size) {
            stream_send_wait(branch->stream);
        }
        if (branch->state == BRANCH_UP && !branch_has_message(branch)) {
            stream_recv_wait(branch->stream);
        }
    }
}

/* The two ends. */

static void
note_end(struct relay *relay, enum end end, const char *why)
{
    VLOG_INFO_RL(&rl, "%s: the connection to the %s has ended (%s)",
                 relay->chain.name, end_names[end], why);
    relay->ends[end].is_mute = true;
    ofpbuf_clear(&relay->ends[end].input);
    if (relay->state == RELAY_OPEN) {
        relay->deadline = time_msec() + DRAIN_MS;
    }
}

static void
receive_from(struct relay *relay, enum end end)
{
    struct connection *c = &relay->ends[end];
    size_t length;

    if (!c->is_mute && !openflow_next_length(&c->input)
        && chain_takes_from(&relay->chain, end)) {
        int error = read_some(c->stream, &c->input);

        if (error) {
            note_end(relay, end, ovs_retval_to_string(error));
        }
    }

    while ((length = openflow_next_length(&c->input))
           && chain_takes_from(&relay->chain, end)) {
        if (length < sizeof(struct ofp_header)) {
            note_end(relay, end, "it does not speak OpenFlow");
        } else {
            chain_receive(&relay->chain, end, ofpbuf_clone_data(
                              ofpbuf_pull(&c->input, length), length));
        }
    }
    tidy_buffer(&c->input);
}

/* What an end sent before it closed is still to be read, so a failure to send
 * does not end the relay. */
static void
send_to(struct relay *relay, enum end end)
{
    struct ofpbuf *output = &relay->chain.output[end];
    struct connection *c = &relay->ends[end];

    if (!c->stream) {
        return;
    }

    stream_run(c->stream);
    c->is_deaf = c->is_deaf || !write_some(c->stream, output);
    if (c->is_deaf) {
        ofpbuf_clear(output);
    }
    tidy_buffer(output);
}

static void
start_closing(struct relay *relay, int linger_ms)
{
    chain_finish(&relay->chain);
    relay->state = RELAY_CLOSING;
    relay->deadline = time_msec() + linger_ms;
}

static bool
has_deadline(const struct relay *relay)
{
    return (relay->state != RELAY_OPEN || !chain_has_hellos(&relay->chain)
            || relay->ends[END_CONTROLLER].is_mute);
}

static void
run_open(struct relay *relay)
{
    struct connection *controller = &relay->ends[END_CONTROLLER];
    struct branch *branch;

    receive_from(relay, END_SWITCH);
    if (controller->stream) {
        receive_from(relay, END_CONTROLLER);
    }
    LIST_FOR_EACH (branch, list_node, &relay->chain.branches) {
        receive_from_branch(&relay->chain, branch);
    }
    chain_run(&relay->chain);
    LIST_FOR_EACH_SAFE (branch, list_node, &relay->chain.branches) {
        send_to_branch(branch);
    }

    /* The messages that are held still go to the switch, in their time. */
    if (relay->ends[END_SWITCH].is_mute
        || (controller->is_mute && !chain_is_holding(&relay->chain))) {
        start_closing(relay, LINGER_MS);
    } else if (has_deadline(relay) && time_msec() >= relay->deadline) {
        VLOG_WARN_RL(&rl, "%s: %s", relay->chain.name,
                     (controller->is_mute
                      ? "the switch does not take the last messages"
                      : "one end sends no hello"));
        start_closing(relay, LINGER_MS);
    }
}

/* A switch drops what it has yet to read if it cannot send, so the connection
 * stays until the switch has answered the chain's last barrier. */
static bool
run_closing(struct relay *relay)
{
    receive_from(relay, END_SWITCH);
    return ((relay->chain.is_finishing && !relay->ends[END_SWITCH].is_mute)
            || relay->chain.output[END_SWITCH].size
            || relay->chain.output[END_CONTROLLER].size);
}

bool
relay_run(struct relay *relay)
{
    if (relay->state < RELAY_OPEN && !run_connect(relay)) {
        return false;
    } else if (relay->state < RELAY_OPEN) {
        return true;
    }

    if (relay->state == RELAY_OPEN) {
        run_open(relay);
    }
    send_to(relay, END_SWITCH);
    send_to(relay, END_CONTROLLER);
    return (!relay->chain.is_broken
            && (relay->state == RELAY_OPEN
                || (run_closing(relay) && time_msec() < relay->deadline)));
}

void
relay_wait(struct relay *relay)
{
    if (has_deadline(relay)) {
        poll_timer_wait_until(relay->deadline);
    }
    if (relay->state < RELAY_OPEN) {
        stream_connect_wait(relay->ends[relay->state == RELAY_ACCEPTING
                                        ? END_SWITCH : END_CONTROLLER].stream);
        return;
    }

    if (relay->state == RELAY_OPEN) {
        const struct branch *branch;

        LIST_FOR_EACH (branch, list_node, &relay->chain.branches) {
            wait_for_branch(branch);
        }
        if (relay->chain.is_broken
            || (relay->chain.wants_room && !chain_is_busy(&relay->chain))) {
            poll_immediate_wake();
        }
    }

    for (enum end end = END_CONTROLLER; end <= END_SWITCH; end++) {
        const struct connection *c = &relay->ends[end];

        if (!c->stream) {
            continue;
        }
        stream_run_wait(c->stream);
        if (relay->chain.output[end].size) {
            stream_send_wait(c->stream);
        }
        if (!c->is_mute && chain_takes_from(&relay->chain, end)
            && (relay->state == RELAY_OPEN || end == END_SWITCH)) {
            if (openflow_next_length(&c->input)) {
                poll_immediate_wake();
            }
            stream_recv_wait(c->stream);
        }
    }
}

/* Has the relay end soon, since the program is about to exit. */
void
relay_stop(struct relay *relay)
{
    if (relay->state == RELAY_OPEN) {
        start_closing(relay, STOP_MS);
    } else {
        relay->deadline = time_msec();
    }
}

void
relay_format(const struct relay *relay, struct ds *s)
{
    chain_format(&relay->chain, s);
}
