from tests.harness.waiting import until


def ends_once(deployment, receiver, job, status="succeeded"):
    """One ending, told by one webhook, which may arrive more than once under its one id."""
    host = deployment.host
    job = host.ended(job)
    assert job["status"] == status, job["error"]
    until(lambda: host.get("/v1/deliveries", params={"subject_id": job["id"], "status": "delivered"})["items"])
    secret = host.get("/v1/me")["webhook_secret"]
    events = [(each.headers["webhook-id"], each.verified(secret)["data"]) for each in receiver.received]
    told = [(delivery_id, data) for delivery_id, data in events if data["id"] == job["id"]]
    (delivery,) = host.get("/v1/deliveries", params={"subject_id": job["id"]})["items"]
    assert told
    assert told == [(delivery["id"], job)] * len(told)
    return job
