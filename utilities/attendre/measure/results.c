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

#include "results.h"

#include <stdio.h>

#include "openvswitch/json.h"
#include "util.h"
#include "utilities/attendre/tool/tool.h"

char *
results_format_cell(const struct results *results,
                    const struct results_row *row, size_t column)
{
    int decimals = results->layout->columns[column].decimals;

    return (decimals == COLUMN_OF_TEXT ? xstrdup(row->cells[column].text)
            : xasprintf("%.*f", decimals, row->cells[column].number));
}

/* Without a 'row', prints the headings. */
static void
print_row(const struct results *results, const struct results_row *row)
{
    const struct results_column *columns = results->layout->columns;

    if (tool_wants_json()) {
        return;
    }
    tool_end_progress();
    for (size_t i = 0; columns[i].key; i++) {
        char *text = (row ? results_format_cell(results, row, i)
                          : xstrdup(columns[i].heading));

        printf("%s%*s", i ? "  " : "",
               (columns[i].decimals == COLUMN_OF_TEXT ? -columns[i].width
                                                      : columns[i].width),
               text);
        free(text);
    }
    putchar('\n');
    fflush(stdout);
}

void
results_init(struct results *results, const struct results_layout *layout)
{
    *results = (struct results) { .layout = layout };
    print_row(results, NULL);
}

void
results_add(struct results *results, const struct results_row *row)
{
    if (results->n >= results->allocated) {
        results->rows = x2nrealloc(results->rows, &results->allocated,
                                   sizeof *results->rows);
    }
    results->rows[results->n++] = *row;
    print_row(results, row);
}

void
results_uninit(struct results *results)
{
    for (size_t i = 0; i < results->n; i++) {
        free(results->rows[i].samples);
    }
    free(results->rows);
}

static int
compare_doubles(const void *a_, const void *b_)
{
    const double *a = a_;
    const double *b = b_;

    return *a < *b ? -1 : *a > *b;
}

void
results_summarize(const double values[], size_t n,
                  struct results_cell cells[2])
{
    double *sorted = xmemdup(values, n * sizeof *values);

    qsort(sorted, n, sizeof *sorted, compare_doubles);
    cells[0].number = sorted[(n - 1) / 2];
    cells[1].number = sorted[n - 1];
    free(sorted);
}

struct json *
results_to_json(const struct results *results)
{
    const struct results_column *columns = results->layout->columns;
    struct json *rows = json_array_create_empty();

    for (size_t i = 0; i < results->n; i++) {
        struct json *row = json_object_create();

        for (size_t j = 0; columns[j].key; j++) {
            char *text = results_format_cell(results, &results->rows[i], j);

            json_object_put(row, columns[j].key,
                            (columns[j].decimals == COLUMN_OF_TEXT
                             ? json_string_create(text)
                             : json_real_create(strtod(text, NULL))));
            free(text);
        }
        json_array_add(rows, row);
    }
    return rows;
}
