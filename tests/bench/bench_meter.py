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

"""What the burst of a release costs a flow that is metered behind its hold.

The clock is stopped, and moved on by 1 ms for each packet.  So the results are
exact, and one run is enough.
"""

from collections import deque, namedtuple
from functools import partial
from itertools import product

import flood
import harness
import openflow as of
from attendre.daemons import run
from bench_lab import alternate

METER_RATE = 2000               # Packets each second, twice the flow's.
SOURCE, SINK = 1, 2


class Case(namedtuple("Case", "delay_ms burst")):
    """A meter with no burst size of its own takes a second's worth."""

    def __str__(self):
        return f"{self.delay_ms} ms, burst {self.burst or 'not set'}"


def ofctl(bridge, command, argument):
    run("ovs-ofctl", "-OOpenFlow13", command, bridge.name, argument)


def set_up(bridge, burst):
    bridge.add_host(SOURCE)
    bridge.add_port(SINK)       # A host would take only 100 packets at once.
    band = f"band=type=drop,rate={METER_RATE}"
    ofctl(bridge, "add-meter", "meter=1,pktps,"
          + (f"burst,{band},burst_size={burst}" if burst else band))
    ofctl(bridge, "add-flow", "priority=0,actions=controller")
    bridge.network.appctl("time/warp", "1000")      # Fills the meter's bucket.


def send_flow(bridge, delay_ms):
    """The controller takes 'delay_ms' over each packet-in.  It adds the entry
    for the first, and returns each packet through the table."""
    network, source = bridge.network, bridge.hosts[SOURCE]
    questions = deque()
    now = 0
    while now < 2 * delay_ms or questions:
        if now == delay_ms:
            ofctl(bridge, "add-flow", f"udp,actions=meter:1,output:{SINK}")
            network.flush_cache()       # As if stock revalidated at once.
        while questions and questions[0][0] + delay_ms <= now:
            bridge.send(of.packet_out(
                of.OF13, SOURCE, of.output(of.OF13, of.TABLE),
                questions.popleft()[1]))
        bridge.barrier()
        if now < 2 * delay_ms:
            source.send(flood.frame(flood.SUBNET, seq=now % 256))
        bridge.settle()
        while bridge.packet_ins:
            questions.append((now, bridge.packet_ins.popleft()))
        network.appctl("time/warp", "1")
        now += 1


def measure(scale, lab):
    with lab.switch("ovs-vswitchd", "--enable-dummy") as switch:
        switch.appctl("time/stop")
        cases = product(scale.answer_delays_ms, scale.meter_bursts)
        for number, case in enumerate(map(Case._make, cases)):
            # With a timeout it waits as it does once it knows the pace.
            bridge = harness.Bridge(switch.network, f"s{number}", of.OF13, {
                "attendre": str(lab.on).lower(), "attendre-timeout": 500})
            switch.cleanup.callback(bridge.sock.close)
            set_up(bridge, case.burst)
            send_flow(bridge, case.delay_ms)
            if lab.on:
                switch.network.wait(
                    lambda: not bridge.counters()["packets-held"],
                    "the release")
            ports = bridge.port_stats()
            yield case, "sent", ports[SOURCE][0]
            yield case, "lost", ports[SOURCE][0] - ports[SINK][1]


def plan(scale):
    return alternate(1, partial(measure, scale))
