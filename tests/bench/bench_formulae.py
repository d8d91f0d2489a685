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

"""The thesis's formulae 6.2 to 6.5 for the delay of a flow's first packet."""

import itertools
from collections import namedtuple
from functools import cache

# 'hop' is a link and a switch's work on a packet (L + p_sp), 'message' its
# work on a flow-mod (p_sc), 'controller' that on a packet-in (p_c), and
# 'round_trips' has each switch's to the controller (tau).  'packet' is p_sp
# alone, and 'command' what a command adds to a link, where those are known.
Delays = namedtuple("Delays", "hop message controller round_trips packet "
                    "command", defaults=[0, 0])


def until_answer(d):
    return d.hop + d.round_trips[0] / 2 + d.controller


def through_first_hop(d):
    return until_answer(d) + d.round_trips[0] / 2 + d.message + d.hop


def until_entry(d, round_trip):
    return until_answer(d) + round_trip / 2 + d.message


def openflow(d):
    time = through_first_hop(d)
    for round_trip in d.round_trips[1:]:
        if time < until_entry(d, round_trip):
            time += round_trip + d.controller + d.message + (d.packet or d.hop)
        time += d.hop
    return time


def barrier(d):
    later = d.round_trips[1:]
    return through_first_hop(d) + len(later) * d.hop + max(later) + d.message


def attendre(d):
    time = through_first_hop(d)
    for round_trip in d.round_trips[1:]:
        time = max(time + d.command, until_entry(d, round_trip)) + d.hop
    return time


BY_MODE = {"openflow": openflow, "barrier": barrier, "attendre": attendre}


@cache
def sweep():
    """Returns each mode's delays in ms, for all the cases of section 6.3.3."""
    n_switches, message, packet = 6, 1, 0.005
    bare, wrapped, propagation, queueing = 0.000576, 0.00304, 0.000167, 0.0034

    # Formula 6.1 has a queue at each end of a link.
    hop = queueing + bare + propagation + queueing + packet
    cases = [Delays(hop, message, controller, round_trips, packet,
                    wrapped - bare)
             for controller in (0.1, 0.4, 0.7, 1)
             for round_trips in itertools.product(
                 (0.05, 0.09, 0.13, 0.17, 0.21, 0.25), repeat=n_switches)]
    return {mode: sorted(map(formula, cases))
            for mode, formula in BY_MODE.items()}
