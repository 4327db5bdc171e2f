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
        "sampling",
        "latency",
        "scale",
        "workers",
        "khan --only timed",
        "long --parts timed",
        "du --timed",
        "learning --only timed",
        "ingest",
        "polling",
        "soak",
    ),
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


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=["speed", "papers"])
    parser.add_argument("--subsim", type=Path, help="SUBSIM's binary; with --opim, the peers are compared too")
    parser.add_argument("--opim", type=Path, help="OPIM 1.1's binary")
    parser.add_argument("--plot", type=Path, default=Path("docs/peers.svg"), help="where that comparison is drawn")
    options = parser.parse_args()
    if bool(options.subsim) != bool(options.opim):
        parser.error("--subsim and --opim go together")
    commands = [line.split() for group in options.groups for line in GROUPS[group]]
    if options.subsim:
        commands.append(["peers", f"--subsim={options.subsim}", f"--opim={options.opim}", f"--plot={options.plot}"])
    failed = []
    for name, *own in commands:
        print(f"\n## {' '.join([name, *own])}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", f"--data={options.data}", *own]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
