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

#include "lines.h"

#include <ctype.h>
#include <errno.h>
#include <sys/stat.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-match.h"
#include "util.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* A parser may quote a whole line in its complaint. */
#define MAX_CAUSE 240

/* Returns what matters of 'line', which it modifies. */
static char *
trim(char *line)
{
    size_t length;

    if (!strncmp(line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK))) {
        line += strlen(BYTE_ORDER_MARK);
    }
    line += strspn(line, " \t\r");

    length = strcspn(line, "#");
    while (length && isspace((unsigned char) line[length - 1])) {
        length--;
    }
    line[length] = '\0';
    return line;
}

static char *
check_text(const struct ds *line)
{
    const char *cr = strchr(line->string, '\r');

    if (strlen(line->string) != line->length) {
        return xstrdup("this is UTF-16, or not text: save it as UTF-8");
    } else if (cr && cr[strspn(cr, "\r")]) {
        return xstrdup("a carriage return is not followed by a line feed");
    }
    return NULL;
}

/* Like ds_get_line(), but gives up just past the longest line allowed. */
static int
get_line(struct ds *line, FILE *file)
{
    int c = 0;

    ds_clear(line);
    while (line->length <= ATTENDRE_MAX_LINE_MIB << 20
           && (c = getc(file)) != EOF && c != '\n') {
        ds_put_char(line, c);
    }
    ds_cstr(line);
    return c == EOF && !line->length ? EOF : 0;
}

static char *
check_size(uint64_t n_bytes)
{
    return (n_bytes > ATTENDRE_MAX_FILE_MIB << 20
            ? xasprintf("the file is larger than the limit of %d MiB",
                        ATTENDRE_MAX_FILE_MIB)
            : NULL);
}

/* 'line' is line 'number', and ends 'n_bytes' into its file. */
static char *
check_line(const struct ds *line, int number, uint64_t n_bytes)
{
    char *error = check_text(line);

    if (error) {
        return error;
    } else if (line->length > ATTENDRE_MAX_LINE_MIB << 20) {
        return xasprintf("the line is longer than the limit of %d MiB",
                         ATTENDRE_MAX_LINE_MIB);
    } else if (number > ATTENDRE_MAX_LINES) {
        return xasprintf("the file has more lines than the limit of %d",
                         ATTENDRE_MAX_LINES);
    }
    return check_size(n_bytes);
}

/* Returns 'cause' as an error at line 'number' (0 for none) of 'file_name',
 * and frees it.  Returns NULL if 'cause' is null. */
char *
attendre_file_error(const char *file_name, int number, char *cause)
{
    struct ds error = DS_EMPTY_INITIALIZER;
    int half = MAX_CAUSE / 2;

    if (!cause) {
        return NULL;
    }

    ds_put_format(&error, "%s:", file_name);
    if (number) {
        ds_put_format(&error, "%d:", number);
    }
    if (strlen(cause) > MAX_CAUSE) {
        ds_put_format(&error, " %.*s...%s", half, cause,
                      cause + strlen(cause) - half);
    } else {
        ds_put_format(&error, " %s", cause);
    }
    free(cause);
    return ds_steal_cstr(&error);
}

char *
attendre_read_lines(const char *file_name,
                    char *(*parse)(char *line, int number, void *aux),
                    void *aux)
{
    bool is_stdin = !strcmp(file_name, "-");
    FILE *file = is_stdin ? stdin : fopen(file_name, "r");
    struct ds line = DS_EMPTY_INITIALIZER;
    uint64_t n_bytes = 0;
    char *error = NULL;
    struct stat status;

    if (!file) {
        return xasprintf("%s: cannot open it (%s)", file_name,
                         ovs_strerror(errno));
    } else if (!fstat(fileno(file), &status) && S_ISREG(status.st_mode)) {
        error = attendre_file_error(file_name, 0, check_size(status.st_size));
    }

    for (int number = 1; !error && !get_line(&line, file); number++) {
        char *cause;

        n_bytes += line.length;
        cause = check_line(&line, number, n_bytes);
        if (!cause) {
            char *text = trim(ds_cstr(&line));

            cause = *text ? parse(text, number, aux) : NULL;
        }
        error = attendre_file_error(file_name, number, cause);
    }
    if (!error && ferror(file)) {
        error = xasprintf("%s: cannot read it (%s)", file_name,
                          ovs_strerror(errno));
    }

    ds_destroy(&line);
    if (!is_stdin) {
        fclose(file);
    }
    return error;
}

char *
attendre_parse_flow_mod(const char *text, int command,
                        struct ofputil_flow_mod *fm)
{
    return attendre_parse_named_flow_mod(text, command, NULL, fm);
}

char *
attendre_parse_named_flow_mod(const char *text, int command,
                              const struct ofputil_port_map *ports,
                              struct ofputil_flow_mod *fm)
{
    enum ofputil_protocol usable;
    struct match match, normal;
    char *error = parse_ofp_str(fm, command, text, ports, NULL, &usable);

    if (error) {
        return error;
    }

    minimatch_expand(&fm->match, &match);
    normal = match;
    ofputil_normalize_match_quiet(&normal);
    if (!match_equal(&match, &normal)) {
        attendre_flow_mod_uninit(fm);
        return xstrdup("a field of the match lacks its prerequisite, such as "
                       "\"ip\" or \"udp\"");
    }
    return NULL;
}

void
attendre_flow_mod_uninit(struct ofputil_flow_mod *fm)
{
    minimatch_destroy(&fm->match);
    free(fm->ofpacts);
}
