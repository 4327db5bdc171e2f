"""Nothing here connects anywhere: a site's resolver is a dictionary, and no dispatcher runs."""

import httpx
import pytest

from app.webhooks.guard import PrivateAddress, permitted_addresses

NOT_PUBLIC = """
    127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 192.0.0.9 198.18.0.1 203.0.113.7
    224.0.0.1 255.255.255.255 ::1 :: fe80::1 fc00::1 fec0::1 ff0e::1 2001:db8::1
    ::ffff:10.1.2.3 ::10.1.2.3 64:ff9b::a01:203 2002:a01:203::1
"""
URL = httpx.URL("https://receiver.test/")


def test_only_public_addresses_are_permitted(site):
    for address in NOT_PUBLIC.split():
        site.names["receiver.test"] = [address]
        with pytest.raises(PrivateAddress):
            permitted_addresses(site.services, URL)
    site.names["receiver.test"] = ["10.1.2.3", "93.184.215.14", "2606:2800::1"]
    assert permitted_addresses(site.services, URL) == ["93.184.215.14", "2606:2800::1"]


def test_the_host_can_allow_a_private_network(make_site):
    site = make_site(webhook_allow="10.1.0.0/16, ::1")
    site.names["receiver.test"] = ["10.1.2.3", "10.2.0.1", "::1", "::ffff:10.1.0.9"]
    assert permitted_addresses(site.services, URL) == ["10.1.2.3", "::1", "10.1.0.9"]


def test_every_place_that_takes_a_url_refuses_a_bad_one(site, host, receiver):
    site.names["inside.test"] = ["127.0.0.1"]
    advertiser = host.advertiser()
    malformed = [
        "receiver.test",
        "file:///x",
        "http://",
        "http://a:b@receiver.test/",
        "http://receiver.test:0/",
        "http://a\nb",
    ]
    for url in [receiver.url, f"http://inside.test:{receiver.port}/", *malformed]:
        assert host.upload(callback_url=url, expect=422)["errors"][0]["pointer"] == "/callback_url"
        assert advertiser.refusal("/v1/me", {"webhook_url": url}, method="PATCH")[0] == "/webhook_url"
        assert host.refusal("/v1/advertisers", {"name": "a", "webhook_url": url})[0] == "/webhook_url"
