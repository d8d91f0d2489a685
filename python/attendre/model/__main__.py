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

"""Checks an application in every interleaving of its network's events."""

from __future__ import annotations

import argparse
import signal
import sys
from dataclasses import fields
from typing import Callable, NoReturn

from .inputs import Error
from .real import Unmodelled, legend
from .real.adviser import Adviser
from .real.replay import replay
from .spin import APPLICATIONS, FAULTS, PROTOCOLS, Model, Result, verify
from .trace import PROPERTIES, Legend, chart, explain

_STATUS = {"pass": 0, "fail": 2, "incomplete": 3}


class _Parser(argparse.ArgumentParser):
    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        """Status 2 is for a counterexample."""
        super().exit(min(status, 1), message)


def _number(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and lowest <= int(text) <= highest):
            raise argparse.ArgumentTypeError(
                f"must be a number from {lowest} to {highest}")
        return int(text)
    return parse


def _properties(text: str) -> tuple[str, ...]:
    names = tuple(text.split(","))
    if not set(names) <= set(PROPERTIES):
        raise argparse.ArgumentTypeError("takes " + ", ".join(PROPERTIES))
    return names


def _parse_arguments() -> tuple[Model, argparse.Namespace]:
    parser = _Parser(prog="ovs-attendre verify", description=__doc__)
    add = parser.add_argument
    add("application", help="a Python file for os-ken or Ryu, a Promela file, "
        f"or one of {', '.join(APPLICATIONS)}")
    add("protocol", choices=PROTOCOLS)
    add("hops", type=_number(1, 8), help="switches on a path")
    add("packets", type=_number(1, 7), help="in each flow")
    add("--flows", type=_number(1, 2), default=1, help="from the sender")
    for flag, meaning in (
            ("threads", "the controller's messages can pass each other"),
            ("both-ways", "a path also has entries for the replies"),
            ("update", "a flow moves to another path"),
            ("lose", "a link loses a flow's first packet"),
            ("timeouts", "holds and entries can time out at any moment"),
            ("move", "the replier moves, and gets one more packet"),
            ("replay", "repeat a counterexample on a private ovs-vswitchd")):
        add(f"--{flag}", action="store_true", help=meaning)
    add("--topology", metavar="FILE",
        help="the network, in Graphviz's syntax, in place of a line")
    add("--limit", type=_number(1, 7), default=0, help="packets in a hold")
    add("--fault", choices=FAULTS, help="seed it into Attendre")
    add("--waive", type=_properties, default=(), metavar="PROPERTY,...")
    add("--property", dest="property_file", metavar="FILE",
        help="a further one to check, in Python or Promela")
    add("--memory", type=_number(1, 1 << 20), default=8000, metavar="MB")
    add("--depth", type=_number(1, 1 << 24), default=10000, metavar="STEPS")

    args = parser.parse_args()
    model = Model(**{field.name: getattr(args, field.name)
                     for field in fields(Model)})
    if args.protocol != "attendre" and (
            args.fault or args.limit or args.timeouts and not model.is_python):
        parser.error("--fault, --limit and --timeouts are for attendre")
    elif model.is_python and (args.both_ways or args.update):
        parser.error("--both-ways and --update are for Promela applications")
    elif not model.is_python and (args.topology is not None or args.move
                                  or args.replay or model.has_python_property):
        parser.error("--topology, --move, --replay and a property in Python "
                     "are for Python applications")
    return model, args


def _show_progress(states: int) -> None:
    print(f"{states:,} states so far", file=sys.stderr, flush=True)


def _check(model: Model, args: argparse.Namespace) -> int:
    # The search and the adviser share the memory.
    megabytes = max(1, args.memory // (1 + model.is_python))
    adviser = None
    try:
        adviser = Adviser(model, megabytes) if model.is_python else None
    except Unmodelled as gap:
        result = Result(0, 0, 0, None, f"the model cannot follow {gap}")
    else:
        result = verify(model, megabytes, args.depth, _show_progress, adviser)

    verdict, reason = result.verdict, result.cut_short
    if trace := result.counterexample:
        words = legend.Legend(adviser) if adviser else Legend()
        print(chart(trace, words), end="\n\n", flush=True)
        reason = explain(trace, words)
        if adviser and args.replay:
            outcome = replay(adviser, trace)
            print(outcome.text, end="\n\n")
            if not outcome.agrees:
                verdict, reason = "incomplete", "the replay went another way"
    print(f"states: {result.states:,}",
          f"transitions: {result.transitions:,}",
          f"time: {result.seconds:.2f} s",
          f"verdict: {verdict}" + f", {reason}" * bool(reason), sep="\n")
    return _STATUS[verdict]


def main() -> int:
    model, args = _parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _check(model, args)
    except Error as error:
        sys.exit(f"ovs-attendre: {error}")
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
