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

#include "settings.h"

#include <inttypes.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"

/* The thesis saw switches lag by up to 400 ms. */
struct proxy_settings proxy_settings = {
    .method = CONFIRM_PROBE,
    .delay = 500,
    .margin = 10,
    .timeout = 10000,
};

struct proxy_counters proxy_counters;

void
proxy_counters_format(struct ds *s, bool as_json)
{
    if (as_json) {
        struct json *json = json_object_create();

#define PROXY_COUNTER(MEMBER, NAME)                         \
        json_object_put(json, NAME, json_integer_create(    \
                            (long long int) proxy_counters.MEMBER));
        PROXY_COUNTERS
#undef PROXY_COUNTER
        json_to_ds(json, JSSF_SORT, s);
        ds_put_char(s, '\n');
        json_destroy(json);
    } else {
#define PROXY_COUNTER(MEMBER, NAME) \
        ds_put_format(s, NAME": %"PRIu64"\n", proxy_counters.MEMBER);
        PROXY_COUNTERS
#undef PROXY_COUNTER
    }
}
