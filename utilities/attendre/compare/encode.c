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

#include "encode.h"

#include "damage.h"
#include "flow.h"
#include "lib/attendre/control/lines.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-group.h"
#include "openvswitch/ofp-match.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-queue.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-table.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "trial.h"
#include "util.h"

#define MAX_WAIT_MS 600000

/* A step in the pieces that upstream's parsers take. */
struct request {
    const struct command *command;
    enum ofp_version version;
    enum ofputil_protocol protocol;
    bool is_strict;
    char *arguments;            /* All that comes before the actions. */
    char *actions;              /* Null if it has none. */
};

struct command {
    const char *name;
    char *(*encode)(const struct request *, struct ofpbuf **);
    int variant;                /* Means something to 'encode'. */
    enum ofp_version since;
};

static char *
check_usable(const struct request *r, enum ofputil_protocol usable)
{
    return (usable & r->protocol ? NULL
            : xasprintf("%s cannot express this",
                        ofputil_version_to_string(r->version)));
}

/* Actions that do not fit their match are worth sending, so they are parsed
 * apart from it. */
static char *
parse_instructions(const char *text, struct ofputil_flow_mod *fm)
{
    enum ofputil_protocol usable;
    struct ofpbuf ofpacts;
    struct match match;
    char *error;

    ofpbuf_init(&ofpacts, 0);
    error = ofpacts_parse_instructions(text, &(struct ofpact_parse_params) {
        .ofpacts = &ofpacts, .usable_protocols = &usable,
    });
    if (!error) {
        /* This also tells some actions how they are to be encoded. */
        minimatch_expand(&fm->match, &match);
        ofpacts_check(ofpacts.data, ofpacts.size,
                      &(struct ofpact_check_params) {
            .match = &match, .max_ports = OFPP_MAX, .n_tables = UINT8_MAX,
        });
        free(fm->ofpacts);
        fm->ofpacts_len = ofpacts.size;
        fm->ofpacts = ofpbuf_steal_data(&ofpacts);
    }
    ofpbuf_uninit(&ofpacts);
    return error;
}

/* The caller must uninit 'fm', unless this returns an error. */
static char *
parse_flow_mod(const struct request *r, struct ofputil_flow_mod *fm)
{
    int command = r->command->variant;
    enum ofputil_protocol usable;
    char *text, *error;

    if ((command == OFPFC_DELETE) != !r->actions) {
        return xasprintf("%s %s actions", r->command->name,
                         r->actions ? "takes no" : "needs");
    }
    if (r->is_strict) {
        command = (command == OFPFC_DELETE ? OFPFC_DELETE_STRICT
                                           : OFPFC_MODIFY_STRICT);
    }

    text = xasprintf("%s%s", r->arguments, r->actions ? " actions=drop" : "");
    error = parse_ofp_str(fm, command, text, NULL, NULL, &usable);
    free(text);
    if (!error) {
        error = check_usable(r, usable);
        if (!error && r->actions) {
            error = parse_instructions(r->actions, fm);
        }
        if (error) {
            attendre_flow_mod_uninit(fm);
        }
    }
    return error;
}

static char *
encode_flow_mod(const struct request *r, struct ofpbuf **msg)
{
    struct ofputil_flow_mod fm;
    char *error = parse_flow_mod(r, &fm);

    if (!error) {
        *msg = ofputil_encode_flow_mod(&fm, r->protocol);
        attendre_flow_mod_uninit(&fm);
    }
    return error;
}

static char *
encode_group_mod(const struct request *r, struct ofpbuf **msg)
{
    enum ofputil_protocol usable;
    struct ofputil_group_mod gm;
    char *error = parse_ofp_group_mod_str(&gm, r->command->variant,
                                          r->arguments, NULL, NULL, &usable);

    if (!error) {
        *msg = ofputil_encode_group_mod(r->version, &gm, NULL, -1);
        ofputil_uninit_group_mod(&gm);
    }
    return error;
}

static char *
encode_packet_out(const struct request *r, struct ofpbuf **msg)
{
    char *text = xasprintf("%s actions=%s", r->arguments,
                           r->actions ? r->actions : "");
    enum ofputil_protocol usable;
    struct ofputil_packet_out po;
    char *error = parse_ofp_packet_out_str(&po, text, NULL, NULL, &usable);

    if (!error) {
        *msg = ofputil_encode_packet_out(&po, r->protocol);
        free(CONST_CAST(void *, po.packet));
        free(po.ofpacts);
    }
    free(text);
    return error;
}

static char *
encode_flow_request(const struct request *r, struct ofpbuf **msg)
{
    struct ofputil_flow_stats_request request;
    enum ofputil_protocol usable;
    char *error = parse_ofp_flow_stats_request_str(
        &request, r->command->variant, r->arguments, NULL, NULL, &usable);

    error = error ? error : check_usable(r, usable);
    if (!error) {
        *msg = ofputil_encode_flow_stats_request(&request, r->protocol);
    }
    return error;
}

static char *
encode_port_request(const struct request *r, struct ofpbuf **msg)
{
    ofp_port_t port = OFPP_ANY;

    if (*r->arguments && !ofputil_port_from_string(r->arguments, NULL,
                                                   &port)) {
        return xasprintf("\"%s\" is not the number of a port", r->arguments);
    }

    if (r->command->variant == OFPTYPE_PORT_STATS_REQUEST) {
        *msg = ofputil_encode_dump_ports_request(r->version, port);
    } else if (r->command->variant == OFPTYPE_QUEUE_STATS_REQUEST) {
        *msg = ofputil_encode_queue_stats_request(
            r->version,
            &(struct ofputil_queue_stats_request) { port, OFPQ_ALL });
    } else {
        *msg = ofputil_encode_queue_get_config_request(r->version, port,
                                                       OFPQ_ALL);
    }
    return NULL;
}

static char *
encode_group_stats_request(const struct request *r, struct ofpbuf **msg)
{
    enum ofputil_protocol usable;
    struct ofputil_group_mod gm;
    char *error = parse_ofp_group_mod_str(&gm, OFPGC11_DELETE, r->arguments,
                                          NULL, NULL, &usable);

    if (!error) {
        *msg = ofputil_encode_group_stats_request(r->version, gm.group_id);
        ofputil_uninit_group_mod(&gm);
    }
    return error;
}

static char *
encode_bare_request(const struct request *r, struct ofpbuf **msg)
{
    if (*r->arguments) {
        return xasprintf("%s takes no arguments", r->command->name);
    }
    *msg = ofpraw_alloc(r->command->variant, r->version, 0);
    return NULL;
}

static char *
encode_set_config(const struct request *r, struct ofpbuf **msg)
{
    struct ofputil_switch_config config = {
        .invalid_ttl_to_controller = -1,
        .miss_send_len = UINT16_MAX,
    };

    if (!ofputil_frag_handling_from_string(r->arguments, &config.frag)) {
        return xasprintf("\"%s\" is no way to handle fragments", r->arguments);
    }
    *msg = ofputil_encode_set_config(&config, r->version);
    return NULL;
}

static char *
encode_ping(const struct request *r, struct ofpbuf **msg)
{
    const unsigned int max = UINT16_MAX - sizeof(struct ofp_header);
    unsigned int n = 0;

    if (*r->arguments && (!str_to_uint(r->arguments, 10, &n) || n > max)) {
        return xasprintf("ping takes a number of bytes, up to %u", max);
    }
    *msg = ofputil_encode_echo_request(r->version);
    for (unsigned int i = 0; i < n; i++) {
        *(uint8_t *) ofpbuf_put_uninit(*msg, 1) = i;
    }
    return NULL;
}

static char *
encode_raw(const struct request *r, struct ofpbuf **msg)
{
    *msg = ofpbuf_new(0);
    if (*ofpbuf_put_hex(*msg, r->arguments, NULL)
        || (*msg)->size < sizeof(struct ofp_header)) {
        return xstrdup("send takes at least 8 bytes, in hexadecimal");
    }
    return NULL;
}

static char *
encode_wait(const struct request *r, struct ofpbuf **msg OVS_UNUSED)
{
    unsigned int ms;

    return (str_to_uint(r->arguments, 10, &ms) && ms <= MAX_WAIT_MS ? NULL
            : xasprintf("wait takes a number of ms, up to %d", MAX_WAIT_MS));
}

#define OF10 OFP10_VERSION
#define OF13 OFP13_VERSION
static const struct command commands[] = {
    { "add-flow", encode_flow_mod, OFPFC_ADD, OF10 },
    { "mod-flows", encode_flow_mod, OFPFC_MODIFY, OF10 },
    { "del-flows", encode_flow_mod, OFPFC_DELETE, OF10 },
    { "add-group", encode_group_mod, OFPGC11_ADD, OF13 },
    { "mod-group", encode_group_mod, OFPGC11_MODIFY, OF13 },
    { "del-groups", encode_group_mod, OFPGC11_DELETE, OF13 },
    { "packet-out", encode_packet_out, 0, OF10 },
    { "dump-flows", encode_flow_request, false, OF10 },
    { "dump-aggregate", encode_flow_request, true, OF10 },
    { "dump-ports", encode_port_request, OFPTYPE_PORT_STATS_REQUEST, OF10 },
    { "queue-stats", encode_port_request, OFPTYPE_QUEUE_STATS_REQUEST, OF10 },
    { "queue-get-config", encode_port_request,
      OFPTYPE_QUEUE_GET_CONFIG_REQUEST, OF10 },
    { "dump-group-stats", encode_group_stats_request, 0, OF13 },
    { "show", encode_bare_request, OFPRAW_OFPT_FEATURES_REQUEST, OF10 },
    { "get-frags", encode_bare_request, OFPRAW_OFPT_GET_CONFIG_REQUEST, OF10 },
    { "dump-desc", encode_bare_request, OFPRAW_OFPST_DESC_REQUEST, OF10 },
    { "dump-tables", encode_bare_request, OFPRAW_OFPST_TABLE_REQUEST, OF10 },
    { "dump-ports-desc", encode_bare_request,
      OFPRAW_OFPST10_PORT_DESC_REQUEST, OF13 },
    { "dump-table-features", encode_bare_request,
      OFPRAW_OFPST13_TABLE_FEATURES_REQUEST, OF13 },
    { "dump-groups", encode_bare_request,
      OFPRAW_OFPST11_GROUP_DESC_REQUEST, OF13 },
    { "dump-group-features", encode_bare_request,
      OFPRAW_OFPST12_GROUP_FEATURES_REQUEST, OF13 },
    { "meter-features", encode_bare_request,
      OFPRAW_OFPST13_METER_FEATURES_REQUEST, OF13 },
    { "set-frags", encode_set_config, 0, OF10 },
    { "ping", encode_ping, 0, OF10 },
    { "send", encode_raw, 0, OF10 },
    { "wait", encode_wait, 0, OF10 },
};

static char *
join_words(const struct step *step, size_t start, size_t end)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    step_format_words(step, start, end, &s);
    return ds_steal_cstr(&s);
}

/* The caller must uninit 'r', whatever this returns. */
static char *
request_init(struct request *r, const struct step *step,
             enum ofp_version version)
{
    size_t but = step_find(step, STEP_BUT);
    size_t actions = MIN(step_find(step, STEP_ACTIONS), but);
    bool is_strict = actions && !step_find(step, "--strict");

    *r = (struct request) {
        .version = version,
        .protocol = ofputil_protocol_from_ofp_version(version),
        .is_strict = is_strict,
        .arguments = join_words(step, is_strict, actions),
        .actions = actions < but ? join_words(step, actions + 1, but) : NULL,
    };
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (step_is(step, commands[i].name)) {
            r->command = &commands[i];
        }
    }

    if (!r->command) {
        return xasprintf("unknown command \"%s\"", step->command);
    } else if (version < r->command->since) {
        return check_usable(r, 0);
    } else if (is_strict && !step_is(step, "mod-flows")
               && !step_is(step, "del-flows")) {
        return xasprintf("%s cannot be strict", step->command);
    } else if (r->actions && r->command->encode != encode_flow_mod
               && r->command->encode != encode_packet_out) {
        return xasprintf("%s takes no actions", step->command);
    }
    return NULL;
}

static void
request_uninit(struct request *r)
{
    free(r->arguments);
    free(r->actions);
}

char *
step_encode(const struct step *step, enum ofp_version version,
            struct ofpbuf **msg)
{
    size_t damage = step_find(step, STEP_BUT) + 1;
    struct request r;
    char *error = request_init(&r, step, version);

    *msg = NULL;
    error = error ? error : r.command->encode(&r, msg);
    request_uninit(&r);

    if (!error && *msg && (*msg)->size > UINT16_MAX) {
        error = xstrdup("the message is too long");
    } else if (!error && damage < step->words.n) {
        error = (*msg ? damage_apply(*msg, &step->words.names[damage],
                                     step->words.n - damage)
                      : xstrdup("this sends no message"));
    }

    if (error) {
        ofpbuf_delete(*msg);
        *msg = NULL;
    } else if (*msg) {
        ofpmsg_update_length(*msg);
    }
    return error;
}

/* Returns how long 'step', which must be valid, only waits. */
int
step_wait_ms(const struct step *step)
{
    unsigned int ms = 0;

    if (step_is(step, "wait")) {
        str_to_uint(step->words.names[0], 10, &ms);
    }
    return (int) ms;
}

bool
trial_is_valid(const struct trial *trial)
{
    for (size_t i = 0; i < trial->n; i++) {
        struct ofpbuf *msg;
        char *error = step_encode(&trial->steps[i], trial->version, &msg);

        ofpbuf_delete(msg);
        if (error) {
            free(error);
            return false;
        }
    }
    return true;
}

/* Ambiguity. */

struct entry {
    uint8_t table_id;
    int priority;
    struct match match;
};

/* Returns false if 'step' can add no entry. */
static bool
get_entry(const struct step *step, enum ofp_version version, struct entry *e)
{
    struct ofputil_flow_mod fm = { .table_id = 0 };
    struct request r;
    char *error;

    if (!step_is(step, "add-flow")
        && !(step_is(step, "mod-flows") && version == OFP10_VERSION)) {
        return false;
    }

    error = request_init(&r, step, version);
    error = error ? error : parse_flow_mod(&r, &fm);
    request_uninit(&r);
    if (error) {
        free(error);
        return false;
    }

    e->table_id = fm.table_id == OFPTT_ALL ? 0 : fm.table_id;
    e->priority = fm.priority;
    minimatch_expand(&fm.match, &e->match);
    ofputil_normalize_match_quiet(&e->match);
    attendre_flow_mod_uninit(&fm);
    return true;
}

static bool
entries_tie(const struct entry *a, const struct entry *b)
{
    struct flow_wildcards both;

    flow_wildcards_and(&both, &a->match.wc, &b->match.wc);
    return (a->table_id == b->table_id && a->priority == b->priority
            && !match_equal(&a->match, &b->match)
            && flow_equal_except(&a->match.flow, &b->match.flow, &both));
}

/* Returns true if a packet of 'trial' might match two entries of the same
 * priority.  OpenFlow lets a switch choose either. */
bool
trial_is_ambiguous(const struct trial *trial)
{
    struct entry *entries = xmalloc(trial->n * sizeof *entries);
    bool is_ambiguous = false;
    bool has_tie = false;
    size_t n = 0;

    for (size_t i = 0; i < trial->n; i++) {
        if (get_entry(&trial->steps[i], trial->version, &entries[n])) {
            for (size_t j = 0; j < n; j++) {
                has_tie |= entries_tie(&entries[j], &entries[n]);
            }
            n++;
        }
        is_ambiguous |= has_tie && step_is(&trial->steps[i], "packet-out");
    }
    free(entries);
    return is_ambiguous;
}
