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

/* The new controller greets each switch while the old one still runs it.  Its
 * entries then go in beside the old ones, and only then do those go.  Until
 * that last step, taking the new entries out undoes everything. */

#include <config.h>

#include "handover.h"

#include <errno.h>
#include <unistd.h>

#include "lib/attendre/control/lines.h"
#include "lib/attendre/control/topology.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "slicer.h"
#include "space.h"
#include "stream.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/branch.h"

VLOG_DEFINE_THIS_MODULE(attendre_handover);

/* A controller is done when it has been quiet for this long. */
#define GREETING_QUIET_MS 1000
#define LEAVING_QUIET_MS 200
#define CONTROLLER_MS 5000      /* At most, for either. */
#define CONNECT_MS 1000         /* For one that turns connections away. */

/* For the packets that are between two switches, and for their caches. */
#define SETTLE_MS 50
#define POLL_MS 10

/* What a slice had before its promotion. */
struct past {
    char *controller;
    struct shash switches;      /* By datapath ID, a list of messages. */
};

static struct past *pasts[SLICE_MAX_ID + 1];

static struct underway {
    enum phase {
        PHASE_NONE,
        PHASE_GREET,
        PHASE_PAUSE,            /* Both controllers' last requests end. */
        PHASE_ADD_SPARE,
        PHASE_ADD_REST,
        PHASE_REMOVE_REST,      /* From here on there is no way back. */
        PHASE_REMOVE_SPARE,
        PHASE_LEAVE,
        PHASE_END,
    } phase;
    long long int began_at;     /* The phase. */
    long long int settled_at;   /* When the switches had done it, or 0. */

    struct slice *slice;
    char *controller;
    bool is_promotion;
    size_t n_switches;
    char *error;
    handover_func *done;
    void *aux;
} current;

bool
handover_is_running(void)
{
    return current.phase != PHASE_NONE;
}

static struct tenant *
find(const struct slicer *slicer, enum term term)
{
    return slicer_find(slicer, current.slice, term);
}

/* The entries for the new controller. */

/* Takes 'msg'. */
static enum ofperr
load_message(struct tenant *tenant, struct ofpbuf *msg)
{
    const struct ofp_header *oh = msg->data;
    enum ofperr error;
    enum ofptype type;

    ofpmsg_update_length(msg);
    error = (msg->size > UINT16_MAX ? OFPERR_OFPBRC_BAD_LEN
             : oh->version != tenant->placer->uplink->version
             ? OFPERR_OFPBRC_BAD_VERSION : ofptype_decode(&type, oh));
    if (!error) {
        error = (type == OFPTYPE_FLOW_MOD ? edit_entries : edit_groups)(
            tenant->placer, &tenant->book, NULL, msg, EDIT_OBEY);
    }
    ofpbuf_delete(msg);
    return error;
}

static char *
explain(const struct tenant *tenant, enum ofperr error)
{
    const struct slice *slice = tenant->book.region.slice;

    if (error == OFPERR_OFPFMFC_TABLE_FULL
        || error == OFPERR_OFPGMFC_OUT_OF_GROUPS) {
        return xasprintf("this is over the quota of %u entries that slice %s "
                         "has", slice->max_entries, slice->name);
    }
    return (error ? xasprintf("this cannot be confined to slice %s (%s)",
                              slice->name, ofperr_get_name(error))
                  : NULL);
}

static char *
load_entry(char *line, int number OVS_UNUSED, void *tenant_)
{
    struct tenant *tenant = tenant_;
    const struct uplink *uplink = tenant->placer->uplink;
    struct ofputil_flow_mod fm;
    struct match match;
    char *error;

    error = attendre_parse_flow_mod(line, OFPFC_ADD, &fm);
    if (error) {
        return error;
    }

    /* What the twin held need not be checked for overlaps again. */
    fm.flags &= ~OFPUTIL_FF_CHECK_OVERLAP;
    minimatch_expand(&fm.match, &match);
    if (!space_tidy(&match) || !space_fits_version(&match, uplink->version)
        || (uplink->version == OFP10_VERSION && fm.table_id
            && fm.table_id != OFPTT_ALL)) {
        error = xasprintf("%s cannot express this entry",
                          ofputil_version_to_string(uplink->version));
    } else {
        error = explain(tenant, load_message(tenant, ofputil_encode_flow_mod(
                                                 &fm, uplink->protocol)));
    }
    attendre_flow_mod_uninit(&fm);
    return error;
}

static char *
load_group(char *line, int number OVS_UNUSED, void *tenant)
{
    enum ofputil_protocol usable;
    struct ofputil_group_mod gm;
    char *error;

    error = parse_ofp_group_mod_str(&gm, OFPGC11_ADD, line, NULL, NULL,
                                    &usable);
    if (!error) {
        error = explain(tenant, load_message(tenant, ofputil_encode_group_mod(
                                                 OFP13_VERSION, &gm, NULL,
                                                 -1)));
        ofputil_uninit_group_mod(&gm);
    }
    return error;
}

static char *
load_folder(struct tenant *tenant, const char *folder)
{
    uint64_t dpid = tenant->book.region.dpid;
    char *groups = xasprintf("%s/"DPID_FMT".groups", folder, dpid);
    char *flows = xasprintf("%s/"DPID_FMT".flows", folder, dpid);
    char *error = NULL;

    if (!access(groups, F_OK)) {
        error = attendre_read_lines(groups, load_group, tenant);
    }
    error = error ? error : attendre_read_lines(flows, load_entry, tenant);
    free(groups);
    free(flows);
    return error;
}

/* The past. */

/* A reload may have narrowed the slice, which must not block the way back. */
static void
load_past(struct tenant *tenant, const struct past *past)
{
    char *name = xasprintf(DPID_FMT, tenant->book.region.dpid);
    const struct ovs_list *msgs = shash_find_data(&past->switches, name);
    const struct ofpbuf *msg;
    size_t n_lost = 0;

    if (msgs) {
        LIST_FOR_EACH (msg, list_node, msgs) {
            n_lost += load_message(tenant, ofpbuf_clone(msg)) != 0;
        }
    }
    if (n_lost) {
        VLOG_WARN("slice %s at %s: %"PRIuSIZE" of its former entries or "
                  "groups no longer fit", current.slice->name, name, n_lost);
    }
    free(name);
}

static void
save_past(const struct tenant *tenant, struct past *past)
{
    struct ovs_list *msgs = xmalloc(sizeof *msgs);
    const struct group *group;
    const struct entry *entry;
    struct ofpbuf *msg;

    ovs_list_init(msgs);
    HMAP_FOR_EACH (group, hmap_node, &tenant->book.groups) {
        msg = ofputil_encode_group_mod(OFP13_VERSION, &group->gm, NULL, -1);
        ovs_list_push_back(msgs, &msg->list_node);
    }
    HMAP_FOR_EACH (entry, hmap_node, &tenant->book.entries) {
        struct ofputil_flow_mod fm = entry->fm;

        fm.flags &= ~OFPUTIL_FF_CHECK_OVERLAP;
        msg = ofputil_encode_flow_mod(&fm, tenant->placer->uplink->protocol);
        ovs_list_push_back(msgs, &msg->list_node);
    }
    shash_add_nocopy(&past->switches,
                     xasprintf(DPID_FMT, tenant->book.region.dpid), msgs);
}

void
handover_forget(unsigned int id)
{
    struct past *past = pasts[id];
    struct shash_node *node;

    if (past) {
        SHASH_FOR_EACH (node, &past->switches) {
            ofpbuf_list_delete(node->data);
        }
        shash_destroy_free_data(&past->switches);
        free(past->controller);
        free(past);
        pasts[id] = NULL;
    }
}

/* Moving the entries. */

/* A spare entry forwards only packets that 'other' leaves to its table-miss
 * entry.  A path over a switch that the other controller does not use needs
 * those from before its first hop moves, or until after. */
static bool
is_spare(const struct entry *entry, const struct book *other)
{
    const struct ofputil_flow_mod *fm = &entry->fm;
    const struct entry *rival;
    struct match match;

    if (!fm->priority || !fm->ofpacts_len
        || ofpact_find_type_flattened(fm->ofpacts, OFPACT_GOTO_TABLE,
                                      ofpact_end(fm->ofpacts,
                                                 fm->ofpacts_len))) {
        return false;
    }

    minimatch_expand(&fm->match, &match);
    HMAP_FOR_EACH (rival, hmap_node, &other->entries) {
        if (rival->fm.priority && rival->fm.table_id == fm->table_id
            && space_overlaps_mini(&match, &rival->fm.match)) {
            return false;
        }
    }
    return true;
}

static void
add_spare(struct tenant *new, const struct tenant *old)
{
    const struct group *group;
    size_t n;
    struct entry **entries = book_sort(&new->book, &n);

    new->book.is_live = true;
    HMAP_FOR_EACH (group, hmap_node, &new->book.groups) {
        edit_send_group(new->placer, &new->book, tenant_begin(new),
                        &group->gm);
    }
    uplink_bar(new->placer->uplink);

    for (size_t i = 0; i < n; i++) {
        entries[i]->created = entries[i]->used_at = time_msec();
        entry_forget(entries[i]);
        if (is_spare(entries[i], &old->book)) {
            placer_place(new->placer, tenant_begin(new), entries[i], NULL);
        }
    }
    free(entries);
}

static void
add_rest(struct tenant *new)
{
    size_t n;
    struct entry **entries = book_sort(&new->book, &n);

    for (size_t i = 0; i < n; i++) {
        if (ovs_list_is_empty(&entries[i]->pieces)) {
            placer_place(new->placer, tenant_begin(new), entries[i], NULL);
        }
    }
    free(entries);
}

/* The lowest go first, so that none takes what a higher one had.  With no
 * 'other', the spare ones go too. */
static void
remove_entries(struct tenant *tenant, const struct tenant *other)
{
    size_t n;
    struct entry **entries = book_sort(&tenant->book, &n);

    for (size_t i = n; i-- > 0;) {
        if (!other || !is_spare(entries[i], &other->book)) {
            placer_discard(tenant->placer, entries[i]);
        }
    }
    free(entries);
}

/* The phases. */

static void
record_swap(void)
{
    struct slice *slice = current.slice;
    const struct slicer *slicer;

    handover_forget(slice->id);
    if (current.is_promotion) {
        struct past *past = pasts[slice->id] = xmalloc(sizeof *past);

        past->controller = xstrdup(slice_controller(slice));
        shash_init(&past->switches);
        LIST_FOR_EACH (slicer, list_node, &slicers) {
            if (find(slicer, TERM_COMING)) {
                save_past(find(slicer, TERM_ACTING), past);
            }
        }
    }

    VLOG_INFO("slice %s: handed from %s to %s", slice->name,
              slice_controller(slice), current.controller);
    free(slice->promoted);
    slice->promoted = (strcmp(current.controller, slice->controller)
                       ? xstrdup(current.controller) : NULL);
}

static void
swap(struct slicer *slicer, struct tenant *new, struct tenant *old)
{
    new->term = TERM_ACTING;
    old->term = TERM_GOING;
    old->busy_at = time_msec();
    tenant_ping(old);
    remove_entries(old, new);
    slicer_resume(slicer);
}

/* 'guest' is the tenant that is coming or going. */
static void
start_phase_at(struct slicer *slicer, struct tenant *guest)
{
    struct tenant *acting = find(slicer, TERM_ACTING);

    if (current.phase == PHASE_PAUSE) {
        guest->is_paused = acting->is_paused = true;
    } else if (current.phase == PHASE_ADD_SPARE) {
        add_spare(guest, acting);
    } else if (current.phase == PHASE_ADD_REST) {
        add_rest(guest);
    } else if (current.phase == PHASE_REMOVE_REST) {
        swap(slicer, guest, acting);
    } else if (current.phase == PHASE_REMOVE_SPARE) {
        remove_entries(guest, NULL);
    } else if (current.phase == PHASE_END) {
        remove_entries(guest, NULL);
        slicer_evict(guest);
        slicer_resume(slicer);
    }
    slicer->fence = uplink_bar(&slicer->uplink);
}

static struct tenant *
find_guest(const struct slicer *slicer)
{
    struct tenant *coming = find(slicer, TERM_COMING);

    return coming ? coming : find(slicer, TERM_GOING);
}

static void
start_phase(enum phase phase)
{
    struct slicer *slicer;

    if (phase == PHASE_REMOVE_REST) {
        record_swap();
    }
    current.phase = phase;
    current.began_at = time_msec();
    current.settled_at = 0;
    LIST_FOR_EACH (slicer, list_node, &slicers) {
        struct tenant *guest = find_guest(slicer);

        if (guest) {
            start_phase_at(slicer, guest);
        }
    }
    poll_immediate_wake();
}

static char *
check_coming(const struct tenant *tenant)
{
    long long int waited = time_msec() - current.began_at;

    if (tenant->refusal) {
        return xasprintf("switch "DPID_FMT" refused an entry or a group (%s)",
                         tenant->book.region.dpid,
                         ofperr_get_name(tenant->refusal));
    } else if (tenant_is_connected(tenant)) {
        return NULL;
    } else if (current.phase != PHASE_GREET) {
        return xasprintf("%s hung up", current.controller);
    } else if (tenant->branch->error && waited >= CONNECT_MS) {
        return xasprintf("cannot connect to %s (%s)", current.controller,
                         ovs_strerror(tenant->branch->error));
    } else if (waited < CONTROLLER_MS) {
        return NULL;
    }
    return xasprintf("%s does not greet switch "DPID_FMT" in %s",
                     current.controller, tenant->book.region.dpid,
                     ofputil_version_to_string(
                         tenant->placer->uplink->version));
}

/* Returns why the handover has to be undone, if it has. */
static char *
find_trouble(void)
{
    const struct slicer *slicer;
    size_t n_acting = 0, n_coming = 0;

    LIST_FOR_EACH (slicer, list_node, &slicers) {
        const struct tenant *coming = find(slicer, TERM_COMING);
        char *error = coming ? check_coming(coming) : NULL;

        if (error) {
            return error;
        }
        n_acting += find(slicer, TERM_ACTING) != NULL;
        n_coming += coming != NULL;
    }
    return (n_acting != current.n_switches || n_coming != n_acting
            ? xstrdup("a switch came or went meanwhile: try again") : NULL);
}

static bool
is_phase_done_at(const struct slicer *slicer)
{
    const struct tenant *guest = find_guest(slicer);
    long long int now = time_msec();
    bool is_late = now >= current.began_at + CONTROLLER_MS;

    if (guest && current.phase == PHASE_GREET) {
        return (tenant_is_connected(guest)
                && (is_late || now >= guest->busy_at + GREETING_QUIET_MS));
    } else if (guest && current.phase == PHASE_LEAVE) {
        /* Its reply to the echo shows that it has read all its packet-ins. */
        return (is_late || !tenant_is_connected(guest)
                || (!guest->awaits_echo
                    && now >= guest->busy_at + LEAVING_QUIET_MS));
    }
    return !slicer->fence;
}

static bool
is_phase_done(void)
{
    const struct slicer *slicer;

    LIST_FOR_EACH (slicer, list_node, &slicers) {
        if (!is_phase_done_at(slicer)) {
            return false;
        }
    }

    current.settled_at = current.settled_at ? current.settled_at : time_msec();
    return (current.phase < PHASE_ADD_SPARE
            || current.phase > PHASE_REMOVE_REST
            || time_msec() >= current.settled_at + SETTLE_MS);
}

static void
clear_handover(void)
{
    free(current.controller);
    free(current.error);
    memset(&current, 0, sizeof current);
}

void
handover_run(void)
{
    if (!handover_is_running()) {
        return;
    }

    poll_timer_wait(POLL_MS);
    if (current.phase < PHASE_REMOVE_REST
        && (current.error = find_trouble())) {
        start_phase(PHASE_END);
    } else if (!is_phase_done()) {
        return;
    } else if (current.phase < PHASE_END) {
        start_phase(current.phase + 1);
    } else {
        current.done(current.error, current.aux);
        clear_handover();
    }
}

/* Starting. */

static char *
check_start(const struct slice *slice, const char *controller)
{
    const struct slicer *slicer;
    bool has_switch = false;

    if (handover_is_running()) {
        return xasprintf("slice %s is being handed over: try again",
                         current.slice->name);
    } else if (stream_verify_name(controller)) {
        return xasprintf("%s: a controller begins with tcp:, unix: or ssl:",
                         controller);
    }

    for (size_t i = 0; i < slice->all->n; i++) {
        if (!strcmp(slice_controller(&slice->all->items[i]), controller)) {
            return xasprintf("%s already has slice %s", controller,
                             slice->all->items[i].name);
        }
    }

    LIST_FOR_EACH (slicer, list_node, &slicers) {
        if (slicer_find(slicer, slice, TERM_ACTING)) {
            if (!slicer->is_ready) {
                return xstrdup("a switch is still connecting: try again");
            }
            has_switch = true;
        }
    }
    return (has_switch ? NULL
            : xasprintf("no switch of slice %s is connected", slice->name));
}

/* With no 'folder', the entries come from the past. */
static char *
start(struct slice *slice, const char *controller, const char *folder,
      handover_func *done, void *aux)
{
    char *error = check_start(slice, controller);
    struct slicer *slicer;

    if (error) {
        return error;
    }

    current = (struct underway) {
        .slice = slice,
        .controller = xstrdup(controller),
        .is_promotion = folder != NULL,
        .done = done,
        .aux = aux,
    };
    LIST_FOR_EACH (slicer, list_node, &slicers) {
        const struct tenant *old = find(slicer, TERM_ACTING);

        if (old && !error) {
            struct region region = {
                slice, slicer->dpid, !old->book.region.bank,
            };
            struct tenant *new = slicer_admit(slicer, &region, controller,
                                              TERM_COMING);

            current.n_switches++;
            if (folder) {
                error = load_folder(new, folder);
            } else {
                load_past(new, pasts[slice->id]);
            }
        }
    }

    start_phase(error ? PHASE_END : PHASE_GREET);
    if (error) {
        clear_handover();
    }
    return error;
}

char *
handover_promote(struct slice *slice, const char *controller,
                 const char *folder, handover_func *done, void *aux)
{
    return start(slice, controller, folder, done, aux);
}

char *
handover_demote(struct slice *slice, handover_func *done, void *aux)
{
    const struct past *past = pasts[slice->id];

    return (past ? start(slice, past->controller, NULL, done, aux)
            : xasprintf("slice %s has not been promoted", slice->name));
}
