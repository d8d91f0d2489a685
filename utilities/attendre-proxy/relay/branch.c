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

#include "branch.h"

#include "openflow/openflow.h"
#include "openvswitch/ofp-msgs.h"
#include "stream.h"
#include "unaligned.h"
#include "util.h"

/* Returns the length of the first message, or 0 if it is not all there. */
size_t
openflow_next_length(const struct ofpbuf *bytes)
{
    size_t length;

    if (bytes->size < sizeof(struct ofp_header)) {
        return 0;
    }
    length = ntohs(get_unaligned_be16(ofpbuf_at(
        bytes, offsetof(struct ofp_header, length), sizeof(ovs_be16))));
    return length <= bytes->size ? MAX(length, 1) : 0;
}

struct branch *
branch_open(struct ovs_list *branches, const char *target)
{
    struct branch *branch = xzalloc(sizeof *branch);

    branch->target = xstrdup(target);
    ofpbuf_init(&branch->input, 0);
    ofpbuf_init(&branch->output, 0);
    ovs_list_push_back(branches, &branch->list_node);
    return branch;
}

void
branch_destroy(struct branch *branch)
{
    ovs_list_remove(&branch->list_node);
    stream_close(branch->stream);
    ofpbuf_uninit(&branch->input);
    ofpbuf_uninit(&branch->output);
    free(branch->target);
    free(branch);
}

bool
branch_has_message(const struct branch *branch)
{
    return ((branch->state == BRANCH_UP || branch->state == BRANCH_MUTE)
            && openflow_next_length(&branch->input));
}

/* Returns the next message, which must be there.  Returns NULL, and resets the
 * branch, if the controller does not speak OpenFlow. */
struct ofpbuf *
branch_take(struct branch *branch)
{
    size_t length = openflow_next_length(&branch->input);

    if (length < sizeof(struct ofp_header)) {
        branch->state = BRANCH_RESET;
        return NULL;
    }
    return ofpbuf_clone_data(ofpbuf_pull(&branch->input, length), length);
}

/* Takes 'msg'. */
void
branch_send(struct branch *branch, struct ofpbuf *msg)
{
    if (branch->state == BRANCH_UP) {
        ofpmsg_update_length(msg);
        ofpbuf_put(&branch->output, msg->data, msg->size);
    }
    ofpbuf_delete(msg);
}
