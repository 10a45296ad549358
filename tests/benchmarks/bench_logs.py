"""The log reader beside pandas.read_csv, on clean one-minute rows, in CPU time.

Each read has a process of its own, as a command does. Repeated in one process, a year would reuse the memory
of the read before, and only the ten years would pay the system for theirs. That ratio is printed too.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from drivers.logfiles import read_log

MINUTES_A_YEAR = 525_600
COLUMNS = ("load_kw", "pv_kw", "genset_kw", "soc_pct")
ISO, DAY_FIRST = "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M"


def write_log(path, rows, spelling):
    """Returns the energy of its load."""
    times = pa.array(np.datetime64("2014-01-01", "s") + 60 * np.arange(rows))
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(0, 60, rows).round(2) for name in COLUMNS}
    texts = times.cast(pa.string()) if spelling == ISO else pc.strftime(times, spelling)
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(pa.table({"time": texts} | columns), path, options)
    return columns["load_kw"].sum() / 60


def cpu_s(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def ours(path, energy_kwh):
    log = read_log([path])
    assert np.isclose(log.power_kw("load_kw").sum() / 60, energy_kwh)


def peer(path, spelling):
    assert pd.read_csv(path, parse_dates=["time"], date_format=spelling)["time"].dtype.kind == "M"


def after_warming(warm_up, job):
    """A small read first, so that imports are not timed."""
    warm_up()
    return cpu_s(job)


def in_new_process(warm_up, job):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(after_warming, warm_up, job).result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        jobs = {}
        for name, rows, spelling in (
            ("day", 1440, ISO),
            ("year", MINUTES_A_YEAR, ISO),
            ("day first", MINUTES_A_YEAR, DAY_FIRST),
            ("ten years", 10 * MINUTES_A_YEAR, ISO),
        ):
            path = Path(folder) / f"{name}.csv"
            jobs[name] = partial(ours, path, write_log(path, rows, spelling))
            if rows == MINUTES_A_YEAR:
                jobs[f"pandas {name}"] = partial(peer, path, spelling)
        warm_up = jobs.pop("day")
        # Taking turns lets a busy spell of the machine fall on all alike.
        rounds = [{name: in_new_process(warm_up, job) for name, job in jobs.items()} for _ in range(5)]
        seconds = {name: float(np.median([each[name] for each in rounds])) for name in jobs}
        for name in ("year", "ten years"):
            seconds[f"{name} again"] = min(cpu_s(jobs[name]) for _ in range(3))
    for title, own, other, target in (
        ("A year against pandas.read_csv", "year", "pandas year", 3),
        ("The same with day-first dates", "day first", "pandas day first", 3),
        ("Ten years against one", "ten years", "year", 12),
        ("The same, repeated in one process", "ten years again", "year again", 12),
    ):
        ratio = seconds[own] / seconds[other]
        verdict = f"at most {target}: {'met' if ratio <= target else 'MISSED'}"
        print(f"{title}: {seconds[own]:.2f} s / {seconds[other]:.2f} s = {ratio:.2f} ({verdict})")


if __name__ == "__main__":
    main()
