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

#ifndef ATTENDRE_SLICES_FILE_H
#define ATTENDRE_SLICES_FILE_H 1

/* Reads the file of slices, and makes sure that no two have the same packet.
 * This keeps no state. */

#include "openvswitch/compiler.h"

struct slices;

/* Returns NULL, or an error that the caller must free. */
char *slices_read(const char *file_name, struct slices **)
    OVS_WARN_UNUSED_RESULT;

#endif /* slices/file.h */
