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

#include "generate.h"

#include "encode.h"
#include "openvswitch/dynamic-string.h"
#include "phrases.h"
#include "random.h"
#include "trial.h"
#include "util.h"

#define COOKIES "1|1|2|0x101|0x8000000000000000|0xfffffffffffffffe"

/* A trial's steps draw on a few entries, so that they bear on each other. */
#define N_ENTRIES 3

struct author {
    struct trial *trial;
    struct theme theme;
    struct ds step;             /* The one that is being written. */
    bool may_expect_removal;    /* Whether entries may have send_flow_rem. */

    struct entry {
        struct ds match;
        bool knows_protocol;
        int table_id;
        int priority;
    } entries[N_ENTRIES];
};

static bool
is_of13(const struct author *a)
{
    return a->trial->version == OFP13_VERSION;
}

static void
put(struct author *a, const char *text)
{
    ds_put_cstr(&a->step, text);
}

/* Adds, by 'percent', 'prefix' and one of 'choices' as a word. */
static void
maybe(struct author *a, unsigned int percent, const char *prefix,
      const char *choices)
{
    if (phrase_chance(percent)) {
        ds_put_format(&a->step, "%s%s,", prefix, phrase_choose(choices));
    }
}

static void
end_step(struct author *a)
{
    trial_add(a->trial, "%s", ds_cstr(&a->step));
    ds_clear(&a->step);
}

static void
choose_entries(struct author *a)
{
    static const int lowest[] = { 0, 1, 100, 32767, 65533 };
    int priority = lowest[random_range(ARRAY_SIZE(lowest))];

    for (struct entry *e = a->entries; e < &a->entries[N_ENTRIES]; e++) {
        ds_init(&e->match);
        if (e > a->entries && phrase_chance(25)) {
            ds_put_cstr(&e->match, ds_cstr(&a->entries[0].match));
            e->knows_protocol = a->entries[0].knows_protocol;
        } else {
            e->knows_protocol = phrase_put_match(&a->theme, &e->match);
        }
        e->priority = priority + random_range(3);
        e->table_id = is_of13(a) && e > a->entries && phrase_chance(35);
        if (e->table_id && phrase_chance(25)) {
            ds_put_format(&e->match, "metadata=%s,",
                          phrase_choose("1|0|1/1|0xffffffffffffffff"));
        }
    }
}

static struct entry *
any_entry(struct author *a)
{
    return &a->entries[phrase_chance(40) ? 0 : random_range(N_ENTRIES)];
}

/* Steps.  Each leaves its own unfinished, so that damage can follow. */

static void
put_entry(struct author *a, struct entry *e, bool with_priority)
{
    if (e->table_id) {
        ds_put_format(&a->step, "table=%d,", e->table_id);
    } else if (is_of13(a)) {
        maybe(a, 8, "table=", "0|0|0|253");
    }
    if (with_priority) {
        ds_put_format(&a->step, "priority=%d,", e->priority);
    }
    put(a, ds_cstr(&e->match));
}

static void
put_entry_properties(struct author *a, struct entry *e)
{
    /* Only the trial of expiry has timeouts that can pass. */
    maybe(a, 15, "idle_timeout=", "300|65535");
    maybe(a, 15, "hard_timeout=", "300|65535");
    maybe(a, a->may_expect_removal ? 30 : 0, "", "send_flow_rem");
    maybe(a, 15, "", "check_overlap");
    maybe(a, is_of13(a) ? 20 : 0, "",
          "reset_counts|reset_counts|no_packet_counts|no_byte_counts");
    put(a, " "STEP_ACTIONS);
    phrase_put_instructions(&a->theme, e->knows_protocol, e->table_id,
                            &a->step);
}

/* For the cookie 0 with a whole mask, Open vSwitch also dumps entries of its
 * own, whose counters nobody can reset. */
static void
put_cookie_filter(struct author *a)
{
    if (!is_of13(a) || !phrase_chance(40)) {
        return;
    } else if (phrase_chance(15)) {
        maybe(a, 100, "cookie=0/", "0xff|0x7fffffffffffffff");
    } else {
        ds_put_format(&a->step, "cookie=%s/", phrase_choose(COOKIES));
        maybe(a, 100, "", "-1|-1|0xff|0x100|0x8000000000000000");
    }
}

static void
put_filters(struct author *a)
{
    put_cookie_filter(a);
    maybe(a, 30, "out_port=", (phrase_chance(60) ? phrase_port(&a->theme)
                               : "CONTROLLER|CONTROLLER|FLOOD|IN_PORT|0"));
    maybe(a, a->theme.has_groups ? 40 : is_of13(a) ? 5 : 0, "out_group=",
          "1|2");
}

static void
add_entry(struct author *a, struct entry *e)
{
    put(a, "add-flow ");
    put_entry(a, e, true);
    maybe(a, 45, "cookie=", COOKIES);
    put_entry_properties(a, e);
}

static void
add_flow(struct author *a)
{
    add_entry(a, any_entry(a));
}

static void
modify_flows(struct author *a)
{
    struct entry *e = any_entry(a);

    put(a, phrase_chance(50) ? "mod-flows --strict " : "mod-flows ");
    put_entry(a, e, true);
    put_cookie_filter(a);
    maybe(a, is_of13(a) ? 0 : 30, "cookie=", COOKIES);
    put_entry_properties(a, e);
}

static void
delete_flows(struct author *a)
{
    bool is_strict = phrase_chance(50);

    put(a, is_strict ? "del-flows --strict " : "del-flows ");
    if (is_strict || phrase_chance(65)) {
        put_entry(a, any_entry(a), is_strict);
    }
    put_filters(a);
}

static void
dump_flows(struct author *a)
{
    put(a, phrase_choose("dump-flows |dump-aggregate "));
    if (phrase_chance(60)) {
        put_entry(a, any_entry(a), false);
    } else {
        /* Open vSwitch's table 254 has counters that nobody can reset. */
        maybe(a, 30, "table=", "0|1|253");
    }
    put_filters(a);
}

/* Only group 1 may lead to another, so that there is no loop.  Nothing leads
 * to a select group, whose choice is the switch's own. */
static void
put_group(struct author *a, const char *command, int id)
{
    const char *type = phrase_choose(id > 2 ? "select"
                                            : "all|all|indirect|ff");
    bool is_failover = !strcmp(type, "ff");
    int n_buckets = (!strcmp(type, "indirect") && phrase_chance(85)
                     ? 1 : random_range(4));
    struct theme theme = a->theme;

    theme.has_groups = false;
    ds_put_format(&a->step, "%s group_id=%d,type=%s,", command, id, type);
    while (n_buckets--) {
        struct ds actions = DS_EMPTY_INITIALIZER;

        put(a, "bucket=");
        maybe(a, is_failover ? 100 : 0, "watch_port:", phrase_port(&theme));
        maybe(a, id > 2 ? 60 : 0, "weight:", "0|1|65535");
        phrase_put_actions(&theme, false, &actions);
        if (!actions.length || strstr(ds_cstr(&actions), "group:")) {
            put(a, id == 1 ? "group:2," : "drop,");
        } else {
            put(a, ds_cstr(&actions));
        }
        ds_destroy(&actions);
    }
}

static void
change_groups(struct author *a)
{
    if (phrase_chance(35)) {
        put(a, "del-groups ");
        maybe(a, 80, "group_id=", "1|1|2|3");
    } else {
        const char *command = phrase_chance(50) ? "add-group" : "mod-group";

        put_group(a, command, 1 + random_range(3));
    }
}

static void
probe(struct author *a)
{
    put(a, "packet-out ");
    phrase_put_packet(&a->theme, &a->step);
    put(a, " "STEP_ACTIONS"TABLE,");
}

static void
send_packet(struct author *a)
{
    put(a, "packet-out ");
    phrase_put_packet(&a->theme, &a->step);
    put(a, " "STEP_ACTIONS);
    phrase_put_actions(&a->theme, true, &a->step);
}

static void
ask(struct author *a)
{
    if (phrase_chance(45)) {
        put(a, phrase_choose("dump-ports |queue-stats |queue-get-config "));
        maybe(a, 90, "", (phrase_chance(40) ? phrase_port(&a->theme)
                          : "0|0|65279|LOCAL|CONTROLLER|ALL"));
    } else if (is_of13(a) && phrase_chance(30)) {
        put(a, "dump-group-stats ");
        maybe(a, 80, "group_id=", "0|1|2");
    } else {
        put(a, phrase_choose("dump-tables|dump-tables|dump-desc|show|"
                             "get-frags|ping|ping 1|ping 64|ping 1500"));
    }
}

static void
set_config(struct author *a)
{
    put(a, "set-frags ");
    maybe(a, 100, "", "normal|normal|drop|drop|reassemble");
}

/* Damage. */

/* Appends one of these to the step.  If it has no such field, the trial is not
 * valid, and another is made. */
static void
put_damage(struct author *a, const char *command)
{
    static const struct damage {
        const char *commands;   /* Where it fits, or "" for anywhere. */
        const char *field;
        const char *of10, *of13;
    } damages[] = {
#define BOTH(VALUES) VALUES, VALUES
#define FLOW_MODS "add-flow mod-flows del-flows"
#define WITH_ACTIONS "add-flow mod-flows packet-out add-group"
#define REQUESTS "dump-flows dump-aggregate dump-tables dump-desc dump-ports"
        { "", "length=", BOTH("8|10|12|16|20|24|48|56|68|72|76|84|200") },
        { "", "version=", "0|2|4|255", "0|1|5|255" },
        { FLOW_MODS, "command=", "5|255|256", "5|255" },
        { FLOW_MODS, "flags=", "4|4|5|8|0x8000", "0x20|0x8000" },
        { FLOW_MODS, "table=", NULL, "254|255" },
        { FLOW_MODS, "out_port=", "0|1|0xff00", "0|1|0x10000|0xffffff00" },
        { FLOW_MODS, "out_group=", NULL, "0|1|0xfffffffc" },
        { FLOW_MODS, "cookie=", BOTH("1|0xffffffffffffffff") },
        { FLOW_MODS, "cookie_mask=", NULL, "1|0xffffffffffffffff" },
        { FLOW_MODS, "wildcards=", "0|0x3fffff|0xffffffff|0x3820ff", NULL },
        { FLOW_MODS, "match_type=", NULL, "0|2|65535" },
        { FLOW_MODS, "match_len=", NULL, "0|3|5|8|65535" },
        { FLOW_MODS, "oxm_class=", NULL, "2|0x8001|0xffff" },
        { FLOW_MODS, "oxm_field=", NULL, "1|2|11|14|26|80|254" },
        { FLOW_MODS, "oxm_len=", NULL, "0|1|255" },
        { FLOW_MODS, "instruction_type=", NULL, "0|1|5|6|7|65535" },
        { FLOW_MODS, "instruction_len=", NULL, "0|4|8|12|65528" },
        { FLOW_MODS, "goto_table=", NULL, "0|255" },
        { "del-flows", "priority=", BOTH("0|1|65535") },
        { FLOW_MODS" packet-out", "buffer_id=", BOTH("0x7ffffffe") },
        { FLOW_MODS" packet-out", "buffer_id=", BOTH("0|0xfffffffe") },
        { WITH_ACTIONS, "action_type=", "12|255|65535", "1|28|255|65535" },
        { WITH_ACTIONS, "action_len=", BOTH("0|4|12|24|65528") },
        { WITH_ACTIONS, "port=", "0|0xff00|0xfff7|0xffff",
          "0|0xff00|0x10000|0xffffff00|0xfffffff7|0xffffffff" },
        { WITH_ACTIONS, "port=", "0xff00|0xffff", "0xffffff01|0xffffffff" },
        { WITH_ACTIONS, "vlan_vid=", "4096|65535", "1|8192|65535" },
        { WITH_ACTIONS, "vlan_pcp=", BOTH("8|255") },
        { WITH_ACTIONS, "nw_tos=", "1|3|255", "64|255" },
        { WITH_ACTIONS, "ethertype=", NULL, "0|0x800" },
        { "packet-out", "in_port=", "0|0xff00|0xfff8|0xfffc|0xffff",
          "0|0x10000|0xfffffff8|0xffffffff" },
        { "packet-out", "actions_len=", BOTH("0|4|65528") },
        { "add-group mod-group del-groups", "command=", NULL, "3|65535" },
        { "add-group mod-group", "type=", NULL, "4|128|255" },
        { "add-group mod-group del-groups", "group_id=", NULL,
          "0xffffff00|0xffffff01|0xfffffffc|0xffffffff" },
        { "add-group mod-group", "bucket_len=", NULL, "0|8|20|65528" },
        { "add-group mod-group", "weight=", NULL, "1|65535" },
        { "set-frags", "flags=", BOTH("3|4|0x8000") },
        { REQUESTS, "stats_type=", "6|14|255|65535", "14|255|65535" },
        { REQUESTS, "stats_type=", BOTH("0|1|2|3|4|5") },
        { "queue-stats", "queue_id=", BOTH("0|1|0xfffffffe") },
    };

    for (;;) {
        const struct damage *d = &damages[random_range(ARRAY_SIZE(damages))];
        const char *values = is_of13(a) ? d->of13 : d->of10;

        if (values && (!*d->commands || strstr(d->commands, command))) {
            maybe(a, 100, d->field, values);
            return;
        }
    }
}

/* Trials. */

typedef void writer(struct author *);

static void
write_step(struct author *a, writer *write)
{
    write(a);
    end_step(a);
}

static void
write_groups(struct author *a, unsigned int percent)
{
    if (is_of13(a) && phrase_chance(percent)) {
        a->theme.has_groups = true;
        for (int id = 2; id > 0; id--) {
            if (phrase_chance(80)) {
                put_group(a, "add-group", id);
                end_step(a);
            }
        }
    }
}

static void
write_flow_mods(struct author *a)
{
    static writer *const changes[] = {
        add_flow, modify_flows, modify_flows, delete_flows, delete_flows,
        dump_flows,
    };

    write_groups(a, 25);
    for (int i = 0, n = 1 + random_range(N_ENTRIES); i < n; i++) {
        add_entry(a, &a->entries[i]);
        end_step(a);
    }
    if (phrase_chance(40)) {
        write_step(a, probe);
    }
    for (int n = random_range(3); n > 0; n--) {
        write_step(a, (a->theme.has_groups && phrase_chance(50) ? change_groups
                       : changes[random_range(ARRAY_SIZE(changes))]));
    }
    for (int n = 1 + random_range(2); n > 0; n--) {
        write_step(a, probe);
    }
    if (phrase_chance(15)) {
        write_step(a, phrase_chance(50) ? ask : dump_flows);
    }
}

/* Two faults in one message show in which order a switch checks. */
static void
write_damaged(struct author *a)
{
    static writer *const victims[] = {
        add_flow, add_flow, add_flow, send_packet, send_packet, send_packet,
        modify_flows, delete_flows, dump_flows, ask, set_config,
        change_groups,          /* The last, since OpenFlow 1.0 lacks it. */
    };
    char *command;

    /* Damage can make any match, so no other entry may have its priority. */
    if (phrase_chance(40)) {
        int priority = a->entries[0].priority;

        a->entries[0].priority = 50;
        add_entry(a, &a->entries[0]);
        end_step(a);
        a->entries[0].priority = priority;
    }

    victims[random_range(ARRAY_SIZE(victims) - !is_of13(a))](a);
    command = xmemdup0(ds_cstr(&a->step), strcspn(ds_cstr(&a->step), " "));
    put(a, " "STEP_BUT" ");
    for (int n = phrase_chance(30) ? 2 : 1; n > 0; n--) {
        put_damage(a, command);
    }
    free(command);
    end_step(a);
    write_step(a, probe);
}

static void
write_packet_out(struct author *a)
{
    write_groups(a, 15);
    write_step(a, send_packet);
}

/* Open vSwitch tells a connection of nothing while its miss_send_len is 0.
 * It reports a removal some time later, so this trial has none. */
static void
write_config(struct author *a)
{
    a->may_expect_removal = false;
    if (phrase_chance(50)) {
        a->theme.packet.nw_frag = (phrase_chance(50) ? FLOW_NW_FRAG_ANY
                                                     : FLOW_NW_FRAG_MASK);
    }
    set_config(a);
    maybe(a, 60, " "STEP_BUT" miss_send_len=", "0|1|14|60|128");
    end_step(a);
    if (phrase_chance(60)) {
        write_step(a, add_flow);
    }
    write_step(a, probe);
}

static void
write_request(struct author *a)
{
    write_groups(a, 30);
    if (phrase_chance(50)) {
        write_step(a, add_flow);
    }
    write_step(a, ask);
}

/* No message of so few bytes can change a switch. */
static void
write_short_message(struct author *a)
{
    int type = phrase_chance(95) ? random_range(32) : UINT8_MAX;
    bool has_body = phrase_chance(50);

    trial_add(a->trial, "send %02x%02x%04x00000000%s", a->trial->version,
              type, has_body ? 10 : 8,
              has_body ? phrase_choose("0000|0001|ffff") : "");
}

static struct trial *
write_trial(writer *write, enum ofp_version version,
            const struct trial_ports *ports)
{
    struct author a = {
        .trial = trial_create(version),
        .step = DS_EMPTY_INITIALIZER,
        .may_expect_removal = true,
    };

    theme_init(&a.theme, version, ports);
    choose_entries(&a);
    write(&a);

    for (size_t i = 0; i < N_ENTRIES; i++) {
        ds_destroy(&a.entries[i].match);
    }
    ds_destroy(&a.step);
    return a.trial;
}

/* Stock Open vSwitch aborts when it deletes a group that one entry names
 * twice.  That is known, and would end every long search. */
static bool
names_a_group_twice(const struct trial *trial)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    bool does = false;

    for (size_t i = 0; i < trial->n; i++) {
        char name[] = "group:1";

        ds_clear(&s);
        step_format(&trial->steps[i], &s);
        for (char *id = strchr(name, '1'); *id <= '2'; ++*id) {
            const char *first = strstr(ds_cstr(&s), name);

            does |= (first && strstr(first + 1, name)
                     && strstr(trial->steps[i].command, "flow"));
        }
    }
    ds_destroy(&s);
    return does;
}

struct trial *
generate_trial(enum ofp_version version, const struct trial_ports *ports,
               uint32_t seed)
{
    static const struct {
        int percent;
        writer *write;
    } kinds[] = {
        { 50, write_flow_mods }, { 25, write_damaged },
        { 10, write_packet_out }, { 5, write_config }, { 6, write_request },
        { 4, write_short_message },
    };
    size_t kind = 0;

    random_set_seed(seed ? seed : 1);
    for (int n = random_range(100); n >= kinds[kind].percent; kind++) {
        n -= kinds[kind].percent;
    }

    for (;;) {
        struct trial *trial = write_trial(kinds[kind].write, version, ports);

        /* Entries that tie are worth having, but not probing. */
        for (size_t i = trial->n; i > 0 && trial_is_ambiguous(trial); i--) {
            if (step_is(&trial->steps[i - 1], "packet-out")) {
                trial_remove(trial, i - 1);
            }
        }
        if (trial_is_valid(trial) && !names_a_group_twice(trial)) {
            return trial;
        }
        trial_destroy(trial);
    }
}

/* Returns one of the requests that take no arguments, or NULL after the
 * last. */
struct trial *
generate_fixed_trial(enum ofp_version version, size_t index)
{
    static const char *const requests[] = {
        "show", "get-frags", "ping", "dump-desc", "dump-tables", "dump-ports",
        "queue-stats", "queue-get-config",

        /* The rest are not in OpenFlow 1.0. */
        "dump-ports-desc", "dump-table-features", "dump-group-features",
        "meter-features",
    };
    struct trial *trial = trial_create(version);

    if (index < ARRAY_SIZE(requests)) {
        trial_add(trial, "%s", requests[index]);
        if (trial_is_valid(trial)) {
            return trial;
        }
    }
    trial_destroy(trial);
    return NULL;
}

/* Returns a trial that takes seconds, in which some entries time out. */
struct trial *
generate_expiry_trial(enum ofp_version version)
{
    static const char *const properties[] = {
        "idle_timeout=1,send_flow_rem", "hard_timeout=1,send_flow_rem",
        "idle_timeout=1", "hard_timeout=1",
        "idle_timeout=30,hard_timeout=1,send_flow_rem",
        "idle_timeout=30", "hard_timeout=30",
    };
    struct trial *trial = trial_create(version);

    for (size_t i = 0; i < ARRAY_SIZE(properties); i++) {
        trial_add(trial, "add-flow priority=%"PRIuSIZE",%s actions=drop",
                  i + 1, properties[i]);
    }
    trial_add(trial, "wait 2500");
    return trial;
}
