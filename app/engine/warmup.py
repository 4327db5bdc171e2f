"""Compiles every kernel, or loads it from the disk cache, so that no job waits for that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from app.engine.evaluation import evaluate
from app.engine.index import IndexSpec
from app.engine.learning.cascades import Cascades
from app.engine.learning.learn import LearningParameters, learn
from app.engine.model.network import Network
from app.engine.model.problem import MONEY_UNIT, Campaign, Parameters, Problem
from app.engine.runtime import Runtime
from app.engine.sampling.shards import sample_shards
from app.engine.search.steadying import count_walks
from app.engine.solve import solve

_USERS = 12_000  # enough for the paths that only large networks take
_CHAIN = 40  # users; enough for those that only large sets take


def warm_up() -> None:
    """Solves a few small problems that between them take every path. A test checks that they miss none."""
    runtime, quick = Runtime(threads=1, memory_limit=1 << 20), Parameters(target_ratio=0.01)
    network = Network.from_edges("warm-up", _USERS, [0, 1, 2, 0], [2, 2, 3, 3], [0.5, 0.2, 0.4, 0.6], 1, 1)
    paid = np.zeros(_USERS)
    paid[:4] = 1, 2, 3, 4
    campaign = Campaign("", network, paid, np.broadcast_to(MONEY_UNIT, _USERS), max_seeds=1)
    problem = Problem(range(_USERS), (campaign, campaign))
    solve(problem, quick, runtime)
    solve(replace(problem, campaigns=tuple(replace(campaign, payments=paid * n) for n in (1, 2, 3))), quick, runtime)
    solve(replace(problem, model="continuous", competition=True, candidates=paid > 0), quick, runtime)
    hurried = (replace(campaign, deadline=1),)
    solve(replace(problem, campaigns=hurried, model="continuous", candidates=paid > 0), quick, runtime)
    solve(problem, replace(quick, solver="centrality"), runtime)
    solve(replace(problem, competition=True), replace(quick, solver="revmax_combined"), runtime)
    solve(problem, replace(quick, solver="budgetmax"), runtime)
    people = replace(campaign, acceptance=paid / 4, organic=paid / 8)
    solve(replace(problem, campaigns=(people,)), quick, runtime)
    followers = np.flatnonzero(np.arange(_USERS) % _CHAIN)
    chains = Network.from_edges("warm-up chains", _USERS, followers - 1, followers, 1)
    solve(
        replace(problem, campaigns=(replace(campaign, network=chains, payments=paid + 9),), model="lt"), quick, runtime
    )
    sample_shards(IndexSpec(network, "ic", sentinels=paid > 0), [0], runtime)
    count_walks(network.offsets, network.sources, network.probability, paid)
    evaluate(problem, ((0,), (1,)), tolerance=1, runtime=runtime)
    cascades = Cascades(2, np.arange(0, 9, 2), np.arange(8, dtype=np.int32) % 2, np.arange(8.0) % 2)
    for prior in (True, False):
        learn(cascades, None, LearningParameters(holdout=0.25, prior=prior), runtime)
