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

"""What the experiments share: the two builds, and a switch to run one in."""

import os
import subprocess
import tempfile
from collections import deque, namedtuple
from contextlib import ExitStack, chdir, closing, contextmanager
from pathlib import Path

import harness
from attendre.daemons import Daemons, run
from attendre_lab.linux import network_namespace
from connection import is_listening

VARIANTS = "stock", "attendre"

# One run of some variants.  'measure' takes the Lab of one, and yields tuples
# of a case, a metric and a value, or END_OF_TURN to let the next one go on.
Step = namedtuple("Step", "variants run measure")
END_OF_TURN = None


class Failure(Exception):
    """The switch broke a promise, or a measurement is void."""


def alternate(n_runs, measure, variants=VARIANTS):
    """The order flips from run to run, so that drift favors neither."""
    return [Step([variant], number + 1, measure) for number in range(n_runs)
            for variant in (variants[::-1] if number % 2 else variants)]


@contextmanager
def surroundings_kept():
    """Restores the environment and the network namespace at its end."""
    environment = dict(os.environ)
    with network_namespace(os.getpid()):
        yield
    os.environ.update(environment)


def take_turns(labs, measure):
    """Runs 'measure' in all 'labs' by turns.  Yields each result with its
    variant and run."""
    def turns(lab):
        with lab, closing(measure(lab)) as results:
            for result in results:
                if result is END_OF_TURN:
                    with surroundings_kept():
                        yield result
                else:
                    yield lab.variant, lab.run, *result

    with surroundings_kept(), ExitStack() as cleanup:
        waiting = deque(cleanup.enter_context(closing(turns(lab)))
                        for lab in labs)
        while waiting:
            results = waiting.popleft()
            for result in results:
                if result is END_OF_TURN:
                    waiting.append(results)
                    break
                yield result


def parse_results(text):
    """Yields the pairs of a name and a number that attendre-load prints."""
    words = text.split()
    return zip(words[::2], map(float, words[1::2]))


def check_order(tally, counters):
    """P2 and P3 hold unless a hold has timed out or met a limit."""
    excused = any(counters[name] for name in (
        "holds-timed-out", "max-flows-reached", "max-packets-reached",
        "max-bytes-reached"))
    if tally["doubled"] or (tally["reordered"] and not excused):
        raise Failure(f"P2 or P3 is broken: {tally}")


@contextmanager
def spare_core():
    """Keeps this process and its new children off one core, and yields it."""
    cores = os.sched_getaffinity(0)
    if len(cores) < 2:
        raise Failure("this needs two cores")
    os.sched_setaffinity(0, cores - {max(cores)})
    try:
        yield max(cores)
    finally:
        os.sched_setaffinity(0, cores)


class Lab:
    """The setting of one variant in one Step."""

    def __init__(self, builds, variant, run, directory, progress):
        self.variant, self.run = variant, run
        self.on = variant == "attendre"
        self.directory, self.progress = directory, progress

        # Only the switch differs between the variants.
        ours = builds["attendre"]
        self.stock = builds["stock"] / "vswitchd" / "ovs-vswitchd"
        switch = ours if self.on else builds["stock"]
        self.path = [switch / "vswitchd", ours / "utilities", ours / "ovsdb",
                     ours / "tests" / "bench"]

    def __enter__(self):
        self.old_path = os.environ["PATH"]
        os.environ["PATH"] = ":".join([*map(str, self.path), self.old_path])
        return self

    def __exit__(self, *_):
        os.environ["PATH"] = self.old_path

    def new_directory(self):
        """Returns an unused name, short enough for sockets."""
        return Path(tempfile.mkdtemp(dir=self.directory)) / "s"

    @contextmanager
    def switch(self, *command):
        """Runs ovs-vswitchd by 'command', in a new network namespace."""
        directory = self.new_directory()
        directory.mkdir()
        with network_namespace(), chdir(directory), ExitStack() as cleanup:
            run("ip", "link", "set", "lo", "up")
            switch = Switch(directory, cleanup, command)
            yield switch
            switch.check_daemons()


class Switch(Daemons):
    def __init__(self, directory, cleanup, command):
        super().__init__(directory, cleanup)
        self.cleanup = cleanup
        pid = self.start_switch(*command, "--disable-system")
        self.wait_until("ovs-vswitchd",
                        lambda: is_listening(f"ovs-vswitchd.{pid}.ctl"))
        self.network = harness.Network()
        cleanup.callback(self.network.control.sock.close)
        self.appctl = self.network.appctl

    def add_bridge(self, name, on):
        harness.vsctl(f"add-br {name} -- set Bridge {name} fail_mode=secure "
                      f"other_config:datapath-id={int(name[1:]):016x} "
                      "datapath_type=netdev "
                      + "other_config:attendre=true" * on)

    def counters(self):
        """Returns Attendre's, summed over the bridges."""
        return harness.parse_counters(self.appctl("attendre/show"))


def load(*arguments):
    """Runs attendre-load to its end, and returns its results."""
    done = subprocess.run(["attendre-load", *map(str, arguments)], text=True,
                          capture_output=True, timeout=600)
    if done.returncode:
        raise Failure(done.stderr.strip())
    return list(parse_results(done.stdout))
