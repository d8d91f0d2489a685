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

#ifndef ATTENDRE_TOOL_VERIFY_H
#define ATTENDRE_TOOL_VERIFY_H 1

/* "ovs-attendre verify" hands over to the Python package.  See tool.h. */

#include "openvswitch/compiler.h"
#include "tool/tool.h"

OVS_NO_RETURN void tool_verify(char *args[]);

#endif /* attendre/verify.h */
