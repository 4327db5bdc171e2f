"""Holds a forecast to what its seeds can do at all. Noise, or a wide interval, can take an estimate past that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.arrays import Matrix
from app.engine.model.figures import FIRST_QUOTA, REACH, REVENUE, Forecast, judged, split_parts, with_splits, within
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Interval, Split
from app.engine.simulation.ranges import Ranges, figure_ranges


def held_to_possible(problem: Problem, seeds: Seeds, forecast: Forecast) -> Forecast:
    """The forecast, clamped. Where cascades are far from filling their range, a short search shows that it fits."""
    reaches = [max(own.reach.high, own.adopters.anyway.high) for own in forecast.campaigns]
    enough = 1000 + 2 * int(max(sum(reaches[n] for n in own) for own in problem.contests))
    if _held(problem, forecast, figure_ranges(problem, seeds, enough)) == forecast:
        return forecast
    return _held(problem, forecast, figure_ranges(problem, seeds))


def _clamped(interval: Interval, mean: float, least: float, most: float) -> Interval:
    return within(mean, min(interval.low, mean), max(interval.high, mean), least, most)


def _clamped_parts(parts: list[Interval], ends: Matrix) -> list[Interval]:
    return [_clamped(part, part.mean, least, most) for part, least, most in zip(parts, *ends, strict=True)]


def _held(problem: Problem, forecast: Forecast, ranges: Ranges) -> Forecast:
    figures = [(o.revenue, o.reach, *(quota.reach for quota in o.quotas), *o.audiences) for o in forecast.campaigns]
    means = [
        np.clip([figure.mean for figure in own], least, most)
        for own, least, most in zip(figures, ranges.least, ranges.most, strict=True)
    ]
    # Rivals share the users, so what they win beyond their seeds must also fit together.
    share = 1.0
    for column, room in ((REVENUE, ranges.most_revenue), (REACH, ranges.most_reach)):
        total, sure = (sum(own[column] for own in each) for each in (means, ranges.least))
        share = min(share, (room - sure) / (total - sure)) if total > max(room, sure) else share

    outcomes = []
    for number, (campaign, outcome) in enumerate(zip(problem.campaigns, forecast.campaigns, strict=True)):
        least, most, alone = ranges.least[number], ranges.most[number], ranges.most_alone[number]
        fitted = means[number] - (1 - share) * (means[number] - least)
        held = list(map(_clamped, figures[number], fitted, least, most))
        revenue, reaches, lost = held[REVENUE], held[FIRST_QUOTA:], outcome.lost_to_rivals
        scale = revenue.mean / (outcome.revenue.mean or 1)
        split = with_splits(campaign, outcome, _clamped_parts(split_parts(outcome), ranges.splits[:, number]))
        outcomes.append(
            replace(
                split,
                seeds=tuple(replace(seed, marginal_revenue=seed.marginal_revenue * scale) for seed in outcome.seeds),
                revenue=revenue,
                reach=held[REACH],
                quotas=tuple(map(judged, campaign.quotas, reaches)),
                audiences=tuple(reaches[len(campaign.quotas) :]),
                lost_to_rivals=lost and _clamped(lost, min(lost.mean, alone - revenue.mean), 0, alone - least[REVENUE]),
            )
        )
    moved = sum(new.revenue.mean - old.revenue.mean for new, old in zip(outcomes, forecast.campaigns, strict=True))
    sure = sum(own[REVENUE] for own in ranges.least)
    revenue, earned = _clamped(forecast.revenue, forecast.revenue.mean + moved, sure, ranges.most_revenue), None
    if whole := forecast.revenue_split:
        earned = Split(*_clamped_parts([whole.anyway, whole.added], ranges.splits[:, :, -2:].sum(axis=1)))
    return Forecast(revenue, tuple(outcomes), earned)
