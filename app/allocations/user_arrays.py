"""A round's tables and the host's policy, as arrays with one entry for each user."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

import numpy as np

from app.allocations.orders import RoundOrder
from app.core.database import Database
from app.core.errors import ApiError, invalid, pointer
from app.core.schemas import to_millionths
from app.engine.arrays import Bools, Floats, Ints
from app.engine.model.problem import MONEY_UNIT, NO_PRICE, Campaign, Problem
from app.policy.schemas import PolicySnapshot
from app.selectors.population import Population
from app.selectors.schemas import ByUser, ChanceByUser
from app.selectors.stored import StoredFile, read_stored

NO_QUOTES = "No quote can be given on this network at present. Ask the host."

_UNLISTED = {"payments": 0, "costs": NO_PRICE, "acceptance": MONEY_UNIT, "organic": 0}  # where there is no `default`


def amounts(
    database: Database, population: Population, name: str, table: Decimal | ByUser, file: StoredFile | None
) -> tuple[Ints, list[Bools]]:
    """Each user's value in millionths, and the members of each of the table's segments."""
    if isinstance(table, Decimal):
        return population.flat(to_millionths(table)), []
    values, segments = population.tabulate(table, to_millionths, _UNLISTED[name], pointer(name))
    if file is not None:
        listed, values = read_stored(database, file), np.array(values)
        population.assign(values, listed["user"].combine_chunks(), listed["millionths"].to_numpy(), pointer(name))
    return values, segments


def in_wholes(millionths: Ints) -> Floats:
    """A flat table stays a view of one number."""
    is_flat = millionths.strides == (0,)
    return np.broadcast_to(millionths[0] / MONEY_UNIT, len(millionths)) if is_flat else millionths / MONEY_UNIT


def chances(
    database: Database, population: Population, name: str, table: Decimal | ChanceByUser, file: StoredFile | None
) -> Floats | None:
    """Each user's `acceptance` or `organic`. None for the bare number that means that there is no such term."""
    if isinstance(table, Decimal) and to_millionths(table) == _UNLISTED[name]:
        return None
    return in_wholes(amounts(database, population, name, table, file)[0])


@contextmanager
def _applying_policy(population: Population, for_host: bool) -> Iterator[None]:
    """A policy that does not fit the network stops the round: to pass over it would seed users who opted out."""
    label, before = "The policy, at ", len(population.warnings)
    try:
        yield
    except ApiError as error:
        if not error.errors:
            raise
        raise invalid("/network_id", label + error.detail if for_host else NO_QUOTES) from None
    population.warnings[before:] = [label + warning for warning in population.warnings[before:]]


def price_list(database: Database, population: Population, order: RoundOrder) -> Ints | None:
    """None if no campaign of the round is priced by it."""
    policy = order.policy
    if policy.costs is None or not any(map(order.uses_price_list, order.campaigns)):
        return None
    with _applying_policy(population, order.for_host):
        return amounts(database, population, "costs", policy.costs, policy.files.get("costs"))[0]


def usual_acceptance(database: Database, population: Population, order: RoundOrder) -> Floats | None:
    """The policy's. None if it has none, or if every campaign of the round has its own."""
    if all(campaign.terms.acceptance is not None for campaign in order.campaigns):
        return None
    policy = order.policy
    with _applying_policy(population, order.for_host):
        return chances(database, population, "acceptance", policy.acceptance, policy.files.get("acceptance"))


def opted_out(
    database: Database, population: Population, policy: PolicySnapshot, for_host: bool = True
) -> Bools | None:
    """None if the policy has no `never_seed`."""
    with _applying_policy(population, for_host):
        if file := policy.files.get("never_seed"):
            ids, listed = read_stored(database, file)["user"].combine_chunks(), np.zeros(len(population), np.int64)
            population.assign(listed, ids, np.ones(len(ids), np.int64), "/never_seed")
            return listed.astype(np.bool_)
        return None if policy.never_seed is None else population.select(policy.never_seed, "/never_seed")


def without_users(problem: Problem, barred: Bools) -> Problem:
    """The problem in which these users seed nothing but what they are committed to."""
    staying = [user for campaign in problem.campaigns for user in campaign.committed if barred[user]]
    allowed = ~barred
    allowed[staying] = True  # a committed seed must be a candidate, so other campaigns lose its price instead

    def priced(campaign: Campaign) -> Campaign:
        if not (others := list(set(staying) - set(campaign.committed))):
            return campaign
        costs = np.array(campaign.costs)
        costs[others] = NO_PRICE
        return replace(campaign, costs=costs)

    candidates = allowed if problem.candidates is None else allowed & problem.candidates
    return replace(problem, candidates=candidates, campaigns=tuple(map(priced, problem.campaigns)))
