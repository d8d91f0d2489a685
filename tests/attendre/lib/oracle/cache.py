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

"""Changes a pipeline while datapath flows are cached, and finds stale ones.

Our switch keeps its datapath flows, and has truthful barriers.  Stock's are
purged before each change, so it never has a stale one."""

import collections
import dataclasses
import re

from . import counters, generate, network, packets, run, steps
from .judge import Fault
from .pipeline import Entry, protocol_match
from .switch import mutate_bridge

N_FLOWS, N_CHANGES = 6, 10

# These hold packets, or take seconds to trace.
LEFT_OUT = {"sets", "commands", "buffer", "OpenFlow 1.2", "loop"}

DATAPATH_FLOW = re.compile(
    r"^ufid:\S+ (.*), packets:.* actions:(.*?)(?:, dp-extra-info:.*)?$",
    re.MULTILINE)
MASK = re.compile(r"/[\w:.]+")
SET_HEADER = re.compile(r"set\((eth|ipv4|ipv6|tcp|udp|skb_mark)\(.*?\)\)")
TRACED_ACTIONS = re.compile(r"^Datapath actions: (.*)", re.MULTILINE)


@steps.step
class Revalidators:
    """They race the barriers from now on.  Otherwise they are paused."""


class Generator(generate.Generator):
    def __init__(self, seed):
        super().__init__(seed)
        rng = self.rng
        self.features -= LEFT_OUT
        self.flows = [self.make_flow(n + 1) for n in range(N_FLOWS)]
        self.steps, self.pipelines = [], []
        self.add_pipeline("br0", rng.choice((1, 1, 2, 3, 4)), False)
        if "patch" in self.features:
            self.add_pipeline("br1", rng.randint(1, 2), False)

    def narrow_match(self, flow):
        """Returns some of what an entry for just 'flow' would match on."""
        protocol = protocol_match(flow)
        fields = [f"dl_src={packets.mac_text(flow.number)}",
                  f"dl_dst={packets.mac_text(flow.peer)}"]
        if protocol == "ip":
            length = self.rng.choice((32, 32, 31, 30))
            source = flow.number >> 32 - length << 32 - length
            fields += f"nw_src=10.0.0.{source}/{length}", "nw_dst=10.0.0.100"
        elif protocol == "ipv6":
            fields.append(f"ipv6_src=fd00::{flow.number}")
        if flow.kind in ("udp", "tcp", "udp6", "tcp6"):
            protocol = flow.kind
            fields += f"tp_src={packets.source_port(flow)}", "tp_dst=9"
        odds = self.rng.choice((1, 1, .5))
        return [protocol, *(field for field in fields
                            if self.rng.random() < odds)]

    def add_narrow_entry(self, tables):
        rng = self.rng
        self.steps.append(tables.add(
            rng.randrange(tables.n_tables),
            self.narrow_match(rng.choice(self.flows)), .4,
            rng.choice((0, 200, 400, 600, 600))))

    def change_conjunction(self, tables):
        parts = [entry for entry, actions in tables.entries.items()
                 if "conj" in "".join((*entry.match, *actions))]
        if parts and self.rng.random() < .5:
            self.steps.append(tables.delete(self.rng.choice(parts)))
        else:
            self.steps += tables.add_conjunction(
                self.rng.randrange(tables.n_tables))

    def modify_twice(self, tables):
        """The second change comes before the first one has been checked."""
        entry = Entry(0, 900, (protocol_match(self.flows[0]),))
        for command in ["add-flow"] * (entry not in tables.entries) + [
                "mod-flows"] * 2:
            self.steps.append(tables.put(
                entry, tables.actions(0, entry.match, .8), command))

    def change(self):
        tables = self.rng.choice(self.pipelines)
        is_br0 = tables.bridge == "br0"
        changes = {
            self.change_entry: 12,
            self.add_narrow_entry: 12,
            self.modify_twice: 1,
            self.change_conjunction: 6 * tables.has("conjunction"),
            self.change_group: 3 * bool(tables.groups),
            self.delete_meter: bool(tables.meters),
            self.flag_port: .5,
            self.change_table: .5 * is_br0,
        }
        self.rng.choices(list(changes), changes.values())[0](tables)

    def scenario(self):
        rng = self.rng
        if rng.random() < .3:
            self.steps += [steps.SetAttendre(bridge, False)
                           for bridge in network.BRIDGES]
        if rng.random() < .3 and not self.features & {"learn", "normal"}:
            self.steps.append(Revalidators())
        for i in range(N_CHANGES + 1):
            if i:
                self.change()
            for flow in self.flows:
                self.send(flow, rng.choice((0, 1, 1, 2)))

        # Upstream routes a tunnel by the mark, but leaves that out of a mask.
        if self.features & {"tunnel", "flood", "normal"}:
            return [dataclasses.replace(step, text=step.text.replace(
                        "->pkt_mark", "->metadata"))
                    if isinstance(step, steps.Ofctl) else step
                    for step in self.steps]
        return self.steps


def scenario(seed):
    return Generator(seed).scenario()


def key_for_trace(key):
    """Upstream prints conntrack's IPv6 ports in a form that it cannot read."""
    return re.sub(r"\b(src|dst)_port=", r"tp_\1=", MASK.sub("", key))


def normalize(actions):
    """A trace raises no packet-in.  A "set" also writes back the bits that any
    lookup has examined, so the frames have to show that its value is right."""
    return SET_HEADER.sub(r"set(\1)", actions).replace("dont_send=1",
                                                       "dont_send=0")


class Run:
    """A scenario on our switch."""

    def __init__(self, switch):
        self.switch = switch
        self.stale, self.tally = [], collections.Counter()

    def start(self):
        self.switch.start()
        self.switch.keeps_flows = True
        self.switch.transact(*(
            mutate_bridge(bridge, ["other_config", "insert", [
                "map", [["attendre-sync-barrier", "true"]]]])
            for bridge in network.BRIDGES))

    def compare_flows(self, step):
        """Every datapath flow must have the actions of a new translation."""
        self.switch.barrier()
        dump, = self.switch.appctl(["dpctl/dump-flows", "-m", "--no-names"])
        flows = [(key_for_trace(key), actions) for key, actions
                 in DATAPATH_FLOW.findall(dump or "")
                 if "slow_path" not in actions and "geneve" not in key]
        traces = self.switch.appctl(*[("ofproto/trace", key)
                                      for key, _ in flows]) if flows else []
        self.tally["datapath flows compared"] += len(flows)
        for (key, actions), trace in zip(flows, traces):
            fresh = normalize(TRACED_ACTIONS.search(trace)[1])
            if fresh != normalize(actions):
                self.stale += (f"after {steps.shell(step)}", key,
                               f"has {actions}", f"not {fresh}")

    def run(self, scenario):
        switch = self.switch
        if not switch.process:
            self.start()
        run.begin(switch, scenario)
        for step, next_step in zip(scenario, scenario[1:] + [None]):
            if isinstance(step, Revalidators):
                switch.appctl(["revalidator/resume"])
                continue
            switch.take(step)
            if (not isinstance(step, steps.Receive) and not self.stale
                    and not isinstance(next_step, steps.Ofctl)):
                self.compare_flows(step)
        if Revalidators() in scenario:
            switch.appctl(["revalidator/pause"])
        state = switch.finish()
        return run.Result(switch.take_outputs(), *state)


def run_on_stock(scenario, stock):
    return run.run_stock(stock, [
        step for step in map(steps.for_stock, scenario)
        if step and not isinstance(step, Revalidators)])[0]


def verdict(scenario, ours, stock):
    """Returns a Fault or None, and what there is to count."""
    first = Run(ours)
    result = first.run(scenario)
    first.tally["with datapath flows compared"] = any(first.tally.values())
    if first.stale:
        return Fault("a datapath flow is stale", first.stale), first.tally

    expected = run_on_stock(scenario, stock)
    expected = dataclasses.replace(
        expected, outputs=[output for _, output in expected.outputs])
    our_frames, its_frames = (collections.Counter(each.outputs)
                              for each in (result, expected))
    if our_frames != its_frames:
        return Fault("frames differ", [
            "only %s: packet %d.%d at %s" % (
                name, *packets.label(output.frame), output.place)
            for name, outputs in (("ours", our_frames - its_frames),
                                  ("stock", its_frames - our_frames))
            for output in outputs]), first.tally

    allowance = counters.Allowance(
        longest=0, tag_bytes=0, repeats=0,
        has_tunnel_headers=any(output.place == network.WIRE
                               for output in expected.outputs))
    details = list(counters.differences(result.counters, expected.counters,
                                        allowance))
    return Fault("counters differ", details) if details else None, first.tally
