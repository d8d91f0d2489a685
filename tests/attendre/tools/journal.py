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

"""Cases of trace.at for the proxy's journal: journal.py NAME [ARG]..."""

import os
import random
import re
import resource
import shutil
import subprocess
import sys
import textwrap
import time
from datetime import datetime
from pathlib import Path

import openflow as of
from attendre.daemons import run
from proxied import Proxy, Triangle
from relay import Relay
from tracing import trace, trace_text

VERSIONS = {"10": of.OF10, "13": of.OF13}
CONTROLLER = "unix:controller.sock"
OPTIONS = "--journal=journal", "--delay=0", "--confirm=none"
FLOW_REMOVED = 11


class Journaled(Triangle):
    def __init__(self, version, *options):
        super().__init__(version, Relay, [*OPTIONS, *options])
        self.wait_for_links()

    def wait_for_links(self):
        self.controller.wait(
            lambda: len(self.proxy.ask("links").splitlines()) == 6, "links")

    def send(self, n, *lines):
        """Returns a time at which the switch had taken them."""
        switch = self.controller.switches[n]
        for line in lines:
            switch.ask(line if isinstance(line, bytes) else self.encode(line))
        switch.barrier()
        return time.time()

    def restart_proxy(self, *options, controller=CONTROLLER):
        self.proxy.stop()
        self.controller.wait(lambda: not any(
            s.open for s in self.controller.switches.values()), "the end")
        self.proxy = Proxy(self.controller, *OPTIONS, *options,
                           controllers=[controller])
        self.wait_for_switches()
        self.wait_for_links()

    def trace(self, *args, journal="journal"):
        return trace(self.controller, f"--journal={journal}", *args)

    def outcome(self, packet, *options, **kwargs):
        return self.trace(*options, "s1:9", packet, **kwargs)[0]["outcome"]


def seconds(text):
    return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()


def tshark(name, *args):
    return subprocess.run(["tshark", "-r", name, *args], text=True,
                          capture_output=True).stdout.splitlines()


def loop(version):
    """The flow moves from s1, s2, s3 to s1, s3, s2, with s3 first."""
    with Journaled(VERSIONS[version]) as net:
        net.send(3, "udp,actions=9")
        net.send(2, "udp,actions=in_port,9")
        net.send(2, "udp,actions=3")
        old = net.send(1, "udp,actions=2")
        during = net.send(3, "udp,actions=in_port")
        net.send(2, "priority=40000,udp,in_port=3,actions=in_port")
        looping = net.send(2, "tcp,actions=9")
        net.send(2, "priority=40000,udp,in_port=3,actions=9")
        net.send(1, "udp,actions=3")
        new = net.send(3, "udp,actions=2")

        changes = net.trace("--history", "s1:9", "udp")
        miss = ("sent to the controller at s1 (no entry matches)"
                if version == "10"
                else "dropped at s1 (no entry matches in table 0)")
        assert [(c["switch"], c["trace"]["route"]) for c in changes] == [
            ("s1", f"s1:9 > {miss}"),
            ("s1", "s1:9 > s2:1 > s3:2 > leaves by s3:9"),
            ("s3", "s1:9 > s2:1 > s3:2 > s2:3 > dropped at s2 (skipping "
                   "output to input port)"),
            ("s2", "s1:9 > s2:1 > s3:2 > s2:3 > looped at s3:2"),
            ("s2", "s1:9 > s2:1 > s3:2 > s2:3 > leaves by s2:9"),
            ("s1", "s1:9 > s3:1 > s1:3 > dropped at s1 (skipping output to "
                   "input port)"),
            ("s3", "s1:9 > s3:1 > s2:3 > leaves by s2:9")], changes
        culprit = changes[3]
        assert culprit["controller"] == CONTROLLER
        assert "in_port=3" in culprit["messages"][0], culprit
        assert "actions=IN_PORT" in culprit["messages"][0], culprit
        start = seconds(culprit["time"])
        assert during < start < looping < start + culprit["lasted-us"] / 1e6

        status, text, _ = trace_text(net.controller, "--journal=journal",
                                     "--history", "s1:9", "udp")
        print(text)
        assert status == 2 and text.endswith("outcome: leaves by s2:9\n")

        assert net.outcome("udp", f"--at={old:.6f}") == "leaves by s3:9"
        assert net.outcome("udp", f"--at={new:.6f}") == "leaves by s2:9"
        os.environ["TZ"] = "XXX-5:30"
        time.tzset()
        local = datetime.fromtimestamp(looping)
        for moment in (culprit["time"], local.isoformat(" "),
                       local.time().isoformat(),
                       local.astimezone().isoformat()):
            assert net.outcome("udp", f"--at={moment}") == "looped at s3:2"
        for moment, complaint in (("1000", "begins only at"),
                                  ("2026-04-31T00:00:00", "is no time"),
                                  ("noon", "is no time")):
            status, _, error = trace_text(net.controller, "--journal=journal",
                                          f"--at={moment}", "s1:9", "udp")
            assert status == 1 and complaint in error, error
        assert net.trace("s1:9", "udp", "s1", "s3")[0]["outcome"] == (
            "leaves by s3:2")

        # The longest message does not fit in an IP packet.
        net.s2.call(of.message(net.version, of.ECHO_REQUEST, bytes(65527)))
        net.send(2)
        dissector = "openflow_v4.type" if version == "13" \
            else "openflow_1_0.type"
        assert len(tshark("journal", "-Y", f"{dissector} == 14")) == 10
        assert len(tshark("journal", "-Y", f"{dissector} == 3 && "
                          "tcp.len == 65535")) == 1
        assert not tshark("journal", "-Y", "tcp.analysis.flags")


def example(manual):
    """Runs the manual's commands on the update that it describes."""
    def mask(text):
        return re.sub(r"\S+Z|[\d.]+ ms|0x\w+|tcp:\S+\d|unix:\S+sock", "*",
                      text)

    with Journaled(of.OF13) as net:
        for n, port in (3, 9), (2, 3), (1, 2), (3, 1), (1, 9):
            moment = net.send(n, f"ip,nw_dst=10.0.0.9,actions={port}")
            if port == 1:
                looping = moment

        text = Path(manual).read_text().split("## Finding the cause")[1]
        runs = re.findall(r"^    \$ ovs-attendre trace (.*)\n((?:    .*\n)+)",
                          text.split("\n## ")[0], re.MULTILINE)
        assert len(runs) == 2
        for command, expected in runs:
            command = re.sub(r"--at=\S+", f"--at={looping:.6f}", command)
            command = re.sub(r"--journal=\S+", "--journal=journal", command)
            status, output, _ = trace_text(net.controller, *command.split())
            print(output)
            assert mask(output) == mask(textwrap.dedent(expected))
            assert status == 2


def updates(version):
    """A trace in the journal is to be the one that the switch gave then."""
    rng = random.Random(1)
    packets = [f"udp,nw_dst=10.0.0.{n},tp_dst={n % 2}" for n in range(4)]

    def line(n):
        match = rng.choice(["udp", "udp,tp_dst=1", "udp,nw_dst=10.0.0.2/31",
                            f"udp,nw_dst=10.0.0.{rng.randrange(4)}"])
        command = rng.choice(["add"] * 5 + [
            "modify", "modify_strict", "delete", "delete_strict"])
        if command != "delete":
            match += f",priority={len(match) * 10 + rng.randrange(2)}"
        if command.startswith("delete"):
            return f"{command} {match}"
        return (f"{command} {match}"
                + ",check_overlap" * (command == "add" and rng.random() < 0.3)
                + " actions=" + rng.choice(
                    [str(n % 3 + 1), str((n + 1) % 3 + 1)] * 2 + [
                        "9" if n > 1 else "drop",
                        "group:9" if version == "13" else "in_port"]))

    def routes(*args):
        return [trace(net.controller, *args, "s1:9", packet, "s1", "s2",
                      "s3")[0]["route"] for packet in packets[step % 2::2]]

    Path("links.dot").write_text(
        "graph { s1:2 -- s2:1; s2:3 -- s3:2; s1:3 -- s3:1 }")
    with Journaled(VERSIONS[version]) as net:
        for n in 1, 2, 3:
            net.send(n, f"priority=0,actions={9 if n == 3 else n + 1}")
        truths = []
        for step in range(6):
            for n in 1, 2, 3:
                # Refusals must be told apart without transaction IDs.
                messages = [of.patched(net.encode(line(n)), 4, 4, 0)
                            for _ in range(6)]
                switch = net.controller.switches[n]
                if version == "13" and step % 2:
                    switch.send(of.bundle(messages[:3]))
                    del messages[:3]
                switch.send(b"".join(messages))
                net.send(n, "priority=999,tcp,actions=drop",
                         "priority=999,ip,check_overlap,actions=drop")
            if step in (2, 4):
                run("ovs-ofctl", "mod-port", "s1", "2",
                    "down" if step == 2 else "up")
                net.send(1)
            truths.append((routes("--topology=links.dot"), time.time()))

        for step, (truth, moment) in enumerate(truths):
            assert routes("--journal=journal", f"--at={moment:.6f}") == truth
        print(truths)
        assert len({r for truth, _ in truths for r in truth}) > 3
        assert sum(event[1] == of.ERROR for event in net.s2.events) >= 6


def bundles():
    """A bundle is one step, and one that fails or is discarded is none."""
    with Journaled(of.OF13) as net:
        for lines, end in ((["udp,actions=in_port"], of.COMMIT),
                           (["delete udp", "tcp,actions=2"], of.DISCARD),
                           (["delete udp", "udp,actions=group:9"], of.COMMIT),
                           (["delete udp", "udp,actions=2"], of.COMMIT)):
            net.controller.switches[1].send(of.bundle(
                [of.patched(net.encode(line), 4, 4, 0) for line in lines],
                end))
            net.send(1)
        changes = net.trace("--history", "s1:9", "udp")[1:]
        assert [(len(c["messages"]), c["trace"]["outcome"][:13])
                for c in changes] == [(1, "leaves by s1:"),
                                      (2, "dropped at s2")], changes


def expiry(version):
    delivered = "leaves by s1:9"
    with Journaled(VERSIONS[version]) as net:
        def is_delivered(port, moment):
            return net.outcome(f"udp,tp_dst={port}",
                               f"--at={moment:.6f}") == delivered

        def wait_out(port, ms):
            run("ovs-appctl", "time/warp", str(ms), "1000")
            net.controller.wait(lambda: not is_delivered(port, time.time()),
                                f"the end of entry {port}")
            assert f"tp_dst={port}" not in run("ovs-ofctl", "dump-flows", "s1")
            return time.time()

        # The switch's clock stands still, so that no timeout comes early.
        run("ovs-appctl", "time/stop")
        for line in "tp_dst=1", "tp_dst=2,hard_timeout=600", \
                "tp_dst=3,idle_timeout=1":
            run("ovs-ofctl", "add-flow", "s1", f"udp,{line},actions=in_port")
        net.proxy.ask("journal", "snapshot")
        s1 = net.controller.switches[1]
        start = net.send(1, *(
            f"udp,{line},actions=in_port" for line in (
                "tp_dst=4,idle_timeout=5", "tp_dst=5,hard_timeout=9",
                "tp_dst=6,hard_timeout=9,send_flow_rem")))
        assert all(is_delivered(port, start) for port in range(1, 7))
        assert "idle too long" in net.trace(
            "s1:9", "udp,tp_dst=3")[0]["unknowns"][0]

        # The controller sees only the flag that it has set.
        dump = s1.call(of.message(of.OF13, of.STATS_REQUEST[of.OF13], bytes(
            [0, 1] + [0] * 6 + [255, 0, 0, 0] + [255] * 8 + [0] * 20)
            + of.oxm_match({}))) if version == "13" else None
        if dump:
            assert run("ovs-ofctl", "ofp-print",
                       dump.hex()).count("send_flow_rem") == 1

        # The switch does not announce the ends of entries 2 and 3.
        assert is_delivered(4, wait_out(3, 3000))
        assert is_delivered(5, wait_out(4, 4000))
        wait_out(5, 5000)
        end = wait_out(6, 1000)
        assert is_delivered(4, start)
        net.send(1)
        assert [event[1] for event in s1.events] == [FLOW_REMOVED]

        assert is_delivered(2, end + 500) and not is_delivered(2, end + 700)
        assert is_delivered(1, end + 700)
        causes = [change["cause"] for change
                  in net.trace("--history", "s1:9", "udp,tp_dst=4")]
        assert causes == ["snapshot", "controller", "switch"], causes


def authors():
    with Journaled(of.OF13) as net:
        def steps():
            return net.trace("--author", "s1:9", "udp")[0]["hops"][0]["steps"]

        before = time.time()
        after = net.send(1, "priority=5,udp,actions=2", "priority=1,actions=3",
                         "priority=4,tcp,actions=2")
        entry, = steps()
        assert entry["author"]["controller"] == CONTROLLER
        assert before < seconds(entry["author"]["time"]) < after
        assert not entry["hides"]

        # A second controller takes over, and a person adds an entry by hand.
        run("ovs-ofctl", "add-flow", "s1", "priority=2,ip,actions=drop")
        os.symlink("controller.sock", "second.sock")
        net.restart_proxy(controller="unix:second.sock")
        net.send(1, "priority=9,ip,actions=2", "priority=8,ip,actions=2",
                 "modify udp,actions=3")
        entry, = steps()
        assert entry["author"]["controller"] == "unix:second.sock"
        assert "changed-by" not in entry["author"]
        assert sorted((e["priority"], e["author"].get("controller"),
                       e["author"].get("changed-by"))
                      for e in entry["hides"]) == [
            (1, CONTROLLER, None), (2, None, None),
            (5, CONTROLLER, "unix:second.sock")], entry
        _, text, _ = trace_text(net.controller, "--journal=journal",
                                "--author", "s1:9", "udp")
        print(text)
        assert "hides priority=5,udp actions=output:3\n" in text


def files():
    options = "--journal-size=32", "--journal-files=3"
    with Journaled(of.OF13, *options) as net:
        net.send(1, "udp,actions=2")
        net.send(2, "udp,actions=3")
        net.send(3, "udp,actions=9")
        for n in range(1500):
            net.send(2, of.flow_mod(of.OF13, {"eth_type": 0x806}, cookie=n))

        def has_snapshots():
            for n in 1, 2, 3:
                net.send(n)
            shutil.copy("journal", "alone")
            return not trace_text(net.controller, "--journal=alone", "s1:9",
                                  "udp")[0]

        net.controller.wait(has_snapshots, "the last file's snapshots")
        net.proxy.process.kill()
        net.proxy.process.wait()

        names = sorted(path.name for path in Path().glob("journal*"))
        assert names == ["journal", "journal.1", "journal.2"], names
        for name in names:
            assert os.path.getsize(name) < 48000
            shutil.copy(name, "alone")
            assert net.outcome("udp", journal="alone") == "leaves by s3:9"
            assert tshark(name, "-Y", "openflow_v4.multipart_reply.type == 1")
            assert not tshark(name, "-Y", "_ws.malformed")

        # A file is cut at any byte, and damaged at others.
        whole, rng = Path("journal.1").read_bytes(), random.Random(1)
        cookies = []
        for size in sorted(rng.sample(range(len(whole) // 2, len(whole)), 4)):
            Path("alone").write_bytes(whole[:size])
            assert net.outcome("udp", journal="alone") == "leaves by s3:9"
            cookies.append(int(net.trace("s2:9", "arp", journal="alone")[0]
                               ["hops"][0]["steps"][0]["cookie"], 0))
        assert cookies == sorted(cookies) and cookies[0] < cookies[-1]
        for _ in range(20):
            damaged = bytearray(whole)
            for _ in range(3):
                damaged[rng.randrange(8000)] = rng.randrange(256)
            Path("alone").write_bytes(damaged)
            status, _, error = trace_text(net.controller, "--journal=alone",
                                          "s1:9", "udp")
            assert status in (0, 1, 2, 3) and "Sanitizer" not in error, error

        # The next proxy keeps the old file, and spares what is not its own.
        last, gap = Path("journal").read_bytes(), f"--at={time.time():.6f}"
        assert "nothing after" in net.trace(gap, "s1:9", "udp")[0][
            "unknowns"][0]
        net.restart_proxy(*options)
        assert "its channel closed" in net.trace(gap, "s1:9", "udp")[0][
            "unknowns"][0]
        assert not net.trace("s1:9", "udp")[0]["unknowns"]
        assert Path("journal.1").read_bytes() == last
        Path("notes").write_text("precious")
        for name, complaint in (("notes", "is no journal"),
                                ("journal", "another proxy"),
                                ("no/such", "cannot write the journal")):
            result = subprocess.run(
                ["ovs-attendre-proxy", f"--journal={name}", "punix:other.sock",
                 CONTROLLER], text=True, capture_output=True, timeout=30)
            assert result.returncode == 1 and complaint in result.stderr
        assert Path("notes").read_text() == "precious"


def full():
    with Journaled(of.OF13) as net:
        net.send(1, "udp,idle_timeout=600,actions=in_port")
        limit = os.path.getsize("journal") + 10000
        resource.prlimit(net.proxy.process.pid, resource.RLIMIT_FSIZE,
                         (limit, limit))
        for n in range(200):
            net.send(1, of.flow_mod(of.OF13, {"eth_type": 0x806}, cookie=n))
        assert "stopped" in net.proxy.ask("journal")
        net.controller.wait(
            lambda: "|ERR|" in Path("proxy.log").read_text(), "the log")
        assert "cookie=0xc7," in run("ovs-ofctl", "dump-flows", "s1")
        assert net.outcome("udp") == "leaves by s1:9"

        # The controller still gets no flow-removed that it did not ask for.
        net.send(1, "delete udp")
        net.send(1)
        assert not net.controller.switches[1].events

        net.restart_proxy("--journal=/dev/full")
        assert "No space left" in net.proxy.ask("journal")
        net.send(1, "tcp,actions=2")
        assert Path("/dev/full").is_char_device()


if __name__ == "__main__":
    os.chdir(os.environ["OVS_RUNDIR"])
    globals()[sys.argv[1]](*sys.argv[2:])
