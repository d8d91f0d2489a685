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

"""A Mininet with its own Open vSwitch daemons, taken from PATH."""

import shutil
import socket
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Iterator, Sequence

from mininet.net import Mininet
from mininet.node import OVSSwitch

from attendre.daemons import Daemons, run as run

from .capture import PacketInCapture
from .linux import enlarge_packet_buffers, network_namespace

OPENFLOW_PORT = 6653
TOOLS = {"ethtool": "ethtool", "ping": "iputils-ping", "ss": "iproute2",
         "sysctl": "procps"}

Links = Sequence[tuple[str, str]]
LINE: Links = [("h1", "s1"), ("s1", "s2"), ("s2", "s3"), ("s3", "h2")]


class Network(Daemons):
    """Use start_network() to get one."""

    def __init__(self, directory: Path, cleanup: ExitStack,
                 kernel: bool = False) -> None:
        super().__init__(directory, cleanup)
        self.kernel = kernel
        # For a switch that reaches the controller through a relay.
        self.controller_ports: dict[str, int] = {}
        self.mininet: Any = None
        self.packet_ins = cleanup.enter_context(
            closing(PacketInCapture(OPENFLOW_PORT)))

    def socket(self, host: str, kind: socket.SocketKind) -> socket.socket:
        with network_namespace(self.mininet[host].pid):
            return socket.socket(socket.AF_INET, kind)

    def address(self, host: str) -> str:
        return str(self.mininet[host].IP())

    def switches(self) -> list[str]:
        return [switch.name for switch in self.mininet.switches]

    def transit_ports(self) -> list[str]:
        """Returns both ends of each link between two switches."""
        return [end.name for link in self.mininet.links
                if {link.intf1.node, link.intf2.node}
                <= set(self.mininet.switches)
                for end in (link.intf1, link.intf2)]

    def enable_attendre(self, *transit_settings: str) -> None:
        for switch in self.switches():
            run("ovs-vsctl", "set", "Bridge", switch,
                "other_config:attendre=true")
        for port in self.transit_ports():
            for setting in transit_settings:
                run("ovs-vsctl", "set", "Interface", port,
                    f"other_config:{setting}")

    def relax_timers(self) -> None:
        """No hold may time out just because the machine is busy."""
        for switch in self.switches():
            run("ovs-vsctl", "set", "Bridge", switch,
                "other_config:attendre-timeout=30000",
                "other_config:attendre-grace=5000")

    def start_controller(self, *command: str) -> None:
        """Runs 'command', which must listen on OPENFLOW_PORT, and points the
        switches at it."""
        self.spawn("controller", *command)
        self.wait_until("the controller to listen", lambda: run(
            "ss", "-Hltn", f"sport = {OPENFLOW_PORT}"))
        for switch in self.switches():
            port = self.controller_ports.get(switch, OPENFLOW_PORT)
            run("ovs-vsctl", "set-controller", switch, f"tcp:127.0.0.1:{port}")

    def wait_for_ping(self) -> None:
        """Afterward, the hosts and the controller know each other."""
        self.wait_until("h1 to reach h2", lambda: self.mininet["h1"].pexec(
            "ping", "-c1", "-W0.5", self.address("h2"))[2] == 0)

    def _start(self, links: Links, offloads: bool) -> None:
        no_ipv6 = ["sysctl", "-qew", "net.ipv6.conf.all.disable_ipv6=1"]
        run(*no_ipv6)
        vswitchd = self.start_switch(
            "ovs-vswitchd", *([] if self.kernel else ["--disable-system"]))
        if offloads:
            run("ovs-vsctl", "set", "Open_vSwitch", ".",
                "other_config:userspace-tso-enable=true")

        # Mininet's set-up would raise kernel limits for the whole machine.
        Mininet.inited = True
        datapath = "kernel" if self.kernel else "user"
        self.mininet = Mininet(switch=partial(OVSSwitch, datapath=datapath),
                               controller=None, autoSetMacs=True)
        for name in sorted({name for link in links for name in link}):
            add = (self.mininet.addHost if name.startswith("h")
                   else self.mininet.addSwitch)
            self._cleanup.callback(add(name).terminate)
        for link in links:
            self.mininet.addLink(*link)
        for host in self.mininet.hosts:
            with network_namespace(host.pid):
                run(*no_ipv6)
                # By default, the userspace datapath does not finish partial
                # checksums.
                if not (self.kernel or offloads):
                    run("ethtool", "-K", host.intf().name, "tx", "off")
        self.mininet.start()

        # By default a port queues about 25 ms of our traffic, and a busy
        # machine can keep the switch waiting for longer.
        enlarge_packet_buffers(vswitchd)


@contextmanager
def start_network(directory: Path, links: Links = LINE,
                  kernel: bool = False,
                  offloads: bool = False) -> Iterator[Network]:
    """Starts hosts h1, h2... and switches s1, s2... in a new network
    namespace, with sockets and logs in the new 'directory'.  The switches use
    the userspace datapath, unless 'kernel' is true.  With 'offloads', the
    hosts leave checksums and segmentation to them."""
    for tool, package in TOOLS.items():
        if not shutil.which(tool):
            raise RuntimeError(f"{tool} is missing: install the Debian "
                               f"package {package}")
    directory.mkdir()
    with network_namespace(), ExitStack() as cleanup:
        run("ip", "link", "set", "lo", "up")
        network = Network(directory.absolute(), cleanup, kernel)
        network._start(links, offloads)
        yield network
        network.check_daemons()
