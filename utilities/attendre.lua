-- Copyright (c) 2026 The Attendre Authors.
--
-- Licensed under the Apache License, Version 2.0 (the "License");
-- you may not use this file except in compliance with the License.
-- You may obtain a copy of the License at:
--
--     http://www.apache.org/licenses/LICENSE-2.0
--
-- Unless required by applicable law or agreed to in writing, software
-- distributed under the License is distributed on an "AS IS" BASIS,
-- WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
-- See the License for the specific language governing permissions and
-- limitations under the License.

-- Wireshark dissector for Attendre's command frame (docs/protocol.md):
--
--     wireshark -X lua_script:attendre.lua

local ETHERTYPE = 0x88b5
local MAGIC = 0x41544e44
local FORMAT = 1
local HEADER_LEN = 24
local ETH_HEADER_LEN = 14
local OFPMT_OXM = 1
local OXM_BASIC, OXM_EXPERIMENTER = 0x8000, 0xffff

local attendre = Proto("attendre", "Attendre Command")

local fields = {
    magic = ProtoField.string("attendre.magic", "Magic"),
    format = ProtoField.uint8("attendre.format", "Format"),
    table = ProtoField.uint8("attendre.table", "Table"),
    priority = ProtoField.uint16("attendre.priority", "Priority"),
    version = ProtoField.uint64("attendre.version", "Version of the set"),
    size = ProtoField.uint32("attendre.size", "Size of the set"),
    inner_len = ProtoField.uint32("attendre.inner_len", "Inner length"),
    match = ProtoField.string("attendre.match", "Match"),
    field = ProtoField.string("attendre.field", "Field"),
}
attendre.fields = fields

local malformed = ProtoExpert.new("attendre.malformed", "Malformed command",
                                  expert.group.MALFORMED,
                                  expert.severity.ERROR)
attendre.experts = {malformed}

local function hex(range) return "0x" .. range:bytes():tohex(true) end

-- Returns a function that formats a value of 'len' bytes by 'format'.
local function sized(len, format)
    return function(range)
        return range:len() == len and format(range) or hex(range)
    end
end

local function decimal(range)
    return range:len() <= 4 and tostring(range:uint()) or hex(range)
end
local mac = sized(6, function(range) return range:bytes():tohex(true, ":") end)
local ipv4 = sized(4, function(range) return tostring(range:ipv4()) end)
local ipv6 = sized(16, function(range) return tostring(range:ipv6()) end)

-- The fields of OpenFlow's basic class, by number.
local BASIC_FIELDS = {
    [0] = {"in_port", decimal}, {"in_phy_port", decimal}, {"metadata", hex},
    {"eth_dst", mac}, {"eth_src", mac}, {"eth_type", hex}, {"vlan_vid", hex},
    {"vlan_pcp", decimal}, {"ip_dscp", decimal}, {"ip_ecn", decimal},
    {"ip_proto", decimal}, {"ipv4_src", ipv4}, {"ipv4_dst", ipv4},
    {"tcp_src", decimal}, {"tcp_dst", decimal}, {"udp_src", decimal},
    {"udp_dst", decimal}, {"sctp_src", decimal}, {"sctp_dst", decimal},
    {"icmpv4_type", decimal}, {"icmpv4_code", decimal}, {"arp_op", decimal},
    {"arp_spa", ipv4}, {"arp_tpa", ipv4}, {"arp_sha", mac}, {"arp_tha", mac},
    {"ipv6_src", ipv6}, {"ipv6_dst", ipv6}, {"ipv6_flabel", hex},
    {"icmpv6_type", decimal}, {"icmpv6_code", decimal},
    {"ipv6_nd_target", ipv6}, {"ipv6_nd_sll", mac}, {"ipv6_nd_tll", mac},
    {"mpls_label", decimal}, {"mpls_tc", decimal}, {"mpls_bos", decimal},
    {"pbb_isid", decimal}, {"tunnel_id", hex},
}

-- Returns the OXM field in 'oxm' as NAME=VALUE or NAME=VALUE/MASK.
local function format_field(oxm)
    local class, number = oxm(0, 2):uint(), oxm(2, 1):bitfield(0, 7)
    local known = class == OXM_BASIC and BASIC_FIELDS[number]
    local name = known and known[1] or string.format("0x%04x:%d", class, number)
    local format = known and known[2] or hex
    local len = oxm:len() - 4

    if oxm(2, 1):bitfield(7, 1) == 1 and class ~= OXM_EXPERIMENTER
       and len % 2 == 0 then
        local half = len / 2
        return name .. "=" .. format(oxm(4, half)) .. "/"
               .. format(oxm(4 + half, half))
    end
    return name .. "=" .. format(oxm(4, len))
end

-- Adds the unpadded ofp_match 'match' to 'tree'.  Returns it as text, or nil
-- if it is malformed.
local function dissect_match(match, tree)
    local ranges, texts = {}, {}
    local offset = 4

    while offset < match:len() do
        local left = match:len() - offset
        local len = left > 4 and 4 + match(offset + 3, 1):uint()
        if not len or len == 4 or len > left then
            return nil
        end
        table.insert(ranges, match(offset, len))
        table.insert(texts, format_field(match(offset, len)))
        offset = offset + len
    end

    local text = table.concat(texts, ",")
    local subtree = tree:add(fields.match, match, text)
    for i, range in ipairs(ranges) do
        subtree:add(fields.field, range, texts[i])
    end
    return text
end

-- Returns what is wrong with the command in 'tvb', or nil.
local function dissect_command(tvb, pinfo, root, tree)
    tree:add(fields.magic, tvb(0, 4))
    if tvb:len() < HEADER_LEN + 4 then
        return "The header is cut short"
    end
    tree:add(fields.format, tvb(4, 1))
    if tvb(4, 1):uint() ~= FORMAT then
        return "Unknown format"
    end
    tree:add(fields.table, tvb(5, 1))
    tree:add(fields.priority, tvb(6, 2))
    tree:add(fields.version, tvb(8, 8))
    tree:add(fields.size, tvb(16, 4))
    tree:add(fields.inner_len, tvb(20, 4))

    local match_len = tvb(HEADER_LEN + 2, 2):uint()
    local inner_start = HEADER_LEN + match_len + -match_len % 8
    local match = tvb(HEADER_LEN, 2):uint() == OFPMT_OXM and match_len >= 4
                  and inner_start <= tvb:len()
                  and dissect_match(tvb(HEADER_LEN, match_len), tree)
    if not match then
        return "Bad match"
    end
    tree:set_len(inner_start)

    local summary = string.format("[Hold for set %s] ",
                                  tostring(tvb(8, 8):uint64()))
    local inner_len = tvb(20, 4):uint()
    local captured = math.min(inner_len, tvb:len() - inner_start)
    if inner_len ~= 0 and (inner_len < ETH_HEADER_LEN
                           or inner_start + inner_len > tvb:reported_len()) then
        return "Bad inner length"
    elseif captured == 0 then
        pinfo.cols.info = summary .. match
    else
        pinfo.cols.info = summary
        pinfo.cols.info:fence()
        Dissector.get("eth_withoutfcs"):call(tvb(inner_start, captured):tvb(),
                                             pinfo, root)
    end
end

function attendre.dissector(tvb, pinfo, root)
    -- Other experiments use this Ethertype too.
    if tvb:len() < 4 or tvb(0, 4):uint() ~= MAGIC then
        return 0
    end

    pinfo.cols.protocol = "Attendre"
    local tree = root:add(attendre, tvb())
    local problem = dissect_command(tvb, pinfo, root, tree)
    if problem then
        tree:add_proto_expert_info(malformed, problem)
        pinfo.cols.info = "Malformed command: " .. problem
    end
    return tvb:len()
end

DissectorTable.get("ethertype"):add(ETHERTYPE, attendre)
