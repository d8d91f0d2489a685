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

"""Says what the numbers in a run with a Python application stand for."""

from __future__ import annotations

import struct

from .. import trace
from . import custom, reports
from . import requests as of
from .adviser import Adviser
from .requests import Action, FlowMod, PacketOut, Refusal, Request

_PORTS = dict(zip(range(of.IN_PORT, of.ANY + 1), (
    "its input port", "table", "normal", "flood", "all ports", "controller",
    "the local port", "no port")))
_COMMANDS = "", "modify ", "modify ", "delete ", "delete "


def _describe_actions(actions: tuple[Action, ...], goto: int = 0) -> str:
    edits = [action.name for action in actions
             if action.name not in ("output", "need_vlan")]
    targets = [_PORTS.get(action.value, f"port {action.value}")
               for action in actions if action.name == "output"]
    targets += [f"table {goto}"] * bool(goto)
    return ("to " + (" and ".join(targets) or "drop")
            + f", with {' and '.join(edits)}" * bool(edits))


def _describe_match(match: of.Match) -> str:
    """Of the fields of an exact entry, a few are enough to know it by."""
    names = {field.name for field in match}
    if {"udp_src", "udp_dst", "ipv4_src", "ipv4_dst"} <= names:
        match = tuple(field for field in match if field.name.startswith(
            ("in_port", "ipv4_dst", "udp")))
    values = [custom.show_field(field) for field in match]
    return ",".join(
        f"{field.name}=" + ("/".join(map(str, value))
                            if isinstance(value, tuple) else hex(value)
                            if field.name == "eth_type" else str(value))
        for field, value in zip(match, values)) or "all packets"


class Legend(trace.Legend):
    def __init__(self, adviser: Adviser) -> None:
        self._adviser = adviser

    def switch(self, node: int) -> str:
        return self._adviser.hardware[node].name

    def packet(self, packet: int) -> str:
        return self._adviser.packets.name(packet)

    def version(self, command: int) -> int:
        return self._adviser.command(command).version

    def _frame(self, frame: bytes) -> str:
        return self.packet(self._adviser.packets.number(frame))

    def _request(self, request: Request) -> str | None:
        what = request.what
        buffered = ("" if request.buffer_id == of.NO_BUFFER
                    else self.packet(request.buffer_id // 8 - 1))
        if isinstance(what, FlowMod):
            entry, program = what.entry, what.entry.program
            text = (f"flow-mod {_COMMANDS[what.command]}"
                    + _describe_match(entry.match)
                    + f" in table {entry.table}" * (0 < entry.table < 255))
            if what.command < of.DELETE:
                text += " " + _describe_actions(program.apply + program.write,
                                                program.goto)
            return text + f", and for {buffered}" * bool(buffered)
        elif isinstance(what, PacketOut) and not (what.frame or buffered):
            return "packet-out with no packet"
        elif isinstance(what, PacketOut):
            return (f"packet-out {buffered or self._frame(what.frame)} "
                    + _describe_actions(what.actions)
                    if what.actions or buffered or any(what.frame) else None)
        elif isinstance(what, Refusal):
            return f"a message that is refused, as {what.cause}"
        return ("barrier" if what.type == of.BARRIER_REQUEST[request.version]
                else None)

    def request(self, numbers: tuple[int, ...]) -> str | None:
        requests, place = self._adviser.messages[numbers[3]]
        request, n_more = requests[0], len(requests) - 1
        text = self._request(request)
        return text and (
            text + f", and {n_more} more" * bool(n_more)
            + f", set {request.set_version} of size {request.set_size}"
            * bool(request.set_version) + f" [{place}]" * bool(place))

    def report(self, kind: int, number: int) -> str | None:
        report = self._adviser.reports[number]
        version, kind = struct.unpack_from("BB", report)
        if kind == reports.PACKET_IN:
            return f"packet-in {self._frame(reports.frame_of(report))}"
        return {of.ERROR: "error", reports.FLOW_REMOVED: "flow-removed",
                reports.PORT_STATUS: "a port is down",
                of.FEATURES_REQUEST + 1: "connects",
                of.BARRIER_REQUEST[version] + 1: "barrier reply"}.get(kind)

    def exception(self, number: int) -> str:
        return self._adviser.exceptions[number]

    def notes(self, run: trace.Trace) -> str:
        if run.n_lead_in is None:
            return "This happens before the sender's first packet."
        return super().notes(run) + (
            "\nOf the switches' connecting"
            + " and the hosts' ARP" * self._adviser.has_arp
            + ", only the flow-mods are drawn.")
