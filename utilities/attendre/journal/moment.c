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

#include "moment.h"

#include <ctype.h>
#include <stdlib.h>
#include <time.h>

#include "util.h"

#define DAY_SECONDS 86400
#define MAX_SECONDS_DIGITS 11

/* Returns what follows the fraction that may be at 's'. */
static const char *
parse_fraction(const char *s, long long int *usec)
{
    int scale = 1000000;

    *usec = 0;
    if (*s == '.' && isdigit((unsigned char) s[1])) {
        for (s++; isdigit((unsigned char) *s); s++) {
            scale /= 10;
            *usec += (long long int) (*s - '0') * scale;
        }
    }
    return s;
}

/* mktime() would take the 31st of April for the 1st of May. */
static bool
to_seconds(const struct tm *given, const char *zone, time_t *seconds)
{
    struct tm offset = { .tm_gmtoff = 0 };
    struct tm tm = *given;

    if (*zone) {
        const char *rest = strptime(zone, "%z", &offset);

        if (!rest || *rest) {
            return false;
        }
    }
    tm.tm_isdst = -1;
    *seconds = *zone ? timegm(&tm) - offset.tm_gmtoff : mktime(&tm);
    return tm.tm_mday == given->tm_mday;
}

bool
moment_parse(const char *text, long long int latest, long long int *usec)
{
    size_t n_digits = strspn(text, "0123456789");
    time_t last = latest / 1000000;
    bool has_date = text[n_digits] == '-';
    long long int fraction;
    const char *rest;
    time_t seconds;
    struct tm tm;

    if (!has_date && text[n_digits] != ':') {
        rest = parse_fraction(text + n_digits, &fraction);
        if (!n_digits || n_digits > MAX_SECONDS_DIGITS || *rest) {
            return false;
        }
        *usec = strtoll(text, NULL, 10) * 1000000 + fraction;
        return true;
    }

    localtime_r(&last, &tm);
    rest = has_date ? strptime(text, "%Y-%m-%d", &tm) : text;
    rest = rest ? strptime(rest + (*rest == 'T'), "%H:%M:%S", &tm) : NULL;
    if (!rest || !to_seconds(&tm, parse_fraction(rest, &fraction), &seconds)) {
        return false;
    }

    /* A time a little after the end is not meant for the day before. */
    while (!has_date && seconds > last + 3600) {
        seconds -= DAY_SECONDS;
    }
    while (!has_date && seconds + DAY_SECONDS <= last + 3600) {
        seconds += DAY_SECONDS;
    }
    *usec = seconds * 1000000LL + fraction;
    return true;
}

char *
moment_format(long long int usec)
{
    time_t seconds = MAX(usec, 0) / 1000000;
    char text[64];
    struct tm tm;

    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &tm));
    return xasprintf("%s.%06lldZ", text, MAX(usec, 0) % 1000000);
}
