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

"""A real bridge on dummy ports, in a private ovs-vswitchd whose clock stands
still.  It needs no root."""

from __future__ import annotations

import json
import os
import socket
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...daemons import Daemons, run
from . import reports
from . import requests as of

_NEVER_MS = 3600000
_PATIENCE_SECONDS = 30
_OUR_XID = 0x7fffffff
_PCAP_HEADER, _PCAP_RECORD = 24, struct.Struct("=8xI4x")


class Bridge:
    """It ends with 'cleanup'.  'peers' are the ports that lead to switches."""

    def __init__(self, directory: Path, cleanup: ExitStack,
                 hardware: reports.Hardware, peers: set[int],
                 limit: int) -> None:
        self._directory, self.hardware = directory, hardware
        directory.mkdir()
        daemons = Daemons(directory, cleanup)
        daemons.start_switch("ovs-vswitchd", "--enable-dummy=override",
                             "--disable-system", "--disable-system-route",
                             "--unixctl=control")
        self._control = cleanup.enter_context(self._socket())
        daemons.wait_until(
            "ovs-vswitchd",
            lambda: not self._control.connect_ex(str(directory / "control")))
        self.appctl("time/stop")

        listener = cleanup.enter_context(self._socket())
        listener.bind(str(directory / "controller"))
        listener.listen()
        self._vsctl(
            "add-br br -- set Bridge br datapath_type=dummy fail_mode=secure "
            "protocols=OpenFlow10,OpenFlow13 controller=@c "
            f"other_config:datapath-id={hardware.dpid:016x} "
            f"other_config:attendre={str(hardware.has_attendre).lower()} "
            f"other_config:attendre-timeout={_NEVER_MS} "
            f"other_config:attendre-grace={_NEVER_MS} "
            f"other_config:attendre-max-packets={limit or 99} "
            "other_config:attendre-sync-barrier=true "
            '-- --id=@c create Controller target="unix:controller" '
            "connection_mode=out-of-band inactivity_probe=0", *(
                f"-- add-port br p{port} -- set Interface p{port} type=dummy "
                f"ofport_request={port} options:tx_pcap=p{port}.pcap "
                f"other_config:attendre-peer={str(port in peers).lower()}"
                for port in hardware.ports))
        self._connection = cleanup.enter_context(listener.accept()[0])
        self._connection.settimeout(_PATIENCE_SECONDS)
        self._n_read = dict.fromkeys(hardware.ports, _PCAP_HEADER)
        self._version = 0
        self.hello = self._receive()

    def _socket(self) -> socket.socket:
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(_PATIENCE_SECONDS)
        return sock

    def _vsctl(self, *parts: str) -> None:
        run("ovs-vsctl", f"--db=unix:{self._directory}/db.sock",
            *" ".join(parts).split())

    def appctl(self, method: str, *params: str) -> str:
        self._control.sendall(json.dumps(
            {"id": 0, "method": method, "params": params}).encode())
        text = b""
        while data := self._control.recv(1 << 16):
            text += data
            try:
                reply: dict[str, Any] = json.loads(text)
            except ValueError:
                continue
            if reply.get("error"):
                raise RuntimeError(f"{method}: {reply['error'].strip()}")
            return str(reply["result"])
        raise RuntimeError("ovs-vswitchd has ended")

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            more = self._connection.recv(length - len(data))
            if not more:
                raise RuntimeError("ovs-vswitchd has hung up")
            data += more
        return data

    def _receive(self) -> bytes:
        header = self._read(8)
        return header + self._read(int.from_bytes(header[2:4], "big") - 8)

    def send(self, message: bytes) -> None:
        if not self._version:
            self._version = message[0]
            message = reports.message(self._version, of.HELLO) + message
        self._connection.sendall(message)

    def inject(self, port: int, frame: bytes) -> None:
        self.appctl("netdev-dummy/receive", f"p{port}", frame.hex())

    def take_down(self, port: int) -> None:
        self.appctl("netdev-dummy/set-admin-state", f"p{port}", "down")

    def end_timer(self, name: str) -> None:
        """'name' is that of attendre-timeout or attendre-grace."""
        self._vsctl(f"set Bridge br other_config:{name}=1")
        self.appctl("time/warp", "1")
        self._vsctl(f"set Bridge br other_config:{name}={_NEVER_MS}")

    def age(self) -> None:
        """The datapath's counts must not make an entry seem used later."""
        self.appctl("revalidator/purge")
        self.appctl("time/warp", str(1000 << 17))

        # Entries expire after a round of the revalidators.
        for _ in range(2):
            self.appctl("revalidator/wait")

    def n_holds(self) -> int:
        return self.appctl("attendre/dump", "br").count("hold: ")

    def collect(self) -> tuple[list[bytes], list[tuple[int, bytes]]]:
        """Returns the messages and frames that it has sent since last time.

        A frame, its packet-in and a release each wait for the next turn of the
        switch's loop, which has begun when it answers on two sockets."""
        messages = []
        for _ in range(4):
            self.appctl("version")
            self._connection.sendall(reports.message(
                self._version, of.BARRIER_REQUEST[self._version], b"",
                _OUR_XID))
            while (message := self._receive())[4:8] != struct.pack("!I",
                                                                   _OUR_XID):
                messages.append(message)

        sent = []
        for port, start in self._n_read.items():
            with open(self._directory / f"p{port}.pcap", "rb") as file:
                file.seek(start, os.SEEK_SET)
                while header := file.read(_PCAP_RECORD.size):
                    sent.append((port,
                                 file.read(*_PCAP_RECORD.unpack(header))))
                self._n_read[port] = file.tell()
        return messages, sent
