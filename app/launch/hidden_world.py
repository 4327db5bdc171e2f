"""Stands in for real users in the demo and the benchmarks: one independent cascade, with every coin tossed ahead."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from app.engine.arrays import Floats, Ints
from app.ingest.tables import NetworkTables
from app.web.spreadsheets import csv_file


class _Offers(NamedTuple):
    """Each array is [offers]. Of those that reach a user in one step, the lowest lot wins."""

    users: Ints
    products: Ints
    referrers: Ints  # -1 for nobody
    lots: Floats

    def only(self, offers: np.ndarray) -> _Offers:
        return _Offers(self.users[offers], self.products[offers], self.referrers[offers], self.lots[offers])


class HiddenWorld:
    """A user adopts one product at most, once.

    `declining` is the share of users without followers who would decline to be a seed. With `aloof_at` followers, a
    user's chance of agreeing is less by a factor of √2. In each wave, a share `organic` buys each product unprompted.
    """

    def __init__(
        self,
        network: NetworkTables,
        declining: float,
        random_seed: int,
        *,
        aloof_at: float = math.inf,
        organic: float = 0,
        virality: float = 1,
    ) -> None:
        random, users = np.random.default_rng(random_seed), len(network.user_ids)
        live = random.random(len(network.sources)) < virality * network.probability
        agreeing = (1 - declining) / np.sqrt(1 + np.bincount(network.sources, minlength=users) / aloof_at)
        self._ids, self._declines = network.user_ids, random.random(users) < 1 - agreeing
        self._lots = csr_array(
            (1 - random.random(live.sum()), (network.sources[live], network.targets[live])), shape=(users, users)
        )
        self._random, self._organic = random, organic
        self.adopted = np.zeros(users, np.bool_)
        self.lifts: dict[str, int] = {}  # by campaign: how many fewer the latest wave would have won without its seeds

    def _steps(self, offers: _Offers) -> Iterator[_Offers]:
        """The offers that are taken, step by step."""
        adopted = self.adopted.copy()
        while len((offers := offers.only(~adopted[offers.users])).users):
            offers = offers.only(np.argsort(offers.lots, kind="stable"))
            taken = offers.only(np.unique(offers.users, return_index=True)[1])
            adopted[taken.users] = True
            yield taken
            told = self._lots[taken.users]
            tellers = taken.only(np.repeat(np.arange(len(taken.users)), np.diff(told.indptr)))
            offers = _Offers(told.indices, tellers.products, tellers.users, told.data)

    def _won(self, offers: _Offers, product: int) -> int:
        return sum(int((taken.products == product).sum()) for taken in self._steps(offers))

    def play(self, seeds: Mapping[str, Sequence[str | None]]) -> bytes:
        """Runs one wave from each campaign's seeds, and gives its outcomes file."""
        campaigns, asked = list(seeds), pa.array([user for own in seeds.values() for user in own], self._ids.type)
        users = pc.index_in(asked, value_set=self._ids).to_numpy()
        products = np.repeat(np.arange(len(seeds)), [len(own) for own in seeds.values()])
        rows: list[tuple[object, ...]] = [
            (campaigns[product], user, "declined" if declines else "accepted", 0, "")
            for product, user, declines in zip(products, asked.to_pylist(), self._declines[users], strict=True)
        ]
        agreed = ~self._declines[users]
        bought, buyers = np.nonzero(self._random.random((len(seeds), len(self._ids))) < self._organic)
        users, products = np.append(users[agreed], buyers), np.append(products[agreed], bought)
        is_seed = np.arange(len(users)) < agreed.sum()  # and so keeps to its own product
        first = _Offers(users, products, np.full(len(users), -1), self._random.random(len(users)) - is_seed)
        self.lifts = {
            campaign: self._won(first, own) - self._won(first.only(~is_seed | (products != own)), own)
            for own, campaign in enumerate(campaigns)
        }
        for step, taken in enumerate(list(self._steps(first))):
            self.adopted[taken.users] = True
            referrers = self._ids.take(pa.array(taken.referrers, mask=taken.referrers < 0)).fill_null("")
            named = zip(taken.products, self._ids.take(taken.users).to_pylist(), referrers.to_pylist(), strict=True)
            rows += [(campaigns[product], user, "adopted", step, referrer) for product, user, referrer in named]
        return csv_file(["campaign", "user", "event", "time", "referrer"], rows)
