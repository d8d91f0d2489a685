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

#include "policy.h"

#include "bitmap.h"
#include "lib/attendre/control/lines.h"
#include "openvswitch/meta-flow.h"
#include "selector.h"
#include "util.h"

#define VIA_KEY "via="
#define BLANKS " \t"

struct rule {
    enum level level;
    unsigned int kinds;             /* Except KIND_HEADERS. */
    struct flow_wildcards fields;
    unsigned long *via;             /* A bit for each switch, or null. */
    struct selector *selector;
};

struct policy {
    const struct network *network;
    struct rule *rules;
    size_t n_rules, allocated_rules;
};

const char *
level_name(enum level level)
{
    static const char *const names[N_LEVELS] = {
        [LEVEL_SAME] = "same", [LEVEL_ACCEPT] = "accept",
        [LEVEL_INFO] = "info", [LEVEL_WARNING] = "warning",
        [LEVEL_ERROR] = "error",
    };

    return names[level];
}

/* Parsing. */

/* Ends the first word of '*line', and advances to the next. */
static char *
pull_word(char **line)
{
    char *word = strsep(line, BLANKS);

    *line = *line ? *line + strspn(*line, BLANKS) : strchr(word, '\0');
    return word;
}

static char *
parse_level(const char *word, struct rule *rule)
{
    for (int level = LEVEL_ACCEPT; level < N_LEVELS; level++) {
        if (!strcasecmp(word, level_name(level))) {
            rule->level = level;
            return NULL;
        }
    }
    return xasprintf("\"%s\" is not accept, info, warning or error", word);
}

static char *
parse_kind(const char *word, struct rule *rule)
{
    const struct mf_field *field = mf_from_name(word);
    unsigned int kinds = !strcasecmp(word, "any") ? (1u << N_KINDS) - 1 : 0;

    for (int kind = 0; kind < N_KINDS; kind++) {
        kinds |= !strcasecmp(word, kind_name(kind)) ? 1u << kind : 0;
    }
    if (kinds & 1u << KIND_HEADERS) {
        memset(&rule->fields, 0xff, sizeof rule->fields);
    } else if (field && !mf_is_pipeline_field(field)) {
        mf_mask_field(field, &rule->fields);
    } else if (!kinds) {
        return xasprintf("\"%s\" is not dropped, delivered, exit, flood, "
                         "path, headers, loop, any, or the name of a header "
                         "field", word);
    }
    rule->kinds |= kinds & ~(1u << KIND_HEADERS);
    return NULL;
}

/* A comma may have blanks after it. */
static char *
parse_kinds(char **line, struct rule *rule)
{
    char *error = NULL;
    char *list = pull_word(line);

    while (list && !error) {
        error = parse_kind(strsep(&list, ","), rule);
        if (list && !*list) {
            list = pull_word(line);
        }
    }
    return error;
}

static char *
parse_rule(char *line, int number OVS_UNUSED, void *policy_)
{
    struct policy *policy = policy_;
    struct rule *rule;
    char *error;

    if (policy->n_rules >= policy->allocated_rules) {
        policy->rules = x2nrealloc(policy->rules, &policy->allocated_rules,
                                   sizeof *policy->rules);
    }
    rule = &policy->rules[policy->n_rules++];
    memset(rule, 0, sizeof *rule);

    error = parse_level(pull_word(&line), rule);
    if (!error) {
        error = parse_kinds(&line, rule);
    }
    if (!error && !strncmp(line, VIA_KEY, strlen(VIA_KEY))) {
        rule->via = bitmap_allocate(policy->network->n_switches);
        error = selector_parse_switches(pull_word(&line) + strlen(VIA_KEY),
                                        policy->network, rule->via);
    }
    return (error ? error
            : selector_parse(line, policy->network, &rule->selector));
}

struct policy *
policy_create(const char *file_name, const struct network *network)
{
    struct policy *policy = xzalloc(sizeof *policy);

    policy->network = network;
    if (file_name) {
        tool_check(attendre_read_lines(file_name, parse_rule, policy));
    }
    return policy;
}

void
policy_destroy(struct policy *policy)
{
    for (size_t i = 0; i < policy->n_rules; i++) {
        bitmap_free(policy->rules[i].via);
        selector_destroy(policy->rules[i].selector);
    }
    free(policy->rules);
    free(policy);
}

/* Judging. */

static bool
shadow_visits(const struct journey *journey, const unsigned long *switches)
{
    const struct trail *trail = &journey->trails[SIDE_SHADOW];
    bool visits = bitmap_is_set(switches, journey->entry.sw->index);

    for (size_t i = 0; i < trail->n && !visits; i++) {
        const struct network_port *port
            = place_port(trail->departures[i].place);

        visits = (port && port->peer
                  && bitmap_is_set(switches, port->peer->index));
    }
    return visits;
}

/* Removes from 'rest' what 'rule' is about.  Returns true if there was any. */
static bool
settle(const struct rule *rule, struct difference *rest)
{
    bool applies = rest->kinds & rule->kinds;

    rest->kinds &= ~rule->kinds;
    for (size_t i = 0; i < FLOW_U64S; i++) {
        uint64_t *bits = flow_u64_lvalue(&rest->fields.masks, i);
        uint64_t mask = flow_u64_value(&rule->fields.masks, i);

        applies |= (*bits & mask) != 0;
        *bits &= ~mask;
    }
    if (flow_wildcards_is_catchall(&rest->fields)) {
        rest->kinds &= ~(1u << KIND_HEADERS);
    }
    return applies;
}

static enum level
default_level(unsigned int kinds, bool is_lasting)
{
    if (kinds & ~(1u << KIND_PATH | 1u << KIND_FLOOD)) {
        return LEVEL_ERROR;
    } else if (kinds & 1u << KIND_PATH) {
        return LEVEL_WARNING;
    }
    return !kinds ? LEVEL_SAME : is_lasting ? LEVEL_WARNING : LEVEL_INFO;
}

enum level
policy_judge(const struct policy *policy, const struct journey *journey,
             const struct difference *difference, bool is_lasting)
{
    struct difference rest = *difference;
    enum level level = LEVEL_SAME;
    struct flow headers;

    miniflow_expand(journey->headers, &headers);
    for (size_t i = 0; i < policy->n_rules && rest.kinds; i++) {
        const struct rule *rule = &policy->rules[i];

        if (selector_matches(rule->selector, journey->entry, &headers)
            && (!rule->via || shadow_visits(journey, rule->via))
            && settle(rule, &rest)) {
            level = MAX(level, rule->level);
        }
    }
    return MAX(level, default_level(rest.kinds, is_lasting));
}
