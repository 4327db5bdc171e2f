"""Seeds who opt out after their round was solved, and before their advertiser has them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.allocations.history import Wave
from app.allocations.results import AllocatedSeed, Allocation
from app.allocations.user_arrays import opted_out
from app.billing.prices import RoundUsers
from app.core.errors import ApiError
from app.core.services import Services
from app.ingest.reading import counted, shown
from app.outcomes.ledger import joined
from app.policy.schemas import PolicySnapshot

_MOST_NAMED = 20


class OptOuts(NamedTuple):
    seeds: set[str]  # their ids
    is_whole: bool = True  # false if a part of `never_seed` needs attributes that the round's networks lack


def opted_out_seeds(services: Services, wave: Wave, policy: PolicySnapshot) -> OptOuts:
    if policy.never_seed is None and "never_seed" not in policy.files:
        return OptOuts(set())
    seeds = joined(ledger.ids(ledger.seed) for ledger in wave.ledgers.values())
    if not len(seeds):  # nobody is left to ask about, and perhaps no user in the network
        return OptOuts(set())
    population, found, is_whole = RoundUsers(services, wave, joined([])).population, set[str](), True
    numbers = population.find(seeds)
    for part in policy.never_seed if isinstance(policy.never_seed, list) else [policy.never_seed]:
        try:
            barred = opted_out(services.database, population, policy.model_copy(update={"never_seed": part}))
        except ApiError:
            is_whole = False
        else:
            assert barred is not None
            found.update(seeds.take(np.flatnonzero((numbers >= 0) & barred[numbers])).to_pylist())
    return OptOuts(found, is_whole)


def note_opt_outs(allocation: Allocation, users: set[str]) -> list[AllocatedSeed]:
    """Gives the seeds that were not marked before. A committed seed stays, since the host named it."""
    seeds = (seed for campaign in allocation.campaigns for seed in campaign.seeds)
    marked = [seed for seed in seeds if seed.user in users and not seed.committed and not seed.opted_out]
    for seed in marked:
        seed.opted_out = True
    return marked


def named(seeds: list[AllocatedSeed]) -> str:
    names = [shown(seed.user) if seed.user else "an erased user" for seed in seeds[:_MOST_NAMED]]
    return ", ".join(names) + (f" and {len(seeds) - len(names):,} more" if len(seeds) > len(names) else "")


def withdraw(allocation: Allocation) -> Iterator[str]:
    """Withdraws the seeds who have opted out, and gives the host's warnings. An advertiser learns only how many."""
    for campaign in allocation.campaigns:
        if not (seeds := [seed for seed in campaign.seeds if seed.opted_out and not seed.withdrawn]):
            continue
        for seed in seeds:
            seed.withdrawn = True
        count, cost = counted(len(seeds), "seed"), sum(seed.cost for seed in seeds)
        campaign.warnings.append(
            f"The host withdrew {count} when it published this. That takes {cost:f} off `cost` and counts as declined. "
            "The figures here were made before, and so are too high."
        )
        yield (
            f"Campaign {campaign.name!r}: {count} opted out after this round was accepted, and will be neither shown "
            f"to its advertiser nor billed for seeding, as if declined: {named(seeds)}. The forecast was made before."
        )
