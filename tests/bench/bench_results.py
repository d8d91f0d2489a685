# Copyright (c) 2026 The Attendre Authors.
#
# Licensed under the Apache License, Version 2.0 (the "License");
# you may not use this file except in compliance with the License.
# You may obtain a copy of the License at:
#
#     http://www.apache.org/licenses/LICENSE-2.0
#
# Unless required by applicable law or agreed to in writing, software
# distributed under the License is distributed on an "AS IS" BASIS,
# WITHOUT WARRANTIES OR CONDITIONS OF ANY KIND, either express or implied.
# See the License for the specific language governing permissions and
# limitations under the License.

"""Reads the experiments' CSV files."""

import csv
import operator
import statistics
from collections import defaultdict

AT_LEAST, AT_MOST = (operator.ge, "at least"), (operator.le, "at most")


def percentile(percent):
    """Returns a function for the nearest rank, so no value is invented."""
    return lambda values: sorted(values)[-(-len(values) * percent // 100) - 1]


class Results:
    """Those of one experiment.  There are none if it has not run."""

    def __init__(self, directory, experiment):
        self.runs = defaultdict(lambda: defaultdict(list))
        path = directory / f"{experiment}.csv"
        if path.exists():
            with open(path, newline="") as file:
                for row in csv.DictReader(file):
                    key = row["case"], row["variant"], row["metric"]
                    self.runs[key][row["run"]].append(float(row["value"]))
        self.cases = list(dict.fromkeys(case for case, _, _ in self.runs))

    def by_run(self, case, variant, metric, summary=statistics.median):
        """Returns one figure for each run."""
        runs = self.runs.get((str(case), variant, metric), {})
        return [summary(values) for values in runs.values()]

    def median(self, *args):
        return statistics.median(self.by_run(*args))

    def samples(self, case, variant, metric):
        return sum(self.by_run(case, variant, metric, list), [])
