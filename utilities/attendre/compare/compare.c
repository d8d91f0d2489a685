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

#include "compare.h"

#include <stdio.h>

#include "backup.h"
#include "command-line.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "record.h"
#include "rig.h"
#include "search.h"
#include "trial.h"
#include "util.h"
#include "utilities/attendre/tool/database.h"

#define DEFAULT_TIMEOUT 2000
#define MAX_RUNS 1000000000

/* With more runs than this that cannot be repeated, silence proves little. */
#define MAX_UNREPEATABLE_PERCENT 10

/* Options. */

static struct {
    uint32_t seed;
    size_t n_runs;
    size_t max_news;
    int settle_ms;
    uint32_t versions;
    bool force;
    const char *replay, *save;
    struct svec accept;
} options = {
    .seed = 1,
    .n_runs = 3000,
    .versions = 1 << OFP10_VERSION | 1 << OFP13_VERSION,
};

static void
parse_seed(char *arg)
{
    options.seed = attendre_option_number("--seed", arg, 0, UINT32_MAX);
}

static void
parse_runs(char *arg)
{
    options.n_runs = attendre_option_number("--runs", arg, 1, MAX_RUNS);
}

static void
parse_stop_after(char *arg)
{
    options.max_news = attendre_option_number("--stop-after", arg, 1,
                                              MAX_RUNS);
}

static void
parse_settle(char *arg)
{
    options.settle_ms = (int) attendre_option_number("--settle", arg, 0,
                                                     TOOL_MAX_MS);
}

static void
parse_protocols(char *arg)
{
    options.versions = 0;
    while (arg) {
        const char *name = strsep(&arg, ",");
        enum ofp_version version = ofputil_version_from_string(name);

        if (version != OFP10_VERSION && version != OFP13_VERSION) {
            ovs_fatal(0, "--protocols takes OpenFlow10 and OpenFlow13, not "
                      "\"%s\"", name);
        }
        options.versions |= 1 << version;
    }
}

static void
parse_force(char *arg OVS_UNUSED)
{
    options.force = true;
}

static void
parse_replay(char *arg)
{
    options.replay = arg;
}

static void
parse_save(char *arg)
{
    options.save = arg;
}

static void
parse_accept(char *arg)
{
    svec_add(&options.accept, arg);
}

const struct tool_option compare_options[] = {
    { "seed", required_argument, parse_seed, "compare" },
    { "runs", required_argument, parse_runs, "compare" },
    { "stop-after", required_argument, parse_stop_after, "compare" },
    { "settle", required_argument, parse_settle, "compare" },
    { "protocols", required_argument, parse_protocols, "compare" },
    { "force", no_argument, parse_force, "compare" },
    { "replay", required_argument, parse_replay, "compare" },
    { "save", required_argument, parse_save, "compare" },
    { "accept", required_argument, parse_accept, "compare" },
    { NULL, 0, NULL, NULL },
};

/* Before the search. */

/* Upstream's libraries warn of each odd message, and we make those on
 * purpose. */
static void
silence_libraries(void)
{
    static const char *const modules[] = {
        "nx_match", "ofp_actions", "ofp_errors", "ofp_flow", "ofp_group",
        "ofp_match", "ofp_msgs", "ofp_packet", "ofp_port", "ofp_table",
    };

    for (size_t i = 0; i < ARRAY_SIZE(modules); i++) {
        struct vlog_module *module = vlog_module_from_name(modules[i]);

        if (module && vlog_get_level(module, VLF_CONSOLE) == VLL_WARN) {
            vlog_set_levels(module, VLF_CONSOLE, VLL_OFF);
        }
    }
}

static void
read_accepted(struct findings *findings)
{
    for (size_t i = 0; i < options.accept.n; i++) {
        size_t n = findings->n;

        tool_check(record_read(options.accept.names[i], findings));
        for (; n < findings->n; n++) {
            struct finding *f = findings->items[n];

            f->is_accepted = true;
            if (!*f->difference.symptom) {
                ovs_fatal(0, "%s: each case to accept needs a line \"shows\"",
                          options.accept.names[i]);
            } else if (!strcmp(f->difference.symptom, ANY_SYMPTOM)
                       && sset_is_empty(&f->triggers)) {
                ovs_fatal(0, "%s: a case that shows "ANY_SYMPTOM" needs a "
                          "field or an action, or it accepts all",
                          options.accept.names[i]);
            }
        }
    }
    svec_destroy(&options.accept);
}

static void
refuse_if_in_use(const struct attendre_client *client,
                 const struct backup *backup)
{
    const char *controller = database_find_controller(client);

    if (controller) {
        tool_check(xasprintf("%s has the controller %s, and this empties its "
                             "tables; --force goes ahead and puts the entries "
                             "back", client->name, controller));
    } else if (!backup_is_empty(backup)) {
        tool_check(xasprintf("%s has entries or groups, and this empties its "
                             "tables; --force goes ahead and puts them back",
                             client->name));
    }
}

/* Two switches may have one datapath ID, but then not each other's entries. */
static bool
are_one_switch(struct attendre_client *const clients[2])
{
    struct ofputil_flow_stats flow;
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    struct eth_addr mac;
    struct match match;
    bool is_shared;

    if (clients[0]->datapath_id != clients[1]->datapath_id) {
        return false;
    }

    eth_addr_random(&mac);
    match_init_catchall(&match);
    match_set_dl_src(&match, mac);
    attendre_flow_mod_for(&fm, OFPFC_ADD, 0, 1, &match);
    attendre_client_send_flow_mod(clients[0], &fm);
    tool_check(attendre_client_confirm(clients[0]));

    attendre_client_request_flows(clients[1], 0, &match);
    free(attendre_client_confirm(clients[1]));
    ofpbuf_init(&ofpacts, 0);
    is_shared = attendre_client_next_flow(clients[1], &flow, &ofpacts);
    ofpbuf_uninit(&ofpacts);

    fm.command = OFPFC_DELETE_STRICT;
    attendre_client_send_flow_mod(clients[0], &fm);
    minimatch_destroy(&fm.match);
    tool_check(attendre_client_confirm(clients[0]));
    return is_shared;
}

/* Exits, with the switches as they were, unless they may be emptied. */
static struct rig *
take_switches(char *const names[2], struct backup *backups[2])
{
    struct attendre_client *clients[2];
    int timeout = tool_timeout(DEFAULT_TIMEOUT);
    struct rig *rig;

    for (int i = 0; i < 2; i++) {
        tool_check(attendre_client_open(names[i], tool_connect_timeout(),
                                        &clients[i]));
        backups[i] = backup_take(clients[i]);
        if (!options.force) {
            refuse_if_in_use(clients[i], backups[i]);
        }
    }
    database_close();

    tool_defer_signals(NULL);
    if (are_one_switch(clients)) {
        tool_check(xasprintf("%s and %s are the same switch", names[0],
                             names[1]));
    }
    rig = rig_create(clients, timeout, options.settle_ms);
    for (int i = 0; i < 2; i++) {
        tool_check(backup_write(backups[i]));
        attendre_client_close(clients[i]);
    }
    return rig;
}

/* The search. */

static void
search_versions(struct search *search)
{
    size_t n_versions = count_1bits(options.versions);

    search->n_planned = options.n_runs;
    for (enum ofp_version v = OFP10_VERSION; v <= OFP13_VERSION; v++) {
        /* What one version cannot use is left to the next. */
        if (options.versions & 1 << v) {
            search_at_random(search, v, options.seed,
                             DIV_ROUND_UP(options.n_runs - search->n_runs,
                                          n_versions));
            n_versions--;
        }
    }
}

/* Returns why the search was not all that was asked for, which the caller must
 * free, or NULL. */
static char *
explain_shortfall(const struct search *search)
{
    const char *lost = rig_lost_switch(search->rig);

    if (tool_is_interrupted()) {
        return xstrdup("it was interrupted");
    } else if (lost) {
        return xasprintf("%s failed and did not come back", lost);
    } else if (!search->n_runs && search->n_planned) {
        return xstrdup("the switches have no version in common that this "
                       "was to test");
    } else if (options.replay && search->n_runs < search->n_planned
               && !options.max_news) {
        return xstrdup("a switch lacks the version of a case");
    } else if (search->n_unrepeatable * 100
               > search->n_runs * MAX_UNREPEATABLE_PERCENT
               && search->n_unrepeatable > 2) {
        return xasprintf("%"PRIuSIZE" runs differed only once; stop other "
                         "traffic, or raise --settle or --timeout",
                         search->n_unrepeatable);
    }
    return NULL;
}

/* After the search. */

static void
note_error(char *error)
{
    if (error) {
        ovs_error(0, "%s", error);
        free(error);
        tool_status = EXIT_FAILURE;
    }
}

/* Returns the name of the file, which the caller must free, or NULL. */
static char *
save(const struct ds *text)
{
    char *file_name = NULL;

    if (options.save) {
        char *error = tool_write_file(options.save, text);

        file_name = error ? NULL : xstrdup(options.save);
        note_error(error);
    } else if (text->length && !options.replay) {
        note_error(tool_write_new_file("differences", ".txt", text,
                                       &file_name));
    }
    return file_name;
}

static size_t
count_accepted(const struct findings *findings)
{
    size_t n = 0;

    for (size_t i = 0; i < findings->n; i++) {
        n += findings->items[i]->is_accepted && findings->items[i]->n_seen;
    }
    return n;
}

static void
print_json(const struct search *search, const char *file_name,
           const char *shortfall)
{
    struct json *json = json_object_create();

    json_object_put(json, "seed", json_integer_create(options.seed));
    json_object_put(json, "runs",
                    json_integer_create((long long int) search->n_runs));
    json_object_put(json, "unrepeatable", json_integer_create(
                        (long long int) search->n_unrepeatable));
    json_object_put(json, "accepted", json_integer_create(
                        (long long int) count_accepted(&search->findings)));
    json_object_put(json, "differences", record_to_json(&search->findings));
    if (file_name) {
        json_object_put_string(json, "file", file_name);
    }
    if (shortfall) {
        json_object_put_string(json, "incomplete", shortfall);
    }
    tool_print_json(json);
}

static void
print_summary(const struct search *search, const char *file_name,
              const char *shortfall)
{
    size_t n_accepted = count_accepted(&search->findings);
    size_t n = findings_count_news(&search->findings);

    printf("# %"PRIuSIZE" difference%s in %"PRIuSIZE" run%s", n,
           n == 1 ? "" : "s", search->n_runs, search->n_runs == 1 ? "" : "s");
    if (n_accepted) {
        printf(", and %"PRIuSIZE" of the accepted cases", n_accepted);
    }
    printf(".\n");
    if (file_name && n) {
        printf("# Saved in %s, for --replay and --accept.\n", file_name);
    }
    if (shortfall) {
        printf("# The search is incomplete: %s.\n", shortfall);
    }
}

static void
report(const struct search *search, char *const names[2],
       const char *shortfall)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    char *file_name;

    record_format(&search->findings, names, false, &text);
    file_name = save(&text);
    if (tool_wants_json()) {
        print_json(search, file_name, shortfall);
    } else {
        ds_clear(&text);
        record_format(&search->findings, names, true, &text);
        fputs(ds_cstr(&text), stdout);
        print_summary(search, file_name, shortfall);
    }
    free(file_name);
    ds_destroy(&text);
}

void
tool_compare(struct ovs_cmdl_context *ctx)
{
    struct search search = { .max_news = options.max_news };
    struct findings cases = { .n = 0 };
    char *const *names = &ctx->argv[1];
    struct backup *backups[2];
    char *shortfall, *lost;

    silence_libraries();
    read_accepted(&search.findings);
    if (options.replay) {
        tool_check(record_read(options.replay, &cases));
    }

    search.rig = take_switches(names, backups);
    if (options.replay) {
        search.n_planned = cases.n;
        search_again(&search, &cases);
    } else {
        search_versions(&search);
    }
    tool_end_progress();

    shortfall = explain_shortfall(&search);
    lost = nullable_xstrdup(rig_lost_switch(search.rig));
    tool_status = (findings_count_news(&search.findings) ? TOOL_FINDING
                   : shortfall ? TOOL_INCOMPLETE : EXIT_SUCCESS);
    rig_destroy(search.rig);
    for (int i = 0; i < 2; i++) {
        if (!nullable_string_is_equal(lost, names[i])
            || !backup_is_empty(backups[i])) {
            note_error(backup_restore(backups[i]));
        }
        backup_destroy(backups[i]);
    }

    report(&search, names, shortfall);
    free(shortfall);
    free(lost);
    findings_clear(&search.findings);
    findings_clear(&cases);
}
