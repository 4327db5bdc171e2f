def test_pages_give_everything_once_newest_first_while_more_is_added(host):
    made = [host.campaign() for _ in range(5)]
    seen, query = [], {"limit": 2}
    while True:
        page = host.get("/v1/campaigns", params=query)
        seen += [campaign["id"] for campaign in page["items"]]
        host.campaign()
        if page["next_cursor"] is None:
            break
        query["cursor"] = page["next_cursor"]
    assert seen == made[::-1]
    assert host.refusal("/v1/campaigns?cursor=junk", method="GET")[0] == "/cursor"


def test_a_page_of_large_items_is_cut_short(host, monkeypatch):
    monkeypatch.setattr("app.web.paging.PAGE_BYTES", 10)
    older, newer = host.campaign(), host.campaign()
    first = host.get("/v1/campaigns")
    second = host.get("/v1/campaigns", params={"cursor": first["next_cursor"]})
    assert [[item["id"] for item in page["items"]] for page in (first, second)] == [[newer], [older]]
    assert second["next_cursor"] is None
