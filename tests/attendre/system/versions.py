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

"""Switches built on different versions of Open vSwitch are each other's peers:
versions.py TREE..., with one built tree for each version."""

import itertools
import re
import struct
import sys
import traceback
from contextlib import ExitStack
from pathlib import Path

from attendre.daemons import run
from connection import unix_socket
from daemon import Daemon
from harness import ethernet, ipv4, parse_counters, udp


class Switch(Daemon):
    """It has one bridge, which it drives with its own version's tools."""

    def __init__(self, tree, directory):
        directory.mkdir()
        super().__init__(directory, f"{tree}/vswitchd/vswitch.ovsschema")
        self.tree = tree
        self.start(f"{tree}/vswitchd/ovs-vswitchd")
        self.vsctl("add-br br -- set Bridge br datapath_type=dummy "
                   "fail_mode=secure other_config:attendre=true "
                   "other_config:attendre-timeout=30000")

    def vsctl(self, command):
        run("ovs-vsctl", f"--db=unix:{self.directory}/db.sock",
            *command.split())

    def appctl(self, *command):
        return run("ovs-appctl", "-t", f"{self.directory}/control", *command)

    def ofctl(self, command, *arguments):
        return run(f"{self.tree}/utilities/ovs-ofctl", "-OOpenFlow13",
                   "--no-stats", command, f"unix:{self.directory}/br.mgmt",
                   *arguments)

    def counters(self):
        return parse_counters(self.appctl("attendre/show"))

    def add_port(self, number, options):
        self.vsctl(f"add-port br p{number} -- set Interface p{number} "
                   f"type=dummy ofport_request={number} {options}")


def version_of(tree):
    return re.search(r"\d+\.\d+", run(f"{tree}/vswitchd/ovs-vswitchd",
                                      "--version"))[0]


def frame(number):
    return ethernet(2, 1, ipv4(17, 2, udp(7, struct.pack("!I60x", number))))


def entry(passes_on):
    command = ("encap(attendre(version=9,size=1,priority=100,"
               "match(udp,tp_src=7))),")
    return ("priority=100,udp,tp_src=7,actions=message_set(version=9,size=1),"
            f"{command * passes_on}output:2")


def path(trees, directory):
    """Each hop must hold the flow until its own entry comes, by the command of
    the hop before.  With no command, it would drop it."""
    with ExitStack() as cleanup:
        switches = []
        for number, tree in enumerate(trees):
            switches.append(Switch(tree, directory / str(number)))
            cleanup.callback(switches[-1].destroy)

        peer = "other_config:attendre-peer=true"
        switches[0].add_port(1, "")
        for number, switch in enumerate(switches):
            switch.add_port(2, "options:pstream=punix:out.sock "
                            + peer * (switch is not switches[-1]))
            if number:
                switch.add_port(1, f"{peer} options:stream="
                                f"unix:../{number - 1}/out.sock")
                switch.wait_until("the link", lambda: ": connected" in
                                  switch.appctl("netdev-dummy/conn-state"))
                switches[number - 1].counters()
        host = cleanup.enter_context(unix_socket(
            f"{directory}/{len(trees) - 1}/out.sock"))
        switches[-1].counters()

        frames = [frame(number) for number in range(20)]
        for switch in switches:
            if switch is not switches[0]:
                switch.wait_until("the flow to be held", lambda:
                                  switch.counters()["packets-held"]
                                  == len(frames))
            switch.ofctl("add-flow", entry(switch is not switches[-1]))
            if switch is switches[0]:
                switch.appctl("netdev-dummy/receive", "p1",
                              *(data.hex() for data in frames))

        expected = b"".join(struct.pack("!H", len(data)) + data
                            for data in frames)
        with host.makefile("rb") as stream:
            assert stream.read(len(expected)) == expected
        assert not any(switch.counters()["commands-sent-alone"]
                       for switch in switches)

        # What one version saves, the next one loads and saves the same.
        switches[0].ofctl("add-flow", entry(True).replace("udp", "tcp"))
        saved = directory / "flows"
        saved.write_text(switches[0].ofctl("dump-flows"))
        assert "encap(attendre(" in saved.read_text()
        for switch in switches[1:]:
            switch.ofctl("del-flows")
            switch.ofctl("add-flows", str(saved))
            assert (sorted(switch.ofctl("dump-flows").splitlines())
                    == sorted(saved.read_text().splitlines()))


def main(trees):
    assert len({version_of(tree) for tree in trees}) == len(trees) > 1, trees
    status = 0

    # The builds have the numbers before these.
    for number, order in enumerate(itertools.permutations(trees), len(trees)):
        directory = Path(str(number))
        directory.mkdir()
        verdict = "ok"
        try:
            path(order, directory)
        except Exception:
            traceback.print_exc()
            verdict, status = "FAILED", 1
        title = "a path through " + ", ".join(map(version_of, order))
        print(f"{number:3}: versions - {title:36} {verdict}", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
