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

#include "promote.h"

#include <stdio.h>

#include "command-line.h"
#include "control.h"
#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "shadow.h"
#include "svec.h"
#include "util.h"

static const char *proxy_socket;

static void
parse_proxy(char *arg)
{
    proxy_socket = arg;
}

const struct tool_option promote_options[] = {
    { "proxy", required_argument, parse_proxy, "promote, demote" },
    { NULL, 0, NULL, NULL },
};

/* The caller must free the path, as for the next. */
static char *
find_proxy(void)
{
    struct svec paths = SVEC_EMPTY_INITIALIZER;
    char *path;

    if (proxy_socket) {
        return abs_file_name(ovs_rundir(), proxy_socket);
    }

    control_find(ovs_rundir(), CONTROL_PROXY, &paths);
    if (paths.n != 1) {
        const char *how_many = paths.n ? "more than one" : "no";

        svec_destroy(&paths);
        tool_check(xasprintf("%s proxy has its control socket in %s; name one "
                             "with --proxy", how_many, ovs_rundir()));
    }
    path = xstrdup(paths.names[0]);
    svec_destroy(&paths);
    return path;
}

/* 'wanted' may be null.  Also stores the controller, for the caller to
 * free. */
static char *
find_shadow(const char *wanted, char **controller)
{
    static const char *const words[] = { "controller", NULL };
    char *target = wanted ? shadow_resolve_target(wanted) : NULL;
    struct svec paths = SVEC_EMPTY_INITIALIZER;
    struct ds all = DS_EMPTY_INITIALIZER;
    char *error = NULL;
    char *path = NULL;
    size_t n = 0;

    *controller = NULL;
    control_find(ovs_rundir(), CONTROL_SHADOW, &paths);
    for (size_t i = 0; i < paths.n; i++) {
        char *reply;

        /* One that is stuck must not keep another from being promoted. */
        free(control_call(paths.names[i], words, tool_connect_timeout(),
                          &reply));
        ds_put_format(&all, "%s%s", i ? ", " : "",
                      reply ? reply : "one that does not answer");
        if ((!target || nullable_string_is_equal(reply, target)) && !n++) {
            path = xstrdup(paths.names[i]);
            *controller = nullable_xstrdup(reply);
        }
        free(reply);
    }

    if (!paths.n) {
        error = xstrdup("no shadow is running");
    } else if (n != 1 || !*controller) {
        error = xasprintf("name the controller of one shadow; there is %s",
                          ds_cstr(&all));
        free(*controller);
        free(path);
        *controller = path = NULL;
    }
    svec_destroy(&paths);
    ds_destroy(&all);
    free(target);
    tool_check(error);
    return path;
}

static void
call(const char *path, const char *const words[])
{
    char *reply;

    tool_check(control_call(path, words, 0, &reply));
    free(reply);
}

static void
print_result(const char *slice, const char *controller)
{
    if (tool_wants_json()) {
        struct json *object = json_object_create();

        json_object_put_string(object, "slice", slice);
        json_object_put(object, "promoted",
                        controller ? json_string_create(controller)
                                   : json_null_create());
        tool_print_json(object);
    } else if (controller) {
        printf("Slice %s now belongs to %s.\n", slice, controller);
    } else {
        printf("Slice %s is back with its former controller.\n", slice);
    }
}

void
tool_promote(struct ovs_cmdl_context *ctx)
{
    const char *slice = ctx->argv[1];
    char *proxy = find_proxy();
    char *controller;
    char *shadow = find_shadow(ctx->argc > 2 ? ctx->argv[2] : NULL,
                               &controller);

    /* The shadow does the rest, so it is finished though this is killed. */
    call(shadow, (const char *[]) { "promote", slice, proxy, NULL });
    print_result(slice, controller);
    free(controller);
    free(shadow);
    free(proxy);
}

void
tool_demote(struct ovs_cmdl_context *ctx)
{
    const char *slice = ctx->argv[1];
    char *proxy = find_proxy();

    call(proxy, (const char *[]) { "demote", slice, NULL });
    print_result(slice, NULL);
    free(proxy);
}
