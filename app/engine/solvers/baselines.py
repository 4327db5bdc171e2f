"""What a host might do without an optimiser: rank the users somehow, and let campaigns take turns down the list."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.model.figures import FIRST_QUOTA, REVENUE, figure_values, flat_value
from app.engine.model.network import Network
from app.engine.model.problem import Campaign, Seeds
from app.engine.objectives.revenue import MostRevenue
from app.engine.search.limits import Packing, ShortlistLimits
from app.engine.search.plan import CoverPlan, Plan
from app.engine.solvers.base import EVERY_FEATURE, EVERY_OBJECTIVE, Choice, Option, Options, Solver
from app.engine.solvers.search import Search

ACCEPTS = "Every problem without `max_payment`. Under `min_cost` each campaign takes seeds until its quotas are met."
HANDLES = EVERY_FEATURE - {"max_payment"}
_FIRST_SORTED, _GROWTH = 1024, 16


class Queue:
    """Positions by falling key, and equal keys by position. Most users are never reached, so they are never sorted."""

    def __init__(self, keys: Floats) -> None:
        self._keys = keys
        self._front: Ints = np.empty(0, np.int64)

    def next_allowed(self, packing: Packing, campaign: int, start: int) -> tuple[int, int]:
        """The first place from `start` on whose user is allowed, and that user: -1 if there is none."""
        while (start := packing.first_allowed(campaign, self._front, start)) == len(self._front):
            if start == len(self._keys) or not packing.is_open(campaign):
                return start, -1
            count = min(max(_FIRST_SORTED, _GROWTH * start), len(self._keys))
            leading = np.flatnonzero(self._keys >= np.partition(self._keys, -count)[-count])
            self._front = leading[np.argsort(-self._keys[leading], kind="stable")]
        return start, int(self._front[start])


def _in_order(order: Ints, users: int) -> Queue:
    keys = np.full(users, -np.inf)
    keys[order] = -np.arange(len(order))
    return Queue(keys)


def take_turns(search: Search, queues: Callable[[ShortlistLimits], Sequence[Sequence[Queue]]]) -> Seeds:
    """Campaigns take turns down their `queues`: one for revenue, then one for each quota unless that serves them too.

    Campaigns that are short of a quota go first, each for the quota that it lacks the largest share of.
    """
    plan = CoverPlan(search.everyone, search.goals) if search.problem.has_quotas else None
    packing = plan.packing if plan else Packing(ShortlistLimits(search.problem, search.sample.eligible_users))
    own_queues = queues(packing.limits)
    places: dict[tuple[int, Queue], int] = {}

    def go_round(next_queue: Callable[[int], Queue | None]) -> None:
        waiting = list(range(len(own_queues)))
        while waiting and not search.clock.stops_essential_work():
            for campaign in list(waiting):
                if queue := next_queue(campaign):
                    place, user = queue.next_allowed(packing, campaign, places.get((campaign, queue), 0))
                    places[campaign, queue] = place
                    if user >= 0:
                        (plan or packing).add(campaign, user)
                        continue
                waiting.remove(campaign)

    def for_quotas(plan: Plan, campaign: int) -> Queue | None:
        lacking = [gap and gap / goal for gap, goal in zip(plan.deficits(campaign), plan.goals[campaign], strict=True)]
        own = own_queues[campaign]
        return own[min(1 + int(np.argmax(lacking)), len(own) - 1)] if any(lacking) else None

    if plan:
        go_round(lambda campaign: for_quotas(plan, campaign))
    if isinstance(search.objective, MostRevenue):
        go_round(lambda campaign: own_queues[campaign][0])
    return packing.chosen()


def by_score(
    search: Search, score: Callable[[Network], Floats | Ints], per_cost: bool = False, per_group: bool = False
) -> Seeds:
    """Takes turns in falling order of a score for each user of a campaign's network."""

    def queues(limits: ShortlistLimits) -> list[list[Queue]]:
        known: dict[tuple[Network, int], Queue] = {}
        for campaign, costs in zip(search.problem.campaigns, limits.costs, strict=True):
            if (campaign.network, id(costs)) not in known:
                keys = _keys(limits, campaign, score(campaign.network), costs if per_cost else None)
                known[campaign.network, id(costs)] = _across_groups(limits, keys, costs) if per_group else Queue(keys)
        return [[known[c.network, id(costs)]] for c, costs in zip(search.problem.campaigns, limits.costs, strict=True)]

    return take_turns(search, queues)


def _keys(limits: ShortlistLimits, campaign: Campaign, scores: Floats | Ints, costs: Ints | None) -> Floats:
    """Scores for the users of a campaign's network, as keys for the shortlist; per cost if `costs` are given."""
    keys: Floats = campaign.in_round(scores.astype(np.float64), limits.problem.users)[limits.users]
    return keys if costs is None else keys / np.maximum(costs, 1e-6)


def _across_groups(limits: ShortlistLimits, keys: Floats, costs: Ints) -> Queue:
    """Each group's best user, then each group's second best, and so on. Users in the very same groups count as one."""
    order = np.argsort(-keys, kind="stable")
    order = order[costs[order] >= 0]
    cells = np.zeros(len(order), np.int64)
    for members, _ in limits.problem.limits.groups:
        cells = np.unique(2 * cells + members[limits.users[order]], return_inverse=True)[1]
    by_cell, ranks = np.argsort(cells, kind="stable"), np.empty_like(cells)
    ranks[by_cell] = np.arange(len(order)) - np.searchsorted(cells[by_cell], cells[by_cell])
    return _in_order(order[np.argsort(ranks, kind="stable")], len(keys))


def _money_matters(search: Search) -> bool:
    return bool(search.problem.limits.knapsacks) or not isinstance(search.objective, MostRevenue)


def most_followed(search: Search, per_group: bool = False) -> Seeds:
    """The users with the most followers; per cost, wherever money is a limit or the objective."""
    return by_score(search, Network.out_degrees, _money_matters(search), per_group)


def _audience_followers(network: Network, values: Floats) -> Floats | Ints:
    """For each user, the values of itself and its followers added up; its followers alone where all values are one."""
    if flat_value(values) is not None:
        return network.out_degrees()
    return values + np.bincount(network.sources, np.repeat(values, np.diff(network.offsets)), network.users)


def most_followed_in_audience(search: Search) -> Seeds:
    """What a sensible person would do, and so what every result is compared with: count only the followers that
    count. For a quota those are its segment, and after that each follower counts by what the campaign pays for it.
    """
    per_cost = _money_matters(search)

    def queues(limits: ShortlistLimits) -> list[list[Queue]]:
        known: dict[tuple[Network, int, int | None], Queue] = {}

        def queue(campaign: Campaign, costs: Ints, values: Floats) -> Queue:
            name = campaign.network, id(costs), None if flat_value(values) is not None else hash(values.tobytes())
            if name not in known:
                scores = _audience_followers(campaign.network, values)
                known[name] = Queue(_keys(limits, campaign, scores, costs if per_cost else None))
            return known[name]

        made = []
        for campaign, costs in zip(search.problem.campaigns, limits.costs, strict=True):
            figures = figure_values(campaign)
            audiences = [figures[REVENUE], *figures[FIRST_QUOTA:][: len(campaign.quotas)]]
            made.append([queue(campaign, costs, values) for values in audiences])
        return made

    return take_turns(search, queues)


def _random(search: Search, options: Options) -> Choice:
    generator = np.random.default_rng(search.random_seed % 2**64)
    users = len(search.sample.eligible_users)
    return Choice(
        take_turns(search, lambda limits: [[_in_order(generator.permutation(users), users)] for _ in limits.costs])
    )


def _one_level(search: Search, options: Options) -> Choice:
    return Choice(by_score(search, lambda network: np.bincount(network.sources, network.probability, network.users)))


def _baseline(name: str, summary: str, run: Callable[[Search, Options], Choice]) -> Solver:
    return Solver(name, summary, ACCEPTS, run, handles=HANDLES, objectives=EVERY_OBJECTIVE)


RANDOM = _baseline("random", "Users in random order.", _random)
DEGREE = replace(
    _baseline(
        "degree",
        "The most-followed users; by followers per cost where there is a budget or the objective is `min_cost`.",
        lambda search, options: Choice(most_followed(search, options["per_group"])),
    ),
    objection=lambda problem, options: (
        "needs `group_caps` for `per_group`" if options["per_group"] and not problem.group_caps else None
    ),
    options=(Option("per_group", "Take the best user of each group of `group_caps` in turn.", False),),
)
ONE_LEVEL = _baseline("one_level", "The users whose outgoing probabilities add up to the most.", _one_level)
