"""Takes what was found with sentinels back to the problem as it was asked."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.figures import Forecast
from app.engine.model.problem import Problem, Seeds, seeded_users
from app.engine.simulation.simulator import Simulator

_SHARING_WORK, _FEWEST_RUNS, _MOST_RUNS = 10_000_000, 8, 2000  # it only divides revenue among the sentinels


def can_have_sentinels(problem: Problem) -> bool:
    """Under `lt` a set is a path, and small. Among rivals and under fatigue, one more seed can lower the revenue.

    A sentinel that may decline cuts nothing for sure, and a set that ends at one would hide its unprompted adopters.
    """
    return problem.model == "ic" and not problem.features & {"competition", "fatigue", "acceptance", "organic"}


def with_sentinels(problem: Problem, committed: Seeds, heavy: list[int]) -> Problem:
    """The problem with these seeds committed. The reverse searches of the `heavy` campaigns end at theirs."""
    seeds = enumerate(zip(problem.campaigns, committed, strict=True))
    campaigns = (replace(c, committed=own, has_sentinels=n in heavy and bool(own)) for n, (c, own) in seeds)
    return replace(problem, campaigns=tuple(campaigns))


class Sentinels:
    """The sentinels of a solve. `problem` is the one that was `asked`, with them among its committed seeds."""

    def __init__(self, asked: Problem, problem: Problem, random_seed: int) -> None:
        self.asked, self.problem, self._random_seed = asked, problem, random_seed
        pairs = zip(asked.campaigns, problem.campaigns, strict=True)
        self.added: Seeds = tuple(after.committed[len(before.committed) :] for before, after in pairs)
        self.count = sum(map(len, self.added))  # 0 if the searches end only at the caller's own committed seeds

    @cached_property
    def for_free(self) -> Problem:
        """The problem with every limit raised by what the sentinels take of it.

        Any allocation within the rules keeps these with the sentinels added, and then earns and reaches no less. So a
        bound on this problem holds for the one that was asked.
        """
        taken = {row.key: row.used_by(self.added) for row in self.problem.limits.rows}
        return self.problem.raised(taken, np.bincount(seeded_users(self.added), minlength=self.problem.users))

    @cached_property
    def _shares(self) -> list[Floats]:
        """For each campaign with several: what each of its leading seeds earns on top of those before it."""
        sharing = tuple(c.committed if c.has_sentinels and len(c.committed) > 1 else () for c in self.problem.campaigns)
        if not any(sharing):
            return [np.empty(0)] * len(sharing)
        simulator = Simulator(self.asked, sharing, ("sentinels", self._random_seed))
        runs = simulator.run(0, simulator.runs_within(_SHARING_WORK, _FEWEST_RUNS, _MOST_RUNS))
        return np.split(runs.by_seed + runs.unpaid_by_seed, np.cumsum([len(own) for own in sharing])[:-1])

    def credited(self, forecast: Forecast) -> Forecast:
        """Cut sets all credit one sentinel, so simulated cascades share out what the sentinels earn."""
        campaigns = []
        for outcome, shares in zip(forecast.campaigns, self._shares, strict=True):
            leading, seeds = outcome.seeds[: len(shares)], outcome.seeds
            if shares.any():
                amounts = shares / shares.sum() * sum(seed.marginal_revenue for seed in leading)
                credited = (replace(s, marginal_revenue=float(a)) for s, a in zip(leading, amounts, strict=True))
                seeds = (*credited, *seeds[len(shares) :])
            campaigns.append(replace(outcome, seeds=seeds))
        return replace(forecast, campaigns=tuple(campaigns))
