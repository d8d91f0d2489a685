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

#include "control.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "jsonrpc.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "socket-util.h"
#include "stream.h"
#include "svec.h"
#include "timeval.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

/* How soon a signal is noticed. */
#define WAKE_MS 100

static void
try_socket(const char *folder, const char *file, int pid, struct svec *paths)
{
    char *path = xasprintf("%s/%s", folder, file);
    int fd = make_unix_socket(SOCK_STREAM, true, NULL, path);

    /* A program that lives may be just about to listen. */
    if (fd >= 0) {
        svec_add(paths, path);
        close(fd);
    } else if (fd == -ECONNREFUSED && kill(pid, 0) && errno == ESRCH) {
        unlink(path);
    }
    free(path);
}

void
control_find(const char *folder, const char *name, struct svec *paths)
{
    DIR *dir = opendir(folder);

    if (!dir) {
        return;
    }
    for (struct dirent *e = readdir(dir); e; e = readdir(dir)) {
        int length = 0;
        int pid;

        if (!strncmp(e->d_name, name, strlen(name))
            && ovs_scan(e->d_name + strlen(name), ".%d.ctl%n", &pid, &length)
            && !e->d_name[strlen(name) + length] && pid > 0) {
            try_socket(folder, e->d_name, pid, paths);
        }
    }
    closedir(dir);
    svec_sort(paths);
}

/* Returns 0, EOF or an errno value. */
static int
transact(struct jsonrpc *rpc, const char *const words[], int timeout,
         struct jsonrpc_msg **reply)
{
    long long int deadline = timeout ? time_msec() + timeout : LLONG_MAX;
    struct json *params = json_array_create_empty();
    int error;

    for (size_t i = 1; words[i]; i++) {
        json_array_add(params, json_string_create(words[i]));
    }
    error = jsonrpc_send_block(rpc, jsonrpc_create_request(words[0], params,
                                                           NULL));
    while (!error && (error = jsonrpc_recv(rpc, reply)) == EAGAIN) {
        jsonrpc_recv_wait(rpc);
        poll_timer_wait(WAKE_MS);
        poll_block();
        error = (tool_is_interrupted() ? EINTR
                 : time_msec() >= deadline ? ETIMEDOUT : 0);
    }
    return error;
}

static char *
copy_text(const struct json *json)
{
    const char *text = json_string(json);
    size_t length = strlen(text);

    return xmemdup0(text, length - (length && text[length - 1] == '\n'));
}

char *
control_call(const char *path, const char *const words[], int timeout,
             char **text)
{
    char *name = xasprintf("unix:%s", path);
    struct jsonrpc_msg *reply = NULL;
    struct stream *stream;
    char *refusal;
    int error = stream_open_block(stream_open(name, &stream, DSCP_DEFAULT),
                                  tool_connect_timeout(), &stream);

    free(name);
    if (!error) {
        struct jsonrpc *rpc = jsonrpc_open(stream);

        error = transact(rpc, words, timeout, &reply);
        jsonrpc_close(rpc);
    }
    *text = NULL;
    if (error) {
        return xasprintf("%s: no answer (%s)", path,
                         ovs_retval_to_string(error));
    }

    refusal = reply->error ? copy_text(reply->error) : NULL;
    *text = reply->error ? NULL : copy_text(reply->result);
    jsonrpc_msg_destroy(reply);
    return refusal;
}
