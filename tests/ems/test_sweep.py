import base64
import json
import operator
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from ems.studies import load_study
from ems.studies.wind.search import Trade
from ems.sweep import Sweep
from ems.sweep.checkpoint import Checkpoint, fingerprint
from models.errors import InputError
from tests.support import ROOT, free_port, wait_for

CHECKPOINT = Path("checkpoint.jsonl")


def stop_after(share):
    def progress(_, done):
        if done >= share:
            raise KeyboardInterrupt

    return progress


def interrupted(shared, jobs, share=0.5):
    with (
        pytest.raises(KeyboardInterrupt),
        Sweep(stop_after(share), workers=1, checkpoint=CHECKPOINT) as sweep,
    ):
        sweep.run("first", np.multiply, shared, jobs)


def resumed(shared, jobs):
    with Sweep(workers=1, checkpoint=CHECKPOINT) as sweep:
        assert sweep.run("again", np.multiply, shared, jobs) == [shared * job for job in jobs]
    return sweep.resumed


@pytest.mark.parametrize(("workers", "threads"), [(1, False), (2, True), (2, False)])
def test_results_keep_their_order_and_equal_jobs_run_once(workers, threads):
    shares = []
    with Sweep(lambda _, done: shares.append(done), workers=workers) as sweep:
        assert sweep.run("powers", pow, 2, [3, 1, 3, 0, 5], threads=threads) == [8, 2, 8, 1, 32]
        assert sweep.run("nothing", pow, 2, []) == []
    assert shares == [0, 0.25, 0.5, 0.75, 1, 1]


def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Sweep(workers=2).run("dividing", divmod, 1, [1, 0, 2])


def test_a_worker_that_dies_is_reported():
    with pytest.raises(InputError, match="resume"):
        Sweep(workers=2).run("dying", operator.call, os._exit, [1, 2])


def test_workers_end_when_their_parent_is_killed():
    code = "import operator, time, ems.sweep as s; "
    code += "s.Sweep(lambda _, done: done and print(flush=True), workers=2)"
    code += ".run('', operator.call, time.sleep, [0, 600, 601])"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        parent.kill()

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert len(children) >= 2
    wait_for(lambda: all(map(ended, children)), "the workers to end")


def test_an_interrupted_sweep_resumes_and_a_finished_one_leaves_nothing():
    interrupted(3, range(8))
    assert resumed(3, range(8)) == 4
    assert not CHECKPOINT.exists()


def test_results_for_other_inputs_are_not_reused():
    interrupted(3, range(8))
    assert resumed(4, range(8)) == 0


def test_half_a_line_costs_one_job_and_spoils_no_other():
    interrupted(3, range(8))
    CHECKPOINT.write_bytes(CHECKPOINT.read_bytes()[:-20])
    interrupted(3, range(8), 0.75)
    assert resumed(3, range(8)) == 6


def test_only_plain_data_is_read_back():
    entry = {"job": "a", "result": base64.b64encode(pickle.dumps(print)).decode()}
    CHECKPOINT.write_text(f'{{"format_version": 1}}\n{json.dumps(entry)}')
    assert Checkpoint(CHECKPOINT).results(["a"]) == {}


@pytest.mark.parametrize(
    ("text", "message"), [('{"format_version": 2}', "upgrade"), ("notes", "not a checkpoint")]
)
def test_a_file_that_we_cannot_read_is_left_alone(text, message):
    CHECKPOINT.write_text(text)
    with pytest.raises(InputError, match=message):
        Sweep(checkpoint=CHECKPOINT)
    assert CHECKPOINT.read_text() == text


def test_a_checkpoint_of_version_1_opens():
    shutil.copy(ROOT / "tests/formats/v1/sweep-checkpoint.jsonl", CHECKPOINT)
    found = Checkpoint(CHECKPOINT).results(["a", "b", "c"])
    assert found["a"] == [Trade(1.0, 2.0, 3.0)]
    assert found["b"].tolist() == [0, 1, 2]


def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "import ems.studies as s, ems.sweep as w; print(w.fingerprint((s.load_study('wind-day'), {*'abc'})))"
    )
    there = subprocess.check_output(
        [sys.executable, "-c", code], text=True, env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    assert there.strip() == fingerprint((load_study("wind-day"), set("cba")))


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("ems.sweep.cluster.CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(InputError, match=r"--scheduler tcp://127.* no scheduler answers"):
        Sweep(scheduler=f"tcp://127.0.0.1:{free_port()}")
