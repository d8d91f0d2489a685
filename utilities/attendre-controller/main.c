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

/* The reference controller's command line, control commands and main loop.
 *
 * Its parts, each of which uses only those below it:
 *
 *     forward     Decides what becomes of a packet-in.
 *     setup       Installs a flow's path.
 *     flood       Delivers broadcasts without storms.
 *     hosts       Knows where each host is.
 *     entries     Marks the controller's entries, and deletes them.
 *     state       Keeps versions rising, and unique.
 *
 * The sessions with the switches, the discovery of links and the graph of the
 * network are in lib/attendre/control. */

#include <config.h>

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "command-line.h"
#include "counters.h"
#include "daemon.h"
#include "dummy.h"
#include "entries.h"
#include "fatal-signal.h"
#include "flood.h"
#include "forward.h"
#include "hosts.h"
#include "lib/attendre/control/channel.h"
#include "lib/attendre/control/options.h"
#include "lib/attendre/control/session.h"
#include "lib/attendre/upstream/compat.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vconn.h"
#include "openvswitch/vlog.h"
#include "setup.h"
#include "socket-util.h"
#include "state.h"
#include "stream-ssl.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_controller);

#define PROBE_INTERVALS 5       /* LLDP intervals between probes. */

struct switch_delay {
    uint64_t dpid;
    int msec;
};

struct controller {
    struct attendre_topology topology;
    struct attendre_discovery discovery;
    struct attendre_sessions sessions;

    struct switch_delay *delays;
    size_t n_delays;
};

/* The options that are needed only to start. */
struct start_options {
    struct setup_options setup;
    const char *unixctl_path;
    const char *state_file;
    const char *arbiter;
};

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: OpenFlow controller that routes each flow\n"
           "usage: %s [OPTION]... LISTENER...\n",
           program_name, program_name);
    vconn_usage(false, true, false);
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  --mode=MODE             attendre (default), openflow, barrier\n"
           "  --delay=DPID:MS         delay messages to switch DPID (hex)\n"
           "  --idle-timeout=SECS     idle timeout of entries (default 60)\n"
           "  --lldp-interval=MS      time between LLDP frames (default "
           "1000)\n"
           "  --state-file=FILE       where to keep the highest version\n"
           "  --arbiter=SWITCH        where controllers share out versions\n"
           "  --unixctl=SOCKET        socket for ovs-appctl\n"
           "  --enable-dummy          let tests stop and warp the clock\n"
           "  -h, --help              show this help\n"
           "  -V, --version           show the version\n");
    exit(EXIT_SUCCESS);
}

static void
parse_delay(struct controller *c, const char *text)
{
    struct switch_delay delay;
    char *end;

    errno = 0;
    delay.dpid = strtoull(text, &end, 16);
    if (errno || !isxdigit((unsigned char) *text) || *end != ':') {
        ovs_fatal(0, "--delay must be DPID:MS, with DPID in hexadecimal, "
                  "not \"%s\"", text);
    }
    delay.msec = attendre_option_number("MS in --delay", end + 1, 0, 60000);

    for (size_t i = 0; i < c->n_delays; i++) {
        if (c->delays[i].dpid == delay.dpid) {
            ovs_fatal(0, "--delay names switch "DPID_FMT" twice", delay.dpid);
        }
    }
    c->delays = xrealloc(c->delays, (c->n_delays + 1) * sizeof delay);
    c->delays[c->n_delays++] = delay;
    c->discovery.max_delay = MAX(c->discovery.max_delay, delay.msec);
}

static void
parse_options(int argc, char *argv[], struct controller *c,
              struct start_options *o)
{
    enum {
        OPT_MODE = UCHAR_MAX + 1,
        OPT_DELAY,
        OPT_IDLE_TIMEOUT,
        OPT_LLDP_INTERVAL,
        OPT_STATE_FILE,
        OPT_ARBITER,
        OPT_UNIXCTL,
        OPT_ENABLE_DUMMY,
        DAEMON_OPTION_ENUMS,
        SSL_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"mode", required_argument, NULL, OPT_MODE},
        {"delay", required_argument, NULL, OPT_DELAY},
        {"idle-timeout", required_argument, NULL, OPT_IDLE_TIMEOUT},
        {"lldp-interval", required_argument, NULL, OPT_LLDP_INTERVAL},
        {"state-file", required_argument, NULL, OPT_STATE_FILE},
        {"arbiter", required_argument, NULL, OPT_ARBITER},
        {"unixctl", required_argument, NULL, OPT_UNIXCTL},
        {"enable-dummy", no_argument, NULL, OPT_ENABLE_DUMMY},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        DAEMON_LONG_OPTIONS,
        STREAM_SSL_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    int option;

    while ((option = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        switch (option) {
        case OPT_MODE:
            if (!attendre_mode_from_string(optarg, &o->setup.mode)) {
                ovs_fatal(0, "--mode must be attendre, openflow or barrier, "
                          "not \"%s\"", optarg);
            }
            break;

        case OPT_DELAY:
            parse_delay(c, optarg);
            break;

        case OPT_IDLE_TIMEOUT:
            o->setup.idle_timeout = attendre_option_number(
                "--idle-timeout", optarg, 1, UINT16_MAX);
            break;

        case OPT_LLDP_INTERVAL:
            c->discovery.interval = attendre_option_number(
                "--lldp-interval", optarg, 10, 60000);
            break;

        case OPT_STATE_FILE:
            o->state_file = optarg;
            break;

        case OPT_ARBITER:
            o->arbiter = optarg;
            break;

        case OPT_UNIXCTL:
            o->unixctl_path = optarg;
            break;

        case OPT_ENABLE_DUMMY:
            timeval_dummy_register();
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(ATTENDRE_CHANNEL_VERSION,
                              ATTENDRE_CHANNEL_VERSION);
            exit(EXIT_SUCCESS);

        DAEMON_OPTION_HANDLERS
        STREAM_SSL_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(letters);

    if (optind >= argc) {
        ovs_fatal(0, "name a listener, such as ptcp:6653:127.0.0.1 "
                  "(use --help for help)");
    }
}

/* Sessions. */

static void
switch_connected(struct attendre_sessions *sessions,
                 struct attendre_switch *sw)
{
    const struct controller *c = CONTAINER_OF(sessions, struct controller,
                                              sessions);
    struct match any = MATCH_CATCHALL_INITIALIZER;

    for (size_t i = 0; i < c->n_delays; i++) {
        if (c->delays[i].dpid == sw->dpid) {
            attendre_channel_set_delay(sw->channel, c->delays[i].msec);
        }
    }

    /* Links and hosts may have changed while the switch was away. */
    entries_delete(sw, &any, 0);
}

static void
switch_greeted(struct attendre_sessions *sessions OVS_UNUSED,
               struct attendre_switch *sw)
{
    entries_add_table_miss(sw);
}

static void
packet_in(struct attendre_sessions *sessions OVS_UNUSED,
          struct attendre_switch *sw, const struct ofp_header *oh)
{
    forward_packet_in(sw, oh);
}

static void
barrier_reply(struct attendre_sessions *sessions OVS_UNUSED,
              struct attendre_switch *sw, ovs_be32 xid)
{
    setup_barrier_reply(sw, xid);
}

static void
switch_error(struct attendre_sessions *sessions OVS_UNUSED,
             struct attendre_switch *sw, ovs_be32 xid, enum ofperr error)
{
    counters.errors++;
    setup_error(sw, xid, error);
}

static void
controller_start(struct controller *c, struct start_options *o)
{
    static const struct attendre_session_class class = {
        switch_connected, switch_greeted, packet_in, barrier_reply,
        switch_error,
    };
    const struct attendre_discovery *discovery = &c->discovery;

    state_init(o->state_file, o->arbiter);
    attendre_topology_init(&c->topology);
    c->topology.link_ends = entries_delete_link;
    c->topology.edge_ends = hosts_forget;
    c->discovery.topology = &c->topology;
    attendre_sessions_init(&c->sessions, &class, &c->discovery,
                           (o->setup.mode == ATTENDRE_MODE_ATTENDRE
                            ? discovery->interval * PROBE_INTERVALS : 0));

    hosts_init();
    forward_init(&c->discovery);
    o->setup.max_delay = discovery->max_delay;
    setup_init(&c->topology, o->setup);

    /* An echo may have to wait at a port that is settling. */
    flood_init(discovery->interval + 2 * discovery->max_delay);
}

static void
controller_stop(struct controller *c)
{
    attendre_sessions_destroy(&c->sessions);
    forward_destroy();
    setup_destroy();
    flood_destroy();
    hosts_destroy();
    attendre_topology_destroy(&c->topology);
    state_destroy();
    free(c->delays);
}

/* Control commands. */

static void
unixctl_list(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[], void *topology)
{
    struct ds ds = DS_EMPTY_INITIALIZER;

    if (!strcmp(argv[0], "switches")) {
        attendre_format_switches(topology, &ds);
    } else if (!strcmp(argv[0], "ports")) {
        attendre_format_ports(topology, &ds);
    } else if (!strcmp(argv[0], "links")) {
        attendre_format_links(topology, &ds);
    } else if (!strcmp(argv[0], "hosts")) {
        hosts_format(&ds);
    } else if (!strcmp(argv[0], "counters")) {
        counters_format(&ds);
    } else {
        state_format(&ds);
    }
    unixctl_command_reply(conn, ds_cstr(&ds));
    ds_destroy(&ds);
}

static void
unixctl_exit(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *exiting)
{
    *(bool *) exiting = true;
    unixctl_command_reply(conn, NULL);
}

static void
register_commands(struct controller *c, bool *exiting)
{
    static const char *const listings[] = {
        "switches", "ports", "links", "hosts", "counters", "versions",
    };

    for (size_t i = 0; i < ARRAY_SIZE(listings); i++) {
        unixctl_command_register(listings[i], "", 0, 0, unixctl_list,
                                 &c->topology);
    }
    unixctl_command_register("exit", "", 0, 0, unixctl_exit, exiting);
}

static void
listener_run(struct controller *c, struct pvconn *listener)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);
    struct vconn *vconn;
    int error = pvconn_accept(listener, &vconn);

    if (!error) {
        attendre_sessions_add(&c->sessions, vconn);
    } else if (error != EAGAIN) {
        VLOG_WARN_RL(&rl, "%s: cannot accept a connection (%s)",
                     pvconn_get_name(listener), ovs_strerror(error));
    }
}

int
main(int argc, char *argv[])
{
    struct controller c = { .discovery.interval = 1000 };
    struct start_options options = {
        .setup = { .mode = ATTENDRE_MODE_ATTENDRE, .idle_timeout = 60 },
    };

    set_program_name(argv[0]);
    ovs_cmdl_proctitle_init(argc, argv);
    fatal_ignore_sigpipe();
    parse_options(argc, argv, &c, &options);

    compat_daemonize_start(false);

    size_t n_listeners = argc - optind;
    struct pvconn **listeners = xcalloc(n_listeners, sizeof(struct pvconn *));
    for (size_t i = 0; i < n_listeners; i++) {
        const char *name = argv[optind + i];
        int error = pvconn_open(name, 1u << ATTENDRE_CHANNEL_VERSION,
                                DSCP_DEFAULT, &listeners[i]);

        if (error == EAFNOSUPPORT) {
            ovs_fatal(0, "%s: a listener begins with ptcp:, punix: or pssl:",
                      name);
        } else if (error) {
            ovs_fatal(error, "%s: cannot listen", name);
        }
    }
    controller_start(&c, &options);

    struct unixctl_server *unixctl;
    bool exiting = false;
    if (unixctl_server_create(options.unixctl_path, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    register_commands(&c, &exiting);

    daemonize_complete();

    for (;;) {
        for (size_t i = 0; i < n_listeners; i++) {
            listener_run(&c, listeners[i]);
        }
        state_versions();
        attendre_sessions_run(&c.sessions);
        attendre_discovery_run(&c.discovery);
        forward_run();
        setup_run();
        unixctl_server_run(unixctl);
        if (exiting) {
            break;
        }

        for (size_t i = 0; i < n_listeners; i++) {
            pvconn_wait(listeners[i]);
        }
        attendre_sessions_wait(&c.sessions);
        attendre_discovery_wait(&c.discovery);
        setup_wait();
        state_wait();
        unixctl_server_wait(unixctl);
        poll_block();
    }

    for (size_t i = 0; i < n_listeners; i++) {
        pvconn_close(listeners[i]);
    }
    free(listeners);
    controller_stop(&c);
    unixctl_server_destroy(unixctl);
    return 0;
}
