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

#ifndef ATTENDRE_TOOL_H
#define ATTENDRE_TOOL_H 1

/* What the commands of ovs-attendre share.  The program has one thread, and
 * exits on any error.  The connections last until then. */

#include <getopt.h>
#include <stdbool.h>

#include "lib/attendre/control/options.h"
#include "openvswitch/compiler.h"

struct attendre_client;
struct ds;
struct json;
struct ovs_cmdl_context;

#define TOOL_MAX_MS 3600000

/* Exit statuses, beside EXIT_SUCCESS and EXIT_FAILURE. */
enum { TOOL_FINDING = 2, TOOL_INCOMPLETE = 3 };

/* A file of commands keeps the values of its options to itself, and has a
 * table of these for main.c.  The last has a null 'name'. */
struct tool_option {
    const char *name;
    int has_arg;                /* As in "struct option". */
    void (*parse)(char *arg);

    /* If nonnull, the commands that take the option, as shell patterns with
     * ", " between them.  Every other refuses it, because to ignore it would
     * not do what the user has asked for. */
    const char *only_for;
};

extern const struct tool_option tool_options[];
extern int tool_status;         /* To exit with. */

int tool_timeout(int default_timeout);
int tool_connect_timeout(void);
void tool_check(char *error);

bool tool_wants_json(void);
void tool_print_json(struct json *);
void tool_progress(const char *format, ...) OVS_PRINTF_FORMAT(1, 2);
void tool_end_progress(void);

char *tool_write_file(const char *name, const struct ds *)
    OVS_WARN_UNUSED_RESULT;
char *tool_write_new_file(const char *stem, const char *suffix,
                          const struct ds *, char **name)
    OVS_WARN_UNUSED_RESULT;

char *tool_try_connect(const char *name, struct attendre_client **)
    OVS_WARN_UNUSED_RESULT;
struct attendre_client *tool_connect(const char *name);

void tool_defer_signals(void (*notify)(void));
bool tool_is_interrupted(void);
void tool_forget_signal(void);
OVS_NO_RETURN void tool_exit(int status);

#endif /* tool/tool.h */
