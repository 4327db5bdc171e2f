"""Equal campaigns get equal service. Revenue hardly depends on which has which seed, so luck must not decide."""

from __future__ import annotations

import numpy as np

from app.engine.arrays import Floats
from app.engine.model.limits import COST
from app.engine.search.objective import SearchObjective
from app.engine.search.plan import Plan

_MOST_LOSS = 0.001  # the share of the revenue that evenness may cost; far below the noise of any forecast
_SAME_PAYMENT = 0.02  # payments that differ only by this factor count as equal
_EVEN_ENOUGH = 1.01  # the best-served over the worst-served
_TRIES, _TRADES_EACH = 6, 12  # trades that may fail in a row, and that may be made for each campaign


def _peers(plan: Plan) -> list[list[int]]:
    """Groups of campaigns that pay the same for the same users, by the same deadline and under the same cap."""
    estimators, groups = plan.instance.estimators, list[list[int]]()

    def terms(campaign: int) -> tuple[object, ...]:
        return estimators.revenue[campaign].kind, estimators.tier(campaign), estimators.problem.payment_caps[campaign]

    for campaign, own in sorted(enumerate(estimators.revenue), key=lambda pair: pair[1].ceiling):
        for group in groups:
            most = (1 + _SAME_PAYMENT) * estimators.revenue[group[0]].ceiling
            if terms(campaign) == terms(group[0]) and own.ceiling <= most:
                group.append(campaign)
                break
        else:
            groups.append([campaign])
    return [group for group in groups if len(group) > 1]


class _Balancer:
    """Evens out one group's revenues, each in proportion to the seeds that its own limits entitle it to."""

    def __init__(self, plan: Plan, objective: SearchObjective, group: list[int], least_total: float) -> None:
        self._plan, self._objective, self._least_total = plan, objective, least_total
        self._limits, self._shortfall = plan.instance.limits, plan.shortfall
        limits, packing = self._limits, plan.packing
        entitled, seeds = {n: float(limits.max_seeds[n]) for n in group}, sum(len(packing.seeds[n]) for n in group)
        for resource in range(len(limits.budgets[0])):
            if price := sum(limits.budgets[n][resource] - packing.room[n][resource] for n in group) / max(1, seeds):
                entitled = {n: min(most, limits.budgets[n][resource] / price) for n, most in entitled.items()}
        self._group = [n for n in group if entitled[n] > 0]
        self._entitled = np.array([entitled[n] for n in self._group], np.float64)

    def _service(self) -> Floats:
        service: Floats = self._plan.revenue.values[self._group] / self._entitled
        return service

    def _unevenness(self) -> float:
        """The mean square of the service over its squared mean: 1 where all are served alike."""
        service, weights = self._service(), self._entitled / self._entitled.sum()
        return float(weights @ service**2 / max(weights @ service, 1e-150) ** 2)

    def _is_even(self) -> bool:
        return len(self._group) < 2 or bool(self._service().max() <= _EVEN_ENOUGH * self._service().min())

    def _kept_if_better(self, start: int, before: float) -> bool:
        plan = self._plan
        self._objective.complete(plan)
        affordable = plan.value >= self._least_total and plan.shortfall <= self._shortfall
        better = affordable and self._unevenness() < before - 1e-9
        if not better:
            plan.roll_back(start)
        return better

    def run(self) -> None:
        # Without rivals a campaign's seeds were chosen to complement one another, and a new deal would lose that.
        if not self._is_even() and (
            self._plan.instance.problem.competition or self._plan.instance.problem.limits.knapsacks
        ):
            self._deal()
        for _ in range(_TRADES_EACH * len(self._group)):
            if self._is_even() or self._plan.instance.clock.stops_optional_work():
                return
            poorest, *others = (self._group[place] for place in np.argsort(self._service(), kind="stable"))
            if not any(self._trade(richer, poorest) for richer in reversed(others[-2:])):
                return

    def _deal(self) -> None:
        """Pools the group's seeds. The worst-served campaign takes its best of them, until none can take one."""
        plan, start, before = self._plan, self._plan.checkpoint(), self._unevenness()
        pool, waiting = np.zeros(len(self._limits.users)), list(range(len(self._group)))
        sizes = np.zeros(len(pool))
        for campaign in self._group:
            own = plan.packing.movable_of(campaign)
            sizes[own] = plan.revenue.uncapped.holdings(campaign, own)
        for campaign in self._group:
            for user in plan.packing.movable_of(campaign):
                plan.remove(campaign, user)
                pool[user] += 1
        dealt, rivals = plan.revenue.values[self._group], plan.instance.problem.competition
        while waiting:
            # Among rivals a seed wins less as others join it, so it counts by what it won among them all.
            service = (dealt if rivals else plan.revenue.values[self._group]) / self._entitled
            campaign = self._group[place := min(waiting, key=service.__getitem__)]
            user, _ = plan.packing.best(campaign, (sizes if rivals else plan.revenue.gains(campaign)) * (pool > 0))
            if user < 0:
                waiting.remove(place)
                continue
            plan.add(campaign, user)
            pool[user], dealt[place] = pool[user] - 1, dealt[place] + sizes[user]
        self._kept_if_better(start, before)

    def _trade(self, richer: int, poorer: int) -> bool:
        """The richer gives a seed, for one of the other's or for nothing. Returns whether a trade helped."""
        plan, limits, packing, sides = self._plan, self._limits, self._plan.packing, []
        for giver, taker in ((richer, poorer), (poorer, richer)):
            seeds = packing.transferable(giver, taker).tolist()
            holdings = (plan.revenue.holdings(n, seeds) for n in (giver, taker))
            columns = seeds, *holdings, *(limits.costs[n][seeds] for n in (giver, taker))
            sides.append([np.append(column, none) for column, none in zip(columns, (-1, 0, 0, 0, 0), strict=True)])
        (mine, i_lose, they_gain, i_save, they_pay), (theirs, they_lose, i_gain, they_save, i_pay) = sides
        my_change, their_change = i_gain[None, :] - i_lose[:, None], they_gain[:, None] - they_lose[None, :]
        fits = i_pay[None, :] - i_save[:, None] <= float(packing.room[richer][COST])
        fits &= they_pay[:, None] - they_save[None, :] <= float(packing.room[poorer][COST])
        fits[-1, :] = False
        fits[:, -1] &= packing.is_open(poorer)
        fits &= plan.value + my_change + their_change >= self._least_total
        rich, poor = plan.revenue.values[[richer, poorer]]
        shares = self._entitled[[self._group.index(n) for n in (richer, poorer)]]
        gaps = np.abs((rich + my_change) / shares[0] - (poor + their_change) / shares[1])
        # What a trade loses counts many times, so that the little that may be lost lasts for all the trades.
        fits &= gaps < rich / shares[0] - poor / shares[1]
        scores = np.where(fits, gaps - 10 * (my_change + their_change) / shares.mean(), np.inf)
        for place in np.argsort(scores, axis=None, kind="stable")[:_TRIES]:
            row, column = divmod(int(place), len(theirs))
            if scores[row, column] < np.inf and self._try(richer, int(mine[row]), poorer, int(theirs[column])):
                return True
        return False

    def _try(self, richer: int, given: int, poorer: int, taken: int) -> bool:
        plan, start, before = self._plan, self._plan.checkpoint(), self._unevenness()
        count = 2 if taken >= 0 else 1
        if not plan.exchange([(richer, given), (poorer, taken)][:count], [(poorer, given), (richer, taken)][:count]):
            plan.roll_back(start)
            return False
        return self._kept_if_better(start, before)


def even_out(plan: Plan, objective: SearchObjective) -> None:
    least_total = plan.value * (1 - _MOST_LOSS)
    for group in _peers(plan):
        _Balancer(plan, objective, group, least_total).run()
