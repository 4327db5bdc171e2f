"""What the binding limits are worth, and what the quotas cost.

Each is measured: seeds are chosen again under the changed rules, and the change in revenue is counted on sets that did
not choose them. A Lagrange multiplier would be free, but it prices a fraction of a seed, and misleads for a whole step.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.advice.binding import raised
from app.engine.index import sets_before
from app.engine.loop.iterations import Iteration
from app.engine.loop.maximising import Maximising
from app.engine.loop.set_aside import run_into, without
from app.engine.model.problem import Problem, Seeds, seeded_users
from app.engine.model.result import BindingLimit, Worth
from app.engine.sampling.estimators import Estimators
from app.engine.search.capped import billed
from app.engine.search.instance import Instance
from app.engine.search.local_search import best_greedy, improve
from app.engine.search.plan import Goals, Plan
from app.engine.search.shortlist import best_alone, first_breadth
from app.engine.simulation.simulator import Simulator
from app.engine.solvers.payment_caps import fitted_widths

_FEW_USERS = 100
_FEWEST_RUNS, _ENOUGH_RUNS, _MOST_RUNS = 32, 1000, 20_000


class WhatIf:
    """Solves variants of a finished round, roughly and quickly."""

    def __init__(self, iterations: Maximising, best: Iteration, limits: tuple[BindingLimit, ...]) -> None:
        self._sample, self._tuning = iterations.sample_for, iterations.tuning
        self._problem = without(iterations.problem, iterations.aside & {"quotas"})
        self._seeds, self._limits = best.choice.seeds, limits
        self._objective, self._random_seed = iterations.objective, iterations.parameters.random_seed
        self._goals, self._runtime, self._clock = iterations.steering.plain_goals, iterations.runtime, iterations.clock

        # Sets are rooted only where seeds can reach, which a higher limit can widen.
        loosest = self._problem
        for limit in limits:
            loosest = raised(loosest, self._seeds, limit)[0]
        level = iterations.advice_level(best)
        self._fresh = best.forecast_sets.last(sets_before(level))
        choosing = Estimators(loosest, self._random_seed, "selection")
        self._judging = Estimators(loosest, self._random_seed, "forecast", on=self._fresh.index)
        sample = self._sample(choosing, range(level))

        # Not the solve's own shortlist: that is of the present limits, and may have seen the fresh sets.
        listed = np.union1d(best_alone(sample, first_breadth(sample, self._problem)), seeded_users(self._seeds))
        self._instance = sample.among(listed).under(self._problem)
        self._caps_aside, self._search = "max_payment" in iterations.aside, iterations.search()
        if self._problem.has_payment_caps and not self._caps_aside:
            self._instance = self._instance.softened(fitted_widths(self._answer_on(self._instance), self._random_seed))
        self._answer = self._answer_on(self._instance)
        self._work = 0

    def _answer_on(self, instance: Instance) -> Plan:
        plan = Plan(instance, self._goals)
        plan.adopt(self._seeds)
        return plan

    def _runs_to_simulate(self, variants: list[tuple[Problem, Seeds]]) -> int:
        """How many runs measure a variant: 0 where RR sets do well enough, or simulation could not do better."""
        problem = self._problem
        capped = ("max_payment" in run_into(*variant, self._search) for variant in variants)
        if not (problem.has_fatigue or (any(capped) if self._caps_aside else problem.has_payment_caps)):
            return 0
        simulator = Simulator(problem, self._seeds, ("what if", self._random_seed))
        runs = simulator.runs_within(self._tuning.what_if_work / (2 + len(self._limits)), _FEWEST_RUNS, _MOST_RUNS)
        return runs if problem.has_fatigue or runs >= _ENOUGH_RUNS else 0

    def _revenues(self, variants: list[tuple[Problem, Seeds]]) -> list[float]:
        """Each variant's revenue, all in the same worlds, so that their differences are steadier than they are."""
        revenues = []
        if count := self._runs_to_simulate(variants):
            for problem, seeds in variants:
                simulator = Simulator(problem, seeds, ("what if", self._random_seed))
                runs = simulator.run_many(count, self._runtime, self._clock)
                self._clock.stops_essential_work()  # fewer runs would not be the same worlds
                revenues.append(float(runs.totals[:, -1].mean()))
            return revenues
        users = np.unique(np.concatenate([seeded_users(seeds) for _, seeds in variants]))
        plan = Plan(Instance(self._sample(self._judging, self._fresh.shards), users))
        for problem, seeds in variants:
            self._clock.stops_essential_work()
            plan.adopt(seeds)
            bills = zip(plan.revenue.uncapped.values, problem.payment_caps, self._instance.cap_widths, strict=True)
            revenues.append(float(sum(billed(*own) for own in bills)))
        return revenues

    def _afresh(self, instance: Instance, goals: Goals | None) -> Plan:
        plan = best_greedy(instance, goals, self._objective)
        if len(instance.users) <= _FEW_USERS:  # among few users, greedy's luck is a large part of its result
            improve(plan, self._objective, self._tuning.least_work)
        self._work += plan.work
        return plan

    def _extended(self, problem: Problem, binding: BindingLimit, step: float) -> tuple[Seeds, float]:
        """The answer's seeds and what more the raised limit lets in, with their value on the sample."""
        instance = self._instance.under(problem)
        plan = self._answer_on(instance) if binding.limit == "max_payment" else self._answer.under(instance)
        start = plan.checkpoint()
        if binding.group is not None:  # its users come in only in place of others
            for campaign in range(len(problem.campaigns)):
                own = plan.packing.movable_of(campaign)
                for place in np.argsort(self._objective.losses(plan, campaign, own), kind="stable")[: int(step)]:
                    plan.remove(campaign, own[place])
        self._objective.complete(plan)
        seeds, value = plan.packing.chosen(), plan.value
        plan.roll_back(start)
        return seeds, value

    def worths(self) -> tuple[BindingLimit, ...]:
        """The limits with their worths. Those go first that only a fresh choice can measure."""
        before, control, most_work = self._answer.value, None, self._tuning.afresh_work
        trials: dict[BindingLimit, tuple[float, Problem, Seeds, Seeds]] = {}
        for binding in sorted(self._limits, key=lambda each: (each.limit != "user_cap", each.group is None)):
            problem, step = raised(self._problem, self._seeds, binding)
            seeds, value = self._extended(problem, binding, step)
            variant, gain = (seeds, self._seeds), value - before
            if self._work < most_work and (control or binding.limit == "user_cap" or self._answer.work < most_work / 4):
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
        if not self._problem.has_quotas:  # the answer met them unasked
            return 0.0
        with_quotas, greedy = [self._seeds], self._afresh(self._instance, self._goals)
        if greedy.shortfall <= self._answer.shortfall:
            with_quotas.append(greedy.packing.chosen())
        free = self._afresh(self._instance, None).packing.chosen()
        without, *others = self._revenues([(self._problem, seeds) for seeds in (free, *with_quotas)])
        return max(without - max(others), 0.0)
