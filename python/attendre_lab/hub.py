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

"""Measures steady TCP throughput through a controller that is a hub."""

import statistics
from pathlib import Path

from . import controllers
from .network import run, start_network

ROUNDS = 5
SECONDS = 2


def print_throughput(directory: Path) -> None:
    rates: dict[str, list[float]] = {"false": [], "true": []}

    with start_network(directory / "hub") as network:
        controllers.start_testcontroller(network, "--hub", "--noflow")
        client, server = network.mininet["h1"], network.mininet["h2"]
        network.spawn("iperf", "mnexec", "-a", str(server.pid), "iperf", "-s")
        network.wait_until("iperf to listen",
                           lambda: server.pexec("ss", "-Hltn")[0])

        for _ in range(ROUNDS):
            for setting, results in rates.items():
                for switch in network.switches():
                    run("ovs-vsctl", "set", "Bridge", switch,
                        f"other_config:attendre={setting}")
                report = client.pexec("iperf", "-c", network.address("h2"),
                                      "-t", str(SECONDS), "-y", "C")[0]
                results.append(int(report.split(",")[8]) / 1e6)

    for setting, results in rates.items():
        print(f"attendre={setting}: median {statistics.median(results):.0f} "
              f"Mb/s, from {min(results):.0f} to {max(results):.0f}")
    ratio = (statistics.median(rates["true"])
             / statistics.median(rates["false"]))
    print(f"on/off: {ratio:.2f}")
