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

"""Measures the set-up of new flows across three switches in line."""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Callable

from . import controllers, hub, traffic
from .network import Network, start_network

Rows = dict[str, Callable[[Network], None]]

UNMODIFIED: Rows = {
    "testcontroller": controllers.start_testcontroller,
    "learning-switch": partial(controllers.start_os_ken,
                               app="learning_switch"),
    "path-installer": partial(controllers.start_os_ken, app="path_installer"),
}

ROW = "{:<14}{:>12}{:>12}{:>9}{:>14}{:>14}"


def reference_rows(delay: int) -> Rows:
    delays = {dpid: delay for dpid in (1, 2, 3)}
    return {mode: partial(controllers.start_reference, mode=mode,
                          delays=delays) for mode in controllers.MODES}


def unmodified_rows(controller: str) -> Rows:
    def start_with_attendre(network: Network, transit: list[str]) -> None:
        network.enable_attendre(*transit)
        UNMODIFIED[controller](network)

    rows: Rows = {"attendre off": UNMODIFIED[controller],
                  "attendre on": partial(start_with_attendre, transit=[])}
    if controller == "path-installer":
        rows["+transit wait"] = partial(
            start_with_attendre, transit=["attendre-transit-wait=200"])
    return rows


def measure(name: str, network: Network) -> str:
    # TCP goes first, while the controller has no backlog.
    tcp = traffic.send_tcp(network)
    udp = traffic.send_udp(network)
    per_flow = (tcp.packet_ins + udp.packet_ins) / (tcp.flows + udp.flows)
    setup_ms = 1000 * statistics.median(tcp.setup_seconds)
    return ROW.format(name, f"{per_flow:.2f}", udp.reordered, udp.lost,
                      f"{setup_ms:.2f}", udp.packet_ins)


def print_table(rows: Rows, directory: Path) -> None:
    print(f"UDP: {traffic.UDP_FLOWS} flows of {traffic.UDP_PACKETS} packets "
          f"at {traffic.UDP_RATE:,} packets/s.  "
          f"TCP: {traffic.TCP_CONNECTIONS} connections.\n")
    print(ROW.format("", "packet-ins", "packets", "packets", "connection",
                     "packet-ins"))
    print(ROW.format("", "per flow", "reordered", "lost", "set-up (ms)",
                     "of all UDP"), flush=True)
    for number, (name, start) in enumerate(rows.items(), 1):
        with start_network(directory / f"row{number}") as network:
            start(network)
            print(measure(name, network), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="quickstart demo",
                                     description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--controller", choices=[*UNMODIFIED, "hub"],
                        help="instead of the reference controller's modes, "
                        "compare Attendre off and on under a controller that "
                        "knows nothing of it")
    choice.add_argument("--delay", type=int, default=2, metavar="MS",
                        help="delay from the reference controller to each "
                        "switch (default: %(default)s)")
    args = parser.parse_args()
    if not 0 <= args.delay <= 100:
        parser.error("--delay must be from 0 to 100")
    if os.geteuid():
        sys.exit("demo: Mininet needs root")

    report: Callable[[Path], None]
    print("\nh1 - s1 - s2 - s3 - h2, with ", end="")
    if args.controller:
        print(f"{args.controller}, unmodified.")
        if args.controller == "hub":
            report = hub.print_throughput
        else:
            report = partial(print_table, unmodified_rows(args.controller))
    else:
        print(f"ovs-attendre-controller {args.delay} ms from each switch.")
        report = partial(print_table, reference_rows(args.delay))

    directory = Path(tempfile.mkdtemp(prefix="attendre-demo-"))
    try:
        report(directory)
    except (RuntimeError, OSError) as error:
        sys.exit(f"demo: {error}; the logs are in {directory}")
    except KeyboardInterrupt:
        sys.exit(130)
    shutil.rmtree(directory)


if __name__ == "__main__":
    main()
