"""The forward spread of one campaign, or of rivals together.

Every draw is a function of the simulation's number and of the edge. So a campaign's seeds can be let loose one after
another in the same world, which gives each one's marginal revenue, and rivals can be compared with running alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32, Matrix, Words, Words32
from app.engine.kernels.jit import kernel
from app.engine.kernels.primitives import (
    COIN_LANES,
    below,
    coins,
    draw,
    heap_pop,
    heap_push,
    inlined,
    lowest_bit,
    prefetch,
    scramble,
    unit,
)
from app.engine.simulation.outgoing import Outgoing

_ONE, _TOP_31, _LANES = np.uint64(1), np.uint64(33), np.uint64(COIN_LANES)
_AHEAD = 8  # users between asking for memory and needing it
_BLOCKS_AT_ONCE = 128  # enough to overlap many cache misses
_CALL_WORK = 20_000_000  # after this much a call returns, so that the job can be stopped
_CORRELATED_WORK = 24  # of a draw that shares the error of learning, in plain draws
_STARTER_WORK = 16  # likewise, of drawing an unprompted adopter


class Seeding(NamedTuple):
    """The seeds of the campaigns that spread in one world.

    Where users adopt unprompted, a phantom for each campaign is listed first, and is credited with those.
    """

    users: Ints32  # [seeds]
    owners: Ints32  # [seeds]: each one's campaign
    chances: Floats  # [seeds]: that it agrees
    paid: Bools  # [seeds]: whether its campaign pays for those who are owed to it
    organic: Matrix  # [users or 1, phantoms], as `Problem.unprompted_chances`
    most_organic: float
    deadlines: Floats  # [campaigns]
    together: bool  # all start at once, if it matters who comes first; otherwise one after another
    learning: np.uint64  # names the errors of learning, which all campaigns on one network share


class Columns(NamedTuple):
    """What is added up. Campaign c has the columns `starts[c]:starts[c + 1]`, its revenue first."""

    starts: Ints
    rows: Ints  # [columns]: the row of `values` that an adopter adds to the column; negative where it adds 1
    values: NDArray[np.float64]  # [rows, users]
    caps: Floats  # [campaigns]: the most that the revenue column can be in one simulation


class Sums(NamedTuple):
    """What the simulations add to."""

    totals: Matrix  # [simulations, columns]
    everybody: Matrix  # [simulations, 2 * campaigns]: all of each one's adopters, and their payments before the cap
    by_seed: Matrix  # [2, seeds]: what is paid, and what is lost to the cap


class _World(NamedTuple):
    """One simulation: its random streams, and the seeding's `together` and latest deadline."""

    stream: np.uint64
    learning: np.uint64  # the stream of the errors of learning
    together: bool
    deadline: float


class _Live(NamedTuple):
    """The live edges of a stretch of the queue: first in blocks of COIN_LANES edges, and then one by one."""

    firsts: Words  # [blocks]: each one's first edge
    masks: Words  # [blocks]: a bit for each live edge
    owners: Words32  # [blocks]: the user whose edges they are
    ends: Words  # [live edges]: the edge, and later its target
    sources: Words32  # [live edges]


class _Spread(NamedTuple):
    """A cascade's state. The arrays have an entry for each user, but the queue and the heap may be longer."""

    arrival: Floats | Floats32  # when each user adopts; infinite if it does not
    credit: Ints32  # where all start together: the seed that each adopter is owed to
    adopters: Ints32  # in the order in which they were first reached
    queue: Ints32  # in continuous time, the heap's users
    heap_times: Floats  # in continuous time only
    offers: Ints32  # in steps only: how many neighbours won the user over in the same step
    live: _Live  # in steps only


@kernel
def _normal(word: np.uint64) -> float:
    return math.sqrt(-2 * math.log1p(-unit(word))) * math.cos(2 * math.pi * unit(scramble(word)))


@kernel
def _shared_errors(learning: np.uint64, user: np.int64) -> tuple[float, float]:
    """How far off the whole network is in this world, and the user's own edges, in standard deviations."""
    return _normal(draw(learning, 0)), _normal(draw(learning, user + 1))


@kernel
def _correlated(word: np.uint64, on_network: float, on_source: float, shared: tuple[float, float]) -> float:
    """An edge's draw, as a share of its range. It is uniform, so the edge keeps its probability."""
    own = math.sqrt(max(1 - on_network**2 - on_source**2, 0.0)) * _normal(word)
    return 0.5 * math.erfc((on_network * shared[0] + on_source * shared[1] + own) / math.sqrt(2))


@inlined
def _correlated_coins(edges: Outgoing, rules: _World, user: np.uint32, first: np.uint64) -> np.uint64:
    """As `coins`, for draws that share the error of learning."""
    mask, shared, errors = np.uint64(0), _shared_errors(rules.learning, np.int64(user)), edges.errors
    for edge in range(first, min(first + _LANES, np.uint64(edges.offsets[user + 1]))):
        luck = _correlated(draw(rules.stream, edge), errors[edge, 0], errors[edge, 1], shared)
        mask |= np.uint64(luck * 2.0**31 < edges.widths[edge]) << (edge - first)
    return mask


@inlined
def _find_live_edges(
    edges: Outgoing, rules: _World, live: _Live, queue: Ints32, head: int, end: int
) -> tuple[int, ...]:
    """Takes some users of the queue from `head` on. Returns the new head, their live edges, and the work.

    Each pass asks for the memory that the next one reads, and none branches on a draw.
    """
    offsets, targets, widths, starts, _, _, errors = edges
    firsts, masks, owners, ends, sources = live
    blocks, work = np.uint64(0), 0
    while head < end and blocks < _BLOCKS_AT_ONCE:
        soon = offsets[np.uint32(queue[np.uint64(min(head + _AHEAD, end - 1))])]
        prefetch(widths, soon)
        prefetch(widths, soon + COIN_LANES)
        if len(starts):
            prefetch(starts, soon)
            prefetch(targets, soon)
        user, head = np.uint32(queue[np.uint64(head)]), head + 1
        first, last = np.uint64(offsets[user]), np.uint64(offsets[user + _ONE])
        degree = int(offsets[user + _ONE] - offsets[user])
        work += degree + 8 + (_CORRELATED_WORK * (degree + 2) if len(errors) else 0)
        while True:
            if len(starts):
                mask = coins(rules.stream, targets, starts, widths, first)
            elif len(errors):
                mask = _correlated_coins(edges, rules, user, first)
            else:
                mask = coins(rules.stream, None, None, widths, first)
            mask &= (_ONE << min(last - first, _LANES)) - _ONE
            firsts[blocks], masks[blocks], owners[blocks] = first, mask, user
            blocks, first = blocks + np.uint64(mask != 0), first + _LANES
            if first >= last:
                break
    block = found = np.uint64(0)
    while block < blocks:
        mask = masks[block]
        ends[found], sources[found] = firsts[block] + lowest_bit(mask), owners[block]
        prefetch(targets, ends[found])
        masks[block] = mask = mask & (mask - _ONE)
        block, found = block + np.uint64(mask == 0), found + _ONE
    for place in range(found):
        ends[place] = targets[ends[place]]
        prefetch(offsets, ends[place])
    return head, int(found), int(work)


@inlined
def _spread_in_steps(edges: Outgoing, rules: _World, state: _Spread, queued: int, adopted: int) -> tuple[int, int]:
    """Breadth-first, from the first `queued` users of the queue. Returns the new number of adopters, and the work."""
    world, _, together, deadline = rules
    arrival, credit, adopters, queue, _, offers, live = state
    # Where time plays no part every step takes none, so that nobody is ever reached a second time, sooner.
    step = 1 if together or deadline < math.inf else 0
    head = level_end = time = work = 0
    while head < queued:
        if head == level_end or not step:
            level_end, time = queued, time + step
        if time > deadline:
            break
        head, found, done = _find_live_edges(edges, rules, live, queue, head, level_end)
        work += done
        for place in range(np.uint64(found)):
            target = live.ends[place]
            before = arrival[target]
            adopters[np.uint64(adopted)] = queue[np.uint64(queued)] = target
            arrival[target] = min(before, time)
            adopted, queued = adopted + (before == math.inf), queued + (before > time)
            if together and before > time:
                credit[target], offers[target] = credit[live.sources[place]], 1
            elif together and before == time:  # each neighbour that succeeds in a step is as likely to win
                offers[target] += 1
                if below(draw(draw(~world, target), offers[target]), offers[target]) == 0:
                    credit[target] = credit[live.sources[place]]
    return adopted, work


@kernel
def _spread_in_time(edges: Outgoing, rules: _World, state: _Spread, size: int, adopted: int) -> tuple[int, int]:
    """Dijkstra's algorithm, from the first `size` users of the queue. Returns as `_spread_in_steps` does."""
    offsets, targets, widths, _, shape, scale, errors = edges
    world, learning, together, deadline = rules
    arrival, credit, adopters, heap_users, heap_times, _, _ = state
    work = 0
    heap_times[:size] = 0.0
    while size:
        now, user = heap_times[0], heap_users[0]
        size = heap_pop(heap_times, heap_users, size)
        if now > arrival[user]:
            continue
        work += (16 + (_CORRELATED_WORK if len(errors) else 0)) * (offsets[user + 1] - offsets[user] + 2)
        shared = _shared_errors(learning, np.int64(user)) if len(errors) else (0.0, 0.0)
        for edge in range(offsets[user], offsets[user + 1]):
            word, target = draw(world, edge), targets[edge]
            if len(errors):  # one draw says whether and when, so that the error bears on both
                quantile = _correlated(word, errors[edge, 0], errors[edge, 1], shared) * 2.0**31 / widths[edge]
            else:
                quantile = unit(scramble(word)) if word >> _TOP_31 < widths[edge] else 1.0
            if not quantile < 1 or arrival[target] <= now:
                continue
            hazard = -math.log1p(-quantile)
            time = min(now + scale[edge] * (hazard if shape[edge] == 1 else hazard ** (1.0 / shape[edge])), 1e300)
            if time <= deadline and time < arrival[target]:
                if arrival[target] == math.inf:
                    adopters[adopted] = target
                    adopted += 1
                if together:
                    credit[target] = credit[user]
                arrival[target] = time
                size = heap_push(heap_times, heap_users, size, time, target)
    return adopted, work


@inlined
def _draw_starters(seeding: Seeding, world: np.uint64, users: int, starters: Ints32, owed: Ints32) -> tuple[int, ...]:
    """Lists who adopts unprompted and then the seeds that agree, each with the seed that it is `owed` to.

    Returns how many there are of the first, how many in all, and the work.
    """
    organic, rate, stream = seeding.organic, seeding.most_organic, scramble(scramble(world))
    phantoms, count, draws = organic.shape[1], 0, 0
    stride, place = 1 / math.log1p(-rate) if rate < 1 else 0.0, -1.0
    while phantoms:  # skips to the next user who would adopt at the highest rate, and thins those out
        word, draws = draw(~stream, draws), draws + 1
        place += 1 + np.floor(math.log1p(-unit(word)) * stride)
        if not place < users:
            break
        luck, row, product = unit(scramble(word)) * rate, min(int(place), len(organic) - 1), 0
        while product < phantoms and luck >= organic[row, product]:
            product += 1
        starters[count], owed[count] = int(place), product
        count += product < phantoms
    unprompted = count
    for seed in range(phantoms, len(seeding.users)):
        starters[count], owed[count] = seeding.users[seed], seed
        count += unit(draw(stream, seeding.users[seed])) < seeding.chances[seed]
    return unprompted, count, _STARTER_WORK * draws


@kernel
def simulate(
    edges: Outgoing, seeding: Seeding, columns: Columns, stream: np.uint64, first: int, sums: Sums
) -> tuple[int, int]:
    """Runs a simulation for each leading row of the sums. Returns how many, and the work.

    A campaign's cap is used up by its seeds in the order of listing.
    """
    seeds, owners, _, is_paid, organic, _, deadlines, together, learning = seeding
    totals, everybody, by_seed = sums
    figures, rows, values, caps = columns
    users, timed, last_deadline = len(edges.offsets) - 1, len(edges.scale) > 0, deadlines.max()
    step_of = np.full(0 if timed else users, np.inf, np.float32)
    time_of = np.full(users if timed else 0, np.inf)
    credit, offers = np.empty(users, np.int32), np.empty(users, np.int32)
    adopters, blocks = np.empty(users + 1, np.int32), _BLOCKS_AT_ONCE + users // COIN_LANES + 2
    first_seeds = np.empty(users, np.int32)  # for each of the `adopters`: the first seed of the wave that reached it
    live = _Live(
        np.empty(blocks, np.uint64),
        np.empty(blocks, np.uint64),
        np.empty(blocks, np.uint32),
        np.empty(blocks * COIN_LANES, np.uint64),
        np.empty(blocks * COIN_LANES, np.uint32),
    )
    queue = np.empty(users + (len(edges.targets) if timed else 0) + 1, np.int32)
    heap_times = np.empty(len(queue) if timed else 0)
    work = adding = 0
    earned, reached, unspent = np.zeros(len(seeds)), np.zeros(len(seeds), np.int64), caps.copy()
    in_steps = _Spread(step_of, credit, adopters, queue, heap_times, offers, live)
    in_time = _Spread(time_of, credit, adopters, queue, heap_times, offers, live)
    starters = np.empty(len(seeds) + (users if organic.shape[1] else 0), np.int32)
    owed_to = np.empty_like(starters)
    for number in range(len(totals)):
        if work + adding >= _CALL_WORK:
            return number, work
        world = _World(draw(stream, first + number), draw(learning, first + number), together, last_deadline)
        unprompted, count, done = _draw_starters(seeding, world.stream, users, starters, owed_to)
        work, adopted, end = work + done, 0, 0
        while end < count:
            start, end = end, count if together else max(end + 1, unprompted)
            queued, adopted_before = 0, adopted
            for starter in range(start, end):
                user = starters[starter]
                credit[user] = owed_to[starter]  # a seed that would have adopted anyway is still a seed
                before = time_of[user] if timed else step_of[user]
                if before == math.inf:
                    adopters[adopted] = user
                    adopted += 1
                if before > 0:
                    queue[queued] = user
                    queued += 1
                if timed:
                    time_of[user] = 0
                else:
                    step_of[user] = 0
            if queued == 0:
                continue
            if timed:
                adopted, done = _spread_in_time(edges, world, in_time, queued, adopted)
            else:
                adopted, done = _spread_in_steps(edges, world, in_steps, queued, adopted)
            first_seeds[adopted_before:adopted] = owed_to[start]
            work += done
        for place in range(np.uint64(adopted)):
            adopter = np.uint32(adopters[place])
            owed = np.uint32(credit[adopter] if together else first_seeds[place])
            owner = np.uint32(owners[owed])
            if (time_of[adopter] if timed else step_of[adopter]) <= deadlines[owner]:
                reached[owed] += 1
                for figure in range(figures[owner], figures[owner + 1] if len(values) else 0):
                    if rows[figure] >= 0:
                        totals[number, figure] += values[rows[figure], adopter] * is_paid[owed]
                        earned[owed] += values[rows[figure], adopter] * (figure == figures[owner])
            if timed:
                time_of[adopter] = math.inf
            else:
                step_of[adopter] = math.inf
        for seed in range(len(seeds)):
            for figure in range(figures[owners[seed]], figures[owners[seed] + 1]):
                if rows[figure] < 0:
                    totals[number, figure] += reached[seed] * is_paid[seed]
                    earned[seed] += reached[seed] * (figure == figures[owners[seed]])
            everybody[number, 2 * owners[seed]] += reached[seed]
            everybody[number, 2 * owners[seed] + 1] += earned[seed]
            earned[seed] *= is_paid[seed]
            paid = min(earned[seed], unspent[owners[seed]])
            by_seed[0, seed] += paid
            by_seed[1, seed] += earned[seed] - paid
            unspent[owners[seed]] -= paid
            earned[seed] = reached[seed] = 0
        for campaign in range(len(caps)):
            totals[number, figures[campaign]] = min(totals[number, figures[campaign]], caps[campaign])
            unspent[campaign] = caps[campaign]
        work += len(rows) + 16
        adding += (adopted + len(seeds)) * (len(rows) // len(caps))
    return len(totals), work
