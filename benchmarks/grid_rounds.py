"""Ordinary rounds, in the API's own terms, so that every release can be asked the same."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from app.engine.model.network import Network
from app.launch.client import Client

Document = dict[str, Any]

# Besides the network. In the grid, each value meets each value of every other factor.
FACTORS: dict[str, tuple[Any, ...]] = {
    "probability": ("weighted_cascade", "trivalency", "0.02"),
    "prices": ("flat", "by followers"),
    "campaigns": (1, 3, 8),
    "caps": ("no", "loose", "tight"),
    "quota": (False, True),
    "rivals": (False, True),
    "virality": ("1", "0.6", "mixed"),
    "wave": (False, True),
}
_SEEDS = 20  # of a campaign, or about as many as its budget buys


@dataclass(frozen=True)
class Graph:
    """`attributes` are the columns of its users file."""

    network: Network
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def followers(self) -> np.ndarray:
        return np.bincount(self.network.sources, minlength=self.network.users)


@dataclass(frozen=True)
class GridRound:
    name: str
    graph: str
    campaigns: Sequence[Document]
    probability: str = "weighted_cascade"
    priced: bool = False  # whether a seed costs 5 plus half its followers, and not 1
    wave: bool = False  # whether one user in a hundred has adopted already
    rules: Document = field(default_factory=dict)


def _pairwise(factors: dict[str, tuple[Any, ...]]) -> Iterator[Document]:
    """Few rows that hold every pair of values, chosen greedily."""

    def pairs(row: Document) -> set[Any]:
        return set(itertools.combinations(row.items(), 2))

    rows = [dict(zip(factors, values, strict=True)) for values in itertools.product(*factors.values())]
    alone = [row for row in rows if row["campaigns"] > 1 or not (row["rivals"] or row["virality"] == "mixed")]
    legal = [(row, pairs(row)) for row in alone if not (row["rivals"] and row["virality"] == "mixed")]
    missing = set().union(*(own for _, own in legal))
    while missing:
        row, own = max(legal, key=lambda each: len(each[1] & missing))
        missing -= own
        yield row


def _campaign(row: Document, number: int, users: int) -> Document:
    is_priced, payment = row["prices"] != "flat", 1 + number % 3
    terms: Document = {"budget": 10 * _SEEDS} if is_priced else {"max_seeds": _SEEDS}
    terms["payments"] = (
        payment if number % 2 == 0 else {"default": 1, "segments": [{"where": {"group": 1}, "value": 4}]}
    )
    if row["caps"] != "no":
        terms["max_payment"] = payment * (users // 2 if row["caps"] == "loose" else 3 * _SEEDS)
    if row["quota"] and number == 0:
        terms["quotas"] = [{"where": {"group": 0}, "min_reach": _SEEDS // 2}]
    if row["virality"] != "1":
        terms["virality"] = 0.6 if row["virality"] == "0.6" else (0.5, 0.8, 1.1)[number % 3]
    return terms


def crossed_rounds(users_of: dict[str, int]) -> list[GridRound]:
    """On the graphs of these names, which have an attribute `group` from 0 to 3."""
    rounds = []
    for row in _pairwise({"graph": tuple(users_of)} | FACTORS):
        words = [
            row["graph"],
            row["probability"].replace("weighted_cascade", "weighted"),
            f"{row['campaigns']} campaigns",
        ]
        words += [f"prices {row['prices']}", f"{row['caps']} caps", f"virality {row['virality']}"]
        name = ", ".join([*words, *(factor for factor in ("quota", "rivals", "wave") if row[factor])])
        campaigns = [_campaign(row, number, users_of[row["graph"]]) for number in range(row["campaigns"])]
        rules = {"competition": True} if row["rivals"] else {}
        priced = row["prices"] != "flat"
        rounds.append(GridRound(name, row["graph"], campaigns, row["probability"], priced, row["wave"], rules))
    return rounds


def in_groups(network: Network) -> Graph:
    return Graph(network, {"group": np.random.default_rng(0).integers(4, size=network.users)})


def _csv(**columns: Any) -> bytes:
    pyarrow.csv.write_csv(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def upload(client: Client, graph: Graph, probability: str) -> str:
    """A user's id is its number."""
    files = {"edges": io.BytesIO(_csv(source=graph.network.sources, target=graph.network.targets()))}
    if graph.attributes:
        files["users"] = io.BytesIO(_csv(user=np.arange(graph.network.users), **graph.attributes))
    options = {"probability": probability, "direction": "directed"}
    return str(client.run_job("/v1/networks", files=files, data=options)["id"])


def pose(client: Client, round_: GridRound, graph: Graph, network_id: str) -> Document:
    """Makes its campaigns, and gives the request. Raises `LaunchError` where a release lacks one of the terms."""
    ids, users = [], graph.network.users
    for number, terms in enumerate(round_.campaigns):
        ids.append(client.call("POST", "/v1/campaigns", json={"name": f"campaign {number}", **terms})["id"])
        if round_.priced:
            prices = _csv(user=np.arange(users), value=5 + graph.followers / 2)
            client.call("PUT", f"/v1/campaigns/{ids[-1]}/costs", content=prices)
    request = {"network_id": network_id, "campaign_ids": ids, **round_.rules}
    if round_.wave:
        adopters = np.array_split(np.random.default_rng(1).permutation(users)[: len(ids) * users // 100], len(ids))
        request["adopted"] = {own: list(map(str, each)) for own, each in zip(ids, adopters, strict=True)}
    return request
