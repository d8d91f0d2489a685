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

#include "commands.h"

#include <inttypes.h>

#include "file.h"
#include "handover.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "slicer.h"
#include "unixctl.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_slices);

static char *path;

static void
reply(const char *error, void *conn)
{
    if (error) {
        VLOG_WARN("%s", error);
        unixctl_command_reply_error(conn, error);
    } else {
        unixctl_command_reply(conn, NULL);
    }
    poll_immediate_wake();
}

/* A promotion lasts until the file names another controller for the slice. */
static void
carry_over(const struct slice *old, struct slice *new)
{
    bool is_same = new && !strcmp(new->controller, old->controller);

    if (new) {
        new->counters = old->counters;
    }
    if (is_same) {
        new->promoted = nullable_xstrdup(old->promoted);
    } else if (!new || strcmp(new->controller, slice_controller(old))) {
        handover_forget(old->id);
    }
}

static char *
check_promotions(const struct slices *old, const struct slices *new)
{
    for (size_t i = 0; i < old->n; i++) {
        const struct slice *was = &old->items[i];
        const struct slice *is = slices_find_id(new, was->id);

        if (!was->promoted || !is || strcmp(is->controller, was->controller)) {
            continue;
        }
        for (size_t j = 0; j < new->n; j++) {
            if (!strcmp(new->items[j].controller, was->promoted)) {
                return xasprintf("%s:%d: %s already has slice %s", path,
                                 new->items[j].number, was->promoted,
                                 is->name);
            }
        }
    }
    return NULL;
}

static void
unixctl_reload(struct unixctl_conn *conn, int argc OVS_UNUSED,
               const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    const struct slices *old = slicers_get_slices();
    struct slices *new = NULL;
    char *error;

    if (handover_is_running()) {
        reply("a slice is being handed over: try again", conn);
        return;
    }

    error = slices_read(path, &new);
    error = error ? error : check_promotions(old, new);
    if (error) {
        slices_destroy(new);
    } else {
        for (size_t i = 0; i < old->n; i++) {
            carry_over(&old->items[i], slices_find_id(new, old->items[i].id));
        }
        slicers_configure(new);
    }
    reply(error, conn);
    free(error);
}

static void
unixctl_hand_over(struct unixctl_conn *conn, int argc, const char *argv[],
                  void *aux OVS_UNUSED)
{
    struct slice *slice = slices_find_name(slicers_get_slices(), argv[1]);
    char *error;

    error = (!slice ? xasprintf("there is no slice %s", argv[1])
             : argc > 2 ? handover_promote(slice, argv[2], argv[3], reply,
                                           conn)
             : handover_demote(slice, reply, conn));
    if (error) {
        reply(error, conn);
        free(error);
    }
}

static void
describe(const struct slice *slice, struct json *all, struct ds *s)
{
    struct { const char *name; uint64_t value; } figures[] = {
        { "switches", 0 }, { "connected", 0 }, { "entries", 0 },
        { "id", slice->id },
        { "refused", slice->counters.refused },
        { "dropped", slice->counters.dropped },
    };
    struct json *json = json_object_create();
    const struct slicer *slicer;

    LIST_FOR_EACH (slicer, list_node, &slicers) {
        const struct tenant *tenant = slicer_find(slicer, slice, TERM_ACTING);

        if (tenant && slicer->is_ready) {
            figures[0].value++;
            figures[1].value += tenant_is_connected(tenant);
            figures[2].value += hmap_count(&tenant->book.entries);
        }
    }

    ds_put_format(s, "%s %s", slice->name, slice_controller(slice));
    for (size_t i = 0; i < ARRAY_SIZE(figures); i++) {
        ds_put_format(s, " %s=%"PRIu64, figures[i].name, figures[i].value);
        json_object_put(json, figures[i].name, json_integer_create(
                            (long long int) figures[i].value));
    }
    ds_put_cstr(s, slice->promoted ? " promoted\n" : "\n");
    json_object_put_string(json, "controller", slice_controller(slice));
    json_object_put(json, "promoted",
                    json_boolean_create(slice->promoted != NULL));
    json_object_put(all, slice->name, json);
}

static void
unixctl_slices(struct unixctl_conn *conn, int argc, const char *argv[],
               void *aux OVS_UNUSED)
{
    const struct slices *slices = slicers_get_slices();
    struct ds s = DS_EMPTY_INITIALIZER;
    struct json *json;

    if (argc > 1 && strcmp(argv[1], "--json")) {
        unixctl_command_reply_error(conn, "the only option is --json");
        return;
    }

    json = json_object_create();
    for (size_t i = 0; i < slices->n; i++) {
        describe(&slices->items[i], json, &s);
    }
    if (argc > 1) {
        ds_clear(&s);
        json_to_ds(json, JSSF_SORT, &s);
        ds_put_char(&s, '\n');
    }
    unixctl_command_reply(conn, ds_cstr(&s));
    json_destroy(json);
    ds_destroy(&s);
}

void
slice_commands_init(const char *file_name)
{
    struct slices *slices;
    char *error = slices_read(file_name, &slices);

    if (error) {
        ovs_fatal(0, "%s", error);
    }
    slicers_configure(slices);

    /* A daemon changes its directory. */
    path = abs_file_name(NULL, file_name);
    unixctl_command_register("slices", "[--json]", 0, 1, unixctl_slices, NULL);
    unixctl_command_register("reload", "", 0, 0, unixctl_reload, NULL);
    unixctl_command_register("promote", "SLICE CONTROLLER FOLDER", 3, 3,
                             unixctl_hand_over, NULL);
    unixctl_command_register("demote", "SLICE", 1, 1, unixctl_hand_over, NULL);
}

void
slice_commands_destroy(void)
{
    for (unsigned int id = 1; id <= SLICE_MAX_ID; id++) {
        handover_forget(id);
    }
    slicers_configure(NULL);
    free(path);
}
