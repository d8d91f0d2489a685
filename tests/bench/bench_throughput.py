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

"""Established flows on DPDK: alone, beside new flows, and by instructions."""

import re
import struct
import time
import zlib
from collections import namedtuple
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import harness
from attendre.daemons import run
from bench_dpdk import ReferenceLine, add_port, dpdk_switch
from bench_lab import Failure, alternate, check_order

IN, OUT = 11, 12
BURST = 32                      # What a port that never runs dry returns.
NEW_FLOW_RATE, NEW_FLOW_PACKETS, CONTROLLER_DELAY_MS = 1000, 100, 5


class Case(namedtuple("Case", "driver size n_flows")):
    def __str__(self):
        return f"{self.driver} {self.size} B x {self.n_flows}"


# A null port makes one flow of zeros.  A pcap port replays real frames from
# memory, and copies each.
CASES = [Case("null", 64, 1)] + [Case("pcap", size, n_flows)
                                 for size in (64, 1518)
                                 for n_flows in (1, 10000)]


def write_pcap(path, case):
    """'case.size' counts the frame check sequence, as line rates do."""
    with open(path, "wb") as file:
        file.write(struct.pack("=IHH8xII", 0xa1b2c3d4, 2, 4, 65535, 1))
        for n in range(max(case.n_flows, BURST)):
            frame = harness.ethernet(2, 4, harness.ipv4(17, 1, harness.udp(
                1024 + n % case.n_flows, bytes(case.size - 46))))
            file.write(struct.pack("=8xII", len(frame), len(frame)) + frame)


def n_sent(switch):
    show = switch.appctl("dpctl/show", "-s")
    return int(re.search(rf"s1-{OUT} .*?TX packets:(\d+)", show, re.S)[1])


def datapath_flows(switch):
    """Returns the keys, masks and actions of the established flows."""
    dump = switch.appctl("dpctl/dump-flows", "--names")
    return sorted(re.sub(r" packets:.* actions", " actions", line)
                  for line in dump.splitlines() if f"(s1-{IN})" in line)


@contextmanager
def established(switch, case):
    """Keeps the PMD thread busy with the flows of 'case', one entry each."""
    if case.driver == "null":
        matches, devargs = [""], f"net_null1,size={case.size - 4}"
    else:
        matches = [f"udp,tp_src={1024 + n}," for n in range(case.n_flows)]
        write_pcap("in.pcap", case)
        devargs = (f"net_pcap0,rx_pcap={switch.directory}/in.pcap,"
                   "infinite_rx=1")
    Path("flows").write_text("".join(
        f"priority=100,in_port={IN},{match}actions=output:{OUT}\n"
        for match in matches))
    run("ovs-ofctl", "add-flows", "s1", "flows")

    # Under Valgrind, a polling thread would starve the flow-mods above.
    for port, args in (OUT, "net_null0,no-rx=1"), (IN, devargs):
        add_port("s1", port, args, "other_config:attendre-peer=true")
    switch.wait_until("the datapath flows",
                      lambda: len(datapath_flows(switch)) == case.n_flows)
    yield
    harness.vsctl(f"del-port s1-{IN} -- del-port s1-{OUT}")
    run("ovs-ofctl", "del-flows", "s1", f"in_port={IN}")


def mpps(switch, seconds):
    first, start = n_sent(switch), time.monotonic()
    time.sleep(seconds)
    return (n_sent(switch) - first) / (time.monotonic() - start) / 1e6


def measure_throughput(scale, lab):
    margin = scale.seconds / 8
    n_new_flows = round(NEW_FLOW_RATE * (scale.seconds + 2 * margin))
    with dpdk_switch(lab) as switch:
        line = ReferenceLine(lab, switch, 1,
                             f"--delay=1:{CONTROLLER_DELAY_MS}")
        for case in CASES[:scale.n_cases]:
            lab.progress(case)
            with established(switch, case):
                yield case, "flows-crc", zlib.crc32(
                    str(datapath_flows(switch)).encode())
                switch.wait_until("discovery", line.is_ready)
                yield case, "mpps", mpps(switch, scale.seconds)
                if case.driver == "null":
                    continue    # It would receive the new flows' old mbufs.

                line.send(NEW_FLOW_RATE, n_new_flows, NEW_FLOW_PACKETS)
                time.sleep(margin)
                yield case, "busy-mpps", mpps(switch, scale.seconds)
                tally = line.result()
                if lab.on:
                    check_order(tally, switch.counters())
                for name in "lost", "reordered":
                    yield case, f"{name}-percent", (
                        100 * tally[name] / n_new_flows / NEW_FLOW_PACKETS)
            line.reset()


def instructions_per_packet(profile):
    total = int(re.search(r"^totals: (\d+)", profile, re.M)[1])
    n_bursts = sum(map(int, re.findall(
        r"^cfn=dp_netdev_input\n(?:cf[il]=.*\n)?calls=(\d+)", profile, re.M)))
    if not n_bursts:
        raise Failure("Callgrind saw no packets")
    return total / n_bursts / BURST


def measure_instructions(scale, lab):
    """Counts from receive to transmit, in the PMD thread, with Callgrind."""
    with dpdk_switch(lab, "valgrind", "--tool=callgrind", "--fair-sched=yes",
                     "--instr-atstart=no", "--compress-strings=no",
                     "--toggle-collect=dp_netdev_process_rxq_port",
                     "--callgrind-out-file=profile", "--separate-threads=no",
                     "--vgdb-prefix=vgdb") as switch:
        def callgrind(*command):
            run("vgdb", "--vgdb-prefix=vgdb", "--max-invoke-ms=0",
                f"--pid={switch.pid('ovs-vswitchd')}", *command)

        # Revalidators that ran this slowly would lower the flow limit.
        harness.vsctl("set Open_vSwitch . other_config:max-idle=3600000 "
                      "other_config:max-revalidator=3600000")
        switch.add_bridge("s1", lab.on)
        for number, case in enumerate(CASES[:scale.n_cases], 1):
            lab.progress(case)

            # The exact-match cache takes flows by chance.  With more than it
            # can hold, that would change the count by several percent.
            harness.vsctl("set Open_vSwitch . other_config:emc-insert-inv-"
                          f"prob={100 if case.n_flows == 1 else 0}")
            with established(switch, case):
                callgrind("instrumentation", "on")
                callgrind("zero")
                goal = n_sent(switch) + scale.n_counted
                switch.wait_until("packets", lambda: n_sent(switch) > goal)
                callgrind("dump")
                callgrind("instrumentation", "off")
            yield case, "instructions", instructions_per_packet(
                Path(f"profile.{number}").read_text())


def plan_throughput(scale):
    return alternate(scale.n_runs, partial(measure_throughput, scale))


def plan_instructions(scale):
    return alternate(1, partial(measure_instructions, scale))
