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

#ifndef ATTENDRE_EDITS_H
#define ATTENDRE_EDITS_H 1

/* What flow-mods and group-mods do to a book, and through it to the switch.
 * This is for one thread. */

#include "placer.h"

enum edit_mode {
    EDIT_OBEY,

    /* The book was filled for the controller, which takes it to be stale.  So
     * "delete all" does nothing, and a group may be added again. */
    EDIT_GREETING,

    EDIT_IGNORE,                /* The controller has lost the slice. */
};

/* 'request' may be null for an addition to a book that is not live. */
enum ofperr edit_entries(struct placer *, struct book *, struct request *,
                         const struct ofpbuf *flow_mod, enum edit_mode);
enum ofperr edit_groups(struct placer *, struct book *, struct request *,
                        const struct ofpbuf *group_mod, enum edit_mode);
void edit_commit_group(struct placer *, struct book *,
                       const struct ofpbuf *group_mod);

enum ofperr edit_send_group(struct placer *, const struct book *,
                            const struct request *,
                            const struct ofputil_group_mod *);
void edit_adopt_group(struct placer *, struct book *,
                      struct ofputil_group_desc *);
size_t edit_refit(struct placer *, struct book *);
void edit_clear(struct placer *, struct book *);

#endif /* slices/edits.h */
