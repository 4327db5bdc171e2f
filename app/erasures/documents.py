"""Takes the users out of a stored row, or of any JSON in it.

It goes by the names of columns and fields, which mean the same wherever they stand. So a new table or a new kind of
result is covered as long as it uses those names, and nothing is touched where an id cannot be meant.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from app.erasures.traces import ERASED, Traces
from app.selectors.schemas import NOT_KEY
from app.selectors.walking import SELECTOR_FIELDS

Document = dict[str, Any]

FREE_TEXT = ("name", "label", "rejection_reason", "request_id", "key", "member", "sheet", "users_member", "users_sheet")
_MESSAGES = ("warnings", "file_warnings", "detail", "reason")
_USERS_BY_CAMPAIGN = ("committed", "adopted", "seeds")
_BY_ATTRIBUTE = ("attributes", "vocabulary")  # their keys are the host's own words
_COLUMN_NAMES = ("columns", "unused_columns", "key", "inherited")  # a first row may have been taken for a header


class DocumentEraser:
    """`erase_file` takes the users out of an uploaded table, and gives how many rows are left.

    `attributes_of` gives a network's attribute summaries as they are now, or None if it has been deleted.
    """

    def __init__(
        self, traces: Traces, erase_file: Callable[[str], int | None], attributes_of: Callable[[str], Document | None]
    ) -> None:
        self._traces, self._erase_file, self._attributes_of = traces, erase_file, attributes_of

    def clean(self, value: Any) -> Any:
        """A copy, which equals the value if it held nothing of the users."""
        if isinstance(value, list):
            return [self.clean(each) for each in value]
        if not isinstance(value, dict):
            return value
        cleaned = {name: self._field(name, each, value) for name, each in value.items()}
        if {"blob_id", "users"} <= value.keys() and (left := self._erase_file(value["blob_id"])) is not None:
            cleaned["users"] = left
        if {"id", "attributes", "edges"} <= value.keys():
            cleaned["attributes"] = self._summaries(value)
        return cleaned

    def _field(self, name: str, value: Any, document: Document) -> Any:
        traces = self._traces
        if name in SELECTOR_FIELDS and not _is_file(value):
            return self._selector(value)
        if name in _USERS_BY_CAMPAIGN and isinstance(value, dict):
            return {campaign: [user for user in users if not traces.is_user(user)] for campaign, users in value.items()}
        if name == "users" and "segments" in document:
            return {user: amount for user, amount in value.items() if not traces.is_user(user)}
        if name == "user":
            return None if traces.is_user(value) else value
        if name == "read_as":
            return self._read_as(value)
        if name in _MESSAGES or name in FREE_TEXT:
            return _each_text(value, traces.message if name in _MESSAGES else traces.free_text)
        return value if name in _BY_ATTRIBUTE else self.clean(value)

    def _selector(self, selector: Any) -> Any:
        """A list that ends up empty matches nobody, as it would have once the users were gone."""
        if isinstance(selector, list):
            return [self._selector(each) for each in selector]
        if not isinstance(selector, dict):
            return selector
        return {name: self._condition(name, condition) for name, condition in selector.items()}

    def _condition(self, name: str, condition: Any) -> Any:
        values = condition if isinstance(condition, list) else [condition]
        if any(isinstance(value, dict) for value in values):
            return self._selector(condition) if name == NOT_KEY else condition
        left = [value for value in values if not self._traces.is_meant(name, value)]
        return left if len(left) < len(values) else condition

    def _read_as(self, read_as: Any) -> Any:
        def column_name(label: str) -> str:
            return ERASED if self._traces.is_user(label) else self._traces.free_text(label)

        def entry(name: str, value: Any) -> Any:
            if name in _COLUMN_NAMES:
                return _each_text(value, column_name)
            return _each_text(value, self._traces.free_text) if name in FREE_TEXT else self._read_as(value)

        return {name: entry(name, value) for name, value in read_as.items()} if isinstance(read_as, dict) else read_as

    def _summaries(self, network: Document) -> Document:
        """Of a copy of a network's description. Whose values a deleted network showed is unknown, so they all go."""
        if (current := self._attributes_of(network["id"])) is not None:
            return current
        return {
            name: summary | {"values": [], "min": None, "max": None} for name, summary in network["attributes"].items()
        }


def _is_file(rule: Any) -> bool:
    """Whether a list of users was uploaded in a selector's place. It is a `StoredFile`, or shown as `{"file": …}`."""
    file = rule.get("file", rule) if isinstance(rule, dict) else None
    return isinstance(file, dict) and {"users", "read_as", "warnings"} <= file.keys()


def _each_text(value: Any, clean: Callable[[str], str]) -> Any:
    if isinstance(value, list):
        return [_each_text(each, clean) for each in value]
    if isinstance(value, dict):
        return {name: _each_text(each, clean) for name, each in value.items()}
    return clean(value) if isinstance(value, str) else value
