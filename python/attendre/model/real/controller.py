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

"""The application as a state machine, whose states have numbers."""

from __future__ import annotations

from typing import NamedTuple

from . import Unmodelled, reports
from . import requests as of
from .application import Application, Reaction
from .numbering import Numbering
from .requests import Action, FlowMod, PacketOut, Query, Refusal, Request
from .snapshots import Snapshot

# As sizes.pml and spin.py allow.
_MAX_VERSION, _MAX_SET_SIZE = 30, 15


class Message(NamedTuple):
    """What a switch takes from its control channel in one step."""

    requests: tuple[Request, ...]
    place: str


class _State(NamedTuple):
    digest: bytes
    awaited: tuple[int, ...]    # By switch, the last xid that draws a reply.
    versions: tuple[tuple[int, int], ...] = ()  # Each, with the model's.
    has_traffic: bool = False


class Step(NamedTuple):
    state: int
    has_command: bool
    messages: list[tuple[int, Message]]
    exception: str


def run(application: Application, switch: int, message: bytes) -> Reaction:
    """The hellos of both sides take one step."""
    if message[1] == of.HELLO:
        return application.connect(switch, message)
    return application.receive(switch, message)


def _only_sets_up(request: Request) -> bool:
    return isinstance(request.what, FlowMod) and not request.set_version


class _Versions:
    """Gives the application's versions small numbers, in the same order."""

    def __init__(self, known: tuple[tuple[int, int], ...]) -> None:
        self.known = dict(known)
        self.has_command = False

    def _shrink(self, version: int) -> int:
        if version and version not in self.known:
            small = (version if version <= _MAX_VERSION
                     else max(self.known.values(), default=0) + 1)
            if small > _MAX_VERSION:
                raise Unmodelled(f"over {_MAX_VERSION} versions")
            elif any((old < version, old > version) != (n < small, n > small)
                     for old, n in self.known.items()):
                raise Unmodelled("a version that is lower than an earlier one")
            self.known[version] = small
        return self.known.get(version, 0)

    def _in_actions(self, actions: tuple[Action, ...]) -> tuple[Action, ...]:
        """An encap with no output after it, as in a probe, does nothing."""
        while actions and actions[-1].command:
            actions = actions[:-1]
        self.has_command |= any(action.command for action in actions)
        return tuple(action._replace(command=action.command._replace(
            version=self._shrink(action.command.version)))
            if action.command else action for action in actions)

    def apply(self, request: Request) -> Request:
        if request.set_size > _MAX_SET_SIZE:
            raise Unmodelled(f"a set of over {_MAX_SET_SIZE} messages")
        what, version = request.what, self._shrink(request.set_version)
        if isinstance(what, PacketOut):
            what = what._replace(actions=self._in_actions(what.actions))
        elif isinstance(what, FlowMod):
            program = what.entry.program
            if (any(action.command for action in program.apply[-1:])
                    and (program.goto or program.write)):
                raise Unmodelled("an encap for an output in another list")
            what = what._replace(entry=what.entry._replace(
                version=version, program=program._replace(
                    apply=self._in_actions(program.apply))))
        return request._replace(what=what, set_version=version)


class Controller:
    """State 0 is that of an application that has just started."""

    def __init__(self, application: Application, n_switches: int,
                 has_attendre: bool) -> None:
        self._application, self._has_attendre = application, has_attendre
        first = application.save()
        self._snapshots: dict[bytes, Snapshot] = {first.digest: first}
        self._states = Numbering("states", 1 << 30,
                                 _State(first.digest, (0,) * n_switches))

    def restore(self, number: int) -> None:
        state = self._states[number]
        self._application.restore(self._snapshots[state.digest], state.awaited)

    def handle(self, number: int, switch: int, message: bytes) -> Step:
        state = self._states[number]
        self.restore(number)
        reaction = run(self._application, switch, message)
        snapshot = self._application.save()
        self._snapshots.setdefault(snapshot.digest, snapshot)

        has_traffic = state.has_traffic or message[1] == reports.PACKET_IN
        awaited, versions = list(state.awaited), _Versions(state.versions)
        messages: list[tuple[int, Message]] = []
        for sent in reaction.sent:
            try:
                request = versions.apply(of.decode(sent.message, sent.name,
                                                   self._has_attendre))
            except Unmodelled as gap:
                raise Unmodelled(f"{gap}" + f", at {sent.place}"
                                 * bool(sent.place)) from None
            if isinstance(request.what, (Query, Refusal)):
                awaited[sent.switch] = int.from_bytes(sent.message[4:8], "big")

            # Until a packet has come, nothing can tell a run of flow-mods from
            # one.  So an application may begin with any number of them.
            if (not has_traffic and messages and _only_sets_up(request)
                    and messages[-1][0] == sent.switch
                    and _only_sets_up(messages[-1][1].requests[-1])):
                requests, place = messages.pop()[1]
            else:
                requests, place = (), sent.place
            messages.append((sent.switch,
                             Message((*requests, request), place)))

        return Step(self._states.number(_State(
            snapshot.digest, tuple(awaited),
            tuple(sorted(versions.known.items())), has_traffic)),
            versions.has_command, messages, reaction.exception)
