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

#include "changes.h"

#include "check.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "plan.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"
#include "utilities/attendre-proxy/scout/scout.h"

VLOG_DEFINE_THIS_MODULE(attendre_changes);

/* So many checks probe at a time, beside those that are overdue. */
#define WINDOW 32
#define OVERDUE_MS 1000

/* Beyond this, changes with no checks are merged. */
#define MAX_DISTINCT 1280

#define QUOTED_BYTES 64

struct change {
    struct ovs_list list_node;
    uint64_t serial;            /* Of its last message. */
    size_t n_messages;
    struct ofpbuf *quote;       /* The start of the last, as it came. */
    uint8_t table_id;
    struct minimatch match;

    struct ovs_list checks;
    bool needs_delay;
    bool has_fallen_back;
    bool was_probed;
    long long int arrived_at;
    long long int answered_at;  /* Of a barrier after it, or 0. */
    long long int not_before;
};

static void
note_sighting(void *changes_, const struct tag *tag, ofp_port_t port,
              const struct flow *flow)
{
    struct changes *changes = changes_;
    struct check *check;

    HMAP_FOR_EACH_WITH_HASH (check, hmap_node, tag->serial, &changes->checks) {
        check_note_sighting(check, changes->scout, tag, port, flow);

        /* The frame came by another switch's connection. */
        if (check->has_passed || !check->next_at) {
            poll_immediate_wake();
        }
    }
}

void
changes_init(struct changes *changes, struct stage *stage, struct scout *scout)
{
    *changes = (struct changes) { .stage = stage, .scout = scout };
    ovs_list_init(&changes->list);
    hmap_init(&changes->checks);
    scout_listen(scout, note_sighting, changes);
}

static void
remove_check(struct changes *changes, struct check *check)
{
    ovs_list_remove(&check->list_node);
    hmap_remove(&changes->checks, &check->hmap_node);
    check_destroy(check);
}

static void
remove_checks(struct changes *changes, struct change *change)
{
    struct check *check;

    LIST_FOR_EACH_SAFE (check, list_node, &change->checks) {
        remove_check(changes, check);
    }
}

static void
remove_change(struct changes *changes, struct change *change)
{
    remove_checks(changes, change);
    ovs_list_remove(&change->list_node);
    changes->n--;
    ofpbuf_delete(change->quote);
    minimatch_destroy(&change->match);
    free(change);
}

void
changes_uninit(struct changes *changes)
{
    struct change *change;

    LIST_FOR_EACH_SAFE (change, list_node, &changes->list) {
        remove_change(changes, change);
    }
    hmap_destroy(&changes->checks);
}

static struct change *
change_cast(const struct ovs_list *node)
{
    return CONTAINER_OF(node, struct change, list_node);
}

/* Adding. */

/* The switch takes one update after another, at a known rate. */
static long long int
estimate_finish(struct changes *changes)
{
    changes->busy_until = (MAX(changes->busy_until, time_usec())
                           + DIV_ROUND_UP(1000000, proxy_settings.rate));
    return DIV_ROUND_UP(changes->busy_until, 1000) + proxy_settings.delay;
}

void
changes_add(struct changes *changes, const struct ofpbuf *msg,
            uint8_t table_id, const struct minimatch *match)
{
    struct change *change = xzalloc(sizeof *change);

    change->serial = ++changes->serial;
    change->n_messages = 1;
    change->quote = ofpbuf_clone_data(msg->data, MIN(msg->size, QUOTED_BYTES));
    change->table_id = match ? table_id : OFPTT_ALL;
    if (match) {
        minimatch_clone(&change->match, match);
    } else {
        minimatch_init_catchall(&change->match);
    }
    ovs_list_init(&change->checks);
    change->arrived_at = time_msec();
    if (proxy_settings.method == CONFIRM_RATE) {
        change->not_before = estimate_finish(changes);
    }

    ovs_list_push_back(&changes->list, &change->list_node);
    changes->n++;
    proxy_counters.changes++;
}

static void
attach_check(struct changes *changes, struct change *change,
             struct check *check)
{
    ovs_list_push_back(&change->checks, &check->list_node);
    hmap_insert(&changes->checks, &check->hmap_node, check->serial);
}

void
changes_add_check(struct changes *changes, struct check *check)
{
    attach_check(changes, change_cast(changes->list.prev), check);
}

static void
fall_back(struct change *change)
{
    if (!change->has_fallen_back) {
        proxy_counters.fallbacks += change->n_messages;
    }
    change->has_fallen_back = change->needs_delay = true;
}

void
changes_add_delay(struct changes *changes, bool is_fallback)
{
    struct change *change = change_cast(changes->list.prev);

    change->needs_delay = true;
    if (is_fallback) {
        fall_back(change);
    }
}

/* Has the change wait for changes_add_markers(). */
void
changes_add_wait(struct changes *changes)
{
    change_cast(changes->list.prev)->not_before = LLONG_MAX;
}

/* Only probing needs to know which packets each change is for. */
void
changes_end_addition(struct changes *changes)
{
    struct change *new = change_cast(changes->list.prev);
    struct change *old = change_cast(new->list_node.prev);

    if (changes->n < 2 || old->serial <= changes->barred
        || !ovs_list_is_empty(&old->checks) || !ovs_list_is_empty(&new->checks)
        || old->was_probed
        || (proxy_settings.method == CONFIRM_PROBE
            && changes->n <= MAX_DISTINCT)) {
        return;
    }

    new->n_messages += old->n_messages;
    new->arrived_at = old->arrived_at;
    new->not_before = MAX(new->not_before, old->not_before);
    new->needs_delay |= old->needs_delay;
    new->table_id = OFPTT_ALL;
    minimatch_destroy(&new->match);
    minimatch_init_catchall(&new->match);
    remove_change(changes, old);
}

/* A controller that sends no barriers costs no probes. */
void
changes_start_probing(struct changes *changes)
{
    changes->is_probing = true;
}

/* Has every change that is still to be probed wait for the delay instead. */
void
changes_stop_checks(struct changes *changes)
{
    struct change *change;

    LIST_FOR_EACH (change, list_node, &changes->list) {
        if (!ovs_list_is_empty(&change->checks)) {
            remove_checks(changes, change);
            fall_back(change);
        }
    }
}

/* The marker entry now has the latest serial as its version.  This has the
 * changes that wait look for that. */
void
changes_add_markers(struct changes *changes)
{
    struct change *change;

    LIST_FOR_EACH (change, list_node, &changes->list) {
        if (change->not_before == LLONG_MAX) {
            struct check *check = plan_marker(changes->scout, change->serial);

            if (check) {
                attach_check(changes, change, check);
            } else {
                fall_back(change);
            }
            change->not_before = 0;
        }
    }
}

/* What the switch says. */

/* The switch has answered a barrier that came after the change 'serial'. */
void
changes_note_answer(struct changes *changes, uint64_t serial, bool is_truthful)
{
    struct change *change;

    LIST_FOR_EACH_SAFE (change, list_node, &changes->list) {
        if (change->serial > serial) {
            break;
        } else if (is_truthful) {
            remove_change(changes, change);
        } else if (!change->answered_at) {
            change->answered_at = time_msec();
        }
    }
}

/* A controller may use one transaction ID for many messages. */
static bool
may_be_refused(const struct change *change, const struct ofp_header *error,
               const struct ofpbuf *quote)
{
    const struct ofp_header *oh = change->quote->data;
    size_t n = MIN(quote->size, change->quote->size);

    return (!change->answered_at && oh->xid == error->xid
            && (!n || !memcmp(quote->data, oh, n)));
}

/* Returns true if 'error' may be about a change. */
bool
changes_note_error(struct changes *changes, const struct ofp_header *error)
{
    struct change *change, *found = NULL;
    bool is_merged = false;
    struct ofpbuf quote;
    size_t n = 0;

    ofperr_decode_msg(error, &quote);
    LIST_FOR_EACH (change, list_node, &changes->list) {
        is_merged |= change->n_messages > 1 && !change->answered_at;
        if (may_be_refused(change, error, &quote)) {
            found = change;
            n++;
        }
    }

    if (n == 1 && !is_merged && quote.size >= sizeof *error) {
        remove_change(changes, found);
    } else if (proxy_settings.method == CONFIRM_PROBE) {
        LIST_FOR_EACH (change, list_node, &changes->list) {
            if (may_be_refused(change, error, &quote)) {
                remove_checks(changes, change);
                fall_back(change);
            }
        }
    }
    ofpbuf_uninit(&quote);
    return n || is_merged;
}

/* Running. */

/* OpenFlow 1.0 has no code for an unknown reason. */
static void
report_failure(struct changes *changes, const struct change *change)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 120);
    const struct ofp_header *oh = change->quote->data;
    char *match = minimatch_to_string(&change->match, NULL,
                                      OFP_DEFAULT_PRIORITY);
    struct ofp_header header = *oh;
    struct ofpbuf *error;

    VLOG_WARN_RL(&rl, "%s: the change with xid %#"PRIx32" for \"%s\" has not "
                 "taken effect in %d ms", changes->stage->chain->name,
                 ntohl(oh->xid), match, proxy_settings.timeout);
    free(match);

    proxy_counters.failures++;
    header.length = htons(sizeof header);
    error = ofperr_encode_reply(oh->version == OFP10_VERSION
                                ? OFPERR_OFPFMFC_TABLE_FULL
                                : OFPERR_OFPFMFC_UNKNOWN, &header);
    error->size -= sizeof header;
    ofpbuf_put(error, change->quote->data, change->quote->size);
    stage_to_controller(changes->stage, error);
}

/* A switch that still makes progress may just have a long queue. */
static bool
has_timed_out(const struct changes *changes, const struct change *change,
              const struct check *check)
{
    long long int start = MAX(MAX(check->first_at, change->answered_at),
                              MIN(changes->progress_at,
                                  check->first_at + proxy_settings.timeout));

    return (check_is_active(check) && change->answered_at && !check->blocked_at
            && time_msec() > start + proxy_settings.timeout);
}

/* Returns false if 'change' has failed.  Lowers '*room' for each check that
 * takes a place in the window. */
static bool
run_checks(struct changes *changes, struct change *change, size_t *room)
{
    long long int now = time_msec();
    struct check *check;

    LIST_FOR_EACH_SAFE (check, list_node, &change->checks) {
        bool is_overdue = (check->first_at
                           && now > check->first_at + OVERDUE_MS);

        if (check->has_passed) {
            remove_check(changes, check);
            changes->progress_at = now;
            change->not_before = now + proxy_settings.margin;
            change->was_probed = true;
        } else if (!*room && !check->first_at) {
            break;
        } else if (!check_run(check, changes->scout)) {
            remove_check(changes, check);
            fall_back(change);
        } else if (has_timed_out(changes, change, check)) {
            return false;
        } else if (!is_overdue && *room) {
            *room -= 1;
        }
    }
    return true;
}

/* A delay starts only once the probed changes before it are over, since a
 * switch that is busy with those has not come to this one. */
static bool
is_over(struct change *change, bool is_behind_probes)
{
    long long int now = time_msec();

    if (change->needs_delay) {
        if (!change->answered_at || is_behind_probes) {
            return false;
        }
        change->needs_delay = false;
        change->not_before = MAX(change->not_before,
                                 now + proxy_settings.delay + 1);
    }

    if (!ovs_list_is_empty(&change->checks)) {
        return false;
    } else if (now < change->not_before) {
        poll_timer_wait_until(change->not_before);
        return false;
    }
    return true;
}

void
changes_run(struct changes *changes)
{
    bool is_behind_probes = false;
    struct change *change;
    size_t room = WINDOW;

    LIST_FOR_EACH_SAFE (change, list_node, &changes->list) {
        if (changes->is_probing && !run_checks(changes, change, &room)) {
            report_failure(changes, change);
            remove_change(changes, change);
        } else if (is_over(change, is_behind_probes)) {
            if (change->was_probed && !change->has_fallen_back) {
                proxy_counters.probed += change->n_messages;
            }
            remove_change(changes, change);
        } else {
            is_behind_probes |= !ovs_list_is_empty(&change->checks);
        }
    }
}

/* Questions. */

/* Returns the serial of the oldest change, or else that of the next. */
uint64_t
changes_oldest(const struct changes *changes)
{
    return (changes->n ? change_cast(changes->list.next)->serial
                       : changes->serial + 1);
}

/* Returns when the first change with no barrier after it came, or
 * LLONG_MAX. */
long long int
changes_unbarred_since(const struct changes *changes)
{
    long long int since = LLONG_MAX;
    const struct change *change;

    LIST_FOR_EACH_REVERSE (change, list_node, &changes->list) {
        if (change->serial <= changes->barred) {
            break;
        }
        since = change->arrived_at;
    }
    return since;
}

size_t
changes_count_checks(const struct changes *changes)
{
    return hmap_count(&changes->checks);
}

static bool
matches_overlap(const struct minimatch *a, const struct minimatch *b)
{
    struct {
        struct minimask mask;
        uint64_t storage[FLOW_U64S];
    } both;

    minimask_combine(&both.mask, a->mask, b->mask, both.storage);
    return miniflow_equal_in_minimask(a->flow, b->flow, &both.mask);
}

/* Returns true if one packet might meet both 'match' and a change up to
 * 'serial'.  In different tables, any might. */
bool
changes_overlap(const struct changes *changes, uint64_t serial,
                uint8_t table_id, const struct minimatch *match)
{
    const struct change *change;

    LIST_FOR_EACH (change, list_node, &changes->list) {
        if (change->serial > serial) {
            break;
        } else if ((table_id != change->table_id && table_id != OFPTT_ALL
                    && change->table_id != OFPTT_ALL)
                   || matches_overlap(match, &change->match)) {
            return true;
        }
    }
    return false;
}

bool
changes_are_spoiled_by(const struct changes *changes, uint8_t table_id,
                       const struct minimatch *match)
{
    const struct check *check;

    HMAP_FOR_EACH (check, hmap_node, &changes->checks) {
        if (check_is_spoiled_by(check, table_id, match)) {
            return true;
        }
    }
    return false;
}

/* A plan_doubt, for the planning of the latest change. */
bool
changes_bear_on(const void *changes_, uint8_t table_id,
                const struct flow *flow)
{
    const struct changes *changes = changes_;
    const struct change *change;

    LIST_FOR_EACH (change, list_node, &changes->list) {
        if (change->serial != changes->serial
            && (change->table_id == OFPTT_ALL || change->table_id == table_id)
            && minimatch_matches_flow(&change->match, flow)) {
            return true;
        }
    }
    return false;
}
