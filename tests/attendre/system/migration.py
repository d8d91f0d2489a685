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

"""Section 4.5.1 of the thesis, in Mininet.  300 flows move from s1-s3 to
s1-s2-s3, each at s1 only after the barrier's reply from s2, which lies.
Prints how many packets are lost, without the proxy and with it."""

import functools
import socket
import threading
import time
from contextlib import ExitStack, chdir, closing, suppress
from pathlib import Path

import openflow as of
from attendre_lab.linux import enlarge_buffer
from attendre_lab.network import LINE, run, start_network
from liars import Late
from proxied import Controller, Proxy, watched
from relay import Server

N_FLOWS, FIRST_PORT = 300, 20000
PACKETS_PER_SECOND = 3000


class Traffic(threading.Thread):
    """Packets of all the flows in turn.  Each flow has its source port."""

    def __init__(self, network, cleanup):
        super().__init__(daemon=True)
        self.address = network.address("h2"), 9
        self.receiver, *self.senders = [
            cleanup.enter_context(network.socket(host, socket.SOCK_DGRAM))
            for host in ["h2"] + ["h1"] * N_FLOWS]
        self.receiver.bind(self.address)
        enlarge_buffer(self.receiver)
        for flow, sender in enumerate(self.senders):
            sender.bind(("", FIRST_PORT + flow))
        self.n_sent, self.arrived, self.is_done = 0, set(), False

    def send(self):
        self.senders[self.n_sent % N_FLOWS].sendto(
            self.n_sent.to_bytes(4, "big"), self.address)
        self.n_sent += 1

    def receive(self):
        with suppress(BlockingIOError):
            while data := self.receiver.recv(4, socket.MSG_DONTWAIT):
                self.arrived.add(int.from_bytes(data, "big"))

    def run(self):
        while not self.is_done:
            for _ in range(10):
                self.send()
            self.receive()
            time.sleep(10 / PACKETS_PER_SECOND)

    def wait_for_each_flow(self, loop):
        """Once a later packet of a flow is here, an earlier one is lost."""
        start = self.n_sent
        loop.wait(lambda: N_FLOWS == len(
            {n % N_FLOWS for n in self.arrived.copy() if n >= start}), "flows")
        return start


def count_used_entries(switch):
    entries = run("ovs-ofctl", "dump-flows", switch, "udp")
    return entries.count("n_packets=") - entries.count("n_packets=0,")


def migrate(network, cleanup, method):
    @functools.cache
    def port(switch, neighbor):
        nodes = network.mininet[switch], network.mininet[neighbor]
        return nodes[0].ports[nodes[0].connectionsTo(nodes[1])[0][0]]

    def route(switch, neighbor, flow, command=of.ADD):
        switches[int(switch[1])].ask(of.flow_mod(
            of.OF13, {"eth_type": 0x800, "ip_proto": 17,
                      "udp_src": FIRST_PORT + flow},
            of.output(of.OF13, port(switch, neighbor)), priority=9,
            command=command))

    controller = cleanup.enter_context(closing(Controller(of.OF13)))
    switches, target, applied = controller.switches, "controller.sock", {}
    if method != "direct":
        proxy, target = Proxy(controller, f"--confirm={method}"), "proxy.sock"
        cleanup.callback(proxy.stop)

    # The thesis's lag is 0.29 s, but on a busy machine s1 takes that long too.
    cleanup.enter_context(Server(watched(Late, applied, lag=2), "liar.sock",
                                 target, switch_calls=True))
    for name in network.switches():
        run("ovs-vsctl", "set-controller", name,
            "unix:" + ("liar.sock" if name == "s2" else target))
    controller.wait(lambda: len(switches) == 3, "the switches")
    if method != "direct":
        proxy.wait_for_links(6)

    network.mininet.staticArp()
    for flow in range(N_FLOWS):
        route("s1", "s3", flow)
        route("s3", "h2", flow)
    switches[1].barrier()
    switches[3].barrier()

    traffic = Traffic(network, cleanup)
    traffic.start()
    first = traffic.wait_for_each_flow(controller)
    moved = []

    def move(flow):
        route("s1", "s2", flow, of.MODIFY_STRICT)
        moved.append(flow)

    for flow in range(N_FLOWS):
        route("s2", "s3", flow)
        switches[2].ask_barrier(lambda _, flow=flow: move(flow))
    controller.wait(lambda: len(moved) == N_FLOWS, "the replies")

    # A barrier at s1 would end the count too soon: its datapath follows later.
    controller.wait(lambda: count_used_entries("s2") == N_FLOWS,
                    "traffic on the new path")
    last = traffic.wait_for_each_flow(controller)
    traffic.is_done = True
    traffic.join()
    return len(set(range(first, last)) - traffic.arrived)


if __name__ == "__main__":
    for method in "direct", "probe", "sequential":
        with start_network(Path(method), [*LINE, ("s1", "s3")]) as network, \
                chdir(network.directory), ExitStack() as cleanup:
            print(method, migrate(network, cleanup, method), flush=True)
