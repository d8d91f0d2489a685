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

#include "program.h"

#include <signal.h>
#include <sys/resource.h>

#include "fatal-signal.h"
#include "signals.h"
#include "util.h"

void
attendre_catch_signals(void (*handler)(int signal_number))
{
    static const int signals[] = { SIGHUP, SIGINT, SIGTERM };

    fatal_signal_init();
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct sigaction action;

        xsigaction(signals[i], NULL, &action);
        if (action.sa_handler != SIG_IGN) {
            action.sa_handler = handler;
            action.sa_flags = SA_RESTART;
            xsigaction(signals[i], &action, NULL);
        }
    }
}

void
attendre_raise_fd_limit(void)
{
    struct rlimit limit;

    if (!getrlimit(RLIMIT_NOFILE, &limit)) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}
