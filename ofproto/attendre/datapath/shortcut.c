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

#include "shortcut.h"

#include "coverage.h"
#include "dp-packet.h"
#include "flow.h"
#include "hash.h"
#include "ofproto/attendre/core/intake.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "ovs-thread.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

COVERAGE_DEFINE(attendre_shortcut_hit);

#define MAX_SHORTCUTS 1024

struct shortcut {
    struct hmap_node key_node;  /* In 'by_key'. */
    struct ovs_list age_node;   /* In 'by_age'. */
    struct attendre_ticket ticket;

    /* The main thread can serve several datapaths, with the same ports. */
    const void *udpif;
    struct miniflow key;
    /* Followed by the values of 'key'. */
};

struct shortcuts {
    struct hmap by_key;
    struct ovs_list by_age;
};

/* Each thread's "struct shortcuts", from its first shortcut on. */
static ovsthread_key_t shortcuts_key;

/* Senders choose the keys, so they must not know how those hash. */
static uint32_t hash_basis;

static size_t
key_size(const struct miniflow *key)
{
    return sizeof *key + MINIFLOW_VALUES_SIZE(miniflow_n_values(key));
}

static uint32_t
key_hash(const struct miniflow *key)
{
    return hash_words64(miniflow_get_values(key), miniflow_n_values(key),
                        hash_basis);
}

static struct shortcut *
shortcut_find(const struct shortcuts *shortcuts, const void *udpif,
              const struct miniflow *key)
{
    struct shortcut *shortcut;

    HMAP_FOR_EACH_WITH_HASH (shortcut, key_node, key_hash(key),
                             &shortcuts->by_key) {
        if (shortcut->udpif == udpif
            && flowmap_equal(shortcut->key.map, key->map)
            && !memcmp(&shortcut->key, key, key_size(key))) {
            return shortcut;
        }
    }
    return NULL;
}

static void
shortcut_destroy(struct shortcuts *shortcuts, struct shortcut *shortcut)
{
    hmap_remove(&shortcuts->by_key, &shortcut->key_node);
    ovs_list_remove(&shortcut->age_node);
    attendre_ticket_destroy(&shortcut->ticket);
    free(shortcut);
}

static void
shortcuts_destroy(void *shortcuts_)
{
    struct shortcuts *shortcuts = shortcuts_;
    struct shortcut *shortcut;

    LIST_FOR_EACH_SAFE (shortcut, age_node, &shortcuts->by_age) {
        shortcut_destroy(shortcuts, shortcut);
    }
    hmap_destroy(&shortcuts->by_key);
    free(shortcuts);
}

/* Returns true if a hold has taken a copy of 'packet', which has 'key'. */
bool
attendre_take_shortcut(const struct udpif *udpif, const struct miniflow *key,
                       const struct dp_packet *packet)
{
    struct shortcuts *shortcuts = ovsthread_getspecific(shortcuts_key);
    struct shortcut *shortcut = (shortcuts
                                 ? shortcut_find(shortcuts, udpif, key)
                                 : NULL);

    if (!shortcut) {
        return false;
    } else if (!attendre_ticket_admit(&shortcut->ticket, packet,
                                      time_msec())) {
        shortcut_destroy(shortcuts, shortcut);
        return false;
    }
    COVERAGE_INC(attendre_shortcut_hit);
    return true;
}

void
attendre_shortcuts_init(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        hash_basis = random_uint32();
        ovsthread_key_create(&shortcuts_key, shortcuts_destroy);
        ovsthread_once_done(&once);
    }
}

/* Takes over 'ticket', for the packets with the headers and metadata of
 * 'packet', which this thread has just received from 'udpif''s datapath. */
void
attendre_shortcut_add(const struct udpif *udpif,
                      const struct dp_packet *packet,
                      const struct attendre_ticket *ticket)
{
    struct shortcuts *shortcuts = ovsthread_getspecific(shortcuts_key);
    struct shortcut *shortcut;
    struct {
        struct miniflow key;
        uint64_t values[FLOW_U64S];
    } m;

    if (!shortcuts) {
        shortcuts = xmalloc(sizeof *shortcuts);
        hmap_init(&shortcuts->by_key);
        ovs_list_init(&shortcuts->by_age);
        ovsthread_setspecific(shortcuts_key, shortcuts);
    } else if (hmap_count(&shortcuts->by_key) >= MAX_SHORTCUTS) {
        shortcut_destroy(shortcuts,
                         CONTAINER_OF(ovs_list_front(&shortcuts->by_age),
                                      struct shortcut, age_node));
    }

    /* The packet is parsed already, so this changes nothing in it. */
    miniflow_extract(CONST_CAST(struct dp_packet *, packet), &m.key);

    shortcut = xmalloc(offsetof(struct shortcut, key) + key_size(&m.key));
    shortcut->ticket = *ticket;
    shortcut->udpif = udpif;
    miniflow_clone(&shortcut->key, &m.key, miniflow_n_values(&m.key));
    hmap_insert(&shortcuts->by_key, &shortcut->key_node, key_hash(&m.key));
    ovs_list_push_back(&shortcuts->by_age, &shortcut->age_node);
}
