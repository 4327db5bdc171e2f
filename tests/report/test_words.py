from decimal import Decimal

import pytest
from pydantic import TypeAdapter

from app.allocations.results import Interval
from app.report import words
from app.selectors.schemas import Selector


@pytest.mark.parametrize(
    ("value", "low", "near", "high"),
    [
        (0.0, "0", "0", "0"),
        (7.0000001, "7", "7", "7"),
        (0.0012345, "0.00123", "0.00123", "0.00124"),
        (99.96, "99.9", "100", "100"),
        (-1234.6, "-1,235", "-1,235", "-1,234"),
        (123456789.4, "123,456,789", "123,456,789", "123,456,790"),
    ],
)
def test_a_limit_is_rounded_to_the_side_on_which_it_stays_true(value, low, near, high):
    assert (words.at_least(value), words.figure(value), words.at_most(value)) == (low, near, high)


def test_no_share_is_rounded_up_to_a_promise():
    assert words.proven_percent(0.94999) == "94.9%"
    assert words.percent(0.9999) == "99.99%"
    assert words.span(Interval(mean=10.05, low=10.01, high=10.09)) == "10 to 10.1"


def test_a_price_keeps_every_digit():
    assert words.exact(Decimal("999999999999.000001")) == "999,999,999,999.000001"


@pytest.mark.parametrize(
    ("selector", "told"),
    [
        ({}, "Everybody"),
        ({"city": ["Bern", "Graz"], "age": {"min": 20, "max": 30}}, "city is Bern or Graz and age 20 to 30"),
        ([{"age": {"max": 25}}, {"premium": True}], "age up to 25; or premium is true"),
        ({"user": list("abcdefg")}, "7 listed users"),
        ({"tag": list("abcdefg")}, "tag is a or b or c or d or 3 more"),
    ],
)
def test_a_selector_is_told_in_words(selector, told):
    assert words.audience(TypeAdapter(Selector).validate_python(selector)) == told
