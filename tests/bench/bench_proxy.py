# Copyright (c) 2026 The Attendre Authors.
#
# Licensed under the Apache License, Version 2.0 (the "License");
# you may not use this file except in compliance with the License.
# You may obtain a copy of the License at:
#
#     http://www.apache.org/licenses/LICENSE-2.0
#
# Unless required by applicable law or agreed to in writing, software
# distributed under the License is distributed on an "AS IS" BASIS,
# WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
# See the License for the specific language governing permissions and
# limitations under the License.

"""What ovs-attendre-proxy costs: in time to find the links and to a reply, in
the rate of updates, in memory, and in the delay of a packet-in."""

import statistics
import time
from contextlib import closing
from functools import partial

import openflow as of
from bench_lab import Failure, alternate
from bench_results import AT_LEAST, AT_MOST, percentile
from liars import Late, Reordering, Slow
from proxied import Controller, FakeSwitch, Proxy, Triangle

FIGURES = {
    "links-ms": ("From connecting to having the links (ms)", AT_MOST, 1000),
    "usable-ms": ("From connecting to probing by them (ms)", None, None),
    "lag-ms": ("From the change to the reply, 90th percentile (ms)", AT_MOST,
               30),
    "rate": ("Update rate, against plain barriers", AT_LEAST, 0.9),
    "memory-mb": ("Memory (MB)", AT_MOST, 100),
    "added-ms": ("Added to a packet-in, median (ms)", None, None),
}
IN_FLIGHT = 50
N_SWITCHES, N_PORTS, N_ENTRIES = 500, 8, 100


def update(liar, options, n):
    """Returns the lags, and the rate at which the switch took the updates."""
    with Triangle(of.OF13, liar, options) as net:
        start = time.monotonic()
        lags = net.update(n, IN_FLIGHT)
        xid = net.s2.xid - 1
        net.controller.wait(lambda: xid in net.applied, "the last update")
        if options is not None and None in lags:
            raise Failure(f"{lags.count(None)} replies were early")
        return lags, n / (net.applied[xid] - start)


def time_packet_ins(controller, switch, n):
    packet_in = of.message(of.OF13, of.PACKET_IN, bytes(100))
    events = controller.switches[switch.dpid].events
    times = []
    for _ in range(n):
        start = time.perf_counter()
        switch.send(packet_in)
        controller.wait(lambda: events, "a packet-in")
        times.append(time.perf_counter() - start)
        events.clear()
    return 1000 * statistics.median(times)


def measure_many(scale, n_switches):
    with closing(Controller(of.OF13)) as controller:
        direct = FakeSwitch(controller, 0, "controller.sock")
        proxy = Proxy(controller)
        switches = [FakeSwitch(controller, dpid + 1, n_ports=N_PORTS)
                    for dpid in range(n_switches)]
        controller.wait(lambda: len(controller.switches) > n_switches, "them")

        replies = []
        for switch in controller.switches.values():
            for flow in range(N_ENTRIES):
                switch.ask(of.flow_mod(
                    of.OF13, {"eth_type": 0x800, "ip_dst": flow},
                    of.output(of.OF13, 1)))
            switch.ask_barrier(replies.append)
        controller.wait(lambda: len(replies) > n_switches, "the barriers")

        # The loop must not spend the time on the other connections.
        controller.connections = {direct, switches[0]}
        times = [time_packet_ins(controller, switch, 5 * scale.n_probes)
                 for switch in (direct, switches[0])]
        case = f"{n_switches} switch" + "es" * (n_switches > 1)
        yield case, "added-ms", times[1] - times[0]
        if n_switches == N_SWITCHES:
            yield case, "memory-mb", proxy.resident_kb() / 1000
        controller.connections = {*switches, direct,
                                  *controller.switches.values()}
        proxy.stop()


def measure(scale, lab):
    n = 5 * scale.n_probes
    with lab.switch("ovs-vswitchd", "--enable-dummy"):
        with Triangle(of.OF13, Slow) as net:
            found, usable = net.seconds_to_links
        yield "3 switches", "links-ms", 1000 * found
        yield "3 switches", "usable-ms", 1000 * usable

        for case, liar in ("late batches", Late), ("reordering", Reordering):
            lab.progress(case)
            yield case, "lag-ms", 1000 * percentile(90)(update(liar, [], n)[0])

        _, plain = update(Slow, None, n)
        for method in "probe", "sequential":
            case = f"500 updates/s, {method}"
            lab.progress(case)
            lags, rate = update(Slow, [f"--confirm={method}"], n)
            yield case, "rate", rate / plain
            if method == "probe":
                yield case, "lag-ms", 1000 * percentile(90)(lags)

        for n_switches in 1, N_SWITCHES:
            lab.progress(f"{n_switches} switches")
            yield from measure_many(scale, n_switches)


def plan(scale):
    return alternate(scale.n_long_runs, partial(measure, scale), ["attendre"])
