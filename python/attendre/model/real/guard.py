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

"""Tells the application's code from its libraries', and stops it at anything
whose outcome does not follow from its state and its event."""

from __future__ import annotations

import os
import signal
import sys
import sysconfig
import threading
from contextlib import contextmanager
from functools import lru_cache
from types import FrameType
from typing import Any, Iterator

from . import Unmodelled

_CLOCK, _FILE = "the clock", "a file"

# Functions in Python by module and name, and those in C by qualified name.
_FORBIDDEN = {
    f"{prefix}{name}": what for what, prefixes, names in (
        ("a thread", ("os_ken.lib.hub.", "ryu.lib.hub.",
                      "eventlet.greenthread."), "spawn spawn_n spawn_after"),
        ("a thread", ("threading.",), "start"),
        ("a thread", ("_thread.",), "start_new_thread"),
        ("a socket", ("socket.",), "__init__ getaddrinfo"),
        ("a socket", ("_socket.",), "gethostbyname"),
        ("another process", ("subprocess.",), "__init__"),
        ("another process", ("posix.",), "system fork"),
        ("a random number", ("Random.", "posix."),
         "random getrandbits urandom"),
        ("a database", ("_sqlite3.",), "connect"),
        (_FILE, ("io.", "_io.", "posix."), "open stat listdir"),
        (_CLOCK, ("eventlet.greenthread.", "time."),
         "sleep time time_ns monotonic monotonic_ns perf_counter "
         "perf_counter_ns process_time clock_gettime ctime gmtime localtime "
         "strftime"),
        (_CLOCK, ("datetime.", "date."), "now utcnow today"))
    for prefix in prefixes for name in names.split()}
_LAST_NAMES = {name.rpartition(".")[2] for name in _FORBIDDEN}

# What these do with clocks and files, the application cannot see.
_DISCREET = "importlib", "logging", "traceback", "warnings"

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(
    os.path.abspath(__file__))))
_MAX_SECONDS = 30


class Guard:
    """'path' is the application's main file."""

    def __init__(self, path: str) -> None:
        self._folder = os.path.dirname(os.path.abspath(path))
        self._allowed: tuple[str, ...] = ()
        self._caught: Unmodelled | None = None
        self.is_own = lru_cache(maxsize=None)(self._is_own)

    def _is_own(self, file: str) -> bool:
        """Is 'file' a part of the application, and not of a library?"""
        if file.startswith("<"):
            return False
        file = os.path.abspath(file)
        return os.path.dirname(file) == self._folder or not (
            file.startswith((_PACKAGE + os.sep,
                             sysconfig.get_path("stdlib") + os.sep))
            or {"site-packages", "dist-packages"} & {*file.split(os.sep)})

    def locate(self, frame: FrameType | None) -> str:
        """Returns the innermost of the application's lines that 'frame' was
        called from, if any.  That is often in a helper, so its caller's
        follows."""
        places = []
        while frame and frame.f_globals.get("__package__") != __package__:
            if self.is_own(frame.f_code.co_filename):
                places.append(place(frame.f_code.co_filename, frame.f_lineno))
            frame = frame.f_back
        return " from ".join(places[:2])

    def _stop(self, what: str, frame: FrameType | None) -> None:
        where = self.locate(frame)
        self._caught = Unmodelled(what + f", at {where}" * bool(where))
        raise self._caught

    def _profile(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "call" and frame.f_code.co_name in _LAST_NAMES:
            name = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
        elif event == "c_call" and function.__name__ in _LAST_NAMES:
            name = ".".join(filter(None, (function.__module__,
                                          function.__qualname__)))
        else:
            return
        what = _FORBIDDEN.get(name)
        if not what or what in self._allowed:
            return

        caller: FrameType | None = frame
        while caller and not self.is_own(caller.f_code.co_filename):
            module = caller.f_globals.get("__name__") or ""
            if module.partition(".")[0].lstrip("_").replace(
                    "frozen_", "").startswith(_DISCREET):
                return
            caller = caller.f_back
        self._stop(f"{what} ({name.lstrip('_')})", frame)

    @contextmanager
    def watch(self, is_starting: bool = False) -> Iterator[None]:
        """What an application reads as it starts is a part of its state."""
        self._allowed = (_CLOCK, _FILE) if is_starting else ()
        self._caught = None
        has_alarm = threading.current_thread() is threading.main_thread()
        if has_alarm:
            signal.signal(signal.SIGALRM, lambda _, frame: self._stop(
                f"code that runs for over {_MAX_SECONDS} s", frame))
            signal.alarm(_MAX_SECONDS)
        sys.setprofile(self._profile)
        try:
            yield
        finally:
            sys.setprofile(None)
            if has_alarm:
                signal.alarm(0)
            # A bare "except" in the application must not hide it.
            if self._caught:
                raise self._caught


def place(file: str, line: int) -> str:
    return f"{os.path.basename(file)}:{line}"
