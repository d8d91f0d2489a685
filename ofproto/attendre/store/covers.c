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

#include "covers.h"

#include "budget.h"
#include "classifier-private.h"
#include "lib/attendre/upstream/compat.h"
#include "ofproto/ofproto.h"
#include "ovs-thread.h"
#include "util.h"

/* What a classifier adds for each rule: a node, and room in its hash tables
 * and prefix tries. */
#define CLASSIFIER_NODE_COST 384

/* Each distinct mask adds a step to every lookup. */
#define MAX_MASKS 256

/* An empty classifier with a flow table's prefix tries, so that a cover
 * narrows the masks of other datapath flows no more than its entry is about
 * to.  The others copy its tries, because to configure them can wait for every
 * thread to quiesce, which a thread with a lock or a packet must not. */
static struct classifier model_table;

/* The first call must come from a thread that may quiesce. */
void
attendre_covers_init(struct attendre_covers *covers)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        classifier_init(&model_table, flow_segment_u64s);
        classifier_set_prefix_fields(&model_table, default_prefix_fields,
                                     ARRAY_SIZE(default_prefix_fields));
        ovsthread_once_done(&once);
    }
    memset(covers, 0, sizeof *covers);
}

static struct classifier *
create_table(void)
{
    struct classifier *cls = xmalloc(sizeof *cls);

    classifier_init(cls, flow_segment_u64s);
    memcpy(cls->tries, model_table.tries, sizeof cls->tries);
    memcpy(&cls->n_tries, &model_table.n_tries, sizeof cls->n_tries);
    return cls;
}

static struct classifier *
get_table(const struct attendre_covers *covers, uint8_t table_id)
{
    return ovsrcu_get(struct classifier *, &covers->tables[table_id]);
}

static struct attendre_cover *
cover_cast(const struct cls_rule *cr)
{
    return cr ? CONTAINER_OF(cr, struct attendre_cover, cr) : NULL;
}

/* Every cover must have been removed, and no lookup be under way. */
void
attendre_covers_destroy(struct attendre_covers *covers)
{
    for (size_t i = 0; i < ARRAY_SIZE(covers->tables); i++) {
        struct classifier *cls = get_table(covers, i);

        classifier_destroy(cls);
        free(cls);
    }
}

/* Returns false if a cover for 'cr' would make one mask too many. */
bool
attendre_covers_allow_mask(const struct attendre_covers *covers,
                           uint8_t table_id, const struct cls_rule *cr)
{
    const struct classifier *cls = get_table(covers, table_id);
    const struct cls_subtable *subtable;

    if (covers->n_masks >= MAX_MASKS && cls) {
        CMAP_FOR_EACH (subtable, cmap_node, &cls->subtables_map) {
            if (minimask_equal(&subtable->mask, cr->match.mask)) {
                return true;
            }
        }
    }
    return covers->n_masks < MAX_MASKS;
}

/* Adds a cover with the match and priority of 'cr'.  There must be none. */
struct attendre_cover *
attendre_covers_add(struct attendre_covers *covers, uint8_t table_id,
                    const struct cls_rule *cr, struct attendre_hold *hold)
{
    struct attendre_cover *cover = xzalloc(sizeof *cover);
    struct classifier *cls = get_table(covers, table_id);

    if (!cls) {
        cls = create_table();
        ovsrcu_set(&covers->tables[table_id], cls);
    }

    cls_rule_clone(&cover->cr, cr);
    cover->table_id = table_id;
    cover->hold = hold;
    covers->n_masks -= cmap_count(&cls->subtables_map);
    classifier_insert(cls, &cover->cr, OVS_VERSION_MIN, NULL, 0);
    covers->n_masks += cmap_count(&cls->subtables_map);
    covers->n++;
    return cover;
}

static void
cover_free(struct attendre_cover *cover)
{
    cls_rule_destroy(&cover->cr);
    free(cover);
}

void
attendre_covers_remove(struct attendre_covers *covers,
                       struct attendre_cover *cover)
{
    struct classifier *cls = get_table(covers, cover->table_id);

    covers->n_masks -= cmap_count(&cls->subtables_map);
    classifier_remove_assert(cls, &cover->cr);
    covers->n_masks += cmap_count(&cls->subtables_map);
    ovsrcu_postpone(cover_free, cover);
    covers->n--;
}

/* Returns the cover with the match and priority of 'cr', if any. */
struct attendre_cover *
attendre_covers_find(const struct attendre_covers *covers, uint8_t table_id,
                     const struct cls_rule *cr)
{
    const struct classifier *cls = get_table(covers, table_id);

    return (cls
            ? cover_cast(classifier_find_rule_exactly(cls, cr,
                                                      OVS_VERSION_MAX))
            : NULL);
}

/* A lookup of 'flow' started in table 'table_id' and ended in 'hit_table_id'
 * at an entry of 'hit_priority'.  Returns the cover, if any, that takes 'flow'
 * first.  Adds the fields that decided it to 'wc', if nonnull. */
struct attendre_cover *
attendre_covers_lookup(const struct attendre_covers *covers, uint8_t table_id,
                       uint8_t hit_table_id, int hit_priority,
                       struct flow *flow, struct flow_wildcards *wc)
{
    for (unsigned int i = table_id; i <= hit_table_id; i++) {
        const struct classifier *cls = get_table(covers, i);
        const struct cls_rule *cr
            = (cls ? compat_classifier_lookup(cls, OVS_VERSION_MAX, flow, wc)
                   : NULL);

        if (cr && (i < hit_table_id || cr->priority >= hit_priority)) {
            return cover_cast(cr);
        }
    }
    return NULL;
}

/* Returns about how much memory a cover for 'cr' takes. */
size_t
attendre_cover_cost(const struct cls_rule *cr)
{
    /* The cover has a flow and a mask, and the classifier copies the flow. */
    size_t values = MINIFLOW_VALUES_SIZE(miniflow_n_values(cr->match.flow));

    return (attendre_block_cost(sizeof(struct attendre_cover))
            + attendre_block_cost(3 * (sizeof(struct miniflow) + values))
            + CLASSIFIER_NODE_COST);
}
