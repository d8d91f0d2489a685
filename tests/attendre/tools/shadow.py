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

"""The cases of shadow.at: shadow.py SWITCH PORTS CASE [ARG]...

Production runs on the program SWITCH, and PORTS is the kind of its ports.
Where only the twin's entries matter, the test adds them with ovs-ofctl, and
its controller says nothing."""

import json
import os
import re
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import openflow as of
from attendre.daemons import run
from attendre_lab.linux import enlarge_packet_buffers
from connection import Connection, take_json, unix_socket
from harness import ethernet, ipv4, vsctl
from proxied import Controller
from shadowed import (LINE, SOL_PACKET, TRIANGLE, DummyHost, Host, Shadow,
                      add_flows, add_veth, start_network, udp)

CONTROLLER = "unix:../controller.sock"
ALL = 0xfffffffc
PACKET_VNET_HDR = 15

# From h1 to h3 by the long way round.
TO_H3 = {1: ["actions=12"], 2: ["actions=13"], 3: ["actions=1"]}


def install(switch, *tables):
    """'switch' gives the name for a number."""
    for n in 1, 2, 3:
        add_flows(switch(n), *(("priority=1," if i == 0 else "") + entry
                               for i, table in enumerate(tables)
                               for entry in table.get(n, [])))

    # Until a whole round of revalidation has passed, a packet can still meet
    # a datapath flow of the old entries.
    folder, _ = os.path.split(switch(1).removeprefix("unix:"))
    target = f"{folder}/ovs-vswitchd.ctl" if folder else "ovs-vswitchd"
    for _ in range(2):
        run("ovs-appctl", "-t", target, "revalidator/wait")


def real(n):
    return f"s{n}"


def state_of_production():
    """Returns all that production's controller or its operator can see."""
    return [run("ovs-vsctl", "show"), run("ovs-vsctl", "list", "mirror"),
            *(run("ovs-ofctl", *command, f"s{n}") for n in (1, 2, 3)
              for command in (["show"], ["--no-stats", "dump-flows"]))]


def by_port(report):
    """Returns the level and kinds of each difference, by its tp_dst."""
    return {int(re.search(r"tp_dst=(\d+)", d["packet"])[1]):
            " ".join([d["level"], *d["kinds"]]) for d in report["differences"]}


def n_packets(switch, match):
    return sum(map(int, re.findall(r"n_packets=(\d+)", run(
        "ovs-ofctl", "-OOpenFlow13", "dump-flows", switch, match))))


# What production and the twin do apart from TO_H3, for each UDP port.
PRODUCTION = {
    1: ["udp,tp_dst=102,actions=drop", "udp,tp_dst=109,actions=drop",
        "udp,tp_dst=108,actions=mod_nw_dst:10.9.9.9,mod_vlan_vid:5,12"],
    2: ["udp,tp_dst=111,actions=drop"],
}
CHANGES = {
    1: ["udp,tp_dst=104,actions=13", "udp,tp_dst=109,actions=12",
        "udp,tp_dst=105,actions=dec_ttl,12",
        "udp,tp_dst=108,actions=mod_vlan_vid:5,12",
        "udp,tp_dst=110,actions=push_mpls:0x8847,12",
        "udp,tp_dst=111,actions=drop",
        "udp,tp_dst=112,actions=dec_ttl,mod_tp_src:8,12"],
    2: ["udp,tp_dst=101,actions=drop", "udp,tp_dst=103,actions=1",
        "udp,tp_dst=107,actions=1,13", "udp,tp_dst=109,actions=drop",
        "udp,tp_dst=108,actions=mod_nw_dst:10.9.9.9,13"],
    3: ["udp,tp_dst=106,actions=1,11", "mpls,actions=pop_mpls:0x800,1"],
}
PORTS = range(100, 113)


def send_to_each_port(net, shadow):
    """All the packets have the same payload and IP identification."""
    install(real, TO_H3, PRODUCTION)
    install(shadow.switch, TO_H3, CHANGES)
    for port in PORTS:
        net.hosts[1].send(udp(1, 3, port))
    shadow.wait_for("packets", "compared", len(PORTS))


def differences(net):
    shadow = Shadow(net, CONTROLLER, "--json", probes=True)
    send_to_each_port(net, shadow)
    status, output = shadow.stop()
    report = json.loads(output)
    assert by_port(report) == {
        101: "error dropped", 102: "error delivered", 103: "error exit",
        104: "warning path", 105: "error headers", 106: "error path loop",
        107: "info flood", 112: "error headers"}, report
    assert status == 2 and not report["incomplete"], report
    assert report["flows"] == {"same": 5, "accept": 0, "info": 1,
                               "warning": 1, "error": 6}, report

    sides = {port: [{key: d[side][key] for key in ("exits", "path")}
                    for side in ("production", "shadow")]
             for port, d in zip(by_port(report), report["differences"])}
    usual = {"exits": [{"port": "s3:1", "changes": ""}],
             "path": ["s1:12", "s2:13"]}
    assert sides[104] == [usual, usual | {"path": ["s1:13"]}], sides
    assert sides[105] == [usual, usual | {"exits": [
        {"port": "s3:1", "changes": "nw_ttl=63"}]}], sides

    # The hosts have got what production sent, and nothing else.
    net.loop.poll()
    assert not net.hosts[1].frames and not net.hosts[2].frames
    assert sorted(frame[-5] for frame in net.hosts[3].frames) == [
        port for port in PORTS if port not in (102, 109, 111)]


POLICY = """\
# The first line that is about a difference decides.
warning dropped    udp,tp_dst=101
error   dropped
error   delivered  switch=s2,s3
accept  delivered, loop  in_port=s1-h1
info    exit
error   path  via=s2 udp,tp_dst=104
info    path  via=s3 udp,tp_dst=104
accept  path
accept  nw_ttl
warning tp_src,flood
"""


def policy(net):
    Path("policy").write_text(POLICY)
    shadow = Shadow(net, CONTROLLER, "--policy=policy", "--json")
    send_to_each_port(net, shadow)
    status, output = shadow.stop()
    report = json.loads(output)
    assert by_port(report) == {
        101: "warning dropped", 103: "info exit", 104: "info path",
        107: "warning flood", 112: "warning headers"}, report
    assert report["flows"]["accept"] == 3 and status == 0, report


def traces(net):
    """The commands work as they are printed, also after the report."""
    shadow = Shadow(net, CONTROLLER, "--linger")
    install(real, TO_H3)
    install(shadow.switch, TO_H3, {2: ["priority=2,actions=1"]})
    plain = udp(1, 3, 9)[12:]
    solicitation = b"\x87" + bytes(22) + b"\3\1\1\0\0\0\0\0\2"
    frames = [
        plain, b"\x81\x00\x00\x05" + plain,
        b"\x88\x47\x00\x01\x11\x40" + plain[2:],
        ipv4(6, 3, struct.pack("!HH8xH6x", 1, 2, 0x5012)),
        ipv4(1, 3, b"\x08" + bytes(7)), ipv4(2, 3, b"\x11" + bytes(7)),
        ipv4(17, 3, bytes(8), fragment=0x2001),
        struct.pack("!HHHBBH6xI6xI", 0x806, 1, 0x800, 6, 4, 1, 1, 3),
        struct.pack("!HIHBB32x", 0x86dd, 6 << 28, 32, 58, 255) + solicitation,
        b"\x00\x05stp!!", b"\x12\x34other"]
    for frame in frames:
        net.hosts[1].send(ethernet(6, 2, frame))
    shadow.wait_for("packets", "copied", len(frames))
    shadow.process.terminate()
    shadow.wait_to_say("The twin stays")

    commands = re.findall(r"ovs-attendre trace .*", shadow.out.read_text())
    assert "dl_vlan=5" in commands[2], commands
    for command, port in zip(commands, ["s3:1", "s2:1"] * 11, strict=True):
        assert port in run("sh", "-c", command).splitlines()[-1], command
    status, output = shadow.stop()
    assert status == 2 and output.endswith(
        "Packets: 11 copied, 11 fed, 0 dropped, 11 compared.\n"
        "Flows: 0 same, 0 accept, 0 info, 0 warning, 11 error.\n"), output


def flows(net):
    """One packet does not make a flow differ, and many do."""
    def send(port, ttls):
        for i, ttl in enumerate(ttls):
            frame = udp(1, 3, port, b"%d" % i)
            net.deliver(1, ethernet(6, 2, ipv4(17, 3, frame[34:], ttl)), 3)

    good, bad = 64, 9
    shadow = Shadow(net, CONTROLLER, "--json")
    install(real, TO_H3)
    install(shadow.switch, TO_H3, {2: [f"ip,nw_ttl={bad},actions=drop"]})
    send(1, [bad, bad, bad, good])
    send(2, [good] * 9 + [bad])
    send(3, [good, bad, bad])

    # A flow that never pauses is reported while it goes on.
    def is_reported():
        send(4, [bad, good, good])
        return 4 in by_port(shadow.summary())

    net.loop.wait(is_reported, "the flow that goes on")
    report = json.loads(shadow.stop()[1])
    assert by_port(report) == {3: "error dropped", 4: "error dropped"}, report


def slices(net):
    """The packets outside a slice look like those in it, but for the port."""
    shadows = [Shadow(net, CONTROLLER, "--json", *options) for options in (
        ["--slice=udp,tp_dst=1", "--slice=udp,tp_dst=2"],
        ["--slice=udp,tp_dst=2/2"], ["--slice=switch=s2,s3"])]
    install(real, TO_H3, {2: ["udp,tp_dst=4,actions=1"]})
    for shadow in shadows:
        install(shadow.switch, TO_H3, {2: ["udp,tp_dst=3,actions=drop"]})
    for port, dst in (1, 3), (2, 3), (3, 3), (4, 2):
        net.deliver(1, udp(1, 3, port), dst)
    for shadow in shadows[:2]:
        shadow.wait_for("packets", "compared", 2)

    results = [shadow.stop() for shadow in shadows]
    reports = [json.loads(output) for _, output in results]
    assert [r["packets"]["copied"] for r in reports] == [2, 2, 0], reports
    assert [by_port(r) for r in reports] == [{}, {3: "error dropped"}, {}]
    assert [status for status, _ in results] == [0, 2, 3], results


def events(switch, kind):
    return [message for message in switch.events if message[1] == kind]


def view(net):
    """The controller has switches like the real ones, all to itself."""
    controller = net.loop
    vsctl("set bridge s1 protocols=OpenFlow13,OpenFlow14 "
          "other_config:attendre=true other_config:attendre-timeout=77 "
          "-- set interface s1-s2 other_config:attendre-peer=true")
    run("ovs-ofctl", "mod-port", "s2", "1", "no-flood")
    install(real, TO_H3, {1: ["udp,tp_dst=9,actions=drop"]})
    shadow = Shadow(net, CONTROLLER)
    controller.wait(lambda: len(controller.switches) == 3, "the switches")
    s1, s2, s3 = (controller.switches[dpid] for dpid in (1, 2, 3))

    def twin_vsctl(command):
        return run("ovs-vsctl", f"--db=unix:{shadow.folder}/db.sock",
                   *command.split()).split()

    assert twin_vsctl(
        "get bridge s1 protocols other_config:attendre-timeout -- get "
        "interface s1-s2 ofport other_config:attendre-peer") == [
            "[OpenFlow13,", "OpenFlow14]", '"77"', "12", '"true"']
    for n in 1, 2, 3:
        originals, copies = (re.findall(r".* addr:.*", run(
            "ovs-ofctl", "-OOpenFlow13", "show", switch(n)))
            for switch in (real, shadow.switch))
        assert len(copies) == 4 and copies == originals, copies
    assert "NO_FLOOD" not in run("ovs-ofctl", "show", shadow.switch(2))
    assert "actions" not in run("ovs-ofctl", "-OOpenFlow13", "dump-flows",
                                shadow.switch(1))

    # It gets a packet that production drops, and its entry counts it.
    for switch in s1, s2:
        switch.ask(of.flow_mod(of.OF13, {}, of.output(
            of.OF13, of.CONTROLLER, of.WHOLE_PACKET)))
    s1.ask(of.flow_mod(of.OF13, {"in_port": 1}, of.output(of.OF13, 12),
                       priority=5, cookie=42, flags=1))
    s1.barrier()
    s2.barrier()
    frame = udp(1, 3, 9, b"hello")
    net.hosts[1].send(frame)
    controller.wait(lambda: events(s2, of.PACKET_IN), "the packet-in")
    packet_in = of.parse_packet_in(of.OF13, events(s2, of.PACKET_IN)[0][8:])
    assert packet_in.frame == frame
    assert packet_in.match[4:12] == struct.pack("!II", 0x80000004, 11)
    assert s1.call(of.message(of.OF13, of.STATS_REQUEST[of.OF13], struct.pack(
        "!HH4xI4x", 4, 0, 1)))[24:32] == struct.pack("!Q", 1)
    controller.wait(lambda: n_packets(shadow.switch(1), "in_port=1") == 1,
                    "the count")

    s3.ask(of.flow_mod(of.OF13, {}, cookie=43, hard_timeout=1, flags=1))
    controller.wait(lambda: events(s3, of.FLOW_REMOVED), "the expiry")
    assert shadow.stop()[0] == 0


def checksum(data):
    return -sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xffff


def offloads(net):
    """A host leaves it to a device to sum and to cut up a large segment."""
    controller = net.loop
    shadow = Shadow(net, CONTROLLER)
    install(shadow.switch, {1: ["actions=12"], 2: ["actions=controller"]})
    controller.wait(lambda: len(controller.switches) == 3, "the switches")

    def compose(total):
        return ethernet(6, 2, ipv4(6, 3, struct.pack(
            "!HH8xHHH2x", 1, 2, 0x5010, 9, total) + payload))

    payload = bytes(range(200)) * 100
    pseudo = struct.pack("!IIHH", 0x0a000001, 3, 6, 20 + len(payload))
    net.hosts[1].sock.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    net.hosts[1].send(struct.pack("=BBHHHH", 1, 1, 54, 1000, 34, 16)
                      + compose(0xffff - checksum(pseudo)))

    s2 = controller.switches[2]
    controller.wait(lambda: events(s2, of.PACKET_IN), "the packet-in")
    assert (of.parse_packet_in(of.OF13, events(s2, of.PACKET_IN)[0][8:]).frame
            == compose(checksum(pseudo + compose(0)[34:])))


def ports(net):
    """Ports that go down, come and go, and a new link."""
    controller = net.loop
    shadow = Shadow(net, CONTROLLER, "--json", probes=True)
    controller.wait(lambda: len(controller.switches) == 3, "the switches")
    s1 = controller.switches[1]
    statuses, handle = [], s1.handle

    def note(message):
        if message[1] == of.PORT_STATUS:
            reason, port, state = struct.unpack_from("!B7xI32xI", message, 8)
            statuses.append((("add", "delete", "modify")[reason], port,
                             "down" if state & 1 else "up"))
        handle(message)

    def expect(*status):
        controller.wait(lambda: any(s[:len(status)] == status
                                    for s in statuses), lambda: statuses)
        statuses.clear()
        shadow.summary()        # It answers when it is done with the change.

    s1.handle = note
    net.loop.unwatch(net.hosts[1].sock)
    run("ip", "link", "set", "h1", "down")
    expect("modify", 1, "down")
    vsctl("del-port s1-h1")
    expect("delete", 1)
    net.add_host(4, 1, 4)
    expect("add", 4)
    add_veth("s1-s3", "s3-s1")
    vsctl("add-port s1 s1-s3 -- set interface s1-s3 ofport_request=13 -- "
          "add-port s3 s3-s1 -- set interface s3-s1 ofport_request=11")
    expect("add", 13)

    for switch in real, shadow.switch:
        install(switch, {1: ["actions=13"], 3: ["actions=1"]})
    net.deliver(4, udp(4, 3, 9), 3)
    shadow.wait_for("packets", "compared", 1)
    status, output = shadow.stop()
    assert status == 0 and json.loads(output)["packets"]["copied"] == 1, output


def other_ports(net):
    """An internal port is seen from its other side.  A dummy is not seen at
    all, since a stock switch has no tap."""
    vsctl("add-port s1 inner -- set interface inner type=tap ofport_request=5 "
          "-- add-port s2 fake -- set interface fake type=dummy")
    run("ip", "link", "set", "inner", "up")
    net.hosts[5] = Host(net.loop, "inner")
    shadow = Shadow(net, CONTROLLER, "--json")
    for switch in real, shadow.switch:
        install(switch, {1: ["in_port=5,actions=1", "in_port=1,actions=5"]})
    net.deliver(5, udp(5, 1, 9), 1)
    net.deliver(1, udp(1, 5, 9), 5)
    shadow.wait_for("packets", "compared", 2)
    status, output = shadow.stop()
    assert status == 3 and json.loads(output)["flows"]["same"] == 2, output
    assert re.search("port fake cannot be copied.* is a stock ovs-vswitchd",
                     shadow.err.read_text())


def count_taps(net):
    return run("ps", "-Lo", "comm", str(net.pid("ovs-vswitchd"))).count(
        "attendre_tap")


def order(net):
    """A packet enters by a tap and leaves by the ring, or the other way.  Each
    is a flow of its own, so one that was seen to leave first would differ."""
    tables = {1: ["in_port=1,actions=12", "in_port=12,actions=1"],
              2: ["in_port=11,actions=13", "in_port=13,actions=11"],
              3: ["in_port=1,actions=12", "in_port=12,actions=1"]}
    shadow = Shadow(net, CONTROLLER, "--json")
    for switch in real, shadow.switch:
        install(switch, tables)
    for port in range(200):
        net.deliver(1, udp(1, 3, port, b"there %d" % port), 3)
        net.deliver(3, udp(3, 1, port, b"back %d" % port), 1)
    shadow.wait_for("packets", "compared", 400)
    status, output = shadow.stop()
    assert not status and json.loads(output)["flows"]["same"] == 400, output


def new_tapped_ports(net):
    """A port that comes later is copied too, and a patch port is named."""
    shadow = Shadow(net, CONTROLLER, "--json")
    vsctl("add-port s2 dangling -- set interface dangling type=patch "
          "options:peer=none -- add-port s1 late -- set interface late "
          "type=dummy ofport_request=5 options:pstream=punix:late.sock")
    shadow.wait_to_say("port dangling cannot be copied.*a patch port")
    net.hosts[5] = DummyHost(net.loop, "late.sock")
    for switch in real, shadow.switch:
        install(switch, {1: ["in_port=5,actions=1"]})

    # The shadow may follow the change in several steps.
    sent = net.hosts[1].frames
    net.loop.wait(lambda: net.deliver(5, udp(5, 1, len(sent)), 1)
                  and shadow.summary()["flows"]["same"], "a flow")


def full_tap(net):
    """Two shadows are stuck for more than their taps hold.  Production goes
    on, they count what they missed, and the taps go when they do."""
    install(real, {1: ["actions=13"], 3: ["actions=1"]})
    before = state_of_production()
    shadows = [Shadow(net, CONTROLLER, "--json", "--slice=tcp")
               for _ in range(2)]
    assert count_taps(net) == 2
    for shadow in shadows:
        shadow.process.send_signal(signal.SIGSTOP)

    n, sink = 6000, net.hosts[3].frames
    for start in range(0, n, 50):
        frames = [udp(1, 3, 9, b"%1400d" % i)
                  for i in range(start, start + 50)]
        for frame in frames:
            net.hosts[1].send(frame)
        net.loop.wait(lambda: len(sink) >= len(frames), "the packets")
        assert sink == frames
        sink.clear()

    shadows[0].process.send_signal(signal.SIGCONT)
    shadows[0].wait_for("packets", "missed", 1)
    status, output = shadows[0].stop()
    assert status == 3, output

    # Each packet is copied three times, and a tap has two buffers.
    n_kept = 3 * n - json.loads(output)["packets"]["missed"]
    assert 1 <= n_kept * (16 + 1448) / (8 << 20) + 0.01 < 2.1, n_kept

    shadows[1].process.kill()
    net.wait_until("the taps to close", lambda: not count_taps(net))
    assert not list(Path().glob("*.tap")) and state_of_production() == before


def tap_commands(net):
    def refuses(message, *words):
        done = subprocess.run(["ovs-appctl", *words], text=True,
                              capture_output=True)
        assert done.returncode and message in done.stderr, done

    run("ovs-appctl", "time/stop")
    paths = [run("ovs-appctl", "attendre/tap-open").strip() for _ in range(16)]
    refuses("too many taps", "attendre/tap-open")
    refuses("no tap is open", "attendre/tap-select", "nothing", "rx:1:s1")
    for word in "", "rx:1:", "rx::s1", "xr:1:s1", "r:1:s1", "s1":
        refuses("is not rx:ID", "attendre/tap-select", paths[0], word)

    # Nobody connects to them.
    assert all(map(os.path.exists, paths))
    net.wait_until("the taps to close", lambda: run(
        "ovs-appctl", "time/warp", "11000") and not count_taps(net))
    assert not any(map(os.path.exists, paths))


def measure(net):
    """Each switch counts what production brings it, and forwards nothing."""
    install(real, TO_H3, {2: ["udp,tp_dst=2,actions=1"]})
    shadow = Shadow(net, CONTROLLER, "--measure")
    install(shadow.switch, {1: ["udp,actions=12"], 2: ["udp,actions=drop"],
                            3: ["udp,actions=drop"]})
    for port, dst in (1, 3), (1, 3), (2, 2):
        net.deliver(1, udp(1, 3, port), dst)
    shadow.wait_for("packets", "fed", 8)
    net.loop.wait(lambda: [n_packets(shadow.switch(n), "udp")
                           for n in (1, 2, 3)] == [3, 3, 2], "the counts")
    assert shadow.stop() == (
        0, "Packets: 8 copied, 8 fed, 0 dropped, 0 compared.\n")


def equal(net):
    """Two learning switches, of which only production's knows the hosts."""
    def converse(port, *pairs):
        for a, b in pairs:
            for src, dst in (a, b), (b, a):
                frame = udp(src, dst, port + a, b"%d" % b)
                net.hosts[src].send(frame)
                net.loop.wait(lambda: frame in net.hosts[dst].frames, frame)

    for name in "old", "new":
        net.spawn(name, "ovs-testcontroller", f"punix:{name}.sock")
        net.wait_until(name, Path(f"{name}.sock").exists)
    for switch in net.switches:
        vsctl(f"set-controller {switch} unix:old.sock")
    net.wait_until("the controller", lambda: all(
        "CONTROLLER" in run("ovs-ofctl", "dump-flows", switch)
        for switch in net.switches))
    converse(0, (1, 3))

    shadow = Shadow(net, "unix:new.sock", "--json", "--patience=2000")
    net.wait_until("the other", lambda: all(
        "CONTROLLER" in run("ovs-ofctl", "dump-flows", shadow.switch(n))
        for n in (1, 2, 3)))
    for port in range(10, 300, 10):
        converse(port, (1, 3), (2, 1), (3, 2))
    shadow.wait_for("packets", "compared", 29 * 6)
    status, output = shadow.stop()
    report = json.loads(output)
    assert status == 0 and not report["flows"]["warning"], report
    assert report["flows"]["same"] > 160, report


def answers(net):
    """A slow twin gets no answer before it has delivered the question."""
    controller = net.loop
    install(real, {1: ["in_port=1,actions=12", "in_port=12,actions=1"],
                   2: ["in_port=1,actions=11", "in_port=11,actions=1"]})
    shadow = Shadow(net, CONTROLLER, "--patience=20000")
    install(shadow.switch, {1: ["actions=controller"], 2: ["actions=1"]})
    controller.wait(lambda: len(controller.switches) == 3, "the switches")
    s1 = controller.switches[1]
    net.deliver(1, udp(1, 2, 9), 2)
    net.deliver(2, udp(2, 1, 9), 1)
    shadow.wait_for("packets", "copied", 2)
    controller.wait(lambda: events(s1, of.PACKET_IN), "the question")
    assert shadow.summary()["packets"]["fed"] == 1

    s1.ask(of.packet_out(of.OF13, 1, of.output(of.OF13, 12),
                         of.PacketIn(of.NO_BUFFER, udp(1, 2, 9))))
    controller.wait(lambda: n_packets(shadow.switch(2), "") == 2, "the answer")


def commands(net):
    """A packet that crosses a link inside a command has taken that link."""
    shadow = Shadow(net, CONTROLLER, "--json")
    run("ovs-vsctl", f"--db=unix:{shadow.folder}/db.sock", *(
        "set bridge s1 other_config:attendre=true -- "
        "set bridge s2 other_config:attendre=true -- "
        "set interface s1-s2 other_config:attendre-peer=true -- "
        "set interface s2-s1 other_config:attendre-peer=true").split())
    install(real, TO_H3)
    install(shadow.switch, TO_H3, {
        1: ["udp,actions=encap(attendre(version=1,size=1,match(udp))),12"],
        2: ["udp,actions=message_set(version=1,size=1),13"]})
    net.deliver(1, udp(1, 3, 9), 3)
    shadow.wait_for("flows", "same", 1)
    assert "commands-received: 1" in run(
        "ovs-appctl", "-t", f"{shadow.folder}/ovs-vswitchd.ctl",
        "attendre/show", "s2")
    status, output = shadow.stop()
    assert status == 0 and json.loads(output)["flows"]["same"] == 1, output


def faltering(net):
    """A twin that is late, or loses frames, has not dropped them."""
    install(real, TO_H3)
    shadow, clock = (Shadow(net, CONTROLLER, "--json", f"--patience={ms}")
                     for ms in (500, 1000))
    install(shadow.switch, TO_H3)
    twin = shadow.children()["ovs-vswitchd"]
    os.kill(twin, signal.SIGSTOP)
    net.deliver(1, udp(1, 3, 9), 3)
    clock.wait_for("packets", "compared", 1)
    os.kill(twin, signal.SIGCONT)
    shadow.wait_for("packets", "compared", 1)
    assert clock.stop()[0] == 2

    # A dummy port queues 100 frames.
    install(shadow.switch, TO_H3, {3: ["udp,actions=" + "1," * 301]})
    net.deliver(1, udp(1, 3, 10), 3)
    shadow.wait_for("packets", "lost", 201)
    status, output = shadow.stop()
    report = json.loads(output)
    assert status == 3 and report["packets"]["lost"] == 201, report
    assert report["packets"]["compared"] == report["flows"]["same"] == 1


def interrupted(net):
    """A twin that is interrupted before it sends a frame has not lost it."""
    controller = net.loop
    install(real, TO_H3)
    shadow = Shadow(net, CONTROLLER, "--measure", "--patience=100")
    controller.wait(lambda: len(controller.switches) == 3, "the switches")

    # The shadow takes the processor whenever the twin says something.
    twin = shadow.children()["ovs-vswitchd"]
    for pid in twin, shadow.process.pid:
        os.sched_setaffinity(pid, [min(os.sched_getaffinity(0))])
    os.sched_setscheduler(twin, os.SCHED_IDLE, os.sched_param(0))

    # A dummy port sends one frame in each turn of the twin's main loop.
    burst = of.packet_out(of.OF13, 12, of.output(of.OF13, 1) * 50,
                          of.PacketIn(of.NO_BUFFER, udp(1, 2, 9)))
    for _ in range(5):
        for switch in controller.switches.values():
            switch.send(burst)
        switch.call(of.message(of.OF13, of.BARRIER_REQUEST[of.OF13]))
        os.kill(twin, signal.SIGSTOP)
        time.sleep(0.03)        # The twin is late by some ticks.
        os.kill(twin, signal.SIGCONT)
        for _ in range(50):     # Each call takes a turn.
            run("ovs-appctl", "-t", f"{shadow.folder}/ovs-vswitchd.ctl",
                "version")
    status, output = shadow.stop()
    assert status == 0 and "lost" not in output, output


def slow_loop(net):
    """A loop is one even if its laps take longer than the patience."""
    controller = net.loop
    install(real, TO_H3)
    shadow = Shadow(net, CONTROLLER, "--json", "--patience=1500")
    install(shadow.switch, {n: ["udp,actions=controller"] for n in (1, 2, 3)})
    controller.wait(lambda: len(controller.switches) == 3, "the switches")

    def pass_on_slowly():
        for n, port in (1, 12), (2, 13), (3, 11):
            switch = controller.switches[n]
            for event in events(switch, of.PACKET_IN):
                switch.events.remove(event)
                time.sleep(0.08)
                switch.ask(of.packet_out(
                    of.OF13, 1, of.output(of.OF13, port),
                    of.parse_packet_in(of.OF13, event[8:])))

    controller.step = pass_on_slowly
    net.deliver(1, udp(1, 3, 9), 3)
    shadow.wait_for("packets", "compared", 1)
    report = json.loads(shadow.stop()[1])
    assert by_port(report) == {9: "error dropped loop"}, report


def is_running(pid):
    try:
        return " Z " not in Path(f"/proc/{pid}/stat").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def ends(net):
    """However it ends, it leaves nothing, and leaves the others alone."""
    install(real, TO_H3)
    before = state_of_production()
    live, killed, cut_short, bereft = (
        Shadow(net, CONTROLLER, *options)
        for options in ([], [], ["--duration=1000"], []))
    assert state_of_production() == before
    twin = killed.children()
    assert os.getpriority(os.PRIO_PROCESS, twin["ovs-vswitchd"]) >= 10

    killed.process.kill()
    killed.wait()
    net.deliver(1, udp(1, 3, 9), 3)
    net.loop.wait(lambda: not any(map(is_running, twin.values()))
                  and not os.path.exists(killed.folder), "its twin to go")
    assert os.path.exists(killed.control)

    assert cut_short.stop()[0] == -signal.SIGTERM
    os.kill(bereft.children()["ovs-vswitchd"], signal.SIGKILL)
    assert "Incomplete: the twin has died." in bereft.wait()[1]

    assert Shadow(net, CONTROLLER, "--duration=1", probes=True).wait()[0] == 3
    assert [str(path.absolute()) for path in Path().glob("ovs-attendre*")] == [
        live.control]
    assert live.summary()["packets"]["copied"] == 1
    run("ovs-appctl", "-t", live.control, "exit")
    assert live.wait()[0] == 2
    assert not [*Path().glob("ovs-attendre*"), *Path().glob("attendre-twin*")]
    assert state_of_production() == before

    orphan = Shadow(net, CONTROLLER)
    vsctl("del-br s2")
    assert "the connection to s2 has ended" in orphan.wait()[1]


def pump(net, first, n):
    """Sends 'n' numbered packets from h1 to h3, with few enough under way for
    the switch's sockets.  Each must arrive once, and in its turn."""
    source, sink = net.hosts[1].sock, net.hosts[3].sock
    heads = [udp(1, 3, port, bytes(8))[:-8] for port in range(100)]
    sink.settimeout(30)
    for start in range(first, first + n, 100):
        frames = [head + (start + i).to_bytes(8, "big")
                  for i, head in enumerate(heads)]
        for frame in frames:
            source.send(frame)
        for frame in frames:
            assert sink.recv(100) == frame, start
        net.loop.poll()
    return first + n


def hostile(net, n):
    """The shadow floods in a loop, and then each part of it hangs."""
    n = int(n) // 500 * 100
    controller = net.loop
    if n > 100000:
        enlarge_packet_buffers(net.pid("ovs-vswitchd"))
    install(real, {1: ["actions=13"], 3: ["actions=1"]})
    before = state_of_production()
    shadow = Shadow(net, CONTROLLER, "--json")
    controller.wait(lambda: len(controller.switches) == 3, "the switches")
    for switch in controller.switches.values():
        everywhere = of.output(of.OF13, ALL)
        switch.ask(of.flow_mod(of.OF13, {}, everywhere + of.output(
            of.OF13, of.CONTROLLER, 64)))
        switch.ask(of.packet_out(of.OF13, of.CONTROLLER, everywhere,
                                 of.PacketIn(of.NO_BUFFER, udp(9, 3, 9))))
        switch.barrier()

    # Even the controller's own packet stops going round.
    shadow.wait_for("packets", "cut", 1)
    sent = pump(net, 0, n)
    for switch in controller.switches.values():
        controller.unwatch(switch.sock)
    sent = pump(net, sent, n)
    for pid in shadow.children()["ovs-vswitchd"], shadow.process.pid:
        os.kill(pid, signal.SIGSTOP)
        sent = pump(net, sent, n)
        os.kill(pid, signal.SIGCONT)

    # The capture cannot tell which of the frames that it missed were copies.
    def is_counted():
        counts = shadow.summary()["packets"]
        return 0 <= sent - counts["copied"] <= counts["missed"]

    controller.wait(is_counted, lambda: shadow.summary()["packets"])
    summary = shadow.summary()
    counts = summary["packets"]
    assert 0 <= counts["copied"] - counts["fed"] - counts["dropped"] <= 8192
    assert counts["dropped"] and summary["incomplete"], counts
    status = Path(f"/proc/{shadow.process.pid}/status").read_text()
    print(counts, re.search("VmHWM.*", status)[0])

    shadow.process.kill()
    pump(net, sent, n)
    assert not any(host.frames for host in net.hosts.values())
    assert state_of_production() == before


class FakeProxy(Connection):
    """Notes what it is asked to promote, and refuses all but "web"."""

    take = staticmethod(take_json)

    def handle(self, request):
        name, *rest = request["params"]
        files = {path.name: path.read_text().split()
                 for path in Path(rest[1]).glob("0000000000000001.*")
                 } if rest else None
        self.loop.calls.append((request["method"], name, *rest[:1], files))
        self.send(json.dumps({"id": request["id"]} | (
            {"result": "", "error": None} if name == "web"
            else {"result": None, "error": "no such slice"})).encode())


def promotion(net):
    """The tool's half.  The system tests have the real proxy."""
    def attendre(*arguments):
        with subprocess.Popen(["ovs-attendre", *arguments], text=True,
                              stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT) as process:
            controller.wait(lambda: process.poll() is not None, arguments)
            return process.returncode, process.stdout.read()

    def accept():
        sock = listener.accept()[0]
        sock.setblocking(False)
        FakeProxy(controller, sock)

    controller = net.loop
    controller.calls = []
    listener = unix_socket()
    listener.bind("ovs-attendre-proxy.1.ctl")
    listener.listen()
    controller.watch(listener, accept)
    net.spawn("other", "ovs-testcontroller", "punix:other.sock")
    shadow, other = Shadow(net, CONTROLLER), Shadow(net, "unix:other.sock")
    controller.wait(lambda: len(controller.switches) == 3, "the switches")

    group = "group_id=7,type=all,bucket=output:12"
    run("ovs-ofctl", "-OOpenFlow13", "add-group", shadow.switch(1), group)
    add_flows(shadow.switch(1), "cookie=0x2a,table=3,idle_timeout=600,"
              "send_flow_rem,check_overlap,priority=9,in_port=1,"
              "actions=group:7")
    target = f"unix:{os.getcwd()}/../controller.sock"
    files = {"0000000000000001.flows": [
                 "cookie=0x2a,", "table=3,", "idle_timeout=600,",
                 "send_flow_rem", "priority=9,in_port=1", "actions=group:7"],
             "0000000000000001.groups": [
                 "group_id=7,type=all,bucket=bucket_id:0,actions=output:12"]}

    status, output = attendre("promote", "web")
    assert status == 1 and "name the controller" in output, output

    # After a refusal, the controller has its twin back as it was.
    first = controller.switches[1]
    assert attendre("promote", "mail", CONTROLLER) == (
        1, "ovs-attendre: no such slice\n")
    controller.wait(lambda: controller.switches[1] is not first, "the twin")
    assert not first.open
    assert attendre("promote", "web", CONTROLLER) == (
        0, f"Slice web now belongs to {target}.\n")
    shadow.wait()
    assert other.process.poll() is None
    assert json.loads(attendre("demote", "web", "--json")[1]) == {
        "slice": "web", "promoted": None}
    assert controller.calls == [("promote", "mail", target, files),
                                ("promote", "web", target, files),
                                ("demote", "web", None)], controller.calls


def refusals(net):
    def refuses(message, *arguments):
        done = subprocess.run(["ovs-attendre", *arguments], text=True,
                              capture_output=True, timeout=60)
        assert done.returncode == 1 and message in done.stderr, done

    shadow = ["shadow", f"--controller={CONTROLLER}", "--topology=links.dot",
              "--duration=1", "--warm-up=0", "s1", "s2", "s3"]
    refuses("shadow needs --controller", "shadow", "s1")
    refuses("must be tcp:", *shadow, "--controller=ptcp:6653")
    refuses("has not taken the twin's", *shadow, "--controller=unix:nothing")
    refuses("lacks its prerequisite", *shadow, "--slice=tp_dst=9")
    refuses("only in_port and headers", *shadow, "--slice=reg0=1")
    refuses("s9 is none of the switches", *shadow, "--slice=switch=s9 udp")
    for line, message in [
            ("allow path", '"allow" is not accept'),
            ("accept", '"" is not dropped'),
            ("accept paths", '"paths" is not dropped'),
            ("accept path,", '"" is not dropped'),
            ("accept path via=", "the list of switches is empty"),
            ("accept path udp,port=9", "unknown keyword port")]:
        Path("policy").write_text(f"accept any udp\n{line}\n")
        refuses(f"policy:2: {message}", *shadow, "--policy=policy")
    refuses("no proxy has", "demote", "web")
    refuses("no shadow is running", "promote", "web", "--proxy=nothing")
    vsctl("set-controller s2 tcp:127.0.0.1")
    refuses("is the controller of s2", *shadow,
            "--controller=tcp:127.0.0.1:6653")


if __name__ == "__main__":
    _, program, kind, name, *arguments = sys.argv
    case = globals()[name]
    links = LINE if case in (equal, ports) else TRIANGLE
    with start_network(links, Controller(of.OF13), program, kind) as network:
        case(network, *arguments)
