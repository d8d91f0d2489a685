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

"""Lets the model run a real os-ken or Ryu application.

SPIN does the search, with the same switch as for a Promela application.  It
asks adviser.py about all that takes real bytes or real Python:

    controller.py   makes a state machine of the application.
    application.py  loads it, and runs its handlers.
    snapshots.py    saves and restores its objects.
    guard.py        stops it at a thread, a clock or a socket.
    requests.py     decodes the messages that it sends.
    reports.py      encodes the messages that it gets.
    switches.py     does what the messages say.
    tables.py       keeps the entries, and passes frames through them.
    topology.py     has the network.
    frames.py       has the hosts' frames.
    numbering.py    gives all these the numbers that the search uses.
    custom.py       evaluates the user's own property.

legend.py turns the numbers of a run back into words, and replay.py repeats the
run on the real switches of bridges.py."""


class Unmodelled(BaseException):
    """Names what the model cannot follow.  An application's "except Exception"
    must not catch it."""
