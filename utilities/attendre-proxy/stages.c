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

#include "stages.h"

#include "confirm/confirm.h"
#include "journal/journal.h"
#include "relay/settings.h"
#include "scout/greeter.h"
#include "scout/hide.h"
#include "slices/slicer.h"

void
stages_build(struct chain *chain)
{
    struct scout *scout = greeter_add(chain);

    if (proxy_settings.journal) {
        journal_add(chain, scout);
    }
    if (proxy_settings.method != CONFIRM_NONE) {
        confirm_add(chain, scout);
    }
    if (proxy_uses_probes()) {
        hide_add(chain, scout);
    }
    if (!chain->controller) {
        slicer_add(chain);
    }
}
