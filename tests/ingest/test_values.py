import pytest

from app.ingest.options import DialectOptions
from app.ingest.tables import FileError
from app.ingest.values import read_user_values
from tests.ingest.files import parquet, refused, workbook


@pytest.mark.parametrize(
    "content",
    [
        "user,value\n007,1234.5\nb,0.1\n",
        "007 1234.5\nb .1\n",
        'Payment (USD),User ID\n"$1,234.50",007\n$0.10,b\n',
        "sep=;\nuser;value\n007;1.234,50 €\nb;0,10 €\n",
        "user\tvalue\n007\t1\u00a0234,5\nb\t0,1\n",
        "user;value\n007;CHF 1'234.50\nb;1E-01\n",
        ",user,value\n0,007,1234.5\n1,b,0.10000000000000002\n",
        "user,cost,payment\n007,1,1234.5\nb,2,0.1\nb,2,0.10\n",
        "Kunde;Betrag\n007;1234,5\nb;0,1\nSumme;1234,6\n",
        '{"007": 1234.5, "b": 0.1}',
        workbook(Sheet=[["user", "value"], ["007", 1234.5], ["b", 0.3 - 0.2]]),
        parquet(user=["007", "b"], value=[1234.5, 0.1]),
    ],
    ids=range(12),
)
def test_every_form_gives_the_same_exact_amounts(read, content):
    assert read.values(content) == {"007": 1_234_500_000, "b": 100_000}


def chances(read, content):
    return read_user_values(read.file("v", content), DialectOptions(), read.limits, "acceptance", of_chances=True)


def test_a_tiny_amount_is_rounded_to_nothing(read):
    assert read.values("a,1e-9999\nb,0.1234567\n") == {"a": 0, "b": 123_457}


def test_amounts_are_exact_beyond_what_a_float_holds(read):
    assert read.values("a,999999999999.999999\nb,1000000000000\nc,0.000001\n") == {"a": 10**18 - 1, "b": 10**18, "c": 1}


@pytest.mark.parametrize("text", ['user,value\na,"1,234"\n', "user;value\na;1,234\n"])
def test_a_mark_that_could_be_either_asks_for_the_option(read, text):
    with refused("1.234 or 1234", "decimal=comma", line=2):
        read.values(text)
    assert read.values(text, decimal="comma") == {"a": 1_234_000}
    assert read.values(text, decimal="point") == {"a": 1_234_000_000}


def test_a_point_among_semicolons_is_in_doubt_too(read):
    with refused("1.200 or 1200", line=2):
        read.values("user;value\na;1.200\nb;750\n")


@pytest.mark.parametrize(
    ("row", "piece"),
    [
        ("b,-1", "negative"),
        ("b,\u22121", "negative"),
        ("b,(1)", "not a number"),
        ("b,nan", "not a number"),
        ("b,", "missing"),
        ("b,1e13", "above"),
        ("b,1e9999", "above"),
        ("b,5%", "percentage"),
        ("b,1 2", "not a number"),
        ("b,1,5", "3 cells"),
        ("a,2", "'1' on line 2"),
        ("Total,7", "not the sum"),
        ("Total,10", "not the sum"),
    ],
)
def test_a_bad_amount_is_named_by_its_line(read, row, piece):
    with refused("payments file", piece, line=3):
        read.values(f"user,value\na,1\n{row}\n")


def test_currencies_are_not_added_up(read):
    with refused("several currencies"):
        read.values("user,value\na,$1\nb,€1\n")


def test_unquoted_decimal_commas_are_not_taken_for_an_index(read):
    with refused("value_column"):
        read.values("1,2,50\n2,3,75\n")


@pytest.mark.parametrize(
    "content",
    [
        "user,value\n007,0.125\nb,1\n",
        "007,12.5%\nb,100%\n",
        "Nutzer;Quote\n007;12,5 %\nb;100 %\n",
        "Acceptance (%),cost,user\n12.5,3,007\n100,4,b\n",
        "user,acceptance,organic\n007,1.25e-1,0\nb,0.9999999,0\n",
    ],
    ids=range(5),
)
def test_every_form_gives_the_same_chances(read, content):
    found = chances(read, content)
    assert (found.user_ids.to_pylist(), found.millionths.tolist()) == (["007", "b"], [125_000, 1_000_000])


@pytest.mark.parametrize("wrong", ["25", "101%", "-0.1", "$0.50"])
def test_what_is_no_chance_is_refused(read, wrong):
    with pytest.raises(FileError, match="is not a chance from 0 to 1"):
        chances(read, f"user,value\na,0.5\nb,{wrong}\n")
