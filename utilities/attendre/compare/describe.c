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

#include <config.h>

#include "describe.h"

#include "bitmap.h"
#include "crc32c.h"
#include "netdev.h"
#include "openflow/openflow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-print.h"
#include "openvswitch/ofp-queue.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-table.h"
#include "openvswitch/ofpbuf.h"
#include "svec.h"
#include "util.h"

/* An error must quote this much of its request, if there is that much. */
#define QUOTED_BYTES 64

/* Removes from 'text' each 'start', with the rest of its word. */
static void
scrub(char *text, const char *start)
{
    while ((text = strstr(text, start))) {
        char *end = text + strlen(start);

        end += strcspn(end, " ,\n");
        end += *end == ',';
        end += *end == ' ';
        memmove(text, end, strlen(end) + 1);
    }
}

/* Returns upstream's text for 'msg', after the name of its type. */
static char *
format_body(const struct ofpbuf *msg)
{
    static const char *const volatile_words[] = {
        "duration", "buffer=", "(unbuffered)", "flags=[more]",
    };
    char *text = ofp_to_string(msg->data, msg->size, NULL, NULL, 1);
    char *body = strstr(text, "):");

    if (body) {
        memmove(text, body + 2, strlen(body + 2) + 1);
    }
    for (size_t i = 0; i < ARRAY_SIZE(volatile_words); i++) {
        scrub(text, volatile_words[i]);
    }

    /* A dump of the bytes follows a decoding error. */
    body = strstr(text, "\n00000000 ");
    if (body) {
        *body = '\0';
    }
    return text;
}

/* Adds the lines of 'text', and frees it.  The characters in 'spaces' come out
 * as single spaces. */
static void
add_lines(char *text, const char *spaces, struct svec *lines)
{
    struct ds line = DS_EMPTY_INITIALIZER;

    for (const char *p = text; ; p++) {
        if (*p && strchr(spaces, *p)) {
            if (line.length && ds_last(&line) != ' ') {
                ds_put_char(&line, ' ');
            }
        } else if (*p && *p != '\n') {
            ds_put_char(&line, *p);
        } else {
            ds_chomp(&line, ' ');
            if (line.length) {
                svec_add_nocopy(lines, ds_steal_cstr(&line));
            }
            if (!*p) {
                break;
            }
        }
    }
    ds_destroy(&line);
    free(text);
}

/* Adds 'msg' as one line, with a checksum of 'data', which the text lacks. */
static void
add_with_data(const struct ofpbuf *msg, const void *data, size_t size,
              struct svec *lines)
{
    char *body = format_body(msg);

    add_lines(xasprintf("%s data_crc=%08"PRIx32, body,
                        ntohl(crc32c(data, size))), " \n", lines);
    free(body);
}

static void
describe_packet_in(const struct ofpbuf *msg, struct svec *lines)
{
    struct ofputil_packet_in pin;

    if (ofputil_decode_packet_in(msg->data, true, NULL, NULL, &pin, NULL, NULL,
                                 NULL)) {
        svec_add(lines, "malformed");
    } else {
        add_with_data(msg, pin.packet, pin.packet_len, lines);
    }
}

static void
describe_ports(struct ofpbuf *rest, enum ofp_version version,
               const unsigned long *ignored, struct svec *lines)
{
    struct ofputil_phy_port port;

    while (!ofputil_pull_phy_port(version, rest, &port)) {
        if (!bitmap_is_set(ignored, ofp_to_u16(port.port_no))) {
            svec_add_nocopy(lines, xasprintf(
                "port=%"PRIu32" config=%#x state=%#x",
                port.port_no, port.config, port.state));
        }
    }
}

static void
describe_features(struct ofpbuf *rest, const unsigned long *ignored,
                  struct svec *lines)
{
    const struct ofp_header *oh = rest->data;
    struct ofputil_switch_features f;

    if (ofputil_pull_switch_features(rest, &f)) {
        svec_add(lines, "malformed");
        return;
    }
    svec_add_nocopy(lines, xasprintf(
        "n_tables=%d n_buffers=%"PRIu32" capabilities=%#x actions=%#"PRIx64,
        f.n_tables, f.n_buffers, f.capabilities, f.ofpacts));
    describe_ports(rest, oh->version, ignored, lines);
}

static void
describe_port_stats(struct ofpbuf *rest, const unsigned long *ignored,
                    struct svec *lines)
{
    struct ofputil_port_stats stats;

    while (!ofputil_decode_port_stats(&stats, rest)) {
        if (!bitmap_is_set(ignored, ofp_to_u16(stats.port_no))) {
            svec_add_nocopy(lines, xasprintf("port=%"PRIu32, stats.port_no));
        }
        netdev_free_custom_stats_counters(&stats.custom_stats);
    }
}

static void
describe_queue_stats(struct ofpbuf *rest, const unsigned long *ignored,
                     struct svec *lines)
{
    struct ofputil_queue_stats stats;

    while (!ofputil_decode_queue_stats(&stats, rest)) {
        if (!bitmap_is_set(ignored, ofp_to_u16(stats.port_no))) {
            svec_add_nocopy(lines, xasprintf("port=%"PRIu32" queue=%"PRIu32,
                                             stats.port_no, stats.queue_id));
        }
    }
}

static void
describe_queues(struct ofpbuf *rest, const unsigned long *ignored,
                struct svec *lines)
{
    struct ofputil_queue_config queue;

    /* In a reply for all ports, upstream does not say whose a queue is. */
    while (!ofputil_pull_queue_get_config_reply(rest, &queue)) {
        if (queue.port != OFPP_ANY
            && !bitmap_is_set(ignored, ofp_to_u16(queue.port))) {
            svec_add_nocopy(lines, xasprintf(
                "port=%"PRIu32" queue=%"PRIu32" min_rate=%d max_rate=%d",
                queue.port, queue.queue, queue.min_rate, queue.max_rate));
        }
    }
}

static void
describe_table_stats(struct ofpbuf *rest, struct svec *lines)
{
    struct ofputil_table_features features;
    struct ofputil_table_stats stats;

    while (!ofputil_decode_table_stats_reply(rest, &stats, &features)) {
        if (stats.active_count || !stats.table_id) {
            svec_add_nocopy(lines, xasprintf(
                "table=%d active=%"PRIu32" max_entries=%"PRIu32,
                stats.table_id, stats.active_count, features.max_entries));
        }
    }
}

/* The features of all the tables are megabytes of text, so this takes only
 * those of the first. */
static void
describe_table_features(const struct ofpbuf *msg, struct svec *lines)
{
    char *body = format_body(msg);
    char *start = strstr(body, "table 0");

    if (start) {
        char *end = strstr(start, "\n\n");

        start += strcspn(start, "\n");
        add_lines(xmemdup0(start, end ? end - start : strlen(start)), " ",
                  lines);
    }
    free(body);
}

void
describe_message(const struct ofpbuf *msg, const unsigned long *ignored_ports,
                 struct svec *lines)
{
    struct ofpbuf rest = ofpbuf_const_initializer(msg->data, msg->size);
    const struct ofp_header *oh = msg->data;
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        svec_add_nocopy(lines, xasprintf("malformed type=%d", oh->type));
    } else if (type == OFPTYPE_PACKET_IN) {
        describe_packet_in(msg, lines);
    } else if (type == OFPTYPE_ECHO_REPLY) {
        add_with_data(msg, oh + 1, msg->size - sizeof *oh, lines);
    } else if (type == OFPTYPE_FEATURES_REPLY) {
        describe_features(&rest, ignored_ports, lines);
    } else if (type == OFPTYPE_PORT_DESC_STATS_REPLY) {
        ofpraw_pull_assert(&rest);
        describe_ports(&rest, oh->version, ignored_ports, lines);
    } else if (type == OFPTYPE_PORT_STATS_REPLY) {
        describe_port_stats(&rest, ignored_ports, lines);
    } else if (type == OFPTYPE_QUEUE_STATS_REPLY) {
        describe_queue_stats(&rest, ignored_ports, lines);
    } else if (type == OFPTYPE_QUEUE_GET_CONFIG_REPLY) {
        describe_queues(&rest, ignored_ports, lines);
    } else if (type == OFPTYPE_TABLE_STATS_REPLY) {
        describe_table_stats(&rest, lines);
    } else if (type == OFPTYPE_TABLE_FEATURES_STATS_REPLY) {
        describe_table_features(msg, lines);
    } else if (type == OFPTYPE_GROUP_STATS_REPLY
               || type == OFPTYPE_GROUP_DESC_STATS_REPLY) {
        add_lines(format_body(msg), " ,", lines);
    } else if (type != OFPTYPE_DESC_STATS_REPLY) {
        add_lines(format_body(msg), " ", lines);
    }
}

char *
describe_error(const struct ofpbuf *msg, const struct ofpbuf *request)
{
    const struct ofp_error_msg *body
        = ofpbuf_at(msg, sizeof(struct ofp_header), sizeof *body);
    struct ds s = DS_EMPTY_INITIALIZER;
    struct ofpbuf quote;
    enum ofperr error = ofperr_decode_msg(msg->data, &quote);

    if (error) {
        size_t n = request ? MIN(request->size, QUOTED_BYTES) : 0;

        ds_put_cstr(&s, ofperr_get_name(error));
        if (n && (quote.size < n || memcmp(quote.data, request->data, n))) {
            ds_put_cstr(&s, " that does not quote the request");
        }
    } else if (body) {
        ds_put_format(&s, "type=%d,code=%d", ntohs(body->type),
                      ntohs(body->code));
    } else {
        ds_put_cstr(&s, "malformed");
    }
    ofpbuf_uninit(&quote);
    return ds_steal_cstr(&s);
}
