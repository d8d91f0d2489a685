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

"""Switches behind "ovs-attendre-proxy --slices", with the test as the
controller of each slice, and as each host.

The sockets are in the current directory, which must be $OVS_RUNDIR."""

import json
import re
import struct
import subprocess
from contextlib import ExitStack
from pathlib import Path

import openflow as of
from attendre.daemons import run
from connection import JsonRpc, Loop
from harness import ethernet, ipv4, parse_counters, udp, vsctl
from proxied import Controller, Host, Proxy, Switch

FLOW, AGGREGATE, TABLE, PORT, GROUP, GROUP_DESC = 1, 2, 3, 4, 6, 7
PORT_DESC = 13

# An entry of the operator's floods this, to mark the end of a burst.
MARKER = ethernet(0xffffffffffff, 0x020000000099, b"\x12\x34" + bytes(46))
PROBE_SOURCE = bytes.fromhex("02a77e70")


def frame(ip_dst, port=1, serial=0, dst=0x020000000002, src=0x020000000001):
    return ethernet(dst, src, ipv4(17, ip_dst, udp(
        port, serial.to_bytes(18, "big"))))


def describe(messages):
    """Returns ovs-ofctl's lines about these, less what depends on time."""
    Path("messages").write_bytes(b"".join(messages))
    text = subprocess.run(["ovs-ofctl", "ofp-parse", "messages"], text=True,
                          capture_output=True, check=True).stdout
    return re.sub(r" duration=?[0-9.]+s,?| \(xid=\w+\)| \(OF1.3\)", "",
                  text).splitlines()


def error_of(messages):
    """Returns the name of the one error among 'messages', or None."""
    errors = [message for message in messages if message[1] == of.ERROR]
    assert len(errors) <= 1, describe(errors)
    return describe(errors)[0].split()[1] if errors else None


def stats_request(version, kind, body=b""):
    header = struct.pack("!HH" if version == of.OF10 else "!HH4x", kind, 0)
    return of.message(version, of.STATS_REQUEST[version], header + body)


def dump_request(version, kind=FLOW, match={}, out_port=of.ANY):
    return stats_request(version, kind, (
        of.of10_match(match) + struct.pack("!BxH", 255, out_port & 0xffff)
        if version == of.OF10 else
        struct.pack("!B3xII20x", 255, out_port, of.ANY) + of.oxm_match(match)))


def packet_out(version, data, actions, in_port=of.CONTROLLER,
               buffer_id=of.NO_BUFFER):
    return of.packet_out(
        version, in_port & 0xffff if version == of.OF10 else in_port, actions,
        of.PacketIn(buffer_id, data), with_bytes=True)


def group_mod(command, group_id, *buckets, kind=0):
    return of.message(of.OF13, of.GROUP_MOD, struct.pack(
        "!HBxI", command, kind, group_id) + b"".join(
            struct.pack("!HHII4x", 16 + len(actions), 0, of.ANY, of.ANY)
            + actions for actions in buckets))


class Session(Switch):
    """Keeps packet-ins and port changes apart from the other messages."""

    def __init__(self, controller, sock):
        self.packet_ins, self.port_changes = [], []
        super().__init__(controller, sock)

    def greet(self, features):
        self.features = features
        super().greet(features)
        self.loop.on_greeting(self)

    def handle(self, message):
        if message[1] == of.PACKET_IN:
            self.packet_ins.append(message)
            self.loop.on_packet_in(self, of.parse_packet_in(self.version,
                                                            message[8:]))
        elif message[1] == of.PORT_STATUS:
            self.port_changes.append(message)
        else:
            super().handle(message)

    def frames(self):
        return [of.parse_packet_in(self.version, message[8:]).frame
                for message in self.packet_ins]

    def post(self, *messages):
        """Each is bytes, or a line for "ovs-ofctl add-flows"."""
        for message in messages:
            self.ask(self.loop.encode(self.version, message)
                     if isinstance(message, str) else message)

    def exchange(self, *messages):
        """Returns all that has come by the next barrier."""
        self.post(*messages)
        self.barrier()
        events, self.events = self.events, []
        return events

    def do(self, *messages):
        events = self.exchange(*messages)
        assert not events, describe(events)

    def entries(self, **filters):
        return sorted(describe(self.exchange(
            dump_request(self.version, **filters)))[1:])


class Net(ExitStack):
    """New bridges s1, s2 and so on, with hosts on ports 1 to 4.  Port 6 of
    each leads to port 5 of the next."""

    def __init__(self, version, slices, n_switches=1, options=(), settings="",
                 caches=False):
        super().__init__()
        self.version, self.loop = version, Loop()
        self.names = [f"s{n + 1}" for n in range(n_switches)]
        self.encoder = self.enter_context(subprocess.Popen(
            "attendre-encode", stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            text=True, bufsize=1))
        self.loop.encode = self.encode
        self.vswitchd = JsonRpc("ovs-vswitchd.%d.ctl" % int(
            Path("ovs-vswitchd.pid").read_text()))
        if not caches:
            vsctl("set open_vswitch . other_config:flow-limit=0")

        self.options = options
        self.write_slices(slices)
        self.start_proxy()
        self.callback(lambda: self.proxy.stop())
        self.hosts = {}
        for n, name in enumerate(self.names, 1):
            self.add_bridge(name, n, "proxy.sock", settings)
        self.vswitchd.call(["revalidator/wait"])

    def add_bridge(self, name, dpid, controller, settings=""):
        ports = {n: f"options:pstream=punix:{name}-{n}.sock"
                 for n in range(1, 5)}
        for port, step in (5, -1), (6, 1):
            if {name, f"s{dpid + step}"} <= set(self.names):
                ports[port] = (
                    f"options:pstream=punix:{name}-6.sock" if step > 0 else
                    f"options:stream=unix:s{dpid - 1}-6.sock"
                ) + " other_config:attendre-peer=true"

        self.callback(vsctl, f"del-br {name}")
        vsctl(f"add-br {name} -- set bridge {name} datapath_type=dummy "
              f"fail_mode=secure other_config:datapath-id={dpid:016x} "
              f"protocols=OpenFlow1{self.version - 1},OpenFlow15 {settings} "
              "controller=@c -- --id=@c create controller "
              f'target="unix:{controller}" connection_mode=out-of-band '
              "max_backoff=1000 " + " ".join(
                  f"-- add-port {name} {name}-{n} -- set interface {name}-{n} "
                  f"type=dummy ofport_request={n} {options}"
                  for n, options in ports.items()))
        self.hosts[name] = {n: Host(self.loop, f"{name}-{n}.sock")
                            for n in range(1, 5)}
        self.pass_markers(name)

    def pass_markers(self, bridge):
        self.ofctl("add-flow", bridge,
                   "priority=65535,dl_type=0x1234,actions=1,2,3,4,in_port")

    def wait_for_link(self):
        self.loop.wait(lambda: ": connected" in self.vswitchd.call(
            ["netdev-dummy/conn-state", "s2-5"])[0], "the link")

    def encode(self, version, text):
        print(f"openflow1{version - 1} {text}", file=self.encoder.stdin)
        line = self.encoder.stdout.readline()
        assert not line.startswith("error"), (text, line)
        return bytes.fromhex(line)

    @staticmethod
    def write_slices(text):
        Path("slices").write_text(text)

    def start_proxy(self):
        self.proxy = Proxy(self.loop, "--slices=slices", *self.options,
                           controllers=())

    def command(self, *words):
        """Keeps the loop running.  Returns the proxy's error, if any."""
        with subprocess.Popen(["ovs-appctl", "-t", self.proxy.control, *words],
                              stderr=subprocess.PIPE, text=True) as process:
            self.loop.wait(lambda: process.poll() is not None, words)
            return process.stderr.readline().strip() or None

    def status(self, name):
        return json.loads(self.proxy.ask("slices", "--json"))[name]

    def listen(self, name):
        controller = Controller(self.version, f"{name}.sock", self.loop,
                                Session)
        controller.on_greeting = controller.on_packet_in = lambda *_: None
        self.callback(lambda: controller.listener.fileno() < 0
                      or controller.close())
        return controller

    def session(self, controller, dpid=1):
        switches = controller.switches
        self.loop.wait(lambda: dpid in switches and switches[dpid].open,
                       f"switch {dpid} at {controller.path}")
        return switches[dpid]

    def connect(self, *names):
        controllers = [self.listen(name) for name in names]
        return [self.session(controller) for controller in controllers]

    @staticmethod
    def ofctl(*words):
        return run("ovs-ofctl", "-OOpenFlow15", "--no-names",
                   "-vconsole:warn", *words)

    def real_entries(self, pattern="", bridge="s1"):
        """Returns the slices' entries on the switch that have 'pattern'."""
        return sorted(line for line in self.ofctl(
            "--no-stats", "dump-flows", bridge).splitlines()
            if re.search("cookie=0xa77f(?!000)", line)
            and re.search(pattern, line))

    def counters(self, bridge):
        return parse_counters(self.vswitchd.call(["attendre/show", bridge])[0])

    def inject(self, port, *frames, bridge="s1"):
        for data in frames:
            self.hosts[bridge][port].send(struct.pack("!H", len(data)) + data)

    def send(self, port, *frames, bridge="s1"):
        """Returns (port, frame) for all that the hosts have got by the time
        that the switch is done with 'frames'."""
        hosts = self.hosts[bridge]
        self.inject(port, *frames, MARKER, bridge=bridge)
        self.loop.wait(lambda: all(MARKER in host.frames
                                   for host in hosts.values()), "the marker")
        got = [(n, data) for n, host in hosts.items() for data in host.frames
               if data != MARKER and data[6:10] != PROBE_SOURCE]
        for host in hosts.values():
            host.frames.clear()
        return got
