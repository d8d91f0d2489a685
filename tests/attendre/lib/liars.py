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

"""Relays that make a switch behave as those of chapter 3 of the thesis do.

    liars.py LIAR SOCKET SWITCH_SOCKET COMMAND...

runs COMMAND while SOCKET leads to the switch through the class LIAR."""

import collections
import itertools
import random
import subprocess
import sys
import time

import openflow as of
from openflow import changed_flow_mod, flow_mod_field
from relay import Relay, Server


def is_barrier(message):
    return message[1] == of.BARRIER_REQUEST.get(message[0])


def match_of(flow_mod):
    if flow_mod[0] == of.OF10:
        return flow_mod[8:48]
    return flow_mod[48:48 + int.from_bytes(flow_mod[50:52], "big")]


class Late(Relay):
    """Answers barriers at once, and applies flow-mods in late batches."""

    lag = 0.05

    def __init__(self, *args):
        super().__init__(*args)
        self.pending = []

    def request(self, message):
        if message[1] != of.FLOW_MOD:
            self.switch.send(message)
            return
        if not self.pending:
            self.server.later(self.lag, self.apply)
        self.pending.append(message)

    def apply(self):
        batch, self.pending = self.pending, []
        for message in batch:
            self.switch.send(message)

    def close(self):
        self.apply()
        super().close()


class Reordering(Relay):
    """Answers barriers at once, and applies each flow-mod after a time of its
    own.  Only those for one entry, and the loose ones, keep their order."""

    lag = 0.05

    def __init__(self, *args):
        super().__init__(*args)
        self.random = random.Random(1)
        self.queues = collections.defaultdict(collections.deque)

    def request(self, message):
        command = flow_mod_field(message, "command")
        if command in (of.ADD, of.MODIFY_STRICT, of.DELETE_STRICT):
            key = match_of(message), flow_mod_field(message, "priority")
            self.queues[key].append(message)
            self.server.later(self.random.uniform(0, self.lag),
                              lambda: self.apply(key))
            return
        if command is not None:
            self.apply_all()
        self.switch.send(message)

    def apply(self, key):
        if key in self.queues:
            self.switch.send(self.queues[key].popleft())
            if not self.queues[key]:
                del self.queues[key]

    def apply_all(self):
        while self.queues:
            self.apply(next(iter(self.queues)))

    def close(self):
        self.apply_all()
        super().close()


class Slow(Relay):
    """Answers barriers at once, and applies 500 flow-mods a second."""

    def __init__(self, *args):
        super().__init__(*args)
        self.busy_until = 0

    def request(self, message):
        if message[1] == of.FLOW_MOD:
            now = time.monotonic()
            self.busy_until = max(self.busy_until, now) + 1 / 500
            self.server.later(self.busy_until - now,
                              lambda: self.switch.send(message))
        else:
            self.switch.send(message)


class Stalling(Relay):
    """Takes no other message while it is busy with one."""

    def __init__(self, *args):
        super().__init__(*args)
        self.waiting, self.is_busy = collections.deque(), False

    def request(self, message):
        self.waiting.append(message)
        while self.waiting and not self.is_busy:
            self.work(self.waiting.popleft())

    def send_after(self, seconds, message):
        def finish():
            self.is_busy = False
            self.switch.send(message)
            while self.waiting and not self.is_busy:
                self.work(self.waiting.popleft())

        self.is_busy = True
        self.server.later(seconds, finish)


class NotAtomic(Stalling):
    """Modifies an entry by deleting it, and adding it again 50 ms later."""

    def work(self, message):
        if flow_mod_field(message, "command") == of.MODIFY_STRICT:
            self.switch.send(changed_flow_mod(message,
                                              command=of.DELETE_STRICT))
            self.send_after(0.05, changed_flow_mod(message, command=of.ADD))
        else:
            self.switch.send(message)


class SlowBarrier(Stalling):
    """Takes 20 ms over each barrier."""

    def work(self, message):
        if is_barrier(message):
            self.send_after(0.02, message)
        else:
            self.switch.send(message)


class NewestWins(Relay):
    """Ignores priorities, and prefers the entry that came last."""

    def __init__(self, *args):
        super().__init__(*args)
        self.ranks = collections.defaultdict(itertools.count(2000).__next__)

    def request(self, message):
        command = flow_mod_field(message, "command")
        if command == of.DELETE:
            self.ranks.clear()
        elif command is not None:
            key = match_of(message), flow_mod_field(message, "priority")
            message = changed_flow_mod(message, priority=self.ranks[key])
        self.switch.send(message)


if __name__ == "__main__":
    with Server(globals()[sys.argv[1]], *sys.argv[2:4]):
        sys.exit(subprocess.run(sys.argv[4:]).returncode)
