"""`If-Match`, with tags as proxies pass them on."""

import pytest

from app.core.errors import ApiError
from app.web.versions import require_match

POLICY_CALLS = [
    ("PATCH", "/v1/policy", {"json": {"approval": True}}),
    ("PATCH", "/v1/policy", {"json": {"costs": 3}}),
    ("PUT", "/v1/policy/costs", {"content": "user,value\nann,1\n"}),
    ("PUT", "/v1/policy/never_seed", {"content": "user\nann\n"}),
    ("GET", "/v1/policy", {}),
    ("GET", "/v1/policy/costs", {}),
    ("GET", "/v1/policy/never_seed", {}),
]


@pytest.mark.parametrize(
    "form",
    ["{}", '"{}"', 'W/"{}"', '"{}-gzip"', 'W/"{}-zstd"', '"{}--gzip"', '"{};br"', '"{}"-gzip', '"7", "{}-br-gzip"'],
)
def test_a_tag_matches_its_own_version_in_any_form_and_no_other(form):
    require_match(form.format(12), 12)
    for other in (1, 2, 120, 112, "12-3", ""):
        with pytest.raises(ApiError, match="412"):
            require_match(form.format(other), 12)


def test_every_route_of_the_policy_gives_its_tag_and_refuses_an_older_one(host):
    host.set_policy(costs=1)
    tags = [host.send("GET", "/v1/policy").headers["ETag"]]
    for method, path, body in POLICY_CALLS:
        before = host.get("/v1/policy")
        stale = tags[-2] if len(tags) > 1 else '"0"'
        host.call(method, path, headers={"If-Match": stale}, expect=412, **body)
        assert host.get("/v1/policy") == before
        reply = host.send(method, path, headers={"If-Match": tags[-1][:-1] + '-gzip"'}, **body)
        assert reply.status_code == 200
        if method == "GET":
            assert reply.headers["ETag"] == tags[-1]
        else:
            assert reply.headers["ETag"] not in tags
            tags.append(reply.headers["ETag"])
