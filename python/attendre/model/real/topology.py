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

"""The network of a search: a line, or a file in Graphviz's syntax."""

from __future__ import annotations

import re
from typing import Iterator, NamedTuple, NoReturn

from ..inputs import Error, read_text

MAX_SWITCHES, MAX_PORTS = 15, 7
_MAX_PORT_NUMBER = 0xfeff
_HOSTS = {"sender": 0, "h1": 0, "replier": 1, "h2": 1}

_TOKEN = re.compile(r"""(?P<skip> \s+ | //.* | \#.* | /\*(?s:.*?)\*/ )
                        | "(?P<quoted> (?:[^"\\]|\\.)* )"
                        | (?P<plain> -- | -> | [\w.]+ | . )""", re.X)


class End(NamedTuple):
    """An end of a link, as it is written."""

    name: str
    port: int | None
    line: int = 0


class Topology:
    """The switches are nodes 0 and up, and the sender and the replier follow.
    The model's ports of a node count from 1, whatever their real numbers."""

    def __init__(self, links: list[tuple[End, End]], source: str = "") -> None:
        self._source = source
        ends = [end for link in links for end in link]
        self.names = sorted(
            {end.name for end in ends if not _is_host(end.name)},
            key=lambda name: (len(name), name))
        if self.names and not any(_is_host(end.name) for end in ends):
            links = [*links, (End("sender", None), End(self.names[0], None)),
                     (End(self.names[-1], None), End("replier", None))]
        self.sender, self.replier = len(self.names), len(self.names) + 1
        if len(self.names) > MAX_SWITCHES:
            self._fail(None, f"there are over {MAX_SWITCHES} switches")

        # As in Mininet, a switch's name gives its datapath ID.
        numbers = [int(digits[0]) for name in self.names
                   if (digits := re.findall("[0-9]{1,18}", name))]
        self.dpids = (numbers if len(set(numbers) - {0}) == len(self.names)
                      else list(range(1, len(self.names) + 1)))

        self.ports: list[list[int]] = [[] for _ in range(self.replier + 1)]
        self.links: dict[tuple[int, int], tuple[int, int]] = {}
        for link in links:
            if all(_is_host(end.name) for end in link):
                self._fail(link[0], "a host must be linked to a switch")
            near, far = (self._add_port(end, ends) for end in link)
            if near and far:
                self.links[near], self.links[far] = far, near

        for name, node in ("sender", self.sender), ("replier", self.replier):
            if not self.ports[node]:
                self._fail(None, f'no link leads to "{name}"')

    def _fail(self, end: End | None, cause: str) -> NoReturn:
        raise Error(f"{self._source}{f':{end.line}' if end else ''}: {cause}")

    def _add_port(self, end: End, ends: list[End]) -> tuple[int, int] | None:
        """Returns None for a host that takes no part."""
        number = end.port
        if end.name in _HOSTS:
            node = self.sender + _HOSTS[end.name]
            most = 1 + (node == self.replier)
            number = len(self.ports[node]) + 1
        elif _is_host(end.name):
            return None
        else:
            node, most = self.names.index(end.name), MAX_PORTS
        ports = self.ports[node]

        if number is None:
            taken = {*ports, *(e.port for e in ends if e.name == end.name)}
            number = min(n for n in range(1, len(taken) + 2) if n not in taken)
        if number in ports:
            self._fail(end, f"port {number} of {end.name} has two links")
        if len(ports) == most:
            self._fail(end, f"{end.name} can have at most {most} "
                       + ("link" if most == 1 else "links"))
        ports.append(number)
        return node, len(ports)

    def to_promela(self) -> str:
        calls = [f"    link({a}, {a_port}, {b}, {b_port})"
                 for (a, a_port), (b, b_port) in self.links.items()
                 if (a, a_port) < (b, b_port)]
        return (f"#define SWITCHES {len(self.names)}\n"
                f"#define PORTS {max(2, *map(len, self.ports))}\n"
                "inline wire() {\n" + ";\n".join(calls) + "\n}\n")


def _is_host(name: str) -> bool:
    return name in _HOSTS or bool(re.fullmatch(r"h\d+", name))


def line(hops: int, replier_moves: bool) -> Topology:
    """Port 1 of each switch leads to the sender, and port 2 to the replier."""
    names = ["sender", *(f"s{n + 1}" for n in range(hops)), "replier"]
    links = [(End(a, 2), End(b, 1)) for a, b in zip(names, names[1:])]
    if replier_moves:
        links.append((End(f"s{hops}", 3), End("replier", None)))
    return Topology(links)


class _Parser:
    """Takes the links of one graph.  Attributes are only for drawing it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._tokens = self._split(read_text(name))
        self._text, self._is_name, self._line = "", False, 1
        self._advance()

    def _split(self, text: str) -> Iterator[tuple[str, bool]]:
        for match in _TOKEN.finditer(text):
            if match["quoted"] is not None:
                yield match["quoted"], True
            elif plain := match["plain"]:
                yield plain, bool(re.match(r"[\w.]", plain))
            self._line += match[0].count("\n")
        self._line = text.count("\n")

    def _advance(self) -> str:
        passed = self._text
        self._text, self._is_name = next(self._tokens, ("", False))
        return passed

    def _fail(self, wanted: str) -> NoReturn:
        found = f'"{self._text[:40]}"' if self._text else "the end of the file"
        raise Error(f"{self._name}:{self._line}: expected {wanted}, but found "
                    + found)

    def _take(self, *texts: str) -> bool:
        """Quotes make a name even of a bracket."""
        return (self._text.lower() in texts
                and self._is_name == self._text.isalpha()
                and bool(self._advance()))

    def _take_name(self) -> str:
        if not self._is_name or not self._text or self._text == "subgraph":
            self._fail("the name of a switch or a host")
        return self._advance()

    def _take_end(self) -> End:
        number = self._line
        name = self._take_name()
        if ":" in name:
            raise Error(f"{self._name}:{number}: write the port after the "
                        "quotes")
        elif not self._take(":"):
            return End(name, None, number)
        if not (re.fullmatch("[0-9]{1,5}", self._text)
                and 0 < int(self._text) <= _MAX_PORT_NUMBER):
            self._fail(f"a port number from 1 to {_MAX_PORT_NUMBER}")
        return End(name, int(self._advance()), number)

    def links(self) -> Iterator[tuple[End, End]]:
        self._take("strict")
        if not self._take("graph", "digraph"):
            self._fail('"graph"')
        if self._is_name:
            self._advance()
        if not self._take("{"):
            self._fail('"{"')

        while not self._take("}"):
            near = self._take_end()
            if self._take("="):
                self._advance()
            while self._take("--", "->"):
                far = self._take_end()
                yield near, far
                near = far
            while self._take("["):
                while not self._take("]"):
                    if not self._text and not self._is_name:
                        self._fail('"]"')
                    self._advance()
            self._take(";")
        if self._text:
            self._fail("the end of the file")


def read(name: str) -> Topology:
    return Topology(list(_Parser(name).links()), name)
