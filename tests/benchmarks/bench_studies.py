"""The 18-candidate, 20-year stand-alone study against solving each year's MILP cold with HiGHS.

The sample is every distinct year in the life of the best size, which also gives that size's NPV by MILP.
"""

import sys
import time
from dataclasses import replace

import numpy as np

from ems.studies import load_study, run_study
from ems.studies.project.appraisal import appraise, appraise_all, base_case
from ems.studies.project.life import storage_of
from ems.studies.project.years import read_years
from ems.studies.series import SeriesReader
from ems.sweep import Sweep
from tests.ems.studies import milp

TARGET_RATIO, TARGET_ERROR = 50, 1e-3
MILP_GAP = 1e-4


def timed(call, *arguments, **keywords):
    started_s = time.process_time()
    return call(*arguments, **keywords), time.process_time() - started_s


def by_milp(study, years, ours):
    """The NPV of the same size, and the CPU seconds of each solve."""
    solved, seconds, flows_mw = {}, [], []
    for year, health in zip(years, ours.life.health, strict=True):
        storage = storage_of(study.battery, ours.candidate.power_mw, health * ours.figures["energy_mwh"])
        if (key := (storage, year.price.tobytes())) not in solved:
            cycles = study.battery.max_cycles_per_year
            (_, solved[key]), spent_s = timed(
                milp.arbitrage, storage, year.price, max_cycles=cycles, gap=MILP_GAP
            )
            seconds.append(spent_s)
        flows_mw.append(solved[key])
    purchases, sales = np.array([flows @ year.price for flows, year in zip(flows_mw, years, strict=True)]).T
    life, base = (
        replace(ours.life, purchases=purchases, sales=sales),
        [base_case(study, year, study.options) for year in years],
    )
    return appraise(study, study.options, ours.candidate, life, base).figures["npv"], seconds


def main():
    study = load_study("project-standalone").replace(variants=())
    years = read_years(study, SeriesReader())
    # This also compiles the dispatch, or loads it from Numba's cache.
    ranked = appraise_all(study, years, Sweep(workers=1))["as given"]
    _, ours_s = timed(run_study, study)
    # A limit that never binds makes it dispatch all six powers, where it would scale one.
    _, unscaled_s = timed(run_study, study.replace(market=study.market.replace(connection_limit_mw=1e6)))
    npv, seconds = by_milp(study, years, ranked[0])
    solves = len(ranked) * len(years)
    cold_s, error = solves * np.mean(seconds), abs(ranked[0].figures["npv"] / npv - 1)
    print(f"Cold MILP: {np.mean(seconds):.1f} CPU-s each in {len(seconds)}, so {cold_s:,.0f} s for {solves}")
    print(f"The study: {ours_s:.2f} CPU-s, {cold_s / ours_s:,.0f} times faster (target {TARGET_RATIO})")
    print(f"  with every power dispatched: {unscaled_s:.2f} CPU-s, {cold_s / unscaled_s:,.0f} times faster")
    print(f"NPV: {npv:,.0f} by MILP, and ours is {error:.5%} from it (target {TARGET_ERROR:.1%})")
    return cold_s / ours_s >= TARGET_RATIO and error <= TARGET_ERROR


if __name__ == "__main__":
    sys.exit(not main())
