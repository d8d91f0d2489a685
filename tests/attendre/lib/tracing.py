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

"""Runs "ovs-attendre trace" while a test's loop keeps its sockets served."""

import json
import struct
import subprocess
import tempfile


def trace_text(loop, *args):
    """Returns the exit status, the output and the errors."""
    with tempfile.TemporaryFile("w+") as out, \
            tempfile.TemporaryFile("w+") as err:
        with subprocess.Popen(["ovs-attendre", "trace", *args], stdout=out,
                              stderr=err) as process:
            try:
                loop.wait(lambda: process.poll() is not None, args)
            finally:
                process.kill()
        out.seek(0)
        err.seek(0)
        return process.returncode, out.read(), err.read()


def trace(loop, *args):
    """Returns the list of traces, or of changes."""
    status, out, err = trace_text(loop, "--json", *args)
    assert status in (0, 2, 3) and not err, (args, status, err)
    answers, = json.loads(out).values()
    return answers


def write_pcap(name, frames):
    with open(name, "wb") as file:
        file.write(struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1))
        for frame in frames:
            file.write(struct.pack("=IIII", 0, 0, len(frame), len(frame))
                       + frame)
