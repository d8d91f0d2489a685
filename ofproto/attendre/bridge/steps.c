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

#include "steps.h"

#include "ofproto/ofproto-dpif-trace.h"
#include "ofproto/ofproto-dpif-xlate.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-actions.h"

struct hit {
    struct ovs_list list_node;
    struct json *step;
};

static void
put_text(struct json *object, const char *name, struct ds *text)
{
    json_object_put_string(object, name, ds_cstr(text));
    ds_clear(text);
}

static struct json *
describe_entry(const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    struct json *entry = json_object_create();
    struct ds s = DS_EMPTY_INITIALIZER;
    struct ofpact_format_params format = { .s = &s };

    json_object_put(entry, "table", json_integer_create(rule->table_id));
    json_object_put(entry, "priority", json_integer_create(rule->cr.priority));
    minimatch_format(&rule->cr.match, ofproto_get_tun_tab(rule->ofproto), NULL,
                     &s, OFP_DEFAULT_PRIORITY);
    put_text(entry, "match", &s);
    ofpacts_format(actions->ofpacts, actions->ofpacts_len, &format);
    put_text(entry, "actions", &s);
    ds_put_format(&s, "%#"PRIx64, ntohll(rule->flow_cookie));
    put_text(entry, "cookie", &s);
    ds_destroy(&s);
    return entry;
}

static struct json *
list_hidden(const struct xlate_in *xin, const struct rule *winner)
{
    const struct oftable *table = &winner->ofproto->tables[winner->table_id];
    struct json *array = json_array_create_empty();
    const struct rule *rule;

    CLS_FOR_EACH_TARGET (rule, cr, &table->cls, NULL, xin->tables_version) {
        if (rule != winner && rule->cr.priority <= winner->cr.priority
            && minimatch_matches_flow(&rule->cr.match, &xin->flow)) {
            json_array_add(array, describe_entry(rule));
        }
    }
    return array;
}

void
attendre_steps_hit(const struct xlate_in *xin, const struct rule_dpif *rule)
{
    struct attendre_steps *steps = xin->attendre.steps;
    const char *kind = "entry";
    struct hit *hit;

    if (!steps) {
        return;
    } else if (rule == xin->ofproto->drop_frags_rule) {
        kind = "fragment";
    } else if (rule_dpif_is_internal(rule)) {
        kind = "miss";
    }

    hit = xmalloc(sizeof *hit);
    ovs_list_push_back(&steps->hits, &hit->list_node);
    if (rule_dpif_is_internal(rule)) {
        hit->step = json_object_create();
    } else {
        hit->step = describe_entry(&rule->up);
        if (steps->with_hidden) {
            json_object_put(hit->step, "hides", list_hidden(xin, &rule->up));
        }
    }
    json_object_put_string(hit->step, "kind", kind);
}

void
attendre_steps_begin(struct attendre_steps *steps, struct xlate_in *xin)
{
    ovs_list_init(&steps->trace);
    ovs_list_init(&steps->hits);
    xin->trace = &steps->trace;
    xin->names = false;
    xin->attendre.steps = steps;
}

/* Upstream reports the action set as a table that has no number.  Each of the
 * other tables is the next of the hits. */
static struct json *
begin_step(struct attendre_steps *steps, const struct oftrace_node *node)
{
    struct json *step;
    int number;

    if (node->type == OFT_TABLE && ovs_scan(node->text, "%d", &number)
        && !ovs_list_is_empty(&steps->hits)) {
        struct hit *hit = CONTAINER_OF(ovs_list_pop_front(&steps->hits),
                                       struct hit, list_node);

        step = hit->step;
        if (!shash_find(json_object(step), "table")) {
            json_object_put(step, "table", json_integer_create(number));
        }
        free(hit);
    } else {
        step = json_object_create();
        json_object_put_string(step, "kind",
                               (node->type == OFT_TABLE ? "action set"
                                : node->type == OFT_BUCKET ? "bucket"
                                : "switch"));
        if (ovs_scan(node->text, "bucket %d", &number)) {
            json_object_put(step, "bucket", json_integer_create(number));
        }
    }
    return step;
}

/* A bridge, or a thaw, is a step only if it does more than look up. */
static bool
is_step(const struct oftrace_node *node)
{
    const struct oftrace_node *sub;

    if (node->type == OFT_TABLE || node->type == OFT_BUCKET) {
        return true;
    }
    LIST_FOR_EACH (sub, node, &node->subs) {
        if (sub->type == OFT_ACTION || sub->type > OFT_DETAIL) {
            return node->type <= OFT_THAW;
        }
    }
    return false;
}

/* Frees the 'nodes', and adds what they say to 'done' and 'warnings'. */
static void
take_nodes(struct attendre_steps *steps, struct ovs_list *nodes,
           struct json *done, struct json *warnings)
{
    struct oftrace_node *node;

    LIST_FOR_EACH_POP (node, node, nodes) {
        if (is_step(node)) {
            struct json *step = begin_step(steps, node);
            struct json *its_done = json_array_create_empty();
            struct json *its_warnings = json_array_create_empty();

            json_object_put(step, "done", its_done);
            json_object_put(step, "warnings", its_warnings);
            json_array_add(steps->array, step);
            take_nodes(steps, &node->subs, its_done, its_warnings);
        } else {
            struct json *array = node->type == OFT_ACTION ? done : warnings;

            if (array && node->type > OFT_THAW && node->type != OFT_DETAIL) {
                json_array_add(array, json_string_create(node->text));
            }
            take_nodes(steps, &node->subs, done, warnings);
        }
        free(node->text);
        free(node);
    }
}

void
attendre_steps_end(struct attendre_steps *steps)
{
    struct hit *hit;

    take_nodes(steps, &steps->trace, NULL, NULL);
    LIST_FOR_EACH_POP (hit, list_node, &steps->hits) {
        json_destroy(hit->step);
        free(hit);
    }
}
