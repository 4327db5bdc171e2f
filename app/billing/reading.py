"""Reads a `campaign,user,event,time,referrer` file."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.billing.clocks import RoundStart, read_clock_times
from app.ingest import vocabulary
from app.ingest.columns.cells import Bools, Column, Floats, Ints, Ints32, encode, first_rows, looks_numeric, tidy
from app.ingest.columns.ids import check_ids, line_finder, require_filled
from app.ingest.formats.detection import open_table
from app.ingest.layout.header import Expectation
from app.ingest.layout.split_times import with_whole_times
from app.ingest.layout.table import Loaded, Table
from app.ingest.options import CASCADE_OPTIONS, DialectOptions, ReadLimits
from app.ingest.reading import Progress, Reading, listed, shown
from app.outcomes.ledger import Calendar
from app.web.spreadsheets import no_formula

USUAL_OPTIONS = tuple(name for name in CASCADE_OPTIONS if name not in ("cascade_column", "layout"))

_EVENTS = ("adopted", "declined", "accepted")
_CAMPAIGN = (re.compile("campaignid"), re.compile("campaign(name)?"), re.compile("product(id|name)?"))
_EVENT = (re.compile("event(type|name)?"), re.compile("outcome|status|action|result|response|adopted|declined"))
_ACCEPTED, _EMAIL = re.compile("accepted"), re.compile("email(address)?")
_WHO = "(user|customer|member|person|account|friend)"
_KEY = "(id|name|handle|email)"
_BRINGS = "referr?er|inviter|referring|inviting|(referred|invited|recommended|brought(in)?|influenced)by"
_REFERRER = (re.compile("referrer"), re.compile(f"{_WHO}?({_BRINGS}){_WHO}?{_KEY}?"))
_LIKE_REFERRER = re.compile(f"{_BRINGS}|referral(code|source|link|url)")
# Beside such a column, `user_id` is likely the referrer.
_REFERRED = re.compile(f"(referred|invited)({_WHO}{_KEY}?|{_KEY})|(invitee|referee){_WHO}?{_KEY}?")

Campaigns = Sequence[tuple[str, str]]  # each one's id and name


@dataclass(frozen=True)
class OutcomeDialect(DialectOptions):
    campaign_column: str | None = None
    event_column: str | None = None
    referrer_column: str | None = None


@dataclass(frozen=True)
class Needs:
    """What a round's bills rest on. Elsewhere such a column may mean anything, and is no reason to refuse a file."""

    acceptances: bool = False
    referrers: bool = False


@dataclass(frozen=True, eq=False)
class OutcomeRows:
    """Each array but the two of ids is [rows]."""

    user_ids: pa.Array  # each once
    users: Ints32  # places in `user_ids`
    campaigns: Ints32  # places in the allocation
    accepted: Bools
    declined: Bools
    referrer_ids: pa.Array  # each once, the empty one too. It has none if the file has no such column.
    referrers: Ints32  # places in `referrer_ids`
    time: Floats  # these two are as in a `Ledger`
    elapsed: Floats
    calendar: Calendar | None
    lines: Ints
    reading: Reading  # what was assumed, and how to complain of a line

    @property
    def adopted(self) -> Bools:
        return ~self.accepted & ~self.declined


def read_outcomes(
    path: Path,
    campaigns: Campaigns,
    needs: Needs,
    options: Mapping[str, str],
    limits: ReadLimits,
    progress: Progress | None = None,
) -> OutcomeRows:
    """Reads the rows that a file has for these campaigns. Raises `FileError`."""
    with TemporaryDirectory(prefix="seedbed-") as scratch:
        reading = Reading("outcomes", OutcomeDialect.from_form(options), limits, Path(scratch), progress=progress)
        table = with_whole_times(open_table(path, _expectation(campaigns), reading))
        positions = _find_columns(table, campaigns, needs)
        loaded = table.load(list(positions.values())) if table.sample else _no_rows(len(positions), reading)
    cells, lines = dict(zip(positions, loaded.columns, strict=True)), loaded.lines
    places = np.zeros(len(lines), np.int32)
    if "campaign" in cells:
        places = _campaign_places(cells["campaign"], lines, campaigns, reading)
    require_filled(cells["user"], lines, reading, "user's id")
    ids, users = encode(cells["user"])
    if len(ids):
        check_ids(ids, line_finder(lines, users), reading)
    events = _events(cells["event"], lines, reading) if "event" in cells else np.zeros(len(lines), np.int8)
    accepted, declined = (events == _EVENTS.index(event) for event in ("accepted", "declined"))
    referrers = encode(cells["referrer"]) if "referrer" in cells else (ids[:0], np.zeros(len(lines), np.int32))
    if needs.referrers and "referrer" not in cells and not (accepted | declined).all():
        reading.warn(
            "it has no column of referrers, so a campaign that pays for `referred` is billed for none of its adopters "
            f"until another upload names theirs. See {reading.option('referrer_column')}."
        )
    start = RoundStart.from_form(options)
    time, elapsed = read_clock_times(cells.get("time"), lines, start, reading)
    return OutcomeRows(
        ids, users, places, accepted, declined, *referrers, time, elapsed, start.calendar, lines, reading
    )


def _no_rows(columns: int, reading: Reading) -> Loaded:
    """A header alone says that no seed answered, and nobody else adopted."""
    reading.warn("it has a header and no rows.")
    return Loaded([pa.chunked_array([], pa.large_string())] * columns, np.zeros(0, np.int64))


def _best(names: list[str], roles: Sequence[vocabulary.Role]) -> list[int]:
    return next((found for role in roles if (found := vocabulary.named(names, role))), [])


def _expectation(campaigns: Campaigns) -> Expectation:
    def is_header(cells: list[str]) -> bool:
        is_evident = len(cells) == 1 or _best(cells, (vocabulary.USER_KEYS[0], *_CAMPAIGN, *_EVENT, vocabulary.TIME))
        has_referrer = _best(cells, _REFERRER if len(cells) > 1 else _REFERRER[:1])  # one cell may be a whole line
        if has_referrer and (is_evident or _best(cells, (*vocabulary.USER_KEYS, _REFERRED, _EMAIL))):
            return True
        return bool(is_evident and vocabulary.user_keys(cells))

    def is_data(cells: list[str]) -> bool:
        if len(cells) == 1:  # a title may be the campaign's name
            return looks_numeric(cells[0])
        return not is_header(cells) and any(cells[1:]) and any(_meant(cell, campaigns) for cell in cells[:2])

    return Expectation(is_header, is_data, one_column_will_do=len(campaigns) == 1)


def _event_column(table: Table, needs: Needs) -> int | None:
    """It is known by its cells too: to pass over it would bill those who declined."""

    def holding(*events: str) -> list[int]:
        return [p for p in table.filled() if any(cell.casefold() in events for cell in table.sampled(p))]

    found = _best(table.names, _EVENT[:1]) or holding("adopted", "declined") or _best(table.names, _EVENT)
    if not found and (needs.acceptances or not table.has_header):
        found = holding("accepted") or vocabulary.named(table.names, _ACCEPTED)
    return table.column_for("event_column", found)


def _find_columns(table: Table, campaigns: Campaigns, needs: Needs) -> dict[str, int]:
    """By part."""
    names, filled, event = table.names, table.filled(), _event_column(table, needs)
    time = table.column_for("time_column", [p for p in vocabulary.named(names, vocabulary.TIME) if p != event])
    bringing = [p for p, name in enumerate(names) if _LIKE_REFERRER.search(vocabulary.folded(name))]
    keys = ["" if vocabulary.folded(name) == "id" or p in bringing else name for p, name in enumerate(names)]
    brought = [p for p in vocabulary.named(names, _REFERRED) if any(table.sampled(p))]
    user = table.column_for("user_column", vocabulary.user_keys(keys) + brought)
    campaign = table.column_for("campaign_column", _best(names, _CAMPAIGN))
    spare = [p for p in filled if p not in (event, time, user, campaign)]
    if campaign is None:
        campaign = next((p for p in spare if any(_meant(cell, campaigns) for cell in table.sampled(p)[:3])), None)
    referrers = _best([name if p in spare and p != campaign else "" for p, name in enumerate(names)], _REFERRER)
    referrer = table.column_for("referrer_column", referrers if needs.referrers or len(referrers) == 1 else [])
    spare = [p for p in spare if p not in (campaign, referrer, *bringing)]
    if not table.has_header and time is None and campaign is not None and len(spare) == 1 + (user is None):
        time = spare.pop()
    if campaign is None and len(campaigns) == 1 and sum(not table.is_index(p) for p in spare) <= (user is None):
        (user,) = table.assign([user], spare, ["user_column"])
    else:
        campaign, user = table.assign([campaign, user], spare, ["campaign_column", "user_column"])
    parts = {"campaign": campaign, "user": user, "event": event, "time": time, "referrer": referrer}
    positions = {part: position for part, position in parts.items() if position is not None}
    if len(set(positions.values())) < len(positions):
        raise table.reading.error("one column cannot play two parts. Check the options that name columns.")
    if others := [p for p in filled if p not in positions.values() and not table.is_index(p)]:
        table.reading.warn(f"every row counts, whatever it has under {table.labels(others)}.")
    table.reading.read_as["columns"] = {part: table.label(position) for part, position in positions.items()}
    return positions


def _meant(cell: str, campaigns: Campaigns) -> list[int]:
    """An id comes first, then a name as it is written or as our own files write it, then one in another case."""
    return (
        [n for n, (campaign_id, _) in enumerate(campaigns) if cell == campaign_id]
        or [n for n, (_, name) in enumerate(campaigns) if cell in (tidy(name), no_formula(tidy(name)))]
        or [n for n, names in enumerate(campaigns) if cell.casefold() in (tidy(each).casefold() for each in names)]
    )


def _campaign_places(cells: Column, lines: Ints, campaigns: Campaigns, reading: Reading) -> Ints32:
    require_filled(cells, lines, reading, "campaign")
    distinct, codes = encode(cells)
    places = []
    for cell, line in zip(distinct, lines[first_rows(codes, len(distinct))], strict=True):
        found = _meant(text := cell.as_py(), campaigns)
        if len(found) > 1:
            ids = listed([campaigns[n][0] for n in found])
            raise reading.error(f"several campaigns are named {shown(text)}. Write their ids instead: {ids}.", line)
        if not found:
            known = listed([name for _, name in campaigns])
            raise reading.error(f"{shown(text)} is no campaign of this allocation, which has {known}.", line)
        places += found
    return np.array(places, np.int32)[codes]


def _events(cells: Column, lines: Ints, reading: Reading) -> NDArray[np.int8]:
    """Places in `_EVENTS`."""
    distinct, codes = encode(cells)
    places = []
    for cell, line in zip(distinct, lines[first_rows(codes, len(distinct))], strict=True):
        if (event := cell.as_py().casefold() or "adopted") not in _EVENTS:
            cause = f"the event {shown(cell.as_py())} is unknown. Write `adopted`, `accepted` or `declined`."
            raise reading.error(cause, line)
        places.append(_EVENTS.index(event))
    return np.array(places, np.int8)[codes]
