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

"""Plain OpenFlow 1.3, for the examples."""

from typing import Any

from os_ken.lib.packet import ipv4, ipv6, tcp, udp, vlan
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


def flow_fields(frame: Any) -> dict[str, Any]:
    """Takes the headers in order, so that a tunnel's inner ones do not count.
    By default a switch does not look past a second tag, and nor does this."""
    headers = iter(frame.protocols)
    eth, header = next(headers), next(headers, None)
    fields = dict(eth_src=eth.src, eth_dst=eth.dst, eth_type=eth.ethertype)
    if isinstance(header, (vlan.vlan, vlan.svlan)):
        fields.update(vlan_vid=ofp.OFPVID_PRESENT | header.vid,
                      eth_type=header.ethertype)
        header = next(headers, None)

    if isinstance(header, ipv4.ipv4):
        fields.update(ipv4_src=header.src, ipv4_dst=header.dst,
                      ip_proto=header.proto)
        is_fragment = header.offset or header.flags & 1
    elif isinstance(header, ipv6.ipv6):
        fields.update(ipv6_src=header.src, ipv6_dst=header.dst)
        is_fragment = any(isinstance(extension, ipv6.fragment)
                          for extension in header.ext_hdrs)
        if not is_fragment:
            fields.update(ip_proto=[header, *header.ext_hdrs][-1].nxt)
    else:
        return fields

    # A switch sees no ports in a fragment.
    ports = None if is_fragment else next(headers, None)
    if isinstance(ports, tcp.tcp):
        fields.update(tcp_src=ports.src_port, tcp_dst=ports.dst_port)
    elif isinstance(ports, udp.udp):
        fields.update(udp_src=ports.src_port, udp_dst=ports.dst_port)
    return fields


def reply_fields(frame: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """If 'frame' opens a TCP connection, returns 'fields' as in its reply."""
    header = frame.get_protocol(tcp.tcp) if "tcp_src" in fields else None
    if not header or header.bits & (tcp.TCP_SYN | tcp.TCP_ACK) != tcp.TCP_SYN:
        return {}
    opposite = {"src": "dst", "dst": "src"}
    return {name[:-3] + opposite.get(name[-3:], name[-3:]): value
            for name, value in fields.items()}


def flow_mod(switch: Any, priority: int, match: Any, actions: list[Any],
             buffer_id: int = ofp.OFP_NO_BUFFER) -> Any:
    return parser.OFPFlowMod(
        switch, priority=priority, match=match, buffer_id=buffer_id,
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS,
                                                   actions)])


def packet_out(packet_in: Any, actions: list[Any]) -> Any:
    buffered = packet_in.buffer_id != ofp.OFP_NO_BUFFER
    return parser.OFPPacketOut(
        packet_in.datapath, buffer_id=packet_in.buffer_id, actions=actions,
        in_port=packet_in.match["in_port"],
        data=None if buffered else packet_in.data)


def table_miss_entry(switch: Any) -> Any:
    """Its packet-ins may have buffer IDs."""
    return flow_mod(switch, 0, parser.OFPMatch(), [
        parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_MAX)])


def path_between(source: dict[Any, int], destination: dict[Any, int],
                 first: Any) -> list[Any]:
    """Returns the switches from 'first' on.  'source' and 'destination' map
    each switch to its port toward a host, the nearest switch first.  In a
    tree, a switch is on the path if it separates the hosts."""
    path = [switch for switch, port in source.items()
            if destination.get(switch, port) != port]
    return path[path.index(first):] if first in path else []
