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

"""Plants faults in a relay before br1, for "ovs-attendre compare" to find:

    compare.py [--seed=N] [--whole] [FAULT...]

Each fault must show with the symptom that its class names.  With --whole, the
search does not stop there, and this prints how many groups it made.

    compare.py --with FAULT COMMAND...

runs COMMAND while the socket "relay" has that fault."""

import argparse
import json
import re
import struct
import subprocess
import sys

import openflow as of
from openflow import OF10, OF13, changed_flow_mod, flow_mod_field, patched
from relay import Relay, Server

BAD_REQUEST, BAD_ACTION = 1, 2
SET_VLAN_VID, SET_NW_TOS = 1, 8
OF10_NORMAL, OF10_CONTROLLER = 0xfffa, 0xfffd
FAULTS = {}


def of10_actions(message):
    """Yields the offset, type and first argument of each action."""
    if message[0] == OF10 and message[1] == of.FLOW_MOD:
        offset, end = 72, len(message)
    elif message[0] == OF10 and message[1] == of.PACKET_OUT:
        offset, end = 16, 16 + int.from_bytes(message[14:16], "big")
    else:
        return
    while offset + 8 <= min(end, len(message)):
        kind, length, argument = struct.unpack_from("!HHH", message, offset)
        yield offset, kind, argument
        offset += max(length, 8)


def has_action(message, kind, test=lambda argument: True):
    return any(found == kind and test(argument)
               for _, found, argument in of10_actions(message))


def is_error(message, kind, *codes):
    return message[1] == of.ERROR and any(
        message[8:12] == struct.pack("!HH", kind, code) for code in codes)


class Discreet(Relay):
    """An error quotes the request as it came, so that this does not give away
    a fault that changes it."""

    def __init__(self, *args):
        super().__init__(*args)
        self.originals, self.late, self.is_hung = {}, [], False

    def reply(self, message):
        if message[1:2] == bytes([of.ERROR]):
            start = {b"\xb0\xc2": 20, b"\xff\xff": 16}.get(message[8:10], 12)
            quote = self.originals.pop(of.xid_of(message), message[start:])
            message = of.message(message[0], of.ERROR,
                                 message[8:start] + quote, of.xid_of(message))
        super().reply(message)


def fault(directions, symptom):
    """Makes a relay of a function that gets each "request", "reply" or both.
    It returns what is passed on: b"" for nothing, None for the same."""
    def register(change):
        def handler(pass_on):
            def handle(self, message):
                changed = change(self, message)
                if changed and directions == "request":
                    self.originals[of.xid_of(message)] = message[:64]
                pass_on(self, message if changed is None else changed)
            return handle

        FAULTS[change.__name__] = type(change.__name__, (Discreet,), {
            "symptom": symptom,
            **{name: handler(getattr(Discreet, name))
               for name in directions.split()}})
    return register


# The kinds in section 2.7.1 of the thesis.

@fault("request reply", "connection: works / refuses OpenFlow13")
def hello_offers_less(relay, message):
    if message[1] == of.HELLO and message[0] != OF10:
        return of.message(OF10, of.HELLO)


@fault("reply", "flow-removed: more on the first")
def timeouts_are_not_reported(relay, message):
    if message[1] == of.FLOW_REMOVED:
        if message[58 if message[0] == OF10 else 18] < 2:
            return b""


@fault("request", "error: OFPBAC_BAD_ARGUMENT / none")
def bad_vlan_or_tos_is_dropped(relay, message):
    if (has_action(message, SET_VLAN_VID, lambda vid: vid > 4095)
            or has_action(message, SET_NW_TOS, lambda tos: tos & 0x300)):
        return b""


@fault("request", "error: none / OFPBAC_BAD_OUT_PORT")
def output_to_the_in_port_is_refused(relay, message):
    if (flow_mod_field(message, "command") == of.ADD and not message[11] & 1
            and has_action(message, 0, lambda port: (
                port == int.from_bytes(message[12:14], "big")))):
        relay.refuse(message, BAD_ACTION, 4)
        return b""


@fault("reply", "error: OFPBRC_BUFFER_UNKNOWN / none")
def bad_buffer_gets_no_error(relay, message):
    if is_error(message, BAD_REQUEST, 8):
        return b""


@fault("request", "connection: works / closes")
def packet_out_to_controller_crashes(relay, message):
    if message[1] == of.PACKET_OUT and has_action(
            message, 0, lambda port: port == OF10_CONTROLLER):
        relay.close()


@fault("request", "connection: works / closes")
def packet_out_with_vlan_crashes(relay, message):
    if message[1] == of.PACKET_OUT and has_action(message, SET_VLAN_VID):
        relay.close()


@fault("request", "connection: works / hangs")
def queue_config_of_port_0_hangs(relay, message):
    relay.is_hung |= (message[:2] == b"\x01\x14" and message[8:10] == bytes(2)
                      or message[:2] == b"\x04\x16"
                      and message[8:12] == bytes(4))
    if relay.is_hung:
        return b""


@fault("request", "error: OFPB.* / OFPBRC_BUFFER_UNKNOWN")
def buffer_is_checked_first(relay, message):
    if (message[0] in (OF10, OF13) and message[1] == of.PACKET_OUT
            and len(message) > 24 and message[8:12] != b"\xff" * 4):
        relay.refuse(message, BAD_REQUEST, 8)
        return b""


@fault("reply", "error: OFPBRC_BAD_STAT / none")
def unknown_statistics_are_ignored(relay, message):
    if is_error(message, BAD_REQUEST, 2):
        return b""


@fault("request", "error: OFPFMFC_.* / none")
def emergency_entries_are_taken(relay, message):
    flags = flow_mod_field(message, "flags")
    if message[0] == OF10 and flags and flags & 4:
        return b""


@fault("request", "error: .* / OFPBAC_BAD_OUT_PORT")
def normal_is_missing(relay, message):
    if has_action(message, 0, lambda port: port == OF10_NORMAL):
        relay.refuse(message, BAD_ACTION, 4)
        return b""


# Messages that bear on each other.

@fault("request", "entry: more on the first")
def strict_deletion_is_loose(relay, message):
    if flow_mod_field(message, "command") == of.DELETE_STRICT:
        return changed_flow_mod(message, command=of.DELETE)


@fault("request", "entry: ")
def loose_modification_is_strict(relay, message):
    if flow_mod_field(message, "command") == of.MODIFY:
        return changed_flow_mod(message, command=of.MODIFY_STRICT)


@fault("request", "entry: ")
def cookie_mask_is_whole(relay, message):
    if flow_mod_field(message, "cookie_mask"):
        return changed_flow_mod(message, cookie_mask=-1)


@fault("request", "entry: more on the first")
def out_port_is_ignored(relay, message):
    if flow_mod_field(message, "out_port") is not None:
        return changed_flow_mod(message, out_port=of.ANY)


@fault("request", "error: OFPFMFC_OVERLAP / none")
def overlap_is_not_checked(relay, message):
    if flags := flow_mod_field(message, "flags"):
        return changed_flow_mod(message, flags=flags & ~of.CHECK_OVERLAP)


@fault("request", "entry: match differs|error: |entry: more")
def top_priority_is_one_less(relay, message):
    if flow_mod_field(message, "priority") == 0xffff:
        return changed_flow_mod(message, priority=0xfffe)


@fault("request", "error: OFPGMFC_GROUP_EXISTS / none")
def adding_a_group_replaces_it(relay, message):
    if message[:2] == bytes([OF13, of.GROUP_MOD]) and message[8:10] == b"\0\0":
        relay.switch.send(of.message(OF13, of.GROUP_MOD, b"\0\2\0\0"
                                     + message[12:16], of.xid_of(message)))


@fault("request", "output: ")
def flood_includes_the_in_port(relay, message):
    for offset, kind, port in of10_actions(message):
        if message[1] == of.PACKET_OUT and (kind, port) == (0, 0xfffb):
            message = (message[:offset] + of.output(OF10, 0xfff8)
                       + message[offset:])
            return patched(patched(message, 2, 2, len(message)), 14, 2,
                           int.from_bytes(message[14:16], "big") + 8)


@fault("reply", "packet-in: data_crc differs")
def long_packet_ins_are_garbled(relay, message):
    if message[1] == of.PACKET_IN and len(message) > 160:
        return message[:-1] + bytes([message[-1] ^ 1])


@fault("request", "output: |packet-in: |error: .* / none")
def full_size_packets_are_dropped(relay, message):
    if message[1] == of.PACKET_OUT and len(message) > 1400:
        return b""


@fault("reply", "reply: more on the second")
def errors_come_after_the_barrier(relay, message):
    if message[1] == of.ERROR:
        relay.late.append(message)
        return b""
    while relay.late:
        relay.controller.send(message)
        message = relay.late.pop(0)
    return message


# What may rightly differ.

@fault("reply", None)
def nothing_that_counts(relay, message):
    """Gives buffer IDs, other durations and names, and dumps in reverse."""
    start = 12 if message[0] == OF10 else 16
    if message[1] == of.PACKET_IN:
        return patched(message, 8, 4, 77)
    if message[1] == of.FLOW_REMOVED:
        return patched(message, 60 if message[0] == OF10 else 20, 4, 9)
    if message[1] == (17 if message[0] == OF10 else 19):
        if message[8:10] == b"\0\0":
            return message[:start] + b"Other\0" + message[start + 6:]
        if message[8:10] == b"\0\1":
            entries, rest = [], message[start:]
            while length := int.from_bytes(rest[:2], "big"):
                entries.append(patched(rest[:length],
                                       44 if message[0] == OF10 else 4, 4, 9))
                rest = rest[length:]
            return message[:start] + b"".join(reversed(entries))


@fault("request", None)
def dies_for_good(relay, message):
    if message[1] == of.PACKET_OUT:
        relay.server.target = "nowhere"
        relay.close()


def compare(*options):
    result = subprocess.run(["ovs-attendre", "compare", "--json", *options,
                             "br0", "unix:relay"], stdout=subprocess.PIPE)
    report = json.loads(result.stdout)
    assert result.returncode == (2 if report["differences"] else 0), report
    return report


def symptoms(report):
    return [case["symptom"] for group in report["differences"]
            for case in group["cases"]]


def check(name, seed, is_whole):
    """The finding must be small, and show again when it is replayed."""
    with Server(FAULTS[name], "relay", "br1.mgmt"):
        report = compare(f"--seed={seed}", f"--save={name}.txt",
                         *([] if is_whole else ["--stop-after=1"]))
        found = symptoms(report)
        is_found = (any(re.match(FAULTS[name].symptom, s) for s in found)
                    and set(symptoms(compare(f"--replay={name}.txt")))
                    == set(found)
                    and len(report["differences"][0]["cases"][0]["steps"]) < 4)
    print(f"{name}: {'found' if is_found else 'MISSED'}, in {report['runs']} "
          f"runs, {len(report['differences'])} groups: {found}", flush=True)
    return is_found


def main():
    if sys.argv[1:2] == ["--with"]:
        with Server(FAULTS[sys.argv[2]], "relay", "br1.mgmt"):
            return subprocess.run(sys.argv[3:]).returncode

    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--whole", action="store_true")
    parser.add_argument("faults", nargs="*", default=[
        name for name, relay in FAULTS.items() if relay.symptom])
    args = parser.parse_args()
    return not all([check(name, args.seed, args.whole)
                    for name in args.faults])


if __name__ == "__main__":
    sys.exit(main())
