"""An allocation under construction, with its value on the sample."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from app.engine.arrays import Floats
from app.engine.checkpoints import checkpoint
from app.engine.model.problem import Seeds
from app.engine.search.coverage import Coverage
from app.engine.search.instance import Instance
from app.engine.search.limits import Packing, Pair
from app.engine.search.revenue import Revenue
from app.engine.search.rivalry import RivalReach

# Sums that are added to and taken from drift by far less than this share of the most that they can be.
_DRIFT = 1e-11
_STEP_WORK = 25_000  # what the interpreter spends on a step, in the unit of `Revenue.work`

Reach = Coverage | RivalReach  # of a quota
Goals = Sequence[Sequence[float]]  # for each campaign, the reach on the sample that each quota is steered to


class Plan:
    """An allocation that keeps every rule, with its revenue and its quotas' reach on the sample, and an undo journal.

    It starts with the committed seeds. Users are positions in the instance's shortlist.
    """

    def __init__(self, instance: Instance, goals: Goals | None = None) -> None:
        """Quotas are tracked only if `goals` are given."""
        estimators, reach = instance.estimators, instance.interaction.reach
        self.instance, self.packing = instance, Packing(instance.limits)
        self.goals = goals or [()] * len(estimators.revenue)
        self.reaches = [[reach(instance, each) for each in own] if goals else [] for own in estimators.quotas]
        self.negligible = _DRIFT * sum(estimator.most for estimator in estimators.revenue)
        self._tracked = self._start_tracking()
        self._journal: list[tuple[int, int, bool]] = []
        self._steps, self._tracks_quotas = 0, any(self.reaches)
        for campaign, users in enumerate(self.packing.seeds):
            for user in users:
                self._track(campaign, user, True)

    def _start_tracking(self) -> Sequence[Revenue | Reach]:
        self.revenue = self.instance.interaction.revenue(self.instance)
        return [self.revenue, *chain(*self.reaches)]

    @property
    def value(self) -> float:
        """What the seeds add to the host's revenue on the sample."""
        return float(self.revenue.values.sum() - self.instance.unseeded.sum())

    @property
    def work(self) -> int:
        """About how long its changes have taken, in set members touched. Unlike seconds, it repeats from run to run."""
        return sum(each.work for each in self._tracked) + self._steps * (_STEP_WORK + len(self.instance.users) // 4)

    def add(self, campaign: int, user: int) -> None:
        """The packing must allow it."""
        self.packing.add(campaign, user)
        self._track(campaign, user, True)
        self._journal.append((campaign, user, True))

    def remove(self, campaign: int, user: int) -> None:
        self.packing.remove(campaign, user)
        self._track(campaign, user, False)
        self._journal.append((campaign, user, False))

    def exchange(self, removed: Iterable[Pair], added: Iterable[Pair]) -> bool:
        """Removes some seeds and adds others. False, and half done, if one of those is not allowed."""
        for pair in removed:
            self.remove(*pair)
        for pair in added:
            if not self.packing.allows(*pair):
                return False
            self.add(*pair)
        return True

    def remove_if_quotas_allow(self, campaign: int, user: int) -> bool:
        start, shortfall = self.checkpoint(), self.shortfall
        self.remove(campaign, user)
        if needed := self.shortfall > shortfall:
            self.roll_back(start)
        return not needed

    def _track(self, campaign: int, user: int, adding: bool) -> None:
        checkpoint()
        self._steps += 1
        for each in self._tracked:
            each.change(campaign, user, adding)

    def under(self, instance: Instance) -> Plan:
        """The same seeds under looser limits on the same tables. The two share their sums, so this plan must be left
        alone until the other has been rolled back.
        """
        other = copy.copy(self)
        other.instance, other.packing, other._journal = instance, self.packing.under(instance.limits), []
        return other

    def checkpoint(self) -> int:
        return len(self._journal)

    def roll_back(self, checkpoint: int = 0) -> None:
        """Undoes everything since the checkpoint."""
        net: dict[tuple[int, int], int] = {}
        for campaign, user, added in self._journal[checkpoint:]:
            net[campaign, user] = net.get((campaign, user), 0) + (1 if added else -1)
        for pair, change in sorted(net.items(), key=lambda item: -item[1]):
            if change:
                (self.remove if change > 0 else self.add)(*pair)
        del self._journal[checkpoint:]

    def adopt(self, seeds: Seeds) -> bool:
        """Becomes this allocation, given in the round's user numbers. False, and unchanged, if it breaks a rule."""
        start = self.checkpoint()
        wanted = [(c, user) for c, users in enumerate(seeds) for user in self.instance.limits.positions(users)]
        unwanted = sorted(set(self.packing.movable()) - set(wanted))
        if not (adopted := self.exchange(unwanted, (pair for pair in wanted if not self.packing.taken[pair]))):
            self.roll_back(start)
        return adopted

    def deficits(self, campaign: int) -> list[float]:
        """How far each of the campaign's quotas is from its goal."""
        gaps = [
            (goal - reach.value, goal) for goal, reach in zip(self.goals[campaign], self.reaches[campaign], strict=True)
        ]
        return [gap if gap > 1e-9 * goal else 0.0 for gap, goal in gaps]

    @property
    def shortfall(self) -> float:
        """The sum of all deficits, each as a share of its goal."""
        if not self._tracks_quotas:
            return 0.0
        campaigns = ((number, goals) for number, goals in enumerate(self.goals) if goals)
        return sum(
            gap / goal for n, goals in campaigns for gap, goal in zip(self.deficits(n), goals, strict=True) if gap
        )

    def gains(self, campaign: int) -> Floats:
        """[users]: the revenue that each would add; minus infinity if it would take a rival below a quota's goal."""
        checkpoint()
        problem = self.instance.problem
        gains = self._gains_under_fatigue(campaign) if problem.has_fatigue else self.revenue.gains(campaign)
        if self.instance.corrections:
            gains = gains * self.instance.corrections[campaign]
        return self.instance.interaction.sparing_quotas(self, campaign, gains) if self._tracks_quotas else gains

    def _gains_under_fatigue(self, campaign: int) -> Floats:
        """[users]: the gains under fatigue. It is an estimate, since the sample shows none."""
        gains, problem = self.revenue.gains(campaign), self.instance.problem
        factors, loads = np.array([1.0, *problem.fatigue]), self.packing.loads
        now, then = (factors[np.minimum(load, len(problem.fatigue))] for load in (loads, loads + 1))
        users = self.instance.users
        own = np.minimum(gains, problem.campaigns[campaign].payments[users])
        fatigued: Floats = own + then * (gains - own)
        for other, seeds in enumerate(self.packing.seeds):
            passed_on = self.revenue.holdings(other, seeds) - problem.campaigns[other].payments[users[seeds]]
            fatigued[seeds] -= (now - then)[seeds] * np.maximum(passed_on, 0)
        return fatigued


class CoverPlan(Plan):
    """A plan that tracks its quotas alone, and so has no `revenue`."""

    def _start_tracking(self) -> Sequence[Revenue | Reach]:
        return [*chain(*self.reaches)]
