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

"""Small os-ken applications for "ovs-attendre verify": right ones, ones with a
fault that people make, and ones that the model cannot follow."""

import itertools
import random
import socket
import time

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import dpset, ofp_event
from os_ken.controller.handler import (CONFIG_DISPATCHER, MAIN_DISPATCHER,
                                       set_ev_cls)
from os_ken.lib import hub
from os_ken.lib.packet import ethernet, ipv4, packet
from os_ken.ofproto import ofproto_v1_0
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from attendre import osken


def to(port):
    return [parser.OFPActionOutput(port)]


def add(switch, fields, actions, priority=1, goto=None, **options):
    switch.send_msg(parser.OFPFlowMod(
        switch, priority=priority, match=parser.OFPMatch(**fields),
        instructions=[
            parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions),
            *[parser.OFPInstructionGotoTable(goto)] * bool(goto)], **options))


def send_out(msg, actions, switch=None):
    switch = switch or msg.datapath
    switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER,
                                        msg.match["in_port"], actions,
                                        msg.data))


class Base(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.switches, self.ports = {}, {}
        self.versions = itertools.count(1)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_connect(self, event):
        self.switches[event.msg.datapath_id] = event.msg.datapath
        self.set_up(event.msg.datapath)

    def set_up(self, switch):
        add(switch, {}, to(ofp.OFPP_CONTROLLER), priority=0)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        self.handle(event.msg, packet.Packet(event.msg.data).get_protocol(
            ethernet.ethernet))


# Learning switches.

class Learning(Base):
    def handle(self, msg, eth):
        self.learn(msg.datapath, eth.src, msg.match["in_port"])
        port = self.ports.get((msg.datapath.id, eth.dst))
        if port:
            self.answer(msg, dict(eth_src=eth.src, eth_dst=eth.dst), to(port))
        else:
            send_out(msg, to(ofp.OFPP_FLOOD))

    def learn(self, switch, address, port):
        self.ports[switch.id, address] = port

    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions)
        send_out(msg, actions)


class FollowsMoves(Learning):
    def learn(self, switch, address, port):
        if self.ports.get((switch.id, address), port) != port:
            switch.send_msg(parser.OFPFlowMod(
                switch, command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY,
                out_group=ofp.OFPG_ANY,
                match=parser.OFPMatch(eth_dst=address)))
        super().learn(switch, address, port)


class TwoTables(Learning):
    """An access list of a hundred entries comes first."""

    def set_up(self, switch):
        for port in range(100, 200):
            add(switch, dict(eth_type=0x800, ip_proto=17, udp_dst=port), [])
        add(switch, {}, [], priority=0, goto=1)
        add(switch, {}, to(ofp.OFPP_CONTROLLER), priority=0, table_id=1)

    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions, table_id=msg.table_id)
        send_out(msg, actions)


class Expiring(Learning):
    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions, idle_timeout=10,
            flags=ofp.OFPFF_SEND_FLOW_REM)
        send_out(msg, actions)

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def on_removed(self, event):
        self.ports.pop((event.msg.datapath.id, event.msg.match["eth_dst"]))


class UsesBuffers(Learning):
    def set_up(self, switch):
        add(switch, {}, [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 128)],
            priority=0)

    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions, buffer_id=msg.buffer_id)
        send_out(msg, actions)


class HasContext(Learning):
    _CONTEXTS = {"dpset": dpset.DPSet}

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.dpset = kwargs["dpset"]

    def answer(self, msg, fields, actions):
        assert self.dpset.get(msg.datapath.id) is msg.datapath
        super().answer(msg, fields, actions)


class OpenFlow10(OSKenApp):
    OFP_VERSIONS = [ofproto_v1_0.OFP_VERSION]
    ports = {}

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        msg, switch = event.msg, event.msg.datapath
        of, dst = switch.ofproto_parser, bytes(msg.data[:6])
        self.ports[switch.id, bytes(msg.data[6:12])] = msg.in_port
        port = self.ports.get((switch.id, dst))
        actions = [of.OFPActionOutput(port or switch.ofproto.OFPP_FLOOD)]
        if port:
            switch.send_msg(of.OFPFlowMod(
                switch, of.OFPMatch(in_port=msg.in_port, dl_dst=dst),
                hard_timeout=5, flags=1, actions=actions))
        switch.send_msg(of.OFPPacketOut(switch, msg.buffer_id, msg.in_port,
                                        actions, msg.data))


class ForgetsFirstPacket(Learning):
    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions)


class CountsOnBuffers(Learning):
    def answer(self, msg, fields, actions):
        add(msg.datapath, fields, actions)
        msg.datapath.send_msg(parser.OFPPacketOut(
            msg.datapath, msg.buffer_id, msg.match["in_port"], actions))


class SendsFirstPacketTwice(Learning):
    def answer(self, msg, fields, actions):
        super().answer(msg, fields, actions)
        send_out(msg, to(ofp.OFPP_TABLE))


class PacketBeforeEntry(Learning):
    def answer(self, msg, fields, actions):
        send_out(msg, to(ofp.OFPP_TABLE))
        add(msg.datapath, fields, actions)


class TooWide(Learning):
    def answer(self, msg, fields, actions):
        super().answer(msg, dict(eth_type=0x800), actions)


class LacksPrerequisite(Learning):
    def answer(self, msg, fields, actions):
        add(msg.datapath, dict(ipv4_dst="10.0.0.2"), actions)
        send_out(msg, to(ofp.OFPP_TABLE))


class ExpectsOnlyIp(Learning):
    def handle(self, msg, eth):
        self.logger.info(packet.Packet(msg.data).get_protocol(ipv4.ipv4).src)
        super().handle(msg, eth)


# Applications for a line, whose paths begin at its ends.

class Line(Base):
    """Each switch's entry is for all that comes in by one port."""

    def handle(self, msg, eth):
        in_port = msg.match["in_port"]
        path = sorted(self.switches.values(), key=lambda switch: switch.id,
                      reverse=in_port == 2)
        if msg.datapath is path[0]:
            self.route(msg, path, dict(in_port=in_port), to(3 - in_port))


class FirstHopFirst(Line):
    def route(self, msg, path, fields, actions):
        add(path[0], fields, actions)
        send_out(msg, actions)
        for switch in path[1:]:
            add(switch, fields, actions)


class WaitsForBarriers(Line):
    """Its state is in a closure, and in a variable of the module."""

    def route(self, msg, path, fields, actions):
        n_left = len(path)

        def count():
            nonlocal n_left
            n_left -= 1
            if not n_left:
                add(path[0], fields, actions)
                send_out(msg, actions)

        for switch in path[1:]:
            add(switch, fields, actions, idle_timeout=10)
            request = parser.OFPBarrierRequest(switch)
            switch.send_msg(request)
            awaited[switch.id, request.xid] = count
        count()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier_reply(self, event):
        awaited.pop((event.msg.datapath.id, event.msg.xid))()


awaited = {}


class Sets(Line):
    first_size = 2

    def name_entry(self, fields):
        return fields

    def route(self, msg, path, fields, actions):
        version = next(self.versions)
        command = [osken.encap(path[0], version, 1, parser.OFPMatch(
            **self.name_entry(fields)), priority=1)]
        for switch in path[1:]:
            add(switch, fields, [osken.message_set(switch, version, 1),
                                 *command, *actions])
        mark = osken.message_set(path[0], version, self.first_size)
        add(path[0], fields, [mark, *actions])
        send_out(msg, [mark, *command, *to(ofp.OFPP_TABLE)])


class SetTooLarge(Sets):
    first_size = 3


class SetTooSmall(Sets):
    first_size = 1


class CommandForWrongEntry(Sets):
    def name_entry(self, fields):
        return dict(in_port=3 - fields["in_port"])


class Tags(Base):
    """It tags frames between two switches, and asks nothing."""

    pop = [parser.OFPActionPopVlan()]

    def set_up(self, switch):
        host, link = (1, 2) if switch.id == 1 else (2, 1)
        add(switch, dict(in_port=host), [
            parser.OFPActionPushVlan(),
            parser.OFPActionSetField(vlan_vid=0x1005), *to(link)])
        add(switch, dict(in_port=link, vlan_vid=0x1005), self.pop + to(host))


class LeavesTag(Tags):
    pop = []


# What the model cannot follow.

class HasThread(Learning):
    def start(self):
        super().start()
        hub.spawn(print)


class ReadsClock(Learning):
    def learn(self, *args):
        try:
            self.heard = time.time()
        except BaseException:
            pass
        super().learn(*args)


class OpensSocket(Learning):
    def learn(self, *args):
        socket.socket(socket.AF_UNIX).close()


class TossesCoin(Learning):
    def learn(self, *args):
        self.choice = random.choice("ab")


class HasGenerator(Learning):
    def learn(self, *args):
        self.turns = (turn for turn in range(9))


class UsesGroup(Learning):
    def answer(self, msg, fields, actions):
        super().answer(msg, fields, [parser.OFPActionGroup(1)])


class AsksForCounters(Learning):
    def learn(self, switch, *args):
        switch.send_msg(parser.OFPFlowStatsRequest(switch))
