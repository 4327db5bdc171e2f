from tests.harness.waiting import until


def test_a_key_that_asks_too_often_waits_and_others_do_not(make_site):
    host = make_site(advertiser_requests_per_second=0.01).host
    eager, other = host.advertiser(), host.advertiser()
    eager.get("/v1/me")
    reply = eager.send("GET", "/v1/me")
    assert reply.status_code == 429
    assert 1 <= int(reply.headers["Retry-After"]) <= 100
    other.get("/v1/me")
    host.get("/v1/me")


def test_the_allowance_comes_back(make_site):
    eager = make_site(advertiser_requests_per_second=1).host.advertiser()
    until(lambda: eager.send("GET", "/v1/me").status_code == 429)
    until(lambda: eager.send("GET", "/v1/me").status_code == 200)


def test_the_key_is_checked_before_the_body(host):
    for authorization in ("", "Bearer", "Bearer wrong", f"Basic {host.key}", "Bearer \xe9".encode("latin-1")):
        reply = host.send("POST", "/v1/campaigns", content="{", headers={"Authorization": authorization})
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
