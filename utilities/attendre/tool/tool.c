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

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/attendre/control/client.h"
#include "lib/attendre/program/program.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "timeval.h"
#include "util.h"

#define DEFAULT_TIMEOUT 10000

int tool_status;

static int timeout;
static bool wants_json;
static bool shows_progress;     /* On the last line of the terminal. */
static struct shash clients = SHASH_INITIALIZER(&clients);

static volatile sig_atomic_t caught_signal;
static void (*notify_of_signal)(void);

static void
parse_timeout(char *arg)
{
    timeout = attendre_option_number("--timeout", arg, 1, TOOL_MAX_MS);
}

static void
parse_json(char *arg OVS_UNUSED)
{
    wants_json = true;
}

const struct tool_option tool_options[] = {
    { "timeout", required_argument, parse_timeout, NULL },
    { "json", no_argument, parse_json,
      "compare, measure-*, trace, shadow, promote, demote" },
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

/* Returns how long to wait for a connection, for a command that gives up on an
 * answer sooner than that. */
int
tool_connect_timeout(void)
{
    return MAX(timeout, DEFAULT_TIMEOUT);
}

/* Exits with 'error', if that is nonnull. */
void
tool_check(char *error)
{
    if (error) {
        tool_end_progress();
        ovs_error(0, "%s", error);
        free(error);
        tool_exit(EXIT_FAILURE);
    }
}

bool
tool_wants_json(void)
{
    return wants_json;
}

/* Takes 'json'. */
void
tool_print_json(struct json *json)
{
    char *text = json_to_string(json, JSSF_PRETTY | JSSF_SORT);

    puts(text);
    free(text);
    json_destroy(json);
}

/* Says now and then, on standard error, how far long work has come.  A
 * terminal gets one line that changes, and a log a line every minute. */
void
tool_progress(const char *format, ...)
{
    static long long int next;
    static bool is_terminal;
    long long int now = time_msec();
    va_list args;

    if (!next) {
        is_terminal = isatty(STDERR_FILENO);
    } else if (now < next) {
        return;
    } else {
        tool_end_progress();
        va_start(args, format);
        vfprintf(stderr, format, args);
        va_end(args);
        fputs(is_terminal ? "" : "\n", stderr);
        shows_progress = is_terminal;
    }
    next = now + (is_terminal ? 250 : 60000);
}

/* Makes room on the terminal for other output. */
void
tool_end_progress(void)
{
    if (shows_progress) {
        fputs("\r\033[K", stderr);
        shows_progress = false;
    }
}

/* Returns 0 or an errno value. */
static int
write_file(const char *name, const char *mode, const struct ds *text)
{
    FILE *file = fopen(name, mode);
    int error;

    if (!file) {
        return errno;
    }
    error = fputs(ds_cstr_ro(text), file) < 0 ? errno : 0;
    return fclose(file) && !error ? errno : error;
}

static char *
explain_write(const char *name, int error)
{
    return (error ? xasprintf("%s: cannot write it (%s)", name,
                              ovs_strerror(error))
                  : NULL);
}

/* This and the next return NULL, or an error that the caller must free. */
char *
tool_write_file(const char *name, const struct ds *text)
{
    return explain_write(name, write_file(name, "w", text));
}

/* Writes 'text' to a file that did not exist, with a number in its name if it
 * needs one.  Stores that name, which the caller must free, or NULL. */
char *
tool_write_new_file(const char *stem, const char *suffix,
                    const struct ds *text, char **name)
{
    char *error;
    int result;

    *name = xasprintf("%s%s", stem, suffix);
    for (int i = 2; (result = write_file(*name, "wx", text)) == EEXIST; i++) {
        free(*name);
        *name = xasprintf("%s-%d%s", stem, i, suffix);
    }
    error = explain_write(*name, result);
    if (error) {
        free(*name);
        *name = NULL;
    }
    return error;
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
    notify_of_signal = notify;
    attendre_catch_signals(note_signal);
}

bool
tool_is_interrupted(void)
{
    return caught_signal != 0;
}

/* For a command whose ordinary end is a signal. */
void
tool_forget_signal(void)
{
    caught_signal = 0;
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
