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

"""What ovs-attendre shadow costs production, and how much its twin takes.

Packets go round through two switches and a veth between their edge ports, so
the switches are always busy, and nothing else has to send or receive.  On DPDK
they come from a null port, and go to another."""

import ctypes
import os
import re
import signal
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

from attendre.daemons import run
from bench_lab import Failure, alternate, spare_core
from harness import vsctl
from shadowed import (Host, Shadow, add_flows, add_port, add_veth,
                      start_network, udp)

FIGURES = {
    "kpps": ("Production's packets, thousands/s", None, None),
    "ratio": ("Production's rate, against no shadow", None, None),
    "cpu-ratio": ("The same, in the switch's own processor time", None, None),
    "fed": ("Copies that the twin takes each second", None, None),
    "memory-mb": ("Peak memory, without the twin (MB)", None, None),
}
N_PACKETS = 100
FORWARD = "actions=12", "actions=1"
CASES = {
    "it forwards": FORWARD,
    "it floods and loops": ("actions=all,in_port,controller",) * 2,
    "it is stuck": FORWARD,
}


def n_sent():
    for line in Path("/proc/thread-self/net/dev").read_text().splitlines():
        name, _, counters = line.partition(":")
        if name.strip() == "last":
            return int(counters.split()[9])


def n_discarded():
    return int(re.search(r"tx pkts=(\d+)",
                         run("ovs-ofctl", "dump-ports", "s2", "1"))[1])


def rates(net, count, seconds):
    """Returns how fast 'count' grows by the clock, and by the time that the
    switch has run.  The second is less disturbed by a busy machine."""
    # The process's clock also counts threads that have ended.
    clock = ctypes.c_int()
    error = ctypes.CDLL(None).clock_getcpuclockid(net.pid("ovs-vswitchd"),
                                                  ctypes.byref(clock))
    assert not error, f"the switch has no clock: {os.strerror(error)}"

    def read():
        return count(), time.monotonic(), time.clock_gettime(clock.value)

    first = read()
    time.sleep(seconds)
    n, *times = (new - old for new, old in zip(read(), first))
    return [n / elapsed for elapsed in times]


def add_switches(net):
    for n, entry in enumerate(FORWARD, 1):
        net.add_switch(n)
        add_flows(f"s{n}", entry)
    Path("links.dot").write_text("graph { s1:12 -- s2:11 }")


def start_dpdk_traffic(net, core):
    vsctl(f"set Open_vSwitch . other_config:pmd-cpu-mask={1 << core:x}")
    add_port(1, 12, "near", "type=patch options:peer=far")
    add_port(2, 11, "far", "type=patch options:peer=near")
    add_port(2, 1, "last", "type=dpdk options:dpdk-devargs=net_null0,no-rx=1")
    add_port(1, 1, "first", "type=dpdk options:dpdk-devargs=net_null1,size=60")


def start_linux_traffic(net, core):
    net.add_link(1, 2)
    add_veth("first", "last")
    add_port(1, 1, "first")
    add_port(2, 1, "last")
    os.sched_setaffinity(net.pid("ovs-vswitchd"), {core})

    host = Host(net.loop, "last")
    net.loop.unwatch(host.sock)
    with host.sock:
        for port in range(N_PACKETS):
            host.send(udp(1, 2, port, bytes(18)))


def measure_case(net, count, case, seconds):
    before = rates(net, count, seconds)
    shadow = Shadow(net, "unix:controller.sock")
    for n, entry in enumerate(CASES[case], 1):
        add_flows(shadow.switch(n), entry)
    shadow.wait_for("packets", "dropped", 1)
    if case == "it is stuck":
        shadow.process.send_signal(signal.SIGSTOP)
        rates(net, count, seconds)      # Its buffers fill.
    during = rates(net, count, seconds)
    if case == "it forwards":
        yield "fed", rates(net, lambda: shadow.summary()["packets"]["fed"],
                           seconds)[0]
    status = Path(f"/proc/{shadow.process.pid}/status").read_text()
    yield "memory-mb", int(status.split("VmHWM:")[1].split()[0]) / 1000

    shadow.process.kill()
    shadow.wait()
    net.wait_until("its end", lambda: not os.path.exists(shadow.folder))
    after = rates(net, count, seconds)
    if not before[0] or not after[0]:
        raise Failure("the packets have stopped going round")
    yield "kpps", during[0] / 1000
    for i, metric in enumerate(["ratio", "cpu-ratio"]):
        yield metric, 2 * during[i] / (before[i] + after[i])


def measure_ports(scale, lab, kind, start_traffic, count, label):
    with (spare_core() as core, chdir(lab.new_directory().parent),
          start_network([], kind=kind) as net):
        net.spawn("controller", "ovs-testcontroller", "--mute",
                  "punix:controller.sock")
        add_switches(net)
        start_traffic(net, core)
        yield (f"{label}no shadow", "kpps",
               rates(net, count, scale.seconds)[0] / 1000)
        for case in CASES:
            lab.progress(label + case)
            for metric, value in measure_case(net, count, case, scale.seconds):
                yield label + case, metric, value


def measure(scale, lab):
    yield from measure_ports(scale, lab, "linux", start_linux_traffic, n_sent,
                             "")
    yield from measure_ports(scale, lab, "dpdk", start_dpdk_traffic,
                             n_discarded, "DPDK, ")


def plan(scale):
    return alternate(scale.n_runs, partial(measure, scale), ["attendre"])
