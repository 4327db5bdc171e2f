"""The host's side of advertiser.py: it sets its policy, approves the campaign, runs a round, and publishes the plan.

The advertiser listens on this machine, so the service must run with SEEDBED_WEBHOOK_ALLOW=127.0.0.1.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from host import add_campaign, allocate, call, upload_network

NO_POLICY = {"costs": None, "never_seed": None, "approval": False}

policy = call("GET", "/policy")
if any(policy[rule] != unset for rule, unset in NO_POLICY.items()):
    sys.exit("This service has a policy, which the example would replace. Run it on another.")
network = upload_network()
call("PATCH", "/policy", json={"costs": 10, "never_seed": {"age": {"max": 20}}, "approval": True})
advertiser = call("POST", "/advertisers", json={"name": "Bike shop", "may_quote": True})
secrets = {"ADVERTISER_KEY": advertiser["api_key"], "WEBHOOK_SECRET": advertiser["webhook_secret"]}
environment = {name: value for name, value in os.environ.items() if name != "SEEDBED_HOST_KEY"} | secrets
client = subprocess.Popen([sys.executable, Path(__file__).with_name("advertiser.py")], env=environment)

try:
    while not (submitted := call("GET", "/campaigns", params={"advertiser_id": advertiser["id"]})["items"]):
        if client.poll() is not None:
            sys.exit(client.returncode)
        time.sleep(0.2)
    call("POST", f"/campaigns/{submitted[0]['id']}/approve", json={"version": submitted[0]["version"]})
    rival = add_campaign("Scooters", payments=2, max_seeds=4)
    allocation = allocate(network, [submitted[0]["id"], rival], competition=True, skip_unusable=True)
    call("POST", f"/allocations/{allocation['id']}/publish", json={"reveal_seeds": False})
    sys.exit(client.wait())
finally:
    client.kill()
    call("PATCH", "/policy", json=NO_POLICY)  # the other examples expect none
