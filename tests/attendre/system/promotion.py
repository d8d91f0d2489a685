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

"""Types the worked example of docs/shadow.md, and checks what it shows."""

import re
import subprocess
from pathlib import Path

from attendre_lab.network import OPENFLOW_PORT, run, start_network

MANUAL = Path(__file__).resolve().parents[3] / "docs/shadow.md"

# Those of "mn --topo linear,3", in its order.
LINKS = [("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("s2", "s1"), ("s3", "s2")]


def read_steps():
    """Returns each command, with a pattern for what it prints."""
    example = MANUAL.read_text().split("## A worked example")[1]
    return [(command, ".*".join(
        re.escape(part.strip()) for line in shown.splitlines()
        for part in line.split("...") if part.strip()))
        for command, shown in re.findall(r"^    # (.*)\n((?:    [^#\n].*\n)*)",
                                         example, re.M)]


def start_ping(network):
    for switch in network.switches():
        run("ovs-vsctl", "set", "bridge", switch, "protocols=OpenFlow13", "--",
            "set-controller", switch, f"tcp:127.0.0.1:{OPENFLOW_PORT}")
    network.wait_for_ping()
    network.spawn("ping", "mnexec", "-a", str(network.mininet["h1"].pid),
                  "ping", "-i", "0.01", "-w", "250", network.address("h3"))


def list_replies(network):
    return [int(number) for number in re.findall(
        r"bytes from .* icmp_seq=(\d+) ",
        (network.directory / "ping.log").read_text())]


def await_replies(network, n):
    goal = len(list_replies(network)) + n
    network.wait_until("replies", lambda: len(list_replies(network)) >= goal)


def type_command(network, name, command, pattern):
    def shows(output):
        return re.search(pattern, output, re.S)

    def execute():
        return subprocess.run(command, shell=True, cwd=network.directory,
                              text=True, capture_output=True, timeout=120)

    if command.endswith("&"):
        network.spawn(name, "sh", "-c", f"exec {command[:-1]}")
        network.wait_until(command, lambda: shows(
            (network.directory / f"{name}.log").read_text()))
    elif "summary" in command:
        network.wait_until(command, lambda: shows(execute().stdout))
    else:
        done = execute()
        assert done.returncode == 2 * ("error:" in pattern), done
        assert all(re.search(part, done.stdout)
                   for part in pattern.split(".*")), done


def main(network):
    owner = "tcp:127.0.0.1:6654"
    for number, (command, pattern) in enumerate(read_steps()):
        command = command.replace("/var/run/openvswitch",
                                  str(network.directory))
        name = "shadow" if " shadow " in command else f"step{number}"
        if command.startswith("mn "):
            start_ping(network)
            continue
        type_command(network, name, command, pattern)

        if "promote" in command:
            assert not network.reap("shadow")
        if "promote" in command or "demote" in command:
            # The reference controller takes seconds to find the links anew.
            await_replies(network, 400)
            proxy, = network.directory.glob("ovs-attendre-proxy.*.ctl")
            slices = run("ovs-appctl", "-t", str(proxy), "slices")
            assert (owner in slices) == ("demote" in command), slices

    replies = list_replies(network)
    assert len(replies) > 800 and replies == [*range(1, len(replies) + 1)], (
        sorted({*range(1, max(replies))} - {*replies}))


if __name__ == "__main__":
    with start_network(Path("lab"), LINKS) as network:
        main(network)
