"""Reruns the benchmarks one after another, each in a process of its own, and prints their tables as Markdown."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

from benchmarks.common import command_line

# By group: each benchmark's module and options.
GROUPS = {
    "speed": (
        "certificates",
        "fractional",
        "large_cascades",
        "sampling",
        "latency",
        "grid",
        "on_time",
        "scale",
        "workers",
        "khan --only timed",
        "long --parts timed",
        "du --timed",
        "learning --only timed",
        "ingest",
        "polling",
        "stalls",
        "soak",
    ),
    "features": ("single_runs", "waves", "changes", "people", "calibration", "karnataka"),
    "papers": (
        "datta",
        "chen",
        "du",
        "khan --only paper --full",
        "khan --only weighted-cascade",
        "long --parts attributes ic lt ages k-max",
        "learning --only quality",
    ),
    "largest": ("scale --users 5000000", "du --million"),
}
# By benchmark: the options that are passed on to it, where they are given.
PASSED_ON = {
    "large_cascades": ("pmc", "pacim", "subsim"),
    "peers": ("subsim", "opim", "plot"),
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=["speed", "features", "papers"])
    parser.add_argument("--modules", nargs="+", help="only these modules of those groups")
    parser.add_argument("--pmc", type=Path, help="PMC's binary, for `large_cascades`")
    parser.add_argument("--pacim", type=Path, help="PaC-IM's binary, likewise")
    parser.add_argument("--subsim", type=Path, help="SUBSIM's binary, likewise; with --opim, `peers` is run too")
    parser.add_argument("--opim", type=Path, help="OPIM 1.1's binary")
    parser.add_argument("--plot", type=Path, help="where that comparison is drawn")
    options = parser.parse_args()
    if options.opim and not options.subsim:
        parser.error("--opim needs --subsim")
    commands = [line.split() for group in options.groups for line in GROUPS[group]]
    if options.opim:
        commands.append(["peers"])
    if unknown := set(options.modules or ()) - {name for name, *_ in commands}:
        parser.error(f"these groups have no module {', '.join(sorted(unknown))}")
    commands = [command for command in commands if not options.modules or command[0] in options.modules]
    failed = []
    for name, *own in commands:
        print(f"\n## {' '.join([name, *own])}", flush=True)
        own += [f"--{option}={value}" for option in PASSED_ON.get(name, ()) if (value := getattr(options, option))]
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", f"--data={options.data}", *own]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
