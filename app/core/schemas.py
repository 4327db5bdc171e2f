"""The base of request schemas, and the kinds of number and text that they share."""

from __future__ import annotations

from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from app.core.errors import suggestion
from app.core.rounding import note_rounding
from app.engine.model.problem import MAX_MONEY, MONEY_UNIT

_MOST_ERRORS = 20
_MOST_DIGITS = 40
_NOISE = Decimal("1e-12")  # what binary floats leave of 0.1 + 0.2 - 0.3, and no price that was meant


class RequestSchema(BaseModel):
    """Refuses unknown fields, and offers the nearest known name."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _has_only_known_fields(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        if not isinstance(given, dict):
            raise ValueError("Must be a JSON object.")
        unknown = [name for name in given if name not in cls.model_fields][:_MOST_ERRORS]
        if unknown:
            raise ValidationError.from_exception_data(cls.__name__, [cls._unknown(name) for name in unknown])
        return given

    @classmethod
    def _unknown(cls, name: str) -> InitErrorDetails:
        hint = {"hint": suggestion(name, cls.model_fields)}
        return {"type": PydanticCustomError("unknown", "Unknown field. {hint}", hint), "loc": (name,), "input": None}


def example(*examples: dict[str, Any]) -> ConfigDict:
    listed: list[Any] = list(examples)
    return ConfigDict(json_schema_extra={"examples": listed})


def is_absent(value: Any) -> bool:
    return value is None


def exact_number(value: Any) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise ValueError("Must be a number.")
    number = value if isinstance(value, Decimal) else Decimal(str(value))
    if not number.is_finite():
        raise ValueError("Must be a finite number.")
    if abs(number.adjusted()) > 10 * _MOST_DIGITS or len(number.as_tuple().digits) > _MOST_DIGITS:
        raise ValueError("The number is too large, too small or too long.")
    return number


def _whole(value: Any) -> int:
    number = exact_number(value)
    if number != number.to_integral_value():
        raise ValueError("Must be a whole number.")
    return int(number)


def to_millionths(amount: Decimal) -> int:
    return int(amount * MONEY_UNIT)


def in_millionths(limit: Decimal | None) -> int | None:
    return None if limit is None else to_millionths(limit)


@lru_cache(maxsize=4096)  # a result repeats a few prices for very many seeds
def from_millionths(millionths: int) -> Decimal:
    whole, part = divmod(int(millionths), MONEY_UNIT)
    return Decimal(f"{whole}.{part:06d}".rstrip("0").rstrip("."))


def money(value: Any) -> Decimal:
    amount = exact_number(value)
    if not 0 <= amount <= MAX_MONEY // MONEY_UNIT:
        raise ValueError("Must be from 0 to 10^12.")
    kept = from_millionths(to_millionths(round(amount, 6)))
    if kept != amount:
        if not kept and amount > _NOISE:
            raise ValueError("Must be 0 or at least 0.000001: amounts have up to 6 decimal places.")
        note_rounding(amount, kept)
    return kept


def chance(value: Any) -> Decimal:
    given = exact_number(value)
    if not 0 <= given <= 1:
        raise ValueError("Must be a chance from 0 to 1, such as 0.25 for 25%.")
    kept = from_millionths(to_millionths(round(given, 6)))
    if kept != given:
        note_rounding(given, kept)
    return kept


def null_means(default: Any) -> BeforeValidator:
    """For a field that null resets, as it removes a limit."""
    return BeforeValidator(lambda value: default if value is None else value)


def _user_id(value: Any) -> Any:
    return str(value) if isinstance(value, int | Decimal) and not isinstance(value, bool) else value


def number(**bounds: Any) -> tuple[Any, ...]:
    """Annotations for a float that must be given as a JSON number."""
    return Field(allow_inf_nan=False, **bounds), BeforeValidator(lambda value: float(exact_number(value)))


def whole(**bounds: Any) -> tuple[Any, ...]:
    """Annotations for an int that must be given as a JSON number."""
    return Field(**bounds), BeforeValidator(_whole)


def _written_as_it_is(source: Any, handler: GetCoreSchemaHandler) -> Any:
    """A serialiser in Python would be called for each of a table's amounts."""
    return {**handler(source), "serialization": {"type": "any"}}


AS_IS = GetPydanticSchema(_written_as_it_is)

Money = Annotated[
    Decimal,
    PlainValidator(money),
    AS_IS,
    WithJsonSchema({"type": "number", "minimum": 0, "maximum": MAX_MONEY // MONEY_UNIT}),
]
Chance = Annotated[
    Decimal, PlainValidator(chance), AS_IS, WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})
]
ExactNumber = Annotated[Decimal, PlainValidator(exact_number), AS_IS, WithJsonSchema({"type": "number"})]
Count = Annotated[int, *whole(ge=0, le=10**9)]
Deadline = Annotated[float, *number(ge=0, le=1e12)]
RandomSeed = Annotated[int, *whole(ge=0, lt=2**63)]
Name = Annotated[str, Field(min_length=1, max_length=500)]
Id = Annotated[str, Field(min_length=1, max_length=64)]
UserId = Annotated[str, BeforeValidator(_user_id), WithJsonSchema({"type": ["string", "number"]})]
