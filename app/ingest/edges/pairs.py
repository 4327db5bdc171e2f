"""From rows to edges: both ways for an undirected link, no loops, one edge a pair, sorted by target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from app.ingest.columns.cells import Floats, Ints, Ints32, first
from app.ingest.edges.rows import EdgeRows
from app.ingest.reading import Reading, counted, shown

_BLOCK = 1 << 18  # edges that are looked up at once. A directed file mostly shows itself in the first block
_PAIRS_BY_CHANCE = 7  # where this many pairs are expected to run both ways, none does once in a thousand files
_LEAST_LOOPS, _LOOPS_A_USER = 10, 0.05  # with fewer, it is about a tree


@dataclass(frozen=True)
class Pairs:
    sources: Ints32
    targets: Ints32
    measures: dict[str, Floats]
    listings: Ints32  # how many rows gave each edge


def merge_pairs(rows: EdgeRows, reading: Reading) -> Pairs:
    loops = rows.sources == rows.targets
    if loops.all():
        raise reading.error("it has no edges between two different users.")
    sources, targets, origins = _sorted_edges(rows, np.flatnonzero(rows.both_ways & ~loops).astype(np.int32))
    kept = sources != targets
    repeats = np.flatnonzero((sources[1:] == sources[:-1]) & (targets[1:] == targets[:-1]) & kept[1:]) + 1
    for name in rows.measures:
        _refuse_conflicts(rows, name, origins[repeats - 1], origins[repeats], reading)
    dropped, repeated = int(loops.sum()), len(repeats)
    listings = np.ones(len(kept), dtype=np.int32)
    if dropped or repeated:
        kept[repeats] = False
        np.add.at(listings, np.maximum.accumulate(np.where(kept, np.arange(len(kept), dtype=np.int32), 0))[repeats], 1)
        sources, targets, origins, listings = sources[kept], targets[kept], origins[kept], listings[kept]
    measures = {name: values[origins] for name, values in rows.measures.items()}

    repeated //= 2 if rows.both_ways.all() else 1
    reading.read_as |= {"self_loops": dropped, "repeated_pairs": repeated}
    if dropped:
        reading.warn(f"dropped {counted(dropped, 'self-loop')}; the users stay.", rows.lines[loops.argmax()])
    if repeated:
        reading.warn(f"merged {counted(repeated, 'repeated pair')}; each pair is one edge.")
    return Pairs(sources, targets, measures, listings)


def _sorted_edges(rows: EdgeRows, mirrored: Ints32) -> tuple[Ints32, Ints32, Ints32]:
    """The source, target and row of each edge, by target and then source.

    Transposing a sparse matrix is a stable counting sort, so the time grows in step with the edges.
    """
    sources, targets, users = rows.sources, rows.targets, len(rows.user_ids)
    if len(mirrored):
        sources, targets = np.append(sources, targets[mirrored]), np.append(targets, sources[mirrored])
    one_each = np.arange(len(sources) + 1, dtype=np.int32)
    by_source = csr_array((targets, sources, one_each), shape=(len(sources), users)).tocsc()
    del sources, targets, one_each
    by_target = csr_array((by_source.indices, by_source.data, by_source.indptr), shape=(users, users)).tocsc()
    origins = by_target.data
    if len(mirrored):
        origins = np.append(np.arange(len(rows.lines), dtype=np.int32), mirrored)[origins]
    targets = np.repeat(np.arange(users, dtype=np.int32), np.diff(by_target.indptr))
    return by_target.indices.astype(np.int32, copy=False), targets, origins


def is_listed_both_ways(rows: EdgeRows) -> bool:
    """Whether the file spells out each undirected link in both directions."""
    forward, backward = _keys(rows.sources, rows.targets), _keys(rows.targets, rows.sources)
    return bool(rows.both_ways.all()) and np.array_equal(np.sort(forward), np.sort(backward))


def seems_listed_once(pairs: Pairs, users: int) -> bool:
    """Whether these edges look like mutual links, each written one way only.

    No pair then runs both ways. That says little of a tree of invitations, of stars and their fans, or of a few sparse
    edges. It does where links close many loops and yet none leads round, as when the smaller id comes first, or where
    chance alone would have turned several pairs both ways.
    """
    sources, targets, edges = pairs.sources, pairs.targets, len(pairs.sources)
    keys = _keys(sources, targets)  # sorted, as the edges are
    for start in range(0, edges, _BLOCK):
        turned = np.sort(_keys(targets[start : start + _BLOCK], sources[start : start + _BLOCK]))
        if (keys.take(np.searchsorted(keys, turned), mode="clip") == turned).any():
            return False
    del keys
    incoming = np.bincount(targets, minlength=users)
    onward = float(incoming @ np.bincount(sources, minlength=users)) / edges  # the edges that carry on from one edge
    if onward**2 / 2 >= _PAIRS_BY_CHANCE:
        return True
    graph = csr_array((np.ones(edges, np.int8), sources, np.append(0, np.cumsum(incoming))), shape=(users, users))
    loops = edges - users + connected_components(graph, connection="weak", return_labels=False)
    if not onward or loops < max(_LEAST_LOOPS, users * _LOOPS_A_USER):
        return False
    return bool(connected_components(graph, connection="strong", return_labels=False) == users)


def _keys(sources: Ints32, targets: Ints32) -> Ints:
    keys = targets.astype(np.int64)
    keys <<= 32
    keys |= sources
    return keys


def _refuse_conflicts(rows: EdgeRows, name: str, these: Ints32, those: Ints32, reading: Reading) -> None:
    values = rows.measures[name]
    # 0.07 and 7% differ in the last bit.
    if (clash := first(~np.isclose(values[these], values[those], rtol=1e-12, atol=0))) is None:
        return
    earlier, later = sorted((int(these[clash]), int(those[clash])))
    source, target = (shown(rows.user_ids[int(end[later])].as_py()) for end in (rows.sources, rows.targets))
    what = "probability" if name == "weight" and rows.is_probability else name
    turned = rows.sources[earlier] != rows.sources[later]
    raise reading.error(
        f"the pair {source}, {target} has the {what} {values[later]:.12g} here, but {values[earlier]:.12g} on "
        f"{reading.unit} {rows.lines[earlier]}. Keep one of them"
        + (", or set `direction=directed`." if turned else "."),
        rows.lines[later],
    )
