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

"""Compares our switch with unpatched upstream on random scenarios.

    network     The bridges and ports that every scenario runs on.
    packets     The frames, each of which says who it is.
    steps       What a scenario is made of, and the commands that replay it.
    pipeline    Random entries, groups and meters.
    generate    A seed's scenario.
    switch      One ovs-vswitchd, which takes steps and shows their results.
    run         A scenario on our switch, following the held packets.
    way         What stock's trace says of a packet's way to a hold.
    counters    How far counters may be from stock's.
    judge       Which results stock allows.
    shrink      The least of a scenario that still fails.

With --controllers, a scenario has one table, and controllers that react:

    habits      What they do, and a seed's scenario.
    dialogue    A scenario on one switch.
    fairness    Whether they fared as well as with stock.

With --cache, no packet is held, and datapath flows outlast changes:

    cache       A seed's scenario, and whether a flow is stale in it.

docs/oracle.md says how to use it.
"""
