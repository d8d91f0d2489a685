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

#include "placer.h"

#include "byte-order.h"
#include "confine.h"
#include "flow.h"
#include "hash.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "note.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofpbuf.h"
#include "space.h"
#include "timeval.h"
#include "util.h"

#define COOKIE_MARK UINT64_C(0xa77f)
#define SERIAL_BITS (48 - SLICE_ID_BITS)
#define SERIAL_MASK ((UINT64_C(1) << SERIAL_BITS) - 1)

/* A piece must leave room for the headers of a dump. */
#define MAX_PIECE_SIZE 60000

/* How long a flow-removed message waits for the counts of the pieces. */
#define LEAVING_MS 5000

struct piece {
    struct hmap_node cookie_node;
    struct hmap_node slot_node; /* Unless it is leaving. */
    struct ovs_list list_node;
    struct entry *entry;
    enum { PIECE_BURIED, PIECE_INSTALLED, PIECE_LEAVING } state;

    ovs_be64 cookie;
    struct minimatch match;
    int priority;
    uint64_t n_packets, n_bytes;
};

void
placer_init(struct placer *placer, struct uplink *uplink)
{
    *placer = (struct placer) { .uplink = uplink };
    hmap_init(&placer->by_cookie);
    hmap_init(&placer->by_slot);
}

/* Every book must have been released. */
void
placer_uninit(struct placer *placer)
{
    hmap_destroy(&placer->by_cookie);
    hmap_destroy(&placer->by_slot);
}

/* Cookies. */

static ovs_be64
make_cookie(unsigned int id, uint64_t serial)
{
    return htonll((COOKIE_MARK << SLICE_ID_BITS | id) << SERIAL_BITS
                  | (serial & SERIAL_MASK));
}

/* For an entry that belongs to no slice. */
ovs_be64
placer_own_cookie(void)
{
    return make_cookie(0, 0);
}

/* Returns the ID of the slice that a cookie on the switch names, or 0. */
unsigned int
placer_cookie_owner(ovs_be64 cookie)
{
    uint64_t top = ntohll(cookie) >> SERIAL_BITS;

    return (top >> SLICE_ID_BITS == COOKIE_MARK
            ? top & ((1 << SLICE_ID_BITS) - 1) : 0);
}

static struct piece *
find_piece(const struct placer *placer, ovs_be64 cookie)
{
    struct piece *piece;

    HMAP_FOR_EACH_WITH_HASH (piece, cookie_node, hash_uint64(ntohll(cookie)),
                             &placer->by_cookie) {
        if (piece->cookie == cookie) {
            return piece;
        }
    }
    return NULL;
}

const struct entry *
placer_find(const struct placer *placer, ovs_be64 cookie)
{
    const struct piece *piece = find_piece(placer, cookie);

    return piece ? piece->entry : NULL;
}

/* Pieces. */

static struct piece *
add_piece(struct placer *placer, struct entry *entry, ovs_be64 cookie,
          const struct match *match, int priority)
{
    struct piece *piece = xzalloc(sizeof *piece);

    piece->entry = entry;
    piece->cookie = cookie;
    piece->priority = priority;
    minimatch_init(&piece->match, match);
    ovs_list_push_back(&entry->pieces, &piece->list_node);
    hmap_insert(&placer->by_cookie, &piece->cookie_node,
                hash_uint64(ntohll(cookie)));
    hmap_insert(&placer->by_slot, &piece->slot_node,
                minimatch_hash(&piece->match,
                               entry->fm.table_id << 16 | priority));
    return piece;
}

static void
free_piece(struct placer *placer, struct piece *piece)
{
    if (piece->state != PIECE_LEAVING) {
        hmap_remove(&placer->by_slot, &piece->slot_node);
    }
    hmap_remove(&placer->by_cookie, &piece->cookie_node);
    ovs_list_remove(&piece->list_node);
    minimatch_destroy(&piece->match);
    free(piece);
}

/* Returns another piece of the slot of 'piece': the one that is installed, or
 * else the newest. */
static struct piece *
find_rival(const struct placer *placer, const struct piece *piece)
{
    struct piece *other, *newest = NULL;

    HMAP_FOR_EACH_WITH_HASH (other, slot_node, piece->slot_node.hash,
                             &placer->by_slot) {
        if (other == piece || other->priority != piece->priority
            || other->entry->fm.table_id != piece->entry->fm.table_id
            || !minimatch_equal(&other->match, &piece->match)) {
            continue;
        } else if (other->state == PIECE_INSTALLED) {
            return other;
        } else if (!newest || ntohll(other->cookie) > ntohll(newest->cookie)) {
            newest = other;
        }
    }
    return newest;
}

/* Messages. */

/* Encodes 'real', with 'match' and what becomes of the actions in 'sent'.  The
 * note gets 'written'. */
static enum ofperr
encode_piece(const struct uplink *uplink, struct request *request,
             const struct region *region, struct ofputil_flow_mod *real,
             const struct match *match, const struct ofputil_flow_mod *written,
             const struct ofputil_flow_mod *sent, struct ofpbuf **msgp)
{
    struct ofpbuf ofpacts, confined;
    enum ofperr error;

    ofpbuf_init(&ofpacts, 0);
    ofpbuf_init(&confined, 0);
    error = confine_entry(region, written->table_id, match, sent->ofpacts,
                          sent->ofpacts_len, &confined);
    if (!error && uplink->takes_notes) {
        error = note_put(written, uplink->protocol, &ofpacts);
    }
    if (!error) {
        if (request) {
            request_put_set(request, &ofpacts);
        }
        ofpbuf_put(&ofpacts, confined.data, confined.size);
        real->ofpacts = ofpacts.data;
        real->ofpacts_len = ofpacts.size;
        *msgp = ofputil_encode_flow_mod(real, uplink->protocol);
        if ((*msgp)->size > MAX_PIECE_SIZE) {
            ofpbuf_delete(*msgp);
            error = OFPERR_OFPBAC_TOO_MANY;
        }
    }
    ofpbuf_uninit(&ofpacts);
    ofpbuf_uninit(&confined);
    return error;
}

static enum ofperr
check_piece(const struct uplink *uplink, const struct region *region,
            const struct match *match, const struct ofputil_flow_mod *fm)
{
    struct ofputil_flow_mod real;
    struct ofpbuf *msg;
    enum ofperr error;

    if (!space_fits_version(match, uplink->version)) {
        return OFPERR_OFPFMFC_EPERM;
    }

    attendre_flow_mod_for(&real, OFPFC_ADD, fm->table_id, fm->priority, match);
    error = encode_piece(uplink, NULL, region, &real, match, fm, fm, &msg);
    minimatch_destroy(&real.match);
    if (!error) {
        ofpbuf_delete(msg);
    }
    return error;
}

/* Says whether the entry that 'fm' would add can be confined.  One for LLDP
 * need have no piece, since the proxy brings a controller its own LLDP. */
enum ofperr
placer_check(const struct placer *placer, const struct region *region,
             const struct ofputil_flow_mod *fm)
{
    struct match match, *pieces;
    enum ofperr error = 0;
    size_t n;

    minimatch_expand(&fm->match, &match);
    n = slice_cut(region->slice, &region->dpid, &match, &pieces);
    for (size_t i = 0; i < n && !error; i++) {
        error = check_piece(placer->uplink, region, &pieces[i], fm);
    }
    free(pieces);

    return (n ? error
            : match.flow.dl_type != SPACE_LLDP ? OFPERR_OFPFMFC_EPERM
            : fm->ofpacts_len > NOTE_MAX_SIZE ? OFPERR_OFPBAC_TOO_MANY : 0);
}

/* An entry is idle only when all its pieces are, which the switch cannot
 * know. */
static bool
switch_times_idleness(const struct entry *entry)
{
    return ovs_list_is_singleton(&entry->pieces);
}

/* Returns false if the piece is no longer within its slice. */
static bool
send_piece(struct placer *placer, struct request *request,
           const struct piece *piece, uint16_t command,
           const struct ofputil_flow_mod *sent, bool resets_counts)
{
    const struct entry *entry = piece->entry;
    const struct ofputil_flow_mod *fm = &entry->fm;
    long long int age = (time_msec() - entry->created) / 1000;
    struct ofputil_flow_mod real;
    struct ofpbuf *msg;
    struct match match;
    bool is_inside;

    minimatch_expand(&piece->match, &match);
    attendre_flow_mod_for(&real, command, fm->table_id, piece->priority,
                          &match);
    real.new_cookie = piece->cookie;
    real.idle_timeout = switch_times_idleness(entry) ? fm->idle_timeout : 0;
    real.hard_timeout = fm->hard_timeout ? MAX(fm->hard_timeout - age, 1) : 0;
    real.flags = (OFPUTIL_FF_SEND_FLOW_REM
                  | (resets_counts ? OFPUTIL_FF_RESET_COUNTS : 0));

    is_inside = (region_contains(&entry->book->region, &match)
                 && !encode_piece(placer->uplink, request,
                                  &entry->book->region, &real, &match, fm,
                                  sent ? sent : fm, &msg));
    minimatch_destroy(&real.match);
    if (is_inside) {
        uplink_send(placer->uplink, request, msg);
    }
    return is_inside;
}

static void
send_deletion(struct placer *placer, struct request *request,
              uint8_t table_id, int priority, const struct match *match)
{
    struct ofputil_flow_mod real;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    request_put_set(request, &ofpacts);
    attendre_flow_mod_for(&real, OFPFC_DELETE_STRICT, table_id, priority,
                          match);
    real.ofpacts = ofpacts.data;
    real.ofpacts_len = ofpacts.size;
    uplink_send(placer->uplink, request,
                ofputil_encode_flow_mod(&real, placer->uplink->protocol));
    minimatch_destroy(&real.match);
    ofpbuf_uninit(&ofpacts);
}

/* Returns true if 'piece' has given its slot to one that it had buried. */
static bool
yield_slot(struct placer *placer, struct request *request,
           const struct piece *piece)
{
    struct piece *heir = find_rival(placer, piece);

    if (heir && heir->state == PIECE_BURIED
        && send_piece(placer, request, heir, OFPFC_ADD, NULL, true)) {
        heir->state = PIECE_INSTALLED;
        return true;
    }
    return false;
}

/* Takes 'piece' off the switch.  If 'wants_counts', it may stay, as leaving,
 * until the switch has sent those. */
static void
withdraw_piece(struct placer *placer, struct request *request,
               struct piece *piece, bool wants_counts)
{
    if (!yield_slot(placer, request, piece)
        && piece->state == PIECE_INSTALLED) {
        struct match match;

        minimatch_expand(&piece->match, &match);
        send_deletion(placer, request, piece->entry->fm.table_id,
                      piece->priority, &match);
        if (wants_counts) {
            hmap_remove(&placer->by_slot, &piece->slot_node);
            piece->state = PIECE_LEAVING;
            return;
        }
    }
    free_piece(placer, piece);
}

/* Changes. */

static void
note_change(struct request *request, struct entry *entry)
{
    ovs_list_remove(&entry->change_node);
    ovs_list_push_back(&request->changes, &entry->change_node);
}

/* Gives 'entry' new pieces, and only then takes away its old ones. */
void
placer_place(struct placer *placer, struct request *request,
             struct entry *entry, const struct ofputil_flow_mod *fm)
{
    const struct region *region = &entry->book->region;
    struct match match, *matches;
    struct piece *piece;
    struct ovs_list old;
    size_t n;

    if (!entry->book->is_live) {
        return;
    }
    request = request ? request : uplink_begin(placer->uplink);
    note_change(request, entry);

    ovs_list_init(&old);
    ovs_list_push_back_all(&old, &entry->pieces);
    minimatch_expand(&entry->fm.match, &match);
    n = slice_cut(region->slice, &region->dpid, &match, &matches);
    for (size_t i = 0; i < n; i++) {
        add_piece(placer, entry,
                  make_cookie(region->slice->id, placer->next_serial++),
                  &matches[i],
                  confine_priority(&matches[i], entry->fm.priority));
    }
    free(matches);

    LIST_FOR_EACH (piece, list_node, &entry->pieces) {
        struct piece *rival = find_rival(placer, piece);

        if (send_piece(placer, request, piece, OFPFC_ADD, fm,
                       (!rival || rival->entry != entry
                        || (fm && fm->flags & OFPUTIL_FF_RESET_COUNTS)))) {
            piece->state = PIECE_INSTALLED;
            if (rival) {
                rival->state = PIECE_BURIED;
            }
        }
    }
    LIST_FOR_EACH_SAFE (piece, list_node, &old) {
        withdraw_piece(placer, request, piece, false);
    }
}

/* Gives the pieces of 'entry' its new actions. */
void
placer_modify(struct placer *placer, struct request *request,
              struct entry *entry, const struct ofputil_flow_mod *fm)
{
    struct piece *piece;

    note_change(request, entry);
    LIST_FOR_EACH (piece, list_node, &entry->pieces) {
        if (piece->state == PIECE_INSTALLED) {
            send_piece(placer, request, piece, OFPFC_MODIFY_STRICT, fm,
                       fm->flags & OFPUTIL_FF_RESET_COUNTS);
        }
    }
}

/* All ones stands for a count that the switch does not have. */
static void
add_count(uint64_t *sum, uint64_t count)
{
    *sum = *sum + count < count ? UINT64_MAX : *sum + count;
}

void
placer_get_counts(const struct entry *entry, uint64_t *n_packets,
                  uint64_t *n_bytes)
{
    const struct piece *piece;

    add_count(n_packets, entry->n_packets);
    add_count(n_bytes, entry->n_bytes);
    LIST_FOR_EACH (piece, list_node, &entry->pieces) {
        add_count(n_packets, piece->n_packets);
        add_count(n_bytes, piece->n_bytes);
    }
}

static void
free_pieces(struct placer *placer, struct entry *entry)
{
    struct piece *piece;

    LIST_FOR_EACH_SAFE (piece, list_node, &entry->pieces) {
        free_piece(placer, piece);
    }
}

static void
finish_leaving(struct placer *placer, struct entry *entry)
{
    const struct ofputil_flow_mod *fm = &entry->fm;

    if (fm->flags & OFPUTIL_FF_SEND_FLOW_REM) {
        long long int age = entry->left_at - entry->created;
        struct ofputil_flow_removed removed = {
            .cookie = fm->new_cookie,
            .priority = fm->priority,
            .reason = entry->reason,
            .table_id = fm->table_id,
            .duration_sec = age / 1000,
            .duration_nsec = age % 1000 * 1000000,
            .idle_timeout = fm->idle_timeout,
            .hard_timeout = fm->hard_timeout,
        };
        struct ofpbuf *msg;

        minimatch_expand(&fm->match, &removed.match);
        placer_get_counts(entry, &removed.packet_count, &removed.byte_count);
        msg = ofputil_encode_flow_removed(&removed, placer->uplink->protocol);
        ovs_list_push_back(&entry->book->notices, &msg->list_node);
    }
    free_pieces(placer, entry);
    ovs_list_remove(&entry->leaving_node);
    entry_destroy(entry);
}

/* Takes 'entry' off the switch and out of its book. */
void
placer_remove(struct placer *placer, struct request *request,
              struct entry *entry, enum ofp_flow_removed_reason reason)
{
    struct piece *piece;

    entry_forget(entry);
    hmap_remove(&entry->book->entries, &entry->hmap_node);
    ovs_list_push_back(&entry->book->leaving, &entry->leaving_node);
    entry->left_at = time_msec();
    entry->reason = reason;

    LIST_FOR_EACH_SAFE (piece, list_node, &entry->pieces) {
        request = request ? request : uplink_begin(placer->uplink);
        withdraw_piece(placer, request, piece,
                       entry->fm.flags & OFPUTIL_FF_SEND_FLOW_REM);
    }
    if (ovs_list_is_empty(&entry->pieces)) {
        finish_leaving(placer, entry);
    }
}

/* Likewise, but the controller is not told. */
void
placer_discard(struct placer *placer, struct entry *entry)
{
    entry->fm.flags &= ~OFPUTIL_FF_SEND_FLOW_REM;
    placer_remove(placer, NULL, entry, OFPRR_DELETE);
}

static bool
has_right_pieces(const struct entry *entry)
{
    const struct region *region = &entry->book->region;
    struct match match, *matches;
    const struct piece *piece;
    size_t n, n_found = 0;

    minimatch_expand(&entry->fm.match, &match);
    n = slice_cut(region->slice, &region->dpid, &match, &matches);
    LIST_FOR_EACH (piece, list_node, &entry->pieces) {
        minimatch_expand(&piece->match, &match);
        for (size_t i = 0; i < n; i++) {
            n_found += match_equal(&match, &matches[i]);
        }
    }
    free(matches);
    return n_found == n && n == ovs_list_size(&entry->pieces);
}

/* Cuts 'entry' anew, since its slice may have changed.  Removes it if it
 * cannot be confined any more. */
void
placer_refit(struct placer *placer, struct entry *entry)
{
    if (placer_check(placer, &entry->book->region, &entry->fm)) {
        placer_remove(placer, NULL, entry, OFPRR_DELETE);
    } else if (!has_right_pieces(entry)
               || confine_floods(entry->fm.ofpacts, entry->fm.ofpacts_len)) {
        entry_remember(entry);
        placer_place(placer, NULL, entry, NULL);
    }
}

/* Forgets the pieces of 'book', and leaves them on the switch. */
void
placer_release(struct placer *placer, struct book *book)
{
    struct entry *entry;

    HMAP_FOR_EACH (entry, hmap_node, &book->entries) {
        free_pieces(placer, entry);
    }
    LIST_FOR_EACH_SAFE (entry, leaving_node, &book->leaving) {
        finish_leaving(placer, entry);
    }
}

/* What the switch says. */

/* The switch may have taken some pieces before it refused one. */
void
placer_undo(struct placer *placer, struct request *request)
{
    struct entry *entry;

    LIST_FOR_EACH_SAFE (entry, change_node, &request->changes) {
        if (entry->former
            && !placer_check(placer, &entry->book->region, entry->former)) {
            entry_write(entry, entry->former);
            entry_forget(entry);
            placer_place(placer, NULL, entry, NULL);
        } else if (request->original) {
            placer_discard(placer, entry);
        } else {
            placer_remove(placer, NULL, entry, OFPRR_DELETE);
        }
    }
}

void
placer_commit(struct request *request)
{
    struct entry *entry;

    LIST_FOR_EACH_SAFE (entry, change_node, &request->changes) {
        entry_forget(entry);
    }
}

/* When one piece goes, for whatever reason, the whole entry does. */
void
placer_take_removal(struct placer *placer, const struct ofpbuf *msg)
{
    struct ofputil_flow_removed removed;
    struct piece *piece;
    struct entry *entry;

    if (ofputil_decode_flow_removed(&removed, msg->data)
        || !(piece = find_piece(placer, removed.cookie))) {
        return;
    }

    entry = piece->entry;
    add_count(&entry->n_packets, removed.packet_count);
    add_count(&entry->n_bytes, removed.byte_count);
    if (piece->state == PIECE_INSTALLED && find_rival(placer, piece)) {
        yield_slot(placer, uplink_begin(placer->uplink), piece);
    }
    free_piece(placer, piece);

    if (!entry->left_at) {
        placer_remove(placer, NULL, entry, removed.reason);
    } else if (ovs_list_is_empty(&entry->pieces)) {
        finish_leaving(placer, entry);
    }
}

static void
adopt_piece(struct placer *placer, struct book *book,
            const struct ofputil_flow_stats *flow, const struct match *match)
{
    uint64_t serial = ntohll(flow->cookie) & SERIAL_MASK;
    struct ofputil_flow_mod fm;
    struct entry *entry;
    struct piece *piece;

    note_read(flow, &fm);
    entry = book_find(book, &fm);
    if (!entry) {
        entry = book_add(book, &fm);
        entry->created -= flow->duration_sec * 1000LL;
    }
    attendre_flow_mod_uninit(&fm);

    piece = add_piece(placer, entry, flow->cookie, match, flow->priority);
    piece->state = PIECE_INSTALLED;
    placer->next_serial = MAX(placer->next_serial, serial + 1);
}

/* Takes a piece from an earlier connection into 'book', or off the switch if
 * that is null. */
void
placer_adopt(struct placer *placer, struct book *book,
             const struct ofputil_flow_stats *flow)
{
    struct match match = flow->match;

    if (!space_tidy(&match) || find_piece(placer, flow->cookie)) {
        /* No proxy wrote it. */
    } else if (book) {
        adopt_piece(placer, book, flow, &match);
    } else {
        send_deletion(placer, uplink_begin(placer->uplink), flow->table_id,
                      flow->priority, &match);
    }
}

/* Counts and timeouts. */

void
placer_take_counts(struct placer *placer,
                   const struct ofputil_flow_stats *flow)
{
    struct piece *piece = find_piece(placer, flow->cookie);

    if (piece) {
        piece->entry->counted_at = time_msec();
        if (flow->packet_count != piece->n_packets
            || flow->byte_count != piece->n_bytes) {
            piece->entry->used_at = time_msec();
        }
        piece->n_packets = flow->packet_count;
        piece->n_bytes = flow->byte_count;
    }
}

void
placer_ask_counts(struct placer *placer, const struct request *request,
                  const struct book *book, uint8_t table_id,
                  const struct match *match)
{
    struct ofputil_flow_stats_request dump = {
        .match = *match,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .table_id = table_id,
    };

    if (placer->uplink->version != OFP10_VERSION) {
        dump.cookie = make_cookie(book->region.slice->id, 0);
        dump.cookie_mask = htonll(~SERIAL_MASK);
    }
    uplink_send(placer->uplink, request, ofputil_encode_flow_stats_request(
                                             &dump, placer->uplink->protocol));
}

static bool
is_on_switch(const struct entry *entry)
{
    const struct piece *piece;

    LIST_FOR_EACH (piece, list_node, &entry->pieces) {
        if (piece->state == PIECE_INSTALLED) {
            return true;
        }
    }
    return false;
}

/* Runs the timeouts that the switch cannot.  It reads the counts four times in
 * an idle timeout, but at most once a second. */
void
placer_expire(struct placer *placer, struct book *book)
{
    long long int now = time_msec();
    bool needs_counts = false;
    struct entry *entry;

    HMAP_FOR_EACH_SAFE (entry, hmap_node, &book->entries) {
        long long int hard = entry->fm.hard_timeout * 1000LL;
        long long int idle = entry->fm.idle_timeout * 1000LL;
        bool is_on = is_on_switch(entry);

        if (hard && !is_on && now >= entry->created + hard) {
            placer_remove(placer, NULL, entry, OFPRR_HARD_TIMEOUT);
        } else if (!idle || (is_on && switch_times_idleness(entry))) {
            continue;
        } else if (entry->used_at + idle
                   <= (is_on ? entry->counted_at : now)) {
            placer_remove(placer, NULL, entry, OFPRR_IDLE_TIMEOUT);
        } else if (is_on && now >= book->counted_at + MAX(idle / 4, 1000)) {
            needs_counts = true;
        }
    }

    if (needs_counts) {
        struct match any = MATCH_CATCHALL_INITIALIZER;

        book->counted_at = now;
        placer_ask_counts(placer, uplink_begin(placer->uplink), book,
                          OFPTT_ALL, &any);
    }

    LIST_FOR_EACH_SAFE (entry, leaving_node, &book->leaving) {
        if (now >= entry->left_at + LEAVING_MS) {
            finish_leaving(placer, entry);
        }
    }
}
