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

"""System calls that Python's library lacks."""

import ctypes
import os
import socket
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE = 33
SYS_PIDFD_GETFD = 438

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


@contextmanager
def network_namespace(pid: int | None = None) -> Iterator[None]:
    """Enters the network namespace of process 'pid', or else a new one.
    Sockets and processes that are created there stay there."""
    with open("/proc/thread-self/ns/net") as original:
        if pid is None:
            _checked(_libc.unshare(CLONE_NEWNET))
        else:
            with open(f"/proc/{pid}/ns/net") as namespace:
                _checked(_libc.setns(namespace.fileno(), CLONE_NEWNET))
        try:
            yield
        finally:
            _checked(_libc.setns(original.fileno(), CLONE_NEWNET))


def enlarge_buffer(sock: socket.socket) -> None:
    """Lets 'sock' queue all the traffic of a measurement."""
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 128 << 20)


def enlarge_packet_buffers(pid: int) -> None:
    """Enlarges the buffer of each packet socket of process 'pid'.  The
    alternative, net.core.rmem_default, would change the whole machine."""
    process = os.pidfd_open(pid)
    try:
        for fd in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(FileNotFoundError):
                if os.readlink(fd).startswith("socket:"):
                    copy = _checked(_libc.syscall(SYS_PIDFD_GETFD, process,
                                                  int(fd.name), 0))
                    with socket.socket(fileno=copy) as sock:
                        if sock.family == socket.AF_PACKET:
                            enlarge_buffer(sock)
    finally:
        os.close(process)
