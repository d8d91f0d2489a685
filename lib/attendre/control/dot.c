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

#include "dot.h"

#include <ctype.h>

#include "flow.h"
#include "lines.h"
#include "openflow/openflow.h"
#include "util.h"

struct token {
    char *text;
    bool is_name;
    int line;
};

struct dot {
    struct token *tokens;
    size_t n, allocated;
    bool is_in_comment;
    bool is_in_attributes;

    size_t next;                /* The token that is to be parsed. */
    attendre_dot_end_func *take_end;
    void *aux;
};

/* Tokens. */

static void
add_token(struct dot *dot, const char *text, size_t n, bool is_name, int line)
{
    if (dot->is_in_attributes) {
        return;
    }
    if (dot->n >= dot->allocated) {
        dot->tokens = x2nrealloc(dot->tokens, &dot->allocated,
                                 sizeof *dot->tokens);
    }
    dot->tokens[dot->n++] = (struct token) {
        xmemdup0(text, n), is_name, line
    };
}

static size_t
name_length(const char *p)
{
    size_t n = 0;

    while (isalnum((unsigned char) p[n]) || p[n] == '_' || p[n] == '.') {
        n++;
    }
    return n;
}

/* Returns 0 if the string does not end on its line. */
static size_t
string_length(const char *p)
{
    for (size_t n = 1; p[n]; n += p[n] == '\\' && p[n + 1] ? 2 : 1) {
        if (p[n] == '"') {
            return n + 1;
        }
    }
    return 0;
}

static char *
split_line(char *p, int line, void *dot_)
{
    struct dot *dot = dot_;

    for (size_t n; *p; p += n) {
        bool is_pair = p[1] != '\0';

        n = 1;
        if (dot->is_in_comment) {
            dot->is_in_comment = strncmp(p, "*/", 2) != 0;
            n += !dot->is_in_comment;
        } else if (is_pair && p[0] == '/' && p[1] == '/') {
            break;
        } else if (is_pair && p[0] == '/' && p[1] == '*') {
            dot->is_in_comment = true;
            n = 2;
        } else if (*p == '"') {
            n = string_length(p);
            if (!n) {
                return xstrdup("a string does not end on its line, or has a "
                               "\"#\" in it");
            }
            add_token(dot, p + 1, n - 2, true, line);
        } else if (*p == (dot->is_in_attributes ? ']' : '[')) {
            dot->is_in_attributes = !dot->is_in_attributes;
        } else if (name_length(p)) {
            n = name_length(p);
            add_token(dot, p, n, true, line);
        } else if (!strncmp(p, "--", 2) || !strncmp(p, "->", 2)) {
            n = 2;
            add_token(dot, "--", n, false, line);
        } else if (!isspace((unsigned char) *p)) {
            add_token(dot, p, n, false, line);
        }
    }
    return NULL;
}

/* Parsing. */

static bool
take_sign(struct dot *dot, const char *sign)
{
    bool is_next = (dot->next < dot->n && !dot->tokens[dot->next].is_name
                    && !strcmp(dot->tokens[dot->next].text, sign));

    dot->next += is_next;
    return is_next;
}

/* Returns NULL if something else is next. */
static const char *
take_name(struct dot *dot)
{
    return (dot->next < dot->n && dot->tokens[dot->next].is_name
            ? dot->tokens[dot->next++].text : NULL);
}

static char *
take_end(struct dot *dot, const char *name)
{
    const char *port = name && take_sign(dot, ":") ? take_name(dot) : NULL;
    unsigned int number;

    if (!port || !str_to_uint(port, 10, &number) || !number
        || number >= ofp_to_u16(OFPP_MAX)) {
        return xstrdup("each end of a link is SWITCH:PORT, with the number of "
                       "the port");
    }
    return dot->take_end(name, u16_to_ofp(number), dot->aux);
}

static char *
take_statement(struct dot *dot)
{
    const char *name = take_name(dot);
    size_t start = dot->next;
    char *error;

    if (!name || !strcasecmp(name, "subgraph")) {
        return xstrdup("expected a link, such as s1:2 -- s2:1, or \"}\"");
    } else if (take_sign(dot, "=")) {
        return take_name(dot) ? NULL : xstrdup("expected a value");
    } else if (!take_sign(dot, ":") && !take_sign(dot, "--")) {
        return NULL;
    }

    dot->next = start;
    error = take_end(dot, name);
    if (!error && !take_sign(dot, "--")) {
        error = xstrdup("expected \"--\" and the other end of the link");
    }
    return error ? error : take_end(dot, take_name(dot));
}

static char *
take_graph(struct dot *dot)
{
    const char *kind = take_name(dot);

    if (kind && !strcasecmp(kind, "strict")) {
        kind = take_name(dot);
    }
    take_name(dot);
    if (!kind || (strcasecmp(kind, "graph") && strcasecmp(kind, "digraph"))
        || !take_sign(dot, "{")) {
        return xstrdup("the file must begin with \"graph {\"");
    }

    while (!take_sign(dot, "}")) {
        char *error = take_sign(dot, ";") ? NULL : take_statement(dot);

        if (error) {
            return error;
        }
    }
    if (dot->next < dot->n) {
        dot->next++;
        return xstrdup("something follows the graph");
    }
    return NULL;
}

char *
attendre_read_dot(const char *file_name, attendre_dot_end_func *func,
                  void *aux)
{
    struct dot dot = { .take_end = func, .aux = aux };
    char *error = attendre_read_lines(file_name, split_line, &dot);

    if (!error) {
        char *cause = take_graph(&dot);

        error = attendre_file_error(
            file_name, dot.next ? dot.tokens[dot.next - 1].line : 0, cause);
    }
    while (dot.n) {
        free(dot.tokens[--dot.n].text);
    }
    free(dot.tokens);
    return error;
}
