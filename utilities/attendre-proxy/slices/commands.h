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

#ifndef ATTENDRE_SLICES_COMMANDS_H
#define ATTENDRE_SLICES_COMMANDS_H 1

/* What the operator does to slices: their file, and the control commands.
 * This is for one thread. */

/* Exits on an error. */
void slice_commands_init(const char *file_name);

/* Every switch must be gone. */
void slice_commands_destroy(void);

#endif /* slices/commands.h */
