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

#include "appctl.h"

#include "bridge.h"
#include "dp-packet.h"
#include "flow.h"
#include "lib/attendre/dpif/tap.h"
#include "ofproto/attendre/core/core.h"
#include "ofproto/attendre/core/intake.h"
#include "ofproto/ofproto-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "report.h"
#include "run.h"
#include "trace.h"
#include "unixctl.h"

static struct attendre *
find_bridge(struct unixctl_conn *conn, const char *name)
{
    struct attendre *a = shash_find_data(&attendre_bridges, name);

    if (!a) {
        char *error = xasprintf("no bridge named %s", name);

        unixctl_command_reply_error(conn, error);
        free(error);
    }
    return a;
}

/* The arguments of "attendre/show" and "attendre/dump". */
struct request {
    bool json;
    struct attendre *bridge;    /* NULL if none is named. */
};

/* Replies with an error, and returns false, if the arguments are wrong. */
static bool
parse_request(struct unixctl_conn *conn, int argc, const char *argv[],
              struct request *request)
{
    *request = (struct request) { .json = false };
    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--json")) {
            request->json = true;
        } else if (request->bridge) {
            unixctl_command_reply_error(conn, "name only one bridge");
            return false;
        } else {
            request->bridge = find_bridge(conn, argv[i]);
            if (!request->bridge) {
                return false;
            }
        }
    }
    return true;
}

/* Replies with 'json' if it is nonnull, or else 's', and destroys both. */
static void
reply(struct unixctl_conn *conn, struct json *json, struct ds *s)
{
    if (json) {
        json_to_ds(json, JSSF_PRETTY | JSSF_SORT, s);
        ds_put_char(s, '\n');
        json_destroy(json);
    }
    unixctl_command_reply(conn, ds_cstr(s));
    ds_destroy(s);
}

static void
attendre_unixctl_show(struct unixctl_conn *conn, int argc, const char *argv[],
                      void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    const struct shash_node **nodes;
    struct request request;
    struct json *json;

    if (!parse_request(conn, argc, argv, &request)) {
        return;
    }

    json = request.json ? json_object_create() : NULL;
    nodes = shash_sort(&attendre_bridges);
    for (size_t i = 0; i < shash_count(&attendre_bridges); i++) {
        struct attendre *a = nodes[i]->data;

        if (request.bridge && a != request.bridge) {
            continue;
        }

        ovs_mutex_lock(&a->mutex);
        attendre_close_intakes(&a->core);
        if (json) {
            json_object_put(json, nodes[i]->name, attendre_bridge_to_json(a));
        } else {
            attendre_format_bridge(a, &s);
        }
        ovs_mutex_unlock(&a->mutex);
    }
    free(nodes);
    reply(conn, json, &s);
}

static void
attendre_unixctl_dump(struct unixctl_conn *conn, int argc, const char *argv[],
                      void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    struct json *json = NULL;
    struct request request;
    struct attendre *a;

    if (!parse_request(conn, argc, argv, &request)) {
        return;
    } else if (!request.bridge) {
        unixctl_command_reply_error(conn, "name a bridge");
        return;
    }

    a = request.bridge;
    attendre_lock(a);
    attendre_close_intakes(&a->core);
    if (request.json) {
        json = attendre_pending_to_json(a);
    } else {
        attendre_format_pending(a, &s);
    }
    attendre_unlock(a);
    reply(conn, json, &s);
}

static void
attendre_unixctl_flush(struct unixctl_conn *conn, int argc OVS_UNUSED,
                       const char *argv[], void *aux OVS_UNUSED)
{
    struct attendre *a = find_bridge(conn, argv[1]);

    if (a) {
        attendre_lock(a);
        a->sweep_due |= a->core.n_relays != 0;
        attendre_core_flush(&a->core);
        attendre_unlock(a);

        attendre_release(a);
        unixctl_command_reply(conn, NULL);
    }
}

/* Says in 'error' if 'option' is wrong. */
static void
parse_trace_option(const char *option, struct attendre_trace_request *request,
                   struct ds *error)
{
    if (!strcmp(option, "--hidden")) {
        request->with_hidden = true;
    } else if (strncmp(option, "--ct=", strlen("--ct=")) != 0) {
        ds_put_format(error, "%s: unknown option", option);
    } else if (parse_ct_state(option + strlen("--ct="), CS_TRACKED,
                              &request->ct_state, error)) {
        validate_ct_state(request->ct_state, error);
    }
}

static void
attendre_unixctl_trace(struct unixctl_conn *conn, int argc, const char *argv[],
                       void *aux OVS_UNUSED)
{
    struct attendre_trace_request request = {
        .ofproto = ofproto_dpif_lookup_by_name(argv[1]),
        .ct_state = CS_TRACKED | CS_NEW,
    };
    struct ds error = DS_EMPTY_INITIALIZER;
    struct dp_packet *packet = NULL;

    if (!request.ofproto) {
        ds_put_format(&error, "no bridge named %s", argv[1]);
    } else if (!ofputil_port_from_string(argv[2], NULL, &request.in_port)
               || !ofproto_get_port(&request.ofproto->up, request.in_port)) {
        ds_put_format(&error, "%s has no port %s", argv[1], argv[2]);
    } else if (eth_from_hex(argv[3], &packet)) {
        ds_put_cstr(&error, "the packet is no Ethernet frame in hexadecimal");
    }
    for (int i = 4; i < argc && !error.length; i++) {
        parse_trace_option(argv[i], &request, &error);
    }

    if (!packet || error.length) {
        unixctl_command_reply_error(conn, ds_cstr(&error));
        ds_destroy(&error);
    } else {
        request.packet = packet;
        pkt_metadata_init(&packet->md, ODPP_NONE);
        reply(conn, attendre_trace(&request), &error);
    }
    dp_packet_delete(packet);
}

void
attendre_unixctl_init(void)
{
    unixctl_command_register("attendre/show", "[--json] [bridge]", 0, 2,
                             attendre_unixctl_show, NULL);
    unixctl_command_register("attendre/dump", "[--json] bridge", 1, 2,
                             attendre_unixctl_dump, NULL);
    unixctl_command_register("attendre/flush", "bridge", 1, 1,
                             attendre_unixctl_flush, NULL);
    unixctl_command_register("attendre/trace",
                             "bridge port packet [--ct=state] [--hidden]", 3,
                             5, attendre_unixctl_trace, NULL);
    attendre_tap_init();
}
