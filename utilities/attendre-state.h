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

#ifndef ATTENDRE_STATE_H
#define ATTENDRE_STATE_H 1

/* The file that keeps the controller's versions rising across restarts. */

/* Reads and renews 'file_name', or the default file if it is NULL.  Exits if
 * that fails, unless the default file is merely out of reach. */
void state_init(const char *file_name);
void state_destroy(void);

/* Returns the source of versions, with one reserved for the next route. */
struct attendre_versions *state_versions(void);

#endif /* attendre-state.h */
