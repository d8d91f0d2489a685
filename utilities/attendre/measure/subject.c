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

#include "subject.h"

#include "flow.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "probe.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

#define PROBE_TIMEOUT_MS 200

static void
get_match(struct match *match, uint32_t flow, unsigned int by)
{
    match_init_catchall(match);
    match_set_dl_type(match, htons(ETH_TYPE_IP));
    match_set_nw_dst_masked(match, probe_destination(flow),
                            (by & BY_DESTINATION ? OVS_BE32_MAX
                             : htonl(~(uint32_t) (PROBE_MAX_FLOWS - 1))));
    if (by & BY_SOURCE) {
        match_set_nw_src(match, probe_source(flow));
    }
}

/* Connects, and makes sure that the entries that we delete will be ours. */
void
subject_connect(struct subject *subject, const char *name)
{
    struct attendre_client *client = tool_connect(name);
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    struct match match;

    get_match(&match, 0, 0);
    attendre_client_request_flows(client, 0, &match);
    tool_check(attendre_client_confirm(client));
    ofpbuf_init(&ofpacts, 0);
    if (attendre_client_next_flow(client, &entry, &ofpacts)) {
        ovs_fatal(0, "%s: table 0 has entries within \"%s\", which this needs "
                  "for itself", name,
                  match_to_string(&match, NULL, OFP_DEFAULT_PRIORITY));
    }
    ofpbuf_uninit(&ofpacts);
    tool_defer_signals(NULL);
    subject->client = client;
}

void
subject_send(const struct subject *subject, uint16_t command, uint32_t flow,
             unsigned int by, int priority, ofp_port_t port)
{
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    uint64_t stub[64 / 8];
    struct match match;

    get_match(&match, flow, by);
    attendre_flow_mod_for(&fm, command, 0, priority, &match);
    ofpbuf_use_stack(&ofpacts, stub, sizeof stub);
    if (port != OFPP_NONE) {
        ofpact_put_OUTPUT(&ofpacts)->port = port;
        fm.ofpacts = ofpacts.data;
        fm.ofpacts_len = ofpacts.size;
    }
    attendre_client_send_flow_mod(subject->client, &fm);
    minimatch_destroy(&fm.match);
}

/* Exits afterward, if the switch has refused anything, or has failed. */
void
subject_delete_entries(const struct subject *subject)
{
    subject_send(subject, OFPFC_DELETE, 0, 0, 0, OFPP_NONE);
    tool_check(attendre_client_confirm(subject->client));
}

/* Reads what the switch has sent, and exits if there is no use in going on. */
void
subject_check(const struct subject *subject)
{
    struct attendre_client *client = subject->client;

    attendre_client_run(client);
    if (tool_is_interrupted() || client->failure || client->refusal) {
        subject_delete_entries(subject);
        tool_check(xasprintf("interrupted; the entries are gone from %s",
                             client->name));
    }
}

void
subject_confirm(const struct subject *subject)
{
    attendre_client_send_barrier(subject->client);
    attendre_clients_settle(&subject->client, 1);
    subject_check(subject);
}

void
subject_lacks_probes(const struct subject *subject, int side)
{
    subject_delete_entries(subject);
    tool_end_progress();
    ovs_fatal(0, "no probe came out of port %"PRIu32" in %d ms: check the "
              "ports, and any entries above priority %d",
              subject->outputs[side], subject->client->timeout,
              SUBJECT_PRIORITY);
}

/* Sends probes of 'flow', one at a time, until one leaves by output 'side'.
 * Returns how long after the first that one was sent, in us. */
long long int
subject_probe_until(struct subject *subject, uint32_t flow, int side)
{
    long long int start = time_usec();
    long long int usec = 0;
    int seen;

    while ((seen = prober_probe(subject->prober, flow, PROBE_TIMEOUT_MS))
           != side) {
        subject->n_lost += seen < 0;
        subject->n_astray += seen >= 0;
        subject_check(subject);
        usec = MAX(time_usec() - start, 1);
        if (usec > 1000LL * subject->client->timeout) {
            subject_lacks_probes(subject, side);
        }
    }
    return usec;
}
