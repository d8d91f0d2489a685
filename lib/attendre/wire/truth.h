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

#ifndef ATTENDRE_TRUTH_H
#define ATTENDRE_TRUTH_H 1

/* How a controller asks whether a switch's barriers tell the truth.  It sends
 * the question as the whole body of an echo request.  A bridge with
 * attendre-sync-barrier replies with the answer, and any other switch with the
 * question, as it must. */

#include <string.h>

#include "openflow/openflow.h"
#include "openvswitch/ofpbuf.h"

#define ATTENDRE_TRUTH_QUESTION "attendre-sync-barrier?"
#define ATTENDRE_TRUTH_ANSWER "attendre-sync-barrier!"

static inline bool
attendre_echo_says(const struct ofpbuf *echo, const char *text)
{
    const struct ofp_header *oh = echo->data;

    return (echo->size == sizeof *oh + strlen(text)
            && !memcmp(oh + 1, text, strlen(text)));
}

#endif /* wire/truth.h */
