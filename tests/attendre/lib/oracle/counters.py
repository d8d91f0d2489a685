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

"""How far the counters of entries, groups and meters may be from stock's."""

import collections
import dataclasses


@dataclasses.dataclass
class Allowance:
    longest: int                # The length that a frame may reach.

    # Stock puts off a push or pop until an output needs it, so its meters may
    # miss a tag.  A hold needs it at once.
    tag_bytes: int

    # Where one translation serves several packets, as for a datapath flow,
    # and for a packet-out, stock adds a tunnel's header to the bytes of
    # whatever follows the output.
    has_tunnel_headers: bool

    # About how often one translation can come to the same entry.
    repeats: int

    # The cookies of miss entries that changed before they could count.
    vanished: set = dataclasses.field(default_factory=set)

    # How often each entry and group may have counted a packet again.
    again: collections.Counter = dataclasses.field(
        default_factory=collections.Counter)

    # How often each group had counted a held packet when a change reset it.
    reset: collections.Counter = dataclasses.field(
        default_factory=collections.Counter)

    def count_again(self, cookies, groups):
        self.again.update(("entry", cookie) for cookie in cookies)
        self.again.update(("group", group) for group in groups)


def differences(ours, stock, allowance):
    # Stock counts a packet on all the entries of its translation, even on
    # those behind a meter that drops it.  A gate there never sees it.
    n_policed = allowance.repeats * sum(n for key, n in stock.items()
                                        if key[-1] == "dropped packets")

    for key in sorted({*ours, *stock}):
        bridge, kind, number, unit = key
        below = above = 0
        if unit != "exists" and kind != "meter":
            if unit.endswith("bytes") and allowance.has_tunnel_headers:
                continue
            size = allowance.longest if unit.endswith("bytes") else 1
            above = size * allowance.again[kind, number]
            below = (stock[key] if kind == "entry"
                     and number in allowance.vanished else size * n_policed)
            below += size * allowance.reset[kind, number]
        elif unit.endswith("bytes"):
            below = above = allowance.tag_bytes * allowance.repeats

        if not -below <= ours[key] - stock[key] <= above:
            name = f"cookie={number:#x}" if kind == "entry" else number
            yield (f"{bridge} {kind} {name} {unit}: "
                   f"ours {ours[key]}, stock {stock[key]}")
