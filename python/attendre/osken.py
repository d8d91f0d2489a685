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

"""Attendre for controllers on os-ken or Ryu.  The actions work in OpenFlow 1.0
and 1.3 to 1.5, and PathMixin in 1.3 to 1.5."""

from __future__ import annotations

import copy
import logging
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any, Iterable

from . import actions
from ._framework import handler, ofp_event, parser13

__all__ = ["PathMixin", "buffer", "decode", "decode_match", "encap",
           "message_set", "wrap"]

_LOG = logging.getLogger(__name__)

_OFP10, _OFP12, _OFP15 = 1, 3, 6
_EXPERIMENTER_HEADER_SIZE = 8
_NO_BUFFER = 0xffffffff
_PROBE_INTERVAL_SECONDS = 5
_MAX_UNCONFIRMED = 1024


def wrap(datapath: Any, action: actions.Action) -> Any:
    """Returns 'action' as one of the framework's, for 'datapath'."""
    parser, version = datapath.ofproto_parser, datapath.ofproto.OFP_VERSION
    if version == _OFP12:
        raise ValueError("os-ken and Ryu cannot encode experimenter actions "
                         "in OpenFlow 1.2")
    unknown = (parser.OFPActionVendorUnknown if version == _OFP10
               else parser.OFPActionExperimenterUnknown)
    return unknown(actions.EXPERIMENTER,
                   action.encode()[_EXPERIMENTER_HEADER_SIZE:])


def message_set(datapath: Any, version: int, size: int) -> Any:
    return wrap(datapath, actions.MessageSet(version, size))


def encap(datapath: Any, version: int, size: int, match: Any,
          priority: int = actions.DEFAULT_PRIORITY, table: int = 0) -> Any:
    """The arguments describe the next switch's set and entry.  'match' is an
    OFPMatch of OpenFlow 1.2 or later, also if 'datapath' speaks 1.0."""
    if hasattr(match, "wildcards"):
        raise ValueError("match must be an OFPMatch of OpenFlow 1.2 or later")
    encoded = bytearray()
    match.serialize(encoded, 0)
    return wrap(datapath, actions.Encap(version, size, bytes(encoded),
                                        priority, table))


def buffer(datapath: Any, timeout: int = 0) -> Any:
    return wrap(datapath, actions.Buffer(timeout))


def decode(action: Any) -> actions.Action | None:
    """Decodes one of the framework's actions, such as those in a flow stats
    reply.  Returns None if it is not Attendre's."""
    experimenter = getattr(action, "experimenter", None)
    if actions.EXPERIMENTER not in (experimenter,
                                    getattr(action, "vendor", None)):
        return None
    encoded = bytearray()
    action.serialize(encoded, 0)
    return actions.decode(bytes(encoded))


def decode_match(action: actions.Encap) -> Any:
    """Returns the match of 'action' as an OpenFlow 1.3 OFPMatch."""
    return parser13.OFPMatch.parser(action.match, 0)


class _Hop:
    """One switch of a path, and its messages."""

    def __init__(self, datapath: Any, messages: list[Any],
                 replies: list[Any], is_first: bool) -> None:
        ofp, parser = datapath.ofproto, datapath.ofproto_parser

        def check(is_right: bool, what: str) -> None:
            if not is_right:
                raise ValueError(f"switch {datapath.id}: {what}")

        check(ofp.OFP_VERSION > _OFP12, "a path needs OpenFlow 1.3 or later")
        check(all(isinstance(message, (parser.OFPFlowMod, parser.OFPPacketOut))
                  for message in messages),
              "a path has only flow-mods and a packet-out")
        check(not any(isinstance(decode(action),
                                 (actions.MessageSet, actions.Encap))
                      for message in messages + replies
                      for action in _actions(message)),
              "a message already has a set or a command")

        check(all(isinstance(message, parser.OFPFlowMod)
                  and message.buffer_id == ofp.OFP_NO_BUFFER
                  for message in replies),
              "the way back has only flow-mods, and no buffer")

        flow_mods = [m for m in messages if isinstance(m, parser.OFPFlowMod)]
        with_packet = [m for m in messages if m not in flow_mods
                       or m.buffer_id != ofp.OFP_NO_BUFFER]
        check(is_first or not with_packet,
              "only the first switch of a path can send the packet")
        check(len(with_packet) <= 1, "more than one message sends the packet")

        # The entry that a packet meets first here, which a command names.
        self.entry: Any = min(
            (m for m in flow_mods
             if m.command in (ofp.OFPFC_ADD, ofp.OFPFC_MODIFY_STRICT)),
            key=lambda m: int(m.table_id), default=None)
        self.carrier = next((m for m in with_packet if m not in flow_mods),
                            self.entry)
        check(self.carrier is not None,
              "no flow-mod adds or strictly modifies an entry")

        self.datapath = datapath
        self.messages = ([m for m in messages if m not in with_packet]
                         + replies + with_packet)


def _in_path_order(messages: list[Any], first: Any) -> list[Any]:
    """Returns the switches of 'messages', as the packet meets them.  The path
    begins at 'first', or else where a message sends the packet."""
    switches = list(dict.fromkeys(
        message.datapath for message in messages
        if not isinstance(message,
                          message.datapath.ofproto_parser.OFPPacketOut)))
    senders = [message.datapath for message in messages
               if isinstance(message,
                             message.datapath.ofproto_parser.OFPPacketOut)
               or getattr(message, "buffer_id", _NO_BUFFER) != _NO_BUFFER]
    if first is None:
        first = (senders or switches)[0]
    elif first not in switches + senders:
        raise ValueError(f"switch {first.id} is first, but has no message")

    if first not in switches:
        # Only a packet-out is for it, so its place in the list has to tell.
        if messages[0].datapath is not first and len(switches) > 1:
            raise ValueError(f"switch {first.id}: the order of the path is "
                             "unclear: list this switch's message first")
        switches.insert(0, first)
    elif first is switches[-1]:
        switches.reverse()
    elif first is not switches[0]:
        raise ValueError(f"switch {first.id}: the path begins there, but its "
                         "flow-mods are neither first nor last")
    return list(dict.fromkeys(switches + senders))


def _actions(message: Any) -> list[Any]:
    return [action for part in getattr(message, "instructions", [message])
            for action in getattr(part, "actions", None) or []]


def _with_actions(message: Any, extra: list[Any]) -> Any:
    """Returns a copy of 'message' with 'extra' ahead of its own actions."""
    ofp, parser = message.datapath.ofproto, message.datapath.ofproto_parser
    marked = copy.copy(message)
    marked.xid = None
    if isinstance(message, parser.OFPPacketOut):
        marked.actions = extra + list(message.actions or [])
    elif extra:
        applied = [action for instruction in message.instructions
                   if instruction.type == ofp.OFPIT_APPLY_ACTIONS
                   for action in instruction.actions]
        marked.instructions = [
            parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS,
                                         extra + applied),
            *(instruction for instruction in message.instructions
              if instruction.type != ofp.OFPIT_APPLY_ACTIONS)]
    return marked


@dataclass
class _Route:
    """The first hop's messages, which wait for other hops' barriers.  Each is
    paired with the actions to add to it."""

    messages: list[tuple[Any, list[Any]]]
    n_barriers: int = 0


@dataclass
class _Switch:
    supported: bool | None = None
    probed_at: float = 0
    probe_xid: int | None = None
    probe_barrier_xid: int | None = None
    routes: dict[int, _Route] = field(default_factory=dict)

    # The latest messages with our actions, by xid, as they were without them.
    unconfirmed: OrderedDict[int, Any] = field(default_factory=OrderedDict)


class PathMixin:
    """Gives an application install_path() and supports_attendre().  List it
    ahead of OSKenApp or RyuApp among the base classes."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.__switches: dict[Any, _Switch] = {}
        self.__last_version = 0

    def supports_attendre(self, datapath: Any) -> bool | None:
        """Returns None until the switch has answered a probe.  One that has
        refused is probed again, at most every few seconds."""
        switch = self.__switches.get(datapath)
        if not switch:
            return None
        if (switch.supported is False and time.monotonic()
                > switch.probed_at + _PROBE_INTERVAL_SECONDS):
            self.__probe(datapath)
        return switch.supported

    def next_version(self) -> int:
        """Returns a version above all earlier ones: the time in microseconds,
        so that it also rises across a restart."""
        self.__last_version = max(self.__last_version + 1,
                                  time.time_ns() // 1000)
        return self.__last_version

    def install_path(self, messages: Iterable[Any], first: Any = None,
                     replies: Iterable[Any] = ()) -> int:
        """Sends the ordinary 'messages' for one flow, with the sets and
        commands that make each switch wait for its own.  A hop that no command
        can reach gets a barrier, which the first hop's messages wait for.

        'messages' has flow-mods, and at most one message that sends the first
        packet.  The flow-mods are in the packet's order, or its reverse.  The
        path begins at the switch 'first', or else at the one that sends the
        packet, or else at that of the first flow-mod.

        'replies' has flow-mods for the way back, at switches of the path and
        in any order.  They join the same sets, so no reply can miss them.

        Returns the version.  Raises ValueError before it sends anything."""
        messages, replies = list(messages), list(replies)
        if not messages:
            raise ValueError("the path is empty")
        hops = [_Hop(switch, [m for m in messages if m.datapath is switch],
                     [m for m in replies if m.datapath is switch],
                     is_first=not number)
                for number, switch in enumerate(_in_path_order(messages,
                                                               first))]
        for message in replies:
            if not any(hop.datapath is message.datapath for hop in hops):
                raise ValueError(f"switch {message.datapath.id}: the way back "
                                 "leaves the path")

        version = self.next_version()
        able = [self.supports_attendre(hop.datapath) for hop in hops] + [False]
        routes = []
        for number, hop in enumerate(hops):
            marks: dict[Any, list[Any]] = {m: [] for m in hop.messages}
            routes.append(_Route(list(marks.items())))
            if able[number]:
                for extra in marks.values():
                    extra.append(message_set(hop.datapath, version,
                                             len(marks)))
                if able[number + 1]:
                    following = hops[number + 1]
                    marks[hop.carrier].append(encap(
                        hop.datapath, version, len(following.messages),
                        following.entry.match, following.entry.priority,
                        following.entry.table_id))

        for number in range(len(hops) - 1, 0, -1):
            self.__send_if_ready(routes[number])
            if not (able[number - 1] and able[number]):
                self.__await_barrier(hops[number].datapath, routes[0])
        self.__send_if_ready(routes[0])
        return version

    def __send_if_ready(self, route: _Route) -> None:
        if route.n_barriers:
            return
        for message, extra in route.messages:
            marked = _with_actions(message, extra)
            message.datapath.send_msg(marked)
            if extra and (switch := self.__switches.get(message.datapath)):
                switch.unconfirmed[marked.xid] = message
                if len(switch.unconfirmed) > _MAX_UNCONFIRMED:
                    switch.unconfirmed.popitem(last=False)

    def __await_barrier(self, datapath: Any, route: _Route) -> None:
        if switch := self.__switches.get(datapath):
            request = datapath.ofproto_parser.OFPBarrierRequest(datapath)
            switch.routes[datapath.set_xid(request)] = route
            route.n_barriers += 1
            datapath.send_msg(request)

    def __barrier_ended(self, route: _Route) -> None:
        route.n_barriers -= 1
        self.__send_if_ready(route)

    def __probe(self, datapath: Any) -> None:
        """A command with no output after it does nothing."""
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        source = (parser.OFPMatch(in_port=ofp.OFPP_CONTROLLER)
                  if ofp.OFP_VERSION == _OFP15 else ofp.OFPP_CONTROLLER)
        probe = parser.OFPPacketOut(
            datapath, _NO_BUFFER, source,
            [wrap(datapath, actions.Encap(1, 1))], bytes(60))
        barrier = parser.OFPBarrierRequest(datapath)

        switch = self.__switches[datapath]
        switch.probed_at = time.monotonic()
        switch.probe_xid = datapath.set_xid(probe)
        switch.probe_barrier_xid = datapath.set_xid(barrier)
        datapath.send_msg(probe)
        datapath.send_msg(barrier)

    @handler.set_ev_cls(ofp_event.EventOFPStateChange,
                        [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def __on_state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == handler.MAIN_DISPATCHER:
            self.__switches[datapath] = _Switch()
            if datapath.ofproto.OFP_VERSION != _OFP12:
                self.__probe(datapath)
        elif switch := self.__switches.pop(datapath, None):
            for route in switch.routes.values():
                self.__barrier_ended(route)

    @handler.set_ev_cls(ofp_event.EventOFPBarrierReply,
                        handler.MAIN_DISPATCHER)
    def __on_barrier_reply(self, event: Any) -> None:
        if switch := self.__switches.get(event.msg.datapath):
            if event.msg.xid == switch.probe_barrier_xid:
                switch.supported = switch.probe_xid is not None
                switch.probe_xid = switch.probe_barrier_xid = None
                _LOG.debug("switch %s supports Attendre: %s",
                           event.msg.datapath.id, switch.supported)
            elif route := switch.routes.pop(event.msg.xid, None):
                self.__barrier_ended(route)

    @handler.set_ev_cls(ofp_event.EventOFPErrorMsg, handler.MAIN_DISPATCHER)
    def __on_error(self, event: Any) -> None:
        error, ofp = event.msg, event.msg.datapath.ofproto
        switch = self.__switches.get(error.datapath)
        if not switch:
            return

        if error.xid == switch.probe_xid:
            switch.probe_xid = None
        elif (error.xid in switch.unconfirmed
              and error.type == ofp.OFPET_BAD_ACTION
              and error.code == ofp.OFPBAC_BAD_EXPERIMENTER):
            # Attendre has been turned off there.
            switch.supported = False
            switch.probed_at = time.monotonic()
            error.datapath.send_msg(
                _with_actions(switch.unconfirmed.pop(error.xid), []))
