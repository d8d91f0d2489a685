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

"""A switch with one DPDK PMD thread, its controller, and its generator.

The PMD thread has the last core.  Everything else shares the others."""

import os
import subprocess
from contextlib import contextmanager

import openflow as of
from connection import Channel
from harness import vsctl
from attendre.daemons import run
from bench_lab import Failure, parse_results, spare_core

EAL = "--no-huge --legacy-mem --no-pci --no-shconf --no-telemetry"
SOURCE, SINK, EAST, WEST = 1, 2, 3, 4
SINK_MAC = "50:54:00:00:00:02"
BARRIER_REPLY = 21


def memif(number, role):
    """Returns an end of link 'number'.  Its socket is an abstract one, and so
    belongs to the network namespace."""
    return (f"net_memif{number}{role},id=0,role={role},socket=bench{number},"
            "rsize=12,bsize=512")


@contextmanager
def dpdk_switch(lab, *wrapper):
    with (spare_core() as core,
          lab.switch(*wrapper, "ovs-vswitchd") as switch):
        run("ovs-vsctl", "set", "Open_vSwitch", ".",
            "other_config:dpdk-init=true",
            f"other_config:pmd-cpu-mask={1 << core:x}",
            f"other_config:dpdk-extra={EAL} -m 1024")
        yield switch


def add_port(bridge, number, devargs, *settings):
    name = f"{bridge}-{number}"
    run("ovs-vsctl", "add-port", bridge, name, "--", "set", "Interface", name,
        "type=dpdk", f"ofport_request={number}",
        f"options:dpdk-devargs={devargs}", *settings)
    error = run("ovs-vsctl", "get", "Interface", name, "error").strip()
    if error != "[]":
        raise Failure(f"{name}: {error}")


def flow_match(number):
    """Returns the match for a flow of the generator's."""
    return {"eth_src": 0x505400000001, "eth_dst": 0x505400000002,
            "eth_type": 0x800, "ip_src": 0x0a000001, "ip_dst": 0x0a000002,
            "ip_proto": 17, "udp_src": 10000 + number % 50000,
            "udp_dst": 10000 + number // 50000}


class Line:
    """Bridges in a line from the generator's source to its sink."""

    # The main thread and the PMD thread both send.  By default each has its
    # own queue, and nothing keeps order between two queues.
    STEERING = "other_config:tx-steering=hash"

    def __init__(self, lab, switch, n_hops):
        self.lab, self.switch = lab, switch
        self.n_flows = 0        # That the generator has sent.
        self.bridges = [f"s{n + 1}" for n in range(n_hops)]
        for bridge in self.bridges:
            switch.add_bridge(bridge, lab.on)
        add_port(self.bridges[0], SOURCE, memif(0, "server"), self.STEERING)
        add_port(self.bridges[-1], SINK, memif(1, "server"), self.STEERING)
        for n in range(1, n_hops):
            for bridge, port, role in ((f"s{n}", EAST, "server"),
                                       (f"s{n + 1}", WEST, "client")):
                add_port(bridge, port, memif(n + 1, role), self.STEERING,
                         "options:n_rxq=2", "other_config:attendre-peer=true")

        self.start_generator()

    def start_controller(self, *command):
        self.switch.spawn("controller", *command, "punix:controller.sock")
        self.switch.wait_until(
            "the controller",
            (self.switch.directory / "controller.sock").exists)
        for bridge in self.bridges:
            vsctl(f"set-controller {bridge} unix:controller.sock")

    def start_generator(self):
        with open("generator.log", "w") as log:
            self.generator = subprocess.Popen(
                ["attendre-load", "flows", *EAL.split(), "-m", "64",
                 "-l", str(max(os.sched_getaffinity(0))), "--log-level=1",
                 f"--vdev={memif(0, 'client')}",
                 f"--vdev={memif(1, 'client')}"],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log,
                text=True)
        self.switch.cleanup.callback(self.generator.communicate)
        self.switch.cleanup.callback(self.generator.kill)

    def order(self, order):
        print(order, file=self.generator.stdin, flush=True)

    def result(self):
        line = self.generator.stdout.readline()
        if not line:
            raise Failure("the generator ended")
        return dict(parse_results(line))

    def send(self, rate, n_flows, n_packets):
        """Starts new flows.  result() waits for their end."""
        self.order(f"send {rate} {n_flows} {n_packets}")
        self.n_flows += n_flows

    def greet(self):
        self.order("greet")
        self.result()

    def add_entries(self, n_flows):
        """Gives the next flows their entries at every hop, ahead of time."""
        for bridge in self.bridges:
            match = {"in_port": SOURCE if bridge == self.bridges[0] else WEST}
            output = of.output(of.OF13,
                               SINK if bridge == self.bridges[-1] else EAST)
            channel = Channel(f"{bridge}.mgmt")
            with channel.sock:
                channel.write(b"".join([
                    of.message(of.OF13, of.HELLO),
                    *(of.flow_mod(of.OF13, match | flow_match(number), output,
                                  priority=100)
                      for number in range(self.n_flows,
                                          self.n_flows + n_flows)),
                    of.message(of.OF13, of.BARRIER_REQUEST[of.OF13])]))
                while (kind := channel.read()[1]) != BARRIER_REPLY:
                    if kind == of.ERROR:
                        raise Failure(f"{bridge} refused an entry")

    def count(self):
        """Returns something that changes while flows are being set up."""
        return [run("ovs-ofctl", "dump-aggregate", bridge).split()[-1]
                for bridge in self.bridges]

    def is_ready(self):
        return True

    def reset(self):
        """Waits out any backlog, and deletes the flows that were set up."""
        counts = [None]

        def is_quiet():
            counts.append(self.count())
            return counts[-3:] == counts[-1:] * 3

        self.switch.wait_until("the controller to catch up", is_quiet)
        for bridge in self.bridges:
            run("ovs-ofctl", "del-flows", bridge, f"udp,dl_dst={SINK_MAC}")
        self.switch.network.flush_cache()
        self.switch.wait_until("the sink to be found", self.is_ready)


class ReferenceLine(Line):
    """One under ovs-attendre-controller."""

    def __init__(self, lab, switch, n_hops, *options):
        super().__init__(lab, switch, n_hops)
        self.start_controller(
            "ovs-attendre-controller",
            "--mode=" + ("attendre" if lab.on else "openflow"),
            "--unixctl=controller.ctl", "--lldp-interval=500", *options)

    def ask(self, command):
        return run("ovs-appctl", "-t",
                   str(self.switch.directory / "controller.ctl"), command)

    def count(self):
        return self.ask("counters").split("packet-ins-lldp")[0]

    def is_ready(self):
        self.greet()
        switches = self.ask("switches")
        return (switches.count("settling=0") == len(self.bridges)
                and self.ask("links").count("->") == 2 * len(self.bridges) - 2
                and f":{SOURCE} edge" in self.ask("ports")
                and SINK_MAC in self.ask("hosts"))


class LearningLine(Line):
    """One under ovs-testcontroller, which every hop has to ask."""

    def __init__(self, lab, switch, n_hops):
        super().__init__(lab, switch, n_hops)
        self.start_controller("ovs-testcontroller", "--unixctl=controller.ctl")

    def is_ready(self):
        """It makes an entry only for a destination that it has learned."""
        self.greet()
        self.send(1, 1, 1)
        self.result()
        return all(f"dl_dst={SINK_MAC}" in run("ovs-ofctl", "dump-flows",
                                               bridge)
                   for bridge in self.bridges)
