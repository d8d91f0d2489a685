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

"""How long ovs-attendre trace takes, as the network grows.

The switches are stock's, in a line, and the packet crosses them all."""

import subprocess
import time
from functools import partial
from pathlib import Path

from attendre.daemons import run
from bench_lab import Failure, alternate
from bench_results import AT_MOST
from harness import ethernet, ipv4, udp, vsctl
from tracing import write_pcap

FIGURES = {
    "small-s": ("One trace, with probes (s)", AT_MOST, 2),
    "seconds": ("One trace, with a file of links (s)", None, None),
    "against-stock": ("The same, against ovs-ofctl's adding the entries to "
                      "stock", None, None),
    "growth": ("Time for each entry, against the smallest network", AT_MOST,
               1),
    "packet-ms": ("Each further packet (ms)", None, None),
}
N_PACKETS = 1000


def build_line(n_switches, n_entries):
    """Returns how long stock takes to add the entries."""
    command = ""
    for n in range(1, n_switches + 1):
        command += (f" -- add-br s{n} -- set bridge s{n} datapath_type=dummy "
                    f"fail_mode=secure other_config:datapath-id={n:016x}")
        for port, peer in (1, n - 1), (2, n + 1):
            kind = (f"patch options:peer=s{peer}-{3 - port}"
                    if 1 <= peer <= n_switches else "dummy")
            command += (f" -- add-port s{n} s{n}-{port} -- set interface "
                        f"s{n}-{port} ofport_request={port} type={kind}")
    vsctl(command)
    Path("links.dot").write_text("graph {%s}" % "\n".join(
        f"s{n}:2 -- s{n + 1}:1" for n in range(1, n_switches)))
    Path("flows").write_text("".join(
        f"ip,nw_dst=10.0.{n >> 8}.{n & 255},actions=2\n"
        for n in range(n_entries)))

    start = time.monotonic()
    for n in range(1, n_switches + 1):
        run("ovs-ofctl", "-OOpenFlow14", "--bundle", "add-flows", f"s{n}",
            "flows")
    return time.monotonic() - start


def time_trace(n_switches, packet, *options):
    start = time.monotonic()
    done = subprocess.run(
        ["ovs-attendre", "trace", *options, "s1:1", packet,
         *(f"s{n + 1}" for n in range(n_switches))],
        text=True, capture_output=True, timeout=600)
    if not done.stdout.endswith(f"outcome: leaves by s{n_switches}:2\n"):
        raise Failure(f"the trace is wrong: {done.stdout[-200:]}{done.stderr}")
    return time.monotonic() - start


def measure(sizes, lab):
    smallest = None
    for n_switches, n_entries in sizes:
        case = f"{n_switches} switches of {n_entries:,} entries"
        lab.progress(case)
        with lab.switch(str(lab.stock), "--enable-dummy"):
            adding = build_line(n_switches, n_entries)
            trace = partial(time_trace, n_switches)
            seconds = trace("ip,nw_dst=10.0.0.7", "--topology=links.dot")
            yield case, "seconds", seconds
            yield case, "against-stock", seconds / adding

            each = seconds / (n_switches * n_entries)
            if smallest:
                yield case, "growth", each / smallest
                continue
            smallest = each
            yield case, "small-s", trace("ip,nw_dst=10.0.0.7")
            write_pcap("many.pcap", [
                ethernet(2, 4, ipv4(17, 0x0a000000 + n, udp(1, b"")))
                for n in range(N_PACKETS)])
            many = trace("many.pcap", "--topology=links.dot")
            yield case, "packet-ms", 1000 * (many - seconds) / (N_PACKETS - 1)


def plan(scale):
    return alternate(scale.n_long_runs, partial(measure, scale.trace_sizes),
                     ["attendre"])
