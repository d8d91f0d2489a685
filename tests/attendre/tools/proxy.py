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

"""The cases of proxy.at: proxy.py NAME [ARG]...

A reply is early if the lying relay has yet to give the switch a flow-mod that
came before the barrier."""

import os
import random
import struct
import sys
from contextlib import closing
from pathlib import Path

import openflow as of
from attendre.daemons import run
from harness import ethernet, ipv4, udp, vsctl
from liars import Late, Reordering, Slow
from proxied import Controller, FakeSwitch, Proxy, Triangle
from relay import Relay

VERSIONS = {"10": of.OF10, "13": of.OF13}
LIARS = {"late": Late, "reordering": Reordering, "slow": Slow}
COOKIE = "0xa77e70726f626573"


def traps(bridge):
    return run("ovs-ofctl", "dump-flows", bridge).count(COOKIE)


def assert_hosts_got_only_lldp(net):
    net.controller.poll()
    for host in net.hosts:
        assert {frame[12:14] for frame in host.frames} <= {b"\x88\xcc"}


def truth(version, liar, n, *options):
    with Triangle(VERSIONS[version], LIARS[liar], options) as net:
        lags = net.update(int(n), in_flight=200)
        assert None not in lags, f"{lags.count(None)} replies were early"

        counters = net.proxy.counters()
        if "--rate=400" in options or "--confirm=delay" in options:
            assert not counters["probes-sent"], counters
        else:
            assert counters["changes-probed"] >= 0.99 * int(n), counters
        assert_hosts_got_only_lldp(net)


def lies():
    for liar in LIARS.values():
        for options in None, ["--confirm=none"]:
            with Triangle(of.OF13, liar, options) as net:
                assert net.update(500, in_flight=200).count(None) > 100


def change(net, text, how):
    """Makes a change, which is to be "probed" or have "fallen-back"."""
    before = net.proxy.counters()
    xid = net.s2.ask(net.encode(text))
    net.s2.barrier()
    assert xid in net.applied, f"{text}: the reply was early"
    assert not net.s2.events, (text, net.s2.events[0].hex())
    after = net.proxy.counters()
    assert after[f"changes-{how}"] == before[f"changes-{how}"] + 1, (
        text, before, after)


def kinds(version):
    """The switch lags for longer than the delay, so only probes can tell."""
    is_of13 = version == "13"
    with Triangle(VERSIONS[version], Late, ["--delay=50"], lag=0.15) as net:
        for text in [
            "add priority=5,ip,nw_dst=10.0.0.0/8,actions=3",
            "add priority=9,tcp,nw_dst=10.1.0.0/16,tp_dst=22,actions=drop",
            "add priority=7,in_port=3,dl_src=02:00:00:00:00:01,"
            "dl_dst=02:00:00:00:00:02,actions=1",
            "add priority=6,arp,actions=1,3",
            "add priority=6,icmp,nw_dst=10.2.0.1,actions=controller",
            "add priority=8,udp,nw_dst=10.3.0.1,actions=mod_nw_dst:10.9.9.9,3",
            "modify udp,nw_dst=10.3.0.1,actions=mod_tp_dst:7,mod_vlan_vid:5,3",
            "add priority=8,ip,nw_dst=11.0.0.1,"
            "actions=mod_dl_src:02:00:00:00:00:07,3",
            "add priority=8,dl_vlan=7,actions=strip_vlan,in_port",
            "delete_strict priority=9,tcp,nw_dst=10.1.0.0/16,tp_dst=22",
            "delete ip,nw_dst=11.0.0.0/8",
            *["add priority=4,ipv6,actions=write_metadata:1,goto_table:1",
              "add table=1,metadata=1,udp6,tp_dst=53,"
              "actions=dec_ttl,write_actions(output:3)",
              "delete table=1"] * is_of13,
        ]:
            if "goto_table" in text:
                # The next table is empty, so no probe can show this one.
                xid = net.s2.ask(net.encode(text))
                net.s2.barrier()
                net.controller.wait(lambda: xid in net.applied, "the entry")
            else:
                change(net, text, "probed")
        assert_hosts_got_only_lldp(net)


def fallbacks():
    with Triangle(of.OF13, Late, ["--delay=400"]) as net:
        change(net, "add priority=9,ip,nw_dst=10.0.0.0/8,actions=3", "probed")
        for text in [
            "add priority=9,ip,nw_dst=10.0.0.0/8,actions=3",   # It is there.
            "add priority=1,ip,nw_dst=10.0.0.1,actions=1",     # It is hidden.
            "add priority=9,tcp,nw_dst=10.0.0.1,actions=1",    # It ties.
            "add ip,nw_dst=11.0.0.1,actions=9",
            "modify ip,nw_dst=11.0.0.1,actions=3",
            "add in_port=9,ip,nw_dst=12.0.0.1,actions=3",
            "add ip,nw_dst=13.0.0.1,actions=flood",
        ]:
            change(net, text, "fallen-back")

        # The proxy must not take a refused entry for one that is there.
        net.s2.ask(net.encode("add ip,nw_dst=14.0.0.1,actions=group:7"))
        net.s2.barrier()
        assert net.s2.events.pop()[1] == of.ERROR
        assert not net.proxy.counters()["changes-failed"]
        assert_hosts_got_only_lldp(net)


def order():
    """What follows a barrier must follow the changes before it, though the
    controller does not wait for the reply."""
    with Triangle(of.OF13, Reordering, lag=0.2) as net:
        pairs = []
        for i in range(5):
            entries = [net.encode(f"add priority={priority},ip,"
                                  f"nw_dst=10.{i}.0.0/{bits},actions={port}")
                       for priority, bits, port in ((9, 24, 3), (8, 16, 1))]
            first = net.s2.ask(entries[0])
            net.s2.ask_barrier(lambda _: None)
            pairs.append((first, net.s2.ask(entries[1])))

        frame = ethernet(2, 4, ipv4(17, 0x0b000001, udp(1, b"after")))
        net.s2.ask(net.encode("add ip,nw_dst=11.0.0.1,actions=controller"))
        net.s2.ask_barrier(lambda _: None)
        net.s2.ask(of.packet_out(of.OF13, 1, of.output(of.OF13, of.TABLE),
                                 of.PacketIn(of.NO_BUFFER, frame)))
        net.controller.wait(lambda: net.s2.events, "the packet")
        assert net.s2.events.pop().endswith(frame)
        assert all(net.applied[a] < net.applied[b] for a, b in pairs)


def neighbors_emptied():
    """A change waits for the neighbors' entries, and does not fall back."""
    with Triangle(of.OF13, Late, ["--delay=300"], lag=1) as net:
        for dpid in 1, 3:
            net.controller.switches[dpid].ask(net.encode("delete"))
        net.controller.wait(lambda: net.proxy.counters()["changes"] == 2,
                            "the deletions")
        change(net, "add ip,actions=3", "probed")


def topology():
    Path("links.dot").write_text("""
        strict graph "the net" { // One of the three links is left out.
            rankdir=LR; node [shape=box, label="a]"]
            s1:2 -- s2:1 [color=red] /* A comment,
            s1:3 -- s3:1 of two lines. */ "0002":3 -> 3:2;
        }""")
    with Triangle(of.OF13, Late, ["--topology=links.dot"], n_links=2) as net:
        change(net, "add ip,actions=3", "probed")
        assert net.proxy.ask("links").count("->") == 4
        assert not any(host.frames for host in net.hosts)


def one_xid():
    """Some controllers give all their messages the same transaction ID."""
    with Triangle(of.OF13, Late, ["--delay=50"], lag=0.3) as net:
        def send(message):
            net.s2.send(of.patched(message, 4, 4, 0))

        send(net.encode("add ip,nw_dst=10.0.0.1,actions=3"))
        send(of.packet_out(of.OF13, 1, of.output(of.OF13, 3),
                           of.PacketIn(77, b"")))
        net.s2.barrier()
        assert 0 in net.applied, "the reply was early"
        error = net.s2.events.pop()
        assert error[1] == of.ERROR and not net.s2.events, error.hex()

        for request in statistics_requests(of.OF13)[:2] * 200:
            send(request)
        net.controller.wait(lambda: len(net.s2.events) == 400, "the replies")
        assert [reply[9] for reply in net.s2.events] == [1, 2] * 200


class Forgetful(Relay):
    def request(self, message):
        if of.flow_mod_field(message, "priority") != 13:
            self.switch.send(message)


def failure(version):
    with Triangle(VERSIONS[version], Forgetful, ["--timeout=1000"]) as net:
        lost = net.encode("add priority=13,ip,nw_dst=10.0.0.1,actions=3")
        xid = net.s2.ask(lost)
        net.s2.ask(net.encode("add ip,nw_dst=10.0.0.2,actions=3"))
        net.s2.barrier()

        error, = net.s2.events
        assert of.xid_of(error) == xid and error[20:76] == lost[8:64]
        assert "OFPFMFC_" in run("ovs-ofctl", "ofp-print", error.hex())
        assert net.proxy.counters()["changes-failed"] == 1
        assert 'nw_dst=10.0.0.1" has not taken' in Path(
            "proxy.log").read_text()


def truthful():
    with Triangle(of.OF13, Relay) as net:
        vsctl("set bridge s2 other_config:attendre-sync-barrier=true")
        net.controller.wait(lambda: net.update(1, 1) and "truthful=yes"
                            in net.proxy.ask("switches"), "the answer")
        before = net.proxy.counters()
        net.update(300, in_flight=10, n_flows=100)
        after = net.proxy.counters()
        for name in "probes-sent", "changes-fallen-back":
            assert after[name] == before[name], after

        vsctl("set bridge s2 other_config:attendre-sync-barrier=false")
        net.update(1, 1)
        assert "truthful=yes" not in net.proxy.ask("switches")


def statistics_requests(version):
    """For the entries, their sum, and the tables."""
    if version == of.OF10:
        head, flows = "!HH", of.of10_match({}) + b"\xff\0\xff\xff"
    else:
        head = "!HH4x"
        flows = struct.pack("!B3xII20x", 0xff, of.ANY, of.ANY)
        flows += of.oxm_match({})
    return [of.message(version, of.STATS_REQUEST[version],
                       struct.pack(head, kind, 0) + body)
            for kind, body in ((1, flows), (2, flows), (3, b""))]


def statistics(net, switch):
    return [run("ovs-ofctl", "ofp-print", switch.call(request).hex())
            for request in statistics_requests(net.version)]


def invisible(version):
    with Triangle(VERSIONS[version], Late) as net:
        net.update(3, in_flight=3)
        assert traps("s2") == 5
        dump, total, tables = statistics(net, net.s2)
        assert dump.count("cookie=") == 3 and COOKIE not in dump, dump
        assert "flow_count=3" in total, total
        assert "active=3," in tables.split("table 1")[0], tables

        # Where no entry matches, OpenFlow 1.0 has a modification add one.
        s1 = net.controller.switches[1]
        for text, n in ("modify actions=drop", version == "10"), ("delete", 0):
            for switch in s1, net.s2:
                switch.ask(net.encode(text))
                switch.barrier()
            assert traps("s1") == traps("s2") == 5
            assert statistics(net, s1)[0].count("cookie=") == n
        net.s2.ask(net.encode("add priority=65535,check_overlap,tcp,"
                              "actions=drop"))
        net.s2.barrier()

        # They also come back after somebody else has deleted them.
        run("ovs-ofctl", "del-flows", "s3")
        net.controller.wait(lambda: traps("s3") == 5, "the traps")
        net.proxy.wait_for_links(6)
        change(net, "add udp,actions=3", "probed")

        for switch in net.controller.switches.values():
            assert not switch.events, switch.events[0].hex()
        assert_hosts_got_only_lldp(net)

        net.proxy.process.kill()
        net.proxy.stop()
        assert traps("s1") == 5
        net.start_proxy("--confirm=delay")
        net.controller.wait(lambda: not any(map(traps, ("s1", "s2", "s3"))),
                            "the next start to clear them")

        net.proxy.stop()
        net.start_proxy()
        net.proxy.wait_for_links(6)
        net.proxy.stop()
        assert not traps("s1") and not traps("s3")
        net.controller.wait(lambda: not traps("s2"), "the late switch")


def untouched():
    """Each side gets the bytes of the other, and then its end."""
    with closing(Controller(6)) as controller:
        proxy = Proxy(controller)
        switch = FakeSwitch(controller, 1)
        switch.handle = switch.received.append
        switch.unsent[0] = 6
        controller.wait(lambda: len(switch.received) == 2, "the greeting")
        assert switch.received == [of.message(6, of.HELLO),
                                   of.message(6, of.FEATURES_REQUEST, xid=1)]
        assert "barriers are not confirmed" in Path("proxy.log").read_text()

        controller.version = of.OF13
        for dpid, closes_first in (2, True), (3, False):
            switch = FakeSwitch(controller, dpid)
            controller.wait(lambda: dpid in controller.switches, "the switch")
            ends = [switch, controller.switches[dpid]][::closes_first or -1]
            odd = of.message(of.OF13, of.EXPERIMENTER, b"unknown to all", 99)
            ends[0].send(odd * 1000)
            controller.wait(lambda: not ends[0].unsent, "them to go")
            ends[0].sock.shutdown(1)
            controller.wait(lambda: not ends[1].open, "the other end")
            got = ends[1].events if closes_first else ends[1].received
            assert got.count(odd) == 1000, len(got)
        assert "type 4 is not understood" in Path("proxy.log").read_text()
        proxy.stop()


def slow_and_bad():
    """Neither a side that does not read nor garbage disturbs the others."""
    with closing(Controller(of.OF13)) as controller:
        proxy = Proxy(controller)
        stuck, good = FakeSwitch(controller, 1), FakeSwitch(controller, 2)
        controller.wait(lambda: len(controller.switches) == 2, "the switches")
        reader = controller.switches[1]

        # 64 MB are due each way, and neither end reads.
        for end in stuck, reader:
            controller.unwatch(end.sock)
            end.send(b"".join(
                of.message(of.OF13, 25, bytes(16000), xid + 100)
                for xid in range(4000)))

        rng = random.Random(1)
        for dpid in range(10, 60):
            bad = FakeSwitch(controller, dpid)
            bad.send(rng.choice([rng.randbytes(200), b"\4\0\0\0\0\0\0\0",
                                 b"\4\x0a\xff\xff"]))
            controller.switches[2].barrier()
        assert good.open
        assert min(len(stuck.unsent), len(reader.unsent)) > 60e6

        for end in stuck, reader:
            controller.watch(end.sock, end.read)
        for messages in reader.events, stuck.received:
            def xids():
                return [of.xid_of(m) for m in messages if m[1] == 25]

            controller.wait(lambda: len(messages) >= 4000
                            and len(xids()) == 4000, "all the messages")
            assert xids() == list(range(100, 4100))
        proxy.stop()


if __name__ == "__main__":
    os.chdir(os.environ["OVS_RUNDIR"])
    globals()[sys.argv[1]](*sys.argv[2:])
