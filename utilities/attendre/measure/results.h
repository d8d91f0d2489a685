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

#ifndef ATTENDRE_RESULTS_H
#define ATTENDRE_RESULTS_H 1

/* The results of one experiment.  The caller owns the table.  This is for one
 * thread. */

#include <stdbool.h>
#include <stddef.h>

#define RESULTS_MAX_COLUMNS 8
#define COLUMN_OF_TEXT (-1)

struct results_column {
    const char *key;            /* For JSON. */
    const char *heading;
    int width;
    int decimals;               /* Or COLUMN_OF_TEXT. */
};

struct results_layout {
    const char *key;
    const char *title;
    const char *explanation;
    struct results_column columns[RESULTS_MAX_COLUMNS + 1];

    /* The first 'n_settings' columns say what was measured.  The plot has a
     * row's samples if it has any, and otherwise the column 'plotted'. */
    size_t n_settings;
    size_t plotted;
};

struct results_row {
    struct results_cell {
        double number;
        const char *text;
    } cells[RESULTS_MAX_COLUMNS];

    double *samples;            /* Of each update, in ms.  May be null. */
    size_t n_samples;
};

struct results {
    const struct results_layout *layout;
    struct results_row *rows;
    size_t n, allocated;
    bool has_fault;             /* The switch broke a promise of OpenFlow. */
};

/* Unless the user wants JSON, these print the headings, and each row as it
 * comes.  The table takes the row's samples. */
void results_init(struct results *, const struct results_layout *);
void results_add(struct results *, const struct results_row *);
void results_uninit(struct results *);

/* Stores the median and the maximum of the 'n' 'values' in two 'cells'. */
void results_summarize(const double values[], size_t n,
                       struct results_cell cells[2]);

/* The caller must free what these return. */
char *results_format_cell(const struct results *, const struct results_row *,
                          size_t column);
struct json *results_to_json(const struct results *);

#endif /* measure/results.h */
