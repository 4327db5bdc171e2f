"""Two waves over HTTP in hidden worlds: does a host who starts by knowing nothing get true forecasts of the second?

The worlds are simulated here, with no code of the engine's.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from app.engine.arrays import Bools, Floats, Ints
from app.engine.model.network import Network
from app.launch.client import Client, temporary_service
from benchmarks.common import command_line, print_table, public_network, timed
from benchmarks.grid_rounds import Document, Graph, upload

INVITED, TRUE_RUNS = 300, 200
KINDS = {
    "suited": "as the model has it",
    "silent": "unprompted buyers tell nobody",
    "late": "they come late, and are heard for one step",
    "clustered": "they cluster",
    "fans": "they follow the hubs",
}
_NOBODY, _SEED, _UNPROMPTED = range(3)


class World:
    """Its virality is 0.4 to 0.9, and each edge and each user's organic rate stray from their means by about half."""

    def __init__(self, network: Network, kind: str, number: int) -> None:
        self._kind, self._random = kind, np.random.default_rng([number, network.users])
        random, followers, users = self._random, network.out_degrees(), network.users
        self.virality, self.rate = random.uniform(0.4, 0.9), random.uniform(0.003, 0.02)
        chances = np.minimum(self.virality * network.probability * random.lognormal(-0.125, 0.5, network.edges), 1)
        self._edges = csr_array((chances, (network.sources, network.targets())), shape=(users, users))
        self._acceptance = random.uniform(0.3, 0.7) / np.sqrt(1 + followers / 50)
        keen = random.lognormal(0, 0.5, users)
        if kind in ("clustered", "fans"):  # around these users, the rate is ten times what it is elsewhere
            centres = np.argsort(-followers)[:INVITED] if kind == "fans" else random.permutation(users)[: users // 50]
            keen[self._edges[centres].indices] *= 10
        self._organic = self.rate * keen / keen.mean()
        self.adopted = np.zeros(users, np.bool_)

    def _spread(self, live: Bools, holders: Ints, fresh: Ints, steps: float = np.inf) -> None:
        """Each user goes to whoever reaches it first, with ties by lot."""
        offsets, targets = self._edges.indptr, self._edges.indices
        while len(fresh) and steps:
            degrees, steps = offsets[fresh + 1] - offsets[fresh], steps - 1
            edges = np.repeat(offsets[fresh] - np.cumsum(degrees) + degrees, degrees) + np.arange(degrees.sum())
            tried = np.flatnonzero(live[edges])
            tried = self._random.permutation(tried[((holders == _NOBODY) & ~self.adopted)[targets[edges[tried]]]])
            told, first = np.unique(targets[edges[tried]], return_index=True)
            holders[told], fresh = holders[np.repeat(fresh, degrees)[tried[first]]], told

    def _run(self, live: Bools, seeds: Ints, unprompted: Ints) -> Ints:
        holders = np.full(len(self.adopted), _NOBODY)
        holders[unprompted[: 0 if self._kind == "late" else None]], holders[seeds] = _UNPROMPTED, _SEED
        self._spread(live, holders, seeds if self._kind in ("silent", "late") else np.union1d(seeds, unprompted))
        if self._kind == "late":
            holders[late := unprompted[holders[unprompted] == _NOBODY]] = _UNPROMPTED
            self._spread(live, holders, late, 1)
        return holders

    def run(self, invited: Ints) -> tuple[Ints, Ints, int]:
        """Who agreed, whose word won each user, and how many would have adopted in the same world without seeds."""
        live = self._random.random(self._edges.nnz, np.float32) < self._edges.data
        unprompted = np.flatnonzero((self._random.random(len(self.adopted)) < self._organic) & ~self.adopted)
        agreed = invited[self._random.random(len(invited)) < self._acceptance[invited]]
        return (
            agreed,
            self._run(live, agreed, unprompted),
            int(np.count_nonzero(self._run(live, agreed[:0], unprompted))),
        )

    def truth(self, invited: Ints) -> tuple[Floats, Floats, Floats]:
        """Of many runs: all adopters, the referred ones, and the lift."""
        runs = (self.run(invited) for _ in range(TRUE_RUNS))
        counts = np.array([(np.count_nonzero(own), np.count_nonzero(own == _SEED), anyway) for _, own, anyway in runs])
        return counts[:, 0], counts[:, 1], counts[:, 0] - counts[:, 2]


@dataclass(frozen=True)
class Trial:
    """Forecasts and estimates are over the truth, or NaN where the statement has no fit."""

    first_forecast: float
    virality: float
    first_lift: float  # by the statement
    lift_in_range: bool
    second_lift: float
    held: float  # the share of true runs within `one_run`
    held_referred: float
    fit_seconds: float


def _invited(campaign: Document) -> Ints:
    return np.array([int(seed["user"]) for seed in campaign["seeds"]])


def _within(spread: Document, runs: Floats) -> float:
    return float(np.mean((spread["p5"] <= runs) & (runs <= spread["p95"])))


def trial(client: Client, network_id: str, world: World) -> Trial:
    campaign = client.call("POST", "/v1/campaigns", json={"name": "campaign", "max_seeds": INVITED})["id"]
    request = {"network_id": network_id, "campaign_ids": [campaign]}
    first = client.run_job("/v1/allocations", json=request)
    agreed, holders, anyway = world.run(invited := _invited(first["campaigns"][0]))
    world.adopted, lift = holders != _NOBODY, np.count_nonzero(holders) - anyway
    rows = [f"{user},declined\n" for user in np.setdiff1d(invited, agreed)]
    rows += [f"{user},adopted\n" for user in np.flatnonzero(holders)]
    files = {"outcomes": io.BytesIO("".join(["user,event\n", *rows]).encode())}
    path = f"/v1/allocations/{first['id']}/outcomes"
    statement, seconds = timed(lambda: client.run_job(path, files=files, data={"time_limit": "60"}))
    (bill,) = statement["campaigns"]
    fitted = [bill["virality"]["estimate"], *(bill["lift"][end] for end in ("low", "estimate", "high"))]
    virality, low, caused, high = np.array(fitted, np.float64)  # null becomes NaN

    def second_wave(pays_for: str) -> Document:
        changes = {"max_seeds": len(agreed) + INVITED, "pays_for": pays_for}
        client.call("PATCH", f"/v1/campaigns/{campaign}", json=changes)
        planned = client.run_job("/v1/allocations", json=request | {"follows": first["id"], "calibrate": True})
        return dict(planned["campaigns"][0])

    second, referred = second_wave("adopters"), second_wave("referred")
    adopters, _, lifts = world.truth(_invited(second))
    return Trial(
        first["campaigns"][0]["lift"]["reach"]["mean"] / lift,
        virality / world.virality,
        caused / lift,
        low <= lift <= high,
        second["lift"]["reach"]["mean"] / lifts.mean(),
        _within(second["one_run"]["reach"], adopters),
        _within(referred["one_run"]["reach"], world.truth(_invited(referred))[1]),
        seconds,
    )


def rows(data: Path, names: list[str], kinds: list[str], worlds: range, unsuited: int) -> Iterator[list[object]]:
    with temporary_service() as client:
        for name in names:
            network = public_network(data, name)
            network_id = upload(client, Graph(network), "weighted_cascade")
            for kind in kinds:
                numbers = worlds if kind == "suited" else worlds[:unsuited]
                trials = [vars(trial(client, network_id, World(network, kind, number))) for number in numbers]
                each = {field: np.array([own[field] for own in trials], np.float64) for field in trials[0]}
                yield [
                    name,
                    KINDS[kind],
                    f"{np.isfinite(each['virality']).sum()} of {len(trials)}",
                    *(f"{np.nanmedian(each[field]):.2f}" for field in ("first_forecast", "virality", "first_lift")),
                    f"{each['lift_in_range'].mean():.0%}",
                    "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(each["second_lift"], [0.5, 0, 1])),
                    f"{each['held'].mean():.0%}, {each['held_referred'].mean():.0%}",
                    f"{np.median(each['fit_seconds']):.1f}",
                ]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--networks", nargs="+", default=["Deezer", "Epinions"])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--worlds", type=int, default=20)
    parser.add_argument("--unsuited", type=int, default=8, help="worlds of each kind that the model does not suit")
    parser.add_argument("--first", type=int, default=0, help="the number of the first world")
    options = parser.parse_args()
    header = ["network", "world", "fitted", "first forecast of lift", "fitted virality", "statement's lift"]
    header += ["its range holds", "second forecast of lift", "`one_run` holds: `adopters`, `referred`", "upload, s"]
    worlds = range(options.first, options.first + options.worlds)
    print_table(
        "Medians over the truth", header, rows(options.data, options.networks, options.kinds, worlds, options.unsuited)
    )


if __name__ == "__main__":
    main()
