import gzip

import pytest

from app.core.blobs import BlobRow
from app.jobs.housekeeping import expire
from tests.harness.api import STAR_USERS, STARS


def test_an_upload_becomes_a_network(host):
    reply = host.send(
        "POST", "/v1/networks", files={"edges": ("e.gz", gzip.compress(STARS.encode())), "users": STAR_USERS}
    )
    assert (reply.status_code, reply.headers["Location"]) == (202, f"/v1/jobs/{reply.json()['id']}")
    network = host.result(reply.json())
    assert (network["name"], network["users"], network["edges"]) == ("e.gz", 13, 10)
    assert network["attributes"]["age"] == {
        "type": "number",
        "many_valued": False,
        "values": ["20", "25", "30", "41", "50"],
        "min": 20,
        "max": 50,
        "users": 6,
        "distinct": 5,
    }
    assert host.get(f"/v1/networks/{network['id']}") == network
    assert host.get("/v1/networks")["items"] == [network]


def test_form_options_reach_the_reader_and_blank_ones_are_left_out(host):
    job = host.upload(
        "x|y|z\n1|2|3\n",
        direction="undirected",
        source_column="y",
        target_column="z",
        name="",
        users_key="",
        weight_column="none",
    )
    network = host.result(job)
    assert (network["users"], network["edges"]) == (2, 2)
    host.evaluate(network["id"], {host.campaign(): ["2", "3"]})


@pytest.mark.parametrize(
    ("parts", "pointer"),
    [
        ({"direction": "sideways"}, "/direction"),
        ({"probability": "1.5"}, "/probability"),
        ({"probabilty": "0.5"}, "/probabilty"),
        ({"users_key": "id"}, "/users_key"),
        ({"name": ["a", "b"]}, "/name"),
        ({"edges": ""}, "/edges"),
        ({"edges": None, "users": STAR_USERS}, "/edges"),
        ({"callback_url": "ftp://receiver.test/"}, "/callback_url"),
    ],
)
def test_a_bad_form_is_refused_before_anything_is_stored(site, host, parts, pointer):
    assert host.upload(**parts, expect=422)["errors"][0]["pointer"] == pointer
    assert site.count(BlobRow) == 0


def test_a_bad_file_fails_the_job_with_its_line_and_leaves_nothing(site, host):
    error = host.ended(host.upload("source,target,probability\n0,1,0.5\n1,2,1.5\n"))["error"]
    assert (error["status"], error["errors"][0]["line"]) == (422, 3)
    assert host.ended(host.upload("source,target\n"))["error"]["status"] == 422
    expire(site.services)
    assert (host.get("/v1/networks")["items"], site.count(BlobRow)) == ([], 0)


def test_a_file_that_unpacks_past_the_limit_is_refused(make_site):
    host = make_site(max_decompressed=10_000).host
    job = host.ended(host.upload(gzip.compress(b"".join(b"%d,0\n" % n for n in range(1, 5000)))))
    assert job["error"]["status"] == 422


def test_an_upload_outlasts_expiry_while_its_job_waits(site, host):
    job = host.upload()
    expire(site.services)
    assert host.result(job)["users"] == 13


def test_a_network_cannot_go_while_it_is_needed(site, host):
    network = host.network()
    path = f"/v1/networks/{network}"
    job = host.start_allocation(network, host.campaign(max_seeds=1))
    host.delete(path, expect=409)
    allocation = host.result(job)
    own = host.campaign(network_id=network)
    assert own in host.delete(path, expect=409)["detail"]
    host.patch(f"/v1/campaigns/{own}", {"network_id": None})
    host.delete(path, expect=204)
    host.get(path, expect=404)
    expire(site.services)
    assert site.count(BlobRow) == 0
    assert site.services.redis.keys("seedbed:index:*") == []
    assert host.get(f"/v1/allocations/{allocation['id']}") == allocation
