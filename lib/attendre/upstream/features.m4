# Copyright (c) 2026 The Attendre Authors.
#
# Licensed under the Apache License, Version 2.0 (the "License");
# you may not use this file except in compliance with the License.
# You may obtain a copy of the License at:
#
#     http://www.apache.org/licenses/LICENSE-2.0
#
# Unless required by applicable law or agreed to in writing, software
# distributed under the License is distributed on an "AS IS" BASIS,
# WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
# See the License for the specific language governing permissions and
# limitations under the License.

dnl Finds out what this Open vSwitch has, for compat.h.  Upstream's configure.ac
dnl includes this file.  Some of the functions are static, which rules out a
dnl test that compiles.

dnl ATTENDRE_FEATURE(NAME, FILE, TEXT)
dnl
dnl Defines HAVE_OVS_NAME if upstream's FILE has TEXT.
m4_define([ATTENDRE_FEATURE],
  [AC_MSG_CHECKING([whether $2 has $3])
   AS_IF([grep -qF '$3' "$srcdir/$2"],
     [AC_MSG_RESULT([yes])
      AC_DEFINE([HAVE_OVS_$1], [1], [Define to 1 if $2 has $3.])],
     [AC_MSG_RESULT([no])])])

ATTENDRE_FEATURE([BAD_CSUM], [lib/flow.h], [bool bad_csum])
ATTENDRE_FEATURE([BATCH_DESTROY], [lib/dp-packet.h], [dp_packet_batch_destroy])
ATTENDRE_FEATURE([CONJ_FLOWS], [lib/classifier.h], [conj_flows])
ATTENDRE_FEATURE([CSUM_START], [lib/dp-packet.h], [uint16_t csum_start])
ATTENDRE_FEATURE([DEL_REASON], [ofproto/ofproto-dpif-upcall.c],
                 [enum flow_del_reason])
ATTENDRE_FEATURE([HARDWARE_PORTS], [lib/daemon.h], [access_hardware_ports])
ATTENDRE_FEATURE([INNER_OFFSETS], [lib/dp-packet.h], [uint16_t inner_l3_ofs])
ATTENDRE_FEATURE([JSON_ARRAY_AT], [include/openvswitch/json.h], [json_array_at])
ATTENDRE_FEATURE([OBSERVE_OFFSET], [ofproto/ofproto-dpif-xlate.h],
                 [last_observe_offset])
ATTENDRE_FEATURE([OL_FLAGS], [lib/dp-packet.h], [dp_packet_ol_flags_ptr])
ATTENDRE_FEATURE([REVERSIBLE_ACTIONS], [ofproto/ofproto-dpif-xlate.c],
                 [reversible_actions])
ATTENDRE_FEATURE([SEND_PREPARE], [lib/dp-packet.h],
                 [dp_packet_ol_send_prepare])
ATTENDRE_FEATURE([TSO_SEGSZ], [lib/dp-packet.h], [dp_packet_get_tso_segsz])
