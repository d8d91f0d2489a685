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

"""Redoes figure 6.1 and tables 6.1 and 6.2 of the thesis with our model, into
the directory in its argument.  See docs/model.md."""

import csv
import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import bench_plots
from attendre.model.spin import PROTOCOLS, Model, verify
from bench_report import number, table

MEGABYTES = 2000
ROUTE_FLOW_PY = (Path(__file__).resolve().parents[2]
                 / "python/attendre_lab/apps/route_flow.py")

# OpenFlow breaks these, so no protocol is checked for them.
WAIVED = "one-packet-in", "order"

ROUTE_FLOW = {1: range(1, 9), 2: range(1, 7), 3: range(1, 4), 4: range(1, 3),
              5: range(1, 3)}

# Hops, packets, flows, and the thesis's ratio of OpenFlow to Attendre.
COMPARED = {
    "route-flow": [(6, 2, 1, "200"), (1, 5, 1, "20"), (8, 1, 1, "2")],
    "learning": [(1, 1, 1, "1.0"), (1, 2, 1, "1.2"), (1, 3, 1, "2.2"),
                 (1, 4, 1, "5.2"), (2, 1, 1, "1.0"), (2, 2, 1, "1.2"),
                 (2, 3, 1, "2.5")],
    "energy": [(2, 1, 1, "1.4"), (2, 1, 2, "1.4"), (3, 1, 1, "5.7"),
               (3, 1, 2, "5.8")],
}

results = {}


@cache
def search(application, protocol, hops, packets, flows=1):
    key = application, protocol, hops, packets, flows
    result = results[key] = verify(Model(*key, waive=WAIVED), MEGABYTES)
    print(*key, result.transitions, result.verdict, file=sys.stderr)
    assert not result.counterexample
    return result


def row(application, hops, packets, flows, theirs):
    found = [search(application, protocol, hops, packets, flows)
             for protocol in PROTOCOLS]
    more = ["over " * bool(result.cut_short) for result in found]
    return (application, hops, packets, flows,
            *(f"{prefix}{result.transitions:,} / {result.seconds:.2f}"
              for prefix, result in zip(more, found)),
            more[0] + number(found[0].transitions / found[-1].transitions),
            theirs)


def search_in_python(protocol, hops, packets):
    """Returns the cell for the os-ken application.  Each search needs its own
    process."""
    output = subprocess.run(
        [sys.executable, "-B", "-m", "attendre.model", ROUTE_FLOW_PY, protocol,
         str(hops), str(packets), f"--memory={2 * MEGABYTES}",
         f"--waive={','.join(WAIVED)}"], env=os.environ | {"MODE": protocol},
        text=True, stdout=subprocess.PIPE).stdout
    found = dict(re.findall(r"^(\w+): ([\w.,]+)", output, re.M))
    assert found["verdict"] == "pass" or "--memory" in output, output
    return ("over " * (found["verdict"] != "pass")
            + f"{found['transitions']} / {found['time']}")


def curve(protocol, packets):
    """It ends before the first search that is incomplete."""
    for hops in ROUTE_FLOW[packets]:
        result = search("route-flow", protocol, hops, packets, 1)
        if result.cut_short:
            return
        yield hops, result.transitions


def figure():
    yield ("set multiplot layout 1,5; set logscale y; set yrange [10:1e9];"
           "set format y '%.0e'; set xlabel 'Switches'; set xtics 1; set grid")
    for packets, hops in ROUTE_FLOW.items():
        yield f"set title 'Transitions, {packets} packet{'s' * (packets > 1)}'"
        yield f"set xrange [0.5:{hops.stop - 0.5}]"
        yield from bench_plots.plot("with linespoints", {
            protocol: curve(protocol, packets) for protocol in PROTOCOLS})


def main(directory):
    directory.mkdir(parents=True, exist_ok=True)
    text = table("Transitions / seconds",
                 ["Application", "Hops", "Packets", "Flows", *PROTOCOLS,
                  "openflow to attendre", "In the thesis"],
                 [row(application, *case)
                  for application, cases in COMPARED.items()
                  for case in cases])
    bench_plots.draw(directory / "model.svg", 1300, 340, figure())

    text += table("The same for route_flow.py",
                  ["Hops", "Packets", "openflow", "attendre"],
                  [(6, 2, search_in_python("openflow", 6, 2),
                    search_in_python("attendre", 6, 2))])

    large = verify(Model("route-flow", "attendre", 8, 5))
    text += (f"Attendre, 8 hops, 5 packets: {large.verdict}, {large.states:,} "
             f"states, {large.transitions:,} transitions, "
             f"{large.seconds:.0f} s\n")
    (directory / "model.md").write_text(text)
    with open(directory / "model.csv", "w", newline="") as file:
        csv.writer(file).writerows([
            ["application", "protocol", "hops", "packets", "flows", "states",
             "transitions", "seconds", "verdict"],
            *([*key, result.states, result.transitions,
               round(result.seconds, 3), result.verdict]
              for key, result in results.items())])
    print(text + f"The table, the plot and the raw results are in {directory}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
