"""Tiny problems, and their exact answers by listing every possible world. Nothing here samples."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.linalg import expm

from app.engine.model.network import Network
from app.engine.model.problem import MONEY_UNIT, Campaign, GroupCap, Problem, Quota
from app.engine.runtime import Runtime

_keys = itertools.count()


def network_of(edges, users=None, **delays):
    """From (source, target, probability) triples of user numbers."""
    sources, targets, probability = zip(*edges, strict=True) if edges else ((), (), ())
    users = users or max(*sources, *targets) + 1
    return Network.from_edges(f"tiny-{next(_keys)}", users, sources, targets, probability, **delays)


def money(amount):
    return None if amount is None else round(amount * MONEY_UNIT)


def campaign_of(network, payments=1.0, costs=1.0, budget=None, name="c", users=None, max_payment=None, **fields):
    """Amounts are in whole currency, and a cost of None means that the user cannot be seeded."""
    users = users or network.users
    prices = [-1 if cost is None else money(cost) for cost in costs] if np.ndim(costs) else money(costs)
    paid = np.broadcast_to(np.asarray(payments, np.float64), users)
    return Campaign(
        name,
        network,
        paid,
        np.broadcast_to(np.int64(prices), users),
        budget=money(budget),
        max_payment=money(max_payment),
        **fields,
    )


def problem_of(*campaigns, user_cap=1, shared_budget=None, **rules):
    users = len(campaigns[0].payments)
    caps = np.broadcast_to(np.int64(user_cap), users)
    return Problem(range(users), campaigns, user_cap=caps, shared_budget=money(shared_budget), **rules)


def mask(users, members):
    return np.isin(np.arange(users), list(members))


def one_thread(**settings):
    return Runtime(threads=1, **settings)


def frozen():
    """A runtime whose clock stands still, so that a limit of 0 has passed and its grace never does."""
    return one_thread(now=lambda: 0.0)


@cache
def _worlds(edges, users, model):
    """Each world's chance, and [worlds, source, target] for its live edges."""
    if model == "ic":
        choices = [[((), 1 - p), (((u, v),), p)] for u, v, p in edges]
    else:
        choices = []
        for user in range(users):
            incoming = [(u, p) for u, v, p in edges if v == user]
            total = sum(p for _, p in incoming)
            choices.append([((), 1 - min(total, 1)), *((((u, user),), p / max(total, 1)) for u, p in incoming)])
    worlds = list(itertools.product(*([option for option in own if option[1] > 0] for own in choices)))
    live = np.zeros((len(worlds), users, users))
    for number, world in enumerate(worlds):
        for u, v in itertools.chain.from_iterable(picked for picked, _ in world):
            live[number, u, v] = 1
    return np.array([math.prod(p for _, p in world) for world in worlds]), live


@cache
def _adoption(edges, users, model, seeds, deadlines):
    chances, live = _worlds(edges, users, model)
    fresh = np.zeros((len(chances), len(seeds), users))  # who adopted what in the last step
    for campaign, own in enumerate(seeds):
        fresh[:, campaign, list(own)] = 1
    reached, counted = fresh.sum(axis=1) > 0, np.zeros((len(seeds), users))
    for step in range(users):
        counted += np.tensordot(chances, fresh, 1) * (step <= np.array(deadlines))[:, None]
        offers = (fresh @ live) * ~reached[:, None, :]
        offered = offers.sum(axis=1)
        fresh, reached = offers / np.maximum(offered, 1e-9)[:, None, :], reached | (offered > 0)
    return counted


@cache
def _markov_chain(edges, rates, users, rivals, time):
    """With exponential delays, who holds each user is a Markov chain in each world. Returns its states, and the
    chances [from, to] of getting from one to another in this time. A holder of -1 is nobody.
    """
    states = list(itertools.product(range(-1, rivals), repeat=users))
    numbers, moves = {state: number for number, state in enumerate(states)}, 0
    for chance, live in zip(*_worlds(edges, users, "ic"), strict=True):
        generator = np.zeros((len(states), len(states)))
        for state, ((u, v, _), rate) in itertools.product(states, zip(edges, rates, strict=True)):
            if live[u, v] and state[u] >= 0 > state[v]:
                generator[numbers[state], numbers[(*state[:v], state[u], *state[v + 1 :])]] += rate
        moves += chance * expm((generator - np.diag(generator.sum(axis=1))) * min(time, 100))
    return states, moves


def _adoption_in_time(rates, edges, users, model, seeds, deadlines):
    start = tuple(next((n for n, own in enumerate(seeds) if user in own), -1) for user in range(users))
    chains = (_markov_chain(edges, rates, users, len(seeds), deadline) for deadline in deadlines)
    return np.array([moves[states.index(start)] @ (np.array(states) == n) for n, (states, moves) in enumerate(chains)])


def exact_adoption(problem, seeds, everybody=False):
    """[campaigns, users]: the chance of adopting in time and, unless `everybody` counts, of being paid for.

    Under `continuous`, on one network of exponential delays.
    """
    spread = _adoption
    if problem.model == "continuous":
        spread = partial(_adoption_in_time, tuple((1 / problem.campaigns[0].network.scale).tolist()))
    fields = _by_field(spread, problem, seeds, everybody)
    return np.vstack([sum(chance * counted @ adopted for chance, adopted in starts) for counted, starts in fields])


def agrees(campaign, user):
    return 1.0 if campaign.acceptance is None or user in campaign.committed else float(campaign.acceptance[user])


def _starts(campaigns, seeds, users):
    """Each way in which a run can begin: its chance, each campaign's seeds that agree, and any unprompted adopters."""
    rivals, choices = len(campaigns), []
    invited = {user: number for number, own in enumerate(seeds) for user in own}
    for user in range(users):
        yes = agrees(campaigns[invited[user]], user) if user in invited else 0
        rates = [0 if own.organic is None else float(own.organic[user]) for own in campaigns]
        options = {rivals + number: (1 - yes) * rate / max(sum(rates), 1) for number, rate in enumerate(rates)}
        options |= {None: (1 - yes) * max(1 - sum(rates), 0)} | ({invited[user]: yes} if yes else {})
        choices.append([option for option in options.items() if option[1] > 0])
    groups = range(rivals * (1 + any(own.organic is not None for own in campaigns)))
    for start in itertools.product(*choices):
        members = (frozenset(user for user, (own, _) in enumerate(start) if own == group) for group in groups)
        yield math.prod(chance for _, chance in start), tuple(members)


def _by_field(enumerate_worlds, problem, seeds, everybody=False):
    """For all rivals together, or for each independent campaign: which starters count for whom, and each start's end.

    A campaign's unprompted adopters spread as one more rival.
    """
    loads = Counter(user for own in seeds for user in own) if problem.fatigue else {}
    factors = {user: problem.fatigue[min(load, len(problem.fatigue)) - 1] for user, load in loads.items()}
    numbers = range(len(seeds))
    for field in [numbers] if problem.competition else [[number] for number in numbers]:
        first = problem.campaigns[field[0]]
        place = range(problem.users) if first.placement is None else first.placement.tolist()
        columns = (first.network.sources.tolist(), first.network.targets().tolist(), first.network.probability.tolist())
        edges = tuple((place[u], place[v], p * factors.get(place[u], 1)) for u, v, p in zip(*columns, strict=True))
        deadlines = tuple(math.inf if (d := problem.campaigns[n].deadline) is None else d for n in field)
        campaigns = [problem.campaigns[n] for n in field]
        starts = list(_starts(campaigns, [seeds[n] for n in field], problem.users))
        kinds = len(starts[0][1]) // len(field)
        counted = np.hstack([np.eye(len(field)), np.diag([everybody or c.pays_for == "adopters" for c in campaigns])])
        spread = partial(enumerate_worlds, edges, problem.users, problem.model)
        yield counted[:, : kinds * len(field)], [(chance, spread(own, deadlines * kinds)) for chance, own in starts]


@cache
def _runs(edges, users, model, seeds, deadlines):
    """Every way in which one run can end: its chance, and [campaigns, users] for who adopted in time."""
    ends = Counter()

    def spread(chance, live, holders, fresh, counted, step):
        counted = counted | {(holders[user], user) for user in fresh if step <= deadlines[holders[user]]}
        offers = {v: [holders[u] for u in fresh if live[u][v]] for v in range(users) if v not in holders}
        offers = {user: own for user, own in offers.items() if own}
        if not offers:
            ends[counted] += chance
            return
        for picks in itertools.product(*map(set, offers.values())):
            share = math.prod(own.count(pick) / len(own) for own, pick in zip(offers.values(), picks, strict=True))
            spread(chance * share, live, holders | dict(zip(offers, picks, strict=True)), offers, counted, step + 1)

    holders = {user: campaign for campaign, own in enumerate(seeds) for user in own}
    chances, worlds = _worlds(edges, users, model)
    for chance, live in zip(chances.tolist(), worlds.tolist(), strict=True):
        spread(chance, live, holders, holders, frozenset(), 0)
    adopted = np.zeros((len(ends), len(seeds), users))
    for number, counted in enumerate(ends):
        for campaign, user in counted:
            adopted[number, campaign, user] = 1
    return np.array(list(ends.values())), adopted


def exact_bills(problem, seeds):
    """For each campaign: the chances of its runs, and what it is billed for adopters in each."""
    runs = []
    for counted, starts in _by_field(_runs, problem, seeds):
        chances = np.concatenate([chance * own for chance, (own, _) in starts])
        runs += [(chances, own) for own in (counted @ np.vstack([own for _, (_, own) in starts])).swapaxes(0, 1)]
    return [
        (chances, np.minimum(adopted @ c.payments, np.inf if c.max_payment is None else c.max_payment / MONEY_UNIT))
        for (chances, adopted), c in zip(runs, problem.campaigns, strict=True)
    ]


def exact_revenues(problem, seeds):
    if any(campaign.max_payment is not None for campaign in problem.campaigns):
        return np.array([chances @ bills for chances, bills in exact_bills(problem, seeds)])
    return (exact_adoption(problem, seeds) * [campaign.payments for campaign in problem.campaigns]).sum(axis=1)


def exact_revenue(problem, seeds):
    return float(exact_revenues(problem, seeds).sum())


def exact_quota_share(problem, seeds):
    """Reach over requirement for the worst-served quota."""
    served = zip(problem.campaigns, exact_adoption(problem, seeds), strict=True) if problem.has_quotas else ()
    return min(
        (row[q.segment].sum() / q.min_reach for campaign, row in served for q in campaign.quotas), default=np.inf
    )


def _taken(problem, campaign, user, amount):
    """Of a limit. The random problems' chances are tenths, so this is exact."""
    return amount * round(10 * agrees(campaign, user)) // 10 if problem.overbook else amount


def _suits_campaign(problem, campaign, users):
    heads = sum(_taken(problem, campaign, user, 10) for user in users) / 10
    cost = sum(_taken(problem, campaign, user, int(campaign.costs[user])) for user in users)
    return (
        set(campaign.committed) <= set(users)
        and len(set(users)) == len(users)
        and heads <= (problem.users if campaign.max_seeds is None else campaign.max_seeds)
        and all(
            campaign.costs[user] >= 0 and (problem.candidates is None or problem.candidates[user]) for user in users
        )
        and (campaign.budget is None or cost <= campaign.budget)
    )


def keeps_rules(problem, seeds):
    """Written apart from the engine's own check."""
    pairs = [(campaign, user) for campaign, own in zip(problem.campaigns, seeds, strict=True) for user in own]
    loads = Counter(user for _, user in pairs)
    cost = sum(_taken(problem, campaign, user, int(campaign.costs[user])) for campaign, user in pairs)
    return (
        all(_suits_campaign(problem, campaign, own) for campaign, own in zip(problem.campaigns, seeds, strict=True))
        and all(load <= min(problem.user_cap[u], 1 if problem.competition else load) for u, load in loads.items())
        and all(sum(group.members[user] for _, user in pairs) <= group.max_seeds for group in problem.group_caps)
        and (problem.shared_budget is None or cost <= problem.shared_budget)
    )


def every_allocation(problem):
    subsets = [s for size in range(problem.users + 1) for s in itertools.combinations(range(problem.users), size)]
    choices = [[s for s in subsets if _suits_campaign(problem, campaign, s)] for campaign in problem.campaigns]
    return (seeds for seeds in itertools.product(*choices) if keeps_rules(problem, seeds))


def exact_optimum(problem):
    """The most revenue, or the least cost in whole currency, that meets all quotas; None if nothing does."""
    meeting = (seeds for seeds in every_allocation(problem) if exact_quota_share(problem, seeds) >= 1 - 1e-9)
    if problem.objective == "min_cost":
        return min((problem.cost_of(seeds) / MONEY_UNIT for seeds in meeting), default=None)
    return max((exact_revenue(problem, seeds) for seeds in meeting), default=None)


def random_network(generator, users=6, edges=8):
    pairs = generator.permutation(list(itertools.permutations(range(users), 2)))[:edges]
    return network_of([(u, v, generator.integers(10, 101) / 100) for u, v in pairs], users)


def random_problem(seed, users=6, edges=8, campaigns=2, quotas=False, **settings):
    """A random mix of the hard rules. `settings` are further fields of the problem, or fix ones that are drawn."""
    generator = np.random.default_rng(seed)
    network = random_network(generator, users, edges)

    def sometimes(value, chance=0.35, otherwise=None):
        return value if generator.random() < chance else otherwise

    def some_users(count):
        return mask(users, generator.permutation(users)[:count])

    made = [
        campaign_of(
            network,
            payments=sometimes(generator.choice([0, 0.1, 1, 2, 5], users) + some_users(1), 0.6, 1.0),
            costs=sometimes([1.0, *generator.choice([None, 0, 0.4, 0.7, 1, 1.5, 2.2], users - 1)], 0.6, 1.0),
            budget=sometimes(2.3, 0.5),
            name=f"c{number}",
            max_seeds=int(generator.integers(1, 3)) + quotas,
            deadline=sometimes(int(generator.integers(0, 3)), 0.25),
            committed=sometimes((0,), 0.2, ()) if number == 0 else (),
            quotas=tuple(
                Quota(some_users(4), generator.integers(5, 26) / 10) for _ in range(quotas * (2 - number % 2))
            ),
        )
        for number in range(campaigns)
    ]
    drawn = {
        "model": str(generator.choice(["ic", "lt"])),
        "user_cap": sometimes(generator.integers(1, 3, users), 0.5, 1),
        "group_caps": sometimes((GroupCap(some_users(3), 1), GroupCap(some_users(5), 3)), otherwise=()),
        "shared_budget": sometimes(3.1),
        "candidates": sometimes(some_users(int(generator.integers(2, users))) | mask(users, [0])),
    }
    return problem_of(*made, **(drawn | settings))


def in_continuous_time(problem, seed):
    """With exponential delays. Only two edges may fail, since each world takes long to work out."""
    generator, old = np.random.default_rng(seed), problem.campaigns[0].network
    probability = np.where(generator.permutation(old.edges) < 2, old.probability, 1)
    edges = list(zip(old.sources, old.targets(), probability, strict=True))
    network = network_of(edges, old.users, scale=generator.uniform(0.4, 3, old.edges))
    return replace(problem, model="continuous", campaigns=tuple(replace(c, network=network) for c in problem.campaigns))


def with_quotas_scaled(problem, factor):
    def scaled(campaign):
        return replace(campaign, quotas=tuple(Quota(q.segment, q.min_reach * factor) for q in campaign.quotas))

    return replace(problem, campaigns=tuple(map(scaled, problem.campaigns)))


def with_payment_caps(problem, seed):
    """Most campaigns get a cap of 10 to 70% of all that they could pay."""
    generator = np.random.default_rng(seed)

    def capped(campaign):
        cap = money(round(generator.uniform(0.1, 0.7) * campaign.payments.sum(), 2))
        return replace(campaign, max_payment=cap) if generator.random() < 0.75 else campaign

    return replace(problem, campaigns=tuple(map(capped, problem.campaigns)))


def with_people(problem, seed):
    """Some of `acceptance`, `organic`, `pays_for` and `overbook`. Two users at most adopt unprompted."""
    generator, users = np.random.default_rng([seed, 27]), problem.users

    def acceptance():
        return generator.choice([0, 0.2, 0.5, 0.7, 1], users, p=[0.05, 0.2, 0.3, 0.25, 0.2])

    kind, shared, keen = generator.integers(4), acceptance(), mask(users, generator.permutation(users)[:2])
    campaigns = [
        replace(
            campaign,
            acceptance=None if kind == 0 else shared if problem.competition else acceptance(),
            organic=keen * generator.choice([0.1, 0.3, 0.6, 1], users)
            if kind != 1 and generator.random() < 0.85
            else None,
            pays_for="referred" if generator.random() < 0.35 else "adopters",
        )
        for campaign in problem.campaigns
    ]
    return replace(problem, campaigns=tuple(campaigns), overbook=bool(generator.random() < 0.5))


def near_ties(seed, users=8):
    """One campaign whose costs add up to within a few cents of its large budget, in many ways."""
    generator = np.random.default_rng(seed)
    unit = 10 ** int(generator.integers(3, 8))
    costs = generator.integers(1, 7, users) * unit + generator.integers(-2, 3, users) / 100
    payments, budget = generator.integers(1, 10, users), int(generator.integers(3, 9)) * unit
    return problem_of(campaign_of(random_network(generator, users, 2), payments, costs, budget))
