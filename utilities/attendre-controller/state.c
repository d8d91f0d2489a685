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

#include "state.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "dirs.h"
#include "lib/attendre/control/register.h"
#include "lib/attendre/control/route.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_state);

/* The controller does nothing else while it waits for its arbiter. */
#define ARBITER_TIMEOUT_MS 500
#define MIN_BACKOFF_MS 1000
#define MAX_BACKOFF_MS 64000

static char *path;
static struct attendre_versions versions;

static const char *arbiter;
static long long int next_try;
static int backoff;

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

    /* A line that fills this is too long for a number. */
    char line[64] = "";
    unsigned long long int limit;
    if (!fgets(line, sizeof line, file) || strlen(line) == sizeof line - 1
        || !strtok_r(line, "\r\n", &(char *) { NULL })
        || !str_to_ullong(line, 10, &limit) || limit > INT64_MAX) {
        ovs_fatal(0, "%s: the state file does not hold a version number",
                  path);
    }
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

/* Like attendre_versions_reserve(), but can fail. */
static bool
reserve_from_arbiter(void)
{
    uint64_t now = time_wall_usec();
    uint64_t last = MAX(versions.last, now);
    char *error;

    if (versions.last < versions.limit || time_msec() < next_try) {
        return false;
    }

    error = attendre_draw_versions(arbiter, ARBITER_TIMEOUT_MS,
                                   ATTENDRE_VERSIONS_PER_RESERVATION, &last);
    if (error) {
        VLOG_WARN("using barriers until the arbiter gives versions: %s",
                  error);
        free(error);
        backoff = MIN(MAX(2 * backoff, MIN_BACKOFF_MS), MAX_BACKOFF_MS);
        next_try = time_msec() + backoff;
        return false;
    }

    backoff = 0;
    versions.last = last;
    versions.limit = last + ATTENDRE_VERSIONS_PER_RESERVATION;
    return true;
}

static bool
reserve(void)
{
    return (arbiter ? reserve_from_arbiter()
                    : attendre_versions_reserve(&versions));
}

void
state_init(const char *file_name, const char *arbiter_name)
{
    arbiter = arbiter_name;

    /* Absolute, because a daemon changes its directory. */
    path = (file_name
            ? abs_file_name(NULL, file_name)
            : abs_file_name(ovs_dbdir(), "ovs-attendre-controller.state"));
    if (!path) {
        ovs_fatal(0, "cannot find the directory of the state file");
    }

    attendre_versions_init(&versions, load_limit(file_name != NULL),
                           time_wall_usec());
    reserve();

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
    int error = reserve() ? save_limit() : 0;

    if (error) {
        warn_unsaved(error);
    }
    return &versions;
}

void
state_wait(void)
{
    if (arbiter && versions.last >= versions.limit) {
        poll_timer_wait_until(next_try);
    }
}

void
state_format(struct ds *ds)
{
    ds_put_format(ds, "last=%"PRIu64" limit=%"PRIu64"\n", versions.last,
                  versions.limit);
}
