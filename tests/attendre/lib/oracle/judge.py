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

"""Decides whether stock allows what our switch did.

Stock gets the same steps, and each packet that was not held at its arrival.
A held packet meets the tables later than it came, so stock has more than one
right outcome for it.  These are allowed:

Late.  Stock gets the packet when its last hold ends.  This is the outcome for
    a packet whose way to the hold has not changed, however the hold ends.

Again.  The way has changed, and the packet starts again at table 0.  That is
    late too, but the entries and groups of the old way have counted it once
    more.  Any other effect of the old way shows as a difference.

Early.  The way has changed, and the packet goes to the controller.  Stock gets
    it when it came to the hold.

For one choice among these, the switches must agree on every frame at every
port, every packet-in and error, all counters, and conntrack's entries.

Sometimes no single pass through stock is like the two halves of a held
packet's; Judge.doubts() has the reasons.  Then the frames are only bounded:
whatever left at some moment, stock must send if it gets the packet at that
moment.  The other packets' frames must still be exact.

Besides, a flow's packets leave in order, and each one taken is accounted for.
"""

import collections
import dataclasses
import itertools
import re

from . import counters, network, packets, run, steps
from .switch import (describe_packet_in, has_no_cookie, without_cookie,
                     without_tunnel_option)
from .way import Way, metadata_actions

MAX_PLANS = 64
MAX_UNREAD_PACKET_INS = 256
FLOW_MODS = "add-flow", "mod-flows", "del-flows"
TO_TUNNEL = re.compile(f"output:{network.TUNNEL}|FLOOD|ALL|NORMAL|IN_PORT")
SENDS = re.compile(r"controller\(reason=[^2]|(^|,)\d+($|,)")
TEACHES = re.compile(r"NORMAL|learn\(")
PUSH_OR_POP = re.compile(r"(?:push|pop)_")
GOES_ON = re.compile(r"resubmit\([^)]*\)\)?,|bucket=\S*resubmit")
POLICER = re.compile(r"meter:\d\b")

# The doubts under which stock does not even bound a packet's frames.
SEVERAL_HOLDS = "its copies waited in several holds"
BRIDGE_BEHIND = "the bridge that it had left changed"
LEARNED_IN_BATCH = "its batch taught the switch"
SENT_UP_TAGGED = "a copy went to the controller with a new tag"
REFUSED = "stock refused its packet-out"
TRACKED_FIRST = "conntrack saw it ahead of a packet that was not held"
UNBOUNDED = {SEVERAL_HOLDS, BRIDGE_BEHIND, LEARNED_IN_BATCH, SENT_UP_TAGGED,
             REFUSED, TRACKED_FIRST}

TAUGHT_FIRST = "the switch learned while it waited"

# 'kind' is a few words, which stay the same while a scenario shrinks.
Fault = collections.namedtuple("Fault", "kind details")


def by_packet(outputs):
    sorted_outputs = collections.defaultdict(collections.Counter)
    for _, output in outputs:
        sorted_outputs[packets.label(output.frame)][output] += 1
    return sorted_outputs


def describe(who, outputs):
    for output, n in sorted(outputs.items()):
        place = (f"packet-in on {output.place} "
                 f"({describe_packet_in(output.context)})" if output.context
                 else output.place)
        frame = output.frame[:96].hex() + "..." * (len(output.frame) > 96)
        yield ("only %s: packet %d.%d" % (who, *packets.label(output.frame))
               + f", {n} x {place}, {len(output.frame)} bytes: {frame}")


def frame_fault(ours, stock):
    surplus, missing = ours - stock, stock - ours
    kind = ("frames differ" if surplus and missing
            else "surplus frames" if surplus else "missing frames")
    return Fault(kind, [*describe("ours", surplus),
                        *describe("stock", missing)])


def has_random_port(connections):
    """NAT picks a port at random if another connection has the packet's."""
    return any(ports[0] != ports[3] or ports[1] != ports[2] for ports in (
        re.findall(r"(?:port|id)=(\d+)", connection)
        for connection in connections) if len(ports) == 4)


class Judge:
    """A plan says after which step stock gets each held packet."""

    def __init__(self, record, stock):
        self.record, self.stock = record, stock
        self.steps, self.stays = record.steps, record.stays
        self.loses_tlv_map = any(map(run.deletes_tlv_map, self.steps))
        self.learns = run.learns(self.steps)
        self.late = {packet: max(stay.end for stay in stays)
                     for packet, stays in self.stays.items()}
        self.text = run.text_of(self.steps)
        self.nameless = {packets.label(output.frame)
                         for _, output in record.result.outputs
                         if has_no_cookie(output)}
        self.ours = self.comparable(record.result)
        self.traces, self.ways = None, {}
        self.results = []       # Of (plan, Result).
        self.tally = collections.Counter()

    def comparable(self, result):
        """A packet-in cannot name an entry or an option that has gone.  For
        an action set, stock names the first entry of the pipeline."""
        outputs, labels = result.outputs, self.nameless
        if labels and "write_actions(controller)" not in self.text:
            labels = labels & set(map(self.label, self.find_orphans()))
        if self.loses_tlv_map:
            outputs = [(when, without_tunnel_option(output))
                       for when, output in outputs]
        if labels:
            outputs = [(when, without_cookie(output)
                        if packets.label(output.frame) in labels else output)
                       for when, output in outputs]
        return dataclasses.replace(result, outputs=outputs)

    def find_orphans(self):
        """Returns the packets whose miss entry changed while they waited.  It
        cannot count them any more."""
        return [packet for packet, stays in self.stays.items() if any(
            f"table={stay.hold.table},priority=0" in run.text_of(
                self.steps[stay.start:stay.end + 1]) for stay in stays)]

    def label(self, packet):
        return packets.label(self.steps[packet].frame)

    def label_at(self, i):
        return getattr(self.steps[i], "frame", None) and self.label(i)

    def outputs_at(self, packet, moment):
        label = self.label(packet)
        return [output for when, output in self.ours.outputs
                if when == moment and packets.label(output.frame) == label]

    def is_sent_up(self, packet):
        return any(output.context
                   for output in self.outputs_at(packet, self.late[packet]))

    # What happened while a packet was held.

    def changes(self, start, end):
        """Returns the steps that may have changed the pipeline."""
        return [i for i in range(start, end + 1) if self.learns or (
            i > start
            and isinstance(self.steps[i], (steps.Ofctl, steps.SetPort)))]

    def is_answer(self, i, hold):
        """Returns whether a step only changes the table of 'hold'."""
        step = self.steps[i]
        return (getattr(step, "command", "") in FLOW_MODS
                and step.bridge == hold.bridge
                and f"table={hold.table}," in step.text)

    def is_disturbed(self, packet):
        return any(not self.is_answer(i, stay.hold)
                   for stay in self.stays[packet]
                   for i in self.changes(stay.start, self.late[packet]))

    def has_lost_port(self, packet, by=None):
        end = self.late[packet] if by is None else by
        step = self.steps[packet]
        port = (step.in_port if getattr(step, "bridge", "") == "br0"
                else getattr(step, "port", None))
        return (port == network.REMOVABLE and steps.SetPort(False)
                in self.steps[packet:end + 1])

    def way(self, packet, stay):
        key = self.traces[packet, stay.start], stay.hold
        if key not in self.ways:
            self.ways[key] = Way(*key)
        return self.ways[key]

    def has_changed(self, packet, stay):
        """Returns whether the way to a hold changed before the packet's
        release: an entry on it, or any group, meter, port or table."""
        way = self.way(packet, stay)
        for i in self.changes(stay.start, self.late[packet]):
            step = self.steps[i]
            if not way.is_guess and not way.is_start_of(
                    self.traces[packet, i]):
                return True
            elif getattr(step, "command", "") in FLOW_MODS:
                table, priority = map(int, re.search(
                    r"table=(\d+),priority=(\d+)", step.text).groups())
                if way.is_guess:
                    if (table < stay.hold.table or table in way.tables
                            or not way.ends_in_miss or "continue" in self.text
                            or GOES_ON.search(self.text)
                            or step.bridge != stay.hold.bridge):
                        return True
                elif (table in way.tables
                      and f"priority {priority}," in way.text):
                    return True
            elif isinstance(step, (steps.Ofctl, steps.SetPort)):
                if getattr(step, "command", "") != "add-meter":
                    return True
            elif way.is_guess or "learn(" in self.traces[packet, i]:
                return True
        return False

    def moments(self, packet):
        """Returns when stock may get a packet."""
        late = [] if self.has_lost_port(packet) else [self.late[packet]]

        # A packet-in that no controller listens for shows as nothing.
        may_be_early = (self.is_sent_up(packet)
                        or not self.outputs_at(packet, self.late[packet]))
        return late + [stay.start for stay in self.stays[packet]
                       if may_be_early and self.has_changed(packet, stay)]

    def doubts(self, packet):
        """Yields each reason why no pass through stock may be like ours."""
        stays, end = self.stays[packet], self.late[packet]
        if self.has_lost_port(packet):
            yield "its port has gone"
        elif steps.SetPort(False) in self.steps[packet:end + 1]:
            yield "a port that it may have left by has gone"
        if self.has_copies_held(packet):
            yield SEVERAL_HOLDS
        if any(map(run.deletes_tlv_map, self.steps[packet:end + 1])):
            yield "the TLV map has gone"
        batch = [other for other in self.stays if self.late[other] == end]
        traces = "".join(self.traces[other, end] for other in batch)
        # A returned packet may join the batch, and leave in the same step.
        n_leaving = len(batch) + isinstance(self.steps[end], steps.PacketOut)
        if n_leaving > 1 and TEACHES.search(
                self.text if "recirc" in traces else traces):
            # On stock too, the next packets could take its datapath flow, and
            # other flows have no order with it.
            yield LEARNED_IN_BATCH
        if "Translation failed" in self.traces[packet, end]:
            # Stock takes back all that the pipeline did before the error.
            yield "its translation fails behind the hold"
        if (isinstance(self.steps[packet], steps.PacketOut)
                and len(self.result(self.late).errors)
                > len(self.ours.errors)):
            # A trace does not show every failure, such as too many labels.
            yield REFUSED
        has_returned = any(isinstance(self.steps[other], steps.PacketOut)
                           for other in batch)
        if (isinstance(self.steps[packet], steps.PacketOut)
                and "message_set" in self.text):
            yield "it waited for a set in the hold of another table"
        for stay in stays:
            way, changes = self.way(packet, stay), self.changes(stay.start,
                                                                end)
            if way.has_side_branch and changes and (
                    way.is_revisited or not way.is_found
                    or self.is_disturbed(packet)):
                yield "a copy went on while it waited"
            if way.is_revisited and len(stays) > 1:
                yield SEVERAL_HOLDS
            if (way.is_revisited or way.has_side_branch or has_returned
                    or len(self.holds_of_flow(packet)) > 1) and any(
                        POLICER.search(self.traces[packet, i])
                        for i in (stay.start, end)):
                yield "its flow met a meter in another order"
            if re.search(r"push_(vlan|mpls).*controller",
                         way.text if way.is_found else self.text,
                         re.DOTALL | re.IGNORECASE):
                # Then stock parses it anew, and loses what the tags hide.
                yield SENT_UP_TAGGED
            if stay.hold.bridge == "br1" and not all(
                    getattr(self.steps[i], "bridge", "") == "br1"
                    for i in changes):
                yield BRIDGE_BEHIND
            if (stay.hold.bridge == "br1"
                    and "nat(" in self.traces[packet, end]):
                yield "stock lets its NAT leak back through the patch port"
            if "ct(" in way.text and any(
                    (self.label_at(i) or [0])[0]
                    == self.label(packet)[0] ^ packets.REPLY
                    for i in range(stay.start, end)):
                yield "conntrack saw the other direction while it waited"
            if "ct(" in way.text and "ct_state=" in self.text and any(
                    (self.label_at(i) or [0])[0] == self.label(packet)[0]
                    and isinstance(self.steps[i], steps.Receive)
                    and self.late.get(i, i) < end
                    for i in range(stay.start + 1, end)):
                # On stock that one would be the connection's first.
                yield TRACKED_FIRST
            if TEACHES.search(way.text):
                yield TAUGHT_FIRST
            if ((stay.hold.kind != "miss" or not way.asks
                 or way.is_guess and "ct_state=" in self.text)
                    and self.is_sent_up(packet)
                    and self.has_changed(packet, stay)):
                yield "it went to the controller without a miss"

    # Stock's runs.

    def script(self, plan, with_traces):
        traced = collections.defaultdict(list)
        for packet, stays in self.stays.items() if with_traces else ():
            end = self.late[packet]
            for i in {end, *self.changes(packet, end),
                      *(stay.start for stay in stays)}:
                traced[i].append(packet)

        due = collections.defaultdict(list)
        for packet in sorted(plan, key=lambda packet: (
                not isinstance(self.steps[packet], steps.PacketOut), packet)):
            if not self.has_lost_port(packet, plan[packet]):
                due[plan[packet]].append(packet)

        stock_steps = [steps.for_stock(step) for step in self.steps]
        for i, step in enumerate(stock_steps):
            if step and i not in plan:
                yield step
            if traced[i]:
                yield run.Trace({(packet, i): stock_steps[packet]
                                 for packet in traced[i]})
            for packet in due[i]:
                yield stock_steps[packet]

    def result(self, plan, with_traces=False):
        """Runs a plan once, or twice if it is needed for the traces."""
        with_traces &= self.traces is None
        for known, result in self.results:
            if known == plan and not with_traces:
                return result
        result, traces = run.run_stock(self.stock,
                                       list(self.script(plan, with_traces)))
        result = self.comparable(result)
        self.results.append((plan, result))
        if with_traces:
            self.traces = traces
        return result

    # Comparisons.

    def allowance(self):
        tag_bytes = 4 * len(PUSH_OR_POP.findall(self.text))
        allowance = counters.Allowance(
            longest=tag_bytes + max(len(getattr(step, "frame", b""))
                                    for step in self.steps),
            tag_bytes=tag_bytes * len(self.stays),
            repeats=1 + len(GOES_ON.findall(self.text)),
            has_tunnel_headers=bool(TO_TUNNEL.search(self.text)) and any(
                i in self.stays or isinstance(step, steps.PacketOut)
                for i, step in enumerate(self.steps)))
        for packet, stays in self.stays.items() if self.traces else ():
            for stay in stays:
                way = self.way(packet, stay)
                if stay.hold.kind == "buffer":
                    allowance.count_again(way.own_cookies, [])
                if self.is_sent_up(packet) and packet in self.find_orphans():
                    allowance.vanished.update(way.own_cookies)
                allowance.reset.update(
                    ("group", group) for group in way.groups
                    if any(getattr(step, "command", "") == "mod-group"
                           and step.text.startswith(f"group_id={group},")
                           for step in self.steps[stay.start:stay.end]))
                if self.has_changed(packet, stay):
                    for old in self.old_ways(packet, stay):
                        allowance.count_again(old.cookies, old.groups)
        return allowance

    def old_ways(self, packet, stay):
        """A packet may start again after each change, and come back to the
        same hold."""
        traces = [self.traces[packet, i] for i in (
            stay.start, *self.changes(stay.start, stay.end - 1))]
        return [Way(trace, stay.hold) for trace in set(traces)]

    def compare(self, stock):
        ours = self.ours
        frames = [collections.Counter(output for _, output in result.outputs)
                  for result in (ours, stock)]
        if frames[0] != frames[1]:
            return frame_fault(*frames)
        elif ours.connections != stock.connections:
            return Fault("conntrack differs", [
                f"only {'ours' if line in ours.connections else 'stock'}: "
                + line for line in ours.connections ^ stock.connections])
        elif len(stock.errors) > len(ours.errors):
            return None         # A packet-out that fails counts nothing there.
        elif ours.counters != stock.counters:
            details = list(counters.differences(ours.counters, stock.counters,
                                                self.allowance()))
            return Fault("counters differ", details) if details else None

    def plans(self, guess):
        """Yields allowed plans.  A packet moves on to its next moment while
        its frames are wrong.  Then only counters tell the rest apart."""
        moments = {packet: sorted(set(self.moments(packet)), reverse=True,
                                  key=lambda at: (at == guess[packet], at))
                   for packet in self.stays}
        ours = by_packet(self.ours.outputs)

        # Frames do not tell a returned packet from its first self.
        labels = list(map(self.label, moments))
        twins = {packet: choices[:] for packet, choices in moments.items()
                 if labels.count(self.label(packet)) > 1}
        while all(moments.values()):
            plan = {packet: choices[0] for packet, choices in moments.items()}
            yield plan
            stock = by_packet(self.result(plan).outputs)
            wrong = [packet for packet in plan if len(moments[packet]) > 1
                     and ours[self.label(packet)] != stock[self.label(packet)]]
            if not wrong:
                break
            for packet in wrong:
                del moments[packet][0]
        else:
            return

        if twins or all(ours[label] == stock[label]
                        for label in {*ours, *stock}):
            moments.update(twins)
            yield {packet: max(moments[packet]) for packet in moments}
            for choice in itertools.islice(
                    itertools.product(*moments.values()), MAX_PLANS):
                yield dict(zip(moments, choice))

    def has_held_errors(self, n):
        """Returns whether 'n' errors can be missing because their packet-outs
        were held.  Those fail only later, and are counted instead."""
        return n > 0 and (
            n <= self.record.attendre["packets-dropped-pipeline"]
            or any(isinstance(self.steps[packet], steps.PacketOut)
                   for packet in self.stays))

    def check_exactly(self):
        """Returns None if an allowed plan fits, or else the nearest miss."""
        disturbed = [packet for packet in self.stays
                     if self.is_disturbed(packet)]
        guess = dict(self.late)
        for packet in disturbed:
            if self.is_sent_up(packet) and not isinstance(
                    self.steps[guess[packet]], (steps.Flush, steps.Warp)):
                guess[packet] = self.stays[packet][-1].start

        result = self.result(guess, with_traces=bool(disturbed))
        if self.ours.errors != result.errors and not self.has_held_errors(
                len(result.errors) - len(self.ours.errors)):
            return Fault("errors differ", [f"ours {self.ours.errors}",
                                           f"stock {result.errors}"])
        elif not disturbed and not self.compare(result):
            return self.accept(guess, result)

        self.result(guess, with_traces=True)
        faults = []
        for plan in self.plans(guess):
            faults.append(self.compare(self.result(plan)))
            if not faults[-1]:
                return self.accept(plan, self.result(plan))
        return min(faults, key=lambda fault: ("frames" in fault.kind,
                                              len(fault.details)),
                   default=Fault("no outcome is allowed", []))

    def accept(self, plan, result):
        self.tally["with packets early"] = plan != self.late
        self.tally["with packets again"] = (self.ours.counters
                                            != result.counters)

    def check_bounds(self, doubtful):
        for moment in sorted({moment for stays in self.stays.values()
                              for stay in stays
                              for moment in (stay.start, stay.end)}):
            self.result({packet: max([packet] + [stay.end for stay in stays
                                                 if stay.end <= moment])
                         for packet, stays in self.stays.items()})
        runs = [(plan, by_packet(result.outputs))
                for plan, result in self.results]

        # A packet that the controller returns keeps its label.
        unsure = {self.label(packet) for packet in doubtful}
        ours = by_packet(self.ours.outputs)
        policed = {flow for flow, _ in unsure if f"meter:{flow}," in self.text}

        # The dumps do not tell whose copies those were.
        copied = {self.label(packet)[0] for packet, reasons in doubtful.items()
                  if SEVERAL_HOLDS in reasons}

        # Others meet what a held packet has taught, but not what it will.
        has_taught = any(TAUGHT_FIRST in reasons
                         for reasons in doubtful.values())
        for label in sorted({*ours, *runs[0][1]} - unsure):
            if label[0] in policed | copied:
                continue
            if has_taught and all(any(stock[label][output] >= n
                                      for _, stock in runs)
                                  for output, n in ours[label].items()):
                continue
            if self.was_refused_late(label, ours[label], runs[0][1][label]):
                continue
            if all(stock[label] != ours[label] for _, stock in runs):
                return frame_fault(ours[label], runs[0][1][label])

        unbounded = {self.label(packet) for packet, reasons in doubtful.items()
                     if reasons & UNBOUNDED}
        for packet in doubtful:
            label = self.label(packet)
            if label in unbounded or label[0] in policed:
                continue
            for moment in {packet, *(stay.end for stay in self.stays[packet])}:
                if fault := self.check_bound(packet, moment, runs):
                    return fault

    def was_refused_late(self, label, ours, stock):
        """A packet-out can come to a gate and go on in the same step, so that
        no dump shows it held.  Returns whether stock has refused one, and ours
        differs only by what a packet-out with 'label' sent at once."""
        at_once = collections.Counter(
            output for i, step in enumerate(self.steps)
            if isinstance(step, steps.PacketOut) and self.label(i) == label
            for output in self.outputs_at(i, i))
        return (len(self.results[0][1].errors) > len(self.ours.errors)
                and stock <= ours <= stock + at_once)

    def has_orphan_twin(self, packet, moment):
        """Returns whether a packet with the same label leaves at 'moment' too,
        which stock does not get because its port has gone."""
        return any(self.label(twin) == self.label(packet)
                   and self.late[twin] == moment
                   and self.has_lost_port(twin, moment) for twin in self.stays)

    def check_bound(self, packet, moment, runs):
        sent = collections.Counter(self.outputs_at(packet, moment))
        if moment > packet:
            # A held packet may always go to the controller.
            sent = collections.Counter(output for output in sent.elements()
                                       if not output.context)
            if self.has_lost_port(packet, moment):
                # Stock cannot receive it any more.
                if (sent and self.is_port_reused(packet, moment)
                        and self.label_at(moment) != self.label(packet)):
                    return Fault("a packet is taken for a new port's",
                                 list(describe("ours", sent)))
                return None
            elif self.has_orphan_twin(packet, moment):
                return None
        elif "Translation failed" in self.traces[packet, packet]:
            return None

        allowed = collections.Counter()
        for plan, stock in runs:
            if plan[packet] == moment:
                allowed |= stock[self.label(packet)]
        return frame_fault(sent, sent & allowed) if sent - allowed else None

    def is_port_reused(self, packet, by):
        changes = [step for step in self.steps[packet:by + 1]
                   if isinstance(step, steps.SetPort)]
        return changes[-1].exists

    def may_tables_drop(self, packet):
        """Returns whether the tables could be why nothing came of a packet."""
        self.result(self.late, with_traces=True)
        trace = self.traces[packet, self.late[packet]]
        way = Way(trace, self.stays[packet][-1].hold)
        if way.ends_in_miss:
            commands = {getattr(step, "command", "") for step in self.steps}
            return (bool(commands & {"mod-port", "mod-table"})
                    or packet in self.find_orphans())

        # What it sent before the hold is among the datapath's actions too.
        actions = trace.rpartition("Datapath actions: ")[2].strip()
        return (way.is_guess or "meter" in actions
                or bool(self.outputs_at(packet, packet))
                or not SENDS.search(actions))

    def holds_of_flow(self, packet):
        return {stay.hold for other, stays in self.stays.items()
                if self.label(other)[0] == self.label(packet)[0]
                for stay in stays}

    def has_copies_held(self, packet):
        stays = self.stays.get(packet, [])
        return any(a.end > b.start for a, b in zip(stays, stays[1:]))

    def check_accounts(self):
        counts = self.record.attendre
        dropped = sum(n for name, n in counts.items()
                      if name.startswith("packets-dropped"))
        gone = counts["packets-released"] + counts["packets-handed-back"]
        if counts["packets-taken"] != gone + dropped:
            return Fault("packets unaccounted for", [str(dict(counts))])

        lost = [packet for packet in self.stays if self.has_lost_port(packet)
                and not self.outputs_at(packet, self.late[packet])
                and not self.may_tables_drop(packet)]
        if len(lost) > dropped:
            return Fault("packets of a deleted port vanish", [
                "packet %d.%d" % self.label(packet) for packet in lost])

    def may_be_overtaken(self, label):
        """Returns whether the pipeline came to give a held packet's successors
        other metadata, or other headers in the bridge before, which makes them
        another flow, or to lead them past its "buffer" action."""
        self.result(self.late, with_traces=True)
        if any(BRIDGE_BEHIND in self.doubts(packet) for packet in self.stays
               if self.label(packet) == label):
            return True
        if any(stay.hold.kind == "buffer" and self.has_changed(packet, stay)
               for packet, stays in self.stays.items() for stay in stays
               if self.label(packet) == label):
            return True
        return any(len({tuple(metadata_actions(trace))
                        for (traced, _), trace in self.traces.items()
                        if traced == packet}) > 1
                   for packet in self.stays if self.label(packet) == label)

    def check_order(self):
        """What a packet did before a hold is ahead of the held packets by
        design, and when a returned one comes is the controller's business."""
        if self.loses_tlv_map:
            return None         # The option was a part of the flow.

        last_moments = {}
        for i, step in enumerate(self.steps):
            if isinstance(step, steps.PacketOut):
                last_moments.pop(self.label(i), None)
            elif getattr(step, "frame", None) and not self.has_copies_held(i):
                last_moments[self.label(i)] = self.late.get(i, i)

        seen, newest = set(), {}
        for moment, output in self.record.result.outputs:
            flow, number = label = packets.label(output.frame)
            stream = output._replace(frame=packets.without_label(output.frame))
            if output.context and "learn(" in self.text:
                continue        # It may have missed what it has just learned.
            if (output.context and moment not in self.stays
                    and self.label_at(moment) == label
                    and GOES_ON.search(self.text)):
                continue        # A miss on the way to a port does not wait.
            is_first = (number, stream) not in seen
            seen.add((number, stream))
            if is_first and last_moments.get(label) == moment:
                ahead = newest.get(stream, 0)
                if ahead > number and not self.may_be_overtaken(label):
                    return Fault("out of order", [
                        f"packet {flow}.{ahead} is ahead of {flow}.{number} "
                        f"at {output.place}"])
                newest[stream] = number

    def hides_headers(self):
        """Stock parses a packet anew for a packet-in.  After one behind the
        patch port, the first bridge cannot change what a new tag hides."""
        hidden = r"nat\(|->(nw|ip|tp|udp|tcp)|dec_ttl"
        if "push_vlan" in self.text:
            hidden += "|->mpls_label|dec_mpls_ttl"
        return (re.search(r"push_(vlan|mpls)", self.text)
                and re.search(hidden, self.text)
                and any(output.context and output.place == "br1"
                        for _, output in self.ours.outputs))

    def overflows_connection(self):
        """The oracle reads only between steps, and upstream drops the
        packet-ins that fit in neither the socket nor its queue."""
        bursts = collections.Counter(
            moment for moment, output in self.ours.outputs if output.context)
        return any(bursts[end] > MAX_UNREAD_PACKET_INS
                   for end in self.late.values())

    def give_up(self, reason):
        self.tally.update(("not judged", f"not judged: {reason}"))

    def verdict(self):
        """Returns a Fault or None, and fills in self.tally."""
        self.tally["with packets held"] = bool(self.stays)
        self.tally["with packets released"] = bool(
            self.record.attendre["packets-released"])
        self.tally["packets held"] = len(self.stays)
        if fault := self.check_accounts():
            return fault

        fault = self.check_exactly()
        if fault and fault.kind != "errors differ":
            doubtful = {packet: reasons for packet in self.stays
                        if (reasons := set(self.doubts(packet)))}
            if has_random_port(self.ours.connections):
                return self.give_up("NAT chose a port at random")
            elif self.hides_headers():
                return self.give_up("a packet-in hid headers from stock")
            elif (fault.kind == "missing frames"
                  and self.overflows_connection()):
                return self.give_up("a release overflowed the connection")
            elif not self.record.is_traced:
                return self.give_up("it is unclear which packets were held")
            elif doubtful:
                self.tally["only bounded"] = 1
                self.tally["only bounded: " + min(
                    min(reasons) for reasons in doubtful.values())] = 1
                fault = self.check_bounds(doubtful)
        return fault or self.check_order()
