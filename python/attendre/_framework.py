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

"""os-ken or Ryu, which have the same API: whichever is running."""

import importlib
import importlib.util
import sys
from typing import Any

NAME = ("ryu" if "os_ken" not in sys.modules
        and ("ryu" in sys.modules or not importlib.util.find_spec("os_ken"))
        else "os_ken")

try:
    handler: Any = importlib.import_module(f"{NAME}.controller.handler")
    ofp_event: Any = importlib.import_module(f"{NAME}.controller.ofp_event")
    parser13: Any = importlib.import_module(
        f"{NAME}.ofproto.ofproto_v1_3_parser")
except ModuleNotFoundError as error:
    raise ImportError("attendre.osken needs os-ken or Ryu: install the Debian "
                      "package python3-os-ken") from error
