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

/* The proxy's command line, control commands and main loop.
 *
 * Its parts, each of which uses only those below it:
 *
 *     slices      Shares each switch among several controllers.
 *     confirm     Holds the replies to barriers, and plans the probes.
 *     journal     Records the channels.
 *     scout       Finds the links, carries the probes, and hides its entries.
 *     relay       Does the I/O, and passes messages through the stages. */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "command-line.h"
#include "daemon.h"
#include "fatal-signal.h"
#include "journal/file.h"
#include "journal/journal.h"
#include "latch.h"
#include "lib/attendre/control/options.h"
#include "lib/attendre/control/topology.h"
#include "lib/attendre/program/program.h"
#include "lib/attendre/upstream/compat.h"
#include "lib/attendre/wire/record.h"
#include "openflow/openflow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "relay/relay.h"
#include "relay/settings.h"
#include "scout/scout.h"
#include "scout/trunks.h"
#include "slices/commands.h"
#include "slices/handover.h"
#include "socket-util.h"
#include "stages.h"
#include "stream-ssl.h"
#include "stream.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_proxy);

#define MAX_MS 3600000
#define ACCEPTS_PER_RUN 64
#define ACCEPT_PAUSE_MS 100     /* After a failure, such as for lack of fds. */

struct proxy {
    struct pstream *listener;   /* Null once the program is to exit. */
    long long int accept_at;
    const char *controller;     /* Null with --slices. */

    struct relay **relays;
    size_t n_relays, allocated;
};

static struct latch exit_latch;
static uint64_t journal_kib = 65536;
static int n_journal_files = 4;
static const char *slices_file;

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: makes barriers tell the truth, and shares switches\n"
           "usage: %s [OPTION]... LISTENER CONTROLLER\n"
           "   or: %s [OPTION]... --slices=FILE LISTENER\n",
           program_name, program_name, program_name);
    stream_usage("OpenFlow", true, true, true);
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  --confirm=METHOD        none, delay, rate, sequential, probe "
           "(default)\n"
           "  --delay=MS              the longest that a switch lags (500)\n"
           "  --rate=N                updates per second, for --confirm=rate\n"
           "  --margin=MS             wait after a probe has succeeded (10)\n"
           "  --timeout=MS            for a change to take effect (10000)\n"
           "  --topology=FILE         the links, so hosts get no LLDP\n"
           "  --journal=FILE          record the channels, as pcapng\n"
           "  --journal-size=KIB      of each of its files (65536)\n"
           "  --journal-files=N       how many of those to keep (4)\n"
           "  --slices=FILE           the controllers, and the packets of "
           "each\n"
           "  --unixctl=SOCKET        socket for ovs-appctl\n"
           "  -h, --help              show this help\n"
           "  -V, --version           show the version\n");
    exit(EXIT_SUCCESS);
}

static enum confirm_method
parse_method(const char *text)
{
    static const char *const names[] = {
        [CONFIRM_NONE] = "none",
        [CONFIRM_DELAY] = "delay",
        [CONFIRM_RATE] = "rate",
        [CONFIRM_SEQUENTIAL] = "sequential",
        [CONFIRM_PROBE] = "probe",
    };

    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        if (!strcmp(text, names[i])) {
            return i;
        }
    }
    ovs_fatal(0, "--confirm must be none, delay, rate, sequential or probe, "
              "not \"%s\"", text);
}

static void
check_arguments(int argc, char *argv[])
{
    bool has_rate = proxy_settings.rate != 0;

    if (has_rate != (proxy_settings.method == CONFIRM_RATE)) {
        ovs_fatal(0, "--confirm=rate and --rate go together");
    } else if (slices_file && argc != 1) {
        ovs_fatal(0, "with --slices, name only a listener, such as ptcp:6653, "
                  "since the file names the controllers");
    } else if (!slices_file && argc != 2) {
        ovs_fatal(0, "name a listener and a controller, such as "
                  "ptcp:6653 tcp:192.0.2.1:6653 (use --help for help)");
    } else if (pstream_verify_name(argv[0])) {
        ovs_fatal(0, "%s: a listener begins with ptcp:, punix: or pssl:",
                  argv[0]);
    } else if (!slices_file && stream_verify_name(argv[1])) {
        ovs_fatal(0, "%s: a controller begins with tcp:, unix: or ssl:",
                  argv[1]);
    }
}

/* Returns the path for unixctl. */
static const char *
parse_options(int argc, char *argv[])
{
    enum {
        OPT_CONFIRM = UCHAR_MAX + 1,
        OPT_DELAY,
        OPT_RATE,
        OPT_MARGIN,
        OPT_TIMEOUT,
        OPT_TOPOLOGY,
        OPT_JOURNAL,
        OPT_JOURNAL_SIZE,
        OPT_JOURNAL_FILES,
        OPT_SLICES,
        OPT_UNIXCTL,
        OPT_BOOTSTRAP_CA_CERT,
        DAEMON_OPTION_ENUMS,
        SSL_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"confirm", required_argument, NULL, OPT_CONFIRM},
        {"delay", required_argument, NULL, OPT_DELAY},
        {"rate", required_argument, NULL, OPT_RATE},
        {"margin", required_argument, NULL, OPT_MARGIN},
        {"timeout", required_argument, NULL, OPT_TIMEOUT},
        {"topology", required_argument, NULL, OPT_TOPOLOGY},
        {"journal", required_argument, NULL, OPT_JOURNAL},
        {"journal-size", required_argument, NULL, OPT_JOURNAL_SIZE},
        {"journal-files", required_argument, NULL, OPT_JOURNAL_FILES},
        {"slices", required_argument, NULL, OPT_SLICES},
        {"unixctl", required_argument, NULL, OPT_UNIXCTL},
        {"bootstrap-ca-cert", required_argument, NULL, OPT_BOOTSTRAP_CA_CERT},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        DAEMON_LONG_OPTIONS,
        STREAM_SSL_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    struct proxy_settings *s = &proxy_settings;
    const char *unixctl_path = NULL;
    bool has_method = false;
    bool has_delay = false;
    int option;

    while ((option = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        switch (option) {
        case OPT_CONFIRM:
            s->method = parse_method(optarg);
            has_method = true;
            break;

        case OPT_DELAY:
            s->delay = (int) attendre_option_number("--delay", optarg, 0,
                                                    MAX_MS);
            has_delay = true;
            break;

        case OPT_RATE:
            s->rate = attendre_option_number("--rate", optarg, 1, 1000000);
            break;

        case OPT_MARGIN:
            s->margin = (int) attendre_option_number("--margin", optarg, 0,
                                                     MAX_MS);
            break;

        case OPT_TIMEOUT:
            s->timeout = (int) attendre_option_number("--timeout", optarg, 1,
                                                      MAX_MS);
            break;

        case OPT_TOPOLOGY:
            trunks_read(optarg);
            break;

        case OPT_JOURNAL:
            s->journal = optarg;
            break;

        case OPT_JOURNAL_SIZE:
            journal_kib = attendre_option_number("--journal-size", optarg, 4,
                                                 UINT32_MAX);
            break;

        case OPT_JOURNAL_FILES:
            n_journal_files = (int) attendre_option_number(
                "--journal-files", optarg, 2, ATTENDRE_JOURNAL_MAX_FILES);
            break;

        case OPT_SLICES:
            slices_file = optarg;
            break;

        case OPT_UNIXCTL:
            unixctl_path = optarg;
            break;

        case OPT_BOOTSTRAP_CA_CERT:
            stream_ssl_set_ca_cert_file(optarg, true);
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(OFP10_VERSION, OFP13_VERSION);
            exit(EXIT_SUCCESS);

        DAEMON_OPTION_HANDLERS
        STREAM_SSL_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(letters);

    /* What waits for one slice's barrier would hold up the others. */
    if (slices_file && !has_method) {
        s->method = CONFIRM_NONE;
    }
    if (s->method == CONFIRM_RATE && !has_delay) {
        s->delay = 0;
    }
    check_arguments(argc - optind, argv + optind);
    return unixctl_path;
}

/* Control commands. */

static void
format_switches(const struct proxy *proxy, struct ds *s)
{
    struct svec lines = SVEC_EMPTY_INITIALIZER;

    for (size_t i = 0; i < proxy->n_relays; i++) {
        struct ds line = DS_EMPTY_INITIALIZER;

        relay_format(proxy->relays[i], &line);
        svec_add_nocopy(&lines, ds_steal_cstr(&line));
    }
    attendre_put_sorted(s, &lines);
}

static void
unixctl_list(struct unixctl_conn *conn, int argc, const char *argv[],
             void *proxy)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (argc > 1 && strcmp(argv[1], "--json")) {
        unixctl_command_reply_error(conn, "the only option is --json");
        return;
    }

    if (!strcmp(argv[0], "switches")) {
        format_switches(proxy, &s);
    } else if (!strcmp(argv[0], "links")) {
        attendre_format_links(scouts_topology(), &s);
    } else {
        proxy_counters_format(&s, argc > 1);
    }
    unixctl_command_reply(conn, ds_cstr(&s));
    ds_destroy(&s);
}

static void
unixctl_journal(struct unixctl_conn *conn, int argc, const char *argv[],
                void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (!proxy_settings.journal) {
        unixctl_command_reply_error(conn, "the proxy has no --journal");
    } else if (argc > 1 && strcmp(argv[1], "snapshot")) {
        unixctl_command_reply_error(conn, "the only argument is snapshot");
    } else {
        if (argc > 1) {
            journal_want_snapshots();
        }
        journal_file_format(&s);
        unixctl_command_reply(conn, ds_cstr(&s));
        ds_destroy(&s);
    }
}

static void
unixctl_exit(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    latch_set(&exit_latch);
    unixctl_command_reply(conn, NULL);
}

/* Starting and ending. */

/* The proxy has its entries to take back before it exits. */
static void
note_signal(int signal_number OVS_UNUSED)
{
    int saved_errno = errno;

    latch_set(&exit_latch);
    errno = saved_errno;
}

static void
accept_switches(struct proxy *proxy)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

    for (int i = 0; i < ACCEPTS_PER_RUN && time_msec() >= proxy->accept_at;
         i++) {
        struct stream *stream;
        int error = pstream_accept(proxy->listener, &stream);

        if (error == EAGAIN) {
            break;
        } else if (error) {
            VLOG_WARN_RL(&rl, "cannot accept a connection (%s)",
                         ovs_strerror(error));
            proxy->accept_at = time_msec() + ACCEPT_PAUSE_MS;
        } else {
            if (proxy->n_relays >= proxy->allocated) {
                proxy->relays = x2nrealloc(proxy->relays, &proxy->allocated,
                                           sizeof(struct relay *));
            }
            proxy->relays[proxy->n_relays++]
                = relay_create(stream, proxy->controller, stages_build);
        }
    }

    if (time_msec() >= proxy->accept_at) {
        pstream_wait(proxy->listener);
    } else {
        poll_timer_wait_until(proxy->accept_at);
    }
}

static void
run_listener(struct proxy *proxy)
{
    if (latch_is_set(&exit_latch)) {
        if (handover_is_running()) {
            /* The switches would be left with two controllers' entries. */
            return;
        }
        pstream_close(proxy->listener);
        proxy->listener = NULL;
        for (size_t i = 0; i < proxy->n_relays; i++) {
            relay_stop(proxy->relays[i]);
        }
    } else {
        accept_switches(proxy);
        latch_wait(&exit_latch);
    }
}

/* One relay may give another something to send, so they all wait last. */
static void
run_relays(struct proxy *proxy)
{
    scouts_run();
    for (size_t i = proxy->n_relays; i-- > 0;) {
        if (!relay_run(proxy->relays[i])) {
            relay_destroy(proxy->relays[i]);
            proxy->relays[i] = proxy->relays[--proxy->n_relays];
        }
    }
    handover_run();
    scouts_wait();
    for (size_t i = 0; i < proxy->n_relays; i++) {
        relay_wait(proxy->relays[i]);
    }
}

int
main(int argc, char *argv[])
{
    struct proxy proxy = { .listener = NULL };
    struct unixctl_server *unixctl;
    const char *unixctl_path;
    int error;

    set_program_name(argv[0]);
    ovs_cmdl_proctitle_init(argc, argv);
    fatal_ignore_sigpipe();
    unixctl_path = parse_options(argc, argv);
    if (slices_file) {
        slice_commands_init(slices_file);
    } else {
        proxy.controller = argv[optind + 1];
    }
    attendre_raise_fd_limit();
    compat_daemonize_start(false);
    latch_init(&exit_latch);
    attendre_catch_signals(note_signal);

    error = pstream_open_with_default_port(argv[optind], OFP_PORT,
                                           &proxy.listener, DSCP_DEFAULT);
    if (error) {
        ovs_fatal(error, "%s: cannot listen", argv[optind]);
    } else if (unixctl_server_create(unixctl_path, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    unixctl_command_register("switches", "", 0, 0, unixctl_list, &proxy);
    unixctl_command_register("links", "", 0, 0, unixctl_list, &proxy);
    unixctl_command_register("counters", "[--json]", 0, 1, unixctl_list,
                             &proxy);
    unixctl_command_register("journal", "[snapshot]", 0, 1, unixctl_journal,
                             NULL);
    unixctl_command_register("exit", "", 0, 0, unixctl_exit, NULL);
    scouts_init();
    if (proxy_settings.journal) {
        journal_file_open(proxy_settings.journal, journal_kib * 1024,
                          n_journal_files);
    }
    daemonize_complete();

    for (;;) {
        unixctl_server_run(unixctl);
        if (proxy.listener) {
            run_listener(&proxy);
        }
        run_relays(&proxy);
        if (!proxy.listener && !proxy.n_relays) {
            break;
        }
        journal_file_run();
        unixctl_server_wait(unixctl);
        poll_block();
    }

    free(proxy.relays);
    journal_file_close();
    slice_commands_destroy();
    scouts_destroy();
    unixctl_server_destroy(unixctl);
    return 0;
}
