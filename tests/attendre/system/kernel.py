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

"""The scenarios of kernel-testsuite.at, on the kernel datapath:
kernel.py NAME

Run it only in the guest of build-aux/guest, where no other switch can be.
"""

import contextlib
import itertools
import os
import re
import signal
import socket
import sys
import threading
from pathlib import Path

from flood import add_veth
from attendre_lab import controllers, traffic
from attendre_lab.linux import enlarge_buffer
from attendre_lab.network import LINE, run, start_network

ONE_SWITCH = [("h1", "s1"), ("s1", "h2")]
DELAYS = {1: 10, 2: 40, 3: 20}
CPUS = sorted(os.sched_getaffinity(0))
ETH_P_ALL = 3
PATIENCE = traffic.PATIENCE = 30

# The emulated machine handles some thousand upcalls a second.
RATE = 1000


def counters(switch):
    show = run("ovs-appctl", "attendre/show", switch)
    return {name: int(value)
            for name, value in re.findall(r"(\S+): (\d+)$", show, re.M)}


@contextlib.contextmanager
def stopped_controller(network):
    os.kill(network.pid("controller"), signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(network.pid("controller"), signal.SIGCONT)


def wait_until_held(network, n):
    network.wait_until(f"{n} held packets",
                       lambda: counters("s1")["packets-held"] >= n)


def expect_packet_ins(network, source_port, n):
    counts = network.packet_ins.take()
    ours = {flow: count for flow, count in counts.items()
            if flow.source_port == source_port}
    assert list(ours.values()) == [n], counts


def tap(interface):
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sock.bind((interface, ETH_P_ALL))
    enlarge_buffer(sock)
    sock.settimeout(PATIENCE)
    return sock


def next_number(sock):
    while True:
        if match := re.search(rb"packet (\d+)$", sock.recv(2048)):
            return int(match[1])


def send_held(network, port, holding, n_held, by_command=False):
    """Sends a flow from one CPU after another, within the context 'holding'.
    Returns the packets' numbers as they leave the last switch.

    A veth pair can itself reorder what different CPUs send, hence the taps."""
    server = network.address("h2"), traffic.SERVER_PORT
    way_in, way_out = (network.mininet[host].intf().link for host in
                       ("h1", "h2"))
    with network.socket("h1", socket.SOCK_DGRAM) as sender, \
            network.socket("h2", socket.SOCK_DGRAM) as receiver, \
            tap(way_in.intf2.name) as entering, \
            tap(way_out.intf1.name) as leaving:
        sender.bind((network.address("h1"), port))
        receiver.bind(server)
        receiver.settimeout(PATIENCE)
        with holding:
            for number, cpu in zip(range(100), itertools.cycle(CPUS)):
                os.sched_setaffinity(0, [cpu])
                sender.sendto(b"packet %d" % number, server)
                assert next_number(entering) == number

                # Another CPU's packet could pass the command, and a bridge
                # waits for that only after its first.
                if by_command and not number:
                    wait_until_held(network, 1)
            os.sched_setaffinity(0, CPUS)
            wait_until_held(network, n_held)
        arrived = [next_number(receiver) for _ in range(100)]
        assert sorted(arrived) == list(range(100)), arrived
        return [next_number(leaving) for _ in range(100)]


def burst(network, port):
    arrived = send_held(network, port, stopped_controller(network), 99)
    expect_packet_ins(network, port, 1)
    return arrived


def add_flow(flow):
    run("ovs-ofctl", "add-flow", "s1", flow)


@contextlib.contextmanager
def ending_with(flow):
    yield
    add_flow(flow)


def rewritten_and_tracked(network):
    """The receiver checks the checksum of what the switch has rewritten."""
    add_flow("udp,tp_src=30002,actions=ct(table=1)")
    add_flow("table=1,udp,actions=mod_tp_src:7,ct(commit),buffer")
    release = ending_with("table=1,udp,actions=resubmit(,2)")
    add_flow("table=2,udp,tp_src=7,actions=output:2")
    arrived = send_held(network, 30002, release, 100)
    assert arrived == sorted(arrived), arrived
    assert "sport=7," in run("ovs-appctl", "dpctl/dump-conntrack")


def through_a_tunnel(network):
    """The switch sends itself a command, and resumes with the tunnel's ID."""
    for port, local, remote in (11, 1, 2), (12, 2, 1):
        run("ovs-vsctl", "add-port", "s1", f"vxlan{port}", "--", "set",
            "Interface", f"vxlan{port}", "type=vxlan", "options:key=flow",
            f"options:local_ip=127.0.0.{local}", f"ofport_request={port}",
            f"options:remote_ip=127.0.0.{remote}",
            "other_config:attendre-peer=true")
    add_flow("in_port=1,udp,tp_src=30003,actions=set_tunnel:5,"
             "encap(attendre(version=9,size=1,match(in_port=12))),output:11")
    add_flow("table=3,tun_id=5,actions=output:2")
    release = ending_with(
        "in_port=12,actions=message_set(version=9,size=1),resubmit(,3)")
    send_held(network, 30003, release, 100, by_command=True)


def reassembled_from_a_tunnel(network):
    """Datagrams that conntrack has put together leave in fragments again,
    both before a hold and after it."""
    add_flow("priority=50000,in_port=1,ip,actions=set_tunnel:6,output:11")
    add_flow("priority=50000,in_port=12,ip,actions=ct(table=4)")
    add_flow("table=4,actions=output:2,buffer")
    server = network.address("h2"), traffic.SERVER_PORT
    datagrams = [os.urandom(size) for size in (99, 3000, 3000)]
    with network.socket("h1", socket.SOCK_DGRAM) as sender, \
            network.socket("h2", socket.SOCK_DGRAM) as receiver:
        receiver.bind(server)
        receiver.settimeout(PATIENCE)
        for datagram in datagrams:
            sender.sendto(datagram, server)
            assert receiver.recv(4096) == datagram
        wait_until_held(network, len(datagrams))
        add_flow("table=4,actions=output:2")
        assert {receiver.recv(4096) for _ in datagrams} == set(datagrams)
    run("ovs-ofctl", "del-flows", "s1", "ip")


def received_by_switch():
    """Returns the bytes and packets that came from h1, before segmentation."""
    line = re.search(r"s1-eth1: *(\d+) +(\d+)",
                     Path("/proc/thread-self/net/dev").read_text())
    return int(line[1]), int(line[2])


def offloaded_tcp(network, port):
    """Takes a connection's route away, so that a large packet misses."""
    data = os.urandom(1 << 20)
    server = network.address("h2"), traffic.SERVER_PORT + 1
    with network.socket("h2", socket.SOCK_STREAM) as listener, \
            network.socket("h1", socket.SOCK_STREAM) as client:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(server)
        listener.listen()
        for sock in listener, client:
            sock.settimeout(PATIENCE)
        client.bind((network.address("h1"), port))
        client.connect(server)
        accepted, _ = listener.accept()
        accepted.settimeout(PATIENCE)

        for switch in network.switches():
            run("ovs-ofctl", "del-flows", switch, f"tcp,tp_src={port}")
        for _ in range(2):
            run("ovs-appctl", "revalidator/wait")
        network.packet_ins.take()

        before = received_by_switch()
        with stopped_controller(network):
            client.sendall(data[:12000])
            wait_until_held(network, 8)
            size, n = (new - old for new, old
                       in zip(received_by_switch(), before))
            assert size > 1514 * n, f"no offload: {n} packets, {size} bytes"

        rest = threading.Thread(target=client.sendall, args=[data[12000:]])
        rest.start()
        with accepted, accepted.makefile("rb") as stream:
            assert stream.read(len(data)) == data
        rest.join()
    expect_packet_ins(network, port, 1)


def running_flows(network, what, first_port, flows=10, packets=300,
                  rate=RATE):
    """Flows that go on during their set-up can be reordered a little."""
    udp = traffic.send_udp(network, first_port, flows, packets, rate)
    print(f"{what}: {udp}", flush=True)
    return udp


def expect_p1_and_p3(udp):
    assert (udp.packet_ins, udp.lost, udp.duplicated) == (udp.flows, 0, 0), udp


def expect_no_drops(network):
    for switch in network.switches():
        network.wait_until("the holds to end",
                           lambda: not counters(switch)["packets-held"])
        n = counters(switch)
        assert n["packets-taken"] == n["packets-released"], (switch, n)


def busy_handlers(network):
    tasks = Path(f"/proc/{network.pid('ovs-vswitchd')}/task").iterdir()
    stats = ((task / "stat").read_text().split() for task in tasks)
    return sum(stat[1].startswith("(handler") and int(stat[13]) > 0
               for stat in stats)


def truthful_barriers(network):
    run("ovs-vsctl", "set", "Bridge", "s1",
        "other_config:attendre-sync-barrier=true")
    for port in 21, 22, 23:
        add_veth(f"port{port}", f"host{port}")
        run("ovs-vsctl", "add-port", "s1", f"port{port}", "--", "set",
            "Interface", f"port{port}", f"ofport_request={port}")
    result = run("ovs-attendre", "--rules=5", "--batches=50", "measure-gap",
                 "s1", "host21", "22:host22", "23:host23")
    assert result.splitlines()[1].split()[:3] == ["5", "50", "0"], result


def one_switch(network):
    network.relax_timers()
    network.enable_attendre()
    controllers.start_testcontroller(network, "--max-idle=permanent")

    # It opens the datapath, which resets the kernel's way of making upcalls.
    assert "s1-eth1" in run("ovs-dpctl", "show")

    arrived = burst(network, 30000)
    assert arrived == sorted(arrived), arrived
    offloaded_tcp(network, 30001)
    expect_p1_and_p3(running_flows(network, "one switch", 10000))

    run("ovs-vsctl", "set", "Bridge", "s1", "other_config:attendre=false")
    udp = traffic.send_udp(network, 11000, flows=1, packets=50, rate=RATE)
    assert not udp.lost, udp

    network.enable_attendre()
    run("ovs-vsctl", "del-controller", "s1")
    add_flow("arp,actions=output:1,output:2")
    rewritten_and_tracked(network)
    through_a_tunnel(network)
    reassembled_from_a_tunnel(network)
    expect_no_drops(network)
    truthful_barriers(network)


def three_hops(network):
    network.relax_timers()
    controllers.start_reference(network, "attendre", DELAYS)
    burst(network, 30000)
    offloaded_tcp(network, 30001)
    expect_p1_and_p3(running_flows(network, "three hops", 10000))
    tcp = traffic.send_tcp(network)
    assert tcp.packet_ins == tcp.flows == traffic.TCP_CONNECTIONS, tcp

    expect_no_drops(network)
    assert counters("s1")["commands-sent-alone"]
    assert counters("s2")["packets-released"]
    assert busy_handlers(network) >= len(CPUS) - 1

    # A packet that passes its command on the link must not raise a packet-in.
    trace = run("ovs-appctl", "ofproto/trace", "s2", "in_port=s2-eth1,udp")
    assert "if no entry comes in 5000 ms" in trace, trace


def measure(network, mode, n_runs=3):
    """Not a test: it gives the figures of docs/measurements.md."""
    network.relax_timers()
    controllers.start_reference(network, mode, DELAYS)
    ports = itertools.count(10000, 1000)
    for rate, flows, packets in ((RATE // 4, 30, 50), (RATE, 30, 200),
                                 (RATE, 6, 1000)):
        for _ in range(int(n_runs)):
            running_flows(network, f"{mode}, {rate} packets/s, {packets} in a "
                          "flow", next(ports), flows, packets, rate)
        if mode == "attendre":
            for name in "behind", "unpaused":
                print(f"installed {name}:", run(
                    "ovs-appctl", "coverage/read-counter",
                    f"attendre_install_{name}"), end="")


if __name__ == "__main__":
    scenario = globals()[sys.argv[1]]
    links = ONE_SWITCH if scenario is one_switch else LINE
    with start_network(Path("lab"), links, kernel=True) as network:
        scenario(network, *sys.argv[2:])
