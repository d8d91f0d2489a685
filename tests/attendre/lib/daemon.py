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

"""An ovs-vswitchd with dummy ports, which a test starts, stops and kills."""

import re
from contextlib import ExitStack
from pathlib import Path

from attendre.daemons import Daemons


class Daemon(Daemons):
    """Its database runs from the start.  Its control socket is "control"."""

    def __init__(self, directory, schema):
        self.cleanup = ExitStack()
        super().__init__(Path(directory).absolute(), self.cleanup)
        self.switch = None
        self.log_offset = 0
        self.start_database(schema)

    def start(self, program, *options):
        self.switch = self.spawn(
            "switch-output", program, "--enable-dummy", "--disable-system",
            "--disable-system-route", "-vconsole:off",
            "--log-file=ovs-vswitchd.log", "--unixctl=control", *options)

    def destroy(self):
        self.cleanup.close()

    def resident_kb(self):
        status = Path(f"/proc/{self.switch.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1])

    def read_output(self):
        """Returns all that the switch has printed."""
        return (self.directory / "switch-output.log").read_text(
            errors="replace")

    def read_log(self):
        """Returns what the switch has logged since the last call."""
        with open(self.directory / "ovs-vswitchd.log", "rb") as log:
            log.seek(self.log_offset)
            data = log.read()
        data = data[:data.rfind(b"\n") + 1]
        self.log_offset += len(data)
        return data.decode(errors="replace")
