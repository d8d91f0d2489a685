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

"""The scenarios of drop-in.at: drop-in.py NAME"""

import itertools
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import mininet.clean
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, Switch
from mininet.topo import LinearTopo, Topo

from attendre.mininet import AttendreController, AttendreSwitch
from attendre.daemons import Daemons, run
from attendre_lab.linux import network_namespace

TREE = Path(__file__).absolute().parents[3]
DOCS = Path(__file__).resolve().parents[3] / "docs"
CUSTOM = str(TREE / "utilities" / "attendre-mn.py")
MN = [sys.executable, __file__, "mn"]

# No hold may time out just because the machine is busy.
PATIENT = partial(AttendreSwitch, timeout=30000)


def mn(*arguments):
    done = subprocess.run([*MN, *arguments], text=True, timeout=240,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    print(done.stdout)
    return done.returncode, done.stdout


def expect_pingall(*arguments):
    status, output = mn(*arguments, "--test", "pingall")
    assert not status and "Results: 0% dropped" in output


@contextmanager
def started(topo, switch=PATIENT, **options):
    net = Mininet(topo, switch=switch, controller=AttendreController,
                  waitConnected=True, **options)
    try:
        net.start()
        yield net
    finally:
        net.stop()


def peers():
    return set(run("ovs-vsctl", "--bare", "--columns=name", "find",
                   "Interface", "other_config:attendre-peer=true").split())


def ports_between(net, kind):
    return {end.name for link in net.links for end in (link.intf1, link.intf2)
            if isinstance(link.intf1.node, kind)
            and isinstance(link.intf2.node, kind)}


def total(counter):
    show = json.loads(run("ovs-appctl", "attendre/show", "--json"))
    return sum(bridge["counters"][counter] for bridge in show.values())


def expect_pings_without_races(net, hosts=None):
    assert net.ping(hosts, timeout="10") == 0
    assert "packet-ins-transit: 0\n" in net["c0"].appctl("counters")
    assert total("commands-received") and not total("commands-forged")
    assert peers() == ports_between(net, AttendreSwitch)


def command_line(_):
    command = re.search(r"sudo mn (.*) --test pingall",
                        (DOCS.parent / "README.md").read_text())[1].split()
    command[command.index("--custom") + 1] = CUSTOM
    expect_pingall(*command)


def line(_):
    with started(LinearTopo(3), partial(PATIENT, buffer_ids=True),
                 link=partial(TCLink, bw=10)) as net:
        expect_pings_without_races(net)
        assert "buffer-ids: true" in run("ovs-appctl", "attendre/show", "s1")
        assert "htb" in run("tc", "qdisc", "show", "dev", "s2-eth2")

        # TCP needs the offload settings, which this would undo.
        net["h1"].intf().config(bw=20)
        net["h3"].cmd("socat -u tcp-listen:9 create:received &")
        net["h1"].cmd("echo hello | socat -u - "
                      f"tcp:{net['h3'].IP()}:9,retry=100,interval=0.1,"
                      "connect-timeout=5")
        net["h3"].cmd("wait")
        assert Path("received").read_text() == "hello\n"

        link = net.addLink("s1", "s3")
        net["s1"].attach(link.intf1)
        net["s3"].attach(link.intf2)
        assert peers() == ports_between(net, Switch)

        run("ip", "link", "add", "outside0", "type", "veth")
        net["s2"].attach("outside0")
        assert "(outside0)" in run("ovs-ofctl", "show", "s2")


def mixed_ring(_):
    topo = Topo()
    for n in range(1, 6):
        options = {"cls": OVSSwitch, "datapath": "user"} if n == 3 else {}
        topo.addLink(topo.addHost(f"h{n}"), topo.addSwitch(f"s{n}", **options))
    for n in range(1, 6):
        topo.addLink(f"s{n}", f"s{n % 5 + 1}")

    with started(topo) as net:
        expect_pings_without_races(net)
        assert len(peers()) == 6
        assert net["c0"].appctl("switches").count("attendre=no") == 1


def fat_tree(_):
    topo = Topo()
    switches = (topo.addSwitch(f"s{n}") for n in itertools.count(1))
    hosts = (topo.addHost(f"h{n}") for n in itertools.count(1))
    cores = [[next(switches) for _ in range(2)] for _ in range(2)]
    for _ in range(4):
        edges = [next(switches) for _ in range(2)]
        for edge in edges:
            topo.addLink(next(hosts), edge)
        for group in cores:
            aggregate = next(switches)
            for other in group + edges:
                topo.addLink(aggregate, other)

    with started(topo) as net:
        assert len(net.switches) == 20
        expect_pings_without_races(net)
        assert len(peers()) == 64


def mistakes(_):
    for options, complaint in (({"timeout": "1s"}, "timeout must be"),
                               ({"datapath": "dpdk"}, "kernel or user")):
        try:
            AttendreSwitch("s1", **options)
        except ValueError as error:
            assert complaint in str(error), error
        else:
            raise AssertionError(f"{options} was accepted")

    status, output = mn("--custom", CUSTOM, "--switch", "attendre", "--test",
                        "none", "--controller", "attendre,mode=sideways")
    assert status and "--mode must be" in output

    # A stock switch differs in its list of commands.
    Path("stock").mkdir()
    appctl = Path("stock/ovs-appctl")
    appctl.write_text(f'#! /bin/sh\n{shutil.which("ovs-appctl")} "$@" | '
                      "grep -v attendre\n")
    appctl.chmod(0o755)
    os.environ["PATH"] = f"{appctl.parent.absolute()}:{os.environ['PATH']}"
    status, output = mn("--custom", CUSTOM, "--switch", "attendre", "--test",
                        "none", "--controller", "none")
    assert status and "is a stock one" in output and "Traceback" not in output


def kernel(_):
    expect_pingall()
    with started(LinearTopo(2), link=partial(TCLink, delay="5ms")) as net:
        assert net["s1"].datapath == "kernel"
        assert "netem" in run("tc", "qdisc", "show", "dev", "s1-eth2")
        expect_pings_without_races(net)


class Terminal:
    def __init__(self, command, prompt):
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, bufsize=0)
        self.prompt = prompt.encode()

    def read(self):
        data = b""
        while not data.endswith(self.prompt):
            if not (more := self.process.stdout.read(4096)):
                break
            data += more
        return data.removesuffix(self.prompt).decode().strip()

    def type(self, line):
        self.process.stdin.write(f"{line}\n".encode())
        return self.read()


def tutorial(daemons):
    """Types its commands.  One that shows a result is repeated until it shows
    the right one, where a reader would simply be slow."""
    text = re.sub(r"\\\n *", "", (DOCS / "tutorial.md").read_text())
    steps = re.findall(r"^    (\$|#|mininet>) (.*)\n((?:    (?!#|mini).*\n)*)",
                       text, re.M)
    assert len(steps) > 50

    shell = Terminal(["bash"], "<done>")
    for prompt, command, output in steps:
        print(prompt, command, flush=True)
        expected = re.sub("^ +", "", output, flags=re.M).strip()
        if prompt == "$":
            words = shlex.split(command)[2:]
            words[words.index("--custom") + 1] = CUSTOM
            cli = Terminal([*MN, *words], "mininet> ")
            assert "Starting CLI" in cli.read()
        elif prompt == "mininet>":
            shown = cli.type(command)
            # Bash may announce a job that it starts in the background.
            assert (re.fullmatch(r"(\[\d+\] \d+)?", shown)
                    or command == "exit"), shown
            if command.endswith("&"):
                daemons.wait_until("the receiver", Path("received").exists)
        else:
            def shows_result():
                shown = shell.type(f"{command}\necho -n '<done>'")
                print(shown, flush=True)
                assert expected or not shown
                return shown == expected

            daemons.wait_until(f"{command} to print {expected}", shows_result)
            run("ovs-appctl", "upcall/enable-megaflows")    # Flushes them.
    assert cli.process.wait() == 0


def main(name):
    # Mininet would raise kernel limits for the whole machine, and after an
    # error kill processes by name and delete files in /tmp.
    Mininet.inited = True
    mininet.clean.cleanup = lambda: None
    if name == "mn":
        del sys.argv[1]
        runpy.run_path(shutil.which("mn"), run_name="__main__")
        return

    directory = Path("lab").absolute()
    directory.mkdir()
    os.environ["HOME"] = os.getcwd()
    os.environ.pop("OVS_CTL_TIMEOUT", None)
    with network_namespace(), ExitStack() as cleanup:
        run("ip", "link", "set", "lo", "up")
        # The name of the test's own directory can be too long for a socket.
        tempfile.tempdir = os.environ["TMPDIR"] = cleanup.enter_context(
            tempfile.TemporaryDirectory(dir="/tmp"))
        daemons = Daemons(directory, cleanup)
        daemons.start_switch("ovs-vswitchd", *(
            [] if name == "kernel" else ["--disable-system"]))
        run("ovs-vsctl", "set", "Open_vSwitch", ".", "external_ids:up=yes")
        globals()[name](daemons)
        daemons.check_daemons()


if __name__ == "__main__":
    main(sys.argv[1])
