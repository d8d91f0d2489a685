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

"""An os-ken application that answers a packet-in with rules for the whole
path, in a network without loops.  It knows nothing of Attendre.

LATE_SWITCH=DPID:MS in the environment delays the rules for one switch."""

import os
from typing import Any

import learning_switch
from os_ken.lib import hub

LATE_DPID, LATE_MS = map(int, os.environ.get("LATE_SWITCH", "0:0").split(":"))


class PathInstaller(learning_switch.LearningSwitch):
    def install(self, switch: Any, fields: dict[str, Any]) -> None:
        for hop, ports in self.ports.items():
            source = ports.get(fields["eth_src"])
            destination = ports.get(fields["eth_dst"])
            # In a tree, a switch is on the path if it separates the hosts.
            if source and destination and source != destination:
                if hop.id == LATE_DPID:
                    hub.spawn_after(LATE_MS / 1000, super().install, hop,
                                    fields)
                else:
                    super().install(hop, fields)
