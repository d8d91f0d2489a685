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

#include "pcapng.h"

#include <errno.h>
#include <stdio.h>

#include "openvswitch/ofpbuf.h"
#include "util.h"

#define BLOCK_SECTION 0x0a0d0d0a
#define BLOCK_INTERFACE 1
#define BLOCK_PACKET 6
#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define MAX_BLOCK_SIZE (16 << 20)

enum { OPTION_END, OPTION_COMMENT, OPTION_APPLICATION = 4 };

/* A block ends with its length again. */
struct block_header {
    uint32_t type;
    uint32_t length;
};

struct section_body {
    uint32_t magic;
    uint16_t major, minor;
    uint32_t length[2];
};

struct interface_body {
    uint16_t link_type;
    uint16_t reserved;
    uint32_t snap_length;
};

struct packet_body {
    uint32_t interface;
    uint32_t time_high, time_low;
    uint32_t captured_length, original_length;
};

struct option_header {
    uint16_t code;
    uint16_t length;
};

/* Writing. */

static void
put_padded(struct ofpbuf *b, const void *data, size_t size)
{
    ofpbuf_put(b, data, size);
    ofpbuf_put_zeros(b, PAD_SIZE(size, 4));
}

/* 'data' and 'text' may be null. */
static void
put_block(struct ofpbuf *b, uint32_t type, const void *body, size_t body_size,
          const struct attendre_capture *data, uint16_t code, const char *text)
{
    struct block_header header = { .type = type };
    size_t start = b->size;

    ofpbuf_put(b, &header, sizeof header);
    ofpbuf_put(b, body, body_size);
    if (data) {
        put_padded(b, data->data, data->size);
    }
    if (text) {
        struct option_header option = { code, strnlen(text, UINT16_MAX) };

        ofpbuf_put(b, &option, sizeof option);
        put_padded(b, text, option.length);
        ofpbuf_put_zeros(b, sizeof option);
    }
    header.length = b->size - start + sizeof header.length;
    ofpbuf_put(b, &header.length, sizeof header.length);
    memcpy(ofpbuf_at_assert(b, start, sizeof header), &header, sizeof header);
}

void
attendre_pcapng_put_start(struct ofpbuf *b, const char *application,
                          int link_type)
{
    struct section_body section = {
        BYTE_ORDER_MAGIC, 1, 0, { UINT32_MAX, UINT32_MAX },
    };
    struct interface_body interface = { .link_type = link_type };

    put_block(b, BLOCK_SECTION, &section, sizeof section, NULL,
              OPTION_APPLICATION, application);
    put_block(b, BLOCK_INTERFACE, &interface, sizeof interface, NULL, 0, NULL);
}

void
attendre_pcapng_put(struct ofpbuf *b, const struct attendre_capture *capture)
{
    struct packet_body packet = {
        0, capture->usec >> 32, capture->usec, capture->size, capture->size,
    };

    put_block(b, BLOCK_PACKET, &packet, sizeof packet, capture, OPTION_COMMENT,
              capture->comment);
}

/* Reading. */

struct reader {
    bool (*take)(const struct attendre_capture *, void *aux);
    void *aux;
    bool is_done;

    char *application;
    struct ofpbuf link_types;   /* A uint16_t for each interface. */
};

/* Returns a copy of an option's text, or NULL. */
static char *
find_option(struct ofpbuf *options, uint16_t code)
{
    const struct option_header *option;

    while ((option = ofpbuf_try_pull(options, sizeof *option))) {
        const char *value = ofpbuf_try_pull(options,
                                            ROUND_UP(option->length, 4));

        if (!value || option->code == OPTION_END) {
            break;
        } else if (option->code == code) {
            return xmemdup0(value, option->length);
        }
    }
    return NULL;
}

static bool
take_packet(struct reader *r, struct ofpbuf *body)
{
    const struct packet_body *packet = ofpbuf_try_pull(body, sizeof *packet);
    struct attendre_capture capture;
    const uint16_t *link_type;
    char *comment;

    if (!packet || packet->captured_length > body->size
        || packet->interface >= r->link_types.size / sizeof *link_type) {
        return false;
    }

    link_type = r->link_types.data;
    capture = (struct attendre_capture) {
        .usec = ((long long int) (packet->time_high & 0xffffff) << 32
                 | packet->time_low),
        .data = ofpbuf_pull(body, ROUND_UP(packet->captured_length, 4)),
        .size = packet->captured_length,
        .link_type = link_type[packet->interface],
        .is_cut = packet->captured_length < packet->original_length,
        .application = r->application,
    };
    capture.comment = comment = find_option(body, OPTION_COMMENT);
    r->is_done = !r->take(&capture, r->aux);
    free(comment);
    return true;
}

/* Returns false if the block is malformed. */
static bool
take_block(struct reader *r, uint32_t type, struct ofpbuf *body)
{
    if (type == BLOCK_SECTION) {
        const struct section_body *section = ofpbuf_try_pull(body,
                                                             sizeof *section);

        free(r->application);
        r->application = find_option(body, OPTION_APPLICATION);
        ofpbuf_clear(&r->link_types);
        return section && section->magic == BYTE_ORDER_MAGIC;
    } else if (type == BLOCK_INTERFACE) {
        if (body->size < sizeof(struct interface_body)) {
            return false;
        }
        ofpbuf_put(&r->link_types, body->data, sizeof(uint16_t));
    }
    return type != BLOCK_PACKET || take_packet(r, body);
}

/* Returns the offset of a malformed block, or -1. */
static long long int
read_blocks(struct reader *r, FILE *file)
{
    struct block_header header;
    long long int offset = 0;
    bool is_sound = true;
    struct ofpbuf body;

    ofpbuf_init(&body, 0);
    while (is_sound && !r->is_done
           && fread(&header, sizeof header, 1, file) == 1) {
        size_t size = header.length - sizeof header;

        is_sound = (header.length > sizeof header && header.length % 4 == 0
                    && header.length <= MAX_BLOCK_SIZE
                    && (offset || header.type == BLOCK_SECTION));
        if (is_sound) {
            ofpbuf_clear(&body);
            if (fread(ofpbuf_put_uninit(&body, size), size, 1, file) != 1) {
                break;
            }
            body.size -= sizeof header.length;
            is_sound = (!memcmp(ofpbuf_tail(&body), &header.length,
                                sizeof header.length)
                        && take_block(r, header.type, &body));
        }
        offset += is_sound ? header.length : 0;
    }
    ofpbuf_uninit(&body);
    return is_sound ? -1 : offset;
}

char *
attendre_pcapng_read(const char *file_name,
                     bool (*take)(const struct attendre_capture *, void *aux),
                     void *aux)
{
    struct reader r = { .take = take, .aux = aux };
    FILE *file = fopen(file_name, "rb");
    long long int damage;
    char *error = NULL;

    if (!file) {
        return xasprintf("%s: cannot open it (%s)", file_name,
                         ovs_strerror(errno));
    }

    ofpbuf_init(&r.link_types, 0);
    damage = read_blocks(&r, file);
    if (ferror(file)) {
        error = xasprintf("%s: cannot read it (%s)", file_name,
                          ovs_strerror(errno));
    } else if (!damage) {
        error = xasprintf("%s: it is no pcapng file in this machine's byte "
                          "order", file_name);
    } else if (damage > 0) {
        error = xasprintf("%s: it is damaged at byte %lld", file_name, damage);
    }
    ofpbuf_uninit(&r.link_types);
    free(r.application);
    fclose(file);
    return error;
}

bool
attendre_is_pcapng(const char *file_name)
{
    FILE *file = fopen(file_name, "rb");
    uint32_t type = 0;
    bool is = (file && fread(&type, sizeof type, 1, file) == 1
               && type == BLOCK_SECTION);

    if (file) {
        fclose(file);
    }
    return is;
}
