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

"""Runs SPIN on the model."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterator

from .inputs import Error as Error, read_text
from .pan import Adviser, run_pan
from .trace import PROPERTIES, Trace

HERE = Path(__file__).parent
APPLICATIONS = "route-flow", "learning", "energy"
PROTOCOLS = "openflow", "barrier", "attendre"
FAULTS = "early-release", "wrong-comparison", "dead-encap", "leaked-command"
FLAGS = "threads", "both_ways", "update", "lose", "timeouts"

# Messages in a control channel, and versions.  Less makes a state smaller.
# Links get more room with them.
_ROOMS = 4, 8, 15, 30

# Up to so many packets times hops, optimizing takes longer than the search.
_SMALL = 9

# How long to look for a shorter counterexample than the first.
_SECONDS_TO_SHORTEN = 20

_SECONDS_BETWEEN_REPORTS = 5


@dataclass(frozen=True)
class Model:
    application: str            # One of APPLICATIONS, or a file.
    protocol: str
    hops: int
    packets: int
    flows: int = 1
    threads: bool = False
    both_ways: bool = False
    update: bool = False
    lose: bool = False
    timeouts: bool = False
    limit: int = 0
    fault: str | None = None
    waive: tuple[str, ...] = ()
    property_file: str | None = None
    topology: str | None = None
    move: bool = False

    @property
    def is_python(self) -> bool:
        return self.application.lower().endswith(".py")

    @property
    def has_python_property(self) -> bool:
        return (self.property_file or "").lower().endswith(".py")

    def defines(self, room: int) -> list[str]:
        values = {
            "PROTOCOL": PROTOCOLS.index(self.protocol),
            "HOPS": self.hops,
            "PACKETS": self.packets,
            "CONVERSATIONS": self.flows,
            "LIMIT": self.limit,
            "FAULT": FAULTS.index(self.fault) + 1 if self.fault else 0,
            "WAIVED": sum(1 << [*PROPERTIES].index(name)
                          for name in set(self.waive)),
            "ROOM": room,
            **{flag.upper(): int(getattr(self, flag)) for flag in FLAGS}}
        return [f"-D{name}={value}" for name, value in values.items()]


@dataclass
class Result:
    states: int
    transitions: int
    seconds: float
    counterexample: Trace | None
    cut_short: str | None       # Why the search is incomplete.

    @property
    def verdict(self) -> str:
        return ("fail" if self.counterexample
                else "incomplete" if self.cut_short else "pass")


def _run(directory: Path, *command: str) -> str:
    if not shutil.which(command[0]):
        raise Error(f"{command[0]} is missing: install the Debian package "
                    + command[0])
    done = subprocess.run(command, cwd=directory, text=True, errors="replace",
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return done.stdout


def _include(name: str | None) -> str:
    """Returns the text of a user's file, such that errors name it."""
    if not name:
        return ""
    quoted = name.replace("\\", "\\\\").replace('"', '\\"')
    return f'#line 1 "{quoted}"\n' + read_text(name)


def _check_property(model: Model, directory: Path) -> None:
    """A file that defines neither macro would let every search pass."""
    macros = _run(directory, "gcc", "-E", "-dM", "-x", "c", "-include",
                  "names.pml", *model.defines(_ROOMS[0]), "property.pml")
    if not re.search(r"^#define (ALWAYS|AT_END) |: error: ", macros, re.M):
        raise Error(f"{model.property_file}: this defines no property: it "
                    "needs #define ALWAYS or #define AT_END")


@contextmanager
def workspace(model: Model, adviser: Adviser | None = None) -> Iterator[Path]:
    application = (str(HERE / "apps" / f"{model.application}.pml")
                   if model.application in APPLICATIONS else model.application)
    with tempfile.TemporaryDirectory(prefix="attendre-") as name:
        directory = Path(name)
        for source in HERE.glob("*.pml"):
            shutil.copy(source, directory)
        its_property = (None if model.has_python_property
                        else model.property_file)
        for target, text in (("application.pml", adviser.to_promela()
                              if adviser else _include(application)),
                             ("property.pml", _include(its_property))):
            (directory / target).write_text(text, encoding="utf-8")
        if its_property is not None:
            _check_property(model, directory)
        yield directory


def simulate(model: Model, directory: Path, seed: int) -> Trace:
    """Returns one random run.  'directory' is the model's workspace."""
    return Trace(_run(directory, "spin", "-B", f"-n{seed}",
                      *model.defines(_ROOMS[-1]), "main.pml"))


def compile_search(model: Model, directory: Path, room: int, megabytes: int,
                   *flags: str) -> None:
    for stale in "pan", "pan.c", "main.pml.trail":
        (directory / stale).unlink(missing_ok=True)
    complaints = _run(directory, "spin", "-a", *model.defines(room),
                      "main.pml")
    if "rror" not in complaints:
        is_small = model.packets * model.hops * model.flows <= _SMALL
        complaints = _run(directory, "gcc", "-w", "-O0" if is_small else "-O2",
                          "-DSAFETY", "-DNOREDUCE", "-DVECTORSZ=16384",
                          f"-DMEMLIM={megabytes}", "-DFREQ=1000", "-o", "pan",
                          "pan.c", *flags,
                          *[str(HERE / "consult.c")] * model.is_python)
    if not (directory / "pan").exists():
        raise Error("the model does not compile:\n"
                    + complaints.rstrip()[:2000])


def _search(directory: Path, depth: int, adviser: Adviser | None,
            progress: Callable[[int], None]) -> Result:
    start = reported = time.monotonic()

    def report(line: str) -> None:
        nonlocal reported
        states = re.search(r"States= *(\S+)", line)
        if states and time.monotonic() > reported + _SECONDS_BETWEEN_REPORTS:
            reported = time.monotonic()
            progress(int(float(states[1])))

    output = run_pan(directory, ["-n", "-w20", f"-m{depth}"], adviser, report)
    states, transitions = (re.search(rf"(\S+) {what}", output)
                           for what in ("states, stored", r"transitions \(="))
    if not states or not transitions:
        raise Error("the search broke off:\n" + output[-2000:].rstrip())
    return Result(
        int(float(states[1])), int(float(transitions[1])),
        time.monotonic() - start, None,
        "the search reached --depth" if "depth too small" in output
        else "the search reached --memory"
        if re.search("MEMLIM bound|out of memory|Interrupted", output)
        else None if "errors: 0" in output and "not completed" not in output
        else output.strip().splitlines()[0])


def verify(model: Model, megabytes: int = 8000, depth: int = 10000,
           progress: Callable[[int], None] = lambda states: None,
           adviser: Adviser | None = None) -> Result:
    """Searches all interleavings, up to the first violation.  A Python
    application needs an 'adviser'."""
    def read_trail(room: int) -> Trace:
        # Only the search itself can run the C that consults the adviser.
        return Trace(run_pan(directory, ["-S", f"-m{depth}"], adviser)
                     if adviser else _run(directory, "spin", "-B", "-t",
                                          *model.defines(room), "main.pml"))

    with workspace(model, adviser) as directory:
        trail = directory / "main.pml.trail"
        for room in _ROOMS[bool(adviser):]:
            compile_search(model, directory, room, megabytes)
            result = _search(directory, depth, adviser, progress)
            if adviser and not result.cut_short and adviser.begin_again():
                first, result = result, _search(directory, depth, adviser,
                                                progress)
                result.states += first.states
                result.transitions += first.transitions
                result.seconds += first.seconds
            if not trail.exists():
                result.cut_short = (adviser and adviser.gap
                                    or result.cut_short or None)
                return result

            trace = read_trail(room)
            if trace.violation:
                run_pan(directory, ["-n", "-w20", "-i", f"-m{depth}"], adviser,
                        seconds=_SECONDS_TO_SHORTEN)
                shorter = read_trail(room)
                result.counterexample = shorter if shorter.violation else trace
                return result
            elif not trace.overflow:
                raise Error(f"the model is at fault: {result.cut_short}")
    result.cut_short = "a channel of the model is too small"
    return result
