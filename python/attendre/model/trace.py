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

"""Reads the events that a run of the model prints, and draws them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Iterator, NamedTuple

# In the order of their bits in names.pml.
PROPERTIES = {
    "one-packet-in": "a flow raised a second packet-in",
    "no-loss": "a packet was lost",
    "no-duplicate": "a packet arrived twice",
    "order": "a packet arrived after a later one of its flow",
    "no-loop": "a packet came to a switch twice",
    "holds-end": "a hold waits for good",
    "commands-stay": "a command reached a host",
    "custom": "the property of --property does not hold",
}
FLOW_MOD, PACKET_OUT, BARRIER_REQUEST, PACKET_IN = 1, 2, 3, 4
TABLE, FLOOD = 0, 255

_CONSEQUENCES = "put", "ask", "hold", "limit"


class Event(NamedTuple):
    name: str
    numbers: tuple[int, ...]


@dataclass
class Step:
    cause: Event
    effects: list[Event] = field(default_factory=list)


class Trace:
    def __init__(self, output: str) -> None:
        self.links: dict[tuple[int, int], tuple[int, int]] = {}
        self.steps: list[Step] = []
        self.violation: str | None = None
        self.overflow = False

        for name, *words in (line.strip()[1:].split()
                             for line in output.splitlines()
                             if line.strip().startswith("@")):
            numbers = tuple(map(int, words))
            if name == "link":
                a, a_port, b, b_port = numbers
                self.links[a, a_port] = b, b_port
                self.links[b, b_port] = a, a_port
            elif name == "violation":
                self.violation = [*PROPERTIES][numbers[0].bit_length() - 1]
                break
            elif name == "overflow":
                self.overflow = True
                break
            elif name in _CONSEQUENCES:
                self.steps[-1].effects.append(Event(name, numbers))
            else:
                self.steps.append(Step(Event(name, numbers)))
        self.n_switches = max((node for node, _ in self.links), default=1) - 1

    def race(self) -> int | None:
        """Returns the thesis's type of the race behind a last packet-in."""
        cause = self.steps[-1].cause
        if self.violation != "one-packet-in":
            return None
        elif cause.name == "obey":
            return 3
        elif cause.name == "take":
            node, port, *_ = cause.numbers
            return 1 if self.links[node, port][0] >= self.n_switches else 2
        return None


def _flow_name(packet: int) -> str:
    return "AaBb"[packet // 8]


def _packet_name(packet: int) -> str:
    return f"{_flow_name(packet)}{packet % 8 + 1}"


def _describe_message(kind: int, _: int, packet: int, port: int, its_set: int,
                      command: int) -> str:
    output = {TABLE: "table", FLOOD: "flood"}.get(port, f"port {port}")
    text = (f"flow-mod {_flow_name(packet)} to {output}" if kind == FLOW_MOD
            else f"packet-out {_packet_name(packet)} to {output}"
            if kind == PACKET_OUT else "barrier")
    if its_set:
        text += f", set {its_set // 4} of size {its_set % 4}"
    return text + ", encap" * (command > 0)


def _rows(trace: Trace) -> Iterator[tuple[int, int, str]]:
    """Yields, for each step, the nodes at both ends of its arrow, and its
    text.  The controller is node -1."""
    replier = trace.n_switches + 1
    for (name, numbers), effects in ((step.cause, step.effects)
                                     for step in trace.steps):
        if name in ("take", "lose"):
            target, port, packet, command = numbers
            source = trace.links[target, port][0]
            text = (_packet_name(packet) + " is lost" * (name == "lose")
                    + f", with a command for set {command // 4}"
                    * (command > 0))
        elif name == "obey":
            source, target = -1, numbers[0]
            text = _describe_message(*numbers[1:])
        elif name == "hear":
            source, target = numbers[0], -1
            text = (f"packet-in {_packet_name(numbers[2])}"
                    if numbers[1] == PACKET_IN else "barrier reply")
        elif name == "expire":
            source = target = numbers[0]
            text = "timeout" if numbers[1] else "grace is over"
        elif name == "move":
            source, target, text = replier, replier, "moves to another port"
        elif name == "update":
            source, target, text = -1, -1, "changes a route"
        else:
            continue

        verbs = {"put": ("sends", 2), "ask": ("asks about", 2),
                 "hold": ("holds", 1)}
        results = [f"{verbs[name][0]} {_packet_name(numbers[verbs[name][1]])}"
                   if name in verbs else "reaches its limit"
                   for name, numbers in effects]
        yield source, target, text + (": " + ", ".join(dict.fromkeys(results))
                                      if results else "")


def chart(trace: Trace) -> str:
    """Returns a message sequence chart.  An arrow is drawn when it arrives."""
    n = trace.n_switches
    nodes = [n, *range(n), n + 1, -1]
    names = ["sender", *(f"s{i + 1}" for i in range(n)), "replier", "control"]
    width = 9

    lines = ["".join(name.center(width) for name in names).rstrip()]
    for source, target, text in _rows(trace):
        line = list("|".center(width) * len(nodes))
        start, end = (nodes.index(node) * width + width // 2
                      for node in (source, target))
        stroke = "=" if -1 in (source, target) else "-"
        for column in range(min(start, end) + 1, max(start, end)):
            line[column] = stroke
        line[start] = "o"
        if start < end:
            line[end - 1] = ">"
        elif start > end:
            line[end + 1] = "<"
        lines.append("".join(line) + text)
    lines.append("\nA1 is the first packet of flow A, and a1 the first reply.")
    return "\n".join(lines)
