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

#include "attendre-intake.h"

#include "attendre-hold.h"
#include "attendre-packet.h"
#include "hash.h"
#include "ovs-atomic.h"
#include "util.h"

#define MAX_INTAKES 1024
#define MAX_INTAKE_PACKETS 128

struct attendre_intake {
    struct ovs_refcount refcount;   /* The thread's, and the core's if open. */

    /* The packets, each linked to the one before it by 'list_node.prev'.  NULL
     * if there are none, and CLOSED once the core has taken them. */
    ATOMIC(struct ovs_list *) newest;

    /* The packet that opened the intake keeps this until it is closed. */
    const struct frozen_state *state;

    /* The thread's. */
    size_t packets_left;
    size_t bytes_left;

    /* The core's. */
    struct hmap_node record_node;   /* In 'by_record'. */
    struct ovs_list age_node;       /* In 'by_age'. */
    struct attendre_flow *record;
    ofp_port_t in_port;
    size_t packets_promised;
    size_t bytes_promised;
};

static struct ovs_list closed;
#define CLOSED (&closed)

void
attendre_intakes_init(struct attendre_intakes *intakes)
{
    hmap_init(&intakes->by_record);
    ovs_list_init(&intakes->by_age);
}

/* Every intake must have been closed. */
void
attendre_intakes_destroy(struct attendre_intakes *intakes)
{
    ovs_assert(hmap_is_empty(&intakes->by_record));
    hmap_destroy(&intakes->by_record);
}

void
attendre_intake_unref(struct attendre_intake *intake)
{
    if (ovs_refcount_unref(&intake->refcount) == 1) {
        free(intake);
    }
}

static void
intake_close(struct attendre_core *core, struct attendre_intake *intake)
{
    struct ovs_list *node = atomic_exchange(&intake->newest, CLOSED);
    struct ovs_list packets = OVS_LIST_INITIALIZER(&packets);
    struct attendre_hold *hold = intake->record->hold;
    struct attendre_packet *packet;

    while (node) {
        struct ovs_list *older = node->prev;

        ovs_list_push_front(&packets, node);
        node = older;
    }
    LIST_FOR_EACH_POP (packet, list_node, &packets) {
        packet->flow = intake->record;
        attendre_hold_push(core, hold, packet, false);
        core->counters.packets_taken++;
        core->n_packets++;
    }

    hold->n_promised -= intake->packets_promised;
    attendre_budget_refund(&core->n_bytes, intake->in_port,
                           intake->bytes_promised);
    hmap_remove(&core->intakes.by_record, &intake->record_node);
    ovs_list_remove(&intake->age_node);
    attendre_intake_unref(intake);
}

static void
close_oldest(struct attendre_core *core)
{
    intake_close(core, CONTAINER_OF(ovs_list_front(&core->intakes.by_age),
                                    struct attendre_intake, age_node));
}

/* Returns an intake for packets like 'packet', which has just joined the tail
 * of a waiting hold, or NULL if the limits leave no room for one.  The caller
 * must unref it. */
struct attendre_intake *
attendre_intake_open(struct attendre_core *core,
                     const struct attendre_packet *packet)
{
    struct attendre_intakes *intakes = &core->intakes;
    struct attendre_hold *hold = packet->flow->hold;
    long long int room = (core->settings.max_packets - hold->n_packets
                          - hold->n_promised);
    size_t n_packets = MIN(room, MAX_INTAKE_PACKETS);
    size_t n_bytes = n_packets * attendre_packet_cost(packet);
    struct attendre_intake *intake;

    if (room <= 0 || !attendre_core_has_memory(core, packet->in_port,
                                               n_bytes)) {
        return NULL;
    } else if (hmap_count(&intakes->by_record) >= MAX_INTAKES) {
        close_oldest(core);
    }

    intake = xmalloc(sizeof *intake);
    ovs_refcount_init(&intake->refcount);
    ovs_refcount_ref(&intake->refcount);
    atomic_init(&intake->newest, NULL);
    intake->state = packet->state;
    intake->packets_left = intake->packets_promised = n_packets;
    intake->bytes_left = intake->bytes_promised = n_bytes;
    intake->record = packet->flow;
    intake->in_port = packet->in_port;

    hmap_insert(&intakes->by_record, &intake->record_node,
                hash_pointer(intake->record, 0));
    ovs_list_push_back(&intakes->by_age, &intake->age_node);
    hold->n_promised += n_packets;
    attendre_budget_charge(&core->n_bytes, intake->in_port, n_bytes);
    return intake;
}

void
attendre_close_flow_intake(struct attendre_core *core,
                           const struct attendre_flow *record)
{
    struct attendre_intake *intake;

    HMAP_FOR_EACH_IN_BUCKET (intake, record_node, hash_pointer(record, 0),
                             &core->intakes.by_record) {
        if (intake->record == record) {
            intake_close(core, intake);
            return;
        }
    }
}

void
attendre_close_hold_intakes(struct attendre_core *core,
                            const struct attendre_hold *hold)
{
    const struct attendre_flow *record;

    /* The newest flows are the likeliest to have one. */
    LIST_FOR_EACH_REVERSE (record, hold_node, &hold->flows) {
        if (!hold->n_promised) {
            break;
        }
        attendre_close_flow_intake(core, record);
    }
}

/* Closes every intake.  Returns false if there was none. */
bool
attendre_close_intakes(struct attendre_core *core)
{
    bool any = !ovs_list_is_empty(&core->intakes.by_age);

    while (!ovs_list_is_empty(&core->intakes.by_age)) {
        close_oldest(core);
    }
    return any;
}

/* Adds a copy of 'original' to the hold and returns true.  Returns false if
 * 'intake' is full or closed. */
bool
attendre_intake_add(struct attendre_intake *intake,
                    const struct dp_packet *original)
{
    struct attendre_packet *packet;
    struct ovs_list *newest;
    size_t cost;

    /* RCU keeps the state in memory, should the core close it just now. */
    atomic_read(&intake->newest, &newest);
    if (newest == CLOSED || !intake->packets_left) {
        return false;
    }

    packet = attendre_packet_create(original, intake->state, 0);
    packet->list_node.prev = newest;
    cost = attendre_packet_cost(packet);
    if (cost > intake->bytes_left
        || !atomic_compare_exchange_strong(&intake->newest, &newest,
                                           &packet->list_node)) {
        attendre_packet_destroy(packet);
        return false;
    }

    intake->packets_left--;
    intake->bytes_left -= cost;
    return true;
}
