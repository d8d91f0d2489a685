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

"""A switch and a controller for Mininet."""

from __future__ import annotations

import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, Sequence

from mininet.link import OVSIntf
from mininet.moduledeps import pathCheck
from mininet.node import Controller, OVSSwitch, Switch

__all__ = ["AttendreController", "AttendreSwitch"]

_BRIDGE_SETTINGS = ("timeout", "grace", "buffer_ids", "miss_priority",
                    "max_flows", "max_packets", "max_bytes")
_START_SECONDS = 30


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, text=True, capture_output=True)


def _far_end(intf: Any) -> Any:
    """Returns the interface at the other end of the link, if there is one."""
    link = getattr(intf, "link", None)
    return link and (link.intf2 if intf is link.intf1 else link.intf1)


def _keep_offloads_off(intf: Any) -> None:
    """A TCIntf turns them on again whenever it is configured."""
    def config(*args: Any, **kwargs: Any) -> Any:
        result = type(intf).config(intf, *args, **kwargs)
        intf.cmd("ethtool -K", intf, "tx off")
        return result

    intf.config = config
    intf.cmd("ethtool -K", intf, "tx off")


def _setting(name: str, value: object) -> str:
    if name == "buffer_ids":
        value = str(value).lower()
        if value not in ("auto", "true", "false"):
            raise ValueError(f"{name} is auto, true or false, not {value!r}")
    elif isinstance(value, bool) or not isinstance(value, int) or value < 0:
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return f" other_config:attendre-{name.replace('_', '-')}={value}"


class AttendreController(Controller):
    """ovs-attendre-controller.  'mode' is as its option --mode, and 'options'
    has any others."""

    def __init__(self, name: str, mode: str = "attendre", options: str = "",
                 **params: Any) -> None:
        params.setdefault("command", "ovs-attendre-controller")
        super().__init__(name, **params)
        self.options = [f"--mode={mode}", *shlex.split(options)]
        self.log = Path(tempfile.gettempdir(), f"{name}.log")
        self._directory = tempfile.TemporaryDirectory(prefix="attendre-")
        self._socket = Path(self._directory.name, "controller.ctl")
        self._process: Any = None

    def start(self) -> None:
        pathCheck(self.command, moduleName="Attendre")
        with open(self.log, "w") as log:
            self._process = self.popen(
                [self.command, *self.options, f"--unixctl={self._socket}",
                 f"p{self.protocol}:{self.port}:{self.IP()}"],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

        deadline = time.monotonic() + _START_SECONDS
        while not self.appctl("counters"):
            if self._process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"*** {self.command} did not start:\n"
                         + self.log.read_text().rstrip())
            time.sleep(0.02)

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()
        self._directory.cleanup()
        super().terminate()

    def stop(self, *args: Any, **kwargs: Any) -> None:
        self.terminate()

    def appctl(self, command: str) -> str:
        """Returns the output of "switches", "links", "hosts" or the like."""
        return _run("ovs-appctl", "-t", str(self._socket), command).stdout

    def has_settled(self, switch: Any) -> bool:
        """Returns true once it knows where the ports of 'switch' lead."""
        return any(line.startswith(switch.dpid.lower())
                   and " settling=0 " in line
                   for line in self.appctl("switches").splitlines())


class AttendreSwitch(OVSSwitch):
    """Open vSwitch with Attendre on.  Its ports to other AttendreSwitches are
    peers.

    'datapath' is "kernel" if there is one, or else "user".  'timeout',
    'grace', 'buffer_ids', 'miss_priority', 'max_flows', 'max_packets' and
    'max_bytes' set the bridge's attendre-timeout and so on.
    'transit_wait' sets attendre-transit-wait on ports to other switches."""

    isSetup = False

    def __init__(self, name: str, datapath: str | None = None,
                 transit_wait: int = 0, **params: Any) -> None:
        if datapath not in (None, "kernel", "user"):
            raise ValueError(f"datapath is kernel or user, not {datapath!r}")
        self._settings = "".join(_setting(key, params.pop(key))
                                 for key in _BRIDGE_SETTINGS if key in params)
        self._transit = (_setting("transit_wait", transit_wait)
                         if transit_wait else "")
        self._controllers: Sequence[Any] = []
        super().__init__(name, datapath=datapath or self.defaultDatapath(),
                         **params)

    @classmethod
    def setup(cls) -> None:
        """Exits, as Mininet's own checks do.  After an exception, "mn" would
        delete every bridge on the machine."""
        super().setup()
        commands = _run("ovs-appctl", "list-commands")
        if commands.returncode:
            sys.exit("*** AttendreSwitch cannot reach ovs-vswitchd: try "
                     '"service openvswitch-switch start".')
        if "attendre/show" not in commands.stdout:
            sys.exit("*** The ovs-vswitchd that is running is a stock one, "
                     "without Attendre.\n*** Install Attendre's packages, and "
                     'run "service openvswitch-switch restart".')

    @staticmethod
    def defaultDatapath() -> str:
        has_kernel = (Path("/sys/module/openvswitch").exists()
                      and "system" in _run("ovs-vsctl", "get", "Open_vSwitch",
                                           ".", "datapath_types").stdout)
        return "kernel" if has_kernel else "user"

    def bridgeOpts(self) -> str:
        return (f"{super().bridgeOpts()} other_config:attendre=true"
                + self._settings)

    def intfOpts(self, intf: Any) -> str:
        options = str(super().intfOpts(intf))
        far = _far_end(intf)
        if far and isinstance(far.node, Switch):
            options += self._transit
            if isinstance(far.node, AttendreSwitch):
                options += " other_config:attendre-peer=true"
        return options

    def start(self, controllers: Sequence[Any]) -> None:
        self._controllers = controllers
        for intf in self.intfList():
            self._set_offloads(intf)
        super().start(controllers)

    def attach(self, intf: Any) -> None:
        """'intf' is an interface, or the name of any device."""
        intf = self.nameToIntf.get(intf, intf)
        self._set_offloads(intf)
        self.vsctl("add-port", self, intf,
                   self.intfOpts(intf) if intf in self.ports else "")
        self.cmd("ip link set", intf, "up")
        self.TCReapply(intf)

    def connected(self) -> bool:
        """The database is seconds behind, and a ping must not start before the
        controller has found the links."""
        ours = [controller for controller in self._controllers
                if isinstance(controller, AttendreController)]
        return bool(any(controller.has_settled(self) for controller in ours)
                    if ours else super().connected())

    def _set_offloads(self, intf: Any) -> None:
        """The userspace datapath neither finishes checksums nor segments."""
        far = _far_end(intf)
        if self.datapath == "user" and far and not isinstance(far, OVSIntf):
            pathCheck("ethtool", moduleName="the Debian package ethtool")
            _keep_offloads_off(far)
