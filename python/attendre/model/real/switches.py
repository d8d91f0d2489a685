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

"""What a stock switch does with a message or a frame, as functions of its
state.  Holds, sets and commands are attendre.pml's business."""

from __future__ import annotations

from typing import NamedTuple, Union

from . import Unmodelled, reports, tables
from . import requests as of
from .reports import Hardware, Punt
from .requests import Command, PacketOut, Query, Refusal, Request
from .tables import Output, Passage

# A connection that asks for less than this gets buffer IDs.
_LONGEST_PACKET_IN = 0xffe5
_NO_BUFFER_LENGTH = 0xffff


class State(NamedTuple):
    entries: tables.Entries = frozenset()
    version: int = 0            # Of OpenFlow.
    miss_send_len: int | None = None
    knows_attendre: bool = False

    # The frames that were asked about with a buffer ID, each with None.  Each
    # use of one adds whether that was a flow-mod's, and where it went.
    buffers: frozenset[
        tuple[bytes, tuple[bool, tuple[int, ...]] | None]] = frozenset()


class Returned(NamedTuple):
    """A packet that a message has."""

    frame: bytes                # As it comes.
    passage: Passage            # What the message's actions make of it.
    in_port: int
    goes_to_table: bool


# A frame for a port or the controller, or else a message for the controller.
Result = Union[Output, Punt, bytes]


def cross(hardware: Hardware, state: State, in_port: int, frame: bytes,
          command: Command | None = None) -> Passage:
    passage = Passage(hardware.ports, in_port, frame, command)
    passage.cross(state.entries, state.version,
                  _NO_BUFFER_LENGTH if state.miss_send_len is None
                  else state.miss_send_len)
    return passage


def gives_buffer_id(state: State, punt: Punt) -> bool:
    """For a hold's question.  See "Buffer IDs" in docs/protocol.md."""
    if state.knows_attendre:
        return (punt.max_len != _NO_BUFFER_LENGTH
                or state.version == of.OF10 and state.miss_send_len is None)
    return len(punt.frame) <= punt.max_len < _LONGEST_PACKET_IN


def _ports(passage: Passage) -> tuple[int, ...]:
    return tuple(sent.port for sent in passage.sent
                 if isinstance(sent, Output))


def _use_buffer(hardware: Hardware, state: State, returned: Returned,
                is_flow_mod: bool) -> tuple[State, bool]:
    """Also returns whether the frame is sent.  Flow-mods send it once at most,
    and count as one with a packet-out that sends it the same way."""
    frame = returned.frame
    uses = {use for its_frame, use in state.buffers if its_frame == frame}
    if not uses:
        return state, True
    ports = _ports(cross(hardware, state, returned.in_port, frame)
                   if returned.goes_to_table else returned.passage)
    state = state._replace(
        buffers=state.buffers | {(frame, (is_flow_mod, ports))})
    return state, not any(
        use and ((use[0] and is_flow_mod)
                 or (use[0] != is_flow_mod and use[1] == ports))
        for use in uses)


def _packet_out(hardware: Hardware, what: PacketOut, frame: bytes) -> Returned:
    passage = Passage(hardware.ports, what.in_port, frame)
    to_table = tables.outputs(of.Program(what.actions)) == [of.TABLE]
    is_alive = passage.run(what.actions[:-1] if to_table else what.actions)
    return Returned(frame, passage, what.in_port, to_table and is_alive)


def obey(hardware: Hardware, state: State, request: Request,
         buffered: tuple[int, bytes] | None
         ) -> tuple[State, Returned | None, list[Result]]:
    """'buffered' is the input port and the frame of the request's buffer."""
    what, version = request.what, request.version
    state = state._replace(version=version, knows_attendre=(
        state.knows_attendre or request.is_attendre))

    if isinstance(what, Refusal):
        return state, None, [reports.error(version, what)]
    elif isinstance(what, Query) and what.type == of.SET_CONFIG:
        length = int.from_bytes(what.body[2:4], "big")
        return state._replace(miss_send_len=length), None, []
    elif isinstance(what, Query):
        return state, None, [reports.reply(version, hardware, what,
                                           state.miss_send_len or 128)]

    results: list[Result]
    if isinstance(what, PacketOut):
        returned = _packet_out(hardware, what, what.frame
                               or (buffered[1] if buffered else b""))
        state, is_sent = _use_buffer(hardware, state, returned, False)
        results = [*returned.passage.sent] * is_sent
    else:
        entries, deleted = tables.modify(state.entries, what, version)
        state = state._replace(entries=entries)
        results = [reports.flow_removed(version, entry, reports.DELETED)
                   for entry in deleted if entry.flags & of.SEND_FLOW_REMOVED]
        if not buffered:
            return state, None, results
        in_port, frame = buffered
        returned = Returned(frame, Passage((), in_port, frame), in_port, True)
        state, is_sent = _use_buffer(hardware, state, returned, True)
    return state, returned if is_sent else None, results


def can_age(state: State) -> bool:
    return any(entry.idle_timeout or entry.hard_timeout
               for entry in state.entries)


def age(state: State) -> tuple[State, list[Result]]:
    """Lets all entries that have a timeout expire."""
    expired = sorted((entry for entry in state.entries
                      if entry.idle_timeout or entry.hard_timeout),
                     key=lambda entry: entry[:3])
    return state._replace(entries=state.entries.difference(expired)), [
        reports.flow_removed(state.version, entry, reports.HARD
                             if entry.hard_timeout else reports.IDLE)
        for entry in expired if entry.flags & of.SEND_FLOW_REMOVED]


def is_covered(passage: Passage, command: Command) -> bool:
    """Would 'command' hold the frame that has made 'passage'?"""
    for lookup in passage.lookups:
        if lookup.table == command.table:
            entry = lookup.entry
            return tables.matches(command.match, lookup.fields) and not (
                entry and (entry.priority > command.priority
                           or (entry[:3] == command[1:]
                               and entry.version > command.version)))
    raise Unmodelled("a command for a table that its packet does not reach")
