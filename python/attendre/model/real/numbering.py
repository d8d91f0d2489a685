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

"""The numbers by which the search knows frames and other values."""

from __future__ import annotations

from typing import Generic, Hashable, TypeVar

from . import Unmodelled, frames
from .requests import Command

T = TypeVar("T", bound=Hashable)

# The low bits of a packet's number say which it is, as in names.pml.
_SEQS, _IDENTITIES = 8, 64
MAX_WORD = 32767


class Numbering(Generic[T]):
    """Numbers values from 0, as they come."""

    def __init__(self, what: str, most: int, *first: T) -> None:
        self._what, self._most = what, most
        self._values = list(first)
        self._numbers = {value: n for n, value in enumerate(first)}

    def __getitem__(self, number: int) -> T:
        return self._values[number]

    def number(self, value: T) -> int:
        if value not in self._numbers:
            if len(self._values) > self._most:
                raise Unmodelled(f"over {self._most:,} different {self._what}")
            self._numbers[value] = len(self._values)
            self._values.append(value)
        return self._numbers[value]


class Packets:
    """The high bits of a packet's number say what has become of its headers,
    and whether a command waits for its output.  They are 0 as it is sent."""

    def __init__(self, n_data_flows: int) -> None:
        self._n_data = n_data_flows
        request = _SEQS * n_data_flows
        self._arps = {request: frames.ARP_REQUEST,
                      request + _SEQS: frames.ARP_REPLY,
                      request + _SEQS + 1: frames.ANNOUNCEMENT}
        self._made_up = request + 1

        originals = {**self._arps, self._made_up: b"", **{
            _SEQS * flow: frames.mark(frames.data(flow), flow, 0)
            for flow in range(n_data_flows)}}
        self._forms = {
            kind: Numbering[tuple[bytes, "Command | None"]](
                "frames", MAX_WORD // _IDENTITIES, (frame, None))
            for kind, frame in originals.items()}

    def flow(self, packet: int) -> int:
        return packet % _IDENTITIES // _SEQS

    def is_data(self, packet: int) -> bool:
        return self.flow(packet) < self._n_data

    def is_made_up(self, packet: int) -> bool:
        return packet % _IDENTITIES == self._made_up

    def first(self, packet: int) -> int:
        """Returns the packet that stands for the flow of 'packet'."""
        return packet - packet % _SEQS * self.is_data(packet)

    def number(self, frame: bytes, command: Command | None = None) -> int:
        mark = frames.read_mark(frame)
        if mark and mark[0] < self._n_data:
            kind, seq = _SEQS * mark[0], mark[1]
            frame = frames.mark(frame, mark[0], 0)
        else:
            kind, seq = next((identity for identity, arp in self._arps.items()
                              if frames.is_like(frame, arp)), self._made_up), 0
        return (self._forms[kind].number((frame, command)) * _IDENTITIES
                + kind + seq)

    def read(self, packet: int) -> tuple[bytes, Command | None]:
        frame, command = self._forms[self.first(packet) % _IDENTITIES][
            packet // _IDENTITIES]
        if self.is_data(packet):
            frame = frames.mark(frame, self.flow(packet), packet % _SEQS)
        return frame, command

    def headers(self, frame: bytes, flow: int) -> int:
        """Returns the high bits for a packet of 'flow' like 'frame'."""
        return self.number(frames.mark(frame, flow, 0)) - _SEQS * flow

    def name(self, packet: int) -> str:
        if self.is_data(packet):
            return f"{'AaBb'[self.flow(packet)]}{packet % _SEQS + 1}"
        return dict(zip(self._arps, (
            "the ARP request", "the ARP reply", "the replier's announcement"
        ))).get(packet % _IDENTITIES, "a frame of the application's")
