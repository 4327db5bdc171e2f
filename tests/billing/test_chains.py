"""Random chains of waves, whose outcomes come late, in parts, wrong or twice, against plain sets and sums.

The sets forget nobody. So they give the true bills, which an erasure may lower and must never raise.
"""

import random
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass
from decimal import Decimal

import pytest

from tests.erasures.world import erase

USERS = [str(n) for n in range(14)]
EDGES = "source,target,probability\n" + "".join(f"{n},{(n + k) % 14},0.3\n" for n in range(14) for k in (1, 5))
DEFAULT_PAYMENT, DEADLINE = 0.9, 5
HEADER = ("campaign", "user", "event", "time", "referrer")
SAYS_SO = "can no longer be known"


def exact(amount):
    return Decimal(str(amount))


@dataclass
class Wave:
    allocation: dict
    users: set  # of its network, when it was planned
    terms: dict  # by campaign, likewise
    committed: dict
    rows: set | None = None  # (campaign, user, event, time, referrer)
    last_upload: frozenset = frozenset()

    @property
    def parts(self):
        return {part["campaign_id"]: part for part in self.allocation["campaigns"]}

    def seeds(self, campaign):
        return {seed["user"] for seed in self.parts[campaign]["seeds"]} if campaign in self.parts else set()

    def said(self, campaign, event):
        return {row[1] for row in self.rows or () if (row[0], row[2]) == (campaign, event)}

    def agreed(self, campaign):
        seeds = self.seeds(campaign) - self.said(campaign, "declined")
        if "acceptance" not in self.terms.get(campaign, ()):
            return seeds
        return seeds & (self.said(campaign, "accepted") | set(self.committed.get(campaign, ())))

    def seeded(self, campaign):
        return self.seeds(campaign) if self.rows is None else self.agreed(campaign)

    def referrers(self, campaign, user):
        return {row[4] for row in self.rows or () if row[:3] == (campaign, user, "adopted")} - {"", user}

    def adopters(self, campaign):
        return self.seeded(campaign) | self.said(campaign, "adopted")

    def in_time(self, campaign, user):
        times = [row[3] for row in self.rows if row[:3] == (campaign, user, "adopted") and row[3]]
        return user in self.seeded(campaign) or 0 <= min(map(int, times), default=0) <= DEADLINE


class Chain:
    def __init__(self, host, chance):
        self.host, self.chance = host, chance
        self.rules = {"competition": chance.random() < 0.4, "user_cap": chance.choice([1, 2])}
        self.rules["overbook"], self.rivals_accept = chance.random() < 0.5, chance.random() < 0.6
        self.terms, self.waves, self.networks, self.erased = {}, [], {}, set()
        self.is_knowable = True  # until an erased id is sent again, or could have been
        self.upload_network()

    def upload_network(self):
        """It brings back all who were erased."""
        self.network = self.host.network(EDGES)
        self.networks[self.network] = set(USERS)
        self.is_knowable &= not self.erased

    def delete_network(self):
        if len(self.networks) == 1:
            self.upload_network()
        self.host.delete(f"/v1/networks/{(oldest := next(iter(self.networks)))}")
        del self.networks[oldest]

    def add_campaign(self):
        chance = self.chance
        terms = {
            "payments": {"default": DEFAULT_PAYMENT, "users": {user: chance.choice([0, 0.2, 1.3]) for user in USERS}},
            "costs": {"default": 0.7, "users": {user: chance.choice([0.7, 1.1]) for user in USERS}},
            "max_seeds": chance.randint(2, 4),
            "budget": chance.choice([2.2, 3, 9]),
            "max_payment": chance.choice([None, 2.5, 4]),
            "deadline": DEADLINE,
            "pays_for": chance.choice(["adopters", "referred"]),
        }
        if self.rivals_accept if self.rules["competition"] else chance.random() < 0.6:
            terms["acceptance"] = 0.6
        self.terms[self.host.campaign(**terms)] = terms

    def adopters_before(self, number, campaign):
        rivals = self.terms if self.rules["competition"] else [campaign]
        return {user for wave in self.waves[:number] for rival in rivals for user in wave.adopters(rival)}

    def leads_back(self, number, campaign, user, seen=()):
        wave = self.waves[number]
        if user in wave.agreed(campaign) or (number and self.leads_back(number - 1, campaign, user)):
            return True
        referrers = wave.referrers(campaign, user) if user not in seen else ()
        return bool(referrers) and all(self.leads_back(number, campaign, each, (*seen, user)) for each in referrers)

    def change_what_is_paid_for(self, wave):
        campaign = self.chance.choice(list(wave.parts))
        self.terms[campaign]["pays_for"] = self.chance.choice(["adopters", "referred"])
        self.host.patch(f"/v1/campaigns/{campaign}", {"pays_for": self.terms[campaign]["pays_for"]})

    def cost(self, wave, campaign):
        seeds = wave.parts[campaign]["seeds"] if campaign in wave.parts else []
        return sum(exact(seed["cost"]) for seed in seeds if seed["user"] in wave.seeded(campaign))

    def plan(self):
        """A plan keeps every limit, by the outcomes that are known when it is made."""
        follows, number = self.waves[-1].allocation["id"] if self.waves else None, len(self.waves)
        committed = {} if follows else {next(iter(self.terms)): self.chance.sample(USERS, self.chance.randrange(2))}
        effort = {"target_ratio": 0.5, "runs": 0, "committed": committed}
        allocation = self.host.allocate(self.network, *self.terms, follows=follows, **self.rules, **effort)
        self.waves.append(wave := Wave(allocation, set(self.networks[self.network]), deepcopy(self.terms), committed))
        loads = Counter()
        for campaign, terms in self.terms.items():
            new = wave.seeds(campaign) - self.erased  # one who has come back is a stranger
            seeded = [user for each in self.waves for user in each.seeded(campaign)]
            loads.update(seeded)
            assert wave.seeds(campaign) <= wave.users
            assert not new & self.adopters_before(number, campaign)
            assert not any(new & each.seeds(campaign) for each in self.waves[:-1])
            if new and self.is_knowable and self.rules["overbook"]:
                used = sum(len(each.seeded(campaign)) for each in self.waves[:-1])
                assert wave.parts[campaign]["max_seeds"] == terms["max_seeds"] - used
                spent = sum(self.cost(each, campaign) for each in self.waves[:-1])
                assert exact(wave.parts[campaign]["budget"]) == exact(terms["budget"]) - spent
            elif new and self.is_knowable:
                assert len(seeded) <= terms["max_seeds"]
                assert sum(self.cost(each, campaign) for each in self.waves) <= exact(terms["budget"])
        assert all(loads[user] <= self.rules["user_cap"] for c in self.terms for user in wave.seeds(c) - self.erased)

    def upload(self, wave):
        chance, campaigns = self.chance, list(wave.parts)
        answers = [("declined", 0.2), ("accepted", 0.6)]
        seeds = [(campaign, user) for campaign in campaigns for user in sorted(wave.seeds(campaign))]
        rows = {(*seed, event, "", "") for seed in seeds for event, share in answers if chance.random() < share}
        rows.add((chance.choice(campaigns), chance.choice(USERS), "accepted", "", ""))
        taken = {user for campaign in campaigns for user in wave.seeds(campaign) | wave.adopters(campaign)}
        free = sorted(set(USERS) - taken) if self.rules["competition"] and chance.random() < 0.7 else USERS
        for user in chance.sample(free, min(5, len(free))):
            campaign = chance.choice(campaigns)
            likely = {each for past in self.waves for each in past.seeds(campaign) | past.adopters(campaign)}
            likely |= {row[1] for row in rows if row[0] == campaign}
            referrer = chance.choice(chance.choice([sorted(likely) or USERS] * 4 + [USERS, ["", "nobody"]]))
            # A second referrer cannot be told from a repeat of the first, once that or the adopter has been erased.
            if self.erased & ((named := wave.referrers(campaign, user)) | {user}):
                referrer = min(named, default="")
            rows.add((campaign, user, "adopted", chance.choice(["", "", "", "1", "2", "-3", "9"]), referrer))
        self.send(wave, rows)

    def upload_again(self, wave):
        self.send(wave, wave.last_upload)

    def send(self, wave, rows):
        is_deleted = wave.allocation["network_id"] not in self.networks
        before, wave.last_upload = wave.rows, frozenset(rows)
        wave.rows = {row for row in rows if row[1] in wave.users or is_deleted} | (before or set())
        products = Counter(user for campaign in wave.parts for user in wave.adopters(campaign))
        with_two = {user for user, count in products.items() if count > 1 and self.rules["competition"]}
        if with_two and self.erased:  # the service could not always see that
            wave.rows = before
            return
        text = "".join(f"{','.join(row)}\n" for row in [HEADER, *self.chance.sample(sorted(rows), len(rows))])
        job = self.host.ended(self.host.start_outcomes(wave.allocation, text, time_limit=0))
        assert job["status"] == ("failed" if with_two else "succeeded"), job["error"]
        wave.rows = before if with_two else wave.rows
        self.is_knowable &= not self.erased & {row[n] for row in rows for n in (1, 4)} and not (
            self.erased and is_deleted
        )

    def clear(self, wave):
        self.host.clear_outcomes(wave.allocation)
        wave.rows = None

    def erase(self, wave):
        """Mostly somebody who stands in that wave's ledgers. No statement changes."""
        involved = sorted({user for campaign in wave.parts for user in wave.seeds(campaign) | wave.adopters(campaign)})
        user, before = self.chance.choice(involved or USERS), self.amounts()
        erase(self.host, user)
        self.erased.add(user)
        for users in self.networks.values():
            users.discard(user)
        for terms in self.terms.values():
            terms["payments"]["users"].pop(user, None)
        assert self.amounts() == before

    def amounts(self):
        return [self.host.statement(wave.allocation)["campaigns"] for wave in self.waves if wave.rows is not None]

    def check_statements(self):
        true, billed, notes = Counter(), Counter(), ""
        for number, wave in enumerate(self.waves):
            if wave.rows is None:
                self.host.statement(wave.allocation, expect=404)
                continue
            statement = self.host.statement(wave.allocation)
            notes += str(statement["warnings"])
            for bill in statement["campaigns"]:
                campaign = bill["campaign_id"]
                terms, planned = wave.terms[campaign], wave.parts[campaign]
                new = wave.adopters(campaign) - self.adopters_before(number, campaign)
                new = in_time = {user for user in new if wave.in_time(campaign, user)}
                if terms["pays_for"] == "referred":
                    new = {user for user in new if self.leads_back(number, campaign, user)}
                cost = self.cost(wave, campaign)
                earned = owed = sum(exact(terms["payments"]["users"].get(user, DEFAULT_PAYMENT)) for user in new)
                if terms["max_payment"] is not None:
                    left = exact(terms["max_payment"]) - true[campaign, "payments"]
                    owed = min(owed, left, exact(planned["max_payment"]))
                left = min(exact(terms["budget"]) - true[campaign, "seed_cost"], exact(planned["budget"]))
                due = {"payments": owed, "seed_cost": min(cost, left)}
                before_limits = exact(bill["total"]) + exact(bill["waived"])
                assert before_limits <= cost + earned
                assert before_limits == cost + earned or SAYS_SO in notes
                for amount, limit in (("payments", "max_payment"), ("seed_cost", "budget")):
                    true[campaign, amount] += due[amount]
                    billed[campaign, amount] += exact(bill[amount])
                    assert terms[limit] is None or billed[campaign, amount] <= exact(terms[limit])
                    assert billed[campaign, amount] <= true[campaign, amount]
                if self.is_knowable:
                    assert (bill["adopters"], bill["in_doubt"], billed) == (len(new), 0, true)
                    assert (bill["seeds"], bill["unreferred"]) == (len(wave.agreed(campaign)), len(in_time - new))


def play(host, seed, acts):
    """`acts` weighs what may happen to a wave."""
    chain = Chain(host, chance := random.Random(seed))
    for number in range(4):
        if number < 3:
            chain.add_campaign()
        chain.plan()
        for act in chance.choices(list(acts), list(acts.values()), k=4):
            wave = chain.waves[chance.choice([number, chance.randrange(number + 1)])]
            getattr(chain, act)(*[] if act.endswith("network") else [wave])
            chain.check_statements()


def seeds(slow, long):
    marks = [[], *[[pytest.mark.slow]] * slow, *[[pytest.mark.slow, pytest.mark.long]] * long]
    return [pytest.param(seed, marks=own) for seed, own in enumerate(marks)]


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_a_chain_passes_no_limit_and_bills_no_adopter_twice(host, seed):
    play(host, seed, {"upload": 6, "upload_again": 1, "clear": 2, "change_what_is_paid_for": 1})


@pytest.mark.parametrize("seed", seeds(3, 36))
def test_an_erasure_raises_no_bill_and_lowers_none_in_silence(host, seed):
    play(host, seed, {"upload": 8, "upload_again": 3, "clear": 2, "erase": 4, "upload_network": 1, "delete_network": 1})
