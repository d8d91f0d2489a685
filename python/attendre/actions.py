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

"""The three actions, as bytes.  They are the same in every OpenFlow version,
and this needs no controller framework."""

import struct
from dataclasses import dataclass
from typing import Union

EXPERIMENTER = 0x0002a77e
DEFAULT_PRIORITY = 32768
MAX_TABLE = 253
MATCH_ALL = bytes.fromhex("0001000400000000")

_OFPAT_EXPERIMENTER = 0xffff
_OFPMT_OXM = 1
_MESSAGE_SET, _ENCAP, _BUFFER = 1, 2, 3

_HEADER = struct.Struct("!HHIH2x")
_SET_FIELDS = struct.Struct("!IQ")
_ENCAP_FIELDS = struct.Struct("!IQHB5x")
_BUFFER_FIELDS = struct.Struct("!I")
_MAX_LENGTH = 0xfff8


def _check_range(name: str, value: int, lowest: int, highest: int) -> None:
    if not isinstance(value, int) or not lowest <= value <= highest:
        raise ValueError(f"{name} must be a whole number from {lowest} to "
                         f"{highest}, not {value!r}")


def _check_set(version: int, size: int) -> None:
    _check_range("version", version, 1, 2**64 - 1)
    _check_range("size", size, 1, 2**32 - 1)


def _with_header(subtype: int, body: bytes) -> bytes:
    return _HEADER.pack(_OFPAT_EXPERIMENTER, _HEADER.size + len(body),
                        EXPERIMENTER, subtype) + body


@dataclass(frozen=True)
class MessageSet:
    """Marks its message as one of 'size' that a switch gets for 'version'."""

    version: int
    size: int

    def __post_init__(self) -> None:
        _check_set(self.version, self.size)

    def encode(self) -> bytes:
        return _with_header(_MESSAGE_SET,
                            _SET_FIELDS.pack(self.size, self.version))


@dataclass(frozen=True)
class Encap:
    """Tells the next switch to hold what an entry will match, until its set is
    complete.  'match' is an OpenFlow 1.3 ofp_match, with its padding."""

    version: int
    size: int
    match: bytes = MATCH_ALL
    priority: int = DEFAULT_PRIORITY
    table: int = 0

    def __post_init__(self) -> None:
        _check_set(self.version, self.size)
        _check_range("priority", self.priority, 0, 0xffff)
        _check_range("table", self.table, 0, MAX_TABLE)
        _check_range("the length of match", len(self.match), len(MATCH_ALL),
                     _MAX_LENGTH - _HEADER.size - _ENCAP_FIELDS.size)
        kind, length = struct.unpack_from("!HH", self.match)
        if (kind != _OFPMT_OXM or length < 4
                or length + -length % 8 != len(self.match)):
            raise ValueError("match is not a padded ofp_match of type OXM")

    def encode(self) -> bytes:
        return _with_header(_ENCAP, _ENCAP_FIELDS.pack(
            self.size, self.version, self.priority, self.table) + self.match)


@dataclass(frozen=True)
class Buffer:
    """Holds packets until its entry changes, for at most 'timeout' ms.  With
    0, the bridge's attendre-timeout applies."""

    timeout: int = 0

    def __post_init__(self) -> None:
        _check_range("timeout", self.timeout, 0, 2**32 - 1)

    def encode(self) -> bytes:
        return _with_header(_BUFFER, _BUFFER_FIELDS.pack(self.timeout))


Action = Union[MessageSet, Encap, Buffer]


def decode(data: bytes) -> Action:
    """Decodes one whole action, or raises ValueError."""
    action: Action
    try:
        kind, _, experimenter, subtype = _HEADER.unpack_from(data)
        body = bytes(data[_HEADER.size:])
        if (kind, experimenter) != (_OFPAT_EXPERIMENTER, EXPERIMENTER):
            raise ValueError("not an Attendre action")
        elif subtype == _MESSAGE_SET:
            size, version = _SET_FIELDS.unpack(body)
            action = MessageSet(version, size)
        elif subtype == _ENCAP:
            size, version, priority, table = _ENCAP_FIELDS.unpack_from(body)
            action = Encap(version, size, body[_ENCAP_FIELDS.size:], priority,
                           table)
        elif subtype == _BUFFER:
            action = Buffer(*_BUFFER_FIELDS.unpack(body))
        else:
            raise ValueError(f"unknown subtype {subtype}")
    except struct.error:
        raise ValueError(f"wrong length {len(data)}") from None

    if action.encode() != data:
        raise ValueError("wrong length field, or padding that is not zero")
    return action
