"""Which RR collection each figure is estimated from, and what weight a set of that collection has for it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32
from app.engine.checkpoints import checkpoint
from app.engine.index import IndexSpec, Purpose
from app.engine.kernels.primitives import stream_for
from app.engine.model.figures import FIRST_QUOTA, REVENUE, figure_values, flat_value
from app.engine.model.network import WEIGHT_ROUNDING
from app.engine.model.problem import Campaign, Problem
from app.engine.sampling.importance import tilt_for, tilted_chances
from app.engine.sampling.people import people_of
from app.engine.simulation.outgoing import reachable

# Payments whose average is less than this share of their highest get roots of their own. Above it, sharing the
# network's one index is worth the larger sample that it takes.
NARROW_AUDIENCE = 1 / 8
# With fewer candidates than this share of a large network, an index stores only them.
FEW_CANDIDATES, LARGE_NETWORK = 1 / 32, 10_000

_FLAT = np.ones(1, np.float32)


@dataclass(frozen=True, eq=False)
class Estimator:
    """An unbiased estimator of one figure of one campaign: the expected sum of `values` over its adopters.

    It is `ceiling` times the average, over the collection's sets, of the root's weight where the campaign wins the set.
    """

    campaign: int
    collection: int
    values: Floats  # for each user of the campaign's network
    ceiling: float
    root_weights: Floats32  # [users of the network], at most 1; a single 1 where all are equal
    most: float  # the figure, if everybody within reach adopted

    @property
    def kind(self) -> tuple[int, int]:
        """A key that is equal for estimators that differ only in their ceiling."""
        return self.collection, id(self.root_weights)


class Estimators:
    """The estimators of a round, and the RR collections that they read. Figures that can share a collection do.

    `figures[campaign]` lists a campaign's estimators; `revenue[campaign]` and `quotas[campaign]` pick from that list.
    For the purpose of selection there are only those two kinds.
    """

    def __init__(
        self, problem: Problem, random_seed: int, purpose: Purpose, on: Purpose | None = None, easy_quotas: bool = False
    ) -> None:
        """`on`: the sets are those of another purpose. `easy_quotas` get roots of their own only if they are narrow."""
        self.problem, self.purpose = problem, purpose
        self.collections: list[IndexSpec] = []
        self.sampled_for: list[Campaign] = []  # for each collection, the first campaign that reads it
        self._root_weights: dict[bytes, Floats32] = {}
        campaigns = problem.campaigns

        # Rivals share one index, which marks how long each member takes where their deadlines differ.
        self.deadlines = sorted({np.inf if c.deadline is None else float(c.deadline) for c in campaigns})
        people = [people_of(problem, own[0]) for own in problem.contests]
        self._people = {campaigns[n]: shared for own, shared in zip(problem.contests, people, strict=True) for n in own}
        bases = [self._base(campaign, random_seed, on or purpose) for campaign in campaigns]
        in_reach = [self._within_reach(number) for number in range(len(campaigns))]
        figures = [figure_values(campaign) for campaign in campaigns]
        roots = self._revenue_roots(figures, in_reach)

        self.figures: list[list[Estimator]] = []
        for number, (campaign, base, mask) in enumerate(zip(campaigns, bases, in_reach, strict=True)):
            own = []
            for figure, values in enumerate(figures[number]):
                if figure == REVENUE:
                    chances = roots[number]
                elif 0 <= figure - FIRST_QUOTA < len(campaign.quotas):
                    chances = _roots(_only(values, mask), NARROW_AUDIENCE if easy_quotas else 1.0)
                elif purpose != "forecast":
                    continue
                else:
                    chances = _better_roots(_only(values, mask), roots[number])
                own.append(self._estimator(number, replace(base, roots=chances), values, mask))
            self.figures.append(own)
        self.revenue = [own[REVENUE] for own in self.figures]
        first_quota = FIRST_QUOTA if purpose == "forecast" else 1
        self.quotas = [own[first_quota:][: len(c.quotas)] for own, c in zip(self.figures, campaigns, strict=True)]
        self.quota_collections = sorted({estimator.collection for own in self.quotas for estimator in own})

    def _revenue_roots(self, figures: list[list[Floats]], in_reach: list[Bools | None]) -> list[Floats | None]:
        """For each campaign, the chances of its revenue's roots. Rivals share them, by the best offer for each user."""
        roots: list[Floats | None] = []
        for contest in self.problem.contests:
            best_offer = reduce(np.maximum, (_only(figures[n][REVENUE], in_reach[n]) for n in contest))
            roots += [_roots(best_offer, NARROW_AUDIENCE)] * len(contest)
        return roots

    def _base(self, campaign: Campaign, random_seed: int, purpose: Purpose) -> IndexSpec:
        """The campaign's collection, but for how its roots are drawn."""
        checkpoint()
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
        sentinels = campaign.network_numbers(campaign.committed if campaign.has_sentinels else ())
        people = self._people[campaign]
        tilted = few and problem.model == "continuous" and deadline != np.inf and not (people and people.phantoms)
        return IndexSpec(
            network,
            problem.model,
            None if deadline == np.inf else deadline,
            random_seed,
            purpose,
            timed=timed,
            least_fatigue=min(problem.fatigue) if rescales else 1.0,
            kept=kept if few else None,
            sentinels=np.isin(np.arange(network.users), sentinels) if len(sentinels) else None,
            tilt=tilt_for(network, deadline, kept) if tilted and kept is not None and deadline else 0.0,
            people=people,
        )

    def _within_reach(self, number: int) -> Bools | None:
        """Who can adopt at all. It is worth finding out only where few users can be seeds."""
        checkpoint()
        campaign = self.problem.campaigns[number]
        eligible = campaign.on_network(self.problem.eligible[number])
        if campaign.has_organic or eligible.mean() > 0.5:
            return None
        seeds, reached = np.flatnonzero(eligible).astype(np.int32), np.zeros(len(eligible), np.bool_)
        reached[reachable(campaign.network, self.problem.model, seeds, campaign.deadline)] = True
        return reached

    def _estimator(self, campaign: int, spec: IndexSpec, values: Floats, mask: Bools | None) -> Estimator:
        checkpoint()
        # Sums need independent collections, and two uploads of one file would have the very same sets.
        while any(known.stream_key == spec.stream_key and known.key != spec.key for known in self.collections):
            spec = replace(spec, random_seed=int(stream_for("twin", spec.random_seed)) >> 33)
        keys = [known.key for known in self.collections]
        if (collection := [*keys, spec.key].index(spec.key)) == len(keys):
            self.collections.append(spec)
            self.sampled_for.append(self.problem.campaigns[campaign])
        most = float(_only(values, mask).sum())
        share = float(tilted_chances(spec).sum()) if spec.tilt else 1.0
        if spec.roots is None and (flat := flat_value(values)) is not None:
            return Estimator(campaign, collection, values, share * flat * len(values) if most else 0.0, _FLAT, most)
        if spec.roots is None:
            drawn, root_weights = np.ones(len(values), np.bool_), values * len(values)
        else:
            drawn = spec.roots > 0
            root_weights = np.divide(values, spec.roots, out=np.zeros(len(values)), where=drawn)
        ceiling = float(root_weights.max()) if most else 0.0
        shape = (root_weights / (ceiling or 1)).astype(np.float32)
        if not ceiling or shape[drawn].min() == 1:
            return Estimator(campaign, collection, values, share * ceiling, _FLAT, most)
        shape = self._root_weights.setdefault(hashlib.sha256(shape.data).digest(), shape)
        return Estimator(campaign, collection, values, share * ceiling, shape, most)

    def phantom(self, campaign: int) -> int | None:
        """The place of its phantom among those of its sets. None unless it pays for unprompted adopters."""
        paying = self.problem.campaigns[campaign].pays_for_unprompted
        return self.problem.contest_of(campaign).index(campaign) if paying else None

    def tier(self, campaign: int) -> int:
        """In a timed collection, the rank of the campaign's deadline among `deadlines`."""
        deadline = self.problem.campaigns[campaign].deadline
        return self.deadlines.index(np.inf if deadline is None else deadline)

    def total_revenue_range(self, campaigns: Iterable[int] | None = None) -> tuple[float, int, float]:
        """The most that one set adds to the total revenue, how many collections add to it, and the most it can be."""
        revenues = self.revenue if campaigns is None else [self.revenue[campaign] for campaign in campaigns]
        collections = sorted({estimator.collection for estimator in revenues})
        combine = np.maximum if self.problem.competition else np.add
        ceilings = []
        for collection in collections:
            total: float | Floats = 0.0
            for estimator in revenues:
                if estimator.collection == collection:
                    total = combine(total, estimator.root_weights.astype(np.float64) * estimator.ceiling)
            ceilings.append(float(np.max(total)))
        most = sum(estimator.most for estimator in revenues)
        if self.problem.competition:
            most = min(most, float(reduce(np.maximum, (estimator.values for estimator in revenues)).sum()))
        return max(ceilings), len(collections), most


class CoverEstimators(Estimators):
    """Estimators for choosing a cheapest cover, which reads the quotas' collections alone.

    Its last seeds bring little more than themselves, so with roots drawn by chance they would be those that were drawn
    most often. The roots take turns instead.
    """

    def _revenue_roots(self, figures: list[list[Floats]], in_reach: list[Bools | None]) -> list[Floats | None]:
        own = zip(self.problem.campaigns, figures, in_reach, super()._revenue_roots(figures, in_reach), strict=True)
        return [_roots(_only(values[FIRST_QUOTA], mask), 1.0) if c.quotas else roots for c, values, mask, roots in own]

    def _base(self, campaign: Campaign, random_seed: int, purpose: Purpose) -> IndexSpec:
        base = super()._base(campaign, random_seed, purpose)
        return replace(base, in_turn=True, tilt=0.0) if campaign.quotas else base


def root_weight_matrix(estimators: Iterable[Estimator], scaled: bool = True) -> NDArray[np.float32]:
    """[roots, estimators]. It has one row where all roots weigh the same, so kernels clamp the root."""
    columns = [estimator.root_weights * np.float32(estimator.ceiling if scaled else 1) for estimator in estimators]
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
    """Roots for a figure that is only reported: the revenue's, if they serve it better than equal chances do."""
    counted = values > 0
    return roots if roots is not None and counted.any() and roots[counted].min() * len(values) > 1 else None
