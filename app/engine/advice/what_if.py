"""What the binding limits are worth, and what the quotas cost.

Each is measured: seeds are chosen again under the changed rules, and the change in revenue is counted on sets that did
not choose them. A Lagrange multiplier would be free, but it prices a fraction of a seed, and misleads for a whole step.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.advice.binding import raised
from app.engine.index import sets_before
from app.engine.loop.iterations import Iteration, Iterations
from app.engine.model.problem import Problem, Seeds, seeded_users
from app.engine.model.result import BindingLimit, Worth
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.samples import level_within
from app.engine.search.capped import billed
from app.engine.search.instance import Instance
from app.engine.search.local_search import LEAST_WORK, best_greedy, improve
from app.engine.search.plan import Goals, Plan
from app.engine.search.sample import Sample
from app.engine.search.shortlist import best_alone, first_breadth
from app.engine.simulation.simulator import Simulator
from app.engine.solvers.payment_caps import fitted_widths

# Set by hand, so that all this stays a small part of a solve. More would make the figures steadier.
_LEAST_SETS, _SAMPLE_SHARE = 1 << 18, 1 / 4  # of the sample that chose the seeds, to choose on and to measure on
_AFRESH_WORK = 40_000_000  # for choosing all seeds afresh; past it, most limits only have the answer's seeds extended
_FEW_USERS = 100
_SIMULATION_WORK, _FEWEST_RUNS, _ENOUGH_RUNS, _MOST_RUNS = 400_000_000, 32, 1000, 20_000


class WhatIf:
    """Solves variants of a finished round, roughly and quickly. The objective must be one that `earns`."""

    def __init__(self, iterations: Iterations, best: Iteration, limits: tuple[BindingLimit, ...]) -> None:
        search, self._selection = iterations.search(), iterations.selection
        self._problem, self._seeds, self._limits = iterations.problem, best.choice.seeds, limits
        self._objective, self._random_seed = search.objective, search.random_seed
        self._goals, self._runtime, self._clock = iterations.steering.plain_goals, search.sample.runtime, search.clock

        # Sets are rooted only where seeds can reach, which a higher limit can widen.
        loosest = self._problem
        for limit in limits:
            loosest = raised(loosest, self._seeds, limit)[0]
        level = min(best.level, level_within(max(_LEAST_SETS, _SAMPLE_SHARE * sets_before(best.level))))
        self._fresh = best.forecast_sets.last(sets_before(level))
        choosing = Estimators(loosest, self._random_seed, "selection")
        self._judging = Estimators(loosest, self._random_seed, "forecast", on=self._fresh.index)
        shards = [self._selection.listed(spec, range(level)) for spec in choosing.collections]
        sample = Sample(choosing, shards, self._runtime, self._clock)

        # Not the solve's own shortlist: that is of the present limits, and may have seen the fresh sets.
        listed = np.union1d(best_alone(sample, first_breadth(self._problem)), seeded_users(self._seeds))
        self._instance = sample.among(listed).under(self._problem)
        if self._problem.has_payment_caps:
            self._instance = self._instance.softened(fitted_widths(self._answer_on(self._instance), self._random_seed))
        self._answer = self._answer_on(self._instance)
        self._work = 0

    def _answer_on(self, instance: Instance) -> Plan:
        plan = Plan(instance, self._goals)
        plan.adopt(self._seeds)
        return plan

    def _runs_to_simulate(self) -> int:
        """0 where RR sets measure revenue well enough, or simulation could not afford to do better."""
        problem = self._problem
        if not (problem.has_fatigue or problem.has_payment_caps):
            return 0
        simulator = Simulator(problem, self._seeds, ("what if", self._random_seed))
        runs = simulator.runs_within(_SIMULATION_WORK / (2 + len(self._limits)), _FEWEST_RUNS, _MOST_RUNS)
        return runs if problem.has_fatigue or runs >= _ENOUGH_RUNS else 0

    def _revenues(self, variants: list[tuple[Problem, Seeds]]) -> list[float]:
        """All in the same worlds, so that their differences are much steadier than the figures themselves."""
        revenues = []
        if count := self._runs_to_simulate():
            for problem, seeds in variants:
                runs = Simulator(problem, seeds, ("what if", self._random_seed)).run_many(
                    count, self._runtime, self._clock
                )
                self._clock.stops_essential_work()  # fewer runs would not be the same worlds
                revenues.append(float(runs.totals[:, -1].mean()))
            return revenues
        fresh = [self._selection.listed(spec, self._fresh.shards) for spec in self._judging.collections]
        users = np.unique(np.array([user for _, seeds in variants for own in seeds for user in own], np.int64))
        plan = Plan(Instance(self._judging, fresh, users, self._runtime, self._clock))
        for problem, seeds in variants:
            self._clock.stops_essential_work()
            plan.adopt(seeds)
            bills = zip(plan.revenue.uncapped.values, problem.payment_caps, self._instance.cap_widths, strict=True)
            revenues.append(float(sum(billed(*own) for own in bills)))
        return revenues

    def _afresh(self, instance: Instance, goals: Goals | None) -> Plan:
        plan = best_greedy(instance, goals, self._objective)
        if len(instance.users) <= _FEW_USERS:  # among few users, greedy's luck is a large part of its result
            improve(plan, self._objective, self._objective.rankings(instance.limits), LEAST_WORK)
        self._work += plan.work
        return plan

    def _extended(self, problem: Problem, binding: BindingLimit, step: float) -> tuple[Seeds, float]:
        """The answer's seeds and what more the raised limit lets in, with their value on the sample."""
        instance = self._instance.under(problem)
        plan = self._answer_on(instance) if binding.limit == "max_payment" else self._answer.under(instance)
        start, ranking = plan.checkpoint(), self._objective.rankings(instance.limits)[0]
        if binding.group is not None:  # its users come in only in place of others
            for campaign in range(len(problem.campaigns)):
                own = plan.packing.movable_of(campaign)
                for place in np.argsort(self._objective.losses(plan, campaign, own), kind="stable")[: int(step)]:
                    plan.remove(campaign, own[place])
        self._objective.complete(plan, ranking)
        seeds, value = plan.packing.chosen(), plan.value
        plan.roll_back(start)
        return seeds, value

    def worths(self) -> tuple[BindingLimit, ...]:
        """The limits with their worths. Those go first that only a fresh choice can measure."""
        before, control = self._answer.value, None
        trials: dict[BindingLimit, tuple[float, Problem, Seeds, Seeds]] = {}
        for binding in sorted(self._limits, key=lambda each: (each.limit != "user_cap", each.group is None)):
            problem, step = raised(self._problem, self._seeds, binding)
            seeds, value = self._extended(problem, binding, step)
            variant, gain = (seeds, self._seeds), value - before
            if self._work < _AFRESH_WORK and (
                control or binding.limit == "user_cap" or self._answer.work < _AFRESH_WORK / 4
            ):
                # Against a fresh choice under the present limits, so that neither is credited with the solver's skill.
                control = control or self._afresh(self._instance, self._goals)
                plan = self._afresh(self._instance.under(problem), self._goals)
                if plan.value - control.value > gain and plan.shortfall <= control.shortfall + 1e-9:
                    variant = plan.packing.chosen(), control.packing.chosen()
            trials[binding] = step, problem, *variant
        # Like is measured after like, since a plan pays only for the seeds that change.
        variants = {(self._problem, base): None for _, _, _, base in trials.values()}
        variants |= {(problem, seeds): None for _, problem, seeds, _ in trials.values()}
        listed = sorted(variants, key=lambda variant: set(variant[1][0]) >= set(self._seeds[0]))
        revenues = dict(zip(listed, self._revenues(listed), strict=True))
        worths = {}
        for binding, (step, problem, seeds, base) in trials.items():
            most = step if binding.limit == "max_payment" else np.inf
            worths[binding] = Worth(step, min(max(revenues[problem, seeds] - revenues[self._problem, base], 0.0), most))
        return tuple(replace(binding, worth=worths[binding]) for binding in self._limits)

    def quota_cost(self) -> float:
        """A solver that does worse than greedy under the quotas does not get to blame them for that."""
        with_quotas, greedy = [self._seeds], self._afresh(self._instance, self._goals)
        if greedy.shortfall <= self._answer.shortfall:
            with_quotas.append(greedy.packing.chosen())
        free = self._afresh(self._instance, None).packing.chosen()
        without, *others = self._revenues([(self._problem, seeds) for seeds in (free, *with_quotas)])
        return max(without - max(others), 0.0)
