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

#include "attendre-load.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <time.h>

#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "util.h"

/* In ns, on the clock that the kernel stamps packets with. */
long long int
load_now(void)
{
    struct timespec ts;

    clock_gettime(CLOCK_REALTIME, &ts);
    return ts.tv_sec * 1000000000LL + ts.tv_nsec;
}

void
load_sleep_until(long long int ns)
{
    struct timespec ts = { ns / 1000000000, ns % 1000000000 };

    while (clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &ts, NULL)
           == EINTR) {
        continue;
    }
}

unsigned int
load_parse_count(const char *s)
{
    unsigned int n;

    if (!str_to_uint(s, 10, &n) || !n) {
        ovs_fatal(0, "%s: expected a positive number", s);
    }
    return n;
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "flows", "eal-option...", 1, INT_MAX, load_flows, OVS_RW },
        { "packet-out", "vconn source sink n", 4, 4, load_packet_out, OVS_RW },
        { "release", "vconn source sink n", 4, 4, load_release, OVS_RW },
        { "delays", "vconn source sink n", 4, 4, load_delays, OVS_RW },
        { "connect", "ip:port first-port n gap-us", 4, 4, load_connect,
          OVS_RW },
        { "proxy", "port to-port delay-us", 3, 3, load_proxy, OVS_RW },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    if (argc < 2) {
        ovs_cmdl_print_commands(commands);
        return 2;
    }

    /* By default the kernel may add 50 us to every sleep. */
    prctl(PR_SET_TIMERSLACK, 1);
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
