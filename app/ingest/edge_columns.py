"""Which column of an edge table plays which part."""

from __future__ import annotations

import difflib
from dataclasses import dataclass

from app.ingest import vocabulary as words
from app.ingest.cells import looks_numeric
from app.ingest.header import Expectation
from app.ingest.table import Table
from app.ingest.vocabulary import named

UNDIRECTED_WORDS = {"undirected": True, "mutual": True, "directed": False}
DIRECTED_FLAGS = {"true": False, "1": False, "yes": False, "false": True, "0": True, "no": True}
_ENDS = ((words.SOURCE, words.TARGET), (words.FOLLOWEE, words.FOLLOWER), (words.FIRST_END, words.SECOND_END))
_MEASURES = (words.PROBABILITY, words.WEIGHT, words.COUNT, words.RATE, words.SHAPE, words.SCALE, words.DIRECTION)


def _is_header(cells: list[str]) -> bool:
    if any(named(cells, source) and named(cells, target) for source, target in _ENDS):
        return True
    has_end = any(named(cells, role) for pair in _ENDS for role in pair) or named(cells, words.PROBABILITY)
    return bool(has_end and named(cells, words.USER_KEYS[0]))


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(looks_numeric, cells[:2]))


EDGE_TABLE = Expectation(_is_header, _is_data, may_count_itself=True)


@dataclass(frozen=True)
class EdgeColumns:
    positions: dict[str, int]  # source, target, and any of weight, rate, shape, scale and direction
    is_probability: bool  # the weight column is named so
    follows: bool  # the header says who follows whom, which settles who influences whom


def find_edge_columns(table: Table, rule: str | float, *, timestamps_follow: bool) -> EdgeColumns:
    """`timestamps_follow`: the format puts a weight third, and anything after it is of no use here."""
    source, target, follows = _ends(table)
    positions = {"source": source, "target": target}
    others = [p for p in table.filled() if p not in (source, target)]

    def only(role: words.Role) -> list[int]:
        return [p for p in named(table.names, role) if p in others]

    for name, role in (("rate", words.RATE), ("shape", words.SHAPE), ("scale", words.SCALE)):
        if len(found := only(role)) > 1:
            raise table.reading.error(f"the columns {table.labels(found)} both give a {name}. Remove one.")
        if found and found[0] != _stated_weight(table):
            positions[name] = found[0]
    _check_delays(table, positions)
    if found := [p for p in only(words.DIRECTION) if _gives_direction(table, p)]:
        positions["direction"] = found[0]

    spare = [p for p in others if p not in positions.values() and not table.is_index(p)]
    if rule in ("auto", "column", "normalized", "counts"):
        roles = [words.PROBABILITY, words.WEIGHT, words.COUNT]
        roles = roles if rule in ("auto", "column") else roles[::-1] if rule == "counts" else roles[1:] + roles[:1]
        weight = _weight(table, next(filter(None, map(only, roles)), []), spare, rule, timestamps_follow)
        if weight in (source, target):
            raise table.reading.error(
                f"one column cannot play two parts. Check {table.reading.option('weight_column')}."
            )
        if weight is not None:
            positions["weight"] = weight
    elif _stated_weight(table) is not None:
        table.reading.refuse_options("weight_column", because=f"with `probability={rule}`, which uses no column")

    table.reading.read_as["columns"] = {name: table.label(position) for name, position in positions.items()}
    if unused := [table.label(p) for p in spare if p not in positions.values()]:
        table.reading.read_as["unused_columns"] = unused
    return EdgeColumns(positions, positions.get("weight") in named(table.names, words.PROBABILITY), follows)


def _ends(table: Table) -> tuple[int, int, bool]:
    names, dialect = table.names, table.reading.dialect
    found = [(named(names, source), named(names, target)) for source, target in _ENDS]
    complete = [kind for kind, (sources, targets) in enumerate(found) if sources and targets]
    partial = [kind for kind, (sources, targets) in enumerate(found) if sources or targets]
    kind = (complete or partial or [0])[0]

    def best(candidates: list[int]) -> list[int]:
        return [p for p in candidates if words.folded(names[p]) in ("source", "target")] or candidates

    known = [table.column_for("source_column", best(found[kind][0]))]
    known.append(table.column_for("target_column", best(found[kind][1])))
    if table.has_header:
        measures = {p for role in _MEASURES for p in named(names, role)} | set(named(names, words.TIME))
        # A lone letter, as in `s,t` or `v,w`, may as well name an end.
        spare = [p for p in table.filled() if p not in known and (p not in measures or len(names[p]) == 1)]
        spare = [p for p in spare if p not in measures and names[p]] if len(spare) > known.count(None) else spare
    else:
        spare = [p for p in table.filled() if p not in (*known, _stated_weight(table)) and not table.is_index(p)]
        spare = spare[_leads_with_index(table) and known == [None, None] :][: known.count(None)]
    source, target = table.assign(known, spare, ("source_column", "target_column"))
    return source, target, kind == 1 and dialect.source_column is None and dialect.target_column is None


def _leads_with_index(table: Table) -> bool:
    """With no header, `0,ann,bob` can only be an index and two names, and `0 1 0.5` an edge and its weight."""
    filled = table.filled()
    return (
        not any(table.names)
        and len(filled) > 2
        and table.counts_rows(filled[0])
        and not any(map(looks_numeric, table.sampled(filled[2])))
    )


def _stated_weight(table: Table) -> int | None:
    wanted = table.reading.dialect.weight_column
    return None if wanted is None or wanted.lower() == "none" else table.column_for("weight_column", [])


def _weight(table: Table, candidates: list[int], spare: list[int], rule: str | float, timestamps: bool) -> int | None:
    reading = table.reading
    if reading.dialect.weight_column is not None:
        return _stated_weight(table)
    if candidates:
        return table.column_for("weight_column", candidates)
    settle = f"Name the column of weights with {reading.option('weight_column')}, or set it to `none`."
    if not table.has_header:
        spare = spare[1:] if _leads_with_index(table) else spare
        if len(spare) > 1 and not timestamps:
            raise reading.error(
                f"it has {len(table.filled())} columns and no header to say what they are. {settle} "
                f"If the rows were split wrongly, set {reading.option('delimiter')}."
            )
        return spare[0] if spare else None
    numeric = [p for p in spare if any(map(looks_numeric, table.sampled(p)))]
    numeric = [p for p in numeric if p not in named(table.names, words.TIME) + named(table.names, words.USER_KEYS[1])]
    for position in numeric:
        if close := difflib.get_close_matches(words.folded(table.names[position]), ["probability", "weight"], 1, 0.8):
            raise reading.error(f"is the column {table.labels([position])} meant to be `{close[0]}`? {settle}")
    if rule != "auto" and len(numeric) == 1:
        reading.warn(f"the column {table.labels(numeric)} was taken for the weights.")
        return numeric[0]
    if rule != "auto" and numeric:
        raise reading.error(f"any of the columns {table.labels(numeric)} could hold the weights. {settle}")
    if numeric:
        reading.warn(f"the numbers under {table.labels(numeric)} were not used. {settle}")
    return None


def _gives_direction(table: Table, position: int) -> bool:
    """A `Type` column may instead hold the kind of relation."""
    if words.folded(table.names[position]) == "directed":
        return True
    return any(words.folded(cell) in UNDIRECTED_WORDS.keys() - {"mutual"} for cell in table.sampled(position)) or all(
        words.folded(cell) == "mutual" for cell in table.sampled(position)
    )


def _check_delays(table: Table, positions: dict[str, int]) -> None:
    delays = [name for name in ("rate", "shape", "scale") if name in positions]
    if delays not in ([], ["rate"], ["shape", "scale"]):
        raise table.reading.error(
            f"delays are given by `rate` alone, or by `shape` with `scale`, but it has {' and '.join(delays)}."
        )
