"""What earlier adopters and earlier waves leave to a round, over that round's own users."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

import numpy as np
import pyarrow as pa

from app.allocations.history import History, Wave, id_array, paid_for
from app.allocations.requests import RoundRequest
from app.allocations.results import OwnLimits, Used
from app.campaigns.schemas import CampaignSnapshot
from app.core.errors import invalid, pointer
from app.core.schemas import from_millionths, in_millionths, to_millionths
from app.engine.arrays import Bools, Ints, Ints32
from app.engine.model.problem import NO_PRICE, Campaign, GroupCap, Problem, Quota
from app.outcomes.ledger import exact_sum, joined
from app.selectors.population import Population
from app.selectors.schemas import Selector

Amount = TypeVar("Amount", int, Decimal)

_FEWER_AGREE = " Fewer are likely to agree, so upload its outcomes first to plan on what is truly left."


def _less(limit: Amount | None, used: Amount) -> Amount | None:
    return None if limit is None else limit - min(limit, used)


class Leftovers:
    """Users who have left the network are passed over, but what they used stays used."""

    def __init__(self, history: History, request: RoundRequest, population: Population) -> None:
        self._history, self._request, self._population = history, request, population
        self.used: dict[str, Used | None] = {}  # by campaign id, for those that an earlier wave ran
        self.shown_to_owner: dict[str, OwnLimits] = {}  # for those that it ran for another owner
        self._decliners: dict[str, Ints32] = {}
        for wave in history.waves:
            if wave.statement is None:
                population.warnings.append(
                    f"Allocation {wave.allocation.id} has no outcomes. This wave takes it that all of its seeds "
                    "adopted, and nobody else."
                    + _FEWER_AGREE
                    * any(ledger.silent.any() for ledger in wave.ledgers.values())
                )
        self._rivals_adopters = self._adopted(None) if request.competition else None

    def _numbers(self, ids: pa.Array) -> Ints32:
        numbers = self._population.find(ids) if len(ids) else np.zeros(0, np.int32)
        return numbers[numbers >= 0]

    def _adopted(self, campaign_id: str | None) -> Bools | None:
        named = {key: users for key, users in self._request.adopted.items() if campaign_id in (None, key) and users}
        earlier = joined([self._history.adopters(campaign_id), self._history.named(campaign_id)])
        if not named and not len(earlier):
            return None
        adopted = np.zeros(len(self._population), np.int64)
        adopted[self._numbers(earlier)] = 1
        for key, users in named.items():
            self._population.assign(adopted, id_array(users), np.ones(len(users), np.int64), pointer("adopted", key))
        return adopted.astype(np.bool_)

    def of_campaign(self, snapshot: CampaignSnapshot, campaign: Campaign, payments: Ints) -> Campaign:
        """`payments` are the campaign's own, in millionths."""
        campaign = replace(
            campaign, adopted=self._rivals_adopters if self._request.competition else self._adopted(snapshot.id)
        )
        if not (waves := [wave for wave in self._history.waves if snapshot.id in wave.ledgers]):
            return campaign
        left = self._left(waves, snapshot, campaign, payments)
        self.used[snapshot.id] = left.used
        own = [wave for wave in waves if wave.campaign(snapshot.id).advertiser_id == snapshot.advertiser_id]
        if snapshot.advertiser_id and len(own) < len(waves):
            self.shown_to_owner[snapshot.id] = self._left(own, snapshot, campaign, payments)
        decliners = self._decliners[snapshot.id] = self._numbers(self._history.decliners(snapshot.id))
        costs = campaign.costs
        if len(decliners):
            costs = np.array(costs)
            costs[decliners] = NO_PRICE
        campaign = replace(
            campaign,
            costs=costs,
            max_seeds=left.max_seeds,
            budget=in_millionths(left.budget),
            max_payment=in_millionths(left.max_payment),
            quotas=tuple(Quota(own.segment, least) for own, least in zip(campaign.quotas, left.min_reach, strict=True)),
        )
        self._population.warnings += [
            f"Campaign {campaign.name!r} has used up its `{limit}`, which counts over all of its waves."
            for limit in ("max_seeds", "budget", "max_payment")
            if getattr(campaign, limit) == 0 != getattr(snapshot.terms, limit)
        ]
        return campaign

    def _left(self, waves: list[Wave], snapshot: CampaignSnapshot, campaign: Campaign, payments: Ints) -> OwnLimits:
        """What these waves of the campaign have left of its limits."""
        terms, used = snapshot.terms, self._used(waves, snapshot.id, payments)
        return OwnLimits(
            used=used if waves else None,
            max_seeds=_less(terms.max_seeds, used.seeds),
            budget=_less(terms.budget, used.cost),
            max_payment=_less(terms.max_payment, used.payments),
            min_reach=[
                max(0.0, quota.min_reach - self._delivered(waves, snapshot.id, own.where, quota.segment))
                for quota, own in zip(campaign.quotas, terms.quotas, strict=True)
            ],
        )

    def _used(self, waves: list[Wave], campaign_id: str, payments: Ints) -> Used:
        seeds = adopters = cost = paid = 0
        for wave in waves:
            if bill := wave.bill(campaign_id):
                seeds, adopters = seeds + bill.seeds, adopters + bill.adopters
                cost, paid = cost + to_millionths(bill.seed_cost), paid + to_millionths(bill.payments)
            else:
                ledger = wave.ledgers[campaign_id]
                seeded = ledger.seeded
                seeds, adopters = seeds + int(seeded.sum()), adopters + int(seeded.sum())
                if_all_agree, budget = exact_sum(ledger.cost[seeded]), wave.campaign(campaign_id).budget
                cost += if_all_agree if budget is None else min(if_all_agree, to_millionths(budget))  # if overbooked
                paid += exact_sum(ledger.payment[seeded])
                paid += exact_sum(payments[self._numbers(ledger.ids(seeded & ~ledger.priced))])
        return Used(seeds=seeds, adopters=adopters, cost=from_millionths(cost), payments=from_millionths(paid))

    def _delivered(self, waves: list[Wave], campaign_id: str, where: Selector, segment: Bools) -> int:
        """As a wave's statement says, if it has this quota. If not, by who is in the audience now."""
        delivered = 0
        for wave in waves:
            bill = wave.bill(campaign_id)
            if stated := [quota.delivered for quota in (bill.quotas if bill else []) if quota.where == where]:
                delivered += stated[0]
            else:
                ledger = wave.ledgers[campaign_id]
                delivered += int(segment[self._numbers(ledger.ids(paid_for(wave.campaign(campaign_id), ledger)))].sum())
        return delivered

    def refuse_decliners(self, campaign_id: str, seeds: Sequence[int], at: str) -> None:
        if len(asked := np.flatnonzero(np.isin(seeds, self._decliners.get(campaign_id, [])))):
            user = self._population.ids[seeds[asked[0]]].as_py()
            cause = f"User {user!r} declined this campaign in an earlier wave, or was not reported as `accepted`."
            raise invalid(at + pointer(int(asked[0])), cause)

    def of_shared_limits(self, problem: Problem) -> Problem:
        """`user_cap` guards a user, so it holds over the chain. The other shared limits are this wave's own."""
        if not self._history.waves:
            return problem
        loads = np.bincount(self._numbers(self._history.seedings()), minlength=problem.users)
        self._warn_of_own_limits(problem.shared_budget, problem.group_caps, loads)
        return replace(problem, user_cap=np.maximum((1 if problem.user_cap is None else problem.user_cap) - loads, 0))

    def _warn_of_own_limits(self, shared_budget: int | None, groups: Sequence[GroupCap], loads: Ints) -> None:
        spent = sum(exact_sum(ledger.cost[ledger.seeded]) for ledger in self._history.ledgers(None))
        if shared_budget is not None and spent:
            self._population.warnings.append(
                f"`shared_budget` limits this wave alone. The seeds of earlier waves cost {from_millionths(spent)}."
            )
        for number, group in enumerate(groups):
            if seeds := int(loads[group.members].sum()):
                self._population.warnings.append(
                    f"/group_caps/{number}: it limits this wave alone. Earlier waves had {seeds} seeds in the group."
                )
