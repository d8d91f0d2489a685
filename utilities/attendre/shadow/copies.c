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

#include "copies.h"

#include "dp-packet.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "production.h"
#include "util.h"
#include "verdicts.h"
#include "wires.h"

#define MAX_QUEUED 8192
#define MAX_QUEUED_BYTES (16 * 1024 * 1024)
#define MAX_RECORDS 65536

/* The sizes of tables in which a new item takes the place of an old one. */
#define N_STRANGERS 65536
#define N_STRAYS 4096
#define N_DELIVERIES 1024

/* A controller may flood the same frame several times in a row. */
#define STRAY_REPEATS 16

/* Packets that look the same and enter close together cannot be told apart,
 * so they share a record. */
struct record {
    struct hmap_node addressed_node;
    struct hmap_node content_node;
    struct ovs_list list_node;      /* In 'settling', unless some is queued. */
    struct fingerprint print;
    struct journey *journey;
    uint64_t serial;
    long long int entered, due;

    unsigned int n_queued, n_fed;
    uint64_t n_crossings;           /* Of links in the twin. */
    long long int moving_until;     /* Until then it may cross another. */
    bool is_doubtful;
};

/* The last packet that production sent to an edge port. */
struct delivery {
    struct place place;
    uint64_t addressed;
};

struct queued_copy {
    struct ovs_list list_node;
    struct place place;
    struct record *record;          /* Null without verdicts. */
    struct delivery cause;          /* What it may be the answer to. */
    long long int entered;
    size_t size;
    uint8_t frame[];
};

/* A frame in the twin that has no record, such as its controller's own. */
struct stray {
    uint64_t content;
    struct place last;
    long long int due;
    uint64_t n_crossings;
};

struct copies {
    const struct production *production;
    struct wires *wires;
    struct verdicts *verdicts;
    int patience_ms;
    struct copies_counts counts;

    struct ovs_list queue;
    size_t n_queued, n_queued_bytes;

    struct hmap by_addressed, by_content;
    struct ovs_list settling;       /* In the order of 'due'. */
    uint64_t next_serial;
    uint64_t first_sure_serial;

    /* The hashes of packets that have no record, so that they are not taken
     * for a rewritten form of one that has. */
    uint64_t strangers[N_STRANGERS];
    struct stray strays[N_STRAYS];
    struct delivery deliveries[N_DELIVERIES];
};

struct copies *
copies_create(const struct production *production, struct wires *wires,
              struct verdicts *verdicts, int patience_ms)
{
    struct copies *c = xzalloc(sizeof *c);

    c->production = production;
    c->wires = wires;
    c->verdicts = verdicts;
    c->patience_ms = patience_ms;
    ovs_list_init(&c->queue);
    hmap_init(&c->by_addressed);
    hmap_init(&c->by_content);
    ovs_list_init(&c->settling);
    return c;
}

static void
remove_record(struct copies *c, struct record *record)
{
    hmap_remove(&c->by_addressed, &record->addressed_node);
    hmap_remove(&c->by_content, &record->content_node);
    ovs_list_remove(&record->list_node);
    journey_destroy(record->journey);
    free(record);
}

void
copies_destroy(struct copies *c)
{
    struct record *record;

    copies_drop_queue(c);
    HMAP_FOR_EACH_SAFE (record, content_node, &c->by_content) {
        remove_record(c, record);
    }
    hmap_destroy(&c->by_addressed);
    hmap_destroy(&c->by_content);
    free(c);
}

const struct copies_counts *
copies_count(const struct copies *c)
{
    return &c->counts;
}

bool
copies_are_pending(const struct copies *c)
{
    return c->n_queued || !ovs_list_is_empty(&c->settling);
}

void
copies_doubt(struct copies *c, uint64_t n)
{
    c->counts.n_missed += n;
    c->first_sure_serial = c->next_serial;
}

/* Entering. */

static bool
is_stranger(const struct copies *c, uint64_t hash)
{
    return c->strangers[hash % N_STRANGERS] == hash;
}

void
copies_pass_over(struct copies *c, struct fingerprint print)
{
    c->strangers[print.content % N_STRANGERS] = print.content;
    c->strangers[print.addressed % N_STRANGERS] = print.addressed;
}

static bool
are_alike(const struct journey *a, const struct journey *b)
{
    return (place_equals(a->entry, b->entry)
            && miniflow_equal(a->headers, b->headers));
}

/* Returns NULL if there is no room. */
static struct record *
find_or_add_record(struct copies *c, struct place place,
                   const struct flow *headers, struct fingerprint print)
{
    struct journey *journey = journey_create(place, headers);
    long long int now = wires_time(c->wires);
    struct record *record;

    HMAP_FOR_EACH_WITH_HASH (record, addressed_node, (size_t) print.addressed,
                             &c->by_addressed) {
        if (now < record->entered + c->patience_ms / 2
            && are_alike(record->journey, journey)) {
            break;
        }
    }
    if (record || hmap_count(&c->by_content) >= MAX_RECORDS) {
        journey_destroy(journey);
        return record;
    }

    record = xmalloc(sizeof *record);
    *record = (struct record) {
        .print = print, .journey = journey, .serial = c->next_serial++,
        .entered = now,
    };
    ovs_list_init(&record->list_node);
    hmap_insert(&c->by_addressed, &record->addressed_node, print.addressed);
    hmap_insert(&c->by_content, &record->content_node, print.content);
    return record;
}

void
copies_add(struct copies *c, struct place place,
           const struct dp_packet *packet, const struct flow *headers,
           struct fingerprint print, bool is_to_be_compared)
{
    size_t size = dp_packet_size(packet);
    struct record *record = NULL;
    struct queued_copy *copy;
    bool has_room = (c->n_queued < MAX_QUEUED && size <= WIRES_MAX_FRAME
                     && c->n_queued_bytes + size <= MAX_QUEUED_BYTES);

    c->counts.n_copied++;
    if (has_room && c->verdicts) {
        record = find_or_add_record(c, place, headers, print);
        has_room = record != NULL;
    }
    if (!has_room) {
        c->counts.n_dropped++;
        copies_pass_over(c, print);
        return;
    }

    if (record) {
        record->is_doubtful |= !is_to_be_compared;
        record->n_queued++;
        ovs_list_remove(&record->list_node);
        ovs_list_init(&record->list_node);
    }
    copy = xmalloc(sizeof *copy + size);
    copy->place = place;
    copy->record = record;
    copy->cause = c->deliveries[place_hash(place) % N_DELIVERIES];
    copy->entered = wires_time(c->wires);
    copy->size = size;
    memcpy(copy->frame, dp_packet_data(packet), size);
    ovs_list_push_back(&c->queue, &copy->list_node);
    c->n_queued++;
    c->n_queued_bytes += size;
}

/* Feeding. */

/* The twin lags behind production, and must not get an answer before it has
 * delivered the question.  But it may never do that. */
static bool
is_early(const struct copies *c, const struct queued_copy *copy)
{
    const struct record *record;

    if (place_equals(copy->cause.place, copy->place)
        && wires_time(c->wires) < copy->entered + c->patience_ms / 2) {
        HMAP_FOR_EACH_WITH_HASH (record, addressed_node,
                                 (size_t) copy->cause.addressed,
                                 &c->by_addressed) {
            if (record->n_fed && record != copy->record
                && !journey_leaves_by(record->journey, SIDE_SHADOW,
                                      copy->place)) {
                return true;
            }
        }
    }
    return false;
}

static void
start_settling(struct copies *c, struct record *record)
{
    record->due = wires_time(c->wires) + c->patience_ms;
    ovs_list_remove(&record->list_node);
    ovs_list_push_back(&c->settling, &record->list_node);
}

static void
dequeue(struct copies *c, struct queued_copy *copy)
{
    struct record *record = copy->record;

    if (record && !--record->n_queued) {
        start_settling(c, record);
    }
    c->n_queued--;
    c->n_queued_bytes -= copy->size;
    ovs_list_remove(&copy->list_node);
    free(copy);
}

static void
feed(struct copies *c)
{
    struct queued_copy *copy;

    LIST_FOR_EACH_SAFE (copy, list_node, &c->queue) {
        if (!wires_have_room(c->wires, copy->place) || is_early(c, copy)) {
            break;
        }
        wires_send(c->wires, copy->place, copy->frame, copy->size);
        c->counts.n_fed++;
        if (copy->record) {
            copy->record->n_fed++;
        }
        dequeue(c, copy);
    }
}

void
copies_drop_queue(struct copies *c)
{
    struct queued_copy *copy;

    LIST_FOR_EACH_SAFE (copy, list_node, &c->queue) {
        c->counts.n_dropped++;
        if (copy->record) {
            copy->record->is_doubtful = true;
        }
        dequeue(c, copy);
    }
}

/* Leaving. */

static int
rate_likeness(const struct record *record, const struct flow *b)
{
    struct flow a;

    miniflow_expand(record->journey->headers, &a);
    return (eth_addr_equals(a.dl_src, b->dl_src)
            + eth_addr_equals(a.dl_dst, b->dl_dst)
            + (a.vlans[0].tci == b->vlans[0].tci) + (a.nw_ttl == b->nw_ttl)
            + (a.nw_src == b->nw_src) + (a.nw_dst == b->nw_dst)
            + ipv6_addr_equals(&a.ipv6_src, &b->ipv6_src)
            + ipv6_addr_equals(&a.ipv6_dst, &b->ipv6_dst)
            + (a.tp_src == b->tp_src) + (a.tp_dst == b->tp_dst));
}

/* The search for the record of a packet that has left a port. */
struct search {
    enum side side;
    const struct flow *headers;
    struct record *best;
    int best_rate;
    struct record *rival;       /* Another that is as likely. */
};

/* Of two that are as likely, the later wins, since a host may have sent the
 * packet back in.  If the earlier has not come out, nobody can tell. */
static void
consider(struct search *search, struct record *record)
{
    struct record *best = search->best;
    int rate;

    if (search->side == SIDE_SHADOW && !record->n_fed) {
        return;
    }

    rate = rate_likeness(record, search->headers);
    if (!best || rate > search->best_rate) {
        search->best = record;
        search->best_rate = rate;
        search->rival = NULL;
    } else if (rate == search->best_rate) {
        struct record *earlier = record->serial < best->serial ? record : best;

        search->best = earlier == record ? best : record;
        if (!are_alike(best->journey, record->journey)
            && !journey_is_delivered(earlier->journey, search->side)) {
            search->rival = earlier;
        }
    }
}

static struct record *
find_record(struct copies *c, enum side side, const struct flow *headers,
            struct fingerprint print)
{
    struct search search = { .side = side, .headers = headers };
    struct record *record;

    HMAP_FOR_EACH_WITH_HASH (record, addressed_node, (size_t) print.addressed,
                             &c->by_addressed) {
        consider(&search, record);
    }
    if (!search.best && !is_stranger(c, print.addressed)) {
        HMAP_FOR_EACH_WITH_HASH (record, content_node, (size_t) print.content,
                                 &c->by_content) {
            consider(&search, record);
        }
        if (search.best && side == SIDE_PRODUCTION
            && is_stranger(c, print.content)) {
            search.best->is_doubtful = true;
        }
    }
    if (search.best && search.rival) {
        search.best->is_doubtful = search.rival->is_doubtful = true;
    }
    return search.best;
}

/* Walks the records that look the same as 'model', starting from NULL. */
static struct record *
next_alike(const struct copies *c, const struct record *model,
           const struct record *previous)
{
    struct hmap_node *node
        = (previous ? hmap_next_with_hash(&previous->addressed_node)
           : hmap_first_with_hash(&c->by_addressed, model->print.addressed));

    for (; node; node = hmap_next_with_hash(node)) {
        struct record *record = CONTAINER_OF(node, struct record,
                                             addressed_node);

        if (are_alike(record->journey, model->journey)) {
            return record;
        }
    }
    return NULL;
}

static void
add_departure(struct copies *c, const struct record *model, enum side side,
              struct place place, const struct flow *headers)
{
    struct record *record = NULL;

    while ((record = next_alike(c, model, record))) {
        journey_add(record->journey, side, place,
                    place_is_link(place) ? NULL : headers);
    }
}

static bool
is_up(struct place place)
{
    const struct network_port *port = place_port(place);

    return port && !network_port_is_down(port);
}

void
copies_see_departure(struct copies *c, struct place place,
                     struct dp_packet *packet)
{
    struct fingerprint print;
    struct record *record;
    struct flow headers;

    if (hmap_is_empty(&c->by_content) || !is_up(place)) {
        return;
    }

    print = fingerprint_take(packet, place_is_link(place), &headers);
    record = find_record(c, SIDE_PRODUCTION, &headers, print);
    if (record) {
        add_departure(c, record, SIDE_PRODUCTION, place, &headers);
        c->deliveries[place_hash(place) % N_DELIVERIES] = (struct delivery) {
            place, record->print.addressed
        };
    }
}

/* Without a loop, a packet crosses each link at most once each way.  The rest
 * is for a pipeline that sends it back and forth on purpose. */
static uint64_t
max_crossings(const struct copies *c)
{
    return 2 * c->production->n_link_ports + 16;
}

static bool
may_record_cross(struct copies *c, struct record *model)
{
    struct record *oldest = NULL;
    struct record *record = NULL;

    while ((record = next_alike(c, model, record))) {
        if (record->n_crossings < record->n_fed * max_crossings(c)
            && (!oldest || record->serial < oldest->serial)) {
            oldest = record;
        }
    }
    if (oldest) {
        oldest->n_crossings++;
        model->moving_until = wires_time(c->wires) + c->patience_ms / 2;
        return true;
    }

    while ((record = next_alike(c, model, record))) {
        record->journey->loops = true;
    }
    return false;
}

/* The count starts anew after a pause.  It leaves out a frame that only takes
 * the same link again and again, as a controller's LLDP does. */
static bool
may_stray_cross(struct copies *c, struct place place, uint64_t content)
{
    struct stray *stray = &c->strays[content % N_STRAYS];
    long long int now = wires_time(c->wires);

    if (stray->content != content || now >= stray->due) {
        *stray = (struct stray) { .content = content, .last = place };
    } else if (stray->n_crossings >= STRAY_REPEATS * max_crossings(c)) {
        return false;
    }
    stray->n_crossings += !place_equals(stray->last, place);
    stray->last = place;
    stray->due = now + c->patience_ms / 4;
    return true;
}

static void
see_twin_departure(struct place place, struct dp_packet *packet, void *c_)
{
    const struct network_port *port = place_port(place);
    struct fingerprint print;
    struct copies *c = c_;
    struct record *record;
    struct flow headers;

    if (!c->verdicts || !is_up(place)) {
        return;
    }

    print = fingerprint_take(packet, place_is_link(place), &headers);
    record = find_record(c, SIDE_SHADOW, &headers, print);
    if (record && production_watches(c->production, place)) {
        add_departure(c, record, SIDE_SHADOW, place, &headers);
    }

    if (!port->peer) {
        /* It ends here, and reaches no host. */
    } else if (record ? may_record_cross(c, record)
                      : may_stray_cross(c, place, print.content)) {
        wires_send(c->wires, (struct place) { port->peer, port->peer_port },
                   dp_packet_data(packet), dp_packet_size(packet));
    } else {
        c->counts.n_cut++;
    }
}

/* Settling. */

static void
conclude(struct copies *c, struct record *record)
{
    if (!record->is_doubtful && record->serial >= c->first_sure_serial) {
        struct difference difference;

        journey_compare(record->journey, c->production->exits,
                        c->production->n_exits, &difference);
        verdicts_add(c->verdicts, record->journey, &difference, record->n_fed,
                     record->entered, wires_time(c->wires));
        record->journey = NULL;
        c->counts.n_compared += record->n_fed;
    }

    /* It may yet come out, late. */
    c->strangers[record->print.addressed % N_STRANGERS]
        = record->print.addressed;
    remove_record(c, record);
}

void
copies_run(struct copies *c)
{
    uint64_t n_lost = wires_run(c->wires, see_twin_departure, c);
    long long int now = wires_time(c->wires);
    struct record *record;

    c->counts.n_lost += n_lost;
    LIST_FOR_EACH_SAFE (record, list_node, &c->settling) {
        if (n_lost) {
            record->is_doubtful = true;
        }
        if (now < record->due) {
            if (!n_lost) {
                break;
            }
        } else if (now < record->moving_until) {
            /* A long path or a loop shows only when it has been followed. */
            start_settling(c, record);
        } else {
            conclude(c, record);
        }
    }
    feed(c);
}
