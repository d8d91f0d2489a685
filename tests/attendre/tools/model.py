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

"""Runs "ovs-attendre verify" on the small configurations."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import python_cases
from python_cases import HERE, RACES, REPLAYED

DOCS = HERE.parents[2] / "docs"
STATUS = {"pass": 0, "error": 1, "fail": 2, "incomplete": 3}

# Arguments, verdict, and a part of the output.
CASES = [
    ("route-flow attendre 3 3 --threads", "pass", "transitions: "),
    ("route-flow attendre 2 2 --flows=2", "pass", ""),
    ("route-flow attendre 3 2 --both-ways --threads", "pass", ""),
    ("route-flow attendre 3 2 --lose", "pass", ""),
    ("route-flow attendre 2 3 --timeouts --limit=1", "pass", ""),
    ("learning attendre 2 2 --threads", "pass", ""),
    ("energy attendre 2 2 --update --threads", "pass", ""),
    (f"energy openflow 2 1 {RACES}", "pass", ""),
    ("route-flow barrier 3 1", "pass", ""),

    ("route-flow openflow 1 2", "fail", "(race 1)"),
    ("route-flow openflow 2 1", "fail", "(race 2)"),
    ("route-flow openflow 1 1 --threads", "fail", "(race 3)"),
    ("route-flow barrier 2 2 --waive=one-packet-in", "fail", "order: "),

    ("route-flow attendre 2 2 --fault=early-release", "fail", "order: "),
    ("route-flow attendre 2 1 --fault=wrong-comparison", "fail", "holds-end"),
    ("route-flow attendre 2 1 --fault=dead-encap", "fail", "(race 2)"),
    ("route-flow attendre 1 1 --fault=leaked-command", "fail", "commands-"),

    ("route-flow attendre 2 2 --depth=20", "incomplete", "--depth"),
    ("route-flow attendre 3 3 --memory=1", "incomplete", "--memory"),

    ("hop-by-hop.pml attendre 2 2", "pass", ""),
    ("route-flow attendre 1 3 --property=shallow.pml", "fail", "custom: "),
    ("forgetful.pml openflow 1 1", "fail", "no-loss: "),
    ("doubling.pml openflow 1 1", "fail", "no-duplicate: "),
    (f"bouncing.pml openflow 2 1 {RACES}", "fail", "no-loop: "),
    ("misspelt.pml attendre 1 1", "error", "misspelt.pml:"),
    ("route-flow attendre 1 1 --property=idle.pml", "error", "no property"),
    ("route-flow attendre 1 1 --property=/dev/zero", "error", "limit of 1"),
    ("missing.pml attendre 1 1", "error", "No such file"),
    ("energy attendre 1 1", "error", "at least 2 hops"),
    ("learning attendre 9 1", "error", "from 1 to 8"),
] + python_cases.CASES


def write_files(directory):
    """They are the manual's examples, as from Windows, and broken copies."""
    application, its_property = re.findall(r"```promela\n(.*?)```",
                                           (DOCS / "promela.md").read_text(),
                                           re.S)
    answer = re.search(r"packet_out\(.*\)", application)[0]
    for name, text in {
            "hop-by-hop": application,
            "shallow": its_property,
            "idle": f"#if 0\n{its_property}#endif\n#define ALWAYZ (false)\n",
            "forgetful": application.replace(answer, "skip"),
            "doubling": application.replace(answer, f"{answer}; {answer}"),
            "bouncing": application.replace("2 - IS_REPLY(packet)", "2 - sw"),
            "misspelt": application.replace("in_port, packet)", "in_port,"),
    }.items():
        Path(directory, f"{name}.pml").write_text(text, "utf-8-sig",
                                                  newline="\r\n")


def run_case(directory, arguments, verdict, text):
    """Returns what went wrong, if anything."""
    words = arguments.split()
    program = ([sys.executable, "-B", HERE / "random-runs.py"]
               if "random" in words else ["ovs-attendre", "verify"])
    settings = [word for word in words if word.startswith("MODE=")]
    words = [word for word in words if word not in ("random", *settings)]
    done = subprocess.run(["env", *settings, *program, *words],
                          cwd=directory, text=True, timeout=600,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if (done.returncode != STATUS[verdict] or text not in done.stdout
            or (verdict != "error" and not done.stdout.splitlines()[-1]
                .startswith(f"verdict: {verdict}"))
            or (verdict == "fail" and "sender" not in done.stdout)
            or (verdict == "fail" and "--replay" in words
                and REPLAYED not in done.stdout)):
        return f"{done.stdout}\nExpected {verdict}, with '{text}'."


def main(part=""):
    """Runs the cases that have 'part' in their arguments."""
    cases = [case for case in CASES if re.search(part, case[0])]
    n_failed = 0
    with tempfile.TemporaryDirectory() as directory, \
            ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        write_files(directory)
        python_cases.write_files(directory, (DOCS / "model.md").read_text())
        problems = pool.map(lambda case: run_case(directory, *case), cases)
        for number, (case, problem) in enumerate(zip(cases, problems), 1):
            print(f"{number:3}: {case[0] + ' - ' + case[1]:66}",
                  f"FAILED\n{problem}" if problem else "ok", flush=True)
            n_failed += bool(problem)
    print(f"{len(cases) - n_failed} passed, {n_failed} failed")
    return bool(n_failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
