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

/* The controller's side of each protocol, and what an application calls. */

hidden byte choice;             /* From 0 to CHOICES - 1. */
hidden byte n_hops, path_switch[SWITCHES], path_port[SWITCHES];
hidden byte heard, heard_packet;

byte last_version;
bool has_updated;

inline tell(target, type, input_at, about, output_at, its_set, its_command) {
    need_room(len(to_switch[target]) < ROOM);
    to_switch[target] ! 4 * (type) + input_at, about, output_at, its_set,
                        its_command
}

inline flow_mod(target_switch, the_flow, output) {
    tell(target_switch, FLOW_MOD, 0, PACKET(the_flow, 0), output, 0, 0)
}

inline packet_out(target_switch, out_packet, input, output) {
    tell(target_switch, PACKET_OUT, input, out_packet, output, 0, 0)
}

/* Adds switch 'hop' to the path, and advances 'hop' through 'output'. */
inline add_hop(output) {
    path_switch[n_hops] = hop;
    path_port[n_hops] = output;
    hop = NEXT_NODE(hop, path_port[n_hops]);
    n_hops++
}

/* With BOTH_WAYS, the sender's flows bring entries for their replies. */
#define N_ENTRIES(packet) (1 + (BOTH_WAYS && !IS_REPLY(packet)))

#if PROTOCOL == ATTENDRE
#define MARK(size) (4 * last_version + (size))
#else
#define MARK(size) 0
#endif

/* The last hop is told to send a command too, which its switch must not. */
inline install_hop(its_switch, its_in, its_out, for_packet, has_packet) {
    if
    :: N_ENTRIES(for_packet) > 1 ->
        tell(its_switch, FLOW_MOD, 0, PACKET(FLOW(for_packet) + 1, 0), its_in,
             MARK(N_ENTRIES(for_packet) + has_packet), 0)
    :: else
    fi;
    tell(its_switch, FLOW_MOD, 0, PACKET(FLOW(for_packet), 0), its_out,
         MARK(N_ENTRIES(for_packet) + has_packet),
         MARK(N_ENTRIES(for_packet)));
    if
    :: has_packet ->
        tell(its_switch, PACKET_OUT, its_in, for_packet, TABLE,
             MARK(N_ENTRIES(for_packet) + 1), 0)
    :: else
    fi
}

#define HAS_PACKET(packet) ((packet) != NO_PACKET(FLOW(packet)))

#if PROTOCOL == BARRIER
/* A first hop that waits for the others, by packet. */
typedef Route {
    unsigned n_barriers : 4;
    unsigned first : 4;
    unsigned input : 2;
    unsigned output : 2
};
Route routes[8 * FLOWS];

inline install_first_hop(route_packet) {
    if
    :: !routes[route_packet].n_barriers ->
        install_hop(routes[route_packet].first, routes[route_packet].input,
                    routes[route_packet].output, route_packet,
                    HAS_PACKET(route_packet));
        routes[route_packet].first = 0;
        routes[route_packet].input = 0;
        routes[route_packet].output = 0
    :: else
    fi
}
#endif

/* Installs the hops that have been added, for the flow of 'path_packet'.  That
 * came in on 'input_port', and goes back through the flow table. */
inline install_path(path_packet, input_port) {
#if PROTOCOL == ATTENDRE
    need_room(last_version < ROOM);
    last_version++;
#endif
    for (i : 1 .. n_hops - 1) {
        j = far_end[END(path_switch[i - 1], path_port[i - 1])] - 1;
        install_hop(path_switch[i], j % PORTS + 1, path_port[i], path_packet,
                    false);
#if PROTOCOL == BARRIER
        tell(path_switch[i], BARRIER_REQUEST, 0, path_packet, 0, 0, 0)
#endif
    }
#if PROTOCOL == BARRIER
    routes[path_packet].n_barriers = n_hops - 1;
    routes[path_packet].first = path_switch[0];
    routes[path_packet].input = input_port;
    routes[path_packet].output = path_port[0];
    install_first_hop(path_packet);
#else
    install_hop(path_switch[0], input_port, path_port[0], path_packet,
                HAS_PACKET(path_packet));
#endif
    n_hops = 0
}

inline hear(the_choice) {
    choice = the_choice;
    to_controller[me] ? heard, heard_packet;
    printf("@hear %d %d %d\n", me, heard / 4, heard_packet);
    if
    :: heard / 4 == PACKET_IN -> on_packet_in(me, heard % 4, heard_packet)
#if PROTOCOL == BARRIER
    :: else ->
        routes[heard_packet].n_barriers--;
        install_first_hop(heard_packet)
#endif
    fi;
    end_step()
}

/* The controller's end of the connection to switch 'me'. */
proctype connection(byte me) {
end:
    do
    :: d_step { len(to_controller[me]) > 0 -> hear(0) }
#if CHOICES > 1
    :: d_step { len(to_controller[me]) > 0 -> hear(1) }
#endif
#if UPDATE
    :: d_step {
        me == 0 && !has_updated && UPDATE_IS_DUE ->
        printf("@update\n");
        has_updated = true;
        waive(ORDER);
        on_update();
        end_step()
    }
#endif
    od
}
