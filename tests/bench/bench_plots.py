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

"""Draws the results with gnuplot."""

import statistics
import subprocess

from attendre_lab.controllers import MODES
from bench_lab import VARIANTS
from bench_results import percentile

STYLES = {"stock": "lc '#e69f00'", "openflow": "lc '#e69f00' dt 2",
          "barrier": "lc '#777777' dt 4", "attendre": "lc '#0072b2'"}


def draw(path, width, height, commands):
    subprocess.run(["gnuplot"], check=True, text=True, cwd=path.parent, input=(
        f"set terminal svg size {width},{height} background 'white' "
        f"font 'sans-serif,11' noenhanced\nset output '{path.name}'\n"
        + "\n".join(commands) + "\n"))


def plot(how, series):
    """'series' maps variants to lists of points."""
    yield "plot " + ", ".join(f"'-' {how} {STYLES[variant]} title '{variant}'"
                              for variant in series)
    for points in series.values():
        yield from (" ".join(map(str, point)) for point in points)
        yield "e"


def with_range(x, values):
    return x, statistics.median(values), min(values), max(values)


def throughput(directory, results):
    def panels():
        yield "set multiplot layout 2,1; set yrange [0:]; set ylabel 'Mpps'"
        yield "set style fill solid 0.5; set grid ytics"
        for metric, title in (("mpps", "Established flows"),
                              ("busy-mpps", "Beside 1,000 new flows/s")):
            cases = [case for case in results.cases
                     if results.by_run(case, "attendre", metric)]
            if not cases:
                continue
            yield f"set xrange [-0.5:{len(cases) - 0.5}]; set xtics (" + (
                ", ".join(f"'{case}' {x}" for x, case in enumerate(cases))
                + ")")
            yield f"set title '{title}: median and range'"
            yield from plot("using 1:2:3:4:(0.3) with boxerrorbars", {
                variant: [with_range(x + offset, values)
                          for x, case in enumerate(cases)
                          if (values := results.by_run(case, variant, metric))]
                for variant, offset in zip(VARIANTS, (-0.17, 0.17))})

    if results.cases:
        draw(directory / "throughput.svg", 760, 520, panels())


def distributions(results, cases):
    """Yields the thesis's figure 6.2: a row for each path, a column for each
    gap."""
    n_gaps = len({case.gap for case in cases})
    yield (f"set multiplot layout {len(cases) // n_gaps},{n_gaps} title "
           f"'SYN round trip in ms, {cases[0].controller} controller: CDF'")
    yield "set logscale x; set yrange [0:1]; set ytics 0.2; set grid"
    yield "set xrange [0.5:2000]; set mxtics 1; set key bottom right samplen 2"
    for number, case in enumerate(cases, 1):
        yield "set key on" if number == n_gaps else "set key off"
        yield f"set title '{case.n_hops} hops, {case.delays}, {case.gap} ms'"
        yield from plot("with lines lw 1.5", {
            mode: [(percentile(max(percent, 1))(samples), percent / 100)
                   for percent in range(0, 101, 4)]
            for mode in MODES
            for samples in [results.samples(case, mode, "rtt-ms")]})


def by_gap(results, cases):
    firsts = [case for case in cases if case.gap == cases[0].gap]
    yield (f"set multiplot layout 2,{-(-len(firsts) // 2)} title "
           "'SYN round trip, 80th percentile: median and range of the runs'")
    yield "set logscale x 2; set logscale y; set grid; set xrange [0.8:40]"
    yield "set xlabel 'gap (ms)'; set ylabel 'ms'; set yrange [0.5:2000]"
    for first in firsts:
        yield "set title '{}, {}, {} hops'".format(*first)
        yield from plot("using 1:2:3:4 with yerrorlines pt 7 ps 0.4", {
            mode: [with_range(case.gap, results.by_run(case, mode, "rtt-ms",
                                                       percentile(80)))
                   for case in cases if case[:3] == first[:3]]
            for mode in MODES})
        yield "unset key"


def sweep(directory, delays):
    """Draws the thesis's figure 6.3 from each mode's sorted 'delays'."""
    draw(directory / "sweep.svg", 560, 320, [
        "set title 'The first packet over six switches, by the formulae: CDF'",
        "set xlabel 'ms'; set yrange [0:1]; set grid; set key bottom right",
        *plot("with lines lw 1.5", {
            mode: [(times[(len(times) - 1) * percent // 100], percent / 100)
                   for percent in range(101)]
            for mode, times in delays.items()})])


def tcp(directory, results, cases):
    for controller in {case.controller for case in cases}:
        own = [case for case in cases if case.controller == controller]
        n_gaps = len({case.gap for case in own})
        draw(directory / f"tcp-cdf-{controller.lower()}.svg", 220 * n_gaps,
             190 * len(own) // n_gaps + 30, distributions(results, own))
    if cases:
        draw(directory / "tcp-gaps.svg", 1100, 560, by_gap(results, cases))
