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

"""Runs seeded random scenarios on our switch and on stock, and shrinks those
in which they differ.  The exit status is 2 if any did, and 3 if the scenarios
proved too little."""

import argparse
import collections
import os
import sys
import time

from connection import Died, Stuck

from . import cache, fairness, generate, habits, packets, run, shrink, steps
from .dialogue import Dialogue
from .judge import Fault, Judge
from .switch import Encoder, Malformed, Switch

# Nothing frees recirculation IDs while the revalidators are paused.
SCENARIOS_PER_LIFE = 2000

# The shares of scenarios that a run of some length must reach, or stay under.
ENOUGH_TO_TELL = 100
AT_MOST = {"only bounded": .1, "not judged": .03}


class Oracle:
    """For pipelines."""

    AT_LEAST = {"with packets held": .5, "with packets released": .3}
    scenario = staticmethod(generate.scenario)

    def __init__(self, args):
        self.encoder = Encoder(args.encoder)
        self.ours, self.stock = (
            Switch(os.path.abspath(program), os.path.abspath(args.schema),
                   os.path.join(args.directory, name), self.encoder)
            for name, program in (("ours", args.ours), ("stock", args.stock)))

    def close(self):
        self.ours.kill()
        self.stock.kill()
        self.encoder.close()

    def death(self, error):
        return Fault("our switch is stuck" if isinstance(error, Stuck)
                     else "our switch died", self.ours.bury(error)[:80])

    def restart(self):
        """Returns a Fault if our switch does not exit cleanly."""
        self.stock.kill()
        try:
            if self.ours.process:
                self.ours.stop()
        except Died as error:
            return self.death(error)

    def examine(self, scenario):
        """Returns a Fault or None, the Record, and what there is to count."""
        record, death = run.Record([], {}), None
        try:
            run.run_ours(self.ours, scenario, record)
        except Died as error:
            death = self.death(error)
        try:
            if death:
                run.run_stock(self.stock, list(
                    filter(None, map(steps.for_stock, record.steps))))
                return death, record, {}
            judge = Judge(record, self.stock)
            return judge.verdict(), record, judge.tally
        except Died as error:
            return self.excuse(error, record)

    def excuse(self, error, record):
        """A scenario that kills stock says nothing of our switch."""
        words = self.stock.bury(error)[-1].split("|")[-1]
        return None, record, {"not judged": 1,
                              f"not judged: stock died: {words}": 1}

    def shrink(self, scenario, fault, record):
        """Returns the Fault and the Record of the least that fails so."""
        least = fault, record

        def fails(less):
            nonlocal least
            try:
                other, other_record, _ = self.examine(less)
            except Malformed:
                return False
            is_same = other is not None and other.kind == fault.kind
            if is_same:
                least = other, other_record
            return is_same

        self.ours.kill()
        self.stock.kill()
        if not fails(scenario):
            fault.details.append("It passes on new switches: earlier "
                                 "scenarios or chance had a part in it.")
        else:
            shrink.shrink(scenario, fails)
        return least

    def print_record(self, record):
        for i, step in enumerate(record.steps):
            print(steps.shell(step))
            for packet, stays in record.stays.items():
                label = "%d.%d" % packets.label(record.steps[packet].frame)
                for stay in dict.fromkeys(stays):
                    if i == stay.end:
                        print(f"#   {label} leaves its hold")
                    elif i == stay.start:
                        print(f"#   {label} is held: {stay.hold.kind} in "
                              f"table {stay.hold.table} of {stay.hold.bridge}")

    def print_set_up(self):
        print("# To replay, start ovs-vswitchd --enable-dummy with an empty "
              "database, and first run:", *steps.set_up_shell(), "", sep="\n")


class ControllerOracle(Oracle):
    AT_LEAST = {"with packets held": .5, "with packets released": .2,
                "with buffer IDs": .3}
    scenario = staticmethod(habits.scenario)

    def examine(self, scenario):
        """The record is a list of lines."""
        record = list(map(str, scenario))
        try:
            ours = Dialogue(self.ours, is_ours=True).run(scenario)
        except Died as error:
            return self.death(error), record, {}
        stock = Dialogue(self.stock, is_ours=False).run(scenario)

        record += "# Ours:", *ours.lines, "# Stock:", *stock.lines
        return fairness.verdict(scenario, ours, stock), record, {
            "with packets held": ours.n_held > 0,
            "with packets released": ours.attendre["packets-released"] > 0,
            "with buffer IDs": ours.n_ids > 0}

    def print_record(self, record):
        print(*record, sep="\n")

    def print_set_up(self):
        print("# To replay, run the oracle with the seed alone.\n")


class CacheOracle(Oracle):
    AT_LEAST = {"with datapath flows compared": .9}
    scenario = staticmethod(cache.scenario)

    def examine(self, scenario):
        record = run.Record([step for step in scenario
                             if not isinstance(step, cache.Revalidators)], {})
        try:
            fault, tally = cache.verdict(scenario, self.ours, self.stock)
        except Died as error:
            if self.stock.process and self.stock.process.poll() is not None:
                return self.excuse(error, record)
            death = self.death(error)
            try:
                cache.run_on_stock(scenario, self.stock)
            except Died as its_error:
                return self.excuse(its_error, record)
            return death, record, {}
        return fault, record, tally


def print_fault(where, fault):
    print(f"# {where}: {fault.kind}")
    for line in fault.details:
        print("#  ", line)


def run_seeds(oracle, args):
    totals = collections.Counter()
    for seed in range(args.seed, args.seed + args.count):
        scenario = oracle.scenario(seed)
        fault, record, tally = oracle.examine(scenario)
        totals.update({name: int(n) for name, n in tally.items()},
                      scenarios=1)
        if fault:
            if not args.no_shrink:
                fault, record = oracle.shrink(scenario, fault, record)
            print_fault(f"seed {seed}", fault)
            totals.update(("failed", f"failed: {fault.kind}"))
        if fault or args.verbose:
            oracle.print_record(record)
            print(flush=True)

        is_last = (totals["scenarios"] == args.count
                   or totals["failed"] >= args.max_failures)
        if is_last or not totals["scenarios"] % SCENARIOS_PER_LIFE:
            if fault := oracle.restart():
                print_fault(f"after seed {seed}", fault)
                totals.update(("failed", f"failed: {fault.kind}"))
            if is_last:
                break
            print(f"# {totals['scenarios']} scenarios, "
                  f"{totals['failed']} failed", flush=True)
    return totals


def shortcomings(oracle, totals):
    n = totals["scenarios"]
    if n >= ENOUGH_TO_TELL:
        yield from (f"too few scenarios {name}" for name, share
                    in oracle.AT_LEAST.items() if totals[name] < share * n)
        yield from (f"too many scenarios {name}" for name, share
                    in AT_MOST.items() if totals[name] > share * n)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="oracle", description=__doc__)
    add = parser.add_argument
    add("--ours", required=True, help="our ovs-vswitchd")
    add("--stock", required=True, help="upstream's ovs-vswitchd")
    add("--schema", required=True, help="vswitch.ovsschema")
    add("--encoder", default="attendre-encode", help="that program")
    add("--directory", default=".", help="where the switches' files go")
    add("--seed", type=int, default=1, help="the first scenario's seed")
    add("--count", type=int, default=1, help="the number of scenarios")
    add("--max-failures", type=int, default=1, metavar="N",
        help="stop after N failures")
    add("--controllers", dest="oracle", action="store_const", default=Oracle,
        const=ControllerOracle, help="draw controllers in place of pipelines")
    add("--cache", dest="oracle", action="store_const", const=CacheOracle,
        help="change pipelines under their datapath flows, and hold nothing")
    add("--no-shrink", action="store_true", help="print failures whole")
    add("-v", "--verbose", action="store_true", help="print each scenario")
    return parser.parse_args()


def main():
    args, start = parse_arguments(), time.monotonic()
    oracle = args.oracle(args)
    try:
        totals = run_seeds(oracle, args)
    finally:
        oracle.close()

    if totals["failed"]:
        oracle.print_set_up()
    for name, n in sorted(totals.items()):
        print(f"{name}: {n}")
    print(f"seconds: {time.monotonic() - start:.1f}")
    problems = list(shortcomings(oracle, totals))
    for problem in problems:
        print(problem)
    return 2 if totals["failed"] else 3 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
