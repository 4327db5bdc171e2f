import json
import re
from typing import get_args

import pytest

from app.api.job_kinds import JobKind
from workers.tasks.registry import TASKS

PROBLEM = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
PREFIXES = {"network": "net", "campaign": "cmp", "allocation": "alc", "advertiser": "adv", "job": "job"}
NAMES = {prefix: name for name, prefix in PREFIXES.items()}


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


def example_requests(document):
    """In the order of the document, with the arguments that send each example."""
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
                if "example" in content:
                    yield method, path, {"content": content["example"], "headers": {"Content-Type": media_type}}
                    continue
                schema = document["components"]["schemas"][re.search(r"schemas/(\w+)", str(content))[1]]
                (example,) = schema["examples"]
                if media_type == "application/json":
                    yield method, path, {"json": example}
                else:
                    files = {k: (k, v) for k, v in example.items() if schema["properties"][k].get("format") == "binary"}
                    yield method, path, {"files": files, "data": {k: v for k, v in example.items() if k not in files}}


def send_examples(host, document):
    """Gives the first id of each kind that they made."""
    ids = {}
    for method, path, arguments in example_requests(document):
        caller = host.advertiser() if path == "/v1/me" else host
        path = re.sub(r"\{(\w+)_id\}", lambda name: ids[PREFIXES[name[1]]], path)
        arguments = json.loads(re.sub(r"\b(net|cmp)_\w+", lambda made_up: ids[made_up[1]], json.dumps(arguments)))
        if "files" in arguments:
            arguments["files"] = {name: tuple(file) for name, file in arguments["files"].items()}
        if path.endswith(("/approve", "/reject")):
            path = re.sub(r"cmp_\w+", host.advertiser().campaign(), path)
        made = caller.call(method, path, **arguments)
        if made.get("id", "").startswith("job_"):
            ids.setdefault("job", made["id"])
            made = caller.result(made)
        if "id" in made:
            ids.setdefault(made["id"][:3], made["id"])
    return ids


def test_every_request_has_an_example_that_works_with_the_ids_that_earlier_ones_gave(host, document):
    assert set(send_examples(host, document)) == set(PREFIXES.values())


def test_a_generated_client_gets_plain_and_distinct_names(document):
    names = [operation["operationId"] for _, operation in operations(document)]
    assert len(set(names)) == len(names)
    assert [name for name in names if not re.fullmatch(r"[a-z]+([A-Z][a-z]+)*", name)] == []
    assert [name for name in document["components"]["schemas"] if not name.isalpha()] == []


def test_every_operation_is_described_and_in_a_described_group(document):
    groups = {tag["name"] for tag in document["tags"] if tag["description"]}
    assert {tag for _, operation in operations(document) for tag in operation["tags"]} == groups
    assert [path for path, operation in operations(document) if not operation.get("description")] == []


def test_every_error_is_a_problem_and_every_route_says_whether_it_needs_a_key(document):
    for path, operation in operations(document):
        assert bool(operation["security"]) == ("401" in operation["responses"])
        for status, reply in operation["responses"].items():
            assert int(status) < 400 or reply["content"] == PROBLEM, path


def test_every_kind_of_job_is_typed_and_has_a_task(document):
    typed = document["components"]["schemas"]["Job"]["discriminator"]["mapping"]
    assert set(typed) == set(TASKS) == set(get_args(JobKind))


def test_webhooks_are_declared_and_no_reference_dangles(document):
    assert set(document["webhooks"]) == {"job-ended", "allocation-published", "campaign-reviewed", "statement-changed"}
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(document))) <= set(document["components"]["schemas"])


def test_the_docs_page_needs_no_key_and_no_other_site(live):
    page = live.http.get("/", follow_redirects=True)
    assert (page.status_code, page.url.path) == (200, "/docs")
    assert not re.search(r"""(src|href)=["']https?:""", page.text)


def test_allow_names_every_method_of_a_path(host, document):
    for path, methods in document["paths"].items():
        reply = host.send("TRACE", re.sub(r"\{\w+\}", "x", path))
        # `learn` could also be a network's id.
        others = document["paths"]["/v1/networks/{network_id}"] if path == "/v1/networks/learn" else {}
        assert reply.status_code == 405
        assert set(reply.headers["Allow"].lower().split(", ")) == {*methods, *others}, path


def test_replies_have_the_headers_that_the_document_gives_them(host, document):
    general = {"content-length", "content-type", "content-security-policy", "cache-control"}
    general |= {"x-request-id", "x-content-type-options"}
    seen = set()

    def compare(reply):
        method, path = reply.request.method.lower(), reply.request.url.path
        template = re.sub(r"\b(net|cmp|alc|adv|job)_\w+", lambda made: f"{{{NAMES[made[1]]}_id}}", path)
        declared = document["paths"][template][method]["responses"][str(reply.status_code)].get("headers", {})
        sent = set(reply.headers) - general
        assert sent <= {name.lower() for name in declared} <= {*sent, "x-table-default"}, (method, path)
        seen.update(name for name in declared if name in reply.headers)

    host.http.event_hooks["response"].append(compare)
    ids = send_examples(host, document)
    host.set_policy(costs={"default": 1, "users": {"ann": 2}})
    host.patch(f"/v1/campaigns/{ids['cmp']}", dict.fromkeys(("payments", "costs"), 1))
    for path, methods in document["paths"].items():
        if "get" in methods and "delivery_id" not in path:
            host.send("GET", re.sub(r"\{(\w+)_id\}", lambda name: ids[PREFIXES[name[1]]], path))
    host.with_key(None).get("/v1/me", expect=401)
    assert seen >= {"ETag", "Location", "Content-Disposition", "X-Table-Default", "WWW-Authenticate", "Retry-After"}
