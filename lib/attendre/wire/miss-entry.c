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

#include "miss-entry.h"

#include "actions.h"
#include "util.h"

static bool
goes_to_controller(const struct ofpact *ofpact)
{
    if (ofpact->type == OFPACT_CONTROLLER) {
        const struct ofpact_controller *c = ofpact_get_CONTROLLER(ofpact);

        return !c->pause && !c->controller_id;
    }
    return (ofpact->type == OFPACT_OUTPUT
            && ofpact_get_OUTPUT(ofpact)->port == OFPP_CONTROLLER);
}

bool
attendre_miss_entry_parse(const struct ofpact *ofpacts, size_t len,
                          struct attendre_miss_entry *entry)
{
    const struct ofpact *ofpact;
    bool in_action_set = false;

    memset(entry, 0, sizeof *entry);
    OFPACT_FOR_EACH_FLATTENED (ofpact, ofpacts, len) {
        if (goes_to_controller(ofpact) && !entry->to_controller) {
            entry->to_controller = ofpact;
            entry->in_action_set = in_action_set;
        } else if (ofpact->type == OFPACT_WRITE_ACTIONS) {
            in_action_set = true;
        } else if (ofpact->type == OFPACT_CLEAR_ACTIONS) {
            entry->clears_action_set = true;
        } else if (ofpact->type != OFPACT_NOTE && ofpact->type != OFPACT_METER
                   && !attendre_is_message_set(ofpact)) {
            entry->obstacle = ofpact;
            return false;
        }
    }
    return entry->to_controller != NULL;
}
