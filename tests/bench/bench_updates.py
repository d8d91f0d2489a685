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

"""Changes under traffic: the truth of barriers, and route transitions."""

import itertools
import random
import re
import socket
import struct
import subprocess
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from functools import partial

from flood import add_veth
from harness import vsctl
from attendre.daemons import run
from attendre_lab.linux import enlarge_buffer
from attendre_lab.network import start_network
from bench_lab import Failure, alternate

STRATEGIES = "forward", "reverse", "two-phase", "attendre"
SWITCHES = [f"s{n}" for n in range(1, 8)]
LINKS = [("h1", SWITCHES[0]), (SWITCHES[-1], "h2"),
         *itertools.combinations(SWITCHES, 2)]
MAX_DELAY_MS = 10               # Each way.
UDP_RATE = 4000
TCP_BYTES_PER_UDP = 500
MARK = struct.Struct("!4sI")
ETH_P_ALL, TCP_INFO_TOTAL_RETRANS = 3, 100


def measure_barriers(scale, lab):
    with lab.switch("ovs-vswitchd") as switch:
        switch.add_bridge("s1", lab.on)
        vsctl("set Open_vSwitch . other_config:max-idle=3600000 "
              "other_config:max-revalidator=3600000"
              + " -- set Bridge s1 other_config:attendre-sync-barrier=true"
              * lab.on)
        for port in 1, 2, 3:
            add_veth(f"s1-{port}", f"host{port}")
            vsctl(f"add-port s1 s1-{port} "
                  f"-- set Interface s1-{port} ofport_request={port}")

        for n_flows, n_updates in scale.barrier_cases:
            switch.appctl("upcall/enable-megaflows")    # Flushes them.
            switch.appctl("upcall/set-flow-limit", "200000")
            lab.progress(f"{n_flows} flows")
            output = subprocess.check_output(
                ["ovs-attendre", f"--rules={n_flows}",
                 f"--batches={n_updates}", "measure-gap", "s1", "host1",
                 "2:host2", "3:host3"], text=True, timeout=600)
            _, _, stale, _, _, gap, reply, _ = map(
                float, output.splitlines()[1].split())

            # The maximum is only sampled now and then.
            most = max(map(int, re.findall(
                r"(?:\(max|flows:) (\d+)",
                switch.appctl("upcall/show") + switch.appctl("dpctl/show"))))
            if most < 0.99 * n_flows or (lab.on and stale):
                raise Failure(f"with {most} datapath flows:\n{output}")
            for metric, value in (("stale-percent", 100 * stale / n_updates),
                                  ("longest-gap-ms", gap),
                                  ("reply-ms", reply)):
                yield f"{n_flows:,} datapath flows", metric, value


class Load(threading.Thread):
    """Numbered UDP packets and a TCP stream from h1 to h2, at even gaps."""

    def __init__(self, network, sockets):
        super().__init__()

        def opened(host, kind):
            return sockets.enter_context(network.socket(host, kind))

        self.server = network.address("h2"), 9000
        self.sender = opened("h1", socket.SOCK_DGRAM)
        self.receiver = opened("h2", socket.SOCK_DGRAM)
        self.receiver.bind(self.server)
        enlarge_buffer(self.receiver)

        listener = opened("h2", socket.SOCK_STREAM)
        listener.bind((network.address("h2"), 0))
        listener.listen()
        self.client = opened("h1", socket.SOCK_STREAM)
        self.client.settimeout(30)
        self.client.connect(listener.getsockname())
        self.accepted = sockets.enter_context(listener.accept()[0])
        self.n_sent = self.n_unread = 0
        self.stopping = False

    def run(self):
        start = time.monotonic()
        while not self.stopping:
            time.sleep(max(0, start + self.n_sent / UDP_RATE
                           - time.monotonic()))
            self.sender.sendto(bytes(20) + MARK.pack(b"seq=", self.n_sent),
                               self.server)
            self.n_sent += 1
            if not self.n_sent % 4:
                self.n_unread += self.client.send(bytes(4 * TCP_BYTES_PER_UDP))
                with suppress(BlockingIOError):
                    self.n_unread -= len(self.accepted.recv(
                        1 << 20, socket.MSG_DONTWAIT))

    def finish(self):
        """Yields what became of the traffic."""
        self.stopping = True
        self.join()
        self.accepted.settimeout(30)
        while self.n_unread:
            self.n_unread -= len(self.accepted.recv(1 << 20))

        numbers = []
        self.receiver.settimeout(0.1)
        with suppress(TimeoutError):
            while len(numbers) < self.n_sent:
                numbers.append(MARK.unpack(self.receiver.recv(64)[20:])[1])
        yield "sent", self.n_sent
        yield "lost", self.n_sent - len(set(numbers))
        yield "reordered", sum(number < highest for number, highest in zip(
            numbers, itertools.accumulate(numbers, max)))
        yield "retransmitted", struct.unpack_from("I", self.client.getsockopt(
            socket.IPPROTO_TCP, socket.TCP_INFO, 104),
            TCP_INFO_TOTAL_RETRANS)[0]


def count_loops(capture):
    """Counts the UDP packets that came to a switch more than once."""
    visits = defaultdict(Counter)
    with suppress(BlockingIOError):
        while True:
            frame, (device, _, kind, *_) = capture.recvfrom(2048)
            mark, number = MARK.unpack(frame[-MARK.size:])
            if mark == b"seq=" and kind != socket.PACKET_OUTGOING:
                visits[number][device.partition("-")[0]] += 1
    if not visits:
        raise Failure("the capture saw nothing")
    return sum(max(counts.values()) > 1 for counts in visits.values())


def peak_entries(plan, n_old):
    return max(itertools.accumulate(
        (1 if command == "add" else -1
         for command in re.findall(r": (add|delete)\S* table", plan)),
        initial=n_old))


class Fabric:
    def __init__(self, network, drain_ms):
        self.network, self.drain_ms = network, drain_ms
        self.relay_ports = itertools.count(20000)
        self.port = {
            (near.node.name, far.node.name): near.node.ports[near]
            for link in network.mininet.links
            for near, far in itertools.permutations([link.intf1, link.intf2])}
        self.match = f"priority=100,ip,nw_dst={network.address('h2')}"

        network.enable_attendre("attendre-peer=true")
        network.relax_timers()
        for number, switch in enumerate(SWITCHES):
            run("ovs-vsctl", "set-controller", switch,
                f"ptcp:{7000 + number}:127.0.0.1", "--", "set", "Bridge",
                switch, "other_config:attendre-sync-barrier=true")
        for near, far in ("h1", "h2"), ("h2", "h1"):
            network.mininet[near].setARP(network.address(far),
                                         network.mininet[far].MAC())
        for switch, toward in (SWITCHES[-1], SWITCHES[0]), (SWITCHES[0], "h1"):
            run("ovs-ofctl", "add-flow", switch,
                f"ip,nw_dst={network.address('h1')},"
                f"actions={self.port[switch, toward]}")

    def hops(self, path):
        return [(switch, self.port[switch, before], self.port[switch, after])
                for before, switch, after
                in zip(["h1", *path], path, [*path[1:], "h2"])]

    def install(self, path):
        outputs = {switch: port for switch, _, port in self.hops(path)}
        for switch in SWITCHES:
            if switch in outputs:
                run("ovs-ofctl", "add-flow", switch,
                    f"{self.match},actions={outputs[switch]}")
            else:
                run("ovs-ofctl", "--strict", "del-flows", switch, self.match)

    def start_relays(self, delays, cleanup):
        """Returns the target of each switch.  A relay serves only once."""
        ports = {switch: next(self.relay_ports) for switch in delays}
        for switch, port in ports.items():
            relay = cleanup.enter_context(subprocess.Popen(
                ["attendre-load", "proxy", str(port),
                 str(7000 + SWITCHES.index(switch)), str(delays[switch])],
                stderr=subprocess.DEVNULL))
            cleanup.callback(relay.kill)
        self.network.wait_until("the relays", lambda: len(run(
            "ss", "-Hltn", "sport >= 20000").splitlines()) == len(ports))
        return {switch: f"tcp:127.0.0.1:{port}"
                for switch, port in ports.items()}

    def move(self, strategy, old, new, delays):
        self.install(old)
        with ExitStack() as cleanup:
            targets = self.start_relays(delays, cleanup)
            route = self.network.directory / "route"
            route.write_text(f"flow {self.match}\n" + "".join(
                f"{kind} {targets[switch]} {in_port} {out_port}\n"
                for kind, path in (("old", old), ("new", new))
                for switch, in_port, out_port in self.hops(path)))
            command = ["ovs-attendre", f"--strategy={strategy}", "reroute",
                       f"--drain={self.drain_ms}", "--timeout=30000",
                       str(route)]
            plan = run(*command, "--dry-run")

            capture = cleanup.enter_context(socket.socket(
                socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL)))
            enlarge_buffer(capture)
            capture.setblocking(False)
            load = Load(self.network, cleanup)
            load.start()
            try:
                report = run(*command)
            finally:
                results = dict(load.finish())
            return {**results, "looped": count_loops(capture),
                    "ms": float(re.search(r"moved in (\S+)", report)[1]),
                    "peak-entries": peak_entries(plan, len(old)),
                    "crosses-backward": int("could loop" in plan),
                    "held-first": int("is held" in plan)}


def measure_reroute(scale, lab):
    with start_network(lab.new_directory(), LINKS) as network:
        fabric = Fabric(network, scale.drain_ms)
        for seed in range(1, scale.n_path_pairs + 1):
            chance = random.Random(seed)
            old = new = []
            while old == new:
                old, new = ([SWITCHES[0], *chance.sample(
                    SWITCHES[1:-1], chance.randint(1, 5)), SWITCHES[-1]]
                    for _ in range(2))
            delays = {switch: chance.randint(1, 1000 * MAX_DELAY_MS)
                      for switch in sorted({*old, *new})}

            lab.progress(f"path pair {seed}")
            for strategy in chance.sample(STRATEGIES, len(STRATEGIES)):
                for metric, value in fabric.move(strategy, old, new,
                                                 delays).items():
                    yield strategy, metric, value


def plan_barriers(scale):
    return alternate(scale.n_long_runs, partial(measure_barriers, scale))


def plan_reroute(scale):
    return alternate(1, partial(measure_reroute, scale), ["attendre"])
