from types import SimpleNamespace

import pytest

from app.report.curves import revenue_chart, ticks


def campaign(name, *credits):
    return SimpleNamespace(name=name, seeds=[SimpleNamespace(marginal_revenue=credit) for credit in credits])


@pytest.mark.parametrize(
    ("most", "expected"), [(10, [0, 2, 4, 6, 8, 10]), (0.13, [0, 0.05, 0.1, 0.15]), (2600, [0, 1000, 2000, 3000])]
)
def test_an_axis_has_round_steps_and_holds_the_highest_value(most, expected):
    assert ticks(most) == expected


def test_a_curve_adds_up_its_seeds():
    chart = revenue_chart([campaign("low", 1), campaign("high", 6, 4), campaign("empty")])
    assert [(curve.name, curve.points) for curve in chart.curves] == [
        ("high", [(0, 100), (50, 40), (100, 0)]),
        ("low", [(0, 100), (50, 90)]),
    ]
    assert (chart.seeds, chart.seeds_for_half) == (3, 1)


def test_a_long_curve_is_thinned_and_keeps_its_end():
    points = revenue_chart([campaign("long", *[1] * 5000)]).curves[0].points
    assert (len(points) < 200, points[-1]) == (True, (100, 0))


def test_seeds_that_earn_nothing_have_no_chart():
    assert revenue_chart([campaign("idle", 0)]) is None
