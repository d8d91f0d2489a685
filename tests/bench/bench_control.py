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

"""One bridge on the userspace datapath: releases, flow-mods and memory."""

import os
import struct
import time
from contextlib import contextmanager
from functools import cache, partial

import flood
import openflow as of
from harness import vsctl
from attendre.daemons import run
from bench_lab import Failure, alternate, check_order, load, spare_core

N_HELD = 100
N_MASKS = 63
HELD_TABLE = 1
MASKED_ETH_DST, CONJ_ID = 0x8000070c, 0x00014a04    # OXM headers.


def probe(lab, command, n):
    """Returns the results of a command of attendre-load, and the counters."""
    with lab.switch("ovs-vswitchd") as switch:
        switch.add_bridge("s1", lab.on)

        # Otherwise a slow answer would send a second packet to the controller.
        vsctl("set Bridge s1 other_config:attendre-timeout=60000")
        for port, host in (1, "source"), (2, "sink"):
            flood.add_veth(f"s1-{port}", host)
            vsctl(f"add-port s1 s1-{port} "
                  f"-- set Interface s1-{port} ofport_request={port}")
        run("ovs-ofctl", "add-flow", "s1", "priority=0,actions=controller:128")
        results = load(command, "unix:s1.mgmt", "source", "sink", n)
        return results, lab.on and switch.counters()


def measure_release(scale, lab):
    results, counters = probe(lab, "release" if lab.on else "packet-out",
                              scale.n_probes)
    if lab.on:
        check_order(dict(results), counters)
        if counters["packets-released"] < N_HELD * scale.n_probes * 0.9:
            raise Failure(f"too few packets were held: {counters}")
    for name, value in results[:-3]:
        yield f"{N_HELD} held", f"{name}-us", value


def measure_delays(scale, lab):
    results, _ = probe(lab, "delays", scale.n_probes)
    for name, value in results[:-3]:
        yield "idle", f"{name}-us", value


@contextmanager
def flood_bridge(lab):
    """Its holds do not time out, and have room for a few packets each."""
    with lab.switch("ovs-vswitchd", "--enable-dummy"):
        bridge = flood.FloodBridge()
        for setting in ("timeout=3600000", "max-flows=131072",
                        "max-bytes=1073741824"):
            bridge.configure(f"attendre-{setting}")
        yield bridge
        bridge.sock.close()


def send_flows(bridge, n_flows):
    """Sends a packet of each flow, and reads the packet-ins that follow."""
    for chunk in flood.chunks(flood.addresses(range(n_flows))):
        bridge.flood(flood.frames(chunk))
        bridge.network.wait(
            lambda: bridge.counters()["packet-ins"] > chunk[-1] - flood.SUBNET,
            "the packet-ins")
        bridge.barrier()
        bridge.packet_ins.clear()


def expect_holds(bridge, n):
    if (found := bridge.counters()["holds"]) != n:
        raise Failure(f"there are {found} holds, not {n}")


def flow_mods(n):
    """Adds entries like those that held flows wait for, but for others."""
    return b"".join(of.flow_mod(of.OF13, flood.flow(0x0d000000 + i),
                                of.output(of.OF13, flood.SINK_PORT),
                                priority=100) for i in range(n))


def time_messages(bridge, data):
    """The messages are encoded already, and go in one write."""
    start = time.perf_counter()
    bridge.send(data)
    bridge.barrier()
    return time.perf_counter() - start


def measure_flow_mods(scale, messages, lab):
    for n_holds in 0, scale.n_holds:
        with spare_core() as core, flood_bridge(lab) as bridge:
            os.sched_setaffinity(bridge.pid, {core})    # The main thread.
            if lab.on:
                send_flows(bridge, n_holds)
            yield (f"{n_holds} holds", "flow-mods-per-second",
                   scale.n_flow_mods / time_messages(bridge, messages()))
            if lab.on:
                expect_holds(bridge, n_holds)


def drop_entry(table, match, priority=100):
    """Returns a flow-mod for a 'match' that is encoded already."""
    head = of.flow_mod(of.OF13, {}, table=table, priority=priority)[8:48]
    return of.message(of.OF13, of.FLOW_MOD, head + match)


def masked_entries(table, n):
    """They match every choice among the bytes of an Ethernet address."""
    def match(choice):
        mask = bytes((choice >> i & 1) * 0xff for i in range(6))
        return (struct.pack("!HHI", 1, 20, MASKED_ETH_DST) + mask + mask
                + bytes(4))

    return [drop_entry(table, match(i % N_MASKS + 1), priority=100 + i)
            for i in range(n)]


def conjunctions(n):
    """Returns 'n' flow-mods: for each conjunction, two clauses and its ID."""
    def clause(conj_id, number, match):
        return of.flow_mod(of.OF13, match, of.experimenter_action(
            of.NICIRA, 34, struct.pack("!BBI", number, 2, conj_id)),
            table=HELD_TABLE, priority=100)

    return [message for i in range(1, n // 3 + 1) for message in (
        clause(i, 0, {"eth_src": 0x0e0000000000 + i}),
        clause(i, 1, flood.flow(0x0d000000 + i)),
        drop_entry(HELD_TABLE, struct.pack("!HHII4x", 1, 12, CONJ_ID, i)))]


def measure_unrelated_flow_mods(scale, lab):
    """The flows come through table 0, and are held in the next."""
    n = scale.n_flow_mods // 10
    cases = {
        f"{N_MASKS} masks in the held table": masked_entries(HELD_TABLE, n),
        f"{N_MASKS} masks in an earlier table": masked_entries(0, n),
        f"{N_MASKS} masks in another table": masked_entries(2, n),
        "conj_id entries and their clauses": conjunctions(n),
    }
    with spare_core() as core, flood_bridge(lab) as bridge:
        os.sched_setaffinity(bridge.pid, {core})
        bridge.tell([
            of.flow_mod(of.OF13, {}, goto=HELD_TABLE),
            of.flow_mod(of.OF13, {}, of.output(of.OF13, of.CONTROLLER, 128),
                        table=HELD_TABLE)])
        if lab.on:
            send_flows(bridge, scale.n_holds)
        for case, messages in cases.items():
            seconds = time_messages(bridge, b"".join(messages))
            yield (f"{scale.n_holds} holds, {case}", "flow-mod-us",
                   1e6 * seconds / len(messages))
            if lab.on:
                expect_holds(bridge, scale.n_holds)


def measure_memory(scale, lab):
    """Measures resident size.  A flow-mod has the held flows indexed."""
    n = scale.n_holds

    def growth(bridge, action):
        before = bridge.memory("VmRSS")
        action()
        bridge.tell([flow_mods(1)])
        expect_holds(bridge, n)
        return (bridge.memory("VmRSS") - before) / n

    with flood_bridge(lab) as bridge:
        with_packet = growth(bridge, lambda: send_flows(bridge, n))
        send_flows(bridge, n)   # Fills the tables of shortcuts and intakes.
        packet = growth(bridge, lambda: send_flows(bridge, n))
    yield "packet", "bytes", packet
    yield "miss", "bytes", with_packet - packet

    with flood_bridge(lab) as bridge:
        yield "command", "bytes", growth(bridge, lambda: bridge.flood(
            (flood.command(address, of.oxm_match(flood.flow(address)),
                           flood.frame(address))
             for address in flood.addresses(range(n))),
            [flood.PEER_PORT])) - packet


def plan_release(scale):
    return alternate(scale.n_runs, partial(measure_release, scale))


def plan_delays(scale):
    return alternate(1, partial(measure_delays, scale), ["stock"])


def plan_flow_mods(scale):
    messages = cache(partial(flow_mods, scale.n_flow_mods))
    plain = partial(measure_flow_mods, scale, messages)
    unrelated = partial(measure_unrelated_flow_mods, scale)
    return (alternate(scale.n_runs, plain)
            + alternate(scale.n_long_runs, unrelated))


def plan_memory(scale):
    return alternate(1, partial(measure_memory, scale), ["attendre"])
