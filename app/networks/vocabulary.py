"""Describes an attribute: in full for the host, and without singling anybody out for advertisers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from app.engine.arrays import Bools
from app.networks.schemas import AttributeSummary, AttributeVocabulary
from app.selectors.attributes import Attribute, among

MOST_VALUES = 250
_FEWEST_HOLDERS = 2  # an e-mail address or a phone number has one


def describe(column: pa.Array) -> tuple[AttributeSummary, AttributeVocabulary]:
    attribute = Attribute(column)
    distinct, numbers, codes = len(attribute.values), attribute.numbers, attribute.codes
    if attribute.many_valued and distinct:
        codes = np.unique(attribute.holders.astype(np.int64) * distinct + codes) % distinct
    holders = np.bincount(codes, minlength=distinct)
    kind = "text"
    if distinct and np.isfinite(numbers).all():
        kind = "number"
    elif distinct and among(attribute.values, pa.array(["true", "false"])).all():
        kind = "boolean"

    def vocabulary(shown: Bools) -> dict[str, Any]:
        candidates = np.flatnonzero(shown)
        common = candidates[np.argsort(-holders[candidates], kind="stable")[:MOST_VALUES]]
        ranged = kind == "number" and len(candidates) > 0
        return {
            "type": kind,
            "many_valued": attribute.many_valued,
            "values": sorted(attribute.values.take(common).to_pylist(), key=float if ranged else str),
            "min": numbers[shown].min() if ranged else None,
            "max": numbers[shown].max() if ranged else None,
        }

    summary = AttributeSummary(**vocabulary(holders > 0), users=int(attribute.filled.sum()), distinct=distinct)
    return summary, AttributeVocabulary(**vocabulary(holders >= _FEWEST_HOLDERS))
