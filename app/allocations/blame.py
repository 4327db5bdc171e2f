"""Which campaigns are at fault when the engine refuses a round. The engine itself stops at the first fault.

Each function gives refusals by the campaign's place in the problem, worded as for a round of that campaign alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from app.engine.errors import Refusal
from app.engine.model.network import Network
from app.engine.model.problem import Parameters, Problem, Seeds
from app.engine.validation import check, check_evaluation


def _refused_alone(problem: Problem, check_one: Callable[[Problem, int], None]) -> dict[int, Refusal]:
    refusals = {}
    for number, campaign in enumerate(problem.campaigns):
        try:
            check_one(replace(problem, campaigns=(campaign,)), number)
        except Refusal as refusal:
            if refusal.pointer != "/objective":  # another campaign may bring the quotas that it needs
                refusals[number] = refusal
    return refusals


def blame_in_evaluation(problem: Problem, seeds: Seeds) -> dict[int, Refusal]:
    return _refused_alone(problem, lambda alone, number: check_evaluation(alone, (seeds[number],)))


def blame_in_allocation(problem: Problem, parameters: Parameters, network: Network, met: Refusal) -> dict[int, Refusal]:
    """`network` is the round's own, and `met` is what the whole round was refused with."""
    if refusals := _refused_alone(problem, lambda alone, _: check(alone, Parameters())):
        return refusals
    if met.pointer == "/competition":
        if len({campaign.network.key for campaign in problem.campaigns}) == 1:
            return {}  # the host gave them different chances, and none is more at fault than another
        return {
            number: Refusal(f"{met.detail} Campaign {campaign.name!r} has its own.", met.pointer)
            for number, campaign in enumerate(problem.campaigns)
            if campaign.network is not network
        }
    refusals = _refused_alone(problem, lambda alone, _: check(alone, parameters))
    if len(refusals) == len(problem.campaigns):
        return {}  # a solver that takes none of them is the request's fault
    return {
        number: Refusal(f"Campaign {problem.campaigns[number].name!r}: {met.detail}", met.pointer)
        for number, refusal in refusals.items()
        if refusal.detail == met.detail
    }
