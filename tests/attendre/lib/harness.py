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

"""Drives the ovs-vswitchd that an Autotest case has started.

The test is the controller of each bridge and the host on each of its dummy
ports, over Unix sockets in $OVS_RUNDIR.  A dummy port queues 100 packets each
way and drops the rest, so a test must keep fewer than that in flight.
"""

import argparse
import collections
import os
import struct

import openflow as of
from attendre.daemons import run
from connection import Connection, JsonRpc, Loop, take_frame, unix_socket


def vsctl(command):
    run("ovs-vsctl", *command.split())


def parse_counters(show):
    """Sums the numbers in the output of "attendre/show" by name."""
    counters = collections.Counter()
    for line in show.splitlines():
        name, _, value = line.strip().partition(": ")
        if value.isdigit():
            counters[name] += int(value)
    return counters


def ipv4(protocol, dst, payload, ttl=64, fragment=0):
    """Returns an Ethertype and an IPv4 packet."""
    header = struct.pack("!BxHHHBBHII", 0x45, 20 + len(payload), 1, fragment,
                         ttl, protocol, 0, 0x0a000001, dst)
    checksum = -sum(struct.unpack("!10H", header)) % 0xffff
    return (b"\x08\x00" + header[:10] + struct.pack("!H", checksum)
            + header[12:] + payload)


def udp(src, payload):
    return struct.pack("!HHHH", src, 9, 8 + len(payload), 0) + payload


def ethernet(dst, src, rest):
    return dst.to_bytes(6, "big") + src.to_bytes(6, "big") + rest


class Host(Connection):
    """The far end of a dummy port."""

    take = staticmethod(take_frame)

    def __init__(self, bridge, port):
        name = bridge.add_port(port, "options:pstream=punix:{name}.sock")
        super().__init__(bridge.network, unix_socket(f"{name}.sock"))
        self.port = port
        self.frames = collections.deque()
        self.n_sent = self.n_received = 0

    def handle(self, data):
        assert data[12:14] != b"\x88\xb5", "a host received a command"
        self.frames.append(data)
        self.n_received += 1

    def send(self, frame):
        super().send(struct.pack("!H", len(frame)) + frame)
        self.n_sent += 1


class Wire(Host):
    """The same, for a port whose link to another switch is the test."""

    def handle(self, data):
        self.frames.append(data)
        self.n_received += 1


class Bridge(Connection):
    """A new bridge, and its connection to its primary controller."""

    def __init__(self, network, name, version, settings):
        self.network, self.name, self.version = network, name, version
        self.hosts = {}
        self.packet_ins = collections.deque()
        self.replies = {}
        self.xid = 0

        path = f"{name}.controller"
        config = " ".join(f"other_config:{key}={value}"
                          for key, value in settings.items())
        with unix_socket() as listener:
            listener.bind(path)
            listener.listen()
            vsctl(f"add-br {name} -- set bridge {name} datapath_type=dummy "
                  f"fail_mode=secure controller=@c {config} "
                  f'-- --id=@c create controller target="unix:{path}" '
                  "connection_mode=out-of-band inactivity_probe=0")
            sock, _ = listener.accept()
        os.unlink(path)
        sock.settimeout(listener.gettimeout())
        super().__init__(network, sock)
        network.bridges.append(self)
        self.send(of.message(version, of.HELLO))
        self.barrier()

    def handle(self, data):
        _, kind, _, xid = struct.unpack_from("!BBHI", data)
        if kind == of.ERROR:
            raise AssertionError(
                self.name + ": " + run("ovs-ofctl", "ofp-print", data.hex()))
        elif kind == of.PACKET_IN:
            self.packet_ins.append(of.parse_packet_in(self.version, data[8:]))
        elif xid and kind != of.HELLO:
            self.replies[xid] = data[8:]

    def request(self, kind, body=b""):
        self.xid += 1
        self.send(of.message(self.version, kind, body, self.xid))
        self.network.wait(lambda: self.xid in self.replies, "a reply")
        return self.replies.pop(self.xid)

    def barrier(self):
        self.request(of.BARRIER_REQUEST[self.version])

    def port_stats(self):
        return of.parse_port_stats(self.version, self.request(
            of.STATS_REQUEST[self.version],
            of.port_stats_request(self.version)))

    def settle(self):
        """Waits until it has handled all that it was sent, and all that it has
        sent is here.  This is exact only without PMD threads."""
        def is_level():
            return all(counts == (self.hosts[port].n_sent,
                                  self.hosts[port].n_received)
                       for port, counts in self.port_stats().items()
                       if port in self.hosts)

        # Packet-ins and drains wait for the next turn of the main loop, which
        # has begun when it answers on two sockets by turns.
        self.barrier()
        self.network.wait(is_level, f"the ports of {self.name}")
        self.network.appctl("version")
        self.network.wait(is_level, f"the ports of {self.name}")

    def add_port(self, port, options="", kind=None):
        name = f"{self.name}-{port}"
        kind = kind or ("dummy-pmd" if self.network.pmd else "dummy")
        vsctl(f"add-port {self.name} {name} -- set interface {name} "
              f"type={kind} ofport_request={port} "
              + options.format(name=name))
        return name

    def add_host(self, port):
        self.hosts[port] = Host(self, port)
        self.barrier()          # The switch goes round its loop, and accepts.

    def add_peer(self, port, other, other_port, patch):
        """Joins this bridge to 'other' by patch ports or by a stream."""
        near = f"{self.name}-{port}"
        far = f"{other.name}-{other_port}"
        peer = "other_config:attendre-peer=true "
        if patch:
            self.add_port(port, peer + f"options:peer={far}", "patch")
            other.add_port(other_port, peer + f"options:peer={near}", "patch")
        else:
            self.add_port(port, peer + f"options:pstream=punix:{near}.sock")
            other.add_port(other_port,
                           peer + f"options:stream=unix:{near}.sock")
            self.network.wait(lambda: ": connected" in self.network.appctl(
                "netdev-dummy/conn-state", far), f"link {near}")
            self.barrier()

    def flows(self, *options):
        return run("ovs-ofctl", "-OOpenFlow13", "--no-names", *options,
                   "dump-flows", self.name).splitlines()

    def counters(self):
        return parse_counters(self.network.appctl("attendre/show", self.name))


class Network(Loop):
    """Some bridges, and the loop that reads all their sockets."""

    def __init__(self, pmd=False):
        super().__init__(idle=self.wake)
        self.pmd = pmd
        self.bridges = []
        self.clients = []       # Other connections to them.

        # Relative names keep the sockets' addresses short enough.
        os.chdir(os.environ["OVS_RUNDIR"])
        with open("ovs-vswitchd.pid") as pidfile:
            pid = int(pidfile.read())
        self.control = JsonRpc(f"ovs-vswitchd.{pid}.ctl")

    def close(self):
        vsctl(" ".join(f"-- del-br {b.name}" for b in self.bridges))
        for key in self.selector.get_map().values():
            key.fileobj.close()
        self.selector.close()
        self.control.sock.close()

    def appctl(self, *request):
        return self.control.call(request)[0]

    def flush_cache(self):
        """Deletes the datapath's flows, and collects their counts."""
        # This stops the revalidators first; "revalidator/purge" races them.
        self.appctl("upcall/enable-megaflows")

    def wake(self):
        """The main thread writes the ports' streams, but a PMD thread that
        queues a packet for one does not wake it."""
        bridge = self.bridges[0]
        bridge.send(of.message(bridge.version, of.ECHO_REQUEST))


def seed_parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("last_seed", type=int)
    parser.add_argument("-v", "--verbose", action="store_true",
                        help="print each step")
    return parser


def run_seeds(args, scenario, must_happen):
    """Runs 'scenario', which returns a Counter, for each seed.  A run in
    which one of 'must_happen' stayed at zero has proved too little."""
    totals = collections.Counter()
    for seed in range(args.first_seed, args.last_seed + 1):
        print("seed", seed, flush=True)
        totals += scenario(seed)
    for name in must_happen:
        print(f"{name}: {totals[name]}")
        assert totals[name], f"these seeds never led to {name}"
