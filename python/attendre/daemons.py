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

"""Open vSwitch's daemons, taken from PATH, in a directory of their own."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Callable


def run(*command: str) -> str:
    result = subprocess.run(command, text=True, capture_output=True,
                            timeout=60)
    if result.returncode:
        raise RuntimeError(f"{' '.join(command)}: {result.stderr.strip()}")
    sys.stderr.write(result.stderr)
    return result.stdout


class Daemons:
    """They end with 'cleanup'."""

    def __init__(self, directory: Path, cleanup: ExitStack) -> None:
        self.directory = directory
        self.environment = {f"OVS_{name}DIR": str(directory)
                            for name in ("RUN", "LOG", "DB", "SYSCONF")}
        self.environment["OVS_SYSLOG_METHOD"] = "null"
        self._cleanup = cleanup
        self._daemons: dict[str, subprocess.Popen[bytes]] = {}

    def spawn(self, name: str, *command: str) -> "subprocess.Popen[bytes]":
        """Runs a daemon until 'cleanup'.  Its output goes to NAME.log."""
        with open(self.directory / f"{name}.log", "w") as log:
            daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL,
                                      stdout=log, stderr=log,
                                      cwd=self.directory,
                                      env=os.environ | self.environment)
        self._daemons[name] = daemon
        self._cleanup.callback(daemon.wait)
        self._cleanup.callback(daemon.kill)
        return daemon

    def pid(self, name: str) -> int:
        return self._daemons[name].pid

    def reap(self, name: str) -> int:
        """Waits for one that is meant to end, and returns its status."""
        return self._daemons.pop(name).wait(60)

    def check_daemons(self) -> None:
        for name, daemon in self._daemons.items():
            if daemon.poll() is not None:
                raise RuntimeError(f"{name} ended with status "
                                   f"{daemon.returncode}")

    def wait_until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            self.check_daemons()
            if time.monotonic() > deadline:
                raise RuntimeError(f"timed out waiting for {what}")
            time.sleep(0.05)

    def start_database(self, *schema: str) -> None:
        run("ovsdb-tool", "create", str(self.directory / "conf.db"), *schema)
        self.spawn("ovsdb-server", "ovsdb-server", "--remote=punix:db.sock")
        self.wait_until("ovsdb-server", (self.directory / "db.sock").exists)
        run("ovs-vsctl", f"--db=unix:{self.directory}/db.sock", "--retry",
            "--no-wait", "init")

    def start_switch(self, *command: str) -> int:
        """Starts the database, and then ovs-vswitchd by 'command', as the ones
        that this process's tools talk to.  Returns the switch's PID."""
        os.environ.update(self.environment)

        # A build tree has the schema beside the switch.
        schema = Path(shutil.which("ovs-vswitchd") or "").with_name(
            "vswitch.ovsschema")
        self.start_database(*([str(schema)] if schema.exists() else []))
        return self.spawn("ovs-vswitchd", *command, "--pidfile").pid
