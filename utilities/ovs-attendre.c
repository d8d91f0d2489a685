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

/* The command line of ovs-attendre.  Each command has a file of its own. */

#include <config.h>

#include <ctype.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "attendre-client.h"
#include "attendre-tool.h"
#include "command-line.h"
#include "fatal-signal.h"
#include "openvswitch/vconn.h"
#include "openvswitch/vlog.h"
#include "stream-ssl.h"
#include "util.h"

struct tool_options tool_options = {
    .timeout = 5000,
};

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: tools for Attendre\n"
           "usage: %s [OPTION]... COMMAND [ARG]...\n"
           "\nCommands:\n"
           "  strip-actions SWITCH...   take Attendre's actions out of "
           "entries\n"
           "A SWITCH is the name of a bridge, or a connection method.\n",
           program_name, program_name);
    vconn_usage(true, true, false);
    vlog_usage();
    printf("\nOther options:\n"
           "  --timeout=MS            longest wait for a switch (5000)\n"
           "  -h, --help              show this help\n"
           "  -V, --version           show the version\n");
    exit(EXIT_SUCCESS);
}

void
tool_check(char *error)
{
    if (error) {
        ovs_error(0, "%s", error);
        free(error);
        exit(EXIT_FAILURE);
    }
}

uint64_t
tool_number(const char *what, const char *text, uint64_t min, uint64_t max)
{
    unsigned long long int value;

    if (!isdigit((unsigned char) *text) || !str_to_ullong(text, 10, &value)
        || value < min || value > max) {
        ovs_fatal(0, "%s must be a number from %"PRIu64" to %"PRIu64", not "
                  "\"%s\"", what, min, max, text);
    }
    return value;
}

struct attendre_client *
tool_connect(const char *name)
{
    struct attendre_client *client;

    tool_check(attendre_client_open(name, tool_options.timeout, &client));
    return client;
}

static void
parse_options(int argc, char *argv[])
{
    enum {
        OPT_TIMEOUT = UCHAR_MAX + 1,
        SSL_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"timeout", required_argument, NULL, OPT_TIMEOUT},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        STREAM_SSL_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    int option;

    while ((option = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        switch (option) {
        case OPT_TIMEOUT:
            tool_options.timeout = tool_number("--timeout", optarg, 1,
                                               3600000);
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(OFP10_VERSION, OFP15_VERSION);
            exit(EXIT_SUCCESS);

        STREAM_SSL_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(letters);
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "strip-actions", "SWITCH...", 1, INT_MAX, tool_strip_actions,
          OVS_RW },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };

    set_program_name(argv[0]);
    fatal_ignore_sigpipe();

    /* The commands report these failures in their own words. */
    vlog_set_levels_from_string_assert("console:warn");
    vlog_set_levels_from_string_assert("vconn:console:off");
    vlog_set_levels_from_string_assert("vconn_stream:console:off");
    parse_options(argc, argv);

    struct ovs_cmdl_context ctx = {
        .argc = argc - optind,
        .argv = argv + optind,
    };
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
