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

"""Has processes race to commit policies, kills some, and sends packets."""

import collections
import os
import random
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import openflow as of
from harness import Bridge, Network, ethernet, ipv4, run, udp

N_WORKERS = 8
N_TRIES = 12

# A process that is killed during ASan's search for leaks leaves a report.
DOOMED = os.environ | {
    "ASAN_OPTIONS": os.getenv("ASAN_OPTIONS", "") + ":detect_leaks=0"}


def policy(worker, version):
    """Its two tables write its name into each packet.  A third keeps it."""
    name = f"02:00:00:00:{worker:02x}:{version:02x}"
    return (f"table=0 actions=set_field:{name}->eth_dst,goto_table:1\n"
            f"table=1 actions=set_field:{name}->eth_src,output:2\n"
            f"table=2,reg0={version},reg1={worker} actions=drop\n")


def commit(worker, patience):
    """Returns the version that it tried for, and its exit status."""
    old = int(run("ovs-attendre", "--timeout=60000", "read", "s1", "policy"))
    with subprocess.Popen(["ovs-attendre", "--timeout=60000", "commit",
                           f"--if-version={old}", "s1", "-"], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL,
                          env=None if patience is None else DOOMED) as process:
        try:
            process.communicate(policy(worker, old + 1), patience)
        except subprocess.TimeoutExpired:
            process.kill()
    return old + 1, process.returncode


def work(worker):
    """Every third try is killed, at some point of an ordinary one's life."""
    chance, usual = random.Random(worker), 0
    outcomes = []
    for number in range(N_TRIES):
        start = time.monotonic()
        doomed = number % 3 == 2
        outcomes.append(commit(worker, chance.uniform(0, usual / 2)
                               if doomed else None))
        usual = time.monotonic() - start
    return outcomes


def main():
    network = Network(pmd=True)
    bridge = Bridge(network, "s1", of.OF13, {})
    bridge.add_host(1)
    bridge.add_host(2)
    assert commit(N_WORKERS + 1, None) == (1, 0)

    seen = set()
    with ThreadPoolExecutor(N_WORKERS) as pool:
        workers = {n + 1: pool.submit(work, n + 1) for n in range(N_WORKERS)}
        while not all(worker.done() for worker in workers.values()):
            # Packets of new flows are translated, and the others are not.
            for source in 1, bridge.hosts[1].n_sent + 2:
                bridge.hosts[1].send(ethernet(source, source, ipv4(
                    17, 2, udp(7, bytes(20)))))
            network.wait(lambda: len(bridge.hosts[2].frames) == 2, "packets")
            while bridge.hosts[2].frames:
                frame = bridge.hosts[2].frames.pop()
                assert frame[:6] == frame[6:12], f"a mixture: {frame.hex()}"
                seen.add((frame[5], frame[4]))

    kept = sorted((int(version, 0), int(worker, 0)) for version, worker
                  in re.findall(r"reg0=(\w+),reg1=(\w+)",
                                "\n".join(bridge.flows())))
    last = int(run("ovs-attendre", "read", "s1", "policy"))
    assert [version for version, _ in kept] == list(range(1, last + 1)), kept
    assert len(seen) > 1 and seen <= set(kept), seen

    statuses = collections.Counter()
    for worker, future in workers.items():
        for version, status in future.result():
            statuses[status] += 1
            assert status or (version, worker) in kept, (worker, version)
    for version, worker in kept[1:]:
        assert {(version, 0), (version, -signal.SIGKILL)} & set(
            workers[worker].result()), (worker, version)
    print(statuses)
    assert set(statuses) == {0, 2, -signal.SIGKILL}, statuses
    network.close()


if __name__ == "__main__":
    main()
