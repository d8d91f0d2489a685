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

"""Saves all the objects that an application can reach, and puts them back.

They are put back in place, so each keeps its identity.  A copy could not do
that for module variables, class attributes or closures."""

from __future__ import annotations

import enum
import functools
import hashlib
import io
import itertools
import operator
import pickle
import sys
import types
from collections import OrderedDict, deque
from typing import Any, Callable, Iterable, NamedTuple

from . import Unmodelled

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range}
_CONSTANTS = (types.BuiltinFunctionType, types.MethodDescriptorType,
              types.MemberDescriptorType, types.GetSetDescriptorType,
              types.WrapperDescriptorType, types.GenericAlias, enum.Enum,
              property, staticmethod, classmethod)
_STATELESS_PACKAGES = {"logging", "oslo_config", "typing", "re", "_struct",
                       "_thread", "_abc", "__future__"}


class _Count:
    """itertools.count, with its state where it can be put back."""

    def __init__(self, start: Any = 0, step: Any = 1) -> None:
        self.next, self.step = start, step

    def __iter__(self) -> _Count:
        return self

    def __next__(self) -> Any:
        value, self.next = self.next, self.next + self.step
        return value


class _Cycle:
    """Likewise itertools.cycle."""

    def __init__(self, items: Iterable[Any]) -> None:
        self.items = deque(items)

    def __iter__(self) -> _Cycle:
        return self

    def __next__(self) -> Any:
        if not self.items:
            raise StopIteration
        self.items.rotate(-1)
        return self.items[-1]


def replace_iterators() -> None:
    """Applications count versions and take turns with these two."""
    vars(itertools).update(count=_Count, cycle=_Cycle)


def _put_dict(target: Any, items: tuple[Any, ...]) -> None:
    base: Any = OrderedDict if isinstance(target, OrderedDict) else dict
    base.clear(target)
    for key, value in zip(items[::2], items[1::2]):
        base.__setitem__(target, key, value)


def _put_items(target: Any, items: tuple[Any, ...]) -> None:
    target.clear()
    (target.update if isinstance(target, set) else target.extend)(items)


def _put_bytes(target: bytearray, items: tuple[Any, ...]) -> None:
    target[:] = items[0]


def _put_cell(target: Any, items: tuple[Any, ...]) -> None:
    if items:
        target.cell_contents = items[0]


def _names(target: Any) -> list[str]:
    """Returns the variables of a module or a class, or an object's slots."""
    if isinstance(target, (type, types.ModuleType)):
        return [name for name in vars(target) if not name.startswith("__")]
    return [name for name in _slots(target.__class__) if hasattr(target, name)]


def _put_attributes(target: Any, items: tuple[Any, ...]) -> None:
    base: Any = type if isinstance(target, type) else object
    for name in {*_names(target)}.difference(items[::2]):
        base.__delattr__(target, name)
    for name, value in zip(items[::2], items[1::2]):
        base.__setattr__(target, name, value)


@functools.lru_cache(maxsize=None)
def _slots(kind: Any) -> list[str]:
    return [name for base in kind.__mro__ if "__slots__" in vars(base)
            for name, member in vars(base).items()
            if isinstance(member, types.MemberDescriptorType)]


@functools.lru_cache(maxsize=None)
def _is_transparent(kind: Any) -> bool:
    """Is all the state of its objects in their attributes?"""
    maker = next(base for base in kind.__mro__ if isinstance(
        vars(base).get("__new__"), types.BuiltinFunctionType))
    return maker is types.SimpleNamespace or maker is object and (
        kind is object or bool(kind.__dictoffset__)
        or hasattr(kind, "__slots__"))


class _Record(NamedTuple):
    put: Callable[[Any, tuple[Any, ...]], None]
    target: Any
    items: tuple[Any, ...]


class Snapshot(NamedTuple):
    digest: bytes               # The same for states that are alike.
    numbers: frozenset[int]     # Those of 'sought' that the state has.
    records: tuple[_Record, ...]


class Snapshots:
    """'is_own' says whether a file is the application's.  The variables of a
    library's modules and classes are taken to stay as they are."""

    def __init__(self, is_own: Callable[[str], bool], sought: range) -> None:
        self._is_own, self._sought = is_own, sought

        # What is known to be in the objects now.
        self._live: dict[tuple[Any, int], _Record] = {}

        # Objects that count by their identity, and their pickles, if any.
        self._fixed: dict[int, tuple[Any, bytes]] = {}

        self._tokens: list[Any] = []
        self._seen: dict[int, int] = {}
        self._records: dict[tuple[Any, int], _Record] = {}

    def is_own_module(self, module: Any) -> bool:
        file = vars(module).get("__file__") if module else None
        return isinstance(file, str) and self._is_own(file)

    def take(self, root: Any) -> Snapshot:
        self._tokens, self._seen, self._records = [], {}, {}
        try:
            self._visit(root)
        except RecursionError:
            raise Unmodelled("state that is nested too deeply") from None
        self._live = self._records
        return Snapshot(
            hashlib.blake2b(repr(self._tokens).encode()).digest()[:16],
            frozenset(token for token in self._tokens
                      if isinstance(token, int) and token in self._sought),
            tuple(self._records.values()))

    def restore(self, snapshot: Snapshot) -> None:
        live = {}
        for record in snapshot.records:
            key = record.put, id(record.target)
            if self._live.get(key) is not record:
                record.put(record.target, record.items)
            live[key] = record
        self._live = live

    def distrust(self) -> None:
        """The objects may have changed since they were last saved."""
        self._live = {}

    def _save(self, put: Any, target: Any, contents: Iterable[Any]) -> None:
        """Snapshots share the records of what has not changed."""
        items, key = tuple(contents), (put, id(target))
        record = self._live.get(key)
        if not (record and len(record.items) == len(items)
                and all(map(operator.is_, record.items, items))):
            record = _Record(put, target, items)
        self._records[key] = record
        self._visit_all(items)

    def _visit_all(self, items: Iterable[Any]) -> None:
        for item in items:
            if type(item) in _ATOMS:
                self._tokens.append(item)
            else:
                self._visit(item)
        self._tokens.append(())

    def _save_attributes(self, target: Any) -> None:
        get: Any = (vars(target).get if isinstance(target, type)
                    else functools.partial(getattr, target))
        self._save(_put_attributes, target, (
            part for name in _names(target) for part in (name, get(name))))

    def _fix(self, target: Any, state: bytes = b"") -> None:
        if self._fixed.setdefault(id(target), (target, state))[1] != state:
            raise Unmodelled(f"changes to a {type(target).__name__}")
        self._tokens.append([state or id(target)])

    def _visit(self, target: Any) -> None:
        kind = type(target)
        if kind in (tuple, frozenset):
            self._fix(kind)
            self._visit_all(target)
        elif isinstance(target, types.MethodType):
            self._fix(kind)
            self._visit_all((target.__func__, target.__self__))
        elif id(target) in self._seen:
            self._tokens.append((self._seen[id(target)],))
        else:
            self._seen[id(target)] = len(self._seen)
            if not self._visit_code(target):
                self._visit_object(target)

    def _visit_code(self, target: Any) -> bool:
        if isinstance(target, (type, types.ModuleType)):
            self._fix(target)
            is_class = isinstance(target, type)
            if self.is_own_module(sys.modules.get(target.__module__)
                                  if is_class else target):
                self._save_attributes(target)
        elif isinstance(target, types.FunctionType):
            self._fix(target.__code__)
            if self._is_own(target.__code__.co_filename):
                self._visit_all((target.__closure__, target.__defaults__,
                                 target.__kwdefaults__, vars(target)))
        elif isinstance(target, types.CellType):
            try:
                contents = [target.cell_contents]
            except ValueError:
                contents = []
            self._save(_put_cell, target, contents)
        elif isinstance(target, functools.partial):
            self._visit_all((target.func, target.args, target.keywords))
        elif (isinstance(target, _CONSTANTS)
              or type(target).__module__.split(".")[0] in _STATELESS_PACKAGES
              or isinstance(target, io.IOBase) and target.closed):
            self._fix(target)
        else:
            return False
        return True

    def _visit_object(self, target: Any) -> None:
        kind: Any = type(target)
        self._visit_all((kind,))
        if isinstance(target, dict):
            self._save(_put_dict, target,
                       itertools.chain.from_iterable(target.items()))
        elif isinstance(target, (list, set, deque)):
            self._save(_put_items, target, target)
        elif isinstance(target, bytearray):
            self._save(_put_bytes, target, (bytes(target),))
        elif isinstance(target, (tuple, frozenset)):
            self._visit_all(target)
        elif not _is_transparent(kind):
            try:
                self._fix(target, pickle.dumps(target))
            except Exception:
                raise Unmodelled(f"a {kind.__name__} in the application's "
                                 "state") from None
        if _slots(kind):
            self._save_attributes(target)
        if kind.__dictoffset__:
            self._visit(vars(target))
