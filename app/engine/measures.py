"""Which index each figure is estimated from, and what a set of that index is worth to it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32
from app.engine.index import IndexSpec, Purpose
from app.engine.network import WEIGHT_ROUNDING
from app.engine.outcomes import FIRST_QUOTA, REVENUE, figure_values, flat_value
from app.engine.problem import Campaign, Problem
from app.engine.sampling.aimed import root_weights, tilt_for
from app.engine.simulation.outgoing import reachable

# Payments whose average is less than this share of their highest get roots of their own. Above it, sharing the
# network's one index is worth the larger sample that it takes.
NARROW_AUDIENCE = 1 / 8
# With fewer candidates than this share of a large network, an index stores only them.
FEW_CANDIDATES, LARGE_NETWORK = 1 / 32, 10_000

_FLAT = np.ones(1, np.float32)


@dataclass(frozen=True, eq=False)
class Measure:
    """One figure of one campaign: the sum of `values` over its adopters.

    It is `ceiling` times the average, over the pool's sets, of the root's `worth` where the campaign wins the set.
    """

    campaign: int
    pool: int
    values: Floats  # for each user of the campaign's network
    ceiling: float
    worth: Floats32  # at most 1, for each root; a single 1 where all roots are worth the same
    most: float  # the figure, if everybody within reach adopted

    @property
    def kind(self) -> tuple[int, int]:
        """Equal for measures that differ only in their ceiling."""
        return self.pool, id(self.worth)


class Measures:
    def __init__(self, problem: Problem, random_seed: int, purpose: Purpose) -> None:
        self.problem = problem
        self.pools: list[IndexSpec] = []
        self.hosts: list[Campaign] = []  # for each pool, a campaign that is on its network
        self._worths: dict[bytes, Floats32] = {}
        campaigns = problem.campaigns

        # Rivals share one index, which marks how long each member takes where their deadlines differ.
        self.deadlines = sorted({np.inf if c.deadline is None else float(c.deadline) for c in campaigns})
        bases = [self._base(campaign, random_seed, purpose) for campaign in campaigns]
        in_reach = [self._within_reach(number) for number in range(len(campaigns))]
        figures = [figure_values(campaign) for campaign in campaigns]
        paid = [_only(own[REVENUE], mask) for own, mask in zip(figures, in_reach, strict=True)]
        if problem.competition:
            best_offer = paid[0]
            for values in paid[1:]:
                best_offer = np.maximum(best_offer, values)
            roots = [_roots(best_offer, NARROW_AUDIENCE)] * len(campaigns)
        else:
            roots = [_roots(values, NARROW_AUDIENCE) for values in paid]

        # Cheapest covers are chosen on the quotas' pools alone. Their last seeds bring little more than themselves,
        # so with roots drawn by chance they would be those that were drawn most often.
        covering = problem.objective == "min_cost" and purpose == "selection"
        for number, campaign in enumerate(campaigns if covering else ()):
            if campaign.quotas:
                roots[number] = _roots(_only(figures[number][FIRST_QUOTA], in_reach[number]), 1.0)
                bases[number] = replace(bases[number], in_turn=True, tilt=0.0)

        self.figures: list[list[Measure]] = []
        for number, (campaign, base, mask) in enumerate(zip(campaigns, bases, in_reach, strict=True)):
            own = []
            for figure, values in enumerate(figures[number]):
                if figure == REVENUE:
                    chances = roots[number]
                elif 0 <= figure - FIRST_QUOTA < len(campaign.quotas):
                    chances = _roots(_only(values, mask), 1.0)
                elif purpose == "selection":
                    continue
                else:
                    chances = _better_roots(_only(values, mask), roots[number])
                own.append(self._measure(number, replace(base, roots=chances), values, mask))
            self.figures.append(own)
        self.revenue = [own[REVENUE] for own in self.figures]
        first_quota = 1 if purpose == "selection" else FIRST_QUOTA
        self.quotas = [own[first_quota:][: len(c.quotas)] for own, c in zip(self.figures, campaigns, strict=True)]

    def _base(self, campaign: Campaign, random_seed: int, purpose: Purpose) -> IndexSpec:
        problem, network = self.problem, campaign.network
        timed = problem.competition and len(self.deadlines) > 1
        deadline = self.deadlines[-1] if timed else campaign.deadline
        if deadline is not None and problem.model != "continuous" and deadline < np.inf:
            deadline = int(deadline)
        kept = None if problem.candidates is None else campaign.on_network(problem.candidates)
        few = kept is not None and network.users >= LARGE_NETWORK and kept.mean() < FEW_CANDIDATES
        # Tiring one neighbour of an over-subscribed user strengthens the others, so plain sets would not bound it.
        rescales = (
            problem.model == "lt"
            and problem.has_fatigue
            and network.derived("in-weights", network.in_weights).max() > 1 + WEIGHT_ROUNDING
        )
        anchors = campaign.network_numbers(campaign.committed if campaign.anchored else ())
        aimed = few and problem.model == "continuous"
        return IndexSpec(
            network,
            problem.model,
            None if deadline == np.inf else deadline,
            random_seed,
            purpose,
            timed=timed,
            least_fatigue=min(problem.fatigue) if rescales else 1.0,
            kept=kept if few else None,
            stops=np.isin(np.arange(network.users), anchors) if len(anchors) else None,
            tilt=tilt_for(network, deadline, kept)
            if aimed and kept is not None and deadline and deadline < np.inf
            else 0.0,
        )

    def _within_reach(self, number: int) -> Bools | None:
        """Who can adopt at all. It is worth finding out only where few users can be seeds."""
        campaign = self.problem.campaigns[number]
        eligible = campaign.on_network(self.problem.eligible[number])
        if eligible.mean() > 0.5:
            return None
        seeds = np.flatnonzero(eligible).astype(np.int32)
        return reachable(campaign.network, self.problem.model, seeds, campaign.deadline)

    def _measure(self, campaign: int, spec: IndexSpec, values: Floats, mask: Bools | None) -> Measure:
        pool = next((n for n, known in enumerate(self.pools) if known.key == spec.key), len(self.pools))
        if pool == len(self.pools):
            self.pools.append(spec)
            self.hosts.append(self.problem.campaigns[campaign])
        most = float(_only(values, mask).sum())
        share = float(root_weights(spec).sum()) if spec.tilt else 1.0
        if spec.roots is None and (flat := flat_value(values)) is not None:
            return Measure(campaign, pool, values, share * flat * len(values) if most else 0.0, _FLAT, most)
        if spec.roots is None:
            drawn, worth = np.ones(len(values), np.bool_), values * len(values)
        else:
            drawn = spec.roots > 0
            worth = np.divide(values, spec.roots, out=np.zeros(len(values)), where=drawn)
        ceiling = float(worth.max()) if most else 0.0
        shape = (worth / (ceiling or 1)).astype(np.float32)
        if not ceiling or shape[drawn].min() == 1:
            return Measure(campaign, pool, values, share * ceiling, _FLAT, most)
        shape = self._worths.setdefault(hashlib.sha256(shape.data).digest(), shape)
        return Measure(campaign, pool, values, share * ceiling, shape, most)

    def tier(self, campaign: int) -> int:
        """In a timed pool, the rank of the campaign's deadline among `deadlines`."""
        deadline = self.problem.campaigns[campaign].deadline
        return self.deadlines.index(np.inf if deadline is None else deadline)

    def total_revenue_range(self) -> tuple[float, int, float]:
        """The most that one set adds to the total revenue, the number of pools that add to it, and its own most."""
        pools = sorted({measure.pool for measure in self.revenue})
        combine = np.maximum if self.problem.competition else np.add
        ceilings = []
        for pool in pools:
            total: float | Floats = 0.0
            for measure in self.revenue:
                if measure.pool == pool:
                    total = combine(total, measure.worth.astype(np.float64) * measure.ceiling)
            ceilings.append(float(np.max(total)))
        most = sum(measure.most for measure in self.revenue)
        if self.problem.competition:
            best_offer = self.revenue[0].values
            for measure in self.revenue[1:]:
                best_offer = np.maximum(best_offer, measure.values)
            most = min(most, float(best_offer.sum()))
        return max(ceilings), len(pools), most


def worth_matrix(measures: Iterable[Measure], scaled: bool = True) -> NDArray[np.float32]:
    """[roots, measures]. It has one row where all roots are worth the same, so kernels clamp the root."""
    columns = [measure.worth * np.float32(measure.ceiling if scaled else 1) for measure in measures]
    return np.ascontiguousarray(np.column_stack(np.broadcast_arrays(*columns)))


def _only(values: Floats, mask: Bools | None) -> Floats:
    return values if mask is None else values * mask


def _roots(values: Floats, narrow_below: float) -> Floats | None:
    """Chances in proportion to the values, where equal chances would waste too many sets."""
    if flat_value(values) is not None or values.mean() >= narrow_below * values.max():
        return None
    # Rounded, so that payments that differ only in scale share an index.
    chances = (values / values.max()).astype(np.float32).astype(np.float64)
    chances[(chances == 0) & (values > 0)] = 1e-37
    scaled: Floats = chances / chances.sum()
    return scaled


def _better_roots(values: Floats, roots: Floats | None) -> Floats | None:
    """For a figure that is only reported: the revenue's roots, if they serve it better than equal chances do."""
    counted = values > 0
    return roots if roots is not None and counted.any() and roots[counted].min() * len(values) > 1 else None
