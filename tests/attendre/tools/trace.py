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

"""Cases of trace.at: trace.py NAME [ARG]...

The oracle is a network of stock bridges.  The test is every cable, so it
captures each frame that leaves a port, and each packet-in."""

import collections
import os
import random
import signal
import struct
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import openflow as of
from attendre.daemons import run
from harness import Bridge, Network, ethernet, ipv4
from oracle.packets import checksum
from relay import Relay, Server
from tracing import trace, trace_text, write_pcap

CONTROLLER = "controller"
N_TABLES = 4

# A dummy port queues 100 frames, and one that comes in may make several.
CHUNK = 12


def packet(rng, number):
    """The number is in the last bytes, which no action touches."""
    payload = struct.pack("!I", number).rjust(rng.choice([8, 40, 900]), b"x")
    protocol, dst = rng.choice([6, 17]), 0x0a000000 + rng.randrange(8)
    header = struct.pack("!HH", rng.randrange(1, 4), rng.randrange(1, 5))
    header += (struct.pack("!H", 8 + len(payload)) if protocol == 17
               else struct.pack("!IIHH", 1, 1, 0x5010, 512))
    rest = bytes(2) * (protocol == 6) + payload
    pseudo = struct.pack("!IIHH", 0x0a000001, dst, protocol,
                         len(header) + 2 + len(rest))
    segment = header + checksum(pseudo + header + bytes(2) + rest) + rest
    tag = struct.pack("!HH", 0x8100, rng.randrange(1, 4))
    return ethernet(0x020000000000 + rng.randrange(3), 0x020000000100,
                    tag * (rng.random() < 0.3)
                    + ipv4(protocol, dst, segment, ttl=rng.randrange(1, 9)))


def random_entry(rng, table, ports, mpls):
    """Returns a match and its actions.  A tag or a label is pushed only on a
    packet that has none, so no loop makes one grow for ever."""
    def some(chance, *texts):
        return [rng.choice(texts)] * (rng.random() < chance)

    kind = rng.choice(["ip", "ip", "udp", "tcp", ""] + ["mpls"] * mpls)
    match = [kind] * bool(kind) + some(0.3, f"in_port={rng.choice(ports)}")
    match += some(0.2 * bool(table), f"metadata={rng.randrange(2)}",
                  f"reg1={rng.randrange(2)}")
    actions = some(0.2, f"set_field:02:00:00:00:00:0{rng.randrange(3)}"
                   "->eth_dst", f"set_field:{rng.randrange(2)}->reg1")
    if kind in ("ip", "udp", "tcp"):
        match += some(0.4, f"nw_dst=10.0.0.{rng.randrange(8)}/"
                      f"{rng.randrange(30, 33)}")
        actions += some(0.3, f"set_field:10.0.0.{rng.randrange(8)}->ip_dst",
                        "dec_ttl")
        actions += some(0.1 * mpls, "move:ip_dst[0..2]->ip_src[0..2]",
                        "set_field:9->ip_dscp")
    if kind in ("udp", "tcp"):
        match += some(0.4, f"tp_dst={rng.randrange(1, 5)}")
        actions += some(0.2, f"set_field:{rng.randrange(1, 5)}->{kind}_dst")

    tagging = rng.random()
    if kind == "mpls":
        actions += ["pop_mpls:0x800"]
    elif tagging < 0.15:
        match += ["vlan_tci=0/0x1000"]
        actions += ["push_vlan:0x8100",
                    f"set_field:{0x1000 + rng.randrange(1, 4)}->vlan_vid"]
    elif tagging < 0.3:
        match += [f"dl_vlan={rng.randrange(1, 4)}"]
        actions += ["pop_vlan"]
    elif tagging < 0.4 and kind and mpls:
        match += ["vlan_tci=0/0x1000"]
        actions += ["push_mpls:0x8847", "set_field:77->mpls_label"]

    def output():
        return rng.choice([f"output:{rng.choice(ports)}"] * 8 + [
            "flood", "all", "in_port", CONTROLLER,
            f"group:{rng.randrange(1, 4)}"])

    goes_on = table < N_TABLES - 1 and rng.random() < 0.5
    actions += some(0.2 if goes_on else 0.95, output())
    actions += some(0.1, "clear_actions")
    actions += some(0.2, f"write_actions({output()})")
    if goes_on:
        actions += some(0.3, f"write_metadata:{rng.randrange(2)}")
        actions += [f"goto_table:{rng.randrange(table + 1, N_TABLES)}"]
    return ",".join(match), ",".join(actions) or "drop"


def fill(rng, bridge, mpls):
    ports = list(bridge.hosts)
    a, b, c = (rng.choice(ports) for _ in range(3))
    for group in (f"1,type=all,bucket=output:{a},bucket=set_field:"
                  f"02:00:00:00:00:01->eth_dst,output:{b}",
                  f"2,type=indirect,bucket=output:{c}",
                  f"3,type=ff,bucket=watch_port:{b},output:{b}"):
        run("ovs-ofctl", "-OOpenFlow13", "add-group", bridge.name,
            f"group_id={group}")

    lines = []
    for table in range(N_TABLES):
        for priority in range(1, 9):
            match, actions = random_entry(rng, table, ports, mpls)
            lines.append(f"table={table},priority={priority},{match} "
                         f"actions={actions}\n")
    Path("flows").write_text("".join(lines))
    run("ovs-ofctl", "-OOpenFlow13", "add-flows", bridge.name, "flows")
    run("ovs-ofctl", "mod-port", bridge.name, str(rng.choice(ports)),
        "no-flood")
    run("ovs-ofctl", "mod-port", bridge.name, bridge.name, "down")


class Mesh(Network):
    """Random bridges and links.  Port 1 of each bridge is at the edge."""

    def __init__(self, rng, mpls):
        super().__init__()
        self.step = self.carry_probes
        self.links = {}
        for n in range(rng.randrange(3, 7)):
            Bridge(self, f"s{n}", of.OF13, {"datapath-id": f"{n + 1:016x}"})
            self.bridges[n].add_host(1)
            if n:
                self.link(self.bridges[n], self.bridges[rng.randrange(n)])
        for _ in range(rng.randrange(3)):
            self.link(*rng.sample(self.bridges, 2))
        self.by_name = {bridge.name: bridge for bridge in self.bridges}
        for bridge in self.bridges:
            fill(rng, bridge, mpls)
        Path("links.dot").write_text("graph {%s}" % "".join(
            '%s:%d -- %s:%d\n' % (*a, *b)
            for a, b in self.links.items() if a < b))

    def link(self, *bridges):
        a, b = [(bridge.name, len(bridge.hosts) + 1) for bridge in bridges]
        for bridge in bridges:
            bridge.add_host(len(bridge.hosts) + 1)
        self.links |= {a: b, b: a}

    def carry_probes(self):
        for bridge in self.bridges:
            for port, host in bridge.hosts.items():
                while host.frames and host.frames[0][12:14] == b"\x88\xcc":
                    frame = host.frames.popleft()
                    if far := self.links.get((bridge.name, port)):
                        self.by_name[far[0]].hosts[far[1]].send(frame)

    def cross(self, bridge, arrivals):
        """Returns what comes out for each of the 'arrivals', whose packets
        have different numbers."""
        for _, port, frame in arrivals:
            bridge.hosts[port].send(frame)
        bridge.settle()
        bridge.barrier()

        out = collections.defaultdict(list)
        for port, host in bridge.hosts.items():
            while host.frames:
                out[host.frames[0][-4:]].append((port, host.frames.popleft()))
        while bridge.packet_ins:
            frame = bridge.packet_ins.popleft().frame
            out[frame[-4:]].append((CONTROLLER, frame))
        return {arrival: collections.Counter(out[arrival[2][-4:]])
                for arrival in arrivals}

    def capture(self, arrivals):
        """Sends each (bridge, port, frame), and carries what comes out over
        the links, until nothing new arrives anywhere."""
        captured, waiting = {}, dict.fromkeys(arrivals)
        while waiting:
            name = next(iter(waiting))[0]
            chunk = {}
            for arrival in waiting:
                if arrival[0] == name:
                    chunk.setdefault(arrival[2][-4:], arrival)
                    if len(chunk) == CHUNK:
                        break
            results = self.cross(self.by_name[name], list(chunk.values()))
            captured |= results
            for arrival, outputs in results.items():
                del waiting[arrival]
            for outputs in results.values():
                for port, frame in outputs:
                    far = self.links.get((name, port))
                    if far and (*far, frame) not in captured:
                        waiting[(*far, frame)] = None
        return captured


def arrival_of(hop):
    return hop["switch"], hop["in-port"], bytes.fromhex(hop["packet"])


def check_trace(mesh, answer, captured, seen):
    assert answer["complete"], answer
    for hop in answer["hops"]:
        traced = collections.Counter()
        for course in hop["courses"]:
            kind, frame = course["kind"], bytes.fromhex(
                course.get("packet", ""))
            seen[kind] += 1
            if kind == CONTROLLER:
                traced[CONTROLLER, frame] += 1
            elif kind not in ("dropped", "down"):
                traced[course["port"], frame] += 1
                far = mesh.links.get((hop["switch"], course["port"]))
                assert (kind == "edge") == (far is None), answer
                if far:
                    *where, sent = arrival_of(
                        answer["hops"][course["next"] - 1])
                    assert tuple(where) == far, answer
                    assert sent == frame or "TTL" in course["why"], answer
            seen["rewritten"] += "changes" in course
        assert traced == captured[arrival_of(hop)], (
            hop, {(port, frame.hex()): n for (port, frame), n
                  in captured[arrival_of(hop)].items()})
        seen["hops"] += 1


def oracle(first_seed, last_seed):
    seen = collections.Counter()
    for seed in range(int(first_seed), int(last_seed) + 1):
        print("seed", seed, flush=True)
        rng = random.Random(seed)
        with closing(Mesh(rng, mpls=True)) as mesh:
            for i, start in enumerate(rng.sample(sorted(mesh.by_name), 2)):
                frames = [packet(rng, 500 * i + n) for n in range(500)]
                write_pcap("packets.pcap", frames)
                answers = trace(
                    mesh, *["--topology=links.dot"] * (i or seed % 3 != 1),
                    f"{start}:1", "packets.pcap", *mesh.by_name)
                for bridge in mesh.bridges:
                    bridge.settle()
                    assert not bridge.packet_ins and not any(
                        host.frames for host in bridge.hosts.values())

                arrivals = [(start, 1, frame) for frame in frames]
                captured = mesh.capture(arrivals)
                assert [arrival_of(a["hops"][0]) for a in answers] == arrivals
                for answer in answers:
                    check_trace(mesh, answer, captured, seen)
                seen["packets"] += len(answers)
    print(seen)
    for kind in ("edge", "link", "loop", "join", "dropped", CONTROLLER,
                 "rewritten"):
        assert seen[kind], f"no packet met with {kind}"


def origins(first_seed, last_seed):
    """The port that a captured packet came in by must be among the answers,
    and each answer's packet must really lead to the same headers."""
    n_rewritten = 0
    for seed in range(int(first_seed), int(last_seed) + 1):
        print("seed", seed, flush=True)
        rng = random.Random(seed)
        with closing(Mesh(rng, mpls=False)) as mesh:
            sent = {}
            for number in range(200):
                frame = packet(rng, number)
                sent[frame[-4:]] = rng.choice(mesh.bridges).name, 1, frame
            sightings = [a for a in mesh.capture(sent.values()) if a[1] != 1]
            rewritten = [a for a in sightings if a[2] != sent[a[2][-4:]][2]]
            n_rewritten += len(rewritten)

            for name, port, frame in rng.sample(rewritten or sightings, 2):
                answer, = trace(mesh, "--origin", "--topology=links.dot",
                                f"{name}:{port}", frame.hex(), *mesh.by_name)
                found = [arrival_of(walk["hops"][0])
                         for walk in answer["origins"]]
                assert answer["complete"], answer["unknowns"]
                assert sent[frame[-4:]][:2] in [a[:2] for a in found], answer
                for arrival in found:
                    assert (name, port, headers(frame)) in [
                        (*a[:2], headers(a[2]))
                        for a in mesh.capture([arrival])], arrival
    assert n_rewritten


def headers(frame):
    """Leaves out the lengths and checksums, which go with the payload."""
    start = 18 if frame[12:14] == b"\x81\x00" else 14
    return (frame[:start] + frame[start + 8:start + 10]
            + frame[start + 12:start + 24])


class Plain(Relay):
    """Refuses every extension, as a switch of another make would."""

    def request(self, message):
        if message[1] == 4 or (message[1] == of.STATS_REQUEST[of.OF10]
                               and message[8:10] == b"\xff\xff"):
            self.reply(of.message(of.OF10, of.ERROR, struct.pack(
                "!HH", 1, 3) + message[:64], of.xid_of(message)))
        elif message[1] == of.HELLO:
            super().request(of.message(of.OF10, of.HELLO))
            super().request(of.set_miss_send_len(of.OF10, 0xffff))
        else:
            super().request(message)

    def reply(self, message):
        super().reply(of.message(of.OF10, of.HELLO)
                      if message[1] == of.HELLO else message)


def foreign():
    with closing(Network()) as network:
        a, b = [Bridge(network, name, of.OF10, {}) for name in "ab"]
        a.add_peer(2, b, 3, patch=False)
        for bridge in a, b:
            bridge.add_host(1)
        run("ovs-ofctl", "add-flow", "a", "udp,actions=mod_vlan_vid:4,2")
        run("ovs-ofctl", "add-flow", "b", "dl_vlan=4,actions=1")
        with Server(Plain, "a.plain", "a.mgmt"), \
                Server(Plain, "b.plain", "b.mgmt"):
            answer, = trace(network, "a:1", "dl_vlan=9,udp", "unix:a.plain",
                            "unix:b.plain")
        assert answer["route"] == (
            "a:1 > [vlan=4 (was 9)] b:3 > leaves by b:1"), answer
        assert len(run("ovs-ofctl", "--no-stats", "dump-flows",
                       "b").splitlines()) == 1


def kill():
    with closing(Network()) as network:
        Bridge(network, "s1", of.OF13, {}).add_host(1)
        write_pcap("many.pcap", [bytes(14)] * 300000)
        twins = Path(os.environ["TMPDIR"])

        def daemons():
            return run("sh", "-c", f"grep -lsa 'OVS_RUNDIR={twins}/' "
                       "/proc/[0-9]*/environ || :").split()

        for number in signal.SIGKILL, signal.SIGTERM:
            with subprocess.Popen(
                    ["ovs-attendre", "trace", "s1:1", "many.pcap"],
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL) as process:
                network.wait(lambda: list(twins.glob("*/s1.mgmt")), "a twin")
                assert len(daemons()) == 2
                process.send_signal(number)
                network.wait(lambda: process.poll() is not None, "its end")
            assert process.returncode == -number
            network.wait(lambda: not daemons() and not os.listdir(twins),
                         "the twin to go")

        # The probes' entry is deleted only once its process has gone.
        def count_entries():
            return run("ovs-ofctl", "dump-flows", "s1").count("cookie=0xa77d")

        def is_stopped_at_entry(process):
            process.send_signal(signal.SIGSTOP)
            if count_entries():
                return True
            process.send_signal(signal.SIGCONT)

        with subprocess.Popen(["ovs-attendre", "trace", "s1:1", "udp"]) as old:
            try:
                network.wait(lambda: is_stopped_at_entry(old), "its entry")
                trace(network, "s1:1", "udp")
                assert count_entries() == 1
            finally:
                old.kill()
        trace(network, "s1:1", "udp")
        assert count_entries() == 0

        os.environ["TMPDIR"] = "/nonexistent"
        status, _, error = trace_text(network, "s1:1", "udp")
        assert status == 1 and "cannot make a folder" in error, error


if __name__ == "__main__":
    os.chdir(os.environ["OVS_RUNDIR"])
    globals()[sys.argv[1]](*sys.argv[2:])
