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

#include "traps.h"

#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"

/* A trap outlasts its link by this much, for the probes that are under way. */
#define LINGER_MS 2000

struct trap {
    enum mark mark;
    uint16_t id;
    long long int set_at;
    long long int wanted_at;
};

void
traps_init(struct traps *traps, struct stage *stage, uint16_t own_id)
{
    *traps = (struct traps) { .stage = stage, .own_id = own_id };
}

/* Frees them, and leaves the switch as it is. */
void
traps_forget(struct traps *traps)
{
    free(traps->items);
    traps_init(traps, traps->stage, traps->own_id);
}

static ofp_port_t
get_output(const struct traps *traps, const struct trap *trap)
{
    return trap->id == traps->own_id ? OFPP_IN_PORT : OFPP_CONTROLLER;
}

static void
put_actions(const struct traps *traps, const struct trap *trap,
            struct ofpbuf *ofpacts)
{
    struct ofpact_output *output;

    if (trap->id == traps->own_id) {
        ofpact_put_SET_ETH_DST(ofpacts)->mac
            = mark_version_address(traps->version);
    }
    output = ofpact_put_OUTPUT(ofpacts);
    output->port = get_output(traps, trap);
    output->max_len = UINT16_MAX;
}

static void
send_trap(const struct traps *traps, const struct trap *trap, uint16_t command)
{
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    struct match match;

    mark_get_match(trap->mark, trap->id, &match);
    attendre_flow_mod_for(&fm, command, 0, MARK_PRIORITY, &match);
    ofpbuf_init(&ofpacts, 0);
    if (command != OFPFC_DELETE_STRICT) {
        put_actions(traps, trap, &ofpacts);
        fm.ofpacts = ofpacts.data;
        fm.ofpacts_len = ofpacts.size;
        fm.new_cookie = MARK_COOKIE;
        fm.flags = OFPUTIL_FF_SEND_FLOW_REM;
    }
    stage_send_own(traps->stage, ofputil_encode_flow_mod(
                                     &fm, stage_protocol(traps->stage)));
    minimatch_destroy(&fm.match);
    ofpbuf_uninit(&ofpacts);
}

static void
send_all(const struct traps *traps, uint16_t command)
{
    for (size_t i = 0; i < traps->n; i++) {
        send_trap(traps, &traps->items[i], command);
    }
}

static struct trap *
find_trap(const struct traps *traps, enum mark mark, uint16_t id)
{
    for (size_t i = 0; i < traps->n; i++) {
        if (traps->items[i].mark == mark && traps->items[i].id == id) {
            return &traps->items[i];
        }
    }
    return NULL;
}

/* Sets the trap, if it is new.  It stays for as long as this is repeated. */
void
traps_want(struct traps *traps, enum mark mark, uint16_t id)
{
    struct trap *trap = find_trap(traps, mark, id);

    if (!trap) {
        if (traps->n >= traps->allocated) {
            traps->items = x2nrealloc(traps->items, &traps->allocated,
                                      sizeof *traps->items);
        }
        trap = &traps->items[traps->n++];
        *trap = (struct trap) { mark, id, .set_at = time_msec() };
        send_trap(traps, trap, OFPFC_ADD);
    }
    trap->wanted_at = time_msec();
}

void
traps_run(struct traps *traps)
{
    long long int now = time_msec();

    for (size_t i = traps->n; i-- > 0;) {
        if (now > traps->items[i].wanted_at + LINGER_MS) {
            send_trap(traps, &traps->items[i], OFPFC_DELETE_STRICT);
            traps->items[i] = traps->items[--traps->n];
        }
    }

    /* A switch that reorders may have deleted them after they came back. */
    if (traps->needs_repeat && now >= traps->trusted_from) {
        traps->needs_repeat = false;
        send_all(traps, OFPFC_ADD);
    }
}

/* Returns when the trap was set, or LLONG_MAX if it is not. */
long long int
traps_set_at(const struct traps *traps, enum mark mark, uint16_t id)
{
    const struct trap *trap = find_trap(traps, mark, id);

    return trap ? trap->set_at : LLONG_MAX;
}

/* Sets a trap again that does not seem to work. */
void
traps_repair(struct traps *traps, enum mark mark, uint16_t id)
{
    struct trap *trap = find_trap(traps, mark, id);

    if (trap) {
        trap->set_at = time_msec();
        send_trap(traps, trap, OFPFC_ADD);
    }
}

/* An addition replaces an entry more smoothly than a modification does, on the
 * switches of the thesis. */
void
traps_set_version(struct traps *traps, uint32_t version)
{
    const struct trap *trap = find_trap(traps, MARK_ETHERNET, traps->own_id);

    traps->version = version;
    if (trap) {
        send_trap(traps, trap, OFPFC_ADD);
    }
}

size_t
traps_count(const struct traps *traps)
{
    return traps->is_withdrawn ? 0 : traps->n;
}

/* Returns true if all that 'trap' matches is within 'match'. */
static bool
is_within(const struct trap *trap, const struct match *match)
{
    struct match own;

    mark_get_match(trap->mark, trap->id, &own);
    own.wc.masks.packet_type = OVS_BE32_MAX;
    return (!flow_wildcards_has_extra(&own.wc, &match->wc)
            && flow_equal_except(&own.flow, &match->flow, &match->wc));
}

/* Returns true if 'match', that of an entry with our cookie, is a trap's. */
bool
traps_include(const struct traps *traps, const struct match *match)
{
    for (size_t i = 0; i < traps->n; i++) {
        if (is_within(&traps->items[i], match)) {
            return true;
        }
    }
    return false;
}

/* Returns true if 'fm' would do something to a trap, or fare otherwise because
 * of one. */
bool
traps_are_touched(const struct traps *traps, const struct ofputil_flow_mod *fm)
{
    struct match match;

    if (!traps->n || (fm->table_id && fm->table_id != OFPTT_ALL)) {
        return false;
    } else if (fm->flags & OFPUTIL_FF_CHECK_OVERLAP
               && fm->priority == MARK_PRIORITY) {
        return true;
    } else if ((fm->command != OFPFC_MODIFY && fm->command != OFPFC_DELETE)
               || (fm->cookie ^ MARK_COOKIE) & fm->cookie_mask) {
        return false;
    }

    minimatch_expand(&fm->match, &match);
    for (size_t i = 0; i < traps->n; i++) {
        if (is_within(&traps->items[i], &match)
            && (fm->command == OFPFC_MODIFY || fm->out_port == OFPP_ANY
                || fm->out_port == get_output(traps, &traps->items[i]))) {
            return true;
        }
    }
    return false;
}

void
traps_withdraw(struct traps *traps)
{
    send_all(traps, OFPFC_DELETE_STRICT);
    traps->is_withdrawn = true;
    traps->trusted_from = LLONG_MAX;
}

void
traps_restore(struct traps *traps)
{
    send_all(traps, OFPFC_ADD);
    traps->is_withdrawn = false;
    traps->needs_repeat = true;
    traps->trusted_from = time_msec() + proxy_settings.delay;
}
