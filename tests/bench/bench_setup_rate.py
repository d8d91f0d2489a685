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

from functools import partial

from bench_dpdk import Line, dpdk_switch
from bench_lab import alternate, check_order

N_HOPS, N_PACKETS = 3, 20
LOWEST_RATE, FIRST_RATE, HIGHEST_RATE = 60, 1000, 64000

# Holds and queues can absorb an overload for a while.  That is not sustained.
MAX_LAG_MS = 100


def measure(scale, lab):
    with dpdk_switch(lab) as switch:
        line = Line(lab, switch, N_HOPS)

        def attempt(rate):
            lab.progress(f"{rate} flows/s")
            line.reset()
            before = switch.counters() if lab.on else None
            n_flows = round(rate * scale.seconds)
            line.order(f"send {rate} {n_flows} {N_PACKETS}")
            tally = line.result()
            if lab.on:
                check_order(tally, switch.counters() - before)
            if tally["lost"] or tally["lag-ms"] > MAX_LAG_MS:
                return None
            return 100 * tally["reordered"] / n_flows / N_PACKETS

        # Double or halve until the limit is bracketed, and then bisect.
        good, bad, reordered = 0, 0, 0
        rate, n_bisections = FIRST_RATE, 0
        while (LOWEST_RATE <= rate <= HIGHEST_RATE
               and n_bisections <= scale.n_bisections):
            if (result := attempt(rate)) is None:
                bad = rate
            else:
                good, reordered = rate, result
            n_bisections += bool(good and bad)
            rate = round((good * bad) ** 0.5) or 2 * good or bad // 2

        yield "3 hops", "flows-per-second", good
        yield "3 hops", "reordered-percent", reordered


def plan(scale):
    return alternate(scale.n_long_runs, partial(measure, scale))
