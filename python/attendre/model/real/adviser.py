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

"""Answers the questions of the search, which consult.pml puts.

Each answer depends only on its question, so each is worked out once.  A port
is the model's number for it, and 0 is any that has none."""

from __future__ import annotations

import resource
from types import SimpleNamespace
from typing import Callable, Sequence

from ..inputs import Error
from ..spin import Model
from ..trace import BARRIER_REQUEST, FLOW_MOD, PACKET_OUT
from . import Unmodelled, custom, frames, reports, switches, tables, topology
from . import requests as of
from .application import Application
from .controller import Controller, Message
from .numbering import MAX_WORD, Numbering, Packets
from .requests import Command, FlowMod, PacketOut
from .switches import Result, Returned, State

# As in sizes.pml and consult.pml.
_PORT_SPAN, _SIZE_SPAN, _VERSION_SPAN = 8, 16, 32
_FINE, _UNMODELLED, _RAISED = range(3)
_LONGEST_ANSWER = 1022


class Adviser:
    def __init__(self, model: Model, megabytes: int) -> None:
        self.model, self._megabytes = model, megabytes
        self.has_attendre = model.protocol == "attendre"
        self.topology = network = (
            topology.read(model.topology) if model.topology is not None
            else topology.line(model.hops, model.move))
        if model.move and len(network.ports[network.replier]) < 2:
            raise Error(f"{model.topology}: for --move, the replier needs a "
                        "second link")
        self.hardware = [
            reports.Hardware(name, dpid, tuple(ports), self.has_attendre)
            for name, dpid, ports
            in zip(network.names, network.dpids, network.ports)]
        self._property = (custom.Property(str(model.property_file))
                          if model.has_python_property else None)

        self.packets = Packets(2 * model.flows)
        self.messages = Numbering[Message]("messages", MAX_WORD)
        self.reports = Numbering("messages", MAX_WORD, reports.HELLO)
        self.exceptions = Numbering[str]("exceptions", MAX_WORD)
        self.commands = Numbering[Command](
            "commands", MAX_WORD // _SIZE_SPAN // _VERSION_SPAN)
        self._states = Numbering("tables", 1 << 29, State())
        self._answers: dict[tuple[int, ...], list[int]] = {}
        self._status = _FINE

        self.has_arp = True
        self._has_seen_data = False
        self.gap: str | None = None     # The first thing that was unmodelled.

        self.application = Application(model.application)
        self.application.start()
        self.controller = Controller(self.application, len(self.hardware),
                                     self.has_attendre)
        self._topics: list[Callable[..., list[int]]] = [
            self._start, self._hear, self._read, self._obey, self._key,
            self._look, self._forward, self._cover, self._age, self._inspect,
            self._move, self._check, self._clash]

    def to_promela(self) -> str:
        return ("#define PYTHON 1\n#define ASKS_AT_EACH_HOP 1\n"
                f"#define PYTHON_PROPERTY {int(bool(self._property))}\n"
                f"#define MOVE {int(self.model.move)}\n"
                + self.topology.to_promela())

    def answer(self, question: tuple[int, ...]) -> list[int]:
        """Returns a status, and then the answer of the question's topic."""
        if question not in self._answers:
            self._status = _FINE
            try:
                numbers = self._topics[question[0] - 1](*question[1:])
                if len(numbers) > _LONGEST_ANSWER:
                    raise Unmodelled("a step that sends hundreds of messages")
            except Unmodelled as gap:
                self.gap = self.gap or f"the model cannot follow {gap}"
                self._status, numbers = _UNMODELLED, []
            self._answers[question] = [self._status, *numbers]
        return self._answers[question]

    def is_full(self) -> bool:
        """Has it used up its half of the memory?"""
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
                > self._megabytes << 10)

    def begin_again(self) -> bool:
        """If the entries that ARP led to have carried the sender's packets,
        their set-up is still to be tried, by hosts that need no ARP."""
        if not self.has_arp or self._has_seen_data:
            return False
        self.has_arp = False
        self._answers.clear()
        return True

    def state(self, table: int) -> State:
        return self._states[table // 2]

    def _table(self, state: State) -> int:
        return 2 * self._states.number(state) + switches.can_age(state)

    def _real_port(self, sw: int, port: int) -> int:
        return self.hardware[sw].ports[port - 1] if port else of.CONTROLLER

    def _port(self, sw: int, number: int) -> int:
        ports = self.hardware[sw].ports
        return ports.index(number) + 1 if number in ports else 0

    def command(self, number: int) -> Command:
        name, version = divmod(number // _SIZE_SPAN, _VERSION_SPAN)
        return self.commands[name]._replace(version=version)

    def _cross(self, sw: int, table: int, port: int,
               packet: int) -> tables.Passage:
        return switches.cross(self.hardware[sw], self.state(table),
                              self._real_port(sw, port),
                              *self.packets.read(packet))

    def _cross_by_key(self, sw: int, table: int, key: int) -> tables.Passage:
        return self._cross(sw, table, key % _PORT_SPAN, key // _PORT_SPAN - 1)

    def _results(self, sw: int, state: State, results: Sequence[Result],
                 buffer_id: int = of.NO_BUFFER) -> list[int]:
        """Returns the numbers for send_results() in python-table.pml."""
        numbers = [self._table(state)]
        for result in results:
            if isinstance(result, bytes):
                numbers += 0, -1, self.reports.number(result)
            elif isinstance(result, reports.Punt):
                numbers += (0, self.packets.number(result.frame),
                            self.reports.number(reports.packet_in(
                                state.version, result, buffer_id)))
            elif (sw, self._port(sw, result.port)) in self.topology.links:
                command = result.command
                numbers += (
                    self._port(sw, result.port),
                    self.packets.number(result.frame),
                    (self.commands.number(command._replace(version=0))
                     * _VERSION_SPAN + command.version) * _SIZE_SPAN
                    if command else 0)
        return numbers

    def _carry_out(self, sw: int, table: int, message: int
                   ) -> tuple[State, Returned | None, list[Result]]:
        state, returned, results = self.state(table), None, []
        for request in self.messages[message].requests:
            buffered = None
            if request.buffer_id != of.NO_BUFFER:
                packet, port = divmod(request.buffer_id, _PORT_SPAN)
                buffered = next(((self._real_port(sw, port), frame)
                                 for frame, _ in state.buffers
                                 if self.packets.number(frame) + 1 == packet),
                                None)
                if not buffered:
                    raise Unmodelled("a buffer ID that the switch has not "
                                     "given, at "
                                     + self.messages[message].place)
            state, returned, more = switches.obey(self.hardware[sw], state,
                                                  request, buffered)
            results += more
        return state, returned, results

    # The topics, in the order of their numbers.

    def _start(self, *_: int) -> list[int]:
        """Does the sender begin with ARP?"""
        return [self.has_arp]

    def _hear(self, app: int, sw: int, report: int, *_: int) -> list[int]:
        """See handle() in python-controller.pml."""
        heard = self.reports[report]
        if heard[1] == reports.PACKET_IN:
            self._has_seen_data |= frames.read_mark(heard) == (0, 0)
        step = self.controller.handle(app, sw, heard)
        if step.exception:
            self._status = _RAISED + self.exceptions.number(step.exception)
        numbers = [step.state, step.has_command]
        for target, message in step.messages:
            what = message.requests[0].what
            numbers += (target, FLOW_MOD if isinstance(what, FlowMod)
                        else PACKET_OUT if isinstance(what, PacketOut)
                        else BARRIER_REQUEST, self.messages.number(message))
        return numbers

    def _read(self, sw: int, table: int, message: int, *_: int) -> list[int]:
        """Returns a message's set; its packet, the input port of that, whether
        it goes to the table, and its key as it comes, but for the port; the
        new table; and whether the packet may be asked about again."""
        state, returned, results = self._carry_out(sw, table, message)
        request = self.messages[message].requests[0]
        about_packet = [0] * 4
        if returned:
            passage = returned.passage
            about_packet = [
                self.packets.number(passage.frame, passage.command)
                if returned.goes_to_table
                else self.packets.number(returned.frame),
                self._port(sw, returned.in_port), returned.goes_to_table,
                self._key(0, self.packets.number(returned.frame))[0]
                // _PORT_SPAN]
        return [request.set_version * _SIZE_SPAN + request.set_size,
                *about_packet, self._table(state),
                about_packet[2] or any(isinstance(result, reports.Punt)
                                       for result in results)]

    def _obey(self, sw: int, table: int, message: int, *_: int) -> list[int]:
        state, _returned, results = self._carry_out(sw, table, message)
        return self._results(sw, state, results)

    def _key(self, port: int, packet: int, *_: int) -> list[int]:
        """Returns a number above 0 for a flow, as a real switch sees flows."""
        bare = self.packets.number(self.packets.read(packet)[0])
        return [(self.packets.first(bare) + 1) * _PORT_SPAN + port]

    def _look(self, sw: int, table: int, key: int, message: int,
              is_of_message: int) -> list[int]:
        """Would a flow go without a hold, and by an entry of 'message'?"""
        passage = self._cross_by_key(sw, table, key)
        made = [request.what.entry[:3]
                for request in self.messages[message].requests
                if isinstance(request.what, FlowMod)
                and request.what.command < of.DELETE] if is_of_message else []
        packet = key // _PORT_SPAN - 1
        is_held = passage.missed and self.packets.is_data(packet)
        if is_held and (len(passage.sent) > 1
                        or passage.frame != self.packets.read(packet)[0]):
            raise Unmodelled("a miss after the packet has been changed or "
                             "sent")
        return [not is_held, any(lookup.entry and lookup.entry[:3] in made
                                 for lookup in passage.lookups)]

    def _forward(self, sw: int, table: int, port: int, packet: int,
                 is_question: int) -> list[int]:
        passage = self._cross(sw, table, port, packet)
        state = self.state(table)
        state = state._replace(entries=tables.disarm(state.entries,
                                                     passage.fired))
        buffer_id = of.NO_BUFFER
        if is_question and passage.missed:
            punt = passage.sent[-1]
            assert isinstance(punt, reports.Punt)
            if switches.gives_buffer_id(state, punt):
                buffer_id = ((self.packets.number(punt.frame) + 1) * _PORT_SPAN
                             + port)
                state = state._replace(
                    buffers=state.buffers | {(punt.frame, None)})
        return self._results(sw, state, passage.sent, buffer_id)

    def _cover(self, sw: int, table: int, key: int, number: int,
               *_: int) -> list[int]:
        """Does a command hold the flow that it has come with?"""
        command, packet = self.command(number), key // _PORT_SPAN - 1
        flow = self.packets.flow(packet)
        has_port = any(field.name == "in_port" for field in command.match)
        for other in range(2 * self.model.flows):
            if (self.packets.is_data(packet) and other != flow
                    and not ((other - flow) % 2 and has_port)
                    and tables.matches(command.match, {
                        **frames.fields(frames.data(other)), "metadata": 0,
                        "in_port": self._real_port(sw, key % _PORT_SPAN)})):
                raise Unmodelled("a command that matches two flows")
        return [switches.is_covered(self._cross_by_key(sw, table, key),
                                    command)]

    def _age(self, sw: int, table: int, *_: int) -> list[int]:
        return self._results(sw, *switches.age(self.state(table)))

    def _inspect(self, host: int, packet: int, *_: int) -> list[int]:
        """Does a host take a packet, and which headers does its reply get?"""
        frame, flow = self.packets.read(packet)[0], self.packets.flow(packet)
        is_taken = frames.is_for(frame, host)
        if self.packets.is_made_up(packet):
            if is_taken and frames.fields(frame).get("arp_op") != 2:
                raise Unmodelled("a host's answer to a frame that the "
                                 "application has made")
            return [False]
        elif not is_taken or flow % 2 == host:
            return [False]
        elif host == frames.REPLIER and self.packets.is_data(packet):
            return [True, self.packets.headers(frames.reply_to(frame),
                                               flow + 1)]
        return [True]

    def _move(self, table: int, *_: int) -> list[int]:
        """Returns the switch that the replier leaves, and its message."""
        sw, port = self.topology.links[self.topology.replier, 1]
        return [sw, self.reports.number(reports.port_down(
            self.state(table).version, self.hardware[sw],
            self._real_port(sw, port)))]

    def _check(self, is_end: int, app: int, *numbers: int) -> list[int]:
        """Does the user's property hold?  See check_in_python()."""
        def network() -> SimpleNamespace:
            self.controller.restore(app)
            self.application.distrust()
            pairs = list(zip(numbers[::2], numbers[1::2]))
            flows = list(zip("AaBb", pairs[len(self.hardware):]))
            return SimpleNamespace(
                app=self.application.instance,
                switches={hardware.name: SimpleNamespace(held=held, entries=[
                    custom.show_entry(entry) for entry in sorted(
                        self.state(table).entries, key=lambda e: e[:3])])
                    for hardware, (table, held) in zip(self.hardware, pairs)},
                sent={f"{name}{seq + 1}" for name, (count, _) in flows
                      for seq in range(count)},
                delivered={f"{name}{seq + 1}" for name, (_, bits) in flows
                           for seq in range(8) if bits >> seq & 1})

        assert self._property
        return [self._property.holds(bool(is_end), network)]

    def _clash(self, sw: int, *_: int) -> list[int]:
        raise Unmodelled(f"a flow that {self.hardware[sw].name} must hold "
                         "twice, for two ports or two sets of headers")
