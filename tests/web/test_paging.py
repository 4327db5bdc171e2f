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
