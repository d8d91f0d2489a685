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

#include "commit.h"

#include <stdio.h>

#include "command-line.h"
#include "lib/attendre/control/client.h"
#include "lib/attendre/control/lines.h"
#include "lib/attendre/control/register.h"
#include "openvswitch/ofp-flow.h"
#include "util.h"

/* For parse_ofp_str(): the line may begin with a command. */
#define ANY_COMMAND (-2)

struct policy {
    const char *switch_name;
    struct ofputil_flow_mod *flow_mods;
    int *lines;
    size_t n, allocated;
};

static struct {
    int table_id;               /* Of the registers, or -1 for the last. */
    bool has_if_version;
    uint64_t if_version;
} options = { .table_id = -1 };

static void
parse_if_version(char *arg)
{
    options.if_version = attendre_option_number("--if-version", arg, 0,
                                                UINT64_MAX - 1);
    options.has_if_version = true;
}

static void
parse_table(char *arg)
{
    options.table_id = attendre_option_number("--table", arg, 1, OFPTT_MAX);
}

const struct tool_option commit_options[] = {
    { "if-version", required_argument, parse_if_version, "commit" },
    { "table", required_argument, parse_table, NULL },
    { NULL, 0, NULL, NULL },
};

static uint64_t
parse_value(const char *text, uint64_t min)
{
    return attendre_option_number("a value", text, min, UINT64_MAX);
}

static struct attendre_register
open_register(const char *switch_name, const char *name)
{
    uint16_t number
        = (!strcmp(name, "policy") ? ATTENDRE_REGISTER_POLICY
           : !strcmp(name, "versions") ? ATTENDRE_REGISTER_VERSIONS
           : attendre_option_number("a register", name, 0, UINT16_MAX));
    struct attendre_register reg
        = attendre_register_of(tool_connect(switch_name), number);

    if (options.table_id >= 0) {
        reg.table_id = options.table_id;
    }
    return reg;
}

static uint64_t
read_register(const struct attendre_register *reg)
{
    uint64_t value;

    tool_check(attendre_register_read(reg, &value));
    return value;
}

static void
report_conflict(const struct attendre_register *reg, const char *what,
                uint64_t expected)
{
    ovs_error(0, "%s: %s was not %"PRIu64", and is now %"PRIu64"; nothing has "
              "changed", reg->client->name, what, expected,
              read_register(reg));
    tool_status = TOOL_FINDING;
}

void
tool_read(struct ovs_cmdl_context *ctx)
{
    struct attendre_register reg = open_register(ctx->argv[1], ctx->argv[2]);

    printf("%"PRIu64"\n", read_register(&reg));
}

void
tool_swap(struct ovs_cmdl_context *ctx)
{
    struct attendre_swap swap = {
        .expected = parse_value(ctx->argv[3], 0),
        .desired = parse_value(ctx->argv[4], 0),
    };
    struct attendre_register reg = open_register(ctx->argv[1], ctx->argv[2]);

    tool_check(attendre_register_swap(&reg, &swap));
    if (!swap.swapped) {
        report_conflict(&reg, "the register", swap.expected);
    }
}

void
tool_propose(struct ovs_cmdl_context *ctx)
{
    uint64_t value = parse_value(ctx->argv[3], 1);
    struct attendre_register reg = open_register(ctx->argv[1], ctx->argv[2]);

    tool_check(attendre_register_propose(&reg, value, &value));
    printf("%"PRIu64"\n", value);
}

/* 'line' has failed to parse with 'error', but may have names of ports.  Only
 * such a line makes reading the file depend on the switch. */
static char *
parse_with_names(struct policy *policy, const char *line, char *error)
{
    struct attendre_client *client;
    char *failure = tool_try_connect(policy->switch_name, &client);

    if (failure) {
        char *both = xasprintf("%s; and %s", error, failure);

        free(failure);
        free(error);
        return both;
    }
    free(error);
    return attendre_parse_named_flow_mod(line, ANY_COMMAND,
                                         attendre_client_ports(client),
                                         &policy->flow_mods[policy->n]);
}

static char *
parse_policy_line(char *line, int number, void *policy_)
{
    struct policy *policy = policy_;
    char *error;

    if (policy->n >= policy->allocated) {
        policy->flow_mods = x2nrealloc(policy->flow_mods, &policy->allocated,
                                       sizeof *policy->flow_mods);
        policy->lines = xrealloc(policy->lines,
                                 policy->allocated * sizeof *policy->lines);
    }
    error = attendre_parse_flow_mod(line, ANY_COMMAND,
                                    &policy->flow_mods[policy->n]);
    if (error) {
        error = parse_with_names(policy, line, error);
    }
    if (!error) {
        policy->lines[policy->n++] = number;
    }
    return error;
}

void
tool_commit(struct ovs_cmdl_context *ctx)
{
    const char *file_name = ctx->argv[2];
    struct policy policy = { .switch_name = ctx->argv[1] };
    struct attendre_register reg;
    struct attendre_swap swap;

    tool_check(attendre_read_lines(file_name, parse_policy_line, &policy));
    if (!policy.n) {
        ovs_fatal(0, "%s: there are no flows in it", file_name);
    }
    swap.flow_mods = policy.flow_mods;
    swap.n_flow_mods = policy.n;

    reg = open_register(ctx->argv[1], "policy");
    do {
        char *error;

        swap.expected = (options.has_if_version ? options.if_version
                                                : read_register(&reg));
        swap.desired = swap.expected + 1;
        error = attendre_register_swap(&reg, &swap);
        if (error && swap.culprit != SIZE_MAX) {
            ovs_fatal(0, "%s:%d: %s; nothing has changed", file_name,
                      policy.lines[swap.culprit], error);
        }
        tool_check(error);
    } while (!swap.swapped && !options.has_if_version);

    if (swap.swapped) {
        printf("%"PRIu64"\n", swap.desired);
    } else {
        report_conflict(&reg, "the policy's version", swap.expected);
    }

    for (size_t i = 0; i < policy.n; i++) {
        attendre_flow_mod_uninit(&policy.flow_mods[i]);
    }
    free(policy.flow_mods);
    free(policy.lines);
}
