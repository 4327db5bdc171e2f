import json

import pytest

from tests.ingest.files import attributes_of, edges_of, refused, warned, workbook

EDGES = "source,target\nann,bob\n"
EXPECTED = {"age": {"ann": "31.5", "bob": None}, "likes": {"ann": ["jazz", "pop"], "bob": ["pop"]}}
RECORDS = [{"id": "ann", "age": 31.5, "likes": ["jazz", "pop"]}, {"id": "bob", "age": None, "likes": ["pop"]}]


@pytest.mark.parametrize(
    "users",
    [
        "user,age,likes\nann,31.5,jazz|pop\nbob,,pop\n",
        "age,likes,User ID\n31.5,jazz; pop,ann\nn/a,pop,bob\n",
        "Members\n\nid;age;likes\nann;31,5;jazz, pop\nbob;;pop\nTotal;31,5;\n",
        ",name,age,likes\n0,ann,31.5,\"['jazz', 'pop']\"\n1,bob,,['pop']\n",
        "age,likes,who\n31.5,jazz|pop,ann\n,pop,bob\n",
        json.dumps(RECORDS),
        json.dumps({"users": RECORDS}),
        f"```json\n{json.dumps(RECORDS)}\n```\n",
        f"// exported today\n{json.dumps(RECORDS, indent=1)}",
        "user,age,likes\nann,3.15E+01,jazz|pop\nbob,,pop\n",
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({"ann": {"age": 31.5, "likes": ["jazz", "pop"]}, "bob": {"likes": "pop"}}),
        workbook(Sheet=[["id", "age", "likes"], ["ann", 31.5, "jazz|pop"], ["bob", None, "pop"]]),
    ],
    ids=range(13),
)
def test_every_form_gives_the_same_attributes(read, users):
    assert read.attributes(users) == EXPECTED


def test_users_without_edges_are_kept_and_those_without_a_row_have_no_attributes(read):
    network = read.network(EDGES, "user,city\nal,Oslo\nbob,Rome\n")
    assert attributes_of(network) == {"city": {"al": "Oslo", "ann": None, "bob": "Rome"}}
    assert edges_of(network) == {("ann", "bob"): 1}
    assert warned(network, "1 user with no edges")
    assert warned(network, "no row for 1")


def test_a_lone_unnamed_attribute_is_called_value(read):
    assert read.attributes("ann admin\nbob user\n") == {"value": {"ann": "admin", "bob": "user"}}
    assert read.attributes('{"ann": ["a"], "bob": []}') == {"value": {"ann": ["a"], "bob": None}}


@pytest.mark.parametrize("users", ["user\nann\nCy Lee\n", '["ann", "Cy Lee"]'])
def test_a_list_of_ids_will_do(read, users):
    assert read.network(EDGES, users).user_ids.to_pylist() == ["ann", "bob", "Cy Lee"]


def test_text_booleans_and_codes_stay_as_written(read):
    attributes = read.attributes(
        'user,country,zip,vip,address\nann,NA,01234,True,"Lyon, France"\nbob,DE,9,,"Nice, France"\n'
    )
    assert [values["ann"] for values in attributes.values()] == ["NA", "01234", "True", "Lyon, France"]


def test_numbers_take_plain_form_and_one_column_settles_anothers_decimal_mark(read):
    attributes = read.attributes("user;income;score\nann;1.234;0,5\nbob;950;1 200,25 €\n")
    assert attributes == {"income": {"ann": "1234", "bob": "950"}, "score": {"ann": "0.5", "bob": "1200.25"}}


@pytest.mark.parametrize(
    ("users", "piece", "form", "value"),
    [
        ("user;x\nann;1.234\n", "users_decimal=comma", {"users_decimal": "comma"}, "1234"),
        ('user,x\nann,"1,2"\n', "users_list_columns", {"users_list_columns": "x"}, ["1", "2"]),
        ("user,x\nann,a\nann,b\n", "'a' on line 2", {"users_list_columns": "x"}, ["a", "b"]),
    ],
)
def test_an_ambiguous_attribute_names_the_option_that_settles_it(read, users, piece, form, value):
    with refused(piece):
        read.attributes(users)
    assert read.attributes(users, **form)["x"]["ann"] == value


def test_splitting_can_be_turned_off(read):
    assert read.attributes("user,x\nann,a|b\n", users_list_separator="none")["x"]["ann"] == "a|b"


def test_an_id_column_that_matches_few_users_is_not_joined(read):
    edges, users = "0,1\n1,2\n2,3\n", "id,views,new_id\n901,7,0\n2,7,1\n903,8,2\n904,9,3\n"
    with refused("'id' matches 1", "'new_id' matches 4", "users_key=new_id"):
        read.network(edges, users)
    assert read.attributes(users, edges, users_key="new_id")["id"] == {"0": "901", "1": "2", "2": "903", "3": "904"}


def test_an_index_and_a_column_that_both_match_must_be_told_apart(read):
    with refused("users_key"):
        read.network("0,1\n1,2\n", ",who,age\n0,2,20\n1,0,30\n2,1,40\n")
    assert read.attributes(",age\n0,20\n1,30\n", "0,1\n") == {"age": {"0": "20", "1": "30"}}


@pytest.mark.parametrize(
    ("users", "piece"),
    [
        ("user,age\nAnn.,3\n", "written alike"),
        ("user,age\nann,3\n,4\n", "line 3"),
        ("user,age,age\nann,3,4\n", "two columns"),
        ('{"ann": 1, "ann": 2}', "two different values"),
        ('{"ann": [1,', "cut short"),
    ],
)
def test_a_bad_user_file_names_the_cause(read, users, piece):
    with refused("users file", piece):
        read.attributes(users)


def test_short_rows_are_counted(read):
    assert warned(read.network(EDGES, "user,age,city\nann,3,Oslo\nbob,4"), "line 3", "1 row", "cut short")


@pytest.mark.parametrize(("one", "other"), [("UK", "uk"), ("UK", "UK."), ("jazz|pop", "Pop")])
def test_values_that_a_selector_would_tell_apart_by_accident_are_pointed_out(read, one, other):
    network = read.network(EDGES, f"user,paid,tag\nann,true,{one}\nbob,TRUE,{other}\n")
    assert warned(network, "line 3", "look alike", "'tag'")
    assert not warned(network, "'paid'")


def test_an_empty_id_column_is_called_that(read):
    with refused("'user' is empty"):
        read.network(EDGES, "user,age\n,31\n,40\n")


@pytest.mark.parametrize(
    ("users", "key"),
    [
        ("id,node_id,age\n1,3,20\n2,1,30\n3,2,40\n", "node_id"),
        (",who,age\n3,2,40\n2,1,30\n1,3,20\n", "who"),
        ('"X","who","age"\n1,3,20\n2,1,30\n3,2,40\n', "who"),
    ],
)
def test_row_numbers_that_match_as_well_as_the_ids_must_be_told_apart(read, users, key):
    with refused(f"users_key={key}"):
        read.network("1,2\n2,3\n", users)
    assert read.attributes(users, "1,2\n2,3\n", users_key=key)["age"] == {"3": "20", "1": "30", "2": "40"}


def test_two_id_columns_that_agree_need_no_choice(read):
    assert read.attributes("id,node_id,age\n1,1,20\n2,2,30\n", "1,2\n")["age"] == {"1": "20", "2": "30"}
