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

/* The command line of ovs-attendre.  Each command has a file of its own, which
 * also has its options. */

#include <config.h>

#include <fnmatch.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "check.h"
#include "command-line.h"
#include "commit.h"
#include "compare/compare.h"
#include "fatal-signal.h"
#include "lib/attendre/program/program.h"
#include "measure/measure.h"
#include "openvswitch/vconn.h"
#include "openvswitch/vlog.h"
#include "reroute.h"
#include "shadow/promote.h"
#include "shadow/shadow.h"
#include "sset.h"
#include "stream-ssl.h"
#include "strip.h"
#include "tool/tool.h"
#include "trace/trace.h"
#include "twin/network.h"
#include "util.h"
#include "verify.h"

#define WIRED_SWITCH "SWITCH INTERFACE PORT:INTERFACE PORT:INTERFACE"

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: tools for Attendre\n"
           "usage: %s [OPTION]... COMMAND [ARG]...\n"
           "\nCommands:\n"
           "  check SWITCH...               find what is not set up right\n"
           "  reroute FILE                  move a live flow to a new path\n"
           "  commit SWITCH FILE            change flows as one policy\n"
           "  read SWITCH REGISTER          print a shared number\n"
           "  swap SWITCH REGISTER OLD NEW  compare and swap it\n"
           "  propose SWITCH REGISTER NEW   agree on it\n"
           "  measure-rate SWITCH PORT      time updates of the flow table\n"
           "  measure-barrier SWITCH PORT   time a barrier\n"
           "  measure-gap SWITCH WIRES      see if barriers tell the truth\n"
           "  measure-atomicity SWITCH WIRES  see if a change loses packets\n"
           "  measure-priority SWITCH WIRES   see if priorities always hold\n"
           "  measure-all SWITCH WIRES      do all five, and write a report\n"
           "  compare SWITCH SWITCH         find where two switches differ\n"
           "  trace SWITCH:PORT PACKET [SWITCH]...\n"
           "                                follow a packet across a network\n"
           "  shadow SWITCH...              try a controller on live traffic\n"
           "  promote SLICE [CONTROLLER]    give a slice to its shadow\n"
           "  demote SLICE                  take it back\n"
           "  strip-actions SWITCH...       remove Attendre's actions\n"
           "  verify APPLICATION PROTOCOL HOPS PACKETS [OPTION]...\n"
           "                                model-check; see verify --help\n"
           "A SWITCH is the name of a bridge, or a connection method.\n"
           "WIRES are INTERFACE PORT:INTERFACE PORT:INTERFACE.\n",
           program_name, program_name);
    vconn_usage(true, true, false);
    vlog_usage();
    printf("\nOther options:\n"
           "  --timeout=MS            longest wait for a switch\n"
           "  --db=DATABASE           where the switches' settings are\n"
           "  --json                  print JSON (not every command)\n"
           "  --strategy=NAME         attendre, reverse, two-phase, forward\n"
           "  --dry-run               only print the plan of reroute\n"
           "  --trust-links           do not probe where the new path leads\n"
           "  --drain=MS              a packet's longest time on a path (50)\n"
           "  --tag=VLAN              for two-phase (4094)\n"
           "  --arbiter=SWITCH        where reroute draws its version\n"
           "  --if-version=N          commit only on top of this version\n"
           "  --table=N               of the registers (the last)\n"
           "  --rules=N,...           table sizes to measure\n"
           "  --in-flight=N,...       batches in flight (1,2,10)\n"
           "  --batches=N             batches to measure (300)\n"
           "  --report=FILE           for measure-all (measurements.html)\n"
           "  --seed=N, --runs=N      what compare tries (1, 3000)\n"
           "  --protocols=NAME,...    OpenFlow10, OpenFlow13 (both)\n"
           "  --stop-after=N          end at so many differences\n"
           "  --settle=MS             pause around each probe (0)\n"
           "  --save=FILE             for the differences (differences.txt)\n"
           "  --replay=FILE           run only the cases in it\n"
           "  --accept=FILE           do not report the cases in it\n"
           "  --force                 compare switches that are in use\n"
           "  --topology=FILE         the links, in place of probes\n"
           "  --dot                   draw the trace, for Graphviz\n"
           "  --ct=STATE              what conntrack says (trk,new)\n"
           "  --bucket=[SWITCH:]GROUP:N  what a select group takes\n"
           "  --normal=SWITCH:PORT    where NORMAL knows the destination\n"
           "  --origin                find where the packet came in\n"
           "  --journal=FILE          trace in the proxy's journal\n"
           "  --at=TIME               at that time (its end)\n"
           "  --author                tell who added each entry\n"
           "  --history               list each change of the path\n"
           "  --controller=TARGET     the controller that shadow tries\n"
           "  --slice=MATCH           the packets that it gets (all)\n"
           "  --policy=FILE           which differences matter\n"
           "  --duration=SECONDS      how long to compare (until a signal)\n"
           "  --warm-up=SECONDS       before comparing (5)\n"
           "  --patience=MS           for a packet to come out (1000)\n"
           "  --measure               feed every switch, compare nothing\n"
           "  --linger                keep the twin afterward, for trace\n"
           "  --proxy=SOCKET          the proxy of promote and demote\n"
           "  -h, --help              show this help\n"
           "  -V, --version           show the version\n");
    exit(EXIT_SUCCESS);
}

enum {
    OPT_LAST_LETTER = UCHAR_MAX,
    SSL_OPTION_ENUMS,
    VLOG_OPTION_ENUMS,
    OPT_OURS                    /* The first of several. */
};

#define MAX_OPTIONS 96

/* Stores the options of all the commands in 'ours', and returns their number.
 * Stores them in 'options' too, for getopt_long(), followed by upstream's. */
static size_t
list_options(const struct tool_option *ours[MAX_OPTIONS],
             struct option options[MAX_OPTIONS])
{
    static const struct tool_option *const tables[] = {
        tool_options, check_options, reroute_options, commit_options,
        measure_options, compare_options, network_options, trace_options,
        shadow_options, promote_options,
    };
    static const struct option standard[] = {
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        STREAM_SSL_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    size_t n = 0;

    for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
        for (const struct tool_option *o = tables[i]; o->name; o++, n++) {
            ovs_assert(n + ARRAY_SIZE(standard) < MAX_OPTIONS);
            ours[n] = o;
            options[n] = (struct option) {
                o->name, o->has_arg, NULL, OPT_OURS + n
            };
        }
    }
    memcpy(&options[n], standard, sizeof standard);
    return n;
}

static bool
is_option_of(const struct tool_option *option, const char *command)
{
    bool matches = !option->only_for;
    const char *pattern;
    struct sset patterns;

    sset_from_delimited_string(&patterns, matches ? "" : option->only_for,
                               ", ");
    SSET_FOR_EACH (pattern, &patterns) {
        matches |= !fnmatch(pattern, command, 0);
    }
    sset_destroy(&patterns);
    return matches;
}

static void
parse_options(int argc, char *argv[])
{
    const struct tool_option *ours[MAX_OPTIONS];
    struct option options[MAX_OPTIONS];
    bool given[MAX_OPTIONS] = { false };
    size_t n = list_options(ours, options);
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    int option;

    while ((option = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        switch (option) {
        case 'h':
            usage();

        case 'V':
            ovs_print_version(OFP10_VERSION, OFP15_VERSION);
            exit(EXIT_SUCCESS);

        STREAM_SSL_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        default:
            if (option < OPT_OURS || option >= OPT_OURS + n) {
                exit(EXIT_FAILURE);
            }
            ours[option - OPT_OURS]->parse(optarg);
            given[option - OPT_OURS] = true;
        }
    }
    free(letters);

    for (size_t i = 0; i < n && optind < argc; i++) {
        if (given[i] && !is_option_of(ours[i], argv[optind])) {
            ovs_fatal(0, "--%s is only for %s", ours[i]->name,
                      ours[i]->only_for);
        }
    }
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "check", "SWITCH...", 1, INT_MAX, tool_check_network, OVS_RW },
        { "reroute", "FILE", 1, 1, tool_reroute, OVS_RW },
        { "commit", "SWITCH FILE", 2, 2, tool_commit, OVS_RW },
        { "read", "SWITCH REGISTER", 2, 2, tool_read, OVS_RO },
        { "swap", "SWITCH REGISTER OLD NEW", 4, 4, tool_swap, OVS_RW },
        { "propose", "SWITCH REGISTER NEW", 3, 3, tool_propose, OVS_RW },
        { "measure-rate", "SWITCH PORT", 2, 2, tool_measure, OVS_RW },
        { "measure-barrier", "SWITCH PORT", 2, 2, tool_measure, OVS_RW },
        { "measure-gap", WIRED_SWITCH, 4, 4, tool_measure, OVS_RW },
        { "measure-atomicity", WIRED_SWITCH, 4, 4, tool_measure, OVS_RW },
        { "measure-priority", WIRED_SWITCH, 4, 4, tool_measure, OVS_RW },
        { "measure-all", WIRED_SWITCH, 4, 4, tool_measure, OVS_RW },
        { "compare", "SWITCH SWITCH", 2, 2, tool_compare, OVS_RW },
        { "trace", "SWITCH:PORT PACKET [SWITCH]...", 2, INT_MAX, tool_trace,
          OVS_RW },
        { "shadow", "SWITCH...", 1, INT_MAX, tool_shadow, OVS_RW },
        { "promote", "SLICE [CONTROLLER]", 1, 2, tool_promote, OVS_RW },
        { "demote", "SLICE", 1, 1, tool_demote, OVS_RW },
        { "strip-actions", "SWITCH...", 1, INT_MAX, tool_strip_actions,
          OVS_RW },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };

    set_program_name(argv[0]);
    if (argc > 1 && !strcmp(argv[1], "verify")) {
        tool_verify(&argv[2]);
    }
    fatal_ignore_sigpipe();
    attendre_raise_fd_limit();

    /* The commands report these failures in their own words. */
    vlog_set_levels_from_string_assert("console:warn");
    vlog_set_levels_from_string_assert("ofp_actions:console:off");
    vlog_set_levels_from_string_assert("vconn:console:off");
    vlog_set_levels_from_string_assert("vconn_stream:console:off");
    parse_options(argc, argv);

    struct ovs_cmdl_context ctx = {
        .argc = argc - optind,
        .argv = argv + optind,
    };
    ovs_cmdl_run_command(&ctx, commands);
    tool_exit(tool_status);
}
