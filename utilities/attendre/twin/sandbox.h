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

#ifndef ATTENDRE_SANDBOX_H
#define ATTENDRE_SANDBOX_H 1

/* A private ovsdb-server and ovs-vswitchd, with dummy devices only, in a
 * folder of their own.  All three go when this program ends, even if it is
 * killed.
 *
 * Whoever creates a sandbox owns it.  The functions block.  This is for one
 * thread, and exits on errors. */

struct svec;

/* The name of the database's socket in the folder. */
#define SANDBOX_DATABASE "db.sock"

struct sandbox *sandbox_create(void);
void sandbox_destroy(struct sandbox *);
const char *sandbox_folder(const struct sandbox *);

/* Exits if a daemon has ended. */
void sandbox_check(struct sandbox *);

/* Has ovs-vswitchd run the command in 'words'.  The caller must free the
 * reply. */
char *sandbox_call(struct sandbox *, const struct svec *words);

#endif /* twin/sandbox.h */
