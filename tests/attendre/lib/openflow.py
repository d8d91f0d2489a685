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

"""Just enough OpenFlow 1.0 and 1.3 for the tests to act as a controller.

Attendre's actions are encoded from docs/protocol.md, with none of the
switch's code.  A match is a dictionary whose keys are those of FIELDS.
"""

import collections
import struct

OF10, OF13 = 1, 4
HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER = range(5)
FEATURES_REQUEST, FEATURES_REPLY = 5, 6
FLOW_REMOVED, PORT_STATUS, GROUP_MOD = 11, 12, 15
SET_CONFIG, PACKET_IN, PACKET_OUT, FLOW_MOD = 9, 10, 13, 14
ROLE_REQUEST, PRIMARY, SECONDARY = 24, 2, 3
STATS_REQUEST = {OF10: 16, OF13: 18}
BARRIER_REQUEST = {OF10: 18, OF13: 20}
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
CHECK_OVERLAP = 2
COMMIT, DISCARD = 4, 6
ALL_TABLES = 0xff
TABLE, CONTROLLER, ANY = 0xfffffff9, 0xfffffffd, 0xffffffff
NO_BUFFER = 0xffffffff
WHOLE_PACKET = 0xffff           # OFPCML_NO_BUFFER.
ATTENDRE, NICIRA, ONF = 0x0002a77e, 0x00002320, 0x4f4e4600

# Name: OXM field, width, then offset and wildcard bits in a 1.0 ofp_match.
FIELDS = {
    "in_port": (0, 4, 4, 1 << 0),
    "metadata": (2, 8, None, None),
    "eth_dst": (3, 6, 12, 1 << 3),
    "eth_src": (4, 6, 6, 1 << 2),
    "eth_type": (5, 2, 22, 1 << 4),
    "ip_proto": (10, 1, 25, 1 << 5),
    "ip_src": (11, 4, 28, 0x3f << 8),
    "ip_dst": (12, 4, 32, 0x3f << 14),
    "udp_src": (15, 2, 36, 1 << 6),
    "udp_dst": (16, 2, 38, 1 << 7),
}

PacketIn = collections.namedtuple("PacketIn", "buffer_id frame match",
                                  defaults=[b""])


def message(version, kind, body=b"", xid=0):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def xid_of(data):
    return int.from_bytes(data[4:8], "big")


# Name: offset and width in a flow-mod of each version.
FLOW_MOD_FIELDS = {
    "cookie": {OF10: (48, 8), OF13: (8, 8)},
    "cookie_mask": {OF13: (16, 8)},
    "command": {OF10: (56, 2), OF13: (25, 1)},
    "idle_timeout": {OF10: (58, 2), OF13: (26, 2)},
    "hard_timeout": {OF10: (60, 2), OF13: (28, 2)},
    "priority": {OF10: (62, 2), OF13: (30, 2)},
    "buffer_id": {OF10: (64, 4), OF13: (32, 4)},
    "out_port": {OF10: (68, 2), OF13: (36, 4)},
    "flags": {OF10: (70, 2), OF13: (44, 2)},
}


def flow_mod_field(data, name):
    """Returns None if 'data' is no flow-mod, or lacks the field."""
    place = FLOW_MOD_FIELDS[name].get(data[0])
    if data[1] == FLOW_MOD and place and len(data) >= sum(place):
        return int.from_bytes(data[place[0]:sum(place)], "big")


def patched(data, offset, width, value):
    return (data[:offset] + (value % (1 << 8 * width)).to_bytes(width, "big")
            + data[offset + width:])


def changed_flow_mod(data, **fields):
    for name, value in fields.items():
        data = patched(data, *FLOW_MOD_FIELDS[name][data[0]], value)
    return data


def oxm_match(match):
    fields = b"".join(struct.pack("!HBB", 0x8000, field << 1, width)
                      + match[name].to_bytes(width, "big")
                      for name, (field, width, _, _) in FIELDS.items()
                      if name in match)
    length = 4 + len(fields)
    return struct.pack("!HH", 1, length) + fields + bytes(-length % 8)


def of10_match(match):
    wire = bytearray(40)
    wildcards = (1 << 22) - 1
    for name, value in match.items():
        _, width, offset, bits = FIELDS[name]
        width = 2 if name == "in_port" else width
        wire[offset:offset + width] = value.to_bytes(width, "big")
        wildcards &= ~bits
    return struct.pack("!I", wildcards) + wire[4:]


def output(version, port, max_len=0):
    if version == OF10:
        return struct.pack("!HHHH", 0, 8, port & 0xffff, max_len)
    return struct.pack("!HHIH6x", 0, 16, port, max_len)


def group(group_id):
    return struct.pack("!HHI", 22, 8, group_id)


def experimenter_action(vendor, subtype, body):
    return struct.pack("!HHIH", 0xffff, 10 + len(body), vendor, subtype) + body


def load(field, offset, n_bits, value):
    """Sets bits of "eth_dst" or "eth_src"."""
    header = {"eth_dst": 0x206, "eth_src": 0x406}[field]
    return experimenter_action(NICIRA, 7, struct.pack(
        "!HIQ", offset << 6 | n_bits - 1, header, value))


def message_set(version, size):
    return experimenter_action(ATTENDRE, 1,
                               struct.pack("!2xIQ", size, version))


def encap(version, size, table, priority, match):
    return experimenter_action(ATTENDRE, 2, struct.pack(
        "!2xIQHB5x", size, version, priority, table) + oxm_match(match))


def buffer():
    return experimenter_action(ATTENDRE, 3, struct.pack("!2xI", 0))


def flow_mod(version, match, apply=b"", write=b"", metadata=None, goto=None,
             table=0, priority=0, cookie=0, command=ADD, buffer_id=NO_BUFFER,
             hard_timeout=0, flags=0):
    if version == OF10:
        assert not (write or metadata or goto or table)
        return message(version, FLOW_MOD, of10_match(match) + struct.pack(
            "!QH2xHHIHH", cookie, command, hard_timeout, priority, buffer_id,
            0xffff, flags) + apply)

    body = struct.pack("!Q8xBB2xHHIIIH2x", cookie, table, command,
                       hard_timeout, priority, buffer_id, ANY, ANY, flags)
    body += oxm_match(match)
    for instruction, actions in (4, apply), (3, write):
        if actions:
            body += struct.pack("!HH4x", instruction, 8 + len(actions))
            body += actions
    if metadata:
        body += struct.pack("!HH4xQq", 2, 24, metadata, -1)
    if goto:
        body += struct.pack("!HHB3x", 1, 8, goto)
    return message(version, FLOW_MOD, body)


def packet_out(version, in_port, actions, packet_in, with_bytes=False):
    """Returns the packet by its buffer ID, if it has one."""
    layout = "!IHH" if version == OF10 else "!IIH6x"
    body = struct.pack(layout, packet_in.buffer_id, in_port, len(actions))
    with_bytes |= packet_in.buffer_id == NO_BUFFER
    data = packet_in.frame if with_bytes else b""
    return message(version, PACKET_OUT, body + actions + data)


def bundle(messages, end=COMMIT):
    """Opens, fills and ends an atomic, ordered OpenFlow 1.3 bundle."""
    def onf(subtype, request, inner=b""):
        return message(OF13, EXPERIMENTER, struct.pack(
            "!IIIHH", ONF, subtype, 1, request, 3) + inner)

    return (onf(2300, 0) + b"".join(onf(2301, 0, m) for m in messages)
            + onf(2300, end))


def role_request(role):
    return message(OF13, ROLE_REQUEST, struct.pack("!I12x", role))


def set_miss_send_len(version, length):
    return message(version, SET_CONFIG, struct.pack("!HH", 0, length))


def parse_packet_in(version, body):
    buffer_id, total_len = struct.unpack_from("!IH", body)
    if version == OF10:
        start, match = 10, b""
    else:
        match_len, = struct.unpack_from("!H", body, 18)
        start = 16 + match_len + -match_len % 8 + 2
        match = body[16:16 + match_len]
    assert len(body) - start == total_len, "packet-in lacks part of the frame"
    return PacketIn(buffer_id, body[start:], match)


def port_stats_request(version):
    if version == OF10:
        return struct.pack("!HHH6x", 4, 0, 0xffff)
    return struct.pack("!HH4xI4x", 4, 0, ANY)


def parse_port_stats(version, body):
    """Returns {port: (packets received, packets sent)}."""
    start, layout = (4, "!H6xQQ80x") if version == OF10 else (8, "!I4xQQ88x")
    return {port: (rx, tx)
            for port, rx, tx in struct.iter_unpack(layout, body[start:])}
