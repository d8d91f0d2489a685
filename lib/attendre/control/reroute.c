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

#include "reroute.h"

#include <signal.h>

#include "client.h"
#include "lib/attendre/wire/actions.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "route.h"
#include "timeval.h"
#include "util.h"

/* An interrupted move still waits for a drain that ends this soon, in ms. */
#define SHORT_WAIT 1000

static volatile sig_atomic_t is_interrupted;

void
attendre_reroute_interrupt(void)
{
    is_interrupted = true;
}

/* Matches that differ only in ways that OpenFlow cannot say are the same. */
static bool
is_same_match(const struct match *a, const struct match *b)
{
    char *a_text = match_to_string(a, NULL, OFP_DEFAULT_PRIORITY);
    char *b_text = match_to_string(b, NULL, OFP_DEFAULT_PRIORITY);
    bool same = !strcmp(a_text, b_text);

    free(a_text);
    free(b_text);
    return same;
}

/* Returns what is wrong with the actions of the old 'entry', or NULL. */
static char *
check_actions(const struct attendre_move *move, struct attendre_waypoint *hop,
              const struct ofputil_flow_stats *entry)
{
    const struct attendre_waypoint *twin
        = attendre_move_find_twin(move, &move->new, hop);
    const struct ofpact *ofpact;
    ofp_port_t port = OFPP_NONE;
    size_t n_actions = 0;

    OFPACT_FOR_EACH (ofpact, entry->ofpacts, entry->ofpacts_len) {
        if (ofpact->type != OFPACT_ATTENDRE) {
            port = (ofpact->type == OFPACT_OUTPUT
                    ? ofpact_get_OUTPUT(ofpact)->port : OFPP_NONE);
            n_actions++;
        }
    }

    hop->turned = twin && port == twin->out && port != hop->out;
    if (hop->turned) {
        return NULL;
    } else if (port != hop->out) {
        return xasprintf("does not end with an output to port %"PRIu32,
                         hop->out);
    } else if (n_actions > 1 && !move->entry.ofpacts_len) {
        return xstrdup("has further actions, which the \"flow\" line lacks");
    }
    return NULL;
}

static char *
check_entry(const struct attendre_move *move, struct attendre_waypoint *hop,
            struct attendre_client *client, uint64_t *version)
{
    char *problem = xstrdup("is missing");
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts;
    struct match match;
    char *error;

    attendre_move_get_match(move, hop, &match);
    ofpbuf_init(&ofpacts, 0);
    while (attendre_client_next_flow(client, &entry, &ofpacts)) {
        if (entry.priority == move->entry.priority
            && is_same_match(&entry.match, &match)) {
            const struct ofpact_attendre *set = attendre_find_action(
                entry.ofpacts, entry.ofpacts_len, ATTENDRE_MESSAGE_SET);

            *version = MAX(*version, set ? set->version : 0);
            free(problem);
            problem = check_actions(move, hop, &entry);
        }
    }
    ofpbuf_uninit(&ofpacts);

    error = (problem
             ? xasprintf("%s: the flow's entry, of line %d, %s", client->name,
                         hop->line, problem)
             : NULL);
    free(problem);
    return error;
}

static char *
check_client(struct attendre_client *const clients[], size_t i)
{
    const struct attendre_client *client = clients[i];

    for (size_t j = 0; j < i; j++) {
        if (clients[j]->datapath_id == client->datapath_id) {
            return xasprintf("%s and %s are the same switch", clients[j]->name,
                             client->name);
        }
    }
    return (!client->failure && attendre_route_is_refusal(client->refusal)
            ? xasprintf("%s: Attendre is off; turn it on, or choose another "
                        "strategy", client->name)
            : attendre_client_explain(client));
}

char *
attendre_reroute_check(struct attendre_move *move,
                       struct attendre_client *const clients[],
                       bool need_attendre, uint64_t *version)
{
    char *error = NULL;

    for (size_t i = 0; i < move->switches.n; i++) {
        const struct attendre_waypoint *hop = attendre_path_find(&move->old,
                                                                 i);

        if (hop) {
            struct match match;

            attendre_move_get_match(move, hop, &match);
            attendre_client_request_flows(clients[i], move->entry.table_id,
                                          &match);
        }
        if (need_attendre && attendre_path_find(&move->new, i)) {
            attendre_client_send(clients[i], attendre_route_encode_probe(
                                                 clients[i]->protocol));
        }
        attendre_client_send_barrier(clients[i]);
    }
    attendre_clients_settle(clients, move->switches.n);

    *version = 0;
    for (size_t i = 0; i < move->switches.n && !error; i++) {
        error = check_client(clients, i);
    }
    for (size_t i = 0; i < move->old.n && !error; i++) {
        struct attendre_waypoint *hop = &move->old.hops[i];

        error = check_entry(move, hop, clients[hop->sw], version);
    }
    return error;
}

/* Waits for as long as step 'number' of 'plan' needs.  Returns false if an
 * interruption cuts that short. */
static bool
wait_for_drain(const struct attendre_plan *plan, size_t number,
               struct attendre_client *const clients[], int drain)
{
    long long int end = time_msec() + drain;

    while (plan->steps[number].after_drain && drain && time_msec() <= end) {
        if (is_interrupted && end > time_msec() + SHORT_WAIT) {
            return false;
        }

        /* A signal does not end poll_block(). */
        poll_timer_wait(SHORT_WAIT / 10);
        for (size_t i = 0; i < plan->move->switches.n; i++) {
            attendre_client_run(clients[i]);
            attendre_client_wait(clients[i]);
        }
        poll_timer_wait_until(end + 1);
        poll_block();
    }
    return true;
}

/* Runs step 'number' of 'plan', from 0.  Returns how many of its switches
 * failed, and adds a line to 'report' for each. */
static size_t
run_step(const struct attendre_plan *plan, size_t number,
         struct attendre_client *const clients[], struct ds *report)
{
    const struct attendre_plan_step *step = &plan->steps[number];
    size_t n_clients = plan->move->switches.n;
    bool *used = xcalloc(n_clients, sizeof *used);
    size_t n_failed = 0;

    for (size_t i = 0; i < step->n; i++) {
        size_t sw = step->changes[i].hop->sw;

        attendre_client_send_flow_mod(clients[sw], &step->changes[i].fm);
        used[sw] = true;
    }
    for (size_t i = 0; i < n_clients; i++) {
        if (used[i]) {
            attendre_client_send_barrier(clients[i]);
        }
    }
    attendre_clients_settle(clients, n_clients);

    for (size_t i = 0; i < n_clients; i++) {
        char *error = used[i] ? attendre_client_explain(clients[i]) : NULL;

        if (error) {
            ds_put_format(report, "%s, in the step to %s\n", error,
                          step->purpose);
            clients[i]->refusal = 0;
            n_failed++;
            free(error);
        }
    }
    free(used);
    return n_failed;
}

static void
undo(const struct attendre_plan *failed, size_t n_begun, size_t n_failed,
     struct attendre_client *const clients[], int drain, struct ds *report)
{
    const struct svec *switches = &failed->move->switches;
    bool *lost = xcalloc(switches->n, sizeof *lost);
    const struct attendre_waypoint *kept;
    struct attendre_plan plan;
    size_t n_lost = 0;
    bool restored = true;
    bool is_tidy = true;

    for (size_t i = 0; i < switches->n; i++) {
        lost[i] = clients[i]->failure != 0;
        n_lost += lost[i];
    }
    kept = attendre_plan_init_undo(&plan, failed, n_begun, lost);
    for (size_t i = 0; i < plan.n && is_tidy; i++) {
        is_tidy = wait_for_drain(&plan, i, clients, drain);
        restored &= (!is_tidy || !run_step(&plan, i, clients, report)
                     || plan.steps[i].after_drain);
    }

    if (!restored || (kept && MAX(n_failed, n_lost) > 1)) {
        ds_put_cstr(report, "After so many failures the flow may have no "
                    "route: check its entries.");
    } else if (kept) {
        ds_put_format(report, "The flow has a route whether or not %s has "
                      "changed: the old path, and from there on parts of the "
                      "new one.  Try again when that switch is back.",
                      switches->names[kept->sw]);
    } else {
        ds_put_format(report, "The flow is on its old path.%s",
                      n_lost ? "  A switch that is out of reach may keep a "
                      "new entry, which no packet takes." : "");
    }
    if (!is_tidy) {
        ds_put_cstr(report, "  Some entries of the new path are left.");
    }
    attendre_plan_destroy(&plan);
    free(lost);
}

char *
attendre_reroute_run(const struct attendre_plan *plan,
                     struct attendre_client *const clients[], int drain,
                     long long int *usec)
{
    struct ds report = DS_EMPTY_INITIALIZER;
    long long int start = time_usec();

    for (size_t i = 0; i < plan->n; i++) {
        bool has_run = wait_for_drain(plan, i, clients, drain);
        size_t n_failed = has_run ? run_step(plan, i, clients, &report) : 0;
        bool has_ended = n_failed || !has_run;

        if (!has_run) {
            ds_put_format(&report, "interrupted before the step to %s\n",
                          plan->steps[i].purpose);
        }
        if (i < plan->n_moving) {
            *usec = time_usec() - start;
        }
        if (has_ended && i < plan->n_moving) {
            undo(plan, i + has_run, n_failed, clients, drain, &report);
        } else if (has_ended) {
            ds_put_format(&report, "The flow is on its new path, but the "
                          "tidying up from step %"PRIuSIZE" on is unfinished: "
                          "a dry run lists it.", i + 1);
        }
        if (has_ended) {
            return ds_steal_cstr(&report);
        }
    }
    return NULL;
}
