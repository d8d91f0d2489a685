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

"""The scenarios of mininet.at: mininet-cases.py NAME [ARG]..."""

import json
import os
import re
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from attendre_lab import controllers, traffic
from attendre_lab.network import LINE, OPENFLOW_PORT, run, start_network
from attendre_lab.traffic import UdpResult
from harness import parse_counters

# The second switch gets its rule last, so the first packet arrives before it.
LATE_SECOND_HOP = {1: 5, 2: 20}
TRIANGLE = [*LINE, ("s1", "s3")]
EXAMPLES = Path(__file__).resolve().parents[3] / "python/attendre/examples"


def expect_clean_udp(network, packet_ins_per_flow=1, **options):
    udp = traffic.send_udp(network, **options)
    assert udp == UdpResult(udp.flows, udp.flows * packet_ins_per_flow,
                            reordered=0, lost=0, duplicated=0), udp


def expect_clean_tcp(network, packet_ins_per_flow=1, ways_that_ask=2):
    tcp = traffic.send_tcp(network)
    assert tcp.flows == ways_that_ask * traffic.TCP_CONNECTIONS, tcp
    assert tcp.packet_ins == tcp.flows * packet_ins_per_flow, tcp


def on_host(network, host, *command):
    return run("mnexec", "-a", str(network.mininet[host].pid), *command)


def expect_applications_to_work(network):
    server = network.address("h2")
    ping = on_host(network, "h1", "ping", "-c5", "-i0.01", "-s4000", "-W5",
                   server)
    assert " 5 received" in ping and "DUP" not in ping, ping

    page = os.urandom(1 << 20)
    (network.directory / "page").write_bytes(page)
    h2 = ["mnexec", "-a", str(network.mininet["h2"].pid)]
    network.spawn("iperf", *h2, "iperf", "-s", "-B", server)
    network.spawn("http", *h2, sys.executable, "-c",
                  "import http.server as h, socketserver as s;"
                  f"s.TCPServer(('{server}', 80), h.SimpleHTTPRequestHandler)"
                  ".serve_forever()")
    network.wait_until("the servers", lambda: len(
        on_host(network, "h2", "ss", "-Hltn").splitlines()) == 2)

    iperf = on_host(network, "h1", "iperf", "-c", server, "-n4M", "-P2", "-yC")
    sizes = [int(line.split(",")[7]) for line in iperf.splitlines()]
    assert len(sizes) >= 2 and min(sizes) >= 4 << 20, iperf
    on_host(network, "h1", "curl", "-qsSf", "--noproxy", "*", "-o", "copy",
            f"http://{server}/page")
    assert Path("copy").read_bytes() == page


def reference_counter(network, name):
    counters = controllers.ask_reference(network, "counters")
    return int(re.search(rf"{name}: (\d+)", counters)[1])


def attendre(network):
    network.relax_timers()
    controllers.start_reference(network, "attendre", LATE_SECOND_HOP)
    before = reference_counter(network, "packet-ins-flow")
    expect_clean_tcp(network, ways_that_ask=1)
    expect_clean_udp(network)
    # The controller's count must agree with that of the capture.
    assert (reference_counter(network, "packet-ins-flow") - before
            == traffic.UDP_FLOWS + traffic.TCP_CONNECTIONS)
    expect_applications_to_work(network)


def races(network, mode):
    controllers.start_reference(network, mode, LATE_SECOND_HOP)
    # Late packets can overtake only if the flow outlasts its set-up.
    udp = traffic.send_udp(network, flows=4, packets=2500)
    assert udp.packet_ins > 2 * udp.flows and udp.reordered, udp
    transit = reference_counter(network, "packet-ins-transit")
    assert (transit > 0) == (mode == "openflow"), transit


def link_failure(network):
    def rules_on_detour():
        return run("ovs-ofctl", "dump-flows", "s2", "udp").count("actions=")

    network.relax_timers()
    controllers.start_reference(network, "attendre", LATE_SECOND_HOP)
    expect_clean_udp(network, flows=10)
    assert rules_on_detour() == 0

    network.mininet.configLinkStatus("s1", "s3", "down")
    network.wait_until("the old paths to go", lambda: not any(
        "udp" in run("ovs-ofctl", "dump-flows", switch)
        for switch in network.switches()))
    network.wait_until("the link to go", lambda: controllers.ask_reference(
        network, "links").count("->") == 4)
    run("ovs-appctl", "revalidator/purge")
    expect_clean_udp(network, flows=10)
    assert rules_on_detour() == 10
    expect_clean_tcp(network, ways_that_ask=1)


def hop_by_hop(network):
    """Each of the three switches asks once."""
    expect_clean_tcp(network, 3)
    expect_clean_udp(network, 3)
    expect_applications_to_work(network)


def testcontroller(network, *options):
    network.relax_timers()
    network.enable_attendre()
    controllers.start_testcontroller(network, *options)
    hop_by_hop(network)


def learning_switch(network):
    network.relax_timers()
    network.enable_attendre()
    controllers.start_os_ken(network, "learning_switch")
    hop_by_hop(network)


def path_installer(network):
    network.relax_timers()
    network.enable_attendre()
    controllers.start_os_ken(network, "path_installer", "LATE_SWITCH=2:50")
    udp = traffic.send_udp(network, first_port=11000, flows=5)
    assert udp.packet_ins > udp.flows, udp

    network.enable_attendre("attendre-transit-wait=5000")
    expect_clean_tcp(network)
    expect_clean_udp(network)
    network.enable_attendre("attendre-transit-wait=200")
    expect_applications_to_work(network)


def start_example(network, path):
    network.relax_timers()
    network.enable_attendre("attendre-peer=true")
    controllers.start_os_ken(network, str(path))


def example_learning_switch(network):
    start_example(network, EXAMPLES / "learning_switch")
    hop_by_hop(network)
    assert "message_set" in run("ovs-ofctl", "dump-flows", "s2")


def example_route_flow(network):
    start_example(network, EXAMPLES / "route_flow")
    expect_clean_tcp(network, ways_that_ask=1)
    expect_clean_udp(network)
    assert "commands-received: 0" not in run("ovs-appctl", "attendre/show",
                                             "s2")


def example_before_porting(network):
    """The manual's diff, undone, must leave an ordinary application."""
    manual = (EXAMPLES.parents[2] / "docs" / "python.md").read_text()
    diff = re.search(r"```diff\n(.*?)```", manual, re.S)[1]
    source = (EXAMPLES / "route_flow.py").read_text()
    for hunk in diff.split("@@\n"):
        old, new = (re.sub(rf"^[{sign}].*\n|^.", "", hunk, flags=re.M)
                    for sign in "+-")
        assert source.count(new) == 1, new
        source = source.replace(new, old)
    assert "osken" not in source
    Path("before.py").write_text(source)

    start_example(network, Path("before").absolute())
    assert not traffic.send_udp(network, flows=5).lost
    assert "message_set" not in run("ovs-ofctl", "dump-flows", "s2")


def tcp_faults(network):
    """Returns how many segments the hosts found damaged, and how many they
    sent again.  A slow machine can make them repeat a SYN."""
    names = "TcpInCsumErrors", "TcpRetransSegs", "TcpExtTCPSynRetrans"
    totals = dict.fromkeys(names, 0)
    for host in "h1", "h2":
        for line in on_host(network, host, "nstat", "-asz",
                            *names).splitlines()[1:]:
            totals[line.split()[0]] += int(line.split()[1])
    damaged, repeated, syns = totals.values()
    return damaged, repeated - syns


def connect(network):
    """Returns the ends of a connection that waits long before it repeats."""
    with network.socket("h2", socket.SOCK_STREAM) as listener:
        listener.bind((network.address("h2"), 9001))
        listener.listen()
        client = network.socket("h1", socket.SOCK_STREAM)
        client.settimeout(60)
        client.connect(listener.getsockname())
        server = listener.accept()[0]
        server.settimeout(60)
        return client, server


def offloads(network, completes_checksums):
    """Nothing may be damaged or lost on its way through a hold or a command.
    The switch of Open vSwitch 3.1 sends a controller unfinished checksums,
    so there, as on stock, a connection's first packets are damaged."""
    def counters(switch):
        return parse_counters(run("ovs-appctl", "attendre/show", switch))

    for host in network.mininet.hosts:
        on_host(network, host.name, "sysctl", "net.ipv4.tcp_early_retrans=0")
        on_host(network, host.name, "ip", "route", "replace", "10.0.0.0/8",
                "dev", host.intf().name, "rto_min", "30s")
    network.relax_timers()
    controllers.start_reference(network, "attendre", LATE_SECOND_HOP)
    if completes_checksums == "yes":
        expect_clean_tcp(network, ways_that_ask=1)
        expect_clean_udp(network, flows=5)
        assert tcp_faults(network) == (0, 0)
        assert not counters("s1")["commands-sent-alone"]

    client, server = connect(network)
    before = tcp_faults(network)
    entry = "priority=65000,tcp,tp_dst=9001"
    with client, server, server.makefile("rb") as stream:
        # A small segment travels inside its command, and a large one behind
        # it.  Either then waits at s2 with its checksum still to do.
        for version, size in enumerate([100, 1 << 20], 1 << 60):
            run("ovs-ofctl", "add-flow", "s1", f"{entry},actions=encap("
                f"attendre(version={version},size=1,priority=65000,"
                "match(tcp,tp_dst=9001))),output:2")
            run("ovs-appctl", "revalidator/purge")
            data = os.urandom(size)
            with ThreadPoolExecutor() as pool:
                sending = pool.submit(client.sendall, data)
                network.wait_until("a hold", lambda: counters("s2")[
                    "packets-held"])
                held = counters("s2")
                run("ovs-ofctl", "add-flow", "s2", f"{entry},actions="
                    f"message_set(version={version},size=1),output:2")
                assert stream.read(size) == data
                sending.result()
        assert held["bytes-used"] > 2500 * held["packets-held"], held
    assert tcp_faults(network) == before


def proxied(network, scenario, *arguments):
    """Runs another scenario with the proxy before its controller."""
    network.spawn("proxy", "ovs-attendre-proxy", "--unixctl=proxy.ctl",
                  f"ptcp:{OPENFLOW_PORT + 1}:127.0.0.1",
                  f"tcp:127.0.0.1:{OPENFLOW_PORT}")
    network.controller_ports = dict.fromkeys(network.switches(),
                                             OPENFLOW_PORT + 1)
    globals()[scenario](network, *arguments)
    links = run("ovs-appctl", "-t", str(network.directory / "proxy.ctl"),
                "links")
    assert links.count("->") == len(network.transit_ports()), links


def equal_shadow(network):
    """Both sides set up real connections with commands, and must agree."""
    network.relax_timers()
    controllers.start_reference(network, "attendre", LATE_SECOND_HOP)
    network.spawn("second", "ovs-attendre-controller", "--state-file=second",
                  "punix:second.sock")
    shadow = network.spawn("shadow", "ovs-attendre", "shadow", "--warm-up=0",
                           "--patience=3000", "--controller=unix:second.sock",
                           *network.switches())
    log = network.directory / "shadow.log"

    def ask(program, daemon, *command):
        name = f"ovs-attendre-{program}.{network.pid(daemon)}.ctl"
        return run("ovs-appctl", "-t", str(network.directory / name), *command)

    def summary():
        return json.loads(ask("shadow", "shadow", "summary", "--json"))

    network.wait_until("the shadow", lambda: "Comparing" in log.read_text())
    network.wait_until("its controller to find the edges", lambda: ask(
        "controller", "second", "ports").count("edge") == 2)
    for host in "h1", "h2":
        on_host(network, host, "ip", "neighbour", "flush", "all")
    traffic.send_tcp(network)
    traffic.send_udp(network, flows=20, packets=10, rate=1000)
    n_flows = 2 * traffic.TCP_CONNECTIONS + 20
    network.wait_until("the verdicts",
                       lambda: summary()["flows"]["same"] >= n_flows)
    shadow.terminate()
    assert not network.reap("shadow"), log.read_text()
    assert "0 warning, 0 error" in log.read_text(), log.read_text()


if __name__ == "__main__":
    scenario = globals()[sys.argv[1]]
    links = TRIANGLE if scenario is link_failure else LINE
    with start_network(Path("lab"), links,
                       offloads=scenario is offloads) as network:
        scenario(network, *sys.argv[2:])
