"""A program written against a release keeps working."""

from copy import deepcopy

import pytest

from tests.release.deliberate import unexplained
from tests.release.releases import RELEASES, TODAY
from tests.release.surface import losses, surface_of

pytestmark = pytest.mark.slow

GONE = object()
TEXT, NULL = {"type": "string"}, {"type": "null"}
FLAG = {"required": False, "takes_value": True, "choices": None}
SHORTHANDS = {"schemas": ["openapi", "components", "schemas"], "paths": ["openapi", "paths"]}


@pytest.fixture(scope="module")
def today():
    return surface_of(TODAY)


def test_nothing_of_the_release_is_lost(installed, commit, today):
    lost = unexplained(losses(surface_of(installed(commit)), today))
    assert not lost, "\n".join(lost)


def test_todays_version_is_above_the_releases(installed, commit, today):
    def version(surface):
        return [int(number) for number in surface["openapi"]["info"]["version"].split(".")]

    assert version(today) > version(surface_of(installed(commit)))


@pytest.fixture(scope="module")
def first(installed):
    return surface_of(installed(RELEASES[0]))


def edited(surface, path, change):
    """`path` has its steps between bars. `change` is a value, GONE, or a function of the old value."""
    head, *rest = path.split("|")
    *steps, last = [int(step[1:]) if step[0] == "#" else step for step in SHORTHANDS.get(head, [head]) + rest]
    holder = copy = deepcopy(surface)
    for step in steps:
        holder = holder[step]
    if change is GONE:
        del holder[last]
    else:
        holder[last] = change(holder[last]) if callable(change) else change
    assert copy != surface
    return copy


def plus(item):
    return lambda items: [*items, item]


def less(item):
    return lambda items: [each for each in items if each != item]


ROUND = "schemas|AllocationRequest|properties"
BREAKS = [
    ("paths|/v1/quotes", GONE, "POST /v1/quotes is gone"),
    ("paths|/v1/campaigns/{campaign_id}|patch", GONE, "PATCH /v1/campaigns/{campaign_id} is gone"),
    ("paths|/v1/quotes|post|operationId", "other", "operationId"),
    ("paths|/v1/quotes|post|responses|202", GONE, "202 is gone"),
    ("paths|/v1/campaigns|get|parameters", lambda each: each[:-1], "is gone"),
    ("paths|/v1/campaigns|get|parameters|#0|required", True, "is now required"),
    ("paths|/healthz|get|security", [{"key": []}], "key is now required"),
    ("openapi|webhooks|job-ended", GONE, "job-ended is gone"),
    ("schemas|JobEvent|properties|timestamp", GONE, "timestamp is gone"),
    (f"{ROUND}|fatigue", GONE, "fatigue is gone"),
    (f"{ROUND}|model|enum", less("lt"), "model: 'lt' is gone"),
    (f"{ROUND}|model|default", "lt", "the default has changed"),
    (f"{ROUND}|solver|enum", ["auto"], "solver: string is gone"),
    (f"{ROUND}|solver|pattern", "^a", "`pattern` is new"),
    (f"{ROUND}|shared_budget|anyOf", less(NULL), "shared_budget: null is gone"),
    (f"{ROUND}|time_limit|type", "integer", "time_limit: number is gone"),
    (f"{ROUND}|time_limit|maximum", 3600, "the maximum is tighter"),
    (f"{ROUND}|confidence|exclusiveMinimum", 0.5, "the minimum is tighter"),
    (f"{ROUND}|campaign_ids|maxItems", 255, "the maxItems is tighter"),
    (f"{ROUND}|fatigue|items|minimum", 0.1, "fatigue[]: the minimum is tighter"),
    (f"{ROUND}|solver_options|additionalProperties|type", "number", "solver_options.*: boolean is gone"),
    ("schemas|AllocationRequest|required", plus("model"), "model is now required"),
    ("schemas|GroupCap|properties|where", GONE, "group_caps[].where is gone"),
    ("schemas|NetworkUpload|properties|users_key", GONE, "users_key is gone"),
    ("schemas|Progress|properties|stage", GONE, "progress.stage is gone"),
    ("schemas|Progress|required", less("stage"), "stage may now be absent"),
    ("schemas|Progress|properties|stage", {"anyOf": [TEXT, NULL]}, "stage: may now be null"),
    ("schemas|Delivery|properties|status|enum", ["pending", "sent", "failed"], "'delivered' is gone"),
    ("schemas|QuoteJob|properties|attempts|type", "number", "attempts: may now be number"),
    ("schemas|FileSummary|required", [], "payments.file.users may now be absent"),
    ("solvers", lambda each: each[1:], "solvers."),
    ("solvers", lambda each: [solver | {"options": []} for solver in each], "is gone"),
    ("settings|properties|SEEDBED_THREADS", GONE, "SEEDBED_THREADS is gone"),
    ("settings|properties|SEEDBED_LOG_LEVEL|enum", less("debug"), "'debug' is gone"),
    ("settings|required", ["host_key"], "host_key is now required"),
    ("commands|seedbed migrate", GONE, "seedbed migrate is gone"),
    ("commands|seedbed serve|--workers", GONE, "--workers is gone"),
    ("commands|seedbed serve|--host|choices", ["::1"], "--host: string is gone"),
    ("commands|seedbed serve|--region", FLAG | {"required": True}, "--region is now required"),
    ("commands|seedbed demo|argument 1", GONE, "argument 1 is gone"),
]
ADDITIONS = [
    ("paths|/v1/more", {"get": {"operationId": "more", "responses": {}}}),
    ("paths|/v1/campaigns|get|parameters", plus({"in": "query", "name": "more", "schema": TEXT})),
    (f"{ROUND}|more", TEXT),
    (f"{ROUND}|model|enum", plus("more")),
    (f"{ROUND}|time_limit|maximum", GONE),
    (f"{ROUND}|time_limit", lambda was: {"anyOf": [was, NULL]}),
    (f"{ROUND}|model|description", "Other words."),
    ("schemas|AllocationRequest|required", less("network_id")),
    ("schemas|Progress|properties|more", TEXT),
    ("schemas|Delivery|properties|status|enum", plus("more")),
    ("schemas|Delivery|properties|advertiser_id", TEXT),
    ("settings|properties|SEEDBED_MORE", TEXT),
    ("commands|seedbed serve|--more", FLAG),
    ("commands|seedbed more", {}),
]


@pytest.mark.xdist_group(RELEASES[0])
@pytest.mark.parametrize(("path", "change", "words"), BREAKS, ids=[words for *_, words in BREAKS])
def test_a_break_is_named(first, path, change, words):
    assert words in "\n".join(losses(first, edited(first, path, change)))


@pytest.mark.xdist_group(RELEASES[0])
@pytest.mark.parametrize(("path", "change"), ADDITIONS, ids=[path for path, _ in ADDITIONS])
def test_an_addition_passes(first, path, change):
    assert losses(first, edited(first, path, change)) == []
