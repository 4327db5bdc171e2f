"""What gives the erased users away, and how it is taken out of text without harm to the rest."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Collection
from decimal import Decimal

import pyarrow as pa

from app.ingest.columns.cells import looks_numeric, tidy
from app.ingest.reading import shown
from app.selectors.attributes import as_text
from app.selectors.population import ID_KEY, loosely

ERASED = "[erased]"

_LONG = 6  # a shorter text turns up by chance
_LONG_NUMBER = 9  # and a shorter number may be a price or an income
# As Python writes a string. An apostrophe after a letter opens none.
_QUOTED = re.compile(r"""(?P<campaign>[Cc]ampaign )?(?<!\w)(?P<quote>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_BETWEEN_CELLS = re.compile(r"""[\s,;|"']+""")
_WORD_START = re.compile(r"(?<![^\W_])\S")


def is_long(text: str) -> bool:
    return len(text) >= (_LONG_NUMBER if looks_numeric(text) else _LONG)


class Traces:
    """`identifiers` are attribute values, such as an e-mail address, that only these users had.

    `references` are the attributes that named one of them, and `ordinary` those of their ids that are also plain values
    of some attribute.
    """

    def __init__(
        self,
        user_ids: Collection[str],
        identifiers: Collection[str] = (),
        references: Collection[str] = (),
        ordinary: Collection[str] = (),
    ) -> None:
        self._references, self._ordinary = set(map(loosely, references)), frozenset(ordinary)
        self.ids = pa.array(list(user_ids), pa.large_string())
        self._ids = frozenset(user_ids)
        self._cells = self._ids | set(identifiers)
        self._quotes = {shown(cell) for cell in self._cells}  # a long one is cut short
        # An id such as `7` or `marketing` may as well be somebody's age or department.
        self.unmistakable = {*identifiers, *(each for each in user_ids if is_long(each) and not each.isalpha())}
        self._lengths = sorted({len(cell) for cell in self._cells if len(cell) >= _LONG}, reverse=True)

    def is_user(self, value: object) -> bool:
        """For a value where an id belongs."""
        return isinstance(value, str | int | Decimal) and _text(value) in self._ids

    def is_meant(self, attribute: str, value: object) -> bool:
        """Whether a selector's value for that attribute gives one of the users away."""
        if not isinstance(value, str | int | Decimal):
            return False
        if (text := _text(value)) not in self._ids or text in self.unmistakable:
            return text in self.unmistakable
        is_reference = loosely(attribute) in self._references and not looks_numeric(text)
        return attribute == ID_KEY or is_reference or (is_long(text) and text not in self._ordinary)

    def free_text(self, text: str) -> str:
        """What a person wrote. Only a long id that stands as a word is taken for one."""
        pieces, done = [], 0
        for start in (word.start() for word in _WORD_START.finditer(text)):
            ends = (start + length for length in self._lengths if done <= start <= len(text) - length)
            end = next((e for e in ends if text[start:e] in self._cells and not text[e : e + 1].isalnum()), None)
            if end is not None:
                pieces += [text[done:start], ERASED]
                done = end
        return "".join(pieces) + text[done:]

    def message(self, text: str) -> str:
        """What the service wrote, which quotes all that it takes from its users.

        A message that names an erased user loses its other quotes too, since they may be cells of that user's row.
        """
        names_one = any(not found["campaign"] and self._names_one(found["quote"]) for found in _QUOTED.finditer(text))

        def cleaned(found: re.Match[str]) -> str:
            if found["campaign"]:
                return self.free_text(found[0])
            return repr(ERASED) if names_one else found[0]

        return _QUOTED.sub(cleaned, text)

    def _names_one(self, quote: str) -> bool:
        if quote in self._quotes:
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                text = str(ast.literal_eval(quote))
        except (ValueError, SyntaxError):
            text = quote[1:-1]
        cells = [text, *text.split(" | "), *_BETWEEN_CELLS.split(text)]
        return not self._cells.isdisjoint(cells) or self.free_text(text) != text


def _text(value: str | int | Decimal) -> str:
    return tidy(as_text(value if isinstance(value, str | bool) else Decimal(value)))
