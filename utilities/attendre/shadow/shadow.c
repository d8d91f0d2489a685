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

#include "shadow.h"

#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "command-line.h"
#include "control.h"
#include "copies.h"
#include "dirs.h"
#include "handover.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "production.h"
#include "report.h"
#include "selector.h"
#include "smap.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "utilities/attendre/twin/twin.h"
#include "vswitch-idl.h"
#include "wires.h"

#define NICENESS 10
#define OOM_SCORE_FILE "/proc/self/oom_score_adj"
#define MAX_SECONDS (366 * 24 * 3600)

/* The twin's clock has this many ticks in the time that a packet has to
 * settle, but none longer than WAKE_MS. */
#define TICKS_PER_PATIENCE 10
#define WAKE_MS 100

/* At the end, the twin gets this long to work off its queue. */
#define DRAIN_MS 10000

enum phase {
    PHASE_CONNECTING,
    PHASE_WARMING_UP,
    PHASE_COMPARING,
    PHASE_DRAINING,             /* No more packets enter. */
    PHASE_DONE,
};

struct shadow {
    char *controller;
    struct production production;
    struct selector **slices;
    struct policy *policy;
    struct capture *capture;
    struct twin *twin;
    struct wires *wires;
    struct copies *copies;
    struct verdicts *verdicts;  /* Null with "--measure". */
    struct report *report;
    struct unixctl_server *unixctl;

    enum phase phase;
    long long int phase_end;
    long long int run_end;      /* 0 until the first warm-up has ended. */
    int n_own_connections;      /* To the twin's bridges. */
};

/* Options. */

static const char *controller_option;
static const char *policy_file;
static struct svec slice_texts = SVEC_EMPTY_INITIALIZER;
static long long int duration_ms;
static long long int warm_up_ms = 5000;
static int patience_ms = 1000;
static bool only_measures;
static bool lingers;

static void
parse_controller(char *arg)
{
    controller_option = arg;
}

static void
parse_slice(char *arg)
{
    svec_add(&slice_texts, arg);
}

static void
parse_policy(char *arg)
{
    policy_file = arg;
}

static void
parse_duration(char *arg)
{
    duration_ms = 1000 * attendre_option_number("--duration", arg, 1,
                                                MAX_SECONDS);
}

static void
parse_warm_up(char *arg)
{
    warm_up_ms = 1000 * attendre_option_number("--warm-up", arg, 0,
                                               MAX_SECONDS);
}

static void
parse_patience(char *arg)
{
    patience_ms = attendre_option_number("--patience", arg, 100, 60000);
}

static void
parse_measure(char *arg OVS_UNUSED)
{
    only_measures = true;
}

static void
parse_linger(char *arg OVS_UNUSED)
{
    lingers = true;
}

const struct tool_option shadow_options[] = {
    { "controller", required_argument, parse_controller, "shadow" },
    { "slice", required_argument, parse_slice, "shadow" },
    { "policy", required_argument, parse_policy, "shadow" },
    { "duration", required_argument, parse_duration, "shadow" },
    { "warm-up", required_argument, parse_warm_up, "shadow" },
    { "patience", required_argument, parse_patience, "shadow" },
    { "measure", no_argument, parse_measure, "shadow" },
    { "linger", no_argument, parse_linger, "shadow" },
    { NULL, 0, NULL, NULL },
};

char *
shadow_resolve_target(const char *target)
{
    char *path, *resolved;

    if (strncmp(target, "unix:", strlen("unix:")) != 0) {
        return xstrdup(target);
    }
    path = abs_file_name(ovs_rundir(), target + strlen("unix:"));
    resolved = xasprintf("unix:%s", path);
    free(path);
    return resolved;
}

static void
check_usage(void)
{
    const char *target = controller_option;

    if (!target) {
        tool_check(xstrdup("shadow needs --controller"));
    } else if (strncmp(target, "tcp:", strlen("tcp:")) != 0
               && strncmp(target, "unix:", strlen("unix:")) != 0) {
        tool_check(xasprintf("--controller must be tcp:HOST[:PORT] or "
                             "unix:FILE, not %s", target));
    } else if (only_measures && policy_file) {
        tool_check(xstrdup("--measure compares nothing, so it takes no "
                           "--policy"));
    }
}

/* Packets. */

static bool
is_in_slice(const struct shadow *s, struct place place, struct flow *headers)
{
    for (size_t i = 0; i < slice_texts.n; i++) {
        if (selector_matches(s->slices[i], place, headers)) {
            return true;
        }
    }
    return !slice_texts.n;
}

static void
take_entering(struct shadow *s, struct place place, struct dp_packet *packet)
{
    struct flow headers;
    struct fingerprint print = fingerprint_take(packet, place_is_link(place),
                                                &headers);

    if ((s->phase == PHASE_WARMING_UP || s->phase == PHASE_COMPARING)
        && is_in_slice(s, place, &headers)) {
        copies_add(s->copies, place, packet, &headers, print,
                   s->phase == PHASE_COMPARING);
    } else {
        copies_pass_over(s->copies, print);
    }
}

static void
take_captured(enum capture_event event, struct place place,
              struct dp_packet *packet, void *s_)
{
    const struct network_port *port = place_port(place);
    struct shadow *s = s_;

    if (event == CAPTURE_ENTERS) {
        take_entering(s, place, packet);
    } else if (!only_measures) {
        copies_see_departure(s->copies, place, packet);
    } else if (port && port->peer) {
        take_entering(s, (struct place) { port->peer, port->peer_port },
                      packet);
    }
}

/* Phases. */

static void OVS_PRINTF_FORMAT(1, 2)
announce(const char *format, ...)
{
    va_list args;

    tool_end_progress();
    va_start(args, format);
    vfprintf(stderr, format, args);
    va_end(args);
    fputc('\n', stderr);
}

/* After a change, the two controllers need time to agree again. */
static void
warm_up(struct shadow *s)
{
    copies_doubt(s->copies, 0);
    if (s->phase == PHASE_WARMING_UP || s->phase == PHASE_COMPARING) {
        s->phase = PHASE_WARMING_UP;
        s->phase_end = time_msec() + warm_up_ms;
    }
}

static void
drain(struct shadow *s)
{
    if (s->phase < PHASE_DRAINING) {
        s->phase = PHASE_DRAINING;
        s->phase_end = time_msec() + 2LL * patience_ms + DRAIN_MS;
    }
}

/* The database would tell of a connection only seconds later. */
static int
count_connections(struct twin *twin)
{
    char *reply = twin_call(twin, "memory/show", NULL);
    const char *item = strstr(reply, "ofconns:");
    int n = 0;

    if (item) {
        ovs_scan(item, "ofconns:%d", &n);
    }
    free(reply);
    return n;
}

static void
await_controller(struct shadow *s)
{
    int n_switches = s->production.network.n_switches;

    if (count_connections(s->twin) >= s->n_own_connections + n_switches) {
        s->phase = PHASE_WARMING_UP;
        warm_up(s);
    } else if (time_msec() >= s->phase_end) {
        tool_check(xasprintf("%s has not taken the twin's switches in %d ms",
                             s->controller, tool_connect_timeout()));
    }
}

static void
give_up(struct shadow *s, char *reason)
{
    report_gap(s->report, reason);
    copies_drop_queue(s->copies);
    s->phase = PHASE_DONE;
}

static void
advance(struct shadow *s)
{
    const char *lost = production_find_lost(&s->production);
    long long int now = time_msec();

    if (s->phase == PHASE_DONE) {
        return;
    } else if (wires_twin_has_ended(s->wires)) {
        give_up(s, xstrdup("the twin has died"));
    } else if (lost) {
        give_up(s, xasprintf("the connection to %s has ended", lost));
    } else if (s->phase == PHASE_DRAINING) {
        if (!copies_are_pending(s->copies)) {
            s->phase = PHASE_DONE;
        } else if (now >= s->phase_end) {
            give_up(s, xstrdup("the twin has not finished in time"));
        }
    } else if (tool_is_interrupted() || (s->run_end && now >= s->run_end)) {
        drain(s);
    } else if (s->phase == PHASE_CONNECTING) {
        await_controller(s);
    }

    if (s->phase == PHASE_WARMING_UP && time_msec() >= s->phase_end) {
        s->phase = PHASE_COMPARING;
        if (!s->run_end) {
            s->run_end = duration_ms ? now + duration_ms : LLONG_MAX;
        }
        announce(only_measures ? "Measuring." : "Comparing.");
    }
}

/* The twin. */

static void
configure_bridge(const struct twin *twin, const struct network_switch *sw,
                 const struct ovsrec_bridge *bridge)
{
    production_copy_settings(sw, bridge);
    for (size_t i = 0; i < bridge->n_ports; i++) {
        const struct ovsrec_interface *iface = bridge->ports[i]->interfaces[0];
        struct place place = {
            sw, (iface->n_ofport_request ? u16_to_ofp(*iface->ofport_request)
                                         : OFPP_LOCAL),
        };
        char *listener = wires_listener(twin, place);
        const struct smap options = SMAP_CONST1(&options, "pstream", listener);

        /* A host may leave it to the last device to cut up its segments. */
        int64_t mtu = WIRES_MAX_FRAME;

        ovsrec_interface_set_options(iface, &options);
        ovsrec_interface_set_mtu_request(iface, &mtu, 1);
        free(listener);
    }
}

static void
follow_production(struct shadow *s)
{
    const struct production *p = &s->production;

    for (size_t i = 0; i < p->network.n_switches; i++) {
        twin_update_ports(s->twin, p->network.switches[i]);
    }
    wires_update(s->wires);
    capture_set_ports(s->capture, p->watched, p->n_watched);
    report_update_links(s->report);
    announce("The twin has followed a change in the ports or settings.");
    warm_up(s);
}

/* The control socket. */

static struct report_sources
sources(const struct shadow *s)
{
    return (struct report_sources) { s->copies, s->verdicts };
}

static void
unixctl_summary(struct unixctl_conn *conn, int argc, const char *argv[],
                void *s_)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    const struct shadow *s = s_;

    if (argc == 1) {
        report_put_summary(s->report, sources(s), &text);
    } else if (!strcmp(argv[1], "--json")) {
        struct json *json = report_to_json(s->report, sources(s));

        json_to_ds(json, JSSF_PRETTY | JSSF_SORT, &text);
        ds_put_char(&text, '\n');
        json_destroy(json);
    } else {
        unixctl_command_reply_error(conn, "the only option is --json");
        return;
    }
    unixctl_command_reply(conn, ds_cstr(&text));
    ds_destroy(&text);
}

static void
unixctl_controller(struct unixctl_conn *conn, int argc OVS_UNUSED,
                   const char *argv[] OVS_UNUSED, void *s_)
{
    const struct shadow *s = s_;

    unixctl_command_reply(conn, s->controller);
}

static void
unixctl_promote(struct unixctl_conn *conn, int argc OVS_UNUSED,
                const char *argv[], void *s_)
{
    struct shadow *s = s_;
    char *error;

    if (only_measures || s->phase != PHASE_COMPARING) {
        unixctl_command_reply_error(
            conn, (only_measures ? "that shadow only measures"
                   : s->phase < PHASE_COMPARING ? "the shadow is warming up"
                   : "the shadow has ended"));
        return;
    }

    error = hand_twin_over(s->twin, &s->production.network, s->controller,
                           argv[1], argv[2]);
    if (error) {
        unixctl_command_reply_error(conn, error);
        free(error);
        warm_up(s);
    } else {
        unixctl_command_reply(conn, NULL);
        announce("The controller has been promoted.");
        s->phase = PHASE_DONE;
        lingers = false;
    }
}

static void
unixctl_exit(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *s)
{
    lingers = false;
    drain(s);
    unixctl_command_reply(conn, NULL);
}

static void
open_control_socket(struct shadow *s)
{
    char *name = xasprintf(CONTROL_SHADOW".%ld.ctl", (long int) getpid());
    struct svec others = SVEC_EMPTY_INITIALIZER;
    int error;

    /* This clears away the sockets of those that were killed. */
    control_find(ovs_rundir(), CONTROL_SHADOW, &others);
    svec_destroy(&others);

    error = unixctl_server_create(name, &s->unixctl);
    if (error) {
        tool_check(xasprintf("cannot make the control socket %s in %s (%s)",
                             name, ovs_rundir(), ovs_strerror(error)));
    }
    free(name);
    unixctl_command_register("summary", "[--json]", 0, 1, unixctl_summary, s);
    unixctl_command_register("controller", "", 0, 0, unixctl_controller, s);
    unixctl_command_register("promote", "SLICE PROXY", 2, 2, unixctl_promote,
                             s);
    unixctl_command_register("exit", "", 0, 0, unixctl_exit, s);
}

/* The whole. */

/* When the machine is short of time or of memory, this program and its twin go
 * without.  Where that cannot be asked for, they run all the same. */
static void
yield_to_production(void)
{
    FILE *file = fopen(OOM_SCORE_FILE, "w");

    if (file) {
        fputs("1000", file);
        fclose(file);
    }
    setpriority(PRIO_PROCESS, 0, MAX(getpriority(PRIO_PROCESS, 0), NICENESS));
}

static void
read_input(struct shadow *s)
{
    const struct network *network = &s->production.network;
    const struct network_switch *sw;

    /* It would take the twin's switches for the real ones. */
    sw = production_find_controlled(&s->production, controller_option);
    sw = sw ? sw : production_find_controlled(&s->production, s->controller);
    if (sw) {
        tool_check(xasprintf("%s is the controller of %s; a shadow needs one "
                             "of its own", controller_option, sw->name));
    }

    s->slices = xcalloc(slice_texts.n, sizeof(struct selector *));
    for (size_t i = 0; i < slice_texts.n; i++) {
        char *cause = selector_parse(slice_texts.names[i], network,
                                     &s->slices[i]);

        if (cause) {
            char *error = xasprintf("--slice=%s: %s", slice_texts.names[i],
                                    cause);

            free(cause);
            tool_check(error);
        }
    }
    s->policy = policy_create(policy_file, network);
}

static void
start(struct shadow *s, char *names[], size_t n)
{
    const struct network *network = &s->production.network;
    struct twin_settings settings = {
        .configure = configure_bridge, .has_controller = true,
    };

    s->controller = shadow_resolve_target(controller_option);
    production_open(&s->production, names, n);
    read_input(s);
    s->capture = capture_create(network);
    open_control_socket(s);

    tool_defer_signals(NULL);
    production_find_links(&s->production, s->capture);
    yield_to_production();
    s->twin = twin_create(network, &settings);
    s->wires = wires_create(s->twin, network,
                            MIN(patience_ms / TICKS_PER_PATIENCE, WAKE_MS));
    s->report = report_create(network, s->twin);
    report_update_links(s->report);
    if (!only_measures) {
        s->verdicts = verdicts_create(s->policy, patience_ms,
                                      report_difference, s->report);
    }
    s->copies = copies_create(&s->production, s->wires, s->verdicts,
                              patience_ms);
    capture_set_ports(s->capture, s->production.watched,
                      s->production.n_watched);

    s->n_own_connections = count_connections(s->twin);
    twin_set_controller(s->twin, s->controller);
    s->phase_end = time_msec() + tool_connect_timeout();
    announce("Switches: %"PRIuSIZE".  Links between them: %"PRIuSIZE".  "
             "The twin is in %s.", n, s->production.n_link_ports / 2,
             twin_folder(s->twin));
}

static void
run(struct shadow *s)
{
    struct ds brief = DS_EMPTY_INITIALIZER;
    uint64_t n_missed;

    if (!capture_run(s->capture, take_captured, s, &n_missed)) {
        copies_doubt(s->copies, n_missed);
    }
    if (production_run(&s->production)) {
        follow_production(s);
    }
    copies_run(s->copies);
    if (s->verdicts) {
        verdicts_run(s->verdicts, wires_time(s->wires));
    }
    unixctl_server_run(s->unixctl);
    advance(s);

    report_put_brief(sources(s), &brief);
    tool_progress("%s", ds_cstr(&brief));
    ds_destroy(&brief);
}

static void
block(const struct shadow *s)
{
    capture_wait(s->capture);
    production_wait(&s->production);
    wires_wait(s->wires);
    unixctl_server_wait(s->unixctl);
    poll_timer_wait(WAKE_MS);
    poll_block();
}

static void
print_report(struct shadow *s)
{
    if (s->verdicts) {
        verdicts_run(s->verdicts, LLONG_MAX);
    }
    if (s->production.has_gaps) {
        report_gap(s->report, xstrdup("some ports or links were not seen"));
    }

    tool_end_progress();
    if (tool_wants_json()) {
        tool_print_json(report_to_json(s->report, sources(s)));
    } else {
        struct ds text = DS_EMPTY_INITIALIZER;

        report_put_summary(s->report, sources(s), &text);
        fputs(ds_cstr(&text), stdout);
        ds_destroy(&text);
    }
    fflush(stdout);
    tool_status = report_exit_status(s->report, sources(s));
}

/* Keeps the twin as it is, for "trace". */
static void
linger(struct shadow *s)
{
    tool_forget_signal();
    if (lingers && !wires_twin_has_ended(s->wires)) {
        twin_set_controller(s->twin, NULL);
        free(twin_call(s->twin, "time/stop", NULL));
        announce("The twin stays until this is interrupted.");
        while (lingers && !tool_is_interrupted()) {
            unixctl_server_wait(s->unixctl);
            poll_timer_wait(WAKE_MS);
            poll_block();
            unixctl_server_run(s->unixctl);
        }
        tool_forget_signal();
    } else if (tool_status == TOOL_FINDING) {
        announce("To trace through the twin after a run, use --linger.");
    }
}

static void
stop(struct shadow *s)
{
    unixctl_server_destroy(s->unixctl);
    copies_destroy(s->copies);
    if (s->verdicts) {
        verdicts_destroy(s->verdicts);
    }
    report_destroy(s->report);
    wires_destroy(s->wires);
    twin_destroy(s->twin);
    policy_destroy(s->policy);
    for (size_t i = 0; i < slice_texts.n; i++) {
        selector_destroy(s->slices[i]);
    }
    free(s->slices);
    production_close(&s->production);
    free(s->controller);
}

void
tool_shadow(struct ovs_cmdl_context *ctx)
{
    static struct shadow s;

    check_usage();
    start(&s, &ctx->argv[1], ctx->argc - 1);
    for (run(&s); s.phase != PHASE_DONE; run(&s)) {
        block(&s);
    }
    capture_destroy(s.capture);
    print_report(&s);

    /* Without a duration, a signal is the ordinary way to end. */
    if (!duration_ms || !tool_is_interrupted()) {
        linger(&s);
    }
    stop(&s);
}
