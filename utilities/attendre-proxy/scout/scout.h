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

#ifndef ATTENDRE_SCOUT_H
#define ATTENDRE_SCOUT_H 1

/* A scout is one switch's part in probing.  Together the scouts find the
 * links, keep the traps, and carry each other's probes.
 *
 * Whoever creates a scout owns it.  This is for one thread. */

#include "marks.h"

struct ds;
struct ofpbuf;
struct ofputil_flow_mod;
struct ofputil_phy_port;
struct stage;

/* How long a new trap may take to work, beyond the delay. */
#define SCOUT_WARM_UP_MS 3000

void scouts_init(void);
void scouts_run(void);
void scouts_tend(void);
void scouts_wait(void);
void scouts_destroy(void);
const struct attendre_topology *scouts_topology(void);

struct scout *scout_create(struct stage *);
void scout_destroy(struct scout *);
void scout_format(const struct scout *, struct ds *);

/* What the switch says.  The last two return true if it is not for the
 * controller. */
void scout_join(struct scout *, uint64_t dpid);
void scout_start(struct scout *);
void scout_leave(struct scout *);
void scout_update_port(struct scout *, const struct ofputil_phy_port *);
void scout_remove_port(struct scout *, ofp_port_t);
bool scout_take_packet_in(const struct scout *, const struct ofpbuf *);
bool scout_take_flow_removed(struct scout *, const struct ofpbuf *);

bool scout_has_trap(const struct scout *, const struct match *);
const struct attendre_switch *scout_switch(const struct scout *);
uint16_t scout_id(const struct scout *);
size_t scout_count_entries(const struct scout *);
unsigned int scout_count_intrusions(const struct scout *);

/* Around a flow-mod of the controller's.  If the first returns false, the
 * flow-mod has to wait. */
bool scout_make_way(struct scout *, const struct ofputil_flow_mod *);
void scout_resume(struct scout *);

size_t scout_get_inlets(const struct scout *, ofp_port_t[], size_t max);
bool scout_has_inlet(const struct scout *, ofp_port_t);
bool scout_inlet_is_busy(const struct scout *, ofp_port_t);
bool scout_can_catch(const struct scout *, ofp_port_t, enum mark);
bool scout_will_catch(const struct scout *, ofp_port_t, enum mark);
bool scout_is_settled(const struct scout *);
void scout_set_version(struct scout *, uint32_t version);

/* These have a frame enter the switch by a port, or leave by one. */
void scout_inject(struct scout *, ofp_port_t, const struct flow *,
                  const struct tag *);
void scout_emit(struct scout *, ofp_port_t, const struct flow *,
                const struct tag *);

/* Called for each frame of the switch's that is caught, with the port that it
 * left by, or with OFPP_CONTROLLER if the switch itself sent it up. */
typedef void scout_listener(void *aux, const struct tag *, ofp_port_t,
                            const struct flow *);
void scout_listen(struct scout *, scout_listener *, void *aux);

#endif /* scout/scout.h */
