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

#include "wiring.h"

#include "client.h"
#include "openvswitch/dynamic-string.h"
#include "survey.h"
#include "util.h"

static char *
check_port(struct attendre_client *client, ofp_port_t port)
{
    char text[OFP_MAX_PORT_NAME_LEN];

    ofputil_port_to_string(port, NULL, text, sizeof text);
    return attendre_client_find_port(client, text, &port);
}

char *
attendre_wiring_check_ports(const struct attendre_move *move,
                            struct attendre_client *const clients[],
                            int *number)
{
    char *error = NULL;

    for (size_t i = 0; i < move->new.n && !error; i++) {
        const struct attendre_waypoint *hop = &move->new.hops[i];

        *number = hop->line;
        error = check_port(clients[hop->sw], hop->in);
        error = error ? error : check_port(clients[hop->sw], hop->out);
    }
    return error;
}

/* Returns the link out of hop 'i' of 'path'.  None is expected at the end. */
static struct attendre_lead
get_lead(const struct attendre_path *path, size_t i)
{
    const struct attendre_waypoint *hop = &path->hops[i];
    struct attendre_lead lead = { .from = { hop->sw, hop->out } };

    if (i + 1 < path->n) {
        lead.expected = (struct attendre_link_end) { hop[1].sw, hop[1].in };
    }
    return lead;
}

/* Returns true if the flow leaves by the port of 'hop' already. */
static bool
is_in_use(const struct attendre_move *move,
          const struct attendre_waypoint *hop)
{
    const struct attendre_waypoint *old = attendre_path_find(&move->old,
                                                             hop->sw);

    return old && old->out == hop->out;
}

static char *
explain(const struct attendre_move *move, const struct attendre_lead *lead)
{
    char **names = move->switches.names;
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "port %"PRIu32" of %s ", lead->from.port,
                  names[lead->from.sw]);
    if (lead->to.port) {
        ds_put_format(&s, "leads to port %"PRIu32" of %s, and not ",
                      lead->to.port, names[lead->to.sw]);
    } else {
        ds_put_cstr(&s, "does not lead ");
    }
    if (lead->expected.port) {
        ds_put_format(&s, "to port %"PRIu32" of %s", lead->expected.port,
                      names[lead->expected.sw]);
    } else {
        ds_put_cstr(&s, "where the old path does");
    }
    return ds_steal_cstr(&s);
}

/* Returns true if 'lead' is as the file says.  'old_end' is the link out of
 * the old path's last hop. */
static bool
is_right(const struct attendre_lead *lead, const struct attendre_lead *old_end)
{
    return (lead->expected.port
            ? attendre_link_ends_equal(lead->to, lead->expected)
            : (!lead->to.port
               || (old_end->to.port && lead->to.sw == old_end->to.sw)));
}

/* Returns true if no probe crosses even a link that the flow is using, as none
 * would cross a tunnel for IP. */
static bool
probes_get_lost(const struct attendre_move *move,
                struct attendre_survey *survey)
{
    struct attendre_lead *leads = xcalloc(move->old.n, sizeof *leads);
    size_t n = move->old.n - 1;
    bool are_lost = n != 0;

    for (size_t i = 0; i < n; i++) {
        leads[i] = get_lead(&move->old, i);
    }
    attendre_survey_follow(survey, ATTENDRE_SURVEY_ETH_TYPE, leads, n);
    for (size_t i = 0; i < n; i++) {
        are_lost &= !leads[i].to.port;
    }
    free(leads);
    return are_lost;
}

static char *
follow_new_path(const struct attendre_move *move,
                struct attendre_survey *survey, int *number, struct ds *notes)
{
    const struct attendre_path *new = &move->new;
    struct attendre_lead *leads = xcalloc(new->n + 1, sizeof *leads);
    struct attendre_lead *old_end = NULL;
    char *error = NULL;
    size_t n = 0;

    for (size_t i = 0; i < new->n; i++) {
        if (!is_in_use(move, &new->hops[i])) {
            leads[n++] = get_lead(new, i);
        }
    }
    if (!is_in_use(move, &new->hops[new->n - 1])) {
        old_end = &leads[n];
        *old_end = get_lead(&move->old, move->old.n - 1);
    }
    attendre_survey_follow(survey, ATTENDRE_SURVEY_ETH_TYPE, leads,
                           n + (old_end != NULL));

    for (size_t i = 0; i < n && !error; i++) {
        const struct attendre_lead *lead = &leads[i];

        if (is_right(lead, &leads[n])) {
            continue;
        } else if (!lead->to.port && (!survey->sees[lead->expected.sw]
                                      || probes_get_lost(move, survey))) {
            ds_put_cstr(notes, "Probes do not get through, so the new path's "
                        "links are taken as the file gives them.\n");
            break;
        }
        *number = attendre_path_find(new, lead->from.sw)->line;
        error = explain(move, lead);
    }
    free(leads);
    return error;
}

char *
attendre_wiring_check_links(const struct attendre_move *move,
                            struct attendre_client *const clients[],
                            int *number, struct ds *notes)
{
    const struct attendre_waypoint *old = &move->old.hops[move->old.n - 1];
    const struct attendre_waypoint *new = &move->new.hops[move->new.n - 1];
    struct attendre_survey survey;
    char *error;

    *number = 0;
    if (new->sw != old->sw) {
        *number = new->line;
        return xasprintf("the new path ends at %s, but the old one at %s",
                         move->switches.names[new->sw],
                         move->switches.names[old->sw]);
    }

    attendre_survey_begin(&survey, clients, move->switches.n);
    error = follow_new_path(move, &survey, number, notes);
    attendre_survey_end(&survey);

    /* A switch that has failed is the real cause. */
    for (size_t i = 0; i < move->switches.n; i++) {
        if (clients[i]->failure || clients[i]->refusal) {
            free(error);
            *number = 0;
            return attendre_client_explain(clients[i]);
        }
    }
    return error;
}
