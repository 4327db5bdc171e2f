"""JSON in which a price keeps every digit: fractions are read as Decimal and written back as numbers."""

from decimal import Decimal
from typing import Any

import msgspec
from pydantic import BaseModel


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump()
    if hasattr(value, "tolist"):  # NumPy scalars and arrays
        return value.tolist()
    raise NotImplementedError(f"{type(value).__name__} has no JSON form")


_encoder = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number")
_decoder = msgspec.json.Decoder(float_hook=Decimal)


def encode(value: Any) -> bytes:
    return _encoder.encode(value)


def decode(text: str | bytes) -> Any:
    return _decoder.decode(text)


def verbatim(text: str | bytes | None) -> msgspec.Raw | None:
    """Stored JSON that `encode` passes through without parsing it."""
    return None if text is None else msgspec.Raw(text)
