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

"""One ovs-vswitchd with the oracle's network, which runs many scenarios.

It has no thread that forwards or revalidates, and its clock is stopped, so the
same steps always have the same results.  Each turn of its main loop receives a
packet, sends packet-ins, reads OpenFlow, and then reads one unixctl connection
after the other.  So if it answers on one connection and then on an earlier
one, a new turn has come that far.
"""

import collections
import contextlib
import os
import shlex
import shutil
import socket
import struct
import subprocess
import time

import openflow as of
from attendre.daemons import run
from connection import PATIENCE, Channel, Died, JsonRpc, Stuck
from daemon import Daemon

from . import network, steps

OF12, OF15 = 3, 6
PORT_MOD, TABLE_MOD, MULTIPART, MULTIPART_REPLY = 16, 17, 18, 19
BARRIER, BARRIER_REPLY = 20, 21
FLOW_STATS, GROUP_STATS, METER_STATS = 1, 6, 9
PORT_FLAGS = {"receive": 1 << 2, "forward": 1 << 5, "packet-in": 1 << 6}
TABLE_MISS = {"controller": 0, "continue": 1, "drop": 2}
UNREADABLE_FIELDS = "in_port=", "vlan_tci1=", "mpls_lse", "tcp_flags="
NO_COOKIE = b"\xff" * 8
PCAP_MAGIC = struct.pack("=I", 0xa1b2c3d4)

# What left the switch.  'place' is a port's name, or for a packet-in a
# bridge's.  Then 'context' is all that it says besides its buffer ID.
Output = collections.namedtuple("Output", "place frame context")


class Malformed(Exception):
    """A step's text does not parse."""


class Encoder:
    """Makes OpenFlow messages of steps, with attendre-encode."""

    def __init__(self, program):
        self.process = subprocess.Popen([program], stdin=subprocess.PIPE,
                                        stdout=subprocess.PIPE, text=True)
        self.known = {}

    def close(self):
        self.process.communicate()

    def learn(self, some_steps):
        """Encodes many steps in one exchange."""
        if len(self.known) > 10000:
            self.known.clear()
        new = [step for step in some_steps
               if isinstance(step, steps.Ofctl) and step not in self.known
               and step.command not in ("mod-port", "mod-table")]
        answers = self.ask([f"{step.command} {step.text}" for step in new])
        self.known.update(zip(new, map(bytes.fromhex, answers)))

    def ask(self, lines):
        if not lines:
            return []
        self.process.stdin.write("".join(line + "\n" for line in lines))
        self.process.stdin.flush()
        answers = [self.process.stdout.readline().strip() for _ in lines]
        for line, answer in zip(lines, answers):
            if answer.startswith("error"):
                raise Malformed(line, answer)
        return answers

    def fields(self, frame):
        """Returns a frame's flow, as "ofproto/trace" reads it."""
        if frame not in self.known:
            fields, = self.ask([f"fields {frame.hex()}"])
            self.known[frame] = ",".join(
                field for field in fields.split(",")
                if not field.startswith(UNREADABLE_FIELDS)
            ).replace(",tp_", f",{fields[:3]}_")
        return self.known[frame]

    def encode(self, step):
        if step.command == "mod-port":
            port, flag = step.text.split()
            mask = PORT_FLAGS[flag.removeprefix("no-")]
            mac = network.mac(step.bridge, int(port)).replace(":", "")
            return of.message(OF15, PORT_MOD, struct.pack(
                "!I4x6s2xII", int(port), bytes.fromhex(mac),
                mask * flag.startswith("no-"), mask))
        elif step.command == "mod-table":
            table, miss = step.text.split()
            return of.message(OF12, TABLE_MOD, struct.pack(
                "!B3xI", int(table), TABLE_MISS[miss]))
        elif step not in self.known:
            self.learn([step])
        return self.known[step]


class Controller(Channel):
    def __init__(self, switch, bridge, version):
        super().__init__(f"{switch.directory}/{bridge}.mgmt", switch.process)
        self.switch, self.bridge, self.version = switch, bridge, version
        self.unsent = [of.message(version, of.HELLO)]
        self.replies = []

    def start_barrier(self):
        self.write(b"".join(self.unsent) + of.message(self.version, BARRIER))
        self.unsent.clear()

    def handle_messages(self, flags=0):
        """Goes on until a barrier's reply, or until a read finds nothing."""
        while message := self.read(flags):
            kind = message[1]
            if kind == BARRIER_REPLY:
                return
            elif kind == of.PACKET_IN:
                if self.version == OF12:    # It has no cookie.
                    message = message[:16] + bytes(8) + message[16:]
                end = 24 + padded(message, 26)
                self.switch.outputs.append(Output(
                    self.bridge, message[end + 2:], message[12:end]))
            elif kind == MULTIPART_REPLY:
                self.replies.append(message)
            elif kind == of.ERROR:
                self.switch.errors.append(message[8:12].hex())
            elif kind == of.ECHO_REQUEST:
                self.unsent.append(of.message(self.version, of.ECHO_REPLY))


def padded(data, offset):
    """Returns the length at 'offset', rounded up to a multiple of 8."""
    return (data[offset] << 8 | data[offset + 1]) + 7 & ~7


def describe_packet_in(context):
    reason, table, cookie = struct.unpack_from("!2xBBQ", context)
    return (f"reason={reason} table={table} cookie={cookie:#x} "
            f"oxm={context[16:].hex()}")


def without_tunnel_option(output):
    """Takes tun_metadata0 out of a packet-in."""
    if not output.context:
        return output
    length, = struct.unpack_from("!H", output.context, 14)
    fields, start = b"", 16
    while start < 12 + length:
        end = start + 4 + output.context[start + 3]
        if not output.context.startswith(b"\x00\x01\x50", start):
            fields += output.context[start:end]
        start = end
    return output._replace(
        context=output.context[:12] + bytes(4) + fields)


def has_no_cookie(output):
    return output.context[4:12] == NO_COOKIE


def without_cookie(output):
    return output._replace(context=output.context and (
        output.context[:4] + NO_COOKIE + output.context[12:]))


def packet_in_port(context):
    """Returns the input port, which is the first field if there is one."""
    header, port = struct.unpack_from("!II", context.ljust(24, b"\0"), 16)
    return port if header == 0x80000004 else of.CONTROLLER


def parse_statistics(bridge, message, counters):
    """Adds packets and bytes.  Learned entries share their cookie."""
    kind, body = message[9], message[16:]
    while body:
        length, = struct.unpack_from("!H", body, 4 * (kind == METER_STATS))
        record, body = body[:length], body[length:]
        if kind == FLOW_STATS:
            name = "entry", int.from_bytes(record[16:24], "big")
            counters[(bridge, *name, "exists")] += 1

            # The duration and the idle time come before the counts.
            start = 24 + padded(record, 26) + 4
            counts = {"": struct.unpack_from("!24x4xQ4xQ", record, start)}
        elif kind == GROUP_STATS:
            name = "group", int.from_bytes(record[4:8], "big")
            counts = {f"bucket {i} ": pair for i, pair
                      in enumerate(struct.iter_unpack("!QQ", record[40:]))}
            counts[""] = struct.unpack_from("!QQ", record, 16)
        else:
            name = "meter", int.from_bytes(record[:4], "big")
            counts = {"": struct.unpack_from("!QQ", record, 16),
                      "dropped ": struct.unpack_from("!QQ", record, 40)}
        for part, (n_packets, n_bytes) in counts.items():
            counters[(bridge, *name, part + "packets")] += n_packets
            counters[(bridge, *name, part + "bytes")] += n_bytes


EMPTY_MATCH = of.oxm_match({})
STATISTICS_REQUESTS = b"".join(
    of.message(OF15, MULTIPART, struct.pack("!H6x", kind) + body)
    for kind, body in (
        (FLOW_STATS, struct.pack("!B3xII20x", of.ALL_TABLES, of.ANY, of.ANY)
         + EMPTY_MATCH),
        (GROUP_STATS, struct.pack("!I4x", 0xfffffffc)),
        (METER_STATS, struct.pack("!I4x", 0xffffffff))))
DELETE_ENTRIES = of.message(OF15, of.FLOW_MOD, of.flow_mod(
    of.OF13, {}, table=of.ALL_TABLES, command=of.DELETE)[8:])


class Switch:
    def __init__(self, program, schema, directory, encoder):
        self.program, self.schema = program, schema
        self.directory, self.encoder = os.path.abspath(directory), encoder
        self.daemon = self.process = None
        self.channels, self.captures = [], {}
        self.keeps_flows = False    # Through changes.

    def start(self):
        shutil.rmtree(self.directory, ignore_errors=True)
        os.makedirs(self.directory)
        self.n_scenarios = 0
        self.outputs, self.errors = [], []
        self.undo = {}
        self.has_datapath_flows = self.has_port = True
        self.learns = False
        self.listener = None
        self.bridges = network.BRIDGES

        self.daemon = Daemon(self.directory, self.schema)
        run("ovs-vsctl", f"--db=unix:{self.directory}/db.sock", "--no-wait",
            *shlex.split(" -- ".join([
                "set Open_vSwitch . other_config:n-revalidator-threads=1 "
                "other_config:stats-update-interval=1000000000",
                *network.vsctl_commands()])))

        # Reports go to the standard error.  Without a sanitizer, a use after
        # free still meets garbage.
        self.daemon.environment.update(
            {name: os.environ.get(name, "") + ":log_path=stderr"
             for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS")},
            MALLOC_PERTURB_="165")

        # To warn of a loop, upstream traces the packet as if its datapath port
        # were its OpenFlow port, and raises the packet-ins of that trace.
        self.daemon.start(self.program, "-vfile:warn",
                          "-vofproto_dpif_upcall:err")
        self.process = self.daemon.switch
        self.database = self.connect("db.sock", self.process)
        self.early_control = self.connect("control", self.process)
        self.control = self.connect("control", self.process)
        self.last_control, self.needs_turn = None, False
        self.configuration = 0
        self.transact()

        self.controllers = {bridge: Controller(self, bridge, OF15)
                            for bridge in network.BRIDGES}
        for controller in self.controllers.values():
            self.channels.append(controller)
            controller.unsent.append(
                of.set_miss_send_len(OF15, of.WHOLE_PACKET))
        for command in network.APPCTL_COMMANDS:
            self.control.call(command.split())
        for command in network.OFCTL_COMMANDS:
            self.take(steps.Ofctl(*command))
        self.undo.clear()
        self.barrier()
        assert not self.errors, self.errors
        for bridge, ports in network.HOST_PORTS.items():
            for port in ports:
                name = network.port_name(bridge, port)
                self.captures[name] = os.open(
                    f"{self.directory}/{name}.pcap", os.O_RDONLY)

    def connect(self, name, process):
        self.channels.append(JsonRpc(f"{self.directory}/{name}", process))
        return self.channels[-1]

    def stop(self):
        """Ends it in good order, so that a sanitizer can look for leaks."""
        self.control.call(["revalidator/resume"], ["exit"])
        try:
            status = self.process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            raise Stuck("it does not exit") from None
        if status or self.complaints():
            raise Died("it did not exit cleanly")
        self.kill()

    def kill(self):
        if self.daemon:
            self.daemon.destroy()
        for channel in self.channels:
            channel.sock.close()
        for capture in self.captures.values():
            os.close(capture)
        self.daemon = self.process = None
        self.channels, self.captures = [], {}

    def complaints(self):
        """Returns the reports of sanitizers and of failed assertions."""
        with open(f"{self.directory}/ovs-vswitchd.log") as log:
            return self.daemon.read_output() + "".join(
                line for line in log if "|EMER|" in line)

    def bury(self, error):
        """Cleans up after 'error', and returns lines that explain it."""
        if not isinstance(error, Stuck):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE)
        lines = [f"{error}, exit status {self.process.poll()}",
                 *self.complaints().splitlines()]
        self.kill()
        return lines

    def active_controllers(self):
        controllers = [self.controllers[bridge] for bridge in self.bridges]
        return controllers + [self.listener] if self.listener else controllers

    def barrier(self):
        controllers = self.active_controllers()
        self.needs_turn = False
        for controller in controllers:
            controller.start_barrier()
        for controller in controllers:
            controller.handle_messages()

    def send_messages(self):
        if any(self.controllers[bridge].unsent for bridge in self.bridges):
            self.barrier()

    def appctl(self, *requests):
        self.send_messages()
        if self.needs_turn and self.last_control is not self.control:
            self.barrier()
        self.last_control = (self.early_control if self.needs_turn
                             else self.control)
        self.needs_turn = False
        return self.last_control.call(*requests)

    def turn(self):
        """Makes sure of a new turn before the next step."""
        self.appctl(["version"])
        self.needs_turn = True

    def purge(self):
        """Credits the datapath's counts to the entries, before they change."""
        if self.has_datapath_flows and not self.keeps_flows:
            self.appctl(["revalidator/purge"])
            self.has_datapath_flows = False

    def transact(self, *operations):
        """Changes the database, and waits until the switch has obeyed."""
        self.configuration += 1
        root = {"table": "Open_vSwitch", "where": []}
        for results in self.database.call(
                ["transact", "Open_vSwitch", *operations,
                 {"op": "update", **root,
                  "row": {"next_cfg": self.configuration}}],
                ["transact", "Open_vSwitch",
                 {"op": "wait", **root, "columns": ["cur_cfg"], "until": "==",
                  "rows": [{"cur_cfg": self.configuration}]}]):
            assert not any("error" in result for result in results), results

    def take(self, step):
        """Takes a step.  An OpenFlow message may wait for the next one."""
        if isinstance(step, (steps.Receive, steps.Command)):
            self.receive(*step.on_the_wire())
            return

        self.purge()
        if isinstance(step, steps.Ofctl):
            self.ofctl(step)
        elif isinstance(step, steps.PacketOut):
            self.ofctl(step.as_ofctl())
            self.barrier()
            self.has_datapath_flows = True
        elif isinstance(step, steps.Listen):
            self.listen(Controller(self, "br0", OF12))
        elif isinstance(step, steps.Warp):
            self.appctl(["time/warp", str(step.ms)])
        elif isinstance(step, steps.Flush):
            self.appctl(["attendre/flush", step.bridge])
        else:
            self.send_messages()
            if isinstance(step, steps.SetPort):
                self.set_port(step.exists)
            else:
                self.set_attendre(step.bridge, step.on)
            self.turn()

    def listen(self, listener):
        """Moves br0's packet-ins to 'listener', or back if it is None."""
        self.controllers["br0"].unsent.append(
            of.set_miss_send_len(OF15, 0 if listener else of.WHOLE_PACKET))
        if listener:
            listener.unsent.append(of.set_miss_send_len(OF12, of.WHOLE_PACKET))
        else:
            self.listener.sock.close()
        self.listener = listener
        self.turn()

    def receive(self, port, frame):
        # A datapath flow may be stale once a packet has taught the switch.
        purge = [["revalidator/purge"]] * (self.learns
                                           and self.has_datapath_flows)
        self.appctl(*purge, ["netdev-dummy/receive", port, frame.hex()])
        self.needs_turn = self.has_datapath_flows = True

    def ofctl(self, step):
        message = self.encoder.encode(step)
        controller = self.controllers.get(step.bridge)
        if controller and message[0] == OF15:
            # Bridges take their messages in no particular order.
            if not controller.unsent:
                self.send_messages()
            controller.unsent.append(message)
        else:
            self.send_messages()
            controller = Controller(self, step.bridge, message[0])
            with controller.sock:
                controller.unsent.append(message)
                controller.start_barrier()
                controller.handle_messages()
        if step.command in ("mod-port", "mod-table", "del-tlv-map"):
            self.turn()
        self.plan_undo(step)

    def plan_undo(self, step):
        if step.command == "mod-port":
            command, text = step.command, step.text.replace("no-", "")
        elif step.command == "mod-table":
            command, text = step.command, "255 controller"
        elif step.command == "del-tlv-map":
            command, text = "add-tlv-map", network.TLV_MAP
        elif step.command == "add-group":
            command, text = "del-groups", "group_id=all"
        elif step.command == "add-meter":
            command, text = "del-meters", "meter=all"
        else:
            return
        self.undo[steps.Ofctl(step.bridge, command, text)] = True

    def delete_tlv_map(self, step, may_give_up):
        """Deleted entries keep the map busy until another thread has freed
        them.  Returns whether it has gone."""
        deadline = time.monotonic() + (0.05 if may_give_up
                                       else PATIENCE)
        self.send_messages()
        n_errors = len(self.errors)
        while time.monotonic() < deadline:
            self.take(step)
            if len(self.errors) == n_errors:
                return True
            del self.errors[n_errors:]
            time.sleep(0.001)
        return False

    def set_port(self, exists):
        name = network.port_name("br0", network.REMOVABLE)
        if exists == self.has_port:
            return
        elif exists:
            port = ["named-uuid", "port"]
            operations = [
                {"op": "insert", "table": "Interface", "uuid-name": "new",
                 "row": {"name": name, "type": "dummy",
                         "ofport_request": network.REMOVABLE,
                         "mtu_request": network.MTU,
                         "mac": network.mac("br0", network.REMOVABLE),
                         "options": ["map", [["tx_pcap", f"{name}.pcap"]]]}},
                {"op": "insert", "table": "Port", "uuid-name": "port",
                 "row": {"name": name, "interfaces": ["named-uuid", "new"]}}]
        else:
            port = self.database.call(["transact", "Open_vSwitch", {
                "op": "select", "table": "Port", "columns": ["_uuid"],
                "where": [["name", "==", name]]}])[0][0]["rows"][0]["_uuid"]
            operations = []
        self.transact(*operations, mutate_bridge(
            "br0", ["ports", "insert" if exists else "delete", port]))
        self.has_port = exists
        self.undo[steps.SetPort(True)] = True

    def set_attendre(self, bridge, on):
        self.transact(mutate_bridge(
            bridge, ["other_config", "delete", "attendre"],
            ["other_config", "insert",
             ["map", [["attendre", str(on).lower()]]]]))
        if on:
            self.undo.pop(steps.SetAttendre(bridge, True), None)
        else:
            self.undo[steps.SetAttendre(bridge, True)] = True

    def take_outputs(self):
        """Returns what has left the switch since the last call."""
        for controller in self.active_controllers():
            controller.handle_messages(socket.MSG_DONTWAIT)
        outputs, self.outputs = self.outputs, []
        for port, capture in self.captures.items():
            data = os.read(capture, 1 << 16)
            while data and (more := os.read(capture, 1 << 16)):
                data += more
            start = 0
            while start < len(data):
                if data.startswith(PCAP_MAGIC, start):
                    start += 24
                    continue
                length, = struct.unpack_from("=I", data, start + 8)
                start += 16 + length
                frame = data[start - length:start]
                if port == network.WIRE:
                    # The tunnel's source port is a hash, which stock does not
                    # always initialize.
                    frame = frame[:34] + bytes(2) + frame[36:]
                outputs.append(Output(port, frame, b""))
        return outputs

    def begin(self, bridges, learns):
        self.bridges, self.learns = bridges, learns
        self.n_scenarios += 1
        self.errors = []

    def finish(self):
        """Returns the counters, conntrack's entries and OpenFlow's errors,
        and leaves the switch ready for another scenario."""
        *_, connections, _, _ = self.appctl(
            ["revalidator/purge"], ["dpctl/dump-conntrack"],
            ["dpctl/flush-conntrack"], ["fdb/flush"])
        self.has_datapath_flows = False
        for bridge in self.bridges:
            self.controllers[bridge].unsent += (STATISTICS_REQUESTS,
                                                DELETE_ENTRIES)
        self.barrier()
        errors = self.errors[:]

        counters = collections.Counter()
        for bridge in self.bridges:
            replies = self.controllers[bridge].replies
            while replies:
                parse_statistics(bridge, replies.pop(), counters)

        # The port must be back before its flags can be.
        for step in sorted(self.undo,
                           key=lambda step: isinstance(step, steps.Ofctl)):
            self.take(step)
        self.undo.clear()
        if self.listener:
            self.listen(None)
        self.send_messages()
        return counters, set(connections.splitlines()), errors


def mutate_bridge(bridge, *mutations):
    return {"op": "mutate", "table": "Bridge", "mutations": mutations,
            "where": [["name", "==", bridge]]}
