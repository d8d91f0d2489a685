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

/* The headers and functions of release 0.1.0, by the names that they had.  If
 * one is lost, the program that this is part of does not build. */

#include <config.h>

#include "attendre-actions.h"
#include "attendre-client.h"
#include "attendre-dpif-netdev.h"
#include "attendre-dpif-netlink.h"
#include "attendre-frame.h"
#include "attendre-lines.h"
#include "attendre-move.h"
#include "attendre-plan.h"
#include "attendre-register.h"
#include "attendre-release.h"
#include "attendre-reroute.h"
#include "attendre-route.h"

#define FUNCTION(NAME) (void (*)(void)) (NAME)

extern void (*const attendre_released_functions[])(void);
void (*const attendre_released_functions[])(void) = {
    FUNCTION(attendre_put_message_set),
    FUNCTION(attendre_put_encap),
    FUNCTION(attendre_put_buffer),
    FUNCTION(attendre_find_action),
    FUNCTION(attendre_filter_actions),
    FUNCTION(attendre_is_message_set),
    FUNCTION(attendre_decode_match),
    FUNCTION(attendre_match_len),
    FUNCTION(attendre_action_is_next),
    FUNCTION(attendre_action_pull),
    FUNCTION(attendre_action_is_named),
    FUNCTION(attendre_action_parse),
    FUNCTION(attendre_actions_verify),
    FUNCTION(encode_ATTENDRE),
    FUNCTION(parse_ATTENDRE),
    FUNCTION(format_ATTENDRE),
    FUNCTION(check_ATTENDRE),
    FUNCTION(attendre_client_open),
    FUNCTION(attendre_client_close),
    FUNCTION(attendre_client_send),
    FUNCTION(attendre_client_send_flow_mod),
    FUNCTION(attendre_client_send_barrier),
    FUNCTION(attendre_client_run),
    FUNCTION(attendre_client_wait),
    FUNCTION(attendre_clients_settle),
    FUNCTION(attendre_client_explain),
    FUNCTION(attendre_client_confirm),
    FUNCTION(attendre_client_request_flows),
    FUNCTION(attendre_client_next_flow),
    FUNCTION(attendre_flow_mod_for),
    FUNCTION(attendre_frame_resembles_command),
    FUNCTION(attendre_frame_overhead),
    FUNCTION(attendre_frame_compose),
    FUNCTION(attendre_frame_parse),
    FUNCTION(attendre_read_lines),
    FUNCTION(attendre_parse_flow_mod),
    FUNCTION(attendre_flow_mod_uninit),
    FUNCTION(attendre_move_init),
    FUNCTION(attendre_move_read),
    FUNCTION(attendre_move_parse),
    FUNCTION(attendre_move_check),
    FUNCTION(attendre_move_destroy),
    FUNCTION(attendre_move_matches_in_port),
    FUNCTION(attendre_move_get_match),
    FUNCTION(attendre_path_find),
    FUNCTION(attendre_move_find_twin),
    FUNCTION(attendre_strategy_from_string),
    FUNCTION(attendre_plan_init),
    FUNCTION(attendre_plan_init_undo),
    FUNCTION(attendre_plan_destroy),
    FUNCTION(attendre_plan_format),
    FUNCTION(attendre_register_of),
    FUNCTION(attendre_register_read),
    FUNCTION(attendre_register_swap),
    FUNCTION(attendre_register_propose),
    FUNCTION(attendre_register_draw),
    FUNCTION(attendre_reroute_check),
    FUNCTION(attendre_reroute_run),
    FUNCTION(attendre_versions_init),
    FUNCTION(attendre_versions_reserve),
    FUNCTION(attendre_mode_from_string),
    FUNCTION(attendre_route_encode),
    FUNCTION(attendre_route_encode_probe),
    FUNCTION(attendre_route_is_refusal),
};
