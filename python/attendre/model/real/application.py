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

"""Loads an application as its framework would, and runs its handlers.

The framework's own code loads it, makes its events and chooses its handlers.
Only the sockets and the threads are replaced, by calls."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import logging
import os
import re
import struct
import sys
import time
import traceback
import warnings
from collections import deque
from contextlib import contextmanager, redirect_stdout
from types import ModuleType, SimpleNamespace
from typing import Any, Iterator, NamedTuple

from ..inputs import Error, read_text
from . import Unmodelled, snapshots
from .guard import Guard, place

# Each switch's transaction IDs count from a number that is easy to spot.
_XIDS = range(0x5a000000, 0x5b000000)
_XIDS_PER_SWITCH = 1 << 20


class Sent(NamedTuple):
    switch: int
    message: bytes
    name: str                   # That of its class.
    place: str                  # The line that sent it, if the application's.


class Reaction(NamedTuple):
    sent: list[Sent]
    exception: str              # The first that a handler raised, or "".


class _RyuFinder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives a Ryu application os-ken's modules, which are their heirs."""

    def find_spec(self, fullname: str, path: Any = None,
                  target: Any = None) -> importlib.machinery.ModuleSpec | None:
        if (fullname.partition(".")[0] == "ryu"
                and importlib.util.find_spec(f"os_ken{fullname[3:]}")):
            return importlib.machinery.ModuleSpec(fullname, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(
            f"os_ken{module.__name__[3:]}")


def _choose_framework(source: str) -> Any:
    """Returns attendre._framework, which takes the one that is loaded."""
    has_ryu = importlib.util.find_spec("ryu")
    if has_ryu and re.search(r"^\s*(from|import)\s+ryu\b", source, re.M):
        importlib.import_module("ryu")
    try:
        framework = importlib.import_module("attendre._framework")
    except ImportError:
        raise Error("a Python application needs os-ken or Ryu: install the "
                    "Debian package python3-os-ken") from None
    if not has_ryu:
        sys.meta_path.insert(0, _RyuFinder())
        for module, name in (("base.app_manager", "App"),
                             ("exception", "Exception")):
            names = vars(importlib.import_module(f"os_ken.{module}"))
            names[f"Ryu{name}"] = names[f"OSKen{name}"]
    return framework


class Application:
    """There can be only one in a process, as with the framework's own."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._guard = Guard(path)
        self._snapshots = snapshots.Snapshots(self._guard.is_own, _XIDS)
        self._events: deque[tuple[Any, Any, Any]] = deque()
        self._sent: list[Sent] = []
        self._datapaths: dict[int, Any] = {}
        self._null = open(os.devnull, "w")
        self._own_modules: list[ModuleType] = []
        self._n_modules = 0
        self.instance: Any = None

        with warnings.catch_warnings(), redirect_stdout(self._null):
            warnings.simplefilter("ignore")
            logging.disable()
            self._framework = _choose_framework(read_text(path))
            self._replace_threads()
            self._datapath_class = self._derive_datapath()
        self._manager = self._module("base.app_manager").AppManager()

    def _module(self, name: str) -> Any:
        return importlib.import_module(f"{self._framework.NAME}.{name}")

    def _replace_threads(self) -> None:
        events = self._events
        listener = self._module("controller.ofp_handler").OFPHandler
        base = listener.__base__
        base.start = listener.start = lambda app: None
        base._send_event = lambda *event: events.append(event)

        # PathMixin's versions need only rise, and it need not probe again.
        now = time.time_ns()
        vars(importlib.import_module("attendre.osken"))["time"] = (
            SimpleNamespace(time_ns=lambda: now, monotonic=lambda: 0))
        snapshots.replace_iterators()

    def _derive_datapath(self) -> type:
        def send(datapath: Any, data: bytes, close_socket: bool = False,
                 ) -> bool:
            caller = sys._getframe(1)
            name = type(caller.f_locals.get("msg")).__name__
            if close_socket:
                raise Unmodelled("an application that speaks neither "
                                 "OpenFlow 1.0 nor 1.3, or hangs up")
            while data:
                length = max(8, int.from_bytes(data[2:4], "big"))
                self._sent.append(Sent(datapath.address[1],
                                       bytes(data[:length]), name,
                                       self._guard.locate(caller)))
                data = data[length:]
            return True

        def close(datapath: Any) -> None:
            raise Unmodelled("closing a connection")

        # A set of them must not be ordered by their addresses in memory.
        return type("Datapath",
                    (self._module("controller.controller").Datapath,),
                    {"send": send, "close": close,
                     "__hash__": lambda datapath: datapath.address[1]})

    @contextmanager
    def _running(self, is_starting: bool = False) -> Iterator[None]:
        try:
            with redirect_stdout(self._null), self._guard.watch(is_starting):
                yield
        except BaseException:
            self._snapshots.distrust()
            self._events.clear()
            raise

    def _describe(self, error: BaseException) -> str:
        text = traceback.format_exception_only(type(error), error)[-1]
        lines = [place(frame.f_code.co_filename, number) for frame, number
                 in traceback.walk_tb(error.__traceback__)
                 if self._guard.is_own(frame.f_code.co_filename)]
        return (" ".join(text.split())[:200]
                + "".join(f", at {line}" for line in lines[-1:]))

    def start(self) -> None:
        path = os.path.abspath(self.path)
        try:
            # The framework would take a file that does not compile for the
            # name of a module.
            with open(path, "rb") as file:
                compile(file.read(), self.path, "exec", dont_inherit=True)
            with self._running(is_starting=True):
                main = self._load(path)
        except SyntaxError as error:
            raise Error(f"{error.filename}:{error.lineno}: {error.msg}"
                        ) from None
        except (Exception, SystemExit) as error:
            raise Error(f"{self.path}: it does not start: "
                        + self._describe(error)) from None
        if not main:
            raise Error(f"{self.path}: this has no class that derives from "
                        "OSKenApp or RyuApp")
        self.instance = next(app for app in self._manager.applications.values()
                             if type(app) is main)
        for app in self._manager.applications.values():
            app.events = app._events_sem = app._event_stop = None

    def _load(self, path: str) -> Any:
        manager = self._manager

        # The framework splits names at commas, so it gets the file's alone.
        load_app, name = manager.load_app, "application.py"
        manager.load_app = lambda app: load_app(path if app == name else app)
        manager.load_apps([name, self._module("controller.ofp_handler")
                           .__name__])
        manager.instantiate_apps(**manager.create_contexts())
        return manager.applications_cls.get(name)

    def connect(self, switch: int, hello: bytes) -> Reaction:
        idle = SimpleNamespace(setsockopt=lambda *_: None,
                               settimeout=lambda *_: None)
        datapath = self._datapath_class(idle, ("127.0.0.1", switch))
        datapath.socket = datapath.send_q = datapath._send_q_sem = None
        datapath.xid = _XIDS.start + switch * _XIDS_PER_SWITCH
        self._datapaths[switch] = datapath
        return self.receive(switch, hello)

    def receive(self, switch: int, message: bytes) -> Reaction:
        datapath = self._datapaths[switch]
        version, kind, length, xid = struct.unpack_from("!BBHI", message)
        event = self._framework.ofp_event.ofp_msg_to_ev(
            self._module("ofproto.ofproto_parser").msg(
                datapath, version, kind, length, xid, bytearray(message)))
        self._sent, exceptions = [], []

        def call(handlers: Any, event: Any) -> None:
            for handler in list(handlers):
                try:
                    handler(event)
                except (Exception, SystemExit) as error:
                    exceptions.append(error)

        with self._running():
            brick, state = datapath.ofp_brick, datapath.state
            brick.send_event_to_observers(event, state)
            call((handler for handler in brick.get_handlers(event)
                  if state in handler.callers[type(event)].dispatchers), event)
            while self._events:
                app, event, state = self._events.popleft()
                call(app.get_handlers(event, state), event)
        return Reaction(self._sent,
                        self._describe(exceptions[0]) if exceptions else "")

    def save(self) -> snapshots.Snapshot:
        """Leaves out the counters of transaction IDs.  Otherwise no two runs
        that have sent different messages would come to the same state."""
        if self._n_modules != len(sys.modules):
            self._n_modules = len(sys.modules)
            self._own_modules = [
                module for name, module in sorted(sys.modules.items())
                if name != "__main__" and isinstance(module, ModuleType)
                and self._snapshots.is_own_module(module)]
        for datapath in self._datapaths.values():
            datapath.xid = 0
        try:
            return self._snapshots.take((
                self._manager.applications, self._manager.contexts,
                self._datapaths, tuple(self._own_modules)))
        except Unmodelled:
            self._snapshots.distrust()
            raise

    def restore(self, snapshot: snapshots.Snapshot,
                awaited: tuple[int, ...] = ()) -> None:
        """New transaction IDs differ from those that the application still
        knows, and from the 'awaited' ones of replies that may yet come."""
        self._snapshots.restore(snapshot)
        for switch, datapath in self._datapaths.items():
            first = _XIDS.start + switch * _XIDS_PER_SWITCH
            datapath.xid = max((xid for xid in (*snapshot.numbers, *awaited)
                                if first <= xid < first + _XIDS_PER_SWITCH),
                               default=first)

    def distrust(self) -> None:
        """Other code has had the application's objects."""
        self._snapshots.distrust()
