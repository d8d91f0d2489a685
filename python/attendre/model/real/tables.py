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

"""A switch's flow tables: what flow-mods do to them, and they to a frame."""

from __future__ import annotations

from typing import Iterable, NamedTuple

from . import Unmodelled, frames
from . import requests as of
from .reports import Punt
from .requests import Action, Command, Entry, FlowMod, Match, Program

Entries = frozenset[Entry]

# The order of the action set.  Those that set fields come before the output.
_SET_ORDER = {"pop_vlan": 0, "push_vlan": 1, "dec_ttl": 2, "output": 4}


def _is_within(match: Match, wider: Match) -> bool:
    given = {field.name: field for field in match}
    return all(name in given and given[name].mask & mask == mask
               and given[name].value & mask == value
               for name, value, mask, _ in wider)


def _overlap(a: Match, b: Match) -> bool:
    return not any(x.name == y.name and (x.value ^ y.value) & x.mask & y.mask
                   for x in a for y in b)


def outputs(program: Program) -> list[int]:
    return [action.value for action in program.apply + program.write
            if action.name == "output"]


def modify(entries: Entries, flow_mod: FlowMod,
           version: int) -> tuple[Entries, list[Entry]]:
    """Returns the new entries, and those that have been deleted."""
    new, command = flow_mod.entry, flow_mod.command
    is_strict = command not in (of.MODIFY, of.DELETE)
    cookie_mask = 0 if command == of.ADD else flow_mod.cookie_mask
    chosen = {entry for entry in entries
              if new.table in (entry.table, of.ALL_TABLES)
              and not (entry.cookie ^ new.cookie) & cookie_mask
              and ((entry.priority, entry.match) == (new.priority, new.match)
                   if is_strict else _is_within(entry.match, new.match))}

    if command >= of.DELETE:
        deleted = sorted((entry for entry in chosen if flow_mod.out_port
                          in (of.ANY, *outputs(entry.program))),
                         key=lambda entry: entry[:3])
        return entries.difference(deleted), deleted
    elif command != of.ADD and (chosen or version != of.OF10):
        return entries - chosen | {
            entry._replace(program=new.program, version=new.version)
            for entry in chosen}, []
    elif new.flags & of.CHECK_OVERLAP and any(
            entry[:2] == new[:2] and _overlap(entry.match, new.match)
            for entry in entries):
        raise Unmodelled("an entry that fails its check for overlaps")
    return entries - chosen | {new}, []


def matches(match: Match, fields: dict[str, int]) -> bool:
    """The fields are in order, so prerequisites come first."""
    for name, value, mask, _ in match:
        if name not in fields:
            raise Unmodelled(f"a match on {name}")
        elif fields[name] & mask != value:
            return False
    return True


class Output(NamedTuple):
    port: int
    frame: bytes
    command: Command | None


class Lookup(NamedTuple):
    table: int
    fields: dict[str, int]
    entry: Entry | None


def _only_asks(entry: Entry) -> bool:
    actions = entry.program.apply + entry.program.write
    return (not entry.priority and not entry.program.goto and len(actions) == 1
            and outputs(entry.program) == [of.CONTROLLER])


class Passage:
    """One frame's way through a switch.  'command' is that of an encap which
    waits for its output."""

    def __init__(self, ports: Iterable[int], in_port: int, frame: bytes,
                 command: Command | None = None) -> None:
        self._ports, self._in_port = ports, in_port
        self.frame, self.command = frame, command
        self._metadata = 0
        self._armed: Entry | None = None

        self.sent: list[Output | Punt] = []
        self.lookups: list[Lookup] = []
        self.fired: list[Entry] = []    # Those whose encap has gone out.
        self.missed = False             # Would it open a hold?

    def _output(self, action: Action, entry: Entry | None) -> None:
        port = action.value
        if port == of.CONTROLLER:
            punt = Punt(self.frame, self._in_port, action.max_len,
                        metadata=self._metadata)
            self.sent.append(punt if not entry else punt._replace(
                is_miss=not entry.priority and not entry.match,
                table=entry.table, cookie=entry.cookie))
            return
        elif port == of.TABLE:
            raise Unmodelled("an output to TABLE beside other outputs, or in "
                             "an entry")

        chosen = [number for number in self._ports
                  if (port == of.IN_PORT if number == self._in_port
                      else port in (number, of.FLOOD, of.ALL))]
        self.sent += [Output(number, self.frame, self.command)
                      for number in chosen]
        if chosen:
            self.fired += [self._armed] if self._armed else []
            self.command = self._armed = None

    def run(self, actions: Iterable[Action],
            entry: Entry | None = None) -> bool:
        """Returns false if the frame goes no further."""
        for action in actions:
            ttl = frames.fields(self.frame).get("ip_ttl")
            if action.name == "output":
                self._output(action, entry)
            elif action.name == "encap":
                if self.command:
                    raise Unmodelled("two commands for one output")
                self.command, self._armed = action.command, entry
            elif action.name == "push_vlan":
                self.frame = frames.push_tag(self.frame, action.value)
            elif action.name == "need_vlan":
                if not frames.fields(self.frame)["vlan_vid"]:
                    self.frame = frames.push_tag(self.frame,
                                                 frames.VLAN_TYPES[0])
            elif action.name == "pop_vlan":
                self.frame = frames.pop_tag(self.frame)
            elif action.name != "dec_ttl":
                self.frame = frames.set_field(self.frame, *action[:2])
            elif ttl is not None:
                if ttl <= 1:
                    return False
                self.frame = frames.set_field(self.frame, "ip_ttl", ttl - 1)
        return True

    def _look_up(self, entries: Entries, table: int) -> Entry | None:
        fields = {**frames.fields(self.frame), "in_port": self._in_port,
                  "metadata": self._metadata, "tunnel_id": 0}
        found = [entry for entry in entries
                 if entry.table == table and matches(entry.match, fields)]
        top = max((entry.priority for entry in found), default=0)
        best = [entry for entry in found if entry.priority == top]
        if len({entry.program for entry in best}) > 1:
            raise Unmodelled(f"two entries of priority {top} that match one "
                             "packet, and differ")
        entry = min(best, key=lambda entry: entry.match, default=None)
        self.lookups.append(Lookup(table, fields, entry))
        return entry

    def cross(self, entries: Entries, version: int,
              miss_send_len: int) -> None:
        """Only OpenFlow 1.0 asks about a frame that matches no entry."""
        action_set: dict[str, Action] = {}
        table = 0
        while entry := self._look_up(entries, table):
            program = entry.program
            self.missed = _only_asks(entry)
            if not self.run(program.apply, entry):
                return
            if program.clear:
                action_set.clear()
            action_set.update((action.name, action)
                              for action in program.write)
            value, mask = program.metadata
            self._metadata = self._metadata & ~mask | value
            table = program.goto
            if not table:
                if "encap" in action_set:
                    raise Unmodelled("an encap in the action set")
                self.run(sorted(action_set.values(),
                                key=lambda a: _SET_ORDER.get(a.name, 3)),
                         entry)
                return
        if version == of.OF10:
            self.missed = True
            self.sent.append(Punt(self.frame, self._in_port, miss_send_len,
                                  is_miss=True))


def disarm(entries: Entries, fired: list[Entry]) -> Entries:
    """An entry's encap fires only once."""
    return entries.difference(fired) | {
        entry._replace(program=entry.program._replace(apply=tuple(
            action for action in entry.program.apply
            if action.name != "encap"))) for entry in fired}
