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

#include "note.h"

#include "confine.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "space.h"
#include "util.h"
#include "utilities/attendre-proxy/relay/branch.h"

static const char magic[] = { 'A', 'T', 'S', 'L' };

/* Decodes a standard flow-mod into the form that the books have.  On success,
 * the caller must call attendre_flow_mod_uninit(). */
enum ofperr
flow_mod_decode(const struct ofpbuf *msg, uint8_t n_tables,
                struct ofputil_flow_mod *fm)
{
    const struct ofp_header *oh = msg->data;
    struct ofpbuf ofpacts;
    struct match match;
    enum ofperr error;
    enum ofpraw raw;

    if (ofpraw_decode(&raw, oh)
        || (raw != OFPRAW_OFPT10_FLOW_MOD && raw != OFPRAW_OFPT11_FLOW_MOD)) {
        return OFPERR_OFPBRC_BAD_VENDOR;
    }

    ofpbuf_init(&ofpacts, 0);
    error = ofputil_decode_flow_mod(
        fm, oh, ofputil_protocol_from_ofp_version(oh->version), NULL, NULL,
        &ofpacts, OFPP_MAX, n_tables);
    if (!error) {
        minimatch_expand(&fm->match, &match);
        minimatch_destroy(&fm->match);
        error = space_tidy(&match) ? 0 : OFPERR_OFPFMFC_EPERM;
    }
    if (!error) {
        minimatch_init(&fm->match, &match);
        fm->ofpacts = xmemdup(ofpacts.data, ofpacts.size);
        if (oh->version == OFP10_VERSION) {
            fm->table_id = 0;
        }
    }
    ofpbuf_uninit(&ofpacts);
    return error;
}

enum ofperr
note_put(const struct ofputil_flow_mod *fm, enum ofputil_protocol protocol,
         struct ofpbuf *ofpacts)
{
    struct ofpbuf *msg = ofputil_encode_flow_mod(fm, protocol);
    bool fits = msg->size <= NOTE_MAX_SIZE;

    if (fits) {
        struct ofp_header *oh = msg->data;
        struct ofpact_note *note;

        oh->xid = 0;
        ofpact_put_NOTE(ofpacts)->length = sizeof magic + msg->size;
        ofpbuf_put(ofpacts, magic, sizeof magic);
        ofpbuf_put(ofpacts, msg->data, msg->size);
        note = ofpacts->header;
        ofpact_finish_NOTE(ofpacts, &note);
    }
    ofpbuf_delete(msg);
    return fits ? 0 : OFPERR_OFPBAC_TOO_MANY;
}

static bool
decode_note(const struct ofpact_note *note, struct ofputil_flow_mod *fm)
{
    struct ofpbuf *msg;
    bool is_good;

    if (note->length <= sizeof magic
        || memcmp(note->data, magic, sizeof magic)) {
        return false;
    }

    msg = ofpbuf_clone_data(note->data + sizeof magic,
                            note->length - sizeof magic);
    is_good = (openflow_next_length(msg) >= sizeof(struct ofp_header)
               && !flow_mod_decode(msg, UINT8_MAX, fm));
    ofpbuf_delete(msg);
    return is_good;
}

/* Finds the entry that the piece 'flow' was cut from.  With no note, the piece
 * has to stand for that.  The caller must call attendre_flow_mod_uninit(). */
void
note_read(const struct ofputil_flow_stats *flow, struct ofputil_flow_mod *fm)
{
    struct match match = flow->match;

    if (flow->ofpacts_len && flow->ofpacts->type == OFPACT_NOTE
        && decode_note(ofpact_get_NOTE(flow->ofpacts), fm)) {
        fm->table_id = flow->table_id;
        return;
    }

    space_tidy(&match);
    attendre_flow_mod_for(fm, OFPFC_ADD, flow->table_id, flow->priority,
                          &match);
    fm->idle_timeout = flow->idle_timeout;
    fm->hard_timeout = flow->hard_timeout;
    fm->ofpacts = xmemdup(flow->ofpacts, flow->ofpacts_len);
    fm->ofpacts_len = flow->ofpacts_len;
    confine_restore_groups(fm->ofpacts, fm->ofpacts_len);
}
