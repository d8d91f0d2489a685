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

"""Turns the results into tables, and sets them against the targets."""

import statistics

import bench_formulae
import bench_plots
import bench_proxy
import bench_setup_rate
import bench_shadow
import bench_tcp
import bench_trace
import bench_updates
from attendre_lab.controllers import MODES
from bench_lab import VARIANTS
from bench_results import AT_LEAST, AT_MOST, Results, percentile

MAX_HOLD_BYTES = {"miss": 512, "command": 640}
MAX_TRANSLATIONS = 100


def number(value):
    """Three digits, and no exponent."""
    return f"{value:#.3g}" if 0 < value < 99.95 else f"{value:,.0f}"


def spread(values):
    text = number(statistics.median(values))
    if min(values) != max(values):
        text += f" ({number(min(values))} to {number(max(values))})"
    return text


def verdict(met):
    return "met" if met else "**missed**"


def compare(work, stock, ours, bound=None, target=None):
    """Returns a row for two lists of runs."""
    base = statistics.median(stock)
    ratio = statistics.median(ours) / base if base else float("inf")
    goal = (f"{bound[1]} {target}: {verdict(bound[0](ratio, target))}"
            if bound else "")
    return work, spread(stock), spread(ours), f"{ratio:.3f}", goal


def both(results, case, metric):
    return [results.by_run(case, variant, metric) for variant in VARIANTS]


def established_rows(directory):
    speeds = Results(directory, "throughput")
    counts = Results(directory, "instructions")
    for case in speeds.cases:
        stock, ours = both(speeds, case, "flows-crc")
        same = "identical" if len({*stock, *ours}) == 1 else "**different**"
        yield compare(f"Established flows, {case}, {same} datapath flows "
                      "(Mpps)", *both(speeds, case, "mpps"), AT_LEAST, 0.99)
    for case in counts.cases:
        yield compare(f"Instructions per packet, {case}",
                      *both(counts, case, "instructions"), AT_MOST, 1.01)

    for case in speeds.cases:
        stock, ours = both(speeds, case, "busy-mpps")
        if stock:
            yield compare(f"Beside 1,000 new flows/s, {case} (Mpps)", stock,
                          ours, AT_LEAST, 1.2)
            stock, ours = both(speeds, case, "lost-percent")
            yield ("...of their packets, lost (%)", spread(stock),
                   spread(ours), "", f"none: {verdict(not any(ours))}")


def tcp_rows(directory):
    """Has the worst of the cells that share a target."""
    results = Results(directory, "tcp")
    cases = [bench_tcp.Case.parse(case) for case in results.cases]

    def runs(case):
        return [results.by_run(case, mode, "rtt-ms", percentile(80))
                for mode in ("openflow", "attendre")]

    def ratio(case):
        plain, ours = map(statistics.median, runs(case))
        return ours / plain

    overloaded = [case for case in cases
                  if (case.controller, case.gap) == ("os-ken", 1)]
    for name, some, target in (("all", cases, 1),
                               ("os-ken's at 1 ms", overloaded, 0.5)):
        if some:
            worst = max(some, key=ratio)
            yield compare(f"SYN round trip, worst cell of {name}: {worst} "
                          "(ms)", *runs(worst), AT_MOST, target)


def setup_rate_rows(directory):
    results = Results(directory, "setup-rate")
    if bench_setup_rate.LEARNING not in results.cases:
        return

    plain, floor, busy, learning = (
        both(results, case, "flows-per-second") for case in (
            bench_setup_rate.CASE, bench_setup_rate.FLOOR,
            bench_setup_rate.BUSY, bench_setup_rate.LEARNING))
    yield compare(f"New 20-packet flows/s, {bench_setup_rate.CASE}", *plain,
                  AT_LEAST, 30)
    yield ("...of their packets, reordered (%)", *map(spread, both(
        results, bench_setup_rate.CASE, "reordered-percent")), "", "")
    yield compare("...against stock with the entries in place", floor[0],
                  plain[1], AT_LEAST, 0.5)
    yield compare("...under ovs-testcontroller", *learning, AT_LEAST, 10)
    yield compare("...kept up beside established flows", *busy)
    yield compare("...the same, against ours without them", plain[1], busy[1],
                  AT_LEAST, 0.8)

    stock, ours = both(results, bench_setup_rate.BUSY, "translations")
    yield ("Translations for one exact flow-mod at each hop, beside those",
           spread(stock), spread(ours), "", f"under {MAX_TRANSLATIONS}: "
           + verdict(max(ours) < MAX_TRANSLATIONS))


def barrier_rows(directory):
    results = Results(directory, "barriers")
    for case in results.cases:
        yield compare(f"Barrier's reply, {case}; only ours is truthful (ms)",
                      *both(results, case, "reply-ms"), AT_MOST, 3)


def release_rows(directory):
    results = Results(directory, "release")
    for case in results.cases:
        packet_out = results.by_run(case, "stock", "first-us")
        for work, metric, *goal in (
                ("Flow-mod to its buffered packet", "first-us"),
                ("...to the first of 100 held behind that", "first-held-us",
                 AT_MOST, 1.5),
                ("...to the last", "last-held-us")):
            yield compare(f"{work}, against a packet-out (us)", packet_out,
                          results.by_run(case, "attendre", metric), *goal)


def flow_mod_rows(directory):
    results = Results(directory, "flow-mods")
    for case in results.cases:
        rates = both(results, case, "flow-mods-per-second")
        if rates[0]:
            yield compare(f"Flow-mods/s, {case}", *rates, AT_LEAST, 0.95)
        else:
            yield compare(f"Flow-mod, {case} (us)",
                          *both(results, case, "flow-mod-us"), AT_MOST, 1.5)


def memory_rows(directory):
    results = Results(directory, "memory")
    for case in results.cases:
        size = results.median(case, "attendre", "bytes")
        if case == "packet":
            yield "Bytes per held packet of 60", "", number(size), "", ""
        else:
            yield (f"Bytes per hold that a {case} opens, beyond its packets",
                   "", number(size), "", f"at most {MAX_HOLD_BYTES[case]}: "
                   + verdict(size <= MAX_HOLD_BYTES[case]))


def table(title, heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "" if len(lines) == 2 else f"## {title}\n\n" + "".join(
        "| " + " | ".join(map(str, line)) + " |\n" for line in lines) + "\n"


def tcp_table(results, cases):
    def row(case):
        runs = [results.by_run(case, mode, "rtt-ms", percentile(80))
                for mode in MODES]
        ratio = statistics.median(runs[-1]) / statistics.median(runs[0])
        return (*case, *map(spread, runs),
                f"**{ratio:.2f}**" if ratio > 1 else f"{ratio:.2f}")

    return table("SYN round trip, 80th percentile in ms",
                 ["Controller", "Delays", "Hops", "Gap (ms)", *MODES,
                  f"{MODES[-1]} / {MODES[0]}"], map(row, cases))


def formula_table(results, cases, idle, flow_mods):
    if not (cases and idle.cases and flow_mods.cases):
        return ""
    hop, round_trip = (idle.median("idle", "stock", f"{name}-us") / 1000
                       for name in ("hop", "round-trip"))
    message = 1000 / flow_mods.median("0 holds", "stock",
                                      "flow-mods-per-second")

    def row(case):
        delays = bench_formulae.Delays(
            hop, message, results.median(case, "openflow", "controller-ms"),
            [round_trip + 2 * bench_tcp.one_way_delay_ms(case.delays, n + 1)
             for n in range(case.n_hops)])
        return [*case[:3], number(delays.controller), *(
            f"{number(results.median(case, mode, 'one-way-ms'))} / "
            + number(bench_formulae.BY_MODE[mode](delays)) for mode in MODES)]

    longest_gap = max(case.gap for case in cases)
    return table(
        f"First packet's delay in ms, measured / formula (hop {number(hop)}, "
        f"flow-mod {number(message)}, round trip {number(round_trip)})",
        ["Controller", "Delays", "Hops", "Controller's time", "openflow, 6.3",
         "barrier, 6.4", "attendre, 6.5"],
        [row(case) for case in cases if case.gap == longest_gap])


def meter_table(results):
    return table(
        "A flow at half the rate of a meter behind its hold, in packets",
        ["Answer's delay, and meter", "Sent", "Lost on stock",
         "Lost with Attendre"],
        [(case, *(f"{results.median(case, variant, metric):,.0f}"
                  for variant, metric in (("stock", "sent"), ("stock", "lost"),
                                          ("attendre", "lost"))))
         for case in results.cases])


def sweep_table(delays):
    """Has what the claims of the thesis's section 6.3.4 rest on."""
    worst = max(delays["attendre"])
    return table(
        f"The thesis's numerical sweep, in ms: {len(delays['attendre']):,} "
        "cases",
        ["Mode", "Best", "Median", "Worst",
         "Cases slower than Attendre's worst (%)"],
        [(mode, *map(number, (min(times), statistics.median(times), max(times),
                              100 * statistics.mean(time > worst
                                                    for time in times))))
         for mode, times in delays.items()])


def barrier_table(results):
    return table(
        "Barriers", ["Case", "Switch", "Stale after the reply (%)",
                     "Longest gap (ms)", "Median reply (ms)"],
        [(case, variant, *(spread(results.by_run(case, variant, metric))
                           for metric in ("stale-percent", "longest-gap-ms",
                                          "reply-ms")))
         for case in results.cases for variant in VARIANTS])


def reroute_table(results):
    def samples(strategy, metric):
        return results.samples(strategy, "attendre", metric)

    def row(strategy):
        times = zip(*(samples(other, "ms") for other
                      in (strategy, *bench_updates.STRATEGIES[1:])))
        return (strategy, *(f"{sum(samples(strategy, metric)):,.0f}"
                            for metric in ("sent", "lost", "looped",
                                           "reordered", "retransmitted")),
                spread(samples(strategy, "ms")),
                sum(own == min(safe) for own, *safe in times),
                number(statistics.mean(samples(strategy, "peak-entries"))))

    return "" if not results.cases else table(
        f"Route transitions: {len(samples('attendre', 'ms'))} pairs of paths, "
        f"{sum(samples('attendre', 'crosses-backward')):.0f} crossing "
        f"backward, {sum(samples('attendre', 'held-first')):.0f} held first",
        ["Strategy", "UDP packets", "Lost", "Looped", "Reordered",
         "TCP retransmissions", "Update (ms)", "Fastest safe one",
         "Mean peak of entries"], map(row, bench_updates.STRATEGIES))


def figures_table(heading, figures, results):
    rows = []
    for case in results.cases:
        for metric, (title, bound, target) in figures.items():
            if runs := results.by_run(case, "attendre", metric):
                is_met = bound and bound[0](statistics.median(runs), target)
                rows.append((case, title, spread(runs),
                             f"{bound[1]} {target}: {verdict(is_met)}"
                             if bound else ""))
    return table(heading, ["Case", "Figure", "Value", "Target"], rows)


def write(directory):
    """Writes report.md and the plots, and returns the former."""
    tcp = Results(directory, "tcp")
    cases = [bench_tcp.Case.parse(case) for case in tcp.cases]
    text = table(
        "Targets", ["Work", "Stock", "Attendre", "Ratio", "Target"],
        [row for rows in (established_rows, tcp_rows, setup_rate_rows,
                          barrier_rows, release_rows, flow_mod_rows,
                          memory_rows)
         for row in rows(directory)])
    text += tcp_table(tcp, cases)
    text += formula_table(tcp, cases, Results(directory, "delays"),
                          Results(directory, "flow-mods"))
    text += sweep_table(bench_formulae.sweep())
    text += meter_table(Results(directory, "meter"))
    text += barrier_table(Results(directory, "barriers"))
    text += reroute_table(Results(directory, "reroute"))
    text += figures_table("A trace", bench_trace.FIGURES,
                          Results(directory, "trace"))
    text += figures_table("A shadow", bench_shadow.FIGURES,
                          Results(directory, "shadow"))
    text += figures_table("The proxy", bench_proxy.FIGURES,
                          Results(directory, "proxy"))
    (directory / "report.md").write_text(text)

    bench_plots.throughput(directory, Results(directory, "throughput"))
    bench_plots.sweep(directory, bench_formulae.sweep())
    bench_plots.tcp(directory, tcp, cases)
    return text
