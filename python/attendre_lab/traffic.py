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

"""Sends traffic from h1 to h2, and reports what became of it."""

import os
import socket
import struct
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from .linux import enlarge_buffer
from .network import Network

SERVER_PORT = 9000
UDP_FLOWS = 50
UDP_PACKETS = 100
UDP_RATE = 10_000
TCP_CONNECTIONS = 20

# A packet is lost when nothing has arrived for this many seconds.
PATIENCE = 3


@dataclass
class UdpResult:
    flows: int
    packet_ins: int
    reordered: int
    lost: int
    duplicated: int


@dataclass
class TcpResult:
    flows: int
    packet_ins: int
    setup_seconds: list[float]


def _packet_ins(network: Network, protocol: int) -> list[int]:
    """Returns their number for each flow that has had any."""
    return [count for flow, count in network.packet_ins.take().items()
            if flow.protocol == protocol]


def send_udp(network: Network, first_port: int = 10000,
             flows: int = UDP_FLOWS, packets: int = UDP_PACKETS,
             rate: int = UDP_RATE) -> UdpResult:
    """Sends one flow after another, each from a source port of its own.  A
    packet is reordered if a later one of its flow arrived before it."""
    server = network.address("h2"), SERVER_PORT
    total = flows * packets
    with ExitStack() as sockets:
        def bound(host: str, port: int) -> socket.socket:
            sock = sockets.enter_context(
                network.socket(host, socket.SOCK_DGRAM))
            sock.bind((network.address(host), port))
            return sock

        receiver = bound("h2", SERVER_PORT)
        enlarge_buffer(receiver)
        senders = [bound("h1", first_port + flow) for flow in range(flows)]

        start = time.monotonic()
        for number in range(total):
            time.sleep(max(0, start + number / rate - time.monotonic()))
            flow, seq = divmod(number, packets)
            senders[flow].sendto(struct.pack("!II56x", flow, seq), server)

        arrived: set[tuple[int, int]] = set()
        highest = [-1] * flows
        reordered = duplicated = 0
        with suppress(TimeoutError):
            while True:
                receiver.settimeout(PATIENCE if len(arrived) < total else 0.1)
                flow, seq = struct.unpack_from("!II", receiver.recv(64))
                if (flow, seq) in arrived:
                    duplicated += 1
                elif seq < highest[flow]:
                    reordered += 1
                arrived.add((flow, seq))
                highest[flow] = max(highest[flow], seq)

    return UdpResult(flows, sum(_packet_ins(network, socket.IPPROTO_UDP)),
                     reordered, total - len(arrived), duplicated)


def _transfer(sender: socket.socket, receiver: socket.socket) -> None:
    data = os.urandom(8192)
    sender.sendall(data)
    with receiver.makefile("rb") as stream:
        if stream.read(len(data)) != data:
            raise RuntimeError("a TCP connection did not deliver its data")


def send_tcp(network: Network, first_port: int = 20000) -> TcpResult:
    """Opens one connection after another, timing connect(), and sends data
    both ways.  A connection is two flows, or one if its reply asks nothing."""
    server = network.address("h2"), SERVER_PORT
    times = []
    with network.socket("h2", socket.SOCK_STREAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.settimeout(30)
        listener.bind(server)
        listener.listen()
        for port in range(first_port, first_port + TCP_CONNECTIONS):
            with network.socket("h1", socket.SOCK_STREAM) as client:
                client.settimeout(30)
                client.bind((network.address("h1"), port))
                start = time.monotonic()
                client.connect(server)
                times.append(time.monotonic() - start)
                with listener.accept()[0] as accepted:
                    accepted.settimeout(30)
                    _transfer(client, accepted)
                    _transfer(accepted, client)
    counts = _packet_ins(network, socket.IPPROTO_TCP)
    return TcpResult(len(counts), sum(counts), times)
