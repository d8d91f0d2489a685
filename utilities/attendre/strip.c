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

#include "strip.h"

#include <stdio.h>

#include "command-line.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/wire/actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

/* A modification keeps the entry's cookie, timeouts, flags and counters. */
static void
strip_switch(const char *name)
{
    struct attendre_client *client = tool_connect(name);
    struct match all = MATCH_CATCHALL_INITIALIZER;
    size_t n_entries = 0, n_changed = 0;
    struct ofputil_flow_stats entry;
    struct ofpbuf ofpacts, stripped;

    attendre_client_request_flows(client, OFPTT_ALL, &all);
    tool_check(attendre_client_confirm(client));

    ofpbuf_init(&ofpacts, 0);
    ofpbuf_init(&stripped, 0);
    while (attendre_client_next_flow(client, &entry, &ofpacts)) {
        n_entries++;
        ofpbuf_clear(&stripped);
        attendre_filter_actions(entry.ofpacts, entry.ofpacts_len, NULL, NULL,
                                &stripped);
        if (stripped.size != entry.ofpacts_len) {
            struct ofputil_flow_mod fm;

            attendre_flow_mod_for(&fm, OFPFC_MODIFY_STRICT, entry.table_id,
                                  entry.priority, &entry.match);
            fm.ofpacts = stripped.data;
            fm.ofpacts_len = stripped.size;
            attendre_client_send_flow_mod(client, &fm);
            minimatch_destroy(&fm.match);
            n_changed++;
        }
    }
    ofpbuf_uninit(&stripped);
    ofpbuf_uninit(&ofpacts);

    tool_check(attendre_client_confirm(client));
    printf("%s: changed %"PRIuSIZE" of %"PRIuSIZE" entries\n", name,
           n_changed, n_entries);
}

void
tool_strip_actions(struct ovs_cmdl_context *ctx)
{
    for (int i = 1; i < ctx->argc; i++) {
        strip_switch(ctx->argv[i]);
    }
}
