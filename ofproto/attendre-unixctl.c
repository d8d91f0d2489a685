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

/* The "attendre/..." commands of ovs-appctl. */

#include <config.h>

#include "attendre-private.h"

#include "attendre-hold.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/shash.h"
#include "unixctl.h"

/* "struct attendre"s, by bridge name. */
static struct shash bridges = SHASH_INITIALIZER(&bridges);

static struct attendre *
find_bridge(struct unixctl_conn *conn, const char *name)
{
    struct attendre *a = shash_find_data(&bridges, name);

    if (!a) {
        char *error = xasprintf("no bridge named %s", name);

        unixctl_command_reply_error(conn, error);
        free(error);
    }
    return a;
}

static int
compare_ports(const void *a_, const void *b_)
{
    const struct attendre_port_settings *a = a_;
    const struct attendre_port_settings *b = b_;

    return ofp_to_u16(a->ofp_port) - ofp_to_u16(b->ofp_port);
}

static void
show_ports(const struct attendre *a, struct ds *s)
    OVS_REQUIRES(a->mutex)
{
    struct attendre_port_settings *sorted;
    const struct attendre_port *port;
    size_t n = 0;

    sorted = xcalloc(hmap_count(&a->ports), sizeof *sorted);
    HMAP_FOR_EACH (port, node, &a->ports) {
        sorted[n++] = port->settings;
    }
    qsort(sorted, n, sizeof *sorted, compare_ports);

    for (size_t i = 0; i < n; i++) {
        ds_put_cstr(s, "  port ");
        ofputil_format_port(sorted[i].ofp_port, NULL, s);
        ds_put_format(s, ": attendre-peer=%s attendre-transit-wait=%u\n",
                      sorted[i].peer ? "true" : "false",
                      sorted[i].transit_wait);
    }
    free(sorted);
}

static void
show_bridge(struct attendre *a, struct ds *s)
{
    ovs_mutex_lock(&a->mutex);
    const struct attendre_core *core = &a->core;

    attendre_close_intakes(&a->core);
    ds_put_format(s, "%s:\n", a->ofproto->up.name);
    ds_put_format(s, "  attendre: %s\n",
                  core->settings.enabled ? "true" : "false");
#define SETTING(MEMBER, KEY, DEFAULT, MINIMUM, MAXIMUM) \
    ds_put_format(s, "  %s: %lld\n", KEY, core->settings.MEMBER);
    ATTENDRE_NUMERIC_SETTINGS
#undef SETTING
    show_ports(a, s);

    ds_put_format(s, "  holds: %lld\n", core->n_holds.used);
    ds_put_format(s, "  packets-held: %"PRIuSIZE"\n", core->n_packets);
    ds_put_format(s, "  bytes-used: %lld\n", core->n_bytes.used);
    ds_put_format(s, "  sets-open: %"PRIuSIZE"\n", core->sets.n_open);
#define COUNTER(MEMBER, NAME) \
    ds_put_format(s, "  %s: %"PRIu64"\n", NAME, core->counters.MEMBER);
    ATTENDRE_COUNTERS
#undef COUNTER
    ovs_mutex_unlock(&a->mutex);
}

static void
attendre_unixctl_show(struct unixctl_conn *conn, int argc, const char *argv[],
                      void *aux OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (argc > 1) {
        struct attendre *a = find_bridge(conn, argv[1]);

        if (!a) {
            return;
        }
        show_bridge(a, &s);
    } else {
        const struct shash_node **nodes = shash_sort(&bridges);

        for (size_t i = 0; i < shash_count(&bridges); i++) {
            show_bridge(nodes[i]->data, &s);
        }
        free(nodes);
    }
    unixctl_command_reply(conn, ds_cstr(&s));
    ds_destroy(&s);
}

static void
format_wait(const struct attendre_hold *hold, struct ds *s)
{
    const struct attendre_tie *tie;

    if (hold->state != ATTENDRE_WAITING) {
        ds_put_cstr(s, (hold->state == ATTENDRE_DRAINING ? "draining"
                                                         : "relaying"));
        return;
    }

    ds_put_cstr(s, "waits-for=");
    if (!ovs_list_is_empty(&hold->ties)) {
        LIST_FOR_EACH (tie, hold_node, &hold->ties) {
            ds_put_format(s, "set(%"PRIu64"),", tie->set->version);
        }
        ds_chomp(s, ',');
    } else if (hold->kind == ATTENDRE_HOLD_BUFFER) {
        ds_put_cstr(s, "entry-change");
    } else if (hold->ruled) {
        ds_put_cstr(s, "first-packet");
    } else {
        ds_put_cstr(s, (hold->returned || !hold->asked ? "entry"
                                                       : "controller"));
    }
}

/* Formats the match of a cover, or else the oldest flow of 'hold'. */
static void
format_subject(const struct attendre *a, const struct attendre_hold *hold,
               struct ds *s)
{
    if (hold->cover) {
        ds_put_format(s, " table=%"PRIu8" ", hold->cover->table_id);
        cls_rule_format(&hold->cover->cr, ofproto_get_tun_tab(&a->ofproto->up),
                        NULL, s);
    } else if (!ovs_list_is_empty(&hold->flows)) {
        const struct attendre_flow *record = attendre_hold_oldest_flow(hold);
        struct match match;

        attendre_flow_get_match(record, &match);
        ds_put_format(s, " table=%"PRIu8" ", record->place.table_id);
        match_format(&match, NULL, s, OFP_DEFAULT_PRIORITY);
    }
}

void
attendre_format_hold(const struct attendre *a,
                     const struct attendre_hold *hold, struct ds *s)
{
    static const char *const kinds[] = {
        [ATTENDRE_HOLD_MISS] = "miss",
        [ATTENDRE_HOLD_COVER] = "cover",
        [ATTENDRE_HOLD_BUFFER] = "buffer",
    };
    bool keeps_first = hold->first && !hold->asked;

    ds_put_format(s, "%s ", kinds[hold->kind]);
    format_wait(hold, s);
    ds_put_format(s, " age=%lldms depth=%"PRIu32,
                  a->core.now - hold->opened, hold->n_packets + keeps_first);
    if (hold->first && hold->asked && hold->first->numbered) {
        ds_put_format(s, " buffer=%#"PRIx32, hold->first->id);
    }
    format_subject(a, hold, s);
}

static void
attendre_unixctl_dump(struct unixctl_conn *conn, int argc OVS_UNUSED,
                      const char *argv[], void *aux OVS_UNUSED)
{
    struct attendre *a = find_bridge(conn, argv[1]);
    struct ds s = DS_EMPTY_INITIALIZER;
    const struct attendre_hold *hold;
    const struct attendre_set *set;

    if (!a) {
        return;
    }

    attendre_lock(a);
    attendre_close_intakes(&a->core);
    LIST_FOR_EACH (hold, list_node, &a->core.holds) {
        ds_put_cstr(&s, "hold: ");
        attendre_format_hold(a, hold, &s);
        ds_put_char(&s, '\n');
    }
    LIST_FOR_EACH (set, age_node, &a->core.sets.open) {
        ds_put_format(&s, "set: version=%"PRIu64" messages=%"PRIu32"/%"PRIu32
                      " age=%lldms holds=%"PRIuSIZE"\n", set->version,
                      set->n_messages, set->size, a->core.now - set->opened,
                      ovs_list_size(&set->ties));
    }
    attendre_unlock(a);

    unixctl_command_reply(conn, ds_cstr(&s));
    ds_destroy(&s);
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

void
attendre_unixctl_add(struct attendre *a)
{
    static bool registered;

    if (!registered) {
        registered = true;
        unixctl_command_register("attendre/show", "[bridge]", 0, 1,
                                 attendre_unixctl_show, NULL);
        unixctl_command_register("attendre/dump", "bridge", 1, 1,
                                 attendre_unixctl_dump, NULL);
        unixctl_command_register("attendre/flush", "bridge", 1, 1,
                                 attendre_unixctl_flush, NULL);
    }
    shash_add(&bridges, a->ofproto->up.name, a);
}

void
attendre_unixctl_remove(struct attendre *a)
{
    shash_find_and_delete(&bridges, a->ofproto->up.name);
}
