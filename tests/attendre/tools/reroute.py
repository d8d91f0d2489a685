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

"""Moves flows between random paths, in a mesh of bridges whose links are this
program: it decides when each frame, and each message, arrives."""

import collections
import itertools
import random
import re
import select
import struct
import subprocess
import threading
from pathlib import Path

import openflow as of
from connection import PATIENCE, unix_socket
from harness import (Bridge, Network, Wire, ethernet, ipv4, run,
                     run_seeds, seed_parser, udp)

V = of.OF13
SWITCHES = range(1, 7)
INGRESS, EGRESS = SWITCHES[0], SWITCHES[-1]
HOST = 9                        # Port N of a switch leads to switch N.
SAFE = "attendre", "reverse", "two-phase"
COMMANDS = {"add": 0, "modify_strict": 2, "delete_strict": 4}
COMMAND_OFFSET = 25

# The first has a link in common on its way back, so the flow has to be held.
AWKWARD_PAIRS = [([1, 2, 3, 4, 6], [1, 3, 4, 2, 6]),
                 ([1, 2, 3, 4, 5, 6], [1, 5, 4, 3, 2, 6])]


def hops(path):
    return list(zip(path, [HOST, *path], [*path[1:], HOST]))


class Mesh:
    def __init__(self):
        self.network = Network()
        self.bridges = {n: Bridge(self.network, f"s{n}", V, {
            "attendre": "true", "attendre-timeout": 600000,
            "attendre-sync-barrier": "true"}) for n in SWITCHES}
        for n, bridge in self.bridges.items():
            bridge.add_host(HOST)
            bridge.hosts.update({other: Wire(bridge, other)
                                 for other in SWITCHES if other != n})
        run("ovs-vsctl", *(
            word for near, far in itertools.permutations(SWITCHES, 2)
            for word in ("--", "set", "Interface", f"s{near}-{far}",
                         "other_config:attendre-peer=true")))

    def begin(self, old, new, by_in_port, names="s{}"):
        """Installs the path 'old', and writes the route file."""
        self.visits = []
        self.arrived = []
        for bridge in self.bridges.values():
            bridge.send(of.flow_mod(V, {}, command=of.DELETE))
        for n, in_port, out_port in hops(old):
            self.bridges[n].send(of.flow_mod(
                V, {"eth_type": 0x800, **({"in_port": in_port}
                                          if by_in_port else {})},
                of.output(V, out_port), priority=100))
        for bridge in self.bridges.values():
            bridge.barrier()

        Path("route").write_text(
            f"flow priority=100,ip{',in_port=9' * by_in_port}\n" + "".join(
                f"{kind} {names.format(n)} {in_port} {out_port}\n"
                for kind, path in (("old", old), ("new", new))
                for n, in_port, out_port in hops(path)))

    def settle(self, n):
        """Waits until switch 'n' has done all that it can."""
        bridge = self.bridges[n]
        bridge.settle()
        frames = bridge.hosts[HOST].frames
        while frames:
            frame = frames.popleft()
            assert n == EGRESS and frame[12:14] == b"\x08\x00", frame
            self.arrived.append(int.from_bytes(frame[-4:], "big"))

    def enter(self, n, port, frame):
        if frame[-8:-4] == b"seq=":
            self.visits[int.from_bytes(frame[-4:], "big")].append(n)
        self.bridges[n].hosts[port].send(frame)
        self.settle(n)

    def send_packet(self):
        payload = bytes(12) + b"seq=" + struct.pack("!I", len(self.visits))
        self.visits.append([])
        self.enter(INGRESS, HOST, ethernet(2, 1, ipv4(17, 2, udp(7, payload))))

    def busy_links(self):
        return [(near, far) for near, far
                in itertools.permutations(SWITCHES, 2)
                if self.bridges[near].hosts[far].frames]

    def carry(self, near, far):
        self.enter(far, near, self.bridges[near].hosts[far].frames.popleft())

    def drain(self):
        for _ in range(1000):
            if not (links := self.busy_links()):
                return
            self.carry(*links[0])
        raise AssertionError(f"a packet loops for good: {self.visits}")

    def take_path(self):
        """Returns where a packet goes now, if it arrives."""
        self.drain()
        self.send_packet()
        self.drain()
        assert len(self.visits) - 1 in self.arrived, self.visits[-1]
        return self.visits[-1]

    def entries(self):
        request = (struct.pack("!HH4xB3xII4x16x", 2, 0, 0, of.ANY, of.ANY)
                   + of.oxm_match({}))
        return {n: count for n, bridge in self.bridges.items()
                if (count := struct.unpack_from("!I", bridge.request(
                    of.STATS_REQUEST[V], request), 24)[0])}

    def expect_only(self, path):
        assert self.take_path() == path, (self.visits[-1], path)
        assert self.entries() == dict.fromkeys(path, 1), self.entries()


def choose_paths(seed, chance):
    while seed > len(AWKWARD_PAIRS):
        old, new = ([INGRESS, *chance.sample(SWITCHES[1:-1],
                                             chance.randint(0, 4)), EGRESS]
                    for _ in range(2))
        if old != new:
            return old, new
    return AWKWARD_PAIRS[seed - 1]


def read_plan(strategy):
    """Returns, for each step, whether it follows a drain, and its messages."""
    text = run("ovs-attendre", "--dry-run", "--timeout=600000",
               f"--strategy={strategy}", "reroute", "route")
    changes = re.findall(r"^  s(\d): (\w+) (.*)", text, re.M)
    Path("flows").write_text("".join(
        f"{flow}\n" if "actions" in flow else f"{flow} actions=\n"
        for _, _, flow in changes))
    dump = run("ovs-ofctl", "-OOpenFlow13", "-mmmmm", "parse-flows", "flows")
    encoded = (bytearray.fromhex("".join(
        line[10:58].replace("-", " ") for line in part.splitlines()
        if line.startswith("0000"))) for part in dump.split("FLOW_MOD")[1:])

    steps = []
    for line in text.splitlines():
        if line.startswith("Step"):
            steps.append(("drain" in line, collections.defaultdict(list)))
        elif change := re.match(r"  s(\d): (\w+)", line):
            message = next(encoded)
            message[COMMAND_OFFSET] = COMMANDS[change[2]]
            steps[-1][1][int(change[1])].append(message)
    return text, steps


def race(mesh, steps, chance):
    """Keeps packets on the links while the messages arrive, in any order."""
    def run_traffic(n_events):
        for _ in range(n_events):
            links = mesh.busy_links()
            if not links or chance.random() < 0.3:
                mesh.send_packet()
            else:
                mesh.carry(*chance.choice(links))

    run_traffic(12)
    for after_drain, messages in steps:
        if after_drain:
            mesh.drain()
        while waiting := [n for n in messages if messages[n]]:
            run_traffic(chance.randint(0, 6))
            n = chance.choice(waiting)
            mesh.bridges[n].send(messages[n].pop(0))
            mesh.bridges[n].barrier()
            mesh.settle(n)
    mesh.drain()


def races(mesh, seed):
    chance = random.Random(seed)
    old, new = choose_paths(seed, chance)
    by_in_port = seed % 4 == 0
    happened = collections.Counter()
    for strategy in *SAFE, "forward":
        if strategy == "reverse" and by_in_port:
            continue
        print(strategy, old, new, flush=True)
        mesh.begin(old, new, by_in_port)
        text, steps = read_plan(strategy)
        race(mesh, steps, chance)

        lost = len(mesh.visits) - len(mesh.arrived)
        looped = [way for way in mesh.visits if len(set(way)) < len(way)]
        if strategy in SAFE:
            assert not lost and not looped, (text, lost, looped)
        if strategy == "two-phase" and "tagging" in text:
            assert all(way in (old, new) for way in mesh.visits), mesh.visits
        mesh.expect_only(new)
        happened.update({"loss in forward order": lost,
                         "loops in forward order": len(looped),
                         "a held flow": "is held" in text,
                         "an entry for old packets": "keeps them" in text})
    happened["held packets"] = sum(bridge.counters()["packets-released"]
                                   for bridge in mesh.bridges.values())
    return happened


class Relay(threading.Thread):
    """Stands between the tool and a switch.  From flow-mod number 'fatal' on,
    the switch has the 'fault'."""

    def __init__(self, n, fault=None, fatal=0):
        super().__init__(daemon=True)
        self.n, self.fault, self.fatal = n, fault, fatal
        self.has_failed = False
        Path(f"relay{n}").unlink(missing_ok=True)
        self.listener = unix_socket()
        self.listener.bind(f"relay{n}")
        self.listener.listen()
        self.start()

    def run(self):
        with self.listener, self.listener.accept()[0] as tool, \
                unix_socket() as switch:
            switch.connect(f"s{self.n}.mgmt")
            while self.pass_on(tool, switch):
                pass

    def pass_on(self, tool, switch):
        if switch in select.select([tool, switch], [], [])[0]:
            tool.sendall(switch.recv(1 << 16))
            return True
        if not (message := tool.recv(8)):
            return False
        if length := struct.unpack_from("!H", message, 2)[0] - 8:
            message += tool.recv(length)

        self.fatal -= message[1] == of.FLOW_MOD
        if self.fault and not self.fatal and not self.has_failed:
            self.has_failed = True
            if self.fault == "refusal":
                message = bytearray(message)
                message[COMMAND_OFFSET] = 99
            elif self.fault == "hang-up":
                return False
            elif self.fault == "hang-up after the change":
                switch.sendall(message + of.message(message[0],
                                                    of.BARRIER_REQUEST[V]))
                switch.recv(8)
                return False
            else:
                while tool.recv(1 << 16):
                    pass
                return False
        switch.sendall(message)
        return True


def reroute(strategy, timeout):
    done = subprocess.run(["ovs-attendre", f"--strategy={strategy}",
                           f"--timeout={timeout}", "--drain=1",
                           "--trust-links", "reroute", "route"], text=True,
                          capture_output=True, timeout=PATIENCE)
    print(done.stdout + done.stderr, flush=True)
    return done.returncode, done.stderr


def fail_once(mesh, old, new, strategy, victim, fault, fatal):
    """Returns what the report says of the route, which it checks."""
    print(strategy, old, new, victim, fault, fatal, flush=True)
    relays = [Relay(n, fault if n == victim else None, fatal)
              for n in {*old, *new}]
    status, report = reroute(strategy,
                             3000 if fault == "silence" else 1000 * PATIENCE)
    for relay in relays:
        relay.join()
    for bridge in mesh.bridges.values():
        bridge.barrier()

    assert status == any(relay.has_failed for relay in relays)
    assert not status or f"relay{victim}: " in report
    outcome = (re.search("on its new path|on its old path|whether or not",
                         report)[0] if status else "success")
    path = mesh.take_path()
    assert outcome == "whether or not" or path == (
        old if outcome == "on its old path" else new), path
    return outcome


def failures(mesh, seed):
    """Tries again until the flow has moved, with up to two more faults."""
    chance = random.Random(seed)
    old, new = choose_paths(seed, chance)
    mesh.begin(old, new, False, "unix:relay{}")

    outcomes = []
    while not {"success", "on its new path"} & set(outcomes):
        victim = chance.choice(sorted({*old, *new} - {EGRESS}))
        fault = chance.choice(["refusal", "hang-up",
                               "hang-up after the change"])
        if seed == 3 and not outcomes:
            victim, fault = INGRESS, "silence"
        outcomes.append(fail_once(mesh, old, new, SAFE[seed % 3], victim,
                                  fault if len(outcomes) < 3 else None,
                                  2 if seed % 5 == 0 else 1))
        if outcomes == ["on its old path"] and fault == "refusal":
            mesh.expect_only(old)
    if outcomes[-1] == "success":
        mesh.expect_only(new)
    return collections.Counter(outcomes)


def main():
    parser = seed_parser(__doc__)
    parser.add_argument("--failures", action="store_true")
    args = parser.parse_args()
    mesh = Mesh()
    if args.failures:
        run_seeds(args, lambda seed: failures(mesh, seed), [
            "success", "on its old path", "on its new path", "whether or not"])
    else:
        run_seeds(args, lambda seed: races(mesh, seed), [
            "loss in forward order", "loops in forward order", "a held flow",
            "an entry for old packets", "held packets"])
    mesh.network.close()


if __name__ == "__main__":
    main()
