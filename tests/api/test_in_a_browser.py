"""/docs and the report, in headless Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness.api import STAR_USERS, STARS
from tests.harness.programs import program

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("live")]

CASCADES = "cascade,user,time\nx,ann,0\nx,bob,2\ny,ann,0\ny,bob,1\n"


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, live):
    """Fails the test on any console error, and on any request that is not for the service, which it blocks."""
    faults = []

    def route(route):
        if route.request.url.startswith(f"{live.url}/"):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with browser.new_context(base_url=live.url) as context:
        context.route("**/*", route)
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
    assert faults == []


def execute(page, group, operation_id, file=None):
    """Sends a request as /docs fills it in, and gives the reply."""
    operation = page.locator(f"#operations-{group}-{operation_id}")
    operation.locator(".opblock-summary-control").click()
    if file:
        upload = {"name": "upload.csv", "mimeType": "text/csv", "buffer": file.encode()}
        operation.locator("input[type=file]").first.set_input_files(upload)
    with page.expect_response("**/v1/**") as reply:
        operation.get_by_role("button", name="Execute").click()
    assert reply.value.ok, reply.value.text()
    expect(operation.locator(".live-responses-table")).to_contain_text(reply.value.json()["id"], timeout=60_000)
    operation.locator(".opblock-summary-control").click()
    return reply.value.json()


def test_one_can_authorise_on_the_docs_page_and_send_its_examples_and_forms(page, live):
    page.goto("/docs")
    page.get_by_role("button", name="Authorize").click()
    dialog = page.locator(".modal-ux")
    dialog.get_by_role("textbox").fill(live.key)
    dialog.get_by_role("button", name="Apply credentials").click()
    dialog.get_by_role("button", name="Close").last.click()

    assert execute(page, "Campaigns", "createCampaign")["name"] == "Spring launch"
    assert live.host.result(execute(page, "Networks", "createNetwork", STARS))["users"] == 13
    assert live.host.result(execute(page, "Networks", "learnNetwork", CASCADES))["users"] == 2


@pytest.mark.parametrize("campaigns", [1, 64])
@pytest.mark.parametrize("for_host", [True, False])
def test_the_report_is_styled_and_fits_a_desktop_and_a_phone(page, live, campaigns, for_host):
    host, advertiser = live.host, live.host.advertiser()
    terms = {"max_seeds": 1, "payments": 123456.5, "quotas": [{"where": {"country": "DE"}, "min_reach": 1}]}
    ids = [advertiser.campaign(f"{'Unbroken' * 12}{number}", **terms) for number in range(campaigns)]
    allocation = host.allocate(host.network(users=STAR_USERS), *ids, user_cap=campaigns, solver="degree")
    host.publish(allocation, reveal_seeds=True)
    if campaigns == 1:
        host.report_outcomes(allocation, f"campaign,user\n{ids[0]},big0\n")
    page.set_extra_http_headers({"Authorization": f"Bearer {(host if for_host else advertiser).key}"})
    page.goto(f"/v1/allocations/{allocation['id']}/report")

    expect(page.locator("main")).to_contain_text(f"{campaigns} seed")
    expect(page.locator(".bar .median").first).to_have_css("stroke-width", "2.5px")
    expect(page.locator(".tiles").first).to_have_css("display", "grid")
    expect(page.locator(".chart polyline")).to_have_count(campaigns)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (1280, 768, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
