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
import sys
from pathlib import Path

from attendre_lab.network import OPENFLOW_PORT, run, start_network

MANUAL = Path(__file__).resolve().parents[3] / "docs/shadow.md"

# Those of "mn --topo linear,3", in its order.
LINKS = [("h1", "s1"), ("h2", "s2"), ("h3", "s3"), ("s2", "s1"), ("s3", "s2")]

RECEIVER = """
import socket, sys
sock = socket.socket(type=socket.SOCK_DGRAM)
sock.bind((sys.argv[1], 9000))
sock.settimeout(250)
print("listening")
while True:
    print(sock.recvfrom(100)[1][1])
"""
SENDER = """
import socket, sys, time
for port in range(10000, 15000):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("", port))
        sock.sendto(b"new", (sys.argv[1], 9000))
    time.sleep(0.05)
"""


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


def start_new_flows(network):
    """Each datagram has a source port of its own, which is its number."""
    def spawn(name, host, code):
        network.spawn(name, "mnexec", "-a", str(network.mininet[host].pid),
                      sys.executable, "-u", "-c", code, network.address("h3"))

    spawn("receiver", "h3", RECEIVER)
    network.wait_until("the receiver",
                       (network.directory / "receiver.log").read_text)
    spawn("sender", "h1", SENDER)


def list_new_flows(network):
    return [int(word) for word in
            (network.directory / "receiver.log").read_text().split()[1:]]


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
        elif "promote" in command:
            start_new_flows(network)
            network.wait_until("new flows", lambda: list_new_flows(network))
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

    # Different flows may overtake each other, so the last ones prove nothing.
    last = max(list_new_flows(network))
    network.wait_until("later flows",
                       lambda: max(list_new_flows(network)) > last + 20)
    arrived = sorted(n for n in list_new_flows(network) if n <= last)
    assert arrived == [*range(10000, last + 1)], (
        sorted({*range(10000, last)} - {*arrived}))


if __name__ == "__main__":
    with start_network(Path("lab"), LINKS) as network:
        main(network)
