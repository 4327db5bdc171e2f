import re
from typing import get_args

import pytest

from app.jobs.kinds import JobKind
from workers.tasks.registry import TASKS


@pytest.fixture(scope="module")
def document(live):
    return live.host.with_key(None).get("/openapi.json")


def operations(document):
    return [(path, each) for path, methods in document["paths"].items() for each in methods.values()]


def test_every_field_and_parameter_is_described(document):
    schemas = document["components"]["schemas"]
    fields = [
        (f"{name}.{key}", field) for name in schemas for key, field in schemas[name].get("properties", {}).items()
    ]
    fields += [(f"{path} {p['name']}", p) for path, each in operations(document) for p in each.get("parameters", [])]
    assert [name for name, field in fields if not field.get("description")] == []


def test_every_request_has_an_example(document):
    for path, operation in operations(document):
        for content in operation.get("requestBody", {}).get("content", {}).values():
            names = re.findall(r"schemas/(\w+)", str(content))
            assert "example" in content or document["components"]["schemas"][names[0]]["examples"], path


def test_every_error_is_a_problem_and_every_route_says_whether_it_needs_a_key(document):
    for path, operation in operations(document):
        assert re.fullmatch(r"[a-z]+([A-Z][a-z]+)*", operation["operationId"])
        assert bool(operation["security"]) == ("401" in operation["responses"])
        for status, reply in operation["responses"].items():
            assert int(status) < 400 or list(reply["content"]) == ["application/problem+json"], path


def test_every_kind_of_job_is_typed_and_has_a_task(document):
    typed = document["components"]["schemas"]["Job"]["discriminator"]["mapping"]
    assert set(typed) == set(TASKS) == set(get_args(JobKind))


def test_webhooks_are_declared_and_no_reference_dangles(document):
    assert set(document["webhooks"]) == {"job-ended", "allocation-published"}
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(document))) <= set(document["components"]["schemas"])


def test_the_docs_page_needs_no_key_and_no_other_site(live):
    page = live.http.get("/", follow_redirects=True)
    assert (page.status_code, page.url.path) == (200, "/docs")
    assert not re.search(r"""(src|href)=["']https?:""", page.text)
