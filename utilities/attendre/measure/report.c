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

#include "report.h"

#include <math.h>

#include "openvswitch/dynamic-string.h"
#include "results.h"
#include "timeval.h"
#include "util.h"

/* In pixels. */
#define WIDTH 760
#define LABEL_WIDTH 330
#define BAR_WIDTH 350
#define BAR_PITCH 20
#define AXIS_X 70
#define AXIS_Y 200
#define PLOT_HEIGHT 170
#define PLOT_WIDTH 660

static void
put_escaped(struct ds *s, const char *text)
{
    for (; *text; text++) {
        if (strchr("<>&\"", *text)) {
            ds_put_format(s, "&#%d;", *text);
        } else {
            ds_put_char(s, *text);
        }
    }
}

static void
put_cell(struct ds *s, const struct results *results,
         const struct results_row *row, size_t column)
{
    char *text = results_format_cell(results, row, column);

    put_escaped(s, text);
    free(text);
}

static void
put_settings(struct ds *s, const struct results *results,
             const struct results_row *row)
{
    for (size_t i = 0; i < results->layout->n_settings; i++) {
        ds_put_format(s, "%s%s ", i ? ", " : "",
                      results->layout->columns[i].heading);
        put_cell(s, results, row, i);
    }
}

static void
put_table(struct ds *s, const struct results *results)
{
    const struct results_column *columns = results->layout->columns;

    ds_put_cstr(s, "<table>\n<tr>");
    for (size_t i = 0; columns[i].key; i++) {
        ds_put_format(s, "<th>%s</th>", columns[i].heading);
    }
    for (size_t i = 0; i < results->n; i++) {
        ds_put_cstr(s, "</tr>\n<tr>");
        for (size_t j = 0; columns[j].key; j++) {
            ds_put_cstr(s, "<td>");
            put_cell(s, results, &results->rows[i], j);
            ds_put_cstr(s, "</td>");
        }
    }
    ds_put_cstr(s, "</tr>\n</table>\n");
}

static void
start_plot(struct ds *s, size_t height)
{
    ds_put_format(s, "<svg width=\"%d\" "
                  "height=\"%"PRIuSIZE"\" font-size=\"13\">\n", WIDTH, height);
}

static void
start_text(struct ds *s, double x, double y, const char *anchor)
{
    ds_put_format(s, "<text x=\"%.1f\" y=\"%.1f\" text-anchor=\"%s\">", x, y,
                  anchor);
}

static void
put_bars(struct ds *s, const struct results *results)
{
    size_t plotted = results->layout->plotted;
    double max = 0;

    for (size_t i = 0; i < results->n; i++) {
        max = fmax(max, results->rows[i].cells[plotted].number);
    }

    start_plot(s, (results->n + 2) * BAR_PITCH);
    start_text(s, LABEL_WIDTH, 14, "start");
    ds_put_format(s, "%s</text>\n", results->layout->columns[plotted].heading);
    for (size_t i = 0; i < results->n; i++) {
        const struct results_row *row = &results->rows[i];
        double width = max ? row->cells[plotted].number / max * BAR_WIDTH : 0;
        double y = (double) (i + 1) * BAR_PITCH;

        start_text(s, LABEL_WIDTH - 8, y + 14, "end");
        put_settings(s, results, row);
        ds_put_format(s, "</text>\n<rect x=\"%d\" y=\"%.1f\" width=\"%.1f\" "
                      "height=\"15\" fill=\"#36a\"/>\n", LABEL_WIDTH, y + 2,
                      width);
        start_text(s, LABEL_WIDTH + width + 6, y + 14, "start");
        put_cell(s, results, row, plotted);
        ds_put_cstr(s, "</text>\n");
    }
    ds_put_cstr(s, "</svg>\n");
}

static void
put_samples(struct ds *s, const struct results *results,
            const struct results_row *row)
{
    double max = 1;

    for (size_t i = 0; i < row->n_samples; i++) {
        max = fmax(max, ceil(row->samples[i]));
    }

    start_plot(s, AXIS_Y + 40);
    start_text(s, AXIS_X, 14, "start");
    ds_put_format(s, "%s of each update; ",
                  results->layout->columns[results->layout->plotted].heading);
    put_settings(s, results, row);
    ds_put_cstr(s, "</text>\n");

    for (int i = 0; i <= 2; i++) {
        double y = AXIS_Y - i * PLOT_HEIGHT / 2.0;

        ds_put_format(s, "<path d=\"M%d %.1fh%d\" stroke=\"#ccc\"/>\n", AXIS_X,
                      y, PLOT_WIDTH);
        start_text(s, AXIS_X - 8, y + 4, "end");
        ds_put_format(s, "%g</text>\n", max * i / 2);
    }
    start_text(s, AXIS_X, AXIS_Y + 20, "start");
    ds_put_cstr(s, "update 1</text>\n");
    start_text(s, AXIS_X + PLOT_WIDTH, AXIS_Y + 20, "end");
    ds_put_format(s, "%"PRIuSIZE"</text>\n", row->n_samples);

    for (size_t i = 0; i < row->n_samples; i++) {
        ds_put_format(s, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"2\" "
                      "fill=\"#36a\"/>\n",
                      (AXIS_X + PLOT_WIDTH * ((double) i + 0.5)
                                / (double) row->n_samples),
                      AXIS_Y - row->samples[i] / max * PLOT_HEIGHT);
    }
    ds_put_cstr(s, "</svg>\n");
}

static void
put_section(struct ds *s, const struct results *results)
{
    ds_put_format(s, "<h2>%s</h2>\n<p>%s</p>\n", results->layout->title,
                  results->layout->explanation);
    if (results->has_fault) {
        ds_put_cstr(s, "<p><strong>This switch has the fault.</strong></p>\n");
    }

    if (!results->rows[0].samples) {
        put_bars(s, results);
    }
    for (size_t i = 0; i < results->n && results->rows[i].samples; i++) {
        put_samples(s, results, &results->rows[i]);
    }
    put_table(s, results);
}

void
report_format(const char *switch_name, const struct results *results,
              size_t n, struct ds *s)
{
    ds_put_cstr(s, "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n"
                "<meta charset=\"utf-8\"/>\n<title>Measurements</title>\n"
                "<style>\n"
                "body { font-family: sans-serif; max-width: 50em; "
                "margin: 2em auto }\n"
                "td, th { padding: 0 0.7em; text-align: right }\n"
                "strong { color: #b00 }\n"
                "</style>\n</head>\n<body>\n<h1>How ");
    put_escaped(s, switch_name);
    ds_put_cstr(s, " takes updates</h1>\n<p>Measured by ovs-attendre on ");
    ds_put_strftime_msec(s, "%Y-%m-%d at %H:%M UTC.</p>\n", time_wall_msec(),
                         true);

    for (size_t i = 0; i < n; i++) {
        put_section(s, &results[i]);
    }
    ds_put_cstr(s, "</body>\n</html>\n");
}
