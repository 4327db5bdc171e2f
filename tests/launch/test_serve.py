import json
import os
import re
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.cli import main
from app.launch.data_dir import choose_kernel_cache
from app.launch.serve import COMMAND, child_environment
from app.settings import Settings
from tests.harness.api import COIN_FLIPS, seeds_of
from tests.harness.deployment import Deployment, group_is_gone
from tests.harness.waiting import until


@pytest.mark.slow
def test_serve_alone_is_a_durable_service_that_leaves_nothing_running():
    with Deployment(embedded=True) as deployment, ThreadPoolExecutor() as pool:
        serve, data = deployment.serve(workers=1), deployment.folder / "seedbed-data"
        assert {stat.S_IMODE((data / name).stat().st_mode) for name in ("host_key", "seedbed.db")} == {0o600}
        deployment.key = (data / "host_key").read_text().strip()
        host = deployment.host
        network = host.network(COIN_FLIPS)
        campaign = host.campaign(max_seeds=3)
        before = host.allocate(network, campaign)
        job = host.start_slow_job(network, 3600)
        poll = pool.submit(host.job, job, wait=3000)
        deployment.running(job)
        started = (json.loads(line) for line in deployment.log.splitlines() if '"process started"' in line)
        priorities = {line["role"]: os.getpriority(os.PRIO_PROCESS, line["child_pid"]) for line in started}
        assert priorities == {"redis": os.nice(0), "worker": min(os.nice(0) + 10, 19)}
        assert deployment.start("serve", "--port", 0).wait() == 1
        assert "Another `seedbed serve`" in deployment.log

        os.killpg(serve.pid, signal.SIGINT)  # as Ctrl-C does
        assert serve.wait() == 0
        assert poll.result()["finished_at"] is None
        assert group_is_gone(serve)
        assert not deployment.tracebacks, deployment.log
        assert deployment.key not in deployment.log

        deployment.environment["SEEDBED_THREADS"] = "1"
        serve = deployment.serve(workers=1)
        deployment.running(job, attempt=2)
        assert host.post(f"/v1/jobs/{job['id']}/cancel")["attempts"] == 1
        after = host.allocate(network, campaign)
        assert (after["index"]["cache"], seeds_of(after)) == ("miss", seeds_of(before))
        serve.kill()
        serve.wait()
        until(lambda: group_is_gone(serve))


@pytest.mark.slow
@pytest.mark.parametrize("own_file", [False, True])
def test_the_demo_tells_its_story_and_leaves_only_its_reports(tmp_path, own_file):
    (tmp_path / "edges.csv").write_text(COIN_FLIPS)
    command = [*COMMAND, "demo", *(["edges.csv"] if own_file else [])]
    done = subprocess.run(command, cwd=tmp_path, env=child_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    told = " ".join(done.stdout.split())
    assert [told.count(words) for words in ("Total", "Certificate:", "most-followed", "every quota at")] == [2, 2, 2, 1]
    verdicts = re.findall(r"The forecast (held|missed): ", told)
    assert told.count("The statement comes to") == len(verdicts) == 2
    assert own_file or verdicts[0] == "missed"
    for report in (tmp_path / "seedbed-demo" / name for name in ("rivals.html", "quota.html")):
        assert str(report.resolve()) in done.stdout
        assert "<svg" in report.read_text()
    assert ("Read 40 users" in done.stdout) == own_file
    assert sorted(os.listdir(tmp_path)) == ["edges.csv", "seedbed-demo"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("WEBHOOK_ALLOW", "everything"),
        ("DATABASE_URL", "mysql://me:hush@db/x"),
        ("MAX_JSON", "lots"),
        ("WEBHOOK_SECRET", "hush!"),
    ],
)
def test_a_bad_setting_is_named_and_not_echoed(monkeypatch, name, value):
    monkeypatch.setenv(f"SEEDBED_{name}", value)
    with pytest.raises(SystemExit, match=f"SEEDBED_{name}") as stopped:
        main(["migrate"])
    assert "hush" not in str(stopped.value)


def test_a_read_only_install_keeps_its_kernels_elsewhere(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(os, "access", lambda path, mode: path.name != "engine")
    choose_kernel_cache(Settings())
    assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path.resolve() / "seedbed")
