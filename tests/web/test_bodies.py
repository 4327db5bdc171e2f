import pytest

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        ('{"name": "a", "budget": NaN}', "/budget", "finite"),
        ('{"name": "a", "deadline": Infinity}', "/deadline", "finite"),
        ('{"name": "a", "budget": -1}', "/budget", "from 0"),
        ('{"name": "a", "budget": 1e13}', "/budget", "10^12"),
        ('{"name": "a", "budget": 1e999999}', "/budget", "too large"),
        ('{"name": "a", "budget": 0.0000001}', "/budget", "6 decimal places"),
        ('{"name": "a", "budget": "5"}', "/budget", "number"),
        ('{"name": "a", "max_seeds": true}', "/max_seeds", "number"),
        ('{"name": "a", "max_seeds": 1.5}', "/max_seeds", "whole"),
        ('{"name": "a", "max_seed": 1}', "/max_seed", "Did you mean 'max_seeds'"),
        ('{"name": "a", "costs": {"users": {"a/b": -1}}}', "/costs/users/a~1b", "from 0"),
        ('{"name": "a", "costs": {"defualt": 1}}', "/costs/defualt", "'default'"),
        ('{"name": "a", "quotas": [{"min_reach": 1, "where": {"x": {"mn": 1}}}]}', "/quotas/0/where/x/mn", "'min'"),
        ('{"name": "a\\u0000"}', "/name", "NUL"),
        ('{"name": "\\ud800"}', "/name", "Unicode"),
        ('{"name": "a", "budget": 1, "budget": 2}', "", "twice"),
        ("{}", "/name", "Required"),
        ("1.5", "", "object"),
        ('{"name": ', "", "not JSON"),
        ("[" * 100_000, "", "nested"),
        (b"\xff\xfe", "", "UTF-8"),
        ("", "", "needs a body"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_json_names_its_field(live, body, pointer, words):
    found, detail = live.host.refusal("/v1/campaigns", content=body, headers=JSON)
    assert found == pointer
    assert words in detail


def test_money_keeps_every_digit(live):
    body = '{"name": "\\ud83d\\udeb2", "budget": 999999999999.999999, "costs": {"users": {"a": 1e2}}, "max_seeds": 5.0}'
    created = live.host.send("POST", "/v1/campaigns", content=body, headers=JSON)
    stored = live.host.send("GET", created.headers["Location"]).text
    for piece in ('"budget":999999999999.999999', '"a":100}', '"max_seeds":5,', "\U0001f6b2"):
        assert piece in stored


def test_a_body_of_another_type_says_which_to_use(live):
    assert "application/json" in live.host.post("/v1/campaigns", data={"name": "a"}, expect=415)["detail"]
    assert "multipart/form-data" in live.host.post("/v1/networks", {"edges": "a,b"}, expect=415)["detail"]


def test_unknown_routes_methods_and_parameters_are_problems(live):
    live.host.get("/v1/nothing", expect=404)
    live.host.get("/v1/campaigns/a%00b", expect=404)
    live.host.put("/v1/jobs", expect=405)
    assert live.host.refusal("/v1/jobs?limt=3", method="GET") == ("/limt", "Unknown field. Did you mean 'limit'?")
    assert live.host.refusal("/v1/jobs/x?wait=nan", method="GET")[0] == "/wait"


@pytest.mark.parametrize("declared", [True, False])
def test_bodies_past_their_limit_are_refused_and_store_nothing(make_site, declared):
    host = make_site(max_json=200, max_upload=400, max_table_upload=300).host
    campaign = host.campaign()
    form = (
        b'--x\r\nContent-Disposition: form-data; name="edges"; filename="e"\r\n\r\n' + b"a,b\n" * 100 + b"\r\n--x--\r\n"
    )
    for method, path, body, kind, setting in [
        ("POST", "/v1/campaigns", b'{"name": "' + b"a" * 200 + b'"}', "application/json", "MAX_JSON"),
        ("POST", "/v1/networks", form, "multipart/form-data; boundary=x", "MAX_UPLOAD"),
        ("PUT", f"/v1/campaigns/{campaign}/costs", b"a,1\n" * 80, "text/csv", "MAX_TABLE_UPLOAD"),
    ]:
        content = body if declared else iter([body])
        assert setting in host.call(method, path, content=content, headers={"Content-Type": kind}, expect=413)["detail"]
    assert host.get("/v1/jobs")["items"] == []
    assert [each["costs"] for each in host.get("/v1/campaigns")["items"]] == [1]
