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

#ifndef ATTENDRE_COMPAT_H
#define ATTENDRE_COMPAT_H 1

/* All that differs between the versions of Open vSwitch.  No other C file of
 * ours tests a HAVE_OVS_* macro.  features.m4 defines them. */

#include "dp-packet.h"

/* Functions that have gained an argument.  Each takes the earlier ones. */

#ifdef HAVE_OVS_CONJ_FLOWS
#define compat_classifier_lookup(...) classifier_lookup(__VA_ARGS__, NULL)
#define compat_lookup_from_table(...) \
    rule_dpif_lookup_from_table(__VA_ARGS__, NULL)
#else
#define compat_classifier_lookup classifier_lookup
#define compat_lookup_from_table rule_dpif_lookup_from_table
#endif

#ifdef HAVE_OVS_BAD_CSUM
#define compat_flow_compose(...) flow_compose(__VA_ARGS__, false)
#else
#define compat_flow_compose flow_compose
#endif

#ifdef HAVE_OVS_HARDWARE_PORTS
#define compat_daemonize_start(...) daemonize_start(__VA_ARGS__, false)
#else
#define compat_daemonize_start daemonize_start
#endif

/* This one is static, so its caller has to declare it too. */
#ifdef HAVE_OVS_DEL_REASON
#define COMPAT_DECLARE_REVALIDATE_UKEY(...) \
    revalidate_ukey__(__VA_ARGS__, enum flow_del_reason *)
#define compat_revalidate_ukey(...) \
    revalidate_ukey__(__VA_ARGS__, &(enum flow_del_reason) { FDR_NONE })
#else
#define COMPAT_DECLARE_REVALIDATE_UKEY revalidate_ukey__
#define compat_revalidate_ukey revalidate_ukey__
#endif

/* The elements of a JSON array. */
#ifdef HAVE_OVS_JSON_ARRAY_AT
#define compat_json_size json_array_size
#define compat_json_at(ARRAY, I) \
    CONST_CAST(struct json *, json_array_at(ARRAY, I))
#else
#define compat_json_size(ARRAY) (json_array(ARRAY)->n)
#define compat_json_at(ARRAY, I) (json_array(ARRAY)->elems[I])
#endif

/* Translation. */

/* True if a "clone" of the ACTIONS, with more after it, is sure to work on the
 * packet itself.  Without this function, upstream decides that only after it
 * has translated them. */
#ifdef HAVE_OVS_REVERSIBLE_ACTIONS
#define COMPAT_DECLARE_REVERSIBLE_ACTIONS \
    static bool reversible_actions(const struct ofpact *, size_t);
#define compat_clones_in_place(ACTIONS, LEN) reversible_actions(ACTIONS, LEN)
#else
#define COMPAT_DECLARE_REVERSIBLE_ACTIONS
#define compat_clones_in_place(ACTIONS, LEN) ((void) (ACTIONS), false)
#endif

/* Makes XOUT forget where the datapath actions that it had were. */
#ifdef HAVE_OVS_OBSERVE_OFFSET
#define compat_forget_actions(XOUT) ((XOUT)->last_observe_offset = UINT32_MAX)
#else
#define compat_forget_actions(XOUT) ((void) (XOUT))
#endif

/* Packets. */

static inline void
compat_batch_destroy(struct dp_packet_batch *batch OVS_UNUSED)
{
#ifdef HAVE_OVS_BATCH_DESTROY
    dp_packet_batch_destroy(batch);
#endif
}

/* What is left for a device to do to a packet, and what one has checked. */
struct compat_offloads {
#ifdef HAVE_OVS_OL_FLAGS
    ovs_32aligned_u64 flags;
#else
    uint32_t flags;
#endif
#ifdef HAVE_OVS_TSO_SEGSZ
    uint16_t tso_segsz;
#endif
#ifdef HAVE_OVS_INNER_OFFSETS
    uint16_t inner_l3_ofs, inner_l4_ofs;
#endif
#ifdef HAVE_OVS_CSUM_START
    uint16_t csum_start, csum_offset;
#endif
};

static inline void
compat_get_offloads(const struct dp_packet *packet, struct compat_offloads *o)
{
#ifdef HAVE_OVS_OL_FLAGS
    put_32aligned_u64(&o->flags,
                      (*dp_packet_ol_flags_ptr(packet)
                       & DP_PACKET_OL_SUPPORTED_MASK
                       & ~(DP_PACKET_OL_FLOW_MARK | DP_PACKET_OL_RSS_HASH)));
#else
    o->flags = packet->offloads;
#endif
#ifdef HAVE_OVS_TSO_SEGSZ
    o->tso_segsz = dp_packet_get_tso_segsz(packet);
#endif
#ifdef HAVE_OVS_INNER_OFFSETS
    o->inner_l3_ofs = packet->inner_l3_ofs;
    o->inner_l4_ofs = packet->inner_l4_ofs;
#endif
#ifdef HAVE_OVS_CSUM_START
    o->csum_start = packet->csum_start;
    o->csum_offset = packet->csum_offset;
#endif
}

/* Leaves the hash of 'packet' as it is. */
static inline void
compat_set_offloads(struct dp_packet *packet, const struct compat_offloads *o)
{
#ifdef HAVE_OVS_OL_FLAGS
    *dp_packet_ol_flags_ptr(packet) &= DP_PACKET_OL_RSS_HASH;
    *dp_packet_ol_flags_ptr(packet) |= get_32aligned_u64(&o->flags);
#else
    packet->offloads = o->flags;
#endif
#ifdef HAVE_OVS_TSO_SEGSZ
    dp_packet_set_tso_segsz(packet, o->tso_segsz);
#endif
#ifdef HAVE_OVS_INNER_OFFSETS
    packet->inner_l3_ofs = o->inner_l3_ofs;
    packet->inner_l4_ofs = o->inner_l4_ofs;
#endif
#ifdef HAVE_OVS_CSUM_START
    packet->csum_start = o->csum_start;
    packet->csum_offset = o->csum_offset;
#endif
}

static inline bool
compat_is_tso(const struct dp_packet *packet)
{
#ifdef HAVE_OVS_OL_FLAGS
    return dp_packet_hwol_is_tso(packet);
#else
    return dp_packet_get_tso_segsz(packet) != 0;
#endif
}

/* Returns true if a checksum of 'packet' may be yet to be computed. */
static inline bool
compat_has_pending_checksum(const struct dp_packet *packet)
{
#if !defined HAVE_OVS_OL_FLAGS
    return (dp_packet_ip_checksum_partial(packet)
            || dp_packet_l4_checksum_partial(packet)
            || dp_packet_inner_ip_checksum_partial(packet)
            || dp_packet_inner_l4_checksum_partial(packet));
#elif defined HAVE_OVS_SEND_PREPARE
    return (dp_packet_hwol_l4_mask(packet)
            || dp_packet_hwol_tx_ip_csum(packet)
#ifdef HAVE_OVS_INNER_OFFSETS
            || packet->inner_l3_ofs != UINT16_MAX
#endif
            );
#else
    return dp_packet_hwol_l4_mask(packet);
#endif
}

/* Computes the checksums that are pending in 'packet', which must be parsed.
 * Returns false if this version can leave them only to a device. */
static inline bool
compat_complete_checksums(struct dp_packet *packet OVS_UNUSED)
{
#ifdef HAVE_OVS_SEND_PREPARE
    dp_packet_ol_send_prepare(packet, 0);
    return true;
#else
    return !compat_has_pending_checksum(packet);
#endif
}

#endif /* upstream/compat.h */
