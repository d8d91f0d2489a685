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

"""Decoders for Attendre's actions, for ovs.flow.ofp."""

from typing import Any, Callable

from ovs.flow.decoders import decode_int
from ovs.flow.kv import KVDecoders, decode_nested_kv, nested_kv_decoder
from ovs.flow.ofp_act import decode_encap

Decoder = Callable[[str], Any]


def action_decoders(match_decoders: KVDecoders) -> dict[str, Decoder]:
    """Returns decoders by action name.  That of "encap" gives a command as
    {"header": "attendre", "props": {...}}, as upstream's gives NSH."""
    def numbers(*names: str) -> dict[str, Decoder]:
        return dict.fromkeys(names, decode_int)

    def decode_match(value: str) -> Any:
        return decode_nested_kv(match_decoders, value) if value else {}

    command = KVDecoders({"attendre": nested_kv_decoder(KVDecoders({
        **numbers("version", "size", "table", "priority"),
        "match": decode_match}))})

    def decode_any_encap(value: str) -> Any:
        if value.partition("(")[0].strip() != "attendre":
            return decode_encap(value)
        return {"header": "attendre",
                "props": decode_nested_kv(command, value)["attendre"]}

    return {
        "message_set": nested_kv_decoder(KVDecoders(numbers("version",
                                                            "size"))),
        "encap": decode_any_encap,
        "buffer": nested_kv_decoder(KVDecoders(numbers("timeout"))),
    }
