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

#ifndef ATTENDRE_BACKUP_H
#define ATTENDRE_BACKUP_H 1

/* What a switch had before "compare" emptied it: its entries, its groups, and
 * how it handles fragments.
 *
 * The caller owns the backup.  This blocks, and is for one thread.  A function
 * that returns a string returns NULL, or an error that the caller must
 * free. */

#include <stdbool.h>

#include "openvswitch/compiler.h"

struct attendre_client;

/* Exits on an error. */
struct backup *backup_take(struct attendre_client *);
void backup_destroy(struct backup *);

bool backup_is_empty(const struct backup *);
char *backup_write(struct backup *) OVS_WARN_UNUSED_RESULT;
char *backup_restore(struct backup *) OVS_WARN_UNUSED_RESULT;

#endif /* compare/backup.h */
