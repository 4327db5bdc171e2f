"""How many of the invited users agree, what those cost, and how often they pass a limit that holds only on average."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Matrix
from app.engine.kernels.primitives import stream_for
from app.engine.model.problem import Problem
from app.engine.model.result import CampaignOutcome, Overrun

_COINS = 1 << 21  # tossed in all: about a hundredth of a second
_FEWEST_DRAWS, _MOST_DRAWS = 256, 1 << 16


def with_agreements(
    problem: Problem, campaigns: tuple[CampaignOutcome, ...], random_seed: int
) -> tuple[Overrun | None, tuple[CampaignOutcome, ...]]:
    """The overrun of the whole round, and the outcomes with their own, their expected seeds and their expected cost."""
    pairs = zip(problem.campaigns, campaigns, strict=True)
    chances = [campaign.chances_of([seed.user for seed in outcome.seeds]) for campaign, outcome in pairs]
    costs = [np.array([seed.cost for seed in outcome.seeds], np.float64) for outcome in campaigns]
    total, overruns = _overruns(problem, chances, costs, random_seed) if problem.overbook else (None, None)
    return total, tuple(
        replace(
            outcome,
            expected_seeds=float(chances[n].sum()),
            expected_cost=float((chances[n] * costs[n]).sum()),
            overrun=overruns[n] if overruns else None,
        )
        for n, outcome in enumerate(campaigns)
    )


def _answers(chances: Floats, random_seed: int) -> tuple[Matrix, Floats]:
    """Who agrees [draws, seeds], and each draw's weight. Every case is listed where there are few."""
    draws = int(np.clip(_COINS // max(len(chances), 1), _FEWEST_DRAWS, _MOST_DRAWS))
    unsure = np.flatnonzero(chances < 1)
    if 1 << len(unsure) > draws:
        luck = np.random.default_rng(stream_for("overrun", random_seed)).random((draws, len(chances)), np.float32)
        return (luck < chances).astype(np.float64), np.full(draws, 1 / draws)
    agreed = np.ones((1 << len(unsure), len(chances)))
    agreed[:, unsure] = np.arange(len(agreed))[:, None] >> np.arange(len(unsure)) & 1
    return agreed, np.where(agreed, chances, 1 - chances).prod(axis=1)


def _overruns(
    problem: Problem, chances: list[Floats], costs: list[Floats], random_seed: int
) -> tuple[Overrun, list[Overrun]]:
    def beyond(amounts: Floats, limit: int | None) -> Floats:
        return np.maximum(amounts - (np.inf if limit is None else float(limit)), 0)

    def overrun(passed: Floats, cost: Floats) -> Overrun:
        return Overrun(min(float(weights[passed > 0].sum()), 1.0), float((weights * cost).sum()))

    agreed, weights = _answers(np.concatenate(chances), random_seed)
    each = np.split(agreed, np.cumsum([len(own) for own in chances])[:-1], axis=1)
    spent = [np.einsum("ds,s->d", own, prices) for own, prices in zip(each, costs, strict=True)]
    shared = beyond(np.sum(spent, axis=0), problem.shared_budget)
    dear = [beyond(own, campaign.budget) for own, campaign in zip(spent, problem.campaigns, strict=True)]
    many = [beyond(own.sum(axis=1), c.max_seeds) for own, c in zip(each, problem.campaigns, strict=True)]
    total = overrun(shared + np.sum(dear, axis=0) + np.sum(many, axis=0), np.maximum(np.sum(dear, axis=0), shared))
    return total, [overrun(shared + cost + seeds, cost) for cost, seeds in zip(dear, many, strict=True)]
