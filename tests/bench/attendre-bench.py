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

"""Measures Attendre against the stock switch.  See docs/performance.md."""

import argparse
import csv
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import namedtuple
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
sys.path += [str(TOP / "tests/attendre/lib"), str(TOP / "python")]

import bench_control  # noqa: E402
import bench_meter  # noqa: E402
import bench_proxy  # noqa: E402
import bench_report  # noqa: E402
import bench_setup_rate  # noqa: E402
import bench_shadow  # noqa: E402
import bench_tcp  # noqa: E402
import bench_throughput  # noqa: E402
import bench_trace  # noqa: E402
import bench_updates  # noqa: E402
from bench_lab import Failure, Lab, take_turns  # noqa: E402

EXPERIMENTS = {
    "throughput": bench_throughput.plan_throughput,
    "instructions": bench_throughput.plan_instructions,
    "setup-rate": bench_setup_rate.plan,
    "release": bench_control.plan_release,
    "flow-mods": bench_control.plan_flow_mods,
    "memory": bench_control.plan_memory,
    "meter": bench_meter.plan,
    "delays": bench_control.plan_delays,
    "tcp": bench_tcp.plan,
    "barriers": bench_updates.plan_barriers,
    "reroute": bench_updates.plan_reroute,
    "proxy": bench_proxy.plan,
    "trace": bench_trace.plan,
    "shadow": bench_shadow.plan,
}

Scale = namedtuple("Scale", """n_runs n_long_runs seconds long_seconds
    n_established n_cases n_counted n_bisections
    n_probes n_flow_mods n_holds n_connections hops gaps
    barrier_cases n_path_pairs drain_ms answer_delays_ms meter_bursts
    trace_sizes tcp_filter""", defaults=[""])
FULL = Scale(n_runs=5, n_long_runs=3, seconds=2, n_cases=5, n_counted=500000,
             n_bisections=3, n_probes=200, n_flow_mods=100000, n_holds=60000,
             n_connections=1000, hops=(2, 3, 4), gaps=(1, 2, 4, 8, 16, 32),
             barrier_cases=((1000, 300), (100000, 30)), n_path_pairs=50,
             drain_ms=20, answer_delays_ms=(5, 20, 100),
             meter_bursts=(10, 50, None), long_seconds=60,
             n_established=100000,
             trace_sizes=((10, 1000), (10, 10000), (100, 10000)))
QUICK = Scale(n_runs=1, n_long_runs=1, seconds=0.5, n_cases=2, n_counted=50000,
              n_bisections=0, n_probes=20, n_flow_mods=10000, n_holds=6000,
              n_connections=30, hops=(3,), gaps=(1, 32),
              barrier_cases=((1000, 30),), n_path_pairs=2, drain_ms=200,
              answer_delays_ms=(20,), meter_bursts=(10, None),
              long_seconds=1, n_established=3000,
              trace_sizes=((10, 1000), (20, 2000)))


class Progress:
    """One line, which a terminal overwrites."""

    def __init__(self, n_steps):
        self.n_steps, self.n_started = n_steps, 0
        self.start = time.monotonic()

    def begin(self, experiment, step):
        self.n_started += 1
        self.step = f"{experiment}, {'/'.join(step.variants)}, run {step.run}"
        self.show()

    def show(self, detail=None):
        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        line = (f"[{self.n_started}/{self.n_steps} {minutes}:{seconds:02}] "
                + self.step + (f": {detail}" if detail else ""))
        if sys.stderr.isatty():
            print(f"{line}\033[K", end="\r", file=sys.stderr, flush=True)
        elif not detail:
            print(line, file=sys.stderr, flush=True)


def run_experiment(name, steps, builds, output, progress):
    """Replaces its CSV file only once it is complete."""
    partial = output / f"{name}.partial"
    with open(partial, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["case", "variant", "run", "metric", "value"])
        for step in steps:
            progress.begin(name, step)
            directory = Path(tempfile.mkdtemp(prefix="attendre-bench-"))
            labs = [Lab(builds, variant, step.run, directory, progress.show)
                    for variant in step.variants]
            try:
                for variant, run, case, metric, value in take_turns(
                        labs, step.measure):
                    writer.writerow([str(case), variant, run, metric,
                                     round(value, 4)])
            except (AssertionError, Failure, OSError, RuntimeError,
                    subprocess.SubprocessError) as error:
                sys.exit(f"\nbench: {progress.step}: {error}; the logs are in "
                         f"{directory}")
            shutil.rmtree(directory)
            file.flush()
    partial.replace(output / f"{name}.csv")


def parse_arguments():
    def experiments(text):
        names = [] if text == "none" else text.split(",")
        if unknown := set(names) - set(EXPERIMENTS):
            raise argparse.ArgumentTypeError(f"no experiment {min(unknown)}")
        return names

    parser = argparse.ArgumentParser(prog="make bench BENCHFLAGS=",
                                     description=__doc__)
    for name, meaning in (("ours", "our build tree"),
                          ("stock", "upstream's build tree"),
                          ("output", "directory for the results")):
        parser.add_argument(f"--{name}", required=True, help=meaning,
                            metavar="DIR", type=lambda s: Path(s).absolute())
    parser.add_argument("--quick", action="store_true",
                        help="one short run of each, into DIR/quick")
    parser.add_argument("--only", type=experiments, default=[*EXPERIMENTS],
                        metavar="NAME,...",
                        help=f"some of {', '.join(EXPERIMENTS)}, or none; the "
                        "report keeps the others' last results")
    parser.add_argument("--tcp", default="", metavar="TEXT",
                        help="only the TCP cases with TEXT in their names, "
                        "such as 'os-ken skewed'")
    return parser.parse_args()


def check_requirements(args):
    if args.only and os.geteuid():
        sys.exit("bench: this needs root")
    for build in args.ours, args.stock:
        if not (build / "vswitchd/ovs-vswitchd").exists():
            sys.exit(f"bench: {build} has no vswitchd/ovs-vswitchd")
    for tool, package, needed in (
            ("gnuplot", "gnuplot-nox", True),
            ("valgrind", "valgrind", "instructions" in args.only)):
        if needed and not shutil.which(tool):
            sys.exit(f"bench: {tool} is missing: install the Debian package "
                     + package)
    if ({"throughput", "instructions", "setup-rate"} & set(args.only)
        and b"DPDK" not in subprocess.check_output(
            [args.ours / "vswitchd/ovs-vswitchd", "--version"])):
        sys.exit("bench: this needs a build with DPDK")


def main():
    args = parse_arguments()
    check_requirements(args)
    scale = (QUICK if args.quick else FULL)._replace(tcp_filter=args.tcp)
    output = args.output / "quick" if args.quick else args.output
    output.mkdir(parents=True, exist_ok=True)

    # The TCP client keeps all its connections open.
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE,
                       (min(most_files, 4096), most_files))

    plans = {name: EXPERIMENTS[name](scale) for name in args.only}
    progress = Progress(sum(map(len, plans.values())))
    builds = {"stock": args.stock, "attendre": args.ours}
    for name, steps in plans.items():
        run_experiment(name, steps, builds, output, progress)

    print("\n" + bench_report.write(output))
    print(f"The report, the plots and the raw results are in {output}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
