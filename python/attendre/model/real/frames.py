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

"""The hosts' frames, and the fields of any frame, by their OpenFlow names."""

from __future__ import annotations

import re
import struct
from functools import lru_cache

IPV4, ARP = 0x0800, 0x0806
ICMP, TCP, UDP, SCTP = 1, 6, 17, 132
VLAN_TYPES = 0x8100, 0x88a8
VLAN_PRESENT = 0x1000

SENDER, REPLIER = 0, 1
_BROADCAST = 0xffffffffffff
_SHORTEST = 60
_MARK = re.compile(rb"packet ([AaBb])([1-8])")

# Each field's offset in its header, its length, and its bits among those.
_Layout = dict[str, tuple[int, int, int]]
_ETHERNET: _Layout = {"eth_dst": (0, 6, -1), "eth_src": (6, 6, -1)}
_TAG: _Layout = {"vlan_vid": (2, 2, 0xfff), "vlan_pcp": (2, 1, 0xe0)}
_NETWORK: dict[int, _Layout] = {
    IPV4: {"ip_dscp": (1, 1, 0xfc), "ip_ecn": (1, 1, 3), "ip_ttl": (8, 1, -1),
           "ip_proto": (9, 1, -1), "ipv4_src": (12, 4, -1),
           "ipv4_dst": (16, 4, -1)},
    ARP: {"arp_op": (6, 2, -1), "arp_sha": (8, 6, -1), "arp_spa": (14, 4, -1),
          "arp_tha": (18, 6, -1), "arp_tpa": (24, 4, -1)},
}
_TRANSPORT: dict[int, _Layout] = {
    ICMP: {"icmpv4_type": (0, 1, -1), "icmpv4_code": (1, 1, -1)},
    **{number: {f"{name}_src": (0, 2, -1), f"{name}_dst": (2, 2, -1)}
       for number, name in ((TCP, "tcp"), (UDP, "udp"), (SCTP, "sctp"))},
}


def _number(frame: bytes, start: int, length: int) -> int:
    return int.from_bytes(frame[start:start + length], "big")


def _is_tagged(frame: bytes) -> bool:
    return _number(frame, 12, 2) in VLAN_TYPES


def _places(frame: bytes) -> _Layout:
    """By default, a switch does not look past a second tag."""
    network = 18 if _is_tagged(frame) else 14
    eth_type = _number(frame, network - 2, 2)
    headers = [(0, _ETHERNET), (network - 2, {"eth_type": (0, 2, -1)}),
               (12, _TAG if _is_tagged(frame) else {}),
               (network, _NETWORK.get(eth_type, {}))]
    if eth_type == IPV4:
        headers.append((network + _number(frame, network, 1) % 16 * 4,
                        _TRANSPORT.get(_number(frame, network + 9, 1), {})))
    return {name: (start + offset, length, bits & ((1 << 8 * length) - 1))
            for start, layout in headers
            for name, (offset, length, bits) in layout.items()
            if start + offset + length <= len(frame)}


@lru_cache(maxsize=4096)
def fields(frame: bytes) -> dict[str, int]:
    """The caller must not change the result."""
    found = {name: (_number(frame, start, length) & bits) // (bits & -bits)
             for name, (start, length, bits) in _places(frame).items()}
    found["vlan_vid"] = (found["vlan_vid"] | VLAN_PRESENT
                         if "vlan_vid" in found else 0)
    return found


def set_field(frame: bytes, name: str, value: int) -> bytes:
    """Leaves a frame without the field as it is.  The hosts' UDP has no
    checksum to mend."""
    places = _places(frame)
    if name not in places:
        return frame
    start, length, bits = places[name]
    new = _number(frame, start, length) & ~bits | value * (bits & -bits) & bits
    edited = bytearray(frame)
    edited[start:start + length] = new.to_bytes(length, "big")

    if "ipv4_dst" in places:
        ip = places["ipv4_dst"][0] - 16
        edited[ip + 10:ip + 12] = bytes(2)
        total = _number(bytes(edited), ip, edited[ip] % 16 * 4)
        edited[ip + 10:ip + 12] = (-total % 0xffff).to_bytes(2, "big")
    return bytes(edited)


def push_tag(frame: bytes, eth_type: int) -> bytes:
    """As in Open vSwitch, the new tag is empty."""
    return frame[:12] + struct.pack("!HH", eth_type, 0) + frame[12:]


def pop_tag(frame: bytes) -> bytes:
    return frame[:12] + frame[16:] if _is_tagged(frame) else frame


def _mac(host: int) -> int:
    """The addresses are those of h1 and h2 under "mn --mac"."""
    return 1 + host


def _ip(host: int) -> int:
    return 0x0a000001 + host


def _build(eth_type: int, rest: bytes, **values: int) -> bytes:
    frame = (bytes(12) + eth_type.to_bytes(2, "big") + rest).ljust(_SHORTEST,
                                                                   b"\0")
    for name, value in values.items():
        frame = set_field(frame, name, value)
    return frame


def _udp(host: int, **values: int) -> bytes:
    return _build(IPV4, struct.pack("!BxH4xBB10x4xH2x", 0x45, 46, 64, UDP, 26)
                  + b"packet A1",
                  eth_src=_mac(host), ipv4_src=_ip(host), **values)


def data(flow: int) -> bytes:
    """Returns a packet of one of the sender's flows, or of the replies."""
    if flow % 2:
        return reply_to(data(flow - 1))
    return _udp(SENDER, eth_dst=_mac(REPLIER), ipv4_dst=_ip(REPLIER),
                udp_src=5001 + flow // 2, udp_dst=7)


def reply_to(frame: bytes) -> bytes:
    got = fields(frame)
    return _udp(REPLIER, eth_dst=got["eth_src"], ipv4_dst=got["ipv4_src"],
                udp_src=got["udp_dst"], udp_dst=got["udp_src"])


def mark(frame: bytes, flow: int, seq: int) -> bytes:
    """Writes which packet a data frame is into its payload."""
    return _MARK.sub(f"packet {'AaBb'[flow]}{seq + 1}".encode(), frame, 1)


def read_mark(frame: bytes) -> tuple[int, int] | None:
    found = _MARK.search(frame)
    return (b"AaBb".index(found[1]), int(found[2]) - 1) if found else None


def _arp(host: int, target: int, is_reply: bool) -> bytes:
    return _build(ARP, struct.pack("!HHBB", 1, IPV4, 6, 4),
                  eth_src=_mac(host), arp_sha=_mac(host), arp_spa=_ip(host),
                  eth_dst=_mac(target) if is_reply else _BROADCAST,
                  arp_op=1 + is_reply, arp_tha=_mac(target) * is_reply,
                  arp_tpa=_ip(target))


ARP_REQUEST = _arp(SENDER, REPLIER, is_reply=False)
ARP_REPLY = _arp(REPLIER, SENDER, is_reply=True)
ANNOUNCEMENT = _arp(REPLIER, REPLIER, is_reply=False)


def is_like(frame: bytes, arp: bytes) -> bool:
    """Is 'frame' the hosts' 'arp', whatever has become of its Ethernet?"""
    return all(fields(frame).get(name) == fields(arp)[name]
               for name in ("arp_op", "arp_sha", "arp_spa", "arp_tpa"))


def is_for(frame: bytes, host: int) -> bool:
    got = fields(frame)
    return (not got["vlan_vid"] and got["eth_dst"] in (_mac(host), _BROADCAST)
            and got.get("ipv4_dst", got.get("arp_tpa")) == _ip(host))
