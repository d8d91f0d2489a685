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

"""The cases of model.py that have a Python application."""

import re
from pathlib import Path

HERE = Path(__file__).resolve().parent
PYTHON = HERE.parents[2] / "python"
RACES = "--waive=one-packet-in,order"
REPLAYED = "the same happens on ovs-vswitchd"

# The project's own earn these verdicts in Mininet: see docs/measurements.md.
OWN = [
    ("examples/route_flow.py attendre 3 2 --threads", "pass", ""),
    ("examples/route_flow.py openflow 2 2 --replay", "fail", "(race 1)"),
    ("examples/learning_switch.py attendre 2 2", "pass", ""),
    ("apps/learning_switch.py attendre 2 2", "pass", ""),
    ("apps/learning_switch.py openflow 1 2 --waive=one-packet-in --replay",
     "fail", "order: "),
    (f"apps/learning_switch.py openflow 2 2 {RACES}", "pass", ""),
    ("apps/path_installer.py attendre 2 2", "pass", ""),
    ("MODE=attendre apps/route_flow.py attendre 6 2", "pass", ""),
    ("MODE=barrier apps/route_flow.py openflow 3 1", "pass", ""),
    ("MODE=openflow apps/route_flow.py openflow 2 2", "fail", "(race 1)"),
]

RIGHT = [(arguments, "pass", "") for arguments in (
    "Learning.py attendre 1 2 --flows=2",
    "Ryu.py attendre 2 2",
    "OpenFlow10.py attendre 2 2",
    "FollowsMoves.py attendre 2 1 --move",
    "TwoTables.py attendre 2 2",
    "Expiring.py openflow 2 1 --timeouts",
    "UsesBuffers.py attendre 2 2",
    "HasContext.py attendre 1 1",
    "WaitsForBarriers.py attendre 3 2",
    "Sets.py attendre 3 2 --threads",
    "Tags.py openflow 2 2",
    "Learning.py attendre 1 2 --topology=tree.dot",
    "Sets.py attendre 1 2 --topology=hostless.dot")]

FAULTY = [(f"{arguments} --replay", "fail", text) for arguments, text in (
    ("ForgetsFirstPacket.py attendre 2 2", "no-loss: "),
    ("CountsOnBuffers.py openflow 1 1", "no-loss: "),
    ("SendsFirstPacketTwice.py attendre 2 1", "no-duplicate: "),
    ("PacketBeforeEntry.py openflow 1 1", "(race 3)"),
    ("FirstHopFirst.py attendre 2 1", "no-loss: "),
    ("TooWide.py openflow 1 1", "no-loss: "),
    ("Learning.py attendre 2 1 --move", "A2 at the old port"),
    ("WaitsForBarriers.py openflow 2 1 --timeouts", "no-loss: "),
    ("Learning.py openflow 3 1 --topology=ring.dot", "no-loop: "),
    (f"LacksPrerequisite.py openflow 1 1 {RACES}", "no-loop: "),
    ("LeavesTag.py openflow 2 1", "no-loss: "),
    ("SetTooLarge.py attendre 2 2", "holds-end: "),
    ("SetTooSmall.py attendre 1 2", "order: "),
    ("CommandForWrongEntry.py attendre 2 1", "(race 2)"),
    ("ExpectsOnlyIp.py attendre 1 1", "no attribute 'src', at applications."),
    ("Learning.py attendre 1 3 --property=shallow.py", "custom: "))]

UNMODELLED = [(f"{name}.py attendre 1 1", "incomplete", text)
              for name, text in (
    ("HasThread", "a thread"), ("ReadsClock", "the clock (time.time), at ap"),
    ("OpensSocket", "a socket"), ("TossesCoin", "a random number"),
    ("HasGenerator", "a generator"), ("UsesGroup", "the action group, at ap"),
    ("AsksForCounters", "OFPFlowStatsRequest"))] + [
    (f"MODE=openflow apps/route_flow.py openflow 4 3 {RACES} --memory=320",
     "incomplete", "--memory"),

    # The real switch does not have the model's seeded fault.
    ("Sets.py attendre 2 1 --fault=dead-encap --replay", "incomplete",
     "with a command, where the model has")]

REFUSED = [(arguments, "error", text) for arguments, text in (
    ("misspelt.py attendre 1 1", "misspelt.py:2: "),
    ("shallow.py attendre 1 1", "no class that derives"),
    ("Learning.py attendre 1 1 --property=applications.py", "no property"),
    ("Learning.py attendre 1 1 --property=silent.py", "True or False"),
    ("Learning.py attendre 1 1 --topology=twice.dot", "twice.dot:3: port 1"),
    ("Learning.py attendre 1 1 --topology=tree.dot --move", "a second link"),
    ("learning attendre 1 1 --replay", "for Python applications"))]

RANDOM = [(f"random {arguments}", "pass", "") for arguments in (
    "examples/route_flow.py attendre 3 3 threads timeouts",
    "examples/route_flow.py openflow 2 2",
    "MODE=attendre apps/route_flow.py attendre 2 3 lose",
    "OpenFlow10.py attendre 2 2 timeouts",
    "FollowsMoves.py attendre 2 2 move",
    "UsesBuffers.py attendre 2 2 threads")]

CASES = OWN + RIGHT + FAULTY + UNMODELLED + REFUSED + RANDOM


def write_files(directory, manual):
    """The framework takes one application from a file, so each gets its own.
    The property and the ring are the manual's."""
    source = (HERE / "applications.py").read_text()
    files = {f"{name}.py": "import applications\n"
             f"class Main(applications.{name}): pass\n"
             for name in re.findall(r"^class (\w+)", source, re.M)}
    ring, = re.findall(r"```dot\n(.*?)```", manual, re.S)
    files.update({
        "applications.py": source,
        "Ryu.py": (PYTHON / "attendre_lab/apps/learning_switch.py").read_text(
            ).replace("os_ken", "ryu").replace(
                ".app_manager import OSKenApp", " import app_manager"
            ).replace("OSKenApp", "app_manager.RyuApp"),
        "shallow.py": re.findall(r"```python\n(.*?)```", manual, re.S)[-1],
        "silent.py": "def at_end(network): network.sent == network.delivered",
        "misspelt.py": "\nclass Main(\n",
        "ring.dot": ring,
        "tree.dot": 'graph { s7 [label="]"]; h1 -- s7:40; "s7" -- s2 -- h2\n'
                    "s7 -- s3 -- h3 }",
        "hostless.dot": "graph { s1:2 -- s2:1 }",
        "twice.dot": "graph {\nsender -- s1:1\ns1:1 -- replier\n}"})
    for name, text in files.items():
        Path(directory, name).write_text(text)
    Path(directory, "examples").symlink_to(PYTHON / "attendre/examples")
    Path(directory, "apps").symlink_to(PYTHON / "attendre_lab/apps")
