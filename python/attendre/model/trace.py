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
    "no-exception": "a handler raised",
}
FLOW_MOD, PACKET_OUT, BARRIER_REQUEST, PACKET_IN = 1, 2, 3, 4
TABLE, FLOOD = 0, 255

_RACES = {1: "a packet came before the first switch's entry",
          2: "a packet came before a later switch's entry",
          3: "a packet-out came before its flow-mod"}
_CONSEQUENCES = "put", "ask", "hold", "limit", "report", "tell", "raise"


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

        # With a Python application, the steps before the sender's first.
        self.n_lead_in: int | None = None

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
            elif name == "start":
                self.n_lead_in = len(self.steps)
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


class Legend:
    """Says what a run's numbers stand for, with a Promela application.  A step
    whose message it calls None is not drawn."""

    def switch(self, node: int) -> str:
        return f"s{node + 1}"

    def packet(self, packet: int) -> str:
        return f"{'AaBb'[packet // 8]}{packet % 8 + 1}"

    def version(self, command: int) -> int:
        return command // 4

    def request(self, numbers: tuple[int, ...]) -> str | None:
        kind, _, packet, port, its_set, command = numbers
        output = {TABLE: "table", FLOOD: "flood"}.get(port, f"port {port}")
        text = (f"flow-mod {self.packet(packet)[0]} to {output}"
                if kind == FLOW_MOD
                else f"packet-out {self.packet(packet)} to {output}"
                if kind == PACKET_OUT else "barrier")
        if its_set:
            text += f", set {its_set // 4} of size {its_set % 4}"
        return text + ", encap" * (command > 0)

    def report(self, kind: int, number: int) -> str | None:
        return (f"packet-in {self.packet(number)}" if kind == PACKET_IN
                else "barrier reply")

    def exception(self, number: int) -> str:
        raise NotImplementedError("Promela has no exceptions")

    def notes(self, run: Trace) -> str:
        return "A1 is the first packet of flow A, and a1 the first reply."


def _describe_cause(trace: Trace, legend: Legend,
                    cause: Event) -> tuple[int, int, str | None]:
    """Returns the nodes at both ends of its arrow, and its text.  The
    controller is node -1."""
    name, numbers = cause
    if name in ("take", "lose"):
        target, port, packet, command = numbers
        return trace.links[target, port][0], target, (
            legend.packet(packet) + " is lost" * (name == "lose")
            + (f", with a command for set {legend.version(command)}"
               if command else ""))
    elif name == "obey":
        return -1, numbers[0], legend.request(numbers[1:])
    elif name == "hear":
        return numbers[0], -1, legend.report(*numbers[1:])
    elif name == "expire":
        return numbers[0], numbers[0], ("timeout" if numbers[1]
                                        else "grace is over")
    elif name == "age":
        return numbers[0], numbers[0], "entries expire"
    elif name == "move":
        replier = trace.n_switches + 1
        return replier, replier, "moves to another port"
    return -1, -1, "changes a route" if name == "update" else None


def _rows(trace: Trace, legend: Legend) -> Iterator[tuple[int, int, str]]:
    verbs = {"put": ("sends", 2), "ask": ("asks about", 2),
             "hold": ("holds", 1)}
    for number, step in enumerate(trace.steps):
        source, target, text = _describe_cause(trace, legend, step.cause)
        results = [f"{verbs[name][0]} {legend.packet(numbers[verbs[name][1]])}"
                   if name in verbs else "reaches its limit" if name == "limit"
                   else "a handler raises an exception"
                   for name, numbers in step.effects
                   if name not in ("report", "tell")]
        if number < (trace.n_lead_in or 0):
            if text and text.startswith("flow-mod"):
                yield source, target, text
        elif text or (results and step.cause.name == "hear"):
            yield source, target, (text or "connects") + (
                ": " + ", ".join(dict.fromkeys(results)) if results else "")


def explain(trace: Trace, legend: Legend) -> str:
    """Returns the property that a counterexample breaks, and how."""
    reason = f"{trace.violation}: {PROPERTIES[str(trace.violation)]}"
    if trace.violation == "no-exception":
        reason += " " + legend.exception(*trace.steps[-1].effects[-1].numbers)
    elif race := trace.race():
        reason += f", as {_RACES[race]} (race {race})"
    return reason


def chart(trace: Trace, legend: Legend = Legend()) -> str:
    """Returns a message sequence chart.  An arrow is drawn when it arrives."""
    n = trace.n_switches
    nodes = [n, *range(n), n + 1, -1]
    names = ["sender", *(legend.switch(node)[:8] for node in range(n)),
             "replier", "control"]
    width = 9

    lines = ["".join(name.center(width) for name in names).rstrip()]
    for source, target, text in _rows(trace, legend):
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
    lines.append("\n" + legend.notes(trace))
    return "\n".join(lines)
