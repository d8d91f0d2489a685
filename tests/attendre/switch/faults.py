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

"""Strikes a line of three bridges with faults, while it holds packets and
carries traffic, and accounts for every packet.  See line.py.

Each FAULT strikes each hop in turn.  With --flows instead, all faults strike
at random until that many flows have run.  The seed fixes their order; what
the switch's threads are doing at the time is left to the machine.

Works in the current directory, which must have no database yet.
"""

import argparse
import collections
import itertools
import random
import re
import signal
import socket
import sys
import time

import harness
import openflow as of
from line import (AT_CONTROLLER, BAD_EXPERIMENTER, BAD_OUT_GROUP, COMPLAINTS,
                  DELIVERED, HANDED, HANDED_OR_LOST, HOPS, IS_SECONDARY, LOST,
                  MAIN_LANES, MARKER, MAX_LANES, SHORT_QUEUE, TABLE_LIMIT,
                  TIMEOUT, Controller, Line, east, west)
from openflow import OF13

# Name: function of a line and a hop.  It stages flows, strikes, says what
# that does to packets, and makes good the damage.
FAULTS = {}


def fault(hops=HOPS, pmd=False, restarts=False):
    def register(function):
        function.hops, function.pmd, function.restarts = hops, pmd, restarts
        FAULTS[function.__name__.replace("_", "-")] = function
        return function
    return register


EVERY_HOP = [None]              # For a fault that strikes them all at once.


def at(hop, flows):
    return [flow for flow in flows if flow.held_at == hop]


def in_sets(flows):
    return [flow for flow in flows if not flow.buffered]


def assert_held(line, flows):
    line.barrier()
    assert line.are_held(flows), "a hold ended too soon"


def assert_handed_back(line, flows, before):
    line.wait_until_gone(flows)
    n = (line.sample() - before)["packets-handed-back"]
    assert n >= sum(len(flow.held) for flow in flows), f"{n} were handed back"


def time_out(line, flows):
    before = line.sample()
    line.shaken = True
    line.warp(TIMEOUT + 1)
    assert_handed_back(line, flows, before)


def forget_messages(line, flows):
    for flow in flows:
        flow.withheld[flow.held_at].clear()
        if flow.places.get(0) == AT_CONTROLLER:
            flow.fates[0] = HANDED
            line.close(flow, 0, HANDED)


# The controller.

def lose_controller(line, hop, why, strike):
    """With nobody to ask, a miss drops a packet, as on a stock switch."""
    flows = line.stage()
    ended = in_sets(at(hop, flows))
    for flow in ended:
        flow.expect_stock(LOST)
    before = line.sample()
    line.shaken, line.lossy[hop] = True, why
    strike()
    assert_handed_back(line, ended, before)
    assert line.are_held([flow for flow in flows if flow not in ended])


@fault()
def controller_dies(line, hop):
    lose_controller(line, hop, "no controller", line.controllers[hop].close)
    line.connect(hop)
    line.reinstall(hop)


@fault()
def controller_is_demoted(line, hop):
    line.allowed_errors.add(IS_SECONDARY)
    lose_controller(line, hop, "no controller",
                    lambda: line.send(hop, of.role_request(of.SECONDARY)))
    line.send(hop, of.role_request(of.PRIMARY))
    line.reinstall(hop)


@fault()
def controller_reconnects(line, hop):
    """The switch has yet to see the old connection fail, so the holds stay.
    Sets and buffer IDs carry over to the new one."""
    flows = line.stage()
    old = line.controllers[hop]
    line.shaken = line.may_time_out = old.deaf = True
    if hop == 0:
        line.lossy[hop] = "packet-in on a dead connection"
    line.controllers[hop] = Controller(line, hop)
    old.barrier()
    line.barrier()
    old.close()
    assert_held(line, flows)


@fault()
def controller_is_replaced(line, hop):
    """A secondary takes over, and finishes the sets of the old primary.  It is
    asked about a flow that has had no answer at all."""
    line.shaken = line.may_time_out = True
    old, new = line.controllers[hop], Controller(line, hop)
    new.deaf = True
    new.send(of.role_request(of.SECONDARY))
    new.barrier()
    new.deaf = False
    old.send(of.role_request(of.PRIMARY))
    old.barrier()
    flows = line.stage()

    if hop == 0:
        unanswered = flows[0]
        unanswered.fates[1], unanswered.held = HANDED, unanswered.held[1:]
    line.allowed_errors.add(IS_SECONDARY)
    new.send(of.role_request(of.PRIMARY))
    line.controllers[hop] = new
    new.barrier()
    old.send(of.flow_mod(OF13, {"eth_type": 0x9997}))
    old.barrier()
    assert line.errors[IS_SECONDARY], "the old primary kept its role"
    assert_held(line, flows)
    old.close()


def stop_reading(line):
    """Fills the socket from the first bridge, and then its queue."""
    line.set_queue_size(SHORT_QUEUE)
    controller = line.controllers[0]
    line.loop.unwatch(controller.sock)
    size = controller.sock.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
    for _ in range(size // 60000 + 3):
        controller.send(of.message(OF13, of.ECHO_REQUEST, bytes(60000)))
    n_markers = line.n_markers
    controller.send(of.packet_out(
        OF13, of.CONTROLLER, of.output(OF13, east(0)),
        of.PacketIn(of.NO_BUFFER, MARKER)))
    line.wait(lambda: line.n_markers > n_markers, "the echo replies")

    flows = [line.new_flow(i % len(line.lanes))
             for i in range(SHORT_QUEUE + 2)]
    for flow in flows:
        flow.size = 2
        line.send_packets(flow, flow.size)

    def is_stalled():
        holds = line.holds(0)
        n_asked = line.sample()["packet-ins"]
        return (all(flow.number in holds for flow in flows)
                and any("miss waits-for=entry" in holds[flow.number]
                        for flow in flows)
                and all(line.sample()["packet-ins"] == n_asked
                        for _ in range(3)))

    line.wait(is_stalled, "packet-ins to be put off")
    return lambda: line.loop.watch(controller.sock, controller.read)


@fault([0])
def controller_pauses(line, _):
    """Packet-ins wait for room, where a stock switch would drop them."""
    flows = line.stage()
    resume = stop_reading(line)
    assert line.are_held(flows)
    resume()


@fault([0])
def controller_stops_reading(line, hop):
    """After the timeout, packet-ins overflow the queue as they do on stock."""
    flows = line.stage()
    resume = stop_reading(line)
    for flow in flows:
        flow.expect_stock(HANDED_OR_LOST if flow.held_at == hop else HANDED)
    why = line.lossy[hop] = "controller does not read"
    line.may_time_out = True
    n_lost, n_overflows = line.losses[why], line.coverage("rconn_overflow")
    time_out(line, flows)
    resume()

    line.finish_flows()
    assert (0 < line.losses[why] - n_lost
            == line.coverage("rconn_overflow") - n_overflows)


# Sets.

NO_SUCH_GROUP = 0xabcd


def bad_entry(flow):
    """A message of the flow's set that fails only in the switch's hands."""
    return flow.entry(flow.member + of.group(NO_SUCH_GROUP))


@fault(EVERY_HOP)
def message_fails(line, _):
    """It does not count, so the holds wait for the controller's next try."""
    flows = line.stage()
    line.allowed_errors.add(BAD_OUT_GROUP)
    n = 0
    for flow in in_sets(flows):
        for _ in flow.withheld[flow.held_at]:
            line.send(flow.held_at, bad_entry(flow))
            n += 1
    assert_held(line, flows)
    assert line.errors[BAD_OUT_GROUP] == n


@fault(EVERY_HOP)
def message_is_repeated(line, _):
    """Each copy counts, so a set can complete without its entry."""
    flows = in_sets(line.stage())
    before = line.sample()
    for flow in flows:
        flow.expect_stock()
        messages = flow.withheld[flow.held_at]
        line.send(flow.held_at, messages[-1] * len(messages))

    # No message has tied this one to its set.
    unanswered = flows[0]
    unanswered.expect(DELIVERED)
    line.wait_until_gone(flows[1:])
    assert_held(line, [unanswered])

    n_surplus = sum(len(flow.withheld[flow.held_at]) for flow in flows)
    for flow in flows:
        line.release(flow, flow.held_at)
    line.barrier()
    assert (line.sample() - before)["messages-surplus"] == n_surplus


@fault(EVERY_HOP)
def message_has_wrong_size(line, _):
    """The first message of a set decides.  If that is the wrong one, the hold
    lasts until its timeout."""
    flows = line.stage()
    before = line.sample()
    n_wrong = 0
    for flow in in_sets(flows):
        messages = flow.withheld[flow.held_at]
        messages[0] = messages[0].replace(flow.member,
                                          of.message_set(flow.version, 9))
        n_wrong += 1 if flow.n_messages else len(messages) - 1
        line.release(flow, flow.held_at)

    line.wait_until_gone([flow for flow in flows if flow.n_messages])
    waiting = [flow for flow in flows if not flow.n_messages]
    assert_held(line, waiting)
    assert (line.sample() - before)["messages-wrong-size"] == n_wrong
    time_out(line, waiting)


@fault(EVERY_HOP)
def bundle_is_discarded(line, _):
    """Nothing in it counts, and the buffer that it names stays good."""
    flows = line.stage()
    for flow in flows:
        line.send(flow.held_at,
                  of.bundle(flow.withheld[flow.held_at], of.DISCARD))
        flow.expect_stock()
    assert_held(line, flows)
    time_out(line, flows)


@fault(EVERY_HOP)
def bundle_fails(line, _):
    """Likewise when the switch undoes it, at its last message."""
    flows = line.stage()
    overlap, bundle_failed = (5, 3), (0xffff, 2313)
    line.allowed_errors |= {overlap, bundle_failed}
    for flow in flows:
        line.send(flow.held_at, of.bundle([
            *flow.withheld[flow.held_at],
            of.flow_mod(OF13, {"eth_type": 0x800}, flags=of.CHECK_OVERLAP)]))
    assert_held(line, flows)
    assert line.errors[overlap] == len(flows)


# Entries.

def remove_entries(line, strike, **entry_options):
    """A hold outlasts the entry of its open set, but not one with "buffer".
    Either way its packets then miss."""
    flows = line.stage(**entry_options)
    bereft = [flow for flow in flows if flow.has_entry]
    for flow in bereft:
        flow.expect(HANDED)
    strike(bereft)
    for flow in bereft:
        line.wait(lambda: "dl_dst=" + flow.address not in line.appctl(
            "bridge/dump-flows", f"s{flow.held_at}"), "an entry to go")

    assert_held(line, in_sets(flows))
    for flow in in_sets(bereft):
        line.release(flow, flow.held_at)
    line.wait_until_gone(bereft)
    for flow in bereft:
        line.plan(flow, flow.held_at)
    line.barrier()


@fault(EVERY_HOP)
def entry_expires(line, _):
    remove_entries(line, lambda _: line.warp(1001000), hard_timeout=1000)


@fault(EVERY_HOP)
def entry_is_evicted(line, _):
    def crowd_out(_):
        for hop in HOPS:
            for i in range(TABLE_LIMIT):
                line.send(hop, of.flow_mod(
                    OF13, {"eth_type": 0x9000, "metadata": i}, table=1,
                    hard_timeout=60000))
            line.send(hop, of.flow_mod(OF13, {"eth_type": 0x9000}, table=1,
                                       command=of.DELETE))
    remove_entries(line, crowd_out, hard_timeout=1000)


@fault(EVERY_HOP)
def entry_is_deleted(line, _):
    def delete(flows):
        for flow in flows:
            line.send(flow.held_at, flow.entry(b"", command=of.DELETE))
    remove_entries(line, delete)


# Links and ports.  The hop is the one at the far end of the link.

@fault([1, 2])
def command_is_lost(line, hop):
    """The rest of the flow finds its entry, or else raises a packet-in and
    waits for it like any other miss."""
    flows = line.stage()
    line.shaken = line.cuts_only_commands = True
    line.cuts[hop] = "command lost on the link"

    orphan = line.stage_flow(hop, 0)
    orphan.fates, orphan.held = {0: LOST, 1: HANDED}, range(2, orphan.size)
    line.wait(lambda: line.are_held([orphan]) and 1 not in orphan.places,
              "a hold behind the lost command")
    for flow in flows:
        if flow.held_at < hop and 0 in flow.places:
            flow.fates[0] = LOST


def release_into_dead_link(line, hop, flows):
    """Packets that are held beyond the link still get through."""
    flows = [flow for flow in flows if flow.held_at >= hop - 1]
    for flow in flows:
        if flow.held_at < hop:
            flow.fates = dict.fromkeys(flow.places, LOST)
        line.release(flow, flow.held_at)
    line.wait_until_gone(flows)
    return flows


def link_ports(line, hop):
    return line.port_names(hop, west) + (line.port_names(hop - 1, east)
                                         if hop else [])


@fault()
def port_goes_down(line, hop):
    def set_state(state):
        for name in link_ports(line, hop):
            line.appctl("netdev-dummy/set-admin-state", name, state)

    flows = line.stage()
    line.cuts[hop] = "link down"
    line.shaken = True
    set_state("down")
    assert_held(line, flows)
    flows = release_into_dead_link(line, hop, flows)
    line.wait(lambda: not any(flow.places for flow in flows), "the link")
    set_state("up")
    del line.cuts[hop]


@fault()
def port_is_removed(line, hop):
    flows = line.stage()
    line.shaken = True
    line.lossy[hop] = line.lossy[hop - 1] = "port removed"
    line.vsctl(*(f"del-port {name}" for name in link_ports(line, hop)))
    assert_held(line, flows)
    release_into_dead_link(line, hop, flows)
    line.vsctl(line.port_commands(hop, west),
               *[line.port_commands(hop - 1, east)] * bool(hop))


# The bridge, and the daemon.

def lose_bridges(line, hops, why):
    flows = [flow for flow in line.stage() if flow.held_at in hops]
    for flow in flows:
        flow.expect(LOST)
    forget_messages(line, flows)
    line.shaken = True
    line.lossy.update(dict.fromkeys(hops, why))

    # Upstream races its own clean-up of the datapath flows that it deletes.
    line.allowed_warnings.append("left allocated")
    return flows


def assert_drops_logged(line, flows):
    logged = dict(re.findall(r"s(\d): dropped (\d+) held", line.check_log()))
    for hop in {flow.held_at for flow in flows}:
        assert int(logged[str(hop)]) >= sum(len(flow.held)
                                            for flow in at(hop, flows))


@fault()
def bridge_is_deleted(line, hop):
    def n_lost():
        return re.search(r"lost:(\d+)", line.appctl("dpctl/show"))[1]

    flows = lose_bridges(line, [hop], "bridge deleted")
    before = n_lost()
    line.vsctl(f"del-br s{hop}")

    # Upstream turns upcalls off meanwhile, and a PMD thread drops what misses.
    if n_lost() != before:
        line.lossy = dict.fromkeys(HOPS, "upcalls were off") | line.lossy
    assert_drops_logged(line, flows)
    assert line.are_held([f for f in line.staged if f not in flows])
    line.forget_bridge(hop)
    line.controllers[hop].close()
    line.vsctl(line.bridge_commands(hop))
    line.connect(hop)
    line.reinstall(hop)


@fault()
def attendre_is_turned_off(line, hop):
    # The held packets must get their turn among the packet-ins of unheld ones,
    # even if those always outnumber the queue.  The socket alone has room for
    # two lanes' worth, so none is dropped.
    if hop == 0 and len(line.lanes) == 2:
        line.set_queue_size(SHORT_QUEUE)
    flows = line.stage()
    for flow in at(hop, flows):
        flow.expect_stock()
    before = line.sample()
    line.shaken = line.is_off = True
    line.allowed_errors.add(BAD_EXPERIMENTER)
    line.vsctl(f"set bridge s{hop} other_config:attendre=false")
    assert_handed_back(line, at(hop, flows), before)
    assert_held(line, [flow for flow in flows if flow.held_at != hop])
    line.vsctl(f"set bridge s{hop} other_config:attendre=true")
    line.is_off = False
    line.reinstall(hop)


def reconfigure_pmds(line, commands):
    """Route updates keep the threads evicting each other's datapath flows."""
    flows = line.stage()
    line.reroute_odds = 0.5
    for command in commands:
        before = line.coverage("attendre_cache_check")
        line.wait(lambda: line.coverage("attendre_cache_check") > before,
                  "an eviction")
        line.vsctl(command)
        assert_held(line, flows)


@fault(EVERY_HOP, pmd=True)
def pmd_mask_changes(line, _):
    reconfigure_pmds(line, [
        f"set open_vswitch . other_config:pmd-cpu-mask={mask}"
        for mask in (3, 6, 5, 3, 6, 1)])


@fault([1], pmd=True)
def rx_queues_change(line, hop):
    """The port discards what it has queued, and is out of use meanwhile."""
    line.shaken, line.lossy[hop] = True, "receive queues replaced"
    ports = line.port_names(hop, west)[:len(MAIN_LANES)]
    reconfigure_pmds(line, [" -- ".join([
        *(f"set interface {name} options:n_rxq={n}" for name in ports),
        f"set open_vswitch . other_config:pmd-cpu-mask={mask}"])
        for n, mask in ((2, 3), (1, 1))])


def restart(line, strike, restore=lambda: None):
    flows = lose_bridges(line, HOPS, "restart")
    strike(flows)
    for connection in list(line.loop.connections):
        connection.close()
    for hop in HOPS:
        line.forget_bridge(hop)
    line.start_switch()
    for hop in HOPS:
        line.loop.connect(f"s{hop}.controller").close()
    restore()
    for hop in HOPS:
        line.connect(hop)


def exit_cleanly(line, flows):
    line.appctl("exit")
    line.join(0)
    assert_drops_logged(line, flows)


@fault(EVERY_HOP, restarts=True)
def switch_exits(line, _):
    restart(line, lambda flows: exit_cleanly(line, flows))
    line.reinstall(0)


@fault(EVERY_HOP, restarts=True)
def switch_is_killed(line, _):
    def kill(_):
        line.daemon.switch.kill()
        line.join(-signal.SIGKILL)

    restart(line, kill)
    line.reinstall(0)


@fault(EVERY_HOP, restarts=True)
def flows_are_restored(line, _):
    """Paths that were whole work at once, with their sets half counted and
    their commands yet to be sent."""
    saved = {}

    def dump(hop):
        return harness.run("ovs-ofctl", "-OOpenFlow14", "--no-names",
                           "--no-stats", "dump-flows", f"s{hop}")

    def staged_entries(text):
        return {entry for entry in text.splitlines() for flow in line.staged
                if flow.address in entry}

    def save_and_exit(flows):
        saved.update((hop, dump(hop)) for hop in HOPS)
        for action in "message_set(", "encap(attendre(", ",buffer,":
            assert action in saved[1]
        exit_cleanly(line, flows)

    def restore():
        for hop in HOPS:
            with open("saved-flows", "w") as file:
                file.write(saved[hop])
            line.loop.run("ovs-ofctl", "-OOpenFlow14", "--bundle",
                          "replace-flows", f"s{hop}", "saved-flows")
            assert staged_entries(dump(hop)) == staged_entries(saved[hop])

    restart(line, save_and_exit, restore)
    line.revalidate()
    whole = [flow for flow in in_sets(line.staged) if flow.has_entry]
    for flow in whole:
        line.send_packets(flow, 1)
    line.wait(lambda: not any(flow.n_sent - 1 in flow.places
                              for flow in whole), "the restored paths")
    line.reinstall(0)


def run_round(line, n_flows, name=None, hop=None, pmd=False):
    line.use_pmd(pmd)
    line.reroute_odds = 0.01 if name else 0
    line.run_flows(n_flows)
    before = sum(line.complaints.values())
    try:
        if name:
            FAULTS[name](line, hop)
        line.recover()
    except AssertionError:
        if line.control.open and not line.control.callbacks:
            for bridge in HOPS:
                print(line.appctl("attendre/dump", f"s{bridge}")[:2000])
        raise
    finally:
        if sys.exc_info()[0] or sum(line.complaints.values()) > before:
            print(f"...in {name}, at hop {hop}" + ", with PMD threads" * pmd)


def run_named(line, names):
    struck = collections.Counter()
    for name in names:
        function = FAULTS[name]
        rounds = [(hop, False) for hop in function.hops if not function.pmd]
        for hop, pmd in rounds + [(line.rng.choice(function.hops), True)]:
            run_round(line, 30, name, hop, pmd)
            struck[name] += 1
    return struck


def soak(line, args):
    """Restarts end with the first tenth of the flows.  One process takes the
    rest, so that a leak has time to show in its size."""
    rng = random.Random(args.seed)
    struck = collections.Counter()
    start, sizes = time.monotonic(), []
    for number in itertools.count():
        if line.counts["flows"] >= args.flows:
            return struck

        pmd = number % 10 == 1
        names = [name for name, function in FAULTS.items()
                 if (pmd or not function.pmd)
                 and not (sizes and function.restarts)]
        name = rng.choice(names)
        hop = rng.choice(FAULTS[name].hops)
        n_flows = rng.randint(1, 30 if pmd else 80 * args.lanes)
        if pmd or rng.random() < 0.4:
            run_round(line, n_flows, name, hop, pmd)
            struck[name] += 1
        else:
            run_round(line, n_flows)

        if line.counts["flows"] * 10 >= args.flows * (len(sizes) + 1):
            sizes.append(line.daemon.resident_kb())
            print(f"{time.monotonic() - start:.0f} s: {line.counts['flows']} "
                  f"flows, {sum(struck.values())} faults, "
                  f"{sum(line.complaints.values())} complaints, "
                  f"{sizes[-1]} kB resident", flush=True)


def report(line, struck):
    counters = sum(line.counters, line.past_counters)
    for title, rows in (
            ("Faults", sorted(struck.items())),
            ("Traffic", sorted(line.counts.items())),
            ("The bridges' counters", [(name, counters[name]) for name in (
                "holds-opened", "holds-timed-out", "packets-taken",
                "packets-released", "packets-handed-back", "sets-completed",
                "commands-received", "commands-ignored")]),
            ("Packets lost to a fault", sorted(line.losses.items())),
            ("Complaints", [(kind, line.complaints[kind])
                            for kind in COMPLAINTS])):
        print(title)
        for name, n in rows:
            print(f"{n:10}  {name}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="faults: " + ", ".join(FAULTS))
    parser.add_argument("schema", help="vswitch.ovsschema")
    parser.add_argument("faults", metavar="FAULT", nargs="*")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--flows", type=int)
    parser.add_argument("--lanes", type=int, default=2,
                        choices=range(len(MAIN_LANES), MAX_LANES + 1))
    args = parser.parse_intermixed_args()
    for name in set(args.faults) - set(FAULTS):
        parser.error(f"no fault is named {name}")
    if args.faults and args.flows:
        parser.error("--flows picks its own faults")

    rng = random.Random(args.seed)
    line = Line(args.schema, rng, args.lanes)
    try:
        line.create()
        struck = (soak(line, args) if args.flows
                  else run_named(line, args.faults or FAULTS))
        run_round(line, 30, pmd=line.pmd)
        line.stop()
    finally:
        line.daemon.destroy()
    report(line, struck)
    return bool(line.complaints)


if __name__ == "__main__":
    sys.exit(main())
