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

"""A relay on a switch's OpenFlow connection.  Its subclasses give a correct
switch the faults of real ones."""

import heapq
import itertools
import os
import socket
import struct
import threading
import time

import openflow as of
from connection import Connection, Loop


class End(Connection):
    def __init__(self, loop, sock, handle, on_close):
        sock.setblocking(False)
        super().__init__(loop, sock)
        self.handle, self.on_close = handle, on_close

    def read(self):
        if self.open:
            super().read()

    def close(self):
        if self.open:
            super().close()
            self.on_close()


class Relay:
    """One connection.  This passes each message on as it is."""

    def __init__(self, server, switch, controller):
        self.server = server
        self.switch = End(server.loop, switch, self.reply, self.close)
        self.controller = End(server.loop, controller, self.request,
                              self.close)

    def request(self, message):
        self.switch.send(message)

    def reply(self, message):
        self.controller.send(message)

    def close(self):
        for end in self.switch, self.controller:
            if end.open:
                end.flush()
                end.close()

    def refuse(self, request, kind, code):
        self.controller.send(of.message(
            request[0], of.ERROR, struct.pack("!HH", kind, code)
            + request[:64], of.xid_of(request)))


class Server(threading.Thread):
    """While it is entered, makes a 'relay' of each connection to the socket
    'path', and connects that to 'target'.  That is the switch, unless
    'switch_calls'."""

    def __init__(self, relay, path, target, switch_calls=False):
        super().__init__(daemon=True)
        self.relay, self.path, self.target = relay, path, target
        self.switch_calls = switch_calls
        self.loop, self.timers, self.order = Loop(), [], itertools.count()
        self.is_done = False
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(os.path.relpath(path))
        self.listener.listen()
        self.loop.watch(self.listener, self.accept)

    def accept(self):
        caller, _ = self.listener.accept()
        called = socket.socket(socket.AF_UNIX)
        if called.connect_ex(os.path.relpath(self.target)):
            caller.close()
            called.close()
        elif self.switch_calls:
            self.relay(self, caller, called)
        else:
            self.relay(self, called, caller)

    def later(self, seconds, function):
        heapq.heappush(self.timers, (time.monotonic() + seconds,
                                     next(self.order), function))

    def run(self):
        while not self.is_done:
            while self.timers and self.timers[0][0] <= time.monotonic():
                heapq.heappop(self.timers)[2]()
            wait = self.timers[0][0] - time.monotonic() if self.timers else 1
            is_busy = any(end.unsent for end in self.loop.connections)
            self.loop.poll(0 if is_busy else min(max(wait, 0), 0.05))
        for end in list(self.loop.connections):
            end.close()
        self.listener.close()
        os.unlink(self.path)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        assert self.is_alive(), "the relay has crashed"
        self.is_done = True
        self.join()
