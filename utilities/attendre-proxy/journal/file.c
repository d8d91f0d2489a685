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

#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/attendre/wire/record.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(attendre_journal);

#define REMINDER_MS 60000

static struct {
    char *name;
    uint64_t max_bytes;
    int n_files;

    int fd;
    bool rotates;               /* A pipe or a device does not. */
    unsigned int number;
    uint64_t n_written;
    uint64_t n_for_snapshots;   /* Of the file's first ones. */
    struct ofpbuf unwritten;

    int error;
    long long int remind_at;
} file = { .fd = -1 };

/* This and the next return 0 or an errno value. */
static int
age_files(void)
{
    int error = 0;

    for (int age = file.n_files - 1; age > 0 && !error; age--) {
        char *from = attendre_journal_name(file.name, age - 1);
        char *to = attendre_journal_name(file.name, age);

        error = rename(from, to) && errno != ENOENT ? errno : 0;
        free(from);
        free(to);
    }
    return error;
}

static int
start_file(void)
{
    int fd = open(file.name, O_WRONLY | O_CREAT | O_NONBLOCK | O_CLOEXEC,
                  0640);

    if (fd < 0) {
        return errno;
    } else if (file.fd >= 0) {
        close(file.fd);
    }

    file.fd = fd;
    file.number++;
    file.n_written = file.n_for_snapshots = 0;
    attendre_record_put_start(&file.unwritten);
    return file.rotates && flock(fd, LOCK_EX | LOCK_NB) ? errno : 0;
}

static bool
take_any_record(const struct attendre_capture *capture, void *is_foreign)
{
    *(bool *) is_foreign = !attendre_record_decode(
        capture, &(struct attendre_record) { .size = 0 });
    return false;
}

/* Rotation would delete the file in the end. */
static void
check_old_file(const char *name)
{
    int fd = open(name, O_RDONLY);
    bool is_foreign = !attendre_is_pcapng(name);

    free(attendre_pcapng_read(name, take_any_record, &is_foreign));
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK) {
        ovs_fatal(0, "%s: another proxy is writing it", name);
    } else if (is_foreign) {
        ovs_fatal(0, "%s: it exists, and is no journal", name);
    }
    close(fd);
}

void
journal_file_open(const char *name, uint64_t max_bytes, int n_files)
{
    struct stat s;
    bool exists = !stat(name, &s);
    int error = 0;

    file.name = abs_file_name(NULL, name);
    file.max_bytes = max_bytes;
    file.n_files = n_files;
    file.rotates = !exists || S_ISREG(s.st_mode);
    ofpbuf_init(&file.unwritten, 0);

    if (exists && file.rotates && s.st_size) {
        check_old_file(name);
        error = age_files();
    }
    error = error ? error : start_file();
    if (error) {
        ovs_fatal(error, "%s: cannot write the journal", name);
    }

    /* A limit on the size of files is to be an error like any other. */
    signal(SIGXFSZ, SIG_IGN);
}

unsigned int
journal_file_number(void)
{
    return file.error ? 0 : file.number;
}

void
journal_file_put(struct attendre_record *record, uint32_t n_bytes[2],
                 bool is_snapshot)
{
    size_t old_size = file.unwritten.size;

    if (journal_file_number()) {
        record->usec = time_wall_usec();
        attendre_record_put(&file.unwritten, record, n_bytes);
        if (is_snapshot) {
            file.n_for_snapshots += file.unwritten.size - old_size;
        }
    }
}

static void
write_records(void)
{
    size_t n;

    file.error = write_fully(file.fd, file.unwritten.data, file.unwritten.size,
                             &n);
    if (!file.error) {
        file.n_written += n;
    } else if (file.rotates && ftruncate(file.fd, (off_t) file.n_written)) {
        VLOG_WARN("%s: its last record is cut short", file.name);
    }
    ofpbuf_reinit(&file.unwritten, 0);
}

void
journal_file_run(void)
{
    if (journal_file_number() && file.unwritten.size) {
        write_records();
        if (!file.error && file.rotates
            && file.n_written >= MAX(file.max_bytes,
                                     2 * file.n_for_snapshots)) {
            file.error = age_files();
            file.error = file.error ? file.error : start_file();
            poll_immediate_wake();
        }
    }

    if (file.error) {
        if (time_msec() >= file.remind_at) {
            VLOG_ERR("%s: the journal has stopped (%s), and records nothing "
                     "until the proxy starts again", file.name,
                     ovs_strerror(file.error));
            file.remind_at = time_msec() + REMINDER_MS;
        }
        poll_timer_wait_until(file.remind_at);
    }
}

void
journal_file_close(void)
{
    if (file.name) {
        file.rotates = false;
        journal_file_run();
        close(file.fd);
        ofpbuf_uninit(&file.unwritten);
        free(file.name);
    }
}

void
journal_file_format(struct ds *s)
{
    if (file.error) {
        ds_put_format(s, "%s: stopped (%s)\n", file.name,
                      ovs_strerror(file.error));
    } else {
        ds_put_format(s, "%s: recording, %"PRIu64" bytes\n", file.name,
                      file.n_written);
    }
}
