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

#include <config.h>

#include "handover.h"

#include <unistd.h>

#include "control.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "utilities/attendre/twin/twin.h"

static void
put_flows(struct attendre_client *client, struct ds *s)
{
    struct match all = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;

    attendre_client_request_flows(client, OFPTT_ALL, &all);
    tool_check(attendre_client_confirm(client));
    ofpbuf_init(&ofpacts, 0);
    while (attendre_client_next_flow(client, &flow, &ofpacts)) {
        /* It was checked when it came, and later entries may overlap it. */
        flow.flags &= ~OFPUTIL_FF_CHECK_OVERLAP;
        ofputil_flow_stats_format(s, &flow, NULL, NULL, false);
        ds_put_char(s, '\n');
    }
    ofpbuf_uninit(&ofpacts);
    tool_check(attendre_client_explain(client));
}

static void
put_groups(struct attendre_client *client, struct ds *s)
{
    struct ofpbuf *reply;

    attendre_client_keep_messages(client, true);
    attendre_client_send(client, ofputil_encode_group_desc_request(
                             ofputil_protocol_to_ofp_version(client->protocol),
                             OFPG_ALL));
    tool_check(attendre_client_confirm(client));
    while ((reply = attendre_client_next_message(client))) {
        enum ofptype type;

        if (!ofptype_decode(&type, reply->data)
            && type == OFPTYPE_GROUP_DESC_STATS_REPLY) {
            ofputil_group_desc_format(s, reply->data, NULL, NULL);
        }
        ofpbuf_delete(reply);
    }
    if (s->length) {
        ds_put_char(s, '\n');
    }
}

static char *
save_switch(struct twin *twin, const struct network_switch *sw)
{
    struct attendre_client *client = twin_connect(twin, sw, 0);
    char *stem = xasprintf("%s/%016"PRIx64, twin_folder(twin),
                           sw->datapath_id);
    char *flows_name = xasprintf("%s.flows", stem);
    char *groups_name = xasprintf("%s.groups", stem);
    struct ds groups = DS_EMPTY_INITIALIZER;
    struct ds flows = DS_EMPTY_INITIALIZER;
    char *error;

    put_flows(client, &flows);
    put_groups(client, &groups);
    attendre_client_close(client);

    /* An earlier try may have left some. */
    unlink(groups_name);
    error = tool_write_file(flows_name, &flows);
    if (!error && groups.length) {
        error = tool_write_file(groups_name, &groups);
    }
    ds_destroy(&groups);
    ds_destroy(&flows);
    free(groups_name);
    free(flows_name);
    free(stem);
    return error;
}

char *
hand_twin_over(struct twin *twin, const struct network *network,
               const char *controller, const char *slice, const char *proxy)
{
    const char *const words[] = {
        "promote", slice, controller, twin_folder(twin), NULL,
    };
    char *error = NULL;
    char *reply = NULL;

    /* Only then are the entries those that the controller believes in. */
    twin_set_controller(twin, NULL);
    for (size_t i = 0; i < network->n_switches && !error; i++) {
        error = save_switch(twin, network->switches[i]);
    }
    if (!error) {
        error = control_call(proxy, words, 0, &reply);
    }
    if (error) {
        twin_set_controller(twin, controller);
    }
    free(reply);
    return error;
}
