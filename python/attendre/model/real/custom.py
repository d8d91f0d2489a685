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

"""A property that the user has written in Python, and what it is shown."""

from __future__ import annotations

import ipaddress
import runpy
import traceback
from types import SimpleNamespace
from typing import Any, Callable

from ..inputs import Error, read_text
from . import tables
from .requests import Entry, Field

_FUNCTIONS = "always", "at_end"


def show_field(field: Field) -> Any:
    """Returns it as an OFPMatch would."""
    def show(number: int) -> Any:
        if field.length == 6:
            return number.to_bytes(6, "big").hex(":")
        elif field.name.startswith(("ipv4", "arp")) and field.length == 4:
            return str(ipaddress.IPv4Address(number))
        return number

    return (show(field.value) if field.mask < 0
            else (show(field.value), show(field.mask)))


def show_entry(entry: Entry) -> SimpleNamespace:
    return SimpleNamespace(
        table=entry.table, priority=entry.priority,
        match={field.name: show_field(field) for field in entry.match},
        outputs=tables.outputs(entry.program))


class Property:
    def __init__(self, path: str) -> None:
        self._path = path
        read_text(path)
        names = self._run(lambda: runpy.run_path(path))
        self._functions = [names.get(name) for name in _FUNCTIONS]
        if not any(self._functions):
            raise Error(f"{path}: this defines no property: it needs a "
                        "function always(network) or at_end(network)")

    def _run(self, code: Callable[[], Any]) -> Any:
        try:
            return code()
        except SyntaxError as error:
            raise Error(f"{self._path}:{error.lineno}: {error.msg}") from None
        except (Exception, SystemExit) as error:
            lines = [f":{number}" for frame, number
                     in traceback.walk_tb(error.__traceback__)
                     if frame.f_code.co_filename == self._path]
            raise Error(f"{self._path}{''.join(lines[-1:])}: "
                        f"{type(error).__name__}: {error}") from None

    def holds(self, is_end: bool, network: Callable[[], Any]) -> bool:
        """A function that forgets to return would let every search fail, or
        every one pass."""
        function = self._functions[is_end]
        if not function:
            return True
        shown = network()
        result = self._run(lambda: function(shown))
        if not isinstance(result, bool):
            raise Error(f"{self._path}: {_FUNCTIONS[is_end]}() must return "
                        f"True or False, not {result!r:.40}")
        return result
