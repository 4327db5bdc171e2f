"""Runs examples/ as its README says, against one real service."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.programs import program

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("live")]

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(live, tmp_path):
    environment = os.environ | {"SEEDBED_URL": live.url, "SEEDBED_HOST_KEY": live.key, "no_proxy": "127.0.0.1"}

    def run(*command, folder=tmp_path):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def ranges_by_solver(output):
    found = re.findall(r"^(\w+) .*?\((\d+) to (\d+)\)", output, re.MULTILINE)
    return {solver: (int(low), int(high)) for solver, low, high in found}


def test_the_walkthrough_ends_with_a_report_and_a_forecast_that_simulation_confirms(run, tmp_path):
    program("curl")
    program("jq")
    lines = run("bash", EXAMPLES / "walkthrough.sh").splitlines()
    forecast, simulated = (json.loads(line)["expected_revenue"] for line in lines if "expected_revenue" in line)
    assert max(forecast["low"], simulated["low"]) <= min(forecast["high"], simulated["high"])
    assert "quota of 25 met" in (tmp_path / "report.html").read_text()
    assert len(list(csv.DictReader((tmp_path / "seeds.csv").read_text().splitlines()))) == 9


def test_the_advertiser_hears_of_its_quote_and_of_the_published_plan(run):
    output = run(sys.executable, EXAMPLES / "advertiser_round.py")
    assert "Quoted, alone: 40 for the seeds" in output
    assert "Published, among rivals: 40 for the seeds" in output
    assert ("approved version 1" in output, output.count("none over 340")) == (True, 2)


def test_three_weeks_bill_every_adopter_once_within_the_budget(run):
    output = run(sys.executable, EXAMPLES / "three_weeks.py")
    costs = [int(cost) for cost in re.findall(r"The bill is (\d+) for seeds", output)]
    assert len(costs) == 3 and 0 < sum(costs) <= 120
    ending = r"(\d+) users adopted: (\d+) were billed, and (\d+) were not referred.\nThe log for learning has \1 rows"
    adopted, billed, unreferred = map(int, re.search(ending, output).groups())
    assert adopted == billed + unreferred > billed > 0


@pytest.mark.parametrize(
    ("script", "solvers"),
    [
        ("datta_many_products", {"degree", "greedy", "fair_greedy"}),
        ("chen_shared_budget", {"pmce", "rmg"}),
        ("khan_rivals", {"revmax_separate", "revmax_combined"}),
        ("du_continuous_time", {"degree", "budgetmax"}),
    ],
)
def test_no_solver_of_a_paper_is_shown_to_earn_more_than_auto(run, script, solvers):
    ranges = ranges_by_solver(run(sys.executable, EXAMPLES / f"{script}.py"))
    assert set(ranges) == {*solvers, "auto"}
    assert all(0 < low <= ranges["auto"][1] for low, _ in ranges.values())


def test_every_solver_meets_the_quotas_and_auto_with_the_fewest_seeds(run):
    output = run(sys.executable, EXAMPLES / "long_quotas.py")
    seeds = {solver: int(count) for solver, count in re.findall(r"(\w+) +(\d+) seeds", output)}
    assert (len(seeds), output.count(", met")) == (5, 10)
    assert seeds["auto"] == min(seeds.values()) < seeds["degree"]


def test_topping_up_keeps_the_planned_seeds_and_loses_little(run):
    output = run(sys.executable, EXAMPLES / "datta_online.py")
    steps = [map(str.split, step) for step in re.findall(r"planned (.*); starts with (.*)", output)]
    assert [(set(planned) < set(final), len(final)) for planned, final in steps] == [(True, 4), (True, 5), (True, 3)]
    online, offline = map(int, re.findall(r": (\d+) \(", output))
    assert online > 0.9 * offline


def test_a_generated_typescript_client_type_checks_and_runs_the_script(run, live, tmp_path):
    npm, folder = program("npm"), tmp_path / "examples" / "typescript"
    shutil.copytree(EXAMPLES, folder.parent, ignore=shutil.ignore_patterns("node_modules", "client", "build"))
    (folder / "openapi.json").write_bytes(live.http.get("/openapi.json").content)
    run(npm, "ci", "--no-audit", "--no-fund", "--ignore-scripts", folder=folder)
    run(npm, "run", "generate", folder=folder)
    run(npm, "run", "build", folder=folder)
    assert re.search(r"Seeds:( u\d+){5}\nExpected revenue: [1-9]", run(npm, "start", folder=folder))

    # The check has teeth only if results are typed.
    script = folder / "submit.ts"
    script.write_text(script.read_text().replace("expected_revenue.mean", "expected_revenue.median"))
    with pytest.raises(AssertionError, match="'median' does not exist on type 'Interval'"):
        run(npm, "run", "build", folder=folder)
