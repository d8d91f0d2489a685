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

#include "births.h"

#include "classifier.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-table.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

/* How far the age of an entry may be from that of its flow-mod, given that
 * switches lag, and that some count whole seconds. */
#define SLACK_USEC 3000000

static char *
make_key(int table_id, int priority, const char *match)
{
    return xasprintf("%d %d %s", table_id, priority, match);
}

static char *
key_of(int table_id, int priority, const struct match *match)
{
    char *text = match_to_string(match, NULL, OFP_DEFAULT_PRIORITY);
    char *key = make_key(table_id == OFPTT_ALL ? 0 : table_id, priority, text);

    free(text);
    return key;
}

static void
destroy_birth(struct birth *birth)
{
    if (birth) {
        minimatch_destroy(&birth->match);
        free(birth);
    }
}

static void
clear(struct shash *births)
{
    struct shash_node *node;

    SHASH_FOR_EACH (node, births) {
        destroy_birth(node->data);
    }
    shash_clear(births);
}

void
births_init(struct births *b)
{
    *b = (struct births) { .n_modifications = 0 };
    shash_init(&b->births);
    shash_init(&b->before);
}

void
births_uninit(struct births *b)
{
    clear(&b->births);
    shash_destroy(&b->births);
    shash_destroy(&b->before);
    free(b->modifications);
}

/* The caller must destroy the match of 'fm', if this returns true. */
static bool
decode(const struct event *event, const struct ofpbuf *msg,
       struct ofputil_flow_mod *fm)
{
    struct ofpbuf ofpacts;
    enum ofperr error;

    ofpbuf_init(&ofpacts, 0);
    error = ofputil_decode_flow_mod(fm, msg->data, event->protocol, NULL, NULL,
                                    &ofpacts, OFPP_MAX, OFPTT_ALL);
    ofpbuf_uninit(&ofpacts);
    return !error;
}

void
births_take_flow_mod(struct births *b, const struct event *event,
                     const struct ofpbuf *msg)
{
    struct ofputil_flow_mod fm;
    struct match match;
    bool modifies;
    char *key;

    if (!decode(event, msg, &fm)) {
        return;
    }
    minimatch_expand(&fm.match, &match);
    key = key_of(fm.table_id, fm.priority, &match);
    modifies = fm.command == OFPFC_MODIFY || fm.command == OFPFC_MODIFY_STRICT;

    /* In OpenFlow 1.0, a modification that finds no entry adds one. */
    if (fm.command == OFPFC_ADD
        || (modifies && event->protocol & OFPUTIL_P_OF10_ANY
            && !shash_find(&b->births, key))) {
        struct birth *birth = xmalloc(sizeof *birth);

        *birth = (struct birth) {
            .usec = event->usec, .event = event, .cookie = fm.new_cookie,
            .table_id = fm.table_id == OFPTT_ALL ? 0 : fm.table_id,
            .priority = fm.priority,
            .is_again = shash_find(&b->births, key) != NULL,
        };
        minimatch_init(&birth->match, &match);
        destroy_birth(shash_replace(&b->births, key, birth));
    }
    if (modifies) {
        if (b->n_modifications >= b->allocated) {
            b->modifications = x2nrealloc(b->modifications, &b->allocated,
                                          sizeof *b->modifications);
        }
        b->modifications[b->n_modifications++]
            = (struct modification) { event, msg };
    }
    minimatch_destroy(&fm.match);
    free(key);
}

void
births_begin_snapshot(struct births *b)
{
    shash_swap(&b->births, &b->before);
}

/* An entry that is younger than its flow-mod has been put there anew, behind
 * the proxy.  The switch's clock may be slow by a thousandth. */
const struct birth *
births_see(struct births *b, const struct event *snapshot,
           const struct ofputil_flow_stats *entry)
{
    char *key = key_of(entry->table_id, entry->priority, &entry->match);
    struct birth *birth = shash_find_and_delete(&b->before, key);
    long long int usec = (snapshot->usec - entry->duration_sec * 1000000LL
                          - entry->duration_nsec / 1000);

    if (!birth || (usec - birth->usec
                   > SLACK_USEC + (snapshot->usec - birth->usec) / 1000)) {
        destroy_birth(birth);
        birth = xmalloc(sizeof *birth);
        *birth = (struct birth) {
            .usec = usec, .cookie = entry->cookie,
            .table_id = entry->table_id, .priority = entry->priority,
        };
        minimatch_init(&birth->match, &entry->match);
    }
    if (!birth->event && entry->idle_timeout
        && !(entry->flags & OFPUTIL_FF_SEND_FLOW_REM)) {
        birth->seen_usec = snapshot->usec;
    }
    destroy_birth(shash_replace(&b->births, key, birth));
    free(key);
    return birth;
}

void
births_end_snapshot(struct births *b)
{
    clear(&b->before);
}

static const struct birth *
find_and_free(const struct births *b, char *key)
{
    const struct birth *birth = shash_find_data(&b->births, key);

    free(key);
    return birth;
}

const struct birth *
births_find(const struct births *b, int table_id, int priority,
            const char *match)
{
    return find_and_free(b, make_key(table_id, priority, match));
}

const struct birth *
births_find_removed(const struct births *b,
                    const struct ofputil_flow_removed *removed)
{
    return find_and_free(b, key_of(removed->table_id, removed->priority,
                                   &removed->match));
}

static bool
applies_to(const struct ofputil_flow_mod *fm, const struct birth *birth)
{
    struct cls_rule rule;
    bool applies;

    if ((fm->table_id != OFPTT_ALL && fm->table_id != birth->table_id)
        || (fm->cookie ^ birth->cookie) & fm->cookie_mask) {
        return false;
    } else if (fm->command == OFPFC_MODIFY_STRICT) {
        return (fm->priority == birth->priority
                && minimatch_equal(&fm->match, &birth->match));
    }
    cls_rule_init_from_minimatch(&rule, &birth->match, birth->priority);
    applies = cls_rule_is_loose_match(&rule, &fm->match);
    cls_rule_destroy(&rule);
    return applies;
}

const struct event *
births_find_change(const struct births *b, const struct birth *birth)
{
    for (size_t i = b->n_modifications; i-- > 0;) {
        const struct modification *m = &b->modifications[i];
        struct ofputil_flow_mod fm;

        if (m->event->usec < birth->usec || m->event == birth->event) {
            break;
        } else if (decode(m->event, m->msg, &fm)) {
            bool applies = applies_to(&fm, birth);

            minimatch_destroy(&fm.match);
            if (applies) {
                return m->event;
            }
        }
    }
    return NULL;
}
