import csv
import io

import pytest

pytestmark = pytest.mark.usefixtures("without_fits")


def rows(host, **params):
    reply = host.send("GET", "/v1/cascades.csv", params=params)
    return [(row["user"], float(row["time"])) for row in csv.DictReader(io.StringIO(reply.text))]


def test_outcomes_come_back_as_a_log_that_can_be_learned_from(host):
    network = host.network("source,target,probability\n@a,b,1\nb,c,1\nb,d,1\n")
    rounds = [host.allocate(network, host.campaign(max_seeds=1)) for _ in range(4)]
    host.report_outcomes(rounds[0], "user\nb\n")
    host.get("/v1/cascades.csv", expect=404)
    for allocation in rounds[1:3]:
        host.report_outcomes(allocation, "user,time\nc,2\nb,1\nd,\n'@a,\n")
    assert rows(host) == [("'@a", 0), ("b", 1), ("c", 2)] * 2

    log = host.send("GET", "/v1/cascades.parquet").content
    learned = host.result(host.post("/v1/networks/learn", files={"cascades": log}, data={"method": "discrete"}))
    assert (learned["learning"]["cascades"], learned["learning"]["adoptions"]) == (2, 6)
    assert host.evaluate(learned["id"], {host.campaign(): ["@a"]})["expected_revenue"]["mean"] > 1

    host.report_outcomes(rounds[3], "user\n")  # a cascade that went nowhere is evidence too
    assert rows(host)[6:] == [("'@a", 0)]
    host.report_outcomes(rounds[3], "user,time\nb,1970-01-02\n")
    host.get("/v1/cascades.csv", expect=409)
    assert rows(host, allocation_id=rounds[3]["id"]) == [("'@a", 86400), ("b", 86400)]
    host.get("/v1/cascades.csv", params={"allocation_id": "alc_x"}, expect=404)
