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

#include "check.h"

#include "openvswitch/poll-loop.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/scout/scout.h"

/* Between probes.  After a second, a change is unlikely to be near. */
#define QUICK_MS 10
#define SLOW_MS 100
#define QUICK_FOR_MS 1000

/* A probe can also be absent because it was lost. */
#define PROBES_PER_ROUND 2
#define N_CLEAN_ROUNDS 2

/* A check that sends nothing for this long starts afresh. */
#define MAX_IDLE_MS 1000

struct check *
check_create(enum sign sign, enum mark mark)
{
    static uint32_t next_serial;
    struct check *check = xzalloc(sizeof *check);

    check->serial = next_serial++;
    check->sign = sign;
    check->mark = mark;
    check->sure_until = LLONG_MAX;
    return check;
}

void
check_destroy(struct check *check)
{
    if (check) {
        for (size_t i = 0; i < check->n_visits; i++) {
            free(check->visits[i].flow);
        }
        free(check->visits);
        free(check);
    }
}

void
check_add_visit(struct check *check, uint8_t table_id, const struct flow *flow)
{
    if (!check->n_visits) {
        check->in_port = flow->in_port.ofp_port;
    }
    check->visits = xrealloc(check->visits,
                             (check->n_visits + 1) * sizeof *check->visits);
    check->visits[check->n_visits++] = (struct check_visit) {
        table_id, miniflow_create(flow)
    };
}

/* Returns true if a flow-mod for 'match' might change the probe's fate. */
bool
check_is_spoiled_by(const struct check *check, uint8_t table_id,
                    const struct minimatch *match)
{
    for (size_t i = 0; i < check->n_visits; i++) {
        if ((table_id == OFPTT_ALL || table_id == check->visits[i].table_id)
            && miniflow_equal_in_minimask(check->visits[i].flow, match->flow,
                                          match->mask)) {
            return true;
        }
    }
    return false;
}

static bool
is_safe(const struct check *check, const struct scout *scout)
{
    for (size_t i = 0; i < check->n_exits; i++) {
        if (!scout_can_catch(scout, check->exits[i], check->mark)) {
            return false;
        }
    }
    return (scout_has_inlet(scout, check->in_port)
            && (check->sign < SIGN_ABSENCE || scout_is_settled(scout)));
}

/* A chaser follows the probes into the switch, and another then leaves by the
 * port.  Once that is caught, no probe of the round is still to come. */
static void
send_round(struct check *check, struct scout *scout)
{
    struct tag tag = {
        scout_id(scout), TAG_PROBE, check->serial, ++check->round
    };
    bool is_chased = check->sign == SIGN_ABSENCE;
    struct flow probe;

    miniflow_expand(check->visits[0].flow, &probe);
    for (int i = is_chased ? PROBES_PER_ROUND : 1; i > 0; i--) {
        scout_inject(scout, check->in_port, &probe, &tag);
        proxy_counters.probes++;
    }
    if (is_chased) {
        struct flow chaser;

        tag.kind = TAG_CHASER;
        mark_plain_flow(MARK_ETHERNET, MARK_ID_OF_ALL, &chaser);
        scout_inject(scout, check->in_port, &chaser, &tag);
    }
}

/* Returns true if probes have been going out lately. */
bool
check_is_active(const struct check *check)
{
    return check->round && time_msec() < check->sent_at + MAX_IDLE_MS;
}

/* Sends a probe if one is due.  Returns false if there is no use in more. */
bool
check_run(struct check *check, struct scout *scout)
{
    long long int now = time_msec();

    if (now >= check->sure_until) {
        return false;
    } else if (now < check->next_at) {
        /* None is due. */
    } else if (!is_safe(check, scout)) {
        check->blocked_at = check->blocked_at ? check->blocked_at : now;
        check->next_at = now + QUICK_MS;
        if (now > check->blocked_at + proxy_settings.delay
                  + SCOUT_WARM_UP_MS) {
            return false;
        }
    } else if (scout_inlet_is_busy(scout, check->in_port)) {
        poll_timer_wait(SLOW_MS);
        return true;
    } else {
        check->first_at = check_is_active(check) ? check->first_at : now;
        check->sent_at = now;
        check->blocked_at = 0;
        check->next_at = now + (now - check->first_at > QUICK_FOR_MS
                                ? SLOW_MS : QUICK_MS);
        send_round(check, scout);
    }
    poll_timer_wait_until(check->next_at);
    return true;
}

static void
note_absence(struct check *check, struct scout *scout, const struct tag *tag,
             ofp_port_t port)
{
    if (tag->round < check->first_clean_round) {
        return;
    } else if (tag->kind == TAG_PROBE) {
        if (port == check->port) {
            check->first_clean_round = tag->round + 1;
            check->n_clean_rounds = 0;
        }
    } else if (port == OFPP_CONTROLLER) {
        struct flow chaser;

        if (scout_can_catch(scout, check->port, check->mark)) {
            mark_plain_flow(check->mark, scout_id(scout), &chaser);
            scout_emit(scout, check->port, &chaser, tag);
        }
    } else if (port == check->port) {
        check->first_clean_round = tag->round + 1;
        check->has_passed |= ++check->n_clean_rounds >= N_CLEAN_ROUNDS;
        check->next_at = 0;
    }
}

/* A frame of the check has left the switch by 'port', as 'flow'. */
void
check_note_sighting(struct check *check, struct scout *scout,
                    const struct tag *tag, ofp_port_t port,
                    const struct flow *flow)
{
    if (check->sign == SIGN_ABSENCE) {
        note_absence(check, scout, tag, port);
    } else if (port == check->port) {
        check->has_passed |= (check->sign == SIGN_ARRIVAL
                              || (check->sign == SIGN_REWRITE
                                  ? fate_digest(flow) == check->digest
                                  : mark_shows_version(flow, check->digest)));
    }
}
