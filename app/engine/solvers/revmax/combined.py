"""RevMax-Combined: all campaigns at once, by a partition under `lt` and by a tree under `ic`."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from app.engine.model.limits import COST, SHARED, UNLIMITED
from app.engine.model.network import NetworkOutline
from app.engine.model.problem import Problem
from app.engine.model.result import Detail
from app.engine.runtime import Clock
from app.engine.solvers.base import Choice, Options, Solver, only_money_and_counts
from app.engine.solvers.revmax import PAPER, partition
from app.engine.solvers.revmax.tree import Tree, most_influential_tree
from app.engine.solvers.revmax.tree_programme import TreeTerms, best_on_tree
from app.engine.solvers.revmax.tree_tables import count_splits, count_steps, lay_out, list_tallies, table_bytes
from app.engine.solvers.search import Search

# The first two keep the refusal itself quick, since the steps are counted on the tree.
MOST_SPLITS, MOST_EDGES_AND_USERS = 1_000_000, 2_500_000
MOST_STEPS, MOST_TABLE_BYTES = 5e10, 1 << 30
_EXACT = "The optimum, since the network is a forest whose edges all lead away from its roots (Section IV-A)."

# The tree programme uses no sample, so every iteration of one run gets the same answer.
_answers: WeakKeyDictionary[Problem, Choice] = WeakKeyDictionary()


def _seed_counts(problem: Problem) -> list[int | None]:
    """The most seeds that each campaign can have. None where that depends on their prices."""
    counts: list[int | None] = []
    for number, (campaign, eligible) in enumerate(zip(problem.campaigns, problem.eligible, strict=True)):
        prices, budget = campaign.costs[eligible], problem.limits.budgets[number][COST]
        count = min(problem.limits.seed_counts[number], len(prices))
        if count * int(prices.max(initial=0)) <= budget:
            counts.append(count)
        else:
            counts.append(budget // int(prices[0]) if prices.min() == prices.max() else None)
    return counts


def _terms(problem: Problem, tree: Tree) -> TreeTerms:
    campaigns, nodes = problem.campaigns, len(tree.users)
    payments, allowed = np.zeros((len(campaigns), nodes)), np.zeros((len(campaigns), nodes), np.bool_)
    holders = np.full(problem.users, -1)
    for number, campaign in enumerate(campaigns):
        holders[list(campaign.committed)] = number
    for number, (campaign, eligible) in enumerate(zip(campaigns, problem.eligible, strict=True)):
        payments[number, 1:] = campaign.on_network(campaign.payments)[tree.users[1:]]
        allowed[number, 1:] = campaign.on_network(eligible & np.isin(holders, (-1, number)))[tree.users[1:]]
    committed = np.append(False, campaigns[0].on_network(holders)[tree.users[1:]] >= 0)
    horizons = [nodes if c.deadline is None else int(min(c.deadline, nodes)) for c in campaigns]
    return TreeTerms(payments, allowed, committed, np.array(horizons, np.int64))


def _tree_objection(problem: Problem, counts: Sequence[int]) -> str | None:
    network = problem.campaigns[0].network
    if problem.limits.groups:
        return "cannot honour `group_caps` under `ic`"
    too_large = f"would not finish its tree programme for {sum(counts):,} seeds in {len(counts)} campaign"
    too_large += "s" * (len(counts) > 1)
    if count_splits(counts) > MOST_SPLITS:
        return f"{too_large}: a subtree can share them out in more than {MOST_SPLITS:,} ways"
    if network.edges + network.users > MOST_EDGES_AND_USERS:
        return f"takes at most {MOST_EDGES_AND_USERS:,} users and edges in all under `ic`"
    if isinstance(network, NetworkOutline):  # the rest needs the tree, so the job refuses it
        return None
    tree, tallies = most_influential_tree(network), list_tallies(counts)
    terms = _terms(problem, tree)
    layout = lay_out(tree, terms.seedable, tallies)
    if (steps := count_steps(tree, terms.seedable, tallies, layout, terms.horizons.tolist())) > MOST_STEPS:
        return f"{too_large}: it takes about {steps / 1e9:,.0f} billion steps, and the limit is {MOST_STEPS / 1e9:.0f}"
    if (size := table_bytes(layout)) > MOST_TABLE_BYTES:
        return f"{too_large}: its tables take {size / 2**30:.1f} GiB, and the limit is {MOST_TABLE_BYTES >> 30}"
    return None


def _objection(problem: Problem, options: Options) -> str | None:
    if problem.model == "continuous":
        return "is only for the `ic` and `lt` models"
    if objection := only_money_and_counts(problem, options):
        return objection
    if problem.limits.budgets[SHARED][COST] < UNLIMITED:
        return "counts each campaign's seeds, so it cannot honour a `shared_budget`"
    counts = []
    for campaign, count in zip(problem.campaigns, _seed_counts(problem), strict=True):
        if count is None:
            return f"counts seeds, so it cannot honour the `budget` of campaign {campaign.name!r}, whose `costs` differ"
        counts.append(count)
    if problem.model == "ic":
        return _tree_objection(problem, counts)
    if sum(counts) > partition.MOST_PLACES:
        return f"shares out at most {partition.MOST_PLACES:,} seeds, and the campaigns have room for {sum(counts):,}"
    return None


def _on_tree(problem: Problem, counts: Sequence[int], clock: Clock) -> Choice:
    first = problem.campaigns[0]
    tree, tallies = most_influential_tree(first.network), list_tallies(counts)
    terms = _terms(problem, tree)
    best = best_on_tree(tree, terms, tallies, lay_out(tree, terms.seedable, tallies), clock)
    in_round, seeds = first.on_network(np.arange(problem.users)), []
    for campaign, nodes in zip(problem.campaigns, best.nodes, strict=True):
        users = set(in_round[tree.users[nodes]].tolist())
        seeds.append((*campaign.committed, *sorted(users.difference(campaign.committed))))
    edges = int(np.count_nonzero(tree.probability))
    exact = best.complete and edges == np.count_nonzero(first.network.probability)
    details: dict[str, Detail] = {
        "tree_revenue": best.revenue,
        "tree_edges": edges,
        "tree_depth": int(tree.depths.max()) - 1,
    }
    cut_short = "The time limit cut the tree programme short, so some users were not tried as seeds."
    return Choice(tuple(seeds), _EXACT if exact else None, details, () if best.complete else (cut_short,))


def _run(search: Search, options: Options) -> Choice:
    problem = search.problem
    counts = [count or 0 for count in _seed_counts(problem)]
    if problem.model == "lt":
        return partition.select_and_partition(search, counts)
    choice = _answers.get(problem) or _on_tree(problem, counts, search.clock)
    if not search.clock.interrupted:
        _answers[problem] = choice
    return choice


REVMAX_COMBINED = Solver(
    name="revmax_combined",
    summary="Under `lt`, chooses all seeds as if every user paid its best price, then shares them out optimally. "
    "Under `ic`, finds the best seeds on the network's most influential tree. Its `optimistic_revenue` and "
    "`planned_revenues` are from the sample that chose the seeds, and run high.",
    accepts="Competing campaigns under `ic` or `lt` and the `revenue` objective, without fatigue or a shared budget. "
    "A budget needs equal costs. Under `ic`, no group caps, and only few campaigns and seeds.",
    run=_run,
    needs=frozenset({"competition"}),
    objection=_objection,
    guarantee=f"Under `lt`: {partition.GUARANTEE} Only with equal seed counts, deadlines and seedable users, and "
    "without group caps and committed seeds. Under `ic`: the optimum, if the network has no cycle and no user "
    "has two influencers.",
    paper=PAPER,
)
