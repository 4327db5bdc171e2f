import pytest

from app.billing.reading import Needs, read_outcomes
from app.ingest.options import ReadLimits
from app.ingest.tables import FileError

CAMPAIGNS = [("cmp_1", "Tea"), ("cmp_2", "Café noir")]
NOTHING = Needs()


@pytest.fixture
def read(tmp_path):
    def read(text, campaigns=CAMPAIGNS, needs=NOTHING, **options):
        (path := tmp_path / "outcomes").write_bytes(text if isinstance(text, bytes) else text.encode())
        rows = read_outcomes(path, campaigns, needs, options, ReadLimits())
        users = rows.user_ids.take(rows.users).to_pylist()
        return list(zip(rows.campaigns.tolist(), users, rows.declined.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "campaign,user,event\nTea,007,declined\nCafé noir,8,adopted\n",
        "Tea,007,declined\ncmp_2,8,adopted\n",
        "Tea,007,declined,\ncmp_2,8,adopted,3\n",
        "User ID;Status;Campaign name\r\n007;DECLINED;tea\r\n8;;Café noir\r\n".encode("cp1252"),
        "campaign,user,what happened\nTea,007,declined\ncmp_2,8,adopted\n",
        ",campaign_id,campaign,user,event\n0,cmp_1,x,007,declined\n1,cmp_2,y,8,adopted\n",
        "Week 12\n\ncampaign\tuser\tevent\nTea\t007\tdeclined\nCafé noir\t8\tadopted\n".encode("utf-16"),
        '[{"campaign": "Tea", "user": "007", "event": "declined"}, {"campaign": "cmp_2", "user": 8}]',
    ],
)
def test_files_as_people_keep_them(read, text):
    assert read(text) == [(0, "007", True), (1, "8", False)]


def test_columns_can_be_named(read):
    options = {"campaign_column": "a", "user_column": "c", "event_column": "b"}
    assert read("a,b,c,d\nTea,,ann,x\n", **options) == [(0, "ann", False)]


def test_the_campaign_may_be_left_out_only_where_there_is_one(read):
    assert read("user,event\nann,declined\n", CAMPAIGNS[:1]) == [(0, "ann", True)]
    with pytest.raises(FileError, match="campaign_column"):
        read("user,event\nann,declined\n")
    with pytest.raises(FileError, match="'Cocoa' is no campaign"):
        read("Produkt,user\nCocoa,ann\n", CAMPAIGNS[:1])


@pytest.mark.parametrize("text", ["campaign,user,adopted\nTea,ann,0\n", "Tea,ann,refused\nTea,bob,refused\n"])
def test_a_no_in_other_words_is_never_billed_as_an_adoption(read, text):
    with pytest.raises(FileError):
        read(text)


@pytest.fixture
def columns(tmp_path):
    def columns(text, needs=NOTHING, **options):
        (path := tmp_path / "outcomes").write_text(text)
        found = read_outcomes(path, CAMPAIGNS[:1], needs, options, ReadLimits()).reading.read_as["columns"]
        return [found.get(part) for part in ("user", "event", "referrer")]

    return columns


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("referrer,user\nann,bob\n", ["user", None, "referrer"]),
        ("Referred by,Email\nann,bob\n", ["Email", None, "Referred by"]),
        ("referrer_id,referred_user_id,campaign\nann,bob,Tea\n", ["referred_user_id", None, "referrer_id"]),
        ("campaign,user,referrer_url\nTea,bob,x.test\n", ["user", None, None]),
        ("campaign,user,referrer_id,referrer_name\nTea,bob,ann,Ann\n", ["user", None, None]),
        ("campaign,user,terms\nTea,bob,accepted\n", ["user", None, None]),
        ("Tea,bob,accepted\n", ["column 2", "column 3", None]),
    ],
)
def test_new_columns_take_no_other_columns_part(columns, text, found):
    assert columns(text) == found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("referrer\nann\n", "user_column"),
        ("campaign,User (referrer)\nTea,ann\n", "user_column"),
        ("campaign,user_id,referred_user_id\nTea,ann,bob\n", "user_column"),
        ("campaign,user,referrer_id,referrer_name\nTea,bob,ann,Ann\n", "referrer_column"),
        ("campaign,user,accepted\nTea,ann,no\n", "the event 'no' is unknown"),
    ],
)
def test_columns_that_a_bill_rests_on_are_not_guessed(columns, text, words):
    with pytest.raises(FileError, match=words):
        columns(text, Needs(acceptances=True, referrers=True))


def test_a_date_and_a_time_of_day_in_two_columns_are_one_time(tmp_path):
    (path := tmp_path / "outcomes").write_text("campaign,user,date,time\nTea,ann,2026-03-03,12:00\nTea,bob,,\n")
    rows = read_outcomes(path, CAMPAIGNS, NOTHING, {"start": "2026-03-02", "time_unit": "days"}, ReadLimits())
    assert rows.elapsed.tolist() == pytest.approx([1.5, float("nan")], nan_ok=True)
