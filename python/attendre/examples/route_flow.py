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

"""Answers the first packet of each IP flow with entries for its whole path."""

from collections import defaultdict
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import (CONFIG_DISPATCHER, MAIN_DISPATCHER,
                                       set_ev_cls)
from os_ken.lib.packet import packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from attendre.examples.messages import (flow_fields, flow_mod, packet_out,
                                        path_between, reply_fields,
                                        table_miss_entry)
from attendre.osken import PathMixin


class RouteFlow(PathMixin, OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # For each host, the port toward it on each switch.  Its first frame
        # fills them in hop by hop, so the nearer switches come first.
        self.ports: dict[str, dict[Any, int]] = defaultdict(dict)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        event.msg.datapath.send_msg(table_miss_entry(event.msg.datapath))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        switch = event.msg.datapath
        frame = packet.Packet(event.msg.data)
        fields = flow_fields(frame)
        source = self.ports[fields["eth_src"]]
        destination = self.ports[fields["eth_dst"]]
        source[switch] = event.msg.match["in_port"]

        def output(hop: Any) -> list[Any]:
            port = destination.get(hop, ofp.OFPP_FLOOD)
            return [parser.OFPActionOutput(port)]

        path = path_between(source, destination, switch)
        messages = [flow_mod(hop, 100, parser.OFPMatch(**fields), output(hop))
                    for hop in path if "ip_proto" in fields]
        messages.append(packet_out(event.msg, output(switch)))

        back = reply_fields(frame, fields)
        replies = [flow_mod(hop, 100, parser.OFPMatch(**back),
                            [parser.OFPActionOutput(source[hop])])
                   for hop in path if back]
        self.install_path(messages, replies=replies)
