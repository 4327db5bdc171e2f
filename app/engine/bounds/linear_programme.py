"""The linear programme over some promising pairs. It is kept between steps, so each solve starts from the last one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from app.engine.arrays import Bools, Floats, Ints, Matrix
from app.engine.bounds.constraints import Constraints
from app.engine.errors import Cancelled

_WATCHED_SIZE = 1_000_000  # rows times columns; a smaller programme is solved at once, and watching would slow it
_MISS_PRICE = 1e3  # for each seed that there can be; a quota may be missed, so that there always is a solution


class Demand(NamedTuple):
    """A class's seeds must have `scores` [users] that add up to `need`, plus the value of its level if it has one."""

    class_id: int
    scores: Floats
    need: float
    level: int = -1


class Solution(NamedTuple):
    value: float
    shares: Matrix  # [classes, users]
    multipliers: Floats  # of the constraints' rows
    demand_multipliers: Floats


class LinearProgramme:
    """Maximises the seeds' scores plus some levels. A level is a variable from 0 to 1 that is worth `levels[n]`."""

    def __init__(self, constraints: Constraints, demands: int, levels: Floats) -> None:
        self._constraints, self._levels = constraints, levels
        self.columns = np.zeros(constraints.committed.shape, np.bool_)  # [classes, users]: the pairs so far
        self._classes, self._users = np.empty(0, np.int64), np.empty(0, np.int64)
        self._user_rows = np.full(len(constraints.limits.users), -1)
        self._rows = constraints.rows  # the demands' come after all these, as they change from solve to solve
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("threads", 1)
        # The rows are scaled already. With these two, many campaigns' programmes take a third of the time.
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._add_empty_rows(np.ones(constraints.rows))
        self._first_pair = len(levels) + demands  # after the levels, and what each demand is missed by
        most = np.r_[np.ones(len(levels)), np.full(demands, np.inf)]
        highs.addVars(len(most), np.zeros(len(most)), most)

    def _add_empty_rows(self, limits: Floats) -> None:
        none = np.empty(0, np.int32)
        self._highs.addRows(len(limits), np.full(len(limits), -np.inf), limits, 0, none, none, np.empty(0))

    def add(self, pairs: Bools) -> None:
        constraints, (classes, users) = self._constraints, np.nonzero(pairs & ~self.columns)
        if not len(users):
            return
        self._drop_demands()
        caps = constraints.limits.caps
        contested = np.unique(users[(self._user_rows[users] < 0) & (caps[users] < constraints.sizes.sum())])
        self._user_rows[contested] = self._rows + np.arange(len(contested))
        self._rows += len(contested)
        self._add_empty_rows(caps[contested].astype(np.float64))
        rows, columns, entries = constraints.entries(classes, users, self._user_rows)
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(len(users))).astype(np.int32)
        least, most = constraints.committed[classes, users].astype(float), constraints.sizes[classes].astype(float)
        rows, entries = rows[order].astype(np.int32), entries[order]
        self._highs.addCols(len(users), np.zeros(len(users)), least, most, len(order), starts, rows, entries)
        self.columns[classes, users] = True
        self._classes, self._users = np.r_[self._classes, classes], np.r_[self._users, users]

    def _drop_demands(self) -> None:
        if extra := self._highs.getNumRow() - self._rows:
            self._highs.deleteRows(extra, np.arange(self._rows, self._rows + extra, dtype=np.int32))

    def solve(self, scores: Matrix, demands: Sequence[Demand], stops: Callable[[], bool]) -> Solution | None:
        """None if HiGHS gives up, or once `stops` is true."""
        highs, gains = self._highs, scores[self._classes, self._users]
        scale = float(max(np.abs(gains).max(initial=0), self._levels.max(initial=0))) or 1.0
        misses = np.full(len(demands), -_MISS_PRICE * max(len(gains), 1))
        costs = -np.r_[self._levels / scale, misses, gains / scale]
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._drop_demands()
        for number, demand in enumerate(demands):
            own: Ints = np.flatnonzero(self._classes == demand.class_id)
            level = [demand.level] if demand.level >= 0 else []
            columns = np.r_[level, len(self._levels) + number, self._first_pair + own].astype(np.int32)
            entries = np.r_[[1.0] * len(level), -1.0, -demand.scores[self._users[own]]]
            highs.addRow(-np.inf, -demand.need, len(columns), columns, entries)

        def watch(event: Any) -> None:
            try:
                event.interrupt(stops())
            except Cancelled:  # nothing may be raised through HiGHS; the next check raises it again
                event.interrupt()

        if is_large := highs.getNumRow() * highs.getNumCol() > _WATCHED_SIZE:
            highs.cbSimplexInterrupt.subscribe(watch)
        highs.run()
        if is_large:
            highs.cbSimplexInterrupt.unsubscribe(watch)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            return None
        solution, shares = highs.getSolution(), np.zeros(scores.shape)
        shares[self._classes, self._users] = np.maximum(np.array(solution.col_value)[self._first_pair :], 0)
        duals = np.maximum(-np.array(solution.row_dual), 0) * scale
        return Solution(
            -highs.getObjectiveValue() * scale, shares, duals[: self._constraints.rows], duals[self._rows :]
        )
