"""Makes ledger entries, priced by an allocation's frozen terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import select

from app.allocations.history import History, Wave
from app.allocations.orders import AllocationOrder
from app.allocations.rounds import Round
from app.allocations.user_arrays import amounts
from app.campaigns.schemas import CampaignSnapshot
from app.core.errors import ApiError
from app.core.ids import made_at, now
from app.core.services import Services
from app.engine.arrays import Bools, Floats, Ints, Ints32
from app.engine.model.problem import Seeds
from app.jobs.tables import ErasureCountRow
from app.networks.storage import load_users
from app.networks.tables import NetworkRow
from app.outcomes.ledger import IDS, Ledger, is_among, joined, side_by_side
from app.selectors.population import Population, Users
from app.selectors.schemas import MoneyByUser
from app.web.spreadsheets import undo_no_formula

DELETED = "A network of this allocation has been deleted"
STAND_IN = "Name a network that has the same users as `network_id`."


class RoundUsers:
    """The users of an allocation's networks, as they are now.

    `stand_in` takes the place of networks that have been deleted. Without one, `ids` and the ledgers' ids do.
    """

    def __init__(self, services: Services, wave: Wave, ids: pa.Array, stand_in: str | None = None) -> None:
        self.services, self.wave, self.now = services, wave, now().timestamp()
        self._network_ids = [network.id for network in wave.allocation.networks]
        with services.database.read() as session:
            other = session.get(NetworkRow, stand_in) if stand_in else None
            self._rows = [session.get(NetworkRow, network_id) or other for network_id in self._network_ids]
            self._last_erasure = session.execute(select(ErasureCountRow.latest)).scalar_one()
        self.lacks_network = None in self._rows
        known = [ids, *(ledger.users for ledger in wave.ledgers.values()), pa.array([""], IDS)]  # so never empty
        self._networks = [
            load_users(services, row).users if row else Users(pc.unique(joined(known)), {}) for row in self._rows
        ]
        self.population = Population(self._networks)

    def find(self, ids: pa.Array) -> Ints32:
        """[ids]: their numbers, or -1. Ids from seeds.csv may have an apostrophe in front."""
        numbers = self.population.find(ids)
        if (numbers < 0).any():
            numbers = np.where(numbers < 0, self.population.find(undo_no_formula(ids)), numbers)
        return numbers

    def _position(self, snapshot: CampaignSnapshot) -> int:
        return self._network_ids.index(snapshot.network_id) if snapshot.network_id else 0

    def present(self, snapshot: CampaignSnapshot) -> Bools:
        """[users]: who is in the campaign's network."""
        return self.population.on_network(self._position(snapshot)).present

    def lost(self, snapshot: CampaignSnapshot) -> int:
        """The most users that can have been erased from the campaign's network since the round was solved."""
        row, then = self._rows[position := self._position(snapshot)], self.wave.allocation.networks[position]
        if row is None or self._last_erasure < self.wave.solved_at:
            return 0
        return then.users - row.users if row.id == then.id else then.users  # a stand-in's size tells nothing

    def _earlier_networks(self, history: History) -> list[NetworkRow | None]:
        with self.services.database.read() as session:
            used = {use.id for wave in history.waves for use in wave.allocation.networks}
            return [session.get(NetworkRow, network_id) for network_id in used]

    def were_users(self, ids: pa.Array, history: History) -> Bools:
        """[ids]: whom an earlier wave has, in a ledger or a network."""
        networks = (load_users(self.services, row).users.ids for row in self._earlier_networks(history) if row)
        return is_among(ids, joined([*networks, *(ledger.users for ledger in history.ledgers(None))]))

    def known_since(self, snapshot: CampaignSnapshot, ids: pa.Array, history: History) -> Floats:
        """An erasure reaches every stored network, so an id in one that is older is not the erased user's."""
        rows, since = [self._rows[self._position(snapshot)]], np.full(len(ids), self.now)
        if any(ledger.erased.any() or ledger.unmatched.adopted for ledger in history.ledgers(None)):
            rows += self._earlier_networks(history)
        for place, row in enumerate(rows):
            if row is not None and row.users:
                network = load_users(self.services, row)
                # Whoever came with no change has been there since the upload that the changes began from.
                is_new = is_among(ids, network.users.ids.take(network.newcomers))
                came = np.where(is_new, row.created_at.timestamp(), made_at([row.id, *row.ancestor_ids][-1]))
                since = np.where(place == 0 or is_among(ids, network.users.ids), np.minimum(since, came), since)
        return since


@dataclass(frozen=True, eq=False)
class Prices:
    """One campaign's terms. The arrays are over the round's users."""

    users: RoundUsers
    history: History
    snapshot: CampaignSnapshot
    payments: Ints
    quotas: list[Bools]

    @classmethod
    def of(cls, users: RoundUsers, history: History, snapshot: CampaignSnapshot) -> Prices:
        """Raises a 409 if the terms need the attributes of a network that has been deleted."""
        terms, database = snapshot.terms, users.services.database
        population = users.population.for_writer(snapshot.is_the_hosts("payments"))
        try:
            payments, _ = amounts(database, population, "payments", terms.payments, snapshot.files.get("payments"))
            quotas = [population.select(quota.where, "/quotas") for quota in terms.quotas]
        except ApiError as error:
            if not error.errors:
                raise
            raise ApiError(409, f"{DELETED}, and the terms of {terms.name!r} need its attributes. {STAND_IN}") from None
        return cls(users, history, snapshot, payments, quotas)

    def entries(self, numbers: Ints32, **columns: np.ndarray) -> Ledger:
        """For these users of the round."""
        ids = self.users.population.ids.take(numbers)
        return Ledger.of(
            ids,
            payment=self.payments[numbers],
            priced=np.ones(len(numbers), np.bool_),
            named=is_among(ids, self.history.then(self.users.wave).named(self.users.wave.scope(self.snapshot.id))),
            known_since=self.users.known_since(self.snapshot, ids, self.history),
            quotas=side_by_side([members[numbers] for members in self.quotas], len(numbers)),
            **columns,
        )

    def complete(self, ledger: Ledger, numbers: Ints32 | None = None) -> Ledger:
        """Prices the seeds that have no price. One that is no longer known gets only what holds for everybody.

        `numbers` [entries] are their users' in the round, if those are at hand.
        """
        if ledger.priced.all():
            return ledger
        numbers = np.where(ledger.erased, -1, self.users.population.find(ledger.users) if numbers is None else numbers)
        found, lost = ~ledger.priced & (numbers >= 0), ~ledger.priced & (numbers < 0)
        fresh = self.entries(np.maximum(numbers, 0))
        is_flat = not isinstance(self.snapshot.terms.payments, MoneyByUser)  # an erasure may have emptied a table
        for_all = np.array([quota.where == {} for quota in self.snapshot.terms.quotas], np.bool_)
        # Erased before it had an alias, it may be an erased adopter of an earlier wave.
        earlier = self.history.ledgers(self.users.wave.scope(self.snapshot.id))
        may_repeat = lost & (ledger.alias == 0) & any((e.erased & e.reported & ~e.seed).any() for e in earlier)
        return replace(
            ledger,
            payment=np.where(found | is_flat, fresh.payment, ledger.payment),
            priced=ledger.priced | found | is_flat,
            named=np.where(found, fresh.named, ledger.named),
            known_since=np.select([found, may_repeat], [fresh.known_since, self.users.now], ledger.known_since),
            quotas=np.where(found[:, None], fresh.quotas, ledger.quotas | (lost[:, None] & for_all)),
        )


def price_seeds(
    services: Services, order: AllocationOrder, round_: Round, seeds: Seeds, wave: Wave
) -> dict[str, Ledger]:
    """The ledgers with which a new allocation begins, by campaign id. Its round has resolved the terms already."""
    users, ledgers = RoundUsers(services, wave, joined([])), {}
    for each, posed, own in zip(order.campaigns, round_.problem.campaigns, seeds, strict=True):
        prices = Prices(users, round_.history, each, round_.payments[each.id], [q.segment for q in posed.quotas])
        ledgers[each.id] = prices.complete(wave.ledgers[each.id], np.array(own, np.int32))
    return ledgers
