"""Numbers and selectors as a reader wants them. A limit is always rounded to the side on which it stays true."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal

from app.allocations.results import Interval
from app.selectors.population import ID_KEY
from app.selectors.schemas import ByUser, Condition, Conditions, Negation, Range, Selector

_MOST_NAMED = 4
_LONGEST_VALUE = 60
_MOST_SEGMENTS = 8


def exact(value: Decimal | float) -> str:
    """Every digit, as for a price."""
    return f"{Decimal(str(value)).normalize():,f}"


def figure(value: float, cap: Decimal | None = None, rounding: str = ROUND_HALF_UP) -> str:
    """Three significant digits, or every whole one. An amount is not rounded past its `cap`."""
    number = Decimal(f"{value:.7g}" if abs(value) < 1e6 else value)  # the engine sums 32-bit floats: 7.0000001 is 7
    rounded = number.quantize(Decimal(1).scaleb(min(0, number.adjusted() - 2)), rounding) + 0
    return exact(rounded if cap is None else min(rounded, cap))


def brief(value: float) -> str:
    """A round number, short enough for an axis."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def at_least(value: float) -> str:
    return figure(value, rounding=ROUND_FLOOR)


def at_most(value: float, cap: Decimal | None = None) -> str:
    return figure(value, cap, ROUND_CEILING)


def span(interval: Interval, cap: Decimal | None = None) -> str:
    low, high = at_least(interval.low), at_most(interval.high, cap)
    return f"exactly {low}" if low == high else f"{low} to {high}"


def percent(share: float) -> str:
    """Every digit, as for a confidence that was asked for."""
    return f"{exact(Decimal(str(share)) * 100)}%"


def proven_percent(share: float) -> str:
    return f"{exact(Decimal(f'{share * 100:.7g}').quantize(Decimal('0.1'), ROUND_FLOOR))}%"


def rough_percent(share: float) -> str:
    return f"{share:,.0%}" if 0.1 <= share < 0.99 or share >= 1 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{exact(count) if count else 'no'} {noun}{'' if count == 1 else 's'}"


def audience(selector: Selector) -> str:
    alternatives = selector if isinstance(selector, list) else [selector]
    if not all(alternatives):
        return "Everybody"
    return _some([_all_of(conditions) for conditions in alternatives], "; or ") or "Nobody"


def table(given: ByUser | Decimal | float) -> str:
    if not isinstance(given, ByUser):
        return exact(given)
    parts = [f"a value each for {counted(len(given.users), 'listed user')}"] * bool(given.users)
    parts += [f"{exact(segment.value)} for {audience(segment.where)}" for segment in given.segments]
    rest = [] if given.default is None else [exact(given.default) + " for all others" * bool(parts)]
    return "; ".join(filter(None, [_some(parts, "; ", _MOST_SEGMENTS), *rest])) or "an empty table"


def _some(parts: Sequence[str], between: str, most: int = _MOST_NAMED) -> str:
    more = len(parts) - most
    return between.join([*parts[:most], f"{more:,} more"] if more > 1 else parts)


def _all_of(conditions: Conditions) -> str:
    return _some([_condition(name, condition) for name, condition in conditions.items()], " and ")


def _condition(name: str, condition: Condition | Negation) -> str:
    if isinstance(condition, Negation):
        return f"not ({audience(condition.root)})"
    if isinstance(condition, Range):
        low, high = (f"{end:f}" if isinstance(end, Decimal) else end for end in (condition.min, condition.max))
        if low is None:
            return f"{_value(name)} up to {high}"
        return f"{_value(name)} {low} " + ("or more" if high is None else f"to {high}")
    values = condition if isinstance(condition, list) else [condition]
    if name == ID_KEY and len(values) > _MOST_NAMED:
        return f"{len(values):,} listed users"
    return f"{_value(name)} is {_some([_value(value) for value in values], ' or ') or 'none'}"


def _value(value: str | bool | Decimal) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
