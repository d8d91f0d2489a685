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

"""Switches behind ovs-attendre-proxy, with the test as their controller.

The sockets are in the current directory, which must be $OVS_RUNDIR."""

import collections
import json
import os
import socket
import struct
import subprocess
import time
from contextlib import ExitStack

import openflow as of
from attendre.daemons import run
from connection import Connection, Loop, is_listening, take_frame
from harness import vsctl
from relay import Server


class Switch(Connection):
    """The controller's end of a connection."""

    def __init__(self, controller, sock):
        sock.setblocking(False)
        super().__init__(controller, sock)
        self.version, self.dpid, self.xid = controller.version, None, 0
        self.replies = collections.defaultdict(list)
        self.callbacks = {}
        self.events = []        # What answers no request, and all errors.
        self.send(of.message(self.version, of.HELLO))
        self.ask(of.message(self.version, of.FEATURES_REQUEST), self.greet)

    def greet(self, features):
        self.dpid = int.from_bytes(features[8:16], "big")
        self.loop.switches[self.dpid] = self

    def handle(self, message):
        kind, xid = message[1], of.xid_of(message)
        if kind == of.ECHO_REQUEST:
            self.send(of.patched(message, 1, 1, of.ECHO_REPLY))
        elif kind in (of.HELLO, of.PORT_STATUS):
            pass
        elif kind != of.ERROR and xid in self.callbacks:
            self.callbacks.pop(xid)(message)
        else:
            self.events.append(message)

    def ask(self, message, callback=None):
        """Returns the transaction ID that it gives the message."""
        self.xid += 1
        if callback:
            self.callbacks[self.xid] = callback
        self.send(of.patched(message, 4, 4, self.xid))
        return self.xid

    def ask_barrier(self, callback):
        self.ask(of.message(self.version, of.BARRIER_REQUEST[self.version]),
                 callback)

    def call(self, message):
        replies = []
        self.ask(message, replies.append)
        self.wait(lambda: replies, "a reply")
        return replies[0]

    def barrier(self):
        self.call(of.message(self.version, of.BARRIER_REQUEST[self.version]))


class Controller(Loop):
    """With 'beside', it shares that loop."""

    def __init__(self, version, path="controller.sock", beside=None,
                 kind=Switch):
        super().__init__()
        if beside:
            self.selector.close()
            vars(self).update(vars(beside))
        self.version, self.path, self.switches = version, path, {}
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(path)
        self.listener.listen(1024)
        self.watch(self.listener,
                   lambda: kind(self, self.listener.accept()[0]))

    def close(self):
        for connection in list(self.connections):
            if connection.loop is self:
                connection.close()
        self.unwatch(self.listener)
        self.listener.close()
        os.unlink(self.path)


class Proxy:
    def __init__(self, loop, *options, controllers=("unix:controller.sock",)):
        self.loop = loop
        self.control = os.path.abspath("proxy.ctl")
        if os.path.exists(self.control):
            os.unlink(self.control)
        self.process = subprocess.Popen([
            "ovs-attendre-proxy", f"--unixctl={self.control}", "-vconsole:off",
            "--log-file=proxy.log", *options, "punix:proxy.sock",
            *controllers])
        loop.wait(lambda: is_listening(os.path.relpath(self.control)),
                  "the proxy")

    def ask(self, *command):
        return run("ovs-appctl", "-t", self.control, *command)

    def counters(self):
        return json.loads(self.ask("counters", "--json"))

    def wait_for_links(self, n, kind="usable="):
        """Each end of a link counts."""
        self.loop.wait(lambda: n == sum(
            int(word[len(kind):]) for word in self.ask("switches").split()
            if word.startswith(kind)), lambda: self.ask("switches"))

    def resident_kb(self):
        with open(f"/proc/{self.process.pid}/status") as status:
            return int(status.read().split("VmHWM:")[1].split()[0])

    def stop(self):
        if self.process.poll() is None:
            self.process.terminate()
            self.loop.wait(lambda: self.process.poll() is not None, "its end")
        assert self.process.returncode in (0, -9), self.process.returncode


def watched(liar, applied, **settings):
    """Returns a subclass that notes in 'applied' when each flow-mod of the
    controller's goes on to the switch."""
    class Watched(liar):
        def __init__(self, *args):
            super().__init__(*args)
            vars(self).update(settings)
            send = self.switch.send

            def note(message):
                if message[1] == of.FLOW_MOD:
                    applied[of.xid_of(message)] = time.monotonic()
                send(message)

            self.switch.send = note

    return Watched


class Host(Connection):
    take = staticmethod(take_frame)

    def __init__(self, loop, name):
        super().__init__(loop, loop.connect(name))
        self.frames = []
        self.handle = self.frames.append


class Triangle(ExitStack):
    """Three new bridges of the running ovs-vswitchd.  Port N of each leads to
    the bridge sN, and port 9 to a host.  s2 is behind 'liar'.  Without
    'options', there is no proxy."""

    def __init__(self, version, liar, options=(), n_links=3, **settings):
        super().__init__()
        self.version, self.applied = version, {}
        self.controller = Controller(version)
        self.callback(self.controller.close)
        target = "controller.sock"
        if options is not None:
            self.start_proxy(*options)
            self.callback(lambda: self.proxy.stop())
            target = "proxy.sock"
        self.enter_context(Server(watched(liar, self.applied, **settings),
                                  "liar.sock", target, switch_calls=True))

        self.callback(vsctl, "del-br s1 -- del-br s2 -- del-br s3")
        vsctl(" ".join(self.bridge(n) for n in (1, 2, 3)))
        self.hosts = [Host(self.controller, f"s{n}-9.sock") for n in (1, 2, 3)]
        start = time.monotonic()
        vsctl(" ".join(
            f"-- set bridge s{n} controller=@c{n} -- --id=@c{n} create "
            f'controller target="unix:{"liar.sock" if n == 2 else target}" '
            "connection_mode=out-of-band inactivity_probe=0 max_backoff=1000"
            for n in (1, 2, 3)))
        self.wait_for_switches()
        if options is not None and not any(
                f"--confirm={method}" in options
                for method in ("none", "delay", "rate")):
            self.seconds_to_links = []
            for kind in "links=", "usable=":
                self.proxy.wait_for_links(2 * n_links, kind)
                self.seconds_to_links.append(time.monotonic() - start)

    @staticmethod
    def bridge(n):
        command = (f"-- add-br s{n} -- set bridge s{n} datapath_type=dummy "
                   f"fail_mode=secure other_config:datapath-id={n:016x}")
        for port in {1, 2, 3, 9} - {n}:
            link = (f"pstream=punix:s{n}-{port}.sock" if port > n
                    else f"stream=unix:s{port}-{n}.sock")
            command += (f" -- add-port s{n} s{n}-{port} -- set interface "
                        f"s{n}-{port} type=dummy ofport_request={port} "
                        f"options:{link}")
        return command

    def start_proxy(self, *options):
        self.proxy = Proxy(self.controller, *options)

    def wait_for_switches(self):
        switches = self.controller.switches
        self.controller.wait(
            lambda: sum(s.open for s in switches.values()) == 3, "switches")
        self.s2 = switches[2]

    def encode(self, text):
        """Returns the flow-mod of a line for "ovs-ofctl add-flows"."""
        version = "openflow10" if self.version == of.OF10 else "openflow13"
        return bytes.fromhex(subprocess.check_output(
            "attendre-encode", input=f"{version} {text}\n", text=True))

    def update(self, n, in_flight, n_flows=500):
        """Sends s2 'n' flow-mods, each with a barrier: additions, then
        modifications, then deletions, and so on.  Returns for each how long
        after it and all before it took effect the reply came, or None if the
        reply came first."""
        lags, n_sent, done_at = [], 0, 0

        def send():
            nonlocal n_sent
            step, flow = n_sent // n_flows % 3, n_sent % n_flows
            xid = self.s2.ask(of.flow_mod(
                self.version, {"eth_type": 0x800, "ip_dst": 0x0a000000 + flow},
                [of.output(self.version, 3), of.output(self.version, 1),
                 b""][step], priority=100,
                command=[of.ADD, of.MODIFY_STRICT, of.DELETE_STRICT][step]))
            self.s2.ask_barrier(lambda _: finish(xid))
            n_sent += 1

        def finish(xid):
            nonlocal done_at
            done_at = max(done_at, self.applied.get(xid, 0))
            lags.append(time.monotonic() - done_at
                        if xid in self.applied else None)
            if n_sent < n:
                send()

        for _ in range(min(n, in_flight)):
            send()
        while (done := len(lags)) < n:
            self.controller.wait(lambda: len(lags) > done, "barriers")
        assert not self.s2.events, self.s2.events[0].hex()
        return lags


class FakeSwitch(Connection):
    """Answers what the proxy asks of a switch with no entries, in OpenFlow
    1.3, and keeps the rest."""

    def __init__(self, loop, dpid, path="proxy.sock", n_ports=0):
        super().__init__(loop, loop.connect(path))
        self.dpid, self.n_ports, self.received = dpid, n_ports, []
        self.send(of.message(of.OF13, of.HELLO))

    def handle(self, message):
        kind, body = message[1], message[8:]
        if kind == of.FEATURES_REQUEST:
            body = struct.pack("!Q16x", self.dpid)
        elif kind == of.STATS_REQUEST[of.OF13]:
            body = body[:8] + b"".join(
                struct.pack("!I60x", port + 1)
                for port in range(self.n_ports if body[1] == 13 else 0))
        elif kind not in (of.ECHO_REQUEST, of.BARRIER_REQUEST[of.OF13]):
            if kind not in (of.HELLO, of.PACKET_OUT):
                self.received.append(message)
            return
        self.send(of.message(of.OF13, kind + 1, body, of.xid_of(message)))
