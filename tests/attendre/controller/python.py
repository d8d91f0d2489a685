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

"""The scenarios of python.at: python.py NAME"""

import ast
import itertools
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from os_ken.controller import handler, ofp_event
from os_ken.lib.packet.packet import Packet
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto.ofproto_v1_3_parser import OFPActionOutput, OFPMatch

from attendre import actions, osken
from attendre.examples.messages import flow_fields, flow_mod
from ovs.flow.ofp import OFPFlow

WIRE_VERSIONS = {"OpenFlow10": 1, "OpenFlow13": 4, "OpenFlow14": 5,
                 "OpenFlow15": 6}
TOP = 2**64 - 1


def ofctl(*arguments):
    done = subprocess.run(["ovs-ofctl", *arguments], check=True, text=True,
                          capture_output=True)
    return done.stdout


def raises(text, function, *arguments):
    try:
        function(*arguments)
    except ValueError as error:
        assert text in str(error), error
    else:
        raise AssertionError(f"{arguments} got no error about {text}")


class Datapath(ofproto_protocol.ProtocolDesc):
    """Keeps what is sent to it."""

    def __init__(self, number=1, version=4):
        super().__init__(version)
        self.id, self.xids, self.sent = number, itertools.count(1), []

    def set_xid(self, message):
        message.set_xid(next(self.xids))
        return message.xid

    def send_msg(self, message):
        if message.xid is None:
            self.set_xid(message)
        message.serialize()
        self.sent.append(message)

    def take(self):
        """Returns what ovs-ofctl makes of the messages."""
        texts = [ofctl("ofp-print", message.buf.hex())
                 for message in self.sent]
        self.sent = []
        return [re.sub(r"^OFPT_(\w+).*?(actions=\S+).*|^OFPT_(\w+).*",
                       r"\1\3 \2", text, flags=re.S).strip() for text in texts]


def same_bytes():
    # The fields are in the order in which both encode them.
    matches = {"": OFPMatch(),
               "in_port=3": OFPMatch(in_port=3),
               "udp,tp_src=7": OFPMatch(eth_type=0x800, ip_proto=17,
                                        udp_src=7),
               "ip,nw_dst=10.0.0.0/8": OFPMatch(eth_type=0x800,
                                                ipv4_dst="10.0.0.0/8")}
    cases = {
        "buffer": (osken.buffer,),
        "buffer(timeout=4294967295)": (osken.buffer, 2**32 - 1),
        "message_set(version=1,size=2)": (osken.message_set, 1, 2),
        f"message_set(version={TOP},size=1)": (osken.message_set, TOP, 1),
        "encap(attendre(version=9,size=1,match()))": (osken.encap, 9, 1,
                                                      OFPMatch()),
        **{f"encap(attendre(version={TOP},size=3,table=253,priority=7,"
           f"match({text})))": (osken.encap, TOP, 3, match, 7, 253)
           for text, match in matches.items()}}

    for name, version in WIRE_VERSIONS.items():
        datapath = Datapath(version=version)
        for text, (make, *arguments) in cases.items():
            dump = ofctl("-O", name, "-mmmmm", "parse-flow", f"actions={text}")
            message = bytes.fromhex("".join(
                line[10:58].replace("-", " ") for line in dump.splitlines()
                if line.startswith("0000")))
            theirs = message[message.index(b"\0\2\xa7\x7e") - 4:]

            ours = bytearray()
            make(datapath, *arguments).serialize(ours, 0)
            assert ours == theirs, (name, text, ours.hex(), theirs.hex())

            parsed = datapath.ofproto_parser.OFPAction.parser(theirs, 0)
            decoded = osken.decode(parsed)
            assert decoded.encode() == theirs, (name, text, decoded)
            if make is osken.encap:
                assert (dict(osken.decode_match(decoded).items())
                        == dict(arguments[2].items())), decoded
                assert (decoded.version, decoded.size) == tuple(arguments[:2])
        assert not osken.decode(datapath.ofproto_parser.OFPActionOutput(1))


def bad_input():
    for text, *call in (
            ("version", actions.MessageSet, 0, 1),
            ("version", actions.MessageSet, TOP + 1, 1),
            ("size", actions.MessageSet, 1, "1"),
            ("timeout", actions.Buffer, -1),
            ("table", actions.Encap, 1, 1, actions.MATCH_ALL, 0, 254),
            ("priority", actions.Encap, 1, 1, actions.MATCH_ALL, 65536),
            ("match", actions.Encap, 1, 1, bytes(8)),
            ("1.2", osken.buffer, Datapath(version=3)),
            ("1.2", osken.encap, Datapath(), 1, 1,
             Datapath(version=1).ofproto_parser.OFPMatch())):
        raises(text, *call)

    for action in actions.MessageSet(9, 2), actions.Encap(9, 2):
        data = action.encode()
        assert actions.decode(data) == action
        for length in range(len(data)):
            raises("", actions.decode, data[:length])
        for text, offset in ("length", 3), ("Attendre", 7), ("subtype", 9), (
                "padding", 11):
            raises(text, actions.decode,
                   data[:offset] + b"\x7f" + data[offset + 1:])


class Application(osken.PathMixin):
    """Stands in for the framework's dispatch."""

    def next_version(self):
        return 9

    def deliver(self, kind, **event):
        for name in dir(self):
            if kind in getattr(getattr(self, name), "callers", ()):
                getattr(self, name)(SimpleNamespace(**event))

    def reply(self, kind, message, **fields):
        self.deliver(kind, msg=SimpleNamespace(datapath=message.datapath,
                                               xid=message.xid, **fields))

    def refuse(self, message):
        self.reply(ofp_event.EventOFPErrorMsg, message, type=2, code=2)

    def set_state(self, datapath, state):
        self.deliver(ofp_event.EventOFPStateChange, datapath=datapath,
                     state=state)

    def connect(self, number, has_attendre):
        datapath = Datapath(number)
        self.set_state(datapath, handler.MAIN_DISPATCHER)
        assert self.supports_attendre(datapath) is None
        (probe, barrier), datapath.sent = datapath.sent, []
        if not has_attendre:
            self.refuse(probe)
        self.reply(ofp_event.EventOFPBarrierReply, barrier)
        assert self.supports_attendre(datapath) is has_attendre
        return datapath


def paths():
    def messages(*switches):
        parser = switches[0].ofproto_parser
        output = [parser.OFPActionOutput(2)]
        return [parser.OFPPacketOut(switches[0], 0xffffffff, 1, output,
                                    bytes(60)),
                *(flow_mod(switch, 5, OFPMatch(in_port=switch.id), output)
                  for switch in switches)]

    def entry(*marks, kind="FLOW_MOD"):
        return f"{kind} actions=" + ",".join([*marks, "output:2"])

    def command(port):
        return ("encap(attendre(version=9,size=1,table=0,priority=5,"
                f"match(in_port={port})))")

    one, two = (f"message_set(version=9,size={size})" for size in (1, 2))
    app = Application()
    s1, s2, s3, stock = (app.connect(n, n < 4) for n in range(1, 5))

    assert app.install_path(messages(s1, s2, s3)) == 9
    last = s3.sent[0]
    assert s1.take() == [entry(two), entry(two, command(2), kind="PACKET_OUT")]
    assert s2.take() == [entry(one, command(3))]
    assert s3.take() == [entry(one)]

    # Many applications list the last hop first.
    packet_out, *flow_mods = messages(s1, s2, s3)
    for order in ([packet_out, *flow_mods[::-1]],
                  [*flow_mods[::-1], packet_out]):
        app.install_path(order)
        assert s1.take() == [entry(two),
                             entry(two, command(2), kind="PACKET_OUT")]
        assert (s2.take(), s3.take()) == ([entry(one, command(3))],
                                          [entry(one)])
    app.install_path(flow_mods[::-1], first=s1)
    assert [s.take() for s in (s1, s2, s3)] == [
        [entry(one, command(2))], [entry(one, command(3))], [entry(one)]]
    raises("neither first nor last", app.install_path, messages(s2)[:1]
           + flow_mods)
    raises("unclear", app.install_path, [*flow_mods[1:], packet_out])

    # The entries for the replies join the sets, ahead of the packet.
    back = [flow_mod(switch, 5, OFPMatch(in_port=9), [OFPActionOutput(2)])
            for switch in (s2, s1)]
    app.install_path(messages(s1, s2), replies=back)
    three = "message_set(version=9,size=3)"
    assert s1.take() == [entry(three), entry(three), entry(
        three, command(2).replace("size=1", "size=2"), kind="PACKET_OUT")]
    assert s2.take() == [entry(two), entry(two)]
    raises("leaves the path", app.install_path, messages(s1), None, back)
    raises("only flow-mods", app.install_path, messages(s1), None,
           messages(s1))

    # No command can reach a stock switch, or come from one.
    app.install_path(messages(s1, stock, s2))
    barrier = stock.sent[-1]
    assert stock.take() == [entry(), "BARRIER_REQUEST"]
    assert s2.take() == [entry(one), "BARRIER_REQUEST"]
    app.reply(ofp_event.EventOFPBarrierReply, barrier)
    assert not s1.sent
    app.set_state(s2, handler.DEAD_DISPATCHER)
    assert s1.take() == [entry(two), entry(two, kind="PACKET_OUT")]

    # Attendre is turned off under the controller's feet.
    app.refuse(last)
    assert s3.take() == [entry()]
    assert app.supports_attendre(s3) is False

    raises("empty", app.install_path, [])
    raises("only the first", app.install_path,
           messages(s1) + messages(stock))
    raises("more than one", app.install_path, messages(s1) + messages(s1))
    raises("already", app.install_path,
           [flow_mod(s1, 5, OFPMatch(), [osken.message_set(s1, 1, 1)])])
    assert not s1.sent and not stock.sent

    versions = osken.PathMixin()
    drawn = [versions.next_version() for _ in range(1000)]
    assert drawn == sorted(set(drawn))


def example_fields():
    """The frames are those that ovs-ofctl composes for a flow."""
    def check(flow, *expected):
        frame = bytes.fromhex("".join(
            line[10:58].replace("-", " ")
            for line in ofctl("compose-packet", flow).splitlines()))
        fields = flow_fields(Packet(frame))
        assert set(expected) <= set(fields.items()), fields
        return fields

    check("udp,dl_vlan=5,udp_src=7", ("eth_type", 0x800), ("udp_src", 7),
          ("vlan_vid", 0x1005))
    check("tcp6,ipv6_dst=fe80::2,tcp_dst=9", ("eth_type", 0x86dd),
          ("ipv6_dst", "fe80::2"), ("ip_proto", 6), ("tcp_dst", 9))
    check("udp6,dl_vlan=5,udp_dst=9", ("eth_type", 0x86dd), ("udp_dst", 9))
    assert "udp_src" not in check("udp,ip_frag=first", ("ip_proto", 17))
    assert "ip_proto" not in check("arp,dl_vlan=5", ("eth_type", 0x806))


def old_syntax():
    """Python 3.9 cannot evaluate "A | B" between types."""
    for path in Path(actions.__file__).parent.rglob("*.py"):
        text = path.read_text()
        hints = [ast.unparse(hint)
                 for node in ast.walk(ast.parse(text, feature_version=(3, 9)))
                 for name in ("annotation", "returns")
                 if (hint := getattr(node, name, None))]
        assert ("from __future__ import annotations" in text
                or not any("|" in hint for hint in hints)), path


def flow_parser():
    printed = ofctl("-OOpenFlow13", "parse-flow", "actions=buffer,"
                    "message_set(version=9,size=2),clone("
                    "encap(attendre(version=9,size=1,match(udp,tp_src=7))))")
    flow = OFPFlow(" cookie=0x0, ip " + printed[printed.index("actions="):])
    buffer, message_set, clone = flow.actions
    assert buffer == {"buffer": True}, buffer
    assert message_set == {"message_set": {"version": 9, "size": 2}}
    encap = clone["clone"][0]["encap"]
    match = encap["props"].pop("match")
    assert encap == {"header": "attendre", "props": {
        "version": 9, "size": 1, "table": 0, "priority": 32768}}, encap
    assert match["udp"] and match["tp_src"].value == 7, match

    flow = OFPFlow(" cookie=0x0, ip actions=buffer(timeout=5),encap(ethernet),"
                   "encap(attendre(version=1,size=1,match()))")
    assert flow.actions[:2] == [{"buffer": {"timeout": 5}},
                                {"encap": {"header": "ethernet"}}]
    assert flow.actions[2]["encap"]["props"]["version"] == 1


if __name__ == "__main__":
    globals()[sys.argv[1]]()
