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

"""Real bridges for ovs-attendre shadow, with the test as their hosts.

The bridges have a network namespace of their own.  Host N is at port 1 of sN,
and port 10 + M of sN leads to sM."""

import json
import os
import re
import signal
import socket
import struct
import subprocess
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path

from attendre.daemons import Daemons, run
from attendre_lab.linux import network_namespace
from connection import Connection, Loop, take_frame, unix_socket
from harness import ethernet, ipv4, vsctl

ETH_P_ALL = 3
SOL_PACKET, PACKET_IGNORE_OUTGOING = 263, 23
LINE = [(1, 2), (2, 3)]
TRIANGLE = [*LINE, (1, 3)]
EAL = "--no-huge --legacy-mem -m 1024 --no-pci --no-shconf --no-telemetry"

# For each kind of ports, the hosts and links that are not veths.  DPDK's
# driver is on top of a veth.
DUMMIES = {
    "linux": [],
    "dpdk": [],
    "mixed": [1, (2, 3)],
    "dummy": [1, 2, 3, *TRIANGLE],
}


def udp(src, dst, port, payload=b"", source_port=7):
    """Returns a frame from host 'src' to host 'dst'."""
    return ethernet(dst << 1, src << 1, ipv4(17, 0x0a000000 + dst, struct.pack(
        "!HHHH", source_port, port, 8 + len(payload), 0) + payload))


def add_veth(a, b):
    run("ip", "link", "add", a, "up", "type", "veth", "peer", "name", b)
    run("ip", "link", "set", b, "up")


def add_port(n, port, name, *settings):
    vsctl(f"add-port s{n} {name} -- set interface {name} "
          f"ofport_request={port} " + " ".join(settings))


def add_flows(switch, *entries):
    """Replaces the entries of 'switch'."""
    Path("flows").write_text("\n".join(entries))
    run("ovs-ofctl", "-OOpenFlow14", "--bundle", "replace-flows", switch,
        "flows")


class Host:
    def __init__(self, loop, interface):
        self.frames = []
        self.sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self.sock.bind((interface, ETH_P_ALL))
        self.send = self.sock.send
        loop.watch(self.sock, self.read)

    def read(self):
        self.handle(self.sock.recv(1 << 16))

    def handle(self, frame):
        if frame[12:14] != b"\x88\xcc":         # Probes look like LLDP.
            self.frames.append(frame)


class DummyHost(Connection):
    take = staticmethod(take_frame)
    handle = Host.handle

    def __init__(self, loop, path):
        super().__init__(loop, unix_socket(path))
        self.frames = []

    def send(self, frame):
        super().send(struct.pack("!H", len(frame)) + frame)


class Network(Daemons):
    def __init__(self, cleanup, loop, program, kind):
        super().__init__(Path.cwd(), cleanup)
        self.cleanup, self.loop, self.kind = cleanup, loop, kind
        self.hosts, self.switches, self.shadows = {}, [], []
        self.start_switch(program, "--enable-dummy", "--disable-system",
                          "--disable-system-route")
        if kind == "dpdk":
            run("ovs-vsctl", "set", "Open_vSwitch", ".",
                "other_config:dpdk-init=true",
                f"other_config:dpdk-extra={EAL}")

    def add_switch(self, n):
        datapath = "netdev" if self.kind == "dpdk" else "dummy"
        vsctl(f"add-br s{n} -- set bridge s{n} datapath_type={datapath} "
              f"fail_mode=secure other_config:datapath-id={n:016x}")
        self.switches.append(f"s{n}")

    def add_veth_port(self, n, port, name):
        add_port(n, port, name, *[
            "type=dpdk", f"options:dpdk-devargs=net_af_packet_{n}_{port},"
                         f"iface={name}"] * (self.kind == "dpdk"))

    def await_dummy(self, name):
        self.wait_until(name, lambda: ": connected" in run(
            "ovs-appctl", "netdev-dummy/conn-state", name))

    def add_host(self, n, switch, port=1):
        name = f"s{switch}-h{n}"
        if n in DUMMIES[self.kind]:
            add_port(switch, port, name, "type=dummy",
                     f"options:pstream=punix:{name}.sock")
            self.hosts[n] = DummyHost(self.loop, f"{name}.sock")
        else:
            add_veth(f"h{n}", name)
            self.add_veth_port(switch, port, name)
            self.hosts[n] = Host(self.loop, f"h{n}")
        self.cleanup.callback(self.hosts[n].sock.close)

    def add_link(self, a, b):
        near, far = f"s{a}-s{b}", f"s{b}-s{a}"
        if (a, b) in DUMMIES[self.kind]:
            add_port(a, 10 + b, near, "type=dummy",
                     f"options:pstream=punix:{near}.sock")
            add_port(b, 10 + a, far, "type=dummy",
                     f"options:stream=unix:{near}.sock")
            self.await_dummy(far)
        else:
            add_veth(near, far)
            self.add_veth_port(a, 10 + b, near)
            self.add_veth_port(b, 10 + a, far)

    def build(self, links):
        for n in sorted({n for link in links for n in link}):
            self.add_switch(n)
            self.add_host(n, n)
        for link in links:
            self.add_link(*link)
        Path("links.dot").write_text("graph {%s}" % " ".join(
            f"s{a}:{10 + b} -- s{b}:{10 + a};" for a, b in links))

    def deliver(self, src, frame, dst):
        """Returns what host 'dst' gets next."""
        frames = self.hosts[dst].frames
        n = len(frames)
        self.hosts[src].send(frame)
        self.loop.wait(lambda: len(frames) > n, f"a packet at h{dst}")
        return frames[n]


@contextmanager
def start_network(links, loop=None, program="ovs-vswitchd", kind="linux"):
    """Works in a new folder "lab", which the twins' folders are in too."""
    os.mkdir("lab")
    with network_namespace(), chdir("lab"), ExitStack() as cleanup:
        os.environ["TMPDIR"] = os.getcwd()
        run("ip", "link", "set", "lo", "up")
        run("sysctl", "-qew", "net.ipv6.conf.default.disable_ipv6=1")
        network = Network(cleanup, loop or Loop(), program, kind)
        network.build(links)
        yield network


class Shadow:
    """A run of the command.  It finds the links by probes only if 'probes'."""

    def __init__(self, network, controller, *options, probes=False):
        self.loop = network.loop
        name = f"shadow{len(network.shadows)}"
        network.shadows.append(self)
        self.out, self.err = Path(f"{name}.out"), Path(f"{name}.err")
        with open(self.out, "w") as out, open(self.err, "w") as err:
            self.process = subprocess.Popen([
                "ovs-attendre", "shadow", f"--controller={controller}",
                "--timeout=30000", "--warm-up=0", "--patience=500",
                *["--topology=links.dot"] * (not probes), *options,
                *network.switches], stdout=out, stderr=err)
        network.cleanup.callback(self.process.wait)
        network.cleanup.callback(self.process.kill)
        self.control = os.path.abspath(
            f"ovs-attendre-shadow.{self.process.pid}.ctl")
        self.wait_to_say("Comparing|Measuring")
        self.folder = re.search(r"is in (.*)\.", self.err.read_text())[1]

    def wait_to_say(self, pattern, n=1):
        def has_said():
            has_ended = self.process.poll() is not None
            said = self.err.read_text()
            is_done = len(re.findall(pattern, said)) >= n
            assert is_done or not has_ended, said
            return is_done

        self.loop.wait(has_said, f"the shadow to say {pattern}")

    def switch(self, n):
        return f"unix:{self.folder}/s{n}.mgmt"

    def children(self):
        """Returns the PIDs of the twin's processes, by their names."""
        pid = self.process.pid
        pids = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return {Path(f"/proc/{child}/comm").read_text().strip(): int(child)
                for child in pids}

    def summary(self):
        return json.loads(run("ovs-appctl", "-t", self.control, "summary",
                              "--json"))

    def wait_for(self, section, name, n):
        self.loop.wait(lambda: self.summary()[section][name] >= n,
                       lambda: f"{n} {name} in {self.summary()}")

    def wait(self):
        """Returns the exit status and the output."""
        self.loop.wait(lambda: self.process.poll() is not None, "its end")
        return self.process.returncode, self.out.read_text()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.wait()
