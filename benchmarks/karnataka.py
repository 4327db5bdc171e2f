"""Fits on half of the Karnataka villages, over HTTP, and forecasts the others beside the plain mean.

The data are Banerjee, Chandrasekhar, Duflo and Jackson's: a lender told village leaders of its loans.
"""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from app.engine.arrays import Floats
from app.launch.client import Client, temporary_service
from app.web.spreadsheets import csv_file
from benchmarks.common import command_line, print_table
from benchmarks.grid_rounds import Document

Table = list[dict[str, str]]


def _read(path: Path) -> Table:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


class Villages:
    """Some of the villages, as one network with a campaign that has an audience for each."""

    def __init__(self, client: Client, names: list[str], households: Table, edges: Table) -> None:
        self._client, self._households = client, [row for row in households if row["village"] in names]
        ties = ((row["source"], row["target"]) for row in edges if row["village"] in names)
        users = csv_file(["user", "village"], ((row["user"], row["village"]) for row in self._households))
        files = {"edges": io.BytesIO(csv_file(["source", "target"], ties)), "users": io.BytesIO(users)}
        self._network = client.run_job("/v1/networks", files=files, data={"direction": "undirected"})["id"]
        self.leaders = [row["user"] for row in self._households if row["leader"] == "1"]
        self.joined = [row["user"] for row in self._households if row["leader"] == row["adopted"] == "1"]
        payments = {"segments": [{"where": {"village": name}, "value": 1} for name in names]}
        terms = {"name": "loans", "payments": payments, "max_seeds": len(self.leaders)}
        self._campaign = client.call("POST", "/v1/campaigns", json=terms)["id"]
        took = [[int(row["adopted"]) for row in self._households if row["village"] == name] for name in names]
        self.sizes, self.adopters = np.array([*map(len, took)]), np.array([*map(sum, took)])

    def fit(self) -> Document:
        """A leader who took a loan counts as a seed that agreed."""
        request = {"network_id": self._network, "campaign_ids": [self._campaign], "solver": "degree"}
        allocation = self._client.run_job("/v1/allocations", json=request | {"candidates": {"user": self.leaders}})
        heard_of = (row for row in self._households if "1" in (row["leader"], row["adopted"]))
        rows = ((row["user"], "adopted" if row["adopted"] == "1" else "declined") for row in heard_of)
        files, path = {"outcomes": io.BytesIO(csv_file(["user", "event"], rows))}, f"/v1/allocations/{allocation['id']}"
        (bill,) = self._client.run_job(f"{path}/outcomes", files=files, data={"time_limit": "60"})["campaigns"]
        return {"acceptance": bill["acceptance"]} | {term: bill[term]["estimate"] for term in ("virality", "organic")}

    def forecast(self, seeds: list[str], terms: Document) -> Floats:
        """[villages]"""
        request = {"network_id": self._network, "seeds": {self._campaign: seeds}, "overrides": {self._campaign: terms}}
        (campaign,) = self._client.run_job("/v1/evaluations", json=request | {"runs": 0})["campaigns"]
        return np.array([audience["reach"]["mean"] for audience in campaign["audiences"]])


def rows(folder: Path, splits: int) -> Iterator[list[object]]:
    households, edges = _read(folder / "households.csv"), _read(folder / "edges.csv")
    names, scores, fits = sorted({row["village"] for row in households}), defaultdict(list), []
    with temporary_service() as client:
        for split in range(splits):
            shuffled = np.random.default_rng(split).permutation(names).tolist()
            halves = [Villages(client, own, households, edges) for own in (shuffled[::2], shuffled[1::2])]
            for known, new in (halves, halves[::-1]):
                fits.append(terms := known.fit())
                forecasts = {
                    "Without the terms": new.forecast(new.leaders, {}),
                    "Fitted": new.forecast(new.leaders, terms),
                    "Fitted, and told which leaders joined": new.forecast(new.joined, terms | {"acceptance": 1}),
                    "The plain mean": new.sizes * known.adopters.sum() / known.sizes.sum(),
                }
                for way, own in forecasts.items():
                    scores[way].append((own.sum() / new.adopters.sum(), np.mean(abs(own - new.adopters) / new.sizes)))
    for way, pairs in scores.items():
        totals, misses = np.array(pairs).T
        yield [way, f"{totals.mean():.2f} ({totals.min():.2f} to {totals.max():.2f})", f"{100 * misses.mean():.1f}"]
    for term in ("virality", "organic"):
        yield [
            f"Fitted `{term}`",
            "{:.3f} ({:.3f} to {:.3f})".format(*np.quantile([f[term] for f in fits], [0.5, 0, 1])),
            "",
        ]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--splits", type=int, default=5, help="each is used both ways round")
    options = parser.parse_args()
    header = ["forecast", "households, over the truth", "mean miss of a village's take-up, points"]
    print_table("The other half of the villages", header, rows(options.data / "field/karnataka", options.splits))


if __name__ == "__main__":
    main()
