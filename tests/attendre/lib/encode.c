/*
 * Copyright (c) 2026 The Attendre Authors.
 *
 * Licensed under the Apache License, Version 2.0 (the "License");
 * you may not use this file except in compliance with the License.
 * You may obtain a copy of the License at:
 *
 *     http://www.apache.org/licenses/LICENSE-2.0
 *
 * Unless required by applicable law or agreed to in writing, software
 * distributed under the License is distributed on an "AS IS" BASIS,
 * WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
 * See the License for the specific language governing permissions and
 * limitations under the License.
 */

/* Turns ovs-ofctl's commands into OpenFlow 1.5, so that a test that keeps its
 * connections open needs no process for each command.
 *
 * A line of input is a command and its argument, with no bridge.  A line of
 * output is the message in hex, or "error: " and the reason.  Flows are
 * modified and deleted as with --strict.
 *
 * The commands "openflow10" and "openflow13" take a line as for "add-flows",
 * and use that version.
 *
 * The command "fields", with a frame in hex, prints the frame's flow. */

#include <config.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dp-packet.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "util.h"

/* Each of these sets '*msg', or returns an error for the caller to free. */
typedef char *encode_func(const char *text, int command, struct ofpbuf **msg);

static char *
encode_flow_mod_as(const char *text, int command,
                   enum ofputil_protocol protocol, struct ofpbuf **msg)
{
    enum ofputil_protocol usable;
    struct ofputil_flow_mod fm;
    char *error;

    error = parse_ofp_flow_mod_str(&fm, text, NULL, NULL, command, &usable);
    if (!error) {
        *msg = ofputil_encode_flow_mod(&fm, protocol);
        free(fm.ofpacts);
        minimatch_destroy(&fm.match);
    }
    return error;
}

static char *
encode_flow_mod(const char *text, int command, struct ofpbuf **msg)
{
    return encode_flow_mod_as(text, command, OFPUTIL_P_OF15_OXM, msg);
}

static char *
encode_flow_line(const char *text, int protocol, struct ofpbuf **msg)
{
    return encode_flow_mod_as(text, -2, protocol, msg);
}

static char *
encode_group_mod(const char *text, int command, struct ofpbuf **msg)
{
    enum ofputil_protocol usable;
    struct ofputil_group_mod gm;
    char *error;

    error = parse_ofp_group_mod_str(&gm, command, text, NULL, NULL, &usable);
    if (!error) {
        *msg = ofputil_encode_group_mod(OFP15_VERSION, &gm, NULL, -1);
        ofputil_uninit_group_mod(&gm);
    }
    return error;
}

static char *
encode_meter_mod(const char *text, int command, struct ofpbuf **msg)
{
    enum ofputil_protocol usable;
    struct ofputil_meter_mod mm;
    char *error;

    memset(&mm, 0, sizeof mm);
    error = parse_ofp_meter_mod_str(&mm, text, command, &usable);
    if (!error) {
        *msg = ofputil_encode_meter_mod(OFP15_VERSION, &mm);
        free(mm.meter.bands);
    }
    return error;
}

static char *
encode_tlv_mod(const char *text, int command, struct ofpbuf **msg)
{
    struct ofputil_tlv_table_mod ttm;
    enum ofputil_protocol usable;
    char *error;

    error = parse_ofp_tlv_table_mod_str(&ttm, command, text, &usable);
    if (!error) {
        *msg = ofputil_encode_tlv_table_mod(OFP15_VERSION, &ttm);
        ofputil_uninit_tlv_table(&ttm.mappings);
    }
    return error;
}

static char *
encode_packet_out(const char *text, int command OVS_UNUSED,
                  struct ofpbuf **msg)
{
    struct ofputil_packet_out po;
    enum ofputil_protocol usable;
    char *error;

    error = parse_ofp_packet_out_str(&po, text, NULL, NULL, &usable);
    if (!error) {
        *msg = ofputil_encode_packet_out(&po, OFPUTIL_P_OF15_OXM);
        free(CONST_CAST(void *, po.packet));
        free(po.ofpacts);
    }
    return error;
}

static const struct {
    const char *name;
    encode_func *encode;
    int command;
} commands[] = {
    { "add-flow", encode_flow_mod, OFPFC_ADD },
    { "mod-flows", encode_flow_mod, OFPFC_MODIFY_STRICT },
    { "del-flows", encode_flow_mod, OFPFC_DELETE_STRICT },
    { "openflow10", encode_flow_line, OFPUTIL_P_OF10_STD },
    { "openflow13", encode_flow_line, OFPUTIL_P_OF13_OXM },
    { "add-group", encode_group_mod, OFPGC15_ADD },
    { "mod-group", encode_group_mod, OFPGC15_MODIFY },
    { "del-groups", encode_group_mod, OFPGC15_DELETE },
    { "add-meter", encode_meter_mod, OFPMC13_ADD },
    { "del-meters", encode_meter_mod, OFPMC13_DELETE },
    { "add-tlv-map", encode_tlv_mod, NXTTMC_ADD },
    { "del-tlv-map", encode_tlv_mod, NXTTMC_DELETE },
    { "packet-out", encode_packet_out, 0 },
};

static char *
encode(const char *name, const char *text, struct ofpbuf **msg)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (!strcmp(name, commands[i].name)) {
            return commands[i].encode(text, commands[i].command, msg);
        }
    }
    return xasprintf("unknown command %s", name);
}

static void
print_message(const char *name, const char *text)
{
    struct ofpbuf *msg = NULL;
    char *error = encode(name, text, &msg);

    if (error) {
        printf("error: %s\n", error);
        free(error);
        return;
    }

    ofpmsg_update_length(msg);
    for (size_t i = 0; i < msg->size; i++) {
        uint8_t byte = ((const uint8_t *) msg->data)[i];

        putchar("0123456789abcdef"[byte >> 4]);
        putchar("0123456789abcdef"[byte & 15]);
    }
    putchar('\n');
    ofpbuf_delete(msg);
}

static void
print_fields(const char *hex)
{
    struct dp_packet *packet;
    const char *error = eth_from_hex(hex, &packet);
    struct flow flow;

    if (error) {
        printf("error: %s\n", error);
        return;
    }

    flow_extract(packet, &flow);
    flow_print(stdout, &flow, NULL);
    putchar('\n');
    dp_packet_delete(packet);
}

int
main(int argc OVS_UNUSED, char *argv[])
{
    struct ds line = DS_EMPTY_INITIALIZER;

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    flow_limit_vlans(1);        /* The switch's default. */
    while (!ds_get_line(&line, stdin)) {
        char *text = ds_cstr(&line);
        const char *name = strsep(&text, " ");

        if (!text) {
            puts("error: no argument");
        } else if (!strcmp(name, "fields")) {
            print_fields(text);
        } else {
            print_message(name, text);
        }
        fflush(stdout);
    }
    ds_destroy(&line);
    return 0;
}
