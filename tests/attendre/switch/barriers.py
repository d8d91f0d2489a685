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

"""The scenarios of barriers.at: barriers.py NAME [pmd]"""

import itertools
import os
import signal
import struct
import sys
from pathlib import Path

import openflow as of
from connection import Connection, unix_socket
from harness import Bridge, Network, ethernet, ipv4, udp, vsctl

V = of.OF13
GROUP_MOD, BARRIER_REPLY = 15, 21
GROUP_ADD, GROUP_MODIFY = 0, 1
N_FLOWS = 600                   # More than one slice of a pass.


def match(flow):
    return {"eth_type": 0x800, "ip_dst": 0x0b000000 + flow}


def entry(flow, actions, **options):
    return of.flow_mod(V, match(flow), actions, **options)


def group(command, port):
    output = of.output(V, port)
    return of.message(V, GROUP_MOD, struct.pack(
        "!HBxIHHII4x", command, 0, 1, 16 + len(output), 0, of.ANY, of.ANY)
        + output)


def start(network):
    bridge = Bridge(network, "s1", V, {"attendre-sync-barrier": "true"})
    for port in 1, 2, 3:
        bridge.add_host(port)
    return bridge


def send(bridge, flows):
    """Sends a packet of each flow, and returns the ports that they left by."""
    sinks = bridge.hosts[2], bridge.hosts[3]
    for flow in flows:
        bridge.hosts[1].send(ethernet(2, 1, ipv4(17, match(flow)["ip_dst"],
                                                 udp(7, bytes(20)))))
    bridge.network.wait(lambda: sum(len(sink.frames) for sink in sinks)
                        == len(flows), "the packets")
    ports = {sink.port for sink in sinks if sink.frames}
    for sink in sinks:
        sink.frames.clear()
    return ports


def count_stale(bridge, flow, change, n):
    """Counts the changes after whose barrier the flow went the old way."""
    stale = 0
    for port in itertools.islice(itertools.cycle((3, 2)), n):
        bridge.send(change(port))
        bridge.barrier()
        stale += send(bridge, [flow]) != {port}
    return stale


def changes(network):
    bridge = start(network)
    vsctl("set Open_vSwitch . other_config:max-idle=600000")
    bridge.send(group(GROUP_ADD, 2)
                + b"".join(entry(flow, of.output(V, 2))
                           for flow in range(N_FLOWS))
                + entry(0, struct.pack("!HHI", 22, 8, 1)))
    bridge.barrier()
    for first in range(0, N_FLOWS, 50):
        assert send(bridge, range(first, first + 50)) == {2}

    priorities = itertools.count(1)
    kinds = [
        lambda port: group(GROUP_MODIFY, port),
        lambda port: entry(1, of.output(V, port)),
        lambda port: of.bundle([entry(2, of.output(V, port))]),
        lambda port: entry(3, of.output(V, port), priority=next(priorities)),
        lambda port: of.flow_mod(V, {**match(4), "ip_proto": 17},
                                 of.output(V, port), priority=1,
                                 command=of.ADD if port == 3 else of.DELETE)]
    for setting in "false", "true":
        vsctl(f"set Bridge s1 other_config:attendre={setting}")
        for flow, change in enumerate(kinds):
            assert not count_stale(bridge, flow, change, 10), (setting, flow)

    # One change to all the datapath flows.
    bridge.send(of.flow_mod(V, {}, of.output(V, 3), priority=1000))
    bridge.barrier()
    for first in range(0, N_FLOWS, 50):
        assert send(bridge, range(first, first + 50)) == {3}

    vsctl("set Bridge s1 other_config:attendre-sync-barrier=false")
    network.wait(lambda: count_stale(bridge, 0, lambda port: of.flow_mod(
        V, {}, of.output(V, port), priority=1000), 2), "stock's behavior")


class Client(Connection):
    def __init__(self, network):
        super().__init__(network, unix_socket("s1.mgmt"))
        self.network, self.messages = network, []
        self.send(of.message(V, of.HELLO) + of.message(V, of.ECHO_REQUEST))
        self.collect(2)

    def handle(self, data):
        self.messages.append(data)

    def collect(self, n):
        self.network.wait(lambda: len(self.messages) >= n, "replies")
        taken, self.messages = self.messages, []
        return taken


def connections(network):
    bridge = start(network)
    first, second = Client(network), Client(network)
    barrier = of.message(V, of.BARRIER_REQUEST[V])

    # A change to a group takes a sweep, which a barrier has to wait for.
    bridge.send(group(GROUP_ADD, 2))
    slow_barrier = group(GROUP_MODIFY, 2) + barrier
    count_entries = of.message(V, of.STATS_REQUEST[V], struct.pack(
        "!HH4xB3xII4x16x", 2, 0, 0, of.ANY, of.ANY) + of.oxm_match({}))
    pid = int(Path("ovs-vswitchd.pid").read_text())

    def is_served_in_between():
        """The switch finds the requests of both connections at once."""
        bridge.send(of.flow_mod(V, {}, command=of.DELETE))
        bridge.barrier()
        os.kill(pid, signal.SIGSTOP)
        first.sock.sendall(entry(1, b"") + slow_barrier + entry(2, b"")
                           + of.message(V, of.ECHO_REQUEST) + barrier)
        second.sock.sendall(count_entries)
        os.kill(pid, signal.SIGCONT)
        assert [reply[1] for reply in first.collect(3)] == [
            BARRIER_REPLY, of.ECHO_REPLY, BARRIER_REPLY]
        return struct.unpack_from("!I", second.collect(1)[0], 32) == (1,)

    network.wait(is_served_in_between, "an answer during a barrier")

    def n_syncs():
        return network.appctl("coverage/read-counter", "attendre_barrier_sync")

    def needs_no_sync():
        before = n_syncs()
        bridge.barrier()
        return n_syncs() == before

    network.wait(needs_no_sync, "a barrier that follows no change")

    # Neither a connection nor a bridge has to outlive its barrier.
    for client in first, second:
        client.sock.sendall(entry(3, b"") + slow_barrier)
        network.unwatch(client.sock)
        client.sock.shutdown(1)
    bridge.send(entry(4, b"") + slow_barrier)


if __name__ == "__main__":
    the_network = Network(pmd="pmd" in sys.argv)
    globals()[sys.argv[1]](the_network)
    the_network.close()
