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

#include "backup.h"

#include <unistd.h>

#include "lib/attendre/control/client.h"
#include "lib/attendre/control/state.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

struct backup {
    char *name;
    enum ofputil_protocol protocol;
    struct ofpbuf *set_config;

    /* The messages that put them back, and the same for ovs-ofctl. */
    struct part {
        const char *suffix;
        struct ovs_list msgs;
        struct ds text;
        char *file_name;        /* Null if there is no such file. */
    } groups, flows;
};

static void
part_init(struct part *part, const char *suffix)
{
    part->suffix = suffix;
    ovs_list_init(&part->msgs);
    ds_init(&part->text);
}

static void
part_uninit(struct part *part)
{
    ofpbuf_list_delete(&part->msgs);
    ds_destroy(&part->text);
    free(part->file_name);
}

static void
take_flows(struct backup *backup, struct attendre_client *client)
{
    struct ofputil_flow_stats flow;
    struct ofpbuf ofpacts;
    struct match all;

    match_init_catchall(&all);
    attendre_client_request_flows(client, OFPTT_ALL, &all);
    tool_check(attendre_client_confirm(client));

    ofpbuf_init(&ofpacts, 0);
    while (attendre_client_next_flow(client, &flow, &ofpacts)) {
        struct ofputil_flow_mod fm;

        attendre_flow_mod_for(&fm, OFPFC_ADD, flow.table_id, flow.priority,
                              &flow.match);
        fm.new_cookie = flow.cookie;
        fm.idle_timeout = flow.idle_timeout;
        fm.hard_timeout = flow.hard_timeout;
        fm.importance = flow.importance;
        fm.flags = flow.flags;
        fm.ofpacts = CONST_CAST(struct ofpact *, flow.ofpacts);
        fm.ofpacts_len = flow.ofpacts_len;

        /* An entry that came later may overlap it by now.  That one goes in
         * last again. */
        if (fm.flags & OFPUTIL_FF_CHECK_OVERLAP) {
            ovs_list_push_front(&backup->flows.msgs, &ofputil_encode_flow_mod(
                                    &fm, client->protocol)->list_node);
        } else {
            ovs_list_push_back(&backup->flows.msgs, &ofputil_encode_flow_mod(
                                   &fm, client->protocol)->list_node);
        }
        minimatch_destroy(&fm.match);

        ofputil_flow_stats_format(&backup->flows.text, &flow, NULL, NULL,
                                  false);
        ds_put_char(&backup->flows.text, '\n');
    }
    ofpbuf_uninit(&ofpacts);
    tool_check(attendre_client_explain(client));
}

static void
take_groups(struct backup *backup, struct ofpbuf *reply)
{
    const struct ofp_header *oh = reply->data;
    struct ofputil_group_mod gm;
    int error;

    ofputil_group_desc_format(&backup->groups.text, oh, NULL, NULL);
    ds_put_char(&backup->groups.text, '\n');
    while (!(error = attendre_pull_group(reply, oh->version, &gm))) {
        ovs_list_push_back(&backup->groups.msgs, &ofputil_encode_group_mod(
                               oh->version, &gm, NULL, -1)->list_node);
        ofputil_uninit_group_mod(&gm);
    }
    if (error != EOF) {
        tool_check(xasprintf("%s: cannot read its groups", backup->name));
    }
}

/* A switch that lacks groups answers with an error, which is no harm. */
static void
take_groups_and_config(struct backup *backup, struct attendre_client *client)
{
    enum ofp_version version
        = ofputil_protocol_to_ofp_version(client->protocol);
    struct ofpbuf *reply;

    attendre_client_keep_messages(client, true);
    if (version > OFP10_VERSION) {
        attendre_client_send(client, ofputil_encode_group_desc_request(
                                         version, OFPG_ALL));
    }
    attendre_client_send(client, ofpraw_alloc(OFPRAW_OFPT_GET_CONFIG_REQUEST,
                                              version, 0));
    tool_check(attendre_client_confirm(client));
    attendre_client_keep_messages(client, false);

    while ((reply = attendre_client_next_message(client))) {
        struct ofputil_switch_config config;
        enum ofptype type;

        if (ofptype_decode(&type, reply->data)) {
            /* It is nothing that was asked for. */
        } else if (type == OFPTYPE_GROUP_DESC_STATS_REPLY) {
            take_groups(backup, reply);
        } else if (type == OFPTYPE_GET_CONFIG_REPLY && !backup->set_config) {
            ofputil_decode_get_config_reply(reply->data, &config);
            backup->set_config = ofputil_encode_set_config(&config, version);
        }
        ofpbuf_delete(reply);
    }
}

struct backup *
backup_take(struct attendre_client *client)
{
    struct backup *backup = xzalloc(sizeof *backup);

    backup->name = xstrdup(client->name);
    backup->protocol = client->protocol;
    part_init(&backup->groups, ".groups");
    part_init(&backup->flows, ".flows");
    take_flows(backup, client);
    take_groups_and_config(backup, client);
    return backup;
}

void
backup_destroy(struct backup *backup)
{
    part_uninit(&backup->groups);
    part_uninit(&backup->flows);
    ofpbuf_delete(backup->set_config);
    free(backup->name);
    free(backup);
}

bool
backup_is_empty(const struct backup *backup)
{
    return (ovs_list_is_empty(&backup->groups.msgs)
            && ovs_list_is_empty(&backup->flows.msgs));
}

/* Keeps 'backup' in files too, in case this program is killed. */
char *
backup_write(struct backup *backup)
{
    struct part *parts[] = { &backup->groups, &backup->flows };

    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        if (!ovs_list_is_empty(&parts[i]->msgs)) {
            char *error = tool_write_new_file("compare-backup",
                                              parts[i]->suffix,
                                              &parts[i]->text,
                                              &parts[i]->file_name);

            if (error) {
                return error;
            }
            ovs_error(0, "until the end, %s has the %s of %s",
                      parts[i]->file_name, parts[i]->suffix + 1, backup->name);
        }
    }
    return NULL;
}

/* Restoring. */

static void
empty_switch(struct attendre_client *client)
{
    enum ofp_version version
        = ofputil_protocol_to_ofp_version(client->protocol);
    struct ofputil_flow_mod fm;
    struct match all;

    match_init_catchall(&all);
    attendre_flow_mod_for(&fm, OFPFC_DELETE, OFPTT_ALL, 0, &all);
    attendre_client_send_flow_mod(client, &fm);
    minimatch_destroy(&fm.match);

    if (version > OFP10_VERSION) {
        struct ofputil_group_mod gm = {
            .command = OFPGC11_DELETE,
            .group_id = OFPG_ALL,
            .command_bucket_id = OFPG15_BUCKET_ALL,
            .buckets = OVS_LIST_INITIALIZER(&gm.buckets),
        };

        attendre_client_send(client, ofputil_encode_group_mod(version, &gm,
                                                              NULL, -1));
    }
    free(attendre_client_confirm(client));
}

/* A switch may refuse a group until it has those that the group leads to. */
static char *
restore_groups(struct ovs_list *msgs, struct attendre_client *client)
{
    char *error = NULL;
    size_t n;

    do {
        struct ofpbuf *msg;

        n = ovs_list_size(msgs);
        LIST_FOR_EACH_SAFE (msg, list_node, msgs) {
            char *refusal;

            client->refusal = 0;
            attendre_client_send(client, ofpbuf_clone(msg));
            refusal = attendre_client_confirm(client);
            if (refusal) {
                free(error);
                error = refusal;
            } else {
                ovs_list_remove(&msg->list_node);
                ofpbuf_delete(msg);
            }
        }
    } while (ovs_list_size(msgs) < n);

    if (!n) {
        free(error);
        return NULL;
    }
    return error;
}

static char *
restore(struct backup *backup, struct attendre_client *client)
{
    struct ofpbuf *msg;
    char *error;

    if (client->protocol != backup->protocol) {
        return xasprintf("%s: its OpenFlow versions have changed",
                         backup->name);
    }

    empty_switch(client);
    error = restore_groups(&backup->groups.msgs, client);

    client->refusal = 0;
    LIST_FOR_EACH_POP (msg, list_node, &backup->flows.msgs) {
        attendre_client_send(client, msg);
    }
    if (backup->set_config) {
        attendre_client_send(client, ofpbuf_clone(backup->set_config));
    }
    if (error) {
        free(attendre_client_confirm(client));
        return error;
    }
    return attendre_client_confirm(client);
}

/* Has the switch hold what 'backup' does, and nothing else.  The files go only
 * if that works. */
char *
backup_restore(struct backup *backup)
{
    const char *files[] = {
        backup->groups.file_name, backup->flows.file_name,
    };
    struct attendre_client *client;
    char *error = attendre_client_open(backup->name, tool_connect_timeout(),
                                       &client);

    error = error ? error : restore(backup, client);
    attendre_client_close(client);

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        if (files[i] && error) {
            char *cause = error;

            error = xasprintf("%s; put back %s with ovs-ofctl add-%s", cause,
                              files[i], i ? "flows" : "groups");
            free(cause);
        } else if (files[i]) {
            unlink(files[i]);
        }
    }
    return error;
}
