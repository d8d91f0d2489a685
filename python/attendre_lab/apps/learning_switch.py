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

"""An os-ken learning switch with one rule per flow and switch.  It uses plain
OpenFlow 1.3 and knows nothing of Attendre."""

from collections import defaultdict
from typing import Any

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import (CONFIG_DISPATCHER, MAIN_DISPATCHER,
                                       set_ev_cls)
from os_ken.lib.packet import packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from attendre.examples.messages import flow_fields


def add_rule(switch: Any, priority: int, fields: dict[str, Any],
             port: int) -> None:
    output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
    switch.send_msg(parser.OFPFlowMod(
        switch, priority=priority, match=parser.OFPMatch(**fields),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS,
                                                   [output])]))


class LearningSwitch(OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.ports: dict[Any, dict[str, int]] = defaultdict(dict)

    def install(self, switch: Any, fields: dict[str, Any]) -> None:
        add_rule(switch, 1, fields, self.ports[switch][fields["eth_dst"]])

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        add_rule(event.msg.datapath, 0, {}, ofp.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event: Any) -> None:
        switch, in_port = event.msg.datapath, event.msg.match["in_port"]
        fields = flow_fields(packet.Packet(event.msg.data))
        self.ports[switch][fields["eth_src"]] = in_port
        port = self.ports[switch].get(fields["eth_dst"], ofp.OFPP_FLOOD)
        if port != ofp.OFPP_FLOOD and "ip_proto" in fields:
            self.install(switch, fields)
        switch.send_msg(parser.OFPPacketOut(
            switch, buffer_id=ofp.OFP_NO_BUFFER, in_port=in_port,
            actions=[parser.OFPActionOutput(port)], data=event.msg.data))
