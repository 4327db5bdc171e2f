import math
from collections import Counter

import pytest

from app.ingest.network import read_network
from app.ingest.options import NetworkOptions, ReadLimits
from tests.ingest.files import CLEAN, edges_of, refused, warned


def test_weighted_cascade_is_one_over_in_degree_after_loops_and_repeats_go(read):
    network = read.network("0 2\n1 2\n1 2\n2 2\n9 9\n")
    assert edges_of(network) == {("0", "2"): 0.5, ("1", "2"): 0.5}
    assert network.user_ids.to_pylist() == ["0", "1", "2", "9"]
    assert warned(network, "2 self-loops", "line 4")
    assert warned(network, "1 repeated pair")


def test_opposite_edges_keep_their_own_probabilities(read):
    assert read.edges("0 1 0.9\n1 0 0.1\n") == {("0", "1"): 0.9, ("1", "0"): 0.1}


def test_an_undirected_link_is_two_edges_and_a_reversed_one_turns_round(read):
    assert read.edges("30 5\n", direction="undirected") == {("30", "5"): 1, ("5", "30"): 1}
    assert read.edges("30 5\n", direction="reversed") == {("5", "30"): 1}


@pytest.mark.parametrize("direction", [None, "directed", "reversed"])
@pytest.mark.parametrize(
    "text",
    [
        "follower,followee\nfan,star",
        "Followed ID,Follower ID\nstar,fan",
        "user,follows\nfan,star",
        "user,follower\nstar,fan",
    ],
)
def test_the_followed_influence_their_followers_and_are_not_turned_round_twice(read, text, direction):
    assert read.edges(text, direction=direction) == {("star", "fan"): 1}


def test_a_type_column_sets_each_rows_direction_unless_the_option_does(read):
    text = "Source,Target,Type\na,b,Undirected\nb,c,Directed\n"
    assert set(read.edges(text)) == {("a", "b"), ("b", "a"), ("b", "c")}
    forced = read.network(text, direction="directed")
    assert len(forced.sources) == 2
    assert warned(forced, "undirected")
    with refused("'Undirectd'", line=4):
        read.network(text + "c,d,Undirectd\n")
    assert len(read.edges("source,target,type\na,b,friend\nb,c,mutual\n")) == 2


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("normalized", (0.25, 0.75)),
        ("counts", (1 - math.exp(-0.2), 1 - math.exp(-0.6))),
        ("weighted_cascade", (0.5, 0.5)),
        ("0.05", (0.05, 0.05)),
        (0, (0, 0)),
    ],
)
def test_each_rule_gives_its_formula(read, rule, expected):
    edges = read.edges("source,target,weight\na,c,2\nb,c,6\n", probability=rule)
    assert (edges["a", "c"], edges["b", "c"]) == pytest.approx(expected, abs=1e-6)


def test_without_weights_the_rows_of_a_pair_are_its_count(read):
    assert read.edges("a c\na c\na c\nb c\n", probability="normalized") == {("a", "c"): 0.75, ("b", "c"): 0.25}
    both_ways = read.edges("a b\nb a\n", probability="counts", direction="undirected")
    assert both_ways == read.edges("a b\n", probability="counts", direction="undirected")


@pytest.mark.parametrize(
    ("rule", "levels"), [("trivalency", {0.1, 0.01, 0.001}), ("quadrivalency", {0.1, 0.25, 0.5, 0.75})]
)
def test_drawn_probabilities_are_even_and_do_not_depend_on_row_order(read, rule, levels):
    rows = [f"u{source},u{target}\n" for source in range(60) for target in range(60, 160)]
    edges = read.edges("".join(rows), probability=rule)
    assert edges == read.edges("".join(reversed(rows)), probability=rule)
    counts = Counter(edges.values())
    assert set(counts) == levels
    assert all(count == pytest.approx(len(rows) / len(levels), rel=0.08) for count in counts.values())


def test_ones_mean_unweighted_unless_they_are_called_probability(read):
    assert set(read.edges("source,target,weight\na,c,1\nb,c,1.0\n").values()) == {0.5}
    assert set(read.edges("source,target,probability\na,c,1\nb,c,1\n").values()) == {1}


def test_delays_are_weibull_and_bring_probability_one(read):
    exponential = read.network("source,target,rate\nb,c,4\na,c,2\n")
    assert (exponential.probability.tolist(), exponential.shape.tolist()) == ([1, 1], [1, 1])
    assert exponential.scale.tolist() == [0.5, 0.25]
    weibull = read.network("scale,shape,p,source,target\n3,2,0.5,a,b\n", direction="undirected")
    assert (weibull.shape.tolist(), weibull.scale.tolist(), weibull.probability[0]) == ([2, 2], [3, 3], 0.5)


@pytest.mark.parametrize(
    ("text", "pieces", "line"),
    [
        ("0 1 1.5\n", ["1.5", "normalized", "counts"], 1),
        (CLEAN + "\nx,y,-0.1\n", ["outside [0, 1]"], 6),
        (CLEAN + "x,y,NaN\n", ["'NaN'"], 5),
        (CLEAN + "x,y,inf\n", ["'inf'"], 5),
        (CLEAN + "x,y,\n", ["missing"], 5),
        (CLEAN + ",y,0.5\n", ["source is missing"], 5),
        (CLEAN + "#N/A,y,0.5\n", ["error value"], 5),
        (CLEAN + "ann,bob,0.6\n", ["0.6", "0.5 on line 2"], 5),
        ("source,target,rate\na,b,1\na,b,2\n", ["rate", "line 2"], 3),
        ("source,target,rate\na,b,0\n", ["above 0"], 2),
        ("source,target,shape\na,b,1\n", ["`shape` with `scale`"], None),
        ("source,target,probabilty\na,b,0.5\n", ["`probability`", "weight_column"], None),
        ("source,target\na,a\n", ["no edges"], None),
        ("source,target\n", ["no rows"], None),
        ("", ["empty"], None),
    ],
)
def test_a_bad_edge_file_names_the_cause_and_the_line(read, text, pieces, line):
    with refused(*pieces, line=line):
        read.network(text)


def test_an_undirected_link_with_two_probabilities_is_refused(read):
    with refused("line 1", "direction=directed", line=2):
        read.network("0 1 0.9\n1 0 0.1\n", direction="undirected")


def test_numbers_under_an_unknown_name_are_not_dropped_in_silence(read):
    text = "source,target,strength\na,b,0.3\n"
    assert warned(read.network(text), "'strength'", "weight_column")
    assert read.edges(text, weight_column="Strength") == read.edges(text, probability="column") == {("a", "b"): 0.3}


def test_ids_stay_as_written(read):
    ids = ["007", "7", "NA", "null", "1e3", "7.0", "true", "1234567890123456789", "1234567890123456788", "=1+1", "Zoë"]
    network = read.network("source,target\n" + "".join(f"hub,{user}\n" for user in ids))
    assert set(network.user_ids.to_pylist()) == {"hub", *ids}
    assert read.network("007 7\n").user_ids.to_pylist() == ["7", "007"]


@pytest.mark.parametrize(
    ("row", "piece"),
    [
        ("Ann,x", "look alike"),
        ("1.0,1", "look alike"),
        ("O'Neil,O\u2019Neil", "look alike"),
        ("1.23457E+18,x", "rounded"),
    ],
)
def test_ids_that_seem_damaged_are_pointed_out(read, row, piece):
    assert warned(read.network(f"source,target\nann,bob\n{row}\n"), piece)


@pytest.mark.parametrize("written", ["1,003", "1.003", "1\u00a0003", "1003.0", "1,003.00"])
def test_ids_that_were_formatted_as_numbers_stay_and_are_pointed_out(read, written):
    network = read.network(f"source;target\n1;2\n2;{written}\n")
    assert network.user_ids.to_pylist() == ["1", "2", written]
    assert warned(network, "line 3", "formatted")
    assert read.network("source;target\n10.0.0.1;192.168.100.200\n").warnings == []


@pytest.mark.parametrize("header", ["target,probability", "source,weight", "from,timestamp"])
def test_a_column_of_weights_or_times_never_stands_in_for_a_missing_end(read, header):
    with refused("needs 2 columns"):
        read.network(f"{header}\nann,0.5\nbob,0.25\n")
    assert read.edges("s,t\n1,2\n") == {("1", "2"): 1}


@pytest.mark.parametrize(
    ("form", "piece"),
    [
        ({"probability": "trivalence"}, "Did you mean `trivalency`"),
        ({"probability": "nan"}, "from 0 to 1"),
        ({"direction": "both"}, "`undirected`"),
        ({"encoding": "rot13"}, "unknown"),
        ({"users_decimal": "dot"}, "`users_decimal`"),
        ({"skip_rows": "-1"}, "whole number"),
        ({"delimiter": "ab"}, "one punctuation mark"),
        ({"sheet": "Edges"}, "does not apply"),
        ({"member": "a.csv"}, "does not apply"),
        ({"time_column": "1"}, "does not apply"),
        ({"users_key": "id"}, "does not apply"),
        ({"users_header": "true"}, "does not apply"),
        ({"weight_column": "3", "probability": "0.1"}, "does not apply"),
        ({"source_column": "nobody"}, "'source', 'target'"),
        ({"source_column": "target"}, "two parts"),
    ],
)
def test_a_bad_or_idle_option_is_an_error(read, form, piece):
    with refused(piece):
        read.network(CLEAN, **form)


def test_progress_can_stop_the_reading(read):
    def stop(stage, fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        read_network(read.file("e", CLEAN), None, NetworkOptions(), ReadLimits(), stop)
