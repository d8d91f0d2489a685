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

"""The cases of slices.at: slices.py NAME [ARG]..."""

import collections
import os
import random
import re
import struct
import subprocess
import sys
import time
from pathlib import Path

import openflow as of
from harness import ethernet, vsctl
from proxied import FakeSwitch
from sliced import (AGGREGATE, GROUP, GROUP_DESC, PORT_DESC, TABLE, Net,
                    describe, dump_request, error_of, frame, group_mod,
                    packet_out, stats_request)

VERSIONS = {"10": of.OF10, "13": of.OF13}
A, A2, B, NOBODY = 0x0a010001, 0x0a030001, 0x0a020001, 0x0a090001
FLOOD = 0xfffffffb
BY_ADDRESS = """\
slice a unix:a.sock id=1
match ip,nw_dst=10.1.0.0/16
match ip,nw_dst=10.3.0.0/16
slice b unix:b.sock id=2
match ip,nw_dst=10.2.0.0/16
"""
BY_PORT = """\
slice a unix:a.sock id=1
match in_port=1
match in_port=2
slice b unix:b.sock id=2
match in_port=3
match in_port=4
"""
OF_A, OF_B = "cookie=0xa77f001", "cookie=0xa77f002"
COUNTS = re.compile(r"n_packets=\d+, n_bytes=\d+")
LLDP = ethernet(0x0180c200000e, 0x020000000001, b"\x88\xcc\2\2\7a\0\0")


def set_ip_dst(version, address):
    return (struct.pack("!HHI", 7, 8, address) if version == of.OF10
            else struct.pack("!HHII4x", 25, 16, 0x80001804, address))


def ports(got):
    return [port for port, _ in got]


def as_alone(version, seed):
    """A bridge with no proxy gets the same messages, and must say and do the
    same.  No two entries that differ have the same priority and packets."""
    version, rng = VERSIONS[version], random.Random(seed)
    matches = ["ip", "udp", "in_port=1", "udp,tp_src=1", "udp,tp_src=2",
               "ip,nw_dst=10.0.0.0/8", "udp,nw_dst=10.1.0.1",
               "in_port=2,ip,nw_dst=10.3.0.0/24", ""]
    seen = collections.Counter()

    def flow_mod():
        n = rng.randrange(len(matches))
        command = rng.choice(["add"] * 6 + ["modify", "modify_strict",
                                            "delete", "delete_strict"])
        words = [command, matches[n]]
        if command != "delete":
            words.append(f"priority={n + 10 * rng.randrange(2)}")
        table = version == of.OF13 and rng.randrange(2)
        if version == of.OF13 and (command != "delete" or table):
            words.append(f"table={table}")
        if command == "add":
            words.append(f"cookie={rng.randrange(4)}")
        elif version == of.OF13 and rng.randrange(2):
            words.append(f"cookie={rng.randrange(2)}/1")

        if "delete" in command:
            return " ".join(words + [rng.choice(["", "out_port=3"])])
        actions = ["3", "4", "drop", "flood", "mod_dl_src:2:0:0:0:0:7,3"]
        if version == of.OF13:
            actions += ["write_actions(4)"]
            actions += [] if table else ["goto_table:1"] * 2
        return " ".join(words + ["send_flow_rem",
                                 "actions=" + rng.choice(actions)])

    with Net(version, BY_ADDRESS) as net:
        sliced, other = net.connect("a", "b")
        other.do("add priority=1 actions=2")
        plain = net.listen("plain")
        net.add_bridge("plain", 9, "plain.sock")
        plain = net.session(plain, 9)
        removals = {sliced: [], plain: []}

        def run_on(session, bridge, messages, frames, filters):
            net.ofctl("del-flows", bridge, "dl_type=0x1234")
            removals[session] += session.exchange(*messages)
            events = session.exchange(dump_request(version, **filters))
            removals[session] += [e for e in events if e[1] == of.FLOW_REMOVED]
            entries = describe(e for e in events if e[1] != of.FLOW_REMOVED)
            net.pass_markers(bridge)
            return sorted(COUNTS.sub("", e) for e in entries), [
                (port, data[11], frames.index(of.patched(data, 11, 1, 1)))
                for in_port in (1, 2)
                for port, data in net.send(in_port, *frames, bridge=bridge)]

        for _ in range(12):
            messages = [flow_mod() for _ in range(8)]
            frames = [frame(ip, port) for ip in (A, A2, A + 256)
                      for port in (1, 2, 3)]
            filters = rng.choice([{}, {}, {"out_port": 3},
                                  {"match": {"eth_type": 0x800}}])
            ours = run_on(sliced, "s1", messages, frames, filters)
            theirs = run_on(plain, "plain", messages, frames, filters)
            assert ours == theirs, (messages, ours, theirs)
            seen.update(entries=len(ours[0]) - 1, frames=len(ours[1]))

        def removed(session):
            return sorted(re.sub(r" pkts.*", "", line) for line in describe(
                removals[session] + session.events))

        net.loop.wait(lambda: removed(sliced) == removed(plain),
                      lambda: (removed(sliced), removed(plain)))
        assert removed(plain) and min(seen.values()) > 10, seen
        assert len(other.entries()) == 1


def own_view(version, *options):
    """Packet-ins, counters and removals."""
    version = VERSIONS[version]
    with Net(version, BY_ADDRESS, options=options) as net:
        a, b = net.connect("a", "b")
        if version == of.OF13:
            for session in a, b:
                session.do("add priority=0,cookie=7 actions=controller:20")
        net.send(1, frame(NOBODY), frame(A), frame(B), frame(A2))
        net.loop.wait(lambda: len(a.frames()) == 2 and b.frames(), "misses")
        assert (a.frames(), b.frames()) == ([frame(A), frame(A2)], [frame(B)])
        text = describe(a.packet_ins)[0]
        assert "(via no_match)" in text and "unbuffered" in text, text
        assert ("cookie=0x7 " in text) == (version == of.OF13), text

        a.do("delete", "add priority=5,cookie=9,send_flow_rem actions=2")
        b.do("delete", "add priority=5 actions=3")
        assert ports(net.send(1, frame(A), frame(A2), frame(A2), frame(B),
                              frame(NOBODY))) == [2, 2, 2, 3]
        entry, = a.entries()
        assert re.fullmatch(r" cookie=0x9, table=0, n_packets=3, n_bytes=180, "
                            r"(send_flow_rem )?priority=5 actions=output:2",
                            entry), entry
        assert describe(a.exchange(dump_request(version, AGGREGATE))) == [
            "OFPST_AGGREGATE reply: packet_count=3 byte_count=180 "
            "flow_count=1"]
        text = "".join(describe(a.exchange(stats_request(version, TABLE))))
        assert re.findall(r"active=[1-9]\d*", text) == ["active=1"], text
        text = "".join(describe(a.exchange(of.message(
            version, of.STATS_REQUEST[version],
            of.port_stats_request(version)))))
        assert "pkts=?" in text and not re.search(r"pkts=\d", text), text

        a.post("delete")
        a.wait(lambda: a.events, "the removal")
        text, = describe(a.exchange())
        assert re.search("priority=5 reason=delete.* cookie:0x9 .*pkts3 "
                         "bytes180", text), text
        assert not net.real_entries(OF_A) and len(b.entries()) == 1

        # Both are cut down to the same piece.
        a.do("add priority=5,ip,nw_dst=10.1.0.0/16 actions=2",
             "add priority=5,ip,nw_dst=10.0.0.0/15 actions=4",
             "delete_strict priority=5,ip,nw_dst=10.0.0.0/15")
        assert ports(net.send(1, frame(A))) == [2]

        vsctl("del-port s1-4")
        net.loop.wait(lambda: a.port_changes and b.port_changes, "the port")


def with_other_stages():
    own_view("13", "--confirm=probe", "--delay=0", "--journal=journal")
    journal = Path("journal").read_bytes()
    assert b"unix:a.sock" in journal and b"unix:b.sock" in journal


def timeouts():
    """One busy piece keeps the whole entry."""
    with Net(of.OF13, BY_ADDRESS) as net:
        a, = net.connect("a")
        a.do("add priority=1,udp,tp_src=1,idle_timeout=2,send_flow_rem "
             "actions=2",
             "add priority=2,udp,tp_src=2,hard_timeout=3,send_flow_rem "
             "actions=2")
        while not a.events:
            assert ports(net.send(1, frame(A))) == [2]
            a.loop.poll(0.02)
        assert ports(net.send(1, frame(A2))) == [2]
        a.wait(lambda: len(a.events) == 2, "both removals")
        assert re.findall(r"tp_src=(\d) reason=(\w+)", "".join(describe(
            a.exchange()))) == [("2", "hard"), ("1", "idle")]
        assert not net.real_entries()


def refusals(version):
    version = VERSIONS[version]
    out, to_table = of.output(version, 2), of.output(version, of.TABLE)
    denied, action = "OFPBRC_EPERM", "OFPBAC_EPERM"
    cases = [
        ("add ip,nw_dst=10.2.0.1 actions=2", "OFPFMFC_EPERM"),
        ("add ip actions=mod_nw_dst:10.3.0.9,2", None),
        ("add ip actions=mod_nw_dst:10.2.0.1,mod_nw_dst:10.1.0.1,2", None),
        ("add ip actions=mod_nw_dst:10.2.0.1,2,mod_nw_dst:10.1.0.1", action),
        ("add ip actions=mod_nw_dst:10.9.0.1,flood", action),
        ("add ip actions=mod_nw_dst:10.2.0.1,controller", action),
        ("add ip actions=load:2->ip_dst[16..23],2", action),
        ("add ip actions=load:2->ip_dst[0..7],2", None),
        ("add ip actions=move:ip_src->ip_dst,2", action),
        ("add ip actions=push_mpls:0x8847,2", action),
        ("add ip actions=load:3->in_port,2", action),
        ("add actions=normal", action),
        ("add actions=table,2", action),
        (packet_out(version, frame(A), out + to_table), None),
        (packet_out(version, frame(A), to_table + out), action),
        ("add actions=resubmit(,1)", action),
        ("add ip actions=ct(commit),2", action),
        ("add actions=learn(table=1)", action),
        ("add actions=conjunction(1,1/2)", action),
        ("add actions=clone(2)", action),
        ("add dl_type=0x88cc actions=controller", None),
        (packet_out(version, frame(A), out), None),
        (packet_out(version, frame(B), out), denied),
        (packet_out(version, frame(A), set_ip_dst(version, B) + out), action),
        (packet_out(version, frame(B), set_ip_dst(version, A) + out), denied),
        (packet_out(version, frame(A), out, buffer_id=1),
         "OFPBRC_BUFFER_UNKNOWN"),
        (of.message(version, of.EXPERIMENTER, bytes(16)), "OFPBRC_BAD_VENDOR"),
        (of.message(version, 99), "OFPBRC_BAD_TYPE"),
    ]
    drop_fragments = of.message(version, of.SET_CONFIG, b"\0\1\0\0")
    if version == of.OF10:
        cases += [(drop_fragments, denied),
                  (of.message(version, 15, bytes(24)), denied)]
    else:
        cases += [
            (drop_fragments, "OFPSCFC_EPERM"),
            (of.message(version, 16, bytes(32)), "OFPPMFC_EPERM"),
            (of.message(version, 17, bytes(8)), "OFPTMFC_EPERM"),
            (of.message(version, 29, struct.pack("!HHI", 0, 1, 1)),
             "OFPMMFC_OUT_OF_METERS"),
            (of.bundle([])[:24], "OFPBRC_BAD_VENDOR"),
            ("add ip actions=mod_nw_dst:10.2.0.1,goto_table:1", action),
            ("add ip actions=write_actions(mod_nw_dst:10.2.0.1)", action),
            ("add ip actions=write_actions(mod_nw_dst:10.3.0.1,2)", None),
            ("add table=1,ip actions=mod_nw_dst:10.2.0.1", action),
            ("add actions=group:1", "OFPBAC_BAD_OUT_GROUP"),
            (group_mod(0, 1, set_ip_dst(version, B) + out), action),
        ]

    with Net(version, BY_ADDRESS) as net:
        a, = net.connect("a")
        for message, expected in cases:
            if isinstance(message, str):
                message = net.encode(version, message)
            events = a.exchange(message)
            assert error_of(events) == expected, (describe([message]), events)
            for error in events:
                assert error[12:] == of.patched(message, 4, 4, a.xid - 1)[:64]
                assert of.xid_of(error) == a.xid - 1

        # The switch refuses both pieces, since Attendre is off.
        a.do("delete", "add priority=1 actions=2")
        before = a.entries()
        for command in "add priority=1", "add priority=2", "modify":
            assert error_of(a.exchange(
                f"{command} actions=buffer,3")) == "OFPBAC_BAD_VENDOR"
            assert a.entries() == before
        assert ["output:2" in e for e in net.real_entries()] == [True] * 2


def groups_and_settings():
    with Net(of.OF13, BY_ADDRESS) as net:
        a, b = net.connect("a", "b")
        for session, port in (a, 2), (b, 3):
            session.do(group_mod(0, 1, of.output(of.OF13, port)),
                       group_mod(0, 2, of.group(1)), "add actions=group:2")
        assert ports(net.send(1, frame(A), frame(B), frame(B))) == [2, 3, 3]
        assert sorted(describe(b.exchange(
            stats_request(of.OF13, GROUP_DESC)))[1:]) == [
                " group_id=1,type=all,bucket=actions=output:3",
                " group_id=2,type=all,bucket=actions=group:1"]
        text = "".join(describe(b.exchange(stats_request(
            of.OF13, GROUP, struct.pack("!I4x", 0xfffffffc)))))
        assert sorted(re.findall(r"group_id=(\d+)", text)) == ["1", "2"], text

        a.do(group_mod(2, 0xfffffffc))
        assert not a.entries()
        assert ports(net.send(1, frame(A), frame(B))) == [3]

        # Neither a role nor a filter of a's is b's.
        for session in a, b:
            session.do("add actions=controller")
        a.call(of.role_request(of.PRIMARY))
        a.do(of.message(of.OF13, 28, bytes(24)))
        net.send(1, frame(A), frame(B))
        b.wait(b.frames, "b's packet-in")
        a.call(of.role_request(of.SECONDARY))
        assert error_of(a.exchange("delete")) in ("OFPBRC_IS_SECONDARY",
                                                  "OFPBRC_IS_SLAVE")
        b.do("delete")
        assert not a.frames()


def by_port(version):
    version = VERSIONS[version]
    with Net(version, BY_PORT) as net:
        a, b = net.connect("a", "b")
        text = "".join(describe([a.features] if version == of.OF10 else
                                a.exchange(stats_request(version, PORT_DESC))))
        assert sorted(re.findall(r"\(s1-(\d)\)", text)) == ["1", "2"], text

        a.do("add actions=flood")
        assert ports(net.send(1, frame(A))) == [2]
        assert not net.send(3, frame(A))
        assert a.entries()[0].endswith("actions=FLOOD")
        a.do(packet_out(version, frame(A), of.output(version, FLOOD)))
        assert ports(net.send(3)) == [1, 2]
        for message in ("add actions=3", "add in_port=3 actions=1",
                        packet_out(version, LLDP, of.output(version, 3)),
                        packet_out(version, frame(A), of.output(
                            version, of.TABLE), in_port=3)):
            assert "EPERM" in error_of(a.exchange(message))

        reply, = a.exchange(of.message(version, of.STATS_REQUEST[version],
                                       of.port_stats_request(version)))
        counts = of.parse_port_stats(version, reply[8:])
        assert sorted(counts) == [1, 2] and counts[1][0] == 2, counts


def lldp(version):
    """Slice b has all that has no tag, and would drop it."""
    version = VERSIONS[version]
    with Net(version, "slice a unix:a.sock\nmatch dl_vlan=5\n"
             "slice b unix:b.sock\nmatch dl_vlan=0xffff\n", 2) as net:
        a, b = net.listen("a"), net.listen("b")
        net.session(b, 2).do("add priority=65535 actions=drop")
        assert net.real_entries("priority=65534", "s2")
        net.wait_for_link()
        for controller, data in (a, LLDP), (b, LLDP + bytes(80)):
            far = net.session(controller, 2)
            net.session(controller).do(packet_out(version, data,
                                                  of.output(version, 6)))
            far.wait(far.frames, "the LLDP")
            assert far.frames() == [data]
        assert len(net.session(a, 2).frames()) == 1


def random_attack(rng, net, version):
    """Returns a message, which may be damaged."""
    def address():
        return rng.choice(["10.1.0.1", "10.2.0.1", "10.3.0.1", "10.9.0.1"])

    def actions(last=("",)):
        return ",".join(rng.choice([
            "1", "2", "3", "4", "2", "flood", "all", "in_port", "controller",
            f"mod_nw_dst:{address()}", f"mod_nw_dst:{address()}",
            "mod_nw_src:10.2.0.1", "mod_tp_dst:9", "mod_vlan_vid:5", "dec_ttl",
            *rng.choices(["normal", "load:2->ip_dst[16..23]", "resubmit:3",
                          "move:ip_src->ip_dst", "load:3->in_port",
                          "enqueue:3:0", "learn(table=0,output:in_port)"],
                         k=2),
        ]) for _ in range(rng.randint(1, 3))) + rng.choice(last)

    def raw_actions():
        return b"".join(rng.choice([
            of.output(version, rng.choice([1, 2, 3, 4, FLOOD, of.CONTROLLER,
                                           of.TABLE])),
            set_ip_dst(version, rng.choice([A, B])),
            of.group(rng.choice([1, 2, 0x200001])) if is_13 else b"",
        ]) for _ in range(3))

    is_13, kind = version == of.OF13, rng.random()
    if kind < 0.6:
        command = rng.choice(["add"] * 8 + ["modify", "modify_strict",
                                            "delete", "delete_strict"])
        table = is_13 and rng.randrange(2)
        text = f"{command} ip," + rng.choice([
            "", "", f"nw_dst={address()}", "nw_dst=10.2.0.0/16", "in_port=3",
            "in_port=1", "nw_dst=10.0.0.0/14"])
        if command != "delete":
            text += f",priority={rng.choice([0, 5, 6, 65535])}"
        text += f",table={table}" * is_13
        if command == "add":
            text += ",cookie=0xa77f002000000001"
        if "delete" not in command:
            text += " actions=" + actions(
                ["", ",group:1", ",write_actions(3)", ",write_actions(2)",
                 f",write_actions(mod_nw_dst:{address()})",
                 ",goto_table:1" * (not table)] if is_13 else [""])
        message = net.encode(version, text)
    elif kind < 0.8:
        message = packet_out(
            version, frame(rng.choice([A, B]), serial=666),
            raw_actions() + rng.choice([b"", of.output(version, of.TABLE)]),
            rng.choice([1, 3, of.CONTROLLER]))
    elif kind < 0.9 and is_13:
        message = group_mod(rng.choice([0, 0, 1, 2]),
                            rng.choice([1, 2, 0x200001, 0xfffffffc]),
                            raw_actions())
    elif kind < 0.95:
        message = dump_request(version)
    else:
        message = of.message(version, rng.choice([4, 9, 15, 16, 17, 28, 29]),
                             rng.randbytes(rng.choice([4, 8, 24, 32])))

    for _ in range(rng.choice([0, 0, 0, 0, 1, 3])):
        message = of.patched(message, rng.randrange(8, len(message)), 1,
                             rng.choice([0, 1, 2, 3, 255, rng.getrandbits(8)]))
    return message


def hostile(version, kind, seed):
    """Slice b forwards from port 3 to 4, or to its controller."""
    version, rng = VERSIONS[version], random.Random(seed)
    is_by_port, seen = kind == "port", collections.Counter()

    def is_b(port, data):
        untagged = re.sub(b"^(.{12})(\x81\0..)+", b"\\1", data, flags=re.S)
        return port > 2 if is_by_port else untagged[30:32] == b"\x0a\x02"

    with Net(version, BY_PORT if is_by_port else BY_ADDRESS) as net:
        a, b = net.connect("a", "b")
        if version == of.OF13:
            b.do(group_mod(0, 1, of.output(version, 4)),
                 "add priority=5,ip actions=goto_table:1",
                 "add table=1,priority=5,ip actions=group:1")
        else:
            b.do("add priority=5,ip actions=4")
        b.do("add priority=6,udp,tp_src=2 actions=controller")
        a.do("add priority=1 actions=controller")
        net.send(1, frame(A))

        def b_on_switch():
            return net.real_entries(OF_B), re.findall(
                "group_id=209.*", net.ofctl("dump-groups", "s1"))

        before, asked = b_on_switch(), []
        for serial in range(1, 61):
            events = a.exchange(*(random_attack(rng, net, version)
                                  for _ in range(8)))
            seen["refused"] += sum(event[1] == of.ERROR for event in events)
            got = net.send(1, frame(A), frame(A2))
            seen["forwarded"] += len(got)
            assert not any(is_b(*each) for each in got), (serial, got)

            asked.append(frame(B, 2, serial))
            assert net.send(3, frame(B, 1, serial), asked[-1]) == [
                (4, frame(B, 1, serial))], serial
            if not serial % 10:
                assert b_on_switch() == before, serial

        b.wait(lambda: len(b.packet_ins) >= len(asked), "b's packet-ins")
        assert b.frames() == asked and not set(a.frames()) & set(asked)
        assert {re.search(r"n_packets=(\d+)", entry)[1]
                for entry in b.entries()} == {"60"}
        assert min(seen.values()) > 20 and a.frames(), seen


def restart(version):
    version = VERSIONS[version]
    with Net(version, BY_ADDRESS + "slice c unix:c.sock id=3\nmatch arp\n"
             ) as net:
        a, b, c = net.connect("a", "b", "c")
        if version == of.OF13:
            a.do(group_mod(0, 1, of.output(version, 4)),
                 "add priority=9,in_port=2 actions=group:1")
        a.do("add priority=5,cookie=8,udp,idle_timeout=99 actions=2")
        b.do("add priority=5,cookie=8,udp actions=3")
        c.do("add actions=drop")
        net.send(1, frame(A), frame(A2))
        before = a.entries(), net.real_entries(f"{OF_A}|{OF_B}")

        net.proxy.process.kill()
        net.loop.wait(lambda: not a.open and not b.open, "the proxy's end")
        assert ports(net.send(1, frame(B))) == [3]
        net.write_slices(BY_ADDRESS)
        net.start_proxy()
        a, b = net.session(a.loop), net.session(b.loop)
        assert (a.entries(), net.real_entries()) == before
        a.do("delete_strict priority=5,udp")
        assert ports(net.send(1, frame(A), frame(B))) == [3]
        if version == of.OF13:
            assert ports(net.send(2, frame(A))) == [4]
            a.do(group_mod(2, 1))
            assert not net.real_entries(OF_A)

        net.proxy.stop()
        assert "0x88cc" not in net.ofctl("dump-flows", "s1")
        assert ports(net.send(1, frame(B))) == [3]


def reload():
    with Net(of.OF13, BY_ADDRESS) as net:
        a, b = net.connect("a", "b")
        a.do("add priority=1 actions=2",
             "add priority=2,ip,nw_dst=10.3.0.7,send_flow_rem actions=2")
        b.do("add priority=1 actions=3")
        before = net.real_entries()

        net.write_slices(BY_ADDRESS + "match udp\n")
        assert net.command("reload").endswith(
            "slices:6: this match overlaps the one on line 2, of slice a")
        assert net.real_entries() == before
        assert ports(net.send(1, frame(A2))) == [2]

        moved = "match ip,nw_dst=10.3.0.0/16\n"
        net.write_slices(BY_ADDRESS.replace(moved, "") + moved)
        assert not net.command("reload")
        a.wait(lambda: a.events, "the entry that no longer fits")
        assert "nw_dst=10.3.0.7" in describe(a.exchange())[0]
        assert ports(net.send(1, frame(A), frame(A2), frame(B))) == [2, 3, 3]

        net.write_slices("slice b unix:c.sock id=2\nmatch ip\n")
        assert not net.command("reload")
        c, = net.connect("c")
        assert len(c.entries()) == len(net.real_entries()) == 1
        assert ports(net.send(1, frame(A))) == [3]
        net.loop.wait(lambda: not a.open and not b.open, "the old sessions")


def quotas():
    with Net(of.OF13, BY_ADDRESS.replace("id=1", "id=1 entries=3 rate=200")
             ) as net:
        a, b = net.connect("a", "b")
        a.do(*(f"add priority={n} actions=2" for n in (1, 2, 3, 3)))
        assert error_of(a.exchange("add actions=2")) == "OFPFMFC_TABLE_FULL"
        assert error_of(a.exchange(group_mod(0, 1))) == "OFPGMFC_OUT_OF_GROUPS"
        b.do(*(f"add priority={n} actions=2" for n in range(9)))
        a.do("delete_strict priority=1", "add actions=2")

        # A second's worth may go at once, however long the controller has
        # been quiet.  A slow machine only takes longer.
        time.sleep(0.5)
        start, replies = time.monotonic(), []
        for _ in range(300):
            a.ask_barrier(replies.append)
        a.wait(lambda: len(replies) == 300, "all the replies")
        assert time.monotonic() - start > 0.49


def bad_neighbors():
    """Controller a is absent, then deaf, then speaks nonsense."""
    with Net(of.OF13, BY_ADDRESS) as net:
        b, = net.connect("b")
        b.do("add actions=controller")
        a, = net.connect("a")
        a.do("add actions=controller")
        net.loop.unwatch(a.sock)
        big = frame(A).ljust(1500, b"\0")
        while not net.status("a")["dropped"]:
            for _ in range(10):
                count = len(b.packet_ins)
                net.send(1, *[big] * 60, frame(B))
                b.wait(lambda: len(b.packet_ins) > count, "b's packet-in")
        a.post(*[dump_request(of.OF13)] * 1000)
        b.do("add priority=40000 actions=3")
        net.loop.watch(a.sock, a.read)
        a.barrier()
        assert len(a.events) == 1000

        a.send(b"\4\0\0\0\0\0\0\0")
        net.loop.wait(lambda: not a.open, "the end of a's session")
        a = net.session(a.loop)
        assert len(a.entries()) == 1 and b.open
        assert ports(net.send(1, frame(B))) == [3]


def sets(version):
    version = VERSIONS[version]
    with Net(version, BY_ADDRESS, 2, settings="other_config:attendre=true "
             "other_config:attendre-timeout=20000") as net:
        a, b = net.listen("a"), net.listen("b")
        a1, a2, b1, b2 = (net.session(c, n) for c in (a, b) for n in (1, 2))
        net.wait_for_link()
        host = net.hosts["s2"][2]
        b1.do("add actions=6")
        b2.do("add priority=1 actions=3")

        # The command is for all packets, and each entry has two pieces.
        a1.do("add priority=5 actions=encap(attendre(version=9,size=2,"
              "priority=5,match())),6")
        net.send(1, frame(A))
        net.loop.wait(lambda: "10.1.0.0/16" in net.vswitchd.call(
            ["attendre/dump", "s2"])[0], "the hold")
        net.send(1, frame(B))
        net.loop.wait(lambda: net.hosts["s2"][3].frames, "b's packet")

        mark = "message_set(version=9,size=2)"
        a2.do(f"add priority=5 actions={mark},2")
        b2.do(*(f"add priority={n} actions={mark},3" for n in (2, 3, 4)))
        assert net.send(1, bridge="s2") == [(3, frame(B))]
        a2.do(f"add priority=6,ip,nw_dst=10.1.0.7 actions={mark},2")
        net.loop.wait(lambda: host.frames, "the end of a's set")
        assert net.send(1, bridge="s2") == [(2, frame(A))]

        a2.do("add priority=7 actions=buffer,4")
        assert net.send(1, frame(A), frame(B), bridge="s2") == [(3, frame(B))]
        a2.do("modify_strict priority=7 actions=2")
        net.loop.wait(lambda: host.frames, "the end of the buffer")
        assert "EPERM" in error_of(a1.exchange(
            "add actions=encap(attendre(version=1,size=1,"
            "match(ip,nw_dst=10.2.0.1))),6"))


def same_bytes():
    """Slice a guesses the packet that b has been asked about."""
    with Net(of.OF13, BY_PORT, settings="other_config:attendre=true "
             "other_config:attendre-timeout=20000") as net:
        a, b = net.connect("a", "b")
        b.do("add priority=0 actions=controller")
        first, second = frame(B), frame(B, serial=2)
        assert not net.send(3, first, second)
        b.wait(b.frames, "b's packet-in")

        def holds():
            return re.sub(r"age=\S+", "", net.vswitchd.call(
                ["attendre/dump", "s1"])[0])

        before = holds()
        a.do(packet_out(of.OF13, first, of.output(of.OF13, 2)))
        assert net.send(1) == [(2, first)]
        assert holds() == before, (before, holds())
        b.do("add priority=1 actions=4",
             packet_out(of.OF13, first, of.output(of.OF13, 4), 3))
        b.wait(lambda: len(net.hosts["s1"][4].frames) == 2, "b's packets")
        assert net.send(1) == [(4, first), (4, second)]


def no_notes():
    """Such a switch gets standard actions only.  What it has is taken as it
    is."""
    class Plain(FakeSwitch):
        def handle(self, message):
            if of.NICIRA.to_bytes(4, "big") in message:
                self.send(of.message(of.OF13, of.ERROR, b"\0\2\0\2" + message,
                                     of.xid_of(message)))
            else:
                super().handle(message)

    with Net(of.OF13, BY_ADDRESS) as net:
        a = net.listen("a")
        switch = Plain(net.loop, 7)
        net.session(a, 7).do("add actions=2")
        assert sum(m[1] == of.FLOW_MOD for m in switch.received) == 3

        net.proxy.stop()
        net.ofctl("add-flow", "s1", "cookie=0xa77f001000000005,priority=3,"
                  "udp,nw_dst=10.1.0.0/16,actions=2")
        net.loop.wait(lambda: not any(s.open for s in a.switches.values()),
                      "the proxy's end")
        net.start_proxy()
        entry, = net.session(a).entries()
        assert entry.endswith(" priority=3,udp,nw_dst=10.1.0.0/16 "
                              "actions=output:2"), entry
        net.session(a).do("delete udp")
        assert not net.real_entries()


def echoes():
    """OpenFlow has a reply carry the request's data unchanged.  The proxy
    answers both ends itself, and no part of that may pass as a message."""
    class Asker(FakeSwitch):
        def handle(self, message):
            if message[1] == of.ECHO_REPLY:
                replies.append(message)
            else:
                super().handle(message)

    with Net(of.OF13, BY_ADDRESS) as net:
        a, replies = net.listen("a"), []
        switch = Asker(net.loop, 7)
        session = net.session(a, 7)
        for data in (net.encode(of.OF13, "delete"), b"", b"x", b"\1" * 65527):
            switch.send(of.message(of.OF13, of.ECHO_REQUEST, data, 5))
            net.loop.wait(lambda: replies, "the echo")
            assert replies.pop() == of.message(of.OF13, of.ECHO_REPLY, data, 5)
            assert session.call(
                of.message(of.OF13, of.ECHO_REQUEST, data))[8:] == data


def real_controllers():
    """Each slice has two of the hosts at each end of a link."""
    ours, theirs = 0x020000000100, 0x020000000200
    with Net(of.OF13, "slice a unix:a.sock\n"
             "match dl_src=02:00:00:00:01:00/ff:ff:ff:ff:ff:00\n"
             "slice b unix:b.sock\n"
             "match dl_src=02:00:00:00:02:00/ff:ff:ff:ff:ff:00\n", 2,
             settings="other_config:attendre=true", caches=True) as net:
        for command in (["ovs-attendre-controller", "--lldp-interval=100",
                         "--state-file=state", "punix:a.sock"],
                        ["ovs-testcontroller", "punix:b.sock"]):
            process = net.enter_context(subprocess.Popen(
                command + ["-vconsole:off", f"--log-file={command[0]}.out",
                           f"--unixctl={os.getcwd()}/{command[0]}.ctl"]))
            net.callback(process.terminate)
        net.loop.wait(lambda: all(net.status(name)["connected"] == 2
                                  for name in "ab"), "the controllers")

        def ping(base, port, source, target):
            data = frame(A, src=base + int(source[1]),
                         dst=base + int(target[1]))
            frames = net.hosts[target][port].frames
            frames.clear()
            net.send(port, data, bridge=source)
            net.loop.poll(0.02)
            return data in frames

        for base, port, cookie in (ours, 1, ":01:01,"), (theirs, 2, ":02:01,"):
            net.loop.wait(
                lambda: [ping(base, port, "s2", "s1"),
                         ping(base, port, "s1", "s2")] == [True, True]
                and net.real_entries(f"{cookie}.*output:{port}", "s2"),
                "a path")
        assert not net.status("a")["refused"] + net.status("b")["refused"]
        assert net.counters("s2")["sets-completed"], net.counters("s2")


class Traffic:
    """Keeps some packets of slice a on their way, from port 1 of s1.  They
    are of two flows."""

    def __init__(self, net):
        self.net, self.n_sent = net, 0
        self.hosts = [each for hosts in net.hosts.values()
                      for each in hosts.items()]
        net.loop.step = self.step

    def arrivals(self):
        return [(int.from_bytes(data[-4:], "big"), port)
                for port, host in self.hosts for data in host.frames]

    def step(self):
        n_arrived = sum(len(h.frames) for _, h in self.hosts)
        if self.n_sent < n_arrived + 40:
            self.net.inject(1, frame(A, 1 + self.n_sent % 2, self.n_sent))
            self.n_sent += 1

    def exits(self):
        """Returns where the next packets of each kind leave."""
        first = self.n_sent
        self.net.loop.wait(lambda: self.n_sent > first + 100, "more traffic")
        return sorted({(serial % 2, port) for serial, port in self.arrivals()
                       if serial >= first})

    def finish(self):
        self.net.loop.step = lambda: None
        self.net.loop.wait(lambda: len(self.arrivals()) >= self.n_sent,
                           lambda: f"{len(self.arrivals())} of {self.n_sent}")
        assert sorted(serial for serial, _ in self.arrivals()) == list(
            range(self.n_sent))


def reactive(net, name, port):
    """This controller starts afresh, and sends each miss on to 'port'."""
    controller = net.listen(name)
    controller.on_greeting = lambda session: session.post(
        "delete", "add priority=0 actions=controller")
    controller.on_packet_in = lambda session, packet: session.post(packet_out(
        net.version, packet.frame,
        of.output(net.version, 6 if session.dpid == 1 else port), 1))
    return controller


def write_twin(**files):
    Path("twin").mkdir(exist_ok=True)
    for old in Path("twin").iterdir():
        old.unlink()
    for name, text in files.items():
        kind, dpid = name.split("_s")
        Path(f"twin/{int(dpid):016x}.{kind}").write_text(text)
    return os.path.abspath("twin")


def promotion(version):
    version = VERSIONS[version]
    with Net(version, BY_ADDRESS, 2, caches=True) as net:
        old, new = reactive(net, "a", 2), reactive(net, "new", 3)
        b, = net.connect("b")
        b.do("add actions=4")
        net.session(old, 1).do("add priority=9,udp,tp_src=1 actions=6")
        if version == of.OF13:
            net.session(old, 2).do(
                group_mod(0, 1, of.output(version, 2)),
                "add priority=9,udp,tp_src=1,cookie=5 actions=group:1")
            twin = dict(groups_s2="group_id=1,type=all,bucket=output:4\n",
                        flows_s2="priority=5,udp,tp_src=1,actions=goto_table:1"
                        "\ntable=1,cookie=6,actions=group:1\n")
        else:
            net.session(old, 2).do("add priority=9,udp,tp_src=1 actions=2")
            twin = dict(flows_s2="priority=5,udp,tp_src=1,cookie=6,actions=4")
        net.wait_for_link()

        def written(controller):
            return [COUNTS.sub("", entry)
                    for entry in net.session(controller, 2).entries()]

        before, of_b = written(old), net.real_entries(OF_B)
        traffic = Traffic(net)
        assert traffic.exits() == [(0, 2), (1, 2)]
        assert not net.command("promote", "a", "unix:new.sock", write_twin(
            flows_s1="priority=9,udp,tp_src=1,idle_timeout=60,actions=6\n",
            **twin))
        assert traffic.exits() == [(0, 4), (1, 3)]
        assert any("cookie=0x6" in entry for entry in written(new))
        assert not any(session.open for session in old.switches.values())
        assert not net.command("reload")
        assert net.status("a")["controller"] == "unix:new.sock"

        assert not net.command("demote", "a")
        assert traffic.exits() == [(0, 2), (1, 2)]
        traffic.finish()
        assert written(old) == before and net.real_entries(OF_B) == of_b
        assert len(net.real_entries(bridge="s2")) == 4
        assert net.ofctl("dump-groups", "s2").count("group_id") == (
            version == of.OF13)
        assert net.command("demote", "a") == "slice a has not been promoted"


def new_path():
    """Only the new controller uses s2, which drops what it has no entry for,
    and takes long to get to that entry."""
    with Net(of.OF13, BY_ADDRESS, 2) as net:
        old, _ = net.listen("a"), net.listen("new")
        net.session(old, 2)
        net.session(old, 1).do("add priority=1 actions=2")
        net.wait_for_link()
        traffic = Traffic(net)
        assert not net.command("promote", "a", "unix:new.sock", write_twin(
            flows_s1="priority=1,actions=6",
            flows_s2="priority=1,actions=3\n" + "".join(
                f"priority=2,tcp,tp_dst={n},actions=4\n" for n in range(900))))
        assert traffic.exits() == [(0, 3), (1, 3)]
        assert not net.command("demote", "a")
        assert traffic.exits() == [(0, 2), (1, 2)]
        traffic.finish()


def half_way():
    """The old controller has a packet at s1 when it loses the slice.  It gets
    that again at s2, where the new one may not know what to do with it.  The
    same bytes at s1 are another packet."""
    with Net(of.OF13, BY_ADDRESS, 2) as net:
        old, new = net.listen("a"), net.listen("new")
        s1, s2 = net.session(old, 1), net.session(old, 2)
        miss = "priority=0,actions=controller"
        s1.do(f"add {miss}")
        s2.do(f"add {miss}")
        net.wait_for_link()
        net.inject(1, frame(A))
        net.loop.wait(s1.frames, "the packet-in")

        def answer_at_swap(message):
            if message[1] == of.ECHO_REQUEST:
                s1.post(packet_out(of.OF13, frame(A), of.output(of.OF13, 6)))
                net.inject(1, frame(A))
            handle(message)

        handle, s1.handle = s1.handle, answer_at_swap
        assert not net.command("promote", "a", "unix:new.sock",
                               write_twin(flows_s1=miss, flows_s2=miss))
        sessions = [s1, s2, net.session(new, 1), net.session(new, 2)]
        net.loop.wait(lambda: sum(len(s.frames()) for s in sessions) == 3,
                      "the packet-ins")
        assert [len(s.frames()) for s in sessions] == [1, 1, 1, 0]


def failed_promotions():
    with Net(of.OF13, BY_ADDRESS.replace("id=1", "id=1 entries=3"), 2,
             caches=True) as net:
        old, _ = reactive(net, "a", 2), reactive(net, "new", 3)
        sessions = [net.session(old, n) for n in (1, 2)]
        sessions[0].do("add priority=9,udp,tp_src=1 actions=6")
        sessions[1].do("add priority=9,udp,tp_src=1 actions=2")
        net.wait_for_link()
        before = [net.real_entries(bridge=name) for name in net.names]
        traffic = Traffic(net)

        good = "priority=9,udp,tp_src=1,actions=6\n"
        for target, second, expected in [
            ("new", None, "0000000000000002.flows: cannot open it"),
            ("new", "\nactions=normal", ".flows:2: this cannot be confined"),
            ("new", "".join(f"priority={n},actions=3\n" for n in range(4)),
             ".flows:4: this is over the quota of 3"),
            ("b", "", "unix:b.sock already has slice b"),
            ("absent", "", "cannot connect to unix:absent.sock"),
            ("new", "priority=3,udp,actions=buffer,3", "switch "
             "0000000000000002 refused an entry or a group (OFPBAC_BAD_VEN"),
        ]:
            files = {} if second is None else {"flows_s2": second}
            error = net.command("promote", "a", f"unix:{target}.sock",
                                write_twin(flows_s1=good, **files))
            assert expected in error, error
            assert traffic.exits() == [(0, 2), (1, 2)]
            assert [net.real_entries(bridge=n) for n in net.names] == before
        traffic.finish()
        assert all(session.open for session in sessions)


if __name__ == "__main__":
    os.chdir(os.environ["OVS_RUNDIR"])
    globals()[sys.argv[1]](*sys.argv[2:])
