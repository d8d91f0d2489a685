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

"""Runs the search that SPIN has made, which is called pan, and passes its
questions about a Python application on."""

from __future__ import annotations

import math
import select
import signal
import socket
import subprocess
import time
from array import array
from pathlib import Path
from typing import Callable, Protocol


class Adviser(Protocol):
    """See real/adviser.py, which needs os-ken."""

    gap: str | None

    def to_promela(self) -> str:
        """Returns what takes the place of a Promela application."""

    def answer(self, question: tuple[int, ...]) -> list[int]:
        """Answers a question of consult.pml."""

    def is_full(self) -> bool:
        """Has it used up its memory?"""

    def begin_again(self) -> bool:
        """After a whole search, returns true if it needs another."""


def run_pan(directory: Path, options: list[str], adviser: Adviser | None,
            report: Callable[[str], None] | None = None,
            seconds: float = math.inf) -> str:
    """Returns the output, but for the lines about progress.  Those go to
    'report'.  If the adviser's memory runs out, the search is interrupted."""
    deadline, lines, unread = time.monotonic() + seconds, [], b""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours, theirs, subprocess.Popen(
            ["./pan", *options], cwd=directory, bufsize=0,
            stdin=theirs.fileno(), stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT) as pan:
        assert pan.stdout
        try:
            while time.monotonic() < deadline:
                ready = select.select([ours.fileno(), pan.stdout.fileno()],
                                      [], [], 1)[0]
                if adviser and ours.fileno() in ready:
                    question = tuple(array("i", ours.recv(1 << 12))[1:])
                    if report and adviser.is_full():
                        pan.send_signal(signal.SIGINT)
                        adviser = None
                        continue
                    answer = adviser.answer(question)
                    ours.send(array("i", [len(answer), *answer]))
                elif pan.stdout.fileno() in ready:
                    data = pan.stdout.read(1 << 16)
                    if not data:
                        break
                    *whole, unread = (unread + data).split(b"\n")
                    for line in (text.decode(errors="replace")
                                 for text in whole):
                        if not line.startswith("Depth="):
                            lines.append(line)
                        elif report:
                            report(line)
        finally:
            pan.kill()
    return "\n".join(lines)
