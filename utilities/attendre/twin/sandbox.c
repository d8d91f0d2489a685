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

#include "sandbox.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <paths.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dirs.h"
#include "jsonrpc.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "process.h"
#include "socket-util.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

#define CONTROL_SOCKET "ovs-vswitchd.ctl"
#define OWN_PROGRAM "/proc/self/exe"
#define AUTOGROUP_FILE "/proc/self/autogroup"
#define START_MS 60000

struct child {
    const char *name;
    pid_t pid;                  /* 0 once it has been waited for. */
};

struct sandbox {
    char *folder;
    struct child server, vswitchd;
    struct jsonrpc *control;

    pid_t janitor;
    int lifeline;               /* The janitor works when this closes. */
};

/* Returns the path of a file of Open vSwitch's, which the caller must free.
 * One that was built or installed with this program comes first. */
static char *
find_file(const char *name)
{
    char *program = realpath(OWN_PROGRAM, NULL);
    char *bin = dir_name(program ? program : ".");
    const char *path = getenv("PATH");
    char *dirs = xasprintf("%s/../vswitchd:%s/../ovsdb:%s/../sbin:%s:%s:%s",
                           bin, bin, bin, bin, ovs_pkgdatadir(),
                           path ? path : "");
    char *file = NULL;
    char *rest = NULL;

    for (char *dir = strtok_r(dirs, ":", &rest); dir && !file;
         dir = strtok_r(NULL, ":", &rest)) {
        file = xasprintf("%s/%s", dir, name);
        if (access(file, R_OK)) {
            free(file);
            file = NULL;
        }
    }
    free(dirs);
    free(bin);
    free(program);
    if (!file) {
        tool_check(xasprintf("cannot find %s, which the twin needs", name));
    }
    return file;
}

/* The janitor. */

static bool
remove_folder(const char *folder)
{
    DIR *dir = opendir(folder);

    if (dir) {
        int fd = dirfd(dir);

        for (struct dirent *e = readdir(dir); e && fd >= 0; e = readdir(dir)) {
            unlinkat(fd, e->d_name, 0);
        }
        closedir(dir);
    }
    return !rmdir(folder) || errno != ENOTEMPTY;
}

/* For a child, which ends if it cannot open the file. */
static int
open_or_end(const char *name, int flags)
{
    int fd = open(name, flags, 0600);

    if (fd < 0) {
        perror(name);
        _exit(EXIT_FAILURE);
    }
    return fd;
}

/* A child must not keep a connection open after this program has closed it,
 * nor get the signals of its terminal. */
static void
leave_parent(int fd_to_keep)
{
    int null = open_or_end(_PATH_DEVNULL, O_RDWR);

    setsid();
    dup2(fd_to_keep < 0 ? null : fd_to_keep, STDIN_FILENO);
    dup2(null, STDOUT_FILENO);
    dup2(null, STDERR_FILENO);
    closefrom(STDERR_FILENO + 1);
}

/* Linux may share time equally among sessions, and then a daemon in a session
 * of its own is only as nice as that. */
static void
stay_nice(void)
{
    int niceness = getpriority(PRIO_PROCESS, 0);
    int fd = niceness > 0 ? open(AUTOGROUP_FILE, O_WRONLY) : -1;

    if (fd >= 0) {
        dprintf(fd, "%d", niceness);
        close(fd);
    }
}

static pid_t
fork_or_exit(void)
{
    pid_t pid = fork();

    if (pid < 0) {
        tool_check(xasprintf("cannot start the twin (%s)",
                             ovs_strerror(errno)));
    }
    return pid;
}

static void
start_janitor(struct sandbox *s)
{
    int fds[2];

    xpipe(fds);
    s->janitor = fork_or_exit();
    if (!s->janitor) {
        char byte;

        leave_parent(fds[0]);
        signal(SIGTERM, SIG_IGN);
        while (read(STDIN_FILENO, &byte, 1) < 0 && errno == EINTR) {
            continue;
        }

        /* After a kill, a daemon may live long enough to make a file. */
        for (int i = 0; i < 10 && !remove_folder(s->folder); i++) {
            poll(NULL, 0, 100);
        }
        _exit(EXIT_SUCCESS);
    }
    close(fds[0]);
    s->lifeline = fds[1];
}

/* The daemons. */

static char *
log_name(const struct sandbox *s, const struct child *child)
{
    return xasprintf("%s/%s.log", s->folder, child->name);
}

/* The arguments end with a null pointer. */
static void
start(const struct sandbox *s, struct child *child, const char *const argv[])
{
    static const char *const variables[] = {
        "OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR",
    };
    char *program = find_file(argv[0]);
    pid_t parent = getpid();

    child->name = argv[0];
    child->pid = fork_or_exit();
    if (!child->pid) {
        leave_parent(-1);
        stay_nice();
        dup2(open_or_end(log_name(s, child), O_WRONLY | O_CREAT | O_CLOEXEC),
             STDERR_FILENO);
        for (size_t i = 0; i < ARRAY_SIZE(variables); i++) {
            setenv(variables[i], s->folder, 1);
        }
        if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == parent) {
            execv(program, (char *const *) argv);
        }
        perror(program);
        _exit(EXIT_FAILURE);
    }
    free(program);
}

/* Exits with the last words of 'child', which has ended with 'status'. */
static void
report_end(const struct sandbox *s, const struct child *child, int status)
{
    struct ds line = DS_EMPTY_INITIALIZER;
    struct ds error = DS_EMPTY_INITIALIZER;
    char *how = process_status_msg(status);
    char *name = log_name(s, child);
    FILE *log = fopen(name, "r");
    size_t length;

    ds_put_format(&error, "the twin's %s has ended (%s)", child->name, how);
    length = error.length;
    while (log && !ds_get_line(&line, log)) {
        ds_truncate(&error, length);
        ds_put_format(&error, ": %s", ds_cstr(&line));
    }
    if (log) {
        fclose(log);
    }
    ds_destroy(&line);
    free(name);
    free(how);
    tool_check(ds_steal_cstr(&error));
}

static void
reap(const struct sandbox *s, struct child *child, bool is_due)
{
    int status;

    if (child->pid && waitpid(child->pid, &status, is_due ? 0 : WNOHANG) > 0) {
        child->pid = 0;
        if (status || !is_due) {
            report_end(s, child, status);
        }
    }
}

void
sandbox_check(struct sandbox *s)
{
    reap(s, &s->server, false);
    reap(s, &s->vswitchd, false);
}

/* Upstream's clients would wait a whole second before their second try. */
static void
await_socket(struct sandbox *s, const char *path)
{
    long long int deadline = time_msec() + START_MS;
    int fd;

    while ((fd = make_unix_socket(SOCK_STREAM, false, NULL, path)) < 0) {
        sandbox_check(s);
        if (time_msec() >= deadline) {
            tool_check(xasprintf("the twin has not started in %d ms",
                                 START_MS));
        }
        poll(NULL, 0, 2);
    }
    close(fd);
}

static void
start_database(struct sandbox *s)
{
    char *schema = find_file("vswitch.ovsschema");
    char *file = xasprintf("%s/conf.db", s->folder);
    char *path = xasprintf("%s/"SANDBOX_DATABASE, s->folder);
    struct child tool;

    start(s, &tool, (const char *[]) {
        "ovsdb-tool", "create", file, schema, NULL });
    reap(s, &tool, true);
    start(s, &s->server, (const char *[]) {
        "ovsdb-server", ("--remote=punix:"SANDBOX_DATABASE), "-vsyslog:off",
        "-vconsole:warn", file, NULL });
    await_socket(s, path);
    free(path);
    free(file);
    free(schema);
}

static void
start_switch(struct sandbox *s)
{
    char *path = xasprintf("%s/"CONTROL_SOCKET, s->folder);
    int error;

    start(s, &s->vswitchd, (const char *[]) {
        "ovs-vswitchd", "--enable-dummy=override", "--disable-system",
        "--disable-system-route", ("--unixctl="CONTROL_SOCKET), "-vsyslog:off",
        "-vconsole:warn", "--no-self-confinement", ("unix:"SANDBOX_DATABASE),
        NULL });
    await_socket(s, path);
    error = unixctl_client_create(path, &s->control);
    if (error) {
        tool_check(xasprintf("cannot reach the twin (%s)",
                             ovs_strerror(error)));
    }
    free(path);
}

struct sandbox *
sandbox_create(void)
{
    const char *tmp = getenv("TMPDIR");
    char *parent = abs_file_name(NULL, tmp && *tmp ? tmp : "/tmp");
    struct sandbox *s = xzalloc(sizeof *s);

    s->folder = xasprintf("%s/attendre-twin.XXXXXX", parent);
    if (!mkdtemp(s->folder)) {
        tool_check(xasprintf("%s: cannot make a folder for the twin (%s)",
                             parent, ovs_strerror(errno)));
    }
    free(parent);

    start_janitor(s);
    start_database(s);
    start_switch(s);
    return s;
}

/* Nothing in the folder is worth an orderly end. */
static void
stop(const struct child *child)
{
    if (child->pid) {
        kill(child->pid, SIGKILL);
        waitpid(child->pid, NULL, 0);
    }
}

void
sandbox_destroy(struct sandbox *s)
{
    jsonrpc_close(s->control);
    stop(&s->vswitchd);
    stop(&s->server);
    close(s->lifeline);
    waitpid(s->janitor, NULL, 0);
    free(s->folder);
    free(s);
}

const char *
sandbox_folder(const struct sandbox *s)
{
    return s->folder;
}

/* Upstream's unixctl client differs between its versions, but this does
 * not. */
char *
sandbox_call(struct sandbox *s, const struct svec *words)
{
    struct json *params = json_array_create_empty();
    struct jsonrpc_msg *reply;
    char *result;
    int error;

    for (size_t i = 1; i < words->n; i++) {
        json_array_add(params, json_string_create(words->names[i]));
    }
    error = jsonrpc_transact_block(
        s->control, jsonrpc_create_request(words->names[0], params, NULL),
        &reply);
    if (error) {
        sandbox_check(s);
        tool_check(xasprintf("the twin does not answer (%s)",
                             ovs_retval_to_string(error)));
    } else if (reply->error) {
        const char *refusal = json_string(reply->error);

        tool_check(xasprintf("the twin refuses %s: %.*s", words->names[0],
                             (int) strcspn(refusal, "\n"), refusal));
    }
    result = xstrdup(json_string(reply->result));
    jsonrpc_msg_destroy(reply);
    return result;
}
