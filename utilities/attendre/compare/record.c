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

#include "record.h"

#include "encode.h"
#include "findings.h"
#include "lib/attendre/control/lines.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-print.h"
#include "openvswitch/ofp-protocol.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "trial.h"
#include "util.h"

/* Reading. */

struct reader {
    struct findings *findings;
    struct trial *trial;        /* The case that is being read, or NULL. */
    char *symptom;
};

static void
end_case(struct reader *r)
{
    if (r->trial) {
        struct difference difference = {
            .symptom = r->symptom ? r->symptom : xstrdup(""),
        };

        findings_add(r->findings, r->trial, &difference);
        difference_uninit(&difference);
        r->trial = NULL;
        r->symptom = NULL;
    }
}

/* Returns what follows 'keyword' in 'line', or NULL if it starts otherwise. */
static const char *
after_keyword(const char *line, const char *keyword)
{
    size_t n = strcspn(line, " \t");

    return (n == strlen(keyword) && !strncmp(line, keyword, n)
            ? line + n + strspn(line + n, " \t") : NULL);
}

static char *
read_line(char *line, int number OVS_UNUSED, void *r_)
{
    const char *version_name = after_keyword(line, "case");
    const char *symptom = after_keyword(line, "shows");
    struct reader *r = r_;
    struct ofpbuf *msg;
    char *error;

    if (version_name) {
        enum ofp_version version = ofputil_version_from_string(version_name);

        if (version != OFP10_VERSION && version != OFP13_VERSION) {
            return xstrdup("a case is for OpenFlow10 or OpenFlow13");
        }
        end_case(r);
        r->trial = trial_create(version);
        return NULL;
    } else if (!r->trial) {
        return xstrdup("the first line must be \"case OpenFlow10\" or "
                       "\"case OpenFlow13\"");
    } else if (symptom) {
        struct svec words = SVEC_EMPTY_INITIALIZER;

        if (r->symptom || !*symptom) {
            return xstrdup("a case shows one symptom");
        }
        svec_parse_words(&words, symptom);
        r->symptom = svec_join(&words, " ", "");
        svec_destroy(&words);
        return NULL;
    } else if (r->trial->n == TRIAL_MAX_STEPS) {
        return xasprintf("a case has at most %d steps", TRIAL_MAX_STEPS);
    }

    error = step_encode(trial_add(r->trial, "%s", line), r->trial->version,
                        &msg);
    ofpbuf_delete(msg);
    return error;
}

char *
record_read(const char *file_name, struct findings *findings)
{
    struct reader r = { .findings = findings };
    char *error = attendre_read_lines(file_name, read_line, &r);

    end_case(&r);
    return error;
}

/* Text. */

/* Nobody can read a packet in hexadecimal. */
static void
explain_packet(const struct step *step, struct ds *s)
{
    for (size_t i = 0; i < step->words.n; i++) {
        const char *word = step->words.names[i];

        if (!strncmp(word, "packet=", strlen("packet="))) {
            struct ofpbuf packet;
            char *text;

            ofpbuf_init(&packet, 0);
            ofpbuf_put_hex(&packet, word + strlen("packet="), NULL);
            text = ofp_packet_to_string(packet.data, packet.size,
                                        htonl(PT_ETH));
            ds_put_format(s, "        # The packet is %.*s\n",
                          (int) strcspn(text, " \n"), text);
            free(text);
            ofpbuf_uninit(&packet);
        }
    }
}

static void
format_finding(const struct finding *f, char *const names[2], struct ds *s)
{
    const struct difference *d = &f->difference;

    ds_put_format(s, "case %s\nshows %s\n",
                  ofputil_version_to_string(f->trial->version), d->symptom);
    for (size_t i = 0; i < f->trial->n; i++) {
        ds_put_cstr(s, "    ");
        step_format(&f->trial->steps[i], s);
        ds_put_char(s, '\n');
        explain_packet(&f->trial->steps[i], s);
    }

    for (int side = 0; side < 2; side++) {
        const struct svec *seen = &d->seen[side];

        for (size_t i = 0; i < MAX(seen->n, 1); i++) {
            ds_put_format(s, "# %s: %s", names[side], aspect_name(d->aspect));
            if (d->step && f->trial->n > 1) {
                ds_put_format(s, " of step %"PRIuSIZE, d->step);
            }
            ds_put_format(s, ": %s\n",
                          (seen->n ? seen->names[i]
                           : d->aspect == ASPECT_CONNECTION ? "works"
                           : d->aspect == ASPECT_ERROR ? "none"
                           : "none such"));
        }
    }
    if (!f->is_confirmed) {
        ds_put_cstr(s, "# Seen once: the switch did not come back.\n");
    }
    ds_put_char(s, '\n');
}

static size_t
count_seen(const struct findings *all, const struct finding *cause)
{
    size_t n = 0;

    for (size_t i = 0; i < all->n; i++) {
        n += all->items[i]->cause == cause ? all->items[i]->n_seen : 0;
    }
    return n;
}

static bool
repeats_symptom(const struct findings *all, const struct finding *f)
{
    for (size_t i = 0; all->items[i] != f; i++) {
        if (all->items[i]->cause == f->cause
            && !strcmp(all->items[i]->difference.symptom,
                       f->difference.symptom)) {
            return true;
        }
    }
    return false;
}

void
record_format(const struct findings *all, char *const names[2], bool is_brief,
              struct ds *s)
{
    size_t number = 0;

    for (size_t i = 0; i < all->n; i++) {
        const struct finding *cause = all->items[i];
        size_t n_seen = count_seen(all, cause);

        if (!finding_is_news(cause)) {
            continue;
        }
        ds_put_format(s, "# Difference %"PRIuSIZE", seen %"PRIuSIZE" time%s."
                      "\n", ++number, n_seen, n_seen == 1 ? "" : "s");
        for (size_t j = i; j < all->n; j++) {
            if (all->items[j]->cause == cause
                && !(is_brief && repeats_symptom(all, all->items[j]))) {
                if (j > i) {
                    ds_put_format(s, "# Also part of difference %"PRIuSIZE
                                  ".\n", number);
                }
                format_finding(all->items[j], names, s);
            }
        }
    }
}

/* JSON. */

static struct json *
svec_to_json(const struct svec *svec)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < svec->n; i++) {
        json_array_add(array, json_string_create(svec->names[i]));
    }
    return array;
}

static struct json *
finding_to_json(const struct finding *f)
{
    struct json *steps = json_array_create_empty();
    struct json *json = json_object_create();

    for (size_t i = 0; i < f->trial->n; i++) {
        struct ds s = DS_EMPTY_INITIALIZER;

        step_format(&f->trial->steps[i], &s);
        json_array_add(steps, json_string_create(ds_cstr(&s)));
        ds_destroy(&s);
    }
    json_object_put_string(json, "protocol",
                           ofputil_version_to_string(f->trial->version));
    json_object_put_string(json, "symptom", f->difference.symptom);
    json_object_put(json, "steps", steps);
    json_object_put(json, "first", svec_to_json(&f->difference.seen[0]));
    json_object_put(json, "second", svec_to_json(&f->difference.seen[1]));
    json_object_put(json, "confirmed", json_boolean_create(f->is_confirmed));
    return json;
}

struct json *
record_to_json(const struct findings *all)
{
    struct json *groups = json_array_create_empty();

    for (size_t i = 0; i < all->n; i++) {
        if (finding_is_news(all->items[i])) {
            struct json *cases = json_array_create_empty();
            struct json *group = json_object_create();

            for (size_t j = i; j < all->n; j++) {
                if (all->items[j]->cause == all->items[i]) {
                    json_array_add(cases, finding_to_json(all->items[j]));
                }
            }
            json_object_put(group, "seen", json_integer_create(
                (long long int) count_seen(all, all->items[i])));
            json_object_put(group, "cases", cases);
            json_array_add(groups, group);
        }
    }
    return groups;
}
