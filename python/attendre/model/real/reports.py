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

"""Encodes the messages that Open vSwitch sends to its controller."""

from __future__ import annotations

import struct
from typing import NamedTuple

from . import Unmodelled
from . import requests as of
from .requests import OF10, OF13, Entry, Field, Match, Query, Refusal

PACKET_IN, FLOW_REMOVED, PORT_STATUS = 10, 11, 12
IDLE, HARD, DELETED = range(3)
_PORT_DOWN = _LINK_DOWN = 1
_LIVE = 4


class Hardware(NamedTuple):
    name: str
    dpid: int
    ports: tuple[int, ...]
    has_attendre: bool

    def port_name(self, number: int) -> str:
        return (self.name[:15] if number == of.LOCAL
                else f"{self.name[:6]}-eth{number}")


class Punt(NamedTuple):
    """A frame on its way to the controller."""

    frame: bytes
    in_port: int
    max_len: int
    is_miss: bool = False
    table: int = 0
    cookie: int = (1 << 64) - 1
    metadata: int = 0


def message(version: int, kind: int, body: bytes = b"", xid: int = 0) -> bytes:
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


HELLO = message(OF13, of.HELLO, struct.pack("!HHI", 1, 8,
                                            1 << OF10 | 1 << OF13))


def _match13(match: Match) -> bytes:
    body = b"".join(
        struct.pack("!HBB", of.OXM_BASIC,
                    2 * of.FIELDS.index(name) + (mask >= 0),
                    length * (1 + (mask >= 0)))
        + value.to_bytes(length, "big")
        + (mask.to_bytes(length, "big") if mask >= 0 else b"")
        for name, value, mask, length in match)
    return (struct.pack("!HH", 1, 4 + len(body)) + body
            + bytes(-(4 + len(body)) % 8))


def _match10(match: Match) -> bytes:
    wild = 0x3820ff
    given = {field.name: field for field in match}

    def take(bit: int, *names: str) -> int:
        nonlocal wild
        field = next((given[name] for name in names if name in given), None)
        if field and bit in (8, 14):
            n_wild = (field.mask & -field.mask).bit_length() - 1
            wild = wild & ~(63 << bit) | n_wild << bit
        elif field and field.mask < 0:
            wild &= ~(1 << bit)
        return field.value if field else 0

    vlan = take(1, "vlan_vid")
    body = struct.pack(
        "!H6s6sHBxHBB2xIIHH", take(0, "in_port") & 0xffff,
        take(2, "eth_src").to_bytes(6, "big"),
        take(3, "eth_dst").to_bytes(6, "big"),
        vlan & 0xfff if vlan or wild & 2 else 0xffff, take(20, "vlan_pcp"),
        take(4, "eth_type"), take(21, "ip_dscp") << 2,
        take(5, "ip_proto", "arp_op"), take(8, "ipv4_src", "arp_spa"),
        take(14, "ipv4_dst", "arp_tpa"),
        take(6, "tcp_src", "udp_src", "icmpv4_type"),
        take(7, "tcp_dst", "udp_dst", "icmpv4_code"))
    return struct.pack("!I", wild) + body


def _port(version: int, hardware: Hardware, number: int,
          is_down: bool = False) -> bytes:
    address = struct.pack("!HHH", 0x0200, hardware.dpid & 0xffff,
                          number & 0xffff)
    name = hardware.port_name(number).encode()
    if version == OF10:
        return struct.pack("!H6s16sII16x", number & 0xffff, address, name,
                           _PORT_DOWN * is_down, _LINK_DOWN * is_down)
    return struct.pack("!I4x6s2x16sII24x", number, address, name,
                       _PORT_DOWN * is_down, _LINK_DOWN if is_down else _LIVE)


def port_down(version: int, hardware: Hardware, number: int) -> bytes:
    return message(version, PORT_STATUS,
                   struct.pack("!B7x", 2) + _port(version, hardware, number,
                                                  is_down=True))


def reply(version: int, hardware: Hardware, query: Query,
          miss_send_len: int) -> bytes:
    ports = b"".join(_port(version, hardware, number)
                     for number in (of.LOCAL, *hardware.ports))
    body = query.body
    if query.type == of.FEATURES_REQUEST:
        body = struct.pack("!QIB3x", hardware.dpid,
                           256 * hardware.has_attendre, 254)
        body += (struct.pack("!II", 0xc7, 0xfff) + ports if version == OF10
                 else struct.pack("!II", 0x4f, 0))
    elif query.type == of.GET_CONFIG_REQUEST:
        body = struct.pack("!HH", 0, miss_send_len)
    elif query.type == of.MULTIPART_REQUEST[version]:
        if version == OF10:
            raise Unmodelled("a request for the ports in OpenFlow 1.0")
        body = struct.pack("!H6x", of.PORT_DESCRIPTION) + ports
    return message(version, query.type + 1, body, query.xid)


def error(version: int, refusal: Refusal) -> bytes:
    return message(version, of.ERROR,
                   struct.pack("!HH", refusal.type, refusal.code)
                   + refusal.message,
                   int.from_bytes(refusal.message[4:8], "big"))


def packet_in(version: int, punt: Punt, buffer_id: int) -> bytes:
    reason = not punt.is_miss
    if version == OF10:
        head = struct.pack("!IHHBx", buffer_id, len(punt.frame),
                           punt.in_port & 0xffff, reason)
    else:
        match = (Field("in_port", punt.in_port, -1, 4),
                 *[Field("metadata", punt.metadata, -1, 8)]
                 * bool(punt.metadata))
        head = struct.pack("!IHBBQ", buffer_id, len(punt.frame), reason,
                           punt.table, punt.cookie) + _match13(match) + b"\0\0"
    return message(version, PACKET_IN, head + punt.frame)


def frame_of(packet_in: bytes) -> bytes:
    length, = struct.unpack_from("!H", packet_in, 12)
    return packet_in[-length:]


def flow_removed(version: int, entry: Entry, reason: int) -> bytes:
    """The model has no durations and no counters, so those are 0."""
    if version == OF10:
        body = _match10(entry.match) + struct.pack(
            "!QHB9xH18x", entry.cookie, entry.priority, reason,
            entry.idle_timeout)
    else:
        body = struct.pack("!QHBB8xHH16x", entry.cookie, entry.priority,
                           reason, entry.table, entry.idle_timeout,
                           entry.hard_timeout) + _match13(entry.match)
    return message(version, FLOW_REMOVED, body)
