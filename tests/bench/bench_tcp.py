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

"""Section 6.2 of the thesis, in Mininet: new TCP connections at even gaps.

Plain OpenFlow and barriers run on the stock switch.  All times are the
kernel's stamps on the packets."""

import bisect
import itertools
import socket
import statistics
import struct
from collections import namedtuple
from contextlib import closing, suppress
from functools import partial

from attendre_lab import controllers
from attendre.daemons import run
from attendre_lab.linux import enlarge_buffer, network_namespace
from attendre_lab.network import OPENFLOW_PORT, start_network
from bench_lab import END_OF_TURN, Step, load

ETH_P_ALL, SO_TIMESTAMPNS = 3, 35
SYN, ACK = 0x02, 0x10
SERVER_PORT, FIRST_PORT = 9000, 10000
CONTROLLERS = "C", "os-ken"
DELAYS = "equal", "skewed"

# A run with longer gaps has fewer connections, but no fewer than this.
FEWEST_CONNECTIONS = 50

Segment = namedtuple("Segment", "ms source destination flags has_data")


class Case(namedtuple("Case", "controller delays n_hops gap")):
    def __str__(self):
        return "{} {} {} hops {} ms".format(*self)

    @classmethod
    def parse(cls, text):
        controller, delays, n_hops, _, gap, _ = text.split()
        return cls(controller, delays, int(n_hops), int(gap))


TARGET_HOPS = 3


def one_way_delay_ms(delays, hop):
    """What a relay adds between the controller and switch 'hop', from 1."""
    return hop - 1 if delays == "skewed" else 0


class Capture:
    """The TCP segments on a device.  The kernel queues them until take()."""

    def __init__(self, device):
        self.sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        enlarge_buffer(self.sock)
        self.sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.sock.bind((device, ETH_P_ALL))
        self.sock.setblocking(False)

    def close(self):
        self.sock.close()

    def take(self):
        segments = []
        with suppress(BlockingIOError):
            while True:
                ip, stamps, _, address = self.sock.recvmsg(128, 64)
                if address[1] == 0x800 and ip[9] == socket.IPPROTO_TCP:
                    seconds, ns = struct.unpack("qq", stamps[0][2])
                    length, source, destination, offset, flags = (
                        struct.unpack_from("!2xH16xHH8xBB", ip))
                    segments.append(Segment(
                        seconds % 10**6 * 1e3 + ns / 1e6, source, destination,
                        flags & (SYN | ACK), length > 20 + (offset >> 4) * 4))
        return segments


def first_times(segments, flags):
    """Maps each client port to when its first segment with 'flags' came."""
    return {s.destination if flags & ACK else s.source: s.ms
            for s in reversed(segments) if s.flags == flags}


def controller_times(control, starts):
    """Yields, for each connection, the time from its first packet-in to the
    first message of the answer."""
    asked = sorted(s.ms for s in control
                   if s.has_data and s.destination == OPENFLOW_PORT)
    answered = sorted(s.ms for s in control
                      if s.has_data and s.source == OPENFLOW_PORT)
    for start in starts:
        with suppress(IndexError):
            question = asked[bisect.bisect(asked, start)]
            yield answered[bisect.bisect(answered, question)] - question


def start_controller(network, case, mode):
    for hop in range(1, case.n_hops + 1):
        if delay := one_way_delay_ms(case.delays, hop):
            port = network.controller_ports[f"s{hop}"] = OPENFLOW_PORT + hop
            network.spawn(f"relay{hop}", "attendre-load", "proxy", str(port),
                          str(OPENFLOW_PORT), str(1000 * delay))
            network.wait_until("a relay", partial(
                run, "ss", "-Hltn", f"sport = {port}"))

    if case.controller == "C":
        controllers.start_reference(network, mode, {})
    else:
        if mode == "attendre":
            network.enable_attendre("attendre-peer=true")
        controllers.start_os_ken(network, "route_flow", f"MODE={mode}")


def connect(network, case, n, first_port):
    """Yields the metrics of 'n' connections."""
    h1, h2 = network.mininet["h1"], network.mininet["h2"]
    with network_namespace(h1.pid):
        client = Capture(h1.intf().name)
    with network_namespace(h2.pid):
        server = Capture(h2.intf().name)

    with (closing(client), closing(server), closing(Capture("lo")) as control,
          network.socket("h2", socket.SOCK_STREAM) as listener):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("", SERVER_PORT))
        listener.listen(n)
        with network_namespace(h1.pid):
            load("connect", f"{network.address('h2')}:{SERVER_PORT}",
                 first_port, n, 1000 * case.gap)

        at_client = client.take()
        sent = first_times(at_client, SYN)
        for metric, ends in (("rtt-ms", first_times(at_client, SYN | ACK)),
                             ("one-way-ms", first_times(server.take(), SYN))):
            for port in sorted(sent):
                yield metric, ends.get(port, float("inf")) - sent[port]
        yield "controller-ms", statistics.median(
            controller_times(control.take(), sent.values()))


def settle(network):
    """Waits out the controller's backlog, and deletes the flows.  Returns how
    many packet-ins there were."""
    counts = []

    def is_quiet():
        counts.append(sum(network.packet_ins.take().values()))
        return counts[-3:] == [0] * 3

    network.wait_until("the controller to catch up", is_quiet)
    for switch in network.switches():
        run("ovs-ofctl", "del-flows", switch, "tcp")
    run("ovs-appctl", "upcall/enable-megaflows")    # Flushes the datapath.
    return sum(counts)


def measure(scale, cases, lab):
    n_hops = cases[0].n_hops
    nodes = ["h1", *(f"s{hop + 1}" for hop in range(n_hops)), "h2"]
    lab.progress(cases[0])
    with start_network(lab.new_directory(),
                       list(itertools.pairwise(nodes))) as network:
        start_controller(network, cases[0], lab.variant)

        # ARP must not be among the flows, and Python must have warmed up.
        for near, far in ("h1", "h2"), ("h2", "h1"):
            network.mininet[near].setARP(network.address(far),
                                         network.mininet[far].MAC())
        list(connect(network, cases[0]._replace(gap=10), 10, FIRST_PORT - 10))
        settle(network)

        port = FIRST_PORT
        for lab.run, case in itertools.product(range(1, scale.n_runs + 1),
                                               cases):
            n = max(scale.n_connections // case.gap,
                    min(scale.n_connections, FEWEST_CONNECTIONS))
            yield END_OF_TURN
            lab.progress(f"run {lab.run}, {case}")
            for metric, value in connect(network, case, n, port):
                yield case, metric, value
            yield case, "packet-ins-per-flow", settle(network) / n / 2
            port += n
        yield END_OF_TURN


def plan(scale):
    """The modes take turns, since the machine's speed drifts."""
    settings = [(controller, delays, n_hops) for controller in CONTROLLERS
                for delays in DELAYS for n_hops in scale.hops
                if (delays == "equal" or n_hops == TARGET_HOPS)
                and scale.tcp_filter in f"{controller} {delays} {n_hops} hops"]
    return [Step(controllers.MODES[::-1 if number % 2 else 1], 1, partial(
                measure, scale, [Case(*setting, gap) for gap in scale.gaps]))
            for number, setting in enumerate(settings)]
