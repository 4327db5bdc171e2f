"""Selectors and tables, as requests write them."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PlainValidator,
    RootModel,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from app.core.schemas import AS_IS, Chance, Count, Money, RequestSchema, exact_number, is_absent
from app.web.replies import UNION_TAG

MAX_CONDITIONS = 256
MAX_SEGMENTS = 1000
MAX_CONDITIONS_TOGETHER = 4096
MAX_LISTED = 500_000
MAX_NESTING = 16
NOT_KEY = "not"

_LIST, _OBJECT, _SINGLE = (UNION_TAG + name for name in ("list", "object", "single"))


def _branch(otherwise: str, *offered: str) -> Discriminator:
    """Chooses a union's branch by the JSON type, so that an error speaks of that branch alone."""

    def choose(value: Any) -> str:
        kind = _LIST if isinstance(value, list) else _OBJECT if isinstance(value, dict | RequestSchema) else _SINGLE
        return kind if kind in offered else otherwise

    return Discriminator(choose)


def _scalar(value: Any) -> str | bool | Decimal:
    if isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | Decimal):
        return exact_number(value)
    raise ValueError("Must be text, a number, true or false.")


Scalar = Annotated[
    str | bool | Decimal, PlainValidator(_scalar), AS_IS, WithJsonSchema({"type": ["string", "number", "boolean"]})
]


def moment(text: str, *, at_its_end: bool = False) -> float:
    """The Unix time of an ISO date, with or without a time of day. It is in UTC unless it has a zone."""
    at = datetime.fromisoformat(text)
    whole_day = at_its_end and len(text) == len("2024-01-31")
    return at.replace(tzinfo=at.tzinfo or UTC).timestamp() + whole_day * (86400 - 1e-4)


def _end(value: Any) -> Decimal | str:
    if not isinstance(value, str):
        return exact_number(value)
    with suppress(ValueError, OverflowError):
        if re.match(r"\d{4}-\d\d-\d\d", value):
            moment(value)
            return value
    raise ValueError("Must be a number, or a date such as 2024-01-31 or 2024-01-31T09:30:00Z.")


End = Annotated[
    Decimal | str,
    PlainValidator(_end),
    AS_IS,
    WithJsonSchema(
        {"anyOf": [{"type": "number"}, {"type": "string", "format": "date"}, {"type": "string", "format": "date-time"}]}
    ),
]


class Range(RequestSchema):
    """Numbers or dates from `min` to `max`, both included. Give either or both."""

    min: End | None = Field(default=None, exclude_if=is_absent, description="The least number or date that matches.")
    max: End | None = Field(default=None, exclude_if=is_absent, description="The greatest number or date that matches.")

    @property
    def of_dates(self) -> bool:
        return isinstance(self.min, str) or isinstance(self.max, str)

    def bounds(self) -> tuple[float, float]:
        """Dates are Unix times, and a `max` without a time of day takes in its whole day."""
        low, high = -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max
        return (
            moment(low) if isinstance(low, str) else float(low),
            moment(high, at_its_end=True) if isinstance(high, str) else float(high),
        )

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("A range needs `min`, `max` or both.")
        if self.of_dates and Decimal in (type(self.min), type(self.max)):
            raise ValueError("`min` and `max` must both be numbers, or both dates.")
        if self.bounds()[0] > self.bounds()[1]:
            raise ValueError("`min` is above `max`.")
        return self


Condition = Annotated[
    Annotated[Scalar, Tag(_SINGLE)]
    | Annotated[list[Scalar], Field(max_length=MAX_LISTED), Tag(_LIST)]
    | Annotated[Range, Tag(_OBJECT)],
    _branch(_SINGLE, _LIST, _OBJECT),
]
_PLAIN_CONDITIONS = TypeAdapter(dict[str, Condition])


class Negation(RootModel[Any]):
    """The selector under a `not`, which is written back as it was given."""

    root: Selector


def _can_only_be_a_selector(value: Any) -> bool:
    """A range or an empty list could also be a condition on an attribute named `not`. The network settles that."""
    if isinstance(value, dict):
        try:
            Range.model_validate(value)
        except ValidationError:
            return True
    return isinstance(value, Negation) or (isinstance(value, list) and any(isinstance(each, dict) for each in value))


def _conditions(given: Any, info: ValidationInfo) -> dict[str, Condition | Negation]:
    if not isinstance(given, dict) or not _can_only_be_a_selector(given.get(NOT_KEY)):
        return {**_PLAIN_CONDITIONS.validate_python(given)}
    depth = (info.context or {}).get("depth", 0) + 1
    if depth > MAX_NESTING:
        raise ValueError(f"`{NOT_KEY}` may be nested {MAX_NESTING} deep.")
    negated = _NEGATIONS.validate_python({NOT_KEY: given[NOT_KEY]}, context={"depth": depth})
    return {**_PLAIN_CONDITIONS.validate_python(given | {NOT_KEY: []}), **negated}


_NOT = "A selector whose users are left out. On a network with an attribute named `not`, a condition on that attribute."
Conditions = Annotated[
    dict[str, Condition | Negation],
    PlainValidator(_conditions, json_schema_input_type=dict[str, Condition]),
    AS_IS,
    Field(json_schema_extra={"properties": {NOT_KEY: {"description": _NOT}}}),
]


def _size(selector: Conditions | list[Conditions]) -> int:
    """Each condition takes a pass over all users."""
    size = 0
    for conditions in selector if isinstance(selector, list) else [selector]:
        negated = conditions.get(NOT_KEY)
        size += max(1, len(conditions)) + (_size(negated.root) if isinstance(negated, Negation) else 0)
    return size


def _are_small_enough(entries: list[Any]) -> list[Any]:
    if sum(_size(entry.where) for entry in entries) > MAX_CONDITIONS_TOGETHER:
        raise ValueError(f"These selectors may hold {MAX_CONDITIONS_TOGETHER} conditions together.")
    return entries


def _is_small_enough(selector: Conditions | list[Conditions]) -> Conditions | list[Conditions]:
    if _size(selector) > MAX_CONDITIONS:
        raise ValueError(
            f"A selector may hold {MAX_CONDITIONS} conditions, nested ones included. A list of values counts as one."
        )
    return selector


Selector = Annotated[
    Annotated[Conditions, Tag(_OBJECT)] | Annotated[list[Conditions], Tag(_LIST)],
    _branch(_OBJECT, _LIST),
    AfterValidator(_is_small_enough),
]
Negation.model_rebuild()
_NEGATIONS = TypeAdapter(dict[str, Negation])

FEW_CONDITIONS = AfterValidator(_are_small_enough)  # for a list of things that have a `where`

SELECTOR = (
    "A selector: every key must hold, a list is any-of, `{min, max}` is a range of numbers or dates, and "
    "`user` is the id. `not` takes a selector and leaves its users out. A list of selectors is their union."
)
_ORDER = "`users` wins, then the first segment that matches, then `default`."


class MoneySegment(RequestSchema):
    """One amount for all the users that a selector picks."""

    where: Selector = Field(description=SELECTOR)
    value: Money = Field(description="Their amount.")


class MoneyByUser(RequestSchema):
    __doc__ = f"An amount for each user. {_ORDER}"

    default: Money | None = Field(default=None, exclude_if=is_absent, description="For users that nothing else covers.")
    segments: Annotated[list[MoneySegment], FEW_CONDITIONS] = Field(
        default=[], max_length=MAX_SEGMENTS, description="Amounts by audience."
    )
    users: dict[str, Money] = Field(default={}, max_length=MAX_LISTED, description="Amounts by user id.")


class ChanceSegment(RequestSchema):
    """One chance for all the users that a selector picks."""

    where: Selector = Field(description=SELECTOR)
    value: Chance = Field(description="Their chance.")


class ChanceByUser(RequestSchema):
    __doc__ = f"A chance for each user, from 0 to 1. {_ORDER}"

    default: Chance | None = Field(
        default=None, exclude_if=is_absent, description="For users that nothing else covers."
    )
    segments: Annotated[list[ChanceSegment], FEW_CONDITIONS] = Field(
        default=[], max_length=MAX_SEGMENTS, description="Chances by audience."
    )
    users: dict[str, Chance] = Field(default={}, max_length=MAX_LISTED, description="Chances by user id.")


class CountSegment(RequestSchema):
    """One count for all the users that a selector picks."""

    where: Selector = Field(description=SELECTOR)
    value: Count = Field(description="Their count.")


class CountByUser(RequestSchema):
    __doc__ = f"A count for each user. {_ORDER}"

    default: Count | None = Field(default=None, exclude_if=is_absent, description="For users that nothing else covers.")
    segments: Annotated[list[CountSegment], FEW_CONDITIONS] = Field(
        default=[], max_length=MAX_SEGMENTS, description="Counts by audience."
    )
    users: dict[str, Count] = Field(default={}, max_length=MAX_LISTED, description="Counts by user id.")


ByUser = MoneyByUser | ChanceByUser | CountByUser
MoneyTable = Annotated[Annotated[Money, Tag(_SINGLE)] | Annotated[MoneyByUser, Tag(_OBJECT)], _branch(_SINGLE, _OBJECT)]
ChanceTable = Annotated[
    Annotated[Chance, Tag(_SINGLE)] | Annotated[ChanceByUser, Tag(_OBJECT)], _branch(_SINGLE, _OBJECT)
]
CountTable = Annotated[Annotated[Count, Tag(_SINGLE)] | Annotated[CountByUser, Tag(_OBJECT)], _branch(_SINGLE, _OBJECT)]
