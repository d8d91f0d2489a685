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

#include "survey.h"

#include <errno.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "byte-order.h"
#include "client.h"
#include "hash.h"
#include "lib/attendre/wire/packet-out.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

/* A port that leads nowhere gets this many probes, this far apart. */
#define N_TRIES 4
#define TRY_MS 250

#define ETH_TYPE_FOR_EXPERIMENTS 0x88b6

/* The life of an entry that nobody deletes. */
#define ENTRY_SECONDS 60

/* The rest of an entry's cookie says which process it belongs to. */
#define COOKIE_MAGIC UINT64_C(0xa77d000000000000)
#define MAGIC_MASK UINT64_C(0xffff000000000000)
#define PID_BITS 22
#define PID_MASK ((UINT64_C(1) << PID_BITS) - 1)
#define PID_NAMESPACE "/proc/self/ns/pid"

OVS_PACKED(
struct probe {
    struct eth_addr dst;
    struct eth_addr src;
    ovs_be16 eth_type;
    ovs_be16 zero;              /* Ends LLDP, and is no command's magic. */
    ovs_be32 number;
    uint8_t padding[40];
});
BUILD_ASSERT_DECL(sizeof(struct probe) == ETH_TOTAL_MIN);

/* Each survey has a controller ID of its own, which is never 0. */
static uint16_t
controller_id(const struct attendre_survey *survey)
{
    return ntohs(survey->source.be16[2]) | 0x8000;
}

/* A probe is for a unicast address, since an ordinary bridge on the link would
 * not pass on a link-local one. */
static struct eth_addr
destination(const struct attendre_survey *survey)
{
    struct eth_addr address = survey->source;

    address.ea[1] ^= 1;
    return address;
}

/* A process ID means something only on its machine, and in its namespace. */
static uint64_t
own_cookie(void)
{
    char host[256] = "";
    struct stat s;
    uint64_t place;

    gethostname(host, sizeof host - 1);
    place = hash_string(host, stat(PID_NAMESPACE, &s) ? 0 : s.st_ino);
    return (COOKIE_MAGIC | (place << PID_BITS & ~MAGIC_MASK)
            | (getpid() & PID_MASK));
}

static void
send_entry(const struct attendre_survey *survey, size_t sw, uint16_t command,
           uint16_t id)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;

    match_set_dl_src(&match, survey->source);
    attendre_flow_mod_for(&fm, command, 0, UINT16_MAX, &match);
    ofpbuf_init(&ofpacts, 0);
    if (command == OFPFC_ADD) {
        struct ofpact_controller *controller = ofpact_put_CONTROLLER(&ofpacts);

        controller->max_len = UINT16_MAX;
        controller->controller_id = id;
        controller->reason = OFPR_ACTION;
        ofpact_finish_CONTROLLER(&ofpacts, &controller);
        fm.ofpacts = ofpacts.data;
        fm.ofpacts_len = ofpacts.size;
        fm.hard_timeout = ENTRY_SECONDS;
        fm.new_cookie = htonll(own_cookie());
    }
    attendre_client_send_flow_mod(survey->clients[sw], &fm);
    minimatch_destroy(&fm.match);
    ofpbuf_uninit(&ofpacts);
}

static void
confirm_all(const struct attendre_survey *survey)
{
    for (size_t i = 0; i < survey->n; i++) {
        attendre_client_send_barrier(survey->clients[i]);
    }
    attendre_clients_settle(survey->clients, survey->n);
}

static bool
is_left_over(const struct ofputil_flow_stats *entry)
{
    uint64_t cookie = ntohll(entry->cookie);

    return (!((cookie ^ own_cookie()) & ~PID_MASK) && cookie & PID_MASK
            && kill((pid_t) (cookie & PID_MASK), 0) && errno == ESRCH);
}

static void
ask_for_rivals(struct attendre_client *client)
{
    struct ofputil_flow_stats_request surveys = {
        .match = MATCH_CATCHALL_INITIALIZER,
        .cookie = htonll(COOKIE_MAGIC), .cookie_mask = htonll(MAGIC_MASK),
        .out_port = OFPP_ANY, .out_group = OFPG_ANY,
    };
    struct match lldp = MATCH_CATCHALL_INITIALIZER;

    match_set_dl_type(&lldp, htons(ATTENDRE_SURVEY_ETH_TYPE));
    attendre_client_request_flows(client, 0, &lldp);
    attendre_client_send(client, ofputil_encode_flow_stats_request(
                                     &surveys, client->protocol));
}

/* Deletes the entries of surveys that were killed.  Probes pass for LLDP,
 * unless an entry for that has the same priority as ours, and so might take
 * them.  Slices have one. */
static void
deal_with_rivals(struct attendre_survey *survey, struct attendre_client *c)
{
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    while (attendre_client_next_flow(c, &entry, &ofpacts)) {
        if (is_left_over(&entry)) {
            struct ofputil_flow_mod fm;

            attendre_flow_mod_for(&fm, OFPFC_DELETE_STRICT, 0, entry.priority,
                                  &entry.match);
            attendre_client_send_flow_mod(c, &fm);
            minimatch_destroy(&fm.match);
        } else if (entry.priority == UINT16_MAX
                   && entry.match.flow.dl_type
                      == htons(ATTENDRE_SURVEY_ETH_TYPE)
                   && eth_addr_equal_except(entry.match.flow.dl_dst,
                                            destination(survey),
                                            entry.match.wc.masks.dl_dst)) {
            survey->eth_type = ETH_TYPE_FOR_EXPERIMENTS;
        }
    }
    ofpbuf_uninit(&ofpacts);
}

void
attendre_survey_begin(struct attendre_survey *survey,
                      struct attendre_client *const clients[], size_t n)
{
    *survey = (struct attendre_survey) {
        .clients = clients, .n = n, .sees = xcalloc(n, sizeof(bool)),
        .eth_type = ATTENDRE_SURVEY_ETH_TYPE,
    };
    eth_addr_random(&survey->source);

    for (size_t i = 0; i < n; i++) {
        survey->sees[i] = attendre_client_listen(clients[i],
                                                 controller_id(survey));
    }
    for (size_t i = 0; i < n; i++) {
        if (survey->sees[i]) {
            send_entry(survey, i, OFPFC_ADD, controller_id(survey));
        }
    }
    confirm_all(survey);
    for (size_t i = 0; i < n; i++) {
        survey->sees[i] &= !clients[i]->refusal && !clients[i]->failure;
        ask_for_rivals(clients[i]);
    }
    confirm_all(survey);
    for (size_t i = 0; i < n; i++) {
        deal_with_rivals(survey, clients[i]);
        clients[i]->refusal = 0;
    }
}

/* Has the switches that lack Open vSwitch's extensions catch probes too.
 * Their controllers then get those as packet-ins. */
void
attendre_survey_insist(struct attendre_survey *survey)
{
    for (size_t i = 0; i < survey->n; i++) {
        struct attendre_client *client = survey->clients[i];

        if (!survey->sees[i] && attendre_client_listen(client, 0)) {
            char *error;

            send_entry(survey, i, OFPFC_ADD, 0);
            error = attendre_client_confirm(client);
            survey->sees[i] = !error;
            client->refusal = 0;
            free(error);
        }
    }
}

void
attendre_survey_end(struct attendre_survey *survey)
{
    for (size_t i = 0; i < survey->n; i++) {
        if (survey->sees[i]) {
            send_entry(survey, i, OFPFC_DELETE_STRICT, 0);
        }
    }
    confirm_all(survey);
    free(survey->sees);
}

static void
send_probe(const struct attendre_survey *survey, struct attendre_link_end from,
           uint16_t eth_type, uint32_t number)
{
    struct attendre_client *client = survey->clients[from.sw];
    struct probe probe = {
        .dst = destination(survey),
        .src = survey->source,
        .eth_type = htons(eth_type),
        .number = htonl(number),
    };

    attendre_client_send(client, attendre_encode_output(
                             client->protocol, &probe, sizeof probe,
                             OFPP_CONTROLLER, &from.port, 1));
}

static bool
is_settled(const struct attendre_lead *lead)
{
    return (lead->expected.port
            ? attendre_link_ends_equal(lead->to, lead->expected)
            : lead->to.port != 0);
}

/* Takes in the probes that switch 'sw' has caught. */
static void
receive_probes(const struct attendre_survey *survey, size_t sw,
               struct attendre_lead leads[], size_t n)
{
    struct ofpbuf *msg;

    attendre_client_run(survey->clients[sw]);
    while ((msg = attendre_client_next_packet_in(survey->clients[sw]))) {
        struct ofputil_packet_in pin;

        if (!ofputil_decode_packet_in(msg->data, true, NULL, NULL, &pin, NULL,
                                      NULL, NULL)
            && pin.packet_len == sizeof(struct probe)
            && eth_addr_equals(((const struct probe *) pin.packet)->src,
                               survey->source)) {
            const struct probe *probe = pin.packet;
            uint32_t i = ntohl(probe->number) - survey->n_probes;
            struct attendre_link_end to = {
                sw, pin.flow_metadata.flow.in_port.ofp_port
            };

            if (i < n && (!leads[i].to.port
                          || attendre_link_ends_equal(to,
                                                      leads[i].expected))) {
                leads[i].to = to;
            }
        }
        ofpbuf_delete(msg);
    }
}

/* Returns true if all 'n' 'leads' were settled within one try's time. */
static bool
await_probes(const struct attendre_survey *survey,
             struct attendre_lead leads[], size_t n)
{
    long long int deadline = time_msec() + TRY_MS;

    for (;;) {
        size_t n_settled = 0;

        for (size_t i = 0; i < survey->n; i++) {
            receive_probes(survey, i, leads, n);
        }
        while (n_settled < n && is_settled(&leads[n_settled])) {
            n_settled++;
        }
        if (n_settled == n || time_msec() >= deadline) {
            return n_settled == n;
        }

        for (size_t i = 0; i < survey->n; i++) {
            attendre_client_wait(survey->clients[i]);
        }
        poll_timer_wait_until(deadline);
        poll_block();
    }
}

/* Sends frames of 'eth_type' along the 'n' 'leads', and notes where each
 * arrives.  That takes a second, unless they all do. */
void
attendre_survey_follow(struct attendre_survey *survey, uint16_t eth_type,
                       struct attendre_lead leads[], size_t n)
{
    bool is_done = false;

    if (eth_type == ATTENDRE_SURVEY_ETH_TYPE) {
        eth_type = survey->eth_type;
    }
    for (size_t i = 0; i < n; i++) {
        leads[i].to = (struct attendre_link_end) { .port = 0 };
    }
    for (int try = 0; try < N_TRIES && !is_done; try++) {
        for (size_t i = 0; i < n; i++) {
            if (!is_settled(&leads[i])) {
                send_probe(survey, leads[i].from, eth_type,
                           survey->n_probes + i);
            }
        }

        /* A slow switch must not use up the time that the link needs. */
        confirm_all(survey);
        is_done = await_probes(survey, leads, n);
    }
    survey->n_probes += n;
}
