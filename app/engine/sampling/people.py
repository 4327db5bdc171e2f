"""Turns RR sets into those of people who may decline, and who may adopt unprompted.

Each member of each set tosses two coins. One that would decline is no seed for that set, and is left out. One that
adopts unprompted is followed by its product's phantom: a made-up user, numbered after the network's, that is a seed of
that product in every allocation. So the objective is still coverage.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from app.engine.arrays import Floats32, Ints32, Matrix32
from app.engine.index import Ending, IndexSpec, People, Shard
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import draw, stream_for, unit
from app.engine.model.problem import Problem, compact

_HALF_WORD = np.uint64(32)
_NOBODY = np.zeros((1, 0), np.float32)


def people_of(problem: Problem, number: int) -> People | None:
    """Those of this campaign's sets, which its rivals share. None if all agree and nobody adopts unprompted."""
    contest = [problem.campaigns[n] for n in problem.contest_of(number)]
    chances = [compact(own.on_network(own.agreeing)) for own in contest if own.agreeing is not None]
    has_organic = any(own.has_organic for own in contest)
    if not chances and not has_organic:
        return None
    ending: Ending = "won" if len(contest) == 1 and contest[0].pays_for_unprompted else "blocked"
    return People(
        reduce(np.maximum, chances or [np.ones(1)]).astype(np.float32),  # rivals differ in their committed seeds
        problem.unprompted_chances(problem.contest_of(number)).astype(np.float32) if has_organic else _NOBODY,
        "open" if problem.has_fatigue and ending != "won" else ending,
    )


class Unprompted(NamedTuple):
    """Where a reverse search may end: at a user whose coin, `draw(stream, set << 32 | user)`, is below its chance."""

    chances: Floats32  # [users or 1]; empty if it ends nowhere
    stream: np.uint64


def unprompted_of(spec: IndexSpec) -> Unprompted:
    people = spec.people
    ends = people is not None and people.phantoms > 0 and people.ending != "open"
    chances = np.ascontiguousarray(people.organic[:, -1]) if people and ends else np.empty(0, np.float32)
    return Unprompted(chances, _coins_of(spec))


def _coins_of(spec: IndexSpec) -> np.uint64:
    return stream_for("people", spec.stream_key)


class _Coins(NamedTuple):
    acceptance: Floats32
    organic: Matrix32
    stream: np.uint64
    first_set: int
    first_phantom: int
    ends: bool  # whether a set ends at its first phantom
    alone: bool  # whether that is then its only member. Such sets are never timed


def with_people(spec: IndexSpec, people: People, plain: Shard, first_set: int) -> Shard:
    ends, alone = people.ending != "open", people.ending == "won"
    acceptance = people.acceptance if spec.kept is None else people.acceptance * spec.kept
    coins = _Coins(acceptance, people.organic, _coins_of(spec), first_set, spec.network.users, ends, alone)
    offsets, members, times, roots = _toss(plain.offsets, plain.members, plain.times, coins)
    return Shard(offsets, members, times, roots, plain.sets - len(roots))


@kernel
def _toss(offsets: Ints32, members: Ints32, times: Floats32, coins: _Coins) -> tuple[Ints32, Ints32, Floats32, Ints32]:
    """The fields of a `Shard`, without the sets that are left empty. Only an unprompted adopter takes a branch."""
    acceptance, organic, stream, first_set, first_phantom, ends, alone = coins
    sets, phantoms, one = len(offsets) - 1, organic.shape[1], np.uint64(1)
    kept = np.empty(len(members) + (sets if ends else min(len(members), sets * phantoms)) + 1, np.int32)
    kept_times, kept_ends = np.empty(len(kept) if len(times) else 0, np.float32), np.zeros(sets + 1, np.uint32)
    met_in, last_chance, last_row = np.full(phantoms, -1), np.uint64(len(acceptance) - 1), np.uint64(len(organic) - 1)
    number = entry = filled = np.uint64(0)
    while entry < len(members):
        number += np.uint64(np.uint64(offsets[number + one]) == entry)  # no set is empty yet
        user = np.uint64(members[entry])
        word = draw(stream, (np.uint64(first_set) + number) << _HALF_WORD | user)
        kept[filled] = user
        if len(times):
            kept_times[filled] = kept_times[filled + one] = times[entry]
        filled += np.uint64(unit(word << _HALF_WORD) < acceptance[min(user, last_chance)])
        entry += one
        if phantoms and unit(word) < organic[min(user, last_row), phantoms - 1]:
            product = 0
            while unit(word) >= organic[min(user, last_row), product]:
                product += 1
            if met_in[product] != np.int64(number):
                filled, met_in[product] = np.uint64(kept_ends[number]) if alone else filled, number
                kept[filled], filled = first_phantom + product, filled + one
            entry = np.uint64(offsets[number + one]) if ends else entry
        kept_ends[number + one] = filled
    kept_offsets, roots, count = np.zeros(sets + 2, np.int32), np.empty(sets + 1, np.int32), np.uint64(0)
    for each in range(np.uint64(sets)):
        roots[count], kept_offsets[count + one] = members[np.uint32(offsets[each])], kept_ends[each + one]
        count += np.uint64(kept_ends[each + one] > kept_ends[each])
    return kept_offsets[: count + one].copy(), kept[:filled].copy(), kept_times[:filled].copy(), roots[:count].copy()
