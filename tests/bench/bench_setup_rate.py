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

"""The most new flows per second that cross three hops on DPDK."""

import re
import statistics
from collections import defaultdict
from functools import partial

from bench_dpdk import LearningLine, Line, ReferenceLine, dpdk_switch
from bench_lab import Failure, alternate, check_order
from harness import vsctl

N_HOPS, N_PACKETS = 3, 20
LOWEST_RATE, HIGHEST_RATE = 60, 64000
CASE = f"{N_HOPS} hops"
FLOOR = f"{CASE}, entries in place"
BUSY = f"{CASE}, beside established flows"
LEARNING = f"{CASE}, ovs-testcontroller"

# Holds and queues can absorb an overload for a while.  That is not sustained.
MAX_LAG_MS = 100

# Upstream's default, which it would take minutes to work up to.
FLOW_LIMIT = 200000

# For the case with established flows.
IDLE_TIMEOUT, FIRST_SHARE, BACK_OFF = 2, 0.8, 0.7


def attempt(line, rate, seconds):
    """Returns the percentage of packets that were reordered, or None if the
    rate is too high."""
    line.lab.progress(f"{rate} flows/s")
    before = line.switch.counters() if line.lab.on else None
    n_flows = round(rate * seconds)
    line.send(rate, n_flows, N_PACKETS)
    tally = line.result()
    if line.lab.on:
        check_order(tally, line.switch.counters() - before)
    if tally["lost"] or tally["lag-ms"] > MAX_LAG_MS:
        return None
    return 100 * tally["reordered"] / n_flows / N_PACKETS


def search(scale, case, line, rate, prepare=lambda rate: None):
    """Doubles or halves 'rate' until the limit is bracketed, and bisects."""
    good, bad, reordered, n_bisections = 0, 0, 0, 0
    while (LOWEST_RATE <= rate <= HIGHEST_RATE
           and n_bisections <= scale.n_bisections):
        line.reset()
        prepare(rate)
        if (result := attempt(line, rate, scale.seconds)) is None:
            bad = rate
        else:
            good, reordered = rate, result
        n_bisections += bool(good and bad)
        rate = round((good * bad) ** 0.5) or 2 * good or bad // 2

    yield case, "flows-per-second", good
    yield case, "reordered-percent", reordered
    return good


def measure(scale, found, lab):
    with dpdk_switch(lab) as switch:
        rate = yield from search(scale, CASE,
                                 ReferenceLine(lab, switch, N_HOPS),
                                 4000 if lab.on else 250)
        found[lab.variant].append(rate)


def measure_learning(scale, lab):
    with dpdk_switch(lab) as switch:
        yield from search(scale, LEARNING, LearningLine(lab, switch, N_HOPS),
                          2000 if lab.on else 250)


def measure_floor(scale, lab):
    with dpdk_switch(lab) as switch:
        line = Line(lab, switch, N_HOPS)

        def prepare(rate):
            line.add_entries(round(rate * scale.seconds))
            switch.appctl("revalidator/wait")
            switch.appctl("upcall/set-flow-limit", str(FLOW_LIMIT))

        yield from search(scale, FLOOR, line, 16000, prepare)


def n_datapath_flows(switch):
    return int(re.search(r"flows: (\d+)", switch.appctl("dpctl/show"))[1])


def establish(line, n):
    """Makes 'n' datapath flows that stay, each with an entry of its own."""
    vsctl("set Open_vSwitch . other_config:max-idle=3600000")
    n_flows = -(-n // N_HOPS)
    line.add_entries(n_flows)
    line.switch.appctl("revalidator/wait")
    line.switch.appctl("upcall/set-flow-limit", str(FLOW_LIMIT))
    line.send(4000, n_flows, 1)
    line.result()
    if (found := n_datapath_flows(line.switch)) < 0.99 * n:
        raise Failure(f"there are only {found} datapath flows")


def count_translations(line):
    """Returns how many one new exact entry at each hop causes."""
    def count():
        # A thread reports its count once a second.
        for _ in range(4):
            line.switch.appctl("revalidator/wait")
        return int(line.switch.appctl("coverage/read-counter",
                                      "xlate_actions"))

    before = count()
    line.add_entries(1)
    return count() - before


def measure_busy(scale, found, lab):
    """Backs off from the rate of the plain case, until one lasts.  Each gets
    a new network, since an overload can make the controller lose its links."""
    rate = statistics.median_low(found[lab.variant]) * FIRST_SHARE
    while True:
        with dpdk_switch(lab) as switch:
            line = ReferenceLine(lab, switch, N_HOPS,
                                 f"--idle-timeout={IDLE_TIMEOUT}")
            line.reset()
            establish(line, scale.n_established)
            n_translations = count_translations(line)
            if rate < LOWEST_RATE or all(
                    attempt(line, round(rate), scale.seconds) is not None
                    for _ in range(round(scale.long_seconds / scale.seconds))):
                yield BUSY, "flows-per-second", round(rate) * (rate
                                                               >= LOWEST_RATE)
                yield BUSY, "translations", n_translations
                yield BUSY, "datapath-flows", n_datapath_flows(switch)
                return
        rate *= BACK_OFF


def plan(scale):
    found = defaultdict(list)
    return (alternate(scale.n_long_runs, partial(measure_floor, scale),
                      ["stock"])
            + alternate(scale.n_long_runs, partial(measure, scale, found))
            + alternate(1, partial(measure_busy, scale, found))
            + alternate(scale.n_long_runs, partial(measure_learning, scale)))
