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

#include "attendre-config.h"

#include <strings.h>

#include "ofproto/attendre/bridge/life-cycle.h"
#include "ofproto/ofproto.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "sset.h"
#include "util.h"
#include "vswitch-idl.h"

VLOG_DEFINE_THIS_MODULE(attendre_config);

#define MAX_TRANSIT_WAIT 3600000

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 20);

/* Every key, and the table that it belongs in. */
static const struct known_key {
    const char *table, *key;
} known_keys[] = {
    { "Bridge", "attendre" },
    { "Bridge", "attendre-buffer-ids" },
    { "Bridge", "attendre-sync-barrier" },
#define SETTING(MEMBER, KEY, DEFAULT, MINIMUM, MAXIMUM) { "Bridge", KEY },
    ATTENDRE_NUMERIC_SETTINGS
#undef SETTING
    { "Interface", "attendre-peer" },
    { "Interface", "attendre-transit-wait" },
};

#define MAX_KEY_LEN 64

/* Returns how many characters have to be added, removed or changed to make 'a'
 * into 'b'.  Only their first MAX_KEY_LEN count. */
static size_t
edit_distance(const char *a, const char *b)
{
    size_t n = strnlen(b, MAX_KEY_LEN);
    size_t row[MAX_KEY_LEN + 1];

    for (size_t j = 0; j <= n; j++) {
        row[j] = j;
    }
    for (size_t i = 0; i < MAX_KEY_LEN && a[i]; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= n; j++) {
            size_t by_change = diagonal + (a[i] != b[j - 1]);
            size_t by_gap = MIN(row[j], row[j - 1]) + 1;

            diagonal = row[j];
            row[j] = MIN(by_change, by_gap);
        }
    }
    return row[n];
}

static const struct known_key *
find_nearest_key(const char *key)
{
    const struct known_key *nearest = known_keys;

    for (size_t i = 1; i < ARRAY_SIZE(known_keys); i++) {
        if (edit_distance(key, known_keys[i].key)
            < edit_distance(key, nearest->key)) {
            nearest = &known_keys[i];
        }
    }
    return nearest;
}

/* Logs each key in 'config', of the row 'name' in 'table', that looks like
 * ours but does nothing there.  Logs a key only once for each table. */
static void
check_keys(const char *table, const char *name, const struct smap *config)
{
    static struct sset logged = SSET_INITIALIZER(&logged);
    const struct smap_node *node;

    SMAP_FOR_EACH (node, config) {
        const struct known_key *nearest;
        char *place;

        if (strncasecmp(node->key, "attendre", strlen("attendre"))) {
            continue;
        }
        nearest = find_nearest_key(node->key);
        if (!strcmp(nearest->key, node->key)
            && !strcmp(nearest->table, table)) {
            continue;
        }

        place = xasprintf("%s %s", table, node->key);
        if (sset_add(&logged, place)) {
            VLOG_WARN("%s %s: other_config:%s is unknown, and has no effect; "
                      "the nearest setting is %s, in the %s table", table,
                      name, node->key, nearest->key, nearest->table);
        }
        free(place);
    }
}

/* 'name' is that of the bridge or interface that 'config' belongs to. */
static bool
get_flag(const char *name, const struct smap *config, const char *key)
{
    const char *value = smap_get(config, key);

    if (!value || !strcasecmp(value, "false")) {
        return false;
    } else if (!strcasecmp(value, "true")) {
        return true;
    }
    VLOG_WARN_RL(&rl, "%s: other_config:%s is \"%s\", not true or false; "
                 "using false", name, key, value);
    return false;
}

static enum attendre_ids
get_buffer_ids(const char *name, const struct smap *config)
{
    const char *value = smap_get_def(config, "attendre-buffer-ids", "auto");

    for (int ids = ATTENDRE_IDS_AUTO; ids <= ATTENDRE_IDS_FALSE; ids++) {
        if (!strcasecmp(value, attendre_ids_to_string(ids))) {
            return ids;
        }
    }
    VLOG_WARN_RL(&rl, "%s: other_config:attendre-buffer-ids is \"%s\", not "
                 "auto, true or false; using auto", name, value);
    return ATTENDRE_IDS_AUTO;
}

static long long int
get_number(const char *name, const struct smap *config, const char *key,
           long long int def, long long int min, long long int max)
{
    const char *value = smap_get(config, key);
    long long int number;

    if (!value) {
        return def;
    } else if (str_to_llong(value, 10, &number)
               && number >= min && number <= max) {
        return number;
    }
    VLOG_WARN_RL(&rl, "%s: other_config:%s is \"%s\", not a whole number from "
                 "%lld to %lld; using %lld", name, key, value, min, max, def);
    return def;
}

/* Returns true if 'number' comes from 'key', and is not just the default. */
static bool
is_set_to(const struct smap *config, const char *key, long long int number)
{
    long long int value;

    return (str_to_llong(smap_get_def(config, key, ""), 10, &value)
            && value == number);
}

/* Returns false if 'iface' has only the defaults, or is not a port now. */
static bool
get_port_settings(const struct ofproto *ofproto,
                  const struct ovsrec_interface *iface,
                  struct attendre_port_settings *port)
{
    struct ofproto_port ofproto_port;

    port->peer = get_flag(iface->name, &iface->other_config, "attendre-peer");
    port->transit_wait = get_number(iface->name, &iface->other_config,
                                    "attendre-transit-wait", 0, 0,
                                    MAX_TRANSIT_WAIT);
    if ((!port->peer && !port->transit_wait)
        || ofproto_port_query_by_name(ofproto, iface->name, &ofproto_port)) {
        return false;
    }
    port->ofp_port = ofproto_port.ofp_port;
    ofproto_port_destroy(&ofproto_port);
    return true;
}

void
attendre_config_apply(struct ofproto *ofproto,
                      const struct ovsrec_bridge *bridge)
{
    const struct smap *config = &bridge->other_config;
    struct attendre_port_settings *ports = NULL;
    size_t n_ports = 0, allocated_ports = 0;
    struct attendre_settings settings;

    check_keys("Bridge", bridge->name, config);
    settings.enabled = get_flag(bridge->name, config, "attendre");
    settings.sync_barrier = get_flag(bridge->name, config,
                                     "attendre-sync-barrier");
#define SETTING(MEMBER, KEY, DEFAULT, MINIMUM, MAXIMUM)                     \
    settings.MEMBER = get_number(bridge->name, config, KEY, DEFAULT,        \
                                 MINIMUM, MAXIMUM);
    ATTENDRE_NUMERIC_SETTINGS
#undef SETTING
    settings.timeout_is_set = is_set_to(config, "attendre-timeout",
                                        settings.timeout);
    settings.buffer_ids = get_buffer_ids(bridge->name, config);

    for (size_t i = 0; i < bridge->n_ports; i++) {
        const struct ovsrec_port *port = bridge->ports[i];

        check_keys("Port", port->name, &port->other_config);
        for (size_t j = 0; j < port->n_interfaces; j++) {
            const struct ovsrec_interface *iface = port->interfaces[j];

            check_keys("Interface", iface->name, &iface->other_config);
            if (n_ports >= allocated_ports) {
                ports = x2nrealloc(ports, &allocated_ports, sizeof *ports);
            }
            n_ports += get_port_settings(ofproto, iface, &ports[n_ports]);
        }
    }

    attendre_configure(ofproto, &settings, ports, n_ports);
    free(ports);
}
