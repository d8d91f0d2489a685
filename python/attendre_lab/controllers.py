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

"""Starts a controller for a network, and waits until it forwards."""

import importlib.util
import sys
from pathlib import Path
from typing import Mapping

from .network import OPENFLOW_PORT, Network, run

MODES = ["openflow", "barrier", "attendre"]
LISTENER = f"ptcp:{OPENFLOW_PORT}:127.0.0.1"


def ask_reference(network: Network, command: str) -> str:
    return run("ovs-appctl", "-t", str(network.directory / "controller.ctl"),
               command)


def start_reference(network: Network, mode: str,
                    delays: Mapping[int, int]) -> None:
    """Turns Attendre on only in its own mode.  'delays' maps datapath IDs to
    milliseconds."""
    if mode == "attendre":
        network.enable_attendre("attendre-peer=true")
    network.start_controller(
        "ovs-attendre-controller", f"--mode={mode}",
        "--unixctl=controller.ctl", LISTENER,
        *(f"--delay={dpid:x}:{ms}" for dpid, ms in delays.items()))

    def discovered() -> bool:
        switches = ask_reference(network, "switches")
        return (switches.count("settling=0") == len(network.switches())
                and (mode != "attendre" or "unknown" not in switches)
                and ask_reference(network, "links").count("->")
                == len(network.transit_ports()))

    network.wait_until("the controller's socket",
                       (network.directory / "controller.ctl").exists)
    network.wait_until("link discovery", discovered)
    network.wait_for_ping()


def start_testcontroller(network: Network, *options: str) -> None:
    network.start_controller("ovs-testcontroller", *options, LISTENER)
    network.wait_for_ping()


def start_os_ken(network: Network, app: str, *environment: str) -> None:
    """'app' names a module in the directory apps, or is a path."""
    if not importlib.util.find_spec("os_ken"):
        raise RuntimeError("os-ken is missing: install the Debian package "
                           "python3-os-ken")
    here = Path(__file__).parent
    network.start_controller(
        "env", f"PYTHONPATH={here.parent}", *environment, sys.executable,
        "-B", "-m", "attendre.manager", "--ofp-listen-host=127.0.0.1",
        f"--ofp-tcp-listen-port={OPENFLOW_PORT}",
        str((here / "apps" / app).with_suffix(".py")))
    network.wait_for_ping()
