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

#include "tool.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "fatal-signal.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/shash.h"
#include "signals.h"
#include "util.h"

#define DEFAULT_TIMEOUT 10000

int tool_status;

static int timeout;
static struct shash clients = SHASH_INITIALIZER(&clients);

static volatile sig_atomic_t caught_signal;
static void (*notify_of_signal)(void);

static void
parse_timeout(char *arg)
{
    timeout = attendre_option_number("--timeout", arg, 1, TOOL_MAX_MS);
}

const struct tool_option tool_options[] = {
    { "timeout", required_argument, parse_timeout, NULL },
    { NULL, 0, NULL, NULL },
};

/* Returns how long to wait for a switch, in ms.  Unless the user has said,
 * 'default_timeout' holds from now on. */
int
tool_timeout(int default_timeout)
{
    timeout = timeout ? timeout : default_timeout;
    return timeout;
}

/* Exits with 'error', if that is nonnull. */
void
tool_check(char *error)
{
    if (error) {
        ovs_error(0, "%s", error);
        free(error);
        tool_exit(EXIT_FAILURE);
    }
}

/* Stores in '*client' the one connection to the switch 'name'.  Returns NULL,
 * or an error that the caller must free. */
char *
tool_try_connect(const char *name, struct attendre_client **client)
{
    char *error = NULL;

    *client = shash_find_data(&clients, name);
    if (!*client) {
        error = attendre_client_open(name, tool_timeout(DEFAULT_TIMEOUT),
                                     client);
        if (!error) {
            shash_add(&clients, name, *client);
        }
    }
    return error;
}

struct attendre_client *
tool_connect(const char *name)
{
    struct attendre_client *client;

    tool_check(tool_try_connect(name, &client));
    return client;
}

static void
note_signal(int signal_number)
{
    caught_signal = signal_number;
    if (notify_of_signal) {
        notify_of_signal();
    }
}

/* For a command that is about to put something on a switch.  From now on, a
 * signal only calls 'notify', if that is nonnull, and ends the program in
 * tool_exit(). */
void
tool_defer_signals(void (*notify)(void))
{
    static const int signals[] = { SIGHUP, SIGINT, SIGTERM };

    fatal_signal_init();
    notify_of_signal = notify;
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct sigaction action;

        xsigaction(signals[i], NULL, &action);
        if (action.sa_handler != SIG_IGN) {
            action.sa_handler = note_signal;
            action.sa_flags = SA_RESTART;
            xsigaction(signals[i], &action, NULL);
        }
    }
}

bool
tool_is_interrupted(void)
{
    return caught_signal != 0;
}

/* A shell stops its script only if the program dies of the signal. */
void
tool_exit(int status)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, &clients) {
        attendre_client_close(node->data);
    }
    shash_destroy(&clients);

    if (caught_signal) {
        fflush(stdout);
        signal(caught_signal, SIG_DFL);
        raise(caught_signal);
    }
    exit(status);
}
