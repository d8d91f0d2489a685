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

"""Runs os-ken applications, also where os-ken has no osken-manager any more:

    python3 -m attendre.manager [OPTION]... APPLICATION..."""

from contextlib import suppress

from os_ken.lib import hub


def main() -> None:
    # Where os-ken uses green threads, this has to come before its other parts.
    hub.patch(thread=True)

    # Importing these registers their options.
    from os_ken import cfg, log
    from os_ken.base.app_manager import AppManager
    from os_ken.controller import controller  # noqa: F401

    cfg.CONF.register_cli_opt(cfg.MultiStrOpt(
        "application", positional=True, required=True,
        help="a module, or the path of a file"))
    cfg.CONF(prog="python3 -m attendre.manager", project="os_ken")
    log.init_log()
    with suppress(KeyboardInterrupt):
        AppManager.run_apps(cfg.CONF.application)


if __name__ == "__main__":
    main()
