"""Looks through selectors in their stored form, without a network."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from app.selectors.schemas import NOT_KEY, Range

SELECTOR_FIELDS = ("where", "candidates", "never_seed")  # wherever they stand in a request or a stored document


def conditions(selector: Any) -> Iterator[tuple[str, Any]]:
    """Each attribute that it names, with the value, the list or the range that it asks for."""
    for each in selector if isinstance(selector, list) else [selector]:
        for name, condition in each.items() if isinstance(each, dict) else ():
            if name != NOT_KEY:
                yield name, condition
            elif not (isinstance(condition, dict) and set(condition) <= set(Range.model_fields)):
                yield from conditions(condition)


def conditions_within(document: Any) -> Iterator[tuple[str, Any]]:
    """Those of all the selectors that a document holds."""
    if isinstance(document, list):
        for each in document:
            yield from conditions_within(each)
    for name, each in document.items() if isinstance(document, dict) else ():
        yield from conditions(each) if name in SELECTOR_FIELDS else conditions_within(each)


def values_within(document: Any) -> Iterator[tuple[str, Any]]:
    """Each value that those list, with its attribute."""
    for name, condition in conditions_within(document):
        yield from ((name, value) for value in (condition if isinstance(condition, list) else [condition]))
