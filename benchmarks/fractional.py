"""How much of the certificate's gap under a tight `user_cap` is owed to fractional seeds, on Epinions.

In the coverage programme a set pays a campaign min(1, the sum of its members' shares). The value of any feasible
fractional allocation is a floor for every bound that relaxes that programme, whatever its multipliers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.engine.arrays import Floats, Ints
from app.engine.bounds.dual import dual_bound
from app.engine.index import Shard, shards_for
from app.engine.model.network import Network
from app.engine.runtime import Runtime
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.shards import sample_shards
from app.engine.solve import solve
from app.engine.warmup import warm_up
from benchmarks.common import campaign_on, command_line, print_table, public_network, round_of
from benchmarks.scores import search_on

# By title: what each campaign pays for an adopter, the seeds of each, and the user cap.
ROUNDS = {
    "5 equal campaigns of 10 seeds, `user_cap` 1": ((1,) * 5, 10, 1),
    "20 equal campaigns of 100 seeds, `user_cap` 3": ((1,) * 20, 100, 3),
    "the same, paying 1 to 20": (tuple(range(1, 21)), 100, 3),
}
STEPS = 30
SHORTLIST = 2  # times as many users as the round must seed, beside the plan's own


class Programme:
    """The coverage programme over some users. Shares are [users, classes]: campaigns that pay alike share a column."""

    def __init__(self, network: Network, shards: Sequence[Shard], users: Ints, payments: Sequence[int]) -> None:
        def incidence(shard: Shard) -> Any:
            entries = np.ones(len(shard.members)), shard.members, shard.offsets
            return sparse.csr_array(entries, (shard.sets, network.users))[:, users]

        sets = sparse.vstack([incidence(shard) for shard in shards], "csr")
        self._sets = sets[np.diff(sets.indptr) > 0]
        self._unit = network.users / sets.shape[0]
        self._payments, self._sizes = np.unique(payments, return_counts=True)

    def value(self, shares: Floats, weights: Ints | None = None) -> float:
        """`weights` are what each column pays, where the columns are not the classes."""
        covered = np.minimum(self._sets @ shares, 1).sum(axis=0)
        return float(self._unit * covered @ (self._payments * self._sizes if weights is None else weights))

    def good_shares(self, seeds: int, cap: int) -> Floats:
        """The best of some Frank-Wolfe steps. Each mixes feasible allocations, and the result is checked."""
        users, classes = self._sets.shape[1], len(self._sizes)
        by_user = sparse.kron(sparse.eye(users), self._sizes[None, :])
        rules = sparse.vstack([by_user, sparse.kron(np.ones((1, users)), sparse.eye(classes))])
        limits = np.repeat([cap, seeds], [users, classes])
        shares, visited = np.zeros((users, classes)), []
        for step in range(STEPS):
            slopes = np.clip(0.5 + 2 * (1 - self._sets @ shares), 0, 1)  # of min(1, sum), with its corner rounded off
            gains = (self._sets.T @ slopes) * self._payments * self._sizes
            corner = linprog(-gains.ravel(), rules, limits, bounds=(0, 1)).x.reshape(users, classes)
            shares = shares + 2 / (step + 2) * (corner - shares)
            visited.append(shares)
        best: Floats = max(visited, key=self.value)
        if np.any(rules @ best.ravel() > limits + 1e-6):
            raise RuntimeError("The fractional allocation breaks a limit.")
        return best


def row(network: Network, title: str, sets: int) -> list[object]:
    payments, seeds, cap = ROUNDS[title]
    problem, runtime = round_of([campaign_on(network, paid, max_seeds=seeds) for paid in payments], cap), Runtime()
    result, sample = solve(problem), search_on(problem, sets, runtime).sample
    strongest = np.argsort(-sample.singleton_spreads(sample.estimators.revenue[0]))
    users = np.union1d(strongest[: SHORTLIST * len(payments) * seeds // cap], np.concatenate(result.seeds))
    whole = np.column_stack([np.isin(users, own) for own in result.seeds]).astype(np.float64)
    fresh_sets = sample_shards(Estimators(problem, 1, "forecast").collections[0], range(shards_for(sets)), runtime)
    own_sets = sample.collections[0].ask(lambda shard: shard)
    chosen_on, fresh = (Programme(network, shards, users, payments) for shards in (own_sets, fresh_sets))

    shares = chosen_on.good_shares(seeds, cap)
    plan, fractional = chosen_on.value(whole, np.array(payments)), chosen_on.value(shares)
    positions = [np.searchsorted(users, own).tolist() for own in result.seeds]
    bound = dual_bound(sample.among(users), positions, plan, None, 1e-4).relaxed.bound
    return [
        title,
        f"{result.certificate.ratio:.3f}",
        f"{sample.sets:,}",
        f"{plan:,.0f}",
        *(f"{value:,.0f} ({value / plan - 1:+.1%})" for value in (fractional, bound)),
        f"{fresh.value(shares) / fresh.value(whole, np.array(payments)) - 1:+.1%}",
    ]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--sets", type=int, default=1_000_000, help="at least this many in the sample")
    options = parser.parse_args()
    warm_up()
    network = public_network(options.data, "Epinions")
    header = ["round", "certified", "sets", "plan", "a fractional allocation", "dual bound", "fractional on fresh sets"]
    title = "Whole and fractional seeds, on one sample and one shortlist"
    print_table(title, header, (row(network, name, options.sets) for name in ROUNDS))


if __name__ == "__main__":
    main()
