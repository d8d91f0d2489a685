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

"""The thesis's "route flow" application for os-ken, in a network without
loops: each packet-in gets exact entries for the rest of its path.

MODE in the environment is "openflow", "barrier" or "attendre", as for
ovs-attendre-controller.  In the last, a set also has the entries for the reply
to a SYN."""

import itertools
import os
import struct
import time
from collections import defaultdict
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import (CONFIG_DISPATCHER, MAIN_DISPATCHER,
                                       set_ev_cls)
from os_ken.lib.packet import packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from attendre import osken
from attendre.actions import Encap
from attendre.examples.messages import (flow_fields, flow_mod, packet_out,
                                        path_between, reply_fields,
                                        table_miss_entry)

MODE = os.environ.get("MODE", "openflow")
PRIORITY = 100


def encap(switch: Any, version: int, size: int, sent: Any) -> Any:
    """Returns the command for the entry of a flow-mod that was 'sent'.  The
    match is dear to encode again."""
    start = ofp.OFP_FLOW_MOD_SIZE - ofp.OFP_MATCH_SIZE
    length, = struct.unpack_from("!H", sent.buf, start + 2)
    return osken.wrap(switch, Encap(
        version, size, bytes(sent.buf[start:start + length + -length % 8]),
        sent.priority, sent.table_id))


class Route:
    """The first hop's messages, which wait for the others' barriers."""

    def __init__(self) -> None:
        self.messages: list[Any] = []
        self.n_barriers = 0

    def send_if_ready(self) -> None:
        if not self.n_barriers:
            for message in self.messages:
                message.datapath.send_msg(message)


class RouteFlow(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # For each host, the port toward it on each switch.  Its first frame
        # fills them in hop by hop, so the nearer switches come first.
        self.ports: dict[str, dict[Any, int]] = defaultdict(dict)
        self.barriers: dict[tuple[int, int], Route] = {}
        self.versions = itertools.count(time.time_ns() // 1000)

    def route(self, packet_in: Any, path: list[Any],
              fields: dict[str, Any], back: dict[str, Any]) -> None:
        """The last hop gets its entry first, which suits every mode.  'back'
        has the reply's fields, or is empty."""
        match = parser.OFPMatch(**fields)
        back_match = parser.OFPMatch(**back) if back else None
        size = 2 if back else 1
        buffered = packet_in.buffer_id != ofp.OFP_NO_BUFFER
        version = next(self.versions)
        route, sent = Route(), None

        def actions(switch: Any, set_size: int) -> list[Any]:
            output = parser.OFPActionOutput(
                self.ports[fields["eth_dst"]][switch])
            if MODE != "attendre":
                return [output]
            return [osken.message_set(switch, version, set_size),
                    *([encap(switch, version, size, sent)] if sent else []),
                    output]

        def way_back(switch: Any, set_size: int) -> Any:
            return flow_mod(switch, PRIORITY, back_match, [
                osken.message_set(switch, version, set_size),
                parser.OFPActionOutput(self.ports[fields["eth_src"]][switch])])

        for switch in path[:0:-1]:
            if back:
                switch.send_msg(way_back(switch, size))
            sent = flow_mod(switch, PRIORITY, match, actions(switch, size))
            switch.send_msg(sent)
            if MODE == "barrier":
                request = parser.OFPBarrierRequest(switch)
                self.barriers[switch.id, switch.set_xid(request)] = route
                route.n_barriers += 1
                switch.send_msg(request)

        first_size = size if buffered else size + 1
        first_actions = actions(path[0], first_size)
        if back:
            route.messages.append(way_back(path[0], first_size))
        route.messages.append(flow_mod(path[0], PRIORITY, match, first_actions,
                                       packet_in.buffer_id))
        if not buffered:
            route.messages.append(packet_out(packet_in, first_actions))
        route.send_if_ready()

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        event.msg.datapath.send_msg(table_miss_entry(event.msg.datapath))

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier_reply(self, event: Any) -> None:
        route = self.barriers.pop((event.msg.datapath.id, event.msg.xid))
        route.n_barriers -= 1
        route.send_if_ready()

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        switch = event.msg.datapath
        frame = packet.Packet(event.msg.data)
        fields = flow_fields(frame)
        self.ports[fields["eth_src"]][switch] = event.msg.match["in_port"]

        path = path_between(self.ports[fields["eth_src"]],
                            self.ports[fields["eth_dst"]], switch)
        if path and "ip_proto" in fields:
            self.route(event.msg, path, fields,
                       reply_fields(frame, fields) if MODE == "attendre"
                       else {})
        else:
            port = self.ports[fields["eth_dst"]].get(switch, ofp.OFPP_FLOOD)
            switch.send_msg(packet_out(event.msg,
                                       [parser.OFPActionOutput(port)]))
