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

/* The whole model.  application.pml and property.pml are the user's choice. */

#include "names.pml"
#include "application.pml"
#include "property.pml"
#include "sizes.pml"
#include "holds.pml"
#if PYTHON
#include "consult.pml"
#else
#define IS_LIVE
#endif
#include "network.pml"
#include "switch.pml"
#include "hosts.pml"
#if PYTHON
#include "python-controller.pml"
#else
#include "controller.pml"
#endif

init {
    byte node;

    atomic {
        d_step { wire(); skip }
        run sender();
        run replier();
        for (node : 0 .. SWITCHES - 1) {
            run switch(node);
            run connection(node)
        }
    }

#if PYTHON
    direct(node);
#endif

    /* When nothing more can happen. */
    timeout;
    d_step {
        check_at_rest();
#ifdef AT_END
        check(CUSTOM, AT_END);
#endif
#if PYTHON_PROPERTY
        check_in_python(true);
#endif
        skip
    }
}
