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

"""Pipelines in which a held packet must fare as on stock:
pipelines.py PREFIX

Runs each case whose name begins with PREFIX, on a bridge of its own.
"""

import re
import struct
import sys
import time

import flood
import harness
import openflow as of
from connection import PATIENCE
from harness import run, vsctl
from pipeline import (BYSTANDER, EARLY, EITHER, GRACE_MS, HELD, LAST, LATE,
                      RESUME, RETURN, STOCK, TIMEOUT_MS, attendre_case, case,
                      expect, frame, miss, openflow10_case, run_cases, vlan)


def tagged(*tags):
    return lambda flow, number: frame(flow, number, b"".join(tags))


def labeled(flow, number):
    packet = frame(flow, number)
    return packet[:12] + struct.pack("!HI", 0x8847, 0x5140) + packet[14:]


def with_checksum(flow, number):
    """It is a wrong one, but the switch has to keep it up to date."""
    packet = frame(flow, number)
    return packet[:40] + b"\x12\x34" + packet[42:]


def first_fragment(flow, number):
    return frame(flow, number, size=74, fragment=0x2000)


TO_TABLE_1 = "priority=1,actions=goto_table:1"
FORWARD = "table=1,priority=100,actions=output:2"
DROP_HELD = f"priority=200,udp,tp_src={HELD},actions=drop"
SOURCE_NAT = "ct(commit,nat(src=10.9.9.9))"


# The common pipelines ask once, and lose and reorder nothing.

def answer(br, *entries, port=2, in_port=1):
    br.edit(*entries)
    br.give_back(port, in_port)


@case
def common_acl_before_learning(br):
    learn = "learn(table=2,priority=100,eth_dst=eth_src,output:in_port)"
    br.start(f"priority=200,udp,tp_src={BYSTANDER},actions=drop", TO_TABLE_1,
             f"table=1,actions={learn},goto_table:2", miss(2))
    answer(br, "table=2,priority=100,dl_dst=00:00:00:00:00:02,actions=2")
    br.check(RESUME, [2], [], relayed=[2])
    assert "dl_dst=00:00:00:00:00:04" in br.ofctl("dump-flows", "table=2")


@case
def common_reply_teaches_the_way(br):
    br.start("actions=learn(table=1,priority=100,eth_dst=eth_src,"
             "output:in_port),goto_table:1", miss(1))
    br.give_back(2)
    br.hosts[2].send(harness.ethernet(4, 2, frame(9, 1)[12:]))
    br.settle()
    br.check(RESUME, [2], [2], relayed=[2])
    expect("the reply", br.sent(1, 9), [1])


@case
def common_conntrack(br):
    br.start("ip,actions=ct(zone=5,table=1)", miss(1))
    answer(br, "table=1,ip,ct_state=+trk+new,ct_zone=5,"
           "actions=ct(commit,zone=5),output:2")
    br.check(RESUME, [2], [2], relayed=[2])


@case
def common_conntrack_with_nat(br):
    br.start("ip,actions=ct(commit,table=1,nat(src=10.9.9.9))", miss(1))
    answer(br, "table=1,ip,ct_state=+trk+snat,nw_src=10.9.9.9,actions=2")
    br.check(RESUME, [2], [2], relayed=[2])


@case
def common_conntrack_in_one_table(br):
    br.start("ip,ct_state=-trk,actions=ct(table=0)", miss(0))
    answer(br, "udp,ct_state=+trk,actions=output:2")
    br.check(RESUME, [2], [2], relayed=[2])


@case
def common_conntrack_beside_other_answers(br):
    br.start("priority=1,ip,actions=ct(commit,table=1,nat(src=10.9.9.9))",
             miss(1))
    br.edit(f"priority=200,udp,tp_src={BYSTANDER},actions=drop")
    answer(br, FORWARD)
    br.check(RESUME, [2], [], relayed=[2])


@case
def common_vlan_pushed(br):
    br.start("actions=push_vlan:0x8100,set_field:0x1005->vlan_vid,"
             "goto_table:1", miss(1))
    answer(br, "table=1,udp,dl_vlan=5,actions=output:2,pop_vlan,output:3")
    br.check(RESUME, [2, 3], [2, 3], relayed=[2])


@case
def common_vlan_popped(br):
    br.shape = tagged(vlan(5))
    br.start("dl_vlan=5,actions=pop_vlan,write_metadata:5,goto_table:1",
             miss(1))
    answer(br, "table=1,udp,metadata=5,vlan_tci=0,actions=output:2")
    br.check(RESUME, [2], [2], relayed=[2])


TUNNEL = 10
MAP_TLV = "add-tlv-map", "{class=0xffff,type=0,len=4}->tun_metadata0"


def add_tunnel(br, kind, address, key="flow"):
    """Adds a native tunnel from 'address' to 10.0.0.1, which is the host that
    it returns."""
    under = br.add_neighbor(on=False, ports=[1], hwaddr="02:00:00:00:00:02")
    under.edit("actions=normal")
    for command in (f"netdev-dummy/ip4addr {under.name} {address}/24",
                    f"ovs/route/add 10.0.0.1/32 {under.name}",
                    f"tnl/neigh/set {under.name} 10.0.0.1 00:00:00:00:00:04"):
        br.network.appctl(*command.split())
    br.add_port(TUNNEL, f"options:remote_ip=10.0.0.1 options:key={key}", kind)
    return under.hosts[1]


def from_tunnel(br, kind, host, protocol, wrap):
    br.source = add_tunnel(br, kind, f"10.0.0.{host}")
    br.shape = lambda flow, number: harness.ethernet(
        0x020000000002, 4, harness.ipv4(protocol, 0x0a000000 + host,
                                        wrap(frame(flow, number))))


def in_udp(port, header):
    return lambda inner: (struct.pack("!HHH2x", 99, port,
                                      8 + len(header + inner))
                          + header + inner)


def geneve(key):
    """Returns a header whose one option has the value 0x55."""
    return struct.pack("!BxHIHBBI", 2, 0x6558, key << 8, 0xffff, 0, 1, 0x55)


@case
def tunnel_vxlan(br):
    from_tunnel(br, "vxlan", 11, 17,
                in_udp(4789, struct.pack("!B3xI", 8, 77 << 8)))
    br.start("tun_id=77,actions=goto_table:1", miss(1))
    answer(br, "table=1,udp,tun_id=77,tun_src=10.0.0.1,actions=output:2",
           in_port=TUNNEL)
    br.check(RESUME, [2], [2], relayed=[2])


@case
def tunnel_geneve_with_a_tlv(br):
    br.ofctl(*MAP_TLV)
    from_tunnel(br, "geneve", 12, 17, in_udp(6081, geneve(77)))
    br.start("tun_id=77,actions=move:tun_metadata0[0..31]->reg1,goto_table:1",
             miss(1))
    answer(br, "table=1,udp,reg1=0x55,tun_metadata0=0x55,actions=output:2",
           in_port=TUNNEL)
    br.check(RESUME, [2], [2], relayed=[2])


@case
def tunnel_outward_with_a_tlv(br):
    br.ofctl(*MAP_TLV)
    far_end = add_tunnel(br, "geneve", "10.0.0.13", key=78)
    br.start("actions=set_field:0x55->tun_metadata0,goto_table:1", miss(1))
    answer(br, f"table=1,actions=output:{TUNNEL},output:3")
    br.check(RESUME, [3], [3], relayed=[2])
    expect("tunneled", [packet[42:] for packet in far_end.frames
                        if packet[-4:-2] == struct.pack("!H", HELD)],
           [geneve(78) + frame(HELD, number) for number in br.sent(3)])


# Later tables see the fields as translation left them, which a new parse of
# the bytes would not give.

def sort_flows(br, before, match):
    """After the miss, ports 3 and 4 take the two flows if they have 'match',
    and port 2 the rest."""
    br.start(f"ip,actions={before},goto_table:1", miss(1),
             f"table=2,priority=9,{match},tp_src={HELD},actions=output:3",
             f"table=2,priority=9,{match},tp_src={BYSTANDER},actions=output:4",
             "table=2,priority=1,actions=output:2")
    br.edit("table=1,actions=goto_table:2")
    br.check(EITHER, [3], [4])


@case
def fields_source_nat(br):
    sort_flows(br, SOURCE_NAT, "udp,nw_src=10.0.0.1")


@case
def fields_destination_nat(br):
    sort_flows(br, "ct(commit,nat(dst=10.9.9.9:99))",
               "udp,nw_dst=10.0.0.2,tp_dst=9")


@case
def fields_nat_before_a_drop(br):
    br.start(f"ip,actions={SOURCE_NAT},goto_table:1", miss(1))
    br.edit(f"table=1,nw_src=10.0.0.1,{DROP_HELD}", FORWARD)
    br.check(EITHER, [], [2])


@case
def fields_vlan_pushed_beyond_the_limit(br):
    br.shape = tagged(vlan(5))
    sort_flows(br, "push_vlan:0x88a8,set_field:0x1007->vlan_vid",
               "udp,dl_vlan=7")


@case
def fields_vlan_popped_beyond_the_limit(br):
    """The inner tag was never parsed, so the packet stays opaque."""
    br.shape = tagged(vlan(7, 0x88a8), vlan(5))
    br.start("dl_vlan=7,actions=pop_vlan,goto_table:1", miss(1))
    br.edit("table=1,priority=200,udp,actions=output:3", FORWARD)
    br.check(EITHER, [2], [2])


@case
def fields_mpls_pushed(br):
    br.start("ip,actions=push_mpls:0x8847,set_field:5->mpls_label,"
             "goto_table:1", miss(1))
    br.edit("table=1,mpls,mpls_label=5,mpls_bos=1,"
            "actions=output:2,pop_mpls:0x0800,goto_table:2",
            f"table=2,udp,tp_src={HELD},actions=output:3")
    br.check(EITHER, [2, 3], [2])


@case
def fields_set_under_a_pushed_tag(br):
    br.shape = tagged(vlan(5))
    br.start("actions=push_vlan:0x88a8,goto_table:1", miss(1))
    br.edit("table=1,udp,actions=set_field:10.0.0.77->ip_dst,output:2")
    br.check(EITHER, [2], [2])


@case
def fields_set_under_a_label_that_is_taken_back(br):
    br.shape = with_checksum
    br.start("priority=1,udp,actions=set_field:9->udp_dst,push_mpls:0x8847,"
             "goto_table:1", miss(1))
    br.edit("priority=9,udp,actions=set_field:10.0.0.77->ip_dst,output:2")
    br.check(EITHER, [2], [2])


@attendre_case
def fields_translated_beside_a_gate(br):
    """The copy that waits in the other bridge must not hide the headers."""
    held = br.add_neighbor()
    br.add_peer(9, held, 9, patch=True)
    held.edit("actions=buffer")
    br.shape = tagged(vlan(5))
    br.edit(f"ip,actions=push_vlan:0x88a8,output:9,{SOURCE_NAT},output:2")
    br.feed(HELD, 1)
    expect("source", br.hosts[2].frames[0][34:38], bytes([10, 9, 9, 9]))
    br.warp(TIMEOUT_MS)


@case
def fields_mpls_popped(br):
    br.shape = labeled
    br.start("mpls,actions=pop_mpls:0x0800,goto_table:1", miss(1))
    br.edit(f"table=1,{DROP_HELD}", FORWARD)
    br.check(EITHER, [], [2])


# Translation's own state goes on across a gate.

def exit_beside_a_hold(br, actions, bystander):
    """The bystander comes by 'actions' to an entry that the held flow hits."""
    br.start(TO_TABLE_1, miss(1),
             f"priority=9,udp,tp_src={BYSTANDER},actions={actions}")
    br.edit("table=1,udp,actions=output:2,exit")
    br.check(RESUME, [2], bystander)


@case
def exit_in_a_clone(br):
    exit_beside_a_hold(br, "clone(resubmit(,1)),output:3", [2])


@case
def exit_in_a_group(br):
    """It ends only the bucket."""
    br.ofctl("add-group", "group_id=1,type=all,bucket=resubmit(,1),"
             "bucket=output:4")
    exit_beside_a_hold(br, "group:1,output:3", [2, 3, 4])


@attendre_case
def exit_is_not_what_a_bare_buffer_does(br):
    br.edit("actions=clone(resubmit(,1)),output:2", "table=1,actions=buffer")
    br.feed(HELD, *EARLY)
    br.warp(TIMEOUT_MS)
    expect("sent", br.sent(2), EARLY)


@case
def exit_with_actions_pending(br):
    br.start("actions=resubmit(,1),resubmit(,2)", miss(1))
    br.edit("table=1,actions=output:2,exit", "table=2,actions=output:3")
    br.check(EITHER, [2], [2])


@case
def exit_in_a_clone_that_misses(br):
    br.start("actions=clone(resubmit(,1)),resubmit(,2)", miss(1))
    br.edit("table=1,actions=output:2,exit", "table=2,actions=output:3")
    br.check(EITHER, [2], [2])


def descent(table, depth, then):
    """Returns entries that nest 'depth' resubmits, of the 64 allowed."""
    register = f"reg{table}"
    return [f"table={table},{register}={level},actions="
            + (f"set_field:{level + 1}->{register},resubmit(,{table})"
               if level < depth else then) for level in range(depth + 1)]


def descend_twice(br, depth, ports):
    br.start(*descent(0, depth, "resubmit(,1)"), miss(1))
    br.edit(*descent(1, depth, "output:2"), bundle=True)
    br.check(EITHER, ports, ports)


@case
def limits_depth_within(br):
    descend_twice(br, 30, [2])


@case
def limits_depth_beyond(br):
    descend_twice(br, 40, [])


@case
def limits_resubmits(br):
    """Each half makes 2,550 of the 4,096 allowed."""
    half = "resubmit(,8)," * 50
    br.start(f"actions={half}goto_table:1", miss(1), "table=9,actions=drop",
             "table=8,actions=" + "resubmit(,9)," * 50)
    br.edit(f"table=1,actions={half}output:2")
    br.check(EITHER, [], [])


@case
def limits_loop_that_multiplies(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit("table=1,actions=output:2,clone(resubmit(,1)),clone(resubmit(,1))")
    br.check(EITHER, [], [])


# A packet does not resume if its way to the hold has changed.

@case
def earlier_answer(br):
    br.start(TO_TABLE_1, miss(1))
    answer(br, "priority=100,in_port=1,actions=output:2")
    br.check(RESUME, [2], [2], relayed=[2])


@case
def earlier_answer_sees_the_packet_as_it_came(br):
    br.start("priority=1,ip,actions=push_vlan:0x8100,dec_ttl,"
             "set_field:1->reg0,goto_table:1", miss(1))
    br.edit("priority=100,vlan_tci=0,reg0=0,actions=output:2")
    br.check(RESUME, [2], [2])


@case
def earlier_output_keeps_the_order(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit("priority=100,actions=output:3,goto_table:1", FORWARD)
    br.check(EITHER, [2, 3], [2, 3])


@case
def earlier_drop(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit(DROP_HELD, FORWARD)
    br.check(EITHER, [], [2])


@case
def earlier_drop_after_the_answer(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit(FORWARD, DROP_HELD)
    br.check(EITHER, [], [2])


@case
def earlier_drop_for_a_while(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit(DROP_HELD)
    br.network.flush_cache()
    br.feed(HELD, 11)
    br.edit("delete table=0,udp", FORWARD)
    br.check(EITHER, [2], [2])


def hold_in_two_places(br):
    vsctl(f"set interface {br.name}-1 other_config:attendre-peer=true")
    br.start(TO_TABLE_1, "table=1,priority=1,actions=goto_table:2", miss(2))
    br.inject([flood.command(5, of.oxm_match({"eth_type": 0x800}), table=1)])
    br.feed(HELD, 11)


@attendre_case
def earlier_command_and_a_new_miss_under_it(br):
    vsctl(f"set interface {br.name}-1 other_config:attendre-peer=true")
    br.start(TO_TABLE_1, miss(0), miss(1))
    br.inject([flood.command(5, of.oxm_match({"eth_type": 0x800}))])
    br.feed(HELD, 11)
    br.edit("delete_strict " + TO_TABLE_1.partition(",actions")[0])
    br.warp(GRACE_MS)
    br.warp(TIMEOUT_MS)
    expect("asked", br.asked(), [*EARLY, 11])


@attendre_case
def earlier_command_is_answered_first(br):
    hold_in_two_places(br)
    br.edit("table=1,priority=100,ip,"
            "actions=message_set(version=5,size=1),output:2")
    br.feed(HELD, 12)
    br.warp(GRACE_MS)
    expect("sent", br.sent(2), [2, 3, 11, 12])


@attendre_case
def earlier_command_does_not_let_later_packets_ahead(br):
    hold_in_two_places(br)
    br.edit("table=1,priority=2,actions=goto_table:2", "table=2,actions=2")
    br.warp(GRACE_MS)
    br.warp(TIMEOUT_MS)
    expect("sent", br.sent(2), [2, 3, 11])


@attendre_case
def earlier_command_stays_behind_packets_that_start_twice(br):
    hold_in_two_places(br)
    br.edit("table=1,priority=2,actions=goto_table:2")
    br.warp(GRACE_MS)
    expect("asked", br.asked(), [1, 2])
    br.edit("table=1,priority=3,actions=2")
    br.network.appctl("attendre/flush", br.name)
    br.settle()
    expect("sent", br.sent(2), [3, 11])


@case
def earlier_drop_of_another_flow(br):
    br.start(TO_TABLE_1, miss(1))
    br.edit(f"priority=200,udp,tp_src={BYSTANDER},actions=drop", FORWARD)
    br.check(RESUME, [2], [])


@case
def passed_entry_modified(br):
    br.start("actions=set_field:1->reg0,goto_table:1", miss(1))
    br.edit("modify table=0,actions=set_field:2->reg0,goto_table:1",
            "table=1,reg0=1,actions=output:2", "table=1,reg0=2,actions=3")
    br.check(EITHER, [3], [3])


@case
def passed_entry_deleted(br):
    br.start("udp,actions=goto_table:1", "priority=1,actions=3", miss(1))
    br.edit("delete table=0,udp", FORWARD)
    br.check(EITHER, [3], [3])


@case
def passed_entry_expired(br):
    br.start("udp,hard_timeout=1,actions=goto_table:1", "priority=1,actions=3",
             miss(1))
    br.warp(2000)
    br.network.wait(lambda: "udp" not in br.ofctl("dump-flows"), "the expiry")
    br.edit(FORWARD)
    br.check(EITHER, [3], [3])


@case
def passed_table_that_missed(br):
    br.start("actions=resubmit(,5),goto_table:1", miss(1))
    br.edit(f"table=5,udp,tp_src={HELD},actions=set_field:1->reg0",
            "table=1,priority=200,reg0=1,actions=drop", FORWARD)
    br.check(EITHER, [], [2])


@case
def passed_entry_added_again_is_no_change(br):
    """The entry in between leaves other bytes where the value's padding is."""
    entry = "priority=1,actions=set_field:1->reg0,output:4,goto_table:1"
    br.start(entry, miss(1))
    br.edit(f"table=9,actions=set_field:0x{'a5' * 16}->xxreg0", entry, FORWARD)
    br.check(RESUME, [2, 4], [2, 4], before=[4])


@case
def passed_output_is_not_repeated(br):
    br.start("priority=1,actions=output:4,goto_table:1", miss(1))
    br.edit("priority=9,udp,actions=output:4,output:3", FORWARD)
    br.check(RETURN, [3, 4], [3, 4], before=[4])


@openflow10_case
def passed_entry_that_drops_by_a_silent_miss(br):
    br.start("priority=1,actions=output:3,goto_table:1")
    br.edit("priority=2,actions=output:3,resubmit(,1)")
    br.feed(HELD, 11)
    br.edit("priority=3,actions=drop")
    br.warp(TIMEOUT_MS)
    expect("asked about the last", 11 in br.asked(), False)


@case
def behind_conntrack_a_copy_meets_what_is_learned_later(br):
    br.edit("ip,ct_state=-trk,actions=ct(table=1),resubmit(,1),"
            "learn(table=1,priority=9,eth_src,output:in_port)", miss(1))
    br.feed(HELD, 1)
    expect("asked", br.asked(), [1])


@case
def behind_conntrack(br):
    br.start("priority=1,ip,actions=ct(table=1)", miss(1))
    br.edit(DROP_HELD, FORWARD)
    br.check(EITHER, [], [2])


@case
def behind_conntrack_and_a_miss_entry_that_is_gone(br):
    br.start("priority=1,ip,actions=ct(table=1)", miss(1))
    br.edit("delete table=1", DROP_HELD, FORWARD)
    br.check(RETURN, [], [2])


@case
def behind_conntrack_and_a_miss_entry_that_is_added_again(br):
    br.start("priority=1,ip,actions=ct(table=1)", miss(1))
    br.edit(miss(1))
    br.warp(1)
    br.edit(DROP_HELD, "priority=2,udp,tp_src=8,actions=output:2")
    br.check(RETURN, [], [2])
    br.network.flush_cache()
    expect("counted by the miss", re.findall(
        r"n_packets=(\d+)", br.ofctl("dump-flows", "table=1")), ["3"])


@case
def behind_conntrack_that_a_bucket_has_called_again(br):
    """After that, no packet-in shows the state of either call."""
    br.ofctl("add-group", "group_id=1,type=all,bucket=resubmit(,6)")
    br.start("priority=1,ip,actions=ct(zone=2,table=5)",
             "table=5,actions=group:1,resubmit(,1)",
             "table=6,ip,actions=ct(zone=3)", miss(1))
    br.edit(DROP_HELD, FORWARD)
    br.check(RETURN, [], [2])
    expect("kinds of metadata",
           len({packet_in.match for packet_in in br.packet_ins}), 1)


@case
def behind_conntrack_with_nat(br):
    br.start("priority=1,ip,actions=ct(commit,table=1,nat(src=10.9.9.9))",
             miss(1))
    br.edit(f"nw_src=10.0.0.1,{DROP_HELD}", FORWARD)
    br.check(RETURN, [], [2])


@case
def behind_conntrack_and_another_table(br):
    br.start("ip,actions=ct(table=5)", "table=5,priority=1,actions="
             "resubmit(,1)", miss(1))
    br.edit(f"table=5,{DROP_HELD}", FORWARD)
    br.check(EITHER, [], [2])


def through_patch_port(br):
    """Returns a bridge that sends its port 1 to port 9 of 'br'."""
    front = br.add_neighbor(ports=[1])
    front.add_peer(9, br, 9, patch=True)
    front.edit("priority=1,actions=output:9")
    br.source = front.hosts[1]
    return front


def block_before_patch_port(br, *command):
    """It stops only later packets.  The early ones have left the first bridge,
    and on stock the controller gives them back to the second."""
    front = through_patch_port(br)
    br.start(TO_TABLE_1, miss(1))
    front.ofctl(*command)
    br.edit(FORWARD)
    br.finish()
    expect("asked or sent", br.asked() + br.sent(2), EARLY)


@case
def behind_a_patch_port_and_a_drop(br):
    block_before_patch_port(br, "add-flow", DROP_HELD)


@case
def behind_a_patch_port_that_stops_forwarding(br):
    block_before_patch_port(br, "mod-port", "9", "no-forward")


@case
def behind_a_patch_port_in_the_second_bridge(br):
    through_patch_port(br)
    br.start(TO_TABLE_1, miss(1))
    br.edit(DROP_HELD, FORWARD)
    br.check(EITHER, [], [2])


@case
def flags_no_receive_for_a_while(br):
    br.start(miss(0))
    br.ofctl("mod-port", "1", "no-receive")
    br.network.flush_cache()
    br.feed(HELD, 11, 12, 13)
    br.ofctl("mod-port", "1", "receive")
    answer(br, "in_port=1,actions=output:2")
    br.finish()
    expect("asked", br.asked(), *EITHER)
    expect("sent", [n for n in br.sent(2) if n not in EARLY], [LATE, LAST])
    expect("delivered or asked", sorted({*br.asked(), *br.sent(2)}),
           [*EARLY, LATE, LAST])


@case
def flags_no_receive(br):
    br.start(TO_TABLE_1, miss(1))
    br.ofctl("mod-port", "1", "no-receive")
    br.edit(FORWARD)
    br.check(EITHER, [], [])


@case
def flags_no_forward_and_no_flood(br):
    br.start(miss(0))
    br.ofctl("mod-port", "2", "no-forward")
    run("ovs-ofctl", "mod-port", br.name, "3", "no-flood")
    br.edit("udp,actions=flood")
    br.check(EITHER, [4], [4])


def set_miss(br, table, behavior):
    run("ovs-ofctl", "-OOpenFlow11", "mod-table", br.name, table, behavior)


@openflow10_case
def settings_miss_continues(br):
    br.start(FORWARD)
    set_miss(br, "0", "continue")
    br.give_back(of.TABLE)
    br.check(RESUME, [2], [2], relayed=[2])


@openflow10_case
def settings_miss_drops(br):
    br.start(FORWARD)
    set_miss(br, "0", "drop")
    br.check(EITHER, [], [])


@openflow10_case
def settings_earlier_miss_drops(br):
    set_miss(br, "0", "continue")
    br.start(miss(1))
    set_miss(br, "0", "drop")
    br.edit(FORWARD)
    br.check(EITHER, [], [])


@case
def settings_fragments_dropped(br):
    br.shape = first_fragment
    br.start(TO_TABLE_1, miss(1))
    run("ovs-ofctl", "set-frags", br.name, "drop")
    br.edit(FORWARD)
    br.check(EITHER, [], [])


@case
def settings_fragments_dropped_for_a_while(br):
    br.shape = first_fragment
    br.start(miss(0))
    run("ovs-ofctl", "set-frags", br.name, "drop")
    br.network.flush_cache()
    br.feed(HELD, 11)
    run("ovs-ofctl", "set-frags", br.name, "normal")
    br.edit("priority=1,actions=output:2")
    br.check(EITHER, [2], [2])


@case
def settings_fragments_show_their_ports(br):
    br.shape = first_fragment
    br.start(TO_TABLE_1, DROP_HELD, miss(1))
    run("ovs-ofctl", "set-frags", br.name, "nx-match")
    br.edit(FORWARD)
    br.check(EITHER, [], [2])


def conjunction(table, port, actions):
    head = f"table={table},priority=200"
    return [f"{head},udp,tp_src={port},actions=conjunction(1,1/2)",
            f"{head},ip,nw_dst=10.0.0.2,actions=conjunction(1,2/2)",
            f"{head},conj_id=1,actions={actions}"]


OTHERS = f"table=1,priority=9,udp,tp_src={BYSTANDER},actions=output:4"


@case
def conjunction_completed_by_its_id(br):
    br.start(TO_TABLE_1, miss(1), OTHERS)
    answer(br, *conjunction(1, HELD, "output:2"))
    br.check(RESUME, [2], [4], relayed=[2])


@case
def conjunction_completed_by_a_clause(br):
    br.start(TO_TABLE_1, miss(1), OTHERS)
    answer(br, *reversed(conjunction(1, HELD, "output:2")))
    br.check(RESUME, [2], [4], relayed=[2])


@case
def conjunction_for_another_flow(br):
    """It is no answer, so the hold outlasts the grace."""
    br.start(TO_TABLE_1, miss(1))
    br.edit(*conjunction(1, BYSTANDER, "output:3"))
    br.warp(2 * GRACE_MS)
    answer(br, FORWARD)
    br.check(RESUME, [2], [3], relayed=[2])


@case
def conjunction_in_an_earlier_table(br):
    br.start(TO_TABLE_1, miss(1), *conjunction(0, HELD, "drop")[1:])
    br.edit(conjunction(0, HELD, "drop")[0], FORWARD)
    br.check(EITHER, [], [2])


# What a held packet refers to may go.  Entries go with their group or meter.

FALLBACK = "priority=0,actions=output:4"


@case
def references_group_deleted(br):
    br.ofctl("add-group", "group_id=1,type=all,bucket=resubmit(,5)")
    br.start("actions=write_actions(group:1),goto_table:1", FALLBACK, miss(1))
    br.ofctl("del-groups")
    br.edit(FORWARD)
    br.check(EITHER, [4], [4])


@case
def references_group_modified(br):
    br.ofctl("add-group", "group_id=1,type=all,bucket=resubmit(,5)")
    br.start("actions=group:1,goto_table:1", miss(1))
    br.ofctl("mod-group", "group_id=1,type=all,bucket=output:3")
    br.edit(FORWARD)
    br.check(EITHER, [2, 3], [2, 3])


METER = "add-meter", "meter=1,pktps,band=type=drop,rate=1000"


@case
def references_meter_deleted(br):
    br.ofctl(*METER)
    br.start("actions=meter:1,goto_table:1", FALLBACK, miss(1))
    br.ofctl("del-meters")
    br.edit(FORWARD)
    br.check(EITHER, [4], [4])


@case
def references_meter_of_another_flow_deleted(br):
    br.ofctl(*METER)
    br.ofctl(*MAP_TLV)
    br.start("actions=3,set_field:1->tun_metadata0,goto_table:1", miss(1))
    br.ofctl("del-meters")
    br.edit("table=1,tun_metadata0=1,actions=output:2")
    br.check(RESUME, [2, 3], [2, 3], before=[3])


@case
def references_meter_of_the_answer_deleted(br):
    br.ofctl(*METER)
    br.start(TO_TABLE_1, miss(1))
    br.edit("table=1,priority=200,actions=meter:1,output:3", FORWARD)
    br.ofctl("del-meters")
    br.check(EITHER, [2], [2])


def unmap_tlv(br, actions, then=None):
    """The mapping is busy until the deleted entry has been freed, which takes
    the switch a few turns.  A hold may keep it busy for longer."""
    def unmap():
        br.errors.clear()
        br.send(of.message(of.OF13, of.EXPERIMENTER,
                           struct.pack("!IIH6x", of.NICIRA, 24, 2)))
        br.network.flush_cache()
        br.barrier()
        return not br.errors

    br.ofctl(*MAP_TLV)
    br.start(f"udp,actions=set_field:1->tun_metadata0,{actions}", FALLBACK,
             miss(1))
    br.edit("delete table=0,udp")
    if any(unmap() for _ in range(100)) and then:
        br.ofctl("add-tlv-map", then)
    br.edit(FORWARD)
    br.check(EITHER, [4], [4])
    br.network.wait(unmap, "the mapping to be free")


@case
def tlv_of_a_pending_action(br):
    unmap_tlv(br, "resubmit(,1),set_field:2->tun_metadata0")


@case
def tlv_in_the_action_set(br):
    unmap_tlv(br, "write_actions(set_field:2->tun_metadata0),goto_table:1")


@case
def tlv_mapped_anew(br):
    unmap_tlv(br, "resubmit(,1),move:tun_metadata0[0..31]->reg0",
              "{class=0xffff,type=1,len=64}->tun_metadata0")


def reuse_port_number(br, *entries):
    br.start(*entries)
    br.remove_host(1)
    vsctl(f"add-port {br.name} {br.name}new -- set interface {br.name}new "
          "type=dummy ofport_request=1")
    br.edit("table=1,in_port=1,actions=output:2")
    br.network.flush_cache()
    br.network.appctl("netdev-dummy/receive", f"{br.name}new",
                      frame(HELD, LATE).hex())
    br.warp(GRACE_MS)
    expect("sent for the new port", br.sent(2), [LATE])
    br.warp(60000)
    expect("sent in the end", br.sent(2), [LATE])
    expect("asked or dropped", len(br.asked()) + br.n_dropped(), len(EARLY))


@case
def port_number_reused(br):
    reuse_port_number(br, TO_TABLE_1, miss(1))


@case
def port_number_reused_behind_conntrack(br):
    reuse_port_number(br, "ip,actions=ct(table=1)", miss(1))


def lose_port(br, *entries):
    br.start(miss(0))
    br.remove_host(1)
    br.edit(*entries)
    br.warp(GRACE_MS)
    br.warp(60000)
    passed = br.asked() + br.sent(2)
    expect("order", passed, sorted(set(passed)))
    expect("asked, delivered or dropped",
           len(passed) + br.counters()["packets-dropped-port"], len(EARLY))


@case
def port_gone_before_an_output(br):
    lose_port(br, "udp,actions=output:2")


@case
def port_gone_before_conntrack(br):
    lose_port(br, FORWARD, "udp,actions=ct(table=1)")


@case
def port_gone_before_a_hash(br):
    br.ofctl("add-group", "group_id=1,type=select,bucket=output:2")
    lose_port(br, "udp,actions=group:1")


# A flow-mod's entry is installed whatever becomes of its buffer.

BUFFER_UNKNOWN = (1, 8)


def ask_with_buffer(br):
    br.start("priority=0,actions=controller:128")
    return br.packet_ins[0].buffer_id


def connect(br, in_port, port, buffer_id, **options):
    br.send(of.flow_mod(of.OF13, {"in_port": in_port},
                        of.output(of.OF13, port), priority=100,
                        buffer_id=buffer_id, **options))


def check_way_back(br, *errors):
    br.settle()
    br.hosts[2].send(frame(9, 1))
    br.settle()
    expect("sent back", br.sent(1, 9), [1])
    expect("errors", br.errors, list(errors))


@case
def buffer_used_by_a_flow_mod(br):
    buffer_id = ask_with_buffer(br)
    connect(br, 1, 2, buffer_id)
    connect(br, 2, 1, buffer_id)
    check_way_back(br)
    br.check(RESUME, [2], [2], relayed=[2] * (not STOCK))


@case
def buffer_used_by_a_packet_out(br):
    buffer_id = ask_with_buffer(br)
    br.give_back(2)
    connect(br, 1, 2, buffer_id)
    br.barrier()
    expect("errors", br.errors, [])
    br.check(RESUME, [2], [2], relayed=[2])


@attendre_case
def buffer_unknown(br):
    connect(br, 2, 1, 0x123456)
    check_way_back(br, BUFFER_UNKNOWN)


@attendre_case
def buffer_unknown_in_a_modification(br):
    connect(br, 2, 3, of.NO_BUFFER)
    connect(br, 2, 1, 0x123456, command=of.MODIFY_STRICT)
    check_way_back(br, BUFFER_UNKNOWN)


@case
def buffer_unknown_with_attendre_off(br):
    vsctl(f"set bridge {br.name} other_config:attendre=false")
    connect(br, 2, 1, 0x123456)
    br.barrier()
    expect("errors", br.errors, [BUFFER_UNKNOWN])
    expect("entries", br.flows("--no-stats"), [])


# A paused packet's userdata belongs to the controller.

def trace_after_pause(br, userdata):
    br.edit(f"udp,actions=controller(userdata={userdata.hex('.')},pause),"
            "output:2")
    br.feed(HELD, 1)
    flows = br.network.appctl("dpctl/dump-flows")
    state = flows.partition("controller(")[2].partition("recirc_id=")[2]
    trace = br.network.appctl(
        "ofproto/trace", br.name,
        f"recirc_id={state.partition(',')[0]},in_port=1,udp")
    assert "output:2" in trace, trace
    br.network.flush_cache()


@case
def userdata_with_attendre_off(br):
    vsctl(f"set bridge {br.name} other_config:attendre=false")
    trace_after_pause(br, b"\x7f" * 200)


@case
def userdata_with_attendre_on(br):
    trace_after_pause(br, b"\x01" * 64)


@case
def userdata_of_one_byte(br):
    trace_after_pause(br, b"\x00")


# A flow that is not held keeps its datapath flow.

def count_upcalls_beside_a_hold(br, *entries):
    def n_upcalls():
        show = br.network.appctl("dpctl/show")
        return int(show.partition("missed:")[2].split()[0])

    br.edit(*entries)
    br.network.flush_cache()
    before = n_upcalls()
    br.feed(BYSTANDER, *range(200))
    upcalls = n_upcalls() - before
    expect("bystanders sent", br.sent(2, BYSTANDER), list(range(200)))
    expect("held packets sent", br.sent(2), [])
    assert upcalls <= 4, f"{upcalls} upcalls for 200 packets"


@case
def bystander_while_the_first_packet_is_away(br):
    br.start(miss(0))
    count_upcalls_beside_a_hold(br, "in_port=1,actions=output:2")
    br.give_back(2)
    br.settle()
    expect("held packets sent", br.sent(2), EARLY)


@case
def bystander_behind_conntrack(br):
    br.start("ip,actions=ct(table=1)", miss(1))
    count_upcalls_beside_a_hold(br, FORWARD)


@attendre_case
def bystander_while_a_set_is_open(br):
    br.start(miss(0))
    count_upcalls_beside_a_hold(
        br, "udp,actions=message_set(version=1,size=2),output:2")
    br.edit("tcp,actions=message_set(version=1,size=2)")
    br.warp(GRACE_MS)
    expect("held packets sent", br.sent(2), EARLY[1:])


# Pacing slows only what goes to the controller.  Port 5 has no host, so that
# it takes any burst.

N_BULK = 600


def spin_until(condition, what):
    """Waits without reading, like a stalled controller."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"


def bulk(flows, start=0):
    """Returns more than a controller's socket and queues take."""
    return [frame(flows[number % len(flows)], number, size=1400)
            for number in range(start, start + N_BULK)]


def inject_unread(br, frames, port=1):
    for start in range(0, len(frames), 50):
        for packet in frames[start:start + 50]:
            br.hosts[port].send(packet)
        spin_until(lambda: br.n_packets(port, "rx")
                   == br.hosts[port].n_sent, "the packets to arrive")


def forward_unread(br, actions):
    br.add_port(5)
    br.edit(miss(0))
    br.inject(bulk([HELD]))
    n_held = N_BULK - len(br.asked())
    br.edit(f"udp,actions={actions}")
    br.network.flush_cache()
    br.network.appctl("time/warp", str(GRACE_MS))
    inject_unread(br, bulk([HELD], N_BULK))
    spin_until(lambda: br.n_packets(5, "tx") == n_held + N_BULK,
               "the packets to leave")


@case
def pacing_copy_to_the_controller(br):
    forward_unread(br, "output:5,controller")


@case
def pacing_copy_in_a_group(br):
    br.ofctl("add-group", "group_id=1,type=all,bucket=controller,bucket=5")
    forward_unread(br, "group:1")


@attendre_case
def pacing_rule_for_a_flow_that_is_handed_back(br):
    br.add_port(5)
    br.edit(miss(0))
    br.inject(bulk([HELD]))
    br.network.appctl("attendre/flush", br.name)
    br.edit("udp,actions=output:5")
    inject_unread(br, bulk([HELD], N_BULK))
    spin_until(lambda: br.n_packets(5, "tx") >= N_BULK
               and not br.counters()["packets-held"], "the packets to leave")
    br.settle()
    expect("asked or sent", len(br.asked()) + br.n_packets(5, "tx"),
           2 * N_BULK)


def empty_a_draining_buffer(br, *change):
    """A command covers the entry of a "buffer" that drains to a stalled
    controller, and takes its flows over.  Then the entry changes."""
    flows = range(20, 24)
    br.add_port(5)
    vsctl(f"set interface {br.name}-4 other_config:attendre-peer=true")
    br.edit("priority=100,udp,actions=buffer,controller",
            "priority=1,actions=output:5")
    br.source = br.hosts[4]
    br.inject(bulk(flows))
    br.network.appctl("attendre/flush", br.name)
    inject_unread(br, [
        flood.command(5, of.oxm_match({"eth_type": 0x800, "ip_proto": 17})),
        *(frame(flow, N_BULK) for flow in flows)], 4)
    br.edit(*change)
    br.warp(60000)
    expect("asked or sent", len(br.packet_ins) + br.n_packets(5, "tx"),
           N_BULK + len(flows))


@attendre_case
def emptied_buffer_replaced(br):
    empty_a_draining_buffer(
        br, "priority=100,udp,actions=message_set(version=5,size=1),output:5")


@attendre_case
def emptied_buffer_modified(br):
    empty_a_draining_buffer(br, "modify udp,actions=output:5")


@attendre_case
def emptied_buffer_deleted(br):
    empty_a_draining_buffer(br, "delete udp")


# A flow-mod does not look at held flows that it does not concern.

N_HOLDS = 400


def count_visits(br, entries):
    def n_visits():
        br.warp(1001)           # The counters are summed once a second.
        return int(br.network.appctl("coverage/read-counter",
                                     "attendre_flow_visit"))

    br.edit(TO_TABLE_1, miss(1))
    br.inject([frame(1024 + i, 1) for i in range(N_HOLDS)])
    before = n_visits()
    br.edit(*entries)
    after = n_visits()
    expect("holds", br.counters()["holds"], N_HOLDS)

    # One pass over the flows may go into indexing them.
    assert after - before <= N_HOLDS + len(entries), (
        f"{len(entries)} flow-mods visited {after - before} flows")
    br.edit(FORWARD)
    assert n_visits() > after, "an entry for all the flows visited none"


def masked_addresses(table, byte="ff"):
    masks = (":".join(byte if n >> bit & 1 else "00" for bit in range(6))
             for n in range(1, 64))
    return [f"table={table},priority={100 + i},dl_dst=0e:0e:0e:0e:0e:0e/{mask}"
            ",actions=drop" for i, mask in enumerate([*masks] * 3)]


@attendre_case
def masks_in_the_held_table(br):
    count_visits(br, masked_addresses(1))


@attendre_case
def masks_in_an_earlier_table(br):
    count_visits(br, masked_addresses(0))


@attendre_case
def masks_in_another_table(br):
    count_visits(br, masked_addresses(5))


@attendre_case
def masks_of_parts_of_bytes(br):
    count_visits(br, masked_addresses(1, "0c"))


@attendre_case
def masks_on_a_field_in_which_the_flows_differ(br):
    count_visits(br, [f"table=1,udp,tp_src={0x8000 | n}/{0x8000 | n},"
                      "actions=drop" for n in range(200)])


def conj_ids(table):
    return [f"table={table},priority=100,ip,conj_id={n},actions=drop"
            for n in range(1, 101)]


@attendre_case
def conj_ids_alone(br):
    count_visits(br, conj_ids(1) + conj_ids(0))


@attendre_case
def conj_ids_with_their_clauses(br):
    count_visits(br, [
        f"table=1,priority=100,{match},actions=conjunction({n},{clause}/2)"
        for n in range(1, 101) for clause, match in (
            (1, f"udp,tp_src={5000 + n}"), (2, f"ip,nw_dst=10.1.0.{n}"))]
        + conj_ids(1))


if __name__ == "__main__":
    run_cases(sys.argv[1])
