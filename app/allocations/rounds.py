"""Turns an order into the engine's `Problem`. The API does it to check a request, and the worker to answer it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from app.allocations.blame import blame_in_allocation, blame_in_evaluation
from app.allocations.cautions import network_cautions
from app.allocations.history import read_history
from app.allocations.leftovers import Leftovers
from app.allocations.orders import AllocationOrder, EvaluationOrder, RoundOrder
from app.allocations.requests import AllocationRequest
from app.allocations.results import Assumed
from app.allocations.user_arrays import (
    NO_QUOTES,
    amounts,
    chances,
    in_wholes,
    opted_out,
    price_list,
    usual_acceptance,
    without_users,
)
from app.campaigns.schemas import CampaignSnapshot
from app.core.errors import ApiError, FieldError, invalid, invalid_fields, pointer
from app.core.schemas import in_millionths
from app.core.services import Services
from app.engine.arrays import Ints
from app.engine.errors import Refusal
from app.engine.model.problem import Campaign, GroupCap, Parameters, Problem, Quota, Seeds
from app.engine.solvers.registry import SOLVERS
from app.engine.validation import check, check_evaluation
from app.networks.lineage import outdated_network, unpriced_newcomers
from app.networks.storage import LoadedNetwork, load_users
from app.networks.tables import NetworkRow
from app.selectors.population import Population
from app.selectors.schemas import ByUser, CountByUser

Loader = Callable[[Services, NetworkRow], LoadedNetwork]  # only a problem that is to be solved needs the edges

_MOST_WARNINGS = 100
_TOO_LARGE = (
    "The round's tables and selectors alone would not fit in the engine's memory (SEEDBED_ENGINE_MEMORY). "
    "Use fewer campaigns, segments, quotas or group caps."
)


def _parameters(order: AllocationOrder) -> Parameters:
    request = order.request
    return Parameters(
        solver=request.solver,
        solver_options=request.solver_options,
        target_ratio=request.target_ratio,
        confidence=request.confidence,
        time_limit=request.time_limit,
        random_seed=request.random_seed,
        runs=request.runs,
        target_stated=order.target_stated,
    )


def _table_bytes(*tables: object) -> int:
    """For each user: eight for each table that varies, and one for each selector."""
    return sum(8 + len(table.segments) for table in tables if isinstance(table, ByUser))


def _campaign_bytes(order: RoundOrder, campaign: CampaignSnapshot) -> int:
    terms = campaign.terms
    costs = None if order.uses_price_list(campaign) else terms.costs
    return len(terms.quotas) + _table_bytes(terms.payments, costs, terms.acceptance, terms.organic)


def _host_bytes(order: RoundOrder) -> int:
    size, request = _table_bytes(order.policy.costs, order.policy.acceptance), order.request
    if isinstance(request, AllocationRequest):
        size += len(request.group_caps) + _table_bytes(request.user_cap)
    return size


class UnusableCampaigns(ApiError):
    """The round might run without these campaigns. `faults` is by their ids."""

    def __init__(self, faults: dict[str, FieldError]) -> None:
        super().__init__(422, invalid_fields(list(faults.values())).detail, errors=list(faults.values()))
        self.faults = faults


class Round:
    """The problem that an order poses, with the warnings that came up in posing it."""

    def __init__(self, services: Services, order: RoundOrder, load: Loader = load_users) -> None:
        self._services, self._order, self._pointers = services, order, order.pointers()
        ids = order.network_ids
        with services.database.read() as session:
            rows = [row for network_id in ids if (row := session.get(NetworkRow, network_id))]
            # Outcomes are facts and not terms, so a job takes the latest ones when it runs.
            self.history = read_history(session, order.request.follows)
        if len(rows) < len(ids):
            raise invalid("/network_id", "There is no such network.")
        networks = [load(services, row) for row in rows]
        self.network_ids, self.network_rows = ids, rows
        self.population = Population([network.users for network in networks])
        self._check_size()
        self._networks, self._graphs = networks, [network.graph for network in networks]
        self._price_list = price_list(services.database, self.population, order)
        self._acceptance = usual_acceptance(services.database, self.population, order)
        self._opted_out = opted_out(services.database, self.population, order.policy, order.for_host)
        request = order.request
        self.assumed: dict[str, Assumed] = {}  # by campaign id, once it has been calibrated
        self.payments: dict[str, Ints] = {}  # by campaign id, in millionths
        self.leftovers = Leftovers(self.history, request, self.population)
        self.problem = Problem(
            user_ids=self.population.ids,
            campaigns=self._campaigns(),
            model=request.model,
            competition=request.competition,
            fatigue=tuple(request.fatigue),
            overbook=bool(request.overbook),
        )

    @property
    def warnings(self) -> list[str]:
        found = self.population.warnings
        more = len(found) - _MOST_WARNINGS
        return found[:_MOST_WARNINGS] + ([f"There are {more} more warnings of these kinds."] if more > 0 else [])

    def network_row(self, campaign: CampaignSnapshot) -> NetworkRow:
        return self.network_rows[self.network_ids.index(self._order.network_of(campaign))]

    @property
    def network_cautions(self) -> list[str]:
        used = list(map(self.network_row, self._order.campaigns))
        return list(network_cautions(self.problem.campaigns, used, self.problem.model))

    def _check_size(self) -> None:
        order = self._order
        sizes = {campaign.id: _campaign_bytes(order, campaign) for campaign in order.campaigns}
        needed = len(self.population) * (_host_bytes(order) + sum(sizes.values()))
        if needed > self._services.settings.engine_memory:
            largest, fault = max(sizes, key=sizes.__getitem__), FieldError(pointer="", detail=_TOO_LARGE)
            raise (
                UnusableCampaigns({largest: fault}) if sizes[largest] > _host_bytes(order) else invalid_fields([fault])
            )

    def _campaigns(self) -> tuple[Campaign, ...]:
        campaigns, faults = [], {}
        for snapshot in self._order.campaigns:
            label = f"Campaign {snapshot.terms.name!r}, at "
            position = self.network_ids.index(snapshot.network_id) if snapshot.network_id else 0
            population = self.population.on_network(position)
            try:
                campaigns.append(self._campaign(snapshot, population, position))
            except ApiError as error:
                if not error.errors:
                    raise
                is_the_hosts = snapshot.is_the_hosts(error.errors[0].pointer.split("/")[1])
                detail = NO_QUOTES if is_the_hosts and not self._order.for_host else label + error.detail
                faults[snapshot.id] = FieldError(pointer=self._pointers[snapshot.id], detail=detail)
            self.population.warnings += [label + warning for warning in population.warnings]
        if faults:
            raise UnusableCampaigns(faults)
        return tuple(campaigns)

    def _campaign(self, snapshot: CampaignSnapshot, population: Population, position: int) -> Campaign:
        terms, files, database = snapshot.terms, snapshot.files, self._services.database
        owners = population.for_writer(snapshot.is_the_hosts("payments"))
        payments, audiences = amounts(database, owners, "payments", terms.payments, files.get("payments"))
        if self._price_list is not None and self._order.uses_price_list(snapshot):
            costs = self._price_list
        else:
            pricers = population.for_writer(snapshot.is_the_hosts("costs"))
            costs, _ = amounts(database, pricers, "costs", terms.costs, files.get("costs"))
        segments = [owners.select(q.where, pointer("quotas", n, "where")) for n, q in enumerate(terms.quotas)]
        acceptance = self._acceptance
        if terms.acceptance is not None:
            acceptance = chances(database, population, "acceptance", terms.acceptance, files.get("acceptance"))
        campaign = Campaign(
            name=terms.name,
            key=snapshot.id,
            network=self._graphs[position],
            placement=population.placements[position],
            payments=in_wholes(payments),
            costs=costs,
            max_seeds=terms.max_seeds,
            budget=in_millionths(terms.budget),
            max_payment=in_millionths(terms.max_payment),
            deadline=terms.deadline,
            quotas=tuple(Quota(segment, q.min_reach) for segment, q in zip(segments, terms.quotas, strict=True)),
            audiences=tuple(audiences),
            best_effort=snapshot.advertiser_id is None,  # or an impossible quota would buy the best seeds
            virality=terms.virality,
            acceptance=acceptance,
            organic=chances(database, population, "organic", terms.organic, files.get("organic")),
            pays_for=terms.pays_for,
        )
        self.population.warnings += [
            *outdated_network(terms.name, snapshot.network_id, self.network_rows[0]),
            *unpriced_newcomers(terms.name, self._networks[position], campaign.placement, costs),
        ]
        self.payments[snapshot.id] = payments
        return self.leftovers.of_campaign(snapshot, campaign, payments)


class RequestedRound(Round, ABC):
    """A round that has yet to be checked, with the seeds that its request names."""

    @abstractmethod
    def check_whole(self) -> None:
        """Raises the engine's `Refusal`."""

    @abstractmethod
    def _blame(self, met: Refusal) -> dict[int, Refusal]:
        """The refusals that are single campaigns' faults, by their place in the problem."""

    def check(self) -> None:
        """Raises `UnusableCampaigns` with all that are at fault, or else a 422 if the round itself is."""
        campaigns = self._order.campaigns
        with self.refusals():
            try:
                self.check_whole()
            except Refusal as met:
                if faults := {campaigns[n].id: self._fault(own, [campaigns[n]]) for n, own in self._blame(met).items()}:
                    raise UnusableCampaigns(faults) from None
                raise

    @contextmanager
    def refusals(self) -> Iterator[None]:
        """The engine's refusals name users and sizes, so what this raises is for the host alone."""
        try:
            yield
        except Refusal as refusal:
            raise invalid_fields([self._fault(refusal, self._order.campaigns)]) from None

    def _fault(self, refusal: Refusal, campaigns: Sequence[CampaignSnapshot]) -> FieldError:
        """The engine points at campaigns by their place in its problem, which need not be that in the request."""
        places = {pointer("campaign_ids", n): self._pointers[campaign.id] for n, campaign in enumerate(campaigns)}
        return FieldError(pointer=places.get(refusal.pointer, refusal.pointer), detail=refusal.detail)

    def _named_seeds(self, named: Mapping[str, Sequence[str]], field: str) -> Seeds:
        """Seeds that the host names, by campaign id. They are looked up together, since that takes a pass over all."""
        lists = {campaign.id: named.get(campaign.id, []) for campaign in self._order.campaigns}
        users = [user for own in lists.values() for user in own]
        found = iter(self.population.find(users).tolist() if users else [])
        return tuple(self._seeds(key, own, islice(found, len(own)), pointer(field, key)) for key, own in lists.items())

    def _seeds(self, campaign_id: str, user_ids: Sequence[str], found: Iterable[int], at: str) -> tuple[int, ...]:
        """They stay even if they have opted out."""
        numbers: dict[int, None] = {}
        for position, number in enumerate(found):
            if number < 0 or number in numbers:
                fault = "is not in the network" if number < 0 else "is listed twice"
                raise invalid(at + pointer(position), f"User {user_ids[position]!r} {fault}.")
            numbers[number] = None
        self.leftovers.refuse_decliners(campaign_id, list(numbers), at)
        if self._opted_out is not None and len(out := np.flatnonzero(self._opted_out[list(numbers)])):
            self.population.warnings.insert(
                0,
                f"{at}: {len(out)} of {len(numbers)} seeds have opted out (`never_seed`), such as "
                f"{user_ids[out[0]]!r}. They stay, since the request names them.",
            )
        return tuple(numbers)


class AllocationRound(RequestedRound):
    def __init__(self, services: Services, order: AllocationOrder, load: Loader = load_users) -> None:
        super().__init__(services, order, load)
        request = order.request
        for campaign_id in request.committed:
            if campaign_id not in request.campaign_ids:
                raise invalid(pointer("committed", campaign_id), "The campaign is not in `campaign_ids`.")
        committed = self._named_seeds(request.committed, "committed")
        select = self.population.select
        candidates = None if request.candidates is None else select(request.candidates, "/candidates")
        if candidates is not None and not candidates.any():
            raise invalid("/candidates", "The selector matches nobody.")
        self.parameters = _parameters(order)
        self.problem = replace(
            self.problem,
            campaigns=tuple(replace(c, committed=s) for c, s in zip(self.problem.campaigns, committed, strict=True)),
            objective=request.objective,
            user_cap=self._user_cap(request),
            group_caps=tuple(
                GroupCap(select(group.where, pointer("group_caps", n, "where")), group.max_seeds)
                for n, group in enumerate(request.group_caps)
            ),
            shared_budget=in_millionths(request.shared_budget),
            candidates=candidates,
        )
        self.problem = self.leftovers.of_shared_limits(self.problem)
        if self._opted_out is not None and self._opted_out.any():
            self.problem = without_users(self.problem, self._opted_out)
        self.population.warnings += [
            f"Campaign {campaign.name!r} can seed nobody: no user that the rules allow has a price that it can pay."
            for campaign, eligible in zip(self.problem.campaigns, self.problem.eligible, strict=True)
            if campaign.max_seeds != 0 and not eligible.any()
        ]

    def _user_cap(self, request: AllocationRequest) -> Ints | None:
        if isinstance(request.user_cap, CountByUser):
            return self.population.tabulate(request.user_cap, int, 1, "/user_cap")[0]
        return None if request.user_cap == 1 else self.population.flat(request.user_cap)

    def check_whole(self) -> None:
        check(self.problem, self.parameters)
        solver = SOLVERS[self.parameters.solver]
        if self._order.request.calibrate and not {"acceptance", "organic"} <= solver.handles:
            raise Refusal(f"The solver `{solver.name}` cannot honour `calibrate`. `auto` can.", "/solver")

    def _blame(self, met: Refusal) -> dict[int, Refusal]:
        return blame_in_allocation(self.problem, self.parameters, self._graphs[0], met)


class EvaluationRound(RequestedRound):
    def __init__(self, services: Services, order: EvaluationOrder, load: Loader = load_users) -> None:
        super().__init__(services, order, load)
        self.seeds = self._named_seeds(order.request.seeds, "seeds")

    def check_whole(self) -> None:
        check_evaluation(self.problem, self.seeds)

    def _blame(self, met: Refusal) -> dict[int, Refusal]:
        return blame_in_evaluation(self.problem, self.seeds)
