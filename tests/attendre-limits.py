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

"""Floods a bridge, and checks its memory, its fairness and its costs:
attendre-limits.py NAME [ARG]...

The clock is stopped, so nothing times out and the limits are reached at any
speed.  Floods come through veth ports, which are much faster than dummy ones.
"""

import itertools
import random
import re
import socket
import struct
import sys
import time
from pathlib import Path

import attendre_harness as harness
import attendre_openflow as of
from attendre_lab.linux import enlarge_packet_buffers

MAX_FLOWS, MAX_PACKETS, MAX_BYTES = 65536, 4096, 64 << 20
FLOOD_PORTS = 1, 2, 3, 4
PEER_PORT = 4
QUIET_PORT, SINK_PORT = 5, 6
WINDOW = 4096
SUBNET = 0x0b000000


def frame(address, size=60, seq=0):
    return harness.ethernet(2, 4, harness.ipv4(
        17, address, harness.udp(7, bytes([seq]) * (size - 42))))


def frames(addresses, size=60):
    """Like frame() for each address, but fast.  No one reads the checksum."""
    head, tail = frame(0, size)[:30], frame(0, size)[34:]
    return (head + address.to_bytes(4, "big") + tail for address in addresses)


def flow(address):
    return {"eth_type": 0x800, "ip_proto": 17, "udp_src": 7, "ip_dst": address}


def prefix_match(address, mask):
    return struct.pack("!HHIHIII2x", 1, 22, 0x80000a02, 0x800, 0x80001908,
                       address & mask, mask)


def command(version, match, inner=b""):
    return harness.ethernet(2, 4, b"\x88\xb5ATND" + struct.pack(
        "!BBHQII", 1, 0, 100, version, 1, len(inner)) + match + inner)


def chunks(items):
    items = iter(items)
    return iter(lambda: list(itertools.islice(items, WINDOW)), [])


class Switch(harness.Bridge):
    def __init__(self):
        super().__init__(harness.Network(), "flood", of.OF13,
                         {"attendre": "true"})
        self.pid = int(Path("ovs-vswitchd.pid").read_text())
        self.senders = {port: self.add_veth(port) for port in FLOOD_PORTS}
        harness.vsctl(f"set interface flood-{PEER_PORT} "
                      "other_config:attendre-peer=true")
        enlarge_packet_buffers(self.pid)
        for port in QUIET_PORT, SINK_PORT:
            self.add_host(port)
        self.send(of.flow_mod(of.OF13, {},
                              of.output(of.OF13, of.CONTROLLER, 128)))
        self.barrier()
        self.network.appctl("time/stop")
        self.resident = self.memory("VmRSS")

    def add_veth(self, port):
        near, far = f"flood-{port}", f"host-{port}"
        harness.run("ip", "link", "add", near, "type", "veth", "peer", far)
        for end in near, far:
            harness.run("ip", "link", "set", end, "addrgenmode", "none")
            harness.run("ip", "link", "set", end, "up")
        self.add_port(port, kind="system")
        sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        sock.bind((far, 0))
        return sock

    def configure(self, setting):
        harness.vsctl(f"set bridge flood other_config:{setting}")

    def memory(self, name):
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.search(name + r":\s*(\d+)", status)[1])

    def cpu_ns(self):
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[0])

    def n_lookups(self):
        show = self.network.appctl("dpctl/show")
        return sum(map(int, re.search(
            r"lookups: hit:(\d+) missed:(\d+) lost:(\d+)", show).groups()))

    def spin_until(self, condition, what):
        """Waits without reading from the switch, like a stalled controller."""
        deadline = time.monotonic() + harness.PATIENCE
        while not condition():
            assert time.monotonic() < deadline, f"gave up waiting for {what}"

    def flood(self, packets, ports=FLOOD_PORTS[:1]):
        """Returns once the switch has taken in every packet."""
        senders = itertools.cycle([self.senders[port] for port in ports])
        for chunk in chunks(packets):
            goal = self.n_lookups() + len(chunk)
            for packet, sender in zip(chunk, senders):
                sender.send(packet)
            self.spin_until(lambda: self.n_lookups() >= goal, "the flood")

    def tell(self, messages):
        for chunk in chunks(messages):
            self.send(b"".join(chunk))
            self.barrier()
            self.packet_ins.clear()

    def check_memory(self, what, load):
        counters = self.counters()
        growth = self.memory("VmHWM") - self.resident
        print(f"{what}, {load}x: resident size grew by {growth / 2**20:.1f} "
              f"MiB, bytes-used {counters['bytes-used'] / 2**20:.1f} MiB, "
              f"{counters['holds']} holds")
        assert counters["bytes-used"] <= MAX_BYTES and growth <= MAX_BYTES

    def load(self, what, n, apply):
        """Calls 'apply' on the numbers up to 'n', and then on to ten times
        as many."""
        apply(range(n))
        self.check_memory(what, 1)
        apply(range(n, 10 * n))
        self.check_memory(what, 10)

    def expect_limit(self, counter, words):
        assert self.counters()[counter], f"{counter} is 0"
        log = Path("ovs-vswitchd.log").read_text()
        assert log.count(f"flood: reached {words}") == 1, words


def addresses(numbers):
    return range(SUBNET + numbers.start, SUBNET + numbers.stop)


def distinct_flows(switch, size, n_ports, limit):
    ports = FLOOD_PORTS[:int(n_ports)]
    switch.load(f"{size}-byte flows on {n_ports} ports", MAX_FLOWS, lambda n:
                switch.flood(frames(addresses(n), int(size)), ports))
    switch.expect_limit(f"{limit}-reached", f"attendre-{limit}")

    # The flood's questions still wait for the controller, which now reads.
    backlog = switch.counters()["holds"] - switch.counters()["packet-ins"]
    quiet = [frame(0x0c000001, seq=seq) for seq in range(4)]
    for packet in quiet:
        switch.hosts[QUIET_PORT].send(packet)
    switch.spin_until(lambda: switch.counters()["packets-held"] == 3,
                      "the quiet port's hold")
    n_ahead = 0
    while True:
        switch.network.wait(lambda: switch.packet_ins, "a packet-in")
        packet_in = switch.packet_ins.popleft()
        if packet_in.frame == quiet[0]:
            break
        n_ahead += 1
    assert n_ahead < backlog / 4, f"it came after {n_ahead} of {backlog}"

    sink = switch.hosts[SINK_PORT]
    switch.send(of.flow_mod(of.OF13, flow(0x0c000001),
                            of.output(of.OF13, SINK_PORT), priority=100,
                            buffer_id=packet_in.buffer_id))
    switch.network.wait(lambda: len(sink.frames) == 4, "the quiet flow")
    assert list(sink.frames) == quiet


def endless_flow(switch):
    switch.load("one flow", MAX_PACKETS + 2, lambda numbers: switch.flood(
        itertools.repeat(frame(SUBNET, 1514), len(numbers))))
    switch.expect_limit("max-packets-reached", "attendre-max-packets")


def open_sets(switch):
    nothing = of.PacketIn(of.NO_BUFFER, frame(SUBNET))
    switch.load("open sets", MAX_FLOWS, lambda numbers: switch.tell(
        of.packet_out(of.OF13, of.CONTROLLER, of.message_set(n + 1, 2),
                      nothing) for n in numbers))
    counters = switch.counters()
    assert counters["sets-open"] == MAX_FLOWS, counters
    assert counters["sets-abandoned"] == 9 * MAX_FLOWS, counters
    switch.expect_limit("max-bytes-reached", "attendre-max-bytes")


def piled_sets(switch):
    """Each of the sets ties every hold."""
    switch.flood(frames(addresses(range(20000))))
    switch.load("sets on 20,000 holds", 3, lambda numbers: switch.tell(
        of.flow_mod(of.OF13, {"eth_type": 0x800}, of.message_set(n + 1, 2),
                    priority=100) for n in numbers))
    switch.expect_limit("max-bytes-reached", "attendre-max-bytes")


def commands(switch):
    switch.load("commands", MAX_FLOWS, lambda numbers: switch.flood(
        (command(address, prefix_match(address, 0xffffffff))
         for address in addresses(numbers)), [PEER_PORT]))
    switch.expect_limit("max-bytes-reached", "attendre-max-bytes")
    assert switch.counters()["commands-received"] == 10 * MAX_FLOWS


def command_masks(switch):
    rng = random.Random(1)
    switch.load("commands with random masks", 2000, lambda numbers:
                switch.flood(
                    (command(n + 1, prefix_match(SUBNET, rng.getrandbits(32)))
                     for n in numbers), [PEER_PORT]))
    switch.expect_limit("max-masks-reached", "the limit on the masks")
    assert switch.counters()["holds"] == 256


def costs(switch):
    """Counts the held flows that each kind of event looks at.  The times are
    only printed."""
    switch.configure("attendre-timeout=3600000")
    switch.configure("attendre-max-bytes=268435456")
    switch.configure("attendre-max-flows=131072")
    fresh = itertools.count(0x0d000000)
    oldest = itertools.count(SUBNET + 3000)

    def n_visits():
        switch.network.appctl("time/warp", "1001")
        return int(switch.network.appctl("coverage/read-counter",
                                         "attendre_flow_visit"))

    def exact_entries(source, n):
        switch.tell(of.flow_mod(of.OF13, flow(next(source)), priority=100)
                    for _ in range(n))

    def prefix_entries(n):
        template = of.flow_mod(of.OF13, {}, priority=50)[:48]
        bodies = (template[8:] + prefix_match(
            0x0e000000 + i, 0xffffffff << i % 24 & 0xffffffff)
            for i in range(n))
        switch.tell(of.message(of.OF13, of.FLOW_MOD, b) for b in bodies)

    events = {
        "packet of a held flow": lambda n: switch.flood(
            frames(addresses(range(n)))),
        "flow-mod for a held flow": lambda n: exact_entries(oldest, n),
        "packet of a new flow": lambda n: switch.flood(
            frames(itertools.islice(fresh, n))),
        "flow-mod for another flow": lambda n: exact_entries(fresh, n),
        "flow-mod with one of 24 prefix lengths": prefix_entries,
        "catch-all flow-mod in another table": lambda n: switch.tell(
            [of.flow_mod(of.OF13, {}, table=1)] * n),
    }

    visits = {}
    for start, n_holds in (0, 6000), (6000, 60000):
        switch.flood(frames(addresses(range(start, n_holds))))
        switch.network.wait(
            lambda: switch.counters()["packet-ins"] >= n_holds, "questions")
        assert switch.counters()["holds"] >= n_holds
        for name, event in events.items():
            event(24)           # A flow enters each mask's index once.
            before, started = n_visits(), switch.cpu_ns()
            event(1000)
            microseconds = (switch.cpu_ns() - started) / 1000 / 1000
            visits[name, n_holds] = n_visits() - before
            print(f"{n_holds} holds, {name}: {microseconds:.1f} us, "
                  f"{visits[name, n_holds] / 1000:.1f} flows visited")

    assert visits["packet of a held flow", 6000], "nothing was counted"
    for name in events:
        # The margin is for chance collisions of hashes.
        assert visits[name, 60000] <= visits[name, 6000] + 100, name


if __name__ == "__main__":
    globals()[sys.argv[1]](Switch(), *sys.argv[2:])
