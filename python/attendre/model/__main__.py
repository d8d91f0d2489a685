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

from .spin import APPLICATIONS, FAULTS, PROTOCOLS, Error, Model, verify
from .trace import PROPERTIES, chart

_STATUS = {"pass": 0, "fail": 2, "incomplete": 3}
_RACES = {1: "a packet came before the first switch's entry",
          2: "a packet came before a later switch's entry",
          3: "a packet-out came before its flow-mod"}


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


def _parse_arguments() -> argparse.Namespace:
    parser = _Parser(prog="ovs-attendre verify", description=__doc__)
    add = parser.add_argument
    add("application", help=f"{', '.join(APPLICATIONS)}, or a Promela file")
    add("protocol", choices=PROTOCOLS)
    add("hops", type=_number(1, 8), help="switches on a path")
    add("packets", type=_number(1, 7), help="in each flow")
    add("--flows", type=_number(1, 2), default=1, help="from the sender")
    for flag, meaning in (
            ("threads", "the controller's messages can pass each other"),
            ("both-ways", "a path also has entries for the replies"),
            ("update", "a flow moves to another path"),
            ("lose", "a link loses a flow's first packet"),
            ("timeouts", "holds can time out at any moment")):
        add(f"--{flag}", action="store_true", help=meaning)
    add("--limit", type=_number(1, 7), default=0, help="packets in a hold")
    add("--fault", choices=FAULTS, help="seed it into Attendre")
    add("--waive", type=_properties, default=(), metavar="PROPERTY,...")
    add("--property", dest="property_file", metavar="FILE",
        help="a further one to check")
    add("--memory", type=_number(1, 1 << 20), default=8000, metavar="MB")
    add("--depth", type=_number(1, 1 << 24), default=10000, metavar="STEPS")

    args = parser.parse_args()
    if args.protocol != "attendre" and (args.fault or args.limit
                                        or args.timeouts):
        parser.error("--fault, --limit and --timeouts are for attendre")
    return args


def _show_progress(states: int) -> None:
    print(f"{states:,} states so far", file=sys.stderr, flush=True)


def main() -> int:
    args = _parse_arguments()
    model = Model(**{field.name: getattr(args, field.name)
                     for field in fields(Model)})
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result = verify(model, args.memory, args.depth, _show_progress)
    except Error as error:
        sys.exit(f"ovs-attendre: {error}")
    except KeyboardInterrupt:
        return 130

    reason = result.cut_short
    if trace := result.counterexample:
        print(chart(trace), end="\n\n")
        reason = f"{trace.violation}: {PROPERTIES[str(trace.violation)]}"
        if race := trace.race():
            reason += f", as {_RACES[race]} (race {race})"
    print(f"states: {result.states:,}",
          f"transitions: {result.transitions:,}",
          f"time: {result.seconds:.2f} s",
          f"verdict: {result.verdict}" + f", {reason}" * bool(reason),
          sep="\n")
    return _STATUS[result.verdict]


if __name__ == "__main__":
    sys.exit(main())
