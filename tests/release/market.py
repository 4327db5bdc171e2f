"""What the second release added: the policy, statements, waves, changed networks and erasures.

Each story has a network and users of its own, so a test may carry one on without touching the others.
"""

from dataclasses import dataclass, field

from tests.harness.api import seeds_of

# Every edge is certain. Seeding a hub earns 11, 5.25, 2.5 or 2. `oz` would earn the most, and has opted out.
STARS = {"ann": ["amy", "abe", "ada"], "bob": ["bea", "ben"], "cy": ["cal"], "dee": ["dan"], "oz": ["oli"]}
COSTS = {"ann": 3.1, "bob": 2.2, "cy": 0.3, "dee": 1.5}  # the host's price list
PAYMENTS = {"ann": 5, "bob": 4, "bea": 0.25, "cy": 1.5, "oz": 100}  # ann's followers pay 2, and everybody else 1
GERMANS = {"country": "DE"}  # ann and her followers
DATES = {"start": "2026-03-02T09:00Z", "time_unit": "days"}
WEIGHTS = "from;to;weight\nhub;left;3\nhub;right;1\nfar;left;1\n"

NAMES = (
    *("billed", "corrected", "unbilled", "rivals", "orphan", "queued"),
    *("followed", "rebilled", "erasing", "erased", "flat", "forgotten", "unpriced"),
)


@dataclass
class Story:
    """Its methods take and give users by their names in `STARS`."""

    name: str
    network: str = ""
    campaigns: list = field(default_factory=list)
    waves: list = field(default_factory=list)  # allocations, in the order in which they were made
    jobs: dict = field(default_factory=dict)  # left in the queue, by kind

    def user(self, name):
        return f"{self.name}-{name}"

    def users(self, *names):
        return [self.user(name) for name in names]

    def table(self, values):
        return {self.user(name): value for name, value in values.items()}

    def seeds(self, allocation):
        return [
            [seed["user"] and seed["user"].removeprefix(self.user("")) for seed in part["seeds"]]
            for part in allocation["campaigns"]
        ]

    def round(self, hubs=STARS, **rules):
        candidates = {"user": self.users(*hubs)}
        rules = {"label": self.name, "runs": 20, "target_ratio": 0.7, **rules}
        return {"network_id": self.network, "campaign_ids": self.campaigns, "candidates": candidates, **rules}

    def outcomes(self, *rows):
        """A row is `user[,event[,time[,number of the campaign]]]`."""
        lines = ["campaign,user,event,time"]
        for row in rows:
            user, event, time, campaign = [*row.split(","), "", "", ""][:4]
            lines.append(f"{self.campaigns[int(campaign or 0)]},{self.user(user)},{event},{time}")
        return "\n".join(lines) + "\n"


def _values(table):
    return "user,value\n" + "".join(f"{user},{value}\n" for user, value in table.items())


class Market:
    """Tells each story to the release, with the method of its name."""

    def __init__(self, filling):
        self.filling, self.host, self.post = filling, filling.host, filling.post
        self.stories = filling.record.stories = {name: Story(name) for name in NAMES}

    def set_policy(self):
        prices = {user: cost for story in self.stories.values() for user, cost in story.table(COSTS).items()}
        self.host.put("/v1/policy/costs?default=1", content=_values(prices))
        opt_outs = [story.user("oz") for story in self.stories.values()]
        self.host.put("/v1/policy/never_seed", content="\n".join(["user", *opt_outs]))
        self.host.set_policy(approval=True)
        for campaign in self.host.get("/v1/campaigns?status=pending")["items"]:
            self.host.approve(campaign["id"])

    def trade(self):
        self.review_campaigns()
        self.change_networks()
        for story in self.stories.values():
            self.add_network(story)
            getattr(self, story.name)(story)
        self.erase(
            self.stories["erased"].users("ann", "amy")
            + self.stories["flat"].users("ann")
            + self.stories["forgotten"].users("ann")
        )

    def result(self, path, json=None, **arguments):
        return self.host.result(self.post(path, json, **arguments))

    def erase(self, users):
        assert self.result("/v1/erasures", {"users": users})["users_found"] == len(users)

    def review_campaigns(self):
        self.waiting = self.post("/v1/campaigns", {"name": "Waiting", "max_seeds": 1}, "acme")["id"]
        self.rejected = self.post("/v1/campaigns", {"name": "Rejected", "max_seeds": 9}, "acme")["id"]
        self.post(f"/v1/campaigns/{self.rejected}/reject", {"reason": "Zu groß."})
        terms = {"max_seeds": 1, "virality": 0.5, "payments": {"segments": [{"where": {"not": GERMANS}, "value": 2}]}}
        owner = self.filling.caller("acme").get("/v1/me")["id"]
        self.deal = self.post("/v1/campaigns", {"name": "Deal", "advertiser_id": owner, **terms})["id"]
        self.filling.put_table(self.deal, "costs?default=0.75", "user,value\nbig,9\n")
        self.host.patch(f"/v1/networks/{self.filling.delays}", {"name": "For Acme", "visible_to": [owner]})

    def change_networks(self):
        filling, networks = self.filling, self.filling.record.networks
        options = {"probability": "normalized", "delimiter": ";", "visible_to": "none"}
        parent = self.result("/v1/networks", files={"edges": WEIGHTS}, data=options)["id"]
        changes = {"add": "from;to;weight\nnew;right;4\n", "users": "user,city\nloner,Graz\n"}
        networks["changed"] = filling.run(f"/v1/networks/{parent}/changes", files=changes)["id"]
        changes = {"remove": "source,target\nbig,big5\n", "remove_users": "user\nmid2\n"}
        filling.run(f"/v1/networks/{filling.stars}/changes", files=changes, data={"name": "Fewer"})

    def add_network(self, story):
        edges = [story.users(hub, leaf) for hub, leaves in STARS.items() for leaf in leaves]
        users = [(story.user(user), "DE" if hub == "ann" else "AT") for hub in STARS for user in (hub, *STARS[hub])]
        files = {
            "edges": "source,target,probability\n" + "".join(f"{source},{target},1\n" for source, target in edges),
            "users": "user,country\n" + "".join(f"{user},{country}\n" for user, country in users),
        }
        story.network = self.result("/v1/networks", files=files)["id"]

    def add_campaign(self, story, by="acme", **terms):
        payments = {"default": 1, "segments": [{"where": GERMANS, "value": 2}], "users": story.table(PAYMENTS)}
        terms = {"name": f"{story.name} of {by}", "payments": payments, **terms}
        story.campaigns.append(campaign := self.post("/v1/campaigns", terms, by)["id"])
        self.host.approve(campaign)
        return campaign

    def add_wave(self, story, seeds, publish=True, **rules):
        story.waves.append(wave := self.result("/v1/allocations", story.round(**rules)))
        assert seeds_of(wave) == [story.users(*names.split()) for names in seeds]
        if publish:
            self.post(f"/v1/allocations/{wave['id']}/publish", {"reveal_seeds": True})
        return wave

    def bill(self, story, wave, *rows, total, **parts):
        path = f"/v1/allocations/{wave['id']}/outcomes"
        assert self.result(path, files={"outcomes": story.outcomes(*rows)}, data=parts)["total"] == total

    def billed(self, story):
        self.add_campaign(story, max_seeds=2, deadline=5, max_payment=12, quotas=[{"where": GERMANS, "min_reach": 3}])
        wave = self.add_wave(story, ["ann bob"], hubs=["ann", "bob", "oz"])
        self.bill(story, wave, "bob,declined", "amy,,1", "abe,,9", "bea,,2", total=10.35)  # 3.1 + 5 + 2 + 0.25

    def corrected(self, story):
        self.add_campaign(story, max_seeds=2, deadline=5)
        wave = self.add_wave(story, ["ann bob"])
        rows = "ann,declined", "bea,,2026-03-04T10:00Z", "ben,,2026-03-20T10:00Z"
        self.bill(story, wave, *rows, **DATES, total=6.45)  # 2.2 + 4 + 0.25

    def unbilled(self, story):
        """Its payments were a file, which has been replaced since. It also has a what-if, and a quote with a curve."""
        campaign = self.add_campaign(story, max_seeds=2)
        self.filling.put_table(campaign, "payments?default=0.5", _values(story.table(PAYMENTS)))
        self.host.approve(campaign)
        self.add_wave(story, ["ann bob"], adopted={campaign: story.users("ada")})
        overrides = {campaign: {"max_seeds": 1, "max_payment": 5.25, "budget": 4, "deadline": 3, "virality": 2}}
        rules = {"overrides": overrides, "campaign_ids": [campaign, self.waiting], "skip_unusable": True}
        self.add_wave(story, ["ann"], publish=False, hubs=["ann", "cy"], **rules)
        self.filling.put_table(campaign, "payments?default=70", _values(story.table({"ann": 80})))
        self.host.patch(f"/v1/campaigns/{campaign}", {"costs": 60, "max_seeds": None})
        for curve in ({"seed_counts": [1, 2]}, {"budgets": [60, 120]}):
            quote = {"network_id": story.network, "campaign_id": campaign, "label": "How many?", **curve}
            self.filling.run("/v1/quotes", quote, "acme")

    def rivals(self, story):
        ours, theirs = (self.add_campaign(story, by, max_seeds=1) for by in ("acme", "bolt"))
        committed = {ours: story.users("ann"), theirs: story.users("bob")}
        wave = self.add_wave(story, ["ann", "bob"], competition=True, committed=committed)
        self.bill(story, wave, "amy,,,0", "abe,,,1", total=18.3)  # 3.1 + 5 + 2, and 2.2 + 4 + 2

    def orphan(self, story):
        """Its network and its campaign are deleted."""
        campaign = self.add_campaign(story, max_seeds=1, payments={"default": 3, "users": story.table({"abe": 0.5})})
        self.bill(story, self.add_wave(story, ["ann"], hubs=["ann", "cy"]), "amy", total=9.1)  # 3.1 + 3 + 3
        self.host.delete(f"/v1/campaigns/{campaign}")
        self.host.delete(f"/v1/networks/{story.network}")

    def queued(self, story):
        self.add_campaign(story, max_seeds=1)
        self.add_wave(story, ["ann"])

    def chain(self, story):
        """Two published waves, and a draft that follows the first. `amy` is reported in both."""
        campaign = self.add_campaign(story, max_seeds=1, budget=7, max_payment=30)
        first = self.add_wave(story, ["ann"])
        self.bill(story, first, "amy,,1", total=10.1)  # 3.1 + 5 + 2
        self.host.patch(f"/v1/campaigns/{campaign}", {"max_seeds": 3})
        second = self.add_wave(story, ["bob cy"], follows=first["id"])
        self.bill(story, second, "cy,declined", "amy,,1", "abe,,2", "bea,,3", total=8.45)  # 2.2 + 4 + 2 + 0.25
        self.add_wave(story, ["dee"], publish=False, hubs=["dee"], follows=first["id"])

    followed = rebilled = erasing = erased = chain

    def flat(self, story):
        self.add_campaign(story, max_seeds=1, payments=10)
        self.add_wave(story, ["ann"])

    def forgotten(self, story):
        self.add_campaign(story, max_seeds=1, payments={"default": 10, "users": story.table({"ann": 0})})
        self.add_wave(story, ["ann"], hubs=["ann", "cy"])

    unpriced = forgotten

    def leave_webhooks_unsent(self):
        self.post(f"/v1/campaigns/{self.deal}/reject", {"reason": "Not yet."})
        self.host.approve(self.deal)
        story = self.stories["flat"]
        cleared = self.add_wave(story, ["bob"], hubs=["bob"])
        self.bill(story, cleared, total=12.2)
        self.host.clear_outcomes(cleared)
        story = self.stories["rivals"]
        self.bill(story, story.waves[0], "ben,,,0", total=19.3)

    def leave_work_undone(self):
        story = self.stories["queued"]
        story.jobs = {
            "outcomes": self.post(
                f"/v1/allocations/{story.waves[0]['id']}/outcomes", files={"outcomes": story.outcomes("amy", "abe")}
            ),
            "erasure": self.post("/v1/erasures", {"users": story.users("amy", "ben")}),
        }
        self.host.patch(f"/v1/campaigns/{story.campaigns[0]}", {"max_seeds": 2})
        story.jobs["allocation"] = self.post("/v1/allocations", story.round(follows=story.waves[0]["id"]))
