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

/* Fuzzes the proxy's stages.  Three chains stand for switches in a triangle,
 * whose frames this carries from one to the next, so that probes are planned
 * and caught.  The input is messages to the first chain, from either end, each
 * after a byte that says which, and how much time passes.  All that comes out
 * must be whole messages.
 *
 * The first chain may be sliced instead.  The messages are then those of one
 * slice's controller, and no entry that they lead to may reach outside it. */

#include <config.h>

#include <unistd.h>

#include "attendre-fuzz.h"
#include "lib/attendre/control/client.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "ovs-rcu.h"
#include "random.h"
#include "timeval.h"
#include "utilities/attendre-proxy/relay/branch.h"
#include "utilities/attendre-proxy/relay/settings.h"
#include "utilities/attendre-proxy/relay/stage.h"
#include "utilities/attendre-proxy/scout/marks.h"
#include "utilities/attendre-proxy/scout/scout.h"
#include "utilities/attendre-proxy/slices/file.h"
#include "utilities/attendre-proxy/slices/slicer.h"
#include "utilities/attendre-proxy/stages.h"

#define N_CHAINS 3

/* In the first byte. */
#define IS_OF13 0x01
#define IS_SLICED 0x02

/* In the byte before a message. */
#define FROM_SWITCH 0x01
#define AS_REPLY 0x02           /* It gets the xid of the last request. */
#define DELAY_SHIFT 4           /* The rest, if N, lets 2**N - 1 ms pass. */

/* One triangle for each version.  Port N of a switch leads to switch N - 1. */
static struct triangle {
    struct chain chains[N_CHAINS];
    ovs_be32 last_xid;
} triangles[2];

static long long int now;

/* The linker puts these in place of upstream's, so that a run repeats. */
long long int fuzz_time_msec(void) __asm__("__wrap_time_msec");
void fuzz_get_entropy(void *, size_t) __asm__("__wrap_get_entropy_or_die");

long long int
fuzz_time_msec(void)
{
    return now;
}

void
fuzz_get_entropy(void *buffer, size_t size)
{
    random_bytes(buffer, size);
}

static void
put_message(struct ofpbuf *seed, uint8_t flags, struct ofpbuf *msg)
{
    ofpmsg_update_length(msg);
    ofpbuf_put(seed, &flags, 1);
    ofpbuf_put(seed, msg->data, msg->size);
    ofpbuf_delete(msg);
}

/* These are for the sliced chain. */
static void
put_slice_messages(struct ofpbuf *seed, const struct ofpbuf *ofpacts,
                   enum ofputil_protocol protocol)
{
    enum ofp_version version = ofputil_protocol_to_ofp_version(protocol);
    enum ofputil_protocol usable;
    struct ofputil_packet_out po;
    struct ofputil_group_mod gm;
    struct ofpbuf *echo = ofputil_encode_echo_request(version);

    ofpbuf_put(echo, "data", 4);
    put_message(seed, FROM_SWITCH, echo);

    ovs_assert(!parse_ofp_group_mod_str(
                   &gm, OFPGC11_ADD, "group_id=1,type=all,bucket=flood", NULL,
                   NULL, &usable));
    put_message(seed, 0, ofputil_encode_group_mod(version, &gm, NULL, -1));
    put_message(seed, 0, ofputil_encode_group_desc_request(version, OFPG_ALL));
    ofputil_uninit_group_mod(&gm);

    ovs_assert(!parse_ofp_packet_out_str(
                   &po, "in_port=1,packet=ffffffffffff02000000000108060001,"
                   "actions=mod_vlan_vid:5,flood,table", NULL, NULL, &usable));
    put_message(seed, 0, ofputil_encode_packet_out(&po, protocol));
    put_message(seed, FROM_SWITCH, ofputil_encode_packet_in_private(
        &(struct ofputil_packet_in_private) { .base = {
            .packet = CONST_CAST(void *, po.packet),
            .packet_len = po.packet_len,
            .flow_metadata = po.flow_metadata,
        } }, protocol, OFPUTIL_PACKET_IN_STD));
    free(po.ofpacts);
    po.ofpacts = ofpacts->data;
    po.ofpacts_len = ofpacts->size;
    put_message(seed, 0, ofputil_encode_packet_out(&po, protocol));
    free(CONST_CAST(void *, po.packet));
}

void
fuzz_make_seed(const struct ofpbuf *ofpacts, struct ofpbuf *seed)
{
    static const char *const lines[] = {
        "add priority=5,ip,nw_dst=10.0.0.0/8,actions=mod_tp_dst:1,2",
        "add udp,dl_vlan=5,actions=strip_vlan,mod_nw_tos:4,3",
        "add arp,hard_timeout=1,actions=in_port,controller",
        "modify ip,actions=mod_vlan_vid:2,3",
        "add priority=65535,check_overlap,actions=drop",
        "delete ip",
    };
    static size_t n;
    enum ofp_version version = n % 2 ? OFP13_VERSION : OFP10_VERSION;
    enum ofputil_protocol protocol = (n % 2 ? OFPUTIL_P_OF13_OXM
                                            : OFPUTIL_P_OF10_STD);
    struct ofputil_flow_stats_request request = { .aggregate = n % 8 < 4 };
    struct ofputil_flow_stats stats = { .cookie = MARK_COOKIE };
    struct ofpbuf *dump, *reply;
    struct ovs_list replies;

    if (n >= 4 * ARRAY_SIZE(lines)) {
        return;
    }
    ofpbuf_put(seed, &(uint8_t) { n % 4 }, 1);
    if (n & IS_SLICED) {
        put_slice_messages(seed, ofpacts, protocol);
    }
    for (size_t i = 0; i <= n / 4; i++) {
        enum ofputil_protocol usable;
        struct ofputil_flow_mod fm;

        ovs_assert(!parse_ofp_str(&fm, -2, lines[i], NULL, NULL, &usable));
        put_message(seed, 0, ofputil_encode_flow_mod(&fm, protocol));
        put_message(seed, 0, ofputil_encode_barrier_request(version));
        minimatch_destroy(&fm.match);
        free(fm.ofpacts);
    }

    dump = ofputil_encode_flow_stats_request(&request, protocol);
    reply = ofperr_encode_reply(OFPERR_OFPBRC_EPERM, dump->data);
    put_message(seed, 0, dump);
    request.aggregate = false;
    dump = ofputil_encode_flow_stats_request(&request, protocol);
    ofpmp_init(&replies, dump->data);
    ofputil_append_flow_stats_reply(&stats, &replies, NULL);
    put_message(seed, FROM_SWITCH | AS_REPLY,
                ofpbuf_from_list(ovs_list_pop_front(&replies)));
    put_message(seed, FROM_SWITCH | AS_REPLY, reply);
    ofpbuf_delete(dump);
    n++;
}

/* The switches. */

/* The copy has only the bytes, like a message from the wire. */
static void
reply_with(struct chain *chain, struct ofpbuf *msg)
{
    ofpmsg_update_length(msg);
    chain_receive(chain, END_SWITCH, ofpbuf_clone_data(msg->data, msg->size));
    ofpbuf_delete(msg);
}

static void
greet(struct triangle *t, size_t i, const struct ofp_header *request)
{
    struct chain *chain = &t->chains[i];
    struct ofputil_switch_features features = {
        .datapath_id = (t - triangles) * N_CHAINS + i + 1,
        .n_tables = 4,
    };
    enum ofputil_protocol protocol
        = ofputil_protocol_from_ofp_version(chain->version);

    reply_with(chain, ofputil_encode_switch_features(&features, protocol,
                                                     request->xid));
    for (size_t j = 0; j < N_CHAINS; j++) {
        struct ofputil_port_status status = {
            .reason = OFPPR_ADD, .desc.port_no = u16_to_ofp(j + 1),
        };

        if (j != i) {
            reply_with(chain, ofputil_encode_port_status(&status, protocol));
        }
    }
}

/* Every frame is caught where it arrives, as if by a trap. */
static void
carry_frame(struct triangle *t, size_t i, const struct ofp_header *oh)
{
    struct ofputil_packet_out po;
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, 0);
    if (!ofputil_decode_packet_out(&po, oh, NULL, &ofpacts) && po.ofpacts_len
        && po.ofpacts->type == OFPACT_OUTPUT && po.packet_len < 256) {
        size_t to = ofp_to_u16(ofpact_get_OUTPUT(po.ofpacts)->port) - 1;
        struct ofputil_packet_in_private pin = { .base = {
            .packet = CONST_CAST(void *, po.packet),
            .packet_len = po.packet_len,
            .reason = OFPR_ACTION,
            .cookie = MARK_COOKIE,
        } };

        match_set_in_port(&pin.base.flow_metadata, u16_to_ofp(i + 1));
        if (to < N_CHAINS) {
            reply_with(&t->chains[to], ofputil_encode_packet_in_private(
                &pin, ofputil_protocol_from_ofp_version(oh->version),
                OFPUTIL_PACKET_IN_STD));
        }
    }
    ofpbuf_uninit(&ofpacts);
}

/* The slice has ARP on ports 1 and 2, and 10.0.0.0/9. */
static void
check_entry(const struct ofp_header *oh)
{
    struct ofputil_flow_mod fm;
    struct ofpbuf ofpacts;
    struct match m;

    ofpbuf_init(&ofpacts, 0);
    if (!ofputil_decode_flow_mod(
            &fm, oh, ofputil_protocol_from_ofp_version(oh->version), NULL,
            NULL, &ofpacts, OFPP_MAX, UINT8_MAX)) {
        minimatch_expand(&fm.match, &m);
        minimatch_destroy(&fm.match);
        ovs_assert(m.flow.dl_type == htons(ETH_TYPE_ARP)
                   ? ofp_to_u16(m.flow.in_port.ofp_port) - 1u < 2
                   : (m.flow.dl_type == htons(ETH_TYPE_IP)
                      && ntohl(m.wc.masks.nw_dst) >> 23 == 0x1ff
                      && ntohl(m.flow.nw_dst) >> 23 == 10 << 1));
    }
    ofpbuf_uninit(&ofpacts);
}

static void
answer(struct triangle *t, size_t i, const struct ofp_header *oh)
{
    struct chain *chain = &t->chains[i];
    enum ofptype type;

    t->last_xid = i ? t->last_xid : oh->xid;
    if (oh->version != chain->version || ofptype_decode(&type, oh)) {
        return;
    } else if (type == OFPTYPE_FEATURES_REQUEST) {
        greet(t, i, oh);
    } else if (type == OFPTYPE_FLOW_MOD && !chain->controller) {
        struct ofpbuf msg = ofpbuf_const_initializer(oh, ntohs(oh->length));

        if (chain_sender(chain, &msg)) {
            check_entry(oh);
        }
    } else if (type == OFPTYPE_PACKET_OUT) {
        carry_frame(t, i, oh);
    } else if (type == OFPTYPE_BARRIER_REQUEST) {
        reply_with(chain, ofpraw_alloc_reply(oh->version == OFP10_VERSION
                                             ? OFPRAW_OFPT10_BARRIER_REPLY
                                             : OFPRAW_OFPT11_BARRIER_REPLY,
                                             oh, 0));
    } else if (type == OFPTYPE_FLOW_STATS_REQUEST) {
        reply_with(chain, ofpraw_alloc_stats_reply(oh, 0));
    }
}

/* Returns true if there was any output. */
static bool
take_output(struct triangle *t, size_t i, enum end end, struct ofpbuf *output)
{
    bool has_any = output->size != 0;

    while (output->size) {
        const uint8_t *bytes = ofpbuf_at_assert(output, 0, 8);
        size_t length = bytes[2] << 8 | bytes[3];
        struct ofpbuf *msg;

        ovs_assert(length >= 8 && length <= output->size);
        msg = ofpbuf_clone_data(ofpbuf_pull(output, length), length);
        if (end == END_SWITCH) {
            answer(t, i, msg->data);
        }
        ofpbuf_delete(msg);
    }
    ofpbuf_clear(output);
    return has_any;
}

static void
run_triangle(struct triangle *t)
{
    bool is_busy = true;

    for (int round = 0; round < 8 && is_busy; round++) {
        is_busy = false;
        for (size_t i = 0; i < N_CHAINS; i++) {
            struct chain *chain = &t->chains[i];
            struct branch *branch;

            chain_run(chain);
            is_busy |= take_output(t, i, END_SWITCH,
                                   &chain->output[END_SWITCH]);
            take_output(t, i, END_CONTROLLER, &chain->output[END_CONTROLLER]);
            LIST_FOR_EACH (branch, list_node, &chain->branches) {
                take_output(t, i, END_CONTROLLER, &branch->output);
            }
        }
    }
}

static struct ofpbuf *
make_hello(const struct triangle *t)
{
    struct ofpbuf *hello = ofputil_encode_hello(
        1 << (t == triangles ? OFP10_VERSION : OFP13_VERSION));

    ofpmsg_update_length(hello);
    return hello;
}

static void
open_chain(struct triangle *t, size_t i, bool is_sliced)
{
    chain_init(&t->chains[i], "fuzzed", is_sliced ? NULL : "controller",
               stages_build);
    if (!is_sliced) {
        chain_receive(&t->chains[i], END_CONTROLLER, make_hello(t));
    }
    chain_receive(&t->chains[i], END_SWITCH, make_hello(t));
}

/* Gives 'msg' to the first chain, as from its first controller. */
static void
speak(struct triangle *t, struct ofpbuf *msg)
{
    struct chain *chain = &t->chains[0];
    struct branch *branch;

    if (chain->controller) {
        chain_receive(chain, END_CONTROLLER, msg);
        return;
    }

    LIST_FOR_EACH (branch, list_node, &chain->branches) {
        if (branch->state == BRANCH_DOWN) {
            branch->state = BRANCH_UP;
            chain_run(chain);
        }
        ofpbuf_put(&branch->input, msg->data, msg->size);
        break;
    }
    ofpbuf_delete(msg);
}

static void
read_slices(void)
{
    static const char text[] =
        "slice a unix:a entries=8 rate=1000000\n"
        "match ip,nw_dst=10.0.0.0/9\n"
        "match arp,in_port=1\n"
        "match arp,in_port=2\n"
        "slice b unix:b\n"
        "match ip,nw_dst=10.128.0.0/9\n"
        "match arp,in_port=3\n";
    char name[] = "slices-XXXXXX";
    int fd = mkstemp(name);
    struct slices *slices;

    ovs_assert(write(fd, text, strlen(text)) == strlen(text));
    close(fd);
    ovs_assert(!slices_read(name, &slices));
    unlink(name);
    slicers_configure(slices);
}

/* The scouts' chores would otherwise wait for the clock. */
static void
find_links(struct triangle *t)
{
    for (int i = 0; i < 2; i++) {
        run_triangle(t);
        scouts_tend();
    }
    run_triangle(t);
}

static void
set_up(void)
{
    now = 1000000;
    random_set_seed(1);
    proxy_settings.delay = proxy_settings.margin = 0;
    scouts_init();
    read_slices();
    for (struct triangle *t = triangles; t < &triangles[2]; t++) {
        for (size_t i = 0; i < N_CHAINS; i++) {
            open_chain(t, i, false);
        }
        find_links(t);
    }
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct ofpbuf input = ofpbuf_const_initializer(data, size);
    const uint8_t *flags = ofpbuf_try_pull(&input, 1);
    struct triangle *t = &triangles[flags && *flags & IS_OF13];
    bool is_sliced = flags && *flags & IS_SLICED;

    if (!t->chains[0].name) {
        set_up();
    }
    random_set_seed(1);
    chain_uninit(&t->chains[0]);
    open_chain(t, 0, is_sliced);
    find_links(t);
    if (is_sliced) {
        speak(t, make_hello(t));
    }

    while ((flags = ofpbuf_try_pull(&input, 1)) && input.size >= 8) {
        const uint8_t *bytes = input.data;
        size_t length = MIN(MAX(bytes[2] << 8 | bytes[3], 8), input.size);
        struct ofpbuf *msg = ofpbuf_clone_data(ofpbuf_pull(&input, length),
                                               length);
        struct ofp_header *oh = msg->data;

        oh->length = htons(length);
        oh->xid = *flags & AS_REPLY ? t->last_xid : oh->xid;
        now += (1 << (*flags >> DELAY_SHIFT)) - 1;
        if (*flags & FROM_SWITCH) {
            chain_receive(&t->chains[0], END_SWITCH, msg);
        } else {
            speak(t, msg);
        }
        run_triangle(t);
    }

    /* This forgets the timers. */
    poll_immediate_wake();
    poll_block();
    ovsrcu_quiesce();
    return 0;
}
