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

"""Replays random runs of the model with a Python application on real switches:

    random-runs.py APPLICATION PROTOCOL HOPS PACKETS [FLAG]...

After each step, those must have sent what the model's switch did."""

import os
import sys
from pathlib import Path

from attendre.model import spin, trace
from attendre.model.pan import run_pan
from attendre.model.real.adviser import Adviser
from attendre.model.real.legend import Legend
from attendre.model.real.replay import replay

ROOM = 15


def main(application, protocol, hops, packets, *flags):
    first, last = map(int, os.environ.get("ATTENDRE_SEEDS", "1 3").split())
    model = spin.Model(application, protocol, int(hops), int(packets),
                       waive=tuple(set(trace.PROPERTIES) - {"custom"}),
                       **dict.fromkeys(flags, True))
    adviser = Adviser(model, 1000)
    with spin.workspace(model, adviser) as directory:
        # Every run that ends is then a counterexample.
        Path(directory, "property.pml").write_text("#define AT_END false\n")
        spin.compile_search(model, directory, ROOM, 1000, "-DP_RAND",
                            "-DT_RAND")
        runs = set()
        for seed in range(first, last + 1):
            run_pan(directory, ["-n", "-w16", f"-RS{seed}"], adviser)
            run = trace.Trace(run_pan(directory, ["-S"], adviser))
            assert run.violation == "custom" and not adviser.gap, adviser.gap
            runs.add(str(run.steps))
            run.violation = None
            outcome = replay(adviser, run)
            assert outcome.agrees, (
                f"seed {seed}\n{trace.chart(run, Legend(adviser))}\n"
                + outcome.text)
    assert len(runs) > 1 or first == last
    print("verdict: pass")


if __name__ == "__main__":
    main(*sys.argv[1:])
