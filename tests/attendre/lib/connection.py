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

"""Connections to a switch: how their messages are framed, and the two ways to
wait for those.  A Connection is one of many that a Loop reads.  A Channel
blocks, which is faster, and leaves every other socket unread."""

import collections
import json
import os
import selectors
import socket
import struct
import subprocess
import time

# Only a test that is going to fail waits this many seconds.
PATIENCE = int(os.environ.get("OVS_CTL_TIMEOUT", 30))


class Died(AssertionError):
    """The switch has crashed, or a sanitizer has spoken."""


class Stuck(Died):
    """The switch still runs, but gets nowhere."""


def unix_socket(path=None):
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(PATIENCE)
    if path:
        sock.connect(path)
    return sock


def is_listening(path):
    with socket.socket(socket.AF_UNIX) as sock:
        return not sock.connect_ex(path)


# Each of these removes the first message from a bytearray and returns it, or
# returns None if that is not all there yet.

def take_bytes(unread, start, end):
    if len(unread) >= end:
        message = bytes(unread[start:end])
        del unread[:end]
        return message


def take_openflow(unread):
    if len(unread) >= 8:
        return take_bytes(unread, 0, unread[2] << 8 | unread[3])


def take_frame(unread):
    """A dummy port puts the length before each frame."""
    if len(unread) >= 2:
        return take_bytes(unread, 2, 2 + (unread[0] << 8 | unread[1]))


def take_json(unread, decoder=json.JSONDecoder()):
    try:
        reply, end = decoder.raw_decode(unread.decode("latin-1"))
    except ValueError:
        return None
    del unread[:end]
    return reply


def json_request(method, *params):
    return b'{"id":0,"method":"%s","params":%s}' % (
        method.encode(), json.dumps(params).encode() if params else b"[]")


class Loop:
    """Reads sockets.  While it waits, it calls 'step' before each round of
    reads, and 'idle' after one that found nothing."""

    def __init__(self, step=lambda: None, idle=lambda: None):
        self.selector = selectors.DefaultSelector()
        self.connections = set()
        self.step, self.idle = step, idle

    def watch(self, file, read):
        self.selector.register(file, selectors.EVENT_READ, read)

    def unwatch(self, file):
        self.selector.unregister(file)

    def poll(self, timeout=0):
        """Reads what has arrived, and returns whether anything had."""
        for connection in list(self.connections):
            connection.flush()
        events = self.selector.select(timeout)
        for key, _ in events:
            key.data()
        return bool(events)

    def wait(self, condition, what):
        """Runs until 'condition' holds.  'what' may be a function."""
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, (
                f"gave up waiting for {what() if callable(what) else what}")
            self.step()
            if not self.poll(0.002):
                self.idle()

    def run(self, *command):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            try:
                self.wait(lambda: process.poll() is not None, command)
            finally:
                process.kill()
        assert not process.returncode, f"{command} failed"

    def connect(self, path):
        """Returns a socket that never blocks, once something listens."""
        sock = socket.socket(socket.AF_UNIX)
        self.wait(lambda: not sock.connect_ex(path), path)
        sock.setblocking(False)
        return sock


class Connection:
    """A socket whose messages go to self.handle() as its loop runs.

    With a socket from Loop.connect(), what is sent waits for the loop, and the
    switch may hang up.  With any other, it goes at once, and that is an
    error."""

    take = staticmethod(take_openflow)

    def __init__(self, loop, sock):
        self.loop, self.sock = loop, sock
        self.unread, self.unsent = bytearray(), bytearray()
        self.open, self.blocks = True, sock.getblocking()
        loop.watch(sock, self.read)
        loop.connections.add(self)

    def close(self):
        if self.open:
            self.open = False
            self.loop.unwatch(self.sock)
            self.loop.connections.remove(self)
            self.sock.close()

    def send(self, data):
        if self.blocks:
            self.sock.sendall(data)
        elif self.open:
            self.unsent += data

    def flush(self):
        try:
            if self.unsent:
                del self.unsent[:self.sock.send(self.unsent)]
        except BlockingIOError:
            pass
        except ConnectionError:
            self.close()

    def read(self):
        try:
            data = self.sock.recv(1 << 18)
        except ConnectionError:
            data = b""
        if not data:
            assert not self.blocks, "the switch closed a connection"
            self.close()
        self.unread += data
        while (message := self.take(self.unread)) is not None:
            self.handle(message)

    def wait(self, condition, what):
        self.loop.wait(lambda: condition() or not self.open, what)
        assert condition(), f"the switch hung up before {what}"


class Control(Connection):
    """What ovs-appctl does, with many calls under way at once."""

    take = staticmethod(take_json)

    def __init__(self, loop):
        super().__init__(loop, loop.connect("control"))
        self.callbacks = collections.deque()

    def start(self, callback, *request):
        self.callbacks.append(callback)
        self.send(json_request(*request))

    def handle(self, reply):
        self.callbacks.popleft()(reply)

    def call(self, method, *params):
        replies = []
        self.start(replies.append, method, *params)
        self.wait(lambda: replies, method)
        assert not replies[0].get("error"), replies[0]["error"]
        return replies[0]["result"]


class Channel:
    """A blocking connection to 'path', where 'process' is about to listen."""

    take = staticmethod(take_openflow)

    def __init__(self, path, process=None):
        self.sock = socket.socket(socket.AF_UNIX)
        self.unread = bytearray()

        # Python's own timeouts would poll before each call.
        for option in socket.SO_RCVTIMEO, socket.SO_SNDTIMEO:
            self.sock.setsockopt(socket.SOL_SOCKET, option,
                                 struct.pack("ll", PATIENCE, 0))

        # A relative name keeps the address short enough.
        path = os.path.relpath(path)
        deadline = time.monotonic() + PATIENCE
        while self.sock.connect_ex(path):
            if (not process or process.poll() is not None
                    or time.monotonic() > deadline):
                raise Died(f"nothing listens at {path}")
            time.sleep(0.005)

    def write(self, data):
        try:
            self.sock.sendall(data)
        except OSError as error:
            raise Died(error.strerror) from None

    def read(self, flags=0):
        """Returns the next message, or with MSG_DONTWAIT perhaps None."""
        while not self.unread or (message := self.take(self.unread)) is None:
            try:
                data = self.sock.recv(1 << 18, flags)
            except BlockingIOError:
                if flags & socket.MSG_DONTWAIT:
                    return None
                raise Stuck("it hangs") from None
            except OSError:
                data = b""
            if not data:
                raise Died("it hung up")
            self.unread += data
        return message


class JsonRpc(Channel):
    take = staticmethod(take_json)

    def call(self, *requests):
        """Sends requests, each a method and its parameters, all at once."""
        self.write(b"".join([json_request(*request) for request in requests]))
        replies = [self.read() for _ in requests]
        for reply in replies:
            assert not reply.get("error"), (requests, reply["error"])
        return [reply["result"] for reply in replies]
