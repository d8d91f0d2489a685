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

#ifndef ATTENDRE_PROXY_SETTINGS_H
#define ATTENDRE_PROXY_SETTINGS_H 1

/* What the user has chosen, and what the proxy counts, for all the switches.
 * The program has one thread. */

#include <stdbool.h>
#include <stdint.h>

struct ds;

enum confirm_method {
    CONFIRM_NONE,
    CONFIRM_DELAY,
    CONFIRM_RATE,
    CONFIRM_SEQUENTIAL,
    CONFIRM_PROBE,
};

struct proxy_settings {
    enum confirm_method method;
    int delay;                  /* The longest that a switch lags, in ms. */
    int margin;                 /* After a probe has succeeded, in ms. */
    int timeout;                /* For a change to take effect, in ms. */
    unsigned int rate;          /* Updates per second, for CONFIRM_RATE. */
    const char *journal;        /* The name of its file, or NULL. */
};

#define PROXY_COUNTERS                                  \
    PROXY_COUNTER(barriers, "barriers")                 \
    PROXY_COUNTER(changes, "changes")                   \
    PROXY_COUNTER(probed, "changes-probed")             \
    PROXY_COUNTER(fallbacks, "changes-fallen-back")     \
    PROXY_COUNTER(failures, "changes-failed")           \
    PROXY_COUNTER(probes, "probes-sent")                \
    PROXY_COUNTER(dumps, "tables-read")                 \
    PROXY_COUNTER(opaque, "connections-not-understood")

struct proxy_counters {
#define PROXY_COUNTER(MEMBER, NAME) uint64_t MEMBER;
    PROXY_COUNTERS
#undef PROXY_COUNTER
};

extern struct proxy_settings proxy_settings;
extern struct proxy_counters proxy_counters;

/* A journal needs them to find the links. */
static inline bool
proxy_uses_probes(void)
{
    return (proxy_settings.method >= CONFIRM_SEQUENTIAL
            || proxy_settings.journal);
}

void proxy_counters_format(struct ds *, bool as_json);

#endif /* relay/settings.h */
