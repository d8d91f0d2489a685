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

"""Counts packet-ins on the wire, so that any controller can be measured and
neither it nor the switch has to be believed."""

import socket
import struct
from collections import Counter
from typing import NamedTuple

from .linux import enlarge_buffer

ETH_P_IP = 0x0800
SOL_PACKET = 263
PACKET_STATISTICS = 6
TCP_SYN = 0x02
OFPT_PACKET_IN = 10


class Flow(NamedTuple):
    """One direction of a conversation."""
    protocol: int
    source_port: int
    destination_port: int


def _flow_of_packet_in(message: bytes) -> Flow | None:
    version = message[0]
    if version == 1:
        frame = message[18:]
    else:
        match = 24 if version >= 4 else 16
        match_length, = struct.unpack_from("!H", message, match + 2)
        frame = message[match + (match_length + 7) // 8 * 8 + 2:]
    if (frame[12:14] != ETH_P_IP.to_bytes(2, "big")
            or frame[23] not in (socket.IPPROTO_TCP, socket.IPPROTO_UDP)):
        return None
    ports = struct.unpack_from("!HH", frame, 14 + (frame[14] & 15) * 4)
    return Flow(frame[23], *ports)


class PacketInCapture:
    """Listens to the OpenFlow connections to 'port' on the loopback device.
    The kernel queues the traffic until take(), so a measurement is not
    disturbed."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._next_seq: dict[int, int] = {}
        self._pending: dict[int, list[tuple[int, bytes]]] = {}
        self._streams: dict[int, bytearray] = {}
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        enlarge_buffer(self._socket)
        self._socket.bind(("lo", ETH_P_IP))
        self._socket.setblocking(False)

    def close(self) -> None:
        self._socket.close()

    def take(self) -> Counter[Flow]:
        """Returns the packet-ins of each TCP or UDP flow since the last
        call."""
        try:
            while True:
                self._reassemble(self._socket.recv(1 << 17))
        except BlockingIOError:
            pass
        _, drops = struct.unpack("II", self._socket.getsockopt(
            SOL_PACKET, PACKET_STATISTICS, 8))
        if drops:
            raise RuntimeError(f"the capture missed {drops} packets")

        counts: Counter[Flow] = Counter()
        for stream in self._streams.values():
            while len(stream) >= 8:
                _, kind, length = struct.unpack_from("!BBH", stream)
                if length < 8:
                    raise RuntimeError("the capture is not OpenFlow")
                if length > len(stream):
                    break
                if kind == OFPT_PACKET_IN:
                    if flow := _flow_of_packet_in(bytes(stream[:length])):
                        counts[flow] += 1
                del stream[:length]
        return counts

    def _reassemble(self, ip: bytes) -> None:
        if ip[9] != socket.IPPROTO_TCP:
            return
        tcp = ip[(ip[0] & 15) * 4:]
        source, destination, seq = struct.unpack_from("!HHI", tcp)
        if destination != self._port:
            return
        if tcp[13] & TCP_SYN:
            self._next_seq[source] = seq + 1
            self._streams[source] = bytearray()
            return
        # Segments can be repeated, and can pass each other between CPUs.
        pending = self._pending.setdefault(source, [])
        if payload := tcp[(tcp[12] >> 4) * 4:]:
            pending.append((seq, payload))
        while ready := [segment for segment in pending
                        if self._seen(source, segment[0]) < 2**31]:
            seq, payload = ready[0]
            pending.remove(ready[0])
            new = payload[self._seen(source, seq):]
            self._next_seq[source] += len(new)
            self._streams[source] += new

    def _seen(self, source: int, seq: int) -> int:
        return (self._next_seq[source] - seq) % 2**32
