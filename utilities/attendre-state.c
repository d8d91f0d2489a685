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
#include "attendre-state.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "attendre-route.h"
#include "dirs.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_state);

static char *path;
static struct attendre_versions versions;

static uint64_t
load_limit(bool required)
{
    FILE *file = fopen(path, "r");

    if (!file) {
        if (errno != ENOENT && required) {
            ovs_fatal(errno, "%s: cannot read the state file", path);
        }
        return 0;
    }

    struct ds line = DS_EMPTY_INITIALIZER;
    unsigned long long int limit;
    if (ds_get_line(&line, file) || !str_to_ullong(ds_cstr(&line), 10, &limit)
        || limit > INT64_MAX) {
        ovs_fatal(0, "%s: the state file does not hold a version number",
                  path);
    }
    ds_destroy(&line);
    fclose(file);
    return limit;
}

/* Replaces the file atomically.  Returns 0 or an errno value. */
static int
save_limit(void)
{
    char *tmp = xasprintf("%s.tmp%ld", path, (long int) getpid());
    FILE *file = fopen(tmp, "w");
    int error = file ? 0 : errno;

    if (file) {
        if (fprintf(file, "%"PRIu64"\n", versions.limit) < 0 || fflush(file)
            || fsync(fileno(file)) || rename(tmp, path)) {
            error = errno;
            unlink(tmp);
        }
        fclose(file);
    }
    free(tmp);
    return error ? error : fsync_parent_dir(path);
}

static void
warn_unsaved(int error)
{
    VLOG_WARN("%s: cannot write the state file (%s), so versions rise across "
              "a restart only if the clock does", path, ovs_strerror(error));
}

void
state_init(const char *file_name)
{
    /* Absolute, because a daemon changes its directory. */
    path = (file_name
            ? abs_file_name(NULL, file_name)
            : abs_file_name(ovs_dbdir(), "ovs-attendre-controller.state"));
    if (!path) {
        ovs_fatal(0, "cannot find the directory of the state file");
    }

    attendre_versions_init(&versions, load_limit(file_name != NULL),
                           time_wall_usec());
    attendre_versions_reserve(&versions);

    int error = save_limit();
    if (error && file_name) {
        ovs_fatal(error, "%s: cannot write the state file", path);
    } else if (error) {
        warn_unsaved(error);
    }
}

void
state_destroy(void)
{
    free(path);
}

struct attendre_versions *
state_versions(void)
{
    int error = attendre_versions_reserve(&versions) ? save_limit() : 0;

    if (error) {
        warn_unsaved(error);
    }
    return &versions;
}
