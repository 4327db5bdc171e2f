"""RevMax-Separate (Khan et al., Algorithm 2): campaigns choose in turn, on the network without the others' seeds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from app.engine.index import IndexSpec, shards_for
from app.engine.model.problem import Problem, Seeds
from app.engine.model.result import Detail
from app.engine.sampling.collection import RRCollection
from app.engine.sampling.estimators import Estimators
from app.engine.sampling.shards import sample_shards
from app.engine.search.local_search import best_greedy
from app.engine.search.sample import Sample
from app.engine.solvers.base import Choice, Options, Solver
from app.engine.solvers.revmax import PAPER
from app.engine.solvers.search import Search

_SHARDS_AT_ONCE = 4
_CUT_SHORT = "The time limit ended the turns, so the later campaigns may have fewer seeds than they could, or none."


def _alone(problem: Problem, number: int, seeds: Seeds) -> Problem:
    """The campaign by itself, with what its rivals' seeds leave of the network and of the host's limits."""
    rivals = tuple(() if other == number else users for other, users in enumerate(seeds))
    campaign, removed = problem.campaigns[number], np.zeros(problem.users, np.bool_)
    removed[[user for users in rivals for user in users]] = True
    network = campaign.network.without(campaign.on_network(removed), problem.model)
    alone = replace(campaign, network=network, payments=campaign.payments * ~removed)
    left = problem.raised({row.key: -row.used_by(rivals) for row in problem.limits.rows if row.campaign is None})
    return replace(left, campaigns=(alone,), competition=False, user_cap=problem.caps * ~removed)


def _sample(search: Search, spec: IndexSpec) -> RRCollection:
    """A collection with as many sets as the round's sample has, in about as much memory.

    They bypass the store, since no other request will ask for a network without just these users.
    """
    whole, runtime, stops = search.sample.collections[0], search.sample.runtime, search.clock.stops_essential_work
    own, fitting = RRCollection((), runtime), 1  # these sets can be far larger, and early shards double in size
    while own.shards < min(whole.shards, fitting) and not (own.shards and stops()):
        numbers = range(own.shards, min(own.shards + _SHARDS_AT_ONCE, whole.shards, fitting))
        own += RRCollection(sample_shards(spec, numbers, runtime, stops), runtime)
        fitting = shards_for(math.ceil(own.sets * whole.nbytes / own.nbytes))
    return own


def _greedy_alone(search: Search, alone: Problem) -> tuple[tuple[int, ...], float, int]:
    """The campaign's seeds, what they earn on the sample that chose them, and the bytes of that sample."""
    if not alone.eligible[0].any():
        return (), 0.0, 0
    estimators = Estimators(alone, search.random_seed, "selection")
    collection = _sample(search, estimators.collections[0])
    instance = Sample(estimators, [collection], search.sample.runtime, search.clock).everyone
    plan = best_greedy(instance, None, search.objective)
    return plan.packing.chosen()[0], plan.value, instance.nbytes + collection.nbytes


def _run(search: Search, options: Options) -> Choice:
    problem = search.problem
    offered = [math.fsum(campaign.on_network(campaign.payments)) for campaign in problem.campaigns]
    order = sorted(range(len(offered)), key=lambda number: -offered[number])
    seeds, planned = list(problem.committed), [0.0] * len(order)
    nbytes = [0] * len(order)
    for number in order:
        if search.clock.stops_essential_work():
            break
        seeds[number], planned[number], nbytes[number] = _greedy_alone(search, _alone(problem, number, tuple(seeds)))
    turns: list[float] = [order.index(number) + 1 for number in range(len(order))]
    details: dict[str, Detail] = {"turns": turns, "planned_revenues": planned}
    if search.clock.stops_essential_work():
        return Choice(tuple(seeds), None, details | {"planned_revenues": None}, (_CUT_SHORT,))
    return Choice(tuple(seeds), details=details, own_bytes=max(nbytes))


REVMAX_SEPARATE = Solver(
    name="revmax_separate",
    summary="Campaigns take turns, the one that offers most first. Each chooses greedily as if it were alone, on the "
    "network without the seeds of those before it. Its `planned_revenues` are from the sample that chose the "
    "seeds, and run high.",
    accepts="Competing campaigns under the `revenue` objective, without fatigue.",
    run=_run,
    needs=frozenset({"competition"}),
    paper=PAPER,
)
