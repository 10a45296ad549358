"""A study on a real Dask scheduler with two workers, all on loopback."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

from ems.studies import load_study, run_study
from tests.ems.studies.helpers import text_of
from tests.support import run_ems, wait_for


@pytest.fixture
def cluster(tmp_path):
    folder, started = tmp_path / "elsewhere", []
    folder.mkdir()

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        started.append(subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder))
        return started[-1]

    def address():
        try:
            return json.loads((folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        scheduler = wait_for(address, "the scheduler")
        workers = [start("worker", scheduler, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(scheduler, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
        yield scheduler, workers
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_study_gives_the_same_results_when_a_worker_is_killed_midway(cluster):
    scheduler, workers = cluster
    rows = (f"2024-01-{1 + hour // 24:02} {hour % 24:02}:00,{hour * 37 % 200}" for hour in range(72))
    Path("prices.csv").write_text("\n".join(["time,price", *rows]))
    changes = {"market.price": {"file": "prices.csv"}, "calendar.operating_years": 2, "variant": None}
    Path("study.toml").write_text(text_of("project-hybrid", changes | {"battery.max_cycles_per_year": None}))
    study = load_study("study.toml")
    local = run_study(study, workers=1).summary
    on_both = run_ems("study", "study.toml", "--scheduler", scheduler, "--json").json()
    assert on_both["candidates"] == local["candidates"]
    killed_at = []

    def kill_a_worker(_, done):
        # The prices have been read by now, and no worker may need their file.
        Path("prices.csv").unlink(missing_ok=True)
        if done > 0.1 and not killed_at:
            workers[0].kill()
            killed_at.append(done)

    assert run_study(study, kill_a_worker, scheduler=scheduler).summary == local
    assert killed_at[0] < 0.5
    assert workers[0].wait() == -9
