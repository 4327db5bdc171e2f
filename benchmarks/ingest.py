"""Uploads over HTTP: the public files against their known counts, and a large CSV's time and memory. Linux only."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.launch.client import Client, temporary_service
from benchmarks.common import command_line, peak_gigabytes_in, print_table, timed

EDGES_PER_USER = 20
FORMS = ("numbers", "names and probabilities")


def upload(client: Client, files: dict[str, Path], fields: dict[str, str]) -> Any:
    with ExitStack() as stack:
        parts = {part: stack.enter_context(path.open("rb")) for part, path in files.items()}
        return client.run_job("/v1/networks", files=parts, data=fields)


def public_files(data: Path) -> Iterator[list[object]]:
    wrong = 0
    with temporary_service() as client:
        for row in json.loads((data / "expected.json").read_text()):
            network = upload(client, {part: data / file for part, file in row["files"].items()}, row["fields"])
            right = (network["users"], network["edges"]) == (row["users"], row["edges"])
            wrong += not right
            verdict = "yes" if right else f"NO: {row['users']:,} and {row['edges']:,}"
            yield [row["files"]["edges"], f"{network['users']:,}", f"{network['edges']:,}", verdict]
    if wrong:
        raise SystemExit(f"{wrong} files were read with other counts than expected.")


def write_csv(path: Path, edges: int, form: str) -> None:
    """Distinct edges in random order, whose sources follow a power law."""
    random, users = np.random.default_rng(0), edges // EDGES_PER_USER
    drawn = edges + edges // 4  # some are repeats
    sources, targets = (users * random.random(drawn) ** 3).astype(np.int64), random.integers(users, size=drawn)
    pairs = np.sort((sources * users + targets)[sources != targets])
    pairs = random.permutation(pairs[np.diff(pairs, prepend=-1) > 0])[:edges]
    ids = pa.array(random.permutation(users) if form == "numbers" else [f"user_{n:x}" for n in range(users)])
    columns = {"source": ids.take(pairs // users), "target": ids.take(pairs % users)}
    if form != "numbers":
        columns["probability"] = pa.array(random.integers(1, 1000, size=edges) / 10_000)
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


class Process:
    def __init__(self, pid: int) -> None:
        self.pid, self._folder = pid, Path("/proc", str(pid))

    def children(self) -> set[int]:
        return {int(pid) for task in self._folder.glob("task/*/children") for pid in task.read_text().split()}

    def child(self, command: str, other_than: Collection[int] = ()) -> Process:
        commands = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in self.children() if pid not in other_than}
        return next(Process(pid) for pid, line in commands.items() if f"\0{command}\0" in line)

    def peak_gigabytes(self) -> float:
        return peak_gigabytes_in(self._folder / "status")

    def cpu_seconds(self) -> float:
        user, system = (self._folder / "stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def large_file(edges: int, form: str) -> list[object]:
    """On a fresh service, so that the peaks are this upload's."""
    with tempfile.TemporaryDirectory() as folder, temporary_service() as client:
        path, api = Path(folder, "edges.csv"), Process(os.getpid()).child("serve")
        worker = api.child("worker")
        write_csv(path, 1000 * EDGES_PER_USER, form)
        upload(client, {"edges": path}, {})  # loads what is imported late
        write_csv(path, edges, form)
        api_before, cpu_before = api.peak_gigabytes(), api.cpu_seconds() + worker.cpu_seconds()
        network, seconds = timed(lambda: upload(client, {"edges": path}, {}))
        if network["edges"] != edges:
            raise SystemExit(f"{edges:,} edges were sent, but {network['edges']:,} were read.")
        return [
            *(form, f"{edges:,}", f"{path.stat().st_size / 1e6:,.0f}", f"{seconds:.1f}"),
            f"{api.cpu_seconds() + worker.cpu_seconds() - cpu_before:.1f}",
            f"{worker.peak_gigabytes():.2f}",
            f"{api_before:.2f} to {api.peak_gigabytes():.2f}",
        ]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=("counts", "timed"), help="run one part")
    parser.add_argument("--edges", type=int, default=20_000_000, help="in the larger of the generated files")
    options = parser.parse_args()
    if options.only != "timed":
        print_table("Public files", ("file", "users", "edges", "as expected"), public_files(options.data))
    if options.only != "counts":
        header = ("columns", "edges", "file, MB", "seconds", "CPU seconds", "worker's peak, GB", "API's peak, GB")
        rows = (large_file(edges, form) for form in FORMS for edges in (options.edges // 10, options.edges))
        print_table("A generated CSV, from the first byte sent to a ready network", header, rows)


if __name__ == "__main__":
    main()
