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

"""Decodes a controller's messages, in OpenFlow 1.0 and 1.3.

It reads their bytes, so that it sees what a switch would, however the
application has made them."""

from __future__ import annotations

import struct
from typing import Iterator, NamedTuple, Union

from ... import actions as attendre
from . import Unmodelled
from .frames import ARP, ICMP, IPV4, SCTP, TCP, UDP, VLAN_PRESENT

OF10, OF13 = 1, 4
NO_BUFFER = 0xffffffff
ALL_TABLES = 0xff
(IN_PORT, TABLE, NORMAL, FLOOD, ALL, CONTROLLER, LOCAL,
 ANY) = range(0xfffffff8, 1 << 32)
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
SEND_FLOW_REMOVED, CHECK_OVERLAP = 1, 2

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY = range(4)
FEATURES_REQUEST, GET_CONFIG_REQUEST, SET_CONFIG = 5, 7, 9
PACKET_OUT, FLOW_MOD = 13, 14
MULTIPART_REQUEST = {OF10: 16, OF13: 18}
BARRIER_REQUEST = {OF10: 18, OF13: 20}
PORT_DESCRIPTION = 13

# The basic class of OXM, in the order of the fields' numbers.
FIELDS = """in_port in_phy_port metadata eth_dst eth_src eth_type vlan_vid
    vlan_pcp ip_dscp ip_ecn ip_proto ipv4_src ipv4_dst tcp_src tcp_dst udp_src
    udp_dst sctp_src sctp_dst icmpv4_type icmpv4_code arp_op arp_spa arp_tpa
    arp_sha arp_tha ipv6_src ipv6_dst ipv6_flabel icmpv6_type icmpv6_code
    ipv6_nd_target ipv6_nd_sll ipv6_nd_tll mpls_label mpls_tc mpls_bos pbb_isid
    tunnel_id ipv6_exthdr""".split()
OXM_BASIC = 0x8000
_IPV6 = 0x86dd
_ETHERNET_HEADER = 14

# By the first word of a field's name: the field that it needs, and its values.
_PREREQUISITES = {
    "ip": ("eth_type", (IPV4, _IPV6)), "ipv4": ("eth_type", (IPV4,)),
    "ipv6": ("eth_type", (_IPV6,)), "arp": ("eth_type", (ARP, 0x8035)),
    "mpls": ("eth_type", (0x8847, 0x8848)), "tcp": ("ip_proto", (TCP,)),
    "udp": ("ip_proto", (UDP,)), "sctp": ("ip_proto", (SCTP,)),
    "icmpv4": ("ip_proto", (ICMP,)), "icmpv6": ("ip_proto", (58,)),
}
_UNWRITABLE = "in_port", "in_phy_port", "metadata", "eth_type", "ip_proto"
_OTHER_ACTIONS = {11: "copy_ttl_out", 12: "copy_ttl_in", 15: "set_mpls_ttl",
                  16: "dec_mpls_ttl", 19: "push_mpls", 20: "pop_mpls",
                  22: "group", 26: "push_pbb", 27: "pop_pbb"}


class Field(NamedTuple):
    name: str
    value: int
    mask: int                   # -1 for all of it.
    length: int


Match = tuple[Field, ...]


class Command(NamedTuple):
    version: int
    table: int
    priority: int
    match: Match


class Action(NamedTuple):
    """'name' is output, push_vlan, pop_vlan, dec_ttl, encap, or the field that
    it sets."""

    name: str
    value: int = 0
    max_len: int = 0
    command: Command | None = None


class Program(NamedTuple):
    """The instructions of an entry, in the order in which they run."""

    apply: tuple[Action, ...] = ()
    clear: bool = False
    write: tuple[Action, ...] = ()
    metadata: tuple[int, int] = (0, 0)
    goto: int = 0


class Entry(NamedTuple):
    table: int
    priority: int
    match: Match
    program: Program
    cookie: int
    idle_timeout: int
    hard_timeout: int
    flags: int
    version: int = 0


class FlowMod(NamedTuple):
    command: int
    entry: Entry
    cookie_mask: int
    out_port: int


class PacketOut(NamedTuple):
    in_port: int
    actions: tuple[Action, ...]
    frame: bytes


class Query(NamedTuple):
    """A message that changes no entry, and has no packet."""

    type: int
    xid: int
    body: bytes


class Refusal(NamedTuple):
    """A message that the switch answers with an error."""

    type: int
    code: int
    cause: str
    message: bytes


class Request(NamedTuple):
    version: int
    what: Union[FlowMod, PacketOut, Query, Refusal]
    buffer_id: int = NO_BUFFER
    set_version: int = 0
    set_size: int = 0
    is_attendre: bool = False


class _Refused(Exception):
    """Its arguments are those of a Refusal, but for the message."""


def _pieces(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields the type and the bytes of each action or instruction."""
    while data:
        kind, length = struct.unpack_from("!HH", data)
        if not 8 <= length <= len(data):
            raise struct.error
        yield kind, data[:length]
        data = data[length:]


def _field(data: bytes) -> tuple[Field, bytes]:
    oxm_class, number, length = struct.unpack_from("!HBB", data)
    if oxm_class != OXM_BASIC or number // 2 >= len(FIELDS):
        raise Unmodelled(f"field {number // 2} of OXM class {oxm_class:#x}")
    size = length // (1 + number % 2)
    name, bits = FIELDS[number // 2], (1 << 8 * size) - 1
    if name == "vlan_vid":
        bits = 0x1fff
    value = int.from_bytes(data[4:4 + size], "big")
    mask = int.from_bytes(data[4 + size:4 + length], "big") & bits
    if not number % 2 or mask == bits:
        mask = -1
    return Field(name, value & mask, mask, size), data[4 + length:]


def _has_prerequisite(name: str, known: dict[str, int]) -> bool:
    if name == "vlan_pcp":
        return bool(known.get("vlan_vid", 0) & VLAN_PRESENT)
    needed, values = _PREREQUISITES.get(name.split("_")[0], ("", ()))
    return not needed or known.get(needed) in values


def _in_order(match: list[Field]) -> Match:
    return tuple(sorted((field for field in match if field.mask),
                        key=lambda field: FIELDS.index(field.name)))


def _match13(data: bytes) -> tuple[Match, bytes]:
    length, = struct.unpack_from("!2xH", data)
    match, rest = [], data[4:length]
    while rest:
        field, rest = _field(rest)
        match.append(field)
    known = {field.name: field.value for field in match}
    for field in match:
        if not _has_prerequisite(field.name, known):
            raise _Refused(4, 9, f"its match on {field.name} lacks a "
                           "prerequisite")
    return _in_order(match), data[length + -length % 8:]


def _port10(port: int) -> int:
    return port | 0xffff0000 if port >= 0xff00 else port


def _match10(data: bytes) -> Match:
    (wild, in_port, eth_src, eth_dst, vlan, pcp, eth_type, tos, protocol, src,
     dst, tp_src, tp_dst) = struct.unpack("!IH6s6sHBxHBB2xIIHH", data)
    match = []

    def add(bit: int, name: str, value: int, length: int) -> bool:
        if not wild & 1 << bit:
            match.append(Field(name, value, -1, length))
        return not wild & 1 << bit

    def add_prefix(shift: int, name: str, address: int) -> None:
        n_wild = wild >> shift & 63
        mask = -1 << n_wild & 0xffffffff if n_wild else -1
        match.append(Field(name, address & mask, mask, 4))

    add(0, "in_port", _port10(in_port), 4)
    add(2, "eth_src", int.from_bytes(eth_src, "big"), 6)
    add(3, "eth_dst", int.from_bytes(eth_dst, "big"), 6)
    is_untagged = add(1, "vlan_vid", 0 if vlan == 0xffff
                      else vlan & 0xfff | VLAN_PRESENT, 2) and vlan == 0xffff
    if not is_untagged and add(20, "vlan_pcp", pcp, 1) and wild & 2:
        match.append(Field("vlan_vid", VLAN_PRESENT, VLAN_PRESENT, 2))

    # A field whose prerequisite is missing is ignored.
    if not add(4, "eth_type", eth_type, 2):
        pass
    elif eth_type == ARP:
        add(5, "arp_op", protocol, 2)
        add_prefix(8, "arp_spa", src)
        add_prefix(14, "arp_tpa", dst)
    elif eth_type == IPV4:
        add(21, "ip_dscp", tos >> 2, 1)
        add_prefix(8, "ipv4_src", src)
        add_prefix(14, "ipv4_dst", dst)
        names = {ICMP: ("icmpv4_type", "icmpv4_code"),
                 TCP: ("tcp_src", "tcp_dst"), UDP: ("udp_src", "udp_dst")}
        if add(5, "ip_proto", protocol, 1) and protocol in names:
            add(6, names[protocol][0], tp_src, 2)
            add(7, names[protocol][1], tp_dst, 2)
    return _in_order(match)


def _action10(kind: int, body: bytes) -> list[Action]:
    def number(length: int) -> int:
        return int.from_bytes(body[:length], "big")

    if kind in (0, 11):         # Output, and enqueue.
        return [Action("output", _port10(number(2)), number(4) & 0xffff)]
    elif kind in (1, 2):
        return [Action("need_vlan"), Action("vlan_vid", number(2)) if kind == 1
                else Action("vlan_pcp", number(1))]
    elif kind == 3:
        return [Action("pop_vlan")]
    elif kind == 8:
        return [Action("ip_dscp", number(1) >> 2)]
    elif kind in (9, 10):
        return [Action(protocol + ("_src" if kind == 9 else "_dst"), number(2))
                for protocol in ("tcp", "udp")]
    elif 4 <= kind <= 7:
        name = ("eth_src", "eth_dst", "ipv4_src", "ipv4_dst")[kind - 4]
        return [Action(name, number(6 if kind <= 5 else 4))]
    raise Unmodelled(f"action {kind} of OpenFlow 1.0")


def _action13(kind: int, body: bytes) -> list[Action]:
    if kind == 0:
        return [Action("output", *struct.unpack_from("!IH", body))]
    elif kind == 17:
        return [Action("push_vlan", struct.unpack_from("!H", body)[0])]
    elif kind in (18, 24):
        return [Action("pop_vlan" if kind == 18 else "dec_ttl")]
    elif kind == 21:            # Without queues set up, set_queue is idle.
        return []
    elif kind == 23:
        return [Action("ip_ttl", body[0])]
    elif kind == 25:
        field, _ = _field(body)
        if field.name in _UNWRITABLE or field.name not in FIELDS[:26]:
            raise Unmodelled(f"the action set_field on {field.name}")
        return [Action(field.name, field.value)]
    raise Unmodelled(f"the action {_OTHER_ACTIONS.get(kind, kind)}")


def _check_actions(actions: tuple[Action, ...], match: Match) -> None:
    """From OpenFlow 1.1 on, the match must promise what an action changes."""
    known = {field.name: field.value for field in match}
    n_tags = int(_has_prerequisite("vlan_pcp", known))
    for name in (action.name for action in actions):
        if not (n_tags if name in ("pop_vlan", "vlan_vid", "vlan_pcp")
                else _has_prerequisite(name.replace("dec_", "ip_"), known)):
            raise _Refused(2, 10, f"its match does not suit {name}")
        n_tags += (name == "push_vlan") - (name == "pop_vlan")


class _Decoder:
    def __init__(self, message: bytes, has_attendre: bool) -> None:
        self.message, self.has_attendre = message, has_attendre
        self.version, self.type, _, self.xid = struct.unpack_from("!BBHI",
                                                                  message)
        self.set = 0, 0
        self.is_attendre = False

    def experimenter_action(self, data: bytes) -> list[Action]:
        experimenter = int.from_bytes(data[4:8], "big")
        if experimenter != attendre.EXPERIMENTER:
            raise Unmodelled("a Nicira action" if experimenter == 0x2320 else
                             f"an action of experimenter {experimenter:#x}")
        elif not self.has_attendre:
            raise _Refused(2, 2, "it has an action of Attendre's")
        try:
            action = attendre.decode(data)
        except ValueError as error:
            raise Unmodelled(f"a malformed action ({error})") from None

        self.is_attendre = True
        if isinstance(action, attendre.Buffer):
            raise Unmodelled("the action buffer")
        elif isinstance(action, attendre.Encap):
            return [Action("encap", command=Command(
                action.version, action.table, action.priority,
                _match13(action.match)[0]))]
        elif self.set[0]:
            raise _Refused(2, 5, "it has message_set twice")
        self.set = action.version, action.size
        return []

    def actions(self, data: bytes) -> tuple[Action, ...]:
        decode = _action10 if self.version == OF10 else _action13
        actions = [action for kind, piece in _pieces(data)
                   for action in (self.experimenter_action(piece)
                                  if kind == 0xffff
                                  else decode(kind, piece[4:]))]
        for action in actions:
            if action.name == "output" and action.value == NORMAL:
                raise Unmodelled("the action output:NORMAL")
        return tuple(actions)

    def program(self, data: bytes, table: int, match: Match) -> Program:
        program = Program()
        for kind, piece in _pieces(data):
            if kind == 1 and piece[4] <= table:
                raise _Refused(3, 2, "it goes to a table that is not later")
            elif kind == 1:
                program = program._replace(goto=piece[4])
            elif kind == 2:
                value, mask = struct.unpack_from("!8xQQ", piece)
                program = program._replace(metadata=(value & mask, mask))
            elif kind == 3 and not program.write:
                program = program._replace(write=self.actions(piece[8:]))
            elif kind == 4 and not program.apply:
                program = program._replace(apply=self.actions(piece[8:]))
            elif kind == 5:
                program = program._replace(clear=True)
            else:
                raise Unmodelled("a meter" if kind == 6 else
                                 f"instruction {kind}, or one given twice")
        _check_actions(program.apply + program.write, match)
        return program

    def flow_mod(self) -> tuple[FlowMod, int]:
        if self.version == OF10:
            (cookie, command, idle, hard, priority, buffer_id, out_port,
             flags) = struct.unpack_from("!Q4HIHH", self.message, 48)
            table, cookie_mask, out_port = 0, 0, _port10(out_port)
            match = _match10(self.message[8:48])
            program = Program(self.actions(self.message[72:]))
            if not int.from_bytes(self.message[8:12], "big") & 0x3fffff:
                priority = 0xffff
        else:
            (cookie, cookie_mask, table, command, idle, hard, priority,
             buffer_id, out_port, out_group,
             flags) = struct.unpack_from("!QQBB3H3IH", self.message, 8)
            match, rest = _match13(self.message[48:])
            program = self.program(rest, table, match)

            # No entry has a group, as none has an output to this port.
            if out_group != ANY:
                out_port = NORMAL
        if command > DELETE_STRICT or (table >= 254 and command < DELETE):
            raise Unmodelled(f"flow-mod command {command} in table {table}")
        entry = Entry(table, priority, match, program, cookie, idle, hard,
                      flags, self.set[0])
        return (FlowMod(command, entry, cookie_mask, out_port),
                buffer_id if command < DELETE else NO_BUFFER)

    def packet_out(self) -> tuple[PacketOut, int]:
        header = struct.Struct("!8xIHH" if self.version == OF10
                               else "!8xIIH6x")
        buffer_id, in_port, length = header.unpack_from(self.message)
        rest = self.message[header.size:]
        actions, frame = self.actions(rest[:length]), rest[length:]

        # The switch drops a runt without a word.
        if buffer_id == NO_BUFFER and len(frame) < _ETHERNET_HEADER:
            actions, frame = (), b""
        return PacketOut(_port10(in_port) if self.version == OF10 else in_port,
                         actions, frame), buffer_id

    def is_query(self) -> bool:
        if self.type == MULTIPART_REQUEST[self.version]:
            return self.message[8:10] == PORT_DESCRIPTION.to_bytes(2, "big")
        return self.type in (ECHO_REQUEST, FEATURES_REQUEST, SET_CONFIG,
                             GET_CONFIG_REQUEST, BARRIER_REQUEST[self.version])


def decode(message: bytes, name: str, has_attendre: bool) -> Request:
    """'name' is what the application calls such a message."""
    decoder = _Decoder(message, has_attendre)
    version = decoder.version
    if version not in (OF10, OF13):
        raise Unmodelled(f"OpenFlow 1.{version - 1}")

    what: FlowMod | PacketOut
    try:
        if decoder.type == FLOW_MOD:
            what, buffer_id = decoder.flow_mod()
        elif decoder.type == PACKET_OUT:
            what, buffer_id = decoder.packet_out()
        elif decoder.is_query():
            return Request(version, Query(decoder.type, decoder.xid,
                                          message[8:]))
        else:
            raise Unmodelled(f"the message {name}")
    except _Refused as refused:
        kind, code, cause = refused.args
        return Request(version, Refusal(kind, code, cause, message))
    except struct.error:
        raise Unmodelled(f"a malformed {name}") from None
    return Request(version, what, buffer_id, *decoder.set, decoder.is_attendre)
