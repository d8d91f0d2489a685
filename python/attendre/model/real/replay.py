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

"""Repeats a run of the model with the application and real switches.

The real frames and messages travel, in the order of the run.  After each step,
the switch or the application must have sent what the model's did."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from collections import defaultdict, deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ..inputs import Error
from ..trace import Step, Trace
from . import Unmodelled, controller, frames, reports
from . import requests as of
from .adviser import Adviser
from .bridges import Bridge

_COMMAND_TYPE = b"\x88\xb5ATND"


class Outcome(NamedTuple):
    agrees: bool
    text: str


class _Difference(Exception):
    pass


def _unwrap(frame: bytes) -> tuple[bytes, bool]:
    """Returns the packet in a frame, and whether it has a command."""
    if frame[12:18] != _COMMAND_TYPE:
        return frame, False
    return frame[len(frame) - int.from_bytes(frame[34:38], "big"):], True


class _Replay:
    def __init__(self, adviser: Adviser, directory: Path,
                 cleanup: ExitStack) -> None:
        self._adviser, self._links = adviser, adviser.topology.links
        self._packets = adviser.packets
        n = len(adviser.hardware)
        self.bridges = [
            Bridge(directory / str(sw), cleanup, hardware, {
                number for port, number in enumerate(hardware.ports, 1)
                if self._links.get((sw, port), (n,))[0] < n},
                adviser.model.limit)
            for sw, hardware in enumerate(adviser.hardware)]
        adviser.controller.restore(0)
        adviser.application.distrust()

        # What is under way: to each end of a link, to each switch, with the
        # model's number for it, and to the application.
        self._frames: dict[tuple[int, int], deque[bytes]] = defaultdict(deque)
        self._requests: list[list[tuple[int, bytes]]] = [[] for _ in range(n)]
        self._reports: list[deque[bytes]] = [deque() for _ in range(n)]

        self._has_moved = False
        self.asked: list[str] = []
        self.arrived: list[str] = []
        self.exception = ""

    def _name(self, frame: bytes) -> str:
        return self._packets.name(self._packets.number(frame))

    def _describe_frame(self, sw: int, port: int, frame: bytes,
                        has_command: bool) -> tuple[Any, str]:
        """Returns the queue that it joins, and what must be right of it."""
        packet = self._packets.number(frame)
        changed = packet >= 64 and not self._packets.is_made_up(packet)
        return (port, self._packets.flow(packet)), (
            f"{self._name(frame)} by port "
            f"{self.bridges[sw].hardware.ports[port - 1]}"
            + " with a command" * has_command + f" as {frame.hex()}" * changed)

    def _describe_report(self, message: bytes) -> tuple[Any, str]:
        if message[1] == reports.PACKET_IN:
            frame = reports.frame_of(message)
            has_id = message[8:12] != of.NO_BUFFER.to_bytes(4, "big")
            return (0, self._packets.flow(self._packets.number(frame))), (
                f"a packet-in for {self._name(frame)}"
                + " with a buffer ID" * has_id)
        return (0, -1), (f"error {message[8:12].hex()}"
                         if message[1] == of.ERROR and message[0] == of.OF13
                         else f"a message of type {message[1]}")

    def _compare(self, who: str, real: list[tuple[Any, str]],
                 modelled: list[tuple[Any, str]], is_last: bool) -> None:
        """Only the order within each queue counts.  The model's last step ends
        at the violation, so the real one may do more."""
        for queue in sorted({queue for queue, _ in real + modelled}):
            got, wanted = ([text for joined, text in side if joined == queue]
                           for side in (real, modelled))
            if got[:len(wanted) if is_last else None] != wanted:
                raise _Difference(
                    f"{who} sent {', '.join(got) or 'nothing'}, where the "
                    f"model has {', '.join(wanted) or 'nothing'}")

    def _collect(self, sw: int, step: Step, is_last: bool) -> None:
        bridge = self.bridges[sw]
        messages, sent = bridge.collect()

        # A port's flags and its link go down one after the other.
        messages = [message for message, following
                    in zip(messages, [*messages[1:], b"\0\0"])
                    if not message[1] == following[1] == reports.PORT_STATUS]
        self._reports[sw] += messages
        self.asked += [f"{self._name(reports.frame_of(message))} at "
                       + bridge.hardware.name for message in messages
                       if message[1] == reports.PACKET_IN
                       and frames.read_mark(message)]
        real = list(map(self._describe_report, messages))
        for number, frame in sent:
            port = bridge.hardware.ports.index(number) + 1
            if (sw, port) in self._links:
                self._frames[self._links[sw, port]].append(frame)
                real.append(self._describe_frame(sw, port, *_unwrap(frame)))

        modelled = []
        for name, numbers in step.effects:
            if name == "report":
                modelled.append(self._describe_report(
                    self._adviser.reports[numbers[1]]))
            elif name == "put" and numbers[0] == sw:
                modelled.append(self._describe_frame(
                    sw, numbers[1], self._packets.read(numbers[2])[0],
                    bool(numbers[3])))
        self._compare(bridge.hardware.name, real, modelled, is_last)

    def _hear(self, sw: int, number: int, step: Step, is_last: bool) -> None:
        message = (self._reports[sw].popleft() if number
                   else self.bridges[sw].hello)
        sent, exception = controller.run(self._adviser.application, sw,
                                         message)
        self.exception = exception or self.exception
        if bool(exception) != any(name == "raise" for name, _ in step.effects):
            raise _Difference("the application raised "
                              + (exception or "nothing"))

        told = [(numbers[0], numbers[1],
                 len(self._adviser.messages[numbers[1]].requests))
                for name, numbers in step.effects if name == "tell"]
        self._compare(
            "the application",
            [(0, f"a message to switch {s.switch + 1}") for s in sent],
            [(0, f"a message to switch {target + 1}")
             for target, _, count in told for _ in range(count)], is_last)
        for target, message_number, count in told:
            self._requests[target].append((message_number, b"".join(
                one.message for one in sent[:count])))
            del sent[:count]

    def take_step(self, step: Step, is_last: bool) -> None:
        name, numbers = step.cause
        n = len(self.bridges)
        node = numbers[0] if numbers else n
        if name == "hear":
            return self._hear(node, numbers[2], step, is_last)
        elif name == "obey":
            waiting = self._requests[node]
            position = [number for number, _ in waiting].index(numbers[4])
            self.bridges[node].send(waiting.pop(position)[1])
        elif name in ("take", "lose"):
            frame = self._frames[node, numbers[1]].popleft()
            if name == "take" and node < n:
                bridge = self.bridges[node]
                bridge.inject(bridge.hardware.ports[numbers[1] - 1], frame)
            elif (name == "take" and frames.read_mark(frame)
                  and frames.is_for(frame, node - n)):
                self.arrived.append(
                    self._name(frame) + " at the old port"
                    * (self._has_moved and (node, numbers[1]) == (n + 1, 1)))
        elif name == "expire":
            self.bridges[node].end_timer("attendre-timeout" if numbers[1]
                                         else "attendre-grace")
        elif name == "age":
            self.bridges[node].age()
        elif name == "move":
            self._has_moved = True
            node, port = self._links[n + 1, 1]
            self.bridges[node].take_down(
                self.bridges[node].hardware.ports[port - 1])

        # The hosts are not real.  They send what the model's do.
        for effect, sent in step.effects:
            if effect == "put" and sent[0] >= n:
                self._frames[self._links[sent[0], sent[1]]].append(
                    self._packets.read(sent[2])[0])
        if node < n:
            self._collect(node, step, is_last)


def replay(adviser: Adviser, run: Trace) -> Outcome:
    environment = dict(os.environ)
    os.environ["PATH"] = f"{os.environ.get('PATH')}:/usr/local/sbin:/usr/sbin"
    try:
        if not shutil.which("ovs-vswitchd"):
            raise Error("--replay needs ovs-vswitchd, which is not in PATH")
        with tempfile.TemporaryDirectory(prefix="attendre-") as directory, \
                ExitStack() as cleanup:
            outcome = _judge(_Replay(adviser, Path(directory), cleanup), run)
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        raise Error(f"the replay failed: {error}") from None
    finally:
        os.environ.clear()
        os.environ.update(environment)
    return outcome


def _judge(real: _Replay, run: Trace) -> Outcome:
    for number, step in enumerate(run.steps, 1):
        try:
            real.take_step(step, bool(run.violation)
                           and number == len(run.steps))
        except (_Difference, Unmodelled) as difference:
            return Outcome(False, "replay: it went another way on "
                           f"ovs-vswitchd, in step {number}: {difference}")

    holding = [bridge.hardware.name for bridge in real.bridges
               if bridge.hardware.has_attendre and bridge.n_holds()]
    if run.violation == "holds-end" and not holding:
        return Outcome(False, "replay: it went another way on ovs-vswitchd, "
                       "which holds nothing at the end")
    facts = {"packet-ins": real.asked or ["none"],
             "arrived": real.arrived or ["none"],
             "still holding": holding * (run.violation == "holds-end"),
             "raised": [real.exception] * bool(real.exception)}
    return Outcome(True, "\n".join((
        "replay: the same happens on ovs-vswitchd, in all "
        f"{len(run.steps)} steps",
        *(f"  {name}: {', '.join(items)}"
          for name, items in facts.items() if items))))
